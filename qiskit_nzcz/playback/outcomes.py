"""What a run leaves, and from that what the classical bits read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.branching import Measured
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
        in_couplers: The population that gates have left in couplers, which have no levels here.
        error: An estimate of how far a probability may be off, from all causes.
        shortcuts: The part of that which each approximation adds, by its name.
    """

    qubits: list[int]
    method: str
    populations: dict[int, Array] = field(default_factory=dict)
    state: Array = field(default_factory=lambda: np.zeros(()))
    measured: Measured = field(default_factory=dict)
    in_couplers: float = 0.0
    error: float = 0.0
    shortcuts: dict[str, float] = field(default_factory=dict)

    def add(self, other: "Outcome", weight: float) -> None:
        """Add another mean, with its weight."""
        self.state = self.state + weight * other.state
        self.in_couplers += weight * other.in_couplers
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
        """The probability that any qubit is in level 2, or any coupler is excited."""
        leaked = np.indices(self.levels.shape).max(axis=0) == 2
        return min(max(float(self.levels[leaked].sum() + self.in_couplers), 0.0), 1.0)


def final_places(circuit: QuantumCircuit) -> Sequence[int]:
    """Return where routing left each qubit. OpenQASM's ``$0`` gives a layout that cannot say."""
    with suppress(AttributeError):
        return circuit.layout.final_index_layout()
    return range(circuit.num_qubits)


def outcome_probabilities(
    program: Program, qubits: list[int], populations: Mapping[int, Array]
) -> dict[str, float]:
    """Return each outcome's probability, with the readout errors.

    Without measurements the bits are the circuit's own qubits, wherever routing left them.
    """
    if not program._measures:
        read = dict(enumerate(final_places(program.circuit)))
        return bit_probabilities(populations, qubits, read, len(read), levels=3)
    read = {op.clbit or 0: op.qubits[0] for op in program.schedule.final_measurements}
    errors = {bit: program.device.qubits[qubit].readout_errors for bit, qubit in read.items()}
    width = program.circuit.num_clbits
    return bit_probabilities(populations, qubits, read, width, levels=3, errors=errors)


def bit_probabilities(
    populations: Mapping[int, Array],
    qubits: list[int],
    read: Mapping[int, int],
    width: int,
    *,
    levels: int,
    errors: Mapping[int, tuple[float, float]] | None = None,
) -> dict[str, float]:
    """Return the probability of each string of ``width`` bits.

    Args:
        populations: Of each state of ``qubits``, for each record of earlier bits.
        qubits: Those of the populations, the highest digit first. All others are in 0.
        read: The qubit that each bit is now read from. Other bits keep their earlier value.
        width: The number of bits.
        levels: Of each qubit. Any level above 0 reads as 1.
        errors: For each bit, the chances that 0 reads as 1 and that 1 reads as 0.
    """
    excited = np.indices((levels,) * len(qubits)).reshape(len(qubits), -1) > 0
    readings = np.zeros(excited.shape[1], dtype=object)  # Python's integers hold any width
    for bit, qubit in read.items():
        if qubit in qubits:
            readings += excited[qubits.index(qubit)].astype(object) << bit
    values, rows = np.unique(readings, return_inverse=True)
    kept = (1 << width) - 1 - sum(1 << bit for bit in read)
    totals: dict[int, float] = defaultdict(float)
    for bits, chances in populations.items():
        for value, chance in zip(values, np.bincount(rows, chances.clip(0)).tolist(), strict=True):
            totals[bits & kept | value] += chance
    for bit, misread in (errors or {}).items():
        for value, chance in list(totals.items()) if any(misread) else ():
            moved = chance * misread[value >> bit & 1]
            totals[value] -= moved
            if moved > 1e-12:
                totals[value ^ 1 << bit] += moved
    return {f"{value:0{width}b}" if width else "": totals[value] for value in sorted(totals)}
