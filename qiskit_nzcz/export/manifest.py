"""The manifest that says what an export holds and where it came from."""

from dataclasses import asdict
from typing import Any

import numpy as np

from qiskit_nzcz.calibration.results import device_fingerprint
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.delays import flux_advances, output_waits
from qiskit_nzcz.export.instrument import ChannelFilters
from qiskit_nzcz.export.stored import DAC_STEPS, StoredProgram
from qiskit_nzcz.export.tails import cut_tails
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import Loop, Schedule, When
from qiskit_nzcz.transpiler.program import Program

VERSION = 1


def manifest(program: Program, format: str, filters: str) -> dict[str, Any]:
    """Return what every format's manifest holds."""
    device = program.device
    frequencies = drive_frequencies(device)
    return {
        "format": VERSION,
        "kind": "export",
        "target": format,
        "circuit": program.circuit.name,
        "device": {"name": device.name, "fingerprint": device_fingerprint(device)},
        "calibration": "calibration.toml",
        "sample_rate_hz": device.sample_rate,
        "range_v": device.output_range,
        "samples": program.schedule.duration,
        "predistortion": filters if program.predistortion else "none",
        "qubits": [
            {
                "index": k,
                "name": qubit.name,
                "drive_frequency_hz": float(frequencies[k]),
                "idle_bias_v": qubit.idle_bias,
            }
            for k, qubit in enumerate(device.qubits)
        ],
        "couplers": [
            {
                "index": k,
                "name": coupler.transmon.name,
                "qubits": list(coupler.qubits),
                "idle_bias_v": coupler.transmon.idle_bias,
            }
            for k, coupler in enumerate(device.couplers, start=len(device.qubits))
        ],
        "measurements": _measurements(program.schedule, 0),
    }


def _measurements(schedule: Schedule, start: int) -> list[dict[str, int]]:
    """List each measurement once: one in a loop, at its first pass."""
    found = []
    for op in schedule.operations:
        if op.clbit is not None:
            found.append(
                {"qubit": op.qubits[0], "clbit": op.clbit, "start_sample": start + op.start}
            )
        elif isinstance(op.control, Loop | When):
            found += _measurements(op.control.body, start + op.body_start)
    return found


def instrument_manifest(stored: StoredProgram, sequencers: list[dict[str, Any]]) -> dict[str, Any]:
    """Return what the manifest of an instrument holds besides."""
    return {
        "flux_full_scale_v": stored.full_scale,
        "flux_step_v": stored.full_scale / DAC_STEPS,
        "intermediate_frequency_hz": stored.program.device.intermediate_frequency,
        "shots": stored.shots or 1,
        "shot_wait_samples": stored.shot_wait,
        "measurements": _measurements(stored.schedule, 0),
        "sequencers": sequencers,
        "flux_filters": [
            {"qubit": q, **_filters(channel)} for q, channel in stored.filters.items()
        ],
        "cut_tails": cut_tails(stored),
    }


def with_delays(summary: dict[str, Any], device: Device, *, one_clock: bool) -> dict[str, Any]:
    """Return a manifest with the flux lines' advances, if there are any.

    Where all channels are on ``one_clock``, its times become those of the file.
    """
    advances = flux_advances(device)
    if not any(advances):
        return summary
    summary = summary | {"flux_advance_samples": advances}
    if not one_clock:
        return summary
    waits = output_waits(device)
    return summary | {
        "drive_start_sample": waits.drives,
        "samples": summary["samples"] + waits.longest,
        "measurements": [
            each | {"start_sample": each["start_sample"] + waits.drives}
            for each in summary["measurements"]
        ],
    }


def _filters(channel: ChannelFilters) -> dict[str, Any]:
    def described(stages: list[Stage]) -> list[dict[str, Any]]:
        return [{"stage": type(stage).__name__, **asdict(stage)} for stage in stages]

    return {
        "on_instrument": described(channel.on_instrument),
        "in_samples": described(channel.in_samples),
        "latency_samples": channel.latency,
        "real_time_taps": [
            {"feedforward": (b / a[0]).tolist(), "feedback": np.negative(a[1:] / a[0]).tolist()}
            for b, a in channel.sections
        ],
    }
