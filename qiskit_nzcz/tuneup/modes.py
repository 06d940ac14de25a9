"""A qubit or a coupler with the values that a fit has for it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Exponential

LEAST_RISE = 0.01e-9
_AT_BOTTOM = 1e-5
"""In flux quanta. A device file has too few digits for an idle point any nearer to the bottom."""


def tail_name(tau_ns: float) -> str:
    """Return the name of an exponential's amplitude."""
    return f"tail_{tau_ns:g}_ns"


def fitted_mode(mode: Transmon, values: Mapping[str, float]) -> Transmon:
    """Return a mode with an arc, volts and line from ``values``. What those lack stays."""
    if "rise_time" not in values:
        return on_arc(mode, values)
    return replace(
        on_arc(mode, values),
        volts_per_flux_quantum=values["volts_per_flux_quantum"],
        line=_fitted_line(mode.line, values),
        line_estimate=None,
    )


def on_arc(mode: Transmon, values: Mapping[str, float]) -> Transmon:
    """Return a mode with the arc that puts its idle frequency at its idle flux."""
    frequency = values.get("frequency", mode.frequency)
    anharmonicity = values.get("anharmonicity", mode.anharmonicity)
    moved = partial(replace, mode, frequency=frequency, anharmonicity=anharmonicity)
    if not mode.tunable:
        return moved(sweet_spot=frequency)
    flux = values.get("idle_flux", float(mode.arc.idle_flux))
    sine = math.sin(math.pi * flux)
    side = (1 if flux >= 0 else -1) if "idle_flux" in values else mode.idle_side
    if not mode.arc.near_bottom:  # the arc's equation, solved for the top
        asymmetry = values.get("asymmetry", mode.asymmetry)
        height = (1 - (1 - asymmetry**2) * sine**2) ** 0.25
        sweet_spot = max((frequency - anharmonicity) / height + anharmonicity, frequency)
        return moved(sweet_spot=sweet_spot, idle_side=side, asymmetry=asymmetry)

    # The same, solved for the asymmetry. Past the bottom lies the next arc's other side.
    top = values.get("sweet_spot", mode.sweet_spot)
    moved = partial(moved, sweet_spot=top, idle_side=-side if abs(flux) > 0.5 else side)
    if 1 - sine**2 < 1e-14:
        return moved(idles_at="bottom", asymmetry=0.0)
    height = (frequency - anharmonicity) / (top - anharmonicity)
    return moved(idles_at="top", asymmetry=math.sqrt(max(1 - (1 - height**4) / sine**2, 0)))


def storable(mode: Transmon) -> Transmon:
    """Return a mode as a device file can hold it."""
    if abs(mode.arc.idle_flux) > 0.5 - _AT_BOTTOM:
        return replace(mode, idles_at="bottom", asymmetry=0.0)
    return mode


def _fitted_line(line: Line, values: Mapping[str, float]) -> Line:
    """Return a line with more exponentials. One that it has already only changes its amplitude."""
    tails = {
        float(name.split("_")[1]): value for name, value in values.items() if name[:5] == "tail_"
    }
    stages = []
    for stage in line.stages:
        if isinstance(stage, Exponential):
            more = tails.pop(round(stage.tau * 1e9, 6), 0.0)
            stage = replace(stage, amplitude=stage.amplitude + more)
        stages.append(stage)
    stages += [Exponential(amplitude=tails[tau], tau=tau / 1e9) for tau in sorted(tails)]
    return Line(tuple(stages), rise_time=values["rise_time"], delay=values.get("delay", line.delay))
