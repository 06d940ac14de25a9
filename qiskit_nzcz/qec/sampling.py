"""Shots of a noisy circuit on Stim's frame simulator, with leakage that lasts.

Stim follows the Pauli errors of many shots at once. Beside it, each qubit has the list of shots in
which it has leaked, and the tagged instructions of ``steps`` move shots in and out:

* A leaked qubit has lost its state, and microwave pulses no longer reach it. So it gets a random
  Pauli error when it leaks, at each ``SQRT_X`` or ``H``, and when it returns.
* In a CZ it gives its partner a Z error, with the chance that the simulated gate has.
* It reads as 1, but for the readout's error.

An excited coupler is in such a list too. It is never measured, so it shows only in its qubits.

A qubit that holds a plain 0 or 1, as an ancilla does after its readout, has a known level in each
shot: that of Stim's noiseless reference shot, flipped by the shot's X error. So its decay and its
misreading are drawn here, from that level. A check's ancilla is mostly in 0, which does not decay.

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
        self._instruction = stim.CircuitInstruction
        self._circuit = circuit
        self._shots = shots
        self._random = np.random.default_rng(seed)
        self._frames = stim.FlipSimulator(batch_size=shots, num_qubits=count, seed=seed)
        self._leaked = [np.zeros(0, int)] * count
        # Errors wait here until a gate needs them, since Stim takes them for all qubits at once.
        self._owed = {pauli: np.zeros((count, shots), bool) for pauli in "XZ"}
        self._owing: set[int] = set()
        self._scrambled: set[int] = set()  # a random error may also wait for a one-qubit gate
        self._reference = circuit.reference_sample()
        self._plain = np.zeros(count, bool)  # the reference's levels, where they are a plain 0 or 1
        self._from_1: dict[int, float] = {}  # by qubit, the share for its next error

    def run(self, watched: range) -> Shots:
        readings: list[tuple[Array, Array]] = []  # each one's leaked shots and readout errors
        leaked = []
        for step in self._circuit:
            name = step.name
            if name in ("I_ERROR", "II_ERROR"):
                for group in step.target_groups():
                    self._tagged(step.tag, *step.gate_args_copy(), *(t.value for t in group))
                continue
            if name == "PAULI_CHANNEL_1" and self._from_1:
                self._decay(step)
                continue
            if name == "X":
                for target in step.targets_copy():
                    self._plain[target.value] ^= True
            if name in _GATES:
                qubits = [target.value for target in step.targets_copy()]
                self._settle(qubits, entangles=name in ("CZ", "M"))
                for qubit in qubits if name == "M" else ():
                    if len(readings) in watched:
                        leaked.append(list(self._leaked))
                    self._plain[qubit] = self._reference[len(readings)]
                    misread = self._by_level(qubit, sum(step.gate_args_copy()))
                    readings.append((self._leaked[qubit], misread))
                for qubit in qubits if name in _TURNS else ():
                    self._scramble(qubit, self._leaked[qubit])
            if name == "M":  # its errors come below, when the levels are known
                self._frames.do(self._instruction("M", step.targets_copy()))
            elif name not in ("DETECTOR", "OBSERVABLE_INCLUDE"):
                self._frames.do(step)

        bits = self._frames.get_measurement_flips() ^ self._reference[:, None]
        saw_leakage = np.zeros(self._shots, bool)
        for row, (shots, misread) in zip(bits, readings, strict=True):
            row[shots] = True
            row[self._flipped(row, misread)] ^= True
            saw_leakage[shots] = True
        return Shots(bits.T, saw_leakage, leaked)

    def _by_level(self, qubit: int, mean: float) -> Array:
        """Return the chances that a qubit's next error flips its 0 and its 1."""
        share = self._from_1.pop(qubit, 0.5)
        return np.minimum(2 * mean * np.array([1 - share, share]), 1)

    def _flipped(self, levels: Array, chances: Array) -> Array:
        """Draw the shots that flip, with a chance for each level. Only a few need a look."""
        count = self._random.binomial(self._shots, chances.max())
        shots = self._random.choice(self._shots, count, replace=False, shuffle=False)
        return shots[
            chances.max() * self._random.random(count) < chances[levels[shots].astype(int)]
        ]

    def _decay(self, step: "stim.CircuitInstruction") -> None:
        """Play the error that follows a ``from_1``. A plain 0 or 1 has no phase to lose."""
        x, y, z = step.gate_args_copy()
        qubit, *others = (target.value for target in step.targets_copy())
        packed, *_ = self._frames.to_numpy(bit_packed=True, output_xs=True)
        flips = np.unpackbits(packed[qubit], count=self._shots, bitorder="little")
        levels = self._plain[qubit] ^ flips ^ self._owed["X"][qubit]
        self._flip("X", qubit, self._flipped(levels, self._by_level(qubit, x + y)))
        # Stim joins the next line to this one, if it has the same chances.
        self._frames.do(self._instruction(step.name, others, [x, y, z]))

    def _tagged(self, kind: str, chance: float, qubit: int, partner: int | None = None) -> None:
        leaked = self._leaked[qubit]
        if kind == "from_1":
            self._from_1[qubit] = chance
        elif kind == "leakage":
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
