"""A larger surface code with the mean noise of a device's own. No larger chip is simulated.

A CZ gets the mean errors of the device's CZs on data qubits of the same rows, even or odd, since
the rows take turns in frequency. All other errors are summed for each qubit over a round, apart for
the times in which a Hadamard gate has it turned, and averaged over data qubits and over ancillas.
That keeps the round's length, and drops the correlation that ZZ gives two qubits' errors.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import import_extra
from qiskit_nzcz.qec.noisy_circuit import instruction
from qiskit_nzcz.qec.surface_code import KINDS, Code, square_code, with_detectors

if TYPE_CHECKING:
    import stim

_OWN_ERRORS = {"leakage": 3, "seepage": 4}
"""Where these stand among a qubit's own chances, after those of X, Y and Z."""


class MeanNoise:
    """The noise of a ``circuit`` that holds some ``rounds`` of a ``code``, in one ``basis``."""

    def __init__(self, circuit: "stim.Circuit", code: Code, rounds: int, basis: str) -> None:
        self._rows = {qubit: k // code.distance % 2 for k, qubit in enumerate(code.data)}
        # The gates that prepare the X basis are no turn, so the count starts before them.
        turned = {q: basis == "X" and q in self._rows for q in range(circuit.num_qubits)}
        # By whether the qubit is a data qubit, and whether it is turned.
        self._own: dict[tuple[bool, bool], Array] = defaultdict(lambda: np.zeros(5))
        # By the row, and then by the instruction, its tag and whether the data qubit comes first.
        self._of_cz: list[dict[tuple[str, str, bool], Array]] = [{}, {}]
        gates = np.zeros(2)
        misread = []
        for step in circuit:
            if step.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
                continue
            chances = np.array(step.gate_args_copy())
            for group in step.target_groups():
                qubits = [target.value for target in group]
                if step.name == "SQRT_X":  # each Hadamard gate is one of these
                    turned[qubits[0]] ^= True
                elif step.name == "M":
                    misread.append(chances.sum())
                elif step.name == "CZ":
                    gates[self._row(qubits)] += 1
                elif step.name in ("PAULI_CHANNEL_2", "II_ERROR"):
                    sums = self._of_cz[self._row(qubits)]
                    key = (step.name, step.tag, qubits[0] in self._rows)
                    sums[key] = sums.get(key, 0) + chances
                elif len(chances):
                    for qubit in qubits:
                        own = self._own[qubit in self._rows, turned[qubit]]
                        places = {"E": 2, "PAULI_CHANNEL_1": 0}
                        first = places.get(step.name, _OWN_ERRORS.get(step.tag, 0))
                        own[first : first + len(chances)] += chances

        self._misread = float(np.mean(misread))
        for (is_data, _), own in self._own.items():
            own /= rounds * len(code.data if is_data else code.checks)
        for sums, count in zip(self._of_cz, gates, strict=True):
            sums.update({key: total / count for key, total in sums.items()})

    def _row(self, pair: list[int]) -> int:
        return next(self._rows[qubit] for qubit in pair if qubit in self._rows)

    def memory(self, distance: int, rounds: int, basis: str) -> "stim.Circuit":
        """Return the memory circuit of a code of any distance, with its detectors."""
        code = square_code(distance)
        data = " ".join(map(str, code.data))
        basis_change = [f"H {data}"] if basis == "X" else []
        readout = f"M[readout]({self._misread:.5g}) {data}"
        lines = [*basis_change, *list(self._round(code)) * rounds, *basis_change, readout]
        circuit = import_extra("stim", "qec").Circuit("\n".join(lines))
        return with_detectors(circuit, code, rounds, basis)

    def _round(self, code: Code) -> Iterator[str]:
        data = list(code.data)
        for kind in KINDS:
            ancillas = code.ancillas(kind)
            turned = [*ancillas, *(data if kind == "X" else ())]
            yield f"H {' '.join(map(str, turned))}"
            for step in range(4):
                yield from self._czs(code, code.gates(kind, [step]))
                yield from self._own_errors(ancillas, self._own[False, True] / 4)
                if kind == "X":
                    yield from self._own_errors(data, self._own[True, True] / 4)
            yield f"H {' '.join(map(str, turned))}"
        yield f"M[readout]({self._misread:.5g}) {' '.join(map(str, code.ancillas()))}"
        yield from self._own_errors(code.ancillas(), self._own[False, False])
        yield from self._own_errors(data, self._own[True, False])

    def _czs(self, code: Code, gates: list[tuple[int, int]]) -> Iterator[str]:
        yield f"CZ {' '.join(str(qubit) for gate in gates for qubit in gate)}"
        for row, sums in enumerate(self._of_cz):
            own = [gate for gate in gates if gate[1] // code.distance % 2 == row]
            for (name, tag, data_first), chances in sums.items() if own else ():
                qubits = [qubit for gate in own for qubit in gate[:: -1 if data_first else 1]]
                yield instruction(name, tag, chances, qubits)

    @staticmethod
    def _own_errors(qubits: list[int], chances: Array) -> Iterator[str]:
        paulis = chances[:3] / max(chances[:3].sum() / 0.75, 1)  # at worst, a random state
        yield instruction("PAULI_CHANNEL_1", "waiting", paulis, qubits)
        for tag, place in _OWN_ERRORS.items():
            yield instruction("I_ERROR", tag, [-np.expm1(-chances[place])], qubits)
