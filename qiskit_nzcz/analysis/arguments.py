"""Checks on the arguments of experiments and fits."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, check_count, check_seed

MAX_POINTS = 1000


def axis(
    name: str,
    values: ArrayLike | None,
    default: ArrayLike,
    bounds: tuple[float, float],
    least: int = 1,
) -> Array:
    """Return the points of a scan, or refuse them."""
    points = np.atleast_1d(real_array(name, default if values is None else values))
    if points.ndim != 1 or not least <= len(points) <= MAX_POINTS:
        raise NetZeroError(
            f"{name} must be a list of {least} to {MAX_POINTS} numbers, got shape {points.shape}."
        )
    if points.min() < bounds[0] or points.max() > bounds[1]:
        raise NetZeroError(
            f"{name} must lie from {bounds[0]:g} to {bounds[1]:g}, got {points.min():g} to "
            f"{points.max():g}. Python takes seconds, hertz, radians and flux quanta."
        )
    return points


def check_sampling(shots: int | None, seed: int) -> None:
    """Refuse a number of shots, or a seed, that cannot be drawn with."""
    check_seed("seed", seed)
    if shots is not None:
        check_count("shots", shots, most=10**9)
