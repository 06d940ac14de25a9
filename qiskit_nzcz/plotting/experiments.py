"""A figure for each experiment's result."""

from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.experiments.arc_fit import ArcFit
from qiskit_nzcz.experiments.budget import MODELS, DurationScan, ErrorBudget
from qiskit_nzcz.experiments.chevron_fit import ChevronFit
from qiskit_nzcz.experiments.chevrons import Chevron
from qiskit_nzcz.experiments.comparison import ShapeComparison
from qiskit_nzcz.experiments.cryoscopes import Cryoscope
from qiskit_nzcz.experiments.decay_fits import Benchmarking
from qiskit_nzcz.experiments.dephasing import FluxNoise
from qiskit_nzcz.experiments.fringes import Fringe
from qiskit_nzcz.experiments.history import HistoryDependence
from qiskit_nzcz.experiments.landscapes import Landscape
from qiskit_nzcz.experiments.line_fit import LineFit
from qiskit_nzcz.experiments.offsets import OffsetScan
from qiskit_nzcz.experiments.oscillation import ConditionalOscillation
from qiskit_nzcz.experiments.result import Result
from qiskit_nzcz.plotting.style import BLUE, GREEN, GREY, ORANGE, RED, panels, plain

_CURVES = {
    "net_zero": {"color": BLUE, "label": "Net-Zero"},
    "unipolar": {"color": ORANGE, "label": "unipolar"},
    "sudden": {"color": RED, "label": "sudden"},
    "optimized": {"color": GREEN, "label": "optimized"},
    "unipolar_raw": {"color": RED, "label": "unipolar, no predistortion"},
    "net_zero_at_sweet_spot": {"color": GREEN, "label": "Net-Zero at the sweet spot"},
    "net_zero_off_sweet_spot": {"color": BLUE, "label": "Net-Zero off it"},
}
_THETA = r"$\theta_f$ (deg)"


@singledispatch
def draw_result(result: Result) -> Figure:
    """Return the figure that is registered for the result's type."""
    raise NotImplementedError(type(result))


def _start(result: Result, title: str, columns: int = 2) -> tuple[Figure, Any]:
    figure, axes = panels(1, columns, (9.5 if columns > 1 else 6.5, 3.7))
    figure.suptitle(f"{title}\n({plain(result.source)})", fontsize=10)
    return figure, axes


def _map(ax: Any, x: Array, y: Array, values: Array, label: str, **style: Any) -> None:
    mesh = ax.pcolormesh(x, y, values, shading="nearest", **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def _leakage_map(ax: Any, x: Array, y: Array, leakage: Array, label: str = "leakage") -> None:
    _map(ax, x, y, leakage.clip(1e-9), label, norm=LogNorm(1e-4, 0.25), cmap="magma")


@draw_result.register
def _oscillation(result: ConditionalOscillation) -> Figure:
    phase = np.degrees(result.conditional_phase)
    title = f"Conditional oscillation: conditional phase {phase[0]:.1f} ± {phase[1]:.1f}°"
    figure, axes = _start(result, title, 2 if len(result.control) else 1)
    degrees, fine = (
        np.degrees(result.phases),
        np.linspace(result.phases.min(), result.phases.max(), 200),
    )
    for k, (name, color) in enumerate((("control off", BLUE), ("control on", ORANGE))):
        offset, amplitude, shift = result.fits[k]
        axes[0].plot(degrees, result.target[k], "o", color=color, label=name)
        axes[0].plot(np.degrees(fine), offset + amplitude * np.cos(fine - shift), color=color)
        if len(result.control):
            axes[1].plot(degrees, result.control[k], "o", color=color)
    for ax, name in zip(axes, ("target", "control"), strict=False):
        ax.set(xlabel="axis of the closing pulse (deg)", ylabel=f"{name} reads 1")
    if result.missing_fraction is not None:
        axes[1].set_title(f"missing fraction {result.missing_fraction:.2%}", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


@draw_result.register
def _landscape(result: Landscape) -> Figure:
    title = f"{'Half' if result.half else 'Full'} pulse of {result.strong_duration * 1e9:.1f} ns"
    figure, axes = _start(
        result, title + (", by conditional oscillation" if result.measured else "")
    )
    x, y, phase = np.degrees(result.theta_f), result.lambda_2, np.degrees(result.conditional_phase)
    _map(axes[0], x, y, phase, "conditional phase (deg)", cmap="twilight", vmin=0, vmax=360)
    _leakage_map(axes[1], x, y, result.leakage, "m/2" if result.measured else "leakage")
    near = np.ma.masked_where(np.abs(phase - 180) > 90, phase)
    for ax in axes:
        if min(phase.shape) > 1 and near.count() and near.min() < 180 < near.max():
            ax.contour(x, y, near, [180], colors="#00e0c0", linewidths=1.2)
        ax.set(xlabel=f"{_THETA}; the line marks 180°", ylabel=r"$\lambda_2$")
    return figure


@draw_result.register
def _fringe(result: Fringe) -> Figure:
    title = f"Interference of the halves: period {result.period * 1e9:.3f} ns"
    figure, axes = _start(result, f"{title}, expected {result.expected_period * 1e9:.3f} ns")
    gaps, angles = result.gaps * 1e9, np.degrees(result.theta_f)
    _leakage_map(axes[0], gaps, angles, result.leakage)
    row = np.argmax(np.ptp(result.leakage, axis=1))
    axes[1].plot(gaps, result.leakage[row], "o", color=BLUE, ms=3, label="simulation")
    axes[1].plot(gaps, result.model[row], color=ORANGE, label="Mach-Zehnder model")
    axes[0].set(xlabel="gap (ns)", ylabel=_THETA)
    axes[1].set(xlabel="gap (ns)", ylabel=rf"leakage at $\theta_f$ = {angles[row]:.0f}°")
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return figure


@draw_result.register
def _chevron(result: Chevron) -> Figure:
    figure, (ax,) = _start(result, "Chevron", 1)
    _map(ax, result.amplitudes, result.durations * 1e9, result.population, "population of level 2")
    ax.set(xlabel=r"amplitude ($\Phi_0$)", ylabel="duration (ns)")
    return figure


@draw_result.register
def _history(result: HistoryDependence) -> Figure:
    figure, axes = _start(result, "History dependence")
    for name, phases in result.phases.items():
        size = np.abs(np.degrees(phases)).clip(1e-5)
        axes[0].loglog(result.separations * 1e9, size, "o-", ms=3, **_CURVES[name])
    for name, volts in result.corrections.items():
        axes[1].plot(np.arange(len(volts)) + 1, volts * 1e3, ".", color=_CURVES[name]["color"])
    axes[0].set(xlabel="separation (ns)", ylabel="size of the added phase (deg)")
    axes[1].set(xlabel="pulses in a train", ylabel="predistortion between them (mV)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


@draw_result.register
def _offsets(result: OffsetScan) -> Figure:
    figure, (ax,) = _start(result, "Conditional phase against flux offset", 1)
    for name, phases in result.conditional_phases.items():
        ax.plot(result.offsets * 1e3, np.degrees(phases), "o-", ms=3, **_CURVES[name])
    ax.axhline(180, color=GREY, ls="--", lw=1)
    ax.set(xlabel=r"offset (m$\Phi_0$)", ylabel="conditional phase (deg)")
    ax.legend(frameon=False)
    return figure


@draw_result.register
def _flux_noise(result: FluxNoise) -> Figure:
    sigma, root = result.flux_noise_static.value * 1e6, result.flux_noise_1f.value * 1e6
    title = rf"Dephasing: $\sigma$ = {sigma:.1f} $\mu\Phi_0$, $\sqrt{{A}}$ = {root:.1f} $\mu\Phi_0$"
    figure, (ax,) = _start(result, title, 1)
    x, order = result.sensitivities / 1e9, np.argsort(result.sensitivities)
    curves = (("Ram-Z", result.ramsey_rates, ORANGE), ("Echo-Z", result.echo_rates, BLUE))
    for (name, rates, color), fitted in zip(curves, result.fitted_rates, strict=True):
        ax.plot(x, rates / 1e6, "o", color=color, label=name)
        ax.plot(x[order], fitted[order] / 1e6, color=color)
    ax.set(xlabel=r"flux sensitivity (GHz/$\Phi_0$)", ylabel=r"decay rate (1/$\mu$s)")
    ax.legend(frameon=False)
    return figure


@draw_result.register
def _durations(result: DurationScan) -> Figure:
    figure, axes = _start(result, "Least error against pulse length")
    for ax, label, curves in zip(
        axes, ("error", "leakage"), (result.errors, result.leakages), strict=True
    ):
        for name, values in curves.items():
            ax.semilogy(result.durations * 1e9, values, "o-", ms=3, **_CURVES[name])
        ax.axvline(result.speed_limit * 1e9, color=GREY, ls="--", lw=1, label="speed limit")
        ax.set(xlabel="strong pulse (ns)", ylabel=label)
    axes[0].legend(frameon=False)
    return figure


@draw_result.register
def _budget(result: ErrorBudget) -> Figure:
    figure, axes = _start(result, "Error budget")
    places = np.arange(len(MODELS))
    for ax, key in zip(axes, ("infidelity", "leakage"), strict=True):
        for shift, name in ((-0.2, "net_zero"), (0.2, "unipolar")):
            values = [100 * getattr(result, name)[model][key] for model in MODELS]
            ax.barh(places + shift, values, 0.38, **_CURVES[name])
        ax.set(xlabel=f"{key} (%)", yticks=[], ylim=(len(MODELS) - 0.4, -0.6))
    axes[0].set_yticks(places, [f"{model}: {words}" for model, (_, words) in MODELS.items()])
    axes[0].legend(frameon=False)
    return figure


@draw_result.register
def _benchmarking(result: Benchmarking) -> Figure:
    error, leakage = 100 * np.array(result.error), 100 * np.array(result.leakage)
    title = f"Per CZ: error {error[0]:.2f} ± {error[1]:.2f} %, "
    title += f"leakage {leakage[0]:.3f} ± {leakage[1]:.3f} %"
    figure, axes = _start(result, title)
    n = np.linspace(0, result.lengths.max(), 200)
    for k, (name, color) in enumerate((("reference", BLUE), ("interleaved", ORANGE))):
        a0, b0, c0, first, second = result.survival_fits[k]
        a, b, _ = result.computational_fits[k]
        axes[0].plot(result.lengths, result.survival[k], "o", color=color, label=name)
        axes[0].plot(n, a0 + b0 * first**n + c0 * second**n, color=color)
        axes[1].plot(result.lengths, result.computational[k], "o", color=color)
        axes[1].plot(n, a + b * first**n, color=color)
    axes[0].set(xlabel="Cliffords", ylabel="probability of 00")
    axes[1].set(xlabel="Cliffords", ylabel="computational population")
    axes[0].legend(frameon=False)
    return figure


def _fit_and_residual(
    result: Result, title: str, x: Array, data: Array, fit: Array, labels: tuple[str, str]
) -> Figure:
    figure, axes = _start(result, title)
    axes[0].plot(x, data, ".", color=BLUE, label="data")
    axes[0].plot(x, fit, color=ORANGE, label="fit")
    axes[1].plot(x, data - fit, ".", color=BLUE)
    axes[1].axhline(0, color=GREY, lw=1)
    axes[0].set(xlabel=labels[0], ylabel=labels[1])
    axes[1].set(xlabel=labels[0], ylabel="residual")
    axes[0].legend(frameon=False)
    return figure


@draw_result.register
def _line_fit(result: LineFit) -> Figure:
    labels = "time (ns)", "step response"
    return _fit_and_residual(
        result, "Flux line", result.times * 1e9, result.step, result.fitted, labels
    )


@draw_result.register
def _arc_fit(result: ArcFit) -> Figure:
    title = f"Flux arc: {result.volts_per_flux_quantum.value:.4g} V per flux quantum"
    curves = result.frequencies / 1e9, result.fitted / 1e9
    return _fit_and_residual(
        result, title, result.voltages, *curves, ("bias (V)", "frequency (GHz)")
    )


@draw_result.register
def _chevron_fit(result: ChevronFit) -> Figure:
    figure, axes = _start(result, f"Chevron: J2 = {result.j2.value / 1e6:.2f} MHz")
    for ax, values, name in zip(axes, (result.signal, result.fitted), ("data", "fit"), strict=True):
        shades = ax.tripcolor(result.amplitudes, result.durations * 1e9, values, shading="gouraud")
        shades.set_clim(result.signal.min(), result.signal.max())
        ax.set(xlabel="amplitude", ylabel="duration (ns)", title=name)
    figure.colorbar(shades, ax=axes)
    return figure


@draw_result.register
def _cryoscope(result: Cryoscope) -> Figure:
    figure, (ax,) = _start(result, "Cryoscope", 1)
    for values, name, color in ((result.p_x, "x", BLUE), (result.p_y, "y", ORANGE)):
        ax.plot(result.durations * 1e9, values, ".", color=color, label=f"closing pulse {name}")
    ax.set(xlabel="duration (ns)", ylabel="probability of reading 1")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


@draw_result.register
def _shapes(result: ShapeComparison) -> Figure:
    figure, axes = panels(2, 2, (9.5, 6.4))
    figure.suptitle(f"CZ shapes\n({plain(result.source)})", fontsize=10)
    for k, (name, shape) in enumerate(result.shapes.items()):
        style = _CURVES.get(name, {"color": GREY, "label": plain(name)})
        color, edges = style["color"], np.linspace(0, shape.duration * 1e9, shape.flux.shape[1] + 1)
        axes[0].stairs(shape.flux[0], edges, baseline=None, **style)
        axes[1].plot(result.offsets * 1e3, np.degrees(shape.conditional_phases), color=color)
        axes[2].bar_label(axes[2].bar(k, 100 * shape.error, color=color), fmt="%.3f")
        repeats = np.arange(len(shape.repeated_leakage)) + 1
        axes[3].semilogy(repeats, shape.repeated_leakage.clip(1e-10), ".-", color=color)
    axes[0].set(xlabel="time (ns)", ylabel=r"flux on the fluxed qubit ($\Phi_0$)")
    axes[1].set(xlabel=r"offset (m$\Phi_0$)", ylabel="conditional phase (deg)")
    axes[1].locator_params("x", nbins=5)
    axes[2].margins(y=0.1)
    axes[2].set(
        ylabel="error with noise (%)", xticks=range(len(result.shapes)), xticklabels=result.shapes
    )
    axes[3].set(
        xlabel="repeats, at the worst spacing",
        ylabel="leakage without noise",
        xticks=[1, 5, 10, 15, 20],
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure
