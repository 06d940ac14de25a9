"""Flux and microwave samples played on a few transmons, in the frame of their idle frequencies.

A step with only flux, or only microwaves, is one exact exponential. A step with both is split
symmetrically: the flux-induced mixing, then the drives with all level shifts, then the mixing.
A long idle takes no steps at all.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation import circuit_kernel as kernel
from qiskit_nzcz.simulation.gate import NOISE_STEP
from qiskit_nzcz.simulation.model import Model

QUIET_DETUNING = 50e3
"""While no qubit is detuned by more (in Hz), flux shifts the levels but is not let mix them.
The mixing that this drops is about 1e-6 in amplitude, and does not add up."""

_LEAST_IDLE = 4 * kernel.BLOCK
_STRETCH = 64 * kernel.BLOCK
_IDLE_STRETCH = 2**16
_STEADY_FLUX = 1e-6
"""Flux that varies by less, in flux quanta, acts as its mean does, to within 0.01 Hz."""


class Signals(NamedTuple):
    """On-chip ``flux`` and ``drive`` envelopes, each value held for ``dt``.

    ``drive`` has shape ``(qubits, steps)``. ``flux`` has a further row for each resting neighbour.
    """

    flux: Array
    drive: Array
    dt: float

    def during(self, steps: slice) -> "Signals":
        """Return a stretch of the signals."""
        return Signals(self.flux[:, steps], self.drive[:, steps], self.dt)


def evolve(model: Model, state: Array, signals: Signals, offsets: Array, start: int = 0) -> Array:
    """Return ``state`` after ``signals``, which begin at step ``start``, under flux ``offsets``.

    ``state`` is density matrices of shape ``(inputs, d, d)`` or, for a model without noise,
    state vectors as the columns of a matrix.
    """
    mixing = _mixing(model, signals.flux[: model.size])
    offsets = np.pad(offsets, (0, model.lines - model.size))
    for part, idle in _stretches(mixing | signals.drive.any(axis=0)):
        stretch = signals.during(part)
        if idle:
            state = _wait(model, state, stretch, offsets)
        else:
            time = (start + part.start) * signals.dt
            state = _run(model, state, _steps(model, stretch, mixing[part], offsets, time))
    return state


def _mixing(model: Model, flux: Array) -> Array:
    """Return for each step whether the Hamiltonian mixes the dressed states."""
    idle = model.idle_hamiltonian
    if np.abs(idle - np.diag(np.diag(idle))).max() > 1:
        return np.ones(flux.shape[1], dtype=bool)
    if not model.parameters.ends.size:
        return np.zeros(flux.shape[1], dtype=bool)
    arc = model.parameters.arc
    return (np.abs(arc.frequency(flux.T) - arc.frequency(0.0)) > QUIET_DETUNING).any(axis=1)


def _stretches(busy: Array) -> Iterator[tuple[slice, bool]]:
    """Cut the timeline into bounded stretches: of long idles, and of steps."""
    edges = np.flatnonzero(np.diff(np.concatenate([[True], busy, [True]]))).reshape(-1, 2)
    done = 0
    for start, stop in [*edges[np.diff(edges)[:, 0] >= _LEAST_IDLE].tolist(), [len(busy)] * 2]:
        for first in range(done, start, _STRETCH):
            yield slice(first, min(first + _STRETCH, start)), False
        for first in range(start, stop, _IDLE_STRETCH):
            yield slice(first, min(first + _IDLE_STRETCH, stop)), True
        done = stop


def _steps(model: Model, signals: Signals, mixing: Array, offsets: Array, t: float) -> kernel.Steps:
    cuts = math.ceil(signals.dt / NOISE_STEP)
    flux, drive, mixing = (
        np.repeat(a, cuts, axis=0) for a in (*(s.T for s in signals[:2]), mixing)
    )
    flux, dt = flux + offsets, signals.dt / cuts
    turn, driven = 2 * np.pi * dt, drive.any(axis=1)

    # Kernel steps in order: mixing before a drive, a drive or a quiet step, mixing after a drive.
    step, stage = np.nonzero(np.column_stack([mixing, driven | ~mixing, mixing & driven]))
    mixes, split = (stage != 1)[:, None], (mixing & driven)[step, None]
    share = np.where(split, 0.5, 1.0)
    weights = model.weights(flux)[step]
    shifts = turn * (weights @ np.diagonal(model.operators, axis1=1, axis2=2) - model.frame)

    # Mixing steps act in a frame common to each manifold, and are turned into the idle frame.
    total = model.levels.sum(axis=1)
    common = (np.bincount(total, model.frame) / np.bincount(total))[total]
    begins = t + dt * (step + (stage == 2) / 2)[:, None]
    turning = 2 * np.pi * (model.frame - common)
    # Drive steps are made real by turning each qubit to its pulse's phase.
    gauge, undone = np.angle(drive[step]) @ model.levels.T, split * shifts / 2
    rabi = np.array([q.rabi_rate for q in model.transmons])
    amplitudes = turn / 2 * rabi * np.abs(drive[step])

    # Noise acts between whole steps, for half of each neighbour's time.
    rates = np.pad(model.dephasing_rates(flux) * dt / 2, ((1, 1), (0, 0)))
    times = np.pad(np.full(len(flux), dt / 2), 1)
    opens = np.diff(step, prepend=-1, append=len(flux)) > 0
    boundary = np.append(step, len(flux))
    coherent = (
        np.hstack([mixes * share * turn * weights, ~mixes * amplitudes]),
        np.where(mixes, -share * turn * common, shifts),
        np.where(mixes, -turning * begins, undone + gauge),
        np.where(mixes, turning * (begins + share * dt), undone - gauge),
    )
    return kernel.Steps(
        *(np.pad(part, ((0, 1), (0, 0))) for part in coherent),
        dephasing=(rates[boundary] + rates[boundary + 1]) * opens[:, None],  # type: ignore[misc]
        noise_time=(times[boundary] + times[boundary + 1]) * opens,
    )


def _run(model: Model, state: Array, steps: kernel.Steps) -> Array:
    count = len(steps.noise_time)
    padded = [np.pad(a, [(0, -count % kernel.BLOCK)] + [(0, 0)] * (a.ndim - 1)) for a in steps]
    advance = kernel.advance_mixed if state.ndim == 3 else kernel.advance_pure
    with jax.enable_x64():
        state = jax.device_put(state.astype(complex))
        for start in range(0, count, kernel.BLOCK):
            block = kernel.Steps(*(part[start : start + kernel.BLOCK] for part in padded))
            state = advance(kernel.tables(model), state, block)
    return np.asarray(state)


def _wait(model: Model, state: Array, signals: Signals, offsets: Array) -> Array:
    """Idle in closed form. Level shifts and dephasing commute with relaxation, so they add up."""
    duration = signals.flux.shape[1] * signals.dt
    flux = signals.flux
    if np.ptp(flux, axis=1).max() < _STEADY_FLUX:
        flux = flux.mean(axis=1, keepdims=True)
    flux = flux.T + offsets
    turns = model.level_shifts(flux).mean(axis=0) * duration
    if state.ndim == 2:
        turns = turns + (np.diag(model.idle_hamiltonian) - model.frame) * duration
        return np.exp(-2j * np.pi * turns)[:, None] * state
    doses = model.dephasing_rates(flux).mean(axis=0) * duration
    decay = np.tensordot(doses, model.dephasing_decay, 1)
    flat = (state * np.exp(-2j * np.pi * (turns[:, None] - turns) - decay)).reshape(len(state), -1)
    for elements, block in _idle_blocks(model, duration):
        flat[:, elements] = flat[:, elements] @ block.T
    return flat.reshape(state.shape)


@lru_cache(maxsize=32)
def _idle_blocks(model: Model, duration: float) -> list[tuple[Array, Array]]:
    """Return idling with relaxation and ZZ, which keeps each qubit's order of coherence."""
    from scipy.linalg import expm

    energies = np.diag(model.idle_hamiltonian) - model.frame
    own = (-2j * np.pi * (energies[:, None] - energies) - model.relaxation_decay).ravel()
    orders = ((model.levels[:, None] - model.levels) @ 5 ** np.arange(model.size)).ravel()
    blocks = []
    for order in np.unique(orders):
        elements = np.flatnonzero(orders == order)
        rows, columns = (np.ix_(side, side) for side in np.divmod(elements, model.dimension))
        jumps = np.array([jump[rows] * jump[columns] for jump in model.lowering])
        generator = np.diag(own[elements]) + np.tensordot(model.parameters.relaxation, jumps, 1)
        blocks.append((elements, expm(generator * duration)))
    return blocks
