"""A schedule with perfect gates on two-level qubits, between which the couplings add phases."""

from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.drag import rotation
from qiskit_nzcz.playback.branching import Follower, Key, States, joined_states
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.simulation.model import idle_zz
from qiskit_nzcz.transpiler.program import Program


class _Ideal(Follower):
    """A state is a matrix V with the density matrix V V^dagger, so a pure one is one column.

    ``zz`` gives pairs their idle ZZ, in turns per sample. A pair's own CZ includes it, a
    neighbouring CZ changes it, and each neighbour shifts a CZ's conditional phase. With None there
    is none of that. A rotation is taken to act at its pulse's middle.
    """

    def __init__(self, qubits: Sequence[int], zz: Mapping[tuple[int, int], float] | None) -> None:
        super().__init__(qubits, [(0.0, 0.0)] * len(qubits))
        rows = np.indices((2,) * len(qubits)).reshape(len(qubits), -1)
        self._bits = dict(zip(qubits, rows, strict=True))
        self._zz = zz or {}
        self._coupled = zz is not None

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        counted = dict.fromkeys(self._zz, float(start))
        bits = self._bits
        phase = np.zeros(2 ** len(self.qubits))  # gathered, and not yet applied

        def flushed(states: States, touched: Sequence[int], time: float) -> States:
            for (a, b), rate in self._zz.items():
                if a in touched or b in touched:
                    phase[:] -= 2 * np.pi * rate * (time - counted[a, b]) * bits[a] * bits[b]
                    counted[a, b] = time
            turn = np.exp(1j * phase)[:, None]
            phase[:] = 0
            return {key: turn * state for key, state in states.items()}

        for operation in operations:
            name = operation.name
            on = operation.qubits
            if name == "rz" and on[0] in bits:
                phase += operation.angle * bits[on[0]]
            elif name == "nz_cz":
                phase += self._cz_phase(operation)
            elif name == "measure":
                states = self.measure(flushed(states, on, operation.start), operation)
            elif name in ("sx", "x") and operation.pulses:
                for qubit, angle in operation.pulses.frame_shifts if self._zz else ():
                    phase += angle * bits[qubit]  # an echo's share of the ZZ
                states = flushed(states, on, operation.start + operation.duration / 2)
                before = 2 ** self.qubits.index(on[0])
                for key, state in states.items():
                    states[key] = (rotation(name) @ state.reshape(before, 2, -1)).reshape(
                        state.shape
                    )
        return flushed(states, self.qubits, stop)

    def _cz_phase(self, gate: Operation) -> Array:
        """Return each state's phase from a CZ, less the idle ZZ that is counted over its time."""
        bits = self._bits
        a, b = gate.qubits
        radians_per_rate = 2 * np.pi * gate.duration
        phase = (np.pi + radians_per_rate * self._zz.get((a, b), 0.0)) * bits[a] * bits[b]
        if not self._coupled or gate.pulses is None:
            return phase
        for other, effect in gate.pulses.spectators.items():
            # Virtual Z rotations have shared this phase out evenly over the pair's four states.
            shift = effect.share * effect.conditional_phase
            phase += shift * (bits[a] * bits[b] - (bits[a] + bits[b]) / 2)
            if other in bits:
                idle_rate = sum(self._rate(q, other) * bits[q] for q in (a, b))
                change = effect.zz_phases[bits[a], bits[b]] + radians_per_rate * idle_rate
                phase += effect.share * change * bits[other]
        return phase

    def _rate(self, a: int, b: int) -> float:
        return self._zz.get((a, b), 0) + self._zz.get((b, a), 0)

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        parts = [state * (self._bits[self.qubits[column]] == level)[:, None] for level in (0, 1)]
        return [(float(np.vdot(part, part).real), part) for part in parts]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return joined_states([weight**0.5 * state for weight, state in parts])


def scheduled_state(program: Program, qubits: Sequence[int], *, with_zz: bool) -> Array:
    """Return the state before the final readout, as a matrix V with density matrix V V^dagger."""
    device = program.device
    pairs = [pair for pair in device.pairs if set(pair.indices) <= set(qubits)]
    zz = {pair.indices: idle_zz(device, pair) / device.sample_rate for pair in pairs}
    start = {Key(0, ()): np.eye(2 ** len(qubits), 1, dtype=complex)}
    follower = _Ideal(qubits, zz if with_zz else None)
    final = follower.follow(start, program.schedule, 0, program.schedule.readout_start)
    return np.hstack(list(final.values()))
