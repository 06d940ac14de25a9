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
from qiskit_nzcz.transpiler.qasm_limits import check_source

MAX_CHARACTERS_3 = 1_000_000
_QUICK_CHARACTERS = (50_000, 2_000_000)
"""What is read within seconds, of OpenQASM 3 and of 2."""
_EXAMPLES = Path(__file__).parent / "examples"
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


def load_circuit(source: PathLike, *, progress: bool = True) -> QuantumCircuit:
    """Return an example (``"bell"``, ``"ghz"`` or ``"parity7"``), or an OpenQASM 2 or 3 file.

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
    circuit.name = path.stem
    return circuit


def _parse_2(code: str) -> QuantumCircuit:
    return qasm2.loads(code, include_path=(), custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def _parse_3(code: str) -> QuantumCircuit:
    import openqasm3
    from qiskit_qasm3_import import convert

    with contextlib.redirect_stderr(io.StringIO()):  # ANTLR prints what it also raises
        return convert(_quick_tree(code) or openqasm3.parse(code))


def _quick_tree(code: str) -> Any:
    """Return the syntax tree from ANTLR's SLL mode, or None at any fault.

    Where that mode succeeds it gives the same tree as the default, about ten times sooner.
    """
    with contextlib.suppress(Exception), contextlib.redirect_stderr(io.StringIO()) as faults:
        from antlr4 import BailErrorStrategy, CommonTokenStream, InputStream, PredictionMode
        from openqasm3.parser import QASMNodeVisitor, qasm3Lexer, qasm3Parser

        parser = qasm3Parser(CommonTokenStream(qasm3Lexer(InputStream(code))))
        parser._errHandler, parser._interp.predictionMode = BailErrorStrategy(), PredictionMode.SLL
        tree = QASMNodeVisitor().visitProgram(parser.program())
        if not faults.getvalue():
            return tree
    return None


def _reason(error: BaseException) -> str:
    """Return the place of the token that the parser stumbled on, or else its message."""
    if isinstance(error, RecursionError):
        return "it is nested too deeply. Flatten its expressions and branches."
    for cause in getattr(error.__cause__, "args", ()):
        if token := getattr(cause, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}. Is a ';' or a bracket missing?"
    return str(getattr(error, "message", None) or error)[:300] or "a syntax error."
