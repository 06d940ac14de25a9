"""One flux pulse on a pair, or a batch of them, through the fast kernel."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from types import ModuleType

import jax
import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import AnyArray, Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import in_threads, is_forked
from qiskit_nzcz.simulation.gates import kernel
from qiskit_nzcz.simulation.metrics import Action
from qiskit_nzcz.simulation.model import Model, gaussian_nodes

GATE_NODES = 3
"""Gauss-Hermite nodes for the quasi-static offset in one gate."""
STRAY_WEIGHTS = (2 / 5, 1 / 4, 1 / 4)
"""What the square of each stray amplitude from :func:`gate_amplitudes` adds to a gate's error."""
MAX_GATE_SAMPLES = 1_000_000
MAX_BATCH_SAMPLES = 2**30
NOISE_STEP = 0.42e-9
"""The longest step, in seconds, over which noise is split off: one sample at 2.4 GS/s."""

_GATE_TRAVEL = 2.5  # flux quanta: more than a CZ moves, up and down
_SMALL_BATCH = 3
_FULL_BATCH = 48
"""The kernel is compiled for these two sizes of batch. A smaller one is padded."""


def checked_flux(flux: ArrayLike) -> Array:
    """Return ``flux`` as an array of shape ``(..., 2, n)``, or refuse it."""
    if getattr(flux, "size", 0) > MAX_BATCH_SAMPLES:
        raise NetZeroError(
            f"flux is past the limit of {MAX_BATCH_SAMPLES:,} values. Split the batch."
        )
    array = real_array("flux", flux)
    if array.ndim < 2 or array.shape[-2] != 2 or not 1 <= array.shape[-1] <= MAX_GATE_SAMPLES:
        raise NetZeroError(
            f"flux must have shape (..., 2, n), with rows (fluxed, static) and n from 1 to "
            f"{MAX_GATE_SAMPLES:,}, got {array.shape}."
        )
    peak = max(array.max(initial=0), -array.min(initial=0))
    if peak > 1:
        raise NetZeroError(f"flux reaches {peak:.3g}. Give it in flux quanta, not in volts.")
    return array


@lru_cache(maxsize=256)
def offset_nodes(model: Model) -> tuple[Array, Array]:
    """Return the offsets, shape ``(nodes, qubits, 1)``, and weights of the first qubit's noise."""
    nodes, weights = gaussian_nodes(GATE_NODES if model.offset_spread[0] else 1)
    return nodes[:, None, None] * model.offset_spread[0] * np.eye(model.size, 1), weights


@lru_cache(maxsize=1024)
def _widest_detuning(model: Model, reach: float) -> float:
    """Return a bound on the norm of a block without its trace, for flux up to ``reach``."""
    arc = model.parameters.arc
    lowest = arc._replace(idle_flux=0.0).frequency(np.minimum(reach + np.abs(arc.idle_flux), 0.5))
    return float((arc.sweet_spot - lowest[::-1]).max() - arc.anharmonicity.min())


def substeps(model: Model, flux: Array, dt: float) -> int:
    """Return into how many steps the kernel must cut each sample of ``flux`` to stay exact."""
    width = _widest_detuning(model, math.ceil(np.abs(flux).max() * 50) / 50)
    for_noise = 1.0
    if model.noise != "none":
        # Splitting off the noise errs by dt^2 at each jump of the flux, so rough pulses need more.
        travel = np.abs(np.diff(flux)).sum(axis=(1, 2)).max()
        for_noise = dt / NOISE_STEP * math.sqrt(max(travel / _GATE_TRAVEL, 1))
    return math.ceil(max(2 * np.pi * width * dt / kernel.MAX_PHASE, for_noise))


def run_kernel(
    model: Model, flux: AnyArray, dt: float, cuts: int, xp: ModuleType = np
) -> kernel.State:
    """Return the state after ``flux``, shape ``(up to 48, 2, n)``, in ``cuts`` steps a sample."""
    count, _, samples = flux.shape
    width = _SMALL_BATCH if count <= _SMALL_BATCH else _FULL_BATCH
    steps = samples * cuts
    flux = flux.transpose(2, 0, 1)
    flux = xp.repeat(flux, cuts, axis=0) if cuts > 1 else flux
    if count < width or steps % kernel.STEPS:
        flux = xp.pad(flux, ((0, -steps % kernel.STEPS), (0, width - count), (0, 0)))
    edges = np.minimum(np.arange(len(flux) + 1), steps) * (dt / cuts)
    noisy = model.noise != "none"
    state = kernel.initial_state(width, noisy)
    if not is_forked():
        advance: Callable[..., kernel.State] = partial(
            kernel.compiled_advance, kernel.jax_tables(model)
        )
    else:  # JAX's threads do not survive a fork, so a forked worker runs the kernel on NumPy
        advance = partial(kernel.advance, kernel.tables(model), xp=np)
    with jax.enable_x64():
        for start in range(0, steps, kernel.STEPS):
            stop = start + kernel.STEPS
            state = advance(state, flux[start:stop], edges[start : stop + 1], noisy=noisy)
    return kernel.State(*(xp.asarray(part)[..., :count] for part in state))


def _in_chunks(work: Callable[[Array], tuple[Array, ...]], flux: Array, size: int) -> list[Array]:
    """Apply ``work`` to small chunks of a batch, on every core. Memory stays that of a chunk."""
    if len(flux) <= size:
        return list(work(flux))
    chunks = (flux[start : start + size] for start in range(0, len(flux), size))
    results = in_threads(work, chunks)
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def _mean_action(model: Model, pulses: AnyArray, dt: float, cuts: int, xp: ModuleType) -> Action:
    offsets, weights = offset_nodes(model)
    samples = pulses.shape[-1]
    state = run_kernel(model, (pulses[:, None] + offsets).reshape(-1, 2, samples), dt, cuts, xp)
    overlaps, leakage, seepage = kernel.read_action(model, state, samples * dt, xp)
    return Action(
        overlaps=(weights @ overlaps.reshape(-1, len(weights), 16)).reshape(-1, 4, 4),
        leakage=leakage.reshape(-1, len(weights)) @ weights,
        seepage=seepage.reshape(-1, len(weights)) @ weights,
    )


def gate_derivatives(model: Model, flux: Array, dt: float) -> tuple[Array, Array]:
    """Return the error to CZ and the leakage of one pulse, and their derivatives by ``flux``."""
    cuts = substeps(model, flux[None], dt)

    def figures(pulse: AnyArray) -> AnyArray:
        action = _mean_action(model, pulse[None], dt, cuts, jax.numpy)
        return jax.numpy.concatenate([1 - action.fidelity(), action.leakage])

    with jax.enable_x64():
        values, pull_back = jax.vjp(figures, flux)
        return np.asarray(values), np.array([pull_back(row)[0] for row in np.eye(2)])


def gate_action(model: Model, flux: Array, dt: float) -> Action:
    """Return the action of ``flux``, shape ``(..., 2, n)``, averaged over quasi-static noise."""
    batch = flux.shape[:-2]
    samples = flux.shape[-1]
    if not flux.size:
        return Action(np.zeros((*batch, 4, 4), complex), np.zeros(batch), np.zeros(batch))

    def work(pulses: Array) -> tuple[Array, ...]:
        return _mean_action(model, pulses, dt, substeps(model, pulses, dt), np)

    size = _FULL_BATCH // len(offset_nodes(model)[1])
    overlaps, leakage, seepage = _in_chunks(work, flux.reshape(-1, 2, samples), size)
    return Action(overlaps.reshape(*batch, 4, 4), leakage.reshape(batch), seepage.reshape(batch))


def gate_amplitudes(model: Model, flux: Array, dt: float) -> list[Array]:
    """Return the diagonal and the stray amplitudes of a noiseless batch, shape ``(k, 2, n)``."""

    def work(pulses: Array) -> tuple[Array, ...]:
        state = run_kernel(model, pulses, dt, substeps(model, pulses, dt))
        return kernel.read_amplitudes(model, state, flux.shape[-1] * dt)

    return _in_chunks(work, flux, _FULL_BATCH)
