r"""A line's step response, fitted to a Cryoscope or to the response itself.

A Cryoscope does not see the response :math:`s`, but the phase that a qubit gathers while a square
pulse of length :math:`T` detunes it:

.. math:: \varphi(T) = 2\pi \int_0^T \Delta f\big(s(t)\big)\, dt

From the sweet spot :math:`\Delta f \propto s^2`, and with a device it follows the qubit's arc. The
model is fitted to those phases, each weighed by its contrast, and not to their derivative, whose
noise is far larger. Glitched rows are found twice: among their neighbours, and against a first fit.

A detuning counts away from idle, so it is positive for a qubit that goes up from its bottom too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.data import listed
from qiskit_nzcz.analysis.line.phase_trace import PhaseTrace
from qiskit_nzcz.analysis.line.step_model import Misfit, StepModel, refine, select
from qiskit_nzcz.analysis.residuals import correlation, robust_spread, spikes
from qiskit_nzcz.device.transmon import Arc

LEAST_ROWS = 16
FIR_REACH = 16
"""The first samples, whose ripples an FIR filter can take up."""

_LEAST_GLITCH = 0.45
"""In radians."""
_MOST_GLITCHES = 0.15
_NOTABLE_MISFIT = 0.015
"""Of the step, in the mean over a few rows."""
_LEAST_STEEPNESS = 1.3
_USUAL_DETUNING, _POSSIBLE_DETUNING = 1.5e9, 2e9
_LARGE, _IMPOSSIBLE = 0.12, 0.3
"""Of a line's distortion. Taking too low an alias of the detuning makes it look larger."""

Response = Callable[[Array], Array]


class StepFit(NamedTuple):
    """A ``model``, the ``misfit`` that chose it, and the measured ``step`` at some ``times``."""

    model: StepModel
    misfit: Misfit
    times: Array
    step: Array
    notes: list[str]
    doubts: list[str]
    detuning: float | None = None


def fit_step(times: Array, values: Array) -> StepFit:
    """Fit a step response that was recorded directly."""
    late = values[len(values) // 2 :]
    level = np.median(late)
    noise = robust_spread(np.diff(late)) / np.sqrt(2)
    if abs(level) <= 5 * noise:
        raise NetZeroError("the amplitude does not settle clear of its noise, so there is no step.")

    # Samples well before the edge give the baseline, and the edge itself the origin of time.
    is_high = (values / level > 0.5) & (times >= 0)
    first = int(np.argmax(is_high[:-1] & is_high[1:]))
    base = np.median(values[: first - 2]) if first > 4 else 0.0
    origin = times[first] if first else 0.0
    notes = [f"The step begins at {origin * 1e9:.4g} ns; {first} rows were left out."] * bool(first)
    times = times[first:] - origin
    step = (values[first:] - base) / (level - base)
    _check_rows(len(times))
    gaps = np.diff(times)
    dt = float(gaps[gaps < 1.5 * gaps.min()].mean())

    glitched = spikes(step, noise / abs(level - base), _NOTABLE_MISFIT)
    glitched[:FIR_REACH] &= spikes(step, 0.0, _IMPOSSIBLE)[:FIR_REACH]  # ripples are no glitches
    glitched[:2] = False  # the edge
    glitch_notes, doubts = _about_glitches(times[glitched] + origin, len(times))
    times, step = times[~glitched], step[~glitched]

    def misfit(response: Response) -> Array:
        return response(times) - step

    model = select(misfit, dt, times[-1])
    after_ripples = model.residuals[min(FIR_REACH, len(times) // 2) :]
    doubts += _about_misfit(after_ripples, noise / abs(level - base) / np.sqrt(5))
    return StepFit(model, misfit, times, step, notes + glitch_notes, doubts)


def fit_cryoscope(trace: PhaseTrace, arc: Arc | None, sample_rate: float, hinted: bool) -> StepFit:
    """Fit a Cryoscope. ``sample_rate`` is the AWG's, or 0. If ``hinted``, the alias is known."""
    _check_rows(len(trace.counts))
    path = trace.smooth_path()
    phases = trace.phases_near(path)
    distortion = _early_distortion(trace, path)
    if not hinted:
        _about_aliasing(trace, distortion)  # refuses a plain alias before the slow fits
    physics = _Physics(trace, arc, sample_rate)
    phase_noise = trace.noise / trace.contrast

    kept = ~spikes(phases - path, phase_noise, _LEAST_GLITCH, window=11)
    rough = select(physics.misfit(kept, phases[kept]), physics.dt, physics.span)
    expected = physics.gathered(rough.step)
    offset = np.angle(np.exp(1j * (phases - expected))[kept].sum())
    left = trace.phases_near(expected + offset) - expected
    scatter = robust_spread(np.diff(left) * trace.contrast[1:]) / np.sqrt(2) / trace.contrast
    kept = ~spikes(left, np.maximum(phase_noise, scatter), _LEAST_GLITCH, window=15)
    glitch_notes, doubts = _about_glitches(trace.counts[~kept] * trace.dt + trace.start, len(kept))

    clean = trace.rows(kept)
    phases = clean.phases(expected[kept])
    better = refine(rough, physics.misfit(kept, phases))
    phases = clean.phases(physics.gathered(better.step)[kept])
    misfit = physics.misfit(kept, phases)
    model = select(misfit, physics.dt, physics.span)
    if correlation(model.residuals) > max(0.35, 3 / np.sqrt(len(phases))):
        # Shot noise is independent from phase to phase, so the line has features that the model
        # lacks. The best filter is then the one that best fits the step: the phase's increments.
        misfit = _increments(misfit)
        model = select(misfit, physics.dt, physics.span)

    times, step = physics.step_from(clean.counts, phases)
    step_noise = np.sqrt(2) * phase_noise.mean() / (4 * np.pi * trace.detuning * trace.dt)
    doubts += _about_misfit(step - model.step(times), step_noise / 5)
    fitted_distortion = abs(model.step(np.array([2 * trace.dt]))[0] / model.step(times[-1:])[0] - 1)
    distortion = max(distortion, fitted_distortion)
    alias_notes, alias_doubts = ([], []) if hinted else _about_aliasing(trace, distortion)
    notes = [*alias_notes, *trace.notes, *glitch_notes]
    doubts = [*alias_doubts, *trace.doubts, *doubts]
    if goes_up(arc) and physics.steepness < _LEAST_STEEPNESS:
        doubts.append(
            "The pulse takes the qubit to where its arc flattens. What the line does after the "
            "pulse then adds a phase that the fit leaves out, so the values may be off by a tenth "
            "or more, beyond their error bars. Measure with a smaller amplitude."
        )
    return StepFit(model, misfit, times, step, notes, doubts, trace.detuning)


def _increments(misfit: Misfit) -> Misfit:
    return lambda response: np.diff(misfit(response))


class _Physics:
    """Turns a step response into a trace's phases, and back."""

    def __init__(self, trace: PhaseTrace, arc: Arc | None, sample_rate: float) -> None:
        self._trace = trace
        # The AWG's samples in a step of the scan.
        self._fine = max(round(trace.dt * sample_rate), 1)
        self.dt = trace.dt / self._fine
        self.span = trace.counts[-1] * trace.dt
        self._times = np.arange(trace.counts[-1] * self._fine) * self.dt
        self._law, self._heights = _detuning_law(arc, trace.detuning)

    @property
    def steepness(self) -> float:
        """The power of the height that the detuning follows there. It is 2 near a sweet spot."""
        below, above = self._law(np.exp([-0.01, 0.01]))
        return float(np.log(above / below) / 0.02)

    def gathered(self, response: Response) -> Array:
        """Return the phase in each of the trace's rows."""
        phases = 2 * np.pi * self.dt * np.cumsum(self._law(response(self._times)))
        return np.append(0, phases)[self._trace.counts * self._fine]

    def misfit(self, rows: Array, phases: Array) -> Misfit:
        """Return the weighted residuals of some rows' phases, but for a constant."""
        weights = self._trace.contrast[rows] / self._trace.contrast[rows].mean()

        def residuals(response: Response) -> Array:
            difference = self.gathered(response)[rows] - phases
            return weights * (difference - difference @ weights**2 / (weights @ weights))

        return residuals

    def step_from(self, counts: Array, phases: Array) -> tuple[Array, Array]:
        """Return times, and the step response that neighbouring phases give at them."""
        single = np.diff(counts) == 1
        detunings = np.diff(phases)[single] / (2 * np.pi * self._trace.dt)
        times = (counts[:-1][single] * self._fine + (self._fine - 1) / 2) * self.dt
        return times, np.interp(detunings, self._law(self._heights), self._heights)


def goes_up(arc: Arc | None) -> bool:
    """Return whether a qubit idles near the bottom of its arc, from where a pulse raises it."""
    return arc is not None and arc.near_bottom


def _detuning_law(arc: Arc | None, late: float) -> tuple[Response, Array]:
    """Return the detuning as a function of the step's height, and the heights that it holds for."""
    heights = np.linspace(0, 2, 4001)
    if arc is None:
        return lambda height: late * height**2, heights
    side = arc._replace(idle_flux=abs(arc.idle_flux))
    idle, slope = side.frequency_and_slope(0.0)
    direction = 1 if goes_up(arc) else -1
    flux = float(side.flux(idle + direction * late, 1))
    room = 0.5 if direction > 0 else 0.5 - side.idle_flux  # from idle to the arc's other end
    if -direction * flux > room - 0.01:
        raise NetZeroError(
            f"a detuning of {late / 1e6:.0f} MHz is past the end of the qubit's arc."
        )

    def law(height: Array) -> Array:
        # Off the sweet spot, the line's transient after the pulse adds phase too.
        return direction * (side.frequency(flux * height) - idle - slope * flux * (height - 1))

    return law, heights[(heights > 0.3) & (abs(flux) * heights < room)]


def _check_rows(count: int) -> None:
    if count < LEAST_ROWS:
        raise NetZeroError(
            f"only {count} rows after the pulse's start stand clear of the noise, and a fit needs "
            f"{LEAST_ROWS}. Measure for longer, or with more shots."
        )


def _early_distortion(trace: PhaseTrace, path: Array) -> float:
    """Return by what fraction the step's first rows differ from its late ones."""
    detunings = np.diff(path) / np.diff(trace.counts) / (2 * np.pi * trace.dt)
    early = np.median(detunings[1:4]) / trace.detuning  # the first step holds the rise time
    return float(abs(np.sqrt(max(early, 0)) - 1))


def _about_aliasing(trace: PhaseTrace, distortion: float) -> tuple[list[str], list[str]]:
    """Return a note and a doubt, as far as the detuning may be higher by the scan's rate."""
    higher = trace.detuning + 1 / trace.dt
    either = (
        f"The detuning is taken as {trace.detuning / 1e6:.0f} MHz, but {higher / 1e6:.0f} MHz "
        "gives the same data with smaller amplitudes."
    )
    remedy = "Give its rough size (--detuning-mhz, or detuning= in Python)."
    if distortion > _IMPOSSIBLE:
        raise NetZeroError(
            f"The step seems {distortion:.0%} off, which is unlikely. {either} {remedy}"
        )
    if distortion > _LARGE and higher < _POSSIBLE_DETUNING:
        return [], [f"{either} {remedy}"]
    return [f"{either} {remedy}"] * (higher < _USUAL_DETUNING), []


def _about_glitches(times: Array, rows: int) -> tuple[list[str], list[str]]:
    """Return a note and a doubt about the rows that were set aside."""
    if not len(times):
        return [], []
    text = f"{len(times)} glitched rows were set aside: those at {listed(times * 1e9)} ns."
    if len(times) > _MOST_GLITCHES * rows:
        return [], [f"{text} That is too many to trust the rest. Measure again."]
    return [text], []


def _about_misfit(residuals: Array, noise: float) -> list[str]:
    """Return a doubt if the step's residuals, averaged over five rows, stand above their noise."""
    size = float(np.sqrt(np.mean(uniform_filter1d(residuals, 5) ** 2)))
    if size < max(3 * noise, _NOTABLE_MISFIT):
        return []
    return [
        f"The fit misses the step by {size:.1%}, where noise explains {noise:.1%}. Exponentials do "
        "not describe this line. Look at the residuals (--plot), and for reflections in the line."
    ]
