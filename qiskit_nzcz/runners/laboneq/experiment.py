"""A stored program's lanes as a LabOne Q experiment.

All lanes have their branches at the same times. So the experiment is a chain of sections: one for
each straight stretch, in which every signal plays its own steps, and a ``match`` for each branch.
LabOne Q delays the other lines for the flux filters by itself.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import When
from qiskit_nzcz.runners.lab import check_readout_fits, measurements
from qiskit_nzcz.runners.laboneq.signals import Signals

_LEAST = 32
_CLEARING = 64
"""Samples in which a high-pass filter's integrator is emptied."""

Steps = Mapping[str, Sequence[Step]]
"""The steps of each signal during one stretch."""


class ExperimentBuilder:
    """Builds the experiment. ``handles`` then has each measurement's classical bit and handle."""

    def __init__(self, stored: StoredProgram, signals: Signals, readout: Any, kernel: Any) -> None:
        self.handles: list[tuple[int, str]] = []
        self._stored = stored
        self._signals = signals
        self._readout = readout
        self._kernel = kernel
        self._rate = stored.program.device.sample_rate
        self._grid = 16 if signals.on_shf else 32  # a UHFQA's clock meets the HDAWG's only so often
        self._lanes = {
            signals.flux(q): Lane(stored, [q], False, self._grid, _LEAST) for q in stored.filters
        }
        for qubit in stored.drive_qubits:
            self._lanes[signals.drive(qubit)] = Lane(stored, [qubit], True, self._grid, _LEAST)
        self._measurements = measurements(stored.schedule)
        measured = sorted({op.qubits[0] for op in self._measurements})
        self._readouts = {qubit: signals.readout(qubit) for qubit in measured}
        self._pulses: dict[tuple[str, int], Any] = {}
        self._previous: Any = None  # the section that the next one follows

    def build(self) -> Any:
        """Return the experiment."""
        from laboneq import simple

        experiment = self._experiment = simple.Experiment(signals=list(self._signals.logical))
        experiment.set_signal_map(self._signals.logical)
        experiment.set_calibration(simple.Calibration(self._signals.calibrations))
        with experiment.acquire_loop_rt(
            count=self._stored.shots or 1,
            averaging_mode=simple.AveragingMode.SINGLE_SHOT,
            acquisition_type=simple.AcquisitionType.DISCRIMINATION,
            reset_oscillator_phase=True,
        ):
            # If feedback needs more time than was planned, LabOne Q would add it with only a log
            # entry. With a fixed length it refuses.
            with experiment.section(length=self._planned_length()) as whole:
                self._program()
            self._previous = whole
            self._wait()
        return experiment

    def _planned_length(self) -> float | None:
        """Return how long a shot's pulses take, in seconds, if the program branches."""
        if not self._stored.schedule.branches:
            return None
        steps = next(iter(self._lanes.values())).walk()
        return sum(step.length for step in steps) / self._rate

    def _program(self) -> None:
        """Add the stretches and the branches between them."""
        stretches = {signal: _split(lane.steps) for signal, lane in self._lanes.items()}
        first_lane = next(iter(self._lanes.values()))
        time = -first_lane.lead
        for parts in zip(*stretches.values(), strict=True):
            steps = dict(zip(stretches, parts, strict=True))
            control = parts[0][0].control
            if isinstance(control, When):
                self._branch(control, {signal: step.body for signal, (step,) in steps.items()})
                time += control.body.duration
            else:
                length = sum(step.length for step in parts[0])
                self._stretch(steps, time, length)
                time += length

    def _stretch(self, steps: Steps, start: int, length: int) -> None:
        experiment = self._experiment
        during = [op for op in self._measurements if start <= op.start < start + length]
        with experiment.section(play_after=self._previous) as self._previous:
            self._play(steps)
            busy_until = dict.fromkeys(self._readouts, start / self._rate)
            for measurement in during:
                (qubit,) = measurement.qubits
                handle = f"measurement_{len(self.handles)}"
                self.handles.append((measurement.clbit or 0, handle))
                begins = measurement.start / self._rate
                self._measure(qubit, begins - busy_until[qubit], handle)
                busy_until[qubit] = begins + self._readout_length(qubit)

    def _for_qubit(self, pulses: Any, qubit: int) -> Any:
        name = self._stored.program.device.qubits[qubit].name
        if not isinstance(pulses, Mapping):
            return pulses
        if name not in pulses:
            raise NetZeroError(f"{name} is measured. Give a readout pulse and a kernel for it.")
        return pulses[name]

    def _length(self, pulse: Any) -> float:
        if hasattr(pulse, "samples"):
            return len(pulse.samples) / (2e9 if self._signals.on_shf else 1.8e9)
        if getattr(pulse, "length", None) is None:
            raise NetZeroError("A readout pulse or kernel must be a LabOne Q pulse with a length.")
        return pulse.length

    def _readout_length(self, qubit: int) -> float:
        pulses = (self._for_qubit(each, qubit) for each in (self._readout, self._kernel))
        return max(map(self._length, pulses))

    def _measure(self, qubit: int, wait: float, handle: str) -> None:
        experiment = self._experiment
        program = self._stored.program
        length = self._readout_length(qubit)
        check_readout_fits(program, program.device.qubits[qubit].name, length)
        measure, acquire = self._readouts[qubit]
        pulse = self._for_qubit(self._readout, qubit)
        kernel = self._for_qubit(self._kernel, qubit)
        experiment.delay(measure, wait)
        experiment.play(measure, pulse)
        experiment.delay(measure, length - self._length(pulse))
        experiment.delay(acquire, wait)
        experiment.acquire(acquire, handle, kernel=kernel)
        experiment.delay(acquire, length - self._length(kernel))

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

        if (signal, index) not in self._pulses:
            lane = self._lanes[signal]
            wave = lane.waves[index]
            # LabOne Q plays pulse x exp(-i(wt + phi)), so it needs our envelope's conjugate.
            samples = wave[0] - 1j * wave[1] if lane.drive else wave[0]
            self._pulses[signal, index] = pulse_library.sampled_pulse(samples, f"{signal}_w{index}")
        return self._pulses[signal, index]

    def _branch(self, when: When, bodies: Steps) -> None:
        experiment = self._experiment
        handles = dict(self.handles)  # each bit's latest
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
        idle = {signal: [Step(when.body.duration)] for signal in active}
        with experiment.section(play_after=self._previous) as self._previous:
            self._play({signal: [Step(when.body.duration)] for signal in bodies.keys() - active})
            if not active:
                return
            with experiment.match(handle=handles[when.clbits[0]]):
                for state in (0, 1):
                    with experiment.case(state):
                        self._play(active if when.holds(state << when.clbits[0]) else idle)

    def _wait(self) -> None:
        """Add the wait between shots, which begins by emptying the high-pass integrators."""
        experiment = self._experiment
        wait = padded(max(self._stored.shot_wait, 2 * _CLEARING), self._grid, _LEAST)
        with experiment.section(play_after=self._previous):
            for signal in self._lanes:
                filters = self._signals.calibrations[signal].precompensation
                clears = bool(filters and filters.high_pass)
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
