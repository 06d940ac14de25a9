r"""Long waveforms on two qubits, cut into short pieces between which noise acts.

This serves a fit, which needs whole density matrices for many values of its unknowns. Only the
six states of up to two excitations are reached. Noise is weak, so first order in it is enough:

.. math:: \rho \to (1 + \mathcal{L}\, \Delta t)\, U \rho U^\dagger
"""

from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.gates.blocks import STRETCH, propagate
from qiskit_nzcz.simulation.model import Model

STATES = np.array([0, 1, 3, 4, 6, 2])
"""00, 01, 10, 11, 20 and 02, as indices into a model's."""
LEVELS = np.column_stack(divmod(STATES, 3))
"""The level of each qubit in each state."""
_SUBSPACE = np.ix_(STATES, STATES)


class Pieces(NamedTuple):
    """Pieces of waveforms, one after the other. A first axis may run over several chips.

    Attributes:
        unitaries: Shape ``(..., pieces, 6, 6)``.
        exposures: Shape ``(..., pieces, 3)``: the duration, and each qubit's integrated dephasing
            rate.
    """

    unitaries: Array
    exposures: Array


def solve_pieces(model: Model, weights: Array, dephasing: Array, steps: Array, dt: float) -> Pieces:
    """Return the pieces that consist of some steps.

    Args:
        model: Of the two qubits.
        weights: Of its operators in each step, shape ``(steps, terms)``.
        dephasing: Each qubit's rate in each step, shape ``(steps, 2)``.
        steps: Those of each piece, shape ``(pieces, length)``. A shorter piece is filled with -1.
        dt: The length of a step, in seconds.
    """
    lengths = dt * (steps >= 0)
    parts = []
    for own in np.array_split(np.arange(len(steps)), -(-steps.size // STRETCH)):
        angles = 2 * np.pi * lengths[own].T * weights.T[:, steps[own].T]
        states, unitaries = propagate(model, angles, excitations=2)
        places = states.searchsorted(STATES)
        parts.append(unitaries[:, places[:, None], places])
    exposures = np.einsum("ps,psq->pq", lengths, dephasing[steps])
    return Pieces(np.concatenate(parts), np.column_stack([lengths.sum(axis=1), exposures]))


def joined_unitaries(pieces: Pieces, first: Array, counts: Array) -> Array:
    """Return the unitaries, ``(chips, runs, 6, 6)``, of ``counts`` pieces from each ``first``."""
    totals = pieces.unitaries[:, first]
    for k in range(1, counts.max()):
        going = np.flatnonzero(counts > k)
        totals[:, going] = pieces.unitaries[:, first[going] + k] @ totals[:, going]
    return totals


def evolved(model: Model, states: Array, pieces: Pieces, first: Array, counts: Array) -> Array:
    """Return ``states``, ``(chips, runs, 6, 6)``, after ``counts`` pieces from each ``first``."""
    jumps = zip(model.parameters.relaxation, model.lowering, strict=True)
    gain = sum(rate * np.kron(jump[_SUBSPACE], jump[_SUBSPACE]) for rate, jump in jumps)
    relaxation = np.asarray(gain - np.diag(model.relaxation_decay[_SUBSPACE].ravel()), complex)
    dephasing = np.array([decay[_SUBSPACE].ravel() for decay in model.dephasing_decay])
    states = states.copy()
    for k in range(counts.max()):
        going = np.flatnonzero(counts > k)
        unitary = pieces.unitaries[:, first[going] + k]
        flat = (unitary @ states[:, going] @ unitary.conj().mT).reshape(-1, 36)
        exposure = pieces.exposures[:, first[going] + k].reshape(-1, 3)
        relaxed = exposure[:, :1] * (flat @ relaxation.T)
        dephased = (exposure[:, 1:] @ dephasing) * flat
        states[:, going] = (flat + relaxed - dephased).reshape(len(states), -1, 6, 6)
    return states
