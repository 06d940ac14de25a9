"""The data of a fit to counts: against the model, and what is left over."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.svg.markup import Markup, figure, tag

_TOP = 12
_HEIGHT = 220
_SIZE = (900, 280)
"""All in pixels."""
_RANGES = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
STAGE_STYLES = 6
"""How many CSS classes ``stage0``, ``stage1`` and so on the page must have."""


class _Panel(NamedTuple):
    """Its ``left`` edge and ``width`` in pixels, and the ticks of its axes, from end to end."""

    left: int
    width: int
    x_ticks: Sequence[float]
    y_ticks: Sequence[float]

    def x(self, values: Array | float) -> Array:
        low, *_, high = self.x_ticks
        return self.left + self.width * (np.asarray(values) - low) / (high - low)

    def y(self, values: Array | float) -> Array:
        low, *_, high = self.y_ticks
        return _TOP + _HEIGHT * (high - np.asarray(values)) / (high - low)

    def frame(self, x_label: str, y_label: str) -> list[Markup]:
        bottom = _TOP + _HEIGHT
        upright = f"translate({self.left - 44} {_TOP + _HEIGHT // 2}) rotate(-90)"
        return [
            tag("rect", x=self.left, y=_TOP, width=self.width, height=_HEIGHT),
            *(tag("text", f"{x:g}", x=float(self.x(x)), y=bottom + 17) for x in self.x_ticks),
            *(
                tag("text", f"{y:g}", x=self.left - 7, y=float(self.y(y)) + 4, class_="end")
                for y in self.y_ticks
            ),
            tag("text", x_label, x=self.left + self.width // 2, y=bottom + 36),
            tag("text", y_label, transform=upright),
        ]

    def line(self, first: float, last: float) -> Markup:
        right = self.left + self.width
        return tag("line", x1=self.left, y1=float(self.y(first)), x2=right, y2=float(self.y(last)))

    def dots(self, x: Array, y: Array) -> str:
        """Return a path of strokes with no length, whose round caps show as dots."""
        pixels = np.column_stack([self.x(x).ravel(), self.y(y).ravel()])
        shown = np.unique(pixels[np.isfinite(pixels).all(axis=1)].round().astype(int), axis=0)
        return "".join(f"M{across} {down}h0" for across, down in shown.tolist())


def fit_data(stages: Sequence[str], measured: Array, predicted: Array) -> Markup:
    """Return two panels and a legend. The shares have the shape ``(experiments, outcomes)``."""
    if measured.shape[1] == 2:  # one share says it all
        measured, predicted = measured[:, 1:], predicted[:, 1:]
    residuals = measured - predicted
    largest = np.abs(np.nan_to_num(residuals)).max()
    reach = next((each for each in _RANGES if each >= largest), _RANGES[-1])
    numbers = np.broadcast_to(np.arange(1, len(stages) + 1)[:, None], measured.shape)
    against = _Panel(60, _HEIGHT, (0, 0.5, 1), (0, 0.5, 1))
    left_over = _Panel(360, 400, (0, len(stages)), (-reach, 0, reach))
    parts = [
        *against.frame("probability in the fitted model", "measured share"),
        *left_over.frame("experiment", "measured minus model"),
        against.line(0, 1),
        left_over.line(0, 0),
    ]
    for k, stage in enumerate(dict.fromkeys(stages)):
        own = np.array(stages) == stage
        dots = against.dots(predicted[own], measured[own])
        dots += left_over.dots(numbers[own], residuals[own])
        style = f"stage{k % STAGE_STYLES}"
        y = _TOP + 10 + 20 * k
        parts += [
            tag("path", d=dots, class_=style),
            tag("path", d=f"M780 {y}h0", class_=f"{style} key"),
            tag("text", stage, x=791, y=y + 4, class_="start"),
        ]
    return figure(*_SIZE, "Measured shares against the fitted model", *parts)
