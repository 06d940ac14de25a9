"""Qblox QCM: a Q1ASM sequence for each flux line and each drive, and the modules' settings."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nzcz._common.files import Content
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.wiring import wiring
from qiskit_nzcz.export.delays import flux_advances
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument, longest_first, one_pole
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.qblox.feedback import staggered
from qiskit_nzcz.export.qblox.q1asm import ENDING, GRID, INSTRUCTIONS, Memory, Q1Asm
from qiskit_nzcz.export.qblox.settings import (
    Settings,
    delay_only,
    drive_output_settings,
    flux_output_settings,
    for_newer_driver,
    matched_delay,
    prefixed,
    sequencer_settings,
    unused_sequencers,
)
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Exponential, Fir, Stage

_SHORTER = "Use real-time filters, write repeats as a for_loop, or split the circuit."


class Qblox(Instrument):
    """Four outputs to a module.

    Args:
        lines: The stages of flux lines, by qubit, whose filters' delay every output gets even in a
            program that does not pulse them.
    """

    label = "Qblox QCM"
    rates = (1e9,)
    loops_shots = True

    def __init__(self, lines: Mapping[int, tuple[Stage, ...]] | None = None) -> None:
        self._lines = lines or {}

    def full_scale(self, device: Device) -> float:
        return 2.5

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        every = dict.fromkeys(self._lines, ()) | dict(stages)
        channels = {qubit: _channel(line, rate) for qubit, line in every.items()}
        delaying = [*channels.values(), *(_channel(line, rate) for line in self._lines.values())]
        blocks = {key for channel in delaying for key in channel.settings if "config" in key}
        latency = 60 + sum(80 if "fir" in block else 50 for block in blocks) if blocks else 0
        for channel in channels.values():
            channel.settings = delay_only(blocks) | channel.settings
            channel.latency = latency
        return channels

    def retimed(self, stored: StoredProgram) -> StoredProgram:
        advances = flux_advances(stored.program.device)
        early = max([0, *(advances[q] for q in stored.filters)])
        return replace(stored, schedule=staggered(stored.schedule, stored.latency, early))

    def check_memory(self, name: str, memory: Memory, instructions: int = INSTRUCTIONS) -> None:
        """Refuse what is past a sequencer's limits."""
        lines = len(memory.lines) + len(ENDING)
        samples = sum(len(waveform) for waveform in memory.waveforms)
        self.check_limit(name, "instructions", lines, instructions, _SHORTER)
        self.check_limit(name, "waveforms", len(memory.waveforms), 1024, _SHORTER)
        self.check_limit(name, "samples of memory", samples, 16384, _SHORTER)

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        device = stored.program.device
        flux_outputs, drive_outputs = wiring(device.modes, len(device.qubits))
        uses = {flux_outputs[q]: (q, False) for q in stored.filters}
        uses |= {drive_outputs[q]: (q, True) for q in stored.drive_qubits}
        files: dict[str, Content] = {}
        modules: dict[str, Settings] = {}
        entries = []
        for number, (qubit, drive) in sorted(uses.items()):
            module = f"qcm{number // 4}"
            output = number % 4  # which is the number of its sequencer and of its marker too
            name = f"{module}_sequencer{output}"
            lane = Lane(stored, [qubit], drive, GRID, GRID)
            memory = Memory()
            source = Q1Asm(lane, stored, memory, trigger_markers=1 << output)
            source.write()
            self.check_memory(name, memory)
            files[f"{name}.json"] = json_text(memory.sequence())

            settings = modules.setdefault(module, unused_sequencers())
            if drive:
                paths = {output: "I", output + 1: "Q"}
                own = sequencer_settings(stored, paths, device.intermediate_frequency)
                settings |= drive_output_settings(stored, list(paths))
                settings |= prefixed(f"marker{output}_", matched_delay(stored))
            else:
                paths = {output: "IQ"[output % 2]}
                own = sequencer_settings(stored, paths, None)
                settings |= flux_output_settings(stored, output, qubit)
            settings |= prefixed(f"sequencer{output}.", own)
            entries.append(
                {
                    "instrument": module,
                    "sequencer": output,
                    "outputs": list(paths),
                    "carries": "drive" if drive else "flux",
                    "qubits": lane.qubits,
                    "program": f"{name}.json",
                    "wave_samples": sum(wave.size for wave in lane.waves),
                    "settings": f"{module}_settings.json",
                    "settings_from_driver_1_4": f"{module}_settings_from_1.4.json",
                    "lead_samples": lane.lead + source.lead,
                }
            )
        for module, settings in modules.items():
            files[f"{module}_settings.json"] = json_text(settings)
            files[f"{module}_settings_from_1.4.json"] = json_text(for_newer_driver(settings))
        return files, entries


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
