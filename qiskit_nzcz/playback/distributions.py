"""Outcomes stored sparsely, as a product of independent factors on different classical bits."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array

MOST_LISTED = 4096
"""The most outcomes that are listed of a product, or of labelled trajectories."""


class Factor(NamedTuple):
    """What some classical bits read. An outcome is all bits as one number, with the others 0.

    Attributes:
        mask: Those bits.
        values: The outcomes, in rising order.
        chances: Their probabilities.
        bars: The standard errors of those, from sampling.
        shots: The outcome of each shot, if the simulation has drawn them already.
    """

    mask: int
    values: Array
    chances: Array
    bars: Array
    shots: Array | None = None


def outcome_type(width: int) -> type:
    """Return the type of array that holds outcomes of so many bits."""
    return np.int64 if width < 63 else object


def mask_of(bits: Iterable[int]) -> int:
    """Return the number in which just these bits are 1."""
    return sum(1 << bit for bit in set(bits))


def as_strings(values: Iterable[int], numbers: Array, width: int) -> dict[str, float]:
    """Return a number for each outcome, by its string of ``width`` bits."""
    keys = (f"{value:0{width}b}" if width else "" for value in values)
    return dict(zip(keys, numbers.tolist(), strict=True))


def likeliest(factors: Sequence[Factor], most: int = MOST_LISTED) -> Array:
    """Return up to ``most`` of the likeliest outcomes of a product, in rising order."""
    values = np.zeros(1, factors[0].values.dtype)
    chances = np.ones(1)
    for factor in factors:
        best = np.argsort(-factor.chances, kind="stable")[:most]
        # The i-th likeliest of one side with the j-th of the other is at best the (i j)-th.
        counts = np.minimum(most // np.arange(1, len(values) + 1), len(best))
        rows = np.arange(len(values)).repeat(counts)
        columns = best[np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]]
        chances = chances[rows] * factor.chances[columns]
        kept = np.argsort(-chances, kind="stable")[:most]
        values = (values[rows] | factor.values[columns])[kept]
        chances = chances[kept]
    return np.sort(values)


def chances_of(factors: Sequence[Factor], values: Array) -> tuple[Array, Array]:
    """Return the probabilities of some outcomes of a product, and their standard errors."""
    covered = sum(factor.mask for factor in factors)
    chances = ((values & covered) == values).astype(float)
    bars = np.zeros(len(values))
    for factor in factors:
        own = values & factor.mask
        places = np.searchsorted(factor.values, own).clip(max=len(factor.values) - 1)
        is_known = factor.values[places] == own
        chance = factor.chances[places] * is_known
        bars = np.hypot(bars * chance, chances * factor.bars[places] * is_known)
        chances = chances * chance
    return chances, bars


def draw_counts(
    factors: Sequence[Factor], shots: int, random: np.random.Generator
) -> dict[int, int]:
    """Return how often each outcome of a product comes in so many shots."""
    total = np.zeros(shots, factors[0].values.dtype)
    for factor in factors:
        own = factor.shots
        if own is None:
            counts = random.multinomial(shots, factor.chances / factor.chances.sum())
            own = factor.values.repeat(counts)
        total |= random.permutation(own) if len(factors) > 1 else own
    values, counts = np.unique(total, return_counts=True)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
