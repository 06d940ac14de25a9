"""The paper's pulse of equal halves, as on-chip flux, scanned over its two numbers."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.experiments.lab import PairLab, simulated
from qiskit_nzcz.experiments.oscillation import fit_data, oscillation_data
from qiskit_nzcz.experiments.scan_pulses import equal_halves, half_samples
from qiskit_nzcz.playback.single_gate import simulate_gate
from qiskit_nzcz.pulses.envelopes import on_modes
from qiskit_nzcz.simulation.circuits.evolution import Signals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Landscape(Result):
    """The paper's pulse of equal halves, scanned over its two parameters.

    Attributes:
        theta_f: In radians.
        lambda_2: The weights of the second harmonic.
        conditional_phase: In radians, shape ``(lambda_2, theta_f)``.
        leakage: In the same shape.
        strong_duration: Of the samples that were played, in seconds.
        half: Whether only the first half was.
        measured: Whether both figures come from a simulated conditional oscillation. The leakage is
            then its estimate m/2.
    """

    kind = "landscape"

    theta_f: Floats
    lambda_2: Floats
    conditional_phase: Floats
    leakage: Floats
    strong_duration: float
    half: bool
    measured: bool

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_landscape

        return draw_landscape(
            source=self.source,
            half=self.half,
            strong_duration=self.strong_duration,
            measured=self.measured,
            theta_f=self.theta_f,
            lambda_2=self.lambda_2,
            conditional_phase=self.conditional_phase,
            leakage=self.leakage,
        )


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
    """Scan the strong pulse over its two parameters, as on-chip flux.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        strong_duration: In seconds. Default: the device's.
        theta_f: Final angles, in radians. Default: 61, from 30 to 150 degrees.
        lambda_2: Weights of the second harmonic. Default: 41, from -0.3 to 0.5.
        half: Whether to play only the first half.
        measured: Whether to simulate a conditional oscillation at each point, as a lab would.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the work over.
        progress: Whether long work reports on standard error.

    Returns:
        The conditional phase and the leakage at each point.

    Raises:
        NetZeroError: If the pair has no fixed coupling, or a scan is out of range or too large.
    """
    check_device(device)
    coupled = device.pair(pair)
    thetas = axis("theta_f", theta_f, np.radians(np.linspace(30, 150, 61)), (0, np.pi))
    lambdas = axis("lambda_2", lambda_2, np.linspace(-0.3, 0.5, 41), (-2, 2))
    samples = half_samples(device, strong_duration, len(thetas) * len(lambdas))
    halves = [equal_halves(coupled, samples, thetas, value) for value in lambdas]
    whole = on_modes(coupled, np.array([np.hstack(both) for both in halves]))
    flux = whole[..., :samples] if half else whole
    if measured:
        if executor is not None:
            raise NetZeroError("A measured landscape runs in this process. Leave out the executor.")
        phase, leakage = _measure(device, coupled, flux, noise, progress)
    else:
        gate = simulate_gate(device, pair, flux, noise=noise, executor=executor, progress=progress)
        phase = gate.conditional_phase
        leakage = gate.leakage
    return Landscape(
        source=simulated(device, coupled.name, noise),
        theta_f=thetas,
        lambda_2=lambdas,
        conditional_phase=phase,
        leakage=leakage,
        strong_duration=flux.shape[-1] / device.sample_rate,
        half=half,
        measured=measured,
    )


def _measure(device: Device, pair: Pair, flux: Array, noise: str, progress: bool) -> Array:
    lab = PairLab(GateSet(device, None, shape="net_zero", progress=progress), pair, noise)
    figures = []
    for pulse in track(flux.reshape(-1, *flux.shape[2:]), "Oscillations", show=progress):
        signals = Signals(pulse, np.zeros_like(pulse), 1 / device.sample_rate)
        fit = fit_data(oscillation_data(lab, signals, np.zeros(2)))
        figures.append([fit.conditional_phase.value, fit.leakage_estimate])
    return np.array(figures).T.reshape(2, *flux.shape[:2])
