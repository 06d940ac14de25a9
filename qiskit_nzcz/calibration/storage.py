"""The calibration file: versioned TOML that holds each gate's parameters."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import tomli_w
from pydantic import Field

from qiskit_nzcz._common.documents import Section, parse_document
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, located
from qiskit_nzcz._common.files import PathLike, read_text, write_file
from qiskit_nzcz.calibration.angles import angle_table, changed_rows
from qiskit_nzcz.calibration.assembly import assemble
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.results import (
    AngleTable,
    Calibration,
    CouplerValues,
    CZCalibration,
    DragCalibration,
    PairValues,
    ParkingPulse,
    device_fingerprint,
)
from qiskit_nzcz.calibration.reuse import (
    follows_from_parameters,
    pair_as_tuned,
    pair_of_gate,
    warn_if_for_other_device,
    with_origins,
)
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES, SHAPES

VERSION = 1
_HEADER = """\
# Gates for qiskit_nzcz. The pulses are rebuilt from these values, so you may edit them.
# Pairs of values are in the order (fluxed, static).
# [cz.built_from] holds the device's values at the tune-up, which keep a pulse as it was.
"""


class _ArcKeys(Section):
    """In hertz, since a value in GHz would not come back to the last bit."""

    frequency_hz: float = Field(gt=0)
    sweet_spot_hz: float = Field(gt=0)
    anharmonicity_hz: float = Field(lt=0)
    asymmetry: float = Field(ge=0, lt=1)
    idle_side: Literal[1, -1]


class _CouplerKeys(_ArcKeys):
    idles_at: Literal["top", "bottom"] = "top"
    g_hz: list[float] = Field(min_length=2, max_length=2)
    direct_hz: float
    g_at_hz: float | None = Field(default=None, gt=0)


class _PairKeys(_ArcKeys):
    static_frequency_hz: float = Field(gt=0)
    j1_hz: float = Field(gt=0)
    idles_at: Literal["top", "bottom"] = "top"
    interaction_hz: float | None = Field(default=None, gt=0)
    static_sweet_spot_hz: float | None = Field(default=None, gt=0)
    static_anharmonicity_hz: float | None = Field(default=None, lt=0)
    static_asymmetry: float = Field(default=0, ge=0, lt=1)
    static_idle_side: Literal[1, -1] = 1
    static_idles_at: Literal["top", "bottom"] = "top"
    coupler: _CouplerKeys | None = None


class _AngleKeys(Section):
    changes_phi0: list[list[float]] = Field(min_length=5, max_length=257)
    virtual_z_rad: list[list[float]]
    fluxed_changes_phi0: list[list[float]] | None = None
    static_changes_phi0: list[list[float]] | None = None


_HELD_KEYS = ("fluxed_changes_phi0", "static_changes_phi0")
"""By row: the changes of a qubit that is held beside a coupler."""


class _ParkingKeys(Section):
    qubit: str
    frequency_hz: float = Field(gt=0)
    samples: int = Field(ge=2, le=MAX_PULSE_SAMPLES)
    phase_rad: float = 0
    roll_samples: int = Field(default=0, ge=-MAX_PULSE_SAMPLES, le=MAX_PULSE_SAMPLES)


class _CZKeys(Section):
    qubits: list[str] = Field(min_length=2, max_length=2)
    shape: str
    strong_samples: int = Field(ge=3, le=MAX_PULSE_SAMPLES)
    correction_samples: int = Field(ge=0, le=MAX_PULSE_SAMPLES)
    corrections_phi0: list[float] = Field(min_length=2, max_length=2)
    virtual_z_rad: list[float] = Field(default=[0, 0], min_length=2, max_length=2)
    gains: list[float] = Field(min_length=2, max_length=3)
    parameters: dict[str, int | float | list[float]]
    tuned_for: str | None = None
    with_neighbours: bool = False
    built_from: _PairKeys | None = None
    angles: _AngleKeys | None = None
    parking: list[_ParkingKeys] = Field(default=[])


class _DragKeys(Section):
    qubit: str
    gate: Literal["sx", "x"]
    samples: int = Field(ge=4, le=MAX_PULSE_SAMPLES)
    amplitude: float
    beta_ns: float
    tuned_for: str | None = None


class _CalibrationKeys(Section):
    kind: Literal["calibration"]
    device: str
    device_fingerprint: str
    sample_rate_ghz: float
    cz: list[_CZKeys] = Field(default=[])
    drag: list[_DragKeys] = Field(default=[])


def _cz_table(cz: CZCalibration, fingerprint: str) -> dict[str, Any]:
    table: dict[str, Any] = {
        "qubits": list(cz.qubits),
        "shape": cz.shape,
        "strong_samples": cz.strong_samples,
        "correction_samples": cz.correction_samples,
        "corrections_phi0": list(cz.corrections),
        "virtual_z_rad": list(cz.virtual_z),
        "gains": list(cz.gains),
        "parameters": dict(cz.parameters),
    }
    if cz.tuned_for != fingerprint:
        table["tuned_for"] = cz.tuned_for
    if cz.with_neighbours:
        table["with_neighbours"] = True
    if cz.parking:
        keys = _ParkingKeys.model_fields
        table["parking"] = [dict(zip(keys, vars(x).values(), strict=True)) for x in cz.parking]
    if cz.built_from is not None:
        table["built_from"] = _values_table(cz.built_from, _PairKeys)
        if cz.built_from.coupler:
            table["built_from"]["coupler"] = _values_table(cz.built_from.coupler, _CouplerKeys)
    return table


def _values_table(values: PairValues | CouplerValues, schema: type[Section]) -> dict[str, Any]:
    found = {key: getattr(values, key.removesuffix("_hz")) for key in schema.model_fields}
    return {key: value for key, value in found.items() if value != schema.model_fields[key].default}


def _stored_values(keys: _PairKeys) -> PairValues:
    values = {key.removesuffix("_hz"): value for key, value in keys}
    if keys.coupler:
        own = {key.removesuffix("_hz"): value for key, value in keys.coupler}
        own["g"] = tuple(own["g"])
        values["coupler"] = CouplerValues(**own)
    return PairValues(**values)


def _cz_text(cz: CZCalibration, fingerprint: str) -> str:
    text = tomli_w.dumps({"cz": [_cz_table(cz, fingerprint)]})
    if cz.angles is None:
        return text
    text += "\n[cz.angles]  # one row for each of evenly spaced angles, from 0 to 2 pi\n"
    tables = {"changes_phi0": cz.angles.changes, "virtual_z_rad": cz.angles.virtual_z}
    for row, changes in zip(cz.angles.held_rows, cz.angles.held_changes, strict=True):
        tables[_HELD_KEYS[row]] = changes
    for key, rows in tables.items():
        text += f"{key} = [\n" + "".join(f"    {row},\n" for row in rows.tolist()) + "]\n"
    return text


def _drag_table(pulse: DragCalibration, fingerprint: str) -> dict[str, Any]:
    table = {key: getattr(pulse, key) for key in ("qubit", "gate", "samples", "amplitude")}
    table["beta_ns"] = pulse.beta * 1e9
    if pulse.tuned_for != fingerprint:
        table["tuned_for"] = pulse.tuned_for
    return table


def calibration_text(calibration: Calibration) -> str:
    """Return the content of a calibration's file. Warn of samples that it cannot give back."""
    calibration = with_origins(calibration)
    device = calibration.device
    fingerprint = device_fingerprint(device)
    for cz in calibration.cz:
        if not follows_from_parameters(cz, device):
            warnings.warn(
                f"The flux of the CZ of {'-'.join(cz.qubits)} does not follow from its parameters. "
                "A calibration file holds only those, and so will give other samples. Edit the "
                "parameters in the file, or use the shape 'optimized', which stores samples.",
                NetZeroWarning,
                stacklevel=3,
            )
    head = {
        "format": VERSION,
        "kind": "calibration",
        "device": device.name,
        "device_fingerprint": fingerprint,
        "sample_rate_ghz": device.sample_rate / 1e9,
    }
    parts = [_HEADER + tomli_w.dumps(head)]
    parts += [_cz_text(cz, fingerprint) for cz in calibration.cz]
    parts += ["[[drag]]\n" + tomli_w.dumps(_drag_table(p, fingerprint)) for p in calibration.drag]
    return "\n".join(parts)


def save_calibration(calibration: Calibration, path: PathLike, *, overwrite: bool = False) -> None:
    """Write gates as a TOML file that can be edited by hand.

    Args:
        calibration: From :func:`calibrate`, :func:`load_calibration` or ``program.calibration``.
        path: The file to write.
        overwrite: Whether to replace a file of that name.

    Raises:
        NetZeroError: If the file exists or cannot be written.

    Warns:
        NetZeroWarning: If a CZ's ``flux`` was changed without its parameters, or the reverse.
    """
    if not isinstance(calibration, Calibration):
        raise NetZeroError(
            f"Expected a Calibration, got {type(calibration).__name__}. For one gate, pass "
            "Calibration(device=device, cz=(cz,))."
        )
    write_file(path, calibration_text(calibration), overwrite=overwrite)


def load_calibration(path: PathLike, device: Device) -> Calibration:
    """Read a calibration file, and simulate its gates on ``device``.

    Args:
        path: A file from :func:`save_calibration`, or an export's ``calibration.toml``.
        device: The chip to use the gates on. It may have changed since they were tuned.

    Returns:
        The gates with the samples that they were saved with, and their errors on ``device``.

    Raises:
        NetZeroError: If a key is wrong, or the file is for other qubits or another sample rate.

    Warns:
        NetZeroWarning: If a gate was tuned for other frequencies, couplings or lines.
    """
    check_device(device)
    text = read_text(path, limit_mb=16)
    keys = parse_document(
        text, _CalibrationKeys, source=str(path), kind="calibration", version=VERSION
    )
    if not math.isclose(keys.sample_rate_ghz * 1e9, device.sample_rate):
        raise NetZeroError(
            f"{path}: sample_rate_ghz: the gates are for {keys.sample_rate_ghz:g} GS/s, but the "
            f"device runs at {device.sample_rate / 1e9:g} GS/s. Calibrate again."
        )
    gates = []
    pulses = []
    for k, entry in enumerate(keys.cz):
        with located(f"{path}: cz[{k}]: "):
            gates.append(_gate(entry, device, entry.tuned_for or keys.device_fingerprint))
    for k, pulse in enumerate(keys.drag):
        with located(f"{path}: drag[{k}]: "):
            device.index(pulse.qubit)
        fields = pulse.model_dump(exclude={"beta_ns"})
        fields["tuned_for"] = pulse.tuned_for or keys.device_fingerprint
        pulses.append(
            DragCalibration(**fields, beta=pulse.beta_ns / 1e9, sample_rate=device.sample_rate)
        )
    with located(f"{path}: "):
        calibration = Calibration(device=device, cz=tuple(gates), drag=tuple(pulses))
    _warn_of_origins(path, keys, calibration)
    object.__setattr__(calibration, "_checked", True)
    return calibration


def _warn_of_origins(path: PathLike, keys: _CalibrationKeys, calibration: Calibration) -> None:
    """Warn of gates for another device, and say which of them could not keep their samples."""
    device = calibration.device
    reshaped = [
        "-".join(cz.qubits)
        for entry, cz in zip(keys.cz, calibration.cz, strict=True)
        if cz.tuned_for != device_fingerprint(device)
        and entry.built_from is None
        and not SHAPES[cz.shape].free_samples
    ]
    if not reshaped:
        warn_if_for_other_device(calibration, device, stacklevel=3)
        return
    warnings.warn(
        f"{path} was made for other frequencies, couplings or lines than device {device.name!r} "
        f"has, and lacks [cz.built_from] for {', '.join(reshaped)}. Those pulses are rebuilt from "
        "this device's values, and may differ from the ones that were tuned. Calibrate again or, "
        "to keep the pulses, load the file with its own device and save it again.",
        NetZeroWarning,
        stacklevel=3,
    )


def _gate(keys: _CZKeys, device: Device, tuned_for: str) -> CZCalibration:
    pair = pair_of_gate(device, (keys.qubits[0], keys.qubits[1]), len(keys.gains))
    if keys.built_from is not None:
        with located("built_from describes no possible pair; restore it, or remove the table: "):
            pair = pair_as_tuned(pair, _stored_values(keys.built_from))
    shape = shape_for(pair, keys.shape)
    parameters = {key.lower(): value for key, value in keys.parameters.items()}
    with located("parameters: "):
        shape.check(parameters)
    if max(map(abs, keys.corrections_phi0)) > 0.5 or not all(0.1 < g < 10 for g in keys.gains):
        raise NetZeroError(
            f"corrections_phi0 must lie within 0.5 flux quanta and gains between 0.1 and 10, "
            f"found {keys.corrections_phi0} and {keys.gains}."
        )
    # The setup's pair shapes the pulse, and its device is what the pulse is simulated on.
    setup = PairSetup(device, pair, keys.gains)
    samples = keys.strong_samples, keys.correction_samples
    gate = assemble(
        setup, keys.shape, samples, parameters, keys.corrections_phi0, keys.virtual_z_rad
    )
    angles = _angle_table(keys.angles, samples[0], changed_rows(pair)) if keys.angles else None
    with located("parking: "):
        parking = tuple(
            ParkingPulse(
                qubit=device.qubits[device.index(x.qubit)].name,
                frequency=x.frequency_hz,
                samples=x.samples,
                phase=x.phase_rad,
                roll=x.roll_samples,
            )
            for x in keys.parking
        )
    gate = replace(gate, tuned_for=tuned_for, angles=angles, parking=parking)
    return replace(gate, with_neighbours=keys.with_neighbours)


def _angle_table(keys: _AngleKeys, samples: int, rows: list[int]) -> AngleTable:
    held = [_HELD_KEYS[row] for row in rows[1:]]
    changes = [keys.changes_phi0, *(getattr(keys, key) for key in held)]
    count = len(keys.changes_phi0)
    sizes = [[len(row) for row in table or ()] for table in (*changes, keys.virtual_z_rad)]
    if {key for key in _HELD_KEYS if getattr(keys, key) is not None} != set(held):
        problem = f"this gate's changes must be exactly {', '.join(['changes_phi0', *held])}"
    elif sizes != [[samples] * count] * len(changes) + [[2] * count]:
        problem = f"each angle needs a row of {samples} changes_phi0, and one of 2 virtual_z_rad"
    elif np.abs(np.sum(changes, axis=-1)).max() > 1e-6 or np.abs(changes).max() > 0.5:
        problem = "each row of changes_phi0 must sum to zero, and lie within 0.5 flux quanta"
    else:
        return angle_table(rows, changes, keys.virtual_z_rad)
    raise NetZeroError(f"angles: {problem}. Remove the table to have it tuned again.")
