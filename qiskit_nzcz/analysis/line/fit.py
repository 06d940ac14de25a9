r"""A flux line's filters, from Cryoscope data or from a step response.

The line's step response is a cascade of stages :math:`1 + A e^{-t/\tau}`, with a droop if the data
show one (``step_model``). ``line_data`` fits it. Early ripples that no exponential describes are
left to a short FIR filter.
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.signal import lfilter

from qiskit_nzcz._common.arrays import real_array
from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.records import Floats
from qiskit_nzcz._common.tables import Table, merged
from qiskit_nzcz.analysis.data import Data, is_qibocal, read_data, time_column
from qiskit_nzcz.analysis.limits import Effect
from qiskit_nzcz.analysis.line.data import (
    FIR_REACH,
    LEAST_ROWS,
    StepFit,
    fit_cryoscope,
    fit_step,
    goes_up,
)
from qiskit_nzcz.analysis.line.phase_trace import MAX_STEPS, Hint, phase_trace
from qiskit_nzcz.analysis.line.step_model import unseen_stage
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.result import Estimate, Fit, with_warnings
from qiskit_nzcz.analysis.scans import Cryoscope
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Exponential, Fir, HighPass, Stage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIR_TAPS = 32
_NOTABLE_AMPLITUDE = 0.01
"""It moves a qubit that is detuned by 500 MHz by 10 MHz, which is about a gate's coupling."""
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
class LineFit(Fit):
    """A fitted flux line. Times are in seconds.

    Attributes:
        exponentials: The largest first.
        high_pass_tau: Of a droop that the data show no end of, or None.
        fir_taps: A correction for early ripples that stand clear of the noise, or empty.
        sample_rate: That of the data, and so of the taps.
        detuning: The qubit's distance from idle, late in the pulse; None for a step response.
        times: From the start of the pulse.
        step: The measured response, without its overall gain.
        fitted: The model's.
        filtered: Whether the run says that its predistortion was on. The stages are then only what
            that left, and belong beside its own.
        amplitude_limit: If no exponential was found, the largest amplitude of one that the data
            cannot rule out. Otherwise None.
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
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
    filtered: bool = False
    amplitude_limit: float | None = None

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


def _columns(unit: str | None, table: Table) -> Scan:
    _, times = time_column(table, unit)
    if table.find(_QUADRATURE.format("x")):
        x, y = (table.need(_QUADRATURE.format(a), f"'p1_M{a.upper()}'") for a in "xy")
        return Scan([times, x.values(), y.values()])
    return Scan([times, table.need(_AMPLITUDE, "'amplitude', or 'p1_MX' and 'p1_MY'").values()])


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
        data: The path of a table or of a qibocal run, a :class:`Cryoscope`, the columns (duration,
            p_x, p_y) of one, or the columns (time, amplitude) of a step response.
        detuning: The rough detuning during the Cryoscope's pulse, in hertz. It is needed only if
            that is above the rate at which the durations were scanned. Default: a run's own.
        device: With ``qubit``, gives the flux arc. Otherwise the detuning is taken as downwards and
            quadratic in flux, which holds from the top of the arc. A qubit that idles at the bottom
            needs it, or the amplitudes get the wrong sign.
        qubit: The one that was measured. It also selects from a run that holds several.
        time_unit: Of a table whose header does not state it.

    Returns:
        The line's stages, with their standard errors.

    Raises:
        NetZeroError: If the data cannot be read, or show no steady oscillation or step.

    Warns:
        NetZeroWarning: If the model does not describe the data, if the detuning may be an alias, or
            if no exponential is found in data that could hide one of 1 %.
    """
    selects_only = device is None and is_qibocal(data)
    if (device is None) != (qubit is None) and not selects_only:
        raise NetZeroError("Give both a device and a qubit for the flux arc, or neither.")
    if detuning is not None and not 1e5 <= abs(float(real_array("detuning", detuning))) <= 2e10:
        raise NetZeroError(f"A detuning of {detuning:g} Hz is not plausible. Check its unit.")
    transmon = None
    if device is not None and qubit is not None:
        check_device(device)
        transmon = device.qubits[device.index(qubit)]
        qubit = transmon.name if is_qibocal(data) else None
    scan = _scan(data, qubit, time_unit)

    with located(f"{scan.source}: "):
        times, *values = merged(*scan.columns)
        if not LEAST_ROWS <= len(times) <= MAX_STEPS or not 1e-9 < np.ptp(times) < 0.1:
            raise NetZeroError(
                f"a fit needs {LEAST_ROWS} to {MAX_STEPS:,} different times that span 1 ns to 0.1 "
                f"s. Found {len(times)}, over {np.ptp(times) if len(times) else 0:g} s."
            )
        if len(values) == 1:
            return with_warnings(_result(fit_step(times, *values), scan))
        rough = detuning or scan.detuning
        hint = Hint(rough, from_user=bool(detuning)) if rough else None
        arc = transmon.arc if transmon else None
        p_x, p_y = values
        # A qubit that goes up turns the other way round. The trace counts phase away from idle.
        trace = phase_trace(times, p_x, 1 - p_y if goes_up(arc) else p_y, hint, scan.padding)
        fit = fit_cryoscope(trace, arc, device.sample_rate if device else 0, hinted=bool(hint))
    return with_warnings(_result(fit, scan))


def _scan(data: Data | Cryoscope, qubit: Qubit | None, time_unit: str | None) -> Scan:
    if isinstance(data, Cryoscope):
        return Scan([data.durations, data.p_x, data.p_y], data.source)
    name = None if qubit is None else str(qubit)
    select = partial(_columns, time_unit)
    return read_data(data, "Cryoscope", select, range(2, 4), qubit=name, time_unit=time_unit)


def _fir(fit: StepFit) -> tuple[float, ...]:
    """Return taps that undo the early residual, if that stands well above the late one."""
    residual = (fit.step - fit.model.step(fit.times)) / fit.model.values[0]
    places = fit.times / fit.model.dt
    early = places < FIR_REACH - 0.5
    if early.sum() < FIR_REACH - 2 or (~early).sum() < FIR_REACH:
        return ()
    if np.sqrt(np.mean(residual[early] ** 2)) < max(3 * np.std(residual[~early]), 5e-4):
        return ()
    ripple = np.zeros(_FIR_TAPS)
    ripple[np.rint(places[early]).astype(int)] = residual[early]
    smooth = fit.model.step(np.arange(_FIR_TAPS) * fit.model.dt) / fit.model.values[0]
    taps = lfilter(smooth, smooth + ripple, np.eye(_FIR_TAPS)[0])
    taps[-1] += 1 - taps.sum()
    return tuple(taps.tolist()) if taps[0] > np.abs(taps[1:]).sum() else ()


def _result(fit: StepFit, scan: Scan) -> LineFit:
    model = fit.model
    notes = [*fit.notes, *scan.notes]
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
    unseen = None if exponentials else unseen_stage(model, fit.misfit)
    doubts = list(fit.doubts)
    if unseen:
        name = f"exponential of {unseen.shortest * 1e9:.3g} to {unseen.longest * 1e9:.3g} ns"
        remedy = "Do not take the line as flat. Against noise, average longer or pulse higher."
        limit_notes, limit_doubts = Effect(name, _NOTABLE_AMPLITUDE, remedy).not_found(
            unseen.amplitude
        )
        notes += limit_notes
        doubts += limit_doubts
    fitted = model.step(fit.times)
    if taps:
        places = np.rint(fit.times / model.dt).astype(int)
        fitted = lfilter([1], taps, model.step(np.arange(places[-1] + 1) * model.dt))[places]
    return LineFit(
        source=scan.source,
        exponentials=tuple(sorted(exponentials, key=lambda e: -abs(e.amplitude))),
        high_pass_tau=Estimate(model.span / droop, model.span * blur / droop**2) if droop else None,
        fir_taps=taps,
        sample_rate=float(f"{1 / model.dt:.4g}"),
        detuning=fit.detuning,
        times=fit.times,
        step=fit.step / gain,
        fitted=fitted / gain,
        notes=tuple(notes),
        doubts=tuple(doubts),
        filtered=scan.filtered,
        amplitude_limit=unseen.amplitude if unseen else None,
    )
