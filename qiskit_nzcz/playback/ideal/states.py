"""Gates on states of many two-level qubits, in few passes over their amplitudes.

A state is a matrix V with the density matrix V V^dagger, so a pure one is one column. A qubit's
*axis* is its place among the digits of a row, the highest first.
"""

from collections.abc import Collection, Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.branching import TooManyRecordsError

_SHORT_RUN = 32
"""NumPy is slow on fewer adjacent elements than this."""
_MOST_AMPLITUDES = 2**22
"""Over all columns of a mixture: 64 MB."""


def moved(state: Array, matrix: Array, axes: Sequence[int]) -> Array:
    """Return a state after a matrix on the qubits of some ``axes``."""
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return scaled(state, matrix.diagonal(), axes)
    if len(axes) > 1:
        tensor = state.reshape(*[2] * (len(state).bit_length() - 1), -1)
        tensor = np.moveaxis(tensor, axes, range(len(axes)))
        tensor = (matrix @ tensor.reshape(len(matrix), -1)).reshape(tensor.shape)
        return np.moveaxis(tensor, range(len(axes)), axes).reshape(state.shape)
    run = state.size >> axes[0] + 1
    if run < _SHORT_RUN < state.size // _SHORT_RUN:
        return (state.reshape(-1, 2 * run) @ np.kron(matrix.T, np.eye(run))).reshape(state.shape)
    return (matrix @ state.reshape(-1, 2, run)).reshape(state.shape)


def scaled(state: Array, factors: Array, axes: Sequence[int]) -> Array:
    """Return a state times a factor for each state of the qubits of some ``axes``."""
    count = len(state).bit_length() - 1
    shape = [2 if axis in axes else 1 for axis in range(count)]
    table = factors.reshape((2,) * len(axes)).transpose(np.argsort(axes)).reshape(*shape, 1)
    low = min(count, _SHORT_RUN.bit_length())  # written out, these make one long run
    table = np.broadcast_to(table, (*shape[: count - low], *[2] * low, state.shape[1])).copy()
    return (state.reshape(*[2] * count, -1) * table).reshape(state.shape)


def check_mixture(states: Collection[Array]) -> None:
    """Refuse a mixture that takes too much memory and time."""
    if sum(state.size for state in states) > _MOST_AMPLITUDES:
        raise TooManyRecordsError("The measurements leave a mixture of too many states.")
