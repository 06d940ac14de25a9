"""One sequencer's share of a program, as the steps that it plays from a table of waves.

A *lane* is what one sequencer sends out: the flux of one or two qubits, or the I and Q of one
qubit's drive. An instrument's module only has to spell a lane's steps in its own language.

1. The schedule is cut into straight *sections* between its loops, branches and fetches.
2. A section is cut at the edges of the lane's pulses, rounded outwards to the instrument's grid. A
   piece with no pulse in it becomes a wait, and any other a wave. Equal waves are stored once.
3. A drive's wave is stored at phase 0, and the step turns the oscillator before it. So one wave
   serves a gate at every phase.

A virtual Z after a lane's last pulse in a section stays *pending* until a step can carry it. With
control flow that needs care, since a body may be played any number of times. If a body leaves the
angle a pending, it is written to expect a pending a, too: its first step turns by a more, and the
pause before it by a less. Then the phase is right after any number of passes, none included.
"""

import bisect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.stored import StoredProgram, round_drive
from qiskit_nzcz.pulses.schedule import Fetch, Loop, Operation, Schedule, When
from qiskit_nzcz.pulses.timeline import Play, Timeline

Control = Loop | When | Fetch


class Step(NamedTuple):
    """Turn the drive's phase, then play a wave or wait.

    Attributes:
        length: In samples. A loop or a branch has none of its own.
        wave: Its index in the lane's table, or None for a wait.
        angle: In radians.
        trigger: Whether the readout's marker is raised during the step.
        clear: Where earlier results can be forgotten, in samples from the step's start.
        control: The loop, branch or fetch that the step stands for.
        body: The steps of a loop or a branch.
    """

    length: int
    wave: int | None = None
    angle: float = 0.0
    trigger: bool = False
    clear: int | None = None
    control: Control | None = None
    body: tuple["Step", ...] = ()


class Lane:
    """The steps and waves of one sequencer.

    Args:
        stored: The program.
        qubits: The qubits of up to two flux outputs (None is an unused one), or the one driven.
        drive: Whether the lane carries a drive.
        grid: Every length is a multiple of this many samples.
        least: No length is shorter.

    Attributes:
        waves: Each has a row for each flux output, or the rows I and Q, in units of full scale.
        steps: They begin ``lead`` idle samples before the program.
    """

    def __init__(
        self,
        stored: StoredProgram,
        qubits: Sequence[int | None],
        drive: bool,
        grid: int,
        least: int,
    ) -> None:
        self.qubits = list(qubits)
        self.drive = drive
        self._grid = grid
        self._least = least
        self._used = [q for q in qubits if q is not None]
        self._rate = stored.program.device.sample_rate
        self.waves: list[Array] = []
        self._wave_indices: dict[bytes, int] = {}
        self.lead = _lead(stored.schedule, grid, least)
        self.steps, _ = self._block(stored.schedule, outermost=True)

    def walk(self, steps: Sequence[Step] | None = None) -> Iterator[Step]:
        """Yield every step once, those inside bodies too."""
        for step in self.steps if steps is None else steps:
            yield step
            yield from self.walk(step.body)

    def _block(self, schedule: Schedule, *, outermost: bool = False) -> tuple[list[Step], float]:
        """Return the steps of a schedule, and the angle that is pending after them."""
        steps: list[Step] = []
        straight: list[Operation] = []
        done = -self.lead if outermost else 0
        pending = 0.0
        for operation in schedule.operations:
            if operation.control is None:
                straight.append(operation)
                continue
            section, pending = self._section(
                straight, done, operation.start, pending, operation.control
            )
            flow, pending = self._control_flow(operation, operation.control, pending)
            steps += section + flow
            straight = []
            done = operation.end

        stop = schedule.duration
        if outermost and (straight or stop > done):
            stop = done + padded(stop - done, self._grid, self._least)
        section, pending = self._section(straight, done, stop, pending, None)
        return steps + section, pending

    def _control_flow(
        self, operation: Operation, control: Control, pending: float
    ) -> tuple[list[Step], float]:
        """Return the steps of a fetch, a loop or a branch, and the angle pending after them."""
        if isinstance(control, Fetch):
            return [Step(self._on_grid(operation.duration), control=control)], pending
        (first, *rest), left_by_body = self._block(control.body)
        pause_length = self._on_grid(operation.body_start - operation.start)
        pause = Step(pause_length, angle=_wrapped(pending - left_by_body))
        first = first._replace(angle=_wrapped(first.angle + left_by_body))
        return [pause, Step(0, control=control, body=(first, *rest))], left_by_body

    def _on_grid(self, samples: int) -> int:
        if samples % self._grid or 0 < samples < self._least:
            raise NetZeroError(
                f"A stretch of {samples} samples ({samples / self._rate * 1e9:.4g} ns) at "
                f"control flow does not suit the instrument, which needs multiples of {self._grid} "
                f"samples ({self._grid / self._rate * 1e9:.4g} ns), and {self._least} or more. "
                "Make the delays, and the gate, readout and feedback times in [timing], such."
            )
        return samples

    def _section(
        self,
        operations: list[Operation],
        start: int,
        stop: int,
        pending: float,
        following: Control | None,
    ) -> tuple[list[Step], float]:
        """Return the steps of a stretch without control flow, and the angle pending after them."""
        self._on_grid(stop - start)
        timeline = Timeline(operations)
        pulses = sorted(play for q in self._used for play in timeline.plays(q, self.drive))
        latest_ends = list(itertools.accumulate((pulse.end for pulse in pulses), max))
        measured = [op for op in operations if op.name == "measure"]
        triggers = {op.start for op in measured if self.drive and op.qubits[0] in self._used}
        clearing_time = _clearing_time(measured, following)

        steps = []
        oscillator_phase = -pending  # in the section's own frame, which starts at 0
        for begin, end in itertools.pairwise(self._cuts(pulses, triggers, start, stop)):
            step = Step(end - begin, trigger=begin in triggers)
            if clearing_time is not None and begin <= clearing_time < end:
                step = step._replace(clear=clearing_time - begin)
            k = bisect.bisect_right(latest_ends, begin)  # the first pulse that is not yet over
            has_pulse = k < len(pulses) and pulses[k].start < end
            if has_pulse and self.drive:
                phase = pulses[k].phase
                wave = self._drive_wave(timeline, begin, end, phase)
                step = step._replace(wave=wave, angle=_wrapped(phase - oscillator_phase))
                oscillator_phase = phase
            elif has_pulse:
                step = step._replace(wave=self._flux_wave(timeline, begin, end))
            steps.append(step)
        if not self.drive:
            return steps, 0.0
        return steps, timeline.frames[self._used[0]] - oscillator_phase

    def _cuts(self, pulses: list[Play], triggers: set[int], start: int, stop: int) -> list[int]:
        """Return where to cut: at each trigger, and at pulses' edges if no piece gets too short."""
        grid = self._grid
        least = self._least
        for time in triggers:
            if (time - start) % grid or 0 < time - start < least:
                raise NetZeroError(
                    f"A measurement starts {time - start} samples into its stretch of the program, "
                    f"and a trigger needs a multiple of {grid} ({grid / self._rate * 1e9:.4g} ns), "
                    f"and {least} or more. Make the delays, and the gate times in [timing], such."
                )
        wanted = {time + least for time in triggers}  # where each marker falls again
        for pulse in pulses:
            wanted.add(pulse.start - (pulse.start - start) % grid)
            wanted.add(pulse.end + (start - pulse.end) % grid)
        cuts = sorted({start, stop} | triggers)
        for edge in sorted(wanted):
            k = bisect.bisect_left(cuts, edge)
            if 0 < k < len(cuts) and min(edge - cuts[k - 1], cuts[k] - edge) >= least:
                cuts.insert(k, edge)
        return cuts

    def _drive_wave(self, timeline: Timeline, begin: int, end: int, phase: float) -> int:
        (envelope,) = timeline.drive(self._used, begin, end)
        at_phase_0 = round_drive(envelope * np.exp(-1j * phase))
        return self._stored([at_phase_0.real, at_phase_0.imag])

    def _flux_wave(self, timeline: Timeline, begin: int, end: int) -> int:
        unused = np.zeros(end - begin)
        return self._stored(
            [unused if q is None else timeline.flux([q], begin, end)[0] for q in self.qubits]
        )

    def _stored(self, rows: Sequence[Array]) -> int:
        """Return a wave's index in the table, to which it is added if it is new."""
        wave = np.array(rows) + 0.0  # so that -0.0 is the same as 0.0
        if np.abs(wave).max() > 1:
            raise NetZeroError(
                f"Overlapping pulses on the lines of qubits {self._used} reach "
                f"{np.abs(wave).max():.2f} of full scale. Take attenuation out of the lines."
            )
        index = self._wave_indices.setdefault(wave.tobytes(), len(self.waves))
        if index == len(self.waves):
            self.waves.append(wave)
        return index


def _lead(schedule: Schedule, grid: int, least: int) -> int:
    """Return the idle samples that bring the first trigger or control flow onto the grid."""
    first = next((op.start for op in schedule.operations if op.control or op.name == "measure"), 0)
    return padded(first, grid, least) - first


def padded(samples: int, grid: int, least: int) -> int:
    """Return a length once idle samples bring it onto the grid."""
    return max(samples + -samples % grid, least) if samples else 0


def _clearing_time(measured: list[Operation], following: Control | None) -> int | None:
    """Return the middle of the first measurement that ``following`` fetches."""
    if not isinstance(following, Fetch):
        return None
    last = {op.clbit: op for op in measured}
    return min(last[clbit].start + last[clbit].duration // 2 for clbit, _ in following.sources)


def _wrapped(angle: float) -> float:
    return round(math.remainder(angle, 2 * math.pi), 9) + 0.0
