"""The Cryoscope (Rol et al., Appl. Phys. Lett. 116, 054001)."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.analysis.arguments import axis, check_sampling
from qiskit_nzcz.analysis.scans import Cryoscope
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device, Qubit, check_device, whole_samples
from qiskit_nzcz.experiments.lab import ramsey, simulated
from qiskit_nzcz.experiments.measuring import (
    MARKOVIAN,
    checked_shots,
    fractions_read,
    guard_samples,
    measured,
    pulse_program,
)
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.runners.probing import flux_probe
from qiskit_nzcz.transpiler.program import Program

_SETTLING = 100e-9


def cryoscope(
    device: Device,
    qubit: Qubit,
    *,
    amplitude: float = 0.18,
    durations: ArrayLike | None = None,
    predistortion: bool = False,
    noise: str = MARKOVIAN,
    shots: int | None = None,
    seed: int = 0,
    progress: bool = True,
    calibration: GivenGates = None,
    runner: Runner | None = None,
) -> Cryoscope:
    """Play square flux pulses of each length between two pi/2 pulses that are a fixed time apart.

    No neighbour is parked, so on a runner keep the amplitude clear of their frequencies.

    Args:
        device: The chip, from :func:`load_device`.
        qubit: By index or name.
        amplitude: In flux quanta, away from the sweet spot. From the bottom, that is upwards.
        durations: In seconds, each rounded to whole samples. Default: each of the first 240.
        predistortion: Whether to invert the line's estimate.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        shots: For each point. None gives exact probabilities, or 1000 shots on a runner.
        seed: Of the random numbers.
        progress: Whether long work reports on standard error.
        calibration: Has the ``sx`` to use. Otherwise that is tuned on the model.
        runner: What to measure on, in place of simulating. It excludes ``noise`` and ``seed``.

    Returns:
        Both quadratures, which :func:`fit_line` takes.

    Raises:
        NetZeroError: If the qubit is unknown, a scan or a pulse is out of range, or an option
            does not go with a runner.
    """
    check_device(device)
    check_sampling(shots, seed)
    index = device.index(qubit)
    rate = device.sample_rate
    transmon = device.qubits[index]
    (height,) = transmon.idle_side * axis("amplitude", amplitude, 0, (-0.5, 0.5))
    lengths = np.rint(axis("durations", durations, np.arange(241) / rate, (0, 1e-5)) * rate)
    window = np.arange(int(lengths.max()) + whole_samples(_SETTLING, rate))
    gates = GateSet(device, calibration, shape="net_zero", progress=progress)
    if runner is not None:
        shots = checked_shots(runner, shots, noise=noise, seed=seed)
        programs = [
            program
            for length in track(lengths, "Cryoscope", show=progress)
            for program in _programs(gates, index, height * (window < length), predistortion)
        ]
        p_x, p_y = fractions_read(runner, programs, shots, bits=1)[:, 1].reshape(-1, 2).T
        source = measured(device, transmon.name, shots)
        return Cryoscope(source=source, durations=lengths / rate, p_x=p_x, p_y=p_y)
    coherences = []
    for length in track(lengths, "Cryoscope", show=progress):
        pulses = GatePulses(
            label="step", duration=len(window), flux={index: height * (window < length)}
        )
        between = [Operation("step", (index,), len(window), pulses)]
        coherences.append(
            ramsey(gates, index, [], between, noise=noise, predistortion=predistortion)
        )
    excited = ((1 + np.array([np.real(coherences), np.imag(coherences)])) / 2).clip(0, 1)
    read = transmon.readout_errors[0] + (1 - sum(transmon.readout_errors)) * excited
    if shots is not None:
        read = np.random.default_rng(seed).binomial(shots, read) / shots
    return Cryoscope(
        source=simulated(device, transmon.name, noise),
        durations=lengths / rate,
        p_x=read[0],
        p_y=read[1],
    )


def _programs(gates: GateSet, qubit: int, flux: Array, predistortion: bool) -> list[Program]:
    """Return the Ramsey experiments across ``flux`` that close about x and about y."""
    half = gates.operation("sx", (qubit,))
    probe = flux_probe([qubit], {qubit: np.pad(flux, (guard_samples(gates.device), 0))})
    return [
        pulse_program(
            gates,
            [half, probe, Operation("rz", (qubit,), angle=angle), half],
            qubit,
            f"cryoscope_{np.count_nonzero(flux)}_{name}",
            predistortion=predistortion,
        )
        for name, angle in (("x", 0.0), ("y", -np.pi / 2))
    ]
