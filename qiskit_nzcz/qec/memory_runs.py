"""The runs of a memory experiment: each of its circuits at several lengths, and their slopes."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.progress import say
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.qec.decay import Decay
from qiskit_nzcz.qec.decoding import Tally, scaled, tally, without
from qiskit_nzcz.qec.extrapolation import MeanNoise, like_distances, suppression
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.steps import SOURCES

if TYPE_CHECKING:
    import stim

_MEAN_NOISE_MISS = 0.15
"""By what share the mean noise may miss the device's own logical error without a warning."""


@dataclass(frozen=True)
class Extrapolation:
    """Logical errors with the mean noise.

    Attributes:
        errors: Of the larger codes, by distance.
        own_size: Of the device's code.
        suppression: The factor for each step of 2 in distance.
        compared: The two distances that give it.
    """

    errors: dict[int, Estimate] = field(default_factory=dict)
    own_size: Estimate | None = None
    suppression: Estimate | None = None
    compared: tuple[int, ...] = ()


class Runs:
    """Samples a ``memory`` at some ``lengths``, and gathers the ``doubts`` about what it finds."""

    def __init__(
        self,
        memory: MemoryProgram,
        lengths: Sequence[int],
        *,
        shots: int,
        leakage_factor: float,
        seed: int | None,
        executor: Executor | None,
        progress: bool,
    ) -> None:
        self.doubts: list[str] = []
        self._memory = memory
        self._lengths = lengths
        self._shots = shots
        self._leakage_factor = leakage_factor
        self._seeds = np.random.default_rng(seed)
        self._executor = executor
        self._progress = progress
        self._circuits: dict[int, stim.Circuit] = {}  # the device's own, by their rounds
        self._counts: dict[int, Tally] = {}

    def circuit(self, rounds: int) -> "stim.Circuit":
        """Return the device's own circuit."""
        if rounds not in self._circuits:
            self._circuits[rounds] = self._with_leakage_factor(self._memory.circuit(rounds))
        return self._circuits[rounds]

    def counts(self, rounds: int) -> Tally:
        """Return that circuit's counts, with the leaked qubits at each round's last readout."""
        if rounds not in self._counts:
            code = self._memory.code
            checks = len(code.checks)
            read_earlier = len(code.ancillas(code.kinds[0])) if code.overlapped else 0
            say(f"Sampling {self._shots:,} shots of {rounds} rounds ...", show=self._progress)
            watched = range(read_earlier, rounds * checks, checks)
            self._counts[rounds] = self._tally(self.circuit(rounds), watched)
        return self._counts[rounds]

    def decays(self) -> tuple[Decay, Decay]:
        """Return the device's own decay in all shots, and in those that showed no leakage."""
        return self._decays([self.counts(rounds) for rounds in self._lengths])

    def per_round(self, name: str, decay: Decay) -> Estimate:
        """Return a decay's error per round, and note a doubt if some of its lengths are useless."""
        if decay.saturated.any():
            found = (
                f"from {decay.lengths[decay.saturated][0]} rounds on, the shots cannot be told "
                "from guesses, of which half fail"
            )
            if decay.has_slope:
                fitted = ", ".join(map(str, decay.lengths[~decay.saturated]))
                outcome = (
                    f"Its slope is from {fitted} rounds alone. Try fewer rounds or more shots."
                )
            else:
                outcome = "That leaves no slope, so its value means nothing. Try more shots."
            self.doubts.append(f"The run for {name} is saturated: {found}. {outcome}")
        return decay.per_round()

    def budget(self, whole: Estimate) -> dict[str, Estimate]:
        """Return by how much the error per round falls from ``whole`` without each source."""
        added = {}
        for source in SOURCES:
            circuit_of = partial(self._circuit_without, source)
            left = self._error_of(f"the error without {source}", circuit_of)
            doubt = math.hypot(whole.uncertainty, left.uncertainty)
            added[source] = Estimate(whole.value - left.value, doubt)
        return added

    def extrapolate(self, own: Estimate, distances: Sequence[int]) -> Extrapolation:
        """Run larger codes with the mean noise of the device, whose error per round is ``own``.

        The mean noise is a model, so the suppression factor has it on both sides of its ratio.
        """
        if not distances:
            return Extrapolation()
        noise = MeanNoise(self._memory)
        own_distance = self._memory.code.distance
        like = like_distances([own_distance, *distances])
        errors = {}
        for distance in sorted({own_distance, *distances, *like}):
            circuit_of = partial(self._mean_circuit, noise, distance)
            errors[distance] = self._error_of(
                f"distance {distance} with the mean noise", circuit_of
            )
        own_size = errors[own_distance]
        self._check_mean_noise(own, own_size)

        larger = {distance: errors[distance] for distance in distances}
        told = {d: errors[d] for d in like if errors[d].value > 2 * errors[d].uncertainty}
        if len(told) < 2:
            self.doubts.append(
                "There is no suppression factor, since fewer than two of the distances "
                f"{', '.join(map(str, like))} have an error that stands out from its bar. Try more "
                "shots."
            )
            return Extrapolation(larger, own_size)
        return Extrapolation(larger, own_size, suppression(told), (min(told), max(told)))

    def _check_mean_noise(self, own: Estimate, modelled: Estimate) -> None:
        scatter = math.hypot(own.uncertainty, modelled.uncertainty)
        if abs(modelled.value - own.value) > max(_MEAN_NOISE_MISS * own.value, 3 * scatter):
            self.doubts.append(
                f"The mean noise gives the device's code {modelled.value:.2%} per round, where its "
                f"own circuit has {own.value:.2%}. The extrapolated errors may be as far off, so "
                "compare them only with each other."
            )

    def _circuit_without(self, source: str, rounds: int) -> "stim.Circuit":
        return without(self.circuit(rounds), source)

    def _mean_circuit(self, noise: MeanNoise, distance: int, rounds: int) -> "stim.Circuit":
        return self._with_leakage_factor(noise.circuit(distance, rounds))

    def _with_leakage_factor(self, circuit: "stim.Circuit") -> "stim.Circuit":
        return scaled(circuit, "leakage", self._leakage_factor)

    def _error_of(self, name: str, circuit_of: Callable[[int], "stim.Circuit"]) -> Estimate:
        say(f"Sampling for {name} ...", show=self._progress)
        decay, _ = self._decays([self._tally(circuit_of(rounds)) for rounds in self._lengths])
        return self.per_round(name, decay)

    def _decays(self, tallies: Sequence[Tally]) -> tuple[Decay, Decay]:
        lengths = np.array(self._lengths)
        shots, kept_shots = np.transpose([each.shots for each in tallies])
        failures, kept_failures = np.transpose([each.failures for each in tallies])
        return Decay(lengths, shots, failures), Decay(lengths, kept_shots, kept_failures)

    def _tally(self, circuit: "stim.Circuit", watched: range = range(0)) -> Tally:
        return tally(
            circuit,
            self._shots,
            int(self._seeds.integers(2**63)),
            watched,
            label="  batches of shots",
            executor=self._executor,
            progress=self._progress,
        )
