"""The fit of a conditional oscillation."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import RADIANS, Table
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.data import Data, read_data
from qiskit_nzcz.analysis.limits import Effect
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.residuals import excess
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings
from qiskit_nzcz.device.device import Qubit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAKAGE = Effect("leakage", 0.005, "Take more shots, and check the control's readout.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConditionalOscillation(Fit):
    """Two oscillations and what they say. Phases are in radians.

    Attributes:
        phases: The axis of the target's closing pulse, from x towards y.
        target: Its probability of reading 1, with rows (control off, control on).
        control: The same for the control, or no rows if that was not given.
        fits: The fitted cosines, each as offset, amplitude and phase.
        conditional_phase: The phase with the control on minus that with it off, from 0 to 2 pi.
            qibocal and quantify both report 2 pi minus this.
        target_phase: The target's own phase, with the control off.
        missing_fraction: How much more often the control reads 1 when on, or None.
        leakage_estimate: Half of that. Relaxation makes it too high.
        leakage_uncertainty: Its standard error, from the scatter among the phases.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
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
    leakage_uncertainty: float | None = None

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_oscillation

        return draw_oscillation(
            source=self.source,
            conditional_phase=self.conditional_phase,
            control=self.control,
            phases=self.phases,
            fits=self.fits,
            target=self.target,
            missing_fraction=self.missing_fraction,
        )


def _columns(table: Table) -> Scan:
    phases = table.need(r"(phase|angle|theta)s?", "'phase (deg)'").in_units(RADIANS, None, "")
    names = ["target_off", "target_on"]
    names += ["control_off", "control_on"] if table.find("controloff") else []
    return Scan([phases, *(table.need(n.replace("_", ""), repr(n)).values() for n in names)])


def fit_conditional_oscillation(
    phases: Data,
    target_off: ArrayLike | None = None,
    target_on: ArrayLike | None = None,
    *,
    control_off: ArrayLike | None = None,
    control_on: ArrayLike | None = None,
    qubit: Qubit | None = None,
) -> ConditionalOscillation:
    """Fit ``offset + amplitude * cos(phases - phase)`` to the target's two oscillations.

    The conditional phase is 2 pi minus the one that qibocal and quantify report.

    Args:
        phases: The axis of the target's closing pulse, in radians from x towards y. Or, with no
            other data, the path of a table, a qibocal run or a quantify dataset.
        target_off: The target's probability of reading 1 at each phase, with the control in 0.
        target_on: The same with the control in 1.
        control_off: The control's own probability of reading 1, which gives the missing fraction.
        control_on: The same when it is in 1. Give both of these, or neither.
        qubit: The target's name, to select from a run that holds several.

    Returns:
        The conditional phase, the target's own phase and an estimate of the leakage.

    Raises:
        NetZeroError: If the lengths differ, or the phases cover too little of a turn.

    Warns:
        NetZeroWarning: If a curve is no cosine or does not stand clear of its noise, or if no
            leakage is found in data that could hide 0.5 %.
    """
    scan = _scan(phases, [target_off, target_on, control_off, control_on], qubit)
    angles = axis("phases", scan.columns[0], [], (-8 * np.pi, 8 * np.pi), least=4)
    target = np.array(scan.columns[1:3])
    control = np.reshape(scan.columns[3:], (-1, len(angles)))

    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    if np.linalg.cond(design) > 1e3:
        raise NetZeroError("The phases cover too little of a turn for a fit. Scan a whole one.")
    offset, cos, sin = coefficients = np.linalg.lstsq(design, target.T)[0]
    amplitude = np.hypot(cos, sin)
    phase = np.arctan2(sin, cos)
    residuals = design @ coefficients - target.T
    scatter = np.sqrt((residuals**2).sum(axis=0) / (len(angles) - 3))
    across = np.array([0 * phase, -np.sin(phase), np.cos(phase)])
    leverage = np.einsum("ik,ij,jk->k", across, np.linalg.inv(design.T @ design), across)
    spread = np.minimum(scatter * np.sqrt(leverage) / np.maximum(amplitude, 1e-12), np.pi)
    spread[amplitude < 1e-12] = np.pi

    notes = scan.notes
    missing = float((control[1] - control[0]).mean()) if len(control) and not scan.raw else None
    doubts = _doubts(residuals[np.argsort(angles)], amplitude, spread)
    leakage_error = None
    if missing is not None:
        leakage_error = float(np.std(control[1] - control[0], ddof=1) / np.sqrt(len(angles)) / 2)
        limit_notes, limit_doubts = _LEAKAGE.remarks(missing / 2, leakage_error, len(angles) - 1)
        notes += limit_notes
        doubts += limit_doubts
    if scan.raw:
        notes += (
            "The signals are voltages, not probabilities. So there is no estimate of the leakage, "
            "and the target's own phase may be half a turn off.",
        )
    conditional = float((phase[1] - phase[0]) % (2 * np.pi))
    fit = ConditionalOscillation(
        source=scan.source,
        phases=angles,
        target=target,
        control=control,
        fits=np.column_stack([offset, amplitude, phase]),
        conditional_phase=Estimate(conditional, float(np.hypot(*spread))),
        target_phase=Estimate(float(wrap(phase[0])), float(spread[0])),
        missing_fraction=missing,
        leakage_estimate=None if missing is None else missing / 2,
        leakage_uncertainty=leakage_error,
        notes=notes,
        doubts=doubts,
    )
    return with_warnings(fit)


def _scan(phases: Data, signals: list[ArrayLike | None], qubit: Qubit | None) -> Scan:
    given = [signal is not None for signal in signals]
    data = phases
    if isinstance(phases, str | os.PathLike):
        if any(given):
            raise NetZeroError("A file holds the signals too. Give its path alone.")
    elif not all(given[:2]):
        raise NetZeroError("Give target_off and target_on with the phases, or a file's path alone.")
    elif given[2] != given[3]:
        raise NetZeroError("Give both control_off and control_on, or neither.")
    else:
        names = ("target_off", "target_on", "control_off", "control_on")
        for name, signal in zip(names[: sum(given)], signals, strict=False):
            if np.shape(signal) != np.shape(phases):  # type: ignore[arg-type]
                raise NetZeroError(
                    f"{name} has shape {np.shape(signal)}, but there are {np.size(phases)} points."  # type: ignore[arg-type]
                )
        data = [phases, *signals[: sum(given)]]  # type: ignore[assignment]
    name_in_run = None if qubit is None else str(qubit)
    return read_data(data, "conditional oscillation", _columns, range(3, 6), qubit=name_in_run)


def _doubts(residuals: Array, amplitudes: Array, spreads: Array) -> tuple[str, ...]:
    curves = zip(("off", "on"), residuals.T, amplitudes, spreads, strict=True)
    doubts = []
    for control, own, amplitude, spread in curves:
        if spread > 0.3:
            doubts.append(f"With the control {control}, no oscillation stands clear of the noise.")
        elif excess(own) > 0.15 * amplitude:
            doubts.append(
                f"With the control {control}, the curve is no cosine of the phase. Check the "
                "phases' unit, and look for drift."
            )
    return tuple(doubts)
