"""Pulses against time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain

_BAR_COLOURS = {"readout": "#dddddd", "parking": ORANGE, "drive": GREEN, "two-qubit gate": BLUE}


class QubitTraces(NamedTuple):
    """A mode's complex ``drive`` (None for a coupler), and its flux in quanta at three places."""

    name: str
    drive: Array | None
    target: Array
    awg: Array
    on_chip: Array


def draw_pulses(qubits: Sequence[QubitTraces], duration: float, remark: str) -> Figure:
    """Draw each qubit's drive and flux over ``duration`` seconds. ``remark`` ends the x label."""
    heights = [height for qubit in qubits for height in ([2] if qubit.drive is None else [1, 2])]
    size = (9, 0.9 + 2.2 * sum(heights) / 3)
    figure, axes = panels(len(heights), 1, size, sharex=True, height_ratios=heights)
    unused = iter(axes)

    def panel(label: str, *traces: tuple[Array, str, str, int]) -> None:
        ax = next(unused)
        for values, name, color, width in traces:
            edges = np.linspace(0, duration * 1e9, len(values) + 1)
            held = np.append(values, values[-1])
            ax.step(edges, held, where="post", label=name, color=color, lw=width)
        ax.set_ylabel(label)

    for qubit in qubits:
        if qubit.drive is not None:
            panel(
                f"{plain(qubit.name)}\ndrive",
                (qubit.drive.real, "drive I", GREEN, 1),
                (qubit.drive.imag, "drive Q", GREY, 1),
            )
        panel(
            f"{plain(qubit.name)}\nflux ($\\Phi_0$)",
            (qubit.target, "target flux", ORANGE, 3),
            (qubit.awg, "AWG (in flux units)", BLUE, 1),
            (qubit.on_chip, "on chip", RED, 1),
        )
    handles = [*axes[0].get_lines(), *axes[1].get_lines()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    axes[-1].set_xlabel(f"time (ns){remark}")
    figure.align_ylabels()
    return figure


def draw_overview(
    qubits: Sequence[QubitTraces],
    shown: float,
    bars: Mapping[str, Sequence[tuple[int, float, float]]],
    duration: float,
    remark: str,
) -> Figure:
    """Draw a long or wide program: all of it as bars, and the pulses of its first ``shown`` time.

    ``bars`` has for each kind of operation its row, start and end. Times are in seconds.
    """
    rows = len(qubits)
    size = (10, 1.8 + max(0.48 * rows, 3))
    figure, (overview, detail) = panels(2, 1, size, height_ratios=[2, 3])
    unit, per_second = ("µs", 1e6) if duration > 2e-6 else ("ns", 1e9)
    for kind, color in _BAR_COLOURS.items():
        boxes = [
            [(time * per_second, row + side) for time, side in _corners(start, end)]
            for row, start, end in bars.get(kind, ())
        ]
        if boxes:
            overview.add_collection(PolyCollection(boxes, color=color, lw=0, label=kind))
    if shown < duration:
        overview.axvspan(0, shown * per_second, fill=False, lw=1, label="shown below")
    overview.set(xlim=(0, duration * per_second), xlabel=f"time ({unit}){remark}")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)

    peak_flux = max(max(np.abs(qubit.target).max() for qubit in qubits), 1e-9)
    peak_drive = max([1e-9, *(np.abs(q.drive).max() for q in qubits if q.drive is not None)])
    for row, qubit in enumerate(qubits):
        times = np.linspace(0, shown * 1e9, len(qubit.target))
        if qubit.drive is not None:
            envelope = 0.4 * np.abs(qubit.drive) / peak_drive
            detail.fill_between(times, row, row - envelope, color=GREEN, lw=0)
        detail.plot(times, row - 0.45 * qubit.target / peak_flux, color=BLUE, lw=0.9)
    detail.set(xlim=(0, shown * 1e9), xlabel="time (ns)")
    key = f"Microwave pulses in green, and flux in blue (up to {peak_flux:.2f} $\\Phi_0$)"
    detail.set_title(key, fontsize=10)
    for ax in (overview, detail):
        ax.set_yticks(range(rows), [plain(qubit.name) for qubit in qubits], fontsize=8)
        ax.set_ylim(rows - 0.4, -0.6)
    return figure


def _corners(start: float, end: float) -> list[tuple[float, float]]:
    return [(start, -0.4), (start, 0.4), (end, 0.4), (end, -0.4)]
