r"""A gate with noise, on two modes or three. The first two are the qubits, and a third starts in 0.

This solves the Lindblad equation of a model for flux that is held during each step. Noise is weak,
so a step splits into the exact unitary of ``blocks`` between two half steps of noise:

.. math:: \rho \to N_{dt/2}\big(U\, N_{dt/2}(\rho)\, U^\dagger\big), \qquad U = e^{-2\pi i H dt}

**Overlaps.** The metrics need <i| P(|i><j|) |j> of the channel P over the computational states.
What relaxes into a lower block never comes back, so it adds to no overlap. All noise then just
multiplies each element of a density matrix by a number, and each input |i><j| stays in one *piece*
of that matrix: the rows of the block of i, and the columns of the block of j.

**Leakage and seepage** need the populations that two inputs leave in the leaked states: the sum of
the computational states, and that of the leaked ones. Both are Hermitian, so they share a piece as
X + iY. With two excitations X is |11><11|, and that piece is there already. With one excitation
only a third mode can hold leakage. It then takes one more piece, fed by what relaxes from above.

**Three excitations and more** matter only for the seepage. Those states all start with a population
of 1, so their exchange matters only through their unequal decay, and is neglected. Their relaxation
has a closed form, and what they lose is fed into Y.

A complex array is held as a real one with a first axis of two, since XLA vectorizes only those.
The scan makes each step's unitaries itself, as they then never leave the processor's cache.
Shapes are fixed, so a new pulse length compiles nothing.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from operator import add
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.parallel import is_forked
from qiskit_nzcz.simulation.gates.blocks import MAX_PHASE, block, exponential
from qiskit_nzcz.simulation.metrics import Action, gate_states
from qiskit_nzcz.simulation.model import Model

STEPS = 96
"""Steps in one call of the kernel."""
_EXCITATIONS = (0, 1, 1, 2)
"""Of the computational states 00, 01, 10 and 11."""
_GROUND = np.diag([1, 0, 0, 0])
"""The overlap of 00, which keeps its population."""
_INPUTS = {
    (1, 0): [(1, 0), (2, 0)],
    (1, 1): [(1, 1), (2, 1), (2, 2)],
    (2, 0): [(3, 0)],
    (2, 1): [(3, 1), (3, 2)],
    (2, 2): [(3, 3)],
}
"""The inputs (i, j), by the excitations of their piece's rows and columns."""

Pieces = dict[tuple[int, int], AnyArray]
"""With the keys of ``_INPUTS``, each of shape ``(2, rows, columns, inputs, batch)``."""


class Tables(NamedTuple):
    """What the kernel needs of a model.

    Attributes:
        operators: Those of the blocks of one and of two excitations.
        decay: How fast each element decays, shape ``(causes, states, states)``, block after block.
            The causes are the dephasing of each mode, at unit rate, and relaxation.
        jumps: The rate at which each element with two excitations feeds each with one.
    """

    operators: dict[int, AnyArray]
    decay: AnyArray
    jumps: AnyArray


@lru_cache(maxsize=256)
def _tables(model: Model, on_jax: bool) -> Tables:
    states = [block(model, k).states for k in range(3)]
    reached = np.concatenate(states)
    decay = np.array([*model.dephasing_decay, model.relaxation_decay])
    lowering = model.lowering[:, states[1][:, None], states[2]]
    tables = Tables(
        operators={k: block(model, k).operators for k in (1, 2)},
        decay=decay[:, reached[:, None], reached],
        jumps=np.einsum("q,qik,qjl->ijkl", model.parameters.relaxation, lowering, lowering),
    )
    return jax.device_put(tables) if on_jax else tables  # which a call then need not copy


def _shapes(tables: Tables) -> dict[tuple[int, int], tuple[int, ...]]:
    """Return those of the pieces, without the batch."""
    sizes = (1, len(tables.operators[1]), len(tables.operators[2]))
    counts = {key: len(inputs) for key, inputs in _INPUTS.items()}
    counts[1, 1] += sizes[1] > 2  # for the leakage into a third mode
    return {(r, c): (2, sizes[r], sizes[c], count) for (r, c), count in counts.items()}


@lru_cache(maxsize=256)
def _ends(model: Model) -> tuple[Array, Array]:
    """Return the elements of all pieces at the start, as a column, and what reads them at the end.

    That is a matrix with a column for each of the 16 overlaps, and then for what X and what Y leave
    in the leaked states and in the third mode.
    """
    computational, leaked, in_third = gate_states(model.size)
    pieces, readers = [], []
    for key, shape in _shapes(_tables(model, False)).items():
        rows, columns = (block(model, k).states for k in key)
        piece = np.zeros(shape)
        overlaps = np.zeros((4, 4, *piece.shape), complex)
        for k, (i, j) in enumerate(_INPUTS[key]):
            place = (rows.searchsorted(computational[i]), columns.searchsorted(computational[j]), k)
            piece[0, *place] = 1
            overlaps[i, j, :, *place] = 1, 1j * (i > j)
            overlaps[j, i] = overlaps[i, j].conj()
        sums = np.zeros((2, 2, *piece.shape))
        if key[0] == key[1] and np.isin(rows, leaked).any():
            marks = [np.diag(np.isin(rows, own)) for own in (computational, leaked, in_third)]
            piece[..., -1] = marks[:2]
            sums[0, :, 0, ..., -1] = sums[1, :, 1, ..., -1] = marks[1:]
        pieces.append(piece.reshape(-1, 1))
        readers.append(np.vstack([overlaps.reshape(16, -1), sums.reshape(4, -1)]))
    return np.vstack(pieces), np.hstack(readers).T


@lru_cache(maxsize=64)
def _initial(model: Model, batch: int, on_jax: bool) -> AnyArray:
    elements = _ends(model)[0].repeat(batch, axis=1)
    return jax.device_put(elements) if on_jax else elements


@lru_cache(maxsize=256)
def _energies(model: Model) -> tuple[Array, Array]:
    """Return for each computational state its block's ``means``, and the idle frame's frequency."""
    means = np.column_stack([block(model, k).means for k in _EXCITATIONS])
    return means, model.frame[gate_states(model.size)[0]]


def _populations(model: Model, times: Array) -> Array:
    """Return each state's population, ``(states, times)``, if all start at 1 and only relax."""
    left = np.exp(-np.multiply.outer(model.parameters.relaxation, times))
    by_level = np.array([3 - 3 * left + left**2, 3 * left - 2 * left**2, left**2])
    return by_level[model.levels, np.arange(model.size)].prod(axis=1)


@lru_cache(maxsize=64)
def _schedule(model: Model, start: int, steps: int, dt: float) -> tuple[Array, Array, Array]:
    """Return what no flux changes in the kernel's call that begins with step ``start``.

    Returns:
        The length of each step, which is 0 for the first and past the end. The rate at which each
        state with two excitations is fed from above, at each step's end. The population that is
        left above after the last.
    """
    edges = np.minimum(start + np.arange(STEPS + 1), steps)
    populations = _populations(model, edges * dt)
    rates = np.tensordot(model.parameters.relaxation, model.lowering**2, 1)
    inflow = rates[block(model, 2).states] @ populations
    above = populations[model.levels.sum(axis=1) > 2, -1].sum()
    return np.diff(edges, prepend=start) * dt, inflow.T, above


def _times(a: AnyArray, b: AnyArray, sign: int = 1) -> AnyArray:
    """Return the complex products a b, or with a ``sign`` of -1 those of a and conjugate b."""
    turned = a[::-1] * np.array([-sign, sign]).reshape(2, 1, 1, 1, 1)  # i a
    terms = (
        a[:, :, k, None] * b[0, k] + turned[:, :, k, None] * b[1, k] for k in range(b.shape[1])
    )
    return reduce(add, terms)


def _advance(
    tables: Tables,
    elements: AnyArray,
    weights: AnyArray,
    dephasing: AnyArray,
    lengths: AnyArray,
    inflow: AnyArray,
    xp: ModuleType,
) -> AnyArray:
    """Return the pieces' elements after some steps, the first of which has no length.

    Args:
        tables: The model's.
        elements: Before the steps, shape ``(elements, batch)``.
        weights: Of the model's operators, shape ``(terms, steps, batch)``.
        dephasing: Each mode's rate, shape ``(modes, steps, batch)``.
        lengths: Of the steps, in seconds.
        inflow: From :func:`_schedule`.
        xp: NumPy, or ``jax.numpy``.
    """
    store = jax.lax.optimization_barrier if xp is jnp else lambda x: x
    modes = len(dephasing)
    spans = [slice(1), slice(1, 1 + modes), slice(1 + modes, None)]  # of the blocks in ``decay``
    angles = (2 * np.pi * lengths[:, None] * weights).swapaxes(0, 1)  # (steps, terms, batch)
    # The half steps of noise on the two sides of an edge are joined.
    halves = xp.concatenate([dephasing, xp.ones_like(dephasing[:1])]) * lengths[:, None] / 2
    exposures = (halves + xp.roll(halves, -1, axis=1)).swapaxes(0, 1)  # (steps, causes, batch)

    def step(before: Pieces, inputs: tuple[AnyArray, ...]) -> Pieces:
        angle, exposure, inflow = inputs
        unitary = {}
        for k, operators in tables.operators.items():
            h = reduce(add, (operators[..., term, None] * own for term, own in enumerate(angle)))
            unitary[k] = store(exponential(store(h), MAX_PHASE, store)[..., None, :])

        turned = {}
        for (rows, columns), piece in before.items():
            piece = _times(unitary[rows], piece)
            # A real Hamiltonian has a symmetric unitary, whose adjoint is its conjugate.
            turned[rows, columns] = _times(store(piece), unitary[columns], -1) if columns else piece

        decay = tables.decay[..., None, None]
        loss = reduce(add, (decay[cause] * exposure[cause] for cause in range(len(decay))))
        kept = 1 / (1 + loss * (1 + loss * (1 / 2 + loss * (1 / 6))))  # exp(-loss), but cheaper
        into_y = np.array([0, 1]).reshape(2, 1, 1, 1, 1) * np.eye(len(inflow))[..., None, None]
        fed = {(2, 2): into_y * inflow[:, None, None, None]}
        if modes > 2:
            relaxed = xp.einsum("ijkl,cklpb->cijpb", tables.jumps, turned[2, 2])
            fed[1, 1] = relaxed * np.eye(turned[1, 1].shape[3])[-1, :, None]
        after = {}
        for key, piece in turned.items():
            own = kept[spans[key[0]], spans[key[1]]]
            after[key] = piece * own
            if key in fed:  # half of the inflow comes before the decay
                after[key] += fed[key] * (exposure[-1] / 2) * (own + 1)
        return after

    shapes = _shapes(tables)
    parts = xp.split(elements, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    pieces = {key: part.reshape(*shapes[key], -1) for key, part in zip(shapes, parts, strict=True)}
    inputs = (angles, exposures, inflow)
    if xp is np:
        pieces = reduce(step, zip(*inputs, strict=True), pieces)
    else:
        again = jax.checkpoint(step, prevent_cse=False)  # a derivative stores only the pieces
        pieces, _ = jax.lax.scan(lambda value, entry: (again(value, entry), None), pieces, inputs)
    return xp.concatenate([pieces[key].reshape(-1, elements.shape[1]) for key in shapes])


@lru_cache
def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, object] = {
        # XLA would drop the barriers, and then compute each inner product anew for each outer one.
        "xla_disable_hlo_passes": "cse_barrier_expander",
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_use_fusion_emitters": False,  # which halves the time to compile
    }
    while options:
        try:
            jax.jit(lambda: (), compiler_options=options).lower().compile()
            break
        except jax.errors.JaxRuntimeError:  # another XLA may not know them all, and is only slower
            options.popitem()
    return jax.jit(function, compiler_options=options)


_on_jax: Callable[..., AnyArray] = partial(_advance, xp=jnp)


def _pull_back(arguments: tuple[Any, ...], slopes: AnyArray) -> tuple[Any, ...]:
    """Return the derivatives by the pieces, the weights and the dephasing that go into a call."""
    tables, *varied, lengths, inflow = arguments
    _, pull_back = jax.vjp(lambda *own: _on_jax(tables, *own, lengths, inflow), *varied)
    return None, *pull_back(slopes), None, None


# JAX takes no options for the compiler inside a derivative, so each direction is compiled apart.
_differentiable = jax.custom_vjp(lambda *arguments: _on_jax(*arguments))
_differentiable.defvjp(
    lambda *arguments: (_compiled(_on_jax)(*arguments), arguments),
    lambda arguments, slopes: _compiled(_pull_back)(arguments, slopes),
)


def noisy_action(model: Model, flux: AnyArray, dt: float, cuts: int, xp: ModuleType = np) -> Action:
    """Return the action of ``flux``, shape ``(batch, lines, n)``, in ``cuts`` steps a sample."""
    batch, _, samples = flux.shape
    steps = samples * cuts
    on_jax = not is_forked()  # JAX's threads do not survive a fork, so such a worker uses NumPy
    advance: Callable[..., AnyArray] = partial(_advance, xp=np)
    if on_jax:
        advance = _compiled(_on_jax) if xp is np else _differentiable
    integrals = 0
    with jax.enable_x64():
        tables = _tables(model, on_jax)
        elements = _initial(model, batch, on_jax)
        for start in range(0, steps, STEPS):
            lengths, inflow, above = _schedule(model, start, steps, dt / cuts)
            held = np.minimum(np.arange(start - 1, start + STEPS), steps - 1) // cuts
            stretch = flux.transpose(1, 2, 0).take(held, axis=1)
            weights, dephasing = model.weights_and_dephasing(stretch.T, xp)
            elements = advance(tables, elements, weights.T, dephasing.T, lengths, inflow)
            integrals += lengths @ weights
        # The blocks' mean energies, which were kept out of the pieces, and the idle frame.
        means, frame = _energies(model)
        turn = xp.exp(2j * np.pi * (frame * (samples * dt) - integrals @ means))
        read = xp.asarray(elements).T @ _ends(model)[1]

    overlaps = read[:, :16].reshape(-1, 4, 4) + _GROUND
    leakage, third, still_leaked, _ = read[:, 16:].real.T
    return Action(
        overlaps=turn[:, :, None] * overlaps * turn.conj()[:, None, :],
        leakage=leakage / 4,
        seepage=1 - (still_leaked + above) / (model.dimension - 4),
        third_mode_leakage=third / 4,
    )
