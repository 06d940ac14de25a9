"""What a run leaves, and from that what the classical bits read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.backends.branching import Measured
from qiskit_nzcz.transpiler.program import Program


@dataclass(eq=False)
class Outcome:
    """A mean over runs, just before the final readout. The first qubit is the highest digit.

    Attributes:
        qubits: Those that were simulated.
        method: ``"exact"`` or ``"trajectories"``.
        populations: Of every state of three-level qubits, for each record of earlier bits.
        state: The computational block of the density matrix, with virtual Z rotations applied.
        measured: The levels' populations at each earlier measurement.
        error: An estimate of what the quadrature, or the sampling, leaves in a probability.
    """

    qubits: list[int]
    method: str
    populations: dict[int, Array] = field(default_factory=dict)
    state: Array = field(default_factory=lambda: np.zeros(()))
    measured: Measured = field(default_factory=dict)
    error: float = 0.0

    def add(self, other: "Outcome", weight: float) -> None:
        """Add another mean, with its weight."""
        self.state = self.state + weight * other.state
        for bits, values in other.populations.items():
            self.populations[bits] = self.populations.get(bits, 0) + weight * values
        for place, values in other.measured.items():
            self.measured[place] = self.measured.get(place, 0) + weight * values

    @property
    def levels(self) -> Array:
        """The populations over all records, with one axis for each qubit."""
        return np.sum(list(self.populations.values()), axis=0).reshape((3,) * len(self.qubits))

    @property
    def leakage(self) -> float:
        """The probability that any qubit is in level 2."""
        leaked = np.indices(self.levels.shape).max(axis=0) == 2
        return max(float(self.levels[leaked].sum()), 0.0)


def _final_places(circuit: QuantumCircuit) -> Sequence[int]:
    """Return where routing left each qubit. OpenQASM's ``$0`` gives a layout that cannot say."""
    with suppress(AttributeError):
        return circuit.layout.final_index_layout()
    return range(circuit.num_qubits)


def outcome_probabilities(
    program: Program, qubits: list[int], populations: Mapping[int, Array], *, ideal: bool = False
) -> dict[str, float]:
    """Return each outcome's probability. ``ideal`` populations are of two-level qubits.

    Without measurements the bits are the circuit's own qubits, wherever routing left them.
    """
    circuit, schedule = program.circuit, program.schedule
    width, sources = (
        circuit.num_clbits,
        {op.clbit or 0: op.qubits[0] for op in schedule.final_measurements},
    )
    if not program._measures:
        places = _final_places(circuit)
        width, sources = len(places), dict(enumerate(places))
    excited = np.indices((2 if ideal else 3,) * len(qubits)).reshape(len(qubits), -1) > 0
    read = np.zeros(excited.shape[1], dtype=object)
    for bit, qubit in sources.items():
        read += excited[qubits.index(qubit)].astype(object) << bit if qubit in qubits else 0
    values, rows = np.unique(read, return_inverse=True)
    kept = (1 << width) - 1 - sum(1 << bit for bit in sources)
    totals: dict[int, float] = defaultdict(float)
    for bits, chances in populations.items():
        for value, chance in zip(values, np.bincount(rows, chances.clip(0)).tolist(), strict=True):
            totals[bits & kept | value] += chance
    for bit, qubit in sources.items() if program._measures and not ideal else ():
        errors = program.device.qubits[qubit].readout_errors
        for value, chance in list(totals.items()) if any(errors) else ():
            totals[value] -= chance * errors[value >> bit & 1]
            if (moved := chance * errors[value >> bit & 1]) > 1e-12:
                totals[value ^ 1 << bit] += moved
    return {f"{value:0{width}b}" if width else "": totals[value] for value in sorted(totals)}
