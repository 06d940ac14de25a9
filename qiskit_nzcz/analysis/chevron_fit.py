"""The coupling and the crossing of a pair, from a chevron."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import Table, merged
from qiskit_nzcz.analysis.data import Data, read_data, standard_errors, time_column
from qiskit_nzcz.analysis.result import Estimate, Result
from qiskit_nzcz.analysis.scans import Chevron

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEARCH_POINTS = 1500


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChevronFit(Result):
    """The fit of a chevron, with one entry for each point in the arrays.

    Attributes:
        j2: The coupling of 11 and 02 in hertz. A full swap and back takes 1 / (2 j2), and the
            device file's J1 is j2 / sqrt(2).
        crossing: The amplitude of resonance, in the data's own unit.
        durations: Of the pulses, in seconds.
        amplitudes: Of the pulses.
        signal: The first signal column.
        fitted: The model of that signal.
    """

    kind = "chevron_fit"

    j2: Estimate
    crossing: Estimate
    durations: Floats
    amplitudes: Floats
    signal: Floats
    fitted: Floats

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_map_fit

        title = f"Chevron: J2 = {self.j2.value / 1e6:.2f} MHz"
        labels = ("amplitude", "duration (ns)")
        return draw_map_fit(
            self.source,
            title,
            self.amplitudes,
            self.durations * 1e9,
            self.signal,
            self.fitted,
            labels,
        )


def _columns(unit: str | None, table: Table) -> list[Array]:
    time, durations = time_column(table, unit)
    height = table.need(r"(flux)?(pulse)?(amp|amplitude|voltage|flux)s?", "'amplitude'")
    signals = [
        c for c in table.columns if c not in (time, height) and c.name.startswith(("p", "signal"))
    ]
    if not signals:
        table.need("population", "'population', 'p1' or 'signal'")
    return [
        durations,
        height.values(),
        *(c.values() for c in sorted(signals, key=lambda c: c.name)),
    ]


def fit_chevron(data: Data | Chevron, *, time_unit: str | None = None) -> ChevronFit:
    """Fit the exchange of two levels to a scan over a square pulse's duration and amplitude.

    Args:
        data: A table's path, a :class:`Chevron`, or the columns (duration, amplitude, signal, ...).
            Each signal may have any offset and scale, so raw readout will do.
        time_unit: Such as ``"ns"``, for a table whose header does not state it.

    Returns:
        The coupling and the amplitude of resonance.

    Raises:
        NetZeroError: If the data cannot be read, or show no chevron.
    """
    if isinstance(data, Chevron):
        grid = np.meshgrid(data.durations, data.amplitudes, indexing="ij")
        columns = [a.ravel() for a in (*grid, data.population)]
        source = data.source
    else:
        columns, source = read_data(data, partial(_columns, time_unit), range(3, 7))
    points, *values = merged(np.column_stack(columns[:2]), *columns[2:])
    durations, amplitudes = points.T
    lengths = np.unique(durations)
    signals = np.column_stack(values)
    if len(lengths) < 8 or len(set(amplitudes)) < 5 or not signals.std(axis=0).all():
        raise NetZeroError(
            f"{source}: a chevron needs 8 durations, 5 amplitudes and signals that vary. Found "
            f"{len(lengths)} and {len(set(amplitudes))}."
        )
    # Time is in units of the scan's length, and amplitude in units of its width.
    span = float(np.ptp(lengths))
    width = float(np.ptp(amplitudes))
    time = durations / span
    place = (amplitudes - amplitudes.min()) / width
    scaled = (signals - signals.mean(axis=0)) / signals.std(axis=0)

    def residuals(x: Array, rows: slice | Array = slice(None)) -> Array:
        rate, centre, slope, delay, damping = x
        turning = np.hypot(rate, slope * (place[rows] - centre))
        swing = np.exp(-damping * time[rows]) * np.cos(2 * np.pi * turning * (time[rows] + delay))
        moved = (rate / turning) ** 2 * (1 - swing)
        moved -= moved.mean()
        return (
            scaled[rows] - np.outer(moved, moved @ scaled[rows] / (moved @ moved + 1e-30))
        ).ravel()

    some = np.random.default_rng(0).permutation(len(time))[:_SEARCH_POINTS]
    rates = np.arange(0.6, min(len(lengths) / 2.5, 25), 0.15)
    starts = [
        np.array([rate, centre, rate * steepness, 0, 0])
        for rate, centre, steepness in itertools.product(
            rates, np.linspace(0, 1, 15), (1.5, 3, 6, 12)
        )
    ]
    starts.sort(key=lambda x: float(np.sum(residuals(x, some) ** 2)))
    bounds = ([0.1, -1, 0, -1, 0], [np.inf, 2, np.inf, 1, 20])
    fit = min(
        (least_squares(residuals, x, bounds=bounds) for x in starts[:6]), key=lambda f: f.cost
    )
    rate, centre, *_ = fit.x.tolist()
    errors = standard_errors(fit).tolist()
    if np.mean(fit.fun**2) > 0.6 or not 0 < centre < 1 or errors[0] > 0.1 * rate:
        raise NetZeroError(
            f"{source}: the data do not show a chevron with its tip inside the scan. Centre the "
            "amplitudes on the resonance, and scan at least one full period."
        )
    return ChevronFit(
        source=source,
        j2=Estimate(rate / (2 * span), errors[0] / (2 * span)),
        crossing=Estimate(float(amplitudes.min()) + centre * width, errors[1] * width),
        durations=durations,
        amplitudes=amplitudes,
        signal=signals[:, 0],
        fitted=signals[:, 0] - fit.fun.reshape(signals.shape)[:, 0] * signals[:, 0].std(),
    )
