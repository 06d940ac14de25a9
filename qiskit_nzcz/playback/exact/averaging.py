"""The exact method: the whole density matrix, through every pulse as it reaches the chip.

The program is played for each point of the quadrature over quasi-static flux offsets, many points
at a time, and the outcomes are averaged. A measurement in mid-circuit splits the state into one for
each record of classical bits (see ``branching``). Couplers act through ``coupler_kicks``,
unless ``coupler_levels`` gives them levels like a qubit's.
"""

from abc import abstractmethod
from concurrent.futures import Executor
from functools import partial

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.playback.branching import Follower, Key, States
from qiskit_nzcz.playback.coupler_levels import modes_with_levels
from qiskit_nzcz.playback.exact.coupler_kicks import Kick, Kicks, coupler_spreads
from qiskit_nzcz.playback.exact.engines import ChannelEngine, SampleEngine, StrideEngine
from qiskit_nzcz.playback.limits import gives_couplers_levels
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.other_chip import misreadings, thermal_chance
from qiskit_nzcz.playback.outcomes import Outcome, outcome_probabilities
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.signals import chip_flux, chip_signals
from qiskit_nzcz.pulses.schedule import Operation, When
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.simulation.circuits.quadrature import SAMPLE_GROUPS, circuit_offsets
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.model import Model
from qiskit_nzcz.transpiler.program import Program, Waveforms

_POINTS_AT_ONCE = {1: 256, 2: 256, 3: 64, 4: 16}
"""By the number of qubits."""
_POINTS_WITH_RECORDS = 16
_STORED = "pulses are played as stored channels, or in segments"
_KICKED = "a coupler has levels only during a gate"


def exact_outcome(
    program: Program,
    register: Register,
    settings: Settings,
    waveforms: Waveforms | None,
    executor: Executor | None,
    progress: bool,
) -> Outcome:
    """Play a program from its start, and average over quasi-static noise."""
    if program.schedule.branches and (settings.engine != "jax" or waveforms is not None):
        raise NetZeroError(
            "Resets and branches run only on the jax engine, with the program's own waveforms."
        )
    qubits = register.qubits
    model, lines = _model(program, register, settings)
    signals, frames = chip_signals(program, qubits, waveforms, lines[len(qubits) :])
    if undriven := model.size - len(qubits):  # the couplers and guests that have levels
        drive = np.vstack([signals.drive, np.zeros((undriven, signals.drive.shape[1]))])
        signals = signals._replace(drive=drive)
        frames = np.append(frames, np.zeros(undriven))
    has_kicks = _has_kicks(program, register, settings, model)
    couplers = coupler_spreads(program, qubits, model.noise) if has_kicks else []
    offsets, weights, error = circuit_offsets(
        model, signals, settings.nodes, settings.tolerance, couplers
    )
    if settings.engine == "dynamics":
        from qiskit_nzcz.playback.dynamics import solving

        solving.announce(len(offsets), signals, progress=progress)

    # Sampled offsets come in independent groups, and no task takes points from two of them.
    groups = np.split(np.arange(len(weights)), SAMPLE_GROUPS if error is None else 1)
    size = _POINTS_AT_ONCE[model.size]
    if settings.engine != "jax" or settings.method == "samples":
        size = 2  # these are slow, so their progress is worth showing
    elif program.schedule.dynamic:
        size = min(size, _POINTS_WITH_RECORDS)
    tasks = [
        (number, points)
        for number, group in enumerate(groups)
        for points in np.array_split(group, -(-len(group) // size))
    ]
    work = partial(_play, program, register, settings, signals, frames, len(weights))
    points = [(offsets[rows], weights[rows]) for _, rows in tasks]
    parts = run_tasks(
        work, points, "Averaging over slow noise", executor=executor, progress=progress
    )

    mean = Outcome(qubits, settings.method)
    group_means = [Outcome(qubits, settings.method) for _ in groups]
    for (number, _), part in zip(tasks, parts, strict=True):
        mean.add(part, 1.0)
        group_means[number].add(part, len(groups))
    mean.error = _standard_error(program, group_means) if error is None else error
    mean.shortcuts[_STORED] = max(part.error for part in parts)
    mean.shortcuts[_KICKED] = max(part.shortcuts.get(_KICKED, 0.0) for part in parts)
    return mean


def _model(program: Program, register: Register, settings: Settings) -> tuple[Model, list[int]]:
    """Return the model of the simulated qubits, and the modes of its lines."""
    modes = modes_with_levels(program, register.qubits, settings)
    resting = [mode for mode in register.resting if mode not in modes]
    return shared_model(program.device, modes, settings.noise, resting), [*modes, *resting]


def _has_kicks(program: Program, register: Register, settings: Settings, model: Model) -> bool:
    is_reference = gives_couplers_levels(settings.method, settings.engine)
    has_levels = model.size > len(register.qubits)
    return bool(program.device.couplers) and not is_reference and not has_levels


def _standard_error(program: Program, groups: list[Outcome]) -> float:
    """Return the largest standard error of a probability, from independent means."""
    found = [outcome_probabilities(program, group.qubits, group.populations) for group in groups]
    table = [[each.get(bits, 0.0) for each in found] for bits in found[0]]
    return float(np.std(table, axis=1, ddof=1).max() / np.sqrt(len(groups)))


def _play(
    program: Program,
    register: Register,
    settings: Settings,
    signals: Signals,
    frames: Array,
    all_points: int,
    points: tuple[Array, Array],
) -> Outcome:
    """Return the weighted sum over some of the quadrature's offsets, with its engine's error."""
    offsets, weights = points
    schedule = program.schedule
    model, lines = _model(program, register, settings)
    has_kicks = _has_kicks(program, register, settings, model)
    kicks = Kicks(program, model, lines, *points) if has_kicks else None
    offsets = offsets[:, : model.size]
    engine = SampleEngine(model, offsets)
    if settings.engine == "dynamics":
        from qiskit_nzcz.playback.dynamics import solving

        engine = SampleEngine(model, offsets, solving.evolve)
    elif settings.method == "exact":
        expected_uses = settings.circuits * all_points / len(offsets)
        in_strides = settings.takes_strides and StrideEngine.suits(model, all_points)
        kind = StrideEngine if in_strides else ChannelEngine
        engine = kind(program, model, lines, offsets, weights, settings.tolerance, expected_uses)

    follower: _Followed
    if schedule.branches:
        follower = _Branching(program, engine, lines, weights, kicks)
        frames = np.zeros(model.size)  # each record gathers its own
    else:
        follower = _Straight(program, engine, lines, weights, kicks, signals)
    count = len(register.qubits)
    thermal = [thermal_chance(program, q) for q in register.qubits] + [0.0] * (model.size - count)
    by_level = np.array([[1 - chance, chance, 0] for chance in thermal])
    populations = by_level[range(model.size), model.levels].prod(axis=1)
    is_mixed = schedule.dynamic or kicks or any(thermal) or isinstance(engine, StrideEngine)
    is_pure = model.noise == "none" and not is_mixed
    first = populations[:, None] if is_pure else np.diag(populations)
    initial = np.tile(first.astype(complex), (len(offsets), 1, 1))
    final = follower.follow({Key(0, tuple(frames)): initial}, schedule, 0, schedule.readout_start)

    outcome = Outcome(
        register.qubits, "exact", measured=dict(follower.measured), error=engine.error
    )
    if kicks:
        outcome.in_couplers = kicks.in_couplers
        outcome.shortcuts[_KICKED] = kicks.error
    levels = model.levels[:: 3 ** (model.size - count)]  # with any couplers in 0
    inside = np.flatnonzero(levels.max(axis=1) < 2)
    for key, states in final.items():
        whole = np.tensordot(weights, states @ states.conj().mT if is_pure else states, 1)
        by_couplers = np.einsum(
            "icjc->cij", whole.reshape(2 * (3**count, model.dimension // 3**count))
        )
        state = by_couplers.sum(axis=0)
        turn = np.exp(1j * levels[inside] @ key.frames)
        block = turn[:, None] * state[np.ix_(inside, inside)] * turn.conj()
        outcome.add(Outcome(register.qubits, "exact", {key.bits: np.diag(state).real}, block), 1.0)
        outcome.in_couplers += by_couplers[1:, inside, inside].real.sum()
    return outcome


class _Followed(Follower):
    """A state is a density matrix for each offset. Their mean trace is the chance of the record."""

    def __init__(
        self,
        program: Program,
        engine: SampleEngine,
        lines: list[int],
        weights: Array,
        kicks: Kicks | None,
        dt: float,
    ) -> None:
        modes = lines[: engine.model.size]
        qubits = [mode for mode in modes if mode < len(program.device.qubits)]  # couplers follow
        super().__init__(modes, [misreadings(program, qubit) for qubit in qubits])
        self._program = program
        self._lines = lines
        self._kicks = kicks
        self._engine = engine
        self._weights = weights
        self._fine = round(1 / (dt * program.device.sample_rate))  # steps in a sample

    def project(self, state: Array, column: int) -> list[tuple[float, Array]]:
        populations = self._weights @ np.diagonal(state, axis1=1, axis2=2).real
        masks = [self._engine.model.levels[:, column] == level for level in range(3)]
        return [(float(populations @ mask), state * np.outer(mask, mask)) for mask in masks]

    def mix(self, parts: list[tuple[float, Array]]) -> Array:
        return np.sum([weight * state for weight, state in parts], axis=0)

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        self._engine.expect(operations)
        events: list[tuple[int, Operation | Kick]]
        events = [(op.start, op) for op in operations if op.name == "measure"]
        if self._kicks and states:
            window = partial(self._signals, next(iter(states)))  # all records get the same flux
            events += [(kick.time, kick) for kick in self._kicks.of(operations, window)]
        for time, event in sorted(events, key=lambda event: event[0]):
            states = self._moved(states, start, time)
            start = time
            if isinstance(event, Operation):
                states = self.measure(states, event)
            elif self._kicks:
                states = {key: self._kicks.apply(event, state) for key, state in states.items()}
        return self._moved(states, start, stop)

    def _moved(self, states: States, start: int, stop: int) -> States:
        if start == stop:
            return states
        moved = {}
        for key, state in states.items():
            signals = self._signals(key, start, stop)
            if self._kicks:
                signals = self._kicks.without_gates(signals, start)
            moved[key] = self._engine.advance(state, signals, start * self._fine)
        return moved

    @abstractmethod
    def _signals(self, key: Key, start: int, stop: int) -> Signals:
        """Return what a record's state gets between two samples."""


class _Straight(_Followed):
    """Plays a program without branches, whose signals are the same whatever is measured."""

    def __init__(
        self,
        program: Program,
        engine: SampleEngine,
        lines: list[int],
        weights: Array,
        kicks: Kicks | None,
        signals: Signals,
    ) -> None:
        super().__init__(program, engine, lines, weights, kicks, signals.dt)
        self._whole = signals

    def _signals(self, key: Key, start: int, stop: int) -> Signals:
        return self._whole.during(slice(start * self._fine, stop * self._fine))


class _Branching(_Followed):
    """Renders the drives of each branch. The tail of a conditional pulse ends with its branch."""

    def __init__(
        self,
        program: Program,
        engine: SampleEngine,
        lines: list[int],
        weights: Array,
        kicks: Kicks | None,
    ) -> None:
        always = Timeline(program.schedule.unrolled(taken=False))
        # A branch adds its own pulses to this flux for a while.
        self._flux, self._dt = chip_flux(program, always, lines, program.schedule.readout_start)
        super().__init__(program, engine, lines, weights, kicks, self._dt)
        self._timeline = Timeline(())  # of the straight stretch that is being played

    def taking(self, states: States, when: Operation) -> States:
        assert isinstance(when.control, When)
        body = when.control.body
        timeline = Timeline(body.unrolled(taken=False))
        extra, _ = chip_flux(self._program, timeline, self._lines, body.duration)
        during = slice(when.body_start * self._fine, when.end * self._fine)
        self._flux[:, during] += extra
        states = super().taking(states, when)
        self._flux[:, during] -= extra
        return states

    def play(self, states: States, operations: list[Operation], start: int, stop: int) -> States:
        self._timeline = Timeline(operations)
        states = super().play(states, operations, start, stop)

        # Records whose frames have come to agree, to within rounding, are joined again.
        turns = np.array([self._timeline.frames[q] for q in self.qubits])
        parts = []
        for key, state in states.items():
            frames = ((key.frames + turns) % (2 * np.pi)).round(9)
            parts.append((key._replace(frames=tuple(frames)), 1.0, state))
        return self._merged(parts)

    def _signals(self, key: Key, start: int, stop: int) -> Signals:
        drive = np.repeat(self._timeline.drive(self.qubits, start, stop), self._fine, axis=1)
        flux = self._flux[:, start * self._fine : stop * self._fine]
        return Signals(flux, drive * np.exp(1j * np.array(key.frames))[:, None], self._dt)
