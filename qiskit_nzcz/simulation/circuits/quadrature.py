r"""The mean over quasi-static flux offsets in a circuit.

An offset of :math:`x` standard deviations turns a qubit by at most :math:`s x` radians, where
:math:`s` is its *spread*. A result is therefore a sum of waves :math:`e^{i k x}` with
:math:`|k| \le s`, and a rule is good if it averages all of those over a Gaussian.

* Gauss-Hermite nodes are best for a small spread, but their number grows as :math:`s^2`.
* Evenly spaced nodes mistake :math:`k` only for :math:`k - 2\pi/h`, where :math:`h` is the spacing.
  Their number grows as :math:`s`.
* Where the product of all qubits' nodes is still too large, the offsets are sampled.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.simulation.model import Model, gaussian_nodes

TOLERANCE = 1e-6
"""The error in a probability that one approximation may make, unless a caller needs less."""
MAX_POINTS = 512
"""The most offsets that are played unasked."""
SAMPLE_GROUPS = 8
"""Sampled offsets come in this many independent groups, whose scatter gives the error."""
_MOST_HERMITE_NODES = 15
_EVEN_TOLERANCE = 1e-5
_DECAYED = -math.log(TOLERANCE)


class Quadrature(NamedTuple):
    """Flux ``offsets``, shape ``(points, qubits)``, and their ``weights``.

    ``error`` bounds what they leave in a probability. It is None for sampled offsets.
    """

    offsets: Array
    weights: Array
    error: float | None


class _Rule(NamedTuple):
    nodes: Array
    weights: Array
    error: float


def circuit_offsets(
    model: Model,
    signals: Signals,
    nodes: int | None,
    tolerance: float = TOLERANCE,
    couplers: Sequence[tuple[float, float]] = (),
) -> Quadrature:
    """Return the offsets that a circuit needs, with at most ``nodes`` for each mode if given.

    ``couplers`` without levels get further columns. Each has the sigma of its offset and a spread.
    """
    own = [(sigma, _spread(model, signals, q)) for q, sigma in enumerate(model.offset_spread)]
    sigmas, spreads = np.transpose([*own, *couplers])
    rules = [_rule(float(spread), nodes, tolerance) for spread in spreads]
    if nodes is None and math.prod(len(rule.nodes) for rule in rules) > MAX_POINTS:
        return _sampled(sigmas)
    points = np.array(list(itertools.product(*(rule.nodes for rule in rules))))
    weights = np.array(list(itertools.product(*(rule.weights for rule in rules)))).prod(axis=1)
    error = min(sum(rule.error for rule in rules), 1.0)
    return Quadrature(points * sigmas, weights, error)


def _spread(model: Model, signals: Signals, qubit: int) -> float:
    """Return the most phase, in radians, that an offset of one sigma gives a qubit."""
    if not model.offset_spread[qubit] or not signals.flux.size:
        return 0.0
    flux = signals.flux[qubit]
    is_pulsed = flux.any()
    slope = model.transmons[qubit].arc.frequency_and_slope(flux if is_pulsed else 0.0)[1]
    per_slope = 2 * np.pi * model.offset_spread[qubit] * signals.dt
    if is_pulsed:
        phase = per_slope * np.append(0, np.cumsum(slope))
        # A drive may flip the qubit, so the stretches between drives add whatever their sign.
        pulse_edges = np.flatnonzero(np.diff(signals.drive[qubit] != 0)) + 1
        at_edges = phase[[0, *pulse_edges, -1]]
        spread = max(np.ptp(phase), np.abs(np.diff(at_edges)).sum())
    else:
        spread = per_slope * abs(slope) * len(flux)
    # No coherence outlives many T2, so a long wait counts only for that time.
    decay_rate = model.parameters.relaxation[qubit] / 2 + model.parameters.idle_dephasing[qubit]
    fastest = 2 * np.pi * model.offset_spread[qubit] * np.abs(slope).max()
    return float(min(spread, fastest * _DECAYED / decay_rate))


def _rule(spread: float, most: int | None, tolerance: float) -> _Rule:
    """Return the fewest nodes that are accurate enough, or else the best ``most``."""
    for count in range(1, min(most or _MOST_HERMITE_NODES, _MOST_HERMITE_NODES) + 1):
        hermite = _Rule(*gaussian_nodes(count), _hermite_error(spread, count))
        if hermite.error <= tolerance:
            return hermite
    reach = math.sqrt(
        -2 * math.log(max(tolerance, _EVEN_TOLERANCE))
    )  # where a Gaussian has fallen that far
    needed = math.ceil(reach * (spread + reach) / math.pi)
    even = _even_rule(spread, min(needed, most or needed), reach)
    return min(hermite, even, key=lambda rule: rule.error)


def _hermite_error(spread: float, count: int) -> float:
    """Return a bound on the error of ``count`` nodes for the mean of exp(i spread x)."""
    if spread == 0:
        return 0.0
    log = 2 * count * math.log(spread) + math.lgamma(count + 1) - math.lgamma(2 * count + 1)
    return math.exp(min(log, 0))


def _even_rule(spread: float, count: int, reach: float) -> _Rule:
    """Return ``count`` evenly spaced nodes that cover ``reach`` sigmas on either side."""
    spacing = 2 * reach / count
    nodes = (np.arange(count) - (count - 1) / 2) * spacing
    weights = np.exp(-(nodes**2) / 2)
    aliasing = math.exp(-(max(2 * np.pi / spacing - spread, 0) ** 2) / 2)
    cut_off = math.erfc(reach / math.sqrt(2))
    return _Rule(nodes, weights / weights.sum(), min(aliasing + cut_off, 1.0))


def _sampled(sigmas: Array) -> Quadrature:
    """Return quasi-random offsets, one group after another."""
    from scipy.stats import norm, qmc

    size = MAX_POINTS // SAMPLE_GROUPS
    groups = [qmc.Sobol(len(sigmas), seed=group).random(size) for group in range(SAMPLE_GROUPS)]
    offsets = norm.ppf(np.concatenate(groups)) * sigmas
    return Quadrature(offsets, np.full(MAX_POINTS, 1 / MAX_POINTS), None)
