"""The flux noise that explains a qubit's dephasing against its flux sensitivity."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import curve_fit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.data import given_columns, without_gaps
from qiskit_nzcz.analysis.limits import Effect, is_found, upper_limit
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_MISFIT = 0.25
"""A rate is rarely measured worse than this."""
_ECHO_SLOPE = 2 * math.pi * math.sqrt(math.log(2))
_REMEDY = "Measure further from the sweet spot, or at more points."
# Each matters at the size that it has on the paper's chip.
_ONE_OVER_F = Effect("1/f flux noise", 10e-6, _REMEDY, 1e-6, "uPhi0")
_STATIC = Effect("quasi-static flux noise", 55e-6, _REMEDY, 1e-6, "uPhi0")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FluxNoise(Fit):
    """Dephasing against flux sensitivity, and the noise that fits it.

    Attributes:
        sensitivities: abs(df/dPhi), in hertz per flux quantum.
        ramsey_rates: One over the time in which Ram-Z coherence falls to 1/e.
        echo_rates: The same for Echo-Z.
        fitted_rates: The fit, with rows (Ram-Z, Echo-Z).
        flux_noise_static: Sigma of the quasi-static offset, in flux quanta.
        flux_noise_1f: The root of A in the spectrum A/f, in flux quanta.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "flux_noise"

    sensitivities: Floats
    ramsey_rates: Floats
    echo_rates: Floats
    fitted_rates: Floats
    flux_noise_static: Estimate
    flux_noise_1f: Estimate

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_flux_noise

        return draw_flux_noise(
            source=self.source,
            flux_noise_static=self.flux_noise_static,
            flux_noise_1f=self.flux_noise_1f,
            sensitivities=self.sensitivities,
            ramsey_rates=self.ramsey_rates,
            echo_rates=self.echo_rates,
            fitted_rates=self.fitted_rates,
        )


def _rates(slopes: Array, floor: float, root_a: float, variance: float) -> Array:
    """Return the 1/e rates of exp(-echo t - (2 pi sigma D t)^2 / 2) and of exp(-echo t)."""
    echo = floor + _ECHO_SLOPE * root_a * slopes
    gaussian = math.pi * math.sqrt(2 * variance) * slopes
    return np.array([echo / 2 + np.hypot(echo / 2, gaussian), echo])


def fit_flux_noise(
    sensitivities: ArrayLike, ramsey_rates: ArrayLike, echo_rates: ArrayLike
) -> FluxNoise:
    """Fit the quasi-static and the 1/f flux noise to a qubit's decay rates.

    The echo's rate is taken as a constant plus 2 pi sqrt(A ln 2) times the sensitivity.

    Args:
        sensitivities: Three or more slopes of the flux arc, in hertz per flux quantum.
        ramsey_rates: At each, one over the time in seconds in which coherence falls to 1/e.
        echo_rates: The same with an echo.

    Returns:
        Sigma and the root of A, in flux quanta.

    Raises:
        NetZeroError: If the lengths differ, or the values are not in those units.

    Warns:
        NetZeroWarning: If the model misses the rates by more than a quarter, or if a noise is not
            found in data that could hide enough of it to matter for a gate.
    """
    if not np.shape(sensitivities) == np.shape(ramsey_rates) == np.shape(echo_rates):
        raise NetZeroError("Give one Ram-Z rate and one Echo-Z rate for each sensitivity.")
    scan = without_gaps(Scan(given_columns([sensitivities, ramsey_rates, echo_rates], range(3, 4))))  # type: ignore[arg-type]
    slopes = np.abs(axis("sensitivities", scan.columns[0], [], (-1e12, 1e12), least=3))
    rates = np.array(scan.columns[1:])
    if rates.min() < 1 or np.ptp(slopes) < 1e6:
        raise NetZeroError(
            "Give rates per second, all positive, at several sensitivities in hertz per flux "
            f"quantum. Found rates from {rates.min():g} and sensitivities up to {slopes.max():g}."
        )
    # Sigma is fitted as its square: near 0 the rates do not change with sigma, which has no error.
    flux = rates.mean() / slopes.max()
    units = np.array([rates.mean(), flux, flux**2])
    values, covariance = curve_fit(
        lambda _, *scaled: _rates(slopes, *(units * scaled)).ravel(),
        None,
        rates.ravel(),
        p0=[0.1, 0.1, 0.01],
        sigma=rates.ravel(),
        bounds=([-np.inf, 0, 0], np.inf),
    )
    values = (values * units).tolist()
    errors = (np.sqrt(np.diag(covariance)) * units).tolist()
    misfit = float(np.sqrt(np.mean((_rates(slopes, *values) / rates - 1) ** 2)))
    doubt = f"The fit misses the rates by {misfit:.0%}. Flux noise alone does not explain them."
    freedom = rates.size - len(values)
    notes, doubts = _ONE_OVER_F.remarks(values[1], errors[1], freedom)
    if not is_found(values[2], errors[2], freedom):
        limit = math.sqrt(upper_limit(values[2], errors[2], freedom))
        static_notes, static_doubts = _STATIC.not_found(limit)
        notes += static_notes
        doubts += static_doubts
    sigma = math.sqrt(values[2])
    fit = FluxNoise(
        notes=scan.notes + notes,
        doubts=(doubt,) if misfit > _NOTABLE_MISFIT else doubts,
        sensitivities=slopes,
        ramsey_rates=rates[0],
        echo_rates=rates[1],
        fitted_rates=_rates(slopes, *values),
        flux_noise_1f=Estimate(values[1], errors[1]),
        flux_noise_static=Estimate(sigma, math.sqrt(values[2] + errors[2]) - sigma),
    )
    return with_warnings(fit)
