"""A transmon's flux arc, from its frequency against the bias.

Near the sweet spot the arc is a parabola, whose curvature mixes the period with the junctions'
asymmetry. The asymmetry is therefore held at 0 unless the data clearly ask for it, and the period's
error then allows for the asymmetry that the data cannot rule out.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import OptimizeResult, least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import AMPERES, HERTZ, VOLTS, Table, merged
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.analysis.data import Data, listed, read_data
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.peaks import find_peaks
from qiskit_nzcz.analysis.residuals import (
    excess,
    independent_points,
    robust_spread,
    standard_errors,
)
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings
from qiskit_nzcz.device.device import Qubit
from qiskit_nzcz.device.transmon import Arc

if TYPE_CHECKING:
    from matplotlib.figure import Figure


BIAS = r"(flux|dc)?(bias)?(voltage|volts?|bias|offset|amplitude|current|v)"
SIGNAL = r"signal|magn(itude)?|p1|population"
_LEAST_POINTS = 6
_SIGNIFICANT = 25
"""The gain in chi squared for which the asymmetry is fitted."""
_MOST_ASYMMETRY = 0.98
_USUAL_ASYMMETRY = 0.4
_FINEST_GHZ = 2e-5
"""No peak is known better than this."""
_NOTABLE_GHZ = 3e-3


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ArcFit(Fit):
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
        unit: Of the bias. If it is ``"A"``, then every voltage here is a current.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "arc_fit"

    sweet_spot: Estimate
    sweet_spot_voltage: Estimate
    volts_per_flux_quantum: Estimate
    asymmetry: Estimate | None
    voltages: Floats
    frequencies: Floats
    fitted: Floats
    unit: str = "V"

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_curve_fit

        title = f"Flux arc: {self.volts_per_flux_quantum.value:.4g} {self.unit} per flux quantum"
        labels = (f"bias ({self.unit})", "frequency (GHz)")
        return draw_curve_fit(
            self.source, title, self.voltages, self.frequencies / 1e9, self.fitted / 1e9, labels
        )


def _columns(table: Table) -> Scan:
    bias = table.need(BIAS, "'voltage (V)'")
    frequency = table.need(r"(qubit|drive)?(f|freq|frequency)(01|q)?", "'frequency (GHz)'")
    columns = [bias.in_units(VOLTS | AMPERES, None, ""), frequency.in_units(HERTZ, None, "")]
    signal = table.find(SIGNAL)
    is_map = signal is not None and len(np.unique(columns[0])) < len(columns[0]) / 5
    columns += [signal.values()] if signal and is_map else []
    return Scan(columns, unit="A" if bias.unit in AMPERES else "V")


def fit_arc(data: Data, *, anharmonicity: float, qubit: Qubit | None = None) -> ArcFit:
    """Fit a transmon's frequency against its bias.

    Args:
        data: The path of a table, a qibocal run or a quantify dataset. Or the columns (volts,
            hertz) of peaks, or (volts, hertz, signal) of a map, whose peaks are then found.
        anharmonicity: The qubit's, in hertz and negative.
        qubit: Its name, to select from a run that holds several.

    Returns:
        The sweet spot and the arc's period.

    Raises:
        NetZeroError: If the data cannot be read, or do not settle the arc.

    Warns:
        NetZeroWarning: If the arc does not describe the data.
    """
    (offset,) = axis("anharmonicity", anharmonicity, 0, (-1e9, -2e7)) / 1e9
    name = None if qubit is None else str(qubit)
    scan = read_data(data, "flux spectroscopy", _columns, range(2, 4), qubit=name)
    unit = scan.unit or "V"
    notes = list(scan.notes)
    if len(scan.columns) == 3:
        biases, hertz, without = find_peaks(*scan.columns)
        notes.append(f"A peak was found at {len(biases)} of {len(biases) + without} biases.")
    else:
        biases, hertz = merged(*scan.columns)
    if len(biases) < _LEAST_POINTS or not 1e8 < hertz.min() < hertz.max() < 3e10:
        raise NetZeroError(
            f"{scan.source}: an arc needs peaks at {_LEAST_POINTS} or more voltages, and "
            "frequencies that vary between 0.1 and 30 GHz. Check the rows and the unit."
        )

    stray = _Peaks(biases, hertz / 1e9, offset).strays()
    if stray.any():
        notes.append(f"Peaks off the arc were set aside: those at {listed(biases[stray])} {unit}.")
    peaks = _Peaks(biases[~stray], hertz[~stray] / 1e9, offset)
    fit, held_error = peaks.best()
    values = fit.x.tolist()
    errors = (standard_errors(fit) * np.sqrt(len(fit.fun) / independent_points(fit.fun))).tolist()
    if errors[2] > 0.2 * values[2] or np.std(fit.fun) > 0.2 * np.std(peaks.ghz):
        raise NetZeroError(
            f"{scan.source}: the data do not settle the arc. Measure over a wider range of "
            "voltage, on both sides of the sweet spot."
        )
    asymmetry = values[3] ** 0.5 if len(values) > 3 else None
    if asymmetry is None:
        notes.append(
            "The data cannot determine the asymmetry, so it is held at 0. The period's error "
            f"allows for up to {_USUAL_ASYMMETRY}. To fit it, measure further from the sweet spot."
        )
    if unit == "A":
        notes.append("The bias is a current, so the period is in amperes, not in the AWG's volts.")
    result = ArcFit(
        source=scan.source,
        sweet_spot=Estimate(values[0] * 1e9, errors[0] * 1e9),
        sweet_spot_voltage=Estimate(values[1], errors[1]),
        volts_per_flux_quantum=Estimate(values[2], float(np.hypot(errors[2], held_error))),
        asymmetry=Estimate(asymmetry, errors[3] / (2 * asymmetry)) if asymmetry else None,
        voltages=peaks.biases,
        frequencies=peaks.ghz * 1e9,
        fitted=(peaks.ghz + fit.fun) * 1e9,
        unit=unit,
        notes=tuple(notes),
        doubts=scan.doubts + _doubts(fit.fun, float(stray.mean())),
    )
    return with_warnings(result)


class _Peaks:
    """Frequencies in GHz against the bias.

    A fit's values are the sweet spot, its bias, the period and, if free, the asymmetry squared.
    """

    def __init__(self, biases: Array, ghz: Array, anharmonicity: float) -> None:
        self.biases = biases
        self.ghz = ghz
        self._anharmonicity = anharmonicity
        self._width = float(np.ptp(biases))

    def strays(self) -> Array:
        """Return which peaks lie far from an arc through the others."""
        scale = max(robust_spread(np.diff(self.ghz, 3)) / 4, 10 * _FINEST_GHZ)
        fits = [self._solve([*start, 0.1], robust=scale) for start in self._starts(8)]
        residuals = min(fits, key=lambda fit: fit.cost).fun
        far = np.abs(residuals) > max(6 * robust_spread(residuals), _NOTABLE_GHZ)
        return np.asarray(far & (np.sum(~far) >= _LEAST_POINTS))

    def best(self) -> tuple[OptimizeResult, float]:
        """Return the best fit, and the error that holding the asymmetry adds to its period."""
        starts = self._starts(16)
        held = min(map(self._solve, starts), key=lambda fit: fit.cost)
        free = min((self._solve([*s, 0.2]) for s in [[*held.x], *starts]), key=lambda fit: fit.cost)
        variance = max(2 * free.cost / max(independent_points(free.fun) - 4, 1), _FINEST_GHZ**2)
        # With few points the variance is itself uncertain, which asks for more.
        needed = _SIGNIFICANT * (1 + 10 / len(self.ghz)) * variance / 2
        if held.cost - free.cost > needed and free.x[3] < 0.999 * _MOST_ASYMMETRY:
            return free, 0.0
        trials = [self._solve([*held.x], d) for d in np.linspace(0, _USUAL_ASYMMETRY, 9)]
        allowed = [fit.x[2] for fit in trials if fit.cost - free.cost <= needed]
        return held, float(np.ptp([held.x[2], *allowed])) / 2

    def _starts(self, count: int) -> list[list[float]]:
        smooth = median_filter(self.ghz, 3)
        top, low = int(np.argmax(smooth)), int(np.argmin(smooth))
        periods = self._width * np.geomspace(0.2, 30, count)
        starts = [[self.ghz[top], self.biases[top], period] for period in periods]
        if abs(low / len(smooth) - 0.5) < 0.4 < abs(top / len(smooth) - 0.5):
            # The data lie around the bottom. The top is half a period away, and a guess will do.
            starts += [[1.5 * self.ghz[low], self.biases[low] + p / 2, p] for p in periods]
        return starts

    def _solve(
        self, start: list[float], asymmetry: float = 0.0, robust: float | None = None
    ) -> OptimizeResult:
        def residuals(x: Array) -> Array:
            arc = Arc(x[0], self._anharmonicity, np.sqrt(x[3]) if len(x) > 3 else asymmetry, 0.0)
            return arc.frequency((self.biases - x[1]) / x[2]) - self.ghz

        low = [0, -np.inf, self._width / 20, 0][: len(start)]
        high = [np.inf, np.inf, np.inf, _MOST_ASYMMETRY][: len(start)]
        loss = {"loss": "soft_l1", "f_scale": robust} if robust else {}
        return least_squares(
            residuals, start, bounds=(low, high), x_scale="jac", max_nfev=60, gtol=1e-14, **loss
        )


def _doubts(residuals: Array, strays: float) -> tuple[str, ...]:
    if strays > 0.3:
        return (
            f"{strays:.0%} of the peaks lie off the arc. Do they belong to another transition?",
        )
    if excess(residuals) > _NOTABLE_GHZ:
        return (
            f"Beyond the noise, the arc misses the peaks by {excess(residuals) * 1e3:.1f} MHz. "
            "Look at the residuals (--plot) for an avoided crossing, or for a jump in the flux.",
        )
    return ()
