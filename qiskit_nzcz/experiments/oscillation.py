"""The conditional oscillation: a Ramsey experiment across a CZ, with the partner in 0 and in 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz.analysis.arguments import check_sampling
from qiskit_nzcz.analysis.oscillation_fit import ConditionalOscillation, fit_conditional_oscillation
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.lab import Layer, PairLab, populations, rotation_z, simulated
from qiskit_nzcz.simulation.circuits.evolution import Signals

PHASES = np.linspace(0, 2 * np.pi, 18, endpoint=False)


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
    fluxed = 1 - levels[:, :, 0].sum(axis=-1)
    static = 1 - levels[..., 0].sum(axis=-1)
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
    """Simulate a Ramsey experiment across a CZ, with the partner in 0 and in 1, and fit it.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        target: ``"static"`` or ``"fluxed"``: the qubit whose phase is read. The leakage estimate
            needs the static one.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        shots: For each point. None gives exact probabilities.
        seed: Of the random numbers.
        progress: Whether long work reports on standard error.

    Returns:
        The oscillations, with the conditional phase and an estimate of the leakage.

    Raises:
        NetZeroError: If the pair is not coupled, or an option is out of range.

    Example:
        >>> import qiskit_nzcz as nz
        >>> device = nz.load_device("starmon3")
        >>> result = nz.experiments.conditional_oscillation(device, ("qH", "qM"))
        >>> round(result.conditional_phase.value, 1)
        3.2
    """
    check_device(device)
    check_sampling(shots, seed)
    check_choice("target", target, ("fluxed", "static"))
    coupled = device.pair(pair)
    gates = GateSet(device, calibration, shape=shape, progress=progress)
    lab = PairLab(gates, coupled, noise)
    played = lab.signals([gates.operation("nz_cz", coupled.indices)])
    data = oscillation_data(lab, *played, row=int(target == "static"))
    if shots is not None:
        data = np.random.default_rng(seed).binomial(shots, data) / shots
    result = replace(fit_data(data), source=simulated(device, coupled.name, noise))
    if target == "static":
        return result
    return replace(result, leakage_estimate=None, leakage_uncertainty=None, notes=())
