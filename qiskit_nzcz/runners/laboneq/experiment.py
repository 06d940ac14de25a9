"""Stored programs' lanes as a LabOne Q experiment.

All lanes have their branches at the same times. So a program is a chain of sections: one for each
straight stretch, in which every signal plays its own steps, and a ``match`` for each branch.
LabOne Q delays the other lines for the flux filters by itself.

Two of its rules shape the sections. One holds either pulses or other sections, never both. And it
holds at most one readout of a qubit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Operation, When
from qiskit_nzcz.runners.lab import check_readout_fits, measurements
from qiskit_nzcz.runners.laboneq.signals import Signals

_LEAST = 32
_CLEARING = 64
"""Samples in which a high-pass filter's integrator is emptied."""

Steps = Mapping[str, Sequence[Step]]
"""The steps of each signal during one stretch."""
Handles = list[tuple[int, str]]
"""Each measurement's classical bit and the handle of its results, in the order of time."""


class Shot:
    """One pass through a program, checked and cut into what each signal plays.

    Attributes:
        grid: The samples between the times at which a section can begin.
        lanes: By their signal.
        readouts: How many places a shot takes in the memory for results, at most.
        lines: For each measured qubit, the signals of its pulse and of its acquisition.
        pulses: Its readout pulse and its kernel.
        lengths: The samples that those take, on the grid.
    """

    def __init__(self, stored: StoredProgram, signals: Signals, readout: Any, kernel: Any) -> None:
        self.stored = stored
        self.signals = signals
        self.grid = 16 if signals.on_shf else 32  # a UHFQA's clock meets the HDAWG's only so often
        self.lanes = {
            signals.flux(q): Lane(stored, [q], False, self.grid, _LEAST) for q in stored.filters
        }
        untriggered = _without_triggers(stored)
        for qubit in stored.drive_qubits:
            self.lanes[signals.drive(qubit)] = Lane(untriggered, [qubit], True, self.grid, _LEAST)
        self.measurements = measurements(stored.schedule)
        self._check_starts()
        self.readouts = len({op.start for op in self.measurements})
        measured = sorted({op.qubits[0] for op in self.measurements})
        self.lines = {q: signals.readout(q) for q in measured}
        self.pulses = {q: (self._own(readout, q), self._own(kernel, q)) for q in measured}
        self.lengths = {q: self._readout_length(q) for q in measured}

    def _check_starts(self) -> None:
        lead = next(iter(self.lanes.values())).lead
        device = self.stored.program.device
        for op in self.measurements:
            if (lead + op.start) % self.grid:
                raise NetZeroError(
                    f"A readout of {device.qubits[op.qubits[0]].name} starts at "
                    f"{op.start / device.sample_rate * 1e9:.6g} ns, but LabOne Q needs a multiple "
                    f"of {self.grid / device.sample_rate * 1e9:.4g} ns between readouts. Make the "
                    "delays, and the times in [timing], multiples of that."
                )

    def _own(self, pulses: Any, qubit: int) -> Any:
        name = self.stored.program.device.qubits[qubit].name
        if not isinstance(pulses, Mapping):
            return pulses
        if name not in pulses:
            raise NetZeroError(f"{name} is measured. Give a readout pulse and a kernel for it.")
        return pulses[name]

    def _seconds(self, pulse: Any) -> float:
        if hasattr(pulse, "samples"):
            return len(pulse.samples) / (2e9 if self.signals.on_shf else 1.8e9)
        if getattr(pulse, "length", None) is None:
            raise NetZeroError("A readout pulse or kernel must be a LabOne Q pulse with a length.")
        return pulse.length

    def _readout_length(self, qubit: int) -> int:
        program = self.stored.program
        seconds = max(map(self._seconds, self.pulses[qubit]))
        check_readout_fits(program, program.device.qubits[qubit].name, seconds)
        return padded(math.ceil(round(seconds * program.device.sample_rate, 3)), self.grid, _LEAST)


def _without_triggers(stored: StoredProgram) -> StoredProgram:
    """Return a program whose readouts belong to no drive, since they need no marker from one."""
    schedule = stored.schedule
    operations = tuple(
        op._replace(qubits=(-1,)) if op.name == "measure" else op for op in schedule.operations
    )
    return replace(stored, schedule=replace(schedule, operations=operations))


def build_experiment(programs: Sequence[Shot], shots: int) -> tuple[Any, list[Handles]]:
    """Return an experiment in which the programs take turns, and the handles of each."""
    from laboneq import simple

    logical = {k: v for each in programs for k, v in each.signals.logical.items()}
    calibrations = {k: v for each in programs for k, v in each.signals.calibrations.items()}
    experiment = simple.Experiment(signals=list(logical))
    experiment.set_signal_map(logical)
    experiment.set_calibration(simple.Calibration(calibrations))
    writer = _Writer(experiment, programs[0].stored.program.device.sample_rate)
    with experiment.acquire_loop_rt(
        count=shots,
        averaging_mode=simple.AveragingMode.SINGLE_SHOT,
        acquisition_type=simple.AcquisitionType.DISCRIMINATION,
    ):
        handles = [writer.add(program) for program in programs]
    return experiment, handles


class _Writer:
    """Adds programs to an experiment, one after another."""

    def __init__(self, experiment: Any, rate: float) -> None:
        self._experiment = experiment
        self._rate = rate
        self._pulses: dict[tuple[str, bytes], Any] = {}  # shared, so that each is stored once
        self._measured = 0

    def add(self, shot: Shot) -> Handles:
        """Add a program, with a reset of the oscillators before it and the wait after it."""
        self._shot = shot
        self._handles: Handles = []
        experiment = self._experiment
        with experiment.section():
            self._reserve_all()
            experiment.reset_oscillator_phase()
        lead = next(iter(shot.lanes.values())).lead
        ends = [lead + op.start + shot.lengths[op.qubits[0]] for op in shot.measurements]
        played = sum(step.length for step in next(iter(shot.lanes.values())).walk())
        # If feedback or a readout needs more time than was planned, LabOne Q would add it with only
        # a log entry. With a fixed length it refuses.
        with experiment.section(length=max(played, *ends) / self._rate):
            self._reserve_all()
            self._program(-lead)
        self._wait()
        return self._handles

    def _reserve_all(self) -> None:
        """Keep every other section from playing beside this one."""
        for signal in self._experiment.signals:
            self._experiment.reserve(signal)

    def _program(self, time: int) -> None:
        """Add the stretches and the branches between them."""
        stretches = {signal: _split(lane.steps) for signal, lane in self._shot.lanes.items()}
        for parts in zip(*stretches.values(), strict=True):
            steps = dict(zip(stretches, parts, strict=True))
            control = parts[0][0].control
            with self._experiment.section():
                self._reserve_all()
                if isinstance(control, When):
                    self._branch(control, {signal: step.body for signal, (step,) in steps.items()})
                    time += control.body.duration
                else:
                    length = sum(step.length for step in parts[0])
                    self._stretch(steps, time, length)
                    time += length

    def _stretch(self, steps: Steps, start: int, length: int) -> None:
        with self._experiment.section():
            self._play(steps)
        busy_until = dict.fromkeys(self._shot.lines, start)
        for measurement in self._shot.measurements:
            if start <= measurement.start < start + length:
                (qubit,) = measurement.qubits
                self._measure(measurement, measurement.start - busy_until[qubit])
                busy_until[qubit] = measurement.start + self._shot.lengths[qubit]

    def _measure(self, measurement: Operation, wait: int) -> None:
        experiment = self._experiment
        (qubit,) = measurement.qubits
        measure, acquire = self._shot.lines[qubit]
        pulse, kernel = self._shot.pulses[qubit]
        handle = f"measurement_{self._measured}"
        self._measured += 1
        self._handles.append((measurement.clbit or 0, handle))
        if wait:  # in the readout's own section, it would count as an overlap with other readouts
            with experiment.section(length=wait / self._rate):
                experiment.reserve(measure)
                experiment.reserve(acquire)
        with experiment.section(length=self._shot.lengths[qubit] / self._rate):
            experiment.play(measure, pulse)
            experiment.acquire(acquire, handle, kernel=kernel)

    def _play(self, steps: Steps) -> None:
        for signal, own in steps.items():
            for step in own:
                if step.wave is not None:
                    pulse = self._pulse(signal, step.wave)
                    self._experiment.play(
                        signal, pulse, increment_oscillator_phase=step.angle or None
                    )
                    continue
                if step.angle:
                    self._experiment.play(signal, None, increment_oscillator_phase=step.angle)
                self._experiment.delay(signal, step.length / self._rate)

    def _pulse(self, signal: str, index: int) -> Any:
        from laboneq.simple import pulse_library

        lane = self._shot.lanes[signal]
        wave = lane.waves[index]
        key = signal, wave.tobytes()
        if key not in self._pulses:
            # LabOne Q plays pulse x exp(-i(wt + phi)), so it needs our envelope's conjugate.
            samples = wave[0] - 1j * wave[1] if lane.drive else wave[0]
            name = f"{signal}_w{len(self._pulses)}"
            self._pulses[key] = pulse_library.sampled_pulse(samples, name)
        return self._pulses[key]

    def _branch(self, when: When, bodies: Steps) -> None:
        experiment = self._experiment
        handles = dict(self._handles)  # each bit's latest
        if any(op.control for op in when.body.operations):
            raise NetZeroError("LabOne Q cannot branch inside a branch. Flatten the conditions.")
        if len(when.clbits) != 1 or when.clbits[0] not in handles or when.value > 1:
            raise NetZeroError("LabOne Q branches on one bit that has been measured, not on more.")
        # Each signal in a match needs a feedback path, so those with nothing to play stay out.
        active = {
            signal: body
            for signal, body in bodies.items()
            if any(step.wave is not None or step.angle for step in body)
        }
        idle = [Step(when.body.duration)]
        with experiment.section():
            self._play({signal: idle for signal in bodies if signal not in active})
        if not active:
            return
        with experiment.match(handle=handles[when.clbits[0]]):
            for state in (0, 1):
                with experiment.case(state):
                    taken = when.holds(state << when.clbits[0])
                    self._play(active if taken else dict.fromkeys(active, idle))

    def _wait(self) -> None:
        """Add the wait between shots, which begins by emptying the high-pass integrators."""
        experiment = self._experiment
        shot = self._shot
        wait = padded(max(shot.stored.shot_wait, 2 * _CLEARING), shot.grid, _LEAST)
        with experiment.section():
            self._reserve_all()
            for signal in shot.lanes:
                clears = signal in shot.signals.clearing()
                experiment.delay(
                    signal, _CLEARING / self._rate, precompensation_clear=clears or None
                )
                experiment.delay(signal, (wait - _CLEARING) / self._rate)


def _split(steps: Sequence[Step]) -> list[list[Step]]:
    """Return a lane's steps in parts: each branch alone, and the runs between them."""
    parts: list[list[Step]] = []
    for step in steps:
        if not parts or step.body or parts[-1][-1].body:
            parts.append([])
        parts[-1].append(step)
    return parts
