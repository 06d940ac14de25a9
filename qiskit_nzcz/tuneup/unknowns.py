"""What the study of a pair does not know, and how far off each value may be at the start.

The first entries of a point describe the chip, and give a ``Device``. The others describe the
measurement, and what the gate does beyond the model.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.device.device import Device, with_modes
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.tuneup.modes import LEAST_RISE, fitted_mode, on_arc, storable, tail_name
from qiskit_nzcz.tuneup.moves import other_crossing, pulsed_rows, with_fitted
from qiskit_nzcz.tuneup.priors import KnownMode, Priors, Unknown, around

ROLES = ("fluxed", "static", "coupler")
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
_SWEET_SPOT_DOUBT = 3e6
_CROSSTALK_DOUBT = 6e-3
_STUDY_DOUBT = 1.5
"""In the standard errors of a line's study, whose model is not quite that of a pair."""
_FURTHEST_BUS = 100e9
"""A bus that is higher than this, in hertz, leaves the coupling constant."""


class Doubts(NamedTuple):
    """How well a chip is known. Couplings and volts are relative, and a 0 fixes that value.

    ``idle_flux`` is the least doubt of that. With ``from_file`` it also covers 3 MHz in the sweet
    spot. ``top`` is for a qubit at the bottom of its arc. ``coupler`` is for a coupler's frequency.
    """

    coupling: float
    frequency: float
    anharmonicity: float
    volts: float
    idle_flux: float
    top: float
    rise_time: float
    tail: float
    coupler: float
    inverse_bus: float = 0.0
    from_file: bool = False


FROM_FILE = Doubts(0.07, 0.3e6, 4e6, 0.02, 1e-3, 20e6, 0.2e-9, 4e-3, 15e6, from_file=True)
AFTER_DRIFT = Doubts(0.0105, 0.3e6, 0.6e6, 3e-3, 1e-3, 3e6, 0.03e-9, 6e-4, 3e6)
AFTER_LINES = Doubts(0.5, 0.5e6, 10e6, 1e-3, 1e-4, 0, 0.03e-9, 3e-4, 15e6, 0.04e-9)
"""For a pair whose modes have been studied one by one, but not its coupling."""
_COUPLER_DOUBTS = {"volts": 6e-3, "idle_flux": 2e-3, "rise_time": 0.3e-9, "tail": 2e-3}
"""The least for a coupler that is not known from an earlier gate. It is seen only in its qubits."""


class Unknowns(Priors):
    """The unknowns of a ``pair``, around the values of ``device``.

    Args:
        device: The start.
        pair: Its two qubits, the fluxed one first.
        held: Qubits whose predistortion must stay as it is, as other gates rely on it.
        earlier: For a retune, the values that the last tune-up found.
        knows_static: Whether the static qubit's volts, idle flux and line stay as they are.
        known: The modes whose lines have been studied, by index. The rest of the chip is then as
            after those studies. Otherwise it is as good as a file or, for a retune, has drifted.

    Attributes:
        roles: Those of the pair's modes.
        chip_count: How many of the unknowns describe the chip.
    """

    def __init__(
        self,
        device: Device,
        pair: tuple[int, int],
        held: frozenset[int] = frozenset(),
        earlier: dict[str, Estimate] | None = None,
        knows_static: bool = False,
        known: Mapping[int, KnownMode] | None = None,
    ) -> None:
        self.device = device
        self.pair = pair
        self._held = held
        coupled = device.pair(pair)
        self.roles = ROLES[: len(coupled.working_point.modes)]
        self._known = known or {}
        doubts = AFTER_LINES if known else FROM_FILE if earlier is None else AFTER_DRIFT
        chip = _chip_unknowns(coupled, doubts, knows_static, self._known)
        if coupled.coupler_index in self._known:
            chip |= _crosstalk_unknowns(device, coupled)
        others = _other_unknowns(coupled)
        is_measured = coupled.coupler or other_crossing(device, coupled)
        unmeasured = [] if is_measured else [_UNMEASURED]
        if unmeasured:
            chip[_UNMEASURED] = around(chip[_UNMEASURED].start, min(doubts.anharmonicity, 4e6))
        for name, (value, uncertainty) in (earlier or {}).items():
            if name in others:
                others[name] = others[name]._replace(start=value)
            elif name in chip:  # what was not known then is not known now
                drift = 0.0 if name in unmeasured else chip[name].doubt  # or it would only grow
                chip[name] = chip[name]._replace(doubt=math.hypot(drift, uncertainty))
        super().__init__(chip | others)
        self.chip_count = len(chip)
        self.unmeasured = self.columns(*unmeasured)
        self.excess = self.columns(*EXCESS)
        self.tails = {
            role: [k for k, name in enumerate(chip) if name.startswith(f"{role}_tail")]
            for role in self.roles
        }

    def chip(self, point: Array) -> Device:
        """Return the device at a point. Its gates are not checked, as a trial may allow none."""
        modes = list(self.device.modes)
        own, fields = self.modes(point)
        for index, mode in zip(self.device.pair(self.pair).working_point.modes, own, strict=True):
            modes[index] = replace(mode, unusable="a trial")
        return with_fitted(self.device, modes, self.pair, fields)

    def modes(self, point: Array) -> tuple[list[Transmon], dict[str, Any]]:
        """Return the pair's modes at a point, and the fields of its coupling or its coupler."""
        values = self.values(point)
        modes = self.device.modes
        working_point = self.device.pair(self.pair).working_point
        moves = {move.index: move for move in working_point.moves}
        fields = _coupling(values)
        found = []
        for role, index in zip(self.roles, working_point.modes, strict=True):
            prefix = f"{role}_"
            own = {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}
            if index in self._known:
                mode, fields = _from_study(modes[index], self._known[index], own, fields)
            else:
                mode = fitted_mode(modes[index], own)
            if index in self._held and "rise_time" in own:
                mode = replace(mode, line_estimate=modes[index].believed_line)
            if "readout_error_0" in own:
                mode = replace(
                    mode, readout_errors=(own["readout_error_0"], own["readout_error_1"])
                )
            if role == "static" and self.unmeasured and index in moves:
                mode = _with_same_move(mode, moves[index])
            found.append(mode)
        return found, fields

    def crosstalk(self, point: Array) -> Array:
        """Return the chip's crosstalk matrix at a point."""
        matrix = np.array(self.device.crosstalk or np.eye(len(self.device.modes)))
        for place, entry in self.crosstalk_entries(point).items():
            matrix[place] = entry
        return matrix

    def crosstalk_entries(self, point: Array) -> dict[tuple[int, int], float]:
        """Return those entries of that matrix which are unknowns."""
        values = self.values(point)
        coupler = self.device.pair(self.pair).working_point.modes[-1]
        names = (f"crosstalk_from_{role}" for role in ROLES)
        both = zip(self.pair, names, strict=False)
        return {(coupler, qubit): values[name] for qubit, name in both if name in values}

    def chip_to_store(self, point: Array) -> Device:
        """Return the device at a point as a file can hold it, or refuse it."""
        chip = self.chip(point)
        modes = list(chip.modes)
        for index in chip.pair(self.pair).working_point.modes:
            unusable = self.device.modes[index].unusable
            modes[index] = replace(storable(modes[index]), unusable=unusable)
        return with_modes(chip, modes)


def _from_study(
    mode: Transmon, known: KnownMode, values: dict[str, float], fields: dict[str, Any]
) -> tuple[Transmon, dict[str, Any]]:
    """Return a mode whose line has been studied, and its pair's ``fields``.

    Its gain and its flux may be a little off beyond what that study found, as by drift.
    """
    found, couplings = known.at(np.array([values[f"line_{k}"] for k in range(known.count)]))
    frequency = found.frequency + values["frequency_offset"] if couplings else values["frequency"]
    arc = {
        "frequency": frequency,
        "anharmonicity": values["anharmonicity"],
        "idle_flux": found.arc.idle_flux + values["flux_offset"],
    }
    volts = found.volts_per_flux_quantum / values["gain"]
    if couplings:
        fields = couplings | {"direct": couplings["direct"] + fields["direct"]}
    found = replace(on_arc(found, arc), volts_per_flux_quantum=volts, guessed=mode.guessed)
    return found, fields


def _coupling(values: dict[str, float]) -> dict[str, Any]:
    """Return the fields of a pair's coupling, or of its coupler with the fluxed qubit first."""
    if "direct_offset" in values:
        return {"direct": values["direct_offset"]}
    if "direct" in values:
        return {"g": (values["g_upper"], values["g_lower"]), "direct": values["direct"]}
    if (inverse := values.get("inverse_bus")) is None:
        return {"j1": values["j1"]}
    return {"j1": values["j1"], "bus": 1 / max(inverse, 1 / _FURTHEST_BUS)}


def _chip_unknowns(
    pair: Pair, doubts: Doubts, knows_static: bool, studied: Mapping[int, KnownMode]
) -> dict[str, Unknown]:
    point = pair.working_point
    unknowns = _coupling_unknowns(pair, doubts)
    if pair.coupler_index in studied:
        unknowns = {"direct_offset": around(0.0, 0.5e6)}
    modes = [pair.fluxed, pair.static, *([pair.coupler.transmon] if pair.coupler else [])]
    for row, (role, mode) in enumerate(zip(ROLES, modes, strict=False)):
        known = _of_coupler(doubts) if role == "coupler" else doubts
        own = {
            "frequency": around(mode.frequency, known.frequency),
            "anharmonicity": around(mode.anharmonicity, known.anharmonicity, high=-20e6),
        }
        if (index := point.modes[row]) in studied:
            own |= {f"line_{k}": around(0.0, _STUDY_DOUBT) for k in range(studied[index].count)}
            own |= {"gain": around(1.0, known.volts), "flux_offset": around(0.0, doubts.idle_flux)}
            if role == "coupler":
                del own["frequency"]
                own["frequency_offset"] = around(0.0, 3e6)
        elif row in pulsed_rows(pair) and not (knows_static and role == "static"):
            own |= _flux_unknowns(mode, point.frequencies[row], known)
            taus = _TAILS_NS if row in point.moving_rows else _WEAK_TAILS_NS
            tail = Unknown(0.0, known.tail, -_LARGEST_TAIL, _LARGEST_TAIL)
            own |= dict.fromkeys(map(tail_name, taus), tail)
            if role == "coupler" and point.held:
                own["delay"] = around(mode.line.delay, 0.1e-9)
        unknowns |= {f"{role}_{name}": unknown for name, unknown in own.items()}
    return unknowns


def _crosstalk_unknowns(device: Device, pair: Pair) -> dict[str, Unknown]:
    """Return what the qubits that move leak into their coupler. Only a gate shows that well."""
    point = pair.working_point
    into_coupler = device.crosstalk[point.modes[2]] if device.crosstalk else None
    return {
        f"crosstalk_from_{ROLES[point.row(move)]}": around(
            into_coupler[move.index] if into_coupler else 0.0, _CROSSTALK_DOUBT
        )
        for move in point.held
    }


def _of_coupler(doubts: Doubts) -> Doubts:
    if doubts is AFTER_DRIFT:
        return doubts._replace(frequency=doubts.coupler)
    least = {name: max(getattr(doubts, name), x) for name, x in _COUPLER_DOUBTS.items()}
    wide = {"frequency": doubts.coupler, "anharmonicity": 6 * doubts.anharmonicity}
    return doubts._replace(**least, **wide, from_file=False)


def _coupling_unknowns(pair: Pair, doubts: Doubts) -> dict[str, Unknown]:
    if coupler := pair.coupler:
        share = min(doubts.coupling, FROM_FILE.coupling) / 2  # J2 goes as their product
        upper, lower = (around(g, share * abs(g)) for g in coupler.g)
        return {"g_upper": upper, "g_lower": lower, "direct": around(coupler.direct, 30e6 * share)}
    unknowns = {"j1": around(pair.j1, doubts.coupling * pair.j1, low=pair.j1 / 4)}
    if doubts.inverse_bus:  # it sets the coupling at idle apart from that at the crossing
        nearest = max(pair.fluxed.sweet_spot, pair.static.sweet_spot) + 0.5e9
        start = 1 / (pair.bus or _FURTHEST_BUS)
        bounds = 1 / _FURTHEST_BUS, max(1 / nearest, start)
        unknowns["inverse_bus"] = Unknown(start, doubts.inverse_bus, *bounds)
    return unknowns


def _flux_unknowns(mode: Transmon, needed: float, doubts: Doubts) -> dict[str, Unknown]:
    """Return the unknowns of a mode's arc and edges. Its gate takes it to ``needed``, in hertz."""
    volts = mode.volts_per_flux_quantum
    own = {"volts_per_flux_quantum": around(volts, doubts.volts * volts)}

    # Near a sweet spot its frequency says little. The idle point's flux stays smooth.
    arc = mode.arc
    away = _SWEET_SPOT_DOUBT if arc.near_bottom else -_SWEET_SPOT_DOUBT
    shift = float(abs(arc.distance(mode.frequency + away) - abs(arc.idle_flux)))
    own["idle_flux"] = around(arc.idle_flux, max(0.7 * shift * doubts.from_file, doubts.idle_flux))
    if arc.near_bottom and doubts.top:
        own["sweet_spot"] = around(mode.sweet_spot, doubts.top, (mode.sweet_spot + needed) / 2)

    rise = mode.line.rise_time or 0.2e-9
    return own | {"rise_time": Unknown(rise, doubts.rise_time, LEAST_RISE, rise + 2e-9)}


def _other_unknowns(pair: Pair) -> dict[str, Unknown]:
    scale = Unknown(1.0, 1.0, 0.0)
    unknowns = {"relaxation_scale": scale}
    for role, qubit in zip(ROLES, (pair.fluxed, pair.static), strict=False):
        false_one, false_zero = qubit.readout_errors
        unknowns |= {
            f"{role}_dephasing_scale": scale,
            f"{role}_readout_error_0": Unknown(false_one, 0.1, 0.0, 0.49),
            f"{role}_readout_error_1": Unknown(false_zero, 0.1, 0.0, 0.49),
            f"{role}_level_2_reads_0": Unknown(0.3, 0.4, 0.0, 1.0),
            f"{role}_thermal": Unknown(0.01, 0.03, 0.0, 0.3),
            f"{role}_rotation_scale": Unknown(1.0, 0.01),
            f"{role}_rotation_phase": Unknown(0.0, 0.02),
        }
    if pair.coupler:
        unknowns["coupler_dephasing_scale"] = scale
    doubts = (0.1, 0.1, 0.1, 0.04, 0.04)
    return unknowns | {name: Unknown(0.0, d) for name, d in zip(EXCESS, doubts, strict=True)}


def _with_same_move(qubit: Transmon, move: Move) -> Transmon:
    """Return a qubit whose volts make up for what an unmeasured anharmonicity does to its arc.

    The counts do fix the frequency that a pulse gives, so that must not share the doubt.
    """
    as_fitted = on_arc(qubit, {"anharmonicity": move.mode.anharmonicity})
    before, after = (move._replace(mode=mode).heights[0] for mode in (as_fitted, qubit))
    return replace(qubit, volts_per_flux_quantum=qubit.volts_per_flux_quantum * before / after)
