r"""The fast solver for two transmons under flux pulses.

It solves the Lindblad equation of ``model`` for flux that is held during each step. Noise is weak,
so a step splits into the exact unitary between two half steps of noise:

.. math:: \rho \to N_{dt/2}\big(U\, N_{dt/2}(\rho)\, U^\dagger\big), \qquad U = e^{-2\pi i H dt}

Three facts make that cheap. States are written |fluxed, static>, so the CZ's crossing is that of
11 with 20. (The paper, and the rest of this package, write the static qubit first and call it 02.)

**1. Blocks.** Without drives the Hamiltonian conserves excitations. The states that a gate reaches
form two real 3 x 3 blocks, A = (00, 01, 10) and B = (11, 20, 02), so ``U`` is two 3 x 3
exponentials. Each block's mean energy, and the mean of the two qubits' frequencies, only turn whole
manifolds. They are summed apart as ``phases``, which keeps the exponents small.

**2. Few elements matter.** The metrics need the *overlaps* <i| P(|i><j|) |j> of the channel P over
the computational states, and the population of 20 and 02. What relaxes into a lower manifold never
comes back, so it adds to no overlap and is dropped. (The ground state keeps its population, so its
own overlap is 1.) Then all noise just multiplies each element of a density matrix by a number.

**3. Inputs share a matrix.** Each input |i><j| stays in one 3 x 3 *piece* of the density matrix:
AA, BA or BB. Two inputs can be added in one piece if they never reach the same elements, as 00
mixes with nothing. Two Hermitian inputs can be added as X + iY, since the diagonal of each stays
real. That leaves five pieces:

    0. AA: |01><01| + i |10><10| + |01><00|       3. BA: |11><10|
    1. AA: |10><01| + |10><00|                    4. BB: |11><11| + i (|20><20| + |02><02|)
    2. BA: |11><01| + |11><00|

The imaginary part of piece 4 gives the seepage, which is the chance that a leaked state returns. It
starts from the leaked states 21, 12 and 22 too. Their relaxation has a closed form, and what they
lose is fed into piece 4. The exchange between 21 and 12 is neglected: both start at 1, so it
matters only through their unequal decay.

Without noise no density matrix is needed: the two "pieces" are then the unitaries of A and B.

Arrays have their 3 x 3 matrix axes first and the batch last, which is the axis that XLA vectorizes.
Shapes are fixed, so a new pulse length compiles nothing.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz.simulation.metrics import COMPUTATIONAL, Action
from qiskit_nzcz.simulation.model import Model, Parameters

STEPS = 96
"""Steps in one call of the kernel."""
MAX_PHASE = 16.0
"""The largest norm of a step's exponent at which the exponential is exact to 1e-12."""

BLOCKS = np.array([[0, 1, 3], [4, 6, 2]])
"""The states of A and of B. A state's index is 3 x the fluxed level + the static level."""
_ROW_BLOCKS = [0, 0, 1, 1, 1]
_COLUMN_BLOCKS = [0, 0, 0, 0, 1]
"""For each piece, the block of its rows and that of its columns: 0 is A, and 1 is B."""
_DIAGONAL_OF_BB: Array = np.eye(3)[:, :, None, None] * np.eye(len(_ROW_BLOCKS))[-1][:, None]
_SQUARINGS = 5
_SERIES_ORDER = 12

Carried = TypeVar("Carried")
Quadratic = list[AnyArray]
"""The coefficients of c0 + c1 h + c2 h^2."""


class Tables(NamedTuple):
    """A model, cut into blocks.

    The Hamiltonian is a sum of three terms, whose weights are the detuning, the coupling and 1.

    Attributes:
        parameters: What turns flux into those weights, and into dephasing rates.
        hamiltonians: Each term without its trace, shape ``(terms, 3, 3, blocks)``.
        shifts: How far each term's mean in B lies above its mean in A, shape ``(terms,)``.
        decay: How fast each element decays, shape ``(causes, 3, 3, pieces)``. The causes are the
            dephasing of each qubit, at unit rate, and relaxation.
    """

    parameters: Parameters
    hamiltonians: AnyArray
    shifts: AnyArray
    decay: AnyArray


class State(NamedTuple):
    """What the kernel carries from step to step.

    Attributes:
        pieces: Shape ``(3, 3, pieces, batch)``.
        phases: What was kept out of them, shape ``(2, batch)``: the phase for each excitation, and
            the further phase of block B.
    """

    pieces: AnyArray
    phases: AnyArray


@lru_cache(maxsize=256)
def tables(model: Model) -> Tables:
    """Return what the kernel needs of a two-qubit model."""
    fluxed_number, static_number, exchange, anharmonic = model.operators
    terms = np.array([(fluxed_number - static_number) / 2, exchange, anharmonic])
    blocks = terms[:, BLOCKS[:, :, None], BLOCKS[:, None, :]]  # (terms, blocks, 3, 3)
    means = np.trace(blocks, axis1=2, axis2=3) / 3
    traceless = blocks - means[..., None, None] * np.eye(3)

    rows = BLOCKS[_ROW_BLOCKS][:, :, None]
    columns = BLOCKS[_COLUMN_BLOCKS][:, None, :]
    decay = np.array([*model.dephasing_decay, model.relaxation_decay])[:, rows, columns]
    return Tables(
        parameters=model.parameters,
        hamiltonians=traceless.transpose(0, 2, 3, 1),
        shifts=means[:, 1] - means[:, 0],
        decay=decay.transpose(0, 2, 3, 1),
    )


@lru_cache(maxsize=256)
def jax_tables(model: Model) -> Tables:
    """Return the tables as JAX arrays, which a call need not copy."""
    with jax.enable_x64():
        return jax.device_put(tables(model))


@lru_cache
def initial_state(batch: int, noisy: bool) -> State:
    """Return the five pieces or, without noise, the identity on both blocks."""
    if noisy:
        pieces = np.zeros((len(_ROW_BLOCKS), 3, 3), dtype=complex)
        pieces[0, 1, :2] = 1  # |01><00| + |01><01|
        pieces[0, 2, 2] = 1j  # i |10><10|
        pieces[1, 2, :2] = 1  # |10><00| + |10><01|
        pieces[2, 0, :2] = 1  # |11><00| + |11><01|
        pieces[3, 0, 2] = 1  # |11><10|
        pieces[4] = np.diag([1, 1j, 1j])
    else:
        pieces = np.array([np.eye(3), np.eye(3)], dtype=complex)
    batched = np.repeat(pieces.transpose(1, 2, 0)[..., None], batch, axis=-1)
    return State(batched, np.zeros((2, batch)))


def advance(
    table: Tables, state: State, flux: AnyArray, edges: AnyArray, noisy: bool, xp: ModuleType
) -> State:
    """Return the state after some steps.

    Args:
        table: From :func:`tables`.
        state: Before the steps.
        flux: In flux quanta, shape ``(STEPS, batch, 2)``.
        edges: The times between the steps, shape ``(STEPS + 1,)``. A step of no length is padding.
        noisy: Whether ``state`` holds the five pieces, or two unitaries.
        xp: NumPy, or ``jax.numpy``.
    """
    frequency, coupling, dephasing = table.parameters.coefficients(flux, xp)
    dt = xp.diff(edges)[:, None]
    radians_per_hertz = 2 * np.pi * dt
    detuning = frequency[..., 0] - frequency[..., 1]  # (steps, batch), like each of the weights
    weights = [
        radians_per_hertz * detuning,
        radians_per_hertz * coupling[..., 0],
        radians_per_hertz * xp.ones_like(detuning),
    ]

    per_excitation = radians_per_hertz * (frequency[..., 0] + frequency[..., 1]) / 2
    of_block_b: AnyArray = sum(table.shifts[k] * weights[k] for k in range(3))
    phases = state.phases + xp.stack([per_excitation.sum(axis=0), of_block_b.sum(axis=0)])

    exponents = sum(table.hamiltonians[k, ..., None] * weights[k].ravel() for k in range(3))
    unitaries = block_exponential(exponents, xp).reshape(3, 3, 2, *detuning.shape)
    unitaries = xp.moveaxis(unitaries, 3, 0)  # (steps, 3, 3, blocks, batch)
    if not noisy:
        products = _fold(
            lambda total, u: block_product(u[0], total), state.pieces, (unitaries,), xp
        )
        return State(products, phases)

    kept, fed = _noise(table, dephasing, edges, xp)

    def noise_step(pieces: AnyArray, kept: AnyArray, fed: AnyArray) -> AnyArray:
        return (pieces + fed) * kept + fed  # half of the inflow comes before the decay

    def step(pieces: AnyArray, inputs: tuple[AnyArray, ...]) -> AnyArray:
        unitary, kept, fed = inputs
        left = xp.concatenate([unitary[:, :, b : b + 1] for b in _ROW_BLOCKS], axis=2)
        right = xp.concatenate([unitary[:, :, b : b + 1] for b in _COLUMN_BLOCKS], axis=2)
        # A real Hamiltonian has a symmetric unitary, whose adjoint is its conjugate.
        turned = block_product(block_product(left, pieces), right.conj())
        return noise_step(turned, kept, fed)

    start = noise_step(state.pieces, kept[0], fed[0])
    return State(_fold(step, start, (unitaries, kept[1:], fed[1:]), xp), phases)


compiled_advance = jax.jit(partial(advance, xp=jnp), static_argnames="noisy")


def _noise(
    table: Tables, dephasing: AnyArray, edges: AnyArray, xp: ModuleType
) -> tuple[AnyArray, AnyArray]:
    """Return the noise at each edge, which joins the half steps on its two sides.

    That is the share of each element that is kept, and half of what flows into it from 21 and 12.
    Both broadcast to the shape ``(edges, 3, 3, pieces, batch)``.
    """
    dt = xp.diff(edges)[:, None]

    def at_edges(per_step: AnyArray) -> AnyArray:
        padded = xp.pad(per_step, ((1, 1), (0, 0)))
        return ((padded[1:] + padded[:-1]) / 2)[:, None, None, None]

    time = at_edges(dt)
    exposures = [at_edges(dephasing[..., 0] * dt), at_edges(dephasing[..., 1] * dt), time]
    loss = sum(table.decay[k, ..., None] * exposures[k] for k in range(3))
    kept = 1 / (1 + loss * (1 + loss * (1 / 2 + loss / 6)))  # exp(-loss), but cheaper

    fluxed_rate, static_rate = table.parameters.relaxation
    in_21, in_12, _ = _upper_populations(table.parameters.relaxation, edges, xp)
    into_11 = 2 * (fluxed_rate * in_21 + static_rate * in_12)
    into_20 = static_rate * in_21
    into_02 = fluxed_rate * in_12
    inflow = xp.stack([into_11, into_20, into_02], axis=1)[..., None, None, None]
    return kept, inflow * time * (0.5j * _DIAGONAL_OF_BB)


def _upper_populations(
    relaxation: AnyArray, time: AnyArray, xp: ModuleType
) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the populations of 21, 12 and 22 at ``time``, each having started at 1."""
    fluxed = xp.exp(-relaxation[0] * time)
    static = xp.exp(-relaxation[1] * time)
    both = fluxed * static
    return both * fluxed * (3 - 2 * static), both * static * (3 - 2 * fluxed), both**2


def block_product(a: AnyArray, b: AnyArray) -> AnyArray:
    """Return the products of 3 x 3 matrices, written out so that XLA fuses them."""
    return a[:, 0, None] * b[None, 0] + a[:, 1, None] * b[None, 1] + a[:, 2, None] * b[None, 2]


def _fold(
    step: Callable[[Carried, tuple[AnyArray, ...]], Carried],
    carried: Carried,
    inputs: tuple[AnyArray, ...],
    xp: ModuleType,
) -> Carried:
    """Apply ``step`` once for each entry along the first axis of ``inputs``."""
    if xp is np:
        return reduce(step, zip(*inputs, strict=True), carried)
    return jax.lax.scan(lambda value, entry: (step(value, entry), None), carried, inputs)[0]


def block_exponential(h: AnyArray, xp: ModuleType) -> AnyArray:
    """Return exp(-i h) for real, symmetric, traceless ``h`` of shape ``(3, 3, ...)``.

    By the Cayley-Hamilton theorem h^3 = p h + q, so every power series in h is a quadratic in h.
    The Taylor series of a scaled-down h, and the squarings that scale it up again, therefore need
    only three coefficients and no matrix product.
    """
    h = h / 2**_SQUARINGS
    square = block_product(h, h)
    p = (square[0, 0] + square[1, 1] + square[2, 2]) / 2
    q = sum(square[i, j] * h[i, j] for i in range(3) for j in range(3)) / 3

    def times(a: Quadratic, b: Quadratic) -> Quadratic:
        of_h3 = a[1] * b[2] + a[2] * b[1]
        of_h4 = a[2] * b[2]
        return [
            a[0] * b[0] + q * of_h3,
            a[0] * b[1] + a[1] * b[0] + p * of_h3 + q * of_h4,
            a[0] * b[2] + a[1] * b[1] + a[2] * b[0] + p * of_h4,
        ]

    def squared(parts: list[Quadratic], _: object) -> list[Quadratic]:
        real, imaginary = parts
        difference = [real[k] - imaginary[k] for k in range(3)]
        total = [real[k] + imaginary[k] for k in range(3)]
        return [times(difference, total), [2 * c for c in times(real, imaginary)]]

    zero = xp.zeros_like(p)
    parts = [[zero] * 3, [zero] * 3]  # even powers make the real part, and odd ones the imaginary
    power = [zero + 1, zero, zero]
    for n in range(_SERIES_ORDER + 1):
        factor = (1, -1, -1, 1)[n % 4] / math.factorial(n)  # (-i)^n / n!, without its i
        parts[n % 2] = [parts[n % 2][k] + factor * power[k] for k in range(3)]
        power = [q * power[2], power[0] + p * power[2], power[1]]
    parts = _fold(squared, parts, (np.arange(_SQUARINGS),), xp)

    one = np.eye(3).reshape(3, 3, *[1] * p.ndim)
    real, imaginary = (c[0] * one + c[1] * h + c[2] * square for c in parts)
    return real + 1j * imaginary if xp is np else jax.lax.complex(real, imaginary)


def _to_idle_frame(model: Model, state: State, duration: float, xp: ModuleType) -> AnyArray:
    """Return the phase factor that 00, 01, 10 and 11 still lack, shape ``(batch, 4)``."""
    excitations = [0, 1, 1, 2]
    in_block_b = [0, 0, 0, 1]
    kept_out = state.phases.T @ np.array([excitations, in_block_b])
    return xp.exp(1j * (2 * np.pi * duration * model.frame[COMPUTATIONAL] - kept_out))


def read_amplitudes(
    model: Model, state: State, duration: float, xp: ModuleType = np
) -> tuple[AnyArray, AnyArray]:
    """Return the amplitudes of a noiseless state, in the idle frame and relative to 00.

    Returns:
        The diagonal for 00, 01, 10 and 11, shape ``(batch, 4)``, and the stray amplitudes from 01
        to 10, from 11 to 20 and from 11 to 02, shape ``(batch, 3)``.
    """
    unitaries = state.pieces  # indexed by row, column and block
    ground = unitaries[0, 0, 0]
    turn = _to_idle_frame(model, state, duration, xp) * ground.conj()[:, None]
    diagonal = unitaries[[0, 1, 2, 0], [0, 1, 2, 0], [0, 0, 0, 1]].T
    strays = unitaries[[2, 1, 2], [1, 0, 0], [0, 1, 1]].T
    return diagonal * turn, strays * turn[:, np.array([1, 3, 3])]


_OVERLAPS = np.array(
    [
        [(0, 0, 0), (1, 0, 0), (2, 0, 1), (0, 0, 2)],
        [(1, 0, 0), (1, 1, 0), (2, 1, 1), (0, 1, 2)],
        [(2, 0, 1), (2, 1, 1), (2, 2, 0), (0, 2, 3)],
        [(0, 0, 2), (0, 1, 2), (0, 2, 3), (0, 0, 4)],
    ]
).transpose(2, 0, 1)
"""The row, column and piece at which each overlap lies.

That of (11, 01), for one, is row 0 and column 1 of piece 2. Those above the diagonal are
conjugates. The entry for (00, 00) is a dummy, which ``_GROUND`` replaces.
"""
_TAKE_REAL: Array = 1 - np.diag([1, 0, 1, 0])
_TAKE_IMAG: Array = 1j * (np.tri(4) - np.tri(4).T) + np.diag([0, 0, 1, 0])  # |10><10| is the i part
_GROUND: Array = np.diag([1, 0, 0, 0])


def read_action(model: Model, state: State, duration: float, xp: ModuleType = np) -> Action:
    """Return the overlaps, leakage and seepage of a final state, with the batch first.

    Leakage is a mean over the 4 computational states, and seepage over the 5 leaked ones.
    """
    if model.noise == "none":
        diagonal, strays = read_amplitudes(model, state, duration, xp)
        overlaps = diagonal[:, :, None] * diagonal.conj()[:, None, :]
        lost = (strays[:, 1:].real ** 2 + strays[:, 1:].imag ** 2).sum(axis=1)
        return Action(overlaps, leakage=lost / 4, seepage=lost / 5)

    picked = state.pieces[*_OVERLAPS].transpose(2, 0, 1)
    overlaps = picked.real * _TAKE_REAL + picked.imag * _TAKE_IMAG + _GROUND
    turn = _to_idle_frame(model, state, duration, xp)
    in_20_and_02 = state.pieces[1, 1, 4] + state.pieces[2, 2, 4]
    still_above = sum(_upper_populations(model.parameters.relaxation, duration, np))
    return Action(
        overlaps=turn[:, :, None] * overlaps * turn.conj()[:, None, :],
        leakage=in_20_and_02.real / 4,
        seepage=1 - (in_20_and_02.imag + still_above) / 5,
    )
