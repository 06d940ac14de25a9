"""The unknowns of a fit, in the words and the units that a physicist reads."""

import math
import re
from collections.abc import Sequence

from qiskit_nzcz.analysis.result import Estimate

_UNITS = {
    r"inverse_(anharmonicity|bus)": ("1/GHz", 1e-9),
    r"frequency|sweet_spot": ("GHz", 1e9),
    r"anharmonicity|rabi_rate|j1|g_upper|g_lower|direct|(direct|frequency)_offset": ("MHz", 1e6),
    r"detuning|slow_dephasing": ("kHz", 1e3),
    r"relaxation|decoherence|decay": ("1/ms", 1e3),
    r"(echo_)?delay|rise_time": ("ns", 1e-9),
    r"idle_flux|flux_offset": ("mΦ₀", 1e-3),
    r"flux_noise_\w+": ("µΦ₀", 1e-6),
    r"volts_per_flux_quantum": ("V", 1.0),
    r"(\w+_)?phase": ("°", math.pi / 180),
    r"readout_error_[01]|thermal|level_2_reads_0|loss": ("%", 0.01),
    r"tail_.+_ns|echo_amplitude|crosstalk(_from_\w+)?|(into|from)_qubit": ("%", 0.01),
    r"line_\d+": ("σ", 1.0),
}
"""Each unit, with its size in SI units or flux quanta, by the names that have it."""
_ROLE = re.compile(r"^(fluxed|static|coupler)_")
_OF_MODE = re.compile(r"(readout_error_[01]|detuning|phase|gain|crosstalk|\w+_qubit)_(\d+)")


def readable(name: str, estimate: Estimate, modes: Sequence[str]) -> tuple[str, str, str]:
    """Return an unknown's name, its value and its unit. ``modes`` are the device's, by name.

    >>> readable("detuning_1", Estimate(-17900, 6300), ["qH", "qM"])
    ('detuning (qM)', '-17.9 ± 6.3', 'kHz')
    """
    whose = ""
    if (match := _OF_MODE.fullmatch(name)) and int(match[2]) < len(modes):
        name = match[1]
        whose = f" ({modes[int(match[2])]})"
    quantity = _ROLE.sub("", name)
    units = (unit for names, unit in _UNITS.items() if re.fullmatch(names, quantity))
    unit, size = next(units, ("", 1.0))
    return name.replace("_", " ") + whose, with_doubt(estimate, size), unit


def with_doubt(estimate: Estimate, size: float = 1.0) -> str:
    """Return an estimate in units of ``size``, down to the second digit of its uncertainty."""
    value = estimate.value / size
    doubt = estimate.uncertainty / size
    if not 1e-9 < doubt < 1e9:
        return f"{value:.6g} ± {doubt:.2g}"
    places = max(1 - math.floor(math.log10(doubt)), 0)
    return f"{value:z.{places}f} ± {doubt:.{places}f}"
