"""Figures of data with their fits. Arguments are in SI units, and named as in the results."""

import numpy as np
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, GREY, ORANGE, plain, titled

Estimate = tuple[float, float]
"""A value and its standard error."""


def draw_curve_fit(
    source: str, title: str, x: Array, data: Array, fit: Array, labels: tuple[str, str]
) -> Figure:
    """Draw data with their fit, and beside them the residuals."""
    figure, axes = titled(source, title)
    axes[0].plot(x, data, ".", color=BLUE, label="data")
    axes[0].plot(x, fit, color=ORANGE, label="fit")
    axes[1].plot(x, data - fit, ".", color=BLUE)
    axes[1].axhline(0, color=GREY, lw=1)
    axes[0].set(xlabel=labels[0], ylabel=labels[1])
    axes[1].set(xlabel=labels[0], ylabel="residual")
    axes[0].legend(frameon=False)
    return figure


def draw_map_fit(
    source: str, title: str, x: Array, y: Array, data: Array, fit: Array, labels: tuple[str, str]
) -> Figure:
    """Draw data at the scattered points (x, y), and beside them their fit."""
    figure, axes = titled(source, title)
    for ax, values, name in zip(axes, (data, fit), ("data", "fit"), strict=True):
        shades = ax.tripcolor(x, y, values, shading="gouraud")
        shades.set_clim(data.min(), data.max())
        ax.set(xlabel=labels[0], ylabel=labels[1], title=name)
    figure.colorbar(shades, ax=axes)
    return figure


def draw_oscillation(
    *,
    source: str,
    conditional_phase: Estimate,
    control: Array,
    phases: Array,
    fits: Array,
    target: Array,
    missing_fraction: float | None,
) -> Figure:
    """Draw the target's two oscillations, and the control's if it was read."""
    phase = np.degrees(conditional_phase)
    title = f"Conditional oscillation: conditional phase {phase[0]:.1f} ± {phase[1]:.1f}°"
    figure, axes = titled(source, title, 2 if len(control) else 1)
    degrees = np.degrees(phases)
    fine = np.linspace(phases.min(), phases.max(), 200)
    for k, (name, color) in enumerate((("control off", BLUE), ("control on", ORANGE))):
        offset, amplitude, shift = fits[k]
        axes[0].plot(degrees, target[k], "o", color=color, label=name)
        axes[0].plot(np.degrees(fine), offset + amplitude * np.cos(fine - shift), color=color)
        if len(control):
            axes[1].plot(degrees, control[k], "o", color=color)
    for ax, name in zip(axes, ("target", "control"), strict=False):
        ax.set(xlabel="axis of the closing pulse (deg)", ylabel=f"{name} reads 1")
    if missing_fraction is not None:
        axes[1].set_title(f"missing fraction {missing_fraction:.2%}", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_flux_noise(
    *,
    source: str,
    flux_noise_static: Estimate,
    flux_noise_1f: Estimate,
    sensitivities: Array,
    ramsey_rates: Array,
    echo_rates: Array,
    fitted_rates: Array,
) -> Figure:
    """Draw the decay rates against the flux sensitivity."""
    sigma = flux_noise_static[0] * 1e6
    root = flux_noise_1f[0] * 1e6
    title = rf"Dephasing: $\sigma$ = {sigma:.1f} $\mu\Phi_0$, $\sqrt{{A}}$ = {root:.1f} $\mu\Phi_0$"
    figure, (ax,) = titled(source, title, 1)
    x = sensitivities / 1e9
    order = np.argsort(sensitivities)
    curves = (("Ram-Z", ramsey_rates, ORANGE), ("Echo-Z", echo_rates, BLUE))
    for (name, rates, color), fitted in zip(curves, fitted_rates, strict=True):
        ax.plot(x, rates / 1e6, "o", color=color, label=name)
        ax.plot(x[order], fitted[order] / 1e6, color=color)
    ax.set(xlabel=r"flux sensitivity (GHz/$\Phi_0$)", ylabel=r"decay rate (1/$\mu$s)")
    ax.legend(frameon=False)
    return figure


def draw_benchmarking(
    *,
    source: str,
    error: Estimate,
    leakage: Estimate,
    lengths: Array,
    survival_fits: Array,
    computational_fits: Array,
    survival: Array,
    computational: Array,
) -> Figure:
    """Draw the decays of the reference and the interleaved sequences."""
    title = f"Per CZ: error {100 * error[0]:.2f} ± {100 * error[1]:.2f} %, "
    title += f"leakage {100 * leakage[0]:.3f} ± {100 * leakage[1]:.3f} %"
    figure, axes = titled(source, title)
    n = np.linspace(0, lengths.max(), 200)
    for k, (name, color) in enumerate((("reference", BLUE), ("interleaved", ORANGE))):
        a0, b0, c0, first, second = survival_fits[k]
        a, b, _ = computational_fits[k]
        axes[0].plot(lengths, survival[k], "o", color=color, label=name)
        axes[0].plot(n, a0 + b0 * first**n + c0 * second**n, color=color)
        axes[1].plot(lengths, computational[k], "o", color=color)
        axes[1].plot(n, a + b * first**n, color=color)
    axes[0].set(xlabel="Cliffords", ylabel="probability of 00")
    axes[1].set(xlabel="Cliffords", ylabel="computational population")
    axes[0].legend(frameon=False)
    return figure


def draw_coupler(
    source: str, top: Estimate, unit: str, qubits: list[tuple[str, Array]], curves: Array
) -> Figure:
    """Draw each qubit's peaks with their fit, the residuals, and the coupler's arc.

    Each of ``qubits`` has a name, and rows of biases, peaks and fitted values.
    """
    title = f"Coupler: top at {top[0] / 1e9:.3f} ± {top[1] / 1e9:.3f} GHz"
    figure, axes = titled(source, title, len(qubits) + 2)
    figure.set_figwidth(3.4 * len(axes))
    biases, coupler, *levels = curves
    *own_axes, residuals, arc = axes
    for ax, (name, peaks), level, color in zip(
        own_axes, qubits, levels, (BLUE, ORANGE), strict=False
    ):
        voltages, data, fit = peaks
        middle = np.median(data)
        # At a crossing the level jumps to the other branch.
        crosses = np.diff(np.sign(coupler - level), append=np.sign(coupler - level)[-1]) != 0
        ax.plot(biases, np.where(crosses, np.nan, level - middle) / 1e6, color=GREY, lw=1)
        ax.plot(voltages, (data - middle) / 1e6, ".", color=color)
        span = np.array([data.min(), data.max()]) + np.ptp(data) * np.array([-0.1, 0.1])
        ax.set(ylim=(span - middle) / 1e6, ylabel=f"MHz from {middle / 1e9:.4f} GHz")
        ax.set_title(plain(name), fontsize=10)
        residuals.plot(voltages, (data - fit) / 1e6, ".", color=color)
        arc.axhline(middle / 1e9, color=color, lw=1)
    residuals.axhline(0, color=GREY, lw=1)
    residuals.set(ylabel="residual (MHz)")
    arc.plot(biases, coupler / 1e9, color=GREY)
    arc.set(ylabel="coupler (GHz)")
    for ax in axes:
        ax.set(xlabel=f"coupler's bias ({unit})")
        ax.locator_params(axis="x", nbins=4)
    return figure
