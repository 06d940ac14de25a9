"""The gate that stands for a Net-Zero pulse in a circuit."""

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit

from qiskit_nzcz._common.arrays import Array


class NetZeroCZGate(Gate):
    """A CZ that is played as a calibrated flux pulse. Its name is ``nz_cz``.

    Args:
        label: Shown in Qiskit's drawings.
    """

    def __init__(self, label: str | None = None) -> None:
        super().__init__("nz_cz", 2, [], label=label)

    def _define(self) -> None:
        self.definition = QuantumCircuit(2)
        self.definition.cz(0, 1)

    def __eq__(self, other: object) -> bool:
        # QPY gives the gate back as a plain Gate, with this name and this definition.
        return (
            isinstance(other, Gate)
            and other.name == self.name
            and not other.params
            and other.definition == self.definition
        )

    def to_matrix(self) -> Array:
        """Return the ideal gate's matrix, diag(1, 1, 1, -1)."""
        return np.diag([1, 1, 1, -1]).astype(complex)

    def inverse(self, annotated: bool = False) -> "NetZeroCZGate":
        """Return the gate itself, ``annotated`` or not: a CZ is its own inverse."""
        return NetZeroCZGate()


def target_entry() -> Gate:
    """Return what stands for ``nz_cz`` in a ``Target``: the gate without its matrix.

    Qiskit takes each two-qubit gate of a target that has a matrix as a basis for synthesis, and
    crashes on one that is written in Python. ``Operator`` still finds it from the definition.
    """
    entry = Gate("nz_cz", 2, [])
    entry.definition = NetZeroCZGate().definition
    return entry
