r"""Signals played for all quasi-static offsets at once, in segments of a few nanoseconds.

Offsets and noise are both weak. So the samples are exponentiated only once, without either, which
gives :math:`U_0(t)`. A segment then takes a state at the offsets :math:`x` through

1. half of its noise, as if the qubits were idle,
2. what that misses of the noise: see below,
3. :math:`U_0 \exp \sum_q (x_q \Omega_{1q} + x_q^2 \Omega_{2q})`, with the first two terms of the
   Magnus series of each offset in the interaction picture of :math:`U_0(t)`,
4. the other half of its noise.

Noise really acts at every sample, on a state that is moving. The difference to noise at the two
ends is found to first order, sample by sample. That is the costly part, but it is small and linear
in the state, and the states at all offsets are much alike. It is therefore found only for their
few principal components, and in single precision.

Nothing here needs a pulse to recur, and nothing is compiled.
"""

import math
import operator
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import (
    NOISE_STEP,
    Signals,
    history,
    mixes_states,
)
from qiskit_nzcz.simulation.model import Model

_SEGMENT = 5.1e-9
_MOST_NOISE = 5e-3
_MOST_PHASE = 0.1
"""A segment is no longer than these allow: in seconds, in the sum of all qubits' chances of noise,
and in the radians that an offset gives a qubit."""
_NO_PHASE = 1e-8
"""A Magnus term that is smaller, in radians, is not worked out."""
_ROUNDING = 1e-9
"""What single precision adds to the error of a segment."""
_FEWEST_STEPS = 4
"""Segments that would be shorter gain nothing."""
_STEPS_AT_ONCE = 96
_FASTEST_EXCHANGE = 0.85
"""In turns per step. An exchange that is detuned by a whole turn would seem resonant."""
_LEFT_OUT = 0.01
"""The principal components that are left out have at most this share of the states' norm."""


class _Segment(NamedTuple):
    """What a segment does, whatever the state.

    Attributes:
        unitaries: U_0 from its start to each edge of a step, shape ``(steps + 1, d, d)``.
        exponents: Omega_1 of each qubit and then Omega_2, for offsets in units of their spread.
        noise: For each step, each qubit's integrated rate of dephasing, and then its duration.
        phase: What offsets of one spread give all qubits at most, in radians.
    """

    unitaries: Array
    exponents: Array
    noise: Array
    phase: float


def evolve_together(
    model: Model, states: Array, signals: Signals, offsets: Array, weights: Array, start: int
) -> tuple[Array, float] | None:
    """Return density matrices after some signals, and an estimate of the error in their mean.

    There is a state, a row of ``offsets`` and a weight for each point of the mean. The signals
    begin at step ``start``. If they do not suit segments, the result is None.
    """
    time = start * signals.dt
    cuts = math.ceil(signals.dt / NOISE_STEP)
    signals = Signals(
        signals.flux.repeat(cuts, 1), signals.drive.repeat(cuts, 1), signals.dt / cuts
    )
    length = _segment_length(model, signals, offsets)
    if length < _FEWEST_STEPS:
        return None
    ends = _ends(model, signals, offsets, length)
    x = offsets / np.where(model.offset_spread > 0, model.offset_spread, 1)
    powers = np.hstack([x, x**2]).astype(np.float32)
    weights = weights / weights.sum()

    error = 0.0
    states = _at_end(model, states, *next(ends))
    for segment, end in zip(_segments(model, signals, time, length), ends, strict=True):
        missed, size, left_out = _missed_noise(model, states, weights, segment)
        exponents = (powers @ segment.exponents.view(np.float32)).view(np.complex64)
        whole = segment.unitaries[-1]
        unitaries = whole + whole.astype(np.complex64) @ _expm1(exponents.reshape(states.shape))
        states = _at_end(model, unitaries @ (states + missed) @ unitaries.conj().mT, *end)

        # The missed noise knows neither the offsets nor the other noise, and the Magnus series
        # ends. The factors are from comparisons with the samples.
        chance = (segment.noise @ [*np.ones(model.size), model.parameters.relaxation.sum()]).sum()
        error += size * (left_out**2 / 2 + chance / 20 + segment.phase / 80)
        error += segment.phase**3 / 200 + _ROUNDING
    return states, error


def _segment_length(model: Model, signals: Signals, offsets: Array) -> int:
    """Return how many steps a segment may have, or 0 if the signals do not suit segments."""
    flux = signals.flux[: model.size].T
    frequencies, _, dephasing = model.parameters.coefficients(flux)
    first, second = model.parameters.ends
    detuning = np.abs(frequencies[:, first] - frequencies[:, second]).max(initial=0)
    if (detuning - model.parameters.arc.anharmonicity.min()) * signals.dt > _FASTEST_EXCHANGE:
        return 0
    noise = (dephasing + model.parameters.relaxation).sum(axis=1).max()
    turning = 2 * np.pi * np.abs(model.slopes(flux) * np.abs(offsets).max(axis=0)).max()
    rate = max(1 / _SEGMENT, noise / _MOST_NOISE, turning / _MOST_PHASE)
    return min(int(1 / (rate * signals.dt)), _STEPS_AT_ONCE)


def _ends(
    model: Model, signals: Signals, offsets: Array, length: int
) -> Iterator[tuple[Array, Array, float]]:
    """Yield the last arguments of ``_at_end`` for each end of a segment: half of either side's."""
    arc = model.parameters.arc
    before = (np.zeros(offsets.shape), np.zeros(offsets.shape), 0.0)
    for start in range(0, signals.flux.shape[1], length):
        flux = signals.flux[: model.size, start : start + length].T[:, None]  # (steps, 1, qubits)
        _, _, rates = model.parameters.coefficients(flux + offsets)
        # The detuning that is even in the offset. The odd one is in the Magnus series.
        above, below = arc.frequency(flux + offsets), arc.frequency(flux - offsets)
        bends = (above + below) / 2 - arc.frequency(flux)
        half = signals.dt / 2
        after = (2 * np.pi * half * bends.sum(axis=0), half * rates.sum(axis=0), half * len(flux))
        yield before[0] + after[0], before[1] + after[1], before[2] + after[2]
        before = after
    yield before


def _at_end(model: Model, states: Array, phases: Array, dephasing: Array, time: float) -> Array:
    """Return states after ``phases`` and ``dephasing``, shape ``(offsets, qubits)``, and decay."""
    turn = np.exp(-1j * phases @ model.levels.T)
    flat = (turn[:, :, None] * turn[:, None].conj() * states).reshape(len(states), -1)
    flat *= np.exp(-dephasing @ model.dephasing_decay.reshape(model.size, -1))
    relaxed = (_relaxation(model, time) @ flat.T.copy().view(float)).view(complex)
    return relaxed.T.copy().reshape(states.shape)


def _segments(model: Model, signals: Signals, time: float, length: int) -> Iterator[_Segment]:
    """Yield the segments of signals that begin at ``time``."""
    d = model.dimension
    dt = signals.dt
    at_once = _STEPS_AT_ONCE // length * length
    for first in range(0, signals.flux.shape[1], at_once):
        part = signals.during(slice(first, first + at_once))
        begin = time + first * dt
        unitaries = history(model, part, np.zeros(model.size), begin).unitaries
        times = begin + dt * np.arange(len(unitaries))
        to_laboratory = np.exp(-2j * np.pi * np.outer(times, model.frame)).astype(np.complex64)
        at_starts, at_stops, phases = _offset_terms(model, part, times)
        noise = dt * np.column_stack([model.dephasing_rates(part.flux.T), np.ones(len(phases))])
        for start in range(0, len(noise), length):
            steps = slice(start, start + length)
            edges = slice(start, start + length + 1)
            own = (unitaries[edges].reshape(-1, d) @ unitaries[start].conj().T).reshape(-1, d, d)
            moved = to_laboratory[edges, :, None] * own.astype(np.complex64)
            exponents = np.zeros((2, model.size, d, d), np.complex64)
            own_phases = phases[steps].sum(axis=0)
            for qubit in np.flatnonzero(own_phases > _NO_PHASE):
                terms = np.zeros((len(own), at_starts.shape[-1]), np.float32)
                terms[:-1] += at_starts[qubit, steps]
                terms[1:] += at_stops[qubit, steps]
                exponents[:, qubit] = _magnus(
                    model, moved, terms, own_phases[qubit] ** 2 > _NO_PHASE
                )
            yield _Segment(own, exponents.reshape(-1, d * d), noise[steps], own_phases.sum())


def _offset_terms(model: Model, signals: Signals, times: Array) -> tuple[Array, Array, Array]:
    """Return what an offset of one spread adds to the Hamiltonian, as kicks at each step's edges.

    Over a step, V acts as half of it at either edge does, with i [H, V] / 12 added at the start and
    taken away at the stop. Those two have shape ``(qubits, steps, terms)``, and weigh the matrices
    of ``_kick_terms``. The third result is the size of the qubit's phase in each step.
    """
    flux = signals.flux.T
    radians_per_hertz = 2 * np.pi * signals.dt
    nudges = model.offset_spread[:, None, None] * np.eye(model.size, model.lines)[:, None]
    change = radians_per_hertz * (model.weights(flux + nudges) - model.weights(flux - nudges)) / 2
    mixing = mixes_states(model, signals.flux[: model.size])[:, None]
    hamiltonian = radians_per_hertz * mixing * model.weights(flux)
    first, second = np.triu_indices(len(model.operators), 1)
    slope = (
        hamiltonian[:, first] * change[..., second] - hamiltonian[:, second] * change[..., first]
    )
    halves = np.concatenate([mixing * change, ~mixing * change], axis=-1) / 2
    rabi_rates = np.array([qubit.rabi_rate for qubit in model.transmons])
    by_drive = radians_per_hertz / 2 * rabi_rates * signals.drive.T * change[..., : model.size]
    carriers = np.exp(2j * np.pi * np.outer(times, model.frequencies))

    def kicks(sign: int, carrier: Array) -> Array:
        driven = by_drive * carrier
        slopes = np.concatenate([slope, driven.real, driven.imag], axis=-1)
        return np.concatenate([halves, sign * slopes / 12], axis=-1)

    return kicks(1, carriers[:-1]), kicks(-1, carriers[1:]), np.abs(change).max(axis=-1).T


@lru_cache(maxsize=16)
def _kick_terms(model: Model) -> Array:
    """Return -i times: the model's operators, their diagonals, and i [A, B] of each two."""
    operators = model.operators
    first, second = (operators[k] for k in np.triu_indices(len(operators), 1))
    a = model.lowering
    terms = [operators, operators * np.eye(model.dimension), 1j * (first @ second - second @ first)]
    terms += [1j * (a - a.mT), -(a + a.mT)]  # the same of a drive's two quadratures with n
    return (-1j * np.concatenate(terms)).astype(np.complex64).reshape(-1, model.dimension**2)


def _magnus(model: Model, unitaries: Array, terms: Array, has_second: bool) -> tuple[Array, Array]:
    """Return the first two Magnus terms of kicks, in the interaction picture of ``unitaries``."""
    d = model.dimension
    kicks = (terms @ _kick_terms(model).view(np.float32)).view(np.complex64).reshape(-1, d, d)
    kicks = unitaries.conj().mT @ (kicks @ unitaries)
    first = kicks.sum(axis=0)
    if not has_second:
        return first, np.zeros_like(first)
    is_earlier = np.tri(len(kicks), k=-1, dtype=np.complex64)
    earlier = is_earlier @ kicks.reshape(len(kicks), -1)
    products = -kicks.reshape(-1, d).conj().T @ earlier.reshape(-1, d)  # a kick is anti-Hermitian
    return first, (products - products.conj().T) / 2


def _expm1(x: Array) -> Array:
    """Return exp(x) - 1 of small matrices, to degree 5."""
    square = x @ x
    inner = (1 / 6) * x + (1 / 24) * square + (1 / 120) * (square @ x)
    return x + 0.5 * square + square @ inner


def _missed_noise(
    model: Model, states: Array, weights: Array, segment: _Segment
) -> tuple[Array, float, float]:
    """Return what noise at every sample does beyond noise at the two ends, moved to the start.

    Also return its size, and that of the components of the states for which it is left out.
    """
    d = model.dimension
    flat = states.astype(np.complex64).reshape(len(states), -1).view(np.float32)
    scaled = np.sqrt(weights, dtype=np.float32)[:, None] * flat
    shares, vectors = np.linalg.eigh(scaled @ scaled.T)
    shares = shares.clip(1e-30)  # in rising order
    left_out = np.sqrt((np.cumsum(shares) - shares) / shares.sum())
    dropped = np.searchsorted(left_out, _LEFT_OUT) - 1
    components = (vectors[:, dropped:] / np.sqrt(shares[dropped:])).T @ scaled
    count = len(components)

    # Each step's noise acts half at either of its edges, less the halves at the two ends.
    per_step = segment.noise / 2
    amounts = np.zeros((len(per_step) + 1, model.size + 1), np.float32)
    amounts[:-1] += per_step
    amounts[1:] += per_step
    amounts[[0, -1]] -= per_step.sum(axis=0)
    decays, jumps = _noise_terms(model)

    # The axes of rho are the time, the row, the component and the column.
    unitaries = segment.unitaries.astype(np.complex64)
    adjoints = unitaries.conj().mT
    rho = components.view(np.complex64).reshape(count, d, d).swapaxes(0, 1).reshape(d, -1)
    rho = (unitaries.reshape(-1, d) @ rho).reshape(-1, d * count, d) @ adjoints
    by_element = rho.reshape(-1, d, count, d).transpose(1, 3, 2, 0).copy().reshape(d * d, count, -1)
    change = (jumps @ by_element.reshape(d * d, -1).view(np.float32)).reshape(d * d, count, -1)
    twice = amounts.repeat(2, axis=0)  # for the real and the imaginary part
    change *= twice[:, -1]
    change -= by_element.view(np.float32) * (decays @ twice.T)[:, None]
    rho = change.view(np.complex64).reshape(d, d, count, -1).transpose(3, 0, 2, 1)
    rho = rho.reshape(-1, d * count, d) @ unitaries
    missed = unitaries.reshape(-1, d).conj().T @ rho.reshape(-1, count * d)
    missed = missed.reshape(d, count, d).swapaxes(0, 1).reshape(count, -1).view(np.float32)

    each = (flat @ components.T) @ missed
    size = float(np.linalg.norm(weights.astype(np.float32) @ each))
    return each.view(np.complex64).reshape(states.shape), size, float(left_out[dropped])


@lru_cache(maxsize=16)
def _noise_terms(model: Model) -> tuple[Array, sparse.csr_array]:
    """Return each element's decay by each qubit's dephasing and by relaxation, and the jumps."""
    decays = np.array([*model.dephasing_decay, model.relaxation_decay], np.float32)
    jumps = _sandwich(np.sqrt(model.parameters.relaxation)[:, None, None] * model.lowering)
    return decays.reshape(model.size + 1, -1).T, jumps.astype(np.float32)


@lru_cache(maxsize=64)
def _relaxation(model: Model, duration: float) -> sparse.csr_array:
    """Return the channel of relaxation alone, for row-stacked density matrices."""
    channels = []
    for qubit, rate in enumerate(model.parameters.relaxation):
        a = model.lowering[qubit]
        chance = -math.expm1(-rate * duration)
        damping = np.diag(np.exp(-rate * duration * model.levels[:, qubit] / 2))
        kraus = [damping, math.sqrt(chance) * damping @ a, chance / math.sqrt(2) * damping @ a @ a]
        channels.append(_sandwich(kraus))
    return reduce(operator.matmul, channels)


def _sandwich(operators: Iterable[Array]) -> sparse.csr_array:
    """Return the sum of c rho c^T over some real operators, as a matrix."""
    return sparse.csr_array(sum(sparse.kron(c, c, "csr") for c in map(sparse.csr_array, operators)))
