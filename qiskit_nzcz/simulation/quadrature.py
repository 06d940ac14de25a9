"""The mean over quasi-static flux offsets in a circuit."""

import itertools
import math

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.evolution import Signals
from qiskit_nzcz.simulation.model import Model, gaussian_nodes

TOLERANCE = 1e-6
MAX_NODES = 15
"""The most nodes for one qubit that are used unasked."""


def _phase_spreads(model: Model, signals: Signals) -> Array:
    """Return for each qubit the most phase, in radians, that an offset of one sigma can cause."""
    slope = model.parameters.arc.frequency_and_slope(signals.flux.T)[1]
    gathered = np.cumsum(np.vstack([np.zeros(model.size), slope]), axis=0) * signals.dt
    return 2 * np.pi * model.offset_spread * np.ptp(gathered, axis=0)


def _error(spread: float, count: int) -> float:
    """Return a bound on the error of ``count`` nodes for the mean of exp(i spread x)."""
    if spread == 0:
        return 0.0
    log = 2 * count * math.log(spread) + math.lgamma(count + 1) - math.lgamma(2 * count + 1)
    return math.exp(min(log, 0))


def circuit_offsets(
    model: Model, signals: Signals, nodes: int | None
) -> tuple[Array, Array, float]:
    """Return offsets of shape ``(points, qubits)``, their weights, and an estimate of the error.

    Each qubit gets the Gauss-Hermite nodes that it needs for ``TOLERANCE``, up to ``nodes``.
    """
    rules, error = [], 0.0
    for spread in _phase_spreads(model, signals):
        most = nodes or MAX_NODES
        count = next((n for n in range(1, most) if _error(spread, n) <= TOLERANCE), most)
        rules.append(list(zip(*gaussian_nodes(count), strict=True)))
        error += _error(spread, count)
    grid = np.array(list(itertools.product(*rules)))
    return grid[..., 0] * model.offset_spread, grid[..., 1].prod(axis=1), min(error, 1.0)
