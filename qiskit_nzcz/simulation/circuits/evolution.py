r"""Flux and microwave samples, played on a few transmons one sample at a time.

States are in the *idle frame*, which turns with each qubit's dressed idle frequency. There the
Hamiltonian has three parts, and each sample is treated according to those that it holds:

* *Shifts* of the dressed levels: the anharmonicities, ZZ, and the detuning by flux. They are
  diagonal, and constant during a sample.
* *Drives*. In the rotating-wave approximation they are constant in the idle frame, so shifts and
  drives together are one exact exponential.
* *Mixing*. Flux that moves a qubit from idle makes the couplings mix the dressed states. That is
  constant only in a frame that turns all states of a manifold (those with equally many excitations)
  together. Shifts and mixing are one exact exponential there, between two changes of frame.

No frame suits both drives and mixing, so a sample with both is split symmetrically:

.. math:: U = U_\mathrm{mixing}(dt/2)\; S^{-1/2}\; U_\mathrm{drives}(dt)\; S^{-1/2}\;
          U_\mathrm{mixing}(dt/2)

Both kinds of exponential hold the shifts S, so the factors :math:`S^{-1/2}` take out the second
copy. Noise acts between samples, for half of the time of the sample on either side. A long stretch
with only shifts has a closed form, and takes no steps at all.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import is_forked
from qiskit_nzcz.simulation.circuits.steps import Steps, step_unitaries
from qiskit_nzcz.simulation.gates.solver import NOISE_STEP
from qiskit_nzcz.simulation.model import Model

QUIET_DETUNING = 50e3
"""While no qubit is detuned by more (in Hz), flux shifts the levels but is not let mix them.
The mixing that this drops is about 1e-6 in amplitude, and does not add up."""

BLOCK = 48
"""Steps in one call of the kernel. The shapes are fixed, so a deeper circuit compiles nothing."""
_LEAST_IDLE = 4 * BLOCK
"""A shorter idle is cheaper to step through than to solve in closed form."""
_LONGEST_BUSY = 64 * BLOCK
_LONGEST_IDLE = 2**16
"""Longer stretches are cut, which bounds the memory."""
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
    """Return a state after some signals.

    Args:
        model: The transmons, with ``d`` states in all.
        state: Density matrices, shape ``(inputs, d, d)``. For a model without noise it may also be
            state vectors, shape ``(d, inputs)``.
        signals: What reaches the chip.
        offsets: A constant flux for each qubit, which is added to the signals.
        start: The step at which the signals begin. It sets the phase of the mixing.
    """
    mixing = mixes_states(model, signals.flux[: model.size])
    offsets = np.pad(offsets, (0, model.lines - model.size))  # resting neighbours get none
    for part, is_idle in stretches(signals, mixing):
        stretch = signals.during(part)
        if is_idle:
            state = _wait(model, state, stretch, offsets)
        else:
            time = (start + part.start) * signals.dt
            steps = kernel_steps(model, stretch, mixing[part], offsets, time)
            state = _run(model, state, steps)
    return state


@lru_cache(maxsize=256)
def mixes_at_idle(model: Model) -> bool:
    """Return whether two qubits are resonant even at idle, and so stay coupled by over 1 Hz."""
    idle = model.idle_hamiltonian
    return bool(np.abs(idle - np.diag(np.diag(idle))).max() > 1)


def mixes_states(model: Model, flux: Array) -> Array:
    """Return for each step whether the Hamiltonian mixes the dressed states."""
    if mixes_at_idle(model):
        return np.ones(flux.shape[1], dtype=bool)
    if not model.parameters.ends.size:  # no coupling
        return np.zeros(flux.shape[1], dtype=bool)
    arc = model.parameters.arc
    detuning = arc.frequency(flux.T) - arc.frequency(0.0)
    return (np.abs(detuning) > QUIET_DETUNING).any(axis=1)


def stretches(signals: Signals, mixing: Array) -> Iterator[tuple[slice, bool]]:
    """Yield the timeline in stretches of bounded length, each with whether it is a long idle."""
    busy = mixing | signals.drive.any(axis=0)
    changes = np.flatnonzero(np.diff(np.concatenate([[True], busy, [True]])))
    idles = [(a, b) for a, b in changes.reshape(-1, 2).tolist() if b - a >= _LEAST_IDLE]
    done = 0
    for start, stop in [*idles, (len(busy), len(busy))]:
        for first in range(done, start, _LONGEST_BUSY):
            yield slice(first, min(first + _LONGEST_BUSY, start)), False
        for first in range(start, stop, _LONGEST_IDLE):
            yield slice(first, min(first + _LONGEST_IDLE, stop)), True
        done = stop


def kernel_steps(
    model: Model, signals: Signals, mixing: Array, offsets: Array, time: float
) -> Steps:
    """Return the kernel's steps for signals that begin at ``time``, in seconds.

    A sample gives one step or, with both mixing and a drive, three. One more step at the end holds
    only the last half sample of noise.
    """
    cuts = math.ceil(signals.dt / NOISE_STEP)  # long samples are cut, for the noise's sake
    dt = signals.dt / cuts
    flux = np.repeat(signals.flux.T, cuts, axis=0) + offsets  # (samples, lines)
    drive = np.repeat(signals.drive.T, cuts, axis=0)  # (samples, qubits)
    mixing = np.repeat(mixing, cuts)
    driven = drive.any(axis=1)
    radians_per_hertz = 2 * np.pi * dt

    # Each step's sample and stage: 0 is mixing, 1 is a drive or only shifts, 2 is mixing again.
    sample, stage = np.nonzero(np.column_stack([mixing, driven | ~mixing, mixing & driven]))
    is_mixing = (stage != 1)[:, None]
    is_split = (mixing & driven)[sample, None]
    length = np.where(is_split, 0.5, 1.0)  # of a mixing step, in samples
    weights = model.weights(flux)[sample]  # (steps, terms)

    # A mixing step leaves the idle frame for that of the manifolds, and comes back.
    excitations = model.levels.sum(axis=1)
    manifold_frame = (np.bincount(excitations, model.frame) / np.bincount(excitations))[excitations]
    frame_rate = 2 * np.pi * (model.frame - manifold_frame)  # (d,), in radians per second
    begins = time + dt * (sample + (stage == 2) / 2)[:, None]
    mixing_weights = length * radians_per_hertz * weights
    mixing_diagonal = -length * radians_per_hertz * manifold_frame
    mixing_before = -frame_rate * begins
    mixing_after = frame_rate * (begins + length * dt)

    # A drive step turns each qubit to its pulse's phase and back, which makes the drive real.
    diagonals = np.diagonal(model.operators, axis1=1, axis2=2)
    shifts = radians_per_hertz * (weights @ diagonals - model.frame)  # (steps, d)
    rabi_rates = np.array([qubit.rabi_rate for qubit in model.transmons])
    drive_weights = radians_per_hertz / 2 * rabi_rates * np.abs(drive[sample])
    drive_phases = np.angle(drive[sample]) @ model.levels.T
    doubled_shifts = is_split * shifts / 2

    def with_last_step(values: Array) -> Array:
        return np.concatenate([values, np.zeros_like(values[:1])])

    dephasing, noise_time = _noise_before_steps(model.dephasing_rates(flux), sample, dt)
    return Steps(
        weights=with_last_step(np.hstack([is_mixing * mixing_weights, ~is_mixing * drive_weights])),
        diagonal=with_last_step(np.where(is_mixing, mixing_diagonal, shifts)),
        before=with_last_step(np.where(is_mixing, mixing_before, doubled_shifts + drive_phases)),
        after=with_last_step(np.where(is_mixing, mixing_after, doubled_shifts - drive_phases)),
        dephasing=dephasing,
        noise_time=noise_time,
    )


def _noise_before_steps(rates: Array, sample: Array, dt: float) -> tuple[Array, Array]:
    """Return the integrated dephasing rates and the time of noise before each step.

    ``rates`` has a row for each sample, and ``sample`` says to which one each step belongs. Only a
    sample's first step has noise: half of that sample's, and half of the previous one's.
    """
    half_dephasing = np.pad(rates * dt / 2, ((1, 1), (0, 0)))  # entry k + 1 is that of sample k
    half_time = np.pad(np.full(len(rates), dt / 2), 1)
    edge = np.append(sample, len(rates))
    is_first = np.diff(edge, prepend=-1) > 0
    dephasing = half_dephasing[edge] + half_dephasing[edge + 1]
    time = half_time[edge] + half_time[edge + 1]
    return np.where(is_first[:, None], dephasing, 0), np.where(is_first, time, 0)


def _blocks(steps: Steps) -> Iterator[Steps]:
    """Yield the steps in the kernel's blocks. Steps of zeros, which do nothing, fill the last."""
    if is_forked():
        raise NetZeroError(
            "JAX cannot run in a forked process. Give the executor a start method that does not "
            'fork, as in ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )
    count = len(steps.noise_time)
    missing = -count % BLOCK
    padded = [np.concatenate([field, np.zeros((missing, *field.shape[1:]))]) for field in steps]
    for start in range(0, count, BLOCK):
        yield Steps(*(field[start : start + BLOCK] for field in padded))


def _run(model: Model, state: Array, steps: Steps) -> Array:
    import jax

    from qiskit_nzcz.simulation.circuits import kernel

    advance = kernel.advance_mixed if state.ndim == 3 else kernel.advance_pure
    state = state.astype(complex)
    with jax.enable_x64():
        for block in _blocks(steps):
            state = advance(kernel.tables(model), state, block)
    return np.asarray(state)


class History(NamedTuple):
    """The noiseless evolution at each of the times at which noise acts, and that noise.

    Attributes:
        unitaries: From the start up to each time, shape ``(times, d, d)``. The last is the whole.
        dephasing: Each qubit's integrated rate there, shape ``(times, qubits)``.
        noise_time: For how long noise acts there, in seconds.
    """

    unitaries: Array
    dephasing: Array
    noise_time: Array


def history(model: Model, signals: Signals, offsets: Array, time: float = 0.0) -> History:
    """Return the history of signals that begin at ``time``, under flux ``offsets``."""
    mixing = mixes_states(model, signals.flux[: model.size])
    offsets = np.pad(offsets, (0, model.lines - model.size))
    steps = kernel_steps(model, signals, mixing, offsets, time)
    unitaries = step_unitaries(model, steps)
    before = np.empty_like(unitaries)
    before[0] = np.eye(model.dimension)
    for step, unitary in enumerate(unitaries[:-1]):
        np.dot(unitary, before[step], out=before[step + 1])
    noisy = np.flatnonzero(steps.noise_time)
    return History(before[noisy], steps.dephasing[noisy], steps.noise_time[noisy])


def _wait(model: Model, state: Array, signals: Signals, offsets: Array) -> Array:
    """Idle in closed form.

    The shifts by flux and the dephasing commute with relaxation, so only their means over time
    matter. ZZ does not, since a decay ends it, and so it is solved together with relaxation.
    """
    duration = signals.flux.shape[1] * signals.dt
    flux = signals.flux
    if np.ptp(flux, axis=1).max() < _STEADY_FLUX:
        flux = flux.mean(axis=1, keepdims=True)
    flux = flux.T + offsets
    turns = model.level_shifts(flux).mean(axis=0) * duration  # (d,)
    if state.ndim == 2:
        turns = turns + (np.diag(model.idle_hamiltonian) - model.frame) * duration
        return np.exp(-2j * np.pi * turns)[:, None] * state

    dephasing = model.dephasing_rates(flux).mean(axis=0) * duration
    return after_wait(model, state, turns, dephasing, duration)


def after_wait(
    model: Model, states: Array, turns: Array, dephasing: Array, duration: float
) -> Array:
    """Return density matrices after a wait.

    ``turns`` are what flux gives each state, and ``dephasing`` is each qubit's integrated rate.
    Either may have a first axis, with a row for each of the ``states``.
    """
    decay = np.tensordot(dephasing, model.dephasing_decay, 1)
    factors = np.exp(-2j * np.pi * (turns[..., :, None] - turns[..., None, :]) - decay)
    flat = (states * factors).reshape(len(states), -1)
    for elements, block in _idle_blocks(model, duration):
        flat[:, elements] = flat[:, elements] @ block.T
    return flat.reshape(states.shape)


@lru_cache(maxsize=64)
def _idle_blocks(model: Model, duration: float) -> list[tuple[Array, Array]]:
    """Return the channel of idling with relaxation and ZZ, as blocks of density-matrix elements."""
    from scipy.linalg import expm

    return [(elements, expm(own * duration)) for elements, own in _idle_generators(model)]


@lru_cache(maxsize=64)
def _idle_generators(model: Model) -> list[tuple[Array, Array]]:
    """Return the elements and the generator of each of those blocks.

    A decay lowers a qubit's level in both the row and the column of an element. The difference of
    the two is kept, so only elements that agree in it, for each qubit, belong to one block.
    """
    energies = np.diag(model.idle_hamiltonian) - model.frame
    own_rates = (-2j * np.pi * (energies[:, None] - energies) - model.relaxation_decay).ravel()
    differences = model.levels[:, None] - model.levels  # (d, d, qubits), from -2 to 2
    labels = (differences @ 5 ** np.arange(model.size)).ravel()
    blocks = []
    for label in np.unique(labels):
        elements = np.flatnonzero(labels == label)
        rows, columns = np.divmod(elements, model.dimension)
        jumps = [a[np.ix_(rows, rows)] * a[np.ix_(columns, columns)] for a in model.lowering]
        decays = np.tensordot(model.parameters.relaxation, np.array(jumps), 1)
        blocks.append((elements, np.diag(own_rates[elements]) + decays))
    return blocks
