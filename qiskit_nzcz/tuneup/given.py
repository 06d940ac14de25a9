"""What a tune-up takes over: an earlier fit of its pair, and gates that must keep their volts."""

from dataclasses import replace
from typing import NamedTuple

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.results import Calibration, CZCalibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.tuneup.result import TuneUp
from qiskit_nzcz.tuneup.unknowns import Unknowns

_FITTED = (
    "anharmonicity",
    "idle_side",
    "volts_per_flux_quantum",
    "line",
    "line_estimate",
    "readout_errors",
)
"""With the sweet spot, what a retune takes from an earlier fit. All else of a qubit is today's."""


class Start(NamedTuple):
    """Where a tune-up starts. All gates have their own volts on the device of ``unknowns``."""

    unknowns: Unknowns
    given: Calibration
    earlier_gate: CZCalibration | None


def starting_point(
    device: Device,
    indices: tuple[int, int],
    shape: str | None,
    calibration: Calibration | None,
    previous: TuneUp | None,
) -> Start:
    """Return the start for the arguments of ``tune_up``."""
    gate = None if previous is None else _earlier_gate(previous, device, indices, shape)
    if calibration is None:
        calibration = previous.calibration if previous else Calibration(device=device)
    if not isinstance(calibration, Calibration):
        raise NetZeroError(
            f"Expected a Calibration, got {calibration!r}. Read a file with load_calibration()."
        )
    source = as_stored(calibration.device)
    names = tuple(device.qubits[q].name for q in indices)
    others = [cz for cz in calibration.cz if cz.qubits != names]

    # A tune-up that fluxed our static qubit knows its line far better than our weak pulses can.
    knows_static = previous is not None and any(
        cz.with_neighbours and cz.qubits[0] == names[1] for cz in others
    )
    if previous:
        static_from = source if knows_static else previous.device
        device = _after_drift(device, indices, previous.device, static_from)
    held = frozenset(device.index(name) for cz in others for name in cz.qubits)
    device = _with_predistortion_of(source, as_stored(device), held)

    given = Calibration(
        device=device,
        cz=tuple(with_same_volts(cz, source, device) for cz in calibration.cz),
        drag=tuple(
            replace(p, tuned_for=None) for p in calibration.drag
        ),  # the lab vouches for them
    )
    if previous is None or gate is None:
        return Start(Unknowns(device, indices, held), given, None)
    unknowns = Unknowns(device, indices, held, previous.parameters, knows_static)
    return Start(unknowns, given, with_same_volts(gate, previous.device, device))


def with_same_volts(cz: CZCalibration, before: Device, after: Device) -> CZCalibration:
    """Return a gate whose gains make up for a change in the volts per flux quantum."""
    fluxed, static = (
        gain
        * (_named(before, name).volts_per_flux_quantum / _named(after, name).volts_per_flux_quantum)
        for gain, name in zip(cz.gains, cz.qubits, strict=True)
    )
    return replace(cz, gains=(fluxed, static))


def _named(device: Device, name: str) -> Transmon:
    return device.qubits[device.index(name)]


def _earlier_gate(
    previous: TuneUp, device: Device, indices: tuple[int, int], shape: str | None
) -> CZCalibration:
    if not isinstance(previous, TuneUp):
        raise NetZeroError(
            f"previous must be a result of tune_up(), got {type(previous).__name__}."
        )
    pair = device.pair(indices)
    if previous.qubits != (pair.fluxed.name, pair.static.name):
        raise NetZeroError(
            f"The earlier result is for {'-'.join(previous.qubits)}, not for {pair.name}. To keep "
            "its gate while tuning another pair, give its device and its calibration instead."
        )
    gate = next(cz for cz in previous.calibration.cz if cz.qubits == previous.qubits)
    if shape not in (None, gate.shape) or gate.sample_rate != device.sample_rate:
        raise NetZeroError(
            f"A retune keeps the earlier gate's shape, {gate.shape!r}, and its sample rate. To "
            "change either, tune from the start."
        )
    return gate


def _after_drift(
    now: Device, indices: tuple[int, int], fitted: Device, static_from: Device
) -> Device:
    """Return the device ``now``, with what was ``fitted`` of a pair, but today's frequencies."""
    qubits = list(now.qubits)
    for q, source in zip(indices, (fitted, static_from), strict=True):
        today = now.qubits[q]
        before = _named(source, today.name)
        sweet_spot = max(before.sweet_spot, today.frequency) if today.tunable else today.frequency
        values = {field: getattr(before, field) for field in _FITTED}
        qubits[q] = replace(today, sweet_spot=sweet_spot, **values)
    j1 = fitted.pair([qubits[q].name for q in indices]).j1
    couplings = [replace(c, j1=j1) if set(c.qubits) == set(indices) else c for c in now.couplings]
    return replace(now, qubits=tuple(qubits), couplings=tuple(couplings))


def _with_predistortion_of(source: Device, device: Device, held: frozenset[int]) -> Device:
    """Return a device that predistorts the lines of the ``held`` qubits as ``source`` does."""
    qubits = list(device.qubits)
    for q in held:
        believed = _named(source, qubits[q].name).believed_line
        if believed != qubits[q].believed_line:
            qubits[q] = replace(qubits[q], line_estimate=believed)
    return replace(device, qubits=tuple(qubits))
