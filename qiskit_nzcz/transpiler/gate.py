"""The gate that stands for a Net-Zero pulse in a circuit."""

from qiskit.circuit import Gate, QuantumCircuit


class NetZeroCZGate(Gate):
    """A CZ that is played as a calibrated flux pulse. Its name is ``nz_cz``."""

    # No __array__: Qiskit would take a gate with a matrix as a basis for synthesis, and 2.6
    # crashes on one that is written in Python. Operator() finds the matrix from the definition.

    def __init__(self, label: str | None = None) -> None:
        super().__init__("nz_cz", 2, [], label=label)

    def _define(self) -> None:
        self.definition = QuantumCircuit(2)
        self.definition.cz(0, 1)

    def inverse(self, annotated: bool = False) -> "NetZeroCZGate":
        """Return the gate itself: a CZ is its own inverse."""
        return NetZeroCZGate()
