"""A schedule with perfect gates on two-level qubits, between which the couplings add phases."""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.playback.branching import Follower, Key, States, joined_states
from qiskit_nzcz.playback.ideal.states import check_mixture, moved, scaled
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.transpiler.zz.ledger import Gain, coupling_gains, in_acting_order


class _Ideal(Follower):
    """A state is a matrix V with the density matrix V V^dagger, so a pure one is one column.

    With a ``device``, its couplings add their phases, and what was meant to cancel those is played
    too. With None there is neither. A rotation is taken to act at its pulse's middle.
    Phases commute with all else, so each waits until one of its qubits is rotated.
    """

    def __init__(self, qubits: Sequence[int], device: Device | None) -> None:
        super().__init__(qubits, [(0.0, 0.0, 0.0)] * len(qubits))
        self._device = device

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        gains = coupling_gains(self._device, operations, start, stop) if self._device else ()
        own = set(self.qubits)
        owed = _Owed([gain for gain in gains if own.issuperset(gain.qubits)])
        for time, operation in in_acting_order(operations):
            self._note_phases(operation, owed.phases)
            if operation.name == "measure":
                states = self.measure(states, operation)
                check_mixture(states.values())
            elif operation.name in ("sx", "x"):
                (qubit,) = operation.qubits
                states = self._turned(
                    states, qubit, owed.until(time, qubit), rotation(operation.name)
                )
        for qubit in self.qubits:
            states = self._turned(states, qubit, owed.until(stop, qubit), np.eye(2))
        return states

    def _note_phases(self, op: Operation, phases: dict[tuple[int, ...], float]) -> None:
        """Add an operation's own phases, each for the states in which some qubits are all 1."""
        if op.name == "rz" and (self._device or not op.undoes_zz):
            phases[op.qubits] += op.angle
        elif op.name == "nz_cz":
            phases[op.qubits] += op.pulses.angle if self._device and op.pulses else op.angle
        for frame in op.pulses.frames if self._device and op.pulses else ():
            if frame.neighbour is not None:
                phases[(frame.qubit,)] += frame.angle

    def _turned(
        self, states: States, qubit: int, phases: dict[tuple[int, ...], float], matrix: Array
    ) -> States:
        """Return the states after some phases that involve a qubit, and then a matrix on it."""
        matrix = matrix * [1, np.exp(1j * phases.pop((qubit,), 0.0))]
        phases = {on: phase for on, phase in phases.items() if set(on).issubset(self.qubits)}
        involved = sorted({other for on in phases for other in on})
        total = np.zeros((2,) * len(involved))
        for on, phase in phases.items():
            total[tuple(1 if other in on else slice(None) for other in involved)] += phase
        if total.any():
            axes = [self.qubits.index(other) for other in involved]
            states = {key: scaled(state, np.exp(1j * total), axes) for key, state in states.items()}
        return {key: moved(s, matrix, [self.qubits.index(qubit)]) for key, s in states.items()}

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        parts = [scaled(state, level, [column]) for level in np.eye(2)]
        return [(float(np.vdot(part, part).real), part) for part in parts]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return joined_states([weight**0.5 * state for weight, state in parts])


class _Owed:
    """The ``phases`` that have been gathered and not yet applied, and the gains still to come."""

    def __init__(self, gains: list[Gain]) -> None:
        self.phases: dict[tuple[int, ...], float] = defaultdict(float)
        self._coming = deque(sorted(gains, key=lambda gain: gain.start))
        self._running: list[Gain] = []

    def until(self, time: float, qubit: int) -> dict[tuple[int, ...], float]:
        """Hand over the phases that involve a qubit, and are owed up to ``time``."""
        while self._coming and self._coming[0].start < time:
            self._running.append(self._coming.popleft())
        for gain in self._running:
            self.phases[gain.qubits] += gain.rate * (min(gain.end, time) - gain.start)
        self._running = [gain._replace(start=time) for gain in self._running if gain.end > time]
        return {on: self.phases.pop(on) for on in list(self.phases) if qubit in on}


def scheduled_state(program: Program, qubits: Sequence[int], *, with_zz: bool) -> Array:
    """Return the state before the final readout, as a matrix V with density matrix V V^dagger."""
    start = {Key(0, ()): np.eye(2 ** len(qubits), 1, dtype=complex)}
    follower = _Ideal(qubits, program.device if with_zz else None)
    final = follower.follow(start, program.schedule, 0, program.schedule.readout_start)
    return np.hstack(list(final.values()))
