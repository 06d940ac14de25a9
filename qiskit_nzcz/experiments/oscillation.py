"""The conditional oscillation: a Ramsey experiment across a CZ, with the partner in 0 and in 1."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.lab import Layer, PairLab, populations, rotation_z, simulated
from qiskit_nzcz.experiments.result import Estimate, Result, axis, check_sampling, matching
from qiskit_nzcz.simulation.evolution import Signals

PHASES = np.linspace(0, 2 * np.pi, 18, endpoint=False)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConditionalOscillation(Result):
    """Two oscillations and what they say. Phases are in radians.

    Attributes:
        phases: The axis of the target's closing pulse, from x towards y.
        target: Its probability of reading 1, with rows (control off, control on).
        control: The same for the control, or no rows if that was not given.
        fits: The fitted cosines, each as offset, amplitude and phase.
        conditional_phase: The phase with the control on minus that with it off, from 0 to 2 pi.
        target_phase: The target's own phase, with the control off.
        missing_fraction: How much more often the control reads 1 when on, or None.
        leakage_estimate: Half of that. Relaxation makes it too high.
    """

    kind = "conditional_oscillation"

    phases: Floats
    target: Floats
    control: Floats
    fits: Floats
    conditional_phase: Estimate
    target_phase: Estimate
    missing_fraction: float | None
    leakage_estimate: float | None


def fit_conditional_oscillation(
    phases: ArrayLike,
    target_off: ArrayLike,
    target_on: ArrayLike,
    *,
    control_off: ArrayLike | None = None,
    control_on: ArrayLike | None = None,
) -> ConditionalOscillation:
    """Fit ``offset + amplitude * cos(phases - phase)`` to the target's two oscillations.

    ``phases`` are in radians. The control's probabilities of reading 1 give the missing fraction.
    """
    angles = axis("phases", phases, [], (-8 * np.pi, 8 * np.pi), least=4)
    target = np.array(
        [matching("target_off", target_off, angles), matching("target_on", target_on, angles)]
    )
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    if np.linalg.cond(design) > 1e3:
        raise NetZeroError("The phases cover too little of a turn for a fit. Scan a whole one.")
    offset, cos, sin = coefficients = np.linalg.lstsq(design, target.T)[0]
    amplitude, phase = np.hypot(cos, sin), np.arctan2(sin, cos)
    scatter = np.sqrt(((design @ coefficients - target.T) ** 2).sum(axis=0) / (len(angles) - 3))
    across = np.array([0 * phase, -np.sin(phase), np.cos(phase)])
    leverage = np.einsum("ik,ij,jk->k", across, np.linalg.inv(design.T @ design), across)
    spread = np.minimum(scatter * np.sqrt(leverage) / np.maximum(amplitude, 1e-12), np.pi)
    spread[amplitude < 1e-12] = np.pi

    control, missing = np.empty((0, len(angles))), None
    if (control_off is None) != (control_on is None):
        raise NetZeroError("Give both control_off and control_on, or neither.")
    if control_off is not None and control_on is not None:
        control = np.array(
            [
                matching("control_off", control_off, angles),
                matching("control_on", control_on, angles),
            ]
        )
        missing = float((control[1] - control[0]).mean())
    return ConditionalOscillation(
        phases=angles,
        target=target,
        control=control,
        fits=np.column_stack([offset, amplitude, phase]),
        conditional_phase=Estimate(
            float((phase[1] - phase[0]) % (2 * np.pi)), float(np.hypot(*spread))
        ),
        target_phase=Estimate(float(wrap(phase[0])), float(spread[0])),
        missing_fraction=missing,
        leakage_estimate=None if missing is None else missing / 2,
    )


def oscillation_data(lab: PairLab, signals: Signals, frames: Array, row: int = 1) -> Array:
    """Return the probabilities of reading 1, by (target, control), (off, on) and ``PHASES``.

    ``row`` is the target's: 0 for the fluxed qubit, 1 for the static one.
    """
    variants: list[Layer] = [(other, "sx") if row else ("sx", other) for other in (None, "x")]
    layers = [lab.layer(variant)[0] for variant in variants]
    after = lab.play(
        np.concatenate([layer @ lab.ground for layer in layers], axis=2), signals, frames
    )
    turns = rotation_z(-np.outer(PHASES, np.eye(2)[row])).T
    levels = np.array(
        [
            populations(layer @ (turns * after[..., k, None]), lab.weights)
            for k, layer in enumerate(layers)
        ]
    )
    fluxed, static = 1 - levels[:, :, 0].sum(axis=-1), 1 - levels[..., 0].sum(axis=-1)
    return np.array([static, fluxed] if row else [fluxed, static]).clip(0, 1)


def fit_data(data: Array) -> ConditionalOscillation:
    """Fit what :func:`oscillation_data` returns."""
    return fit_conditional_oscillation(
        PHASES, *data[0], control_off=data[1, 0], control_on=data[1, 1]
    )


def conditional_oscillation(
    device: Device,
    pair: Sequence[Qubit],
    *,
    target: str = "static",
    calibration: GivenGates = None,
    shape: str = "net_zero",
    noise: str = "full",
    shots: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> ConditionalOscillation:
    """Simulate the measurement with real pulses, and fit it.

    ``target`` is ``"static"`` or ``"fluxed"``; the leakage estimate needs the static one.
    Without ``shots`` the probabilities are exact.
    """
    check_device(device)
    check_sampling(shots, seed)
    check_choice("target", target, ("fluxed", "static"))
    coupled, gates = device.pair(pair), GateSet(device, calibration, shape=shape, progress=progress)
    lab = PairLab(gates, coupled, noise)
    played = lab.signals([gates.operation("nz_cz", coupled.indices)])
    data = oscillation_data(lab, *played, row=int(target == "static"))
    if shots is not None:
        data = np.random.default_rng(seed).binomial(shots, data) / shots
    result = replace(fit_data(data), source=simulated(device, coupled.name, noise))
    return result if target == "static" else replace(result, leakage_estimate=None)
