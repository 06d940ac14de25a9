"""Ram-Z and Echo-Z: dephasing under a flux pulse, and the flux noise that explains it."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.progress import track
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.flux_noise_fit import FluxNoise, fit_flux_noise
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.lab import ramsey, simulated
from qiskit_nzcz.pulses.schedule import GatePulses, Operation

_LONGEST = 30e-6


def flux_noise(
    device: Device, qubit: Qubit, *, amplitudes: ArrayLike | None = None, progress: bool = True
) -> FluxNoise:
    """Simulate Ram-Z and Echo-Z on ideal lines, and fit them.

    Echo-Z spends its second half at the same frequency on the other side of the sweet spot. That
    is the lower one for a qubit that idles at the bottom of its arc.

    Args:
        device: The chip, from :func:`load_device`.
        qubit: By index or name.
        amplitudes: In flux quanta from idle, away from the sweet spot. Default: 7, up to 0.18.
        progress: Whether long work reports on standard error.

    Returns:
        The decay rates, and the flux noise that fits them.

    Raises:
        NetZeroError: If the qubit is unknown, or an amplitude is out of range.
    """
    check_device(device)
    index = device.index(qubit)
    gates = GateSet(device.with_ideal_lines(), None, shape="net_zero", progress=progress)
    transmon = device.qubits[index]
    heights = transmon.idle_side * axis(
        "amplitudes", amplitudes, np.linspace(0, 0.18, 7), (0, 0.45), 3
    )
    mirrored = transmon.arc.mirrored
    rates = [
        [_decay_rate(gates, index, (flux, second)) for second in (flux, mirrored(flux))]
        for flux in track(heights, "Ram-Z and Echo-Z", show=progress)
    ]
    fit = fit_flux_noise(transmon.arc.frequency_and_slope(heights)[1], *np.transpose(rates))
    return replace(fit, source=simulated(device, transmon.name, "full"))


def _decay_rate(gates: GateSet, qubit: int, halves: tuple[float, float]) -> float:
    """Double the pulse's length until coherence is low, and fit exp(-a t - b t^2) to the curve."""
    rate = gates.device.sample_rate
    samples = 0
    times = list[float]()
    losses = [0.0]
    while len(times) < 4 or (losses[-1] < 0.4 and samples < _LONGEST * rate):
        pulses = GatePulses(
            label="z", duration=2 * samples, flux={qubit: np.repeat(halves, samples)}
        )
        between = [Operation("z", (qubit,), pulses.duration, pulses)] if samples else []
        losses.append(-math.log(abs(ramsey(gates, qubit, [], between, noise="full"))))
        times.append(2 * samples / rate * 1e6)
        samples = 2 * samples or round(10e-9 * rate)
    square, linear, _ = np.polyfit(times, losses[1:], 2)
    # The offset acts during the two microwave pulses too, which adds a little to the linear term.
    return float(linear / 2 + math.sqrt(linear**2 / 4 + max(square, 0))) * 1e6
