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

    Each round takes the slopes by finite differences, tries three dampings at once, and keeps the
    best. Knobs are measured in units of their range, from ``low`` to ``high``.

    ``residuals`` maps points of shape ``(starts, trials, knobs)`` to ``(starts, trials, m)``.
    """
    count, size = starts.shape
    points = starts.copy()
    damping = np.full(count, 1e-3)
    every = np.arange(count)
    span = high - low
    probes = np.vstack([np.zeros(size), np.diag(span * _DIFFERENCE)])
    values = residuals(points[:, None] + probes)
    here, probed = values[:, 0].copy(), values[:, 1:]
    for done in range(rounds):
        if done:
            probed = residuals(points[:, None] + probes[1:])
        slopes = (probed - here[:, None]) / _DIFFERENCE  # (starts, knobs, m)
        gradient = (slopes @ here[..., None])[..., 0]

        # A knob that presses against its bound is held there.
        held = ((points <= low) & (gradient > 0)) | ((points >= high) & (gradient < 0))
        slopes = slopes * ~held[..., None]
        gradient = gradient * ~held

        tried = damping[:, None] * _DAMPINGS
        normal = (slopes @ slopes.mT)[:, None] + tried[..., None, None] * np.eye(size)
        steps = np.linalg.solve(normal, -gradient[:, None, :, None])[..., 0]
        trials = np.clip(points[:, None] + steps * span, low, high)
        values = residuals(trials)
        trial_costs = (values**2).sum(axis=-1)

        cost = (here**2).sum(axis=-1)
        best = trial_costs.argmin(axis=1)
        improved = trial_costs[every, best] < cost
        points[improved] = trials[every, best][improved]
        here[improved] = values[every, best][improved]
        # After a failure, the next three dampings begin where these ended.
        damping = np.clip(np.where(improved, tried[every, best], damping * 2500), 1e-9, 1e6)
        cost = np.minimum(trial_costs[every, best], cost)
    return points, cost
