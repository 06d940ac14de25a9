"""From the Cryoscope's two quadratures to the phase that a flux pulse has gathered.

The quadratures are a point that goes round a circle, whose radius is the contrast. So:

1. Find the circle's centre, and how its radius fades. The scatter of the radius is the noise.
2. Drop the rows in which the contrast has sunk into that noise.
3. Take the late detuning from the angle between one row and the next, up to whole turns.
4. Drop the rows before the pulse, in which the point stands still.
5. Unwrap the phase along a smooth path, which a few glitched rows cannot derail.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.residuals import robust_spread

MAX_STEPS = 20_000
_LEAST_SIGNAL_TO_NOISE = 4


class Hint(NamedTuple):
    """A rough detuning, in hertz. A run's own may be stale, and says nothing about signs."""

    detuning: float
    from_user: bool


@dataclass(frozen=True)
class PhaseTrace:
    """The rows of a Cryoscope scan that hold a phase.

    Attributes:
        counts: How many steps of ``dt`` the pulse has lasted.
        points: The quadratures, from the circle's centre.
        contrast: The circle's radius.
        noise: Of one quadrature.
        detuning: Late in the pulse, in hertz.
        start: The duration, as scanned, at which the pulse begins.
    """

    counts: Array
    points: Array
    contrast: Array
    noise: float
    dt: float
    detuning: float
    start: float = 0.0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def rows(self, kept: Array | slice) -> "PhaseTrace":
        """Return some of the rows."""
        return replace(
            self, counts=self.counts[kept], points=self.points[kept], contrast=self.contrast[kept]
        )

    def smooth_path(self) -> Array:
        """Return a curve within a fraction of a turn of the phase, from the data alone."""
        per_step = 2 * np.pi * self.detuning * self.dt
        steps = np.diff(self.counts)
        extra = wrap(_turns(self.points) - per_step * steps) / steps
        path = np.append(0, np.cumsum((per_step + _smoothed(extra)) * steps))
        return path + self._offsets(path)

    def phases_near(self, path: Array) -> Array:
        """Return the phase of each row, on the turn that is nearest to ``path``."""
        return path - np.angle(self.points * np.exp(1j * path))

    def phases(self, model: Array) -> Array:
        """Return the phases near those of a ``model``, with the readout's ellipse undone."""
        path = model + self._offsets(model)
        turning = np.exp(-1j * model)
        shape = self.contrast / self.contrast.mean()
        design = np.column_stack([np.ones(len(model)), shape * turning, shape * turning.conj()])
        if np.linalg.cond(design) > 10:
            return self.phases_near(path)
        centre, forward, backward = np.linalg.lstsq(design, self.points)[0]
        moved = self.points - centre
        round_again = (forward.conjugate() * moved - backward * moved.conj()) * forward
        return replace(self, points=round_again).phases_near(path)

    def _offsets(self, model: Array) -> Array:
        """Return the slow part of the data's distance from a ``model``."""
        left = self.points.conj() * np.exp(-1j * model)
        return np.unwrap(np.angle(_smoothed(left.real) + 1j * _smoothed(left.imag)))


def phase_trace(
    durations: Array, p_x: Array, p_y: Array, hint: Hint | None, padding: float
) -> PhaseTrace:
    """Take steps 1 to 4. ``padding`` is the time that the run says passes before the pulse."""
    if min(p_x.min(), p_y.min()) < -0.25 or max(p_x.max(), p_y.max()) > 1.25:
        raise NetZeroError(
            "The quadratures must be probabilities of reading 1, but they go from "
            f"{min(p_x.min(), p_y.min()):.3g} to {max(p_x.max(), p_y.max()):.3g}. Convert them."
        )
    counts, dt = _grid(durations)
    points, contrast, noise = _circle(counts, (2 * p_x - 1) + 1j * (1 - 2 * p_y))
    trace = PhaseTrace(counts, points, contrast, noise, dt, detuning=0.0)
    trace = _without_faded_rows(trace)
    late_turn = _late_turn(trace)
    trace = _with_detuning(trace, late_turn % (2 * np.pi) / (2 * np.pi * dt), hint)
    return _from_the_pulses_start(trace, late_turn, round(padding / dt))


def _smoothed(values: Array) -> Array:
    """Return a running median, which even four glitched rows in a run do not move far."""
    return np.asarray(median_filter(values, 11, mode="mirror"))


def _turns(points: Array) -> Array:
    """Return the phase that is gained from each row to the next, up to whole turns."""
    return -np.angle(points[1:] * points[:-1].conj())


def _grid(durations: Array) -> tuple[Array, float]:
    """Return the durations as whole multiples of their step."""
    gaps = np.diff(durations)
    dt = float(gaps[gaps < 1.5 * np.median(gaps)].mean())
    counts = np.concatenate([[0], np.cumsum(np.rint(gaps / dt))])
    dt, first = np.polyfit(counts, durations, 1).tolist()
    off_grid = np.abs(first + counts * dt - durations).max() > 0.2 * dt
    if off_grid or (np.diff(counts) != 1).mean() > 0.25 or not np.diff(counts).all():
        raise NetZeroError(
            "The durations are not evenly spaced, so the phase cannot be followed from one to "
            "the next. Scan them in equal steps."
        )
    if durations[-1] > MAX_STEPS * dt:
        raise NetZeroError(f"The durations span more than the limit of {MAX_STEPS:,} steps.")
    return counts.astype(int) + round(first / dt), float(f"{dt:.6g}")


def _circle(counts: Array, points: Array) -> tuple[Array, Array, float]:
    """Return the points from their circle's centre, its radius in each row, and the noise."""
    time = (counts - counts[0]) / np.ptp(counts)

    def radius(values: Array) -> Array:
        return values[2] * np.exp(-values[3] * time - values[4] * time**2)

    def residuals(values: Array) -> Array:
        return np.abs(points - complex(*values[:2])) - radius(values)

    # The middle of the data's extent is near the centre, however unevenly they go round.
    low, high = np.percentile([points.real, points.imag], [2, 98], axis=1)
    start = [*(low + high) / 2, np.mean(high - low) / 2 + 1e-6, 0.1, 0.1]
    bounds = ([-2, -2, 0, -1, 0], [2, 2, 3, 50, 200])
    fit = least_squares(residuals, start, bounds=bounds, loss="soft_l1", f_scale=0.05, max_nfev=60)
    return points - complex(*fit.x[:2]), radius(fit.x), max(robust_spread(fit.fun), 1e-9)


def _without_faded_rows(trace: PhaseTrace) -> PhaseTrace:
    # The scatter of the radius holds the readout's ellipse too. Rows that keep most of the first
    # contrast are therefore always kept.
    least = min(_LEAST_SIGNAL_TO_NOISE * trace.noise, 0.7 * trace.contrast.max())
    clear = trace.contrast >= least
    if clear.all() or clear.sum() < 8:
        return trace
    note = (
        f"The contrast fades into the noise after {trace.counts[clear][-1] * trace.dt * 1e9:.4g} "
        f"ns; {np.sum(~clear)} rows were left out."
    )
    return replace(trace.rows(clear), notes=(note,))


def _late_turn(trace: PhaseTrace) -> float:
    """Return the phase of one step in the scan's second half, or refuse data that show none."""
    points = trace.points
    half = len(points) // 2
    single = np.diff(trace.counts)[half:] == 1
    turns = _turns(points)[half:][single]
    mean = np.exp(1j * turns).mean() if len(turns) else 0
    if abs(mean) < 0.6 or np.abs(points).mean() < 0.02:
        raise NetZeroError(
            "The data show no steady oscillation. Check the columns, take more shots, or raise "
            "the pulse's amplitude."
        )
    angles = np.sort(np.angle(points))
    widest_gap = np.diff(angles, append=angles[0] + 2 * np.pi).max()
    long_axis, short_axis = np.linalg.svd(
        [(p := points - points.mean()).real, p.imag], compute_uv=False
    )
    if widest_gap > 2.6 or short_axis < 0.25 * long_axis:
        raise NetZeroError(
            "The data are ambiguous: they do not go round a circle, so the sense of rotation is "
            "unknown. The detuning may be near a multiple of half the sample rate, or the two "
            "columns the same quadrature. Change the pulse's amplitude."
        )
    apart = wrap(turns - np.angle(mean))
    unglitched = np.abs(apart - np.median(apart)) < max(5 * robust_spread(apart), 0.3)
    return float(np.angle(mean) + apart[unglitched].mean())


def _with_detuning(trace: PhaseTrace, apparent: float, hint: Hint | None) -> PhaseTrace:
    """A flux pulse lowers the frequency, so the sense of rotation settles all but whole turns."""
    if hint is None:
        return replace(trace, detuning=apparent)
    size = abs(hint.detuning)
    detuning = apparent + max(round((size - apparent) * trace.dt), 0) / trace.dt
    mirror = -apparent + max(round((size + apparent) * trace.dt), 1) / trace.dt
    trace = replace(trace, detuning=detuning)
    if abs(detuning - size) <= 0.15 * size:
        return trace
    found = f"The sense of rotation gives a detuning of {detuning / 1e6:.0f} MHz"
    if not hint.from_user:
        note = f"{found}. The run's own flux arc says {size / 1e6:.0f} MHz, and seems stale."
    elif abs(mirror - size) < abs(detuning - size):
        note = (
            f"{found}, far from the hint. If it is really {mirror / 1e6:.0f} MHz, your y "
            "quadrature has the other sign, and the amplitudes here have the wrong sign: fit "
            "1 - p_y instead. The same happens if the qubit idles at the bottom of its arc, and "
            "no device says so."
        )
    else:
        note = f"{found}, which is the nearest that they allow to the hint."
    return replace(trace, notes=(*trace.notes, note))


def _from_the_pulses_start(trace: PhaseTrace, late_turn: float, padding: int) -> PhaseTrace:
    """Drop the first rows if the point stands still in them, and then suddenly runs."""
    turns = _turns(trace.points)
    jitter = np.sqrt(2) * trace.noise / trace.contrast[0]
    slowest = max(0.3 * abs(wrap(late_turn)), 3 * jitter)
    still = int(np.argmin(np.abs(turns[: len(turns) // 2]) < slowest))

    # A detuning that drifts through the scan's rate stands still too, but takes off slowly.
    running = np.median(np.abs(turns[still : still + 3]))
    is_sudden = still > 0 and running > 2 * slowest
    if still > 2 and not is_sudden:
        doubt = (
            "The phase stands still at first and takes off slowly, so the pulse's start is not "
            "known. Its early detuning is near the scan's rate: change its amplitude."
        )
        trace = replace(trace, doubts=(doubt,))
    # One still step alone may be chance, or a glitch that the next step makes up for.
    made_up_for = abs(wrap(turns[0] + turns[1] - 2 * np.median(turns[2:9]))) < 0.5
    if not is_sudden or (still == 1 and not padding and (running < 0.7 or made_up_for)):
        return trace.rows(trace.counts >= 0)

    # As the pulse turns on, its first steps may be partial, or the phase may jump. Two odd steps
    # that make up for each other are a glitch instead.
    step = 2 * np.pi * trace.detuning * trace.dt
    shares = 1 + wrap(turns - step) / step
    odd = int(np.cumprod(np.abs(shares[still : still + 3] - 1) > 0.55).sum())
    after = np.median(turns[still + 2 : still + 5])
    is_glitch = odd and abs(wrap(turns[still] + turns[still + 1] - 2 * after)) < 0.5
    first = still + (0 if is_glitch else odd)
    is_rising = first > still and 0.1 < shares[first - 1] < 1
    origin = int(trace.counts[first] - is_rising)
    note = (
        f"The pulse begins at about {origin * trace.dt * 1e9:.3g} ns; {first} rows were left out."
    )
    if padding:
        note += f" The run states a padding of {padding * trace.dt * 1e9:.3g} ns."
    later = trace.rows(slice(first, None))
    return replace(
        later, counts=later.counts - origin, start=origin * trace.dt, notes=(*trace.notes, note)
    )
