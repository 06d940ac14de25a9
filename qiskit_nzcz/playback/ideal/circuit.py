"""The circuit as the user wrote it, run with Qiskit's own matrices: the yardstick of a report.

Nothing here looks at what our compiler made, so a fault in the compiler lowers the fidelity.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from qiskit.circuit import AnnotatedOperation, Bit, CircuitInstruction, QuantumCircuit
from qiskit.quantum_info import Operator

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.branching import NEGLIGIBLE, check_records, joined_states
from qiskit_nzcz.playback.ideal.states import check_mixture, moved
from qiskit_nzcz.playback.linking import linked_qubits
from qiskit_nzcz.pulses.schedule import holds
from qiskit_nzcz.transpiler.checks import uses
from qiskit_nzcz.transpiler.conditions import condition_of, read_condition

_FLIP = np.array([[0, 1], [1, 0]])

Places = Mapping[Bit, int]
"""The index in the whole circuit of each qubit and classical bit of a block."""
Records = dict[int, Array]
"""For each value of the classical bits, a matrix V whose density matrix is V V^dagger."""


class _Gate(NamedTuple):
    matrix: Array
    qubits: tuple[int, ...]  # the highest digit first


class _Measure(NamedTuple):
    qubit: int
    clbit: int | None  # None for a reset


class _Repeat(NamedTuple):
    body: list["_Step"]
    passes: int


class _If(NamedTuple):
    condition: tuple[tuple[int, ...], int, bool]
    body: list["_Step"]
    otherwise: list["_Step"]


_Step = _Gate | _Measure | _Repeat | _If


class IdealCircuit:
    """A circuit with perfect gates on two-level qubits.

    Attributes:
        qubits: Those that may leave 0. The first is the highest digit of a state.
        written: The classical bits that it writes.
        last_measurements: The qubit behind each bit whose measurement nothing follows.
    """

    def __init__(self, steps: list[_Step]) -> None:
        self._steps = steps
        every = list(_walk(steps))
        moving = [step for step in every if isinstance(step, _Gate) and not _is_phase(step)]
        self.qubits = sorted({qubit for gate in moving for qubit in gate.qubits})
        self.written = {s.clbit for s in every if isinstance(s, _Measure) and s.clbit is not None}
        self.last_measurements = _last_measurements(steps)

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "IdealCircuit":
        """Return the ideal of a Qiskit circuit."""
        places = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
        return cls(_read(circuit, places))

    def independent_qubits(self) -> list[list[int]]:
        """Return the sets of qubits between which there is no gate, condition or shared bit."""
        return linked_qubits(map(_joined_by, _walk(self._steps)))

    def part(self, qubits: set[int]) -> "IdealCircuit":
        """Return the circuit of some of those sets."""
        return IdealCircuit(_only(self._steps, qubits))

    def run(self, unread: Collection[int]) -> Records:
        """Return the final states, with the last measurement into each ``unread`` bit left out."""
        waiting = set(unread)
        steps = []
        for step in reversed(self._steps):
            if isinstance(step, _Measure) and step.clbit in waiting:
                waiting.discard(step.clbit)
            else:
                steps.append(step)
        return self._follow(steps[::-1], {0: np.eye(2 ** len(self.qubits), 1, dtype=complex)})

    def _follow(self, steps: Sequence[_Step], records: Records) -> Records:
        for step in steps if records else ():
            if isinstance(step, _Gate):
                records = {bits: self._apply(step, state) for bits, state in records.items()}
            elif isinstance(step, _Measure):
                records = _merged(self._outcomes(step, records))
            elif isinstance(step, _Repeat):
                for _ in range(step.passes):
                    records = self._follow(step.body, records)
            else:
                taken = {bits: s for bits, s in records.items() if holds(*step.condition, bits)}
                others = {bits: s for bits, s in records.items() if bits not in taken}
                arms = (self._follow(step.body, taken), self._follow(step.otherwise, others))
                records = _merged([entry for arm in arms for entry in arm.items()])
        return records

    def _apply(self, gate: _Gate, state: Array) -> Array:
        if gate.qubits[0] not in self.qubits:  # a phase on a qubit in 0
            return state
        return moved(state, gate.matrix, [self.qubits.index(qubit) for qubit in gate.qubits])

    def _outcomes(self, step: _Measure, records: Records) -> list[tuple[int, Array]]:
        outcomes = []
        for bits, state in records.items():
            for level in (0, 1) if step.qubit in self.qubits else (0,):
                part = self._apply(_Gate(np.diag(np.eye(2)[level]), (step.qubit,)), state)
                if np.vdot(part, part).real < NEGLIGIBLE:
                    continue
                if step.clbit is not None:
                    outcomes.append((bits & ~(1 << step.clbit) | level << step.clbit, part))
                else:
                    flipped = self._apply(_Gate(_FLIP, (step.qubit,)), part)
                    outcomes.append((bits, flipped if level else part))
        return outcomes


def _merged(parts: list[tuple[int, Array]]) -> Records:
    groups = defaultdict(list)
    for bits, state in parts:
        groups[bits].append(state)
    check_records(len(groups))
    records = {bits: joined_states(states) for bits, states in groups.items()}
    check_mixture(records.values())
    return records


def _joined_by(step: _Step) -> list[Hashable]:
    """Return the qubits and bits that a step joins. A loop itself joins none."""
    if isinstance(step, _Gate):
        return list(step.qubits)
    if isinstance(step, _Measure):
        return [step.qubit] if step.clbit is None else [step.qubit, ("clbit", step.clbit)]
    if isinstance(step, _Repeat):
        return []
    inside = [each for inner in _walk([*step.body, *step.otherwise]) for each in _joined_by(inner)]
    return [*inside, *(("clbit", bit) for bit in step.condition[0])]


def _only(steps: Sequence[_Step], qubits: set[int]) -> list[_Step]:
    return [
        _Repeat(_only(step.body, qubits), step.passes) if isinstance(step, _Repeat) else step
        for step in steps
        if isinstance(step, _Repeat) or not qubits.isdisjoint(_joined_by(step))
    ]


def _is_phase(gate: _Gate) -> bool:
    return len(gate.qubits) == 1 and abs(gate.matrix[1, 0]) < 1e-12


def _walk(steps: Sequence[_Step]) -> Iterator[_Step]:
    for step in steps:
        yield step
        if isinstance(step, _Repeat | _If):
            yield from _walk(step.body)
        if isinstance(step, _If):
            yield from _walk(step.otherwise)


def _last_measurements(steps: Sequence[_Step]) -> dict[int, int]:
    found = {}
    used_qubits: set[int] = set()
    used_clbits: set[int | None] = set()
    for step in reversed(steps):
        if isinstance(step, _Measure) and step.clbit is not None:
            followed = step.qubit in used_qubits or step.clbit in used_clbits
            if not followed:
                found[step.clbit] = step.qubit
        for inner in _walk([step]):
            if isinstance(inner, _Gate):
                used_qubits.update(inner.qubits)
            elif isinstance(inner, _Measure):
                used_qubits.add(inner.qubit)
                used_clbits.add(inner.clbit)
            elif isinstance(inner, _If):
                used_clbits.update(inner.condition[0])
    return found


def _read(circuit: QuantumCircuit, places: Places) -> list[_Step]:
    """Return a block's steps, with each run of one-qubit gates multiplied out."""
    steps: list[_Step] = []
    open_gates: dict[int, int] = {}  # where each qubit's latest one-qubit gate stands
    for instruction in circuit.data:
        for step in _conditioned(instruction, places):
            if not isinstance(step, _Gate):
                open_gates.clear()
            elif len(step.qubits) > 1:
                for qubit in step.qubits:
                    open_gates.pop(qubit, None)
            elif step.qubits[0] in open_gates:
                place = open_gates[step.qubits[0]]
                steps[place] = _Gate(step.matrix @ steps[place][0], step.qubits)
                continue
            else:
                open_gates[step.qubits[0]] = len(steps)
            steps.append(step)
    return steps


def _conditioned(instruction: CircuitInstruction, places: Places) -> list[_Step]:
    condition = condition_of(instruction)
    if condition is None:
        return _steps(instruction, places)
    bits, value, equal = read_condition(condition)
    test = (tuple(places[bit] for bit in bits), value, equal)
    if instruction.name != "if_else":  # Qiskit 1's c_if
        return [_If(test, _steps(instruction, places), [])]
    arms = [_inside(body, instruction, places) for body in instruction.operation.blocks]
    return [_If(test, arms[0], arms[1] if len(arms) > 1 else [])]


def _steps(instruction: CircuitInstruction, places: Places) -> list[_Step]:
    operation = instruction.operation
    qubits = [places[qubit] for qubit in instruction.qubits]
    if not qubits or operation.name in ("barrier", "delay"):
        return []
    if operation.name == "measure":
        return [_Measure(qubits[0], places[instruction.clbits[0]])]
    if operation.name == "reset":
        return [_Measure(qubits[0], None)]
    if operation.name == "for_loop":
        return _loop(instruction, places)
    has_matrix = hasattr(operation, "__array__") or isinstance(operation, AnnotatedOperation)
    if not has_matrix and getattr(operation, "definition", None) is not None:
        return _inside(operation.definition, instruction, places)
    matrix = instruction.matrix if instruction.is_standard_gate() else Operator(operation).data
    return [_Gate(matrix, tuple(qubits[::-1]))]


def _loop(instruction: CircuitInstruction, places: Places) -> list[_Step]:
    values, variable, body = instruction.operation.params
    if uses(body, variable):
        passes = (body.assign_parameters({variable: value}) for value in values)
        return [step for each in passes for step in _inside(each, instruction, places)]
    steps = _inside(body, instruction, places) if len(values) else []
    gates = [step for step in steps if isinstance(step, _Gate) and len(step.qubits) == 1]
    if len(gates) == len(steps):  # each on a qubit of its own
        return [_Gate(np.linalg.matrix_power(g.matrix, len(values)), g.qubits) for g in gates]
    return [_Repeat(steps, len(values))]


def _inside(body: QuantumCircuit, instruction: CircuitInstruction, places: Places) -> list[_Step]:
    inner = (*body.qubits, *body.clbits)
    outer = (*instruction.qubits, *instruction.clbits)
    return _read(body, {bit: places[outside] for bit, outside in zip(inner, outer, strict=True)})
