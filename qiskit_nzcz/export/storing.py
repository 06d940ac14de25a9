"""Turning a program into the form that an instrument stores."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.flux_path import FluxPath, check_range, flux_channels
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.stored import DAC_STEPS, StoredProgram, round_drive
from qiskit_nzcz.lines.line import Cascade, inverse_sections
from qiskit_nzcz.pulses.schedule import GatePulses, Loop, Operation, Schedule, When
from qiskit_nzcz.transpiler.program import Program, check_output


def _round_flux(samples: Array) -> Array:
    """Round to within one step so that the area is kept, which an integrating filter needs."""
    return np.diff(np.rint(np.cumsum(samples) * DAC_STEPS), prepend=0) / DAC_STEPS


def _mapped(schedule: Schedule, convert: Callable[[GatePulses], GatePulses]) -> Schedule:
    def one(operation: Operation) -> Operation:
        control = operation.control
        if isinstance(control, Loop | When):
            return operation._replace(control=control._replace(body=_mapped(control.body, convert)))
        return (
            operation._replace(pulses=convert(operation.pulses)) if operation.pulses else operation
        )

    return Schedule(tuple(map(one, schedule.operations)), schedule.duration)


def store(program: Program, instrument: Instrument, *, real_time: bool) -> StoredProgram:
    """Return the stored form, or refuse one that leaves the instrument's range."""
    instrument.check_device(program.device)
    device = program.device
    scale = instrument.full_scale(program.device)
    storable = replace(device, output_range=scale)
    limited = replace(device, output_range=min(device.output_range, scale))
    fluxed = sorted({q for op in program.schedule.walk() if op.pulses for q in op.pulses.flux})
    fluxed = sorted(flux_channels(device, fluxed))
    lines = {
        q: device.qubits[q].believed_line.stages if program.predistortion else () for q in fluxed
    }
    for q in fluxed if program.predistortion else ():
        inverse_sections(device.qubits[q].believed_line, device.sample_rate)
    filters = instrument.filters(
        lines if real_time else dict.fromkeys(lines, ()), device.sample_rate
    )

    def stored_flux(qubit: int, volts: Array) -> Array:
        check_range(storable, [qubit], volts[None])
        return _round_flux(volts / scale)

    @cache
    def convert(pulses: GatePulses) -> GatePulses:
        volts = residual_volts(program, filters, pulses, 0) if real_time else {}
        return replace(
            pulses,
            flux={q: stored_flux(q, samples) for q, samples in volts.items()},
            drive={q: round_drive(samples) for q, samples in pulses.drive.items()},
        )

    if real_time:
        schedule = _mapped(program.schedule, convert)
    else:
        played = program.waveforms().flux_awg
        duration = program.schedule.duration
        flux = {q: stored_flux(q, played[q]) for q in fluxed}
        for q in fluxed:
            filters[q].in_samples = list(lines[q])
        whole = Operation(
            "flux", (), duration, GatePulses(label="flux", duration=duration, flux=flux)
        )
        schedule = _mapped(Schedule(tuple(program.schedule.unrolled()), duration), convert)
        if flux:
            schedule = Schedule((whole, *schedule.operations), duration)
    stored = StoredProgram(program, schedule, filters, scale, real_time)
    check_output(limited, schedule, stored.output)
    return stored


def residual_volts(
    program: Program, filters: dict[int, ChannelFilters], pulses: GatePulses, tail: int
) -> dict[int, Array]:
    """Return a gate's volts after the filters that the instrument lacks, with ``tail`` more."""
    if not pulses.flux:
        return {}
    path = FluxPath(program.device, list(pulses.flux), predistortion=program.predistortion)
    rows = path.compensated(np.pad(list(pulses.flux.values()), ((0, 0), (0, tail))))
    return {
        q: Cascade(filters[q].residual)(flux) * program.device.qubits[q].volts_per_flux_quantum
        for q, flux in zip(path.channels, rows, strict=True)
    }
