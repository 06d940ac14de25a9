"""Echoes in the time that qubits wait, which cancel their idle ZZ."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache

from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.pulses.schedule import FrameShift, GatePulses, Operation, Schedule
from qiskit_nzcz.simulation.model import idle_zz

Span = tuple[int, int]


def decouple(schedule: Schedule, gates: GateSet) -> Schedule:
    """Add two ``x`` pulses wherever a qubit waits and its neighbours get no microwave pulse.

    Flipped for half of that time, the qubit gathers no ZZ, and each neighbour gathers half of it
    whatever the qubit's state, which a virtual Z undoes. Coupled qubits are never flipped at once,
    since that would bring their ZZ back. An ``rz`` between the two pulses finds the qubit upside
    down, so its angle changes sign.
    """
    device = gates.device
    used = schedule.gate_qubits
    neighbours = {q: [n for n in device.neighbours(q) if n in used] for q in used}

    @cache
    def opening(qubit: int, flipped: int) -> GatePulses:
        turn = 2 * math.pi * flipped / device.sample_rate
        frames = [
            FrameShift(n, turn * idle_zz(device, device.pair((qubit, n))), n)
            for n in neighbours[qubit]
        ]
        return replace(gates.pulses("x", (qubit,)), frames=tuple(frames))

    def block(schedule: Schedule, outermost: bool) -> Schedule:
        operations = list(schedule.with_bodies(lambda _, body: block(body, False)).operations)
        on = {q: [op for op in operations if op.duration and q in op.qubits] for q in used}
        # Until its first gate a qubit is in 0, and has no ZZ.
        awake = {q: on[q][0].start if outermost and on[q] else 0 for q in used}
        flips = {q: [(op.start, op.end) for op in on[q] if op.name in ("sx", "x")] for q in used}
        flipped: dict[int, list[Span]] = defaultdict(list)  # the starts of each echo's two pulses
        end = schedule.readout_start if outermost else schedule.duration
        for qubit in sorted(filter(neighbours.get, used), key=lambda q: -len(neighbours[q])):
            pulse = gates.operation("x", (qubit,))
            blocked = [(op.start, op.end) for op in on[qubit]]
            blocked += [span for n in neighbours[qubit] for span in flips[n]]
            begin = max(awake[qubit], min(awake[n] for n in neighbours[qubit]))
            for start, stop in _gaps(blocked, begin, end):
                half = (stop - start) // 2
                if half >= pulse.duration:
                    first = start + (half - pulse.duration) // 2
                    operations.append(pulse._replace(pulses=opening(qubit, half), start=first))
                    operations.append(pulse._replace(start=first + half))
                    bisect.insort(flips[qubit], (start, stop))
                    flipped[qubit].append((first, first + half))
        operations = [_in_echo(op, flipped) if op.name == "rz" else op for op in operations]
        return Schedule(tuple(sorted(operations, key=lambda op: op.start)), schedule.duration)

    return block(schedule, True)


def _in_echo(rz: Operation, flipped: Mapping[int, list[Span]]) -> Operation:
    """Return an ``rz`` that does its job where it stands. It comes before a pulse of its time."""
    spans = flipped[rz.qubits[0]]
    earlier = bisect.bisect_left(spans, rz.start, key=lambda span: span[0])
    inside = earlier and rz.start <= spans[earlier - 1][1]
    return rz._replace(angle=-rz.angle) if inside else rz


def _gaps(blocked: list[Span], begin: int, end: int) -> Iterator[Span]:
    for start, stop in [*sorted(blocked), (end, end)]:
        if min(start, end) > begin:
            yield begin, min(start, end)
        begin = max(begin, stop)
