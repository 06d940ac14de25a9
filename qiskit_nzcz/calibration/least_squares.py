"""Many small least-squares problems at once, so that each step is one batch of simulations."""

from collections.abc import Callable

import numpy as np

from qiskit_nzcz._common.arrays import Array

_DIFFERENCE = 1e-6
_DAMPINGS = np.array([0.02, 1.0, 50.0])


def descend(
    residuals: Callable[[Array], Array], starts: Array, low: Array, high: Array, rounds: int
) -> tuple[Array, Array]:
    """Run Levenberg-Marquardt from each row of ``starts``; return the points and their costs.

    ``residuals`` maps points of shape ``(starts, trials, knobs)`` to ``(starts, trials, m)``.
    """
    count, size = starts.shape
    points, damping, every = starts.copy(), np.full(count, 1e-3), np.arange(count)
    span = high - low
    for _ in range(rounds):
        probes = np.vstack([np.zeros(size), np.diag(span * _DIFFERENCE)])
        values = residuals(points[:, None] + probes)
        here, slopes = values[:, 0], (values[:, 1:] - values[:, :1]) / _DIFFERENCE
        gradient = (slopes @ here[..., None])[..., 0]
        free = ~(((points <= low) & (gradient > 0)) | ((points >= high) & (gradient < 0)))
        slopes, gradient = slopes * free[..., None], gradient * free
        tried = damping[:, None] * _DAMPINGS
        normal = (slopes @ slopes.mT)[:, None] + tried[..., None, None] * np.eye(size)
        steps = np.linalg.solve(normal, -gradient[:, None, :, None])[..., 0]
        trials = np.clip(points[:, None] + steps * span, low, high)
        costs, now = (residuals(trials) ** 2).sum(axis=-1), (here**2).sum(axis=-1)
        best = costs.argmin(axis=1)
        better = costs[every, best] < now
        points[better] = trials[every, best][better]
        damping = np.clip(np.where(better, tried[every, best], damping * 2500), 1e-9, 1e6)
        cost = np.minimum(costs[every, best], now)
    return points, cost
