"""Solving with qiskit-dynamics, in ways that cannot step over a sample."""

from functools import lru_cache
from typing import Any

import diffrax
import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.backends.dynamics import shielded
from qiskit_nzcz.backends.dynamics.lowering import build_solver, lower, residual_frame
from qiskit_nzcz.simulation.evolution import Signals
from qiskit_nzcz.simulation.model import Model

TOLERANCE = 1e-8
_solver = lru_cache(maxsize=8)(build_solver)


def solver_options(steps: int, dt: float) -> dict[str, Any]:
    """Return an adaptive method that stops at the edge of each of ``steps`` samples."""
    edges = np.arange(1, max(steps, 2)) * dt
    edges = np.where(edges // dt < np.arange(1, len(edges) + 1), np.nextafter(edges, 1), edges)
    control = diffrax.PIDController(rtol=TOLERANCE, atol=TOLERANCE)
    return {
        "method": diffrax.Dopri8(),
        "stepsize_controller": diffrax.ClipStepSizeController(control, jump_ts=edges),
        "max_steps": None,
        "adjoint": diffrax.ForwardMode(),
    }


def final_states(model: Model, signals: Signals, offsets: Array, *, progress: bool) -> list[Array]:
    """Return the density matrix in the idle frame that each row of ``offsets`` leads to."""
    ground, steps = np.eye(model.dimension, dtype=complex)[0], signals.flux.shape[1]
    if not steps:
        return [np.diag(ground)] * len(offsets)
    say(
        f"Solving {len(offsets)} x {steps:,} samples on qiskit-dynamics, which compiles first ...",
        show=progress,
    )
    with shielded():
        results = _solver(model, signals.dt).solve(
            t_span=[0, steps * signals.dt * (1 - 1e-12)],
            y0=ground if model.noise == "none" else np.diag(ground),
            signals=[lower(model, signals, row) for row in offsets],
            **solver_options(steps, signals.dt),
        )
    results = results if isinstance(results, list) else [results]
    finals = [np.asarray(result.y)[-1] for result in results]
    return [np.outer(y, y.conj()) if y.ndim == 1 else y for y in finals]


def gate_channel(model: Model, flux: Array, dt: float) -> Array:
    """Return the superoperator of held ``flux`` in the idle frame, for row-stacked matrices."""
    duration, d = flux.shape[1] * dt, model.dimension
    with shielded():
        result = _solver(model, dt, for_channels=True).solve(
            t_span=[0, duration],
            y0=np.eye(d * d, dtype=complex),
            signals=lower(model, Signals(flux, np.zeros(flux.shape), dt), np.zeros(model.size)),
            method="jax_expm",
            max_dt=dt * (1 + 1e-9),
        )
    by_columns = np.asarray(result.y)[-1].reshape(d, d, d, d)
    turn = np.exp(2j * np.pi * residual_frame(model) * duration)
    return np.kron(turn, turn.conj())[:, None] * by_columns.transpose(1, 0, 3, 2).reshape(d * d, -1)
