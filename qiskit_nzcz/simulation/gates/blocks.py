"""The unitary evolution of a few modes under flux, in blocks of equally many excitations.

Without drives the Hamiltonian conserves excitations, so it falls into small real blocks. A gate
reaches those of one and of two excitations: 2 and 3 states for two modes, or 3 and 6 for three.
A block's mean energy only turns it as a whole. It is summed apart, which keeps the exponents small.

Arrays have their matrix axes first and the batch last, so that each operation runs along the batch.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz.simulation.model import Model

MAX_PHASE = 8
"""The largest norm of an exponent whose series loses no more than 1e-12 to rounding."""
_LARGEST_SERIES = 7
"""The most states of a block that gets the series. Larger ones are diagonalized."""
STRETCH = 4800
"""So many steps, counted over a whole batch, are worked on at a time: they fit a core's cache."""
# Once glibc has freed a block of this size, it keeps smaller ones instead of handing them back to
# the system. Paging those in again for every temporary array would take longer than the arithmetic.
np.empty(2**22, np.uint8)


class Block(NamedTuple):
    """The part of a model with one number of excitations.

    Attributes:
        states: Its n states, as indices into the model's.
        operators: The model's within it, without their means, shape ``(n, n, terms)``.
        means: The mean of each one's diagonal.
    """

    states: Array
    operators: Array
    means: Array


@lru_cache(maxsize=1024)
def block(model: Model, excitations: int) -> Block:
    """Return one block of a model."""
    states = np.flatnonzero(model.levels.sum(axis=1) == excitations)
    operators = model.operators.T[np.ix_(states, states)]
    means = np.trace(operators) / len(states)
    return Block(states, operators - np.eye(len(states))[..., None] * means, means)


def product(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return the matrix products over the first two axes."""
    return reduce(add, (a[:, k, None] * b[k] for k in range(len(b))))


@lru_cache
def _series(norm: int) -> Array:
    """Return the powers' factors in cos x and -sin x, to 1e-14 up to ``norm``: ``(order, 2)``."""
    order = next(k for k in range(8, 99) if (norm / 2) ** k / math.factorial(k) < 1e-14)
    taylor = np.array([(-1j * norm) ** k / math.factorial(k) for k in range(2 * order)])
    # Cut off as a Chebyshev series, it needs a third fewer terms.
    short = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.poly2cheb(taylor)[:order])
    return np.column_stack([short.real, short.imag]) / float(norm) ** np.arange(order)[:, None]


def exponential(h: AnyArray, norm: int, store: Callable[[Any], Any] = lambda x: x) -> AnyArray:
    """Return the real and the imaginary part of exp(-i h), shape ``(2, n, n, count)``.

    ``h`` is real, symmetric and traceless, and no eigenvalue is larger in size than ``norm``.
    It is a root of its characteristic polynomial, h^n = r_2 h^(n-2) + ... + r_n (Cayley-Hamilton).
    So of the power series only the remainder after division by that polynomial counts. That has n
    terms, and the long division works on numbers instead of matrices.

    ``store`` marks for a compiler the values that it should not compute anew at each use.
    """
    n = len(h)
    powers = [np.eye(n)[..., None], h]
    while len(powers) < n:
        powers.append(product(powers[-1], h))

    traces: dict[int, AnyArray] = {}
    r: dict[int, AnyArray] = {}
    for k in range(2, n + 1):  # Newton's identities
        traces[k] = reduce(add, reduce(add, powers[k - 1] * h))
        r[k] = (traces[k] - sum(r[i] * traces[k - i] for i in range(2, k - 1))) / k

    r = store(r)
    factors = list(_series(norm)[..., None])
    while len(factors) > n:
        highest = factors.pop()
        for k in r:
            factors[-k] = factors[-k] + r[k] * highest
    factors = store(factors)
    return reduce(add, (factors[k][:, None, None] * powers[k] for k in range(n)))


def _step_unitaries(h: Array) -> Array:
    """Return exp(-i h) for real, symmetric, traceless ``h`` of any size, ``(n, n, count)``."""
    n = len(h)
    if n == 1:
        return np.ones(h.shape, complex)
    norm = max(math.sqrt(np.einsum("ijk,ijk->k", h, h).max() * (n - 1) / n), 1)
    squarings = max(math.ceil(math.log2(norm / MAX_PHASE)), 0)
    unitaries = np.empty(h.shape, complex)
    unitaries.real, unitaries.imag = exponential(h / 2**squarings, math.ceil(norm / 2**squarings))
    for _ in range(squarings):
        unitaries = product(unitaries, unitaries)
    return unitaries


def _in_order(steps: Array) -> Array:
    """Return the product of ``(n, n, steps, batch)`` over the steps, by joining neighbours."""
    while steps.shape[2] > 1:
        joined = product(steps[:, :, 1::2], steps[:, :, :-1:2])
        if steps.shape[2] % 2:
            joined[:, :, -1] = product(steps[:, :, -1], joined[:, :, -1])
        steps = joined
    return steps[:, :, 0]


def _diagonalized(h: Array) -> Array:
    """Return the product of exp(-i h) over the steps of ``(n, n, steps, batch)``."""
    energies, vectors = np.linalg.eigh(h.transpose(2, 3, 0, 1))
    steps = vectors * np.exp(-1j * energies)[..., None, :] @ vectors.mT
    return reduce(lambda total, step: step @ total, steps).transpose(1, 2, 0)


def propagate(model: Model, angles: Array, excitations: int) -> tuple[Array, Array]:
    """Return the states of up to so many ``excitations``, and a batch's unitaries among them.

    ``angles`` are the model's weights times 2 pi dt, shape ``(terms, steps, batch)``. The
    unitaries have the shape ``(batch, states, states)``.
    """
    terms, steps, batch = angles.shape
    states = np.flatnonzero(model.levels.sum(axis=1) <= excitations)
    unitaries = np.tile(np.eye(len(states), dtype=complex), (batch, 1, 1))
    for own in (block(model, k) for k in range(1, excitations + 1)):
        n = len(own.states)
        h = own.operators.reshape(-1, terms) @ angles.reshape(terms, -1)
        if n > _LARGEST_SERIES:
            total = _diagonalized(h.reshape(n, n, steps, batch))
        else:
            total = _in_order(_step_unitaries(h.reshape(n, n, -1)).reshape(n, n, steps, batch))
        total *= np.exp(-1j * (own.means @ angles.sum(axis=1)))
        places = np.searchsorted(states, own.states)
        unitaries[:, places[:, None], places] = total.transpose(2, 0, 1)
    return states, unitaries


def lab_unitaries(model: Model, flux: Array, dt: float, excitations: int) -> tuple[Array, Array]:
    """Return what :func:`propagate` does, for held ``flux`` of shape ``(batch, lines, n)``."""
    busy = np.flatnonzero(flux.any(axis=(0, 1)))
    begin, end = (int(busy[0]), int(busy[-1]) + 1) if busy.size else (0, 1)
    length = max(STRETCH // len(flux), 1)
    total = _idle(model, begin * dt, excitations)
    for start in range(begin, end, length):
        stretch = flux[..., start : min(start + length, end)].transpose(1, 2, 0)
        weights = model.weights(np.ascontiguousarray(stretch).T).T
        states, later = propagate(model, 2 * np.pi * dt * weights, excitations)
        total = later @ total
    return states, _idle(model, (flux.shape[-1] - end) * dt, excitations) @ total


@lru_cache(maxsize=1024)
def _idle(model: Model, duration: float, excitations: int) -> Array:
    """Return the unitary of a wait, which all pulses of a batch share at their start and end."""
    angles = 2 * np.pi * duration * model.idle_weights
    return propagate(model, angles[:, None, None], excitations)[1]


def gate_unitary(model: Model, flux: Array, dt: float) -> Array:
    """Return the whole unitary of held ``flux``, shape ``(lines, n)``, in the idle frame."""
    _, (unitary,) = lab_unitaries(model, flux[None], dt, int(model.levels.sum(axis=1).max()))
    return np.exp(2j * np.pi * model.frame * dt * flux.shape[1])[:, None] * unitary
