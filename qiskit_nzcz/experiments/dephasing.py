"""Ram-Z and Echo-Z: dephasing under a flux pulse, and the flux noise that explains it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import curve_fit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.lab import ramsey, simulated
from qiskit_nzcz.experiments.result import Estimate, Result, axis, matching
from qiskit_nzcz.pulses.schedule import GatePulses, Operation

_ECHO_SLOPE = 2 * math.pi * math.sqrt(math.log(2))
_LONGEST = 30e-6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FluxNoise(Result):
    """Dephasing against flux sensitivity, and the noise that fits it.

    Attributes:
        sensitivities: abs(df/dPhi), in hertz per flux quantum.
        ramsey_rates: One over the time in which Ram-Z coherence falls to 1/e.
        echo_rates: The same for Echo-Z.
        fitted_rates: The fit, with rows (Ram-Z, Echo-Z).
        flux_noise_static: Sigma of the quasi-static offset, in flux quanta.
        flux_noise_1f: The root of A in the spectrum A/f, in flux quanta.
    """

    kind = "flux_noise"

    sensitivities: Floats
    ramsey_rates: Floats
    echo_rates: Floats
    fitted_rates: Floats
    flux_noise_static: Estimate
    flux_noise_1f: Estimate


def _rates(slopes: Array, floor: float, root_a: float, sigma: float) -> Array:
    """Return the 1/e rates of exp(-echo t - (2 pi sigma D t)^2 / 2) and of exp(-echo t)."""
    echo = floor + _ECHO_SLOPE * root_a * slopes
    return np.array([echo / 2 + np.hypot(echo / 2, math.sqrt(2) * math.pi * sigma * slopes), echo])


def fit_flux_noise(
    sensitivities: ArrayLike, ramsey_rates: ArrayLike, echo_rates: ArrayLike
) -> FluxNoise:
    """Fit sigma and the root of A to 1/e decay rates (per second) against hertz per flux quantum.

    The echo's rate is taken as a constant plus 2 pi sqrt(A ln 2) times the sensitivity.
    """
    slopes = np.abs(axis("sensitivities", sensitivities, [], (-1e12, 1e12), least=3))
    rates = np.array(
        [matching("ramsey_rates", ramsey_rates, slopes), matching("echo_rates", echo_rates, slopes)]
    )
    if rates.min() < 1 or np.ptp(slopes) < 1e6:
        raise NetZeroError(
            "Give rates per second, all positive, at several sensitivities in hertz per flux "
            f"quantum. Found rates from {rates.min():g} and sensitivities up to {slopes.max():g}."
        )
    units = rates.mean() * np.array([1, 1 / slopes.max(), 1 / slopes.max()])
    values, covariance = curve_fit(
        lambda _, *scaled: _rates(slopes, *(units * scaled)).ravel(),
        None,
        rates.ravel(),
        p0=[0.1, 0.1, 0.1],
        sigma=rates.ravel(),
        bounds=([-np.inf, 0, 0], np.inf),
    )
    values, errors = (values * units).tolist(), (np.sqrt(np.diag(covariance)) * units).tolist()
    return FluxNoise(
        sensitivities=slopes,
        ramsey_rates=rates[0],
        echo_rates=rates[1],
        fitted_rates=_rates(slopes, *values),
        flux_noise_1f=Estimate(values[1], errors[1]),
        flux_noise_static=Estimate(values[2], errors[2]),
    )


def flux_noise(
    device: Device, qubit: Qubit, *, amplitudes: ArrayLike | None = None, progress: bool = True
) -> FluxNoise:
    """Simulate Ram-Z and Echo-Z on ideal lines, and fit them.

    ``amplitudes`` are in flux quanta from idle, away from the sweet spot. Echo-Z spends its
    second half at the same frequency on the other side of it.
    """
    check_device(device)
    index = device.index(qubit)
    gates = GateSet(device.with_ideal_lines(), None, shape="net_zero", progress=progress)
    transmon = device.qubits[index]
    heights = transmon.idle_side * axis(
        "amplitudes", amplitudes, np.linspace(0, 0.18, 7), (0, 0.45), 3
    )
    rates = [
        [
            _decay_rate(gates, index, (flux, second))
            for second in (flux, transmon.arc.mirrored(flux))
        ]
        for flux in track(heights, "Ram-Z and Echo-Z", show=progress)
    ]
    fit = fit_flux_noise(transmon.arc.frequency_and_slope(heights)[1], *np.transpose(rates))
    return replace(fit, source=simulated(device, transmon.name, "full"))


def _decay_rate(gates: GateSet, qubit: int, halves: tuple[float, float]) -> float:
    """Double the pulse's length until coherence is low, and fit exp(-a t - b t^2) to the curve."""
    rate, samples, times, losses = gates.device.sample_rate, 0, list[float](), [0.0]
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
