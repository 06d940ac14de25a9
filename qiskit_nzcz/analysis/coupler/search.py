"""The best values of a coupler's model, and errors that allow for what the data leave open."""

from dataclasses import dataclass, replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.analysis.coupler.model import P, Peaks
from qiskit_nzcz.analysis.residuals import independent_points, robust_spread

_FINEST_GHZ = 1e-5
"""No peak is known better than this, and the model is no better either."""
NOTABLE_GHZ = 3e-4
"""A smaller miss makes no stray, and no doubt."""
_ASYMMETRY_WIDTH = 0.16
"""How far the square of an asymmetry that is held may be off."""
_ANHARMONICITY_WIDTH_GHZ = 0.1
_DIRECT_WIDTH_GHZ = {"unknown": 8e-3, "given": 2e-3}
"""No spectrum shows the direct coupling: it only mixes the qubits, which other g and f undo."""
_PARTNER_WIDTH = 0.2
"""Of the coupling of a qubit that was not measured, as a share of it."""
_SIGNIFICANT = 25
"""In chi squared."""


@dataclass(frozen=True)
class Solution:
    """A fit's outcome.

    Attributes:
        values: In the order of ``P``.
        errors: Their standard errors.
        fitted: Which of them the data determine. The others are as they were given.
        kept: Which peaks are no strays.
        rival: Clearly other values that meet the peaks as well, if there are any.
        drifts: Whether the qubits follow the bias in a way that the coupler does not explain.
    """

    values: Array
    errors: Array
    fitted: list[int]
    kept: Array
    rival: Array | None
    drifts: bool


def search(peaks: Peaks, given: Array) -> Solution:
    """Fit peaks whose biases span -1/2 to 1/2. ``given`` has the values that may be held."""
    measured = np.unique(peaks.qubits).tolist()
    needed = [*measured, *(P.G_A + q for q in measured), P.TOP, P.CENTRE, P.PERIOD]
    widths = {
        P.ASYMMETRY_SQUARED: _ASYMMETRY_WIDTH,
        P.ANHARMONICITY: _ANHARMONICITY_WIDTH_GHZ,
        P.DIRECT: _DIRECT_WIDTH_GHZ["given" if given[P.DIRECT] else "unknown"],
    }
    priors = {place: (given[place], width) for place, width in widths.items()}
    if len(measured) == 1:
        partner = P(P.G_B - measured[0])
        priors[partner] = given[partner], _PARTNER_WIDTH * given[partner] + 1e-6
    everything = [*needed, *priors]

    candidates = _candidates(peaks, given, needed, priors)
    x = candidates[0]
    for _ in range(2):
        peaks = _with_noise(peaks, x)
        x = peaks.solve(x, everything, priors, robust=True).whole
    peaks = _with_noise(peaks, x)
    kept = np.abs(peaks.misses(x)) < np.maximum(6 * peaks.noise, NOTABLE_GHZ)
    good = _with_noise(peaks.only(kept), x, len(needed))
    loose = good.solve(x, everything, priors)

    # Residuals that resemble their neighbours are worth fewer points.
    misses = loose.fun[: len(good.ghz)]
    inflation = len(misses) / independent_points(misses)
    jacobian = loose.jac.copy()
    jacobian[: len(misses)] /= np.sqrt(inflation)
    norms = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-100)
    _, singular, vectors = np.linalg.svd(jacobian / norms, full_matrices=False)
    errors = np.zeros(len(P))
    errors[everything] = np.linalg.norm(vectors.T / np.maximum(singular, 1e-12), axis=1) / norms

    moved = abs(loose.whole - given)[P.ASYMMETRY_SQUARED]
    shows_asymmetry = errors[P.ASYMMETRY_SQUARED] < max(_ASYMMETRY_WIDTH / 8, moved / 3)
    fitted = needed + [P.ASYMMETRY_SQUARED] * bool(shows_asymmetry)
    start = given.copy()
    start[fitted] = loose.whole[fitted]
    values = good.solve(start, fitted, {}).whole
    errors = np.hypot(errors, values - loose.whole)
    errors[:2] = np.hypot(errors[:2], _steady_shifts(values, errors[P.DIRECT]))

    arc = [P.TOP, P.PERIOD]
    others = [c for c in candidates if np.any(np.abs(c - values)[arc] > 5 * errors[arc])]
    rivals = [
        fit.whole
        for fit in (good.solve(other, everything, priors, steps=25) for other in others[:2])
        if fit.cost < loose.cost + _SIGNIFICANT / 2
        and np.any(np.abs(fit.whole - values)[arc] > 5 * errors[arc])
    ]
    drifts = _drift_gain(good, loose.jac, loose.fun) > _SIGNIFICANT
    return Solution(values, errors, fitted, kept, rivals[0] if rivals else None, drifts)


def _steady_shifts(x: Array, direct_error: float) -> Array:
    """Return what may shift each qubit at every bias alike, and so leaves no residual."""
    qubits = x[[P.F_A, P.F_B]]
    # This push is of second order in the direct coupling, so its derivative misses it.
    by_partner = direct_error**2 / max(np.ptp(qubits), direct_error)
    # Folding takes the qubit as harmonic, where its anharmonicity is about 0.25 GHz.
    by_folding = 2 * 0.25 * (x[[P.G_A, P.G_B]] / (2 * qubits)) ** 2
    return np.asarray(np.hypot(by_partner, by_folding))


def _candidates(
    peaks: Peaks, given: Array, needed: list[int], priors: dict[P, tuple[float, float]]
) -> list[Array]:
    """Return rough fits from the starts, the best first."""

    def roughly(starts: list[Array]) -> list[Array]:
        free = [*needed, P.ASYMMETRY_SQUARED]
        return [
            _with_noise(peaks, x).solve(x, free, {}, robust=True, steps=12).whole for x in starts
        ]

    def misfit(x: Array) -> float:
        return float(np.log(np.hypot(peaks.misses(x), 3 * _FINEST_GHZ)).sum())

    rough = roughly(peaks.starts(given))
    # Even a wrong arc finds the period and the centre, with which the others start better.
    rough += roughly(peaks.starts(given, like=min(rough, key=misfit)))
    finer = [
        _with_noise(peaks, x).solve(x, [*needed, *priors], priors, robust=True, steps=25).whole
        for x in sorted(rough, key=misfit)[:5]
    ]
    return sorted(finer, key=misfit)


def _with_noise(peaks: Peaks, x: Array, fitted: int | None = None) -> Peaks:
    """Give each qubit's peaks their scatter about the model as their noise.

    It is that of the bulk or, given the number of ``fitted`` values, that of all.
    """
    misses = peaks.misses(x)
    noise = np.empty(len(misses))
    for qubit in np.unique(peaks.qubits):
        own = peaks.qubits == qubit
        if fitted is None:
            noise[own] = robust_spread(misses[own])
        else:
            noise[own] = np.sqrt(np.mean(misses[own] ** 2) / max(1 - fitted / len(misses), 0.1))
    return replace(peaks, noise=np.maximum(noise, _FINEST_GHZ))


def _drift_gain(peaks: Peaks, jacobian: Array, residuals: Array) -> float:
    """Return the chi squared that a parabola in the bias would gain, as flux crosstalk adds one."""
    priors = len(residuals) - len(peaks.ghz)
    columns = [
        np.pad((peaks.qubits == q) * peaks.biases**power / peaks.noise, (0, priors))
        for q in np.unique(peaks.qubits)
        for power in (1, 2)
    ]

    def explained(matrix: Array) -> float:
        return float(np.sum((np.linalg.qr(matrix)[0].T @ residuals) ** 2))

    return explained(np.column_stack([jacobian, *columns])) - explained(jacobian)
