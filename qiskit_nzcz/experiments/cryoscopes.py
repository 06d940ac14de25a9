"""The simulated Cryoscope (Rol et al., Appl. Phys. Lett. 116, 054001)."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.progress import track
from qiskit_nzcz.analysis.arguments import axis, check_sampling
from qiskit_nzcz.analysis.scans import Cryoscope
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device, whole_samples
from qiskit_nzcz.experiments.lab import ramsey, simulated
from qiskit_nzcz.pulses.schedule import GatePulses, Operation

_SETTLING = 100e-9


def cryoscope(
    device: Device,
    qubit: Qubit,
    *,
    amplitude: float = 0.18,
    durations: ArrayLike | None = None,
    predistortion: bool = False,
    noise: str = "markovian",
    shots: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Cryoscope:
    """Play square flux pulses of each length between two pi/2 pulses that are a fixed time apart.

    Args:
        device: The chip, from :func:`load_device`.
        qubit: By index or name.
        amplitude: In flux quanta, away from the sweet spot. From the bottom, that is upwards.
        durations: In seconds, each rounded to whole samples. Default: each of the first 240.
        predistortion: Whether to invert the line's estimate.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        shots: For each point. None gives exact probabilities.
        seed: Of the random numbers.
        progress: Whether long work reports on standard error.

    Returns:
        Both quadratures, which :func:`fit_line` takes.

    Raises:
        NetZeroError: If the qubit is unknown, or a scan is out of range.
    """
    check_device(device)
    check_sampling(shots, seed)
    index = device.index(qubit)
    rate = device.sample_rate
    transmon = device.qubits[index]
    (height,) = transmon.idle_side * axis("amplitude", amplitude, 0, (-0.5, 0.5))
    lengths = np.rint(axis("durations", durations, np.arange(241) / rate, (0, 1e-5)) * rate)
    window = np.arange(int(lengths.max()) + whole_samples(_SETTLING, rate))
    gates = GateSet(device, None, shape="net_zero", progress=progress)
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
