"""One flux pulse, or a batch, on the engine of the caller's choice."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import check_choice, check_positive
from qiskit_nzcz.device.device import Device, Qubit
from qiskit_nzcz.simulation.gate import checked_flux, gate_action, offset_nodes
from qiskit_nzcz.simulation.metrics import Action, GateResult, channel_action, gate_result
from qiskit_nzcz.simulation.model import build_model

GATE_ENGINES = ("jax", "dynamics", "dense")


def simulate_gate(
    device: Device,
    pair: Sequence[Qubit],
    flux: ArrayLike,
    *,
    noise: str = "full",
    engine: str = "jax",
    sample_rate: float | None = None,
) -> GateResult:
    """Play on-chip flux on a coupled pair, and compare the outcome with a CZ.

    The flux lines are not applied: ``flux`` is what the qubits see.

    Args:
        device: The chip.
        pair: Two qubits, in either order.
        flux: Flux quanta from the idle point, shape ``(..., 2, n)``, each value held for one
            sample. The rows are (fluxed, static), the fluxed qubit being the one with the higher
            frequency. Leading axes are a batch.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        engine: ``"jax"``, ``"dynamics"``, or ``"dense"`` for the slow reference solver.
        sample_rate: That of ``flux``. Default: the device's.

    >>> import numpy as np, qiskit_nzcz as nz
    >>> idle = simulate_gate(nz.load_device("starmon3"), ("qH", "qM"), np.zeros((2, 96)))
    >>> round(idle.conditional_phase, 3)  # from idle ZZ, in 40 ns
    0.097
    """
    rate = device.sample_rate if sample_rate is None else sample_rate
    check_positive("sample_rate", rate)
    indices = device.pair(pair).indices
    return gate_result(action_on(engine, device, indices, checked_flux(flux), 1 / rate, noise))


def action_on(
    engine: str, device: Device, qubits: tuple[int, int], flux: Array, dt: float, noise: str
) -> Action:
    """Return the action of ``flux``, shape ``(..., 2, n)``, on the fluxed and static ``qubits``."""
    check_choice("engine", engine, GATE_ENGINES)
    model = build_model(device, qubits, noise)
    if engine == "jax" or not flux.size:
        return gate_action(model, flux, dt)
    if engine == "dense":
        from qiskit_nzcz.simulation.dense import dense_channel as channel
    else:
        from qiskit_nzcz.backends.dynamics.solving import gate_channel as channel
    channels = [
        sum(w * channel(model, pulse + x, dt) for x, w in zip(*offset_nodes(model), strict=True))
        for pulse in flux.reshape(-1, *flux.shape[-2:])
    ]
    return channel_action(np.reshape(channels, (*flux.shape[:-2], 81, 81)))
