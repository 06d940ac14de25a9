"""One flux pulse, or a batch of them, as a gate on a model of two or three modes.

The first two are the qubits. States are written with the first qubit first, so the crossing of a
pair (fluxed, static) is that of 11 with 20. The paper and the rest of this package call it 02.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import AnyArray, Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz.simulation.gates.blocks import MAX_PHASE, block, lab_unitaries
from qiskit_nzcz.simulation.metrics import Action
from qiskit_nzcz.simulation.model import Model, gaussian_nodes

GATE_NODES = 3
"""Gauss-Hermite nodes for the quasi-static offset in one gate."""
MAX_GATE_SAMPLES = 1_000_000
MAX_BATCH_SAMPLES = 2**30
NOISE_STEP = 0.42e-9
"""The longest step, in seconds, over which noise is split off: one sample at 2.4 GS/s."""

_GATE_TRAVEL = 2.5  # flux quanta: more than a CZ moves, up and down
_SMALL_BATCH = 3
_FULL_BATCH = 48
"""The noisy kernel is compiled for two sizes of batch near these. A smaller one is padded."""


def checked_flux(flux: ArrayLike, modes: int) -> Array:
    """Return ``flux`` as an array of shape ``(..., modes, n)``, or refuse it."""
    if getattr(flux, "size", 0) > MAX_BATCH_SAMPLES:
        raise NetZeroError(
            f"flux is past the limit of {MAX_BATCH_SAMPLES:,} values. Split the batch."
        )
    array = real_array("flux", flux)
    if array.ndim < 2 or array.shape[-2] != modes or not 1 <= array.shape[-1] <= MAX_GATE_SAMPLES:
        rows = ", ".join(["fluxed", "static", "coupler"][:modes])
        raise NetZeroError(
            f"flux must have shape (..., {modes}, n), with rows ({rows}) and n from 1 to "
            f"{MAX_GATE_SAMPLES:,}, got {array.shape}."
        )
    peak = max(array.max(initial=0), -array.min(initial=0))
    if peak > 1:
        raise NetZeroError(f"flux reaches {peak:.3g}. Give it in flux quanta, not in volts.")
    return array


@lru_cache(maxsize=256)
def offset_nodes(model: Model) -> tuple[Array, Array]:
    """Return the offsets, shape ``(nodes, lines, 1)``, and weights of a gate's quasi-static noise.

    That is the noise of each mode that the gate of the first two moves, or else of the first one.
    """
    names = [mode.name for mode in model.transmons]
    gates = [pair for pair in model.pairs if {pair.fluxed.name, pair.static.name} == {*names[:2]}]
    moving = [move.mode.name for pair in gates for move in pair.working_point.moves] or names[:1]
    rules = [
        gaussian_nodes(GATE_NODES if spread and name in moving else 1)
        for name, spread in zip(names, model.offset_spread, strict=True)
    ]
    nodes, weights = (np.array([*itertools.product(*part)]) for part in zip(*rules, strict=True))
    offsets = nodes * model.offset_spread @ np.eye(model.size, model.lines)
    return offsets[..., None], weights.prod(axis=1)


@lru_cache(maxsize=1024)
def _widest_block(model: Model, reach: tuple[float, ...]) -> float:
    """Return the largest norm of a gate's blocks, for flux up to each line's ``reach``.

    It is largest where each mode is at its highest or its lowest frequency.
    """
    flux = np.linspace(-1, 1, 201)[:, None] * reach
    frequencies = model.with_resting.arc.frequency(flux)
    ends = np.take_along_axis(flux, np.array([frequencies.argmin(0), frequencies.argmax(0)]), 0)
    weights = model.weights(np.array([*itertools.product(*ends.T)]))
    energies = (np.linalg.eigvalsh((block(model, k).operators @ weights.T).T) for k in (1, 2))
    return 1.05 * max(np.abs(own).max() for own in energies)  # a margin for the couplings


def substeps(model: Model, flux: Array, dt: float) -> int:
    """Return into how many steps the noisy kernel must cut each sample of a batch to stay exact."""
    reach = tuple(math.ceil(peak * 50) / 50 for peak in np.abs(flux).max(axis=(0, 2)).tolist())
    width = _widest_block(model, reach)
    for_noise = 1.0
    if model.noise != "none":
        # Splitting off the noise errs by dt^2 at each jump of the flux, so rough pulses need more.
        travel = np.abs(flux[..., 1:] - flux[..., :-1]).sum(axis=(1, 2)).max()
        for_noise = dt / NOISE_STEP * math.sqrt(max(travel / _GATE_TRAVEL, 1))
    return math.ceil(max(2 * np.pi * width * dt / MAX_PHASE, for_noise))


def _in_chunks(
    work: Callable[[Array], tuple[Array, ...]], model: Model, flux: Array
) -> list[Array]:
    """Apply ``work`` to small chunks of a batch. Memory stays that of a chunk."""
    size = _pulses_in(model, _FULL_BATCH)
    if len(flux) <= size:
        return list(work(flux))
    chunks = (flux[start : start + size] for start in range(0, len(flux), size))
    # Without noise the work is many short calls of NumPy, and threads would fight for the GIL.
    results = (map if model.noise == "none" else in_threads)(work, chunks)
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def _pulses_in(model: Model, batch: int) -> int:
    """Return how many pulses, each with all its offsets, make up a ``batch`` of the kernel."""
    return max(batch // len(offset_nodes(model)[1]), 1)


def _mean_action(model: Model, pulses: AnyArray, dt: float, cuts: int, xp: ModuleType) -> Action:
    """Return the action of a chunk of pulses, in the mean over the quasi-static offsets."""
    from qiskit_nzcz.simulation.gates.kernel import noisy_action  # only noise needs JAX

    offsets, weights = offset_nodes(model)
    count = len(pulses)
    small = _pulses_in(model, _SMALL_BATCH)
    width = small if count <= small else _pulses_in(model, _FULL_BATCH)
    padded = pulses if count == width else pulses[np.arange(width) % count]
    flux = padded[:, None] + offsets
    action = noisy_action(model, flux.reshape(-1, *pulses.shape[1:]), dt, cuts, xp)
    means = (weights @ field.reshape(width, len(weights), -1)[:count] for field in action)
    overlaps, *others = means
    return Action(overlaps.reshape(-1, 4, 4), *(field[:, 0] for field in others))


def gate_derivatives(model: Model, flux: Array, dt: float) -> tuple[Array, Array]:
    """Return the error to CZ and the leakage of one pulse, and their derivatives by ``flux``."""
    import jax

    cuts = substeps(model, flux[None], dt)

    def figures(pulse: AnyArray) -> AnyArray:
        action = _mean_action(model, pulse[None], dt, cuts, jax.numpy)
        return jax.numpy.concatenate([1 - action.fidelity(), action.leakage])

    with jax.enable_x64():
        values, pull_back = jax.vjp(figures, flux)
        return np.asarray(values), np.array([pull_back(row)[0] for row in np.eye(2)])


def gate_action(model: Model, flux: Array, dt: float) -> Action:
    """Return the action of ``flux``, shape ``(..., lines, n)``, in the quasi-static mean."""
    batch = flux.shape[:-2]
    if not flux.size:
        return Action(np.zeros((*batch, 4, 4), complex), *np.zeros((3, *batch)))

    def work(pulses: Array) -> tuple[Array, ...]:
        if model.noise != "none":
            return _mean_action(model, pulses, dt, substeps(model, pulses, dt), np)
        diagonal, strays = _amplitudes(model, pulses, dt)
        chances = np.abs(strays) ** 2
        lost = chances[:, 1:].sum(axis=1)
        overlaps = diagonal[:, :, None] * diagonal.conj()[:, None, :]
        return overlaps, lost / 4, lost / (model.dimension - 4), chances[:, 3:].sum(axis=1) / 4

    fields = _in_chunks(work, model, flux.reshape(-1, *flux.shape[-2:]))
    return Action(*(field.reshape(batch + field.shape[1:]) for field in fields))


def weighted(strays: Array) -> Array:
    """Scale the strays of :func:`gate_amplitudes`, so that their squares sum to the error."""
    return strays * np.sqrt([2 / 5, *[1 / 4] * (strays.shape[-1] - 1)])


@lru_cache
def _transitions(modes: int) -> Array:
    """Return the final and the first state of each amplitude, shape ``(2, amplitudes)``."""
    pairs = ["00<00", "01<01", "10<10", "11<11", "10<01", "20<11", "02<11"]
    into_third = ["001<010", "001<100", "101<110", "011<110", "002<110"] if modes > 2 else []
    names = [name.split("<") for name in pairs + into_third]
    return np.array([[int(state.ljust(modes, "0"), 3) for state in name] for name in names]).T


def _amplitudes(model: Model, flux: Array, dt: float) -> tuple[Array, Array]:
    states, unitaries = lab_unitaries(model, flux, dt, excitations=2)
    transitions = _transitions(model.size)
    turn = np.exp(2j * np.pi * model.frame[transitions[1]] * flux.shape[-1] * dt)
    amplitudes = turn * unitaries[:, *np.searchsorted(states, transitions)]
    return amplitudes[:, :4], amplitudes[:, 4:]


def gate_amplitudes(model: Model, flux: Array, dt: float) -> list[Array]:
    """Return the amplitudes of a noiseless batch, shape ``(k, lines, n)``.

    Returns:
        The diagonal for 00, 01, 10 and 11, and the stray amplitudes from 01 to 10, from 11 to 20
        and from 11 to 02. The five that excite a third mode follow. Each is in the idle frame of
        the state that it left.
    """
    return _in_chunks(lambda pulses: _amplitudes(model, pulses, dt), model, flux)
