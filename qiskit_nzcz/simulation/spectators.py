"""What a neighbour changes in a pair's gate, from three transmons without noise."""

from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model


class SpectatorEffect(NamedTuple):
    """How a gate with a spectator differs from the pair's gate beside an idle qubit.

    Attributes:
        shifts: The extra phase of the fluxed qubit, the static qubit and the spectator, which
            virtual Z rotations can undo.
        zz_phases: The further phase when the spectator is in 1, by the state of the pair, shape
            ``(2, 2)``. It is their ZZ, as the pulse changes it.
    """

    shifts: Array
    zz_phases: Array


def spectator_effect(
    device: Device, qubits: tuple[int, int, int], flux: Array, dt: float
) -> SpectatorEffect:
    """Return the effect for on-chip ``flux`` on the fluxed, static and spectator ``qubits``."""
    pair, trio = (build_model(device, qubits[:n], "none") for n in (2, 3))
    alone = np.diag(dense_unitary(pair, flux[:2], dt))[pair.computational].reshape(2, 2)
    beside = np.diag(dense_unitary(trio, flux, dt))[trio.computational].reshape(2, 2, 2)
    extra = beside * alone.conj()[:, :, None]
    # The neighbour also moves the crossing. Sharing that phase out leaves the least error.
    conditional = np.angle(extra[1, 1, 0] * (extra[1, 0, 0] * extra[0, 1, 0]).conj())
    own = np.angle([extra[1, 0, 0], extra[0, 1, 0], extra[0, 0, 1]])
    return SpectatorEffect(
        shifts=own + np.array([1, 1, 0]) * conditional / 2,
        zz_phases=np.angle(beside[..., 1] * (beside[..., 0] * beside[0, 0, 1]).conj()),
    )
