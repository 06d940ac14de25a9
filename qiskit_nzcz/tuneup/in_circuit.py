"""The tuned gate as circuits use it: between one-qubit pulses, and with room for them.

In a tight train, what a line leaves after one gate falls into the next. In a circuit it falls on an
idle qubit, and gives other phases. A fit to many trains can outvote the few programs that show
this. So each of those sequences gets phases of its own here, from its counts alone.
"""

import numpy as np
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.tuneup.experiments import Bench, Sequence
from qiskit_nzcz.tuneup.fitting import Fit, roots
from qiskit_nzcz.tuneup.gate import unitaries
from qiskit_nzcz.tuneup.prediction import deviations
from qiskit_nzcz.tuneup.rounds import Round
from qiskit_nzcz.tuneup.unknowns import EXCESS

_SPACED_GATES = 4
_SIGNIFICANT = 3.0
"""In standard errors."""
_STEP = 1e-4


def circuit_sequences(bench: Bench) -> list[Sequence]:
    """Return one gate between the rotations, and a few that are a rotation's time apart."""
    return [Sequence(1), Sequence(_SPACED_GATES, gap=bench.rotation)]


def is_checked_in_circuits(round_: Round) -> bool:
    """Return whether a round plays all of :func:`circuit_sequences`."""
    played = {sequence for sequence, _ in round_.plan.experiments}
    return played.issuperset(circuit_sequences(round_.bench))


def error_in_circuits(round_: Round, fit: Fit, claimed: Estimate) -> Estimate | None:
    """Return the error of the last round's gate in circuits, if it is clearly above ``claimed``."""
    plan, bench = round_.plan, round_.bench
    allowed = np.sqrt(claimed.value + 2 * claimed.uncertainty)
    worse = []
    for wanted in circuit_sequences(bench):
        numbered = zip(plan.program_numbers, plan.experiments, strict=True)
        programs = [k for k, (sequence, _) in numbered if sequence == wanted]
        if not programs:
            continue
        mean, covariance = _measured_deviations(bench, fit, programs)
        # The root of an error is the length of the deviations, and their noise is Gaussian.
        noise = np.sqrt(np.linalg.eigvalsh(covariance).max())
        if np.linalg.norm(mean) - _SIGNIFICANT * noise > allowed:
            value = mean @ mean - np.trace(covariance)
            variance = 4 * mean @ covariance @ mean + 2 * np.trace(covariance @ covariance)
            worse.append(Estimate(float(value), float(np.sqrt(variance))))
    return max(worse, default=None)


def _measured_deviations(bench: Bench, fit: Fit, programs: list[int]) -> tuple[Array, Array]:
    """Return the deviations that some programs show, and their covariance."""
    columns = fit.unknowns.columns(*EXCESS[:3])  # the phases
    played = [fit.played[k] for k in programs]

    def points(phases: Array) -> Array:
        moved = np.tile(fit.point, (len(phases), 1))
        moved[:, columns] += phases
        return moved

    def residuals(phases: Array) -> Array:
        (predicted,) = fit.predictor.probabilities(points(phases[None]), played)
        return (roots(predicted, fit.shots) - roots(fit.measured[programs], fit.shots)).ravel()

    best = least_squares(residuals, np.zeros(3))
    # The gate with the line's tail in the next rotation's time, less what idling does in that time.
    sequences = (Sequence(1, wait=bench.rotation), Sequence(wait=bench.rotation))
    waveforms = [bench.waveform(sequence, rotations=False) for sequence in sequences]
    both = unitaries(fit, points(best.x + _STEP * np.eye(4, 3, -1)), waveforms)
    found = deviations(both[:, 1].conj().mT @ both[:, 0])  # (4, deviations)
    slopes = (found[1:] - found[0]).T / _STEP
    return found[0], slopes @ np.linalg.pinv(best.jac.T @ best.jac) @ slopes.T
