"""A program's pulses against time."""

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain
from qiskit_nzcz.transpiler.program import Program

MAX_DRAWN_SAMPLES = 50_000
MAX_DRAWN_QUBITS = 17


def draw_program(program: Program) -> Figure:
    """Draw each pulsed qubit's drive and flux, up to shortly after the readout begins."""
    device, timeline, rate = program.device, program._timeline, program.device.sample_rate
    pulsed = sorted({*timeline.fluxed_qubits, *program.schedule.gate_qubits}) or [0]
    qubits = pulsed[:MAX_DRAWN_QUBITS]
    whole = max(
        min(program.schedule.readout_start + round(10e-9 * rate), program.schedule.duration), 1
    )
    end = min(whole, MAX_DRAWN_SAMPLES)
    path = FluxPath(device, qubits, predistortion=program.predistortion)
    target, drive = timeline.flux(qubits, 0, end), timeline.drive(qubits, 0, end)
    volts = path.to_awg(target)
    chip = path.to_chip(volts)

    figure, axes = panels(
        2 * len(qubits),
        1,
        (9, 0.9 + 2.2 * len(qubits)),
        sharex=True,
        height_ratios=[1, 2] * len(qubits),
    )
    for row, q in enumerate(qubits):
        name, (upper, lower) = plain(device.qubits[q].name), axes[2 * row : 2 * row + 2]
        played = volts[row] / device.qubits[q].volts_per_flux_quantum
        for ax, values, style in (
            (upper, drive[row].real, {"color": GREEN, "label": "drive I"}),
            (upper, drive[row].imag, {"color": GREY, "label": "drive Q"}),
            (lower, target[row], {"color": ORANGE, "label": "target flux", "lw": 3}),
            (lower, played, {"color": BLUE, "label": "AWG (in flux units)"}),
            (lower, chip[row], {"color": RED, "label": "on chip"}),
        ):
            edges = np.linspace(0, end / rate * 1e9, len(values) + 1)
            ax.step(edges, np.append(values, values[-1]), where="post", **{"lw": 1, **style})
        upper.set_ylabel(f"{name}\ndrive")
        lower.set_ylabel(f"{name}\nflux ($\\Phi_0$)")
    handles = [*axes[0].get_lines(), *axes[1].get_lines()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    cut = f" (the first {end:,} samples)" if end < whole else ""
    cut += f" (the first {len(qubits)} qubits)" if len(qubits) < len(pulsed) else ""
    cut += " (with every branch taken)" if program.schedule.branches else ""
    axes[-1].set_xlabel(f"time (ns){cut}")
    figure.align_ylabels()
    return figure
