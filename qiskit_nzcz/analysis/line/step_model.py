"""A step response as a cascade of as many exponentials as the data support."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.limits import upper_limit
from qiskit_nzcz.analysis.residuals import independent_points, standard_errors

MAX_EXPONENTIALS = 5
_TAU_PRECISION = 0.33
_NUDGE = 1e-6
_NEGLIGIBLE = 3e-5
"""Smaller features of a step are not fitted, however clean the data."""
_SHORTEST_TAU = 5e-9
"""A quicker stage is over within a gate's first samples, and acts as a rise time."""


class StepModel(NamedTuple):
    """``values``: the gain, the droop over the ``span`` (or 0), then each amplitude and log tau."""

    values: Array
    errors: Array
    residuals: Array
    dt: float
    span: float

    def step(self, times: Array, values: Array | None = None) -> Array:
        """Return the cascade's response, gain included, by partial fractions."""
        gain, droop, *rest = self.values if values is None else values
        stages = [
            (1.0, a, math.exp(log_tau)) for a, log_tau in zip(rest[::2], rest[1::2], strict=True)
        ]
        stages += [(0.0, 1.0, self.span / droop)] if droop else []
        total = np.full(len(times), float(not droop))
        for k, (_, weight, tau) in enumerate(stages):
            own = math.expm1(-self.dt / tau)
            for through, amplitude, other in stages[:k] + stages[k + 1 :]:
                weight *= through + amplitude * own / (own - math.expm1(-self.dt / other) or 1e-300)
            total += weight * np.exp(-times / tau)
        return gain * total


Misfit = Callable[[Callable[[Array], Array]], Array]
"""The residuals of the data, given a step response as a function of time."""


def refine(start: StepModel, misfit: Misfit) -> StepModel:
    """Return the best model with the same stages as ``start``."""
    count = (len(start.values) - 2) // 2
    free = np.array([True, start.values[1] > 0, *[True] * 2 * count])
    low = np.array([0.2, 1e-7, *[-0.9, math.log(start.dt / 2)] * count])[free]
    high = np.array([5.0, 5.0, *[2.0, math.log(5 * start.span)] * count])[free]

    def spread(values: Array) -> Array:
        full = np.zeros(len(free))
        full[free] = values
        return full

    fit = least_squares(
        lambda x: misfit(lambda times: start.step(times, spread(x))),
        start.values[free].clip(low, high),
        bounds=(low, high),
        x_scale="jac",
        max_nfev=60,
        gtol=1e-14,
    )
    errors = spread(standard_errors(fit)) * math.sqrt(len(fit.fun) / independent_points(fit.fun))
    return start._replace(values=spread(fit.x), errors=errors, residuals=fit.fun)


def _resolved(model: StepModel) -> bool:
    """Return whether every stage stands clear of zero and of the others, with its tau known."""
    droop, *rest = model.values[1:]
    blur, *errors = model.errors[1:]
    apart = np.diff(np.sort(rest[1::2])).min(initial=np.inf) > math.log(1.5)
    sizes = np.abs(rest[::2]) > np.maximum(2 * np.array(errors[::2]), _NEGLIGIBLE)
    timed = len(rest) == 2 or max(errors[1::2], default=0) < _TAU_PRECISION
    return bool(
        apart and timed and sizes.all() and (not droop or droop > max(3 * blur, _NEGLIGIBLE))
    )


def select(misfit: Misfit, dt: float, span: float) -> StepModel:
    """Add one stage at a time, as long as the information criterion asks for it."""
    best = refine(StepModel(np.array([1.0, 0]), np.zeros(2), np.zeros(0), dt, span), misfit)
    while len(best.values) < 2 + 2 * MAX_EXPONENTIALS:
        gain, droop, *rest = best.values
        taus = np.geomspace(2.1 * dt, 0.9 * span, 5)
        starts = [[gain, droop, *rest, 0.003, math.log(tau)] for tau in taus]
        if droop:  # a droop may turn out to be an exponential
            starts.append([gain / (1 + droop), 0, *rest, min(droop, 1), math.log(span)])
        else:
            starts.append([gain, 0.003, *rest])
        trials = [refine(best._replace(values=np.array(start)), misfit) for start in starts]

        def merit(trial: StepModel, best: StepModel = best) -> float:
            points = independent_points(trial.residuals)
            extra = np.count_nonzero(trial.values) - np.count_nonzero(best.values)
            before, after = (max(float(np.sum(m.residuals**2)), 1e-24) for m in (best, trial))
            gained = math.log(before / after)
            return points * gained - extra * (math.log(points) + 3)

        winner = max(filter(_resolved, trials), key=merit, default=None)
        if winner is None or merit(winner) <= 0:
            break
        best = winner
    return best


class Unseen(NamedTuple):
    """The largest ``amplitude`` that a stage with a tau between two times could have unseen."""

    amplitude: float
    shortest: float
    longest: float


def unseen_stage(model: StepModel, misfit: Misfit) -> Unseen:
    """Return what the data cannot rule out, beside a model without exponentials.

    For each tau, the residuals are fitted to first order by a stage, the gain and any droop.
    """
    longest = model.span / 2
    shortest = min(max(_SHORTEST_TAU, 2 * model.dt), longest)
    residuals = misfit(model.step)
    points = independent_points(residuals)

    def slope(*values: float) -> Array:
        return (misfit(lambda times: model.step(times, np.array(values))) - residuals) / _NUDGE

    gain, droop = model.values
    others = [slope(gain + _NUDGE, droop)] + ([slope(gain, droop + _NUDGE)] if droop else [])
    limits = []
    for tau in np.geomspace(shortest, longest, 8):
        design = np.column_stack([slope(gain, droop, _NUDGE, math.log(tau)), *others])
        inverse = np.linalg.pinv(design)
        sizes = inverse @ residuals
        freedom = points - len(sizes)
        scatter = np.linalg.norm(residuals - design @ sizes) / math.sqrt(max(freedom, 1))
        limits.append(upper_limit(sizes[0], float(scatter * np.linalg.norm(inverse[0])), freedom))
    return Unseen(float(max(*limits, _NEGLIGIBLE)), shortest, longest)
