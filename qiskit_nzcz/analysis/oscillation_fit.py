"""The fit of a conditional oscillation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import wrap
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis, matching
from qiskit_nzcz.analysis.result import Estimate, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


def fit_conditional_oscillation(
    phases: ArrayLike,
    target_off: ArrayLike,
    target_on: ArrayLike,
    *,
    control_off: ArrayLike | None = None,
    control_on: ArrayLike | None = None,
) -> ConditionalOscillation:
    """Fit ``offset + amplitude * cos(phases - phase)`` to the target's two oscillations.

    Args:
        phases: The axis of the target's closing pulse, in radians from x towards y.
        target_off: The target's probability of reading 1 at each phase, with the control in 0.
        target_on: The same with the control in 1.
        control_off: The control's own probability of reading 1, which gives the missing fraction.
        control_on: The same when it is in 1. Give both of these, or neither.

    Returns:
        The conditional phase, the target's own phase and an estimate of the leakage.

    Raises:
        NetZeroError: If the lengths differ, or the phases cover too little of a turn.
    """
    angles = axis("phases", phases, [], (-8 * np.pi, 8 * np.pi), least=4)
    target = np.array(
        [matching("target_off", target_off, angles), matching("target_on", target_on, angles)]
    )
    design = np.column_stack([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    if np.linalg.cond(design) > 1e3:
        raise NetZeroError("The phases cover too little of a turn for a fit. Scan a whole one.")
    offset, cos, sin = coefficients = np.linalg.lstsq(design, target.T)[0]
    amplitude = np.hypot(cos, sin)
    phase = np.arctan2(sin, cos)
    scatter = np.sqrt(((design @ coefficients - target.T) ** 2).sum(axis=0) / (len(angles) - 3))
    across = np.array([0 * phase, -np.sin(phase), np.cos(phase)])
    leverage = np.einsum("ik,ij,jk->k", across, np.linalg.inv(design.T @ design), across)
    spread = np.minimum(scatter * np.sqrt(leverage) / np.maximum(amplitude, 1e-12), np.pi)
    spread[amplitude < 1e-12] = np.pi

    control = np.empty((0, len(angles)))
    missing = None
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
