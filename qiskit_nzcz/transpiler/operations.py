"""From a circuit of native instructions to a schedule.

Each instruction becomes an ``Operation`` with its length in samples. ``timing.Scheduler`` then
gives the CZs their pulses, and every operation its start. Control flow is written so that every
path through a program takes the same time, which keeps all channels in step:

* A *loop* or a *when* (a branch) spans all qubits, and holds its own timed body. It opens with a
  pause in which a sequencer can decide. An ``if_else`` is two whens with opposite conditions.
* A *fetch* is the wait in which measured bits reach the controller. It comes as late as possible,
  so that many results share one.
* A ``reset`` is a measurement into a spare bit, a fetch, and a when that holds an ``x``. Qubit k's
  spare bit is the k-th after the circuit's own bits.
"""

import math
import warnings
from collections.abc import Mapping, Sequence

from qiskit.circuit import Bit, CircuitInstruction, Delay, QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz._common.tables import SECONDS
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import whole_samples
from qiskit_nzcz.pulses.schedule import Fetch, Loop, Operation, Schedule, When
from qiskit_nzcz.transpiler.checks import (
    FRACTIONAL,
    NATIVE,
    bodies,
    check_angle,
    check_circuit,
    uses,
)
from qiskit_nzcz.transpiler.conditions import condition_of, read_condition
from qiskit_nzcz.transpiler.feedback import with_readouts_together
from qiskit_nzcz.transpiler.placing import check_pinned
from qiskit_nzcz.transpiler.program import MAX_OPERATIONS, check_length
from qiskit_nzcz.transpiler.timing import Scheduler

DECISION = 40e-9
"""The pause before a loop or a condition, and a conditional body's least length, in seconds."""
MAX_UNROLLED = 50_000
"""The most gates from loops that use their variable, and so have to be unrolled."""

Places = Mapping[Bit, int]
"""The index in the whole circuit of each qubit and classical bit of a block."""


def to_schedule(
    circuit: QuantumCircuit, gates: GateSet, *, parking: bool, fractional: bool
) -> Schedule:
    """Return the timed operations of a native circuit."""
    check_circuit(circuit, gates.device)
    check_pinned(circuit, gates.device)
    used = {name for body, _ in bodies(circuit) for name in body.count_ops()}
    for name in () if fractional else sorted(used & FRACTIONAL.keys()):
        raise NetZeroError(
            f"{name!r} is not one of the device's instructions unless fractional=True. Give that, "
            "or transpile the circuit for the backend first."
        )
    places = _outermost_places(circuit)
    scheduler = Scheduler(gates, circuit.num_clbits, parking=parking)
    translator = _Translator(gates, scheduler, circuit.num_clbits, _tested_bits(circuit, places))
    schedule = scheduler.whole_circuit(translator.block(circuit, places, nested=False))
    check_length(schedule, gates.device)
    return schedule


def _outermost_places(circuit: QuantumCircuit) -> Places:
    """Return the index of each of a circuit's qubits, and of each of its classical bits."""
    return {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}


def _inner_places(body: QuantumCircuit, instruction: CircuitInstruction, places: Places) -> Places:
    """Return the places of the bits of an instruction's ``body``."""
    inner = (*body.qubits, *body.clbits)
    outer = (*instruction.qubits, *instruction.clbits)
    return {inside: places[outside] for inside, outside in zip(inner, outer, strict=True)}


def _tested_bits(circuit: QuantumCircuit, places: Places) -> set[int]:
    """Return the classical bits whose values the controller will need."""
    tested: set[int] = set()
    for instruction in circuit.data:
        condition = condition_of(instruction)
        if condition is not None:
            bits, _, _ = read_condition(condition)
            tested.update(places[bit] for bit in bits)
        if instruction.name in ("if_else", "for_loop"):
            for body in instruction.operation.blocks:
                tested |= _tested_bits(body, _inner_places(body, instruction, places))
    return tested


class _PendingResults:
    """The measurements whose results the controller needs, and has not fetched yet."""

    def __init__(self, first_spare_bit: int) -> None:
        self._first_spare_bit = first_spare_bit
        self.bits: dict[int, int] = {}  # the classical bit of each measured qubit

    def resets(self) -> dict[int, int]:
        """Return the spare bit of each qubit that is in the middle of a reset."""
        return {q: bit for q, bit in self.bits.items() if bit >= self._first_spare_bit}

    def hold_up(self, operation: Operation) -> bool:
        """Return whether an operation must wait until the results are fetched."""
        if not self.bits:
            return False
        if operation.name == "measure":  # it would overwrite a result
            return operation.qubits[0] in self.bits or operation.clbit in self.bits.values()
        if operation.control is not None:
            return True
        return not self.resets().keys().isdisjoint(operation.qubits)


class _Translator:
    """Turns instructions into operations, in their order and without their times."""

    def __init__(
        self, gates: GateSet, scheduler: Scheduler, clbits: int, tested_bits: set[int]
    ) -> None:
        self._gates = gates
        self._scheduler = scheduler
        self._first_spare_bit = clbits
        self._tested_bits = tested_bits
        self._unrolled_gates = 0
        device = gates.device
        self._all_qubits = tuple(range(len(device.qubits)))
        self._pause = whole_samples(DECISION, device.sample_rate)
        self._readout = whole_samples(device.timing.readout, device.sample_rate)
        self._feedback = whole_samples(device.timing.feedback, device.sample_rate)

    def block(self, circuit: QuantumCircuit, places: Places, *, nested: bool) -> list[Operation]:
        """Return the operations of a circuit or, if ``nested``, of a body, with their fetches."""
        operations: list[Operation] = []
        pending = _PendingResults(self._first_spare_bit)
        tested = {bit for bit in circuit.clbits if places[bit] in self._tested_bits}
        for instruction in with_readouts_together(circuit, tested):
            for operation in self._operations(instruction, places):
                if pending.hold_up(operation):
                    operations += self._fetch(pending)
                operations.append(operation)
                # An unrolled loop comes with its own fetches.
                if operation.clbit is not None and instruction.name != "for_loop":
                    is_reset = operation.clbit >= self._first_spare_bit
                    if is_reset or operation.clbit in self._tested_bits:
                        pending.bits[operation.qubits[0]] = operation.clbit
        # What follows a body cannot know whether it ran, so a body leaves nothing pending.
        if pending.bits and (nested or pending.resets()):
            operations += self._fetch(pending)
        return operations

    def _fetch(self, pending: _PendingResults) -> list[Operation]:
        """Return the wait for all pending results, and then the ``x`` of each reset among them."""
        sources = Fetch(tuple((bit, qubit) for qubit, bit in pending.bits.items()))
        operations = [Operation("fetch", self._all_qubits, self._feedback, control=sources)]
        for qubit, bit in pending.resets().items():
            flip = self._gates.operation("x", (qubit,))
            operations.append(self._when([flip], (bit,), value=1, equal=True))
        pending.bits.clear()
        return operations

    def _operations(self, instruction: CircuitInstruction, places: Places) -> list[Operation]:
        if instruction.name == "for_loop":
            return self._loop(instruction, places)
        if self._tested_bits and condition_of(instruction) is not None:
            return self._branches(instruction, places)
        if instruction.name in FRACTIONAL:
            return self._fractional(instruction, places)
        return [self._plain(instruction, places)]

    def _fractional(self, instruction: CircuitInstruction, places: Places) -> list[Operation]:
        """Return a ``cp``, ``crz`` or ``rzz`` as a controlled phase and virtual Z rotations."""
        qubits = [places[qubit] for qubit in instruction.qubits]
        angle = float(instruction.params[0])
        check_angle(instruction.name, angle)
        conditional, *turns = (angle * factor for factor in FRACTIONAL[instruction.name])
        gate = Operation("nz_cz", self._gates.device.pair(qubits).indices, angle=conditional)
        rotations = [
            Operation("rz", (qubit,), angle=math.remainder(turn, 2 * math.pi))
            for qubit, turn in zip(qubits, turns, strict=True)
            if turn
        ]
        return [gate, *rotations]

    def _branches(self, instruction: CircuitInstruction, places: Places) -> list[Operation]:
        """Return a when for the body of a condition, and another for its ``else``."""
        bits, value, equal = read_condition(condition_of(instruction))
        clbits = tuple(places[bit] for bit in bits)
        arms = [
            self.block(body, _inner_places(body, instruction, places), nested=True)
            for body in _branch_bodies(instruction)
        ]
        if len(arms) == 2:
            measured = {op.clbit for op in self._scheduler.body(arms[0]).walk()}
            if not measured.isdisjoint(clbits):
                raise NetZeroError(
                    "An if_else measures into a bit of its own condition before its else. Measure "
                    "into another bit."
                )
        senses = (equal, not equal)
        return [
            self._when(arm, clbits, value=value, equal=sense)
            for arm, sense in zip(arms, senses, strict=False)
            if arm
        ]

    def _when(
        self, body: Sequence[Operation], clbits: tuple[int, ...], *, value: int, equal: bool
    ) -> Operation:
        timed = self._scheduler.body(body)
        # A body of virtual Z rotations alone still needs time on a sequencer.
        timed = Schedule(timed.operations, timed.duration or self._pause)
        control = When(timed, clbits, value, equal)
        return Operation("when", self._all_qubits, self._pause + timed.duration, control=control)

    def _loop(self, instruction: CircuitInstruction, places: Places) -> list[Operation]:
        values, variable, body = instruction.operation.params
        passes = _count(values)
        inside = _inner_places(body, instruction, places)
        if passes > MAX_OPERATIONS:
            raise NetZeroError(
                f"A loop has {passes:,} iterations, and the limit is {MAX_OPERATIONS:,}. Use fewer."
            )
        if uses(body, variable):
            self._unrolled_gates += passes * len(body.data)
            if self._unrolled_gates > MAX_UNROLLED:
                raise NetZeroError(
                    "A loop that uses its variable has to be unrolled, and that gives more gates "
                    f"than the limit of {MAX_UNROLLED:,}. Use fewer iterations."
                )
            bound = (body.assign_parameters({variable: value}) for value in values)
            return [op for each in bound for op in self.block(each, inside, nested=True)]

        timed = self._scheduler.body(self.block(body, inside, nested=True))
        if not passes:
            return []
        if not timed.duration:  # only virtual Z rotations, which add up
            return [op._replace(angle=op.angle * passes) for op in timed.operations]
        duration = self._pause + passes * timed.duration
        return [Operation("loop", self._all_qubits, duration, control=Loop(timed, passes))]

    def _plain(self, instruction: CircuitInstruction, places: Places) -> Operation:
        name = instruction.name
        qubits = tuple([places[qubit] for qubit in instruction.qubits])
        if name in ("nz_cz", "cz"):  # its pulses depend on the CZs that play with it
            return Operation("nz_cz", self._gates.device.pair(qubits).indices, angle=math.pi)
        if name in ("sx", "x"):
            return self._gates.operation(name, qubits)
        if name == "rz":
            angle = instruction.params[0]
            check_angle(name, angle if isinstance(angle, int) else float(angle))
            return Operation(name, qubits, angle=math.remainder(float(angle), 2 * math.pi))
        if name == "measure":
            return Operation("measure", qubits, self._readout, clbit=places[instruction.clbits[0]])
        if name == "reset":
            spare_bit = self._first_spare_bit + qubits[0]
            return Operation("measure", qubits, self._readout, clbit=spare_bit)
        if name == "delay":
            samples = _delay_samples(instruction.operation, self._gates.device.sample_rate)
            return Operation(name, qubits, samples)
        if name in ("barrier", "id"):
            return Operation("barrier", qubits)
        raise NetZeroError(
            f"{name!r} on qubits {qubits} is not one of the device's instructions "
            f"({', '.join(NATIVE)}). Transpile the circuit for the backend first."
        )


def _branch_bodies(instruction: CircuitInstruction) -> Sequence[QuantumCircuit]:
    """Return the bodies of an ``if_else``, or the gate of Qiskit 1's ``c_if`` as one."""
    if instruction.name == "if_else":
        return instruction.operation.blocks
    unconditional = instruction.operation.to_mutable()
    unconditional._condition = None
    body = QuantumCircuit(list(instruction.qubits), list(instruction.clbits))
    body.append(unconditional, instruction.qubits, instruction.clbits)
    return [body]


def _count(values: Sequence[int]) -> int:
    """Return the number of a loop's values. ``len`` fails on a range past 64 bits."""
    if isinstance(values, range):
        return max(-((values.start - values.stop) // values.step), 0)
    return len(values)


def _delay_samples(delay: Delay, rate: float) -> int:
    if delay.unit != "dt" and delay.unit not in SECONDS:
        raise NetZeroError("A delay is an expression or a stretch. Give it in dt or in seconds.")
    exact = float(delay.duration) * (1 if delay.unit == "dt" else SECONDS[delay.unit] * rate)
    if not 0 <= exact < math.inf:
        raise NetZeroError(
            f"A delay is {delay.duration} {delay.unit}. Give a finite, positive one."
        )
    samples = whole_samples(exact, 1.0)
    if abs(samples - exact) > 1e-6:
        warnings.warn(
            f"A delay of {delay.duration:g} {delay.unit} is {exact:.6g} samples, and became "
            f"{samples} ({samples / rate * 1e9:.6g} ns). Give delays in dt to avoid this.",
            NetZeroWarning,
            stacklevel=1,
        )
    return samples
