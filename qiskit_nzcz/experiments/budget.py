"""What limits a gate: each source of error, and the pulse's length."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.calibrate import calibrate_cz, cz_samples
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.calibration.tuning import ShapeSearch, tune
from qiskit_nzcz.device.device import Device, Qubit, check_device, with_modes
from qiskit_nzcz.experiments.lab import simulated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODELS = {
    "A": ("none", "no noise"),
    "B": ("relaxation", "relaxation"),
    "C": ("markovian", "and dephasing"),
    "D": ("full", "and quasi-static flux noise"),
    "E": ("full", "and the lines' distortion"),
}
_SHAPES = ("net_zero", "unipolar")
_NEVER = 1e3
"""A lifetime, in seconds, that costs a gate nothing."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ErrorBudget(Result):
    """What each source of error costs a CZ.

    Attributes:
        net_zero: For each model, ``"A"`` to ``"E"``: the ``"infidelity"`` to CZ and the
            ``"leakage"``.
        unipolar: The same for the unipolar gate.
        coupler: If the pair has one, for each of those two: the infidelity that model E owes to the
            coupler's ``"decay"``, its ``"dephasing"`` at idle and its ``"flux_noise"``, and the
            ``"leakage"`` that stays in it.
    """

    kind = "error_budget"

    net_zero: dict[str, dict[str, float]]
    unipolar: dict[str, dict[str, float]]
    coupler: dict[str, dict[str, float]] = field(default_factory=dict)

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.gates import draw_budget

        labels = [f"{model}: {words}" for model, (_, words) in MODELS.items()]
        return draw_budget(
            self.source,
            labels,
            {"net_zero": self.net_zero, "unipolar": self.unipolar},
            self.coupler,
        )


def error_budget(
    device: Device, pair: Sequence[Qubit], *, shape: str = "net_zero", progress: bool = True
) -> ErrorBudget:
    """Add the sources of error one by one. A to D have ideal lines; E is tuned through the real.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        shape: Of the gate that the result calls ``net_zero``.
        progress: Whether long work reports on standard error.

    Returns:
        The budgets of that gate and of the unipolar one.

    Raises:
        NetZeroError: If the pair is not coupled, or its gate cannot be tuned.
    """
    check_device(device)
    budgets: dict[str, dict[str, dict[str, float]]] = {name: {} for name in _SHAPES}
    coupler = {}
    for played_shape, (key, budget) in zip((shape, "unipolar"), budgets.items(), strict=True):
        for name, (noise, _) in MODELS.items():
            chip = device if name == "E" else device.with_ideal_lines()
            cz = calibrate_cz(chip, pair, shape=played_shape, progress=progress)
            gate = simulate_tuned_gate(chip, cz, noise)
            budget[name] = {"infidelity": 1 - gate.fidelity, "leakage": gate.leakage}
        if (index := device.pair(pair).coupler_index) is not None:
            costs = _coupler_costs(device, index, cz, gate.fidelity)
            coupler[key] = costs | {"leakage": gate.coupler_leakage}
    source = simulated(device, f"{shape} on {device.pair(pair).name}", "A to E")
    return ErrorBudget(source=source, coupler=coupler, **budgets)


def _coupler_costs(
    device: Device, index: int, cz: CZCalibration, fidelity: float
) -> dict[str, float]:
    """Return what a gate's ``fidelity`` gains without each kind of noise on the mode ``index``."""
    mode = device.modes[index]
    pure_dephasing = max(1 / mode.t2_echo - 0.5 / mode.t1, 0)
    without = {
        "decay": replace(mode, t1=_NEVER, t2_echo=1 / (pure_dephasing + 0.5 / _NEVER)),
        "dephasing": replace(mode, t2_echo=2 * mode.t1),
        "flux_noise": replace(mode, flux_noise_1f=0.0, flux_noise_static=0.0),
    }
    costs = {}
    for name, quieter in without.items():
        chip = with_modes(device, (*device.modes[:index], quieter, *device.modes[index + 1 :]))
        costs[name] = simulate_tuned_gate(chip, cz, "full").fidelity - fidelity
    return costs


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DurationScan(Result):
    """The best gate against the length of its strong pulse.

    Attributes:
        durations: Of the strong pulse's samples, in seconds.
        errors: For each shape, the least phase-corrected error with full noise.
        leakages: The leakage of those gates.
        speed_limit: pi / J2, in seconds.
    """

    kind = "duration_scan"

    durations: Floats
    errors: dict[str, Floats]
    leakages: dict[str, Floats]
    speed_limit: float

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_durations

        return draw_durations(
            source=self.source,
            errors=self.errors,
            leakages=self.leakages,
            durations=self.durations,
            speed_limit=self.speed_limit,
        )


def duration_scan(
    device: Device,
    pair: Sequence[Qubit],
    *,
    durations: ArrayLike | None = None,
    progress: bool = True,
) -> DurationScan:
    """Tune the strong pulse at each length, on ideal lines, and idle for the corrections' time.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        durations: Of the strong pulse, in seconds. Default: 12, around the speed limit or, with a
            coupler, 5 around the suggested length.
        progress: Whether long work reports on standard error.

    Returns:
        The least error at each length, for Net-Zero and unipolar pulses.

    Raises:
        NetZeroError: If the pair is not coupled, or a scan is out of range or too large.
    """
    check_device(device)
    ideal = device.with_ideal_lines()
    coupled = ideal.pair(pair)
    default = coupled.speed_limit * np.array(
        [0.85, 0.9, 0.95, 0.995, 1.03, 1.06, 1.1, 1.14, 1.2, 1.3, 1.45, 1.65]
    )
    if coupled.coupler:
        default = coupled.suggested_duration * np.array([0.8, 0.9, 1.0, 1.15, 1.3])
    splits = [
        cz_samples(ideal, coupled, t) for t in axis("durations", durations, default, (1e-9, 1e-6))
    ]
    setup = PairSetup(ideal, coupled)
    figures = {}
    for shape in _SHAPES:
        rows = []
        for samples in track(splits, f"Lengths, {shape}", show=progress):
            if coupled.coupler:  # its gate needs the spare knobs too
                flux = tune(setup, shape, samples).flux[None]
            else:
                search = ShapeSearch(setup, shape, samples, spares=False)
                flux = search.flux(search.strong_pulses())
            gates = setup.result(flux, "full")
            best = np.argmax(gates.phase_corrected_fidelity)
            rows.append([1 - gates.phase_corrected_fidelity[best], gates.leakage[best]])
        figures[shape] = np.transpose(rows)
    return DurationScan(
        source=simulated(device, coupled.name, "full"),
        durations=np.array([strong for strong, _ in splits]) / device.sample_rate,
        errors={shape: rows[0] for shape, rows in figures.items()},
        leakages={shape: rows[1] for shape, rows in figures.items()},
        speed_limit=coupled.speed_limit,
    )
