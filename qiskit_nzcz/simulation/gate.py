"""One flux pulse on a pair, or a batch of them, through the fast kernel."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.simulation import pair_kernel as kernel
from qiskit_nzcz.simulation.metrics import Action
from qiskit_nzcz.simulation.model import Model, gaussian_nodes

GATE_NODES = 3
"""Gauss-Hermite nodes for the quasi-static offset in one gate."""
MAX_GATE_SAMPLES = 1_000_000
NOISE_STEP = 0.42e-9
"""The longest step, in seconds, over which noise is split from the Hamiltonian."""

_NARROW, _WIDE = 4, 48


def checked_flux(flux: ArrayLike) -> Array:
    """Return ``flux`` as an array of shape ``(..., 2, n)``, or refuse it."""
    array = real_array("flux", flux)
    if array.ndim < 2 or array.shape[-2] != 2 or not 1 <= array.shape[-1] <= MAX_GATE_SAMPLES:
        raise NetZeroError(
            f"flux must have shape (..., 2, n), with rows (fluxed, static) and n from 1 to "
            f"{MAX_GATE_SAMPLES:,}, got {array.shape}."
        )
    if array.size and (peak := max(array.max(), -array.min())) > 1:
        raise NetZeroError(f"flux reaches {peak:.3g}. Give it in flux quanta, not in volts.")
    return array


def offset_nodes(model: Model) -> tuple[Array, Array]:
    """Return the offsets, shape ``(nodes, 2, 1)``, and weights of the fluxed qubit's noise."""
    nodes, weights = gaussian_nodes(GATE_NODES if model.offset_spread[0] else 1)
    return nodes[:, None, None] * np.array([[model.offset_spread[0]], [0]]), weights


def substeps(model: Model, flux: Array, dt: float) -> int:
    """Return into how many steps the kernel must cut each sample of ``flux`` to stay exact."""
    arc = model.parameters.arc
    reach = np.abs(flux).max(axis=(0, 2)) + np.abs(arc.idle_flux)
    lowest = arc._replace(idle_flux=0.0).frequency(np.minimum(reach, 0.5))
    width = (arc.sweet_spot - lowest[::-1]).max() - arc.anharmonicity.min()
    for_noise = dt / NOISE_STEP if model.noise != "none" else 1
    return math.ceil(max(2 * np.pi * width * dt / kernel.MAX_PHASE, for_noise))


def play(model: Model, flux: Any, dt: float, cuts: int, xp: Any = np) -> kernel.State:
    """Return the kernel's state after ``flux``, shape ``(batch, 2, n)``, cut into finer steps."""
    count, _, samples = flux.shape
    width, steps = _NARROW if count <= _NARROW else _WIDE, samples * cuts
    flux = flux.transpose(2, 0, 1)
    flux = xp.repeat(flux, cuts, axis=0) if cuts > 1 else flux
    flux = xp.concatenate([flux, xp.zeros((steps, width - count, 2))], axis=1)
    flux = xp.concatenate([flux, xp.zeros((-steps % kernel.STEPS, width, 2))])
    lengths = (np.arange(len(flux)) < steps) * (dt / cuts)
    noisy = model.noise != "none"
    table, state = kernel.tables(model), kernel.initial_state(width, noisy)
    with jax.enable_x64():
        for start in range(0, steps, kernel.STEPS):
            part = slice(start, start + kernel.STEPS)
            state = kernel.advance(table, state, flux[part], lengths[part], noisy=noisy)
    return kernel.State(*(xp.asarray(part)[..., :count] for part in state))


@lru_cache
def _threads(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, 8), thread_name_prefix="nzcz")


def _in_chunks(work: Callable[[Array], tuple[Array, ...]], flux: Array, size: int) -> list[Array]:
    """Apply ``work`` to small chunks of a batch, on every core. Memory stays that of a chunk."""
    if len(flux) <= size:
        return list(work(flux))
    chunks = (flux[start : start + size] for start in range(0, len(flux), size))
    results = _threads(os.getpid()).map(work, chunks)
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def gate_action(model: Model, flux: Array, dt: float) -> Action:
    """Return the action of ``flux``, shape ``(..., 2, n)``, averaged over quasi-static noise."""
    batch, samples = flux.shape[:-2], flux.shape[-1]
    if not flux.size:
        return Action(np.zeros((*batch, 4, 4), complex), np.zeros(batch), np.zeros(batch))
    offsets, weights = offset_nodes(model)

    def work(pulses: Array) -> tuple[Array, ...]:
        shifted = (pulses[:, None] + offsets).reshape(-1, 2, samples)
        state = play(model, shifted, dt, substeps(model, pulses, dt))
        overlaps, leakage, seepage = kernel.read_action(model, state, samples * dt)
        return (
            weights @ overlaps.reshape(-1, len(weights), 16),
            leakage.reshape(-1, len(weights)) @ weights,
            seepage.reshape(-1, len(weights)) @ weights,
        )

    size = _WIDE // len(weights)
    overlaps, leakage, seepage = _in_chunks(work, flux.reshape(-1, 2, samples), size)
    return Action(overlaps.reshape(*batch, 4, 4), leakage.reshape(batch), seepage.reshape(batch))


def gate_amplitudes(model: Model, flux: Array, dt: float) -> list[Array]:
    """Return the diagonal and the stray amplitudes of a noiseless batch, shape ``(k, 2, n)``."""

    def work(pulses: Array) -> tuple[Array, ...]:
        state = play(model, pulses, dt, substeps(model, pulses, dt))
        return kernel.read_amplitudes(model, state, flux.shape[-1] * dt)

    return _in_chunks(work, flux, _WIDE)
