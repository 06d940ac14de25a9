"""Figures of simulated scans. Arguments are in SI units, and named as in the results."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.style import BLUE, CURVES, GREY, ORANGE, titled

_THETA = r"$\theta_f$ (deg)"


def _map(ax: Axes, x: Array, y: Array, values: Array, label: str, **style: Any) -> None:
    mesh = ax.pcolormesh(x, y, values, shading="nearest", **style)
    ax.figure.colorbar(mesh, ax=ax, label=label)


def _leakage_map(ax: Axes, x: Array, y: Array, leakage: Array, label: str = "leakage") -> None:
    _map(ax, x, y, leakage.clip(1e-9), label, norm=LogNorm(1e-4, 0.25), cmap="magma")


def draw_landscape(
    *,
    source: str,
    half: bool,
    strong_duration: float,
    measured: bool,
    theta_f: Array,
    lambda_2: Array,
    conditional_phase: Array,
    leakage: Array,
) -> Figure:
    """Draw the conditional phase and the leakage over the pulse's two parameters."""
    title = f"{'Half' if half else 'Full'} pulse of {strong_duration * 1e9:.1f} ns"
    figure, axes = titled(source, title + (", by conditional oscillation" if measured else ""))
    x = np.degrees(theta_f)
    y = lambda_2
    phase = np.degrees(conditional_phase)
    _map(axes[0], x, y, phase, "conditional phase (deg)", cmap="twilight", vmin=0, vmax=360)
    _leakage_map(axes[1], x, y, leakage, "m/2" if measured else "leakage")
    near = np.ma.masked_where(np.abs(phase - 180) > 90, phase)
    for ax in axes:
        if min(phase.shape) > 1 and near.count() and near.min() < 180 < near.max():
            ax.contour(x, y, near, [180], colors="#00e0c0", linewidths=1.2)
        ax.set(xlabel=f"{_THETA}; the line marks 180°", ylabel=r"$\lambda_2$")
    return figure


def draw_fringe(
    *,
    source: str,
    period: float,
    expected_period: float,
    gaps: Array,
    theta_f: Array,
    leakage: Array,
    model: Array,
) -> Figure:
    """Draw the leakage against the gap between the halves."""
    title = f"Interference of the halves: period {period * 1e9:.3f} ns"
    figure, axes = titled(source, f"{title}, expected {expected_period * 1e9:.3f} ns")
    gaps_ns = gaps * 1e9
    angles = np.degrees(theta_f)
    _leakage_map(axes[0], gaps_ns, angles, leakage)
    row = np.argmax(np.ptp(leakage, axis=1))
    axes[1].plot(gaps_ns, leakage[row], "o", color=BLUE, ms=3, label="simulation")
    axes[1].plot(gaps_ns, model[row], color=ORANGE, label="Mach-Zehnder model")
    axes[0].set(xlabel="gap (ns)", ylabel=_THETA)
    axes[1].set(xlabel="gap (ns)", ylabel=rf"leakage at $\theta_f$ = {angles[row]:.0f}°")
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return figure


def draw_chevron(*, source: str, amplitudes: Array, durations: Array, population: Array) -> Figure:
    """Draw the population of level 2 against amplitude and duration."""
    figure, (ax,) = titled(source, "Chevron", 1)
    _map(ax, amplitudes, durations * 1e9, population, "population of level 2")
    ax.set(xlabel=r"amplitude ($\Phi_0$)", ylabel="duration (ns)")
    return figure


def draw_history(
    *, source: str, phases: dict[str, Array], separations: Array, corrections: dict[str, Array]
) -> Figure:
    """Draw what an earlier pulse does to a later one."""
    figure, axes = titled(source, "History dependence")
    for name, curve in phases.items():
        size = np.abs(np.degrees(curve)).clip(1e-5)
        axes[0].loglog(separations * 1e9, size, "o-", ms=3, **CURVES[name])
    for name, volts in corrections.items():
        axes[1].plot(np.arange(len(volts)) + 1, volts * 1e3, ".", color=CURVES[name]["color"])
    axes[0].set(xlabel="separation (ns)", ylabel="size of the added phase (deg)")
    axes[1].set(xlabel="pulses in a train", ylabel="predistortion between them (mV)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw_offsets(*, source: str, conditional_phases: dict[str, Array], offsets: Array) -> Figure:
    """Draw the conditional phase against a flux offset."""
    figure, (ax,) = titled(source, "Conditional phase against flux offset", 1)
    for name, phases in conditional_phases.items():
        ax.plot(offsets * 1e3, np.degrees(phases), "o-", ms=3, **CURVES[name])
    ax.axhline(180, color=GREY, ls="--", lw=1)
    ax.set(xlabel=r"offset (m$\Phi_0$)", ylabel="conditional phase (deg)")
    ax.legend(frameon=False)
    return figure


def draw_durations(
    *,
    source: str,
    errors: dict[str, Array],
    leakages: dict[str, Array],
    durations: Array,
    speed_limit: float,
) -> Figure:
    """Draw the least error against the pulse's length."""
    figure, axes = titled(source, "Least error against pulse length")
    for ax, label, curves in zip(axes, ("error", "leakage"), (errors, leakages), strict=True):
        for name, values in curves.items():
            ax.semilogy(durations * 1e9, values, "o-", ms=3, **CURVES[name])
        ax.axvline(speed_limit * 1e9, color=GREY, ls="--", lw=1, label="speed limit")
        ax.set(xlabel="strong pulse (ns)", ylabel=label)
    axes[0].legend(frameon=False)
    return figure


def draw_cryoscope(*, source: str, p_x: Array, p_y: Array, durations: Array) -> Figure:
    """Draw both quadratures against the pulse's length."""
    figure, (ax,) = titled(source, "Cryoscope", 1)
    for values, name, color in ((p_x, "x", BLUE), (p_y, "y", ORANGE)):
        ax.plot(durations * 1e9, values, ".", color=color, label=f"closing pulse {name}")
    ax.set(xlabel="duration (ns)", ylabel="probability of reading 1")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
