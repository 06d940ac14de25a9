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
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument, longest_first, one_pole
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.q1asm import GRID, LEAD, Q1Asm
from qiskit_nzcz.export.qblox_feedback import staggered
from qiskit_nzcz.export.qblox_settings import (
    Settings,
    delay_only,
    drive_output_settings,
    flux_output_settings,
    for_driver_1_4,
    matched_delay,
    prefixed,
    sequencer_settings,
    unused_sequencers,
)
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Exponential, Fir, Stage

_SHORTER = "Use real-time filters, write repeats as a for_loop, or split the circuit."


class Qblox(Instrument):
    """Four outputs to a module."""

    label = "Qblox QCM"
    rates = (1e9,)
    loops_shots = True

    def full_scale(self, device: Device) -> float:
        return 2.5

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        channels = {qubit: _channel(line, rate) for qubit, line in stages.items()}
        blocks = {
            key for channel in channels.values() for key in channel.settings if "config" in key
        }
        latency = 60 + sum(80 if "fir" in block else 50 for block in blocks) if blocks else 0
        for channel in channels.values():
            channel.settings = delay_only(blocks) | channel.settings
            channel.latency = latency
        return channels

    def retimed(self, stored: StoredProgram) -> StoredProgram:
        return replace(stored, schedule=staggered(stored.schedule, stored.latency))

    def sequence(self, name: str, source: Q1Asm, instructions: int = 16384) -> dict[str, Any]:
        """Return a sequence, or refuse one that is past a sequencer's limits."""
        sequence = source.sequence()
        lengths = [len(waveform["data"]) for waveform in sequence["waveforms"].values()]
        self.check_limit(name, "instructions", len(source.lines), instructions, _SHORTER)
        self.check_limit(name, "waveforms", len(lengths), 1024, _SHORTER)
        self.check_limit(name, "samples of memory", sum(lengths), 16384, _SHORTER)
        return sequence

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        device = stored.program.device
        wires = wiring(device.qubits)
        uses = {wires[q][0]: (q, False) for q in stored.filters}
        uses |= {wires[q][1]: (q, True) for q in stored.drive_qubits}
        files: dict[str, Content] = {}
        modules: dict[str, Settings] = {}
        entries = []
        for number, (qubit, drive) in sorted(uses.items()):
            module = f"qcm{number // 4}"
            output = number % 4  # which is the number of its sequencer and of its marker too
            name = f"{module}_sequencer{output}"
            lane = Lane(stored, [qubit], drive, GRID, GRID)
            source = Q1Asm(lane, stored, trigger_markers=1 << output)
            files[f"{name}.json"] = json_text(self.sequence(name, source))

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
                    "lead_samples": lane.lead + LEAD,
                }
            )
        for module, settings in modules.items():
            files[f"{module}_settings.json"] = json_text(settings)
            files[f"{module}_settings_from_1.4.json"] = json_text(for_driver_1_4(settings))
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
