r"""Which qubits can be simulated apart, and the program as each such group sees it.

Gates, collisions, conditions and shared classical bits join qubits for good. A coupling that is
always on joins them only if it matters. Between two groups it is cut: each then has the other's
qubits as resting neighbours, with their flux pulses still on the lines.

A cut drops a term :math:`h_l` of the evolution's exponent, whose spread is at most
:math:`\sigma_l`: half of the ZZ phase, plus the amplitude that is exchanged. To first order, a
probability changes by at most the spread of their sum. The groups' states are independent, so two
terms are correlated only if they share a group, and its square is at most
:math:`\sum_g (\sum_{l \ni g} \sigma_l)^2 - \sum_l \sigma_l^2`.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from qiskit_nzcz.playback.couplers import pulsed_pairs
from qiskit_nzcz.playback.linking import linked_qubits
from qiskit_nzcz.playback.neighbours import exchanging_pairs
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.pulses.schedule import (
    Fetch,
    GatePulses,
    Loop,
    Operation,
    Schedule,
    SpectatorEffect,
    When,
)
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.transpiler.program import Program

MOST_DROPPED = 0.01
"""What all cut couplings together may change in a probability."""
_COMPUTATIONAL = np.flatnonzero(np.indices((3, 3, 3)).max(axis=0) < 2)

Spreads = dict[tuple[int, int], float]


def split_qubits(
    program: Program, qubits: Sequence[int], joined: Iterable[Sequence[int]], *, may_cut: bool
) -> tuple[list[list[int]], float]:
    """Return the groups of ``qubits``, and how far a probability may be off for their cuts.

    The qubits of each of ``joined`` stay together. Without ``may_cut``, all coupled ones do.
    """
    inside = set(qubits)
    links = [*([qubit] for qubit in qubits), *joined, *_firm_links(program)]
    if not may_cut:
        links += [pair.indices for pair in program.device.pairs]
        links += [ends for ends, _, _ in exchanging_pairs(program.device, qubits)]
    groups = linked_qubits(
        [member for member in link if member in inside or not isinstance(member, int)]
        for link in links
    )
    spreads = _spreads(program, inside) if may_cut and len(groups) > 1 else {}
    while True:
        first_of = {qubit: group[0] for group in groups for qubit in group}
        cuts: Spreads = defaultdict(float)
        for (a, b), spread in spreads.items():
            if first_of[a] != first_of[b]:
                cuts[min(first_of[a], first_of[b]), max(first_of[a], first_of[b])] += spread
        dropped = _dropped(cuts)
        if dropped <= MOST_DROPPED:
            return groups, dropped
        groups = linked_qubits([*groups, max(cuts, key=cuts.__getitem__)])


def _dropped(cuts: Spreads) -> float:
    by_group: dict[int, float] = defaultdict(float)
    for ends, spread in cuts.items():
        for end in ends:
            by_group[end] += spread
    return math.sqrt(sum(s**2 for s in by_group.values()) - sum(s**2 for s in cuts.values()))


def _firm_links(program: Program) -> Iterator[Sequence[Hashable]]:
    """Yield the qubits and bits that each gate, probe, measurement and condition joins."""
    for op in program.schedule.walk():
        if isinstance(op.control, When):
            bits = [("clbit", bit) for bit in op.control.clbits]
            yield [*bits, *_concerned(program, op.control.body)]
        elif op.name == "measure":
            yield op.resources
        elif op.pulses and (op.pulses.flux or len(op.qubits) > 1):
            yield op.qubits
            yield from pulsed_pairs(program.device, op)


def _concerned(program: Program, body: Schedule) -> set[int]:
    """Return the qubits to which it matters whether a condition's body is played."""
    device = program.device
    qubits: set[int] = set()
    for op in body.walk():
        if op.pulses and op.pulses.flux:
            if device.crosstalk or as_compiled(program).device.crosstalk:
                return set(range(len(device.qubits)))
            qubits.update(device.neighbours(*op.qubits))
        if op.control is None and (op.name != "rz" or op.angle):
            qubits.update(op.qubits)
    return qubits


def _spreads(program: Program, qubits: set[int]) -> Spreads:
    """Return the sigma of the module's formula for each two of ``qubits`` that interact."""
    device = program.device
    spreads: Spreads = defaultdict(float)
    for pair, seconds in shared_times(program).items():
        spreads[pair] += math.pi * abs(idle_zz(device, device.pair(pair))) * seconds
    duration = program.schedule.readout_start / device.sample_rate
    for ends, _, rate in exchanging_pairs(device, sorted(qubits)):
        spreads[ends] += 2 * math.pi * rate * duration
    for pulses, count in play_counts(program.schedule).items():
        for term, phase in pulses.coupling_phases.items():
            spreads[term[0], term[-1]] += count * abs(phase) / 2
        for neighbour, effect in pulses.spectators.items():
            spreads[pulses.qubits[0], neighbour] += _exchanged(effect, count)
    return {ends: spread for ends, spread in spreads.items() if qubits.issuperset(ends)}


def _exchanged(effect: SpectatorEffect, count: int) -> float:
    """Return what so many gates may swap with a neighbour, or leak for it, if all adds up."""
    block = effect.correction[np.ix_(_COMPUTATIONAL, _COMPUTATIONAL)]
    swapped = np.abs(block - np.diag(np.diag(block))).max()
    leaked = max(1 - (np.abs(block) ** 2).sum(axis=0).min(), 0.0)
    return float(effect.share * (count * swapped + count**2 * leaked))


def play_counts(schedule: Schedule) -> Counter[GatePulses]:
    """Return how often each pulse is played, if every condition's body is."""
    counts = Counter(op.pulses for op in schedule.operations if op.pulses)
    for op in schedule.operations:
        if isinstance(op.control, Loop | When):
            passes = op.control.count if isinstance(op.control, Loop) else 1
            counts.update({p: passes * n for p, n in play_counts(op.control.body).items()})
    return counts


def busy_times(program: Program) -> dict[int, float]:
    """Return the seconds from each qubit's first gate, or the body with it, to the readout."""
    schedule = program.schedule
    starts: dict[int, int] = {}
    for op in reversed(schedule.operations):
        if isinstance(op.control, Loop | When):
            starts |= dict.fromkeys(op.control.body.gate_qubits, op.body_start)
        elif op.pulses and op.name != "park":
            starts |= dict.fromkeys(op.qubits, op.start)
    rate = program.device.sample_rate
    return {qubit: (schedule.readout_start - start) / rate for qubit, start in starts.items()}


def shared_times(program: Program) -> dict[tuple[int, int], float]:
    """Return for each coupled pair the seconds in which both of its qubits may be excited."""
    times = busy_times(program)
    pairs = (pair.indices for pair in program.device.pairs)
    return {(a, b): min(times[a], times[b]) for a, b in pairs if a in times and b in times}


def seen_by(program: Program, group: Sequence[int]) -> Program:
    """Return a program without the drives, measurements and branches of all other qubits.

    Their flux pulses stay, and so does the time of the final readout.
    """
    own = set(group)
    final = program.schedule.final_measurements[:1]  # whoever it is on, one keeps that time

    @cache
    def without_frames(pulses: GatePulses) -> GatePulses:
        return replace(pulses, frames=()) if pulses.frames else pulses

    def kept(op: Operation) -> Iterator[Operation]:
        if isinstance(op.control, Loop | When):
            if isinstance(op.control, Loop) or own & _concerned(program, op.control.body):
                yield op._replace(control=op.control._replace(body=block(op.control.body)))
        elif op.control or op.qubits[0] in own or (final and op is final[0]):
            yield op
        elif op.pulses and op.pulses.flux:
            yield op._replace(pulses=without_frames(op.pulses))
            for qubit, angle in op.pulses.frame_shifts:  # they undo what the gate does to ours
                if qubit in own:
                    yield Operation("rz", (qubit,), angle=angle, start=op.start, undoes_zz=True)

    def block(body: Schedule) -> Schedule:
        return Schedule(tuple(new for op in body.operations for new in kept(op)), body.duration)

    operations = block(program.schedule).operations
    end = program.schedule.duration
    if not final:  # a last wait keeps the group's own measurements from becoming the final readout
        operations += (Operation("fetch", tuple(group), control=Fetch(()), start=end),)
    return replace(program, schedule=Schedule(operations, end))
