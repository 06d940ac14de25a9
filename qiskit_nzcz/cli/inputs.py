"""From what was typed to devices, pairs and programs."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_nzcz as nz
from qiskit_nzcz._common.files import check_free
from qiskit_nzcz._common.progress import say

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from qiskit_nzcz import Device, Program


def open_device(name: str, ideal_lines: bool = False) -> "Device":
    """Load a device."""
    device = nz.load_device(name)
    return device.with_ideal_lines() if ideal_lines else device


def check_plot(plot: Path | None, overwrite: bool) -> None:
    """Refuse a figure's file that is no PNG, or exists, before any work is done."""
    if plot and plot.suffix.lower() != ".png":
        raise nz.NetZeroError(f"--plot writes a PNG file. End {plot} in .png.")
    check_free([plot] if plot else [], overwrite=overwrite)


def choose_pair(device: "Device", names: tuple[str, str] | None) -> tuple[int, int]:
    """Return the pair that was typed, or else the device's first that is usable."""
    if names is None:
        if not device.pairs:
            raise nz.NetZeroError(f"Device {device.name!r} has no [[couplings]]. Add one.")
        from qiskit_nzcz.calibration.usable import unusable_in_words, usable_pairs

        for pair in usable_pairs(device):
            return pair.indices
        raise nz.NetZeroError(
            f"No pair of device {device.name!r} has a CZ. {unusable_in_words(device)} Once one is "
            "mended, remove its key unusable."
        )
    return device.pair([choose_qubit(device, name) for name in names]).indices


def choose_qubit(device: "Device", name: str) -> int:
    """Return the qubit of that name or, failing that, of that index."""
    known = any(qubit.name == name for qubit in device.qubits)
    return device.index(int(name) if name.isdecimal() and not known else name)


def open_program(
    circuit: "QuantumCircuit",
    device: "Device",
    calibration: Path | None,
    shape: str,
    **options: Any,
) -> "Program":
    """Compile a circuit, with the ``options`` of ``compile_with``."""
    say(f"Compiling {circuit.name!r} for {device.name!r} ...", show=True)
    from qiskit_nzcz.calibration.gate_set import GateSet
    from qiskit_nzcz.transpiler.compiler import compile_with

    given = nz.load_calibration(calibration, device) if calibration else None
    return compile_with(circuit, GateSet(device, given, shape=shape, progress=True), **options)
