"""From a circuit of native instructions to a schedule."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz._common.tables import SECONDS
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import whole_samples
from qiskit_nzcz.pulses.schedule import Fetch, Loop, Operation, Schedule, When
from qiskit_nzcz.transpiler.checks import NATIVE, check_angle, check_circuit, uses
from qiskit_nzcz.transpiler.conditions import condition_of, read_condition
from qiskit_nzcz.transpiler.feedback import with_readouts_together
from qiskit_nzcz.transpiler.program import MAX_OPERATIONS, check_length
from qiskit_nzcz.transpiler.timing import Scheduler

DECISION = 40e-9
"""The pause before a loop or a condition, and a conditional body's least length, in seconds."""
MAX_UNROLLED = 50_000
"""The most gates from loops that use their variable, and so have to be unrolled."""

Places = Mapping[Any, int]


def to_schedule(circuit: QuantumCircuit, gates: GateSet, *, parking: bool) -> Schedule:
    """Return the timed operations of a native circuit."""
    check_circuit(circuit, gates.device)
    places = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    reader = _Reader(gates, circuit.num_clbits, parking)
    if {"if_else", "for_loop", "reset"} & set(circuit.count_ops()) or any(
        map(condition_of, circuit.data)
    ):
        reader.note_conditions(circuit, places)
    schedule = reader.scheduler.whole_circuit(reader.block(circuit, places, nested=False))
    check_length(schedule, gates.device)
    return schedule


def _inner(body: QuantumCircuit, instruction: Any, places: Places) -> Places:
    outer = zip(
        (*body.qubits, *body.clbits), (*instruction.qubits, *instruction.clbits), strict=True
    )
    return {inside: places[outside] for inside, outside in outer}


class _Reader:
    """Turns instructions into operations. A reset reads into a spare bit after the circuit's."""

    def __init__(self, gates: GateSet, clbits: int, parking: bool) -> None:
        self.gates, self.spare, self.tested = gates, clbits, set[int]()
        self.scheduler = Scheduler(gates, clbits, parking=parking)
        self._unrolled = 0
        self.everyone = tuple(range(len(gates.device.qubits)))
        timing, self.rate = gates.device.timing, gates.device.sample_rate
        self.pause, self.readout, self.feedback = (
            whole_samples(time, self.rate) for time in (DECISION, timing.readout, timing.feedback)
        )

    def note_conditions(self, circuit: QuantumCircuit, places: Places) -> None:
        """Find the classical bits whose values the controller will need."""
        for instruction in circuit.data:
            if (condition := condition_of(instruction)) is not None:
                self.tested.update(places[bit] for bit in read_condition(condition)[0])
            if instruction.name in ("if_else", "for_loop"):
                for body in instruction.operation.blocks:
                    self.note_conditions(body, _inner(body, instruction, places))

    def block(self, circuit: QuantumCircuit, places: Places, *, nested: bool) -> list[Operation]:
        """Return a body's operations. Results are fetched, and resets finished, in groups."""
        operations: list[Operation] = []
        waiting: dict[int, int] = {}  # the classical bit of each qubit that is not yet fetched

        def fetch() -> None:
            if waiting:
                sources = Fetch(tuple((clbit, qubit) for qubit, clbit in waiting.items()))
                operations.append(Operation("fetch", self.everyone, self.feedback, control=sources))
            for qubit, clbit in waiting.items():
                if clbit >= self.spare:
                    operations.append(
                        self._when([self.gates.operation("x", (qubit,))], (clbit,), 1)
                    )
            waiting.clear()

        tested = {bit for bit in circuit.clbits if places[bit] in self.tested}
        for instruction in with_readouts_together(circuit, tested):
            for operation in self._operations(instruction, places):
                if waiting and self._needs(operation, waiting):
                    fetch()
                operations.append(operation)
                clbit = operation.clbit
                if clbit is None or instruction.name == "for_loop":  # unrolled, with its fetches
                    continue
                if clbit in self.tested or clbit >= self.spare:
                    waiting[operation.qubits[0]] = clbit
        if nested or any(clbit >= self.spare for clbit in waiting.values()):
            fetch()
        return operations

    def _needs(self, operation: Operation, waiting: dict[int, int]) -> bool:
        """Return whether an operation must wait for results that are not yet fetched."""
        touched = [waiting[qubit] for qubit in operation.qubits if qubit in waiting]
        if operation.name == "measure":
            return bool(touched) or operation.clbit in waiting.values()
        return operation.control is not None or any(clbit >= self.spare for clbit in touched)

    def _operations(self, instruction: Any, places: Places) -> list[Operation]:
        if instruction.name == "for_loop":
            return self._loop(instruction, places)
        condition = condition_of(instruction) if self.tested else None
        if condition is None:
            return [self._plain(instruction, places)]
        bits, value, equal = read_condition(condition)
        clbits = tuple(places[bit] for bit in bits)
        if instruction.name == "if_else":
            bodies = instruction.operation.blocks
        else:  # Qiskit 1's c_if
            bodies = [QuantumCircuit(list(instruction.qubits), list(instruction.clbits))]
            bare = instruction.operation.to_mutable()
            bare._condition = None
            bodies[0].append(bare, instruction.qubits, instruction.clbits)
        arms = [self.block(body, _inner(body, instruction, places), nested=True) for body in bodies]
        if len(arms) == 2 and any(op.clbit in clbits for op in self.scheduler.body(arms[0]).walk()):
            raise NetZeroError(
                "An if_else measures into a bit of its own condition before its else. Measure "
                "into another bit."
            )
        return [
            self._when(arm, clbits, value, equal == (k == 0)) for k, arm in enumerate(arms) if arm
        ]

    def _when(
        self, body: Sequence[Operation], clbits: tuple[int, ...], value: int, equal: bool = True
    ) -> Operation:
        timed = self.scheduler.body(body)
        timed = Schedule(timed.operations, timed.duration or self.pause)
        control = When(timed, clbits, value, equal)
        return Operation("when", self.everyone, self.pause + timed.duration, control=control)

    def _loop(self, instruction: Any, places: Places) -> list[Operation]:
        values, variable, body = instruction.operation.params
        count = (
            max(-((values.start - values.stop) // values.step), 0)
            if isinstance(values, range)
            else len(values)
        )
        inner = _inner(body, instruction, places)
        if count > MAX_OPERATIONS:
            raise NetZeroError(
                f"A loop has {count:,} iterations, and the limit is {MAX_OPERATIONS:,}. Use fewer."
            )
        if uses(body, variable):
            self._unrolled += count * len(body.data)
            if self._unrolled > MAX_UNROLLED:
                raise NetZeroError(
                    "A loop that uses its variable has to be unrolled, and that gives more gates "
                    f"than the limit of {MAX_UNROLLED:,}. Use fewer iterations."
                )
            bound = (body.assign_parameters({variable: value}) for value in values)
            return [op for each in bound for op in self.block(each, inner, nested=True)]
        timed = self.scheduler.body(self.block(body, inner, nested=True))
        if not count or not timed.duration:  # nothing, or only virtual Z rotations
            return [op._replace(angle=op.angle * count) for op in timed.operations if count]
        duration = self.pause + count * timed.duration
        return [Operation("loop", self.everyone, duration, control=Loop(timed, count))]

    def _plain(self, instruction: Any, places: Places) -> Operation:
        name, qubits = instruction.name, tuple([places[qubit] for qubit in instruction.qubits])
        if name in ("nz_cz", "cz"):
            return Operation("nz_cz", self.gates.device.pair(qubits).indices)
        if name in ("sx", "x"):
            return self.gates.operation(name, qubits)
        if name == "rz":
            angle = instruction.params[0]
            check_angle(name, angle if isinstance(angle, int) else float(angle))
            return Operation(name, qubits, angle=math.remainder(float(angle), 2 * math.pi))
        if name in ("measure", "reset"):
            clbit = places[instruction.clbits[0]] if name == "measure" else self.spare + qubits[0]
            return Operation("measure", qubits, self.readout, clbit=clbit)
        if name == "delay":
            return Operation(name, qubits, _delay_samples(instruction.operation, self.rate))
        if name in ("barrier", "id"):
            return Operation("barrier", qubits)
        raise NetZeroError(
            f"{name!r} on qubits {qubits} is not one of the device's instructions "
            f"({', '.join(NATIVE)}). Transpile the circuit for the backend first."
        )


def _delay_samples(delay: Any, rate: float) -> int:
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
