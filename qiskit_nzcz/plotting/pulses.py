"""Pulses against time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain


class QubitTraces(NamedTuple):
    """One qubit's complex ``drive``, and its flux at three places, all in flux quanta."""

    name: str
    drive: Array
    target: Array
    awg: Array
    on_chip: Array


def draw_pulses(qubits: Sequence[QubitTraces], duration: float, remark: str) -> Figure:
    """Draw each qubit's drive and flux over ``duration`` seconds. ``remark`` ends the x label."""
    size = (9, 0.9 + 2.2 * len(qubits))
    figure, axes = panels(2 * len(qubits), 1, size, sharex=True, height_ratios=[1, 2] * len(qubits))
    for qubit, upper, lower in zip(qubits, axes[::2], axes[1::2], strict=True):
        for ax, values, style in (
            (upper, qubit.drive.real, {"color": GREEN, "label": "drive I"}),
            (upper, qubit.drive.imag, {"color": GREY, "label": "drive Q"}),
            (lower, qubit.target, {"color": ORANGE, "label": "target flux", "lw": 3}),
            (lower, qubit.awg, {"color": BLUE, "label": "AWG (in flux units)"}),
            (lower, qubit.on_chip, {"color": RED, "label": "on chip"}),
        ):
            edges = np.linspace(0, duration * 1e9, len(values) + 1)
            ax.step(edges, np.append(values, values[-1]), where="post", **{"lw": 1, **style})
        upper.set_ylabel(f"{plain(qubit.name)}\ndrive")
        lower.set_ylabel(f"{plain(qubit.name)}\nflux ($\\Phi_0$)")
    handles = [*axes[0].get_lines(), *axes[1].get_lines()]
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    axes[-1].set_xlabel(f"time (ns){remark}")
    figure.align_ylabels()
    return figure
