"""Two qubits and their coupler with one excitation, and its fit to peaks. All in GHz."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.coupler import folded
from qiskit_nzcz.device.transmon import Arc


class P(IntEnum):
    """The places of the model's values.

    Each g holds with the coupler at that qubit's frequency, and is positive. ``DIRECT`` holds at
    the qubits' own frequencies, and carries the sign of the product of all three couplings.
    """

    F_A = 0
    F_B = 1
    G_A = 2
    G_B = 3
    TOP = 4
    CENTRE = 5
    PERIOD = 6
    ASYMMETRY_SQUARED = 7
    DIRECT = 8
    ANHARMONICITY = 9


_LOWEST = np.array([0.5, 0.5, 0, 0, 1, -np.inf, 0, 0, -0.1, -0.6])
_HIGHEST = np.array([40, 40, 0.6, 0.6, 40, np.inf, np.inf, 0.98, 0.1, 0])
_VISIBLE = 0.1
"""A level shows in a qubit's spectroscopy if that qubit has this share of it."""
_CYCLES = np.arange(0.12, 4, 0.04)
"""The periods within the scan that the search tries."""
_SEARCHED_PEAKS = 50


def coupler_frequency(x: Array, biases: Array) -> Array:
    """Return the coupler's bare frequency."""
    arc = Arc(x[P.TOP], x[P.ANHARMONICITY], np.sqrt(x[P.ASYMMETRY_SQUARED]), 0.0)
    # At half a flux quantum the formula of equal junctions falls below zero.
    return np.asarray(np.maximum(arc.frequency((biases - x[P.CENTRE]) / x[P.PERIOD]), 1e-3))


def levels(x: Array, biases: Array) -> tuple[Array, Array]:
    """Return the levels, shaped (bias, 3), and the modes' shares of them, (bias, mode, 3)."""
    a, b = x[P.F_A], x[P.F_B]
    coupler = coupler_frequency(x, biases)
    scales = x[[P.G_A, P.G_B, P.DIRECT]] / [a, b, np.sqrt(a * b)]
    *shifts, g_a, g_b, direct = folded(a, b, coupler, scales)
    matrix = np.zeros((len(biases), 3, 3))  # of which eigh reads the lower half
    for k, (frequency, shift) in enumerate(zip((a, b, coupler), shifts, strict=True)):
        matrix[:, k, k] = frequency + shift
    matrix[:, 2, 0], matrix[:, 2, 1], matrix[:, 1, 0] = g_a, g_b, direct
    energies, states = np.linalg.eigh(matrix)
    return energies, states**2


@dataclass(frozen=True)
class Peaks:
    """Measured peaks: each has a bias, a frequency, its qubit (0 or 1) and its noise."""

    biases: Array
    ghz: Array
    qubits: Array
    noise: Array

    def only(self, chosen: Array | slice) -> "Peaks":
        """Return some of the peaks."""
        return Peaks(*(column[chosen] for column in vars(self).values()))

    def misses(self, x: Array) -> Array:
        """Return how far above each peak the nearest visible level lies."""
        energies, shares = levels(x, self.biases)
        rows = np.arange(len(self.ghz))
        apart = np.where(shares[rows, self.qubits] > _VISIBLE, energies - self.ghz[:, None], np.inf)
        return np.asarray(apart[rows, np.argmin(np.abs(apart), axis=1)])

    def solve(
        self,
        start: Array,
        free: Sequence[int],
        priors: dict[P, tuple[float, float]],
        *,
        robust: bool = False,
        steps: int = 60,
    ) -> OptimizeResult:
        """Fit the ``free`` values, and return all as ``whole``.

        ``priors`` gives a centre and a width to those that the data may leave open. They follow
        the peaks among the residuals.
        """
        free = list(free)
        centres, widths = np.reshape(list(priors.values()), (-1, 2)).T

        def whole(some: Array) -> Array:
            x = start.copy()
            x[free] = some
            return x

        def residuals(some: Array) -> Array:
            x = whole(some)
            return np.append(self.misses(x) / self.noise, (x[list(priors)] - centres) / widths)

        fit = least_squares(
            residuals,
            np.clip(start, _LOWEST + 1e-6, _HIGHEST - 1e-6)[free],
            bounds=(_LOWEST[free], _HIGHEST[free]),
            x_scale="jac",
            loss="cauchy" if robust else "linear",
            max_nfev=steps,
        )
        fit.whole = whole(fit.x)
        return fit

    def starts(self, held: Array, like: Array | None = None) -> list[Array]:
        """Return a start for each of several arcs: through the qubits, above and below them.

        A qubit's push grows with 1 / detuning whatever its coupling is. So the period and the
        centre are those at which the two have the same ranks, which strays and poles hardly upset.
        Or they are those of the values ``like``. The biases must span -1/2 to 1/2.
        """
        measured = [self.only(self.qubits == q) for q in np.unique(self.qubits)]
        idle = [float(np.median(own.ghz)) for own in measured]
        arcs = [(max(idle) + above, 0.01) for above in (0.15, 0.4, 0.8, 1.3, 2, 3, 4.5)]
        arcs += [(max(idle) + 2, ((max(idle) + 0.4) / (max(idle) + 2)) ** 4)]
        arcs += [(top, 0.01) for top in (min(idle) - 0.4, np.mean(idle) + 0.02)]
        # A period of a few steps would be an alias.
        cycles = _CYCLES[len(np.unique(self.biases)) / 6 > _CYCLES]
        cycles, phases = (grid.ravel() for grid in np.meshgrid(cycles, np.arange(-24, 24) / 48))
        if like is not None:
            cycles, phases = np.array([[1], [like[P.CENTRE]]]) / like[P.PERIOD]
        few = [own.only(slice(None, None, 1 + len(own.ghz) // _SEARCHED_PEAKS)) for own in measured]
        sines = [np.sin(np.pi * (np.outer(cycles, o.biases) - phases[:, None])) ** 2 for o in few]
        starts = []
        for top, asymmetry_squared in arcs:
            mismatch = np.zeros(len(cycles))
            for own, sine in zip(few, sines, strict=True):
                squared = top**2 * np.sqrt(1 - (1 - asymmetry_squared) * sine)
                order = np.argsort(_push(own.ghz, squared))
                ranks = np.argsort(np.argsort(own.ghz))
                mismatch += np.abs(ranks[order] - np.arange(len(ranks))).mean(axis=1)
            best = np.argmin(mismatch)
            x = held.copy()
            x[P.TOP], x[P.ASYMMETRY_SQUARED] = top, asymmetry_squared
            x[P.CENTRE], x[P.PERIOD] = phases[best] / cycles[best], 1 / cycles[best]
            for own in measured:
                push = _push(own.ghz, coupler_frequency(x, own.biases) ** 2) / own.ghz
                g_squared = _spread(own.ghz) / max(_spread(push), 1e-9)
                x[P.F_A + own.qubits[0]] = np.median(own.ghz - g_squared * push)
                x[P.G_A + own.qubits[0]] = np.sqrt(g_squared)
            starts.append(x)
        return starts


def _push(ghz: Array, coupler_squared: Array) -> Array:
    """Return a qubit's shift to second order, in units of g squared over its frequency."""
    apart = ghz**2 - coupler_squared
    return 2 * coupler_squared / np.where(apart == 0, 1e-12, apart)


def _spread(values: Array) -> float:
    return float(np.ptp(np.percentile(values, [20, 80])))
