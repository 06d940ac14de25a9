"""Reading OpenQASM 2 and 3."""

import contextlib
import io
import re
from pathlib import Path

from qiskit import qasm2
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import PathLike, read_text

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


def load_circuit(path: PathLike) -> QuantumCircuit:
    """Read an OpenQASM 2 or 3 file."""
    text = read_text(path, limit_mb=16)
    code = _COMMENT.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    if not code.strip():
        raise NetZeroError(f"{path} holds no OpenQASM. Start it with 'OPENQASM 3.0;'.")
    declared = re.match(r"\s*OPENQASM\s+(\d)", code, re.IGNORECASE)
    older = declared[1] == "2" if declared else "qelib1.inc" in code
    code = declared[0].upper() + code[declared.end() :] if declared else code
    try:
        circuit = _parse_2(code) if older else _parse_3(code)
    except Exception as error:  # the parsers raise many kinds
        raise NetZeroError(
            f"{path} cannot be read as OpenQASM {2 if older else 3}: {_reason(error)}"
        ) from None
    circuit.name = Path(path).stem
    return circuit


def _parse_2(code: str) -> QuantumCircuit:
    return qasm2.loads(code, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def _parse_3(code: str) -> QuantumCircuit:
    from qiskit_qasm3_import import parse

    with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints what it also raises
        return parse(code)


def _reason(error: BaseException) -> str:
    """Return the place of the token that the parser stumbled on, or else its message."""
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}. Is a ';' or a bracket missing?"
    return str(getattr(error, "message", None) or error)[:300] or "a syntax error."
