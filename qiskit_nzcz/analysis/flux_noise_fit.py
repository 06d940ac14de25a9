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
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_MISFIT = 0.25
"""A rate is rarely measured worse than this."""
_ECHO_SLOPE = 2 * math.pi * math.sqrt(math.log(2))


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


def _rates(slopes: Array, floor: float, root_a: float, sigma: float) -> Array:
    """Return the 1/e rates of exp(-echo t - (2 pi sigma D t)^2 / 2) and of exp(-echo t)."""
    echo = floor + _ECHO_SLOPE * root_a * slopes
    return np.array([echo / 2 + np.hypot(echo / 2, math.sqrt(2) * math.pi * sigma * slopes), echo])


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
        NetZeroWarning: If the model misses the rates by more than a quarter.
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
    units = rates.mean() * np.array([1, 1 / slopes.max(), 1 / slopes.max()])
    values, covariance = curve_fit(
        lambda _, *scaled: _rates(slopes, *(units * scaled)).ravel(),
        None,
        rates.ravel(),
        p0=[0.1, 0.1, 0.1],
        sigma=rates.ravel(),
        bounds=([-np.inf, 0, 0], np.inf),
    )
    values = (values * units).tolist()
    errors = (np.sqrt(np.diag(covariance)) * units).tolist()
    misfit = float(np.sqrt(np.mean((_rates(slopes, *values) / rates - 1) ** 2)))
    doubt = f"The fit misses the rates by {misfit:.0%}. Flux noise alone does not explain them."
    fit = FluxNoise(
        notes=scan.notes,
        doubts=(doubt,) if misfit > _NOTABLE_MISFIT else (),
        sensitivities=slopes,
        ramsey_rates=rates[0],
        echo_rates=rates[1],
        fitted_rates=_rates(slopes, *values),
        flux_noise_1f=Estimate(values[1], errors[1]),
        flux_noise_static=Estimate(values[2], errors[2]),
    )
    return with_warnings(fit)
