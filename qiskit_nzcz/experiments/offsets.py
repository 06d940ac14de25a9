"""The conditional phase against a DC flux offset: the echo built into a Net-Zero pulse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device, with_modes
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import WorkingPoint
from qiskit_nzcz.experiments.lab import PairLab, simulated
from qiskit_nzcz.experiments.oscillation import fit_data, oscillation_data

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DETUNING = 40e6
"""How far below its sweet spot the paper's qH idles."""
_PROBE = 1e-4


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OffsetScan(Result):
    """The scan for ``"unipolar"``, ``"net_zero_at_sweet_spot"`` and ``"net_zero_off_sweet_spot"``.

    Attributes:
        offsets: Of the qubit or coupler that gets the shaped pulse, in flux quanta.
        conditional_phases: From a simulated conditional oscillation, in radians.
        slopes: Their first derivatives at zero offset, in radians per flux quantum.
        curvatures: Their second derivatives.
    """

    kind = "offset_scan"

    offsets: Floats
    conditional_phases: dict[str, Floats]
    slopes: dict[str, float]
    curvatures: dict[str, float]

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_offsets

        return draw_offsets(
            source=self.source, conditional_phases=self.conditional_phases, offsets=self.offsets
        )


def offset_scan(
    device: Device,
    pair: Sequence[Qubit],
    *,
    offsets: ArrayLike | None = None,
    shape: str = "net_zero",
    noise: str = "markovian",
    progress: bool = True,
) -> OffsetScan:
    """Measure the conditional phase of three tuned gates while the flux bias is shifted.

    The bias is that of the qubit which gets the shaped pulse. One Net-Zero gate is the device's
    own. For the other, that qubit is put at its sweet spot or, if it idles there, 40 MHz from it.
    For a qubit that is pulsed upwards, this is the bottom of its arc. The third gate is unipolar.
    If the pair has a coupler, that takes the qubit's place in all of this.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        offsets: In flux quanta. Default: 21, within 0.002.
        shape: Of the two Net-Zero gates.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        progress: Whether long work reports on standard error.

    Returns:
        The phases, with their slopes and curvatures at zero offset.

    Raises:
        NetZeroError: If the pair is not coupled, or a scan is out of range or too large.
    """
    check_device(device)
    coupled = device.pair(pair)
    shifts = axis("offsets", offsets, np.linspace(-2e-3, 2e-3, 21), (-0.05, 0.05))
    index, qubit, _ = coupled.working_point.lead
    on_lead = np.equal(coupled.working_point.modes, index)[:, None]
    at, off = _at_and_off_sweet_spot(coupled.working_point)
    variants = {
        "unipolar": (qubit, "unipolar"),
        "net_zero_at_sweet_spot": (at, shape),
        "net_zero_off_sweet_spot": (off, shape),
    }
    phases = {}
    slopes = {}
    curvatures = {}
    for name, (lead, family) in variants.items():
        alone = with_modes(device, (*device.modes[:index], lead, *device.modes[index + 1 :]))
        gates = GateSet(alone, None, shape=family, progress=progress)
        lab = PairLab(gates, alone.pair(pair), noise)
        signals, frames = lab.signals([gates.operation("nz_cz", coupled.indices)])
        found = []
        for shift in track([-_PROBE, 0, _PROBE, *shifts], f"Offsets, {name}", show=progress):
            shifted = signals._replace(flux=signals.flux + shift * on_lead)
            found.append(fit_data(oscillation_data(lab, shifted, frames)).conditional_phase.value)
        below, centre, above = found[:3]
        phases[name] = np.array(found[3:])
        slopes[name] = (above - below) / (2 * _PROBE)
        curvatures[name] = (above - 2 * centre + below) / _PROBE**2
    return OffsetScan(
        source=simulated(device, coupled.name, noise),
        offsets=shifts,
        conditional_phases=phases,
        slopes=slopes,
        curvatures=curvatures,
    )


def _at_and_off_sweet_spot(point: WorkingPoint) -> tuple[Transmon, Transmon]:
    """Return the lead at the sweet spot that its pulse leads away from, and off it."""
    qubit = point.lead.mode
    if point.lead.direction > 0:
        at = replace(qubit, idles_at="bottom", asymmetry=0.0)
        bottom, top = np.array([qubit.frequency - _DETUNING, qubit.sweet_spot]) - at.anharmonicity
        off = replace(qubit, idles_at="top", asymmetry=float(bottom / top) ** 2)
    else:
        at = replace(qubit, frequency=qubit.sweet_spot)
        # At another idle frequency the other qubit might lead, and a coupler would not be off.
        if point.moves_lower or len(point.modes) > 2:
            at = replace(qubit, sweet_spot=qubit.frequency)
        off = replace(qubit, sweet_spot=qubit.frequency + _DETUNING)
    return at, off if qubit == at else qubit
