r"""The fit of all unknowns to all counts so far.

It finds the most probable point, by Levenberg-Marquardt steps on

.. math:: \chi^2 = \sum_{e,o} \frac{4}{s_e}
          \left(\sqrt{n p_{eo} + 3/8} - \sqrt{k_{eo} + 3/8}\right)^2
          + \sum_u \left(\frac{x_u - \mathrm{start}_u}{\mathrm{doubt}_u}\right)^2

Outcome :math:`o` of experiment :math:`e` has the chance :math:`p`, and came :math:`k` times in
:math:`n` shots. The roots give every count the same variance (Anscombe, Biometrika 35, 246).
:math:`s` is the *misfit* of the experiment's round: its mean square residual, and at least 1. So a
round that the model describes badly counts for less, and widens the error bars. Likewise, a line
whose exponentials come out far beyond their doubt gets a wider one: it is not the line of its file.

Counts give a phase only up to whole turns. Sequences therefore join the fit step by step, each once
the others predict it to a fraction of a turn.

Slopes and covariances are in units of each unknown's doubt.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.optimize import lsq_linear

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.tuneup.priors import Priors

PREDICTABLE = 0.14
"""The doubt in a probability up to which its phase cannot be a turn off: about 0.6 rad."""
_MOST_SHOTS = 20_000
"""The model's own shortcuts are as large as the noise of this many shots."""
_STEP = 1e-6
_STALE = 0.04
"""Slopes are taken again once an experiment's probabilities have moved by this."""
_ITERATIONS = 12
_CONVERGED = 1.0
_SHORTER_STEPS = ((0, 0.4), (3, 1), (30, 1), (30, 0.3), (300, 1), (300, 0.1))
"""Dampings and shares of a step. Damping holds back first what the counts say least about."""
_USUAL_TAIL = 1.5
"""In doubts. A larger exponential widens the doubt of all on its line, until it is this large."""
_WIDENINGS = 5


class Played(NamedTuple):
    """An experiment as the chip got it, from sample ``offset`` of its program on."""

    waveform: Any
    setting: str
    offset: int = 0


class Prediction(Protocol):
    """A model of some experiments, each with so many ``outcomes``.

    ``watched`` are the settings that show a phase after any waveform.
    """

    outcomes: int
    watched: Sequence[str]

    @property
    def unknowns(self) -> Priors: ...

    def probabilities(
        self, points: Array, played: Sequence[Played], *, coarse: bool = False
    ) -> Array:
        """Return their chances, shape ``(points, experiments, outcomes)``."""


def roots(chances: Array, shots: float) -> Array:
    """Return numbers whose shot noise is 1, whatever the chances."""
    return 2 * np.sqrt(np.maximum(shots * chances, 0) + 3 / 8)


class Fit:
    """The most probable ``point``, given the experiments that were added.

    Attributes:
        measured: Each experiment's frequencies, shape ``(experiments, outcomes)``.
        predicted: The same from the model at ``point``.
        rounds: Each experiment's round.
    """

    def __init__(self, predictor: Prediction, shots: int, point: Array | None = None) -> None:
        self.predictor = predictor
        self.unknowns = predictor.unknowns
        self.point = self.unknowns.start if point is None else point
        self.shots = 1 / (1 / shots + 1 / _MOST_SHOTS)
        self.played: list[Played] = []
        self._outcomes = predictor.outcomes
        self.measured = self.predicted = np.zeros((0, self._outcomes))
        self.rounds = np.zeros(0, int)
        self._weights = np.zeros(0)  # 0 until an experiment has joined
        rows = self._outcomes * (1 + len(predictor.watched))
        self._slopes = np.zeros((0, rows, len(self.point)))  # the second set of `chances`
        self._slopes_taken_at = np.zeros((0, self._outcomes))
        self._prior_weights = np.ones(len(self.point))

    def add(self, played: Sequence[Played], frequencies: Array, *, known: bool = False) -> None:
        """Fit one more round. If it is ``known``, the point describes it already and stays."""
        count = len(played)
        self.played += played
        self.measured = np.vstack([self.measured, frequencies])
        self.rounds = np.append(self.rounds, [self.rounds.max(initial=0) + 1] * count)
        self.predicted = np.vstack([self.predicted, self._predict(self.point, played)])
        self._weights = np.append(self._weights, np.full(count, float(known)))
        self._slopes = np.vstack([self._slopes, np.zeros((count, *self._slopes.shape[1:]))])
        never = np.full((count, self._outcomes), np.inf)
        self._slopes_taken_at = np.vstack([self._slopes_taken_at, never])
        if known:
            self._weigh_rounds()
            self._weigh_tails()
            return
        while not self._weights.all():
            self._admit_predictable()
            self._descend(rough=not self._weights.all())
        self._reweigh()

    def move_to(self, point: Array) -> None:
        """Go to another point."""
        self.point = point
        self.predicted = self._predict(point, self.played)
        self._slopes_taken_at[:] = np.inf

    def copy(self) -> "Fit":
        """Return a fit to the same counts, which goes on by itself."""
        return deepcopy(self, {id(kept): kept for kept in (self.predictor, *self.played)})

    def settled_from(self, point: Array) -> "Fit":
        """Return a copy at the best point that is nearest to another."""
        other = self.copy()
        other.move_to(point)
        other.settle()
        return other

    def settle(self) -> None:
        """Go to the nearest best point."""
        self._descend(rough=False)
        self._reweigh()

    def _reweigh(self) -> None:
        """Weigh the rounds and the lines anew, and follow the best point as that moves it."""
        before = self._weights.copy()
        self._weigh_rounds()
        if np.abs(np.log(self._weights / before)).max() > 0.2:
            self._descend(rough=False)
            self._weigh_rounds()
        for _ in range(_WIDENINGS):
            if not self._weigh_tails():
                break
            self._descend(rough=False)
            self._weigh_rounds()

    def misfit(self, round_number: int | None = None) -> float:
        """Return the mean square residual of a round, or of all. Shot noise alone gives about 1."""
        residuals = self._residuals(self.predicted)
        if round_number is not None:
            residuals = residuals[self.rounds == round_number]
        return float((residuals**2).sum() / (residuals.size - len(residuals)))  # of a fixed sum

    def estimates(self) -> dict[str, Estimate]:
        """Return each unknown's value and standard error."""
        doubts = np.sqrt(self.covariance().diagonal()) * self.unknowns.doubt
        both = map(Estimate, self.point.tolist(), doubts.tolist())
        return dict(zip(self.unknowns.names, both, strict=True))

    def jumps(self, column: int, values: Array, size: int) -> Array:
        """Return about the best points with one of some ``values`` in a ``column``, the best first.

        That unknown places a feature, such as a reflection, and has many minima. The unknown
        ``size`` says how large the feature is. The counts are taken as linear in all but the place.
        """
        self._renew_slopes(np.arange(len(self.played)))
        doubt = self.unknowns.doubt
        matrix = self._matrix()
        without = self._vector(self.point, self.predicted)
        without = without - matrix[:, size] * self.point[size] / doubt[size]
        others = np.delete(np.arange(len(doubt)), [column, size])
        basis, triangle = np.linalg.qr(matrix[:, others])

        # The others first make up for the missing feature, so that the phases stay as they are.
        step = -np.linalg.solve(triangle, basis.T @ without)
        without = without + matrix[:, others] @ step
        points = np.tile(self.point, (len(values) + 1, 1))
        points[:, others] += step * doubt[others]
        points = points.clip(self.unknowns.low, self.unknowns.high)
        points[1:, column] = values
        points[:, size] = np.append(0, np.full(len(values), _STEP * doubt[size]))
        chances = self.predictor.probabilities(points, self.played, coarse=True)
        vectors = np.array([self._vector(self.point, each) for each in chances])
        slopes = (vectors[1:] - vectors[0]) / _STEP
        slopes[:, size - len(doubt)] = 1  # its prior
        new = slopes - slopes @ basis @ basis.T  # what no other unknown can do
        sizes = -(new @ without) / (new**2).sum(axis=1)
        gains = sizes**2 * (new**2).sum(axis=1)
        padded = np.pad(gains, 1)
        peaks = np.flatnonzero((gains >= padded[:-2]) & (gains > padded[2:]))
        peaks = peaks[np.argsort(-gains[peaks])]

        found = points[1 + peaks]
        found[:, size] = sizes[peaks] * doubt[size]
        left = without + sizes[peaks, None] * slopes[peaks]
        found[:, others] -= np.linalg.solve(triangle, basis.T @ left.T).T * doubt[others]
        return found.clip(self.unknowns.low, self.unknowns.high)

    def covariance(self) -> Array:
        """Return the covariance of the unknowns."""
        self._renew_slopes(np.flatnonzero(self._weights))
        matrix = self._matrix()
        return np.linalg.inv(matrix.T @ matrix)

    def with_slopes(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return a function of points at ``point``, and its slopes along a new last axis."""
        steps = np.diag(self.unknowns.doubt * _STEP)
        values = function(np.vstack([self.point, self.point + steps]))
        return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / _STEP

    def chances(self, played: Sequence[Played]) -> tuple[Array, Array, Array]:
        """Return some experiments' probabilities, roughly, and two sets of slopes.

        The first is of those probabilities. The second has further rows, for each moving qubit's
        phase after the same pulses. Unlike a probability at its extremum, that always has a slope.
        """
        watched = self.predictor.watched
        phases = [each._replace(setting=setting) for each in played for setting in watched]
        everything = [*played, *phases]
        values, slopes = self.with_slopes(
            lambda points: self.predictor.probabilities(points, everything, coarse=True)
        )
        own = slopes[: len(played)]
        of_phases = slopes[len(played) :].reshape(len(played), -1, len(self.point))
        return values[: len(played)], own, np.concatenate([own, of_phases], axis=1)

    def whitened(self, chances: Array, slopes: Array) -> Array:
        """Return the slopes of :func:`roots` that the fit uses, from those of the ``chances``."""
        whitened = slopes * (2 * self.shots / roots(chances, self.shots))[..., None]
        whitened[..., self.unknowns.unmeasured] = 0
        return whitened

    def _predict(self, point: Array, played: Sequence[Played]) -> Array:
        return self.predictor.probabilities(point[None], played)[0]

    def _residuals(self, predicted: Array) -> Array:
        return roots(predicted, self.shots) - roots(self.measured, self.shots)

    def _vector(self, point: Array, predicted: Array) -> Array:
        """Return the numbers whose squares sum to chi squared."""
        from_counts = self._residuals(predicted) * self._weights[:, None]
        from_start = (point - self.unknowns.start) / self.unknowns.doubt * self._prior_weights
        return np.append(from_counts, from_start)

    def _matrix(self) -> Array:
        """Return the slopes of :meth:`_vector`."""
        slopes = self.whitened(self.predicted, self._slopes[:, : self._outcomes])
        slopes *= self._weights[:, None, None]
        return np.vstack([slopes.reshape(-1, len(self.point)), np.diag(self._prior_weights)])

    def _renew_slopes(self, among: Array) -> None:
        moved = np.abs(self.predicted - self._slopes_taken_at).max(axis=1)
        stale = among[moved[among] > _STALE]
        if len(stale):
            self._slopes[stale] = self.chances([self.played[k] for k in stale])[2]
            self._slopes_taken_at[stale] = self.predicted[stale]

    def _admit_predictable(self) -> None:
        """Let in the sequences that can be predicted or, failing that, the least doubtful."""
        waiting = np.flatnonzero(self._weights == 0)
        self._renew_slopes(np.arange(len(self.played)))
        doubts = spread(self._slopes[waiting], self.covariance())
        sequences = np.array([id(self.played[k].waveform) for k in waiting])
        doubts = np.array([doubts[sequences == own].max() for own in sequences])
        self._weights[waiting[doubts <= max(PREDICTABLE, 1.05 * doubts.min())]] = 1

    def _descend(self, rough: bool) -> None:
        vector = self._vector(self.point, self.predicted)
        for _ in range(_ITERATIONS):
            self._renew_slopes(np.flatnonzero(self._weights))
            basis, triangle = np.linalg.qr(self._matrix())
            along = basis.T @ vector
            step = self._step(triangle, along, 0)
            hoped = along @ along - np.sum((along + triangle @ step) ** 2)
            if hoped < _CONVERGED * (10 if rough else 1):
                return
            cost = vector @ vector
            best = self._after(step)
            if cost - best[0] < hoped / 4:
                steps = [share * self._step(triangle, along, d) for d, share in _SHORTER_STEPS]
                best = min(best, self._after(self._best_of(steps)), key=lambda trial: trial[0])
            if best[0] >= cost:
                return
            _, self.point, self.predicted = best
            if cost - best[0] < _CONVERGED:
                return
            vector = self._vector(self.point, self.predicted)

    def _step(self, triangle: Array, along: Array, damping: float) -> Array:
        """Return the step within the bounds that makes ``along + triangle @ step`` least."""
        unknowns = self.unknowns
        bounds = [(edge - self.point) / unknowns.doubt for edge in (unknowns.low, unknowns.high)]
        matrix = np.vstack([triangle, damping * np.eye(len(along))])
        return lsq_linear(matrix, -np.append(along, 0 * along), bounds, method="bvls").x

    def _moved(self, steps: Array) -> Array:
        unknowns = self.unknowns
        return (self.point + steps * unknowns.doubt).clip(unknowns.low, unknowns.high)

    def _after(self, step: Array) -> tuple[float, Array, Array]:
        """Return chi squared, the point and the prediction after a step."""
        point = self._moved(step)
        try:
            predicted = self._predict(point, self.played)
        except NetZeroError:  # no chip is like that
            return np.inf, point, self.predicted
        return float(np.sum(self._vector(point, predicted) ** 2)), point, predicted

    def _best_of(self, steps: list[Array]) -> Array:
        """Return the step that ends best, by rough predictions of what each one changes."""
        points = self._moved(np.array([0 * steps[0], *steps]))
        try:
            here, *there = self.predictor.probabilities(points, self.played, coarse=True)
        except NetZeroError:
            return steps[-1]
        each = zip(points[1:], np.array(there) + self.predicted - here, strict=True)
        return steps[int(np.argmin([np.sum(self._vector(*both) ** 2) for both in each]))]

    def _weigh_tails(self) -> bool:
        """Widen the doubt of each line that needs it. Return whether that changed much."""
        before = self._prior_weights.copy()
        sizes = np.abs(self.point) / self.unknowns.doubt
        for columns in self.unknowns.tails.values():
            self._prior_weights[columns] = _USUAL_TAIL / sizes[columns].max(initial=_USUAL_TAIL)
        return bool((self._prior_weights < 0.8 * before).any())

    def _weigh_rounds(self) -> None:
        """Weigh each round by its misfit. A worse model allows a gate a larger excess."""
        for number in np.unique(self.rounds):
            self._weights[self.rounds == number] = 1 / np.sqrt(max(self.misfit(number), 1))
        self._prior_weights[self.unknowns.excess] = self._weights.min()


def spread(slopes: Array, covariance: Array) -> Array:
    """Return for each experiment the largest doubt in one of its probabilities."""
    return np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1).max(axis=-1))
