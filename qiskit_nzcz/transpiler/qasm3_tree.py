"""Changes to an OpenQASM 3 syntax tree, so that Qiskit's importer reads what the file means."""

from collections.abc import Iterator
from typing import Any

from openqasm3 import ast

from qiskit_nzcz.transpiler.own_gates import PREFIX, reserved_names

_EQUAL = ast.BinaryOperator["=="]
_NOT_EQUAL = ast.BinaryOperator["!="]


def _statements(block: list[Any]) -> Iterator[Any]:
    """Yield each statement, and those inside its branches, loop or definition."""
    for statement in block:
        yield statement
        for field in ("if_block", "else_block", "block", "body"):
            yield from _statements(getattr(statement, field, None) or [])


def rename_modified_gates(program: ast.Program) -> None:
    """Rename the file's own gates that ``ctrl``, ``inv`` or ``pow`` would take for Qiskit's.

    The importer applies a modifier at once, and by name, so afterwards is too late.
    """
    calls = [s for s in _statements(program.statements) if isinstance(s, ast.QuantumGate)]
    definitions = [s for s in program.statements if isinstance(s, ast.QuantumGateDefinition)]
    modified = {call.name.name for call in calls if call.modifiers}
    for definition in reversed(definitions):  # a body calls only gates that are defined earlier
        if definition.name.name in modified:
            inner = [s for s in definition.body if isinstance(s, ast.QuantumGate)]
            modified.update(call.name.name for call in inner)

    defined = {definition.name.name for definition in definitions}
    new_names = {}
    for name in defined & modified:
        if name.removesuffix("_dg") in reserved_names():  # the inverse of s_dg is named s
            new_name = PREFIX + name
            while new_name in defined:
                new_name += "_"
            new_names[name] = new_name
    for identifier in [d.name for d in definitions] + [call.name for call in calls]:
        identifier.name = new_names.get(identifier.name, identifier.name)


def rewrite_conditions(program: ast.Program) -> None:
    """Write ``bit == 1`` as ``bit == true``, and ``register != 2`` as the else of ``== 2``.

    The importer knows only the second form of each.
    """
    single_bits = {
        statement.identifier.name
        for statement in program.statements
        if isinstance(statement, ast.ClassicalDeclaration)
        and isinstance(statement.type, ast.BitType)
        and statement.type.size is None
    }
    for statement in list(_statements(program.statements)):
        if isinstance(statement, ast.BranchingStatement):
            _rewrite_branch(statement, single_bits)


def _rewrite_branch(branch: ast.BranchingStatement, single_bits: set[str]) -> None:
    test = branch.condition
    if not isinstance(test, ast.BinaryExpression) or test.op not in (_EQUAL, _NOT_EQUAL):
        return
    if isinstance(test.rhs, ast.IntegerLiteral):
        stored = test.lhs
        number = test.rhs.value
    elif isinstance(test.lhs, ast.IntegerLiteral):
        stored = test.rhs
        number = test.lhs.value
    else:
        return

    if _is_single_bit(stored, single_bits):
        if number in (0, 1):
            test.lhs = stored
            test.rhs = ast.BooleanLiteral(bool(number))
    elif test.op is _NOT_EQUAL:
        when_equal = branch.else_block
        branch.else_block = branch.if_block
        branch.if_block = when_equal
        test.op = _EQUAL


def _is_single_bit(node: ast.Expression, single_bits: set[str]) -> bool:
    if isinstance(node, ast.Identifier):
        return node.name in single_bits
    if isinstance(node, ast.IndexExpression) and isinstance(node.index, list):
        return not isinstance(node.index[0], ast.RangeDefinition)
    return False
