"""Array helpers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_nzcz._common.errors import NetZeroError

Array = NDArray[Any]
AnyArray = Any
"""A number, a NumPy array or a JAX array, in code that runs on both libraries.

Such code takes the library itself as its argument ``xp``.
"""


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def real_array(name: str, values: ArrayLike) -> Array:
    """Return ``values`` as finite floats, or refuse them."""
    try:
        array = np.asarray(values)
        if np.iscomplexobj(array):
            raise TypeError("it is complex")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise NetZeroError(f"{name} must be an array of real numbers ({error}).") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise NetZeroError(f"{name} holds NaN or infinity at index {where}. Give finite values.")
    return array


def wrap(angle: ArrayLike) -> Array:
    """Return ``angle`` in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi
