"""One sequencer's share of a program, as steps on the instrument's grid over a table of waves."""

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
from qiskit_nzcz.pulses.timeline import Timeline


class Step(NamedTuple):
    """Turn the drive's phase by ``angle``, then spend ``length`` samples.

    The step plays a ``wave`` or else waits. One with a ``trigger`` raises the readout's marker.
    ``clear`` marks where earlier results can be forgotten, in samples from the step's start.
    A loop or a condition has its ``body``, and no length of its own.
    """

    length: int
    wave: int | None = None
    angle: float = 0.0
    trigger: bool = False
    clear: int | None = None
    control: Loop | When | Fetch | None = None
    body: tuple["Step", ...] = ()


class Lane:
    """The flux of up to two ``qubits`` (None is an unused output), or the drive of one.

    Every length is a multiple of ``grid`` and at least ``least``. Each wave has two rows: the
    two flux outputs, or I and Q. The steps begin ``lead`` idle samples before the program.
    """

    def __init__(
        self,
        stored: StoredProgram,
        qubits: Sequence[int | None],
        drive: bool,
        grid: int,
        least: int,
    ) -> None:
        self.qubits, self.drive, self._grid, self._least = list(qubits), drive, grid, least
        self._used = [q for q in qubits if q is not None]
        self._rate = stored.program.device.sample_rate
        self.waves: list[Array] = []
        self._places: dict[bytes, int] = {}
        self.lead = _lead(stored.schedule, grid, least)
        self.steps = self._block(stored.schedule, outermost=True)[0]

    def walk(self, steps: Sequence[Step] | None = None) -> Iterator[Step]:
        """Yield every step once, those inside bodies too."""
        for step in self.steps if steps is None else steps:
            yield step
            yield from self.walk(step.body)

    def _block(self, schedule: Schedule, *, outermost: bool = False) -> tuple[list[Step], float]:
        """Return the steps of a body, and the virtual Z that is still to be applied after them."""
        steps: list[Step] = []
        straight: list[Operation] = []
        done, pending = -self.lead * outermost, 0.0
        for operation in schedule.operations:
            if (control := operation.control) is None:
                straight.append(operation)
                continue
            pending = self._section(steps, straight, done, operation.start, pending, control)
            straight, done = [], operation.end
            if isinstance(control, Fetch):
                steps.append(Step(self._on_grid(operation.duration), control=control))
                continue
            # A body leaves an angle pending. Entering it with the same angle pending makes the
            # phase right after any number of passes, none included.
            (first, *rest), left = self._block(control.body)
            steps.append(
                Step(
                    self._on_grid(operation.body_start - operation.start),
                    angle=_turn(pending - left),
                )
            )
            body, pending = (first._replace(angle=_turn(first.angle + left)), *rest), left
            steps.append(Step(0, control=control, body=body))
        stop = schedule.duration
        if outermost and (straight or stop > done):
            stop = done + padded(stop - done, self._grid, self._least)
        return steps, self._section(steps, straight, done, stop, pending, None)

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
        steps: list[Step],
        operations: list[Operation],
        start: int,
        stop: int,
        pending: float,
        following: Loop | When | Fetch | None,
    ) -> float:
        """Add the steps of a stretch without control flow; return the angle left pending."""
        self._on_grid(stop - start)
        timeline, applied = Timeline(operations), -pending
        plays = sorted(play for q in self._used for play in timeline.plays(q, self.drive))
        measured = [op for op in operations if op.name == "measure"]
        triggers = {op.start for op in measured if self.drive and op.qubits[0] in self._used}
        clear = _clearing_time(measured, following)
        ends = list(itertools.accumulate((end for _, end, _ in plays), max))
        for begin, end in itertools.pairwise(self._cuts(plays, triggers, start, stop)):
            step = Step(end - begin, trigger=begin in triggers)
            if clear is not None and begin <= clear < end:
                step = step._replace(clear=clear - begin)
            k = bisect.bisect_right(ends, begin)
            busy = k < len(plays) and plays[k][0] < end
            if busy and self.drive:
                phase = plays[k][2]
                wave = round_drive(timeline.drive(self._used, begin, end)[0] * np.exp(-1j * phase))
                step = step._replace(
                    wave=self._place([wave.real, wave.imag]), angle=_turn(phase - applied)
                )
                applied = phase
            elif busy:
                rows: dict[int | None, Array] = dict(
                    zip(self._used, timeline.flux(self._used, begin, end), strict=True)
                )
                step = step._replace(
                    wave=self._place([rows.get(q, np.zeros(end - begin)) for q in self.qubits])
                )
            steps.append(step)
        return timeline.frames[self._used[0]] - applied if self.drive else 0.0

    def _cuts(
        self, plays: list[tuple[int, int, float]], triggers: set[int], start: int, stop: int
    ) -> list[int]:
        """Return where to cut: at each pulse's edges on the grid, leaving no piece too short."""
        grid, least = self._grid, self._least
        for time in triggers:
            if (time - start) % grid or 0 < time - start < least:
                raise NetZeroError(
                    f"A measurement starts {time - start} samples into its stretch of the program, "
                    f"and a trigger needs a multiple of {grid} ({grid / self._rate * 1e9:.4g} ns). "
                    "Make the delays, and the gate times in [timing], multiples of that."
                )
        edges = {time + least for time in triggers}
        for begin, end, _ in plays:
            edges |= {begin - (begin - start) % grid, end + (start - end) % grid}
        cuts = sorted({start, stop} | triggers)
        for edge in sorted(edges):
            k = bisect.bisect_left(cuts, edge)
            if 0 < k < len(cuts) and min(edge - cuts[k - 1], cuts[k] - edge) >= least:
                cuts.insert(k, edge)
        return cuts

    def _place(self, rows: Sequence[Array] | Array) -> int:
        wave = np.array(rows) + 0.0  # so that -0.0 is the same as 0.0
        if np.abs(wave).max() > 1:
            raise NetZeroError(
                f"Overlapping pulses on the lines of qubits {self._used} reach "
                f"{np.abs(wave).max():.2f} of full scale. Take attenuation out of the lines."
            )
        place = self._places.setdefault(wave.tobytes(), len(self.waves))
        if place == len(self.waves):
            self.waves.append(wave)
        return place


def _lead(schedule: Schedule, grid: int, least: int) -> int:
    """Return the idle samples that bring the first trigger or control flow onto the grid."""
    first = next((op.start for op in schedule.operations if op.control or op.name == "measure"), 0)
    return padded(first, grid, least) - first


def padded(samples: int, grid: int, least: int) -> int:
    """Return a length once idle samples bring it onto the grid."""
    return max(samples + -samples % grid, least) if samples else 0


def _clearing_time(measured: list[Operation], following: Loop | When | Fetch | None) -> int | None:
    """Return the middle of the first measurement that ``following`` fetches."""
    if not isinstance(following, Fetch):
        return None
    last = {op.clbit: op for op in measured}
    return min(last[clbit].start + last[clbit].duration // 2 for clbit, _ in following.sources)


def _turn(angle: float) -> float:
    return round(math.remainder(angle, 2 * math.pi), 9) + 0.0
