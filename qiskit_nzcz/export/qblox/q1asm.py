"""A lane as a sequence for one Qblox sequencer. Times are in nanoseconds, which are samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.qblox.feedback import trigger_addresses
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Loop, When

GRID = 4
INSTRUCTIONS = 16384
LEAD = 200
"""The idle time at the start of a shot, in which the real-time queue fills."""
_LONGEST = 65532
"""Of one instruction."""
_SHOT_COUNTER = "R60"
ENDING = ("set_mrk 0", "upd_param 4", "stop")


@dataclass
class Memory:
    """What a sequencer holds: one program, or several that are played in turn and share waves."""

    lines: list[str] = field(default_factory=list)
    waveforms: list[Array] = field(default_factory=list)
    indices: dict[tuple[int, bytes], int] = field(default_factory=dict)
    loops: int = 0

    def copy(self) -> "Memory":
        """Return a memory that can be added to while this one stays as it is."""
        return Memory(list(self.lines), list(self.waveforms), dict(self.indices), self.loops)

    def index(self, wave: Array) -> int:
        """Return the waveform of a wave's first row, and store its rows if they are new."""
        index = self.indices.setdefault((len(wave), wave.tobytes()), len(self.waveforms))
        if index == len(self.waveforms):
            self.waveforms += list(wave)
        return index

    def sequence(self, acquisitions: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return the sequence as Qblox's driver takes it."""
        waveforms = {
            f"w{k}": {"data": row.tolist(), "index": k} for k, row in enumerate(self.waveforms)
        }
        return {
            "program": "\n".join([*self.lines, *ENDING]) + "\n",
            "waveforms": waveforms,
            "weights": {},
            "acquisitions": acquisitions or {},
        }


class Q1Asm:
    """A lane as Q1ASM. No text of the user's goes into it.

    Args:
        lane: What to play.
        stored: The program that it belongs to.
        memory: Where it is written, after any programs that are there.
        trigger_markers: The marker bits that are raised at each of the lane's readouts.
        steady_markers: Those that are always raised. They switch an RF module's outputs on.
        writes_out: Whether a loop with no time for its jump is written out. If not, it is refused.

    Attributes:
        lead: The idle time before the lane's steps. An output has no delay of its own to set, so
            this makes up for the lines' delays. Only flux, with no oscillator, leaves the grid.
    """

    def __init__(
        self,
        lane: Lane,
        stored: StoredProgram,
        memory: Memory,
        *,
        trigger_markers: int = 0,
        steady_markers: int = 0,
        writes_out: bool = False,
    ) -> None:
        self.lane = lane
        self.stored = stored
        self.memory = memory
        self.lines = memory.lines
        self._trigger_markers = trigger_markers
        self._steady_markers = steady_markers
        self._markers = steady_markers
        self._writes_out = writes_out
        self._addresses = trigger_addresses(stored.schedule)
        self._registers: dict[str, int] = {}  # their values before the first shot

        waits = output_waits(stored.program.device, GRID)
        line = None if lane.drive else lane.qubits[0]
        wait = waits.drives if line is None else waits.flux[line]
        self.lead = LEAD + wait
        self._ending = padded(waits.longest, GRID, GRID) - wait  # until all are in step again

    def write(self) -> None:
        """Write all shots. Each takes equally long on every sequencer, so one sync is enough."""
        shots = self.stored.shots
        label = f"shot{len(self.lines) or ''}"
        sync = [] if self.lines else ["wait_sync 4"]
        registers = self._registers | ({} if shots is None else {_SHOT_COUNTER: shots})
        self.lines += [*(f"move {value}, {name}" for name, value in registers.items()), *sync]
        self.lines.append("reset_ph" if shots is None else f"{label}: reset_ph")
        self.lines += [f"set_mrk {self._steady_markers}", "set_awg_gain 32767, 32767"]
        self.lines += ["set_awg_offs 0, 0", "upd_param 4", f"set_latch_en 1, {self.lead - 4}"]
        self.block(self.lane.steps, 0, None)
        if shots is not None:
            wait = padded(self.stored.shot_wait, GRID, GRID) or GRID
            self.step(Step(self._ending + wait), 0, None)
            self.lines.append(f"loop {_SHOT_COUNTER}, @{label}")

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
        label = f"loop{self.memory.loops}"
        self.memory.loops += 1
        self.lines += [f"move {count}, R{depth}", "nop"]
        first = len(self.lines)
        self.block(body, depth + 1, None)
        one_pass = self.lines[first:]
        self.lines[first] = f"{label}: {self.lines[first]}"
        self.lines.append(f"loop R{depth}, @{label}")
        needed = 4 * (len(self.lines) - first) + 20  # 4 ns for each instruction, and the jump
        is_straight = not any("@" in line for line in one_pass)
        fits = 4 * len(one_pass) <= duration and count * len(one_pass) < INSTRUCTIONS
        if needed > duration and self._writes_out and is_straight and fits:
            self.lines[first - 2 :] = one_pass * count
        elif needed > duration:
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
        else:
            first = self.memory.index(self.lane.waves[step.wave])
            opening = f"play {first}, {first + 1 if self.lane.drive else first}, "
        if step.clear is None:
            self.timed(changes, opening, step.length, depth, test)
            return
        # A wave plays on while later instructions run.
        before = min(max(step.clear - step.clear % GRID, GRID), step.length - GRID)
        if before < GRID:
            raise NetZeroError(
                f"A pulse or a gap of {step.length} ns leaves no time to clear the trigger "
                "counters. Make it 8 ns or longer."
            )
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
