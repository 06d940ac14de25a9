"""What a neighbour changes in a pair's gate, from three qubits without noise.

The couplers among those qubits have levels too. Flux has a row for each of ``with_couplers``.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import polar

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.pulses.schedule import SpectatorEffect
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.metrics import gate_states
from qiskit_nzcz.simulation.model import build_model

_BITS = np.indices((2, 2, 2))


def lone_phase(device: Device, qubit: int, flux: Array, dt: float) -> float:
    """Return the phase that on-chip ``flux`` gives a qubit with no other qubit beside it."""
    shifts = build_model(device, [qubit], "none").level_shifts(flux[:, None])[:, 1]
    return float(wrap(-2 * np.pi * dt * shifts.sum()))


def coupled_phases(device: Device, qubits: tuple[int, int], flux: Array, dt: float) -> Array:
    """Return the phases that their coupling adds to two qubits with no gate between them.

    Those are the first qubit's, the second's and the conditional one. ``flux`` is on the chip.
    """
    model = build_model(device, with_couplers(device, qubits), "none")
    computational, _, _ = gate_states(model.size)
    _, second, first, both = np.angle(np.diag(gate_unitary(model, flux, dt))[computational])
    alone = [lone_phase(device, q, row, dt) for q, row in zip(qubits, flux, strict=False)]
    return wrap([first - alone[0], second - alone[1], both - first - second])


def _together_and_apart(
    device: Device, qubits: tuple[int, int, int], flux: Array, dt: float
) -> tuple[Array, Array, Array]:
    """Return some states' levels, and among them the true unitary and that of the parts alone."""
    modes = with_couplers(device, qubits)
    # With couplers there are too many states, so those that no computational one reaches go.
    excitations = len(qubits) if len(modes) > len(qubits) else None
    whole = build_model(device, modes, "none", excitations=excitations)
    apart = np.ones((whole.dimension,) * 2, complex)
    gate = [modes.index(q) for q in with_couplers(device, qubits[:2])]
    for rows in (gate, [2]):
        part = build_model(device, [modes[row] for row in rows], "none", excitations=excitations)
        states = (whole.levels[:, None, rows] == part.levels).all(axis=2).argmax(axis=1)
        apart *= gate_unitary(part, flux[rows], dt)[np.ix_(states, states)]
    others = np.delete(whole.levels, [*gate, 2], axis=1)
    apart *= (others[:, None] == others).all(axis=2)
    return whole.levels, gate_unitary(whole, flux, dt), apart


def _on_qubits(levels: Array, unitary: Array) -> Array:
    """Return the unitary of three qubits that is nearest to one with their couplers in 0."""
    if levels.shape[1] == 3:
        return unitary
    kept = np.flatnonzero(~levels[:, 3:].any(axis=1))
    states = levels[kept, :3] @ [9, 3, 1]
    result = np.eye(27, dtype=complex)
    result[np.ix_(states, states)] = polar(unitary[np.ix_(kept, kept)])[0]
    return result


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
        flux: What reaches them and their couplers, shape ``(modes, steps)``.
        dt: The length of a step, in seconds.
        virtual_z: The angles that follow the gate, on the first two.
        angle: The conditional phase that the gate should give.
    """
    levels, together, apart = _together_and_apart(device, qubits, flux, dt)
    computational = np.flatnonzero((levels.max(axis=1) < 2) & ~levels[:, 3:].any(axis=1))

    # The diagonals, with an axis for each qubit's bit, and without the spectator's own phase.
    block = together[np.ix_(computational, computational)]
    own_phase = lone_phase(device, qubits[2], flux[2], dt)
    coupled = np.diag(block).reshape(2, 2, 2) * np.exp(-1j * own_phase * _BITS[2])
    alone = np.diag(apart)[computational].reshape(2, 2, 2)[..., :1]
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
        correction=_on_qubits(levels, apart.conj().T @ together),
        shifts=shifts,
        conditional_phase=float(conditional),
        zz_phases=zz,
        error=error(zz[..., None] * _BITS[2]),
        error_with_zz=error(0),
        leakage=max(1 - float(kept) / 8, 0.0),
    )
