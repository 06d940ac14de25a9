"""Zurich Instruments HDAWG8: a SeqC program, waves and a command table for each output pair."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import Content
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.wiring import wiring
from qiskit_nzcz.export.hdawg_filters import hdawg_filters
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.lanes import Lane, Step
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import Fetch, Loop, When

GRID = 16
LEAST = 32
_RANGES = (0.2, 0.4, 0.6, 0.8, 1.0, 2.0, 3.0, 4.0, 5.0)
"""Peak to peak into 50 ohms, so twice the peak."""
_SHORTER = "Write repeats as a for_loop, or split the circuit."


class Hdawg(Instrument):
    """Eight outputs to an instrument, two to a sequencer."""

    label = "HDAWG"
    rates = (2.4e9, 2.0e9)

    def full_scale(self, device: Device) -> float:
        return next((r for r in _RANGES if r >= 2 * device.output_range - 1e-9), _RANGES[-1]) / 2

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        return hdawg_filters(stages, rate)

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        wires = wiring(stored.program.device.qubits)
        flux = {wires[q][0]: q for q in stored.filters}
        lanes = {
            core: Lane(stored, [flux.get(2 * core + k) for k in (0, 1)], False, GRID, LEAST)
            for core in {output // 2 for output in flux}
        }
        lanes |= {
            wires[q][1] // 2: Lane(stored, [q], True, GRID, LEAST) for q in stored.drive_qubits
        }
        latency = max((channel.latency for channel in stored.filters.values()), default=0)
        files: dict[str, Content] = {}
        nodes: dict[str, dict[str, Any]] = {}
        entries = []
        for number, lane in sorted(lanes.items()):
            instrument = f"hdawg{number // 4}"
            core = number % 4
            name = f"{instrument}_core{core}"
            source = _Source(name, lane, latency * lane.drive)
            self._check(source)
            waves = {
                f"{name}_w{k}_{row}.csv": "".join(f"{x!r}\n" for x in wave[row].tolist())
                for k, wave in enumerate(lane.waves)
                for row in (0, 1)
            }
            table = {"header": {"version": "1.1.0"}, "table": source.table}
            files |= {f"{name}.seqc": source.text, f"{name}_table.json": json_text(table), **waves}
            nodes.setdefault(instrument, {}).update(_nodes(stored, lane, core))
            entries.append(
                {
                    "instrument": instrument,
                    "core": core,
                    "outputs": [2 * core, 2 * core + 1],
                    "carries": "drive" if lane.drive else "flux",
                    "qubits": lane.qubits,
                    "program": f"{name}.seqc",
                    "command_table": f"{name}_table.json",
                    "waves": list(waves),
                    "wave_samples": sum(wave.size for wave in lane.waves),
                    "settings": f"{instrument}_nodes.json",
                    "lead_samples": lane.lead + LEAST + latency * lane.drive,
                }
            )
        return files | {f"{name}_nodes.json": json_text(n) for name, n in nodes.items()}, entries

    def _check(self, source: "_Source") -> None:
        name = source.name
        lane = source.lane
        remedy = "Use fewer distinct rz angles, keep delays on a grid of 16 samples, or split it."
        self.check_limit(name, "command-table entries", len(source.table), 1024, remedy)
        self.check_limit(name, "instructions", source.instructions, 16384, _SHORTER)
        # A wave's first 2048 samples must be in the cache, in blocks that it cannot straddle.
        cached = sum(2 ** math.ceil(math.log2(min(wave.size, 4096))) for wave in lane.waves)
        self.check_limit(name, "samples of wave cache", cached + 2 * LEAST, 2**19, _SHORTER)
        self.check_limit(name, "samples", sum(w.shape[1] for w in lane.waves), 2**26, _SHORTER)
        self.check_limit(
            name, "registers for bits and loops", source.registers, 12, "Test fewer bits."
        )


def _nodes(stored: StoredProgram, lane: Lane, core: int) -> dict[str, Any]:
    device = stored.program.device
    nodes: dict[str, Any] = {
        "system/awg/channelgrouping": 0,
        "system/awg/oscillatorcontrol": 1,
        "system/clocks/sampleclock/freq": device.sample_rate,
    }
    # With sines 90 degrees apart, these modes and gains give I + iQ = s exp(2 pi i f t).
    modes, gains = ((3, 4), ((1, 1), (-1, 1))) if lane.drive else ((0, 0), ((1, 0), (0, 1)))
    for k, qubit in enumerate(lane.qubits * 2 if lane.drive else lane.qubits):
        output = 2 * core + k
        channel = f"awgs/{core}/outputs/{k}"
        nodes[f"{channel}/modulation/mode"] = modes[k]
        nodes |= {f"{channel}/gains/{j}": gains[k][j] for j in (0, 1)}
        if lane.drive:
            nodes[f"sigouts/{output}/precompensation/enable"] = 0
        elif qubit is not None:
            settings = stored.filters[qubit].settings
            nodes |= {
                f"sigouts/{output}/direct": 0,
                f"sigouts/{output}/range": 2 * stored.full_scale,
            }
            nodes |= {f"sigouts/{output}/precompensation/{key}": v for key, v in settings.items()}
    if lane.drive:
        nodes[f"oscs/{core}/freq"] = device.intermediate_frequency
        nodes |= {f"sines/{2 * core + k}/oscselect": core for k in (0, 1)}
        nodes[f"triggers/out/{2 * core}/source"] = 4  # marker 1 of the pair's first output
    return nodes


class _Source:
    """A lane's SeqC ``text`` and command ``table``. No text of the user's goes into either."""

    def __init__(self, name: str, lane: Lane, latency: int) -> None:
        self.name = name
        self.lane = lane
        self._latency = latency
        self.instructions = 32
        first = {"index": 0, "waveform": {"playZero": True, "length": LEAST + latency}}
        self.table = [
            first | ({"phase0": {"value": 90.0}, "phase1": {"value": 0.0}} if lane.drive else {})
        ]
        self._entries: dict[tuple[int | None, int, float], int] = {}
        controls = [step.control for step in lane.walk()]
        bits = {bit for c in controls if isinstance(c, When) for bit in c.clbits}
        bits |= {bit for c in controls if isinstance(c, Fetch) for bit, _ in c.sources}
        self.registers = len(bits) + _depth(lane.steps)
        one, two = ("1, 2", "1, 2") if lane.drive else ("1", "2")
        lines = [f"// {name}, written by qiskit_nzcz. It needs its command table and its waves."]
        lines += [
            f'assignWaveIndex({one}, "{name}_w{k}_0", {two}, "{name}_w{k}_1", {k});'
            for k in range(len(lane.waves))
        ]
        if any(step.trigger for step in lane.walk()):
            marker = f"{one}, marker({LEAST}, 1), {two}, zeros({LEAST})"
            lines.append(f"assignWaveIndex({marker}, {len(lane.waves)});")
        lines += [f"var c{bit} = 0;" for bit in sorted(bits)]
        lines += ["waitDigTrigger(1);", "resetOscPhase();", "executeTableEntry(0);"]
        self.text = "\n".join([*lines, *self._lines(lane.steps), "waitWave();"]) + "\n"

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
                # Every sequencer resumes on the readout's strobe, so all are in step again.
                yield from ("waitWave();", "waitDIOTrigger();")
                yield self._play(step._replace(length=step.length + self._latency))
                for clbit, qubit in control.sources:
                    if qubit >= 32:
                        raise NetZeroError(f"Qubit {qubit} has no bit on the 32-bit DIO port.")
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
