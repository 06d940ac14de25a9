"""One flux pulse, or a batch, on the engine of the caller's choice."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_positive
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.device.device import Device, Qubit, check_device
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES
from qiskit_nzcz.simulation.gates.solver import (
    checked_flux,
    gate_action,
    gate_derivatives,
    offset_nodes,
)
from qiskit_nzcz.simulation.metrics import Action, GateResult, channel_action, gate_result
from qiskit_nzcz.simulation.model import build_model

GATE_ENGINES = ("jax", "dynamics", "dense")
_TASK_PULSES = 512


def simulate_gate(
    device: Device,
    pair: Sequence[Qubit],
    flux: ArrayLike,
    *,
    noise: str = "full",
    engine: str = "jax",
    sample_rate: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> GateResult:
    """Play on-chip flux on a coupled pair, and compare the outcome with a CZ.

    The flux lines are not applied: ``flux`` is what the qubits see.

    Args:
        device: The chip.
        pair: Two qubits, in either order.
        flux: Flux quanta from the idle point, shape ``(..., 2, n)``, each value held for one
            sample. The rows are (fluxed, static), the fluxed qubit being the one with the higher
            frequency. A coupler has a third row. Leading axes are a batch.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        engine: ``"jax"``, ``"dynamics"``, or ``"dense"`` for the slow reference solver.
        sample_rate: That of ``flux``. Default: the device's.
        executor: Any ``concurrent.futures`` executor, or a Dask client, to spread a batch over.
        progress: Whether a long batch reports on standard error.

    Returns:
        The gate's figures: numbers for one pulse, or arrays in the shape of the batch.

    Raises:
        NetZeroError: If the pair is not coupled, or ``flux`` has another shape or passes one flux
            quantum.

    Example:
        >>> import numpy as np, qiskit_nzcz as nz
        >>> idle = simulate_gate(nz.load_device("starmon3"), ("qH", "qM"), np.zeros((2, 96)))
        >>> round(idle.conditional_phase, 3)  # from idle ZZ, in 40 ns
        0.097
    """
    check_device(device)
    modes = device.pair(pair).working_point.modes
    pulses = checked_flux(flux, len(modes))
    dt = _sample_time(device, sample_rate)
    work = partial(action_on, engine, device, modes, dt=dt, noise=noise)
    batch = pulses.shape[:-2]
    flat = pulses.reshape(-1, *pulses.shape[-2:])
    size = _TASK_PULSES if engine == "jax" else 1
    if not len(flat) or (executor is None and len(flat) <= size):
        return gate_result(work(pulses))
    tasks = [flat[start : start + size] for start in range(0, len(flat), size)]
    actions = run_tasks(work, tasks, "Batches of pulses", executor=executor, progress=progress)
    fields = (np.concatenate(parts) for parts in zip(*actions, strict=True))
    return gate_result(Action(*(field.reshape(batch + field.shape[1:]) for field in fields)))


@dataclass(frozen=True, kw_only=True, eq=False)
class GateGradient:
    """A pulse's figures, with their derivatives by each flux sample.

    Attributes:
        error: One minus the average gate fidelity to CZ.
        leakage: The mean probability of leaving the computational space.
        error_gradient: Per flux quantum, in the shape of the pulse.
        leakage_gradient: The same for the leakage.
    """

    error: float
    leakage: float
    error_gradient: Array
    leakage_gradient: Array


def gate_gradient(
    device: Device,
    pair: Sequence[Qubit],
    flux: ArrayLike,
    *,
    noise: str = "full",
    sample_rate: float | None = None,
) -> GateGradient:
    """Differentiate :func:`simulate_gate` for one pulse, through JAX.

    Args:
        device: The chip, from :func:`load_device`.
        pair: Two coupled qubits, by index or name and in either order.
        flux: On-chip flux in flux quanta from idle, shape ``(2, n)``, with rows (fluxed, static).
            A coupler has a third row.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        sample_rate: That of ``flux``, in samples per second. Default: the device's.

    Returns:
        The error and the leakage, with their derivatives.

    Raises:
        NetZeroError: If ``flux`` is not one pulse of up to 4096 samples.
    """
    check_device(device)
    modes = device.pair(pair).working_point.modes
    pulse = checked_flux(flux, len(modes))
    if pulse.ndim != 2 or pulse.shape[1] > MAX_PULSE_SAMPLES:
        raise NetZeroError(
            f"Give one pulse of shape ({len(modes)}, n), with n up to {MAX_PULSE_SAMPLES}, not "
            f"{pulse.shape}."
        )
    model = build_model(device, modes, noise)
    values, slopes = gate_derivatives(model, pulse, _sample_time(device, sample_rate))
    return GateGradient(
        error=float(values[0]),
        leakage=float(values[1]),
        error_gradient=slopes[0],
        leakage_gradient=slopes[1],
    )


def _sample_time(device: Device, sample_rate: float | None) -> float:
    rate = device.sample_rate if sample_rate is None else sample_rate
    check_positive("sample_rate", rate)
    if rate < 1e8:
        raise NetZeroError(f"sample_rate is {rate:g}, below the limit of 1e8. Give it in hertz.")
    return 1 / rate


def action_on(
    engine: str,
    device: Device,
    modes: Sequence[int],
    flux: Array,
    dt: float,
    noise: str,
    *,
    seepage: bool = True,
) -> Action:
    """Return the action of ``flux``, shape ``(..., modes, n)``, on the ``modes`` of a gate.

    Only the seepage needs states of over two excitations. If it is not asked for, the slow engines
    leave them out, which with a coupler makes a channel 100 wide instead of 729.
    """
    check_choice("engine", engine, GATE_ENGINES)
    model = build_model(device, modes, noise)
    if engine == "jax" or not flux.size:
        return gate_action(model, flux, dt)
    if engine == "dense":
        from qiskit_nzcz.simulation.dense import dense_channel as channel
    else:
        from qiskit_nzcz.playback.dynamics.solving import gate_channel as channel
    solved = model if seepage else build_model(device, modes, noise, excitations=2)
    states = np.ravel_multi_index(tuple(solved.levels.T), (3,) * model.size)
    elements = (model.dimension * states[:, None] + states).ravel()

    def action(pulse: Array) -> Action:
        mean = np.zeros((model.dimension**2,) * 2, complex)
        for offsets, weight in zip(*offset_nodes(model), strict=True):
            mean[np.ix_(elements, elements)] += weight * channel(solved, pulse + offsets, dt)
        return channel_action(mean)

    fields = map(np.array, zip(*map(action, flux.reshape(-1, *flux.shape[-2:])), strict=True))
    return Action(*(field.reshape(flux.shape[:-2] + field.shape[1:]) for field in fields))
