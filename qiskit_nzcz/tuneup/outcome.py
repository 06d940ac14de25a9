"""From a finished tune-up to its result, or to its failure."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.calibrate import GOOD_ERROR, gate_samples
from qiskit_nzcz.calibration.results import Calibration, CZCalibration, device_fingerprint
from qiskit_nzcz.calibration.reuse import on_device, with_origins
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.runners.tuned_gates import lost_to_neighbours
from qiskit_nzcz.tuneup.diagnosis import failure
from qiskit_nzcz.tuneup.experiments import Bench
from qiskit_nzcz.tuneup.gate import judge, same_layout
from qiskit_nzcz.tuneup.given import with_same_volts
from qiskit_nzcz.tuneup.in_circuit import error_in_circuits, is_checked_in_circuits
from qiskit_nzcz.tuneup.moves import moving_names
from qiskit_nzcz.tuneup.planner import Planner
from qiskit_nzcz.tuneup.result import RoundSummary, TuneUp
from qiskit_nzcz.tuneup.rounds import Round

_WORST_ERROR = 1e-2
_NOTABLE_MISFIT = 2.0
_NOTABLE_TAIL = 0.015
_NOTABLE_LOSS = 1e-4
_MISS_WITH_COUPLER = 3e-4
_MISS_IF_LOWER_MOVES = 8e-4
"""The rms by which the true error misses the fit's, on the chips of ``benchmarks/bring_up.py``."""
_LOSS_DOUBT = 0.14
"""Relative. The loss goes as the square of a coupling, whose doubt is 7 %."""
_GUESSED_LOSS_DOUBT = 1.5
"""Two of these cover a coupling that is twice its guess."""


class Conclusion(NamedTuple):
    """What :class:`TuneUp` says of a pair's last gate."""

    error: Estimate
    leakage: Estimate
    rounds: tuple[RoundSummary, ...]
    notes: list[str]


def conclude(planner: Planner, given: Calibration) -> TuneUp:
    """Return the result, with the device and the gate exactly as the last round checked them."""
    fit = planner.fit
    last = planner.rounds[-1]
    error, leakage, rounds, notes = conclusion(planner)
    for text in _warnings(last, error):
        notes.append(text)
        warnings.warn(text, NetZeroWarning, stacklevel=6)

    parameters = fit.estimates()
    for name in planner.unknowns.names[: planner.unknowns.chip_count]:
        parameters[name] = parameters[name]._replace(value=last.plan.point[name])
    return TuneUp(
        device=last.bench.device,
        calibration=_with_other_gates(last.bench.calibration, given),
        qubits=last.bench.calibration.cz[0].qubits,
        error=error,
        leakage=leakage,
        parameters=parameters,
        shots=last.plan.shots,
        rounds=rounds,
        notes=tuple(notes),
        measured=fit.measured,
        predicted=fit.predicted,
    )


def conclusion(planner: Planner) -> Conclusion:
    """Return the figures of the gate that the last round checked, or refuse a bad one."""
    fit = planner.fit
    last = planner.rounds[-1]
    (gate,) = last.bench.calibration.cz
    # A shared device's predistortion cannot follow the fit, so a gate may feel the one before it.
    verdicts = [judge(last.bench, fit, follows=x) for x in {False, planner.is_shared}]
    in_trains, leakage = max(verdicts)
    in_circuits = error_in_circuits(last, fit, in_trains)
    lost = _lost_to_neighbours(last.bench)
    error, leakage = _sum(in_circuits or in_trains, lost), _sum(leakage, lost)
    error = _sum(error, Estimate(0.0, _doubt_in_model(planner)))
    if error.value > _WORST_ERROR:
        raise failure(
            planner.pair,
            f"Its last check shows an error of {error.value:.1e}, leakage {leakage.value:.1e}. "
            f"Measure a Cryoscope trace of {moving_names(planner.pair)} and a chevron first, and "
            "look for a defect between its idle frequency and the crossing.",
        )

    def summary(round_: Round) -> RoundSummary:
        plan = round_.plan
        judged = plan.stage in ("trains", "check") and same_layout(
            round_.bench.calibration.cz[0], gate
        )
        own_error = _sum(judge(round_.bench, fit).error, lost) if judged else None
        return RoundSummary(plan.stage, len(plan.experiments), fit.misfit(plan.number), own_error)

    rounds = tuple(map(summary, planner.rounds))
    notes = _notes(planner, gate, rounds)
    if in_circuits:
        notes.append(
            f"Among one-qubit pulses the gate's error is {in_circuits!r}, where all counts "
            f"together give {in_trains!r}. The larger is stated. A flux line probably rings on "
            f"after the gate: measure a Cryoscope trace of {moving_names(planner.pair)}, and put "
            "it into the file."
        )
    if lost.value > _NOTABLE_LOSS:
        notes.append(
            f"Of the error, {lost.value:.1e} is population that the gate hands to its neighbours. "
            "That is computed from the device, not measured. Another interaction_ghz may lower it."
        )
    return Conclusion(error, leakage, rounds, notes)


def _doubt_in_model(planner: Planner) -> float:
    """Return by how much a gate's error may differ from what the fit can know of it."""
    if planner.pair.coupler:
        return _MISS_WITH_COUPLER
    return _MISS_IF_LOWER_MOVES * (planner.is_shared and planner.pair.working_point.moves_lower)


def _lost_to_neighbours(bench: Bench) -> Estimate:
    """Return what the gate loses to neighbours on the fitted device. The fit's model has none."""
    device = bench.device
    path = FluxPath(device, bench.lines)
    length = max(op.duration for op in bench.gate)
    flux = path.through(Timeline(bench.gate).flux(bench.lines, 0, length))
    lost = lost_to_neighbours(device, bench.pair, flux, path.step)
    beside = [c for c in device.couplings if len(set(c.qubits) & set(bench.pair)) == 1]
    is_guessed = any("j1_mhz" in coupling.guessed for coupling in beside)
    return Estimate(lost, (_GUESSED_LOSS_DOUBT if is_guessed else _LOSS_DOUBT) * lost)


def _sum(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(first.value + second.value, math.hypot(first.uncertainty, second.uncertainty))


def doubts_of(error: Estimate) -> Iterator[str]:
    """Yield a sentence on a gate that may be bad."""
    if error.value + 2 * error.uncertainty > GOOD_ERROR:
        yield (
            f"The gate's noiseless error may be above {GOOD_ERROR:g}: it is {error!r}. Try more "
            "shots, another shape, or a longer timing.cz_strong_ns."
        )


def _warnings(last: Round, error: Estimate) -> Iterator[str]:
    """Yield what may spoil a circuit that uses the gate."""
    yield from doubts_of(error)
    qubits = last.bench.device.qubits
    if parked := [qubits[op.qubits[0]].name for op in last.bench.gate if op.name == "park"]:
        yield (
            f"The gate parks {', '.join(parked)}, which the tune-up has neither tuned nor checked. "
            "The stated error holds with the neighbours in 0. A parked qubit whose volts or line "
            "differ from the file gets a wrong phase in every gate, and 2 % in the volts scramble "
            "it. Use bring_up(), which measures its arc, its line and that phase."
        )


def _notes(planner: Planner, gate: CZCalibration, rounds: tuple[RoundSummary, ...]) -> list[str]:
    notes = []
    start = planner.unknowns.device
    planned = gate_samples(start, planner.pair, gate.shape) / start.sample_rate
    if gate.duration > planned * (1 + 1e-9):
        notes.append(
            f"The fitted chip needs a longer pulse, so the gate was lengthened from "
            f"{planned * 1e9:.4g} to {gate.duration * 1e9:.4g} ns."
        )
    if not is_checked_in_circuits(planner.rounds[-1]):
        notes.append(
            "The last round did not check the gate among one-qubit pulses, so its error in a "
            "circuit may be larger than stated. A retune checks that."
        )
    modes = (start.modes[index] for index in planner.pair.working_point.modes)
    for qubit, columns in zip(modes, planner.unknowns.tails.values(), strict=True):
        largest = np.abs(planner.fit.point[columns]).max(initial=0)
        if largest > _NOTABLE_TAIL:
            notes.append(
                f"The flux line of {qubit.name} is far from its file: the fit adds an exponential "
                f"of {largest:.1%}. The tune-up sees a line only as long as its trains last. "
                "Measure a Cryoscope trace, and put its fit into the file."
            )
    worst = max(each.misfit for each in rounds)
    if worst > _NOTABLE_MISFIT:
        notes.append(
            f"The chip is not quite our model: one round lies {worst**0.5:.1f} times further from "
            "the fit than shot noise would. The gate was corrected from trains of itself, and the "
            "error bars were widened. Trust the fitted device less than the gate."
        )
    return notes


def _with_other_gates(own: Calibration, given: Calibration) -> Calibration:
    """Return a tune-up's gates, and those of ``given`` that it does not replace."""
    device = own.device
    pulses = {(p.qubit, p.gate): replace(p, tuned_for=None) for p in (*given.drag, *own.drag)}
    others = [
        _carried_over(cz, given.device, device)
        for cz in with_origins(given).cz
        if cz.qubits != own.cz[0].qubits
    ]
    tuned = replace(own.cz[0], with_neighbours=True)
    return with_origins(Calibration(device=device, cz=(tuned, *others), drag=(*pulses.values(),)))


def _carried_over(cz: CZCalibration, before: Device, after: Device) -> CZCalibration:
    """Return another pair's gate for the fitted device. If still good, it draws no warning."""
    moved = on_device(with_same_volts(cz, before, after), after)
    still_good = moved.error < cz.error + GOOD_ERROR
    return replace(moved, tuned_for=device_fingerprint(after)) if still_good else moved
