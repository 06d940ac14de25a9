"""The pass behind ``cancel_zz``: echoes, then the gates' angles, then virtual Z rotations."""

import math
from collections import defaultdict
from collections.abc import Mapping

from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.pulses.schedule import Loop, Operation, Schedule, When
from qiskit_nzcz.transpiler.fractional import retuned
from qiskit_nzcz.transpiler.zz.echoes import plan_echoes, with_echoes
from qiskit_nzcz.transpiler.zz.ledger import Known, Ledger, Span, middle, quarter_turns

ANGLE_STEP = 2 * math.pi / 256
"""A gate's angle is changed in such steps, so that few distinct pulses are needed.

Half a step is an error of 8e-6.
"""
_NEGLIGIBLE = 1e-9


def cancel_zz(schedule: Schedule, gates: GateSet) -> Schedule:
    """Return a schedule of the same length, in which the couplings' phases are cancelled."""
    ground_state = dict.fromkeys(range(len(gates.device.qubits)), 1)
    return _cancelled(schedule, gates, schedule.readout_start, ground_state, {})


def _cancelled(
    block: Schedule, gates: GateSet, stop: int, known: Known, undone_later: Mapping[int, float]
) -> Schedule:
    """Cancel a block up to ``stop``, but leave each qubit a phase that is ``undone_later``."""

    def ledger_of(schedule: Schedule) -> Ledger:
        return Ledger(gates.device, schedule, stop, known)

    block = with_echoes(block, plan_echoes(block, ledger_of(block), gates), gates)
    extra = _extra_angles(block, ledger_of(block))
    block = retuned(block, gates, extra)
    ledger = ledger_of(block)  # the new pulses disturb their neighbours a little differently

    def body(control: Operation, inside: Schedule) -> Schedule:
        # What follows a branch undoes its time as a wait, whether or not it was taken.
        as_wait: dict[int, float] = defaultdict(float)
        if isinstance(control.control, When):
            for span in ledger.spans_during(control, 1):
                as_wait[span.term[0]] += ledger.total(span)
            for span in _whole_turns(ledger, ledger.spans_during(control, 2)):
                as_wait |= {qubit: as_wait[qubit] + math.pi / 2 for qubit in span.term}
        known_inside = ledger.known_at(control.body_start)
        return _cancelled(inside, gates, inside.duration, known_inside, as_wait)

    return _with_rotations(block.with_bodies(body), ledger, extra, undone_later)


def _extra_angles(block: Schedule, ledger: Ledger) -> dict[int, float]:
    """Return what the last gate in each span adds to its angle, by its place in the block."""
    extra = {}
    for span in ledger.spans(2):
        place = ledger.last_gate(span)
        if place is not None:
            at_gate = ledger.sign(span.term, block.operations[place].start)
            flipped = at_gate * ledger.sign(span.term, span.start)
            angle = -4 * flipped * ledger.total(span)  # an angle gives ZZ a quarter of itself
            extra[place] = round(angle / ANGLE_STEP) * ANGLE_STEP
    return extra


def _whole_turns(ledger: Ledger, spans: list[Span]) -> list[Span]:
    """Return the spans whose ZZ has grown so far that it is nearer to a Z on both qubits."""
    return [span for span in spans if quarter_turns(ledger.total(span)) % 2]


def _with_rotations(
    block: Schedule, ledger: Ledger, extra: Mapping[int, float], undone_later: Mapping[int, float]
) -> Schedule:
    """Add a virtual Z at the end of each span of a single qubit. It replaces the gates' own."""
    angles: dict[float, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # by time
    for span in ledger.spans(1):
        flipped = ledger.sign(span.term, span.start) * ledger.sign(span.term, span.end)
        angles[span.end][span.term[0]] = 2 * flipped * ledger.total(span)  # rz(a) is -a Z / 2
    for qubit, phase in undone_later.items():
        angles[ledger.stop][qubit] -= 2 * phase

    operations: list[Operation] = []

    def rotate(turns: Mapping[int, float], start: int) -> None:
        operations.extend(
            Operation("rz", (q,), angle=math.remainder(a, 2 * math.pi), start=start, undoes_zz=True)
            for q, a in sorted(turns.items())
            if abs(a) > _NEGLIGIBLE
        )

    for k, op in enumerate(block.operations):
        if op.name == "sx":
            (qubit,) = op.qubits
            rotate({qubit: angles[middle(op)].pop(qubit, 0.0)}, op.start)
        elif isinstance(op.control, Loop | When):
            rotate(angles.pop(op.body_start, {}), op.start)
        elif k in extra:  # so that the change of angle is pure ZZ
            rotate(dict.fromkeys(op.qubits, -extra[k] / 2), op.start)
        operations.append(op._replace(pulses=op.pulses and op.pulses.with_own_frames))
        if isinstance(op.control, When):
            for span in _whole_turns(ledger, ledger.spans_during(op, 2)):
                rotate(dict.fromkeys(span.term, math.pi), op.end)
    rotate(angles.pop(ledger.stop, {}), ledger.stop)
    for span in _whole_turns(ledger, [s for s in ledger.spans(2) if ledger.last_gate(s) is None]):
        rotate(dict.fromkeys(span.term, math.pi), math.ceil(span.start) + 1)
    return Schedule(tuple(sorted(operations, key=lambda op: op.start)), block.duration)
