"""What a neighbour changes in a pair's gate, from three transmons without noise."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.pulses.schedule import SpectatorEffect
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

_BITS = np.indices((2, 2, 2))


def lone_phase(qubit: Transmon, flux: Array, dt: float) -> float:
    """Return the phase that on-chip ``flux`` gives a qubit with no neighbours."""
    return float(
        wrap(2 * np.pi * dt * (qubit.arc.frequency(0.0) - qubit.arc.frequency(flux)).sum())
    )


def spectator_effect(
    device: Device, qubits: tuple[int, int, int], flux: Array, dt: float, virtual_z: Sequence[float]
) -> SpectatorEffect:
    """Return the effect for on-chip ``flux`` on the fluxed, static and spectator ``qubits``."""
    pair, lone, trio = (build_model(device, on, "none") for on in (qubits[:2], qubits[2:], qubits))
    gate, together = dense_unitary(pair, flux[:2], dt), dense_unitary(trio, flux, dt)
    alone = np.diag(gate)[pair.computational].reshape(2, 2, 1)
    block = together[np.ix_(trio.computational, trio.computational)]
    own = lone_phase(device.qubits[qubits[2]], flux[2], dt)
    beside = np.diag(block).reshape(2, 2, 2) * np.exp(-1j * own * _BITS[2])
    phases = np.angle(beside * alone.conj())
    # The neighbour also moves the crossing. Sharing that phase out leaves the least error.
    singles = phases[[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    conditional = wrap(phases[1, 1, 0] - singles[0] - singles[1])
    shifts = singles + np.array([1, 1, 0]) * conditional / 2
    zz = np.angle(beside[..., 1] * (beside[..., 0] * beside[0, 0, 1]).conj())

    turned = np.tensordot(np.append(virtual_z, 0) - shifts, _BITS, 1) + np.pi * _BITS[0] * _BITS[1]
    kept = np.vdot(block, block).real
    with_zz, without = (
        1 - (kept + abs((beside * np.exp(1j * (turned - undone))).sum()) ** 2) / 72
        for undone in (0, zz[..., None] * _BITS[2])
    )
    return SpectatorEffect(
        correction=np.kron(gate, dense_unitary(lone, flux[2:], dt)).conj().T @ together,
        shifts=shifts,
        conditional_phase=float(conditional),
        zz_phases=zz,
        error=max(float(without), 0.0),
        error_with_zz=max(float(with_zz), 0.0),
        leakage=max(1 - float(kept) / 8, 0.0),
    )
