"""Qiskit's ways of writing a condition, as one: some bits equal a value, or do not."""

from typing import TypeAlias

from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit
from qiskit.circuit.classical import expr

from qiskit_nzcz._common.errors import NetZeroError

Condition: TypeAlias = tuple[Clbit | ClassicalRegister, int] | expr.Expr


def condition_of(instruction: CircuitInstruction) -> Condition | None:
    """Return the condition of an ``if_else`` or of Qiskit 1's ``c_if``, or None."""
    if instruction.name == "if_else":
        return instruction.operation.condition
    return getattr(instruction, "condition", None)


def read_condition(condition: Condition) -> tuple[list[Clbit], int, bool]:
    """Return the bits, lowest first, the value, and whether they must equal it."""
    if isinstance(condition, tuple):
        target, value = condition
        return [target] if isinstance(target, Clbit) else list(target), int(value), True
    if isinstance(condition, expr.Cast):
        return read_condition(condition.operand)
    if _is_stored(condition):
        return read_condition((condition.var, 0))[0], 0, False
    if isinstance(condition, expr.Unary) and condition.op == expr.Unary.Op.LOGIC_NOT:
        bits, value, equal = read_condition(condition.operand)
        return bits, value, not equal
    comparisons = (expr.Binary.Op.EQUAL, expr.Binary.Op.NOT_EQUAL)
    if isinstance(condition, expr.Binary) and condition.op in comparisons:
        for stored, given in ((condition.left, condition.right), (condition.right, condition.left)):
            if _is_stored(stored) and isinstance(given, expr.Value):
                bits, value, _ = read_condition((stored.var, given.value))
                return bits, value, condition.op == comparisons[0]
    raise NetZeroError(
        f"The condition {condition} is not supported. Compare a measured bit or register with a "
        "number, and nest if_else for more."
    )


def _is_stored(node: expr.Expr) -> bool:
    return isinstance(node, expr.Var) and not node.standalone
