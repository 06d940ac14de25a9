"""What reaches the chip when a program is played."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.pulses.timeline import Timeline, filtered
from qiskit_nzcz.simulation.evolution import Signals
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_renderable, check_waveforms


def _path(
    program: Program, qubits: Sequence[int], fluxed: Sequence[int]
) -> tuple[list[int], FluxPath]:
    """Return the lines that matter to ``qubits``. Other ``fluxed`` ones do only by crosstalk."""
    lines = list(dict.fromkeys([*qubits, *(fluxed if program.device.crosstalk else ())]))
    return lines, FluxPath(program.device, lines, predistortion=program.predistortion)


def chip_flux(
    program: Program,
    timeline: Timeline,
    qubits: Sequence[int],
    end: int,
    fluxed: Sequence[int] = (),
    volts: Array | None = None,
) -> tuple[Array, float]:
    """Return the flux on ``qubits`` and the length of its steps."""
    lines, path = _path(program, qubits, fluxed)
    check_renderable(len(path.channels), end * path.oversampling)
    played = (
        path.to_awg(timeline.flux(lines, 0, end)) if volts is None else volts[path.channels, :end]
    )
    return path.to_chip(played)[: len(qubits)], path.step


def _signals(program: Program, flux: Array, dt: float, drive: Array) -> Signals:
    return Signals(flux, np.repeat(drive, round(1 / (dt * program.device.sample_rate)), axis=1), dt)


def chip_signals(
    program: Program, qubits: Sequence[int], waveforms: Waveforms | None = None
) -> tuple[Signals, Array]:
    """Return what arrives up to the readout, with every branch taken, and the final frames."""
    timeline, end, qubits = program._timeline, program.schedule.readout_start, list(qubits)
    if waveforms is not None:
        check_waveforms(waveforms, program.device, end)
    volts = waveforms.flux_awg if waveforms else None
    flux, dt = chip_flux(program, timeline, qubits, end, timeline.fluxed_qubits, volts)
    drive = waveforms.drive[qubits, :end] if waveforms else timeline.drive(qubits, 0, end)
    return _signals(program, flux, dt, drive), np.array([timeline.frames[q] for q in qubits])


def gate_windows(
    program: Program, pulses: GatePulses, starts: Sequence[int], waveforms: Waveforms | None
) -> tuple[Array, float]:
    """Return the flux on a gate's qubits at each of its ``starts``, and the length of its steps."""
    if waveforms is not None:
        (flux, _, dt), _ = chip_signals(program, pulses.qubits, waveforms)
        fine = round(1 / (dt * program.device.sample_rate))
        return np.array([flux[:, t * fine : (t + pulses.duration) * fine] for t in starts]), dt
    timeline, windows, done = program._timeline, [], 0
    lines, path = _path(program, pulses.qubits, timeline.fluxed_qubits)
    for start in starts:
        for _ in filtered(timeline, lines, path.through, done, start):
            pass  # only the state that the filters are left in matters
        done = start + pulses.duration
        windows.append(path.through(timeline.flux(lines, start, done))[: len(pulses.qubits)])
    return np.array(windows), path.step


def pulse_signals(program: Program, pulses: GatePulses) -> Signals:
    """Return what arrives on a gate's qubits when it is played alone, from rest."""
    timeline = Timeline([Operation(pulses.label, pulses.qubits, pulses.duration, pulses)], ())
    flux, dt = chip_flux(program, timeline, pulses.qubits, pulses.duration)
    return _signals(program, flux, dt, timeline.drive(pulses.qubits, 0, pulses.duration))
