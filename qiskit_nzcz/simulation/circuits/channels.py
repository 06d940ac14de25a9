"""Signals as superoperators on row-stacked density matrices, and those as Kraus operators."""

import math

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import Signals, evolve
from qiskit_nzcz.simulation.gates.solver import offset_nodes
from qiskit_nzcz.simulation.model import Model


def superoperator(model: Model, signals: Signals, offsets: Array) -> Array:
    """Return the channel of ``signals`` that start at time 0."""
    d = model.dimension
    return evolve(model, np.eye(d * d).reshape(-1, d, d), signals, offsets).reshape(d * d, -1).T


def gate_kraus(model: Model, signals: Signals) -> Array:
    """Return a gate's Kraus operators, in the mean over its moving modes' quasi-static offsets."""
    nodes = zip(*offset_nodes(model), strict=True)
    channels = [weight * superoperator(model, signals, x[:, 0]) for x, weight in nodes]
    return kraus_operators(np.sum(channels, axis=0))


def kraus_operators(channel: Array) -> Array:
    """Return the Kraus operators, the largest first, down to a weight of 1e-10."""
    d = math.isqrt(len(channel))
    choi = channel.reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d * d)
    weights, vectors = np.linalg.eigh(choi)
    kept = weights > 1e-10
    return (vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, d, d)[::-1]
