"""Probes: square pulses that take a pair to a crossing, with each qubit where the gate has it."""

from collections.abc import Iterable

from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.tuneup.experiments import Bench, Sequence, Squares
from qiskit_nzcz.tuneup.moves import pulsed_rows

_WEAK_DETUNING = 70e6
"""About that of a phase correction."""


def probe(bench: Bench, side: int, duration: float, scale: float = 1.0) -> Sequence:
    """Return a pulse to the near (1) or the far (-1) crossing.

    A qubit that stays, or hardly moves, gets a weak pulse after it.
    """
    pair = bench.device.pair(bench.pair)
    point = pair.working_point
    strong = strong_probe(bench, point.moves, side, duration, scale)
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
    samples = max(round(duration * bench.device.sample_rate), 1)
    rows: list[Squares] = [(), ()]
    for move in moves:
        rows[bench.pair.index(move.index)] = ((move.heights[side < 0] * scale, samples),)
    return Sequence(fluxed=rows[0], static=rows[1])


def _weak_height(pair: Pair, row: int, side: int) -> float:
    qubit = (pair.fluxed, pair.static)[row]
    direction = 1 if qubit.arc.near_bottom else -1
    detuning = _WEAK_DETUNING
    if direction == (-1, 1)[row]:  # towards the other qubit, and so towards the crossing
        detuning = min(detuning, abs(pair.idle_detuning) / 2)
    move = Move(pair.indices[row], qubit, qubit.frequency + direction * detuning)
    return float(move.flux(move.frequency, side))
