"""A schedule with perfect gates on two-level qubits, between which the couplings add phases."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.playback.branching import Follower, Key, States, joined_states
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.transpiler.zz.ledger import Gain, coupling_gains, in_acting_order


class _Ideal(Follower):
    """A state is a matrix V with the density matrix V V^dagger, so a pure one is one column.

    With a ``device``, its couplings add their phases, and what was meant to cancel those is played
    too. With None there is neither. A rotation is taken to act at its pulse's middle.
    """

    def __init__(self, qubits: Sequence[int], device: Device | None) -> None:
        super().__init__(qubits, [(0.0, 0.0)] * len(qubits))
        rows = np.indices((2,) * len(qubits)).reshape(len(qubits), -1)
        self._bits = dict(zip(qubits, rows, strict=True))
        self._device = device

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        gains = coupling_gains(self._device, operations, start, stop) if self._device else ()
        owed = _Owed([gain for gain in gains if self._bits.keys() >= set(gain.qubits)])
        for time, operation in in_acting_order(operations):
            self._note_phases(operation, owed.phases)
            if operation.name not in ("sx", "x", "measure"):
                continue
            states = self._turned(states, owed.until(time))
            if operation.name == "measure":
                states = self.measure(states, operation)
            else:
                before = 2 ** self.qubits.index(operation.qubits[0])
                matrix = rotation(operation.name)
                states = {
                    key: (matrix @ state.reshape(before, 2, -1)).reshape(state.shape)
                    for key, state in states.items()
                }
        return self._turned(states, owed.until(stop))

    def _note_phases(self, op: Operation, phases: dict[tuple[int, ...], float]) -> None:
        """Add an operation's own phases, each for the states in which some qubits are all 1."""
        if op.name == "rz" and (self._device or not op.undoes_zz):
            phases[op.qubits] += op.angle
        elif op.name == "nz_cz":
            phases[op.qubits] += op.pulses.angle if self._device and op.pulses else op.angle
        for frame in op.pulses.frames if self._device and op.pulses else ():
            if frame.neighbour is not None:
                phases[(frame.qubit,)] += frame.angle

    def _turned(self, states: States, phases: dict[tuple[int, ...], float]) -> States:
        total = np.zeros(2 ** len(self.qubits))
        for qubits, phase in phases.items():
            total += phase * math.prod(self._bits.get(qubit, 0) for qubit in qubits)
        turn = np.exp(1j * total)[:, None]
        return {key: turn * state for key, state in states.items()}

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        parts = [state * (self._bits[self.qubits[column]] == level)[:, None] for level in (0, 1)]
        return [(float(np.vdot(part, part).real), part) for part in parts]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return joined_states([weight**0.5 * state for weight, state in parts])


class _Owed:
    """The ``phases`` that have been gathered and not yet applied, and the gains still to come."""

    def __init__(self, gains: list[Gain]) -> None:
        self.phases: dict[tuple[int, ...], float] = defaultdict(float)
        self._coming = deque(sorted(gains, key=lambda gain: gain.start))
        self._running: list[Gain] = []

    def until(self, time: float) -> dict[tuple[int, ...], float]:
        """Hand over all that is owed up to ``time``."""
        while self._coming and self._coming[0].start < time:
            self._running.append(self._coming.popleft())
        for gain in self._running:
            self.phases[gain.qubits] += gain.rate * (min(gain.end, time) - gain.start)
        self._running = [gain._replace(start=time) for gain in self._running if gain.end > time]
        due, self.phases = self.phases, defaultdict(float)
        return due


def scheduled_state(program: Program, qubits: Sequence[int], *, with_zz: bool) -> Array:
    """Return the state before the final readout, as a matrix V with density matrix V V^dagger."""
    start = {Key(0, ()): np.eye(2 ** len(qubits), 1, dtype=complex)}
    follower = _Ideal(qubits, program.device if with_zz else None)
    final = follower.follow(start, program.schedule, 0, program.schedule.readout_start)
    return np.hstack(list(final.values()))
