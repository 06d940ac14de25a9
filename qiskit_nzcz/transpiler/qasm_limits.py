"""Limits on OpenQASM, checked on its text: a few short lines can exhaust a parser's memory."""

import itertools
import re

from qiskit_nzcz._common.errors import NetZeroError

MAX_GATES = 1_000_000
"""With definitions and registers written out. A loop counts once."""
MAX_BITS = 10_000
"""The most qubits and classical bits together."""
MAX_DEPTH = 32
"""Of brackets, and of gates that are defined by other gates."""
MAX_OPERATORS = 200
"""In one statement."""
MAX_MODIFIED = 8
"""The most qubits of a gate with a modifier, such as ``ctrl`` or ``pow``."""
_LOOP_DIGITS = 12
"""Qiskit turns a range past 64 bits into a list."""
_CONTROLLED = 16
"""About how many gates one becomes when it gets a control."""

_REGISTER = re.compile(
    r"\b[qc]reg\s+(\w+)\s*\[([^\]]{0,99})|\b(?:qu)?bit\s*\[([^\]]{0,99})\]?\s*(\w*)"
)
_STATEMENT = re.compile(r"[^;{}]*(?:[;{}]|\Z)")
_WORD = re.compile(r"\b[^\W\d]\w*")
_UNINDEXED = re.compile(r"\b([^\W\d]\w*+)(?!\s*\[[\w\s+-]*\])")


def check_source(code: str) -> None:
    """Refuse OpenQASM, without its comments, that is past a limit or cut short."""
    steps = (1 if mark[0] in "([{" else -1 for mark in re.finditer(r"[()\[\]{}]", code))
    if any(depth > MAX_DEPTH for depth in itertools.accumulate(steps)):
        raise NetZeroError(f"brackets are nested past the limit of {MAX_DEPTH}. Flatten them.")
    if not code.rstrip().endswith((";", "}")) or code.count("{") > code.count("}"):
        raise NetZeroError("it ends inside a statement. Is it cut short, or a ';' or '}' missing?")
    tally = _Tally(_registers(code))
    line = 1
    for match in _STATEMENT.finditer(code):
        statement = match[0].lstrip()
        line += match[0].count("\n")
        try:
            _check_statement(statement)
            tally.add(statement)
        except NetZeroError as error:
            raise NetZeroError(f"line {line}: {error}") from None


def _number(text: str, what: str) -> int:
    if not re.fullmatch(r"\s*[0-9]+\s*", text):
        raise NetZeroError(f"{what} is {text.strip()[:20]!r}. Write it as a plain whole number.")
    return int(text.strip().lstrip("0")[:12] or 0)


def _registers(code: str) -> dict[str, int]:
    """Return the size of each register by its name."""
    found = [
        (old or new, _number(old_size or new_size, "a register's size"))
        for old, old_size, new_size, new in _REGISTER.findall(code)
    ]
    physical = max((_number(n, "a qubit") for n in re.findall(r"\$([0-9]+)", code)), default=0)
    bits = physical + sum(size for _, size in found)
    if bits > MAX_BITS:
        raise NetZeroError(
            f"the circuit has {bits:,} qubits and bits or more, past the limit of {MAX_BITS:,}. "
            "Declare only those that it uses."
        )
    return dict(found)


def _check_statement(statement: str) -> None:
    if sum(map(statement.count, "+-*/^!~&|%@")) > MAX_OPERATORS:
        raise NetZeroError(f"more operators than the limit of {MAX_OPERATORS}. Work the sum out.")
    bounds = re.search(r"\bin\s*\[([^\]]*)", statement)
    if bounds:
        digits = max(len(re.findall(r"[^\W_]", part)) for part in bounds[1].split(":"))
        if digits > _LOOP_DIGITS:
            raise NetZeroError(
                f"a loop's bound is past the limit of {_LOOP_DIGITS} digits. Use fewer iterations."
            )
    if "@" in statement:
        given = re.findall(r"ctrl\s*(?:\(([^@]*)\))?\s*@", statement)
        controls = sum(_number(count or "1", "a number of controls") for count in given)
        if max(controls, statement.rpartition(")")[2].count(",")) >= MAX_MODIFIED:
            raise NetZeroError(
                f"a gate with a modifier is past the limit of {MAX_MODIFIED} qubits. Decompose it."
            )


class _Tally:
    """Counts the gates that statements stand for, once definitions and registers are expanded."""

    def __init__(self, registers: dict[str, int]) -> None:
        self._registers = registers
        self._total = 0
        self._gates: dict[str, tuple[int, int]] = {}  # the size and depth of each definition
        self._defining: str | None = None

    def add(self, statement: str) -> None:
        words = _WORD.findall(statement)
        if len(words) > 1 and words[0] == "gate":
            self._defining = words[1]
            self._gates[words[1]] = (0, 1)
        elif statement.endswith("}"):
            self._defining = None
        elif len(words) > 1 and words[0] == "let":
            self._registers[words[1]] = sum(self._registers.get(word, 1) for word in words[2:])
            self._count(self._registers[words[1]], 0)
        elif words:
            size, depth = max((self._gates[w] for w in words if w in self._gates), default=(1, 0))
            size = max(size, 1) * (_CONTROLLED ** statement.count("ctrl") if depth else 1)
            whole = _UNINDEXED.findall(statement) if self._defining is None else ()
            self._count(size * max((self._registers.get(w, 1) for w in whole), default=1), depth)

    def _count(self, size: int, depth: int) -> None:
        self._total += size
        if self._defining is not None:
            so_far, deepest = self._gates[self._defining]
            self._gates[self._defining] = so_far + size, max(deepest, depth + 1)
        if depth >= MAX_DEPTH:
            raise NetZeroError(f"gates are nested past the limit of {MAX_DEPTH}. Flatten them.")
        if self._total > MAX_GATES:
            raise NetZeroError(
                f"with definitions and registers written out, the circuit is past the limit of "
                f"{MAX_GATES:,} gates. Shorten it, or repeat gates with a for loop."
            )
