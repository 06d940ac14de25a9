r"""Long waveforms on a pair, cut into short pieces between which noise acts.

This serves a fit, which needs whole density matrices for many values of its unknowns. Only the
states of up to two excitations are reached: six, or ten with a coupler. Noise is weak, so first
order in it is enough:

.. math:: \rho \to (1 + \mathcal{L}\, \Delta t)\, U \rho U^\dagger
"""

from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.gates.blocks import STRETCH, propagate
from qiskit_nzcz.simulation.model import Model

_STATES = ("000", "010", "100", "110", "200", "020", "001", "101", "011", "002")


def state_levels(modes: int) -> Array:
    """Return the level of each mode in each state. The pair's own six states come first."""
    levels = np.array([list(map(int, state)) for state in _STATES])
    return levels if modes == 3 else levels[:6, :2]


def _places(model: Model) -> Array:
    """Return those states' indices in a model."""
    return (state_levels(model.size)[:, None] == model.levels).all(axis=2).argmax(axis=1)


class Pieces(NamedTuple):
    """Pieces of waveforms, one after the other. A first axis may run over several chips.

    Attributes:
        unitaries: Shape ``(..., pieces, d, d)``.
        exposures: Shape ``(..., pieces, 1 + modes)``: the duration, and each mode's integrated
            dephasing rate.
    """

    unitaries: Array
    exposures: Array


def solve_pieces(model: Model, weights: Array, dephasing: Array, steps: Array, dt: Array) -> Pieces:
    """Return the pieces that consist of some steps.

    Args:
        model: Of the two qubits, and of their coupler if they have one.
        weights: Of its operators in each step, shape ``(steps, terms)``.
        dephasing: Each mode's rate in each step, shape ``(steps, modes)``.
        steps: Those of each piece, shape ``(pieces, length)``. A shorter piece is filled with -1.
        dt: The length of each piece's steps, in seconds.
    """
    lengths = dt[:, None] * (steps >= 0)
    unitaries = np.empty((len(steps), *2 * [len(_places(model))]), complex)
    for same in (np.flatnonzero(dt == step) for step in np.unique(dt)):  # long steps cost more
        for own in np.array_split(same, -(-steps[same].size // STRETCH)):
            angles = 2 * np.pi * lengths[own].T * weights.T[:, steps[own].T]
            states, found = propagate(model, angles, excitations=2)
            places = states.searchsorted(_places(model))
            unitaries[own] = found[:, places[:, None], places]
    exposures = np.einsum("ps,psq->pq", lengths, dephasing[steps])
    return Pieces(unitaries, np.column_stack([lengths.sum(axis=1), exposures]))


def joined_unitaries(pieces: Pieces, first: Array, counts: Array) -> Array:
    """Return the unitaries, ``(chips, runs, d, d)``, of ``counts`` pieces from each ``first``."""
    totals = pieces.unitaries[:, first]
    for k in range(1, counts.max()):
        going = np.flatnonzero(counts > k)
        totals[:, going] = pieces.unitaries[:, first[going] + k] @ totals[:, going]
    return totals


def evolved(model: Model, states: Array, pieces: Pieces, first: Array, counts: Array) -> Array:
    """Return ``states``, ``(chips, runs, d, d)``, after ``counts`` pieces from each ``first``."""
    inside = np.ix_(*2 * [_places(model)])
    size = states.shape[-1]
    jumps = zip(model.parameters.relaxation, model.lowering, strict=True)
    gain = np.sum([rate * np.kron(jump[inside], jump[inside]) for rate, jump in jumps], axis=0)
    targets, sources = (np.flatnonzero(gain.any(axis=axis)) for axis in (1, 0))
    gain = gain[np.ix_(targets, sources)].astype(complex)
    decays = np.array([x[inside].ravel() for x in (model.relaxation_decay, *model.dephasing_decay)])
    states = states.copy()
    for k in range(counts.max()):
        going = np.flatnonzero(counts > k)
        unitary = pieces.unitaries[:, first[going] + k]
        flat = (unitary @ states[:, going] @ unitary.conj().mT).reshape(-1, size**2)
        exposure = pieces.exposures[:, first[going] + k].reshape(len(flat), -1)
        relaxed = exposure[:, :1] * (flat[:, sources] @ gain.T)
        flat *= 1 - exposure @ decays
        flat[:, targets] += relaxed
        states[:, going] = flat.reshape(len(states), -1, size, size)
    return states
