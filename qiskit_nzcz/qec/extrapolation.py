"""Surface codes of any size with the mean noise of a device's own. No larger chip is simulated.

A CZ gets the mean errors of the device's CZs on data qubits of the same rows, even or odd, since
the rows take turns in frequency. All other errors are summed for each qubit over a round, and
averaged over the qubits of the same role. That keeps the round's length and its schedule, and
drops the correlation that ZZ gives two qubits' errors. If the device has tunable couplers, every
pair gets one, with their mean leakage and seepage.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.steps import Effect, Error, Step, gate, readout, to_stim
from qiskit_nzcz.qec.surface_code import Code, square_code, with_detectors

if TYPE_CHECKING:
    import stim

_CZ_STEPS = 4
"""Of each kind's checks."""

Couplers = Mapping[tuple[int, int], int]
"""The index of each coupler, by its ancilla and its data qubit."""


class Role(NamedTuple):
    """Whether a qubit holds data, and whether Hadamard gates have it turned for some checks."""

    is_data: bool
    is_turned: bool


class CzError(NamedTuple):
    """One kind of error of a CZ, and whether the first of its two qubits is the data qubit."""

    effect: Effect
    source: str
    data_first: bool


@dataclass
class QubitNoise:
    """The chances of a qubit's errors in a round, but for those of its CZs."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    leakage: float = 0.0
    seepage: float = 0.0

    def add(self, error: Error, weight: float) -> None:
        """Add an error's chances, times ``weight``."""
        chances = weight * np.asarray(error.chances)
        if error.effect in (Effect.PAULI, Effect.DECAY):
            x, y, z = chances
            self.x += x
            self.y += y
            self.z += z
        elif error.effect is Effect.PHASE:
            self.z += chances.item()
        elif error.effect is Effect.LEAKAGE:
            self.leakage += chances.item()
        elif error.effect is Effect.SEEPAGE:
            self.seepage += chances.item()

    def errors(self, qubits: Sequence[int], share: float = 1.0) -> Iterator[Error]:
        """Yield a ``share`` of this noise on each of some qubits."""
        paulis = share * np.array([self.x, self.y, self.z])
        paulis /= max(paulis.sum() / 0.75, 1)  # at worst, a random state
        yield from (Error(Effect.PAULI, (qubit,), paulis, "waiting") for qubit in qubits)
        for effect, mean in ((Effect.LEAKAGE, self.leakage), (Effect.SEEPAGE, self.seepage)):
            at_least_once = -math.expm1(-share * mean)
            yield from (Error(effect, (qubit,), [at_least_once]) for qubit in qubits)


class MeanNoise:
    """The mean noise of a memory's rounds, without the first and the last, which differ."""

    def __init__(self, memory: MemoryProgram) -> None:
        code = memory.code
        self._basis = memory.basis
        self._kinds = code.kinds
        self._overlapped = code.overlapped
        self._data_misread = memory.misread(code.data)
        self._ancilla_misread = memory.misread(code.ancillas())
        self._by_role: dict[Role, QubitNoise] = defaultdict(QubitNoise)
        self._by_row: dict[int, dict[CzError, Array]] = defaultdict(dict)
        self._readout_decay = np.zeros(3)  # of an ancilla; elsewhere, echoes may swap its 0 and 1
        self._into_coupler = np.zeros(2)  # in one CZ: from its ancilla, and from its data qubit
        self._coupler_seepage = 0.0  # in a round

        rounds = range(1, memory.rounds - 1)
        czs_in_row = Counter(code.row(qubit) % 2 for check in code.checks for qubit in check.data)
        czs = len(rounds) * czs_in_row.total()
        qubits = {*code.data, *code.ancillas()}
        for error in memory.errors_in(rounds):
            if error.qubits[0] not in qubits:
                if error.effect is Effect.LEAKAGE:
                    self._into_coupler[int(error.qubits[1] in code.data)] += error.chances[0] / czs
                elif error.effect is Effect.SEEPAGE:
                    self._coupler_seepage += error.chances[0] / (len(rounds) * memory.couplers)
                continue
            if len(error.qubits) == 2 and error.effect is not Effect.PHASE:
                (data,) = (qubit for qubit in error.qubits if qubit in code.data)
                row = code.row(data) % 2
                kind = CzError(error.effect, error.source, data_first=error.qubits[0] == data)
                chances = np.asarray(error.chances) / (len(rounds) * czs_in_row[row])
                self._by_row[row][kind] = self._by_row[row].get(kind, 0) + chances
                continue
            if error.source == "readout":
                self._readout_decay += np.asarray(error.chances) / (len(rounds) * len(code.checks))
                continue
            turned = memory.turned_at(error.time)
            for qubit in error.qubits:
                role = Role(is_data=qubit in code.data, is_turned=qubit in turned)
                peers = code.data if role.is_data else code.ancillas()
                self._by_role[role].add(error, weight=1 / (len(rounds) * len(peers)))

    def circuit(self, distance: int, rounds: int) -> "stim.Circuit":
        """Return the memory circuit of a code of any distance, with its detectors."""
        code = square_code(distance)
        basis_change = to_stim([gate("H", code.data)] if self._basis == "X" else [])
        circuit = basis_change + (to_stim(self._round(code)) * rounds).flattened() + basis_change
        circuit += to_stim([readout(code.data, self._data_misread)])
        return with_detectors(circuit, code, rounds, self._basis)

    def _round(self, code: Code) -> Iterator[Step]:
        share = 1 / _CZ_STEPS
        pairs = [(check.ancilla, data) for check in code.checks for data in check.data]
        first = len(code.data) + len(code.checks)
        couplers = {pair: first + k for k, pair in enumerate(pairs) if self._into_coupler.any()}
        for kind in self._kinds:
            turned = code.turned(kind)
            yield from _turn(turned, couplers)
            for step in range(_CZ_STEPS):
                gates = code.gates(kind, [step])
                yield from self._czs(code, gates)
                yield from self._coupler_errors({p: couplers[p] for p in gates if p in couplers})
                yield from self._own_errors(code, turned, is_turned=True, share=share)
                if self._overlapped and kind == "Z":  # the data qubits wait for no readout
                    yield from self._own_errors(code, code.data, is_turned=False, share=share)
            yield from _turn(turned, couplers)
            if self._overlapped:
                yield from self._readout(code, code.ancillas(kind))
        if not self._overlapped:
            yield from self._readout(code, code.ancillas())
            yield from self._own_errors(code, code.data, is_turned=False)

    def _readout(self, code: Code, ancillas: Sequence[int]) -> Iterator[Step]:
        yield readout(ancillas, self._ancilla_misread)
        yield from (Error(Effect.DECAY, (q,), self._readout_decay, "readout") for q in ancillas)
        yield from self._own_errors(code, ancillas, is_turned=False)

    def _czs(self, code: Code, gates: list[tuple[int, int]]) -> Iterator[Step]:
        yield gate("CZ", (qubit for pair in gates for qubit in pair))
        for row, errors in self._by_row.items():
            in_row = [(ancilla, data) for ancilla, data in gates if code.row(data) % 2 == row]
            for kind, chances in errors.items():
                for ancilla, data in in_row:
                    qubits = (data, ancilla) if kind.data_first else (ancilla, data)
                    yield Error(kind.effect, qubits, chances, kind.source)

    def _coupler_errors(self, couplers: Couplers) -> Iterator[Error]:
        for pair, coupler in couplers.items():
            yield Error(Effect.SEEPAGE, (coupler,), [-math.expm1(-self._coupler_seepage)])
            for qubit, chance in zip(pair, self._into_coupler, strict=True):
                yield Error(Effect.LEAKAGE, (coupler, qubit), [chance])

    def _own_errors(
        self, code: Code, qubits: Sequence[int], *, is_turned: bool, share: float = 1.0
    ) -> Iterator[Error]:
        for is_data in (False, True):
            peers = [qubit for qubit in qubits if (qubit in code.data) == is_data]
            yield from self._by_role[Role(is_data, is_turned)].errors(peers, share)


def _turn(qubits: Sequence[int], couplers: Couplers) -> Iterator[Step]:
    """Yield Hadamard gates. By then, a qubit beside an excited coupler has lost its phase."""
    for pair, coupler in couplers.items():
        yield from (Error(Effect.LEAKED_PHASE, (coupler, q), [0.5]) for q in pair if q in qubits)
    yield gate("H", qubits)


def like_distances(distances: Iterable[int]) -> list[int]:
    """Return two or more distances that can be compared with the largest: all odd, or all even.

    A code of even distance corrects no more faults than the odd one below it. If the largest has
    no like among ``distances``, it gets the nearest.
    """
    *smaller, largest = sorted(distances)
    like = [distance for distance in smaller if (largest - distance) % 2 == 0]
    nearest = largest - 2 if largest > 3 else largest + 2
    return sorted([*(like or [nearest]), largest])


def suppression(errors: Mapping[int, Estimate]) -> Estimate:
    """Return the factor by which each step of 2 lowers the error, from smallest code to largest."""
    small = errors[min(errors)]
    large = errors[max(errors)]
    steps = (max(errors) - min(errors)) / 2
    factor = (small.value / large.value) ** (1 / steps)
    relative = math.hypot(small.uncertainty / small.value, large.uncertainty / large.value)
    return Estimate(factor, factor * relative / steps)
