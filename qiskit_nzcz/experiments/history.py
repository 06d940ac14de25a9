"""How a flux pulse depends on the pulses before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.result import Result
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, Qubit, check_device, whole_samples
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.experiments.lab import ramsey, simulated
from qiskit_nzcz.pulses.schedule import Operation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRAIN = 50
_VARIANTS = {
    "unipolar_raw": ("unipolar", False),
    "unipolar": ("unipolar", True),
    "net_zero": (None, True),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class HistoryDependence(Result):
    """What an earlier pulse does to a later one.

    Attributes:
        separations: From the end of one gate to the start of the next, in seconds.
        phases: What the earlier gate adds to the pulsed qubit's phase in the later one, for
            ``"unipolar_raw"`` (no predistortion), ``"unipolar"`` and ``"net_zero"``.
        corrections: The volts that predistortion needs between the gates of a train, after
            each of them, for ``"unipolar"`` and ``"net_zero"``.
    """

    kind = "history_dependence"

    separations: Floats
    phases: dict[str, Floats]
    corrections: dict[str, Floats]

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_history

        return draw_history(
            source=self.source,
            phases=self.phases,
            separations=self.separations,
            corrections=self.corrections,
        )


def history_dependence(
    device: Device,
    pair: Sequence[Qubit],
    *,
    separations: ArrayLike | None = None,
    shape: str = "net_zero",
    noise: str = "none",
    progress: bool = True,
) -> HistoryDependence:
    """Measure a gate's phase by a Ramsey sequence, at each time after an earlier gate.

    If the gate moves both qubits, the phase is that of the one which gets the shaped pulse. With a
    coupler it is that of the qubit which is tuned onto the crossing, or else of the upper one, and
    the corrections are those of the coupler's line.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        separations: Between the two gates, in seconds. The opening pulse lies there, so none can be
            shorter than it. Default: 25, up to 5 microseconds.
        shape: Of the gate that the result calls ``"net_zero"``.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        progress: Whether long work reports on standard error.

    Returns:
        The phase that the earlier gate adds, for that gate and for unipolar ones.

    Raises:
        NetZeroError: If the pair is not coupled, or a scan is out of range or too large.
    """
    check_device(device)
    coupled = device.pair(pair)
    rate = device.sample_rate
    least = device.timing.single_qubit
    wanted = axis("separations", separations, np.geomspace(least, 5e-6, 25), (least * 0.999, 1e-4))
    gaps = [whole_samples(max(time, least), rate) for time in wanted]
    lead = coupled.working_point.lead.index
    moved = (move.index for move in coupled.working_point.moves if move.index in coupled.indices)
    qubit = next(moved, coupled.indices[0])
    phases = {}
    corrections = {}
    for name, (fixed, predistortion) in _VARIANTS.items():
        gates = GateSet(device, None, shape=fixed or shape, progress=progress)
        cz = gates.operation("nz_cz", coupled.indices)
        opening = whole_samples(least, rate)
        histories = [[], *([cz, Operation("delay", (qubit,), gap - opening)] for gap in gaps)]
        alone, *after = (
            ramsey(gates, qubit, before, [cz], noise=noise, predistortion=predistortion)
            for before in track(histories, f"History, {name}", show=progress)
        )
        phases[name] = np.angle(np.array(after) / alone)
        if predistortion:
            period = np.append(gates.pulses("nz_cz", coupled.indices).flux[lead], np.zeros(opening))
            volts = FluxPath(device, [lead]).to_awg(np.tile(period, (1, _TRAIN)))
            corrections[name] = volts[0].reshape(_TRAIN, -1)[:, -1]
    return HistoryDependence(
        source=simulated(device, coupled.name, noise),
        separations=np.array(gaps) / rate,
        phases=phases,
        corrections=corrections,
    )
