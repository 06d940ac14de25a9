"""Feedback through a Qblox cluster's trigger network.

A readout that finds qubit i in 1 sends a trigger on address i + 1. Each sequencer counts the
triggers, clears its counters halfway through a tested readout, and branches on them. A trigger that
is lost or late reads as 0 with no sign of a fault, so the network's timing is checked here. The
figures are those of Qblox's documentation.
"""

import warnings

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.pulses.schedule import Fetch, Loop, Operation, Schedule, When

FEEDBACK = 364
"""Nanoseconds from an acquisition's end until a sequencer can branch on it."""
TRIGGER_SPACING = 252
"""The network carries one trigger in this many nanoseconds."""


def trigger_addresses(schedule: Schedule) -> dict[int, int]:
    """Return the trigger address that each condition tests, by the identity of its body."""
    addresses: dict[int, int] = {}

    def refuse(reason: str) -> NetZeroError:
        return NetZeroError(f"A Qblox sequencer {reason}. Change the circuit, or use the HDAWG.")

    def visit(block: Schedule, latched: dict[int, int]) -> dict[int, int]:
        for operation in block.operations:
            control = operation.control
            if isinstance(control, Fetch):
                latched = dict(control.sources)
            elif operation.name == "measure":  # its trigger adds to the qubit's counter
                latched = {bit: q for bit, q in latched.items() if q != operation.qubits[0]}
            elif isinstance(control, Loop):
                for _ in range(min(control.count, 2)):
                    latched = visit(control.body, latched)
            elif isinstance(control, When):
                if any(op.control or op.name == "measure" for op in control.body.operations):
                    raise refuse("cannot measure, loop or branch inside a branch")
                if len(control.clbits) != 1 or control.value > 1:
                    raise refuse("branches here on one bit, not on a register")
                qubit = latched.get(control.clbits[0])
                if qubit is None or addresses.setdefault(id(control.body), qubit + 1) != qubit + 1:
                    raise refuse(
                        "keeps only the latest round of results, and an older bit is tested"
                    )
                if qubit >= 15:
                    raise refuse(f"has 15 trigger addresses, so it cannot test qubit {qubit}")
        return latched

    visit(schedule, {})
    return addresses


def sending_qubits(schedule: Schedule) -> set[int]:
    """Return the qubits whose readout sends triggers. It then does at each of its measurements."""
    fetches = [op.control for op in schedule.walk() if isinstance(op.control, Fetch)]
    return {qubit for fetch in fetches for _, qubit in fetch.sources}


def staggered(schedule: Schedule, latency: int, early: int) -> Schedule:
    """Return the schedule with tested readouts far enough apart, or refuse it as too tight.

    A readout is moved later, into the wait for its result, so that no gate moves. ``latency`` is
    that of the filters, by which every readout pulse leaves late. The sequencers of flux lines
    run up to ``early`` nanoseconds ahead of the readout, and need its results that much sooner.
    """
    senders = sending_qubits(schedule)
    moves: list[int] = []

    def block(body: Schedule) -> Schedule:
        operations: list[Operation] = []
        since_fetch = 0  # the index of the first operation after the last fetch
        for operation in body.operations:
            control = operation.control
            if isinstance(control, Loop | When):
                operation = operation._replace(control=control._replace(body=block(control.body)))
            elif isinstance(control, Fetch):
                round_ = operations[since_fetch:]
                spaced = _spaced(round_, senders)
                moves.extend(new.start - old.start for new, old in zip(spaced, round_, strict=True))
                operations[since_fetch:] = sorted(spaced, key=lambda op: op.start)
                operation = _wait_for(spaced, operation, control, latency, early)
                since_fetch = len(operations) + 1
            operations.append(operation)
        return Schedule(tuple(operations), body.duration)

    retimed = block(schedule)
    if any(moves):
        warnings.warn(
            f"Qblox's network carries one trigger in {TRIGGER_SPACING} ns, so tested readouts were "
            f"moved apart, by up to {max(moves)} ns. Those qubits decay for that much longer than "
            "in the simulation. No gate has moved.",
            NetZeroWarning,
            stacklevel=5,
        )
    return retimed


def _spaced(operations: list[Operation], senders: set[int]) -> list[Operation]:
    """Return the operations in their order, with the readouts that send triggers moved apart."""
    spaced = list(operations)
    earliest = 0
    for k, operation in enumerate(operations):
        if operation.name != "measure" or operation.qubits[0] not in senders:
            continue
        if operation.start < earliest:
            later = (op for op in operations[k + 1 :] if op.duration)
            if any(operation.qubits[0] in op.qubits for op in later):
                raise NetZeroError(
                    f"The readout of qubit {operation.qubits[0]} comes within {TRIGGER_SPACING} ns "
                    "of another whose result is sent, and Qblox's network would lose one. Put a "
                    "delay between them, or a barrier before the gates that follow."
                )
            spaced[k] = operation._replace(start=earliest)
        earliest = spaced[k].start + TRIGGER_SPACING
    return spaced


def _wait_for(
    operations: list[Operation], wait: Operation, fetch: Fetch, latency: int, early: int
) -> Operation:
    """Return the fetch as it begins after the last readout, or refuse one that ends too soon."""
    readouts = [op for op in operations if op.name == "measure"]
    by_bit = {op.clbit: op for op in readouts}
    tested = [by_bit[clbit] for clbit, _ in fetch.sources]
    travel = latency + FEEDBACK + early
    arrival = max(op.end for op in tested) + travel
    if arrival > wait.end:
        ahead = f"{early} ns for flux that is played early, " if early else ""
        raise NetZeroError(
            f"timing.feedback_ns is {wait.duration}, but on Qblox these results need "
            f"{arrival - wait.start} ns: {FEEDBACK} ns after the acquisition, {latency} ns for the "
            f"filters, {ahead}and {TRIGGER_SPACING} ns for each further result at the same time. A "
            f"late one would read as 0. Set timing.feedback_ns = {arrival - wait.start}."
        )
    cleared = min(op.start + op.duration // 2 for op in tested)
    for readout in readouts:
        is_stale = readout not in tested and any(op.qubits == readout.qubits for op in tested)
        if is_stale and readout.end + travel > cleared:
            raise NetZeroError(
                f"Qubit {readout.qubits[0]} is read again so soon that the trigger of its first "
                "result would count for the second. Put a delay of "
                f"{readout.end + travel - cleared} ns between the two."
            )
    start = max(wait.start, *(op.end for op in readouts))
    return wait._replace(start=start, duration=wait.end - start)
