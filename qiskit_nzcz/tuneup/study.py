"""A *study*: the experiments on one qubit, line or pair, round after round, with one fit to all."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.tuneup.fitting import Fit, Played, Prediction, roots

_NOTABLE_MISFIT = 4.0
_WORST_MISFIT = 25.0
_MISFIT_SHOTS = 1000
"""The limits of a misfit are for so many shots. More shots show the same flaw more clearly."""


class Batch(NamedTuple):
    """A study's experiments of one round, and the share of each outcome."""

    stage: str
    played: list[Played]
    frequencies: Array


class Study:
    """Fits each new batch together with those before it."""

    def __init__(self, predictor: Prediction, shots: int) -> None:
        self.batches: list[Batch] = []
        self.fit = Fit(predictor, shots)
        self._shots = shots

    @property
    def stages(self) -> list[str]:
        """Those that were measured."""
        return [batch.stage for batch in self.batches]

    def take_up(self, batches: Sequence[Batch], point: Array) -> None:
        """Begin with earlier batches, which ``point`` describes."""
        self.batches = list(batches)
        self.fit = Fit(self.fit.predictor, self._shots, point)
        for batch in batches:
            self.fit.add(batch.played, batch.frequencies, known=True)

    def add(self, batch: Batch) -> None:
        """Fit a new batch. While that ends badly, fit all of them again from other starts."""
        self.batches.append(batch)
        self.fit.add(batch.played, batch.frequencies)
        fits = [self._improved(self.fit)]
        for start in self._other_starts():
            last = fits[-1]
            # Two starts that end equally well have found the same fit, and the model is the limit.
            agree = sum(abs(other.misfit() / last.misfit() - 1) < 0.02 for other in fits) > 1
            if worst_misfit(last) < _NOTABLE_MISFIT or (agree and not is_hopeless(last)):
                break
            fit = Fit(last.predictor, self._shots, start)
            for each in self.batches:
                fit.add(each.played, each.frequencies)
                fit = self._improved(fit)
            fits.append(fit)
        self.fit = min(fits, key=Fit.misfit)

    def _ranked(self, points: Array, batch: Batch, setting: str) -> Array:
        """Return points in the order of how well they give a batch's experiments of one setting."""
        own = [k for k, each in enumerate(batch.played) if each.setting == setting]
        played = [batch.played[k] for k in own]
        chances = self.fit.predictor.probabilities(points, played, coarse=True)
        misses = roots(chances, self._shots) - roots(batch.frequencies[own], self._shots)
        return points[np.argsort((misses**2).sum(axis=(1, 2)))]

    def _other_starts(self) -> Iterable[Array]:
        """Yield points from which a fit may find another minimum."""
        return ()

    def _jumps(self, fit: Fit) -> Iterable[Array]:
        """Return points in other minima that may be better, and that no descent would reach."""
        return ()

    def _improved(self, fit: Fit) -> Fit:
        """Return the best of a fit and its jumps."""
        return min([fit, *map(fit.settled_from, self._jumps(fit))], key=Fit.misfit)


def worst_misfit(fit: Fit) -> float:
    """Return the misfit of the round that is described worst."""
    return max(fit.misfit(number) for number in set(fit.rounds))


def is_hopeless(fit: Fit) -> bool:
    """Return whether a round is so far from the fit that a phase may be whole turns off."""
    return worst_misfit(fit) > _WORST_MISFIT * max(fit.shots / _MISFIT_SHOTS, 0.25)
