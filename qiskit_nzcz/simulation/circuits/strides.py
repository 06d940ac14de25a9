r"""The steps of ``evolution`` in longer strides, for a result that only has to beat shot noise.

A pulse that is played once is not worth a stored channel, and most of its fine steps are alike.
So with a tolerance of ``LEAST_TOLERANCE`` or more:

* Steps with nearly the same flux are merged: up to a *beat* of one sample, or in a wait without
  limit. The edges of flux pulses keep their fine steps.
* Each qubit's drive is exponentiated on its own three levels, between two halves of the ZZ.
* Mixing is dropped where its amplitude is well below the tolerance, and so are the manifolds that
  hold no such amplitude.
* Noise acts only between *strides* of a few beats.

All offsets go through this side by side, and circuits that share a stretch share its strides.
"""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import NOISE_STEP, Signals, after_wait
from qiskit_nzcz.simulation.gates.blocks import exponential, propagate
from qiskit_nzcz.simulation.model import LOWERING, Model

LEAST_TOLERANCE = 1e-4
_BEATS = 4
"""In a stride. It must stay well below a period of the anharmonicity, or decays would add up."""
_SAME_FLUX = 2e-5
"""Flux that varies by less, in flux quanta, acts as its mean does, to within 1 Hz."""
_SAME_RESTING_FLUX = 2e-4
"""The same for a neighbour without levels, whose flux matters a hundred times less."""
_WEAK_MIXING = 2.5e-5
"""An amplitude of mixing that is dropped."""
_STRONG_MIXING = 2e-3
"""Beside a drive, such an amplitude keeps every fine step."""
_NOISE_ERROR = 3e-3
"""The share of the chance of noise that strides misplace, from comparisons with the samples."""
_LEAST_WAIT = 100
"""In beats. Coupled modes step through a shorter one."""
_ELEMENTS_AT_ONCE = 400_000
"""Of the unitaries of all beats and offsets."""
_WAITING, _MIXING, _DRIVEN = range(3)


class _Strides(NamedTuple):
    """What a stretch does to some states of a model, whatever their density matrix.

    Attributes:
        unitaries: Of each stride, shape ``(strides, offsets, d, d)``.
        kept: What noise leaves of each element at each edge, shape ``(edges, offsets, d x d)``.
        noise_time: For how long noise acts at each edge, in seconds.
        error: An estimate of what they leave out of a probability.
    """

    unitaries: Array
    kept: Array
    noise_time: Array
    error: float


def evolve_in_strides(
    model: Model,
    states: Array,
    signals: Signals,
    offsets: Array,
    start: int,
    fine: int,
    tolerance: float,
) -> tuple[Array, float]:
    """Return density matrices after some signals, and an estimate of the error in a probability.

    Args:
        model: Of modes that do not mix at idle.
        states: One for each offset, shape ``(offsets, d, d)``.
        signals: Whole samples.
        offsets: Shape ``(offsets, modes)``.
        start: The step at which the signals begin.
        fine: The steps of a sample, during which a drive is constant.
        tolerance: The amplitude of the manifolds that may be left as they are.
    """
    time = start * signals.dt
    if (cuts := math.ceil(signals.dt / NOISE_STEP)) > 1:
        flux, drive, dt = signals
        signals = Signals(flux.repeat(cuts, 1), drive.repeat(cuts, 1), dt / cuts)
    beat = max(n for n in range(1, fine + 1) if fine % n == 0 and n * signals.dt <= NOISE_STEP)
    shifts = np.zeros((len(offsets), model.lines))  # resting neighbours get no offset
    shifts[:, : model.size] = offsets

    error = 0.0
    longest = max(_ELEMENTS_AT_ONCE // states.size, _BEATS)
    for part, kind in _runs(model, signals, beat, longest):
        flux, drive, dt = signals.during(part)
        if kind == _WAITING:
            states = _waited(model, states, flux, dt, shifts)
            continue
        totals = model.levels.sum(axis=1)
        most, dropped = totals.max(), 0.0
        if kind == _MIXING:
            most, dropped = _most_excitations(totals, states, tolerance)
        contents = (x.tobytes() for x in (flux, drive[:, ::beat].astype(complex), shifts))
        strides = _strides(model, *contents, time + part.start * dt, dt, beat, most)
        states = _applied(model, states, strides, most)
        error += strides.error + dropped
    return states, error


def _runs(model: Model, signals: Signals, beat: int, longest: int) -> Iterator[tuple[slice, int]]:
    """Yield stretches of one kind. Only a wait has more than the ``longest`` number of beats."""
    kinds: Array = np.asarray(signals.drive[:, ::beat].any(axis=0)) * np.int8(_DRIVEN)
    if model.size > 1:
        if signals.flux.any():
            mixes = _mixing(model, signals.flux.T) > _WEAK_MIXING
            kinds = np.maximum(kinds, mixes.reshape(-1, beat).any(axis=1))
        for first, end in _alike(kinds):
            if kinds[first] == _WAITING and end - first < _LEAST_WAIT:
                kinds[first:end] = _MIXING
    for first, end in _alike(kinds):
        length = end - first if kinds[first] == _WAITING else longest
        for begin in range(first, end, length):
            yield slice(begin * beat, min(begin + length, end) * beat), kinds[first]


def _alike(kinds: Array) -> Iterator[tuple[int, int]]:
    """Return the start and end of each run of equal values."""
    changes = np.flatnonzero(kinds[1:] != kinds[:-1]) + 1
    return itertools.pairwise([0, *changes.tolist(), len(kinds)])


def _mixing(model: Model, flux: Array) -> Array:
    """Return about the most amplitude that ``flux``, shape ``(steps, lines)``, mixes in."""
    arc = model.parameters.arc
    detunings = arc.frequency(flux[:, : model.size]) - arc.frequency(0.0)
    return np.abs(detunings) @ _mixing_per_hertz(model)


@lru_cache(maxsize=64)
def _mixing_per_hertz(model: Model) -> Array:
    """Return the largest amplitude that detuning each mode mixes in, to first order."""
    energies = np.diag(model.idle_hamiltonian)
    gaps = np.abs(energies[:, None] - energies).clip(1)
    # Only the manifolds of a gate count. The higher ones are all but empty.
    low = model.levels.sum(axis=1) <= 2
    elements = np.abs(model.operators[: model.size]) * (1 - np.eye(model.dimension))
    return (elements / gaps)[:, low].max(axis=(1, 2))


def _most_excitations(totals: Array, states: Array, tolerance: float) -> tuple[int, float]:
    """Return the highest manifold that must be moved, and the amplitude of those above it."""
    populations = np.diagonal(states, axis1=1, axis2=2).real.max(axis=0).clip(0)
    from_here_up = np.sqrt(np.cumsum(np.bincount(totals, populations)[::-1])[::-1])
    most = max(int((from_here_up > tolerance).sum()) - 1, 1)
    return most, float(from_here_up[most + 1 :].max(initial=0))


def _merged(model: Model, flux: Array, begins: Array) -> tuple[Array, Array, Array]:
    """Return the first step, the number of steps and the mean flux of each merged step.

    One begins wherever the flux has changed, and at each step that ``begins`` marks.
    """
    same = np.where(np.arange(model.lines) < model.size, _SAME_FLUX, _SAME_RESTING_FLUX)
    rounded = np.rint(flux / same[:, None])
    changed = np.append(True, (rounded[:, 1:] != rounded[:, :-1]).any(axis=0))
    firsts = np.flatnonzero(begins | changed)
    counts = np.append(firsts[1:], flux.shape[1]) - firsts
    return firsts, counts, (np.add.reduceat(flux, firsts, axis=1) / counts).T


def _waited(model: Model, states: Array, flux: Array, dt: float, offsets: Array) -> Array:
    """Return states after flux that only shifts their levels."""
    steps = flux.shape[1]
    counts, means = np.array([steps]), np.zeros((1, model.lines))
    if flux.any():
        _, counts, means = _merged(model, flux, np.zeros(steps, bool))
    weights, rates = model.weights_and_dephasing(means + offsets[:, None])
    diagonals = np.diagonal(model.operators, axis1=1, axis2=2)
    turns = dt * counts @ (weights - model.idle_weights) @ diagonals
    return after_wait(model, states, turns, dt * counts @ rates, steps * dt)


@lru_cache(maxsize=64)
def _strides(
    model: Model,
    flux_bytes: bytes,
    drive_bytes: bytes,
    offset_bytes: bytes,
    time: float,
    dt: float,
    beat: int,
    excitations: int,
) -> _Strides:
    """Return the strides from ``time`` on, among the states of up to so many ``excitations``."""
    flux = np.frombuffer(flux_bytes).reshape(model.lines, -1)
    drive = np.frombuffer(drive_bytes, complex).reshape(model.size, -1)  # for each beat
    offsets = np.frombuffer(offset_bytes).reshape(-1, model.lines)
    is_driven = drive.any()
    mixing = np.zeros(flux.shape[1])
    if is_driven and model.size > 1 and flux.any():
        mixing = _mixing(model, flux.T)
    begins = (np.arange(flux.shape[1]) % beat == 0) | (mixing > _STRONG_MIXING)
    firsts, counts, means = _merged(model, flux, begins)
    lengths = dt * counts
    weights, rates = model.weights_and_dephasing(means[:, None] + offsets)  # (steps, offsets, ...)
    angles = 2 * np.pi * lengths[:, None, None] * weights

    begins_stride = firsts % (_BEATS * beat) == 0
    starts = np.flatnonzero(begins_stride)  # among the merged steps
    places = np.arange(len(firsts)) - starts[np.cumsum(begins_stride) - 1]
    edges = time + dt * np.append(firsts[starts], flux.shape[1])
    inside = model.levels.sum(axis=1) <= excitations
    if is_driven:
        mixes = mixing[firsts] > _WEAK_MIXING
        drives = drive.T[firsts // beat]
        steps = _driven_steps(model, angles, drives, time + dt * firsts, lengths, mixes)
        unitaries = _products(steps, places)
    else:
        in_laboratory = _products(_laboratory_steps(model, angles, excitations), places)
        unitaries = _in_idle_frame(model.frame[inside], in_laboratory, edges[:-1], edges[1:])

    # Half of each stride's noise acts at either of its edges.
    noise_time = _at_edges(np.diff(edges))
    dephasing = _at_edges(np.add.reduceat(lengths[:, None, None] * rates, starts))
    by_dephasing, by_relaxation, _, _ = _noise_terms(model, excitations)
    kept = np.exp(-dephasing @ by_dephasing - noise_time[:, None, None] * by_relaxation)
    chance = dephasing.sum(axis=(0, 2)).max() + noise_time.sum() * model.parameters.relaxation.sum()
    return _Strides(unitaries, kept, noise_time, _NOISE_ERROR * chance + _WEAK_MIXING * flux.any())


def _at_edges(amounts: Array) -> Array:
    halves = np.zeros((len(amounts) + 1, *amounts.shape[1:]))
    halves[:-1] += amounts / 2
    halves[1:] += amounts / 2
    return halves


def _laboratory_steps(model: Model, angles: Array, excitations: int) -> Array:
    """Return the undriven unitaries of ``angles``, shape ``(steps, offsets, terms)``."""
    states, unitaries = propagate(
        model, angles.reshape(-1, angles.shape[2]).T[:, None], excitations
    )
    return unitaries.reshape(*angles.shape[:2], len(states), len(states))


def _in_idle_frame(frame: Array, unitaries: Array, starts: Array, stops: Array) -> Array:
    before, after = (np.exp(2j * np.pi * np.outer(times, frame)) for times in (-starts, stops))
    return unitaries * (after[:, None, :, None] * before[:, None, None])


def _driven_steps(
    model: Model, angles: Array, drives: Array, times: Array, lengths: Array, mixes: Array
) -> Array:
    """Return the unitaries of driven steps. One that ``mixes`` is split as in ``evolution``."""
    diagonals = np.diagonal(model.operators, axis1=1, axis2=2)
    shifts = angles @ diagonals - 2 * np.pi * lengths[:, None, None] * model.frame
    left = shifts  # what no qubit's own exponential holds
    unitaries = np.ones((*shifts.shape[:2], 1, 1), complex)
    for mode, transmon in enumerate(model.transmons):
        own = np.eye(3)
        if drives[:, mode].any():
            alone = shifts[..., np.arange(3) * 3 ** (model.size - 1 - mode)]  # the others in 0
            own = _rotations(alone, np.pi * lengths * transmon.rabi_rate * drives[:, mode])
            left = left - alone[..., model.levels[:, mode]]
        product = unitaries[..., :, None, :, None] * own[..., None, :, None, :]
        unitaries = product.reshape(*shifts.shape[:2], 3 ** (mode + 1), -1)
    if model.size == 1:
        return unitaries

    # A step that mixes has the shifts in its two halves of mixing as well.
    half = np.exp(0.5j * (mixes[:, None, None] * shifts - left))
    unitaries *= half[..., :, None] * half[..., None, :]
    if mixes.any():
        halves = _laboratory_steps(model, angles[mixes] / 2, 2 * model.size)
        start, middle, stop = ((times + share * lengths)[mixes] for share in (0, 0.5, 1))
        first = _in_idle_frame(model.frame, halves, start, middle)
        second = _in_idle_frame(model.frame, halves, middle, stop)
        unitaries[mixes] = second @ unitaries[mixes] @ first
    return unitaries


def _rotations(shifts: Array, drives: Array) -> Array:
    """Return one transmon's unitaries. Its levels' ``shifts`` and the ``drives`` are in radians."""
    centres = shifts.sum(axis=-1) / 3  # a phase, which needs no series
    h = np.multiply.outer(LOWERING + LOWERING.T, np.abs(drives).repeat(shifts.shape[1]))
    h[range(3), range(3)] = (shifts - centres[..., None]).reshape(-1, 3).T
    real, imaginary = exponential(h, math.ceil(math.sqrt((h * h).sum(axis=(0, 1)).max())))
    unitaries = (real + 1j * imaginary).transpose(2, 0, 1).reshape(*shifts.shape, 3)
    # Turning to the drive's phase and back makes it real.
    turn = np.exp(1j * np.outer(np.angle(drives), range(3)))[:, None]
    after = turn.conj() * np.exp(-1j * centres)[..., None]
    return unitaries * (after[..., :, None] * turn[..., None, :])


def _products(steps: Array, places: Array) -> Array:
    """Return each stride's unitary, by joining neighbours. ``places`` count its steps from 0."""
    while places.any():
        is_second = places % 2 == 1
        seconds = np.flatnonzero(is_second)
        steps[seconds - 1] = steps[seconds] @ steps[seconds - 1]
        steps, places = steps[~is_second], places[~is_second] // 2
    return steps


@lru_cache(maxsize=128)
def _noise_terms(model: Model, excitations: int) -> tuple[Array, Array, Array, Array]:
    """Return the noise on the flattened density matrix of up to so many ``excitations``.

    That is each element's decay by each mode's dephasing, and by relaxation. Then, for each mode,
    the element that relaxes into it, and the rate of that.
    """
    inside = np.flatnonzero(model.levels.sum(axis=1) <= excitations)
    both = (..., inside[:, None], inside)
    lowering = model.lowering[both]
    above, sizes = lowering.argmax(axis=2), lowering.max(axis=2)  # (modes, states)
    sources = above[:, :, None] * len(inside) + above[:, None]
    rates = model.parameters.relaxation[:, None, None] * sizes[:, :, None] * sizes[:, None]
    return (
        model.dephasing_decay[both].reshape(model.size, -1),
        model.relaxation_decay[both].ravel(),
        sources.reshape(model.size, -1),
        rates.reshape(model.size, -1),
    )


def _applied(model: Model, states: Array, strides: _Strides, excitations: int) -> Array:
    """Return density matrices after some strides. Higher manifolds stay as they are."""
    inside = np.flatnonzero(model.levels.sum(axis=1) <= excitations)
    both = (slice(None), inside[:, None], inside)
    _, _, sources, rates = _noise_terms(model, excitations)
    gains = strides.noise_time[:, None, None] * rates

    def with_noise(rho: Array, edge: int) -> Array:
        flat = rho.reshape(len(rho), -1)
        relaxed = np.add.reduce(flat.take(sources, axis=1) * gains[edge], axis=1)
        return (flat * strides.kept[edge] + relaxed).reshape(rho.shape)

    rho = with_noise(states[both], 0)
    adjoints = strides.unitaries.conj().mT
    for k, unitary in enumerate(strides.unitaries):
        rho = with_noise(unitary @ rho @ adjoints[k], k + 1)
    result = states.copy()
    result[both] = rho
    return result
