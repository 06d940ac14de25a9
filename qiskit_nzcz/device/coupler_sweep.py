"""The way of a coupler from idle towards its qubits, along which their CZ gets ever faster.

* A *resonant* gate takes a qubit to where 11 and 02 cross, and the coupler then switches J2 on.
  It also pushes on both levels, so the crossing moves as it comes nearer.
* Where no qubit can reach that crossing, the gate is *adiabatic*: the coupler alone makes ZZ.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.coupler import LOWEST_FREQUENCY, Coupler, Trio, make_trio, reduced
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import avoided_band, reach

USUAL_RATE = 20e6
"""The J2, or ZZ, of a coupler's working point, in hertz. A gate goes as deep as it needs."""
_POINTS = 49
_NEAREST = 0.7
"""In a resonant gate the coupler stays so many g from the nearer qubit."""
_MOST_ZZ = 50e6
_CLOSE = 0.5e6
_ROOM = 25e6
"""A qubit that is tuned onto the crossing should be able to go so far beyond it."""
_DETOURS = (50e6, 150e6, 300e6, 500e6)
"""How far the lower qubit may be moved as well, to give the upper one a usable crossing."""


class Sweep(NamedTuple):
    """Points on a coupler's way, from idle on.

    Attributes:
        depths: From 0 to 1. Equal steps in it disturb the computational states about equally.
        frequencies: Of the upper qubit, the lower one and the coupler, shape ``(points, 3)``.
        rates: J2 or, in an adiabatic gate, the size of ZZ. A CZ takes 1 / (2 rate) at either.
        moved: The rows of the qubits that move. The first is the one that follows the crossing.
    """

    depths: Array
    frequencies: Array
    rates: Array
    moved: tuple[int, ...]

    @property
    def usual(self) -> int:
        """The point of the working point: the first with the usual rate, or else the fastest."""
        return int(np.argmax(np.minimum(self.rates, USUAL_RATE)))


@lru_cache(maxsize=4096)
def sweep(upper: Transmon, lower: Transmon, coupler: Coupler) -> Sweep:
    """Return the sweep of a coupler whose qubits are in the order (upper, lower)."""
    trio = make_trio(upper, lower, coupler)
    qubits = (upper, lower)
    cramped = []
    for found in _resonant_sweeps(trio, qubits, coupler):
        there = found.frequencies[found.usual]
        if any(avoided_band(qubit, f) for qubit, f in zip(qubits, there, strict=False)):
            continue
        room = min(_room(qubits[row], there[row]) for row in found.moved)
        if room > _ROOM:
            return found
        cramped += [found] if room > 0 else []
    return cramped[0] if cramped else _adiabatic(trio, coupler)


def _room(mode: Transmon, frequency: float) -> float:
    low, high = reach(mode)
    return min(frequency - low, high - frequency)


def _resonant_sweeps(
    trio: Trio, qubits: tuple[Transmon, Transmon], coupler: Coupler
) -> Iterator[Sweep]:
    """Yield the sweeps in which the upper qubit moves, then the lower one, and then both."""
    upper, lower = qubits
    apart = -upper.anharmonicity
    options: list[tuple[tuple[int, ...], float]] = [((0,), lower.frequency)]
    options += [((1,), upper.frequency - apart)]
    direction = 1 if lower.arc.near_bottom else -1
    options += [((0, 1), lower.frequency + direction * detour) for detour in _DETOURS]
    g = max(map(abs, coupler.g))
    side = 1 if trio.idle[2] > upper.frequency else -1
    for moved, low in options:
        crossing = np.array([low + apart, low])
        nearer = crossing[0] if side > 0 else crossing[1]
        possible = (qubits[q].tunable and _room(qubits[q], crossing[q]) > -2 * g for q in moved)
        if all(possible) and side * (trio.idle[2] - nearer) > 2 * g:
            end = _within_arc(coupler.transmon, nearer + side * _NEAREST * g)
            # The depth is the angle by which the coupler mixes with the nearer qubit.
            first, last = np.arctan(2 * g / (np.array([trio.idle[2], end]) - nearer))
            way = nearer + 2 * g / np.tan(np.linspace(first, last, _POINTS))
            way[0] = trio.idle[2]
            yield _on_resonance(
                trio, np.column_stack([np.tile(crossing, (_POINTS, 1)), way]), moved
            )


def _within_arc(mode: Transmon, frequency: float) -> float:
    return float(np.clip(frequency, max(mode.lowest_frequency, LOWEST_FREQUENCY), mode.sweet_spot))


def _on_resonance(trio: Trio, frequencies: Array, moved: tuple[int, ...]) -> Sweep:
    """Return a sweep whose first moved qubit is shifted until 11 and 02 cross at each point."""
    for _ in range(4):
        levels = reduced(trio.blocks(frequencies)[1])
        above = levels[:, 1, 1] - levels[:, 0, 0]
        frequencies[:, moved[0]] += above if moved[0] else -above
    rates = np.abs(levels[:, 0, 1])
    # It ends where J2 no longer grows, or the two states have mixed too far with the coupler's.
    last = np.flatnonzero(np.abs(above) > rates / 10 + _CLOSE).min(initial=_POINTS)
    count = max(int(rates[: max(last, 1)].argmax()), 1) + 1
    return Sweep(np.linspace(0, 1, count), frequencies[:count], rates[:count], moved)


def _adiabatic(trio: Trio, coupler: Coupler) -> Sweep:
    """Return the sweep of the coupler alone, which may take it past both qubits."""
    upper, lower, idle = trio.idle
    beyond = 2 * max(map(abs, coupler.g))
    end = _within_arc(coupler.transmon, lower - beyond if idle > upper else upper + beyond)
    frequencies = trio.with_coupler_at(np.linspace(idle, end, 8 * _POINTS))
    zz = np.zeros(len(frequencies))
    pace = np.zeros(len(frequencies))
    excited = ([0, 0, 1], [0, 0, 0, 1, 1, 2])  # the coupler's level in the states of each block
    for block, levels, count, sign in zip(
        trio.blocks(frequencies), excited, (2, 1), (-1, 1), strict=True
    ):
        energies, vectors = np.linalg.eigh(block)
        # A state that is followed adiabatically keeps its place in the order of the energies.
        for own in np.argsort((vectors[0, :count] ** 2).sum(axis=0))[-count:]:
            zz += sign * energies[:, own]
            gaps = np.delete(np.abs(energies - energies[:, own, None]), own, axis=1)
            pulls = np.delete(((vectors[..., own] * levels)[:, None] @ vectors)[:, 0], own, axis=1)
            # That over the gap is how fast the state turns. A small gap needs yet more time.
            pace += ((pulls / gaps * (1 + 2 * beyond / gaps)) ** 2).sum(axis=1)
    kept = slice(max(int(np.argmax(np.minimum(np.abs(zz), _MOST_ZZ))), 1) + 1)
    depths = np.cumsum(np.sqrt(pace[kept])) - np.sqrt(pace[0])
    return Sweep(depths / depths[-1], frequencies[kept], np.abs(zz[kept]), ())
