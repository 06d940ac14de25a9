"""What a tune-up takes over: an earlier fit of its pair, and gates that must keep their volts."""

from dataclasses import replace
from typing import Any, NamedTuple

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.results import Calibration, CZCalibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.tuneup.moves import roles, with_fitted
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
"""With the arc, what a retune takes from an earlier fit. All else of a qubit is today's."""
_ABOVE_BOTTOM = 10.0
"""In hertz: the least that a device file can tell from the bottom of an arc."""
_SAME_INTERACTION = 10e6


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

    # A tune-up that moved our static qubit knows its line far better than our weak pulses can.
    moved_by_others = {
        move.index
        for cz in others
        if cz.with_neighbours
        for move in device.pair(cz.qubits).working_point.moves
    }
    stays = not device.pair(indices).working_point.moves_lower
    knows_static = previous is not None and stays and indices[1] in moved_by_others
    if previous:
        static_from = source if knows_static else previous.device
        device = _after_drift(device, indices, previous.device, static_from)
        _check_same_working_point(previous.device.pair(names), device.pair(indices))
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
    old, new = (
        [device.modes[k].volts_per_flux_quantum for k in device.pair(cz.qubits).working_point.modes]
        for device in (before, after)
    )
    gains = (gain * (a / b) for gain, a, b in zip(cz.gains, old, new, strict=True))
    return replace(cz, gains=tuple(gains))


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
    modes = list(now.modes)
    for q, source in zip(indices, (fitted, static_from), strict=True):
        today = now.qubits[q]
        before = _named(source, today.name)
        values = {field: getattr(before, field) for field in _FITTED}
        modes[q] = replace(today, **values, **arc_after_drift(before, today))
    pair = fitted.pair([modes[q].name for q in indices])
    index = now.pair(indices).coupler_index
    if pair.coupler is None or index is None:
        return with_fitted(now, modes, indices, {"j1": pair.j1})
    # Nobody measures a coupler's frequency, so the fitted one is better than today's file.
    wired = {name: getattr(modes[index], name) for name in ("idle_bias", "flux_output")}
    modes[index] = replace(pair.coupler.transmon, **wired)
    return with_fitted(now, modes, indices, {"g": pair.coupler.g, "direct": pair.coupler.direct})


def arc_after_drift(before: Transmon, today: Transmon) -> dict[str, Any]:
    """Return the fields of the fitted arc. A frequency beyond its end takes that end along."""
    if not today.tunable:
        return {}
    if not before.arc.near_bottom:
        return {"sweet_spot": max(before.sweet_spot, today.frequency)}
    if today.frequency < before.lowest_frequency + _ABOVE_BOTTOM:
        return {"sweet_spot": before.sweet_spot, "idles_at": "bottom", "asymmetry": 0.0}
    return {"sweet_spot": before.sweet_spot, "idles_at": "top", "asymmetry": before.arc.asymmetry}


def _check_same_working_point(before: Pair, today: Pair) -> None:
    """Refuse a retune of a gate that today's device would play elsewhere."""
    then, now = (pair.working_point.frequencies[1] for pair in (before, today))
    has_moved = bool(today.working_point.held) and abs(now - then) > _SAME_INTERACTION
    if has_moved or roles(before) != roles(today):
        raise NetZeroError(
            f"A retune keeps the earlier gate's working point, with {before.static.name} at "
            f"{then / 1e9:.4f} GHz, but the device has it at {now / 1e9:.4f} GHz, or moves other "
            "qubits. Give the earlier result's interaction_ghz, or tune from the start."
        )


def _with_predistortion_of(source: Device, device: Device, held: frozenset[int]) -> Device:
    """Return a device that predistorts the lines of the ``held`` qubits as ``source`` does."""
    qubits = list(device.qubits)
    for q in held:
        believed = _named(source, qubits[q].name).believed_line
        if believed != qubits[q].believed_line:
            qubits[q] = replace(qubits[q], line_estimate=believed)
    return replace(device, qubits=tuple(qubits))
