"""The conditional oscillation: a Ramsey experiment across a CZ, with the partner in 0 and in 1."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz.analysis.arguments import check_sampling
from qiskit_nzcz.analysis.limits import Effect
from qiskit_nzcz.analysis.oscillation_fit import ConditionalOscillation, fit_conditional_oscillation
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.experiments.lab import Layer, PairLab, populations, rotation_z, simulated
from qiskit_nzcz.experiments.measuring import (
    FULL,
    checked_shots,
    fractions_read,
    gate_program,
    measured,
    ones_read,
    readout_contrast,
)
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.transpiler.program import Program

PHASES = np.linspace(0, 2 * np.pi, 18, endpoint=False)
_FLIP_REPEATS = 8
_LEAKAGE = Effect("leakage", 0.005, "Take more shots.")
_ABOUT_COUNTS = (
    "The missing fraction depends on how level 2 reads, so it is left out. The leakage is a "
    "quarter of how often the gate takes the lower qubit from 11 to 0.",
    "A thermal population p of the control makes the conditional phase seem further from pi, by "
    "about 2 p of that distance.",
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
    noise: str = FULL,
    shots: int | None = None,
    seed: int = 0,
    progress: bool = True,
    runner: Runner | None = None,
) -> ConditionalOscillation:
    """Simulate or measure a Ramsey experiment across a CZ, with the partner in 0 and in 1.

    On a runner, level 2 may read as anything, so there is no missing fraction. Further programs
    then take the leakage from how often the gate flips the lower qubit out of 11.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        target: ``"static"`` or ``"fluxed"``: the qubit whose phase is read. A simulation's
            leakage estimate needs the static one.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        shots: For each point. None gives exact probabilities, or 1000 shots on a runner.
        seed: Of the random numbers.
        progress: Whether long work reports on standard error.
        runner: What to measure on, in place of simulating. It excludes ``noise`` and ``seed``.

    Returns:
        The oscillations, with the conditional phase and an estimate of the leakage.

    Raises:
        NetZeroError: If the pair is not coupled, an option is out of range or does not go with a
            runner, or the readout is blind.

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
    if runner is not None:
        shots = checked_shots(runner, shots, noise=noise, seed=seed)
        return _measure(gates, coupled, runner, int(target == "static"), shots)
    lab = PairLab(gates, coupled, noise)
    played = lab.signals([gates.operation("nz_cz", coupled.indices)])
    data = oscillation_data(lab, *played, row=int(target == "static"))
    if shots is not None:
        data = np.random.default_rng(seed).binomial(shots, data) / shots
    result = replace(fit_data(data), source=simulated(device, coupled.name, noise))
    if target == "static":
        return result
    return replace(result, leakage_estimate=None, leakage_uncertainty=None, notes=())


def _measure(
    gates: GateSet, pair: Pair, runner: Runner, row: int, shots: int
) -> ConditionalOscillation:
    """Measure and fit the oscillations of the target in ``row``, and the lower qubit's flips."""
    ramseys = [_ramsey(gates, pair, row, phase, on) for phase in PHASES for on in (False, True)]
    flips = [_flip(gates, pair, kind) for kind in ("ground", "excited", "gate")] * _FLIP_REPEATS
    ones = ones_read(fractions_read(runner, ramseys + flips, shots, bits=2))
    curves = ones[:, : len(ramseys)].reshape(2, -1, 2).swapaxes(1, 2)  # (qubit, off or on, phase)
    ground, excited, after_gate = ones[1, len(ramseys) :].reshape(-1, 3).T

    contrast = readout_contrast(ground, excited, shots, pair.static.name)
    flipped = float(excited.mean() - after_gate.mean()) / contrast
    weights = np.array([flipped, 1 - flipped, -1]) / contrast  # of the three means in ``flipped``
    means = np.mean([ground, excited, after_gate], axis=1)
    total = shots * _FLIP_REPEATS
    variances = np.maximum(means * (1 - means), 1 / total) / total
    leakage = Estimate(flipped / 4, float(np.sqrt(weights**2 @ variances)) / 4)
    # That no leakage is found is the usual outcome with few shots, so it earns no warning.
    limits = sum(_LEAKAGE.remarks(*leakage, total), ())

    fit = fit_conditional_oscillation(PHASES, *curves[row])
    return replace(
        fit,
        source=measured(gates.device, pair.name, shots),
        control=curves[1 - row],
        leakage_estimate=leakage.value,
        leakage_uncertainty=leakage.uncertainty,
        notes=(*fit.notes, *_ABOUT_COUNTS, *limits),
    )


def _ramsey(gates: GateSet, pair: Pair, row: int, phase: float, on: bool) -> Program:
    """Return one point of an oscillation. A control that is ``on`` is flipped back at the end."""
    target, control = pair.indices[row], pair.indices[1 - row]
    name = f"oscillation_{np.degrees(phase):.0f}_{'on' if on else 'off'}"
    circuit = QuantumCircuit(len(gates.device.qubits), 2, name=name)
    circuit.sx(target)
    if on:
        circuit.x(control)
    circuit.cz(*pair.indices)
    circuit.rz(-phase, target)
    circuit.sx(target)
    if on:
        circuit.x(control)
    return gate_program(gates, circuit, pair.indices)


def _flip(gates: GateSet, pair: Pair, kind: str) -> Program:
    """Return a program that plays the ``gate`` on 11, or waits as long.

    The upper qubit is always excited, and the lower one unless ``kind`` is ``ground``.
    """
    circuit = QuantumCircuit(len(gates.device.qubits), 2, name=f"flip_{kind}")
    circuit.x(pair.indices[:1] if kind == "ground" else pair.indices)
    if kind == "gate":
        circuit.cz(*pair.indices)
    else:
        circuit.barrier(pair.indices)
        circuit.delay(gates.operation("nz_cz", pair.indices).duration, pair.indices)
    return gate_program(gates, circuit, pair.indices)
