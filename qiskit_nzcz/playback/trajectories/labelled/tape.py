"""A plan's steps as flat arrays, which compiled code can follow.

Phases only wait here. They join the next step that changes a level of one of their qubits, since
that step passes over the state anyway.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.other_chip import Misreadings
from qiskit_nzcz.playback.trajectories.steps import Apply, Branch, Phases, Step, VirtualZ
from qiskit_nzcz.pulses.schedule import Operation

MOST_INVOLVED = 5
"""The qubits of one pass over the state: enough for a qubit and its four neighbours."""
_WEAK_EXCHANGE = 3e-3
PHASES, GATE, PULSE, CORRECTION, DIAGONAL, TURN, MEASURE, SKIP_UNLESS, SKIP = range(9)
"""The kinds of instruction. A ``PULSE`` follows its qubit's frame, and a ``CORRECTION`` alone lets
a qubit keep its label. A ``DIAGONAL`` channel, such as a wait, needs no pass unless it jumps."""

INSTRUCTION = np.dtype(
    [
        ("kind", np.int64),
        ("own", np.int64),  # how many of the qubits the channel acts on
        ("involved", np.int64),  # how many there are, with those that only ``phases`` needs
        ("qubits", np.int64, MOST_INVOLVED),
        ("coupler", np.int64),  # its column among the offsets
        ("phases", np.int64),  # where its factors lie in ``numbers``, for 3^involved states
        ("kraus", np.int64),  # where the operators lie in ``numbers``
        ("operators", np.int64),  # how many there are
        ("slopes", np.int64),  # where they lie in ``values``, as in a ``Channel``
        ("left", np.int64),  # where the diagonal of ``Channel.left`` lies in ``values``
        ("values", np.int64),  # where an angle, readout errors or a condition lie in ``values``
        ("clbit", np.int64),
        ("place", np.int64),  # a measurement's among all, or the instruction to skip to
    ],
    align=True,
)
"""A field that an instruction does not use is -1."""


class Tape(NamedTuple):
    """The ``instructions``, and the complex ``numbers`` and the real ``values`` they point to."""

    instructions: Array
    numbers: Array
    values: Array


@lru_cache
def _flips(size: int) -> Array:
    """Return which bits differ between any two states of some qubits, or -1 with a level 2."""
    levels = np.indices((3,) * size).reshape(size, -1)
    bits = 2 ** np.arange(size) @ levels
    inside = levels.max(axis=0) < 2
    return np.where(np.outer(inside, inside), bits[:, None] ^ bits, -1)


class Writer:
    """Writes steps on some ``modes``, which are the simulated qubits and then their couplers.

    ``errors`` are those of each qubit's readout.

    Attributes:
        measurements: The start and the qubit of each, by its ``place``.
        parted: The amplitudes of exchanges that are dropped as weak, or that become jumps since one
            of the qubits has a label.
        clbits: How many the instructions use.
    """

    def __init__(self, modes: Sequence[int], errors: Mapping[int, Misreadings]) -> None:
        self._errors = errors
        self._columns = {mode: column for column, mode in enumerate(modes)}
        self._instructions: list[dict[str, object]] = []
        self._pools: dict[type, list[Array]] = {np.complex64: [], np.float64: []}
        self._sizes = dict.fromkeys(self._pools, 0)
        self._owed: dict[tuple[int, ...], Array] = {}  # phases, by their sorted qubits
        self._joined: set[int] = set()
        self.measurements: list[tuple[int, int]] = []
        self.parted: list[float] = []
        self.clbits = 0

    def tape(self, steps: Sequence[Step]) -> Tape:
        """Return the tape of a whole plan."""
        self._write(steps)
        rows = [tuple(own.get(key, -1) for key in INSTRUCTION.fields) for own in self._instructions]  # type: ignore[union-attr]
        numbers, values = (np.concatenate([np.zeros(1, x), *own]) for x, own in self._pools.items())
        return Tape(np.array(rows, INSTRUCTION), numbers[1:], values[1:])

    def _write(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if isinstance(step, Phases):
                for qubits, table in step.tables:
                    key = tuple(sorted(qubits))
                    self._owed[key] = self._owed.get(key, 0) + table.transpose(np.argsort(qubits))
            elif isinstance(step, VirtualZ):
                self._add(TURN, [step.qubit], values=self._keep(step.angle))
            elif isinstance(step, Apply):
                self._channel(step)
            elif isinstance(step, Branch):
                self._branch(step)
            else:
                self._measurement(step)
        self._pay(list(self._owed))

    def _add(self, kind: int, qubits: Sequence[int] = (), **fields: object) -> dict[str, object]:
        columns = [self._columns[q] for q in qubits] + [-1] * (MOST_INVOLVED - len(qubits))
        self._instructions.append(
            {"kind": kind, "involved": len(qubits), "qubits": columns} | fields
        )
        return self._instructions[-1]

    def _keep(self, array: object, kind: type = np.float64) -> int:
        """Put an array into the pool of its kind, and return where it begins."""
        self._pools[kind].append(np.asarray(array, kind).ravel())
        self._sizes[kind] += self._pools[kind][-1].size
        return self._sizes[kind] - self._pools[kind][-1].size

    def _fitting(self, own: Sequence[int], keys: list[tuple[int, ...]]) -> tuple[list[int], list]:
        """Return ``own`` with the qubits of as many owed phases as fit in one pass, and those."""
        qubits, chosen = list(own), []
        for key in sorted(keys, key=lambda key: len({*key} - {*own})):
            more = [q for q in key if q not in qubits]
            if len(qubits) + len(more) <= MOST_INVOLVED:
                qubits += more
                chosen.append(key)
        return qubits, chosen

    def _factors(self, qubits: list[int], keys: list[tuple[int, ...]]) -> int:
        """Keep the factors of some owed phases, for each state of ``qubits``."""
        if not keys:
            return -1
        total = np.zeros((3,) * len(qubits), np.float32)
        for key in keys:
            axes = [qubits.index(q) for q in key]
            shape = [3 if axis in axes else 1 for axis in range(len(qubits))]
            total += self._owed[key].transpose(np.argsort(axes)).reshape(shape)
        return self._keep(np.cos(total) + 1j * np.sin(total), np.complex64)

    def _pay(self, keys: list[tuple[int, ...]]) -> None:
        """Add passes that only apply owed phases."""
        while keys:
            qubits, chosen = self._fitting((), keys)
            self._add(PHASES, qubits, own=0, phases=self._factors(qubits, chosen))
            for key in chosen:
                del self._owed[key]
            keys = [key for key in keys if key not in chosen]

    def _channel(self, step: Apply) -> None:
        channel = step.channel
        own = channel.qubits
        kraus = channel.kraus if channel.before is None else channel.kraus @ channel.before
        if step.angles is not None and step.angles.any():
            frame = np.exp(1j * step.angles @ np.indices((3,) * len(own)).reshape(len(own), -1))
            kraus = kraus * np.outer(frame.conj(), frame)
        kind = self._kind(step, kraus[0])
        if len(own) > 1:
            kraus = np.array([self._without_weak_exchange(kraus[0], len(own)), *kraus[1:]])

        touched = [key for key in self._owed if not set(key).isdisjoint(own)]
        qubits, chosen = self._fitting(own, touched)
        self._pay([key for key in touched if key not in chosen])
        instruction = self._add(kind, qubits, own=len(own), phases=self._factors(qubits, chosen))
        for key in chosen if kind != DIAGONAL else ():  # which applies them only around a jump
            del self._owed[key]
        instruction |= {"kraus": self._keep(kraus, np.complex64), "operators": len(kraus)}
        if channel.slopes.any():
            instruction["slopes"] = self._keep(channel.slopes)
            instruction["coupler"] = self._columns[channel.couplers[0]] if channel.couplers else -1
        if channel.left is not None:
            instruction["left"] = self._keep(np.diag(channel.left).real.clip(0))

    def _without_weak_exchange(self, quiet: Array, size: int) -> Array:
        """Return an operator without the exchanges that are not worth a term in its pass."""
        flips = _flips(size)
        sizes = np.zeros(2**size + 1)  # the last is for the elements with a level 2
        np.maximum.at(sizes, flips, np.abs(quiet))
        is_weak = sizes < _WEAK_EXCHANGE
        is_weak[[0, -1]] = False
        self.parted += sizes[is_weak].tolist()
        return np.where(is_weak[flips], 0, quiet)

    def _kind(self, step: Apply, quiet: Array) -> int:
        qubits = step.channel.qubits
        if step.angles is None or (len(qubits) == 2 and not step.is_correction):
            self._joined.update(qubits)
            return PULSE if step.angles is None else GATE
        mixing = np.abs(quiet - np.diag(np.diag(quiet)))
        if len(qubits) == 1 and mixing.max() < 1e-9 and abs(quiet[0, 0]) > 0.5:
            return DIAGONAL
        if not self._joined.issuperset(qubits) and not self._joined.isdisjoint(qubits):
            inside = np.indices((3,) * len(qubits)).max(axis=0).ravel() < 2
            self.parted.append(float(mixing[np.ix_(inside, inside)].max()))
        return CORRECTION

    def _measurement(self, measurement: Operation) -> None:
        (qubit,) = measurement.qubits
        errors = self._keep(self._errors[qubit])
        place = len(self.measurements)
        self._add(MEASURE, [qubit], values=errors, clbit=measurement.clbit or 0, place=place)
        self.measurements.append((measurement.start, qubit))
        self.clbits = max(self.clbits, (measurement.clbit or 0) + 1)
        self._joined.discard(qubit)

    def _branch(self, branch: Branch) -> None:
        self._pay(list(self._owed))
        _, clbits, value, equal = branch.condition
        wanted = [(clbit, value >> k & 1) for k, clbit in enumerate(clbits)]
        self.clbits = max(self.clbits, max(clbits, default=0) + 1)
        possible = value >> len(clbits) == 0
        condition = self._keep([equal, possible, len(clbits), *np.ravel(wanted)])
        to_skipped = self._add(SKIP_UNLESS, values=condition)
        self._write(branch.taken)
        to_end = self._add(SKIP)
        to_skipped["place"] = len(self._instructions)
        self._write(branch.skipped)
        to_end["place"] = len(self._instructions)
