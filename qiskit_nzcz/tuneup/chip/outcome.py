"""From a finished bring-up to its result."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.reuse import with_origins
from qiskit_nzcz.calibration.usable import unusable_parts
from qiskit_nzcz.device.coupler import least_zz_frequency, make_trio
from qiskit_nzcz.device.device import Device, why_unusable
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.tuneup.chip.changes import changes
from qiskit_nzcz.tuneup.chip.conductor import Conductor, name_of
from qiskit_nzcz.tuneup.chip.findings import GateFigures, StudyFigures
from qiskit_nzcz.tuneup.chip.merging import by_qubit
from qiskit_nzcz.tuneup.chip.result import BringUp
from qiskit_nzcz.tuneup.chip.rounds import Subject
from qiskit_nzcz.tuneup.outcome import conclusion, doubts_of
from qiskit_nzcz.tuneup.planner import Planner
from qiskit_nzcz.tuneup.revision import without_guesses
from qiskit_nzcz.tuneup.study import Study

_TITLES = {
    "drive": "Drive of {}",
    "line": "Flux line of {}",
    "coupler": "Coupler of {}-{}",
    "pair": "CZ of {}-{}",
    "parking": "Parking of {2} for {0}-{1}",
}


def conclude(conductor: Conductor, previous: BringUp | None) -> BringUp:
    """Return the result, with each gate exactly as its last round checked it."""
    task = conductor.task
    gates, notes, doubts, biases, planners = [], [], [], {}, {}
    benches = conductor.benches
    for subject in conductor.subjects("gates"):
        name = name_of(conductor.device, subject.qubits)
        planner = conductor.studies.of_pair(subject, benches)
        try:
            error, leakage, _, own_notes = conclusion(planner)
        except NetZeroError as failure:
            conductor.give_up(subject, str(failure))
            continue
        planners[subject] = planner
        pair = planner.pair
        zz = idle_zz(planner.unknowns.chip(planner.fit.point), pair)
        gates.append(GateFigures((pair.fluxed.name, pair.static.name), error, leakage, zz))
        notes += [f"{name}: {note}" for note in own_notes]
        doubts += [f"{name}: {doubt}" for doubt in doubts_of(error)]
        if pair.coupler and (bias := _least_zz_bias(planner)):
            biases[pair.coupler.transmon.name] = bias

    device = _with_readouts(conductor.benches.calibration.device, list(planners.values()))
    left_out = dict(unusable_parts(device))
    if not gates and task.pairs:
        listed = " ".join(f"{name}: {reason}" for name, reason in [*left_out.items()][:4])
        raise NetZeroError(f"The bring-up gives no gate. {listed}")
    doubts += [f"{name} is left out. {reason}" for name, reason in left_out.items()]
    if doubts:
        warnings.warn("\n".join(doubts), NetZeroWarning, stacklevel=6)

    studies = [_figures(device, subject, study) for subject, study in _studies(conductor, planners)]
    if previous:  # what was not measured again still holds
        fresh = {gate.qubits for gate in gates} | {study.key for study in studies}
        gates += [
            x
            for x in previous.gates
            if x.qubits not in fresh and not why_unusable(device, x.qubits)
        ]
        studies += [study for study in previous.studies if study.key not in fresh]
        biases = previous.least_zz_biases | biases
    return BringUp(
        device=device,
        calibration=with_origins(replace(conductor.benches.calibration, device=device)),
        gates=tuple(gates),
        left_out=left_out,
        least_zz_biases=biases,
        changes=tuple(changes(previous.device if previous else task.file, device)),
        studies=tuple(studies),
        notes=tuple(doubts + notes),
        programs=sum(len(each.plan.program_numbers) for each in conductor.rounds),
        shots=task.shots,
    )


def _with_readouts(device: Device, planners: list[Planner]) -> Device:
    """Return the device with readout errors that hold no thermal population, as pairs show them."""
    qubits = list(device.qubits)
    false_ones, false_zeros = (by_qubit(planners, f"readout_error_{bit}") for bit in (0, 1))
    for q in false_ones:
        measured = without_guesses(qubits[q], ["anharmonicity_mhz"])
        qubits[q] = replace(measured, readout_errors=(false_ones[q].value, false_zeros[q].value))
    return as_stored(replace(device, qubits=tuple(qubits)))


def _least_zz_bias(planner: Planner) -> Estimate | None:
    """Return the volts that take a pair's coupler to its least ZZ, if its arc has that place."""

    def volts(points: Array) -> Array:
        found = []
        for chip in map(planner.unknowns.chip, points):
            pair = chip.pair(planner.unknowns.pair)
            assert pair.coupler is not None
            mode = pair.coupler.transmon
            # The couplings go on following the frequencies, as they do in a pulse.
            g_a, g_b, direct = (
                make_trio(pair.fluxed, pair.static, pair.coupler).scales * mode.frequency
            )
            coupler = replace(pair.coupler, g=(g_a, g_b), direct=direct, g_at=mode.frequency)
            best = least_zz_frequency(pair.fluxed, pair.static, coupler)
            found.append(mode.arc.flux(best, mode.idle_side) * mode.volts_per_flux_quantum)
        return np.array(found)

    # The steps are whole standard errors, since the place of a least value is found only roughly.
    fit = planner.fit
    columns = [
        k for k, x in enumerate(fit.unknowns.names) if x.startswith(("coupler", "g_", "dir"))
    ]
    covariance = fit.covariance()
    steps = np.linalg.solve(
        np.linalg.cholesky(covariance[np.ix_(columns, columns)]), covariance[columns]
    )
    try:
        best, *others = volts(np.vstack([fit.point, fit.point + steps * fit.unknowns.doubt]))
    except NetZeroError:
        return None
    return Estimate(float(best), float(np.linalg.norm(np.subtract(others, best))))


def _studies(
    conductor: Conductor, planners: dict[Subject, Planner]
) -> Iterator[tuple[Subject, Study]]:
    """Yield each study that has data, and has not failed."""
    for subject, entries in list(conductor.studies.entries.items()):
        if subject in planners:
            yield subject, planners[subject]
        elif entries and subject.kind != "pair" and subject.key not in conductor.failures:
            yield subject, conductor.studies.of_qubit(subject, conductor.device)


def _figures(device: Device, subject: Subject, study: Study) -> StudyFigures:
    fit = study.fit
    return StudyFigures(
        key=subject.key,
        title=_TITLES[subject.kind].format(*(device.qubits[q].name for q in subject.qubits)),
        parameters=fit.estimates(),
        misfit=fit.misfit(),
        stages=tuple(batch.stage for batch in study.batches for _ in batch.played),
        measured=fit.measured,
        predicted=fit.predicted,
    )
