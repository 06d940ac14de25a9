r"""The steps of a few driven transmons, and their unitaries.

``evolution`` turns signals into *steps*. Each is some noise, and then the unitary

.. math:: U = e^{i\,\mathrm{after}}\; e^{-i X}\; e^{i\,\mathrm{before}}

where ``before`` and ``after`` are diagonal and X is real and symmetric. The diagonal factors take
up all complex phases, of the frame and of the drives. That leaves :math:`e^{-iX} = \cos X - i \sin
X`, which needs only real matrix products.
"""

import math
from functools import lru_cache
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz.simulation.model import Model

_SERIES_REACH = 1.5
"""The norm up to which the series of ``cos_sin`` is exact to 1e-12."""


class Steps(NamedTuple):
    """Steps of noise and then a unitary, with X = sum(weights * operators) + diag(diagonal).

    Attributes:
        weights: In radians, shape ``(steps, terms)``.
        diagonal: In radians, shape ``(steps, d)``, like ``before`` and ``after``.
        dephasing: Each qubit's rate, integrated over the noise's time; shape ``(steps, qubits)``.
        noise_time: In seconds, shape ``(steps,)``.
    """

    weights: AnyArray
    diagonal: AnyArray
    before: AnyArray
    after: AnyArray
    dephasing: AnyArray
    noise_time: AnyArray


def step_operators(model: Model) -> Array:
    """Return the terms of the Hamiltonian and then each qubit's drive, shape ``(terms, d, d)``."""
    return np.concatenate([model.operators, model.lowering + model.lowering.mT])


def count_doublings(x: AnyArray, xp: ModuleType = np) -> AnyArray:
    """Return how often matrices must be halved to come within the reach of ``cos_sin``."""
    norm = (xp.abs(x) @ xp.ones(x.shape[-1])).max()
    return xp.ceil(xp.log2(xp.maximum(norm / _SERIES_REACH, 1))).astype(int)


def cos_sin(x: AnyArray, xp: ModuleType = np) -> tuple[AnyArray, AnyArray]:
    """Return the cosine and sine of small real symmetric matrices, by their series."""
    one = xp.eye(x.shape[-1])
    square = x @ x
    fourth = square @ square
    sixth = fourth @ square

    def series(first: int) -> AnyArray:
        """Sum (-x^2)^k / (2k + first)! up to k = 8, in three groups to save products."""
        c = [(-1) ** k / math.factorial(2 * k + first) for k in range(9)]
        low, middle, high = (c[k] * one + c[k + 1] * square + c[k + 2] * fourth for k in (0, 3, 6))
        return low + sixth @ (middle + sixth @ high)

    return series(0), x @ series(1)


def doubled(cos: AnyArray, sin: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the cosine and sine of twice the matrices."""
    return (cos - sin) @ (cos + sin), 2 * sin @ cos


def step_unitaries(model: Model, steps: Steps) -> Array:
    """Return each step's unitary, shape ``(steps, d, d)``, on NumPy.

    Mixing keeps the number of excitations, and a drive the levels of all other qubits. So X falls
    into small blocks, which depend on the terms that a step holds.
    """
    d = model.dimension
    unitaries = np.zeros((len(steps.weights), d, d), complex)
    kinds = (steps.weights != 0) @ 2 ** np.arange(steps.weights.shape[1])
    for kind in np.unique(kinds):
        chosen = np.flatnonzero(kinds == kind)
        held = tuple(steps.weights[chosen[0]] != 0)
        for states, operators in _blocks(model, held):
            one = np.eye(states.shape[1])
            x = np.tensordot(steps.weights[chosen], operators, 1)  # (steps, blocks, size, size)
            diagonal = np.einsum("...ii->...i", x)
            diagonal += steps.diagonal[chosen][:, states]
            centre = diagonal @ one.mean(axis=1, keepdims=True)  # a phase, which needs no series
            diagonal -= centre
            doublings = count_doublings(x)
            cos, sin = cos_sin(x / 2.0**doublings)
            for _ in range(doublings):
                cos, sin = doubled(cos, sin)
            after = np.exp(1j * (steps.after[chosen][:, states] - centre))
            before = np.exp(1j * steps.before[chosen][:, states])
            places = (chosen[:, None, None, None], states[:, :, None], states[:, None])
            unitaries[places] = after[..., None] * (cos - 1j * sin) * before[..., None, :]
    return unitaries


@lru_cache(maxsize=256)
def _blocks(model: Model, held: tuple[bool, ...]) -> list[tuple[Array, Array]]:
    """Return the blocks that some terms join, by size: their states, and every term within them."""
    operators = step_operators(model)
    joined = operators[np.array(held)].any(axis=0) | np.eye(model.dimension, dtype=bool)
    for _ in range(model.size + 1):
        joined = joined @ joined
    blocks = np.unique(joined, axis=0)
    sizes = blocks.sum(axis=1)
    groups = [np.nonzero(blocks[sizes == n])[1].reshape(-1, n) for n in np.unique(sizes)]
    return [(states, operators[:, states[:, :, None], states[:, None]]) for states in groups]
