"""How couplings shift the qubits at idle: from bare frequencies to measured ones, and back."""

from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.device.pair import bus_factor, coupler_trio, coupling_law

_ROUNDS = 100
_CLOSE_ENOUGH = 1e-2
"""In hertz."""


def dressed_basis(hamiltonian: Array) -> Array:
    """Return the eigenvectors as columns, each at the place of the bare state it is closest to.

    States that mix at idle, such as two qubits at one frequency, have no such label. They get
    the combinations closest to the bare states instead, and keep their small coupling.
    """
    vectors = np.linalg.eigh(hamiltonian)[1]
    shares = (vectors**2 > 0.1).astype(int)  # bare state by eigenvector
    shares[np.argmax(vectors**2, axis=0), np.arange(len(vectors))] = 1
    shares[np.arange(len(vectors)), np.argmax(vectors**2, axis=1)] = 1
    while True:  # join groups that share a state, until none do
        wider = np.sign(shares @ shares.T @ shares)
        if np.array_equal(wider, shares):
            break
        shares = wider
    # Within each group, this is the rotation of its eigenvectors that is nearest to the identity.
    left, _, right = np.linalg.svd((vectors * shares).T)
    return vectors @ left @ right


@remembered(8)
def drive_frequencies(device: Device) -> Array:
    """Return each qubit's 0-1 frequency as its neighbours shift it: the frame of its drive."""
    bare = [float(mode.arc.frequency(0.0)) for mode in device.modes]
    hamiltonian = np.diag(bare)
    for pair in device.pairs:
        if pair.coupler:
            trio = coupler_trio(pair)
            modes = pair.working_point.modes
            hamiltonian[np.ix_(modes, modes)] += trio.blocks(trio.idle)[0] - np.diag(trio.idle)
            continue
        a, b = pair.indices
        inverse_bus, scale = coupling_law(pair)
        hamiltonian[a, b] = hamiltonian[b, a] = scale * bus_factor(inverse_bus, bare[a], bare[b])
    basis = dressed_basis(hamiltonian)
    return frozen(np.diag(basis.T @ hamiltonian @ basis)[: len(device.qubits)])


def with_shifts_removed(measured: Device) -> Device:
    """Return the device whose drive frequencies are the qubits' frequencies in ``measured``.

    Each arc moves as a whole, so a qubit at its sweet spot stays there.
    """
    wanted = np.array([qubit.frequency for qubit in measured.qubits])
    shifts = np.zeros(len(wanted))
    device = measured
    for _ in range(_ROUNDS):
        misses = drive_frequencies(device) - wanted
        if np.abs(misses).max() < _CLOSE_ENOUGH:
            return device
        shifts += misses
        qubits = tuple(
            replace(qubit, frequency=qubit.frequency - shift, sweet_spot=qubit.sweet_spot - shift)
            for qubit, shift in zip(measured.qubits, shifts.tolist(), strict=True)
        )
        device = replace(measured, qubits=qubits)
    raise NetZeroError(
        f"frequencies: no bare frequency gives the measured one of "
        f"{measured.qubits[np.argmax(np.abs(misses))].name}. Check its couplings, which must be "
        "well below its distance from each neighbour."
    )
