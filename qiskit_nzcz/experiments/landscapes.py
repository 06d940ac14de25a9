"""Scans of the paper's strong pulse, whose halves are equal, and of a square one.

All are of on-chip flux: the lines are left out.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.backends.engines import simulate_gate
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Pair, Qubit
from qiskit_nzcz.experiments.lab import PairLab, simulated
from qiskit_nzcz.experiments.oscillation import fit_data, oscillation_data
from qiskit_nzcz.experiments.result import Result, axis
from qiskit_nzcz.pulses.envelopes import martinis_geller
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.evolution import Signals
from qiskit_nzcz.simulation.gate import GATE_NODES
from qiskit_nzcz.simulation.model import build_model

_MAX_SCAN_SAMPLES = 50_000_000
_GAP_STEPS = 8
"""A gap is scanned in this many steps per sample."""


def _half_samples(device: Device, duration: float | None, points: int) -> int:
    rate = device.sample_rate
    (length,) = axis(
        "strong_duration", duration, device.timing.cz_strong, (6 / rate, MAX_PULSE_SAMPLES / rate)
    )
    _check_scan(points * round(length * rate))
    return round(length * rate / 2)


def _check_scan(samples: int) -> None:
    if samples > _MAX_SCAN_SAMPLES:
        raise NetZeroError(
            f"The scan has {samples:,} samples, past the limit of {_MAX_SCAN_SAMPLES:,}. "
            "Use fewer points."
        )


def _halves(pair: Pair, samples: int, theta_f: ArrayLike, lambda_2: ArrayLike) -> list[Array]:
    side = pair.fluxed.idle_side
    return [martinis_geller(pair, samples, theta_f, lambda_2, sign) for sign in (side, -side)]


def _on_fluxed(pulses: Array) -> Array:
    return np.stack([pulses, np.zeros_like(pulses)], axis=-2)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Landscape(Result):
    """``conditional_phase`` and ``leakage``, with a row for each ``lambda_2``.

    ``duration`` is that of the samples that were played. If ``measured``, both come from a
    simulated conditional oscillation, and the leakage is its estimate m/2.
    """

    kind = "landscape"

    theta_f: Floats
    lambda_2: Floats
    conditional_phase: Floats
    leakage: Floats
    duration: float
    half: bool
    measured: bool


def landscape(
    device: Device,
    pair: Sequence[Qubit],
    *,
    strong_duration: float | None = None,
    theta_f: ArrayLike | None = None,
    lambda_2: ArrayLike | None = None,
    half: bool = False,
    measured: bool = False,
    noise: str = "full",
    executor: Executor | None = None,
    progress: bool = True,
) -> Landscape:
    """Scan the strong pulse, or its first ``half``, over ``theta_f`` (radians) and ``lambda_2``."""
    coupled = device.pair(pair)
    thetas = axis("theta_f", theta_f, np.radians(np.linspace(30, 150, 61)), (0, np.pi))
    lambdas = axis("lambda_2", lambda_2, np.linspace(-0.3, 0.5, 41), (-2, 2))
    samples = _half_samples(device, strong_duration, len(thetas) * len(lambdas))
    rows = [np.hstack(_halves(coupled, samples, thetas, value)[: 2 - half]) for value in lambdas]
    flux = _on_fluxed(np.array(rows))
    if measured:
        if executor is not None:
            raise NetZeroError("A measured landscape runs in this process. Leave out the executor.")
        phase, leakage = _measure(device, coupled, flux, noise, progress)
    else:
        gate = simulate_gate(device, pair, flux, noise=noise, executor=executor, progress=progress)
        phase, leakage = gate.conditional_phase, gate.leakage
    return Landscape(
        source=simulated(device, coupled.name, noise),
        theta_f=thetas,
        lambda_2=lambdas,
        conditional_phase=phase,
        leakage=leakage,
        duration=flux.shape[-1] / device.sample_rate,
        half=half,
        measured=measured,
    )


def _measure(device: Device, pair: Pair, flux: Array, noise: str, progress: bool) -> Array:
    lab = PairLab(
        GateSet(device, None, shape="net_zero", progress=progress), pair, noise, GATE_NODES
    )
    figures = []
    for pulse in track(flux.reshape(-1, *flux.shape[2:]), "Oscillations", show=progress):
        signals = Signals(pulse, np.zeros_like(pulse), 1 / device.sample_rate)
        fit = fit_data(oscillation_data(lab, signals, np.zeros(2)))
        figures.append([fit.conditional_phase.value, fit.leakage_estimate])
    return np.array(figures).T.reshape(2, *flux.shape[:2])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fringe(Result):
    """Noiseless leakage against the gap between the halves, with a row for each ``theta_f``.

    Attributes:
        theta_f: In radians.
        gaps: In seconds.
        leakage: From the simulation.
        model: From the Mach-Zehnder formula, fed with the half pulse alone.
        period: Fitted to the simulation.
        expected_period: One over the idle detuning of 02 from 11.
    """

    kind = "fringe"

    theta_f: Floats
    gaps: Floats
    leakage: Floats
    model: Floats
    period: float
    expected_period: float


def fringe(
    device: Device,
    pair: Sequence[Qubit],
    *,
    strong_duration: float = 40e-9,
    theta_f: ArrayLike | None = None,
    lambda_2: float = 0.0,
    executor: Executor | None = None,
    progress: bool = True,
) -> Fringe:
    r"""Widen the gap between the halves over three periods of their interference.

    A half moves a fraction :math:`\alpha^2` of 11 into 02, and the two paths differ by the phase
    :math:`\tilde\varphi`, so :math:`L_1 = \alpha^2 (1 - \alpha^2)(1 - \cos\tilde\varphi) / 2`.
    """
    coupled, rate = device.pair(pair), device.sample_rate * _GAP_STEPS
    thetas = axis("theta_f", theta_f, np.radians(np.linspace(50, 150, 41)), (0, np.pi))
    (second,) = axis("lambda_2", lambda_2, 0, (-2, 2))
    steps = np.unique(
        np.linspace(0, max(3 * rate / coupled.idle_detuning, 12), 80).round().astype(int)
    )
    samples = _half_samples(device, strong_duration, len(thetas) * len(steps) * _GAP_STEPS)
    halves = _halves(coupled, samples, thetas, second)
    first, last = (np.repeat(half, _GAP_STEPS, axis=-1) for half in halves)
    pulses = [np.hstack([first, np.pad(last, ((0, 0), (gap, steps[-1] - gap)))]) for gap in steps]
    flux = _on_fluxed(np.stack(pulses, axis=1))
    leakage = simulate_gate(
        device, pair, flux, noise="none", sample_rate=rate, executor=executor, progress=progress
    ).leakage

    model, dt = build_model(device, coupled.indices, "none"), 1 / device.sample_rate
    both, leaked = 4, 6
    splitters = np.array([dense_unitary(model, half, dt) for half in _on_fluxed(halves[0])])
    detuning = model.idle_hamiltonian[leaked, leaked] - model.idle_hamiltonian[both, both]
    frame = 2 * np.pi * (model.frame[leaked] - model.frame[both]) * samples * dt
    closed = np.angle(-splitters[:, leaked, leaked] / splitters[:, both, both]) - frame
    phase = closed[:, None] - 2 * np.pi * detuning * steps / rate
    moved = np.abs(splitters[:, leaked, both, None]) ** 2
    return Fringe(
        source=simulated(device, coupled.name, "none"),
        theta_f=thetas,
        gaps=steps / rate,
        leakage=leakage,
        model=moved * (1 - moved) * (1 - np.cos(phase)) / 2,
        period=_period(steps, leakage) / rate,
        expected_period=float(1 / detuning),
    )


def _period(steps: Array, rows: Array) -> float:
    """Return the period of the cosine that fits all rows best."""

    def misfit(frequency: float) -> float:
        angle = 2 * np.pi * frequency * steps
        design = np.column_stack([np.ones(len(steps)), np.cos(angle), np.sin(angle)])
        return float(((design @ np.linalg.lstsq(design, rows.T)[0] - rows.T) ** 2).sum())

    grid = np.linspace(0.5, len(steps) / 2.2, 400) / steps[-1]
    best, step = min(grid, key=misfit), grid[1] - grid[0]
    options = {"xatol": step * 1e-5}
    return float(1 / minimize_scalar(misfit, bounds=(best - step, best + step), options=options).x)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chevron(Result):
    """The ``population`` that 11 loses to level 2, with a row for each of ``durations``."""

    kind = "chevron"

    amplitudes: Floats
    durations: Floats
    population: Floats


def chevron(
    device: Device,
    pair: Sequence[Qubit],
    *,
    amplitudes: ArrayLike | None = None,
    durations: ArrayLike | None = None,
    noise: str = "full",
    executor: Executor | None = None,
    progress: bool = True,
) -> Chevron:
    """Scan a square pulse across the crossing, in flux quanta and in seconds.

    Each duration becomes the nearest whole number of samples, as the result's ``durations`` show.
    """
    coupled, rate = device.pair(pair), device.sample_rate
    arc, reach = coupled.fluxed.arc, np.linspace(5, -5, 61) * coupled.j2
    around = (
        coupled.fluxed.idle_side * arc.distance(coupled.crossing_frequency + reach) - arc.idle_flux
    )
    heights = axis("amplitudes", amplitudes, np.linspace(around[0], around[-1], 61), (-1, 1))
    default = np.arange(41) * max(round(coupled.speed_limit * rate / 15), 1) / rate
    lengths = np.round(axis("durations", durations, default, (0, MAX_PULSE_SAMPLES / rate)) * rate)
    _check_scan(len(heights) * len(lengths) * int(lengths.max()))
    square = np.arange(max(lengths.max(), 1)) >= lengths.max() - lengths[:, None]  # idle first
    flux = _on_fluxed((square & (lengths[:, None] > 0))[:, None] * heights[:, None])
    gate = simulate_gate(device, pair, flux, noise=noise, executor=executor, progress=progress)
    return Chevron(
        source=simulated(device, coupled.name, noise),
        amplitudes=heights,
        durations=lengths / rate,
        population=4 * gate.leakage,
    )
