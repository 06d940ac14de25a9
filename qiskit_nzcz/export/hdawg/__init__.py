"""Zurich Instruments HDAWG8: a SeqC program, waves and a command table for each output pair."""

import math
from collections.abc import Mapping
from typing import Any

from qiskit_nzcz._common.files import Content
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.wiring import wiring
from qiskit_nzcz.export.hdawg.delays import GRID
from qiskit_nzcz.export.hdawg.filters import hdawg_filters
from qiskit_nzcz.export.hdawg.seqc import LEAST, VALID_BIT, SeqC
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.lanes import Lane
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import Fetch

Nodes = dict[str, Any]
"""Settings, by their path relative to the instrument."""

_RANGES = (0.2, 0.4, 0.6, 0.8, 1.0, 2.0, 3.0, 4.0, 5.0)
"""Peak to peak into 50 ohms, so twice the peak."""
_SHORTER = "Write repeats as a for_loop, or split the circuit."


class Hdawg(Instrument):
    """Eight outputs to an instrument, two to a sequencer."""

    label = "HDAWG"
    rates = (2.4e9, 2.0e9)
    loops_shots = True

    def full_scale(self, device: Device) -> float:
        return next((r for r in _RANGES if r >= 2 * device.output_range - 1e-9), _RANGES[-1]) / 2

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        return hdawg_filters(stages, rate)

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        device = stored.program.device
        flux_outputs, drive_outputs = wiring(device.modes, len(device.qubits))
        flux = {flux_outputs[q]: q for q in stored.filters}
        lanes = {
            core: Lane(stored, [flux.get(2 * core + k) for k in (0, 1)], False, GRID, LEAST)
            for core in {output // 2 for output in flux}
        }
        lanes |= {
            drive_outputs[q] // 2: Lane(stored, [q], True, GRID, LEAST) for q in stored.drive_qubits
        }
        files: dict[str, Content] = {}
        nodes: dict[str, Nodes] = {}  # by the name of their file
        entries = []
        for number, lane in sorted(lanes.items()):
            instrument = f"hdawg{number // 4}"
            core = number % 4
            name = f"{instrument}_core{core}"
            source = SeqC(name, lane, stored)
            self._check(source)
            waves = {
                f"{name}_w{k}_{row}.csv": "".join(f"{x!r}\n" for x in wave[row].tolist())
                for k, wave in enumerate(lane.waves)
                for row in (0, 1)
            }
            table = {"header": {"version": "1.1.0"}, "table": source.table}
            files |= {f"{name}.seqc": source.text, f"{name}_table.json": json_text(table), **waves}
            # With the option MF, each core has four oscillators.
            for suffix, oscillator in (("", core), ("_mf", 4 * core)):
                settings = nodes.setdefault(f"{instrument}_nodes{suffix}.json", {})
                settings |= _nodes(stored, source, core, oscillator)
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
                    "settings_with_mf": f"{instrument}_nodes_mf.json",
                    "lead_samples": source.opening + lane.lead,
                }
            )
        return files | {name: json_text(n) for name, n in nodes.items()}, entries

    def _check(self, source: SeqC) -> None:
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


def _nodes(stored: StoredProgram, source: SeqC, core: int, oscillator: int) -> Nodes:
    """Return every setting that a core's signal depends on, so that none is left from before."""
    device = stored.program.device
    lane = source.lane
    nodes: Nodes = {
        "system/awg/channelgrouping": 0,
        "system/awg/oscillatorcontrol": 1,
        "system/clocks/sampleclock/freq": device.sample_rate,
        f"awgs/{core}/single": 1,
        f"awgs/{core}/time": 0,  # the full sample rate
    }
    for side in (0, 1):
        nodes |= _output_nodes(lane, core, side)
        if lane.drive:
            nodes |= _drive_nodes(2 * core + side, oscillator)
        elif (qubit := lane.qubits[side]) is not None:
            nodes |= _flux_nodes(stored, 2 * core + side, qubit, source.delay.nodes[qubit])
    if lane.drive:
        nodes[f"oscs/{oscillator}/freq"] = device.intermediate_frequency
        nodes[f"triggers/out/{2 * core}/source"] = 4  # marker 1 of the pair's first output
    if any(isinstance(step.control, Fetch) for step in lane.walk()):
        nodes |= {
            "dios/0/mode": 2,  # codewords
            "dios/0/drive": 0,  # all four bytes are inputs
            f"awgs/{core}/dio/valid/index": VALID_BIT,
            f"awgs/{core}/dio/valid/polarity": 2,  # high
            f"awgs/{core}/dio/strobe/slope": 0,  # no strobe
        }
    return nodes


def _output_nodes(lane: Lane, core: int, side: int) -> Nodes:
    # With sines 90 degrees apart, a drive's modes and gains give I + iQ = s exp(2 pi i f t).
    modes = (3, 4) if lane.drive else (0, 0)
    gains = ((1, 1), (-1, 1)) if lane.drive else ((1, 0), (0, 1))
    channel = f"awgs/{core}/outputs/{side}"
    return {
        f"{channel}/modulation/mode": modes[side],
        f"{channel}/gains/0": gains[side][0],
        f"{channel}/gains/1": gains[side][1],
        f"{channel}/hold": 0,
    }


def _plain_output(output: int, offset: float, delay: float = 0.0) -> Nodes:
    return {
        f"sigouts/{output}/offset": offset,
        f"sigouts/{output}/delay": delay,
        f"sines/{output}/enables/0": 0,
        f"sines/{output}/enables/1": 0,
    }


def _drive_nodes(output: int, oscillator: int) -> Nodes:
    return _plain_output(output, 0.0) | {
        f"sigouts/{output}/precompensation/enable": 0,
        f"sines/{output}/oscselect": oscillator,
        f"sines/{output}/harmonic": 1,
    }


def _flux_nodes(stored: StoredProgram, output: int, qubit: int, late_samples: int) -> Nodes:
    device = stored.program.device
    nodes = _plain_output(output, device.modes[qubit].idle_bias, late_samples / device.sample_rate)
    nodes[f"sigouts/{output}/direct"] = 0
    nodes[f"sigouts/{output}/range"] = 2 * stored.full_scale
    filters = stored.filters[qubit].settings | {"highpass/0/clearing/slope": 1}  # on a rising edge
    return nodes | {f"sigouts/{output}/precompensation/{key}": v for key, v in filters.items()}
