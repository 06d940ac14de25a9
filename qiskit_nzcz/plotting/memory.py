"""The figure of a memory experiment."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, panels, plain

Bars = Mapping[str, tuple[float, float]]
_SHOTS = (("o-", "all shots"), (".--", "no leakage seen"))
_GRIDS = {3: (1, 3, (11, 3.4)), 4: (2, 2, (9.5, 6)), 5: (2, 3, (12, 6))}
"""The rows, the columns and the size of a figure, by its number of panels."""


def draw_memory(
    source: str,
    detections: tuple[Array, Array],
    leakage: tuple[Array, Array],
    is_ancilla: Array,
    failed: Mapping[int, tuple[float, float]],
    per_round: float,
    errors: Bars,
    budget: Bars,
) -> Figure:
    """Draw a memory. ``detections`` and ``leakage`` are of all shots, and of the kept ones.

    ``failed`` has the share of the shots that failed and its standard error, by length, if known.
    """
    figure, axes = panels(*_GRIDS[3 + bool(failed) + bool(budget)])
    figure.suptitle(f"Surface-code memory\n({plain(source)})", fontsize=10)
    for (style, shots), fired, leaked in zip(_SHOTS, detections, leakage, strict=True):
        rounds = np.arange(len(fired)) + 1
        mean = np.ma.masked_invalid(fired).mean(axis=1)
        axes[0].plot(rounds, 100 * mean, style, color=BLUE, label=shots, markersize=4)
        for name, color, columns in (
            ("data", ORANGE, ~is_ancilla),
            ("ancillas", GREEN, is_ancilla),
        ):
            percent = 100 * leaked[:, columns].mean(axis=1)
            label = f"{name}, {shots}"
            axes[1].plot(rounds[:-1], percent, style, color=color, label=label, markersize=4)
    axes[0].set(xlabel="round (the last is the data's readout)", ylabel="detection fraction (%)")
    axes[1].set(xlabel="round", ylabel="population of level 2 (%)")
    axes[1].margins(y=0.5)
    for ax, place in zip(axes[:2], ("lower center", "upper left"), strict=True):
        ax.set_ylim(bottom=0)
        ax.xaxis.get_major_locator().set_params(integer=True)
        ax.legend(frameon=False, fontsize=8, loc=place)
    free = iter(axes[2:])
    if failed:
        _decay(next(free), failed, per_round)
    _bars(next(free), errors, BLUE, "logical error per round (%)")
    if budget:
        _bars(next(free), budget, GREY, "what each source adds to it (%)")
    for ax in free:
        ax.remove()
    return figure


def _decay(ax: Axes, failed: Mapping[int, tuple[float, float]], per_round: float) -> None:
    """Draw the failures, and a decay of ``per_round`` through the shortest length's."""
    lengths = np.array(list(failed))
    shares, doubts = np.transpose(list(failed.values()))
    rounds = np.linspace(lengths[0], lengths[-1], 100)
    contrast = (1 - 2 * shares[0]) * (1 - 2 * per_round) ** (rounds - lengths[0])
    ax.plot(rounds, 50 * (1 - contrast), color=GREY, label=f"{per_round:.2%} per round")
    ax.errorbar(lengths, 100 * shares, 100 * doubts, fmt="o", color=BLUE, markersize=4)
    ax.set(xlabel="rounds", ylabel="shots that fail (%)", xlim=(0, None), ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False, fontsize=8, loc="lower right")


def _bars(ax: Axes, bars: Bars, color: str, label: str) -> None:
    values, doubts = 100 * np.array(list(bars.values())).T
    ax.barh(list(map(plain, bars)), values, 0.6, xerr=doubts, color=color)
    ax.invert_yaxis()
    ax.set_xlabel(label)
