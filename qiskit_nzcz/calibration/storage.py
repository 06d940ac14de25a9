"""The calibration file: versioned TOML that holds each gate's parameters."""

import math
import warnings
from typing import Any, Literal

import tomli_w
from pydantic import Field

from qiskit_nzcz._common.documents import Section, parse_document
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, check_choice, located
from qiskit_nzcz._common.files import PathLike, read_text, write_file
from qiskit_nzcz.calibration.bench import Bench
from qiskit_nzcz.calibration.results import (
    Calibration,
    CZCalibration,
    DragCalibration,
    device_fingerprint,
)
from qiskit_nzcz.calibration.tuning import assemble
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES, SHAPES

VERSION = 1
_HEADER = """\
# Gates for qiskit_nzcz. The pulses are rebuilt from these values, so you may edit them.
# Pairs of values are in the order (fluxed, static).
"""


class _CZKeys(Section):
    qubits: list[str] = Field(min_length=2, max_length=2)
    shape: str
    strong_samples: int = Field(ge=3, le=MAX_PULSE_SAMPLES)
    correction_samples: int = Field(ge=0, le=MAX_PULSE_SAMPLES)
    corrections_phi0: list[float] = Field(min_length=2, max_length=2)
    virtual_z_rad: list[float] = Field(default=[0, 0], min_length=2, max_length=2)
    gains: list[float] = Field(min_length=2, max_length=2)
    parameters: dict[str, int | float | list[float]]


class _DragKeys(Section):
    qubit: str
    gate: Literal["sx", "x"]
    samples: int = Field(ge=4, le=MAX_PULSE_SAMPLES)
    amplitude: float
    beta_ns: float


class _CalibrationKeys(Section):
    kind: Literal["calibration"]
    device: str
    device_fingerprint: str
    sample_rate_ghz: float
    cz: list[_CZKeys] = Field(default=[])
    drag: list[_DragKeys] = Field(default=[])


def _cz_table(cz: CZCalibration) -> dict[str, Any]:
    return {
        "qubits": list(cz.qubits),
        "shape": cz.shape,
        "strong_samples": cz.strong_samples,
        "correction_samples": cz.correction_samples,
        "corrections_phi0": list(cz.corrections),
        "virtual_z_rad": list(cz.virtual_z),
        "gains": list(cz.gains),
        "parameters": dict(cz.parameters),
    }


def calibration_text(calibration: Calibration) -> str:
    """Return the content of a calibration's file."""
    device = calibration.device
    head = {
        "format": VERSION,
        "kind": "calibration",
        "device": device.name,
        "device_fingerprint": device_fingerprint(device),
        "sample_rate_ghz": device.sample_rate / 1e9,
    }
    parts = [_HEADER + tomli_w.dumps(head)]
    parts += [tomli_w.dumps({"cz": [_cz_table(cz)]}) for cz in calibration.cz]
    for pulse in calibration.drag:
        table = {key: getattr(pulse, key) for key in ("qubit", "gate", "samples", "amplitude")}
        parts.append("[[drag]]\n" + tomli_w.dumps(table | {"beta_ns": pulse.beta * 1e9}))
    return "\n".join(parts)


def save_calibration(calibration: Calibration, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the result of :func:`calibrate` as a TOML file that can be edited by hand."""
    if not isinstance(calibration, Calibration):
        raise NetZeroError(
            f"Expected a Calibration, got {type(calibration).__name__}. For one gate, pass "
            "Calibration(device=device, cz=(cz,))."
        )
    write_file(path, calibration_text(calibration), overwrite=overwrite)


def load_calibration(path: PathLike, device: Device) -> Calibration:
    """Read a calibration file, and rebuild and simulate its gates on ``device``."""
    check_device(device)
    text = read_text(path, limit_mb=16)
    keys = parse_document(text, _CalibrationKeys, source=str(path), version=VERSION)
    if not math.isclose(keys.sample_rate_ghz * 1e9, device.sample_rate):
        raise NetZeroError(
            f"{path}: sample_rate_ghz: the gates are for {keys.sample_rate_ghz:g} GS/s, but the "
            f"device runs at {device.sample_rate / 1e9:g} GS/s. Calibrate again."
        )
    gates, pulses = [], []
    for k, entry in enumerate(keys.cz):
        with located(f"{path}: cz[{k}]: "):
            gates.append(_gate(entry, device))
    for k, pulse in enumerate(keys.drag):
        with located(f"{path}: drag[{k}]: "):
            device.index(pulse.qubit)
        fields = pulse.model_dump(exclude={"beta_ns"})
        pulses.append(
            DragCalibration(**fields, beta=pulse.beta_ns / 1e9, sample_rate=device.sample_rate)
        )
    with located(f"{path}: "):
        calibration = Calibration(device=device, cz=tuple(gates), drag=tuple(pulses))
    if keys.device_fingerprint != device_fingerprint(device):
        warnings.warn(
            f"{path} was made for other frequencies, couplings or lines than device "
            f"{device.name!r} has. Its gates are used as they are; calibrate again to renew them.",
            NetZeroWarning,
            stacklevel=2,
        )
    return calibration


def _gate(keys: _CZKeys, device: Device) -> CZCalibration:
    pair = device.pair(keys.qubits)
    if keys.qubits[0] != pair.fluxed.name:
        raise NetZeroError(f"qubits: {pair.fluxed.name} is the fluxed qubit. Name it first.")
    check_choice("shape", keys.shape, SHAPES)
    parameters = {key.lower(): value for key, value in keys.parameters.items()}
    with located("parameters: "):
        SHAPES[keys.shape].check(parameters)
    if max(map(abs, keys.corrections_phi0)) > 0.5 or not all(0.1 < g < 10 for g in keys.gains):
        raise NetZeroError(
            f"corrections_phi0 must lie within 0.5 flux quanta and gains between 0.1 and 10, "
            f"found {keys.corrections_phi0} and {keys.gains}."
        )
    bench = Bench(device, pair, (keys.gains[0], keys.gains[1]))
    samples = keys.strong_samples, keys.correction_samples
    return assemble(
        bench, keys.shape, samples, parameters, keys.corrections_phi0, keys.virtual_z_rad
    )
