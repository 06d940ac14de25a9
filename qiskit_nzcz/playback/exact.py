"""The exact method: every sample of every channel, on the whole density matrix.

The program is played once for each point of the quadrature over quasi-static flux offsets, and the
outcomes are averaged. A measurement in mid-circuit splits the state into one density matrix for
each record of classical bits (see ``branching``).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.playback.branching import Follower, Key, States
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.outcomes import Outcome, outcome_probabilities
from qiskit_nzcz.playback.signals import chip_flux, chip_signals
from qiskit_nzcz.pulses.schedule import Operation, Schedule, When
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.evolution import Signals, evolve
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.simulation.quadrature import SAMPLE_GROUPS, circuit_offsets
from qiskit_nzcz.transpiler.program import Program, Waveforms

Advance = Callable[[Model, Array, Signals, Array, int], Array]
"""An engine: a function with the arguments and the result of ``evolution.evolve``."""


def exact_outcome(
    program: Program,
    register: Register,
    *,
    noise: str,
    engine: str,
    nodes: int | None,
    waveforms: Waveforms | None,
    progress: bool,
) -> Outcome:
    """Play a program from the ground state, and average over quasi-static noise."""
    qubits = register.qubits
    model = build_model(program.device, qubits, noise, register.resting)
    signals, frames = chip_signals(program, qubits, waveforms, register.resting)
    offsets, weights, error = circuit_offsets(model, signals, nodes)
    advance: Advance = evolve
    if engine == "dynamics":
        from qiskit_nzcz.playback.dynamics import solving

        solving.announce(len(offsets), signals, progress=progress)
        advance = solving.evolve
    if not program.schedule.branches:
        play = partial(_straight_run, program, model, qubits, signals, frames, advance)
    elif engine == "jax" and waveforms is None:
        lines = [*qubits, *register.resting]
        always = Timeline(program.schedule.unrolled(taken=False))
        chip = chip_flux(program, always, lines, program.schedule.readout_start)
        play = partial(_branching_run, program, model, lines, chip)
    else:
        raise NetZeroError(
            "Resets and branches run only on the jax engine, with the program's own waveforms."
        )
    runs = in_threads(play, offsets) if engine == "jax" else map(play, offsets)
    mean = Outcome(qubits, "exact")
    groups = [Outcome(qubits, "exact") for _ in range(SAMPLE_GROUPS)]
    for k, run in enumerate(track(runs, "Quadrature nodes", show=progress, total=len(weights))):
        mean.add(run, weights[k])
        if error is None:
            groups[k * SAMPLE_GROUPS // len(weights)].add(run, weights[k] * SAMPLE_GROUPS)
    mean.error = _standard_error(program, groups) if error is None else error
    return mean


def _standard_error(program: Program, groups: list[Outcome]) -> float:
    """Return the largest standard error of a probability, from independent means."""
    found = [outcome_probabilities(program, group.qubits, group.populations) for group in groups]
    table = [[each.get(bits, 0.0) for each in found] for bits in found[0]]
    return float(np.std(table, axis=1, ddof=1).max() / np.sqrt(len(groups)))


def _straight_run(
    program: Program,
    model: Model,
    qubits: list[int],
    signals: Signals,
    frames: Array,
    advance: Advance,
    offsets: Array,
) -> Outcome:
    """Play a program without branches, whose signals are the same whatever is measured."""
    schedule = program.schedule
    ground = np.eye(model.dimension, 1)
    if model.noise == "none" and not schedule.dynamic:
        vector = advance(model, ground, signals, offsets, 0)
        return _outcome(model, qubits, {Key(0, tuple(frames)): vector @ vector.conj().T})
    follower = _Straight(model, qubits, signals, offsets, advance, program.device.sample_rate)
    start = {Key(0, tuple(frames)): ground @ ground.T}
    return _followed(follower, model, start, schedule)


def _followed(follower: Follower, model: Model, start: States, schedule: Schedule) -> Outcome:
    final = follower.follow(start, schedule, 0, schedule.readout_start)
    outcome = _outcome(model, follower.qubits, final)
    outcome.measured = dict(follower.measured)
    return outcome


def _outcome(model: Model, qubits: list[int], states: States) -> Outcome:
    outcome = Outcome(qubits, "exact")
    inside = model.computational
    for (bits, frames), state in states.items():
        turn = np.exp(1j * model.levels[inside] @ frames)
        block = turn[:, None] * state[np.ix_(inside, inside)] * turn.conj()
        outcome.add(Outcome(qubits, "exact", {bits: np.diag(state).real}, block), 1.0)
    return outcome


def _branching_run(
    program: Program, model: Model, lines: list[int], chip: tuple[Array, float], offsets: Array
) -> Outcome:
    start = {Key(0, (0.0,) * model.size): np.diag(np.eye(model.dimension)[0])}
    return _followed(
        _Branching(program, model, lines, chip, offsets), model, start, program.schedule
    )


class _DensityMatrices(Follower):
    """A state is a density matrix, whose trace is the chance of its record."""

    def __init__(self, model: Model, qubits: list[int], offsets: Array) -> None:
        super().__init__(qubits, [q.readout_errors for q in model.transmons])
        self._model = model
        self._offsets = offsets

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        masks = [self._model.levels[:, column] == level for level in range(3)]
        return [(float(np.diag(state).real @ mask), state * np.outer(mask, mask)) for mask in masks]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return np.sum([weight * state for weight, state in parts], axis=0)


class _Straight(_DensityMatrices):
    """Plays given signals, and stops at each measurement."""

    def __init__(
        self,
        model: Model,
        qubits: list[int],
        signals: Signals,
        offsets: Array,
        advance: Advance,
        sample_rate: float,
    ) -> None:
        super().__init__(model, qubits, offsets)
        self._signals = signals
        self._advance = advance
        self._fine = round(1 / (signals.dt * sample_rate))

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        for measurement in (op for op in operations if op.name == "measure"):
            states = self.measure(self._moved(states, start, measurement.start), measurement)
            start = measurement.start
        return self._moved(states, start, stop)

    def _moved(self, states: States, start: int, stop: int) -> States:
        signals = self._signals.during(slice(start * self._fine, stop * self._fine))
        advance = partial(self._advance, self._model)
        return {
            key: advance(state[None], signals, self._offsets, start * self._fine)[0]
            for key, state in states.items()
        }


class _Branching(_DensityMatrices):
    """Renders the drives of each branch. The tail of a conditional pulse ends with its branch."""

    def __init__(
        self,
        program: Program,
        model: Model,
        lines: list[int],
        chip: tuple[Array, float],
        offsets: Array,
    ) -> None:
        """``chip`` is the flux on ``lines`` with no branch taken, and the length of its steps."""
        super().__init__(model, lines[: model.size], offsets)
        self._program = program
        self._lines = lines
        self._flux = chip[0].copy()  # a branch adds its own pulses for a while
        self._dt = chip[1]
        self._fine = round(1 / (self._dt * program.device.sample_rate))

    def taking(self, states: States, when: Operation) -> States:
        assert isinstance(when.control, When)
        body = when.control.body
        program = self._program
        timeline = Timeline(body.unrolled(taken=False))
        extra, _ = chip_flux(program, timeline, self._lines, body.duration)
        during = slice(when.body_start * self._fine, when.end * self._fine)
        self._flux[:, during] += extra
        states = super().taking(states, when)
        self._flux[:, during] -= extra
        return states

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        timeline = Timeline(operations)
        for measurement in (op for op in operations if op.name == "measure"):
            states = self._moved(states, timeline, start, measurement.start)
            states = self.measure(states, measurement)
            start = measurement.start
        states = self._moved(states, timeline, start, stop)

        # Records whose frames have come to agree, to within rounding, are joined again.
        turns = np.array([timeline.frames[q] for q in self.qubits])
        parts = []
        for key, state in states.items():
            frames = ((key.frames + turns) % (2 * np.pi)).round(9)
            parts.append((key._replace(frames=tuple(frames)), 1.0, state))
        return self._merged(parts)

    def _moved(self, states: States, timeline: Timeline, start: int, stop: int) -> States:
        """Return the states at sample ``stop``. Each record's drives are turned by its frames."""
        fine = self._fine
        drive = np.repeat(timeline.drive(self.qubits, start, stop), fine, axis=1)
        flux = self._flux[:, start * fine : stop * fine]
        moved = {}
        for key, state in states.items():
            signals = Signals(flux, drive * np.exp(1j * np.array(key.frames))[:, None], self._dt)
            (moved[key],) = evolve(self._model, state[None], signals, self._offsets, start * fine)
        return moved
