"""Turning a program into the form that an instrument stores."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from numbers import Real

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_count
from qiskit_nzcz.device.device import Device, whole_samples, with_modes
from qiskit_nzcz.device.flux_path import FluxPath, check_range, flux_channels
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.stored import DAC_STEPS, StoredProgram, round_drive
from qiskit_nzcz.lines.line import Cascade, inverse_sections
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.transpiler.program import Program, check_output

MAX_SHOTS = 10_000_000
_RELAXATION_TIMES = 10
"""After this many T1, a qubit is still excited with a chance of 5e-5."""


def _round_flux(samples: Array) -> Array:
    """Round to within one step so that the area is kept, which an integrating filter needs."""
    return np.diff(np.rint(np.cumsum(samples) * DAC_STEPS), prepend=0) / DAC_STEPS


def _mapped(schedule: Schedule, convert: Callable[[GatePulses], GatePulses]) -> Schedule:
    operations = schedule.with_bodies(lambda _, body: _mapped(body, convert)).operations
    converted = (op._replace(pulses=convert(op.pulses)) if op.pulses else op for op in operations)
    return Schedule(tuple(converted), schedule.duration)


def _with_flux_in_one_piece(schedule: Schedule, modes: list[int]) -> Schedule:
    """Return a schedule whose flux is one pulse, from the first one's start to the end."""
    operations = list(schedule.unrolled())
    start = min(op.start for op in operations if op.pulses and op.pulses.flux)
    length = schedule.duration - start
    rows = Timeline(operations).flux(modes, start, schedule.duration)
    flux = GatePulses(label="flux", duration=length, flux=dict(zip(modes, rows, strict=True)))
    rest = [
        op._replace(pulses=replace(op.pulses, flux={})) if op.pulses else op for op in operations
    ]
    whole = Operation("flux", (), length, flux, start=start)
    return Schedule(tuple(sorted([whole, *rest], key=lambda op: op.start)), schedule.duration)


def store(
    program: Program,
    instrument: Instrument,
    *,
    real_time: bool,
    shots: int | None = None,
    rep_delay: float | None = None,
    keep_tails: bool = False,
) -> StoredProgram:
    """Return the stored form, or refuse one that the instrument cannot play.

    ``rep_delay`` is the wait between ``shots``, in seconds. None means ten times the longest T1.
    ``keep_tails`` is for a short program without branches: it spends memory so that the filters
    that the instrument lacks go on past each pulse's end, as all offline filters do.
    """
    device = program.device
    instrument.check_device(device)
    scale = instrument.full_scale(device)
    unbiased = [replace(mode, idle_bias=0.0) for mode in device.modes]
    storable = with_modes(device, unbiased, output_range=scale)
    limited = replace(device, output_range=min(device.output_range, scale))

    pulsed = {q for op in program.schedule.walk() if op.pulses for q in op.pulses.flux}
    biased = {q for q, mode in enumerate(device.modes) if mode.idle_bias}
    modes = sorted(biased.union(flux_channels(device, sorted(pulsed))))
    lines: dict[int, tuple[Stage, ...]] = dict.fromkeys(modes, ())
    if program.predistortion:
        for q in modes:
            inverse_sections(device.modes[q].believed_line, device.sample_rate)  # is it stable?
            lines[q] = device.modes[q].believed_line.stages
    on_instrument = lines if real_time else dict.fromkeys(lines, ())
    filters = instrument.filters(on_instrument, device.sample_rate)

    def stored_flux(mode: int, volts: Array) -> Array:
        check_range(storable, [mode], volts[None])
        return _round_flux(volts / scale)

    @cache
    def convert(pulses: GatePulses) -> GatePulses:
        volts = residual_volts(program, filters, pulses, 0) if real_time else {}
        return replace(
            pulses,
            flux={q: stored_flux(q, samples) for q, samples in volts.items()},
            drive={q: round_drive(samples) for q, samples in pulses.drive.items()},
        )

    has_tails = any(filters[q].in_samples for q in flux_channels(device, sorted(pulsed)))
    if real_time and keep_tails and has_tails:
        schedule = _mapped(_with_flux_in_one_piece(program.schedule, sorted(pulsed)), convert)
    elif real_time:
        schedule = _mapped(program.schedule, convert)
    else:
        played = program.waveforms().flux_awg
        duration = program.schedule.duration
        flux = {q: stored_flux(q, played[q]) for q in modes}
        for q in modes:
            filters[q].in_samples = list(lines[q])
        whole = Operation(
            "flux", (), duration, GatePulses(label="flux", duration=duration, flux=flux)
        )
        schedule = _mapped(Schedule(tuple(program.schedule.unrolled()), duration), convert)
        if pulsed:
            schedule = Schedule((whole, *schedule.operations), duration)
    wait = 0 if shots is None else shot_wait(device, rep_delay)
    keeps_tails = keep_tails or not real_time
    stored = StoredProgram(program, schedule, filters, scale, real_time, shots, wait, keeps_tails)
    check_output(limited, schedule, stored.output)
    return instrument.retimed(stored)


def check_shots(shots: int) -> None:
    """Refuse a number of shots that is not a whole number within the limit."""
    check_count("shots", shots, most=MAX_SHOTS)


def check_rep_delay(rep_delay: float | None) -> None:
    """Refuse a wait between shots that is not a time in seconds."""
    if rep_delay is not None and not (isinstance(rep_delay, Real) and 0 <= rep_delay <= 0.5):
        raise NetZeroError(f"rep_delay must be from 0 to 0.5 seconds, got {rep_delay!r}.")


def shot_wait(device: Device, rep_delay: float | None) -> int:
    """Return the samples between two shots."""
    check_rep_delay(rep_delay)
    if rep_delay is None:
        rep_delay = min(_RELAXATION_TIMES * max(mode.t1 for mode in device.modes), 0.5)
    return whole_samples(rep_delay, device.sample_rate)


def residual_volts(
    program: Program, filters: dict[int, ChannelFilters], pulses: GatePulses, tail: int
) -> dict[int, Array]:
    """Return a gate's volts after the filters that the instrument lacks, with ``tail`` more."""
    if not pulses.flux:
        return {}
    path = FluxPath(program.device, list(pulses.flux), predistortion=program.predistortion)
    rows = path.compensated(np.pad(list(pulses.flux.values()), ((0, 0), (0, tail))))
    return {
        q: Cascade(filters[q].residual)(flux) * program.device.modes[q].volts_per_flux_quantum
        for q, flux in zip(path.channels, rows, strict=True)
    }
