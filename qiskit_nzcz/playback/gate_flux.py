"""The flux that belongs to each gate of a program, whenever it reaches the chip.

A line whose delay is not the one that the program was compiled for brings its pulses early or late.
So each line is read for the length of the gate from when its pulse arrives, and idles otherwise.
If the lines are off by different times, the gate's window grows by the difference.
"""

import math
from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.lines.line import advance_samples
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.playback.signals import FluxStream, chip_flux, flux_path
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_waveforms


class GateFlux:
    """The flux on some ``modes``, read gate by gate in the order of time.

    Attributes:
        step: The length of its steps, in seconds.
        extra_steps: By how many of them a window is longer than its gate.
    """

    def __init__(
        self, program: Program, modes: Sequence[int], waveforms: Waveforms | None = None
    ) -> None:
        _, path = flux_path(program, modes)
        self.step = path.step
        self._fine = path.oversampling
        rate = program.device.sample_rate * self._fine
        true, believed = program.device.modes, as_compiled(program).device.modes
        self._late_steps = [
            advance_samples(true[q].line, rate) - advance_samples(believed[q].believed_line, rate)
            for q in modes
        ]
        self.extra_steps = max(self._late_steps) - min(self._late_steps)
        # The whole samples that are read on each side of a gate.
        self._margin = margin = math.ceil(max(map(abs, self._late_steps)) / self._fine)

        timeline = program._timeline
        self._source: FluxStream | Array
        if waveforms is None:
            self._source = FluxStream(program, timeline, modes, begin=-margin)
        else:
            end = program.schedule.readout_start
            check_waveforms(waveforms, program.device, end)
            volts = np.pad(waveforms.flux_awg[:, :end], ((0, 0), (margin, margin)))
            self._source, _ = chip_flux(program, timeline, modes, end + 2 * margin, volts)

    def window(self, start: int, duration: int) -> Array:
        """Return the flux, ``(modes, steps)``, of the gate that is scheduled for those samples."""
        fine, margin = self._fine, self._margin
        if isinstance(self._source, FluxStream):
            around = self._source.window(start - margin, start + duration + margin)
        else:
            around = self._source[:, start * fine : (start + duration + 2 * margin) * fine]
        length = duration * fine
        flux = np.zeros((len(around), length + self.extra_steps))
        for row, late in enumerate(self._late_steps):
            arrives = margin * fine + late
            in_window = late - min(self._late_steps)
            flux[row, in_window : in_window + length] = around[row, arrives : arrives + length]
        return flux


def gate_windows(
    program: Program, pulses: GatePulses, starts: Sequence[int], waveforms: Waveforms | None
) -> tuple[Array, float]:
    """Return the flux on a gate's modes at each of its ``starts``, and the length of its steps."""
    flux = GateFlux(program, with_couplers(program.device, pulses.qubits), waveforms)
    return np.array([flux.window(start, pulses.duration) for start in starts]), flux.step
