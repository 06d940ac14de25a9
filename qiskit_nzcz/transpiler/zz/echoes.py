"""Where to flip a qubit, so that its ZZ with a neighbour changes sign halfway through a span.

A flip must be undone. That takes a second ``x``, unless the qubit has an ``sx`` before or after it:
an ``sx`` about the opposite axis is the same as one with a flip, and costs only two virtual Z
rotations. So most echoes are a single pulse.

The worst span goes first. A flip also cuts the qubit's spans with its other neighbours, and it is
taken only if all of them together gain more than the pulse costs. That keeps neighbours staggered.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.pulses.schedule import Operation, Schedule
from qiskit_nzcz.transpiler.zz.ledger import Ledger, Span, middle, quarter_turns

_PASSES = 3
_LONGEST_SPAN = 400
"""In operations of the block. Spans are cut there, which keeps the work linear in its length."""


class Echo(NamedTuple):
    """A ``qubit`` that is upside down between two times. Some of those are ``pulses`` to add.

    The other time, if there is one, is that of an ``sx`` which makes the flip.
    """

    qubit: int
    start: float
    end: float
    pulses: tuple[float, ...]


def plan_echoes(block: Schedule, ledger: Ledger, gates: GateSet) -> list[Echo]:
    """Return the echoes that are worth their pulses. The ledger's flips gain theirs."""
    return _Planner(block, ledger, gates).plan()


def _error(phase: float) -> float:
    """Return the average error of a rotation exp(i phase ZZ), once virtual Z has done its part."""
    return 0.8 * math.sin(phase - quarter_turns(phase) * math.pi / 2) ** 2


class _Planner:
    def __init__(self, block: Schedule, ledger: Ledger, gates: GateSet) -> None:
        self._ledger = ledger
        self._gates = gates
        self._busy: dict[int, list[tuple[float, float]]] = defaultdict(list)  # sorted
        self._upright: dict[int, list[float]] = defaultdict(list)  # times that no echo may cover
        for op in block.operations:
            for qubit in op.qubits if op.duration else ():
                self._busy[qubit].append((op.start, op.end))
                if op.name in ("measure", "loop", "when"):
                    self._upright[qubit].append(op.start + 0.25)

        # A span with a gate of its own pair is left to that gate's angle.
        open_spans = [span for span in ledger.spans(2) if ledger.last_gate(span) is None]
        cuts = [op.start for op in block.operations[_LONGEST_SPAN::_LONGEST_SPAN]]
        self._spans: dict[int, dict[tuple[int, ...], list[Span]]] = defaultdict(dict)
        self._all = sorted(part for span in open_spans for part in _cut(span, cuts))
        for span in self._all:
            for qubit in span.term:
                self._spans[qubit].setdefault(span.term, []).append(span)

    def plan(self) -> list[Echo]:
        echoes = []
        for _ in range(_PASSES):
            for span in sorted(self._all, key=lambda span: -abs(self._ledger.total(span))):
                gains = {echo: self._gain(echo) for echo in self._candidates(span)}
                best = max(gains, key=gains.__getitem__, default=None)
                if best and gains[best] > 0:
                    self._take(best)
                    echoes.append(best)
        return echoes

    def _candidates(self, span: Span) -> Iterator[Echo]:
        """Yield echoes on either qubit that flip about half of a span's sum."""
        times, sums = self._ledger.running(span)
        if _error(sums[-1]) < min(map(self._gates.echo_cost, span.term)):
            return
        rising = np.maximum.accumulate(sums / sums[-1])

        def time_of(share: float) -> float:
            return float(np.interp(share, rising, times))

        for qubit in span.term:
            singles = [self._single(qubit, t) for t in self._slots(qubit, time_of(0.5), span)]
            yield from filter(None, singles)
            if singles and all(singles):
                continue
            for share in (0.25, 0.0):  # of the sum that lies before the first of two pulses
                for first in self._slots(qubit, time_of(share), span):
                    half_on = time_of(np.interp(first, times, rising) + 0.5)
                    for second in self._slots(qubit, half_on, span):
                        if self._is_free_pair(qubit, first, second):
                            yield Echo(qubit, first, second, (first, second))

    def _slots(self, qubit: int, time: float, span: Span) -> list[float]:
        """Return the middles of the nearest pulses before and after ``time`` that would fit."""
        busy = self._busy[qubit]
        length = self._gates.operation("x", (qubit,)).duration
        here = bisect.bisect_right(busy, (time, math.inf))
        slots = set()
        for gaps in (range(here, -1, -1), range(here, len(busy) + 1)):
            for k in gaps:
                free_from = busy[k - 1][1] if k else 0
                free_to = min(busy[k][0] if k < len(busy) else math.inf, self._ledger.stop)
                if free_from > span.end or free_to < span.start:
                    break
                if free_to - free_from >= length:
                    start = min(max(round(time - length / 2), free_from), free_to - length)
                    slots.add(start + length / 2)
                    break
        return sorted(slot for slot in slots if span.start < slot < span.end)

    def _single(self, qubit: int, time: float) -> Echo | None:
        """Return an echo of one pulse, if the qubit's next or last ``sx`` can undo it."""
        turns = self._ledger.turns[qubit]
        k = bisect.bisect_left(turns, time)
        for turn in (*turns[k : k + 1], *turns[max(k - 1, 0) : k]):
            start, end = sorted((time, turn))
            if self._may_cover(qubit, start, end):
                return Echo(qubit, start, end, (time,))
        return None

    def _is_free_pair(self, qubit: int, first: float, second: float) -> bool:
        apart = second - first >= self._gates.operation("x", (qubit,)).duration
        return apart and self._may_cover(qubit, first, second)

    def _may_cover(self, qubit: int, start: float, end: float) -> bool:
        upright = self._upright[qubit]
        return bisect.bisect_left(upright, start) == bisect.bisect_left(upright, end)

    def _gain(self, echo: Echo) -> float:
        """Return by how much an echo lowers the error. A span that it covers only changes sign."""
        gain = -self._gates.echo_cost(echo.qubit) * len(echo.pulses)
        for spans in self._spans[echo.qubit].values():
            near = {bisect.bisect_left(spans, t, key=lambda span: span.end) for t in echo.pulses}
            for span in (spans[k] for k in near if k < len(spans)):
                times, sums = self._ledger.running(span)
                before, after = np.interp([echo.start, echo.end], times, sums)
                gain += _error(sums[-1]) - _error(sums[-1] - 2 * (after - before))
        return gain

    def _take(self, echo: Echo) -> None:
        length = self._gates.operation("x", (echo.qubit,)).duration
        for time in (echo.start, echo.end):
            bisect.insort(self._ledger.flips[echo.qubit], time)
        for time in echo.pulses:
            bisect.insort(self._busy[echo.qubit], (time - length / 2, time + length / 2))


def _cut(span: Span, cuts: Sequence[int]) -> Iterator[Span]:
    inside = cuts[bisect.bisect_right(cuts, span.start) : bisect.bisect_left(cuts, span.end)]
    edges = sorted({span.start, *inside, span.end})
    return (Span(span.term, *ends) for ends in itertools.pairwise(edges))


def with_echoes(block: Schedule, echoes: Sequence[Echo], gates: GateSet) -> Schedule:
    """Return a block with the echoes' pulses, which with perfect gates does what it did before."""
    added = []
    flipping: set[tuple[int, float]] = set()  # the sx pulses that make a flip
    for qubit, start, end, pulses in echoes:
        x = gates.operation("x", (qubit,))
        added += [x._replace(start=round(time - x.duration / 2)) for time in pulses]
        flipping ^= {(qubit, time) for time in (start, end) if time not in pulses}

    signs: dict[int, int] = defaultdict(lambda: 1)  # -1 while a qubit is upside down
    operations = []
    # The sort is stable, so a new pulse comes after an rz of its own time.
    listed = [*((op, False) for op in block.operations), *((op, True) for op in added)]
    for op, is_echo in sorted(listed, key=lambda entry: entry[0].start):
        if op.name == "rz":
            operations.append(op._replace(angle=signs[op.qubits[0]] * op.angle))
        elif op.name == "nz_cz":
            operations += _upside_down(op, [signs[qubit] for qubit in op.qubits])
        elif op.name == "sx" and (op.qubits[0], middle(op)) in flipping:
            half_turn = Operation("rz", op.qubits, angle=math.pi, start=op.start)
            operations += [half_turn, op, half_turn]
            signs[op.qubits[0]] *= -1
        else:
            operations.append(op)
            if is_echo:
                signs[op.qubits[0]] *= -1
    return Schedule(tuple(operations), block.duration)


def _upside_down(gate: Operation, signs: list[int]) -> list[Operation]:
    """Return what does a controlled phase's job on qubits whose Z have these ``signs``."""
    angle = gate.angle * signs[0] * signs[1]
    turns = [(gate.angle * sign - angle) / 2 for sign in signs]
    rotations = [
        Operation("rz", (qubit,), angle=math.remainder(turn, 2 * math.pi), start=gate.start)
        for qubit, turn in zip(gate.qubits, turns, strict=True)
        if turn
    ]
    return [*rotations, gate._replace(angle=angle)]
