"""Using gates on a device that has changed since they were tuned.

A gate keeps its samples, whether it comes from memory or from a file. Each therefore remembers the
fingerprint of the device that it was tuned for, and a CZ also the values that shaped its pulse.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.calibration.assembly import assemble
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.calibration.results import (
    ARC_FIELDS,
    Calibration,
    CouplerValues,
    CZCalibration,
    PairValues,
    device_fingerprint,
    pair_values,
)
from qiskit_nzcz.device.coupler import check_coupler
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair, check_pair, coupler_pair
from qiskit_nzcz.pulses.coupler_shapes import shape_for

_SAME_FLUX = 1e-12
"""In flux quanta: far below one step of any AWG."""


def pair_of_gate(device: Device, qubits: tuple[str, str], rows: int) -> Pair:
    """Return the pair of a gate, or refuse one with other ``rows`` or the lower qubit first."""
    pair = device.pair(qubits)
    if rows != len(pair.working_point.modes):
        raise NetZeroError(
            f"gains: the CZ of {pair.name} pulses {rows} modes, but in device {device.name!r} that "
            f"pair has {'a' if pair.coupler else 'no'} coupler. Calibrate again."
        )
    if qubits[0] != pair.fluxed.name:
        raise NetZeroError(
            f"qubits: the CZ pulses {qubits[0]}, but {pair.fluxed.name} is the fluxed qubit of "
            f"device {device.name!r}. Name it first, or calibrate again."
        )
    return pair


def pair_as_tuned(pair: Pair, values: PairValues) -> Pair:
    """Return ``pair`` with the frequencies and the coupling that a pulse was built from."""
    own = {name: getattr(values, name) for name in ARC_FIELDS}
    other = {name: getattr(values, f"static_{name}") for name in ARC_FIELDS}
    if (values.coupler is None) != (pair.coupler is None):
        raise NetZeroError("coupler: only one of this table and the device has one.")
    if values.coupler and pair.coupler:
        return _with_coupler_as_tuned(pair, own, other, values.coupler)
    if values.interaction is None:  # of a qubit that stays, only the frequency shapes a pulse
        other["sweet_spot"] = values.static_frequency
        other["anharmonicity"] = pair.static.anharmonicity
    tuned = replace(
        pair,
        fluxed=replace(pair.fluxed, **own, avoid=()),
        static=replace(pair.static, **other, avoid=()),
        j1=values.j1,
        bus=None,
        interaction=values.interaction or values.static_frequency,
    )
    check_pair(tuned, "pair")
    return tuned


def _with_coupler_as_tuned(
    pair: Pair, fluxed: dict[str, Any], static: dict[str, Any], values: CouplerValues
) -> Pair:
    assert pair.coupler is not None
    assert pair.coupler_index is not None
    if None in static.values():
        raise NetZeroError("a pair with a coupler needs every key of its static qubit.")
    arc = {name: getattr(values, name) for name in ARC_FIELDS}
    coupler = replace(
        pair.coupler,
        transmon=replace(pair.coupler.transmon, **arc),
        g=values.g,
        direct=values.direct,
        g_at=values.g_at,
    )
    qubits = replace(pair.fluxed, **fluxed), replace(pair.static, **static)
    check_coupler(*qubits, coupler)
    tuned = coupler_pair(*qubits, coupler, pair.coupler_index)
    check_pair(tuned, "pair")
    return tuned


def with_origins(calibration: Calibration) -> Calibration:
    """Return the calibration, with each gate that names no origin assigned to its device."""
    device = calibration.device
    own = device_fingerprint(device)
    gates = [
        replace(
            cz,
            tuned_for=cz.tuned_for or own,
            built_from=cz.built_from or pair_values(device.pair(cz.qubits)),
        )
        for cz in calibration.cz
    ]
    pulses = [replace(pulse, tuned_for=pulse.tuned_for or own) for pulse in calibration.drag]
    return Calibration(device=device, cz=tuple(gates), drag=tuple(pulses))


def on_device(cz: CZCalibration, device: Device) -> CZCalibration:
    """Return a CZ with the same samples, and the figures and settling time of ``device``."""
    pair_of_gate(device, cz.qubits, len(cz.flux))
    rebuilt = _rebuilt(cz, device)
    if rebuilt is not None:
        idle = {name: getattr(rebuilt, name) for name in ("settling_samples", "buffer_samples")}
        cz = replace(cz, **idle)
    if cz.tuned_for == device_fingerprint(device):
        return cz
    result = simulate_tuned_gate(device, cz, "none")
    return replace(cz, error=max(1 - result.fidelity, 0.0), leakage=result.leakage)


def follows_from_parameters(cz: CZCalibration, device: Device) -> bool:
    """Return whether a file, which holds a CZ's parameters, gives its samples back."""
    rebuilt = _rebuilt(cz, device)
    if rebuilt is None or rebuilt.flux.shape != cz.flux.shape:
        return False
    return np.abs(rebuilt.flux - cz.flux).max() < _SAME_FLUX


def _rebuilt(cz: CZCalibration, device: Device) -> CZCalibration | None:
    """Return a CZ as its file would give it, unsimulated. None if its parameters make no pulse."""
    pair = device.pair(cz.qubits)
    samples = (cz.strong_samples, cz.correction_samples)
    try:
        shape_for(pair, cz.shape).check(cz.parameters)
        if cz.built_from is not None:
            pair = pair_as_tuned(pair, cz.built_from)
        return assemble(
            PairSetup(device, pair, cz.gains),
            cz.shape,
            samples,
            cz.parameters,
            cz.corrections,
            cz.virtual_z,
            figures=(cz.error, cz.leakage),
        )
    except NetZeroError:  # a gate that was made by hand, from samples alone
        return None


def warn_if_for_other_device(calibration: Calibration, device: Device, *, stacklevel: int) -> None:
    """Warn of the gates that were tuned for another device. They must name their origins."""
    own = device_fingerprint(device)
    names = [f"the CZ of {'-'.join(cz.qubits)}" for cz in calibration.cz if cz.tuned_for != own]
    names += [f"{p.gate} on {p.qubit}" for p in calibration.drag if p.tuned_for != own]
    if not names:
        return
    listed = ", ".join(names[:6]) + (", ..." if len(names) > 6 else "")
    warnings.warn(
        "The calibration has gates that were made for other frequencies, couplings or lines than "
        f"device {device.name!r} has: {listed}. They are used as they are, with this device's "
        "volts and predistortion. Give the device that they were tuned with, or calibrate again. "
        "To see what their own volts do on another chip, use a VirtualChip (--virtual).",
        NetZeroWarning,
        stacklevel=stacklevel + 1,
    )
