"""What a pair's working point means for its tune-up, and how it follows a fitted chip."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qiskit_nzcz.device.device import Coupling, Device, make_pair, with_modes, working_point
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import Move, Neighbour, avoided_band, hit, reach

_SPARE_RANGE = 0.85
"""The share of the AWG's range that leaves room for predistortion and for wrong volts."""


def moving_names(pair: Pair) -> str:
    """Return the modes that move, for a message."""
    return " and ".join(move.mode.name for move in pair.working_point.moves)


def pulsed_rows(pair: Pair) -> list[int]:
    """Return the rows of the modes whose lines the tune-up probes.

    One that stays gets weak pulses, unless the gate needs none and they could meet a resonance.
    """
    point = pair.working_point
    if pair.coupler or (pair.virtual_z and (point.moves_lower or pair.idle_detuning < 0)):
        return point.moving_rows
    return [row for row, qubit in enumerate((pair.fluxed, pair.static)) if qubit.tunable]


def other_crossing(device: Device, pair: Pair) -> list[Move] | None:
    """Return the moves to where 11 meets the static qubit's level 2, if a probe can go there.

    Only a gate that moves the static qubit needs it: its sudden edges leak into that level.
    """
    point = pair.working_point
    if pair.coupler or not point.moves_lower or working_point(device, pair).parked:
        return None
    way = -(pair.fluxed.anharmonicity + pair.static.anharmonicity)  # from one crossing to the other
    for shifts in ((-way, 0), (0, way), (-way / 2, way / 2)):
        if any(shift and row not in point.moving_rows for row, shift in enumerate(shifts)):
            continue
        moves = [m._replace(frequency=m.frequency + shifts[point.row(m)]) for m in point.moves]
        if all(_is_free(device, pair, move) for move in moves):
            return moves
    return None


def _is_free(device: Device, pair: Pair, move: Move) -> bool:
    """Return whether a move stays on its arc and in range, and clear of bands and neighbours."""
    mode = move.mode
    low, high = reach(mode)
    volts = abs(move.heights[0]) * mode.volts_per_flux_quantum + abs(mode.idle_bias)
    neighbours = [
        Neighbour(q, device.qubits[q], device.pair((move.index, q)).j2)
        for q in device.neighbours(move.index)
        if q not in pair.indices
    ]
    return (
        low + 10 * pair.j2 < move.frequency < high - 10 * pair.j2
        and volts < _SPARE_RANGE * device.output_range
        and not avoided_band(mode, move.frequency)
        and not any(hit(move, other, other.mode.frequency) for other in neighbours)
    )


def roles(pair: Pair) -> list[tuple[str, int]]:
    """Return the name and the direction of each qubit that moves, the lead first."""
    return [(move.mode.name, move.direction) for move in pair.working_point.moves]


def with_fitted(
    device: Device, modes: Sequence[Transmon], indices: tuple[int, int], fields: Mapping[str, Any]
) -> Device:
    """Return a device with other ``modes``, and other ``fields`` in a pair's coupling or coupler.

    In every gate the same qubits go on moving, and the same one leads.
    """
    couplings = []
    for coupling in device.couplings:
        if set(coupling.qubits) == set(indices):
            coupling = replace(coupling, **fields)
        if coupling.interaction is not None and set(coupling.qubits) & set(indices):
            coupling = _with_same_roles(device, modes, coupling)
        couplings.append(coupling)
    couplers = []
    for coupler, mode in zip(device.couplers, modes[len(device.qubits) :], strict=True):
        if set(coupler.qubits) == set(indices):
            coupler = replace(coupler.ordered(indices), **fields).ordered(coupler.qubits)
        couplers.append(replace(coupler, transmon=mode))
    return with_modes(device, modes, couplings=tuple(couplings), couplers=tuple(couplers))


def _with_same_roles(device: Device, qubits: Sequence[Transmon], coupling: Coupling) -> Coupling:
    """Return the coupling with its stated interaction or, if need be, one that follows a qubit."""
    before = device.pair(coupling.qubits)
    upper, lower = (qubits[q] for q in before.indices)
    upper_at, lower_at = before.working_point.frequencies[:2]
    upper_moves_alike = upper.frequency + (upper_at - before.fluxed.frequency) + upper.anharmonicity
    lower_moves_alike = lower.frequency + (lower_at - before.static.frequency)
    for interaction in (coupling.interaction, upper_moves_alike, lower_moves_alike):
        trial = replace(coupling, interaction=interaction)
        if roles(make_pair(qubits, trial, device.timing)) == roles(before):
            return trial
    return coupling
