"""What a tune-up does not know, and how far off each value may be at the start.

A *point* is an array with one value for each unknown. Its first entries describe the chip, and give
a ``Device``. The others describe the measurement, and what the gate does beyond the model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Exponential

ROLES = ("fluxed", "static")
EXCESS = (
    "excess_fluxed_phase",
    "excess_static_phase",
    "excess_conditional_phase",
    "excess_leakage_real",
    "excess_leakage_imag",
)
"""What each tuned gate does beyond the model: three phases, and an amplitude from 11 to 02."""
UNMEASURED = "static_anharmonicity"
"""It keeps its start and its doubt, since no pulse comes near the static qubit's level 2.

The counts only ripple faintly with it. A fit would settle in any ripple, with too small a doubt.
"""

_TAILS_NS = {"fluxed": (3, 9, 27, 100), "static": (9, 50)}
"""A missed exponential is fitted as a sum over these time constants. Slower ones act as a gain."""
_LARGEST_TAIL = 0.2
"""Far beyond a tail's doubt, for a line that nobody has corrected."""
_LEAST_RISE = 0.01e-9
_SWEET_SPOT_DOUBT = 3e6
_DRIFT = 0.15
"""In a retune, the share of the first doubt by which the chip may have drifted."""
_IDLE_FLUX_DRIFT = 1e-3


class Unknown(NamedTuple):
    """A value with a Gaussian prior of width ``doubt``, and its bounds."""

    start: float
    doubt: float
    low: float = -math.inf
    high: float = math.inf


class Unknowns:
    """The unknowns of a ``pair``, around the values of ``device``.

    Args:
        device: The start.
        pair: Its two qubits, the fluxed one first.
        held: Qubits whose predistortion must stay as it is, as other gates rely on it.
        earlier: For a retune, the values that the last tune-up found.
        knows_static: Whether the static qubit's volts, idle flux and line stay as they are.

    Attributes:
        tails: For each role, the columns of its line's exponentials.
    """

    def __init__(
        self,
        device: Device,
        pair: tuple[int, int],
        held: frozenset[int] = frozenset(),
        earlier: dict[str, Estimate] | None = None,
        knows_static: bool = False,
    ) -> None:
        self.device = device
        self.pair = pair
        self._held = held
        chip = _chip_unknowns(device.pair(pair), earlier is not None, knows_static)
        others = _other_unknowns(device.pair(pair))
        for name, (value, uncertainty) in (earlier or {}).items():
            if name in others:
                others[name] = others[name]._replace(start=value)
            elif name in chip:  # what was not known then is not known now
                drift = 0.0 if name == UNMEASURED else chip[name].doubt  # or it would only grow
                chip[name] = chip[name]._replace(doubt=math.hypot(drift, uncertainty))
        self.chip_count = len(chip)
        self.names = [*chip, *others]
        self.start, self.doubt, self.low, self.high = np.array([*(chip | others).values()]).T
        self.start = self.start.clip(self.low, self.high)
        self.tails = {
            role: [k for k, name in enumerate(chip) if name.startswith(f"{role}_tail")]
            for role in ROLES
        }

    def columns(self, *names: str) -> list[int]:
        """Return where some unknowns stand in a point."""
        return [self.names.index(name) for name in names]

    def chip(self, point: Array) -> Device:
        """Return the device at a point."""
        values = dict(zip(self.names, point.tolist(), strict=False))
        qubits = list(self.device.qubits)
        for role, index in zip(ROLES, self.pair, strict=True):
            own = {name.removeprefix(f"{role}_"): v for name, v in values.items() if role in name}
            qubits[index] = _transmon(qubits[index], own, _TAILS_NS[role], index in self._held)
        couplings = [
            replace(c, j1=values["j1"]) if set(c.qubits) == set(self.pair) else c
            for c in self.device.couplings
        ]
        return replace(self.device, qubits=tuple(qubits), couplings=tuple(couplings))


def _chip_unknowns(pair: Pair, retune: bool, knows_static: bool) -> dict[str, Unknown]:
    share = _DRIFT if retune else 1.0
    unknowns = {"j1": _around(pair.j1, 0.07 * pair.j1 * share)}
    for role, qubit in zip(ROLES, (pair.fluxed, pair.static), strict=True):
        own = {
            "frequency": _around(qubit.frequency, 0.3e6),
            "anharmonicity": _around(qubit.anharmonicity, 4e6 * share),
        }
        if qubit.tunable and not (knows_static and role == "static"):
            volts = qubit.volts_per_flux_quantum
            own["volts_per_flux_quantum"] = _around(volts, 0.02 * volts * share)

            # Near the sweet spot its frequency says little. The idle point's flux stays smooth.
            arc = qubit.arc
            shift = arc.distance(qubit.frequency - _SWEET_SPOT_DOUBT) - abs(arc.idle_flux)
            doubt = _IDLE_FLUX_DRIFT if retune else max(0.7 * float(shift), _IDLE_FLUX_DRIFT)
            own["idle_flux"] = _around(arc.idle_flux, doubt)

            rise = qubit.line.rise_time or 0.2e-9
            own["rise_time"] = Unknown(rise, 0.2e-9 * share, _LEAST_RISE, rise + 2e-9)
            tail = Unknown(0.0, 0.004 * share, -_LARGEST_TAIL, _LARGEST_TAIL)
            own |= {f"tail_{tau}_ns": tail for tau in _TAILS_NS[role]}
        unknowns |= {f"{role}_{name}": unknown for name, unknown in own.items()}
    return unknowns


def _around(start: float, doubt: float) -> Unknown:
    return Unknown(start, doubt, start - 8 * doubt, start + 8 * doubt)


def _other_unknowns(pair: Pair) -> dict[str, Unknown]:
    unknowns = {"relaxation_scale": Unknown(1.0, 1.0, 0.0)}
    for role, qubit in zip(ROLES, (pair.fluxed, pair.static), strict=True):
        unknowns |= {
            f"{role}_dephasing_scale": Unknown(1.0, 1.0, 0.0),
            f"{role}_readout_error_0": Unknown(qubit.readout_errors[0], 0.1, 0.0, 0.49),
            f"{role}_readout_error_1": Unknown(qubit.readout_errors[1], 0.1, 0.0, 0.49),
            f"{role}_rotation_scale": Unknown(1.0, 0.01),
            f"{role}_rotation_phase": Unknown(0.0, 0.02),
        }
    doubts = (0.1, 0.1, 0.1, 0.04, 0.04)
    return unknowns | {name: Unknown(0.0, d) for name, d in zip(EXCESS, doubts, strict=True)}


def _transmon(
    qubit: Transmon, values: dict[str, float], tails_ns: tuple[int, ...], held: bool
) -> Transmon:
    frequency = values["frequency"]
    anharmonicity = values["anharmonicity"]
    readout = (values.get("readout_error_0", 0.0), values.get("readout_error_1", 0.0))
    common = {"frequency": frequency, "anharmonicity": anharmonicity, "readout_errors": readout}
    if not qubit.tunable:
        return replace(qubit, sweet_spot=frequency, **common)  # type: ignore[arg-type]

    # The arc's equation, solved for the sweet spot that puts the idle frequency at the idle flux.
    sine = math.sin(math.pi * values.get("idle_flux", float(qubit.arc.idle_flux)))
    height = (1 - (1 - qubit.asymmetry**2) * sine**2) ** 0.25
    sweet_spot = max((frequency - anharmonicity) / height + anharmonicity, frequency)
    if "idle_flux" not in values:
        return replace(qubit, sweet_spot=sweet_spot, **common)  # type: ignore[arg-type]
    tails = {tau / 1e9: values[f"tail_{tau}_ns"] for tau in tails_ns}
    return replace(
        qubit,
        sweet_spot=sweet_spot,
        idle_side=1 if values["idle_flux"] >= 0 else -1,
        volts_per_flux_quantum=values["volts_per_flux_quantum"],
        line=_with_tails(qubit.line, tails, values["rise_time"]),
        line_estimate=qubit.believed_line if held else None,
        **common,  # type: ignore[arg-type]
    )


def _with_tails(line: Line, tails: dict[float, float], rise_time: float) -> Line:
    """Return a line with more exponentials. One that it has already only changes its amplitude."""
    missing = dict(tails)
    stages = []
    for stage in line.stages:
        if isinstance(stage, Exponential):
            stage = replace(stage, amplitude=stage.amplitude + missing.pop(stage.tau, 0.0))
        stages.append(stage)
    stages += [Exponential(amplitude=amplitude, tau=tau) for tau, amplitude in missing.items()]
    return Line(tuple(stages), rise_time=rise_time)
