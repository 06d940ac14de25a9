r"""A flux line's filters, from Cryoscope data or from a step response.

The line's step response :math:`s(t)` is a cascade of stages :math:`1 + A e^{-t/\tau}`, with a droop
if the data show one (``step_model``). A Cryoscope does not see :math:`s`, but the phase that a
qubit gathers while a square pulse of length :math:`T` detunes it:

.. math:: \varphi(T) = 2\pi \int_0^T \Delta f\big(s(t)\big)\, dt

From the sweet spot :math:`\Delta f \propto s^2`, and with a device it follows the qubit's arc. The
model is fitted to those phases (``phase_trace``) and not to their derivative, whose noise is far
larger. Early ripples that no exponential describes are left to a short FIR filter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.signal import lfilter

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import Table, merged
from qiskit_nzcz.analysis.data import Data, read_data, time_column
from qiskit_nzcz.analysis.phase_trace import MAX_STEPS, phase_trace
from qiskit_nzcz.analysis.result import Estimate, Result
from qiskit_nzcz.analysis.scans import Cryoscope
from qiskit_nzcz.analysis.step_model import StepModel, correlation, refine, select
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.device.transmon import Arc
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Exponential, Fir, HighPass, Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_ROWS = 16
_FIR_TAPS = 32
_FIR_REACH = 16
_QUADRATURE = r"(p|prob|probability|pop|population)?[1e]?m?{}"
_AMPLITUDE = (
    r"(normali[sz]ed)?(step)?(amp(litude)?|step|response|signal|volt(age|s)?|flux|value|[vy])"
)


@dataclass(frozen=True, kw_only=True)
class FittedExponential:
    """A step response ``1 + amplitude * exp(-t / tau)``, with standard errors."""

    amplitude: float
    tau: float
    amplitude_uncertainty: float
    tau_uncertainty: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class LineFit(Result):
    """A fitted flux line. Times are in seconds.

    Attributes:
        exponentials: The largest first.
        high_pass_tau: Of a droop that the data show no end of, or None.
        fir_taps: A correction for early ripples that stand clear of the noise, or empty.
        sample_rate: That of the data, and so of the taps.
        detuning: Of the qubit, late in the Cryoscope's pulse; None for a step response.
        times: From the start of the pulse.
        step: The measured response, without its overall gain.
        fitted: The model's.
        notes: What was assumed or left out.
    """

    kind = "line_fit"

    exponentials: tuple[FittedExponential, ...]
    high_pass_tau: Estimate | None
    fir_taps: tuple[float, ...]
    sample_rate: float
    detuning: float | None
    times: Floats
    step: Floats
    fitted: Floats
    notes: tuple[str, ...]

    @property
    def line(self) -> Line:
        """The fit, to be a qubit's ``line_estimate``."""
        stages: list[Stage] = [HighPass(tau=self.high_pass_tau.value)] if self.high_pass_tau else []
        stages += [Exponential(amplitude=e.amplitude, tau=e.tau) for e in self.exponentials]
        if self.fir_taps:
            stages.append(Fir(taps=self.fir_taps, sample_rate=self.sample_rate, correction=True))
        return Line(tuple(stages))

    def device_block(self) -> str:
        """Return the TOML that goes under the qubit in a device file."""
        lines = ["[qubits.line]"]
        if self.high_pass_tau:
            lines.append(f"high_pass_tau_us = {self.high_pass_tau.value * 1e6:.5g}")
        entries = [
            f"    {{ amplitude = {e.amplitude:.6g}, tau_ns = {e.tau * 1e9:.6g} }},"
            for e in self.exponentials
        ]
        lines += ["exponentials = [", *entries, "]"]
        if self.fir_taps:
            taps = ", ".join(f"{tap:.7f}" for tap in self.fir_taps)
            rate = self.sample_rate / 1e9
            lines.append(
                f"fir = {{ sample_rate_ghz = {rate:.9g}, correction = true, taps = [{taps}] }}"
            )
        return "\n".join(lines)

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.fits import draw_curve_fit

        labels = ("time (ns)", "step response")
        return draw_curve_fit(
            self.source, "Flux line", self.times * 1e9, self.step, self.fitted, labels
        )


class _Fit(NamedTuple):
    model: StepModel
    times: Array
    step: Array
    notes: list[str]
    detuning: float | None = None


def _columns(unit: str | None, table: Table) -> list[Array]:
    _, times = time_column(table, unit)
    if table.find(_QUADRATURE.format("x")):
        return [
            times,
            *(table.need(_QUADRATURE.format(a), f"'p1_M{a.upper()}'").values() for a in "xy"),
        ]
    return [times, table.need(_AMPLITUDE, "'amplitude', or 'p1_MX' and 'p1_MY'").values()]


def fit_line(
    data: Data | Cryoscope,
    *,
    detuning: float | None = None,
    device: Device | None = None,
    qubit: Qubit | None = None,
    time_unit: str | None = None,
) -> LineFit:
    """Fit a flux line's exponentials, and a high-pass and an FIR where the data support them.

    Args:
        data: A table's path, a :class:`Cryoscope`, the columns (duration, p_x, p_y) of one, or the
            columns (time, amplitude) of a step response.
        detuning: The rough detuning during the Cryoscope's pulse, in hertz. It is needed only if
            that is above the rate at which the durations were scanned.
        device: With ``qubit``, gives the flux arc. Otherwise the detuning is taken as quadratic in
            flux, which holds for a pulse from the sweet spot.
        qubit: The one that was measured.
        time_unit: Of a table whose header does not state it.

    Returns:
        The line's stages, with their standard errors.

    Raises:
        NetZeroError: If the data cannot be read, or show no steady oscillation or step.
    """
    if (device is None) != (qubit is None):
        raise NetZeroError("Give both a device and a qubit for the flux arc, or neither.")
    if device is not None:
        check_device(device)
    if detuning is not None and not 1e5 <= abs(float(real_array("detuning", detuning))) <= 2e10:
        raise NetZeroError(f"A detuning of {detuning:g} Hz is not plausible. Check its unit.")
    if isinstance(data, Cryoscope):
        columns = [data.durations, data.p_x, data.p_y]
        source = data.source
    else:
        columns, source = read_data(data, partial(_columns, time_unit), range(2, 4))
    with located(f"{source}: "):
        times, *values = merged(*columns)
        if not _LEAST_ROWS <= len(times) <= MAX_STEPS or not 1e-9 < np.ptp(times) < 0.1:
            raise NetZeroError(
                f"a fit needs {_LEAST_ROWS} to {MAX_STEPS:,} different times that span 1 ns to 0.1 "
                f"s. Found {len(times)}, over {np.ptp(times) if len(times) else 0:g} s."
            )
        arc = None if device is None or qubit is None else device.qubits[device.index(qubit)].arc
        fit = (
            _step(times, *values)
            if len(values) == 1
            else _cryoscope(
                times, *values, hint=detuning, arc=arc, rate=device.sample_rate if device else 0
            )
        )
    return _result(fit, source)


def _step(times: Array, values: Array) -> _Fit:
    level = np.median(values[len(values) // 2 :])
    noise = np.std(np.diff(values[len(values) // 2 :])) / np.sqrt(2)
    if abs(level) <= 5 * noise:
        raise NetZeroError("the amplitude does not settle clear of its noise, so there is no step.")
    first = int(np.argmax((values / level > 0.5) & (times >= 0)))
    # Samples well before the edge give the baseline, and the edge itself the origin of time.
    base = np.median(values[: first - 2]) if first > 4 else 0.0
    origin = times[first] if first else 0.0
    notes = [f"The step begins at {origin * 1e9:.4g} ns; {first} rows were left out."] * bool(first)
    times = times[first:] - origin
    step = (values[first:] - base) / (level - base)
    if len(times) < _LEAST_ROWS:
        raise NetZeroError(f"only {len(times)} rows follow the step. Measure for longer.")
    gaps = np.diff(times)
    dt = float(gaps[gaps < 1.5 * gaps.min()].mean())
    return _Fit(select(lambda response: response(times) - step, dt, times[-1]), times, step, notes)


def _detuning_law(arc: Arc | None, late: float) -> tuple[Callable[[Array], Array], Array]:
    """Return the detuning as a function of the step's height, and the heights that it holds for."""
    heights = np.linspace(0, 2, 4001)
    if arc is None:
        return lambda height: late * height**2, heights
    side = arc._replace(idle_flux=abs(arc.idle_flux))
    idle, slope = side.frequency_and_slope(0.0)
    flux = float(side.flux(idle - late, 1))
    if flux + side.idle_flux > 0.49:
        raise NetZeroError(
            f"a detuning of {late / 1e6:.0f} MHz is past the end of the qubit's arc."
        )

    def law(height: Array) -> Array:
        # Off the sweet spot, the line's transient after the pulse adds phase too.
        return idle - side.frequency(flux * height) + slope * flux * (height - 1)

    return law, heights[(heights > 0.3) & (flux * heights + side.idle_flux < 0.5)]


def _cryoscope(
    durations: Array, *quadratures: Array, hint: float | None, arc: Arc | None, rate: float
) -> _Fit:
    trace = phase_trace(durations, quadratures[0], quadratures[1], hint)
    fine = max(round(trace.dt * rate), 1)  # the AWG's samples in a step of the scan
    counts = trace.counts * fine
    dt = trace.dt / fine
    if len(counts) < _LEAST_ROWS:
        raise NetZeroError(f"only {len(counts)} rows follow the pulse's start. Measure for longer.")
    law, heights = _detuning_law(arc, trace.detuning)
    grid = np.arange(counts[-1]) * dt

    def gathered(response: Callable[[Array], Array]) -> Array:
        return 2 * np.pi * dt * np.concatenate([[0], np.cumsum(law(response(grid)))])[counts]

    def misfit(phases: Array, response: Callable[[Array], Array]) -> Array:
        difference = gathered(response) - phases
        return difference - difference.mean()

    rough = select(partial(misfit, trace.phases()), dt, counts[-1] * dt)
    phases = trace.phases(gathered(rough.step))
    phases = trace.phases(gathered(refine(rough, partial(misfit, phases)).step))
    model = select(partial(misfit, phases), dt, counts[-1] * dt)
    if correlation(model.residuals) > max(0.35, 3 / np.sqrt(len(counts))):
        # Shot noise is independent from phase to phase, so the line has features that the model
        # lacks. The best filter is then the one that best fits the step: the phase's increments.
        model = select(lambda response: np.diff(misfit(phases, response)), dt, counts[-1] * dt)
    single = np.diff(counts) == fine
    step = np.interp(np.diff(phases)[single] / (2 * np.pi * trace.dt), law(heights), heights)
    return _Fit(
        model, (counts[:-1][single] + (fine - 1) / 2) * dt, step, trace.notes, trace.detuning
    )


def _fir(fit: _Fit) -> tuple[float, ...]:
    """Return taps that undo the early residual, if that stands well above the late one."""
    residual = (fit.step - fit.model.step(fit.times)) / fit.model.values[0]
    places = fit.times / fit.model.dt
    early = places < _FIR_REACH - 0.5
    if early.sum() < _FIR_REACH - 2 or (~early).sum() < _FIR_REACH:
        return ()
    if np.sqrt(np.mean(residual[early] ** 2)) < max(3 * np.std(residual[~early]), 5e-4):
        return ()
    ripple = np.zeros(_FIR_TAPS)
    ripple[np.rint(places[early]).astype(int)] = residual[early]
    smooth = fit.model.step(np.arange(_FIR_TAPS) * fit.model.dt) / fit.model.values[0]
    taps = lfilter(smooth, smooth + ripple, np.eye(_FIR_TAPS)[0])
    taps[-1] += 1 - taps.sum()
    return tuple(taps.tolist()) if taps[0] > np.abs(taps[1:]).sum() else ()


def _result(fit: _Fit, source: str) -> LineFit:
    model = fit.model
    notes = list(fit.notes)
    taps = _fir(fit)
    gain, droop, *rest = model.values.tolist()
    _, blur, *errors = model.errors.tolist()
    exponentials = [
        FittedExponential(
            amplitude=rest[k],
            tau=float(np.exp(rest[k + 1])),
            amplitude_uncertainty=errors[k],
            tau_uncertainty=float(np.exp(rest[k + 1])) * errors[k + 1],
        )
        for k in range(0, len(rest), 2)
    ]
    if droop or any(e.tau > model.span / 2 for e in exponentials):
        notes.append(
            f"The step has not settled within the {model.span * 1e9:.4g} ns measured, so its "
            "slowest part is known only over that time. Measure for longer to pin it down."
        )
    fitted = model.step(fit.times)
    if taps:
        places = np.rint(fit.times / model.dt).astype(int)
        fitted = lfilter([1], taps, model.step(np.arange(places[-1] + 1) * model.dt))[places]
    return LineFit(
        source=source,
        exponentials=tuple(sorted(exponentials, key=lambda e: -abs(e.amplitude))),
        high_pass_tau=Estimate(model.span / droop, model.span * blur / droop**2) if droop else None,
        fir_taps=taps,
        sample_rate=float(f"{1 / model.dt:.4g}"),
        detuning=fit.detuning,
        times=fit.times,
        step=fit.step / gain,
        fitted=fitted / gain,
        notes=tuple(notes),
    )
