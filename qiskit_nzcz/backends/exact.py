"""The exact method: every sample of every channel, on the whole density matrix."""

from functools import partial

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.backends.branching import Follower, Key, States
from qiskit_nzcz.backends.outcomes import Outcome
from qiskit_nzcz.backends.signals import chip_flux, chip_signals
from qiskit_nzcz.pulses.schedule import Operation, When
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.evolution import Signals, evolve
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.simulation.quadrature import circuit_offsets
from qiskit_nzcz.transpiler.program import Program, Waveforms


def exact_outcome(
    program: Program,
    qubits: list[int],
    *,
    noise: str,
    engine: str,
    nodes: int | None,
    waveforms: Waveforms | None,
    progress: bool,
) -> Outcome:
    """Play a program from the ground state, and average over quasi-static noise."""
    model = build_model(program.device, qubits, noise)
    signals, frames = chip_signals(program, qubits, waveforms)
    offsets, weights, error = circuit_offsets(model, signals, nodes)
    if program.schedule.dynamic:
        if engine != "jax" or waveforms is not None:
            raise NetZeroError(
                "Mid-circuit measurements, resets and branches run only on the jax engine, with "
                "the program's own waveforms."
            )
        schedule, fluxed = program.schedule, program._timeline.fluxed_qubits
        always = Timeline(schedule.unrolled(taken=False), schedule.gate_qubits)
        chip = chip_flux(program, always, qubits, schedule.readout_start, fluxed)
        runs = in_threads(partial(_dynamic_run, program, model, qubits, chip), offsets)
    else:
        if engine == "dynamics":
            from qiskit_nzcz.backends.dynamics.solving import final_states

            finals = iter(final_states(model, signals, offsets, progress=progress))
        else:
            finals = iter(in_threads(partial(_final_state, model, signals), offsets))
        runs = (_outcome(model, qubits, {Key(0, tuple(frames)): state}) for state in finals)
    mean = Outcome(qubits, "exact", error=error)
    for run, weight in zip(
        track(runs, "Quadrature nodes", show=progress, total=len(weights)), weights, strict=True
    ):
        mean.add(run, weight)
    return mean


def _final_state(model: Model, signals: Signals, offsets: Array) -> Array:
    ground = np.eye(model.dimension, 1)
    if model.noise == "none":
        vector = evolve(model, ground, signals, offsets)
        return vector @ vector.conj().T
    return evolve(model, (ground @ ground.T)[None], signals, offsets)[0]


def _outcome(model: Model, qubits: list[int], states: States) -> Outcome:
    outcome, inside = Outcome(qubits, "exact"), model.computational
    for (bits, frames), state in states.items():
        turn = np.exp(1j * model.levels[inside] @ frames)
        block = turn[:, None] * state[np.ix_(inside, inside)] * turn.conj()
        outcome.add(Outcome(qubits, "exact", {bits: np.diag(state).real}, block), 1.0)
    return outcome


def _dynamic_run(
    program: Program, model: Model, qubits: list[int], chip: tuple[Array, float], offsets: Array
) -> Outcome:
    follower, schedule = _Exact(program, model, qubits, chip, offsets), program.schedule
    start = {Key(0, (0.0,) * len(qubits)): np.diag(np.eye(model.dimension)[0])}
    outcome = _outcome(model, qubits, follower.follow(start, schedule, 0, schedule.readout_start))
    outcome.measured = dict(follower.measured)
    return outcome


class _Exact(Follower):
    """A state is a density matrix. The line's tail of a conditional pulse ends with its branch."""

    def __init__(
        self,
        program: Program,
        model: Model,
        qubits: list[int],
        chip: tuple[Array, float],
        offsets: Array,
    ) -> None:
        """``chip`` is the flux with no branch taken, and the length of its steps."""
        super().__init__(qubits, [q.readout_errors for q in model.transmons])
        self._program, self._model, self._offsets = program, model, offsets
        self._present = program.schedule.gate_qubits
        self._flux, self._dt = chip[0].copy(), chip[1]  # a branch adds its own pulses for a while
        self._fine = round(1 / (self._dt * program.device.sample_rate))

    def taking(self, states: States, when: Operation) -> States:
        assert isinstance(when.control, When)
        body, program = when.control.body, self._program
        timeline = Timeline(body.unrolled(taken=False), self._present)
        extra, _ = chip_flux(
            program, timeline, self.qubits, body.duration, program._timeline.fluxed_qubits
        )
        during = slice(when.body_start * self._fine, when.end * self._fine)
        self._flux[:, during] += extra
        states = super().taking(states, when)
        self._flux[:, during] -= extra
        return states

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        timeline, time = Timeline(operations, self._present), start
        for measurement in [*(op for op in operations if op.name == "measure"), None]:
            until, fine = measurement.start if measurement else stop, self._fine
            drive = np.repeat(timeline.drive(self.qubits, time, until), fine, axis=1)
            flux, moved = self._flux[:, time * fine : until * fine], {}
            for key, state in states.items():
                signals = Signals(
                    flux, drive * np.exp(1j * np.array(key.frames))[:, None], self._dt
                )
                moved[key] = evolve(self._model, state[None], signals, self._offsets, time * fine)[
                    0
                ]
            states, time = self.measure(moved, measurement) if measurement else moved, until
        turns = np.array([timeline.frames[q] for q in self.qubits])
        return self._merged(
            [
                (
                    key._replace(frames=tuple(((key.frames + turns) % (2 * np.pi)).round(9))),
                    1.0,
                    state,
                )
                for key, state in states.items()
            ]
        )

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        masks = [self._model.levels[:, column] == level for level in range(3)]
        return [(float(np.diag(state).real @ mask), state * np.outer(mask, mask)) for mask in masks]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return np.sum([weight * state for weight, state in parts], axis=0)
