"""The phases that the couplings add during a block of a schedule, summed over any span of it."""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.pulses.schedule import Loop, Operation, Schedule, When
from qiskit_nzcz.simulation.model import idle_zz

Term = tuple[int, ...]
"""Some qubits in rising order. It stands for the product of their Z, whose factor is a phase."""
Known = Mapping[int, int]
"""The Z, 1 or -1, of each qubit that is known to hold a plain 0 or 1."""


class Gain(NamedTuple):
    """The states in which all ``qubits`` are 1 gain a ``rate`` of phase in each of some samples."""

    qubits: tuple[int, ...]
    rate: float
    start: float
    end: float


class Span(NamedTuple):
    """A time, in samples, in which a ``term`` only adds up."""

    term: Term
    start: float
    end: float


def coupling_gains(
    device: Device, operations: Iterable[Operation], start: float, end: float
) -> Iterator[Gain]:
    """Yield the idle ZZ from ``start`` to ``end``, and what the flux pulses add to it."""
    for pair in device.pairs:
        yield Gain(
            pair.indices, -2 * math.pi * idle_zz(device, pair) / device.sample_rate, start, end
        )
    for op in operations:
        for qubits, phase in op.pulses.coupling_phases.items() if op.pulses else ():
            yield Gain(qubits, phase / op.duration, op.start, op.end)


def middle(pulse: Operation) -> float:
    """Return the time at which a microwave pulse is taken to act."""
    return pulse.start + pulse.duration / 2


def in_acting_order(operations: Iterable[Operation]) -> list[tuple[float, Operation]]:
    """Return each operation with the time at which it acts, in the order of those times."""
    latest: dict[int, float] = defaultdict(float)  # nothing overtakes a pulse on its own qubit
    timed = []
    for op in operations:
        time = middle(op) if op.name in ("sx", "x") else op.start
        time = max(time, *(latest[qubit] for qubit in op.qubits))
        latest.update(dict.fromkeys(op.qubits, time))
        timed.append((time, op))
    return sorted(timed, key=lambda entry: entry[0])


def quarter_turns(phase: float) -> int:
    """Return the multiple of pi / 2 that is nearest to a ZZ term's phase.

    That part is no interaction at all, since exp(i pi ZZ / 2) is a Z on each qubit.
    """
    return round(phase / (math.pi / 2))


class Ledger:
    """The sums of one block, which ends at the sample ``stop``, with ``more`` gains if given.

    A loop or a branch ends all spans, since its body has a ledger of its own. The time of a loop's
    body is not counted here. That of a branch counts for single qubits, as if it were not taken.

    Attributes:
        flips: For each qubit, the sorted times at which its Z changes sign.
        turns: For each qubit, the times of its ``sx`` pulses.
    """

    def __init__(
        self, device: Device, block: Schedule, stop: int, known: Known, more: Iterable[Gain] = ()
    ) -> None:
        self.stop = stop
        self.flips: dict[int, list[float]] = defaultdict(list)
        self.turns: dict[int, list[float]] = defaultdict(list)
        self._bodies: dict[float, float] = {}  # the end of each, by its start
        self._gates: dict[Term, list[tuple[float, int]]] = defaultdict(list)  # starts and places
        self._known = known
        self._unknown_from = [math.inf if q in known else 0.0 for q in range(len(device.qubits))]
        idle_from = 0
        gains = list(more)
        for place, op in enumerate(block.operations):
            if op.name == "nz_cz":
                self._gates[tuple(sorted(op.qubits))].append((op.start, place))
            elif op.name == "x":
                self.flips[op.qubits[0]].append(middle(op))
            elif op.name == "sx":
                self.turns[op.qubits[0]].append(middle(op))
                self._forget(op.qubits, middle(op))
            elif isinstance(op.control, Loop | When):
                self._bodies[op.body_start] = op.end
                pulses = (inner for inner in op.control.body.walk() if inner.name in ("sx", "x"))
                self._forget({pulse.qubits[0] for pulse in pulses}, op.body_start)
            if isinstance(op.control, Loop):
                gains += coupling_gains(device, (), idle_from, op.body_start)
                idle_from = op.end
        gains += coupling_gains(device, block.operations, idle_from, stop)
        self._totals = self._running_totals(gains)

    def _forget(self, qubits: Iterable[int], time: float) -> None:
        for qubit in qubits:
            self._unknown_from[qubit] = min(self._unknown_from[qubit], time)

    def known_at(self, time: float) -> Known:
        """Return the qubits that still hold a plain 0 or 1 just after ``time``."""
        return {
            q: z * self.sign((q,), time)
            for q, z in self._known.items()
            if time < self._unknown_from[q]
        }

    def sign(self, qubits: Iterable[int], time: float) -> int:
        """Return -1 if ``qubits`` have had an odd number of flips up to ``time``, and else 1."""
        return 1 - sum(bisect.bisect_right(self.flips[q], time) for q in qubits) % 2 * 2

    def spans(self, size: int) -> list[Span]:
        """Return the spans of all terms of ``size`` qubits."""
        spans = []
        walls = {self.stop, *self._bodies}
        if size > 1:  # whether a branch is taken is not known, so its time is left out
            walls.update(self._bodies.values())
        for term in (term for term in self._totals if len(term) == size):
            first = max(self._unknown_from[q] for q in term)
            edges = {first, *walls, *(time for q in term for time in self.turns[q])}
            inside = sorted(time for time in edges if first <= time <= self.stop)
            spans += [
                Span(term, start, end)
                for start, end in itertools.pairwise(inside)
                if size == 1 or start not in self._bodies
            ]
        return spans

    def spans_during(self, branch: Operation, size: int) -> list[Span]:
        """Return a span over the time of a branch's body, for each term of ``size`` qubits."""
        terms = (term for term in self._totals if len(term) == size)
        return [Span(term, branch.body_start, branch.end) for term in terms]

    def last_gate(self, span: Span) -> int | None:
        """Return the place in the block of the pair's own last gate in a span, if it has one."""
        gates = self._gates[span.term]
        count = bisect.bisect_left(gates, (span.end, 0))
        return gates[count - 1][1] if count and gates[count - 1][0] >= span.start else None

    def running(self, span: Span) -> tuple[Array, Array]:
        """Return times in a span, and its sum up to each, between which that sum is linear.

        The sum is the factor of the term's Z operators as they stand at the span's start.
        """
        edges, totals = self._totals[span.term]
        inside = edges[np.searchsorted(edges, span.start) : np.searchsorted(edges, span.end)]
        flips = np.sort(self._flips_between(span.term, span.start, span.end))
        times = np.unique(np.concatenate([[span.start, span.end], inside, flips]))
        signs = 1 - np.searchsorted(flips, times[:-1], side="right") % 2 * 2
        return times, np.append(0, np.cumsum(signs * np.diff(np.interp(times, edges, totals))))

    def total(self, span: Span) -> float:
        """Return a span's sum, as a factor of the Z operators at its start."""
        return float(self.running(span)[1][-1])

    def net_time(self, span: Span) -> float:
        """Return for how many more samples a term has its first sign than the other."""
        flips = sorted(self._flips_between(span.term, span.start, span.end))
        lengths = np.diff([self._bodies.get(span.start, span.start), *flips, span.end])
        return float(lengths[::2].sum() - lengths[1::2].sum())

    def _flips_between(self, qubits: Iterable[int], start: float, end: float) -> list[float]:
        lists = (self.flips[q] for q in qubits)
        return [
            time
            for flips in lists
            for time in flips[bisect.bisect_right(flips, start) : bisect.bisect_left(flips, end)]
        ]

    def _running_totals(self, gains: Iterable[Gain]) -> dict[Term, tuple[Array, Array]]:
        """Return for each term some times, and what it has gained by then if nothing flips it."""
        changes: dict[Term, list[tuple[float, float]]] = defaultdict(list)  # of its rate
        for gain in gains:
            for start, end, unknown in self._stretches(gain):
                share = gain.rate / 2 ** len(unknown)  # each n is (1 - Z) / 2
                for size in range(1, len(unknown) + 1):
                    rate = share * (-1) ** size
                    for term in itertools.combinations(unknown, size):
                        changes[term] += [(start, rate), (end, -rate)]
        totals = {}
        for term, listed in changes.items():
            times, steps = np.transpose(listed)
            edges, places = np.unique(times, return_inverse=True)
            rates = np.cumsum(np.bincount(places, steps))[:-1]
            totals[term] = (edges, np.append(0, np.cumsum(rates * np.diff(edges))))
        return totals

    def _stretches(self, gain: Gain) -> Iterator[tuple[float, float, list[int]]]:
        """Yield the times of a gain in which none of its qubits is a plain 0, and the unknown."""
        qubits = sorted(gain.qubits)
        edges = {gain.start, gain.end}
        for qubit in qubits:
            until = self._unknown_from[qubit]
            if until > gain.start:
                edges.add(min(until, gain.end))
                edges.update(self._flips_between([qubit], gain.start, min(until, gain.end)))
        for start, end in itertools.pairwise(sorted(edges)):
            plain = [q for q in qubits if start < self._unknown_from[q]]
            if all(self._known[q] * self.sign((q,), start) == -1 for q in plain):
                yield start, end, [q for q in qubits if q not in plain]
