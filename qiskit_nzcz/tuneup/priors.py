"""The unknowns of a fit, and how far off each may be before any count is seen.

A *point* is an array with one value for each unknown.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.transmon import Transmon


class Unknown(NamedTuple):
    """A value with a Gaussian prior of width ``doubt``, and its bounds."""

    start: float
    doubt: float
    low: float = -math.inf
    high: float = math.inf


def around(start: float, doubt: float, low: float = -math.inf, high: float = math.inf) -> Unknown:
    """Return an unknown that stays within its bounds, and within eight doubts of its start."""
    return Unknown(start, doubt, max(start - 8 * doubt, low), min(start + 8 * doubt, high))


class KnownMode(NamedTuple):
    """What the study of a line has left open: so many independent ways in which it may be off.

    ``at`` takes a step along each, in standard errors. It gives the mode and, for a coupler, the
    fields of its couplings.
    """

    count: int  # type: ignore[assignment]
    at: Callable[[Array], tuple[Transmon, dict[str, Any]]]


class Priors:
    """Some unknowns by name, as arrays.

    Attributes:
        tails: For each line, the columns of its exponentials. Their doubt widens if they need it.
        excess: The columns of what the model does not explain.
        unmeasured: The columns that the counts must not move.
    """

    def __init__(self, unknowns: Mapping[str, Unknown]) -> None:
        self.names = list(unknowns)
        self.start, self.doubt, self.low, self.high = np.array([*unknowns.values()]).T
        self.start = self.start.clip(self.low, self.high)
        self.tails: dict[str, list[int]] = {}
        self.excess: list[int] = []
        self.unmeasured: list[int] = []

    def columns(self, *names: str) -> list[int]:
        """Return where some unknowns stand in a point."""
        return [self.names.index(name) for name in names]

    def values(self, point: Array) -> dict[str, float]:
        """Return a point's values by name. It may lack the last ones."""
        return dict(zip(self.names, point.tolist(), strict=False))

    def point(self, values: Mapping[str, float]) -> Array:
        """Return the point with these values, within the bounds. Any others are at their start."""
        point = [
            values.get(name, start) for name, start in zip(self.names, self.start, strict=True)
        ]
        return np.clip(point, self.low, self.high)
