"""The coupling and the crossing of a pair, from a chevron."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_positive
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import MAX_ROWS, Table, merged
from qiskit_nzcz.analysis.chevron.model import ChevronModel
from qiskit_nzcz.analysis.chevron.search import ChevronSearch
from qiskit_nzcz.analysis.data import Data, read_data, time_column
from qiskit_nzcz.analysis.line.fit import FittedExponential
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.residuals import excess
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings
from qiskit_nzcz.analysis.scans import Chevron
from qiskit_nzcz.device.device import Qubit
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Fir

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_FINEST_STEP = 1e-9
_NOTABLE_MISFIT = 0.25
"""Of the signal's own spread."""
_MOST_DURATIONS = 1000
_MOST_AMPLITUDES = 1000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ChevronFit(Fit):
    """The fit of a chevron, with one entry for each point in the arrays.

    Attributes:
        j2: The coupling of 11 and 02 in hertz. A full swap and back takes 1 / (2 j2), and the
            device file's J1 is j2 / sqrt(2).
        crossing: The amplitude of resonance, in the data's own unit, once the line has settled.
        durations: Of the pulses, in seconds.
        amplitudes: Of the pulses.
        signal: The first signal column.
        fitted: The model of that signal.
        skew: The exponential of the line that explains a skewed chevron, or None.
        unit: ``"full scale"`` or ``"V"`` if the data state that unit for their amplitudes.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    kind = "chevron_fit"

    j2: Estimate
    crossing: Estimate
    durations: Floats
    amplitudes: Floats
    signal: Floats
    fitted: Floats
    skew: FittedExponential | None = None
    unit: str = ""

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


def _columns(unit: str | None, table: Table) -> Scan:
    time, durations = time_column(table, unit)
    height = table.need(r"(flux)?(pulse)?(amp|amplitude|voltage|flux)s?", "'amplitude'")
    signals = [
        c for c in table.columns if c not in (time, height) and c.name.startswith(("p", "signal"))
    ]
    if not signals:
        table.need("population", "'population', 'p1' or 'signal'")
    values = [column.values() for column in sorted(signals, key=lambda column: column.name)]
    return Scan([durations, height.values(), *values], unit="V" if height.unit == "v" else "")


def fit_chevron(
    data: Data | Chevron,
    *,
    time_unit: str | None = None,
    line: Line | None = None,
    sample_rate: float | None = None,
    pair: Sequence[Qubit] | None = None,
) -> ChevronFit:
    """Fit the exchange of two levels to a scan over a square pulse's duration and amplitude.

    A line that is not yet corrected skews the chevron. One exponential is fitted for that if the
    data ask for it, on top of any ``line`` that is given.

    Args:
        data: The path of a table or of a qibocal run, a :class:`Chevron`, or the columns (duration,
            amplitude, signal, ...). Each signal may have any offset and scale, so raw readout will
            do.
        time_unit: Such as ``"ns"``, for a table whose header does not state it.
        line: What the pulses went through uncorrected, such as ``fit_line(...).line``.
        sample_rate: The AWG's, for that line. Default: that of its FIR stage, or else one sample
            for each step of the durations, and at least 1 GS/s.
        pair: The names of two qubits, to select from a run that holds several pairs.

    Returns:
        The coupling and the amplitude of resonance.

    Raises:
        NetZeroError: If the data cannot be read, or show no chevron.

    Warns:
        NetZeroWarning: If the model does not describe the data.
    """
    scan = _scan(data, time_unit, pair)
    points, *values = merged(np.column_stack(scan.columns[1::-1]), *scan.columns[2:])
    amplitudes, durations = points.T
    signals = np.column_stack(values)
    lengths = np.unique(durations)
    _check_scan(scan.source, lengths, np.unique(amplitudes), signals)

    span = float(lengths[-1])
    width = float(np.ptp(amplitudes))
    places = (amplitudes - amplitudes.min()) / width
    middle = float(amplitudes.min() / width + 0.5)
    far_from_zero = abs(middle) > 1
    if line is not None and not far_from_zero:
        raise NetZeroError("To fit through a line, count the amplitudes from the idle point.")
    response = _step_response(line, sample_rate, lengths)

    def build(rows: Array, coarseness: float) -> ChevronModel:
        return ChevronModel(
            durations[rows] / span,
            places[rows],
            middle if far_from_zero else None,
            lambda times: response(times * span),
            coarseness * _FINEST_STEP / span,
        )

    scaled = (signals - signals.mean(axis=0)) / signals.std(axis=0)
    fastest = span / float(np.median(np.diff(lengths))) / 2.5
    knobs, errors, residuals, is_skewed = ChevronSearch(build, places, scaled, fastest).best()
    reach = sorted([knobs.centre, knobs.centre - knobs.drift])
    inside = line is not None or (reach[0] < 1 and reach[1] > 0)
    if np.mean(residuals**2, axis=0).min() > 0.6 or not inside or errors.rate > 0.1 * knobs.rate:
        raise NetZeroError(
            f"{scan.source}: the data do not show a chevron with its tip inside the scan. Centre "
            "the amplitudes on the resonance, and scan at least one full period."
        )

    skew = None
    notes = list(scan.notes)
    if is_skewed and far_from_zero:
        tau = float(np.exp(knobs.log_tau)) * span
        skew = FittedExponential(
            amplitude=float(knobs.drift / middle),
            tau=tau,
            amplitude_uncertainty=float(abs(errors.drift / middle)),
            tau_uncertainty=tau * float(errors.log_tau),
        )
        notes.append(
            f"The chevron is skewed, and was fitted through a line with A = {skew.amplitude:.3g} "
            f"and tau = {tau * 1e9:.3g} ns. A Cryoscope measures the line better."
        )
    order = np.lexsort((amplitudes, durations))
    fit = ChevronFit(
        source=scan.source,
        j2=Estimate(float(knobs.rate) / (2 * span), float(errors.rate) / (2 * span)),
        crossing=Estimate(
            float(amplitudes.min() + knobs.centre * width), float(errors.centre) * width
        ),
        durations=durations[order],
        amplitudes=amplitudes[order],
        signal=signals[order, 0],
        fitted=(signals[:, 0] - residuals[:, 0] * signals[:, 0].std())[order],
        skew=skew,
        unit=scan.unit,
        notes=tuple(notes),
        doubts=_doubts(residuals),
    )
    return with_warnings(fit)


def _scan(data: Data | Chevron, time_unit: str | None, pair: Sequence[Qubit] | None) -> Scan:
    if isinstance(data, Chevron) and pair is None:
        grid = np.meshgrid(data.durations, data.amplitudes, indexing="ij")
        return Scan([column.ravel() for column in (*grid, data.population)], data.source)
    name = pair if pair is None or isinstance(pair, str) else "-".join(map(str, pair))
    select = partial(_columns, time_unit)
    return read_data(data, "chevron", select, range(3, 7), qubit=name, time_unit=time_unit)  # type: ignore[arg-type]


def _check_scan(source: str, lengths: Array, heights: Array, signals: Array) -> None:
    fits = 8 <= len(lengths) <= _MOST_DURATIONS and 5 <= len(heights) <= _MOST_AMPLITUDES
    if not fits or lengths[0] < 0 or not signals.std(axis=0).all():
        raise NetZeroError(
            f"{source}: a chevron needs 8 durations from 0 up and 5 amplitudes, at most "
            f"{_MOST_DURATIONS} of each, and signals that vary. Found {len(lengths)} and "
            f"{len(heights)}."
        )


def _step_response(
    line: Line | None, sample_rate: float | None, lengths: Array
) -> Callable[[Array], Array]:
    """Return a line's response against the time in seconds."""
    if line is None:
        if sample_rate is not None:
            raise NetZeroError("sample_rate belongs to a line. Give one, or leave it out.")
        return np.ones_like
    if not isinstance(line, Line):
        raise NetZeroError(f"Expected a Line, got {type(line).__name__}. A LineFit has a .line.")
    own_rates = [stage.sample_rate for stage in line.stages if isinstance(stage, Fir)]
    rate = sample_rate or next(iter(own_rates), max(1 / float(np.diff(lengths).min()), 1e9))
    check_positive("sample_rate", rate)
    if lengths[-1] * rate > MAX_ROWS:
        raise NetZeroError(f"The longest pulse has more samples than the limit of {MAX_ROWS:,}.")
    step = line.distort(np.ones(round(lengths[-1] * rate) + 1), sample_rate=rate)
    return lambda times: np.interp(times, (np.arange(len(step)) + 0.5) / rate, step)


def _doubts(residuals: Array) -> tuple[str, ...]:
    unexplained = min(excess(column) for column in residuals.T)
    if unexplained < _NOTABLE_MISFIT:
        return ()
    return (
        f"Beyond the noise, the fit misses {unexplained:.0%} of the signal's spread, so J2 may be "
        "far off. Look at the fit (--plot). Correct the line and measure again, or look for a "
        "third level or a defect near the crossing.",
    )
