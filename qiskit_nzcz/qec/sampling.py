"""Shots of a noisy circuit on Stim's frame simulator, with leakage that lasts.

Stim follows the Pauli errors of many shots at once. Beside it, each qubit has the list of shots in
which it has leaked, and the tagged instructions of ``steps`` move shots in and out:

* A leaked qubit has lost its state, and microwave pulses no longer reach it. So it gets a random
  Pauli error when it leaks, at each ``SQRT_X`` or ``H``, and when it returns.
* In a CZ it gives its partner a Z error, with the chance that the simulated gate has.
* It reads as 1, but for the readout's error.

An excited coupler is in such a list too. It is never measured, so it shows only in its qubits.

Whether a qubit leaks does not depend on its state here. On the chip only 11 leaks, four times as
often, which comes to the same in a code's evenly mixed states.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import import_extra

if TYPE_CHECKING:
    import stim

_TURNS = ("SQRT_X", "H")
_GATES = (*_TURNS, "S", "S_DAG", "CZ", "M")
"""What an error does not simply pass through."""


class Shots(NamedTuple):
    """What some shots gave.

    Attributes:
        bits: Each measurement's result, shape ``(shots, measurements)``.
        saw_leakage: For each shot, whether any of its measurements met a leaked qubit.
        leaked: At some measurements, the shots in which each qubit was in level 2.
    """

    bits: Array
    saw_leakage: Array
    leaked: list[list[Array]]


def sample(circuit: "stim.Circuit", shots: int, seed: int, watched: range = range(0)) -> Shots:
    """Return shots, with the leaked qubits just before each of the ``watched`` measurements."""
    return _Sampler(circuit, shots, seed).run(watched)


class _Sampler:
    def __init__(self, circuit: "stim.Circuit", shots: int, seed: int) -> None:
        stim = import_extra("stim", "qec")
        count = circuit.num_qubits
        self._circuit = circuit
        self._shots = shots
        self._random = np.random.default_rng(seed)
        self._frames = stim.FlipSimulator(batch_size=shots, num_qubits=count, seed=seed)
        self._leaked = [np.zeros(0, int)] * count
        # Errors wait here until a gate needs them, since Stim takes them for all qubits at once.
        self._owed = {pauli: np.zeros((count, shots), bool) for pauli in "XZ"}
        self._owing: set[int] = set()
        self._scrambled: set[int] = set()  # a random error may also wait for a one-qubit gate

    def run(self, watched: range) -> Shots:
        readings: list[tuple[Array, float]] = []  # each one's leaked shots and readout error
        leaked = []
        for step in self._circuit:
            name = step.name
            if name in ("I_ERROR", "II_ERROR"):
                for group in step.target_groups():
                    self._leakage(step.tag, *step.gate_args_copy(), *(t.value for t in group))
                continue
            if name in _GATES:
                qubits = [target.value for target in step.targets_copy()]
                self._settle(qubits, entangles=name in ("CZ", "M"))
                for qubit in qubits if name == "M" else ():
                    if len(readings) in watched:
                        leaked.append(list(self._leaked))
                    readings.append((self._leaked[qubit], sum(step.gate_args_copy())))
                for qubit in qubits if name in _TURNS else ():
                    self._scramble(qubit, self._leaked[qubit])
            if name not in ("DETECTOR", "OBSERVABLE_INCLUDE"):
                self._frames.do(step)

        bits = self._frames.get_measurement_flips() ^ self._circuit.reference_sample()[:, None]
        saw_leakage = np.zeros(self._shots, bool)
        for row, (shots, misread) in zip(bits, readings, strict=True):
            row[shots] = self._random.random(len(shots)) >= misread
            saw_leakage[shots] = True
        return Shots(bits.T, saw_leakage, leaked)

    def _leakage(self, kind: str, chance: float, qubit: int, partner: int | None = None) -> None:
        leaked = self._leaked[qubit]
        if kind == "leakage":
            count = self._random.binomial(self._shots, chance)
            new = np.setdiff1d(self._random.integers(self._shots, size=count), leaked)
            self._leaked[qubit] = np.concatenate([leaked, new])
            self._scramble(qubit, new)
            if partner is not None:  # it was in 1, and has lost that excitation
                self._flip("X", partner, new)
                self._flip("Z", partner, self._some(new, 0.5))
        elif kind == "seepage":
            returns = self._random.random(len(leaked)) < chance
            self._leaked[qubit] = leaked[~returns]
            self._scramble(qubit, leaked[returns])
        elif kind == "leaked_phase" and partner is not None:
            self._flip("Z", partner, self._some(leaked, chance))

    def _some(self, shots: Array, chance: float) -> Array:
        return shots[self._random.random(len(shots)) < chance]

    def _flip(self, pauli: str, qubit: int, shots: Array) -> None:
        if len(shots):
            self._owed[pauli][qubit, shots] ^= True
            self._owing.add(qubit)

    def _scramble(self, qubit: int, shots: Array) -> None:
        if len(shots):
            for owed in self._owed.values():
                owed[qubit, self._some(shots, 0.5)] ^= True
            self._scrambled.add(qubit)

    def _settle(self, qubits: list[int], *, entangles: bool) -> None:
        """Hand Stim the errors that are owed, if a gate on ``qubits`` needs any of them."""
        waiting = self._owing | self._scrambled
        if (waiting if entangles else self._owing).isdisjoint(qubits):
            return
        for pauli, owed in self._owed.items():
            self._frames.broadcast_pauli_errors(pauli=pauli, mask=owed[: max(waiting) + 1])
            owed[list(waiting)] = False
        self._owing.clear()
        self._scrambled.clear()
