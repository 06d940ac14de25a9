"""What a tune-up does not know, and how far off each value may be at the start.

A *point* is an array with one value for each unknown. Its first entries describe the chip, and give
a ``Device``. The others describe the measurement, and what the gate does beyond the model.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Exponential
from qiskit_nzcz.tuneup.moves import (
    moving_rows,
    other_crossing,
    pulsed_rows,
    with_fitted,
)

ROLES = ("fluxed", "static")
EXCESS = (
    "excess_fluxed_phase",
    "excess_static_phase",
    "excess_conditional_phase",
    "excess_leakage_real",
    "excess_leakage_imag",
)
"""What each tuned gate does beyond the model: three phases, and an amplitude from 11 to 02."""
_UNMEASURED = "static_anharmonicity"
"""It keeps its start and its doubt, if no pulse comes near the static qubit's level 2.

The counts only ripple faintly with it. A fit would settle in any ripple, with too small a doubt.
"""

_TAILS_NS = (3, 9, 27, 100)
"""A missed exponential is fitted as a sum over these time constants. Slower ones act as a gain."""
_WEAK_TAILS_NS = (9, 50)
"""The same for a qubit that stays, and gets only weak pulses."""
_LARGEST_TAIL = 0.2
"""Far beyond a tail's doubt, for a line that nobody has corrected."""
_LEAST_RISE = 0.01e-9
_SWEET_SPOT_DOUBT = 3e6
_TOP_DOUBT = 20e6
"""For a qubit that idles at the bottom of its arc, whose top a lab only extrapolates."""
_AT_BOTTOM = 1e-5
"""In flux quanta. A device file has too few digits for an idle point any nearer to the bottom."""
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
        unmeasured: The columns that the counts must not move.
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
        unmeasured = [] if other_crossing(device, device.pair(pair)) else [_UNMEASURED]
        for name, (value, uncertainty) in (earlier or {}).items():
            if name in others:
                others[name] = others[name]._replace(start=value)
            elif name in chip:  # what was not known then is not known now
                drift = 0.0 if name in unmeasured else chip[name].doubt  # or it would only grow
                chip[name] = chip[name]._replace(doubt=math.hypot(drift, uncertainty))
        self.chip_count = len(chip)
        self.names = [*chip, *others]
        self.start, self.doubt, self.low, self.high = np.array([*(chip | others).values()]).T
        self.start = self.start.clip(self.low, self.high)
        self.unmeasured = self.columns(*unmeasured)
        self.tails = {
            role: [k for k, name in enumerate(chip) if name.startswith(f"{role}_tail")]
            for role in ROLES
        }

    def columns(self, *names: str) -> list[int]:
        """Return where some unknowns stand in a point."""
        return [self.names.index(name) for name in names]

    def chip(self, point: Array) -> Device:
        """Return the device at a point. It has no bands to avoid, as a trial may lie in one."""
        values = dict(zip(self.names, point.tolist(), strict=False))
        qubits = list(self.device.qubits)
        moves = {move.index: move for move in self.device.pair(self.pair).working_point.moves}
        for role, index in zip(ROLES, self.pair, strict=True):
            own = {name.removeprefix(f"{role}_"): v for name, v in values.items() if role in name}
            start = replace(qubits[index], avoid=())
            qubits[index] = _transmon(start, own, index in self._held)
            if role == "static" and self.unmeasured and index in moves:
                qubits[index] = _with_same_move(qubits[index], moves[index], own)
        return with_fitted(self.device, qubits, self.pair, values["j1"])

    def chip_to_store(self, point: Array) -> Device:
        """Return the device at a point, with its bands to avoid, as a file can hold it."""
        chip = self.chip(point)
        qubits = list(chip.qubits)
        for q in self.pair:
            qubits[q] = replace(qubits[q], avoid=self.device.qubits[q].avoid)
            if abs(qubits[q].arc.idle_flux) > 0.5 - _AT_BOTTOM:
                qubits[q] = replace(qubits[q], idles_at="bottom", asymmetry=0.0)
        return replace(chip, qubits=tuple(qubits))


def _chip_unknowns(pair: Pair, retune: bool, knows_static: bool) -> dict[str, Unknown]:
    share = _DRIFT if retune else 1.0
    unknowns = {"j1": _around(pair.j1, 0.07 * pair.j1 * share)}
    for row, (role, qubit) in enumerate(zip(ROLES, (pair.fluxed, pair.static), strict=True)):
        own = {
            "frequency": _around(qubit.frequency, 0.3e6),
            "anharmonicity": _around(qubit.anharmonicity, 4e6 * share),
        }
        if row in pulsed_rows(pair) and not (knows_static and role == "static"):
            volts = qubit.volts_per_flux_quantum
            own["volts_per_flux_quantum"] = _around(volts, 0.02 * volts * share)

            # Near a sweet spot its frequency says little. The idle point's flux stays smooth.
            arc = qubit.arc
            away = _SWEET_SPOT_DOUBT if qubit.arc.near_bottom else -_SWEET_SPOT_DOUBT
            shift = abs(arc.distance(qubit.frequency + away) - abs(arc.idle_flux))
            doubt = _IDLE_FLUX_DRIFT if retune else max(0.7 * float(shift), _IDLE_FLUX_DRIFT)
            own["idle_flux"] = _around(arc.idle_flux, doubt)
            if qubit.arc.near_bottom:
                own["sweet_spot"] = _top(qubit, pair, share)

            rise = qubit.line.rise_time or 0.2e-9
            own["rise_time"] = Unknown(rise, 0.2e-9 * share, _LEAST_RISE, rise + 2e-9)
            tail = Unknown(0.0, 0.004 * share, -_LARGEST_TAIL, _LARGEST_TAIL)
            taus = _TAILS_NS if row in moving_rows(pair) else _WEAK_TAILS_NS
            own |= {f"tail_{tau}_ns": tail for tau in taus}
        unknowns |= {f"{role}_{name}": unknown for name, unknown in own.items()}
    return unknowns


def _top(qubit: Transmon, pair: Pair, share: float) -> Unknown:
    """Return the top of an arc as an unknown. It stays above where the gate takes the qubit."""
    needed = pair.working_point.frequencies[qubit is pair.static]
    room = (qubit.sweet_spot - needed) / 2
    top = _around(qubit.sweet_spot, _TOP_DOUBT * share)
    return top._replace(low=max(top.low, qubit.sweet_spot - room))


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


def _transmon(qubit: Transmon, values: dict[str, float], held: bool) -> Transmon:
    qubit = replace(
        _on_arc(qubit, values),
        readout_errors=(values.get("readout_error_0", 0.0), values.get("readout_error_1", 0.0)),
    )
    if "idle_flux" not in values:
        return qubit
    taus = sorted(tau for tau in {*_TAILS_NS, *_WEAK_TAILS_NS} if f"tail_{tau}_ns" in values)
    tails = {tau / 1e9: values[f"tail_{tau}_ns"] for tau in taus}
    return replace(
        qubit,
        volts_per_flux_quantum=values["volts_per_flux_quantum"],
        line=_with_tails(qubit.line, tails, values["rise_time"]),
        line_estimate=qubit.believed_line if held else None,
    )


def _on_arc(qubit: Transmon, values: dict[str, float]) -> Transmon:
    """Return a qubit with the arc that puts its idle frequency at its idle flux."""
    frequency, anharmonicity = values["frequency"], values["anharmonicity"]
    moved = partial(replace, qubit, frequency=frequency, anharmonicity=anharmonicity)
    if not qubit.tunable:
        return moved(sweet_spot=frequency)
    flux = values.get("idle_flux", float(qubit.arc.idle_flux))
    sine = math.sin(math.pi * flux)
    side = (1 if flux >= 0 else -1) if "idle_flux" in values else qubit.idle_side
    if not qubit.arc.near_bottom:  # the arc's equation, solved for the top
        height = (1 - (1 - qubit.asymmetry**2) * sine**2) ** 0.25
        sweet_spot = max((frequency - anharmonicity) / height + anharmonicity, frequency)
        return moved(sweet_spot=sweet_spot, idle_side=side)

    # The same, solved for the asymmetry. Past the bottom lies the next arc's other side.
    top = values.get("sweet_spot", qubit.sweet_spot)
    moved = partial(moved, sweet_spot=top, idle_side=-side if abs(flux) > 0.5 else side)
    if 1 - sine**2 < 1e-14:
        return moved(idles_at="bottom", asymmetry=0.0)
    height = (frequency - anharmonicity) / (top - anharmonicity)
    return moved(idles_at="top", asymmetry=math.sqrt(max(1 - (1 - height**4) / sine**2, 0)))


def _with_same_move(qubit: Transmon, move: Move, values: dict[str, float]) -> Transmon:
    """Return a qubit whose volts make up for what an unmeasured anharmonicity does to its arc.

    The counts do fix the frequency that a pulse gives, so that must not share the doubt.
    """
    as_fitted = _on_arc(move.mode, values | {"anharmonicity": move.mode.anharmonicity})
    before, after = (move._replace(mode=mode).heights[0] for mode in (as_fitted, qubit))
    return replace(qubit, volts_per_flux_quantum=qubit.volts_per_flux_quantum * before / after)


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
