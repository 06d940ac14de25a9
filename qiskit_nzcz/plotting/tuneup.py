"""The figure of a tune-up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain

_COLOURS = {
    "survey": GREY,
    "crossing": GREY,
    "closer look": ORANGE,
    "chevron": ORANGE,
    "trains": BLUE,
    "check": GREEN,
}


def draw_tune_up(
    pair: str,
    measured: Array,
    predicted: Array,
    rounds: Sequence[tuple[str, int, float, tuple[float, float] | None]],
) -> Figure:
    """Draw shares of outcomes. Each round is its stage, programs, misfit and gate's error."""
    figure, (against, residuals, errors) = panels(1, 3, (10.5, 3.5))
    figure.suptitle(f"Tune-up of {plain(pair)}", fontsize=10)
    stages = np.repeat([each[0] for each in rounds], [each[1] for each in rounds])
    for stage in dict.fromkeys(stages):
        own = np.flatnonzero(stages == stage)
        style = {"color": _COLOURS.get(stage, RED), "markersize": 2.5}
        against.plot(predicted[own].ravel(), measured[own].ravel(), ".", label=stage, **style)
        residuals.plot(own, measured[own] - predicted[own], ".", **style)
    against.axline((0, 0), slope=1, color="black", linewidth=0.6)
    against.set(xlabel="probability in the fitted model", ylabel="measured share")
    against.legend(frameon=False, markerscale=3)
    residuals.axhline(0, color="black", linewidth=0.6)
    residuals.set(xlabel="program", ylabel="measured minus model")

    played = [(k, *each[3]) for k, each in enumerate(rounds, start=1) if each[3]]
    numbers, values, doubts = np.reshape(played, (-1, 3)).T
    bars = np.minimum(2 * doubts, 0.9 * values), 2 * doubts
    errors.errorbar(numbers, values, bars, fmt="o-", color=RED, capsize=3)
    errors.set(xlabel="round", ylabel="noiseless error of its gate", yscale="log", xticks=numbers)
    return figure
