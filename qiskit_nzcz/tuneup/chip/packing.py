"""Which experiments share a program.

An experiment *touches* the qubits that it excites or pulses. Two may play together if neither
touches a qubit of the other, or a neighbour of one that the other excites.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import rustworkx

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.tuneup.experiments import Placed


class _Footprint(NamedTuple):
    touched: frozenset[int]
    reached: frozenset[int]

    def meets(self, other: "_Footprint") -> bool:
        return bool(self.reached & other.touched or self.touched & other.reached)


def _joined(footprints: Sequence[_Footprint]) -> _Footprint:
    return _Footprint(*(frozenset().union(*own) for own in zip(*footprints, strict=True)))


def _footprint(device: Device, placed: Placed) -> _Footprint:
    excited = {q for op in placed.operations if op.name != "park" for q in op.qubits}
    excited.update(placed.measured)
    touched = excited.union(q for op in placed.operations for q in op.qubits)
    return _Footprint(frozenset(touched), frozenset(touched.union(device.neighbours(*excited))))


def pack(device: Device, studies: Sequence[Sequence[Placed]]) -> list[list[int]]:
    """Return for each study the program of each of its experiments. Programs count from 0."""
    footprints = [[_footprint(device, placed) for placed in own] for own in studies]
    wholes = [_joined(own) for own in footprints]
    conflicts = rustworkx.PyGraph()
    conflicts.add_nodes_from(wholes)
    pairs = itertools.combinations(range(len(wholes)), 2)
    conflicts.add_edges_from_no_data([(a, b) for a, b in pairs if wholes[a].meets(wholes[b])])
    colours = rustworkx.graph_greedy_color(
        conflicts, strategy=rustworkx.ColoringStrategy.Saturation
    )

    programs: list[_Footprint] = []
    chosen = [[0] * len(own) for own in studies]
    for study in sorted(range(len(studies)), key=colours.__getitem__):
        # The longest come first, so that a short one seldom waits for a long one.
        for k in sorted(range(len(studies[study])), key=lambda k: -studies[study][k].end):
            own = footprints[study][k]
            free = (n for n, taken in enumerate(programs) if not taken.meets(own))
            chosen[study][k] = number = next(free, len(programs))
            programs[number : number + 1] = [_joined([own, *programs[number : number + 1]])]
    return chosen
