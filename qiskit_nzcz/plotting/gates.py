"""Figures that compare gates."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, CURVES, GREY, ORANGE, panels, plain, titled

_ROWS = ("upper qubit", "lower qubit", "coupler")
_HELD_LINES = ((":", "dotted"), ("--", "dashed"))


class GateFigures(Protocol):
    """What :func:`draw_shapes` reads of a gate."""

    @property
    def flux(self) -> Array: ...
    @property
    def duration(self) -> float: ...
    @property
    def error(self) -> float: ...
    @property
    def conditional_phases(self) -> Array: ...
    @property
    def repeated_leakage(self) -> Array: ...
    @property
    def moving_rows(self) -> tuple[int, ...]: ...


def draw_budget(
    source: str,
    labels: Sequence[str],
    budgets: Mapping[str, Mapping[str, Mapping[str, float]]],
    coupler: Mapping[str, Mapping[str, float]],
) -> Figure:
    """Draw the infidelity and the leakage of two shapes, for each of the models in ``labels``."""
    figure, axes = titled(source, "Error budget", 3 if coupler else 2)
    places = np.arange(len(labels))
    for ax, key in zip(axes, ("infidelity", "leakage"), strict=False):
        for shift, (shape, models) in zip((-0.2, 0.2), budgets.items(), strict=True):
            percent = [100 * figures[key] for figures in models.values()]
            ax.barh(places + shift, percent, 0.38, **CURVES[shape])
        ax.set(xlabel=f"{key} (%)", yticks=[], ylim=(len(labels) - 0.4, -0.6))
    axes[0].set_yticks(places, labels)
    for shift, (shape, costs) in zip((-0.2, 0.2), coupler.items(), strict=False):
        rows = np.arange(len(costs))
        axes[2].barh(rows + shift, [100 * cost for cost in costs.values()], 0.38, **CURVES[shape])
        axes[2].set_yticks(rows, [name.replace("_", " ") for name in costs])
        axes[2].set(xlabel="the coupler's part of E (%)", ylim=(len(costs) - 0.4, -0.6))
    axes[0].legend(frameon=False)
    return figure


def draw_shapes(source: str, offsets: Array, shapes: Mapping[str, GateFigures]) -> Figure:
    """Draw each shape's pulse, its response to an offset, its error and its leakage in a train."""
    figure, axes = panels(2, 2, (9.5, 6.4))
    figure.suptitle(f"CZ shapes\n({plain(source)})", fontsize=10)
    for k, (name, shape) in enumerate(shapes.items()):
        style = CURVES.get(name, {"color": GREY, "label": plain(name)})
        color = style["color"]
        edges = np.linspace(0, shape.duration * 1e9, shape.flux.shape[1] + 1)
        lead, *held = shape.moving_rows
        axes[0].stairs(shape.flux[lead], edges, baseline=None, **style)
        label = rf"flux on the {_ROWS[lead]} ($\Phi_0$)"
        for row, (line, word) in zip(held, _HELD_LINES, strict=False):
            axes[0].stairs(shape.flux[row], edges, baseline=None, color=color, ls=line)
            label += f"\nand on the {_ROWS[row]} ({word})"
        axes[0].set(xlabel="time (ns)", ylabel=label)
        axes[1].plot(offsets * 1e3, np.degrees(shape.conditional_phases), color=color)
        axes[2].bar_label(axes[2].bar(k, 100 * shape.error, color=color), fmt="%.3f")
        repeats = np.arange(len(shape.repeated_leakage)) + 1
        axes[3].semilogy(repeats, shape.repeated_leakage.clip(1e-10), ".-", color=color)
    axes[1].set(xlabel=r"offset (m$\Phi_0$)", ylabel="conditional phase (deg)")
    axes[1].locator_params("x", nbins=5)
    axes[2].margins(y=0.1)
    axes[2].set(ylabel="error with noise (%)", xticks=range(len(shapes)), xticklabels=shapes)
    axes[3].set(
        xlabel="repeats, at the worst spacing",
        ylabel="leakage without noise",
        xticks=[1, 5, 10, 15, 20],
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_measured_benchmarking(
    *,
    source: str,
    error: tuple[float, float],
    upper_limit: float,
    lengths: Array,
    survival: Array,
    ones: Array,
    amplitude: float,
    decays: Array,
) -> Figure:
    """Draw both decays, and how often each qubit reads 1, in which leakage may show."""
    title = f"Per CZ: error {100 * error[0]:.2f} ± {100 * error[1]:.2f} %, "
    figure, axes = titled(source, f"{title}below {100 * upper_limit:.2f} % whatever leaks")
    n = np.linspace(0, lengths.max(), 200)
    for k, (name, color) in enumerate((("reference", BLUE), ("interleaved", ORANGE))):
        axes[0].plot(lengths, survival[k], "o", color=color, label=name)
        axes[0].plot(n, 1 / 4 + amplitude * decays[k] ** n, color=color)
        for own, row, marker in zip(ones, _ROWS, "^v", strict=False):
            axes[1].plot(lengths, own[k], marker, color=color, label=None if k else row)
    axes[0].axhline(1 / 4, color=GREY, ls="--", lw=1)
    axes[0].set(xlabel="Cliffords", ylabel="probability of the right bits")
    axes[1].set(xlabel="Cliffords", ylabel="probability of reading 1")
    for ax in axes:
        ax.legend(frameon=False)
    return figure
