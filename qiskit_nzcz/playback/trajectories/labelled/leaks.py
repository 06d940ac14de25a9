r"""Leaks that belong together, joined into one step before each step gets a jump of its own.

The plan splits a microwave pulse into halves, and a layer into gates and corrections. Their leaks
cancel or add in amplitude, which separate jumps would miss. To first order a step is
:math:`U = B\, e^G`, where B keeps level 2 apart and G only leaks. G can then move to another step
that acts at the same time.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.playback.trajectories.steps import Apply, Branch, Step

_COLLISION = 0.3
"""A step that leaks a larger amplitude is past first order, and is left as it is."""

Link = tuple[int, ...]
"""The qubits of a leak: one that is driven, or two of which one takes the other's excitation."""


class Leaks:
    """Joins the leaks of a plan, and keeps the largest amplitude of each for an estimate."""

    def __init__(self) -> None:
        self._amplitudes: dict[Link, list[float]] = defaultdict(list)

    @property
    def error(self) -> float:
        """How far a probability may be off, because leaks of different times do not interfere.

        At worst, as in a train of one gate, all amplitudes of a link add up. Different links would
        not all be at their worst together.
        """
        excess = (sum(own) ** 2 - sum(np.square(own)) for own in self._amplitudes.values())
        return min(math.hypot(*excess), 1.0)

    def joined(self, steps: Sequence[Step]) -> list[Step]:
        """Return the same steps, with the leaks moved among their unitaries ``before``."""
        result = list(steps)
        first_halves: dict[int, int] = {}  # the place of each qubit's, while its pulse is under way
        layers = defaultdict(list)
        for place, step in enumerate(steps):
            if isinstance(step, Branch):
                result[place] = Branch(step.condition, *map(self.joined, step[1:]))
            elif not isinstance(step, Apply):
                continue
            elif step.angles is None:
                (qubit,) = step.channel.qubits
                if (first := first_halves.pop(qubit, None)) is None:
                    first_halves[qubit] = place
                else:
                    result[first], result[place] = self._pulse(steps[first], step)  # type: ignore[arg-type]
            elif step.layer is not None and len(step.channel.qubits) > 1:
                layers[step.layer].append((place, step))
        for layer in layers.values():
            places, own = zip(*layer, strict=True)
            for place, step in zip(places, self._layer(own), strict=True):
                result[place] = step
        return result

    def _pulse(self, first: Apply, second: Apply) -> tuple[Apply, Apply]:
        """Return the halves of a pulse, with all that the first leaks left to the second."""
        leak = _generator(_quiet(first))
        if np.abs(leak).max() > _COLLISION:
            return first, second
        # B exp(G) = exp(B G B^dagger) B, and that exponential opens the second half instead.
        kept = _preceded(first, -leak)
        handed_on = _quiet(first) @ np.linalg.inv(_quiet(kept))
        second = _with_before(second, handed_on)
        self._amplitudes[first.channel.qubits].append(float(np.linalg.norm(_quiet(second)[2, :2])))
        return kept, second

    def _layer(self, steps: Sequence[Apply]) -> list[Apply]:
        """Return a layer's steps, of which one makes the whole leak of each link."""
        totals: dict[Link, Array] = {}
        hosts: dict[Link, int] = {}
        changes = []
        for k, step in enumerate(steps):
            qubits = step.channel.qubits
            leak = _generator(_quiet(step))
            change = np.zeros_like(leak)
            changes.append(change)
            for link in itertools.combinations(sorted(qubits), 2):
                sources, targets = _transitions(tuple(map(qubits.index, link)), len(qubits))
                amplitudes = leak[targets, sources]  # (the two ways to leak, the third qubit's bit)
                mean = amplitudes.mean(axis=1) * (np.abs(leak).max() < _COLLISION)
                change[targets, sources] -= mean[:, None]
                totals[link] = totals.get(link, 0) + mean
                hosts[link] = k
                # What depends on the third qubit stays, and interferes with the rest at worst.
                self._amplitudes[link].append(float(np.abs(amplitudes - mean[:, None]).max()))
        for ends, k in hosts.items():
            qubits = steps[k].channel.qubits
            sources, targets = _transitions(tuple(map(qubits.index, ends)), len(qubits))
            changes[k][targets, sources] += totals[ends][:, None]
            self._amplitudes[ends].append(float(np.linalg.norm(totals[ends])))
        return [_preceded(step, x - x.conj().T) for step, x in zip(steps, changes, strict=True)]


@lru_cache
def _transitions(link: tuple[int, ...], size: int) -> tuple[Array, Array]:
    """Return the states in which two of ``size`` qubits are 11, and those with 20 and with 02."""
    first, second = (3 ** (size - 1 - place) for place in link)
    others = [3 ** (size - 1 - place) for place in range(size) if place not in link]
    both = first + second + np.array([[0, *others]])
    return both, both + np.array([[first - second], [second - first]])


@lru_cache
def _leaked(states: int) -> Array:
    size = round(math.log(states, 3))
    return np.indices((3,) * size).max(axis=0).ravel() == 2


def _generator(unitary: Array) -> Array:
    """Return G, which is anti-Hermitian and only links computational states with leaked ones."""
    leaked = _leaked(len(unitary))
    lower = (unitary[leaked] * leaked).conj().T @ (unitary[leaked] * ~leaked)
    return lower - lower.conj().T


def _quiet(step: Apply) -> Array:
    """Return a step's operator for no decay."""
    channel = step.channel
    return channel.kraus[0] if channel.before is None else channel.kraus[0] @ channel.before


def _preceded(step: Apply, generator: Array) -> Apply:
    """Return a step after exp(generator), in Cayley's form, which is exactly unitary."""
    one = np.eye(len(generator))
    return _with_before(step, np.linalg.solve(one - generator / 2, one + generator / 2))


def _with_before(step: Apply, unitary: Array) -> Apply:
    before = step.channel.before
    joined = unitary if before is None else before @ unitary
    return step._replace(channel=step.channel._replace(before=joined))
