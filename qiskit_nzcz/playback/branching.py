"""A schedule followed exactly through its measurements, with one state for each record of bits."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.pulses.schedule import Operation, Schedule, When

MAX_RECORDS = 4096
NEGLIGIBLE = 1e-12


class Key(NamedTuple):
    """The classical bits as one number, and the virtual Z angle of each simulated qubit."""

    bits: int
    frames: tuple[float, ...]


States = dict[Key, Array]
Measured = dict[tuple[int, int], Array]
"""The populations of the three levels at each measurement, by its start and qubit."""


class TooManyRecordsError(NetZeroError):
    """Measurements in mid-circuit have left more states than can be followed."""


def check_records(count: int) -> None:
    """Refuse more records of mid-circuit measurements than can be followed."""
    if count > MAX_RECORDS:
        raise TooManyRecordsError(
            f"The measurements in the circuit give more than {MAX_RECORDS} different records, "
            "which is the limit. Measure into fewer classical bits, and use them again."
        )


def joined_states(states: list[Array]) -> Array:
    """Return one matrix V for the sum of V V^dagger over ``states``, with few columns."""
    joined = np.hstack(states)
    if joined.shape[1] <= len(joined):
        return joined
    return np.asarray(np.linalg.qr(joined.T, mode="r")).T


def stretches(
    schedule: Schedule, start: int, stop: int
) -> Iterator[tuple[list[Operation], int, int] | Operation]:
    """Yield, in absolute time up to ``stop``, each condition and each straight stretch between."""
    straight: list[Operation] = []
    done = start
    for operation in schedule.with_loops_unrolled(start):
        if isinstance(operation.control, When):
            yield straight, done, operation.body_start
            yield operation
            straight = []
            done = operation.end
        elif operation.name != "measure" or operation.start < stop:
            straight.append(operation)
    yield straight, done, stop


class Follower(ABC):
    """Walks a schedule. A subclass says what a state is, and how pulses move it."""

    def __init__(self, qubits: Sequence[int], misreadings: Sequence[tuple[float, float, float]]):
        self.qubits = list(qubits)
        self._errors = misreadings  # of each qubit's three levels
        self.measured: Measured = defaultdict(lambda: np.zeros(3))

    @abstractmethod
    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        """Return the states after a straight stretch, calling :meth:`measure` on the way."""

    @abstractmethod
    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        """Return the weight and the projected state of each level of a simulated qubit."""

    @abstractmethod
    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        """Return the mixture of states with the given weights."""

    def taking(self, states: States, when: Operation) -> States:
        """Return the states after a condition's body."""
        assert isinstance(when.control, When)
        return self.follow(states, when.control.body, when.body_start, when.end)

    def follow(self, states: States, schedule: Schedule, start: int, stop: int) -> States:
        """Return the states at ``stop``."""
        for part in stretches(schedule, start, stop):
            if not isinstance(part, Operation):
                states = self.play(states, *part)
            elif isinstance(part.control, When):
                when = part.control
                taken = {key: state for key, state in states.items() if when.holds(key.bits)}
                others = {key: state for key, state in states.items() if key not in taken}
                arms = [self.taking(taken, part), self.play(others, [], part.body_start, part.end)]
                states = self._merged([(key, 1.0, s) for arm in arms for key, s in arm.items()])
        return states

    def measure(self, states: States, operation: Operation) -> States:
        """Tell the three levels apart. The bit reads 1 for levels 1 and 2, but for its errors."""
        column = self.qubits.index(operation.qubits[0])
        mask = 1 << (operation.clbit or 0)
        parts = []
        for key, state in states.items():
            for level, (weight, projected) in enumerate(self.project(state, column)):
                self.measured[operation.start, operation.qubits[0]][level] += weight
                one = 1 - self._errors[column][level] if level else self._errors[column][0]
                for bits, chance in ((key.bits & ~mask, 1 - one), (key.bits | mask, one)):
                    if weight * chance > NEGLIGIBLE:
                        parts.append((key._replace(bits=bits), chance, projected))
        return self._merged(parts)

    def _merged(self, parts: list[tuple[Key, float, Array]]) -> States:
        groups = defaultdict(list)
        for key, weight, state in parts:
            groups[key].append((weight, state))
        check_records(len(groups))
        return {key: self.mix(group) for key, group in groups.items()}
