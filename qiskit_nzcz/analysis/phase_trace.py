"""From the Cryoscope's two quadratures to the phase that a flux pulse has gathered."""

from dataclasses import dataclass

import numpy as np

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import NetZeroError

MAX_STEPS = 20_000


@dataclass(frozen=True)
class PhaseTrace:
    """Quadratures ``points`` after ``counts`` steps of ``dt`` into the pulse; its late detuning."""

    counts: Array
    points: Array
    dt: float
    detuning: float
    notes: list[str]

    def phases(self, model: Array | None = None) -> Array:
        """Return the unwrapped phase. A ``model`` of it lets the readout's ellipse be undone."""
        if model is None:
            nominal = 2 * np.pi * self.detuning * self.dt * self.counts
            return nominal + np.unwrap(-np.angle(self.points - _centre(self.points)) - nominal)
        turning = np.exp(-1j * model)
        time = self.counts / self.counts[-1]
        fading = np.exp(
            np.polyfit(time, np.log(np.abs(self.points - _centre(self.points)) + 1e-3), 1)[0] * time
        )
        design = np.column_stack([np.ones(len(time)), fading * turning, fading * turning.conj()])
        if np.linalg.cond(design) > 10:
            return self.phases()
        centre, forward, backward = np.linalg.lstsq(design, self.points)[0]
        moved = self.points - centre
        return model - np.angle((forward.conjugate() * moved - backward * moved.conj()) / turning)


def _centre(points: Array) -> complex:
    """Return the centre of the circle that fits best, its radius free to shrink with time."""
    x = points.real
    y = points.imag
    time = np.linspace(0, 1, len(points))
    found = np.linalg.lstsq(np.column_stack([2 * x, 2 * y, time**0, time, time**2]), x**2 + y**2)[0]
    return complex(found[0], found[1])


def _grid(durations: Array) -> tuple[Array, float]:
    """Return the durations as whole multiples of their step."""
    gaps = np.diff(durations)
    dt = float(gaps[gaps < 1.5 * np.median(gaps)].mean())
    counts = np.concatenate([[0], np.cumsum(np.rint(gaps / dt))])
    dt, first = np.polyfit(counts, durations, 1).tolist()
    if (
        np.abs(first + counts * dt - durations).max() > 0.2 * dt
        or (np.diff(counts) != 1).mean() > 0.25
    ):
        raise NetZeroError(
            "The durations are not evenly spaced, so the phase cannot be followed from one to "
            "the next. Scan them in equal steps."
        )
    if durations[-1] > MAX_STEPS * dt:
        raise NetZeroError(f"The durations span more than the limit of {MAX_STEPS:,} steps.")
    return counts.astype(int) + round(first / dt), float(f"{dt:.6g}")


def phase_trace(durations: Array, p_x: Array, p_y: Array, hint: float | None) -> PhaseTrace:
    """Find the detuning, despite aliasing, and drop what comes before the pulse."""
    if min(p_x.min(), p_y.min()) < -0.25 or max(p_x.max(), p_y.max()) > 1.25:
        raise NetZeroError(
            "The quadratures must be probabilities of reading 1, but they go from "
            f"{min(p_x.min(), p_y.min()):.3g} to {max(p_x.max(), p_y.max()):.3g}. Convert them."
        )
    counts, dt = _grid(durations)
    points = (2 * p_x - 1) + 1j * (1 - 2 * p_y)
    around = points - _centre(points)
    turns = -np.angle(around[1:] * around[:-1].conj())
    single = np.diff(counts) == 1
    late = np.exp(1j * turns[len(turns) // 2 :][single[len(turns) // 2 :]]).mean()
    angles = np.sort(np.angle(around))
    flat = np.linalg.svd([(points - points.mean()).real, (points - points.mean()).imag])[1]
    if abs(late) < 0.8 or np.abs(around).mean() < 0.02:
        raise NetZeroError(
            "The data show no steady oscillation. Check the columns, take more shots, or raise "
            "the pulse's amplitude."
        )
    if np.diff(angles, append=angles[0] + 2 * np.pi).max() > 2.6 or flat[1] < 0.25 * flat[0]:
        raise NetZeroError(
            "The data are ambiguous: they do not go round a circle, so the sense of rotation is "
            "unknown. The detuning may be near a multiple of half the sample rate, or the two "
            "columns the same quadrature. Change the pulse's amplitude."
        )
    detuning, notes = _alias(float(np.angle(late)) % (2 * np.pi) / (2 * np.pi * dt), dt, hint)

    # Before the pulse the phase stands still; as it turns on, the phase may jump.
    step = 2 * np.pi * detuning * dt
    ratios = np.where(single, 1 + wrap(turns - step) / step, 1)
    still = np.cumprod(np.abs(turns) < 0.3 * abs(np.angle(late))).astype(bool) & single
    still &= still[0] and (still[1] or abs(ratios[0] - 1) > 0.2)
    odd = np.flatnonzero((still | (np.abs(ratios - 1) > 0.55))[: len(turns) // 2])
    first = int(odd[-1]) + 1 if len(odd) else 0
    if not first:
        return PhaseTrace(counts[counts >= 0], points[counts >= 0], dt, detuning, notes)
    rising = not still[first - 1] and 0.1 < ratios[first - 1] < 1
    origin = counts[first] - rising
    notes.append(
        f"The pulse begins at about {origin * dt * 1e9:.3g} ns; {first} rows were left out."
    )
    return PhaseTrace(counts[first:] - origin, points[first:], dt, detuning, notes)


def _alias(apparent: float, dt: float, hint: float | None) -> tuple[float, list[str]]:
    """A flux pulse lowers the frequency, so the sense of rotation settles all but whole turns."""
    if hint is None:
        return apparent, [
            f"The detuning is taken as {apparent / 1e6:.0f} MHz. If it is above {1e-6 / dt:.0f} "
            "MHz, the amplitudes are too large: give its rough size (--detuning-mhz)."
        ]
    size = abs(hint)
    detuning = apparent + max(round((size - apparent) * dt), 0) / dt
    mirror = -apparent + max(round((size + apparent) * dt), 1) / dt
    if abs(detuning - size) > 0.15 * size and abs(mirror - size) < abs(detuning - size):
        return detuning, [
            f"The sense of rotation gives a detuning of {detuning / 1e6:.0f} MHz, far from the "
            f"hint. If it is really {mirror / 1e6:.0f} MHz, your y quadrature has the other sign, "
            "and the amplitudes here have the wrong sign: fit 1 - p_y instead."
        ]
    return detuning, []
