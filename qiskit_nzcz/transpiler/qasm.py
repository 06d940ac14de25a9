"""Reading OpenQASM 2 and 3."""

import contextlib
import io
import re
from pathlib import Path
from typing import Any

from qiskit import qasm2
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.files import PathLike, find_file, read_text
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.transpiler.own_gates import rename_own_gates, reserved_names
from qiskit_nzcz.transpiler.qasm_limits import check_source

MAX_CHARACTERS_3 = 1_000_000
_QUICK_CHARACTERS = (50_000, 2_000_000)
"""What is read within seconds, of OpenQASM 3 and of 2."""
_EXAMPLES = Path(__file__).parent / "examples"
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_DEFINED_GATE = re.compile(r"\bgate\s+(\w+)")


def load_circuit(source: PathLike, *, progress: bool = True) -> QuantumCircuit:
    """Return an example (``"bell"``, ``"ghz"`` or ``"parity7"``), or an OpenQASM 2 or 3 file.

    A gate that the file defines keeps its body. If it has the name of one of Qiskit's gates but
    another matrix, it is renamed, as ``rzz`` to ``own_rzz``, since Qiskit translates by name.

    Args:
        source: An example's name, or a path.
        progress: Whether long work reports on standard error.

    Returns:
        The circuit, named after its file.

    Raises:
        NetZeroError: If the file cannot be read as OpenQASM, or is past a limit.

    Example:
        >>> load_circuit("ghz").num_qubits
        3
    """
    path = find_file(source, _EXAMPLES, "a circuit file nor an example")
    text = read_text(path, limit_mb=16)
    code = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    if not code.strip():
        raise NetZeroError(f"{path} holds no OpenQASM. Start it with 'OPENQASM 3.0;'.")
    declared = re.match(r"\s*OPENQASM\s+(\d{1,9})", code, re.IGNORECASE)
    if declared and declared[1] not in ("2", "3"):
        raise NetZeroError(f"{path} is in version {declared[1]} of OpenQASM. Use 2 or 3.")
    older = declared[1] == "2" if declared else "qelib1.inc" in code
    code = declared[0].upper() + code[declared.end() :] if declared else code
    if not older and len(code) > MAX_CHARACTERS_3:
        raise NetZeroError(
            f"{path} has {len(code):,} characters, past the limit of {MAX_CHARACTERS_3:,} for "
            "OpenQASM 3, whose parser is slow. Use loops, or OpenQASM 2."
        )
    if len(code) > _QUICK_CHARACTERS[older]:
        say(f"Reading {code.count(';'):,} statements ...", show=progress)
    with located(f"{path}: "):
        check_source(code)
    try:
        circuit = _parse_2(code) if older else _parse_3(code)
    except Exception as error:  # the parsers raise many kinds
        raise NetZeroError(
            f"{path} cannot be read as OpenQASM {2 if older else 3}: {_reason(error)}"
        ) from None
    if "@" in code or any(name in reserved_names() for name in _DEFINED_GATE.findall(code)):
        with located(f"{path}: "):
            circuit = rename_own_gates(circuit, from_file=True)
    circuit.name = path.stem
    return circuit


def _parse_2(code: str) -> QuantumCircuit:
    """Parse, with those of Qiskit's legacy gates that the file does not define itself."""
    defined = set(_DEFINED_GATE.findall(code))
    legacy = [gate for gate in qasm2.LEGACY_CUSTOM_INSTRUCTIONS if gate.name not in defined]
    return qasm2.loads(code, include_path=(), custom_instructions=legacy)


def _parse_3(code: str) -> QuantumCircuit:
    import openqasm3
    from qiskit_qasm3_import import convert

    from qiskit_nzcz.transpiler.qasm3_tree import rename_modified_gates, rewrite_conditions

    with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints what it also raises
        tree = _quick_tree(code) or openqasm3.parse(code)
        rename_modified_gates(tree)
        rewrite_conditions(tree)
        return convert(tree)


def _quick_tree(code: str) -> Any:
    """Return the syntax tree from ANTLR's SLL mode, or None at any fault.

    Where that mode succeeds it gives the same tree as the default, about ten times sooner.
    """
    with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()) as faults:
        from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
        from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

        parser = qasm3Parser(CommonTokenStream(qasm3Lexer(InputStream(code))))
        parser._errHandler = BailErrorStrategy()
        parser._interp.predictionMode = PredictionMode.SLL
        tree = QASMNodeVisitor().visitProgram(parser.program())
        if not faults.getvalue():
            return tree
    return None


def _reason(error: BaseException) -> str:
    """Return the place of the token that the parser stumbled on, or else its message."""
    if isinstance(error, RecursionError):
        return "it is nested too deeply. Flatten its expressions and branches."
    for cause in getattr(error.__cause__, "args", ()):
        token = getattr(cause, "offendingToken", None)
        if token:
            return f"line {token.line}: unexpected {token.text!r}. Is a ';' or a bracket missing?"
    return str(getattr(error, "message", None) or error)[:300] or "a syntax error."
