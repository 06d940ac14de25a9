"""Probes: square pulses that take a pair to a crossing, with each mode where the gate has it.

A coupler gets smooth edges, since a sudden one would leave some of the excitation in it.
"""

from collections.abc import Iterable

import numpy as np

from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.tuneup.experiments import Bench, Sequence, Squares
from qiskit_nzcz.tuneup.moves import pulsed_rows

_WEAK_DETUNING = 70e6
"""About that of a phase correction."""
_RAMPS = (10e-9, 18e-9)
"""Each edge of a coupler's pulse to its near side, and to its far side."""
_RAMP_SHARE = 0.5
"""About how much of an edge counts as time at the coupler's height."""


def probe(bench: Bench, side: int, duration: float, scale: float = 1.0) -> Sequence:
    """Return a pulse to the near (1) or the far (-1) crossing.

    A qubit that stays, or hardly moves, gets a weak pulse after it.
    """
    pair = bench.device.pair(bench.pair)
    point = pair.working_point
    strong = strong_probe(bench, point.moves, side, duration, scale)
    if pair.coupler:
        return strong
    rows = [strong.fluxed, strong.static]
    lead = point.row(point.lead)
    other = 1 - lead
    shift = point.frequencies[other] - (pair.fluxed, pair.static)[other].frequency
    if other in pulsed_rows(pair) and abs(shift) < _WEAK_DETUNING:
        ((_, samples),) = rows[lead]
        if point.moves_lower and not rows[other]:  # both rows then start together
            rows[other] = ((0.0, samples),)
        rows[other] += ((_weak_height(pair, other, side), samples),)
    return Sequence(fluxed=rows[0], static=rows[1])


def strong_probe(
    bench: Bench, moves: Iterable[Move], side: int, duration: float, scale: float = 1.0
) -> Sequence:
    """Return the pulses that make some ``moves`` at once, on their near (1) or far (-1) side."""
    rate = bench.device.sample_rate
    samples = max(round(duration * rate), 1)
    heights = {move.index: move.heights[side < 0] * scale for move in moves}
    coupler: Squares = ()
    if (index := bench.device.pair(bench.pair).coupler_index) in heights:
        coupler = ramped(heights[index], duration, rate, is_far=side < 0)
        samples = sum(count for _, count in coupler)
    fluxed, static = (((heights[q], samples),) if q in heights else () for q in bench.pair)
    return Sequence(fluxed=fluxed, static=static, coupler=coupler)


def ramped(height: float, duration: float, rate: float, *, is_far: bool) -> Squares:
    """Return a coupler's pulse that is at its ``height`` for about ``duration``, or longer."""
    edge = round(_RAMPS[is_far] * rate)
    # Most of the mixing with its qubits comes on the last part of the way, so that is the slowest.
    rise = height * (1 - np.cos(np.pi / 2 * (np.arange(edge) + 0.5) / edge) ** 4)
    flat = max(round((duration - 2 * _RAMP_SHARE * _RAMPS[0]) * rate), 1)
    up = tuple((round(sample, 9), 1) for sample in rise.tolist())
    return (*up, (height, flat), *up[::-1])


def _weak_height(pair: Pair, row: int, side: int) -> float:
    qubit = (pair.fluxed, pair.static)[row]
    direction = 1 if qubit.arc.near_bottom else -1
    detuning = _WEAK_DETUNING
    if direction == (-1, 1)[row]:  # towards the other qubit, and so towards the crossing
        detuning = min(detuning, abs(pair.idle_detuning) / 2)
    move = Move(pair.indices[row], qubit, qubit.frequency + direction * detuning)
    return float(move.flux(move.frequency, side))
