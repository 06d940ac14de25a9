"""Small changes to a gate's samples that keep each line's area."""

import numpy as np
from scipy.fft import dct

from qiskit_nzcz._common.arrays import Array


def scalings(flux: Array, rows: list[int], cosines: int | None = None) -> Array:
    """Return a basis of changes to ``flux``, shape ``(directions, modes, n)``.

    Each scales the samples of one of the ``rows`` by 1 + x, so what is at idle stays there. x is
    free in every sample, or else a sum of so many of the slowest ``cosines``.
    """
    modes, samples = flux.shape
    free = np.eye(samples)
    if cosines is not None:
        free = dct(free, norm="ortho", axis=0)[:cosines]
    changes = []
    for row in rows:
        areas = free @ flux[row]
        # The vectors after the first are all that is orthogonal to the areas, so they add none.
        balanced = np.linalg.svd(areas[None])[2][1:] @ free
        changes.append(np.eye(modes)[row, :, None] * (balanced * flux[row])[:, None])
    return np.concatenate(changes)
