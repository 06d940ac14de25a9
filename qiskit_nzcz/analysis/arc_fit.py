"""A transmon's flux arc, from its frequency against the bias voltage."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import HERTZ, VOLTS, Table, merged
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.data import Data, read_data, standard_errors
from qiskit_nzcz.analysis.result import Estimate, Result
from qiskit_nzcz.device.transmon import Arc

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ArcFit(Result):
    """The fit of a flux arc. Each fitted value comes with its standard error.

    Attributes:
        sweet_spot: The highest frequency, in hertz.
        sweet_spot_voltage: The bias at which it lies.
        volts_per_flux_quantum: The arc's period.
        asymmetry: None if the data cannot tell it from the period. The arc is then fitted as
            symmetric, which describes the range that was measured equally well.
        voltages: Of the data.
        frequencies: Of the data, in hertz.
        fitted: The model's frequencies.
    """

    kind = "arc_fit"

    sweet_spot: Estimate
    sweet_spot_voltage: Estimate
    volts_per_flux_quantum: Estimate
    asymmetry: Estimate | None
    voltages: Floats
    frequencies: Floats
    fitted: Floats

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_curve_fit

        title = f"Flux arc: {self.volts_per_flux_quantum.value:.4g} V per flux quantum"
        labels = ("bias (V)", "frequency (GHz)")
        return draw_curve_fit(
            self.source, title, self.voltages, self.frequencies / 1e9, self.fitted / 1e9, labels
        )


def _columns(table: Table) -> list[Array]:
    bias = table.need(r"(flux|dc)?(bias)?(voltage|volts?|bias|offset|amplitude|v)", "'voltage (V)'")
    frequency = table.need(r"(qubit)?(f|freq|frequency)(01|q)?", "'frequency (GHz)'")
    return [bias.in_units(VOLTS, None, ""), frequency.in_units(HERTZ, None, "")]


def fit_arc(data: Data, *, anharmonicity: float) -> ArcFit:
    """Fit a transmon's frequency against its bias voltage.

    Args:
        data: A table's path, or the columns (volts, hertz).
        anharmonicity: The qubit's, in hertz and negative.

    Returns:
        The sweet spot and the arc's period.

    Raises:
        NetZeroError: If the data cannot be read, or do not settle the arc.
    """
    (offset,) = axis("anharmonicity", anharmonicity, 0, (-1e9, -2e7)) / 1e9
    columns, source = read_data(data, _columns, range(2, 3))
    voltages, hertz = merged(*columns)
    if len(voltages) < 6 or not 1e8 < hertz.min() < hertz.max() < 3e10:
        raise NetZeroError(
            f"{source}: an arc needs 6 or more voltages, and frequencies that vary between 0.1 "
            "and 30 GHz. Check the rows and the unit."
        )
    measured = hertz / 1e9
    width = float(np.ptp(voltages))
    top = voltages[np.argmax(hertz)]

    def solve(start: list[float]) -> OptimizeResult:
        def residuals(x: Array) -> Array:
            arc = Arc(x[0], offset, np.sqrt(x[3]) if len(x) > 3 else 0.0, 0.0)
            return arc.frequency((voltages - x[1]) / x[2]) - measured

        bounds = (
            [0, -np.inf, width / 20, 0][: len(start)],
            [np.inf, np.inf, np.inf, 0.98][: len(start)],
        )
        return least_squares(
            residuals, start, bounds=bounds, x_scale="jac", max_nfev=100, gtol=1e-14
        )

    starts = [[measured.max(), top, period] for period in width * np.geomspace(0.2, 30, 30)]
    fit = min(map(solve, starts), key=lambda fit: fit.cost)
    free = min((solve([*start, 0.2]) for start in [[*fit.x], *starts]), key=lambda fit: fit.cost)
    if free.x[3] > max(3 * standard_errors(free)[3], 1e-4):
        fit = free
    values = fit.x.tolist()
    errors = standard_errors(fit).tolist()
    if errors[2] > 0.2 * values[2] or np.std(fit.fun) > 0.2 * np.std(measured):
        raise NetZeroError(
            f"{source}: the data do not settle the arc. Measure over a wider range of voltage, "
            "on both sides of the sweet spot."
        )
    asymmetry = values[3] ** 0.5 if len(values) > 3 else None
    return ArcFit(
        source=source,
        sweet_spot=Estimate(values[0] * 1e9, errors[0] * 1e9),
        sweet_spot_voltage=Estimate(values[1], errors[1]),
        volts_per_flux_quantum=Estimate(values[2], errors[2]),
        asymmetry=Estimate(asymmetry, errors[3] / (2 * asymmetry)) if asymmetry else None,
        voltages=voltages,
        frequencies=hertz,
        fitted=hertz + fit.fun * 1e9,
    )
