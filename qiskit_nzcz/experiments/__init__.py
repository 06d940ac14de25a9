"""The experiments of Rol et al. on any device and pair, and their analysis for any data.

The public names are listed in ``__init__.pyi``; the modules behind them are private.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
