"""What a run leaves, and from that what the classical bits read."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.branching import Measured
from qiskit_nzcz.playback.distributions import Factor, as_strings, mask_of, outcome_type
from qiskit_nzcz.playback.other_chip import Misreadings, misreadings, thermal_chance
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
        error: Of the mean over noise. ``play_program`` adds the shortcuts to it.
        shortcuts: How far a probability may be off through each approximation, by its name.
        trajectories: How many the mean is over, with that method.
    """

    qubits: list[int]
    method: str
    populations: dict[int, Array] = field(default_factory=dict)
    state: Array = field(default_factory=lambda: np.zeros(()))
    measured: Measured = field(default_factory=dict)
    in_couplers: float = 0.0
    error: float = 0.0
    shortcuts: dict[str, float] = field(default_factory=dict)
    trajectories: int = 0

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

    def levels_of(self, qubit: int) -> Array:
        """Return the populations of one qubit's three levels."""
        return np.moveaxis(self.levels, self.qubits.index(qubit), 0).reshape(3, -1).sum(axis=1)

    def bars(self, chances: Array) -> Array:
        """Return the most that the standard errors of some means between 0 and 1 can be."""
        if not self.trajectories:
            return np.zeros_like(chances)
        spread = np.sqrt((chances * (1 - chances)).clip(0) / self.trajectories)
        return np.minimum(spread, self.error)

    def factor(self, readout: "Readout") -> Factor:
        """Return what the bits of a readout read."""
        values, chances = read_bits(self.populations, self.qubits, readout, levels=3)
        return Factor(readout.mask, values, chances, self.bars(chances))


class Readout(NamedTuple):
    """How some classical bits get their last values.

    Attributes:
        width: The number of all bits.
        mask: Those that are meant, as one number.
        read: The qubit that each is read from at the end. The others keep their earlier value.
        errors: For each of those, the readout errors of its qubit's three levels.
        thermal: For each of those, the chance that its qubit is in 1 if it is not simulated.
    """

    width: int
    mask: int
    read: Mapping[int, int]
    errors: Mapping[int, Misreadings]
    thermal: Mapping[int, float]

    @property
    def earlier(self) -> int:
        """The bits that keep their earlier value, as one number."""
        return self.mask & ~mask_of(self.read)

    def of_bits(self, bits: set[int]) -> "Readout":
        """Return the readout of only some of the bits."""
        read = {bit: qubit for bit, qubit in self.read.items() if bit in bits}
        errors = {bit: misread for bit, misread in self.errors.items() if bit in bits}
        return Readout(self.width, self.mask & mask_of(bits), read, errors, self.thermal)


def final_places(circuit: QuantumCircuit) -> Sequence[int]:
    """Return where routing left each qubit. OpenQASM's ``$0`` gives a layout that cannot say."""
    with suppress(AttributeError):
        return circuit.layout.final_index_layout()
    return range(circuit.num_qubits)


def perfect_readout(read: Mapping[int, int], width: int) -> Readout:
    """Return a readout of all bits, without errors."""
    return Readout(width, (1 << width) - 1, read, {}, {})


def final_readout(program: Program) -> Readout:
    """Return a program's readout.

    Without measurements the bits are the circuit's own qubits, wherever routing left them.
    """
    if program._measures:
        read = {op.clbit or 0: op.qubits[0] for op in program.schedule.final_measurements}
        errors = {bit: misreadings(program, qubit) for bit, qubit in read.items()}
        readout = perfect_readout(read, program.circuit.num_clbits)._replace(errors=errors)
    else:
        read = dict(enumerate(final_places(program.circuit)))
        readout = perfect_readout(read, len(read))
    return readout._replace(thermal={bit: thermal_chance(program, q) for bit, q in read.items()})


def outcome_probabilities(
    program: Program, qubits: list[int], populations: Mapping[int, Array]
) -> dict[str, float]:
    """Return each outcome's probability, with the readout errors."""
    readout = final_readout(program)
    return as_strings(*read_bits(populations, qubits, readout, levels=3), readout.width)


def read_bits(
    populations: Mapping[int, Array], qubits: list[int], readout: Readout, *, levels: int
) -> tuple[Array, Array]:
    """Return the outcomes of a readout in rising order, and their probabilities.

    Args:
        populations: Of each state of ``qubits``, for each record of earlier bits.
        qubits: Those of the populations, the highest digit first. All others rest.
        readout: Of the bits that are wanted.
        levels: Of each qubit. Any level above 0 reads as 1.
    """
    flips = {}  # for each bit, the chances that it turns from 0 to 1, and from 1 to 0
    for bit, qubit in readout.read.items():
        up, down, from_level_2 = readout.errors.get(bit, (0.0, 0.0, 0.0))
        if qubit not in qubits:
            up += readout.thermal.get(bit, 0.0) * (1 - down - up)
        elif from_level_2 != down:  # then the errors must act while the levels are still apart
            reads_0 = np.array([1 - up, down, from_level_2])
            as_read = np.array([reads_0, 1 - reads_0, np.zeros(3)])
            shape = (3 ** qubits.index(qubit), 3, -1)
            populations = {k: (as_read @ p.reshape(shape)).ravel() for k, p in populations.items()}
            continue
        if up or down:
            flips[bit] = up, down

    kind = outcome_type(readout.width)
    readings: Array = np.zeros(1, kind)
    for qubit in qubits:
        ones = mask_of(bit for bit, source in readout.read.items() if source == qubit)
        readings = np.add.outer(readings, np.array([0, ones, ones][:levels], kind)).ravel()
    readings, rows = np.unique(readings, return_inverse=True)
    every = np.concatenate([readings | bits & readout.earlier for bits in populations])
    each = np.concatenate([np.bincount(rows, own.clip(0)) for own in populations.values()])
    values, rows = np.unique(every, return_inverse=True)
    chances = np.bincount(rows, each)
    for bit, misread in flips.items():
        moved = chances * np.where(values >> bit & 1, misread[1], misread[0])
        notable = moved > 1e-12
        values, rows = np.unique(np.append(values, values[notable] ^ 1 << bit), return_inverse=True)
        chances = np.bincount(rows, np.append(chances - moved, moved[notable]))
    return values, chances
