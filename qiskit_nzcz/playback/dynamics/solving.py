"""Solving with qiskit-dynamics, in ways that cannot step over a sample."""

from functools import lru_cache
from typing import Any

import diffrax
import numpy as np
from qiskit.quantum_info import DensityMatrix

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.playback.dynamics import shielded
from qiskit_nzcz.playback.dynamics.lowering import build_solver, lower, residual_frame
from qiskit_nzcz.simulation.circuits.evolution import Signals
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


def announce(points: int, signals: Signals, *, progress: bool) -> None:
    """Say why there will be a wait."""
    steps = signals.flux.shape[1]
    say(
        f"Solving {points} x {steps:,} samples on qiskit-dynamics, which compiles first ...",
        show=progress and steps > 0,
    )


def evolve(model: Model, state: Array, signals: Signals, offsets: Array, start: int = 0) -> Array:
    """Return one ``state`` after ``signals``, as ``evolution.evolve`` does."""
    steps = signals.flux.shape[1]
    if not steps:
        return state
    pure = state.ndim == 2
    # The solver's clock starts at 0, so the state is turned to where its frame stands by now.
    turn = np.exp(-2j * np.pi * residual_frame(model) * start * signals.dt)
    carriers = model.frequencies - model.frequencies.mean()
    drive = signals.drive * np.exp(2j * np.pi * carriers * start * signals.dt)[:, None]
    with shielded():
        result = _solver(model, signals.dt).solve(
            t_span=[0, steps * signals.dt * (1 - 1e-12)],
            y0=turn * state[:, 0]
            if pure
            else DensityMatrix(np.outer(turn, turn.conj()) * state[0]),
            signals=lower(model, signals._replace(drive=drive), offsets),
            **solver_options(steps, signals.dt),
        )
    final = np.asarray(result.y[-1])
    return (turn.conj() * final)[:, None] if pure else (np.outer(turn.conj(), turn) * final)[None]


def gate_channel(model: Model, flux: Array, dt: float) -> Array:
    """Return the superoperator of held ``flux`` in the idle frame, for row-stacked matrices."""
    duration = flux.shape[1] * dt
    d = model.dimension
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
