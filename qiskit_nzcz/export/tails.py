"""What it costs to cut a filter's tail at the end of a stored pulse."""

import warnings
from typing import Any

import numpy as np

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.export.storing import residual_volts
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

NOTABLE_ERROR = 1e-4


def cut_tails(stored: StoredProgram) -> list[dict[str, Any]]:
    """Return for each CZ its tail's peak, and the error that cutting it gives a CZ right after."""
    program = stored.program
    device = stored.program.device
    entries = []
    gates = {op.pulses: op.qubits for op in program.schedule.walk() if op.name == "nz_cz"}
    for pulses, pair in () if stored.keeps_tails else gates.items():
        if pulses is None or not any(stored.filters[q].in_samples for q in pulses.flux):
            continue
        length = pulses.duration
        volts = residual_volts(program, stored.filters, pulses, length)
        modes = with_couplers(device, pair)
        volts |= {q: np.zeros(2 * length) for q in modes if q not in volts}
        lines = list(volts)
        whole = np.array(list(volts.values()))
        cut = whole * (np.arange(2 * length) < length)
        model = build_model(device, modes, "none")
        computational = [k for k in model.computational if not model.levels[k, 2:].any()]
        unitaries = []
        for first in (whole, cut):
            path = FluxPath(device, lines)
            twice = first + np.roll(cut, length, axis=1)
            chip = path.to_chip(stored.output(lines)(twice / stored.full_scale))
            second = chip[[lines.index(q) for q in modes], length * path.oversampling :]
            unitaries.append(dense_unitary(model, second, path.step)[:, computational])
        overlap = unitaries[0].conj().T @ unitaries[1]
        error = max(1 - (np.vdot(overlap, overlap).real + abs(np.trace(overlap)) ** 2) / 20, 0.0)
        peak = float(np.abs(whole - cut).max())
        entries.append({"gate": pulses.label, "peak_v": peak, "next_gate_error": float(error)})
        if error > NOTABLE_ERROR:
            warnings.warn(
                f"The instrument lacks a filter for {device.pair(pair).name}, and its tail "
                f"({peak * 1e3:.2g} mV) is cut at the gate's end. That gives a CZ right after it "
                f"an error of {error:.1e}. Export with offline filters, or leave time between CZs.",
                NetZeroWarning,
                stacklevel=4,
            )
    return entries
