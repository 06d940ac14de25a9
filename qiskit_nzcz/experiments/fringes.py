"""The interference of the two halves, beside the Mach-Zehnder model. The lines are left out."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.residuals import scan_minimum
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.experiments.lab import simulated
from qiskit_nzcz.experiments.scan_pulses import equal_halves, half_samples
from qiskit_nzcz.playback.single_gate import simulate_gate
from qiskit_nzcz.pulses.envelopes import on_modes
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GAP_STEPS = 8
"""A gap is scanned in this many steps per sample."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fringe(Result):
    """Noiseless leakage against the gap between the halves, with a row for each ``theta_f``.

    Attributes:
        theta_f: In radians.
        gaps: In seconds.
        leakage: From the simulation.
        model: From the Mach-Zehnder formula, fed with the half pulse alone.
        period: Fitted to the simulation.
        expected_period: One over the detuning of 02 from 11 in the gap.
    """

    kind = "fringe"

    theta_f: Floats
    gaps: Floats
    leakage: Floats
    model: Floats
    period: float
    expected_period: float

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_fringe

        return draw_fringe(
            source=self.source,
            period=self.period,
            expected_period=self.expected_period,
            gaps=self.gaps,
            theta_f=self.theta_f,
            leakage=self.leakage,
            model=self.model,
        )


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
    If the gate moves both qubits, the held one stays at its interaction frequency in the gap.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        strong_duration: Of both halves together, in seconds.
        theta_f: The halves' final angles, in radians. Default: 41, from 50 to 150 degrees.
        lambda_2: The weight of their second harmonic.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread the work over.
        progress: Whether long work reports on standard error.

    Returns:
        The leakage against the gap, beside that formula.

    Raises:
        NetZeroError: If the pair has no fixed coupling, or a scan is out of range or too large.
    """
    check_device(device)
    coupled = device.pair(pair)
    rate = device.sample_rate * _GAP_STEPS
    thetas = axis("theta_f", theta_f, np.radians(np.linspace(50, 150, 41)), (0, np.pi))
    (second,) = axis("lambda_2", lambda_2, 0, (-2, 2))
    apart = _detuning_in_gap(coupled)
    steps = np.unique(np.linspace(0, max(3 * rate / abs(apart), 12), 80).round().astype(int))
    samples = half_samples(device, strong_duration, len(thetas) * len(steps) * _GAP_STEPS)
    halves = equal_halves(coupled, samples, thetas, second)
    first, last = (np.repeat(half, _GAP_STEPS, axis=-1) for half in halves)
    pulses = [np.hstack([first, np.pad(last, ((0, 0), (gap, steps[-1] - gap)))]) for gap in steps]
    flux = on_modes(coupled, np.stack(pulses, axis=1), 2 * first.shape[1] + steps, bipolar=False)
    leakage = simulate_gate(
        device, pair, flux, noise="none", sample_rate=rate, executor=executor, progress=progress
    ).leakage

    model = build_model(device, coupled.indices, "none")
    dt = 1 / device.sample_rate
    both = 4
    leaked = 6
    firsts = on_modes(coupled, halves[0], bipolar=False)
    splitters = np.array([dense_unitary(model, half, dt) for half in firsts])
    detuning = model.idle_hamiltonian[leaked, leaked] - model.idle_hamiltonian[both, both]
    if coupled.working_point.held:
        detuning = np.copysign(np.hypot(apart, 2 * coupled.j2), apart)  # the two levels repel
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
        expected_period=float(1 / abs(detuning)),
    )


def _detuning_in_gap(pair: Pair) -> float:
    """Return how far the bare 02 lies above 11 while the lead alone is at idle."""
    point = pair.working_point
    way_back = point.lead.mode.frequency - point.lead.frequency
    return -way_back if point.row(point.lead) else way_back


def _period(steps: Array, rows: Array) -> float:
    """Return the period of the cosine that fits all rows best."""

    def misfit(frequency: float) -> float:
        angle = 2 * np.pi * frequency * steps
        design = np.column_stack([np.ones(len(steps)), np.cos(angle), np.sin(angle)])
        return float(((design @ np.linalg.lstsq(design, rows.T)[0] - rows.T) ** 2).sum())

    grid = np.linspace(0.5, len(steps) / 2.2, 400) / steps[-1]
    return 1 / scan_minimum(misfit, grid, (grid[1] - grid[0]) * 1e-5)
