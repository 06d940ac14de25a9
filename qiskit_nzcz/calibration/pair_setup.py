"""A pair behind its flux lines: what a tune-up plays its trial pulses on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.device.device import Device, whole_samples
from qiskit_nzcz.device.flux_path import FluxPath, flux_channels, output_volts
from qiskit_nzcz.device.pair import Pair, coupler_trio
from qiskit_nzcz.lines.line import oversampling, settling_samples
from qiskit_nzcz.simulation.gates.solver import gate_action, gate_amplitudes, weighted
from qiskit_nzcz.simulation.metrics import CZ, GateResult, gate_result
from qiskit_nzcz.simulation.model import build_model


class PairSetup:
    """A pair with its AWG and flux lines, on which trial pulses are simulated from rest.

    Every method takes target flux of shape ``(..., modes, n)``, with the rows (fluxed, static) and
    then the coupler's, if any. Each row is scaled by its entry of ``gains``, or by 1 with none,
    predistorted, and sent through the true line.
    """

    def __init__(self, device: Device, pair: Pair, gains: Sequence[float] = ()) -> None:
        self.device = device
        self.pair = pair
        self.modes = pair.working_point.modes
        self.gains = tuple(gains) or (1.0,) * len(self.modes)
        self.settling_samples = gate_settling(device, pair)
        self.buffer_samples = buffer_samples(device)
        self._model = build_model(device, self.modes, "none")
        own = [device.modes[q] for q in self.modes]
        self._lines_cancel = (
            device.crosstalk is None
            and all(mode.line == mode.believed_line for mode in own)
            and oversampling((mode.line for mode in own), device.sample_rate) == 1
        )

    def played(self, flux: Array) -> Array:
        """Return the target flux as a program has it: scaled, and between its idle samples."""
        scaled = flux * np.array(self.gains)[:, None]
        idle = (self.buffer_samples, self.settling_samples + self.buffer_samples)
        return np.pad(scaled, [*[(0, 0)] * (flux.ndim - 1), idle]) if any(idle) else scaled

    def volts(self, flux: Array) -> Array:
        """Return what the AWG plays."""
        return FluxPath(self.device, self.modes).to_awg(self.played(flux))

    def range_used(self, flux: Array) -> Array:
        """Return the largest share of the AWG's range that each gate takes, with the idle bias."""
        channels = flux_channels(self.device, self.modes)
        volts = output_volts(self.device, channels, self.volts(flux))
        return np.abs(volts).max(axis=(-2, -1)) / self.device.output_range

    def on_chip(self, flux: Array) -> tuple[Array, float]:
        """Return the flux that the qubits see, and the length of its steps."""
        if self._lines_cancel:  # predistortion is then the exact inverse
            return self.played(flux), 1 / self.device.sample_rate
        path = FluxPath(self.device, self.modes)
        return path.to_chip(self.volts(flux)), path.step

    def result(
        self,
        flux: Array,
        noise: str = "none",
        virtual_z: ArrayLike = (0, 0),
        angle: ArrayLike = np.pi,
    ) -> GateResult:
        """Return the metrics after ``virtual_z`` rotations, as a controlled phase of ``angle``."""
        model = build_model(self.device, self.modes, noise)
        return gate_result(gate_action(model, *self.on_chip(flux)).rotated(virtual_z), angle)

    def amplitudes(self, flux: Array, offsets: ArrayLike = 0.0) -> list[Array]:
        """Return a batch's noiseless diagonal and stray amplitudes, with each row's offset."""
        on_chip, dt = self.on_chip(flux)
        return gate_amplitudes(self._model, on_chip + np.reshape(offsets, (-1, 1)), dt)

    def pulsed_rows(self, samples: tuple[int, int]) -> list[int]:
        """Return the rows whose phase a pulse corrects. The others get a virtual Z."""
        if not samples[1]:
            return []
        return [row for row, q in enumerate((self.pair.fluxed, self.pair.static)) if q.tunable]

    def virtual_z(self, flux: Array, pulsed_rows: list[int]) -> Array:
        """Return for a batch the angles that correct the rows which are not ``pulsed_rows``."""
        bare = self.result(flux)
        shared = (bare.conditional_phase - np.pi) / 2
        angles = wrap(-np.column_stack([bare.fluxed_phase + shared, bare.static_phase + shared]))
        angles[:, pulsed_rows] = 0
        return angles

    def deviations(
        self, flux: Array, pulsed_rows: Sequence[int] = (0, 1), offsets: ArrayLike = 0.0
    ) -> Array:
        """Return for a batch the small numbers whose squares sum to the noiseless error.

        Args:
            flux: Target samples, shape ``(batch, modes, n)``.
            pulsed_rows: The rows whose one-qubit phase counts. A virtual Z will undo the others'.
            offsets: What is added to each row's flux on the chip.

        Returns:
            Shape ``(batch, m)``: the conditional phase's miss, the one-qubit phases, and the real
            and the imaginary parts of the stray amplitudes, each with its weight in the error.
        """
        diagonal, strays = self.amplitudes(flux, offsets)
        _, static, fluxed, both = (diagonal * CZ).T  # all are 1 for a perfect gate
        miss = np.angle(both * (static * fluxed).conj())
        phases = [miss / np.sqrt(20)]
        for row in pulsed_rows:
            # The error is least when each qubit's phase takes back half of the miss.
            own_phase = np.angle((fluxed, static)[row])
            phases.append((own_phase + miss / 2) / np.sqrt(5))
        strays = weighted(strays)
        return np.column_stack([*phases, strays.real, strays.imag])


def physics(device: Device, modes: Sequence[int], *, noisy: bool) -> object:
    """Return all that decides what target flux does to some ``modes``, as a key of the cache.

    It holds no name, wiring, readout or drive, so equal pairs share a key, and a change of those
    tunes nothing again. The volts drop out, as predistortion and the line use the same.
    """
    lines = []
    for mode in (device.modes[q] for q in flux_channels(device, modes)):
        noise = (mode.t1, mode.t2_echo, mode.flux_noise_1f, mode.flux_noise_static)
        lines.append((mode.frequency, mode.arc, mode.line, mode.believed_line, noisy and noise))
    couplings = [
        ([modes.index(q) for q in pair.indices], pair.j1, pair.bus, pair.interaction)
        for pair in device.pairs
        if set(pair.indices) <= set(modes)
    ]
    couplers = [  # each shifts the levels of its qubits, so it counts if only one is among these
        ([q in modes and [modes.index(q)] for q in pair.working_point.modes], _coupler_values(pair))
        for pair in device.pairs
        if pair.coupler and set(pair.indices) & set(modes)
    ]
    crosstalk = device.crosstalk and (device.crosstalk, modes)
    return lines, couplings, couplers, crosstalk, device.sample_rate, buffer_samples(device)


def _coupler_values(pair: Pair) -> object:
    return [values.tolist() for values in coupler_trio(pair)], pair.working_point.frequencies


def gate_settling(device: Device, pair: Pair) -> int:
    """Return the idle samples, beyond its buffer, in which a gate's last edge dies away."""
    lines = (device.modes[q].line for q in pair.working_point.modes)
    return max(settling_samples(lines, device.sample_rate) - buffer_samples(device), 0)


def buffer_samples(device: Device) -> int:
    """Return the idle samples on each side of a flux gate."""
    return whole_samples(device.timing.cz_buffer, device.sample_rate)


def gate_length(device: Device, pair: Pair, samples: int) -> int:
    """Return how many samples a gate takes in all, if its flux has so many."""
    return samples + gate_settling(device, pair) + 2 * buffer_samples(device)


def simulate_tuned_gate(device: Device, cz: CZCalibration, noise: str) -> GateResult:
    """Return the metrics of a tuned gate as it arrives on the chip."""
    return PairSetup(device, device.pair(cz.qubits), cz.gains).result(cz.flux, noise, cz.virtual_z)


def line_gains(device: Device, pair: Pair, samples: int) -> tuple[float, ...]:
    """Return the factors that bring a step to its target height, in the mean over ``samples``.

    Predistortion with a wrong estimate leaves a gain, which a lab finds from the chevron.
    """
    gains = []
    for mode in (device.modes[q] for q in pair.working_point.modes):
        step = mode.believed_line.predistort(np.ones(samples), sample_rate=device.sample_rate)
        height = mode.line.distort(step, sample_rate=device.sample_rate).mean()
        gains.append(1.0 if mode.line == mode.believed_line else float(1 / height))
    return tuple(gains)
