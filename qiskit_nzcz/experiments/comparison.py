"""The shapes of CZ side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.calibrate import calibrate_cz
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.experiments.lab import simulated
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.gates.solver import gate_action
from qiskit_nzcz.simulation.metrics import gate_result, gate_states
from qiskit_nzcz.simulation.model import Model, build_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OFFSETS = np.linspace(-1e-3, 1e-3, 21)
_PROBE = 1e-5
_REPEATS = 20
_SPACINGS = 64


@dataclass(frozen=True, kw_only=True, eq=False)
class ShapeFigures:
    """One tuned gate, through the lines.

    Attributes:
        flux: Its target samples, with the idle ones around them.
        duration: In seconds.
        noiseless_error: To CZ itself.
        error: With full noise.
        leakage: With full noise.
        conditional_phases: Without noise, at each of the comparison's ``offsets``.
        offset_sensitivity: Of the conditional phase, in radians per flux quantum.
        amplitude_sensitivity: The same, per unit of relative amplitude.
        repeated_leakage: Without noise, after 1 to 20 gates at the worst spacing.
        worst_spacing: The idle time between those gates, in seconds.
        moving_rows: The rows of ``flux`` that go to the crossing. The first gets the shaped pulse,
            and the offsets and the wrong amplitude are its alone. Row 2 is a coupler's.
    """

    flux: Floats
    duration: float
    noiseless_error: float
    error: float
    leakage: float
    conditional_phases: Floats
    offset_sensitivity: float
    amplitude_sensitivity: float
    repeated_leakage: Floats
    worst_spacing: float
    moving_rows: tuple[int, ...] = (0,)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ShapeComparison(Result):
    """Several shapes of CZ for one pair.

    Attributes:
        offsets: The flux offsets at which the conditional phase was simulated, in flux quanta.
        shapes: The figures of each shape, by its name.
    """

    kind = "shape_comparison"

    offsets: Floats
    shapes: dict[str, ShapeFigures]

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.gates import draw_shapes

        return draw_shapes(self.source, self.offsets, self.shapes)


def compare_shapes(
    device: Device,
    pair: Sequence[Qubit],
    *,
    shapes: Sequence[str] | None = None,
    progress: bool = True,
) -> ShapeComparison:
    """Tune several shapes for a pair, and simulate what tells them apart.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        shapes: Their names. Default: all.
        progress: Whether long work reports on standard error.

    Returns:
        The figures of each.

    Raises:
        NetZeroError: If the pair is not coupled, or a shape is unknown.
    """
    check_device(device)
    names = [shapes] if isinstance(shapes, str) else shapes or SHAPES
    gates = {name: calibrate_cz(device, pair, shape=name, progress=progress) for name in names}
    return ShapeComparison(
        source=simulated(device, device.pair(pair).name, "as stated"),
        offsets=_OFFSETS,
        shapes={name: _figures(device, cz) for name, cz in gates.items()},
    )


def _figures(device: Device, cz: CZCalibration) -> ShapeFigures:
    pair = device.pair(cz.qubits)
    noisy = simulate_tuned_gate(device, cz, "full")
    model = build_model(device, pair.working_point.modes, "none")
    chip, dt = PairSetup(device, pair, cz.gains).on_chip(cz.flux)
    moving_rows = tuple(pair.working_point.moving_rows)
    on_lead = np.eye(model.size)[:, moving_rows[:1]]
    changes = [on_lead * x + 0 * chip for x in (*_OFFSETS, _PROBE, -_PROBE)]
    changes += [on_lead * chip * x for x in (_PROBE, -_PROBE)]
    *scan, up, down, louder, softer = gate_result(
        gate_action(model, chip + np.array(changes), dt)
    ).conditional_phase
    leakages = _repeated(model, dense_unitary(model, chip, dt), cz.duration, device.sample_rate)
    worst = int(np.argmax(leakages.max(axis=0)))
    idle = (cz.buffer_samples, cz.settling_samples + cz.buffer_samples)
    return ShapeFigures(
        flux=np.pad(cz.flux, ((0, 0), idle)),
        duration=cz.duration,
        noiseless_error=cz.error,
        error=1 - noisy.fidelity,
        leakage=noisy.leakage,
        conditional_phases=np.array(scan),
        offset_sensitivity=float(abs(up - down)) / (2 * _PROBE),
        amplitude_sensitivity=float(abs(louder - softer)) / (2 * _PROBE),
        repeated_leakage=leakages[:, worst],
        worst_spacing=worst / device.sample_rate,
        moving_rows=moving_rows,
    )


def _repeated(model: Model, gate: Array, duration: float, rate: float) -> Array:
    """Return the leakage by number of gates and by idle samples between them."""
    waits = np.arange(_SPACINGS)[:, None] / rate
    turns = model.frame * duration + np.diag(model.idle_hamiltonian) * waits
    period = np.exp(-2j * np.pi * turns)[..., None] * gate
    computational, leaked, _ = gate_states(model.size)
    states = np.eye(model.dimension)[:, computational]
    leakages = []
    for _ in range(_REPEATS):
        states = period @ states
        leakages.append((np.abs(states[:, leaked]) ** 2).sum(axis=(1, 2)) / 4)
    return np.array(leakages)
