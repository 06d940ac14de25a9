"""What a run of labelled trajectories leaves: draws, in place of all populations."""

import math

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.distributions import Factor, outcome_type
from qiskit_nzcz.playback.outcomes import Readout
from qiskit_nzcz.playback.trajectories.labelled.running import Drawn


class DrawnOutcome:
    """The counterpart of an ``Outcome``, with the same attributes where it has them."""

    method = "trajectories"

    def __init__(self, drawn: Drawn, seed: int) -> None:
        self._drawn = drawn
        self._seed = seed
        self.qubits = drawn.qubits
        self.trajectories = drawn.trajectories
        self.overlaps = drawn.overlaps
        self.measured = drawn.measured
        self.shortcuts = dict(drawn.shortcuts)
        self.error = 0.5 / math.sqrt(drawn.trajectories)
        leaked = float((drawn.levels == 2).any(axis=1).mean())
        self.leakage = min(max(leaked + drawn.in_couplers, 0.0), 1.0)

    def levels_of(self, qubit: int) -> Array:
        """Return the populations of one qubit's three levels."""
        own = self._drawn.levels[:, self.qubits.index(qubit)]
        return np.bincount(own, minlength=3) / len(own)

    def factor(self, readout: Readout) -> Factor:
        """Return what some bits of its own qubits read. Each draw meets its own readout errors."""
        random = np.random.default_rng([self._seed, 2])
        kind = outcome_type(readout.width)
        shots: Array = (self._drawn.records & readout.earlier).astype(kind)
        for bit, qubit in readout.read.items():
            levels = self._drawn.levels[:, self.qubits.index(qubit)]
            misread = np.take(readout.errors.get(bit, (0.0, 0.0, 0.0)), levels)
            ones = (levels > 0) ^ (random.random(len(shots)) < misread)
            shots |= ones.astype(int).astype(kind) << bit
        values, rows = np.unique(shots, return_inverse=True)
        chances = np.bincount(rows) / len(shots)
        return Factor(readout.mask, values, chances, self._bars(rows, chances), shots)

    def _bars(self, rows: Array, chances: Array) -> Array:
        """Return each outcome's standard error, from its scatter between the trajectories."""
        count = self.trajectories
        sizes = np.diff(np.arange(count + 1) * len(rows) // count)
        cells, hits = np.unique(rows * count + np.arange(count).repeat(sizes), return_counts=True)
        shares = hits / sizes[cells % count]
        variances = np.bincount(cells // count, shares**2) / count - chances**2
        # No bar is below one draw, and a single trajectory cannot tell its scatter.
        scatter = np.sqrt(variances.clip(0) / (count - 1)) if count > 1 else 0 * chances + 0.5
        return np.maximum(scatter, 1 / len(rows))
