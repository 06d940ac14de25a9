"""The manifest that says what an export holds and where it came from."""

from typing import Any

from qiskit_nzcz.calibration.results import device_fingerprint
from qiskit_nzcz.simulation.model import drive_frequencies
from qiskit_nzcz.transpiler.program import Program

VERSION = 1


def manifest(program: Program, format: str) -> dict[str, Any]:
    """Return what every format's manifest holds."""
    device = program.device
    frequencies = drive_frequencies(device)
    return {
        "format": VERSION,
        "kind": "export",
        "target": format,
        "circuit": program.circuit.name,
        "device": {"name": device.name, "fingerprint": device_fingerprint(device)},
        "calibration": "calibration.toml",
        "sample_rate_hz": device.sample_rate,
        "range_v": device.output_range,
        "samples": program.schedule.duration,
        "predistortion": "offline" if program.predistortion else "none",
        "qubits": [
            {"index": k, "name": qubit.name, "drive_frequency_hz": float(frequencies[k])}
            for k, qubit in enumerate(device.qubits)
        ],
        "measurements": [
            {"qubit": op.qubits[0], "clbit": op.clbit, "start_sample": op.start}
            for op in program.schedule.operations
            if op.name == "measure"
        ],
    }
