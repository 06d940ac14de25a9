"""From a Qiskit circuit to Net-Zero flux pulses, a simulated report and AWG files.

Python uses seconds, hertz, radians and flux quanta. The public names are listed in
``__init__.pyi`` and imported on first use; the modules behind them are private.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# These need the extra [dynamics], so a star import or a listing must not ask for them.
__all__ = [name for name in __all__ if name not in ("NetZeroDynamicsBackend", "to_pulse_schedule")]
__dir__ = __all__.copy
