"""Qblox QCM: a Q1ASM sequence for each flux line and each drive, and the modules' settings."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import Content
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.wiring import wiring
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument, longest_first, one_pole
from qiskit_nzcz.export.lanes import Lane, Step
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Exponential, Fir, Stage
from qiskit_nzcz.pulses.schedule import Fetch, Loop, Schedule, When

GRID = 4
_LEAD = 200
"""Nanoseconds at the start, in which the real-time queue fills."""
_LONGEST = 65532
_SHORTER = "Use real-time filters, write repeats as a for_loop, or split the circuit."


class Qblox(Instrument):
    """Four outputs to a module."""

    label = "Qblox QCM"
    rates = (1e9,)

    def full_scale(self, device: Device) -> float:
        return 2.5

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        channels = {qubit: _channel(line, rate) for qubit, line in stages.items()}
        blocks = {
            key for channel in channels.values() for key in channel.settings if "config" in key
        }
        latency = sum(80 if "fir" in block else 50 for block in blocks) + 60 * bool(blocks)
        for channel in channels.values():
            channel.settings = _matched(blocks) | channel.settings
            channel.latency = latency
        return channels

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        device = stored.program.device
        wires = wiring(stored.program.device.qubits)
        addresses = _addresses(stored.schedule)
        lanes = {wires[q][0]: Lane(stored, [q], False, GRID, GRID) for q in stored.filters}
        lanes |= {wires[q][1]: Lane(stored, [q], True, GRID, GRID) for q in stored.drive_qubits}
        blocks = {
            k for c in stored.filters.values() for k, v in c.settings.items() if v == "enabled"
        }
        files: dict[str, Content] = {}
        modules: dict[str, dict[str, Any]] = {}
        entries = []
        for number, lane in sorted(lanes.items()):
            module = f"qcm{number // 4}"
            output = number % 4
            (qubit,) = lane.qubits
            name = f"{module}_sequencer{output}"
            outputs = [output, output + 1][: 1 + lane.drive]
            lines = _Program(lane, output, addresses).lines
            rows = [row for wave in lane.waves for row in wave]
            self.check_limit(name, "instructions", len(lines), 16384, _SHORTER)
            self.check_limit(name, "waveforms", len(rows), 1024, _SHORTER)
            self.check_limit(name, "samples of memory", sum(map(len, rows)), 16384, _SHORTER)
            waveforms = {f"w{k}": {"data": row.tolist(), "index": k} for k, row in enumerate(rows)}
            sequence = {"program": "\n".join(lines) + "\n", "waveforms": waveforms}
            files[f"{name}.json"] = json_text(sequence | {"weights": {}, "acquisitions": {}})

            paths = dict(zip(outputs, "IQ" if lane.drive else "IQ"[output % 2], strict=True))
            own: dict[str, Any] = {f"connect_out{k}": paths.get(k, "off") for k in range(4)}
            own |= {"sync_en": True, "mod_en_awg": lane.drive}
            own |= {"nco_freq": device.intermediate_frequency} if lane.drive else {}
            for address in sorted(set(addresses.values())):
                own |= {
                    f"trigger{address}_count_threshold": 1,
                    f"trigger{address}_threshold_invert": False,
                }
            filters = (
                _matched(blocks) if lane.drive or qubit is None else stored.filters[qubit].settings
            )
            settings = modules.setdefault(module, {})
            settings |= {f"out{k}_{key}": value for k in outputs for key, value in filters.items()}
            settings |= {f"sequencer{output}.{key}": value for key, value in own.items()}
            if lane.drive:  # the marker, too, is delayed to match
                settings |= {f"marker{output}_{key}": value for key, value in filters.items()}
            entries.append(
                {
                    "instrument": module,
                    "sequencer": output,
                    "outputs": outputs,
                    "carries": "drive" if lane.drive else "flux",
                    "qubits": lane.qubits,
                    "program": f"{name}.json",
                    "wave_samples": sum(map(len, rows)),
                    "settings": f"{module}_settings.json",
                    "lead_samples": lane.lead + _LEAD,
                }
            )
        return files | {f"{m}_settings.json": json_text(s) for m, s in modules.items()}, entries


def _matched(blocks: set[str]) -> dict[str, Any]:
    """Return settings that filter nothing, but delay an output as ``blocks`` do."""
    every = [*(f"exp{k}_config" for k in range(4)), "fir_config"]
    return {block: "delay_comp" if block in blocks else "bypassed" for block in every}


def _channel(stages: tuple[Stage, ...], rate: float) -> ChannelFilters:
    """A high-pass goes into the samples: its inverse has no tail after a zero-area pulse."""
    channel = ChannelFilters()
    for stage in longest_first(stages):
        a, k = one_pole(stage, rate)
        slot = f"exp{len(channel.on_instrument)}"
        tau = -1 / math.log(1 - a) if 0 < a < 1 else 0.0
        fits = len(channel.on_instrument) < 4 and tau >= 6 and abs(k) <= 1
        if fits:
            channel.settings |= {f"{slot}_amplitude": k, f"{slot}_time_constant": tau}
            channel.settings[f"{slot}_config"] = "enabled"
        channel.place(stage, rate, on_instrument=fits)
    for other in (stage for stage in stages if not isinstance(stage, Exponential)):
        taps = other.taps if isinstance(other, Fir) and other.correction else ()
        fits = 0 < len(taps) <= 32 and min(taps) >= -2 and max(taps) <= 1.99
        fits = fits and "fir_config" not in channel.settings
        if fits:
            channel.settings |= {"fir_coeffs": np.pad(taps, (0, 32 - len(taps))).tolist()}
            channel.settings["fir_config"] = "enabled"
        channel.place(other, rate, on_instrument=fits)
    return channel


def _addresses(schedule: Schedule) -> dict[int, int]:
    """Return the trigger address that each condition tests, by the identity of its body."""
    addresses: dict[int, int] = {}

    def refuse(reason: str) -> NetZeroError:
        return NetZeroError(f"A Qblox sequencer {reason}. Change the circuit, or use the HDAWG.")

    def visit(block: Schedule, latched: dict[int, int]) -> dict[int, int]:
        for operation in block.operations:
            control = operation.control
            if isinstance(control, Fetch):
                latched = dict(control.sources)
            elif operation.name == "measure":  # its trigger adds to the qubit's counter
                latched = {bit: q for bit, q in latched.items() if q != operation.qubits[0]}
            elif isinstance(control, Loop):
                for _ in range(min(control.count, 2)):
                    latched = visit(control.body, latched)
            elif isinstance(control, When):
                if any(op.control or op.name == "measure" for op in control.body.operations):
                    raise refuse("cannot measure, loop or branch inside a branch")
                if len(control.clbits) != 1 or control.value > 1:
                    raise refuse("branches here on one bit, not on a register")
                qubit = latched.get(control.clbits[0])
                if qubit is None or addresses.setdefault(id(control.body), qubit + 1) != qubit + 1:
                    raise refuse(
                        "keeps only the latest round of results, and an older bit is tested"
                    )
                if qubit >= 15:
                    raise refuse(f"has 15 trigger addresses, so it cannot test qubit {qubit}")
        return latched

    visit(schedule, {})
    return addresses


class _Program:
    """A lane as ``lines`` of Q1ASM. No text of the user's goes into them."""

    def __init__(self, lane: Lane, marker: int, addresses: dict[int, int]) -> None:
        self._lane = lane
        self._marker = 1 << marker
        self._addresses = addresses
        self._labels = itertools.count()
        self._raised = False
        self.lines = ["wait_sync 4", "reset_ph", "set_mrk 0", "set_awg_gain 32767, 32767"]
        self.lines += ["upd_param 4", f"set_latch_en 1, {_LEAD - 4}"]
        self._block(lane.steps, 0, None)
        self.lines += ["set_mrk 0", "upd_param 4", "stop"]

    def _block(self, steps: Sequence[Step], depth: int, test: str | None) -> None:
        for step in steps:
            if isinstance(step.control, Loop):
                self._loop(step.control.count, depth, step.control.body.duration, step.body)
            elif isinstance(step.control, When):
                when = step.control
                mask = 1 << self._addresses[id(when.body)] - 1
                played_if_0 = when.holds(0)
                self._block(step.body, depth, f"set_cond 1, {mask}, {int(played_if_0)}")
                self.lines.append("set_cond 0, 0, 0, 4")
            else:
                self._step(step, depth, test)

    def _loop(self, count: int, depth: int, duration: int, body: Sequence[Step]) -> None:
        label = f"loop{next(self._labels)}"
        start = len(self.lines) + 2
        self.lines += [f"move {count}, R{depth}", "nop"]
        self._block(body, depth + 1, None)
        self.lines[start] = f"{label}: {self.lines[start]}"
        self.lines.append(f"loop R{depth}, @{label}")
        needed = 4 * (len(self.lines) - start) + 20
        if needed > duration:
            raise NetZeroError(
                f"A loop's body lasts {duration} ns, but a Qblox sequencer needs {needed} ns for "
                "a pass, and would run dry. Put several repeats into the body."
            )

    def _step(self, step: Step, depth: int, test: str | None) -> None:
        """A skipped instruction waits its own length, so both branches take the same time."""
        changes = []
        if step.angle:
            changes.append(f"set_ph_delta {round(step.angle / math.tau * 1e9) % 10**9}")
        if step.trigger != self._raised:
            changes.append(f"set_mrk {self._marker * step.trigger}")
            self._raised = step.trigger
        first = "upd_param " if changes else "wait "
        if step.wave is not None:
            paths = (2 * step.wave, 2 * step.wave + 1) if self._lane.drive else (step.wave,) * 2
            first = f"play {paths[0]}, {paths[1]}, "
        parts = [(first, step.length)]
        if step.clear is not None:  # a wave plays on while later instructions run
            before = min(max(step.clear - step.clear % GRID, GRID), step.length - GRID)
            if not before:
                raise NetZeroError("A pulse of 4 ns leaves no time to clear the trigger counters.")
            parts = [(first, before), ("latch_rst ", step.length - before)]
        for name, length in parts:
            rounds, rest = divmod(length - GRID, _LONGEST - GRID)
            self._timed(test, changes, name, rest + GRID)
            changes = []
            if rounds > 3 and test is None:
                self._loop(rounds, depth, _LONGEST, [Step(_LONGEST - GRID - GRID), Step(GRID)])
            for _ in range(0 if rounds > 3 and test is None else rounds):
                self._timed(test, [], "wait ", _LONGEST - GRID)

    def _timed(self, test: str | None, changes: list[str], name: str, length: int) -> None:
        self.lines += [f"{test}, {length}"] if test else []
        self.lines += [*changes, f"{name}{length}"]
