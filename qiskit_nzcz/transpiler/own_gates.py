"""A user's own gate keeps its body, even if it has the name of one of Qiskit's.

Qiskit's transpiler and our scheduler know a gate by its name alone. So an ``rzz`` that the user
defined with another angle would be played as Qiskit's ``rzz``. Here it becomes ``own_rzz``, which
can only be translated through its body. A gate that equals Qiskit's up to a global phase keeps
its name: ``qasm2.dumps`` writes such definitions, and Qiskit's rule for the name may need fewer
CZs than the body.
"""

from collections.abc import Hashable
from functools import cache
from importlib.metadata import entry_points
from numbers import Real
from typing import Any

from qiskit.circuit import (
    CONTROL_FLOW_OP_NAMES,
    AnnotatedOperation,
    ControlFlowOp,
    ControlledGate,
    Gate,
    Instruction,
    Operation,
    ParameterExpression,
    QuantumCircuit,
)
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.transpiler.gate import NetZeroCZGate

PREFIX = "own_"
_SAME_MATRIX = 1e-12
"""The largest difference in a matrix element that is put down to rounding."""


@cache
def _known_gates() -> dict[str, Any]:
    return get_standard_gate_name_mapping() | {"nz_cz": NetZeroCZGate()}


@cache
def reserved_names() -> frozenset[str]:
    """Return the names to which Qiskit's transpiler or our scheduler gives a meaning."""
    translated = SessionEquivalenceLibrary.keys()
    # Plug-ins are named "operation.method". Qiskit's own list of them would import each.
    synthesized = {name.partition(".")[0] for name in entry_points(group="qiskit.synthesis").names}
    names = {"barrier", "box", "break_loop", "continue_loop", "store", "unitary"}
    names.update(CONTROL_FLOW_OP_NAMES, _known_gates(), synthesized)
    names.update(key.name for key in translated)
    return frozenset(names)


def rename_own_gates(circuit: QuantumCircuit, *, from_file: bool = False) -> QuantumCircuit:
    """Return the circuit with no misleading name, in control flow and in definitions too.

    The circuit is never changed, and is itself returned if it has no such name. ``from_file``
    says that each name has one body, as in OpenQASM, so that one look at it is enough.
    """
    try:
        return _Renamer(from_file).circuit(circuit, controlled=False)
    except RecursionError:
        raise NetZeroError("Gates or branches are nested too deeply. Flatten them.") from None
    except (ArithmeticError, ValueError, QiskitError) as error:  # OpenQASM 2's bodies are lazy
        raise NetZeroError(
            f"An angle inside a gate's definition fails: {error}. Check it."
        ) from None


def is_misnamed(operation: Operation) -> bool:
    """Return whether an operation is a user's own, and does other than its name says."""
    if not _is_own(operation) or operation.name not in reserved_names():
        return False
    known = _known_gates().get(operation.name)
    if known is None or _signature(known) != _signature(operation):
        return True
    if operation.definition is None and not hasattr(operation, "__array__"):
        return False  # an opaque gate has nothing but its name
    if not isinstance(known, Gate) or not all(isinstance(p, Real) for p in operation.params):
        return True
    try:
        matrix = Operator(operation)
    except (QiskitError, TypeError):  # its body measures, or has a free parameter
        return True
    expected = Operator(known.base_class(*operation.params))
    return not matrix.equiv(expected, rtol=0, atol=_SAME_MATRIX)


def _signature(operation: Instruction) -> tuple[int, int, int]:
    return operation.num_qubits, operation.num_clbits, len(operation.params)


def _is_own(operation: Operation) -> bool:
    """Return whether an operation gets its meaning from the user, and not from its class."""
    if not isinstance(operation, Instruction) or isinstance(operation, ControlFlowOp):
        return False
    kind = operation.base_class
    if kind in (Gate, ControlledGate, Instruction):
        return True
    return kind is not NetZeroCZGate and not kind.__module__.startswith("qiskit.circuit.")


class _Renamer:
    """Each method returns its very argument if nothing in it needs another name.

    Under a control, a global phase becomes a relative one. So where ``controlled`` is set, even a
    gate that equals Qiskit's up to a phase is renamed.
    """

    def __init__(self, from_file: bool) -> None:
        self._from_file = from_file
        self._seen: dict[
            Hashable, tuple[Instruction, Instruction]
        ] = {}  # each gate, and what takes its place

    def circuit(self, circuit: QuantumCircuit, *, controlled: bool) -> QuantumCircuit:
        replaced = {}
        for index, step in enumerate(circuit.data):
            if step.is_standard_gate():
                continue
            old = step.operation
            new = self._operation(old, controlled)
            if new is not old:
                replaced[index] = step.replace(operation=new)
        if not replaced:
            return circuit
        renamed = circuit.copy_empty_like()
        for index, step in enumerate(circuit.data):
            renamed._append(replaced.get(index, step))
        return renamed

    def _operation(self, operation: Operation, controlled: bool) -> Operation:
        if isinstance(operation, ControlFlowOp):
            blocks = [self.circuit(block, controlled=controlled) for block in operation.blocks]
            if all(new is old for new, old in zip(blocks, operation.blocks, strict=True)):
                return operation
            return operation.replace_blocks(blocks)
        if isinstance(operation, AnnotatedOperation):
            base = self._operation(operation.base_op, True)
            if base is operation.base_op:
                return operation
            return AnnotatedOperation(base, operation.modifiers)
        if not _is_own(operation):
            return operation
        key = (self._identity(operation), controlled)
        if key not in self._seen:
            self._seen[key] = (operation, self._own_gate(operation, controlled))
        first, replacement = self._seen[key]
        return operation if replacement is first else replacement

    def _identity(self, gate: Instruction) -> Hashable:
        """Return a key that only gates with the same body and condition share."""
        made_by_modifier = isinstance(gate, ControlledGate) or gate.name.endswith("_dg")
        bound = all(isinstance(value, Real) for value in gate.params)
        if self._from_file and bound and not made_by_modifier:
            return gate.name, tuple(gate.params), getattr(gate, "_condition", None)
        return id(gate)

    def _own_gate(self, gate: Instruction, controlled: bool) -> Instruction:
        definition = gate.definition
        if controlled and definition is not None:
            misnamed = gate.name in reserved_names()
        else:
            misnamed = is_misnamed(gate)
        body = None if definition is None else self.circuit(definition, controlled=controlled)
        if not misnamed and body is definition:
            return gate
        if body is None and hasattr(gate, "__array__"):
            body = QuantumCircuit(gate.num_qubits)
            body.unitary(Operator(gate), body.qubits)
        return _rebuilt(gate, PREFIX + gate.name if misnamed else gate.name, body)


def _rebuilt(gate: Instruction, name: str, body: QuantumCircuit | None) -> Instruction:
    """Return a plain gate in the place of one whose class may fix its name or its body."""
    angles = [value for value in gate.params if isinstance(value, Real | ParameterExpression)]
    if isinstance(gate, Gate):
        rebuilt = Gate(name, gate.num_qubits, angles, label=gate.label)
    else:
        rebuilt = Instruction(name, gate.num_qubits, gate.num_clbits, angles, label=gate.label)
    if body is not None:
        rebuilt.definition = body.copy(name)  # Qiskit 1 controls a gate by its body's name
    condition = getattr(gate, "_condition", None)  # Qiskit 1's c_if
    if condition is not None:
        rebuilt._condition = condition
    return rebuilt
