"""The JAX kernel for two transmons under flux pulses.

The Hamiltonian conserves excitations, so it splits into three real 3 x 3 blocks:
A = {00, 01, 10}, B = {11, 20, 02} and C = {21, 12, 22}. A step is each block's exact exponential
between two half steps of noise. The metrics need only six 3 x 3 pieces of density matrices,
since pieces that never meet can share one:

    0. AA: |01><01| + i |10><10|, which carries |01><00| too     3. BA: |11><10|
    1. AA: |10><01| + |10><00|                                   4. BB: |11><11| + i (leaked)
    2. BA: |11><01| + |11><00|                                   5. CC: i (leaked)

Arrays hold real and imaginary parts apart and the batch last, which is what XLA vectorizes.
Shapes are fixed, so a new pulse length compiles nothing.
"""

import math
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.metrics import COMPUTATIONAL, Action
from qiskit_nzcz.simulation.model import Model, Parameters

STEPS = 96
"""Steps in one call of the kernel."""
MAX_PHASE = 16.0
"""The largest norm of a step's exponent at which the exponential is exact to 1e-12."""

_BLOCKS = np.array([[0, 1, 3], [4, 6, 2], [7, 5, 8]])
_ROWS, _COLUMNS = [0, 0, 1, 1, 1, 2], [0, 0, 0, 0, 1, 2]
_SQUARINGS, _ORDER = 5, 12


class Tables(NamedTuple):
    """A model cut into blocks. ``hamiltonians`` and ``decay`` lead with the terms of a sum."""

    parameters: Parameters
    hamiltonians: Any
    shifts: Any
    decay: Any
    feed: Any


class State(NamedTuple):
    """The pieces, shape ``(3, 3, pieces, batch)``, and the phases that were kept out of them."""

    real: Any
    imag: Any
    phases: Any


@lru_cache(maxsize=256)
def tables(model: Model) -> Tables:
    """Return what the kernel needs of a two-qubit model."""
    fluxed, static, hop, anharmonic = model.operators
    # A frequency common to both qubits, like a block's trace, only turns whole manifolds.
    terms = np.array([(fluxed - static) / 2, hop, anharmonic])
    blocks = terms[:, _BLOCKS[:, :, None], _BLOCKS[:, None, :]]
    means = np.trace(blocks, axis1=2, axis2=3) / 3
    pieces = (_BLOCKS[_ROWS][:, :, None], _BLOCKS[_COLUMNS][:, None, :])
    decay = np.array([*model.dephasing_decay, model.relaxation_decay])[:, *pieces]
    # Relaxation out of C, for the seepage. Its coherences would add less than 1e-9.
    rates = np.tensordot(model.parameters.relaxation, model.lowering**2, 1)
    feed = np.zeros((3, 3, 3, len(_ROWS)))
    for piece, block in ((4, 1), (5, 2)):
        feed[:, range(3), range(3), piece] = rates[np.ix_(_BLOCKS[block], _BLOCKS[2])].T
    with jax.enable_x64():
        return jax.device_put(
            Tables(
                parameters=model.parameters,
                hamiltonians=(blocks - means[..., None, None] * np.eye(3)).transpose(0, 2, 3, 1),
                shifts=means[:, 1] - means[:, 0],
                decay=decay.transpose(0, 2, 3, 1),
                feed=feed,
            )
        )


@lru_cache
def initial_state(width: int, noisy: bool) -> State:
    """Return the pieces listed above or, without noise, the identity on blocks A and B."""
    pieces = np.zeros((len(_ROWS) if noisy else 2, 3, 3), dtype=complex)
    if noisy:
        pieces[0, 1, :2] = pieces[1, 2, :2] = pieces[2, 0, :2] = pieces[3, 0, 2] = 1
        pieces[0, 2, 2] = 1j
        pieces[4], pieces[5] = np.diag([1, 1j, 1j]), 1j * np.eye(3)
    else:
        pieces[:] = np.eye(3)
    wide = np.repeat(pieces.transpose(1, 2, 0)[..., None], width, axis=-1)
    with jax.enable_x64():
        return jax.device_put(State(wide.real, wide.imag, np.zeros((2, width))))


def _product(a: Any, b: Any) -> Any:
    return a[:, 0, None] * b[None, 0] + a[:, 1, None] * b[None, 1] + a[:, 2, None] * b[None, 2]


def _exponential(h: Any) -> tuple[Any, Any]:
    """Return the real and imaginary parts of exp(-i h), for traceless symmetric 3 x 3 ``h``.

    Since h^3 = p h + q, every power is a quadratic in h. The series and the squarings are done
    on its three coefficients.
    """
    h = h / 2**_SQUARINGS
    square = _product(h, h)
    p = (square[0, 0] + square[1, 1] + square[2, 2]) / 2
    q = sum(square[i, j] * h[i, j] for i in range(3) for j in range(3)) / 3

    def times(a: list[Any], b: list[Any]) -> list[Any]:
        third, fourth = a[1] * b[2] + a[2] * b[1], a[2] * b[2]
        return [
            a[0] * b[0] + q * third,
            a[0] * b[1] + a[1] * b[0] + p * third + q * fourth,
            a[0] * b[2] + a[1] * b[1] + a[2] * b[0] + p * fourth,
        ]

    def squared(parts: list[list[Any]], _: None) -> tuple[list[list[Any]], None]:
        re, im = parts
        difference, total = [re[k] - im[k] for k in range(3)], [re[k] + im[k] for k in range(3)]
        return [times(difference, total), [2 * c for c in times(re, im)]], None

    zero = jnp.zeros_like(p)
    parts, power = [[zero] * 3, [zero] * 3], [zero + 1, zero, zero]
    for n in range(_ORDER + 1):
        factor = (1, -1, -1, 1)[n % 4] / math.factorial(n)
        parts[n % 2] = [parts[n % 2][k] + factor * power[k] for k in range(3)]
        power = [q * power[2], power[0] + p * power[2], power[1]]
    parts, _ = jax.lax.scan(squared, parts, length=_SQUARINGS)
    one = np.eye(3).reshape(3, 3, *[1] * p.ndim)
    re, im = (c[0] * one + c[1] * h + c[2] * square for c in parts)
    return re, im


@partial(jax.jit, static_argnames="noisy")
def advance(table: Tables, state: State, flux: Any, dt: Any, *, noisy: bool) -> State:
    """Play ``flux``, shape ``(STEPS, batch, 2)``. A step whose ``dt`` is 0 is padding."""
    frequency, coupling, dephasing = table.parameters.coefficients(flux, jnp)
    turn = 2 * np.pi * dt[:, None]
    detuning = frequency[..., 0] - frequency[..., 1]
    weights = [turn * detuning, turn * coupling[..., 0], turn * jnp.ones_like(detuning)]
    common = (turn * (frequency[..., 0] + frequency[..., 1]) / 2).sum(axis=0)
    shift = sum(table.shifts[k] * weights[k].sum(axis=0) for k in range(3))
    blocks = table.hamiltonians[..., : 3 if noisy else 2, None, None]
    unitary = _exponential(sum(blocks[k] * weights[k] for k in range(3)))
    re, im = (jnp.moveaxis(part, 3, 0) for part in unitary)

    def multiply(x: Any, u: Any) -> tuple[Any, None]:
        real = _product(u[0], x[0]) - _product(u[1], x[1])
        return (real, _product(u[0], x[1]) + _product(u[1], x[0])), None

    def relax(x: Any, doses: Any) -> Any:
        loss = sum(table.decay[k, ..., None] * doses[k] for k in range(3))
        kept = 1 / (1 + loss * (1 + loss * (1 / 2 + loss / 6)))
        fed = sum(table.feed[k, ..., None] * x[1][k, k, 5] for k in range(3)) * doses[2]
        return x[0] * kept, (x[1] + fed) * kept

    def step(x: Any, inputs: Any) -> tuple[Any, None]:
        *u, doses = inputs
        left, right = (
            [jnp.concatenate([part[:, :, b : b + 1] for b in side], axis=2) for part in u]
            for side in (_ROWS, _COLUMNS)
        )
        y, _ = multiply(x, left)
        # A block's propagator is symmetric, so its adjoint is its conjugate.
        real = _product(y[0], right[0]) + _product(y[1], right[1])
        return relax((real, _product(y[1], right[0]) - _product(y[0], right[1])), doses), None

    pieces = (state.real, state.imag)
    if noisy:
        rates = jnp.stack([dephasing[..., 0], dephasing[..., 1], jnp.ones_like(detuning)], axis=1)
        halves = rates * dt[:, None, None] / 2
        between = halves + jnp.concatenate([halves[1:], jnp.zeros_like(halves[:1])])
        pieces, _ = jax.lax.scan(step, relax(pieces, halves[0]), (re, im, between))
    else:
        pieces, _ = jax.lax.scan(multiply, pieces, (re, im))
    return State(*pieces, state.phases + jnp.stack([common, shift]))


def _to_idle_frame(model: Model, state: State, duration: float, xp: Any) -> Any:
    """Return the phase factor that each computational state still lacks, shape (batch, 4)."""
    lacking = state.phases.T @ np.array([[0, 1, 1, 2], [0, 0, 0, 1]])
    return xp.exp(1j * (2 * np.pi * duration * model.frame[COMPUTATIONAL] - lacking))


def read_amplitudes(model: Model, state: State, duration: float, xp: Any = np) -> tuple[Any, Any]:
    """Return a noiseless state's diagonal, and its amplitudes 01 to 10, 11 to 20 and 11 to 02."""
    u = state.real + 1j * state.imag
    turn = _to_idle_frame(model, state, duration, xp) * u[0, 0, 0].conj()[:, None]
    diagonal = u[[0, 1, 2, 0], [0, 1, 2, 0], [0, 0, 0, 1]].T * turn
    return diagonal, u[[2, 1, 2], [1, 0, 0], [0, 1, 1]].T * turn[:, np.array([1, 3, 3])]


# Where each overlap lies among the pieces: row, column and piece.
_OVERLAPS = np.array(
    [
        [(0, 0, 0), (1, 0, 0), (2, 0, 1), (0, 0, 2)],
        [(1, 0, 0), (1, 1, 0), (2, 1, 1), (0, 1, 2)],
        [(2, 0, 1), (2, 1, 1), (2, 2, 0), (0, 2, 3)],
        [(0, 0, 2), (0, 1, 2), (0, 2, 3), (0, 0, 4)],
    ]
).transpose(2, 0, 1)
_TAKE_REAL: Array = 1 - np.diag([1, 0, 1, 0])
_TAKE_IMAG: Array = 1j * (np.tri(4) - np.tri(4).T) + np.diag([0, 0, 1, 0])
_GROUND: Array = np.diag([1, 0, 0, 0])


def read_action(model: Model, state: State, duration: float, xp: Any = np) -> Action:
    """Return the action that a final state stands for, with the batch first."""
    if model.noise == "none":
        diagonal, strays = read_amplitudes(model, state, duration, xp)
        lost = (strays[:, 1:].real ** 2 + strays[:, 1:].imag ** 2).sum(axis=1)
        return Action(diagonal[:, :, None] * diagonal.conj()[:, None, :], lost / 4, lost / 5)
    real, imag = (part[*_OVERLAPS].transpose(2, 0, 1) for part in (state.real, state.imag))
    turn = _to_idle_frame(model, state, duration, xp)
    overlaps = real * _TAKE_REAL + imag * _TAKE_IMAG + _GROUND
    still_leaked = state.imag[[1, 2, 0, 1, 2], [1, 2, 0, 1, 2], [4, 4, 5, 5, 5]].sum(axis=0)
    return Action(
        overlaps=turn[:, :, None] * overlaps * turn.conj()[:, None, :],
        leakage=(state.real[1, 1, 4] + state.real[2, 2, 4]) / 4,
        seepage=1 - still_leaked / 5,
    )
