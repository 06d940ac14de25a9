"""The steps of a noisy circuit, and their text for Stim.

Each error carries the tag of its source, one of ``SOURCES``. Stim itself has no level 2, so leakage
is written as instructions that it ignores, and that ``sampling`` plays:

* ``I_ERROR[leakage](p) a``: qubit a leaks.
* ``II_ERROR[leakage](p) a b``: qubit a leaks, by taking the excitation of b.
* ``II_ERROR[leaked_phase](p) a b``: if a has leaked, b gets a Z error.
* ``I_ERROR[seepage](p) a``: if a has leaked, it returns.

A tunable coupler has the index of its mode, and appears in these alone. It has leaked if it is not
in 0.

Nor can an error in Stim depend on the state, as decay and misreading do. Such an error is written
with its mean chance p, after another instruction that Stim ignores:

* ``I_ERROR[from_1](f) a``: the next error flips a, or its reading, with the chance 2 f p if it is
  in 1, and 2 (1 - f) p if it is in 0.
"""

from collections.abc import Iterable, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import import_extra

if TYPE_CHECKING:
    import stim

SOURCES = ("cz", "leakage", "parking", "waiting", "zz", "readout")
_NEGLIGIBLE = 1e-8


class Effect(Enum):
    """What an error does."""

    PAULI = auto()  # any Pauli error, each with its own chance, in Stim's order: X, Y, Z
    DECAY = auto()  # the same on a qubit that holds a plain 0 or 1, of which only 1 flips
    PHASE = auto()  # a Z on all of its qubits at once
    LEAKAGE = auto()
    SEEPAGE = auto()
    LEAKED_PHASE = auto()


class Error(NamedTuple):
    """A random error.

    Attributes:
        effect: What it does.
        qubits: To which.
        chances: One number, or one for each Pauli error.
        source: The tag of a Pauli or phase error. The others are tagged with their effect.
        time: In samples: the middle of the pulse or the wait in which it arises.
    """

    effect: Effect
    qubits: tuple[int, ...]
    chances: Sequence[float] | Array
    source: str = ""
    time: float = 0.0

    def __str__(self) -> str:
        """Return the text in Stim's format, which is empty if the error is negligible."""
        chances = [max(float(chance), 0.0) for chance in self.chances]
        if sum(chances) < _NEGLIGIBLE:
            return ""
        arguments = ", ".join(f"{chance:.5g}" for chance in chances)
        size = len(self.qubits)
        if self.effect is Effect.PHASE:
            return f"E[{self.source}]({arguments}) {' '.join(f'Z{q}' for q in self.qubits)}"
        if self.effect is Effect.DECAY:
            return f"{_from_1(self.qubits, 1)}\n{self._replace(effect=Effect.PAULI)}"
        if self.effect is Effect.PAULI:
            return gate(f"PAULI_CHANNEL_{size}[{self.source}]({arguments})", self.qubits)
        return gate(f"{'I' * size}_ERROR[{self.effect.name.lower()}]({arguments})", self.qubits)


Step = str | Error
"""A gate or a measurement, as text for Stim, or an error."""


def gate(name: str, qubits: Iterable[int]) -> str:
    """Return the line of an instruction on some qubits."""
    return f"{name} {' '.join(map(str, qubits))}"


def readout(qubits: Sequence[int], misread: Sequence[float]) -> str:
    """Return the text of a measurement that misreads 0 and 1 with two chances."""
    up, down = misread
    line = gate(f"M[readout]({(up + down) / 2:.5g})", qubits)
    return line if up == down else f"{_from_1(qubits, down / (up + down))}\n{line}"


def _from_1(qubits: Sequence[int], share: float) -> str:
    return gate(f"I_ERROR[from_1]({share:.5g})", qubits)


def to_stim(steps: Iterable[Step]) -> "stim.Circuit":
    """Return the circuit of some steps."""
    return import_extra("stim", "qec").Circuit("\n".join(map(str, steps)))
