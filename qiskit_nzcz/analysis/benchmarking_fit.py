"""The analysis of randomized benchmarking with leakage, after Wood and Gambetta."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.limits import Effect
from qiskit_nzcz.analysis.residuals import excess, scan_minimum
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RESAMPLES = 200
_NOTABLE_MISFIT = 0.02
_REMEDY = "Use longer sequences, or more of them."
_ERROR = Effect("error per CZ", 0.01, _REMEDY)
_LEAKAGE = Effect("leakage per CZ", 0.005, _REMEDY)


def level_populations(normal: ArrayLike, flipped: ArrayLike, references: ArrayLike) -> Array:
    """Return a transmon's three populations, from a readout that gives one number.

    Args:
        normal: A transmon's mean readout signal.
        flipped: The same, with a pi pulse on 0-1 just before the readout.
        references: The signals of levels 0, 1 and 2.

    Returns:
        The populations of levels 0, 1 and 2, along a new first axis.

    Raises:
        NetZeroError: If the references cannot tell the levels apart.

    Example:
        >>> level_populations(0.5, 0.7, references=(0, 1, 1)).round(3)
        array([0.5, 0.3, 0.2])
    """
    levels = real_array("references", references)
    plain = real_array("normal", normal)
    other = real_array("flipped", flipped)
    if levels.shape != (3,) or plain.shape != other.shape:
        raise NetZeroError("Give three references, and two signals of the same shape.")
    ground, excited = levels[:2] - levels[2]
    if abs(ground**2 - excited**2) <= 1e-9 * np.ptp(levels) ** 2:
        raise NetZeroError(
            f"The references {levels.tolist()} cannot tell the levels apart. Those of 0 and 1 "
            "must differ, and that of 2 must not lie midway. Use the other quadrature."
        )
    inverse = np.linalg.inv([[ground, excited], [excited, ground]])
    lower = np.tensordot(inverse, np.array([plain, other]) - levels[2], 1)
    return np.array([*lower, 1 - lower.sum(axis=0)])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Benchmarking(Fit):
    """Interleaved randomized benchmarking with leakage. Rows are (reference, interleaved).

    Attributes:
        lengths: The numbers of Cliffords.
        survival: The mean probability of ending in 00.
        computational: The mean population of the computational space.
        survival_fits: A0, B0, C0, lambda_1, lambda_2 of A0 + B0 lambda_1^N + C0 lambda_2^N.
        computational_fits: A, B, lambda_1 of A + B lambda_1^N.
        error: The average error per CZ.
        leakage: Per CZ.
        seepage: Per CZ.
        clifford_error: Per Clifford of the reference.
        clifford_leakage: The same for the leakage.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "benchmarking"

    lengths: Floats
    survival: Floats
    computational: Floats
    survival_fits: Floats
    computational_fits: Floats
    error: Estimate
    leakage: Estimate
    seepage: Estimate
    clifford_error: Estimate
    clifford_leakage: Estimate

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_benchmarking

        return draw_benchmarking(
            source=self.source,
            error=self.error,
            leakage=self.leakage,
            lengths=self.lengths,
            survival_fits=self.survival_fits,
            computational_fits=self.computational_fits,
            survival=self.survival,
            computational=self.computational,
        )


def _decay(lengths: Array, data: Array, fixed: list[Array]) -> tuple[Array, float]:
    """Fit non-negative multiples of ``fixed`` curves and of one decay, whose base is returned."""

    def solve(log_rate: float) -> tuple[Array, float]:
        return nnls(np.column_stack([*fixed, np.exp(-np.exp(log_rate) * lengths)]), data)

    def misfit(log_rate: float) -> float:
        return solve(log_rate)[1]

    found = scan_minimum(misfit, np.linspace(np.log(0.01 / lengths.max()), 0, 40), 1e-7)
    return solve(found)[0], float(np.exp(-np.exp(found)))


def _analyse(lengths: Array, survival: Array, computational: Array) -> tuple[Array, Array, Array]:
    """Return the figures per CZ and per Clifford, and both kinds of fit."""
    one = np.ones(len(lengths))
    per_clifford = []
    double = []
    single = []
    for kept, inside in zip(survival, computational, strict=True):
        (a, b), first = _decay(lengths, inside, [one])
        if b < 1e-9 or a >= 1:  # the curve does not fall below 1: nothing leaks
            a = 1.0
            b = 0.0
            first = 1.0
        leakage = (1 - a) * (1 - first)
        seepage = a * (1 - first)
        # 00 holds a fixed share of the computational population, so B0 / A0 = B / A. Left free,
        # B0 cannot be told from C0 when the two decays are alike, as they usually are.
        (share, c0), second = _decay(lengths, kept, [a + b * first**lengths])
        per_clifford.append([1 - (3 * second + 1 - leakage) / 4, leakage, seepage])
        single.append([a, b, first])
        double.append([share * a, share * b, c0, first, second])
    reference, interleaved = np.array(per_clifford)
    figures = np.concatenate([1 - (1 - interleaved) / (1 - reference), reference[:2]])
    return figures, np.array(double), np.array(single)


def fit_benchmarking(
    lengths: ArrayLike, survival: ArrayLike, computational: ArrayLike
) -> Benchmarking:
    """Fit error, leakage and seepage per CZ, with uncertainties from resampling the seeds.

    Args:
        lengths: The numbers of Cliffords; at least five different ones.
        survival: The probability of ending in 00, shape ``(2, seeds, lengths)``, for the reference
            and the interleaved sequences.
        computational: The population of the computational space, in the same shape. See
            :func:`level_populations`.

    Returns:
        The figures per CZ, and the fitted decays.

    Raises:
        NetZeroError: If the shapes do not match, or the data are not probabilities.

    Warns:
        NetZeroWarning: If the decays do not describe the data, or if no error or no leakage is
            found in data that could hide 1 % or 0.5 % of it.
    """
    counts = axis("lengths", lengths, [], (0, 1e6), least=5)
    kept = real_array("survival", survival)
    inside = real_array("computational", computational)
    if (
        len(set(counts)) < 5
        or kept.shape != inside.shape
        or kept.ndim != 3
        or kept.shape[::2] != (2, len(counts))
        or kept.shape[1] < 2
    ):
        raise NetZeroError(
            f"Give five or more different lengths, and data of shape (2, seeds, {len(counts)}) "
            f"with at least two seeds. Found shapes {kept.shape} and {inside.shape}."
        )
    if max(np.abs(kept.mean(axis=1)).max(), np.abs(inside.mean(axis=1)).max()) > 1.5:
        raise NetZeroError("The data go past 1.5. Give probabilities, not counts or percentages.")
    figures, double, single = _analyse(counts, kept.mean(axis=1), inside.mean(axis=1))
    picks = np.random.default_rng(0).integers(kept.shape[1], size=(_RESAMPLES, kept.shape[1]))
    again = [_analyse(counts, kept[:, p].mean(axis=1), inside[:, p].mean(axis=1))[0] for p in picks]
    error, leakage, seepage, clifford_error, clifford_leakage = map(
        Estimate, figures.tolist(), np.std(again, axis=0, ddof=1).tolist()
    )
    # A curve that does not fall is fitted as no leakage in every resampling, which then shows no
    # scatter. But no leakage is known better than the slopes of the two curves.
    leakage = Estimate(leakage.value, max(leakage.uncertainty, _slope_error(counts, inside)))
    error_notes, error_doubts = _ERROR.remarks(*error, kept.shape[1] - 1)
    leakage_notes, leakage_doubts = _LEAKAGE.remarks(*leakage, kept.shape[1] - 1)
    fit = Benchmarking(
        notes=error_notes + leakage_notes,
        doubts=_doubts(counts, kept, double) or error_doubts + leakage_doubts,
        lengths=counts,
        survival=kept.mean(axis=1),
        computational=inside.mean(axis=1),
        survival_fits=double,
        computational_fits=single,
        error=error,
        leakage=leakage,
        seepage=seepage,
        clifford_error=clifford_error,
        clifford_leakage=clifford_leakage,
    )
    return with_warnings(fit)


def _slope_error(lengths: Array, curves: Array) -> float:
    """Return the standard error of the difference in slope between two means over seeds."""
    centred = lengths - lengths.mean()
    slopes = (curves[1] - curves[0]) @ centred / (centred @ centred)
    return float(slopes.std(ddof=1) / np.sqrt(len(slopes)))


def _doubts(lengths: Array, survival: Array, fits: Array) -> tuple[str, ...]:
    """Compare each mean's distance from its fit with the scatter among the seeds."""
    a0, b0, c0, first, second = fits.T[..., None]
    residuals = survival.mean(axis=1) - (a0 + b0 * first**lengths + c0 * second**lengths)
    noise = float(np.sqrt(survival.var(axis=1, ddof=1).mean() / survival.shape[1]))
    unexplained = excess(residuals.ravel(), 2 * noise)
    if unexplained < _NOTABLE_MISFIT:
        return ()
    return (
        f"The survival is {unexplained:.2f} from its fit, beyond the seeds' scatter. It is no sum "
        "of decays, so the figures may be far off. Look for drift and for coherent errors.",
    )
