"""The outcomes of a program's groups, taken together."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.distributions import Factor, as_strings, chances_of, likeliest
from qiskit_nzcz.playback.drawn_outcome import DrawnOutcome
from qiskit_nzcz.playback.outcomes import Outcome, final_readout, read_bits
from qiskit_nzcz.transpiler.program import Program


class Listing(NamedTuple):
    """The listed outcomes as numbers, their probabilities and bars, and what is not listed."""

    values: Array
    probabilities: dict[str, float]
    bars: dict[str, float]
    unlisted: float


@dataclass(frozen=True, eq=False)
class Played:
    """A ``program`` with the ``outcomes`` of its groups, and what their cuts have ``dropped``."""

    program: Program
    outcomes: list[Outcome | DrawnOutcome]
    dropped: float

    @property
    def is_whole(self) -> bool:
        """Whether there is one group, with all its populations. Every outcome is then listed."""
        return len(self.outcomes) == 1 and isinstance(self.outcomes[0], Outcome)

    @property
    def method(self) -> str:
        """The least exact of the groups' methods."""
        methods = [outcome.method for outcome in self.outcomes]
        return "trajectories" if "trajectories" in methods else methods[0]

    @property
    def leakage(self) -> float:
        """The probability that any group has leaked."""
        return reduce(lambda a, b: a + b - a * b, (outcome.leakage for outcome in self.outcomes))

    @property
    def shortcuts(self) -> dict[str, float]:
        """How far a probability may be off through each approximation, by its name."""
        totals: dict[str, float] = defaultdict(float)
        totals["weakly coupled groups of qubits are simulated apart"] = self.dropped
        for outcome in self.outcomes:
            for name, error in outcome.shortcuts.items():
                totals[name] += error
        return totals

    @property
    def mean_error(self) -> float:
        """The error of the means over noise, which are independent."""
        return math.hypot(*(outcome.error for outcome in self.outcomes))

    @property
    def error(self) -> float:
        """How far a probability may be off, from all causes."""
        return min(self.mean_error + sum(self.shortcuts.values()), 1.0)

    @cached_property
    def factors(self) -> list[Factor]:
        """What each group's bits read, and then each bit that is read from a resting qubit."""
        readout = final_readout(self.program)
        if self.is_whole:
            return [self.outcomes[0].factor(readout)]
        writes = list(readout.read.items())
        if self.program._measures:
            writes += [
                (m.clbit or 0, m.qubits[0]) for m in self.program.schedule.early_measurements
            ]
        factors = []
        resting = set(readout.read)
        for outcome in self.outcomes:
            bits = {bit for bit, qubit in writes if qubit in outcome.qubits}
            factors.append(outcome.factor(readout.of_bits(bits)))
            resting -= bits
        for own in (readout.of_bits({bit}) for bit in sorted(resting)):
            values, chances = read_bits({0: np.ones(1)}, [], own, levels=3)
            factors.append(Factor(own.mask, values, chances, 0 * chances))
        return factors

    def listing(self) -> Listing:
        """Return the outcomes that a result lists."""
        width = final_readout(self.program).width
        values = self.factors[0].values if self.is_whole else likeliest(self.factors)
        chances, bars = chances_of(self.factors, values)
        is_all = len(values) == math.prod(len(factor.values) for factor in self.factors)
        return Listing(
            values=values,
            probabilities=as_strings(values, chances, width),
            bars=as_strings(values, bars, width) if self.method == "trajectories" else {},
            unlisted=0.0 if is_all else max(1 - float(chances.sum()), 0.0),
        )
