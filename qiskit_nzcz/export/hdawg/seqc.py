"""A lane as a SeqC program and a command table, for one core of an HDAWG."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import whole_samples
from qiskit_nzcz.export.hdawg.delays import GRID, core_delay
from qiskit_nzcz.export.lanes import Lane, Step, padded
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.pulses.schedule import Fetch, Loop, When

LEAST = 32
VALID_BIT = 31
"""The bit of the DIO port by which the readout says that the others hold its results."""
_OSCILLATOR_RESET = 80e-9
"""How long the oscillators need after a reset of their phase, as in LabOne Q."""


class SeqC:
    """A lane's program ``text`` and command ``table``. No text of the user's goes into either.

    A shot is: a reset of the oscillators, an idle ``opening`` in which they settle, the lane's
    steps, and an idle ending. The real-time filters delay the flux, so a drive has their latency in
    its opening, and flux in its ending. So it is with the waits that make up for the lines' delays.
    A shot is then equally long on every core.
    """

    def __init__(self, name: str, lane: Lane, stored: StoredProgram) -> None:
        self.name = name
        self.lane = lane
        self.instructions = 40
        self._stored = stored
        self.delay = core_delay(stored, lane)
        settling = whole_samples(_OSCILLATOR_RESET, stored.program.device.sample_rate)
        self._settling = padded(settling, GRID, LEAST)
        self.opening = LEAST + self.delay.wait + self._settling
        self._integrates = not lane.drive and any(
            channel.settings.get("highpass/0/enable") for channel in stored.filters.values()
        )
        self.table = [self._opening_entry()]
        self._entries: dict[tuple[int | None, int, float], int] = {}

        controls = [step.control for step in lane.walk()]
        tested = {bit for c in controls if isinstance(c, When) for bit in c.clbits}
        fetched = {bit for c in controls if isinstance(c, Fetch) for bit, _ in c.sources}
        self._bits = sorted(tested | fetched)
        self.registers = len(self._bits) + _depth(lane.steps) + (0 if stored.shots is None else 1)

        shot = list(self._shot())
        if stored.shots is not None:
            forget = [f"c{bit} = 0;" for bit in self._bits]
            wait = padded(stored.shot_wait, GRID, LEAST)
            body = [*forget, *shot, *([f"playZero({wait});"] if wait else [])]
            shot = [f"repeat ({stored.shots}) {{", *(f"  {line}" for line in body), "}"]
        lines = [*self._declarations(), "waitDigTrigger(1);", *shot, "waitWave();"]
        self.text = "\n".join(lines) + "\n"

    def _opening_entry(self) -> dict[str, Any]:
        """Return the table entry that undoes what an earlier shot, or user, has left."""
        entry: dict[str, Any] = {
            "index": 0,
            "waveform": self._silence(self.opening - self._settling),
        }
        entry |= {"amplitude0": {"value": 1.0}, "amplitude1": {"value": 1.0}}
        if self.lane.drive:
            entry |= {"phase0": {"value": 90.0}, "phase1": {"value": 0.0}}
        return entry

    def _silence(self, length: int) -> dict[str, Any]:
        """Return an idle that also empties the high-pass filter's integrator, if there is one."""
        silence = {"playZero": True, "length": length}
        return silence | {"precompClear": True} if self._integrates else silence

    def _declarations(self) -> Iterator[str]:
        name = self.name
        count = len(self.lane.waves)
        one, two = ("1, 2", "1, 2") if self.lane.drive else ("1", "2")
        yield f"// {name}, written by qiskit_nzcz. It needs its command table and its waves."
        for k in range(count):
            yield f'assignWaveIndex({one}, "{name}_w{k}_0", {two}, "{name}_w{k}_1", {k});'
        if any(step.trigger for step in self.lane.walk()):
            yield f"assignWaveIndex({one}, marker({LEAST}, 1), {two}, zeros({LEAST}), {count});"
        yield from (f"var c{bit} = 0;" for bit in self._bits)

    def _shot(self) -> Iterator[str]:
        # The sequencer runs ahead of the output. It resets once the opening has begun to play.
        yield from ("executeTableEntry(0);", "resetOscPhase();", f"playZero({self._settling});")
        yield from self._lines(self.lane.steps)
        yield f"playZero({LEAST + self.delay.longest - self.delay.wait});"
        # Emptying the integrator is a step on the line, so it comes before the wait, not after it.
        self.table.append({"index": len(self.table), "waveform": self._silence(LEAST)})
        yield f"executeTableEntry({len(self.table) - 1});"

    def _lines(self, steps: Sequence[Step]) -> Iterator[str]:
        for step in steps:
            control = step.control
            if isinstance(control, Loop | When):
                self.instructions += 4 if isinstance(control, Loop) else 6 + 8 * len(control.clbits)
                yield (
                    f"repeat ({control.count}) {{" if isinstance(control, Loop) else _test(control)
                )
                yield from ("  " + line for line in self._lines(step.body))
                if isinstance(control, When):
                    yield from ("} else {", "  " + self._play(Step(control.body.duration)))
                yield "}"
            elif isinstance(control, Fetch):
                # Every sequencer resumes on the readout's valid bit, so all are in step again.
                yield from ("waitWave();", "waitDIOTrigger();")
                yield self._play(step._replace(length=step.length + self.delay.wait))
                for clbit, qubit in control.sources:
                    if qubit >= VALID_BIT:
                        raise NetZeroError(
                            f"Qubit {qubit} is tested, but the DIO port has bits only for qubits 0 "
                            f"to {VALID_BIT - 1}: its last says that they are valid. Give the "
                            "tested qubits lower places in the device file."
                        )
                    self.instructions += 6 + qubit
                    yield f"c{clbit} = (getDIOTriggered() >> {qubit}) & 1;"
            elif step.trigger:
                if step.length != LEAST:
                    raise NetZeroError("timing.readout_ns is too short for a trigger. Lengthen it.")
                yield self._play(step._replace(wave=len(self.lane.waves)))
            else:
                yield self._play(step)

    def _play(self, step: Step) -> str:
        self.instructions += 1 if step.length < 2**18 else 3
        if step.wave is None and not step.angle:
            return f"playZero({step.length});"
        index = self._entries.setdefault((step.wave, step.length, step.angle), len(self.table))
        if index == len(self.table):
            silent = {"playZero": True, "length": step.length}
            entry = {
                "index": index,
                "waveform": silent if step.wave is None else {"index": step.wave},
            }
            turn = {"value": math.degrees(step.angle), "increment": True}
            self.table.append(entry | ({"phase0": turn, "phase1": turn} if step.angle else {}))
        return f"executeTableEntry({index});"


def _depth(steps: Sequence[Step]) -> int:
    return max((1 + _depth(step.body) for step in steps if step.body), default=0)


def _test(when: When) -> str:
    if when.value >> len(when.clbits):  # the bits cannot hold this value
        return f"if (c{when.clbits[0]} {'==' if when.equal else '!='} 2) {{"
    relation, joint = ("==", " && ") if when.equal else ("!=", " || ")
    parts = [f"(c{bit} {relation} {when.value >> k & 1})" for k, bit in enumerate(when.clbits)]
    return f"if ({joint.join(parts)}) {{"
