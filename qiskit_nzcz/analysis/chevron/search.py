"""The search for the model that fits a chevron. Its landscape has many minima.

A few thousand quasi-random trials are ranked on a thinned scan, the best are refined together, and
the winner is polished on all points. That is done without a free exponential first. One is added
only if the data ask for it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, least_squares
from scipy.stats import qmc

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.least_squares import descend
from qiskit_nzcz.analysis.chevron.model import ChevronModel, Knobs
from qiskit_nzcz.analysis.residuals import excess, independent_points, standard_errors

_FLAT_KNOBS = Knobs._fields.index("drift")
"""A flat line needs only the knobs before this one."""
_LOW = np.array([0.1, -1.0, 0.0, -0.3, 0.0, -0.5, -6.0, np.log(0.02)])
_HIGH = np.array([60.0, 2.0, 400.0, 0.3, 20.0, 1.5, 6.0, np.log(1.5)])
_SEARCH_COLUMNS = 13
_SIGNIFICANT = 20
"""The gain in chi squared for which the free exponential is kept."""
_SLIGHT = 0.015
"""A skew that changes the coupling by less than this share."""
_BEND_DOUBT = 0.3

Builder = Callable[[Array, float], ChevronModel]
"""Gives the model on some of the points, with steps that are so many times longer than usual."""


class Solution(NamedTuple):
    """The ``knobs`` with their ``errors``, and the ``residuals``, shape ``(points, signals)``."""

    knobs: Knobs
    errors: Knobs
    residuals: Array
    is_skewed: bool


class ChevronSearch:
    """Fits ``signals`` of zero mean and unit variance, sorted by amplitude and then by time."""

    def __init__(self, build: Builder, places: Array, signals: Array, fastest: float) -> None:
        self._signals = signals
        self._model = build(np.arange(len(places)), 1)
        columns = np.unique(places)
        some = columns[np.linspace(0, len(columns) - 1, _SEARCH_COLUMNS).round().astype(int)]
        self._thinned = np.flatnonzero(np.isin(places, some))
        self._rough_model = build(self._thinned, 2.5)
        self._fastest = fastest

    def best(self) -> Solution:
        """Return the best fit."""
        flat = self._polished(self._refined(self._trials(10, skewed=False), 12))
        nearby = [[*flat.x, drift, np.log(0.3)] for drift in (-0.1, 0.1)]
        skewed = self._polished(self._refined(np.array(nearby), 2))
        for size in (12, 14):
            if excess(self._in_time(skewed)) < 0.1:
                break
            other = self._polished(self._refined(self._trials(size, skewed=True), 40))
            skewed = min(skewed, other, key=lambda fit: fit.cost)
        gain = independent_points(self._in_time(skewed)) * np.log(flat.cost / skewed.cost)
        plain, through_line = self._solution(flat), self._solution(skewed)
        if gain < _SIGNIFICANT:
            return plain
        if abs(plain.knobs.rate / through_line.knobs.rate - 1) > _SLIGHT:
            return through_line
        # The tip of a nearly straight chevron is what a lab reads off. Its errors take in the skew.
        errors = np.hypot(through_line.errors, np.subtract(plain.knobs, through_line.knobs))
        return plain._replace(errors=Knobs(*errors), residuals=through_line.residuals)

    def _trials(self, log_size: int, skewed: bool) -> Array:
        draws = qmc.Sobol(5, seed=log_size).random_base2(log_size).T
        rate = 0.5 * (min(self._fastest, 10 if skewed else 25) / 0.5) ** draws[0]
        slope = rate * 1.5 * (20 if skewed else 10) ** draws[1]
        none = np.zeros_like(rate)
        if not skewed:
            return np.column_stack([rate, draws[2], slope, none, none, none + 0.5])
        drift = 2 * np.sinh(4 * draws[3] - 2) / np.sinh(2)
        log_tau = np.log(0.06) + draws[4] * np.log(10)
        return np.column_stack(
            [rate, 1.4 * draws[2] - 0.2, slope, none, none, none + 0.5, drift, log_tau]
        )

    def _refined(self, trials: Array, count: int) -> Array:
        """Return the best point that the ``count`` most promising trials lead to."""

        def residuals(points: Array) -> Array:
            return _unexplained(self._rough_model, points, self._signals[self._thinned])

        chunks = np.array_split(trials, max(len(trials) // 256, 1))
        costs = np.concatenate([(residuals(chunk) ** 2).sum(axis=-1) for chunk in chunks])
        size = trials.shape[1]
        starts = trials[np.argsort(costs)[:count]]
        points, costs = descend(residuals, starts, _LOW[:size], _HIGH[:size], rounds=10)
        return np.asarray(points[np.argmin(costs)])

    def _polished(self, start: Array) -> OptimizeResult:
        size = len(start)
        noise = np.std(_unexplained(self._model, start, self._signals))

        def residuals(points: Array) -> Array:
            # A narrow scan cannot tell the arc's bend, which is then held near a parabola's.
            held = noise * (points[..., 5:6] - 0.5) / _BEND_DOUBT
            return np.concatenate([_unexplained(self._model, points, self._signals), held], axis=-1)

        def slopes(point: Array) -> Array:
            values = residuals(point + 1e-7 * np.eye(size + 1, size, -1))
            return (values[1:] - values[0]).T / 1e-7

        bounds = (_LOW[:size], _HIGH[:size])
        return least_squares(
            residuals, start, slopes, bounds, x_scale="jac", max_nfev=40, ftol=1e-6
        )

    def _in_time(self, fit: OptimizeResult) -> Array:
        """Return the residuals, signal by signal, so that neighbours are neighbours in time."""
        return np.asarray(fit.fun[:-1].reshape(self._signals.shape).T.ravel())

    def _solution(self, fit: OptimizeResult) -> Solution:
        residuals = self._in_time(fit)
        # Two signals of one pair share their shots, so the second adds no independent point.
        errors = standard_errors(fit) * np.sqrt(
            len(residuals) / independent_points(residuals) * self._signals.shape[1]
        )
        missing = (0, len(_LOW) - len(fit.x))
        return Solution(
            knobs=Knobs(*np.pad(fit.x, missing)),
            errors=Knobs(*np.pad(errors, missing)),
            residuals=fit.fun[:-1].reshape(self._signals.shape),
            is_skewed=len(fit.x) > _FLAT_KNOBS,
        )


def _unexplained(model: ChevronModel, points: Array, signals: Array) -> Array:
    """Return what is left of the signals after the best offset and scale, flattened."""
    padding = [(0, 0)] * (points.ndim - 1) + [(0, len(_LOW) - points.shape[-1])]
    moved = model.moved(np.pad(points, padding))
    moved = (moved - moved.mean(axis=-1, keepdims=True))[..., None]
    signals = signals - signals.mean(axis=0)
    scales = moved.mT @ signals / (moved.mT @ moved + 1e-30)
    return (signals - moved * scales).reshape(*points.shape[:-1], -1)
