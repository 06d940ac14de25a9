"""A chip's frequency plan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, panels, plain

Band = tuple[float, float]
_LABELS_APART = 60e6


class Column(NamedTuple):
    """One qubit's frequencies, in hertz. Each of its ``interactions`` names the other qubit."""

    name: str
    idle: float
    arc: Band
    interactions: Sequence[tuple[str, float]]
    parking: Sequence[Band]
    avoid: Sequence[Band]


def draw_plan(name: str, columns: Sequence[Column]) -> Figure:
    """Draw where each qubit idles, interacts and may be parked, with its bands to avoid."""
    figure, (ax,) = panels(1, 1, (float(np.clip(0.62 * len(columns) + 2, 7, 40)), 5.5))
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
    handles, labels = ax.get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, frameon=False)
    return figure


def _labels(interactions: Sequence[tuple[str, float]]) -> list[tuple[str, float]]:
    """Return labels with their frequencies. Those that would overlap are joined, highest first."""
    groups: list[list[tuple[str, float]]] = []
    for name, frequency in sorted(interactions, key=lambda each: -each[1]):
        if not groups or groups[-1][-1][1] - frequency > _LABELS_APART:
            groups.append([])
        groups[-1].append((plain(name), frequency))
    return [("\n".join(name for name, _ in g), (g[0][1] + g[-1][1]) / 2) for g in groups]
