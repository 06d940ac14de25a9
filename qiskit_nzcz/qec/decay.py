r"""The logical error per round, as the slope of a memory's decay over several lengths.

After n rounds that each flip the logical qubit with the chance e, a shot fails with the chance P:

.. math:: 1 - 2 P = A\, (1 - 2 e)^n

The left side is the *contrast*. The factor A holds what happens only once: the preparation, the
final readout, and the first rounds, which start free of errors. So one length cannot tell e.
"""

import math
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.result import Estimate

SHORTEST = 3
"""The fewest rounds that enter a fit. A detector spans two, so shorter runs are all edge."""
_LONGEST_AT_LEAST = 10
_STANDARD_ERRORS = 4
"""By how many a contrast must exceed 0, for its logarithm to have a meaning."""


def lengths_to_fit(rounds: int) -> list[int]:
    """Return the lengths to run: they double, up to ``rounds`` or to 10 if that is more."""
    longest = max(rounds, _LONGEST_AT_LEAST)
    lengths = []
    length = SHORTEST
    while length < 0.75 * longest:
        lengths.append(length)
        length *= 2
    return [*lengths, longest]


class Decay(NamedTuple):
    """How many of some ``shots`` were ``failures``, at each of some rising ``lengths``."""

    lengths: Array
    shots: Array
    failures: Array

    @property
    def failed(self) -> Array:
        """The share of the shots that failed. With no shots it is that of a guess."""
        return np.where(self.shots, self.failures / np.maximum(self.shots, 1), 0.5)

    @property
    def scatter(self) -> Array:
        """The standard error of that share. It is at least that of one failure."""
        shots = np.maximum(self.shots, 1)
        return np.sqrt(np.maximum(self.failed * (1 - self.failed), 1 / shots) / shots)

    @property
    def saturated(self) -> Array:
        """Whether each length's shots fail too nearly as often as a guess. Longer ones then do."""
        return np.logical_or.accumulate(0.5 - self.failed < _STANDARD_ERRORS * self.scatter)

    @property
    def has_slope(self) -> bool:
        """Whether two lengths are left to fit."""
        return int(np.count_nonzero(~self.saturated)) >= 2

    def per_round(self) -> Estimate:
        """Return e and its standard error, which grows if the decay is no exponential.

        Without a slope, this is what the shortest length suggests, with a bar over all values.
        """
        contrast = 1 - 2 * self.failed
        if not self.has_slope:
            return Estimate(float(1 - max(contrast[0], 0) ** (1 / self.lengths[0])) / 2, 0.5)
        fitted = ~self.saturated
        lengths = self.lengths[fitted]
        logarithms = np.log(contrast[fitted])
        weights = contrast[fitted] / (2 * self.scatter[fitted])  # one over their standard errors
        line, covariance = np.polyfit(lengths, logarithms, 1, w=weights, cov="unscaled")
        misfit = np.sum((weights * (logarithms - np.polyval(line, lengths))) ** 2)
        excess = max(misfit / max(len(lengths) - 2, 1), 1)  # the reduced chi squared, if over 1
        survival = math.exp(min(line[0], 0))  # 1 - 2 e; only scatter makes a contrast rise
        return Estimate((1 - survival) / 2, survival / 2 * math.sqrt(excess * covariance[0, 0]))
