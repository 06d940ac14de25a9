"""What a neighbour changes in a pair's gate, from three transmons without noise."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.pulses.schedule import SpectatorEffect
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.model import build_model

_BITS = np.indices((2, 2, 2))


def lone_phase(qubit: Transmon, flux: Array, dt: float) -> float:
    """Return the phase that on-chip ``flux`` gives a qubit with no neighbours."""
    return float(
        wrap(2 * np.pi * dt * (qubit.arc.frequency(0.0) - qubit.arc.frequency(flux)).sum())
    )


def coupled_phases(device: Device, qubits: tuple[int, int], flux: Array, dt: float) -> Array:
    """Return the phases that their coupling adds to two qubits with no gate between them.

    Those are the first qubit's, the second's and the conditional one. ``flux`` is on the chip.
    """
    model = build_model(device, qubits, "none")
    _, second, first, both = np.angle(np.diag(gate_unitary(model, flux, dt))[model.computational])
    alone = [lone_phase(device.qubits[q], row, dt) for q, row in zip(qubits, flux, strict=True)]
    return wrap([first - alone[0], second - alone[1], both - first - second])


def spectator_effect(
    device: Device,
    qubits: tuple[int, int, int],
    flux: Array,
    dt: float,
    virtual_z: Sequence[float],
    angle: float,
) -> SpectatorEffect:
    """Return what a spectator changes in a gate.

    Args:
        device: The chip.
        qubits: The fluxed qubit, the static one and the spectator.
        flux: What reaches them, shape ``(3, steps)``.
        dt: The length of a step, in seconds.
        virtual_z: The angles that follow the gate, on the first two.
        angle: The conditional phase that the gate should give.
    """
    pair = build_model(device, qubits[:2], "none")
    spectator = build_model(device, qubits[2:], "none")
    trio = build_model(device, qubits, "none")
    gate = gate_unitary(pair, flux[:2], dt)
    together = gate_unitary(trio, flux, dt)
    apart = np.kron(gate, gate_unitary(spectator, flux[2:], dt))

    # The diagonals, with an axis for each qubit's bit, and without the spectator's own phase.
    block = together[np.ix_(trio.computational, trio.computational)]
    own_phase = lone_phase(device.qubits[qubits[2]], flux[2], dt)
    coupled = np.diag(block).reshape(2, 2, 2) * np.exp(-1j * own_phase * _BITS[2])
    alone = np.diag(gate)[pair.computational].reshape(2, 2, 1)
    added = np.angle(coupled * alone.conj())

    # The spectator also moves the crossing. Sharing that phase out leaves the least error.
    one_qubit = added[[1, 0, 0], [0, 1, 0], [0, 0, 1]]
    conditional = wrap(added[1, 1, 0] - one_qubit[0] - one_qubit[1])
    shifts = one_qubit + np.array([1, 1, 0]) * conditional / 2
    zz = np.angle(coupled[..., 1] * (coupled[..., 0] * coupled[0, 0, 1]).conj())

    rotations = np.tensordot(np.append(virtual_z, 0) - shifts, _BITS, 1)
    to_identity = rotations - angle * _BITS[0] * _BITS[1]
    kept = np.vdot(block, block).real

    def error(forgiven: Array | float) -> float:
        """Return the average gate error in 8 dimensions: 1 - (tr M M^dagger + |tr M|^2) / 72."""
        trace = (coupled * np.exp(1j * (to_identity - forgiven))).sum()
        return max(float(1 - (kept + abs(trace) ** 2) / 72), 0.0)

    return SpectatorEffect(
        correction=apart.conj().T @ together,
        shifts=shifts,
        conditional_phase=float(conditional),
        zz_phases=zz,
        error=error(zz[..., None] * _BITS[2]),
        error_with_zz=error(0),
        leakage=max(1 - float(kept) / 8, 0.0),
    )
