"""The JAX kernel for two transmons under flux pulses.

The Hamiltonian conserves excitations, so the states that a gate reaches form two real 3 x 3
blocks: A = {00, 01, 10} and B = {11, 20, 02}. A step is each block's exact exponential between
two half steps of noise. The metrics need only five 3 x 3 pieces of density matrices, since
pieces that never meet can share one:

    0. AA: |01><01| + i |10><10| + |01><00|       3. BA: |11><10|
    1. AA: |10><01| + |10><00|                    4. BB: |11><11| + i (|20><20| + |02><02|)
    2. BA: |11><01| + |11><00|

The states 21, 12 and 22 matter only to the seepage. They relax into B by a closed form.
The batch is the last axis, which is what XLA vectorizes.
Shapes are fixed, so a new pulse length compiles nothing.
"""

import math
from functools import lru_cache, partial, reduce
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

_BLOCKS = np.array([[0, 1, 3], [4, 6, 2]])
_ROWS, _COLUMNS = [0, 0, 1, 1, 1], [0, 0, 0, 0, 1]
_LAST_DIAGONAL: Array = np.eye(3)[:, :, None, None] * np.eye(len(_ROWS))[-1][:, None]
_SQUARINGS, _ORDER = 5, 12


class Tables(NamedTuple):
    """A model cut into blocks. ``hamiltonians`` and ``decay`` lead with the terms of a sum."""

    parameters: Parameters
    hamiltonians: Any
    shifts: Any
    decay: Any


class State(NamedTuple):
    """The pieces, shape ``(3, 3, pieces, batch)``, and the phases that were kept out of them."""

    pieces: Any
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
    return Tables(
        parameters=model.parameters,
        hamiltonians=(blocks - means[..., None, None] * np.eye(3)).transpose(0, 2, 3, 1),
        shifts=means[:, 1] - means[:, 0],
        decay=decay.transpose(0, 2, 3, 1),
    )


@lru_cache(maxsize=256)
def device_tables(model: Model) -> Tables:
    """Return the tables as JAX arrays, which a call need not copy."""
    with jax.enable_x64():
        return jax.device_put(tables(model))


@lru_cache
def initial_state(width: int, noisy: bool) -> State:
    """Return the pieces listed above or, without noise, the identity on both blocks."""
    pieces = np.zeros((len(_ROWS) if noisy else 2, 3, 3), dtype=complex)
    if noisy:
        pieces[0, 1, :2] = pieces[1, 2, :2] = pieces[2, 0, :2] = pieces[3, 0, 2] = 1
        pieces[0, 2, 2] = 1j
        pieces[4] = np.diag([1, 1j, 1j])
    else:
        pieces[:] = np.eye(3)
    wide = np.repeat(pieces.transpose(1, 2, 0)[..., None], width, axis=-1)
    return State(wide, np.zeros((2, width)))


def _upper_populations(relaxation: Any, time: Any, xp: Any) -> tuple[Any, Any, Any]:
    """Return the populations of 21, 12 and 22 at ``time``, each having started at 1."""
    fluxed, static = xp.exp(-relaxation[0] * time), xp.exp(-relaxation[1] * time)
    both = fluxed * static
    return both * fluxed * (3 - 2 * static), both * static * (3 - 2 * fluxed), both**2


def _product(a: Any, b: Any) -> Any:
    return a[:, 0, None] * b[None, 0] + a[:, 1, None] * b[None, 1] + a[:, 2, None] * b[None, 2]


def _fold(step: Any, state: Any, inputs: tuple[Any, ...], xp: Any) -> Any:
    """Apply ``step`` to the state for each entry along the first axis of ``inputs``."""
    if xp is np:
        return reduce(step, zip(*inputs, strict=True), state)
    return jax.lax.scan(lambda x, entry: (step(x, entry), None), state, inputs)[0]


def _exponential(h: Any, xp: Any) -> Any:
    """Return exp(-i h) for real, symmetric, traceless ``h`` of shape ``(3, 3, ...)``.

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

    def squared(parts: list[list[Any]], _: Any) -> list[list[Any]]:
        re, im = parts
        difference, total = [re[k] - im[k] for k in range(3)], [re[k] + im[k] for k in range(3)]
        return [times(difference, total), [2 * c for c in times(re, im)]]

    zero = xp.zeros_like(p)
    parts, power = [[zero] * 3, [zero] * 3], [zero + 1, zero, zero]
    for n in range(_ORDER + 1):
        factor = (1, -1, -1, 1)[n % 4] / math.factorial(n)
        parts[n % 2] = [parts[n % 2][k] + factor * power[k] for k in range(3)]
        power = [q * power[2], power[0] + p * power[2], power[1]]
    parts = _fold(squared, parts, (np.arange(_SQUARINGS),), xp)
    one = np.eye(3).reshape(3, 3, *[1] * p.ndim)
    re, im = (c[0] * one + c[1] * h + c[2] * square for c in parts)
    return re + 1j * im if xp is np else jax.lax.complex(re, im)


def advance(table: Tables, state: State, flux: Any, edges: Any, noisy: bool, xp: Any) -> State:
    """Play ``flux``, shape ``(STEPS, batch, 2)``, between the times ``edges``.

    A step of no length is padding.
    """
    frequency, coupling, dephasing = table.parameters.coefficients(flux, xp)
    dt = xp.diff(edges)[:, None]
    turn, detuning = 2 * np.pi * dt, frequency[..., 0] - frequency[..., 1]
    weights = [turn * detuning, turn * coupling[..., 0], turn * xp.ones_like(detuning)]
    common = (turn * (frequency[..., 0] + frequency[..., 1]) / 2).sum(axis=0)
    shift = sum(table.shifts[k] * weights[k] for k in range(3)).sum(axis=0)  # type: ignore[union-attr]
    phases = state.phases + xp.stack([common, shift])
    exponent = sum(table.hamiltonians[k, ..., None] * weights[k].ravel() for k in range(3))
    unitaries = xp.moveaxis(_exponential(exponent, xp).reshape(3, 3, 2, *detuning.shape), 3, 0)
    if not noisy:
        return State(_fold(lambda x, u: _product(u[0], x), state.pieces, (unitaries,), xp), phases)

    def around(doses: Any) -> Any:
        """Give each edge half the noise of the steps on either side."""
        padded = xp.pad(doses, ((1, 1), (0, 0)))
        return ((padded[1:] + padded[:-1]) / 2)[:, None, None, None]

    doses = [around(dephasing[..., 0] * dt), around(dephasing[..., 1] * dt), around(dt)]
    loss = sum(table.decay[k, ..., None] * doses[k] for k in range(3))
    kept: Any = 1 / (1 + loss * (1 + loss * (1 / 2 + loss / 6)))  # exp(-loss), but cheaper
    rates = table.parameters.relaxation
    from_21, from_12, _ = _upper_populations(rates, edges, xp)
    inflow = [2 * (rates[0] * from_21 + rates[1] * from_12), rates[1] * from_21, rates[0] * from_12]
    fed = xp.stack(inflow, axis=1)[..., None, None, None] * doses[2] * (0.5j * _LAST_DIAGONAL)

    def relax(x: Any, kept: Any, fed: Any) -> Any:
        return (x + fed) * kept + fed

    def step(x: Any, inputs: Any) -> Any:
        unitary, *noise = inputs
        left, right = (
            xp.concatenate([unitary[:, :, b : b + 1] for b in side], axis=2)
            for side in (_ROWS, _COLUMNS)
        )
        # A block's propagator is symmetric, so its adjoint is its conjugate.
        return relax(_product(_product(left, x), right.conj()), *noise)

    start = relax(state.pieces, kept[0], fed[0])
    return State(_fold(step, start, (unitaries, kept[1:], fed[1:]), xp), phases)


compiled_advance = jax.jit(partial(advance, xp=jnp), static_argnames="noisy")


def _to_idle_frame(model: Model, state: State, duration: float, xp: Any) -> Any:
    """Return the phase factor that each computational state still lacks, shape (batch, 4)."""
    lacking = state.phases.T @ np.array([[0, 1, 1, 2], [0, 0, 0, 1]])
    return xp.exp(1j * (2 * np.pi * duration * model.frame[COMPUTATIONAL] - lacking))


def read_amplitudes(model: Model, state: State, duration: float, xp: Any = np) -> tuple[Any, Any]:
    """Return a noiseless state's diagonal, and its amplitudes 01 to 10, 11 to 20 and 11 to 02."""
    u = state.pieces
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
    x = state.pieces
    picked = x[*_OVERLAPS].transpose(2, 0, 1)
    overlaps = picked.real * _TAKE_REAL + picked.imag * _TAKE_IMAG + _GROUND
    turn = _to_idle_frame(model, state, duration, xp)
    leaked = x[1, 1, 4] + x[2, 2, 4]
    upper = sum(_upper_populations(model.parameters.relaxation, duration, np))
    return Action(
        overlaps=turn[:, :, None] * overlaps * turn.conj()[:, None, :],
        leakage=leaked.real / 4,
        seepage=1 - (leaked.imag + upper) / 5,
    )
