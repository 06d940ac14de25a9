"""A lane as a sequence for one Qblox sequencer. Times are in nanoseconds, which are samples."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.qblox_feedback import trigger_addresses
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Loop, When

GRID = 4
LEAD = 200
"""The idle time at the start of a shot, in which the real-time queue fills."""
_LONGEST = 65532
"""Of one instruction."""
_SHOT_COUNTER = "R60"


class Q1Asm:
    """A lane as Q1ASM. No text of the user's goes into it.

    Args:
        lane: What to play.
        stored: The program that it belongs to.
        trigger_markers: The marker bits that are raised at each of the lane's readouts.
        steady_markers: Those that are always raised. They switch an RF module's outputs on.
    """

    def __init__(
        self,
        lane: Lane,
        stored: StoredProgram,
        *,
        trigger_markers: int = 0,
        steady_markers: int = 0,
    ) -> None:
        self.lane = lane
        self.stored = stored
        self.lines: list[str] = []
        self._trigger_markers = trigger_markers
        self._steady_markers = steady_markers
        self._markers = steady_markers
        self._addresses = trigger_addresses(stored.schedule)
        self._labels = itertools.count()

    def waveforms(self) -> list[list[float]]:
        """Return the samples of each waveform. A drive's wave is two of them, I and Q."""
        return [row.tolist() for wave in self.lane.waves for row in wave]

    def sequence(self) -> dict[str, Any]:
        """Write the program, and return the sequence as Qblox's driver takes it."""
        shots = self.stored.shots
        self.lines += [] if shots is None else [f"move {shots}, {_SHOT_COUNTER}"]
        self.lines.append("wait_sync 4")
        self.lines.append("reset_ph" if shots is None else "shot: reset_ph")
        self.lines += [f"set_mrk {self._steady_markers}", "set_awg_gain 32767, 32767"]
        self.lines += ["set_awg_offs 0, 0", "upd_param 4", f"set_latch_en 1, {LEAD - 4}"]
        self.block(self.lane.steps, 0, None)
        if shots is not None:
            self.step(Step(padded(self.stored.shot_wait, GRID, GRID) or GRID), 0, None)
            self.lines.append(f"loop {_SHOT_COUNTER}, @shot")
        self.lines += ["set_mrk 0", "upd_param 4", "stop"]
        waveforms = {f"w{k}": {"data": row, "index": k} for k, row in enumerate(self.waveforms())}
        program = "\n".join(self.lines) + "\n"
        return {"program": program, "waveforms": waveforms, "weights": {}, "acquisitions": {}}

    def block(self, steps: Sequence[Step], depth: int, test: str | None) -> None:
        """Write steps inside ``depth`` loops. ``test`` is the condition that they are under."""
        for step in steps:
            control = step.control
            if isinstance(control, Loop):
                self._loop(control.count, depth, control.body.duration, step.body)
            elif isinstance(control, When):
                mask = 1 << self._addresses[id(control.body)] - 1
                inverted = int(control.holds(0))
                self.block(step.body, depth, f"set_cond 1, {mask}, {inverted}")
                self.lines.append("set_cond 0, 0, 0, 4")
            else:
                self.step(step, depth, test)

    def _loop(self, count: int, depth: int, duration: int, body: Sequence[Step]) -> None:
        label = f"loop{next(self._labels)}"
        self.lines += [f"move {count}, R{depth}", "nop"]
        first = len(self.lines)
        self.block(body, depth + 1, None)
        self.lines[first] = f"{label}: {self.lines[first]}"
        self.lines.append(f"loop R{depth}, @{label}")
        needed = 4 * (len(self.lines) - first) + 20  # 4 ns for each instruction, and the jump
        if needed > duration:
            raise NetZeroError(
                f"A loop's body lasts {duration} ns, but a Qblox sequencer needs {needed} ns for "
                "a pass, and would run dry. Put several repeats into the body."
            )

    def step(self, step: Step, depth: int, test: str | None) -> None:
        """Write one step that is no loop or branch."""
        changes = []  # these take effect with the next play or upd_param
        if step.angle:
            changes.append(f"set_ph_delta {round(step.angle / math.tau * 1e9) % 10**9}")
        markers = self._steady_markers | (self._trigger_markers if step.trigger else 0)
        if markers != self._markers:
            changes.append(f"set_mrk {markers}")
            self._markers = markers

        if step.wave is None:
            opening = "upd_param " if changes else "wait "
        elif self.lane.drive:
            opening = f"play {2 * step.wave}, {2 * step.wave + 1}, "
        else:
            opening = f"play {step.wave}, {step.wave}, "
        if step.clear is None:
            self.timed(changes, opening, step.length, depth, test)
            return
        # A wave plays on while later instructions run.
        before = min(max(step.clear - step.clear % GRID, GRID), step.length - GRID)
        if not before:
            raise NetZeroError("A pulse of 4 ns leaves no time to clear the trigger counters.")
        self.timed(changes, opening, before, depth, test)
        self.timed([], "latch_rst ", step.length - before, depth, test)

    def timed(
        self, changes: list[str], opening: str, length: int, depth: int, test: str | None
    ) -> None:
        """Write an instruction that lasts ``length``, with waits after it if that is too long."""
        piece = _LONGEST - GRID
        rounds, rest = divmod(length - GRID, piece)
        self._instruction(changes, opening, rest + GRID, test)
        if rounds > 3 and test is None:
            self._loop(rounds, depth, piece, [Step(piece - GRID), Step(GRID)])
        else:
            for _ in range(rounds):
                self._instruction([], "wait ", piece, test)

    def _instruction(self, changes: list[str], opening: str, length: int, test: str | None) -> None:
        if test:  # a skipped instruction waits its own length, so both branches take equally long
            self.lines.append(f"{test}, {length}")
        self.lines += [*changes, f"{opening}{length}"]
