"""A chip's frequency plan, and what its couplers do against their flux."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain

Band = tuple[float, float]
_LABELS_APART = 60e6


class Column(NamedTuple):
    """One mode's frequencies, in hertz. Each of its ``interactions`` names the other qubit."""

    name: str
    idle: float
    arc: Band
    interactions: Sequence[tuple[str, float]]
    parking: Sequence[Band]
    avoid: Sequence[Band]


class CouplerCurves(NamedTuple):
    """ZZ and J1 in hertz, with the qubits at idle. The rest is the coupler's flux from idle."""

    name: str
    flux: Array
    zz: Array
    exchange: Array
    working_point: float
    least_zz: float | None


def draw_plan(
    name: str, columns: Sequence[Column], couplers: Sequence[CouplerCurves] = ()
) -> Figure:
    """Draw where each mode idles, interacts and may be parked, and below it the ``couplers``."""
    width = float(np.clip(0.62 * len(columns) + 2, 9 if couplers else 7, 40))
    across = max(min(len(couplers), int(width / 3.4)), 1)
    rows = math.ceil(len(couplers) / across)
    heights = [5.5, *[3.0] * rows]
    figure, axes = panels(1 + rows, across, (width, sum(heights)), height_ratios=heights)
    ax = axes[0]
    ax.set_subplotspec(ax.get_gridspec()[0, :])
    for unused in (*axes[1:across], *axes[across + len(couplers) :]):
        unused.remove()
    for panel, curves in zip(axes[across:], couplers, strict=False):
        _draw_coupler(panel, curves)
    ax.set_title(f"Frequency plan of {plain(name)}", fontsize=10)
    shown = []
    for x, column in enumerate(columns):
        ax.plot([x, x], np.divide(column.arc, 1e9), color=GREY, linewidth=0.8, label="arc")
        for bands, width, style in (
            (column.avoid, 0.6, {"color": GREY, "hatch": "///", "label": "to avoid"}),
            (column.parking, 0.25, {"color": ORANGE, "label": "parking window"}),
        ):
            for low, high in np.reshape(bands, (-1, 2)) / 1e9:
                ax.bar(x, high - low, width, bottom=low, alpha=0.45, **style)
                shown += [low, high]
        ax.plot(x, column.idle / 1e9, "o", color=BLUE, label="idle")
        shown.append(column.idle / 1e9)
        for _, frequency in column.interactions:
            ax.plot(x, frequency / 1e9, "D", color=GREEN, markersize=4, label="CZ with that qubit")
            shown.append(frequency / 1e9)
        for names, frequency in _labels(column.interactions):
            text = {"textcoords": "offset points", "va": "center", "fontsize": 7}
            ax.annotate(names, (x, frequency / 1e9), (5, 0), **text)
    ax.set_xticks(range(len(columns)), [plain(column.name) for column in columns])
    ax.set(xlim=(-0.6, len(columns) - 0.4), ylim=(min(shown) - 0.15, max(shown) + 0.15))
    ax.set_ylabel("frequency (GHz)")
    legend: dict[str, Artist] = {}
    for panel in figure.axes:
        handles, labels = panel.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), [*legend], loc="outside lower center", ncols=5, frameon=False)
    return figure


def _draw_coupler(ax: Axes, curves: CouplerCurves) -> None:
    ax.axhline(0, color=GREY, linewidth=0.5)
    ax.plot(curves.flux, curves.zz / 1e6, color=RED, label="ZZ")
    ax.plot(curves.flux, curves.exchange / 1e6, color="black", lw=1, label="coupling $J_1$")
    ax.axvline(0, color=BLUE, ls="--", lw=1, label="coupler at idle")
    ax.axvline(curves.working_point, color=GREEN, ls="--", lw=1, label="in a CZ")
    if curves.least_zz is not None:
        ax.axvline(curves.least_zz, color=RED, ls=":", lw=1.5, label="least ZZ")
    ax.set_yscale("asinh", linear_width=0.003)
    ax.minorticks_off()
    ax.locator_params("x", nbins=5)
    ticks = [sign * size for sign in (-1, 1) for size in (0.01, 0.1, 1, 10, 100)] + [0]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=8)
    ax.set(xlabel=r"flux from idle ($\Phi_0$)", ylabel="MHz")
    ax.set_title(plain(curves.name), fontsize=9)


def _labels(interactions: Sequence[tuple[str, float]]) -> list[tuple[str, float]]:
    """Return labels with their frequencies. Those that would overlap are joined, highest first."""
    groups: list[list[tuple[str, float]]] = []
    for name, frequency in sorted(interactions, key=lambda each: -each[1]):
        if not groups or groups[-1][-1][1] - frequency > _LABELS_APART:
            groups.append([])
        groups[-1].append((plain(name), frequency))
    return [("\n".join(name for name, _ in g), (g[0][1] + g[-1][1]) / 2) for g in groups]
