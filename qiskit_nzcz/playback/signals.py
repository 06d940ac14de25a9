"""What reaches the chip when a program is played."""

import copy
from collections.abc import Callable, Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.pulses.envelopes import detuned
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.pulses.timeline import Timeline, filtered
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.transpiler.program import (
    Program,
    Waveforms,
    check_detunings,
    check_renderable,
    check_waveforms,
)

_READ_AHEAD = 4096
"""Samples that a stream renders at once."""
_MOST_KEPT = 2**18
"""The samples, over all lines, of flux that is kept for other groups and programs."""


def flux_path(program: Program, qubits: Sequence[int]) -> tuple[list[int], FluxPath]:
    """Return the lines that matter to ``qubits``, and their path. Others do only by crosstalk."""
    believed = as_compiled(program).device
    has_crosstalk = believed.crosstalk or program.device.crosstalk
    crossing = program._timeline.pulsed_modes if has_crosstalk else ()
    lines = list(dict.fromkeys([*qubits, *crossing]))
    path = FluxPath(believed, lines, predistortion=program.predistortion, chip=program.device)
    return lines, path


def chip_flux(
    program: Program,
    timeline: Timeline,
    qubits: Sequence[int],
    end: int,
    volts: Array | None = None,
) -> tuple[Array, float]:
    """Return the flux on ``qubits`` up to sample ``end``, and the length of its steps.

    ``volts``, with a row for each qubit of the device, are played in place of the timeline's.
    """
    chip, believed = program.device, as_compiled(program).device
    pulsed = timeline.pulsed_modes
    if volts is None and not pulsed and not program._timeline.pulsed_modes:
        check_renderable(len(qubits), end)
        return np.zeros((len(qubits), end)), 1 / chip.sample_rate  # no edge needs the fine grid

    # With crosstalk, any line needs all the others. They then serve every group of qubits.
    lines = list(range(len(chip.modes)) if believed.crosstalk or chip.crosstalk else qubits)
    if volts is None and 0 < len(lines) * end <= _MOST_KEPT:
        pulsed = [mode for mode in pulsed if mode in lines]
        target = timeline.flux(pulsed, 0, end).tobytes()
        flux, dt = _through(believed, chip, program.predistortion, lines, pulsed, target, end)
        return flux[[lines.index(qubit) for qubit in qubits]], dt

    lines, path = flux_path(program, qubits)
    check_renderable(len(path.channels), end * path.oversampling)
    if volts is None:
        played = path.to_awg(timeline.flux(lines, 0, end))
    else:
        played = volts[path.channels, :end]
    return path.to_chip(played)[: len(qubits)], path.step


@remembered(8)
def _through(
    believed: Device,
    chip: Device,
    predistortion: bool,
    lines: Sequence[int],
    pulsed: Sequence[int],
    target: bytes,
    end: int,
) -> tuple[Array, float]:
    """Return the flux on ``lines`` and its step, for ``end`` samples on the ``pulsed`` ones."""
    path = FluxPath(believed, lines, predistortion=predistortion, chip=chip)
    every = np.zeros((len(lines), end))
    every[[lines.index(mode) for mode in pulsed]] = np.frombuffer(target).reshape(len(pulsed), end)
    return path.through(every), path.step


def _signals(program: Program, flux: Array, dt: float, drive: Array) -> Signals:
    fine = round(1 / (dt * program.device.sample_rate))
    return Signals(flux, drive.repeat(fine, axis=1) if fine > 1 else drive, dt)


def chip_signals(
    program: Program,
    qubits: Sequence[int],
    waveforms: Waveforms | None = None,
    resting: Sequence[int] = (),
) -> tuple[Signals, Array]:
    """Return what arrives up to the readout, with every branch taken, and the final frames.

    The flux has further rows for the ``resting`` neighbours.
    """
    timeline = program._timeline
    end = program.schedule.readout_start
    if waveforms is None:
        flux, dt = chip_flux(program, timeline, [*qubits, *resting], end)
        drive = timeline.drive(qubits, 0, end)
    else:
        check_waveforms(waveforms, program.device, end)
        flux, dt = chip_flux(program, timeline, [*qubits, *resting], end, waveforms.flux_awg)
        drive = waveforms.drive[list(qubits), :end]
        if waveforms.drive_frequencies is not None:
            detunings = check_detunings(program.device, waveforms.drive_frequencies)[list(qubits)]
            drive = detuned(drive, detunings / program.device.sample_rate)
    return _signals(program, flux, dt, drive), np.array([timeline.frames[q] for q in qubits])


def pulse_signals(program: Program, pulses: GatePulses) -> Signals:
    """Return what arrives on a gate's qubits and coupler when it is played alone, from rest."""
    modes = with_couplers(program.device, pulses.qubits)
    timeline = Timeline([Operation(pulses.label, pulses.qubits, pulses.duration, pulses)])
    flux, dt = chip_flux(program, timeline, modes, pulses.duration)
    return _signals(program, flux, dt, timeline.drive(modes, 0, pulses.duration))


class FluxStream:
    """The flux on some ``qubits``, read in the order of time without holding the whole timeline.

    ``rates`` maps flux of shape ``(qubits, steps)`` to values of shape ``(steps, ...)``, such as
    detunings. The stream keeps their integral over time, which takes in the lines' tails. It can
    ``begin`` before sample 0, for flux that comes early.
    """

    def __init__(
        self,
        program: Program,
        timeline: Timeline,
        qubits: Sequence[int],
        rates: Callable[[Array], Array] = lambda flux: np.zeros(flux.shape[1]),
        begin: int = 0,
    ) -> None:
        self._program = program
        self._rates = rates
        self._lines, path = flux_path(program, qubits)
        self._ahead = path.lookahead
        path.late(path.to_awg(timeline.flux(self._lines, begin, begin + self._ahead)))
        self._timelines = [timeline]
        self._paths = [path]
        self.step = path.step
        self.steps_per_sample = path.oversampling
        # What is held: the samples from _begin to _end, and the integral at each of their edges.
        self._begin = self._end = begin
        self._flux = np.zeros((len(qubits), 0))
        self._integrals = np.zeros_like(rates(np.zeros((len(qubits), 1))))

    def window(self, start: int, stop: int) -> Array:
        """Return the flux from sample ``start`` to ``stop``. No later call may start earlier."""
        self._hold(start, stop)
        fine = self.steps_per_sample
        return self._flux[:, (start - self._begin) * fine : (stop - self._begin) * fine].copy()

    def integral(self, sample: int) -> Array:
        """Return the integral of the rates up to a sample in the last window, or after it."""
        if sample > self._end:
            self._hold(sample, sample)
        return self._integrals[sample - self._begin].copy()

    def branch(self, start: int, pulses: Timeline) -> "FluxStream":
        """Return a copy that goes on from sample ``start`` with further ``pulses``."""
        self._hold(start, start)
        other = copy.copy(self)
        # The lines are linear, so these pulses get filters of their own, which start from rest.
        path = flux_path(self._program, self._lines)[1]
        other._paths = [*copy.deepcopy(self._paths), path]
        other._timelines = [*self._timelines, pulses]
        volts = path.to_awg(pulses.flux(self._lines, start, self._end + self._ahead))
        added = path.late(volts)[: len(self._flux), self._ahead * self.steps_per_sample :]
        other._keep(start, self.window(start, self._end) + added, self.integral(start))
        return other

    def _hold(self, start: int, stop: int) -> None:
        if start > self._end:
            self._skip_to(start)
        if stop > self._end:
            end = max(stop, self._end + _READ_AHEAD)
            flux = np.hstack(
                [self.window(start, self._end), self._through(self._target(self._end, end))]
            )
            self._keep(start, flux, self.integral(start))

    def _target(self, start: int, stop: int) -> Array:
        span = start + self._ahead, stop + self._ahead
        return np.array([timeline.flux(self._lines, *span) for timeline in self._timelines])

    def _through(self, targets: Array) -> Array:
        each = zip(self._paths, targets, strict=True)
        parts = [path.late(path.to_awg(target)) for path, target in each]
        return np.sum(parts, axis=0)[: len(self._flux)]

    def _keep(self, start: int, flux: Array, integral: Array) -> None:
        fine = self.steps_per_sample
        gained = np.cumsum(self._rates(flux), axis=0)[fine - 1 :: fine] * self.step
        self._integrals = np.concatenate([[integral], integral + gained])
        self._flux = flux
        self._begin = start
        self._end = start + len(gained)

    def _skip_to(self, sample: int) -> None:
        """Run the filters up to ``sample``. Once the lines have settled, that costs nothing."""
        integral = self._integrals[-1]
        done = self._end
        per_sample = np.zeros_like(integral)
        for first, flux in filtered(self._target, self._through, done, sample):
            rates = self._rates(flux) * self.step
            integral = integral + per_sample * (first - done) + rates.sum(axis=0)
            per_sample = rates[-1] * self.steps_per_sample
            done = first + len(rates) // self.steps_per_sample
        self._keep(sample, self._flux[:, :0], integral + per_sample * (sample - done))
