r"""The fit of all unknowns to all counts so far.

It finds the most probable point, by Gauss-Newton steps on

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

import numpy as np
from scipy.optimize import lsq_linear

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.tuneup.experiments import PHASES
from qiskit_nzcz.tuneup.moves import moving_rows
from qiskit_nzcz.tuneup.prediction import Played, Predictor
from qiskit_nzcz.tuneup.unknowns import EXCESS

PREDICTABLE = 0.14
"""The doubt in a probability up to which its phase cannot be a turn off: about 0.6 rad."""
_MOST_SHOTS = 20_000
"""The model's own shortcuts are as large as the noise of this many shots."""
_STEP = 1e-4
_STALE = 0.04
"""Slopes are taken again once an experiment's probabilities have moved by this."""
_ITERATIONS = 12
_CONVERGED = 1.0
_USUAL_TAIL = 1.5
"""In doubts. A larger exponential widens the doubt of all on its line, until it is this large."""
_WIDENINGS = 5


def roots(chances: Array, shots: float) -> Array:
    """Return numbers whose shot noise is 1, whatever the chances."""
    return 2 * np.sqrt(np.maximum(shots * chances, 0) + 3 / 8)


class Fit:
    """The most probable ``point``, given the experiments that were added.

    Attributes:
        measured: Each experiment's frequencies, shape ``(experiments, 4)``.
        predicted: The same from the model at ``point``.
        rounds: Each experiment's round.
    """

    def __init__(self, predictor: Predictor, shots: int, point: Array | None = None) -> None:
        self.predictor = predictor
        self.unknowns = predictor.unknowns
        self.point = self.unknowns.start if point is None else point
        self.shots = 1 / (1 / shots + 1 / _MOST_SHOTS)
        self.played: list[Played] = []
        self.measured = np.zeros((0, 4))
        self.predicted = np.zeros((0, 4))
        self.rounds = np.zeros(0, int)
        self._weights = np.zeros(0)  # 0 until an experiment has joined
        moving = moving_rows(self.unknowns.device.pair(self.unknowns.pair))
        self._watched = [setting for row in moving for setting in PHASES[2 * row : 2 * row + 2]]
        rows = 4 + 4 * len(self._watched)
        self._slopes = np.zeros((0, rows, len(self.point)))  # the second set of `chances`
        self._slopes_taken_at = np.zeros((0, 4))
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
        self._slopes_taken_at = np.vstack([self._slopes_taken_at, np.full((count, 4), np.inf)])
        while not self._weights.all():
            self._admit_predictable()
            self._descend(rough=not self._weights.all())
        self._weigh_rounds()
        if not known and self._weights.min() < 0.8:
            self._descend(rough=False)
        for _ in range(_WIDENINGS):
            if not self._weigh_tails() or known:
                break
            self._descend(rough=False)
            self._weigh_rounds()

    def misfit(self, round_number: int) -> float:
        """Return a round's mean square residual. It is about 1 if only shot noise is left."""
        residuals = self._residuals(self.predicted)[self.rounds == round_number]
        return float((residuals**2).sum() / (3 * len(residuals)))  # four counts, of a fixed sum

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
        phases = [Played(each.waveform, setting) for each in played for setting in self._watched]
        everything = [*played, *phases]
        values, slopes = self.with_slopes(
            lambda points: self.predictor.probabilities(points, everything, coarse=True)
        )
        own = slopes[: len(played)]
        of_phases = slopes[len(played) :].reshape(len(played), 4 * len(self._watched), -1)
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
        slopes = self.whitened(self.predicted, self._slopes[:, :4]) * self._weights[:, None, None]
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
        unknowns = self.unknowns
        vector = self._vector(self.point, self.predicted)
        for _ in range(_ITERATIONS):
            self._renew_slopes(np.flatnonzero(self._weights))
            bounds = [
                (edge - self.point) / unknowns.doubt for edge in (unknowns.low, unknowns.high)
            ]
            step = lsq_linear(self._matrix(), -vector, bounds, method="bvls")
            if vector @ vector - 2 * step.cost < _CONVERGED * (10 if rough else 1):
                return
            for share in (1, 0.4, 0.1):
                point = (self.point + share * step.x * unknowns.doubt).clip(
                    unknowns.low, unknowns.high
                )
                predicted = self._predict(point, self.played)
                trial = self._vector(point, predicted)
                if trial @ trial < vector @ vector:
                    break
            else:
                return
            self.point, self.predicted, vector = point, predicted, trial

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
        self._prior_weights[self.unknowns.columns(*EXCESS)] = self._weights.min()


def spread(slopes: Array, covariance: Array) -> Array:
    """Return for each experiment the largest doubt in one of its probabilities."""
    return np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1).max(axis=-1))
