"""What a fit's residuals say: its standard errors, its outliers, and whether its model holds."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import OptimizeResult, minimize_scalar

from qiskit_nzcz._common.arrays import Array

_MAD_TO_SIGMA = 1.4826


def standard_errors(fit: OptimizeResult) -> Array:
    """Return the standard errors of a least-squares fit, from the scatter of its residuals."""
    variance = 2 * fit.cost / max(len(fit.fun) - len(fit.x), 1)
    norms = np.maximum(np.linalg.norm(fit.jac, axis=0), 1e-300)
    _, singular, vectors = np.linalg.svd(fit.jac / norms, full_matrices=False)
    spread = np.linalg.norm(vectors / np.maximum(singular, 1e-12)[:, None], axis=0)
    return np.sqrt(variance) * spread / np.maximum(norms, 1e-100)


def correlation(residuals: Array) -> float:
    """Return how much each residual resembles the one before it."""
    return float(residuals[1:] @ residuals[:-1] / max(residuals @ residuals, 1e-300))


def independent_points(residuals: Array) -> float:
    """Return how many independent points the residuals are worth, given their correlation."""
    lag = max(correlation(residuals), 0)
    return float(max(len(residuals) * (1 - lag) / (1 + lag), min(len(residuals), 12)))


def robust_spread(values: Array) -> float:
    """Return the standard deviation about zero, as the bulk of ``values`` gives it."""
    return float(_MAD_TO_SIGMA * np.median(np.abs(values)))


def point_noise(residuals: Array) -> float:
    """Return the part of the residuals that is independent from one point to the next.

    A wrong model leaves a smooth residual, which second differences hardly see.
    """
    return float(np.sqrt(np.mean(np.diff(residuals, 2) ** 2) / 6))


def excess(residuals: Array, noise: float | None = None) -> float:
    """Return the size of what the residuals hold beyond their noise, if that is beyond doubt."""
    noise = point_noise(residuals) if noise is None else noise
    size = float(np.sqrt(np.mean(residuals**2)))
    by_chance = 1.1 + 3 / np.sqrt(len(residuals))
    return float(np.sqrt(size**2 - noise**2)) if size > by_chance * noise else 0.0


def spikes(values: Array, noise: Array | float, least: float, window: int = 7) -> Array:
    """Return which values leave their neighbours' median by five times the noise, and ``least``."""
    apart = np.abs(values - median_filter(values, window, mode="mirror"))
    return np.asarray(apart > np.maximum(5 * noise, least))


def scan_minimum(misfit: Callable[[float], float], grid: Array, tolerance: float) -> float:
    """Return where ``misfit`` is least: the best point of an even ``grid``, then refined."""
    best = min(grid, key=misfit)
    step = grid[1] - grid[0]
    bounds = best - step, best + step
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": tolerance}).x)
