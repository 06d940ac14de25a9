"""From a :class:`Device` to the text of its file."""

import json
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device import schema
from qiskit_nzcz.device.coupler import Coupler
from qiskit_nzcz.device.device import Coupling, Device
from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Echo, Exponential, Fir, HighPass

_DIGITS = 12
"""So many survive the change of unit, so that a file that is read and written stays the same."""


def device_text(device: Device) -> str:
    """Return the TOML file of a device. Keys at their defaults are left out."""
    awg = {
        "sample_rate_ghz": device.sample_rate / 1e9,
        "range_v": device.output_range,
        "bandwidth_mhz": device.bandwidth / 1e6,
        "drive_if_mhz": device.intermediate_frequency / 1e6,
    }
    timing: dict[str, Any] = {
        f"{name}_ns": time * 1e9 for name, time in vars(device.timing).items()
    }
    timing["cz_buffer_ns"] = timing["cz_buffer_ns"] or None
    top = {"format": schema.VERSION, "name": device.name, "guessed": device.guessed or None}
    parts = [
        toml_table("", top),
        toml_table("[awg]", awg),
        toml_table("[timing]", timing),
    ]
    for qubit in device.qubits:
        parts += _mode_tables("qubits", qubit, _qubit_keys(qubit))
    parts += [toml_table("[[couplings]]", _coupling_keys(device, c)) for c in device.couplings]
    for coupler in device.couplers:
        parts += _mode_tables("couplers", coupler.transmon, _coupler_keys(device, coupler))
    if device.crosstalk:
        parts.append(toml_table("[crosstalk]", {"matrix": device.crosstalk}))
    return "\n".join(parts)


def _mode_tables(kind: str, mode: Transmon, keys: dict[str, Any]) -> list[str]:
    tables = [toml_table(f"[[{kind}]]", keys)]
    if mode.line != Line():
        tables.append(toml_table(f"[{kind}.line]", line_keys(mode.line)))
    if mode.line_estimate is not None:
        tables.append(toml_table(f"[{kind}.line_estimate]", line_keys(mode.line_estimate)))
    return tables


def as_stored(device: Device) -> Device:
    """Return a device as its file gives it back, or refuse one that no file can hold."""
    return parse_device(device_text(device), source=f"Device {device.name!r} as a file")


def toml_table(header: str, keys: dict[str, Any]) -> str:
    """Return one table, without the keys that are None."""
    lines = [f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None]
    return "\n".join([header, *lines] if header else lines) + "\n"


def toml_value(value: Any) -> str:
    """Return a value on one line, or a list of tables with one on each line."""
    if isinstance(value, float):
        return f"{value:.{_DIGITS}g}"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], dict | tuple):
            return "[\n" + "".join(f"    {toml_value(item)},\n" for item in value) + "]"
        return "[" + ", ".join(map(toml_value, value)) + "]"
    # JSON's strings, booleans and whole numbers are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False, default=int).replace("\x7f", "\\u007f")


def _qubit_keys(qubit: Transmon) -> dict[str, Any]:
    keys = {
        "name": qubit.name,
        "frequency_ghz": qubit.frequency / 1e9,
        "sweet_spot_ghz": qubit.sweet_spot / 1e9 if qubit.sweet_spot != qubit.frequency else None,
        "idles_at": qubit.idles_at,
        "avoid_ghz": [[edge / 1e9 for edge in band] for band in qubit.avoid],
        "anharmonicity_mhz": qubit.anharmonicity / 1e6,
        "t1_us": qubit.t1 * 1e6,
        "t2_echo_us": qubit.t2_echo * 1e6,
        "flux_noise_1f_uphi0": qubit.flux_noise_1f * 1e6,
        "flux_noise_static_uphi0": qubit.flux_noise_static * 1e6,
        "volts_per_flux_quantum": qubit.volts_per_flux_quantum,
        "idle_bias_v": qubit.idle_bias,
        "rabi_rate_mhz": qubit.rabi_rate / 1e6,
        "tunable": qubit.tunable,
        "asymmetry": qubit.asymmetry,
        "idle_side": qubit.idle_side,
        "readout_error_0": qubit.readout_errors[0],
        "readout_error_1": qubit.readout_errors[1],
        "flux_output": qubit.flux_output,
        "drive_output": qubit.drive_output,
        "guessed": list(qubit.guessed),
        "unusable": qubit.unusable,
    }
    fields = schema.QubitKeys.model_fields
    return {key: value for key, value in keys.items() if value != fields[key].default}


def _coupler_keys(device: Device, coupler: Coupler) -> dict[str, Any]:
    own = _qubit_keys(coupler.transmon).items()
    return {
        "name": coupler.transmon.name,
        "qubits": [device.qubits[q].name for q in coupler.qubits],
        "g_mhz": [g / 1e6 for g in coupler.g],
        "direct_mhz": coupler.direct / 1e6,
        "g_at_ghz": coupler.g_at and coupler.g_at / 1e9,
    } | {key: value for key, value in own if key in schema.CouplerKeys.model_fields}


def line_keys(line: Line) -> dict[str, Any]:
    """Return the keys of a line's table."""
    keys: dict[str, Any] = {}
    exponentials = []
    for stage in line.stages:
        entry: dict[str, Any] = {}
        match stage:
            case Exponential():
                exponentials.append({"amplitude": stage.amplitude, "tau_ns": stage.tau * 1e9})
            case HighPass():
                entry["high_pass_tau_us"] = stage.tau * 1e6
            case Echo():
                entry["echo"] = {"amplitude": stage.amplitude, "delay_ns": stage.delay * 1e9}
            case Fir():
                entry["fir"] = {
                    "taps": stage.taps,
                    "sample_rate_ghz": stage.sample_rate / 1e9,
                    "correction": stage.correction,
                }
        if keys.keys() & entry:
            raise NetZeroError(
                f"A line has two {type(stage).__name__} stages, and a device file holds only one. "
                "Merge them."
            )
        keys |= entry
    return keys | {
        "exponentials": exponentials or None,
        "rise_time_ns": line.rise_time * 1e9 or None,
        "delay_ns": line.delay * 1e9 or None,
    }


def _coupling_keys(device: Device, coupling: Coupling) -> dict[str, Any]:
    return {
        "qubits": [device.qubits[q].name for q in coupling.qubits],
        "j1_mhz": coupling.j1 / 1e6,
        "bus_ghz": coupling.bus and coupling.bus / 1e9,
        "virtual_z": coupling.virtual_z or None,
        "interaction_ghz": coupling.interaction and coupling.interaction / 1e9,
        "guessed": coupling.guessed or None,
        "unusable": coupling.unusable,
    }
