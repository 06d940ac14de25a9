"""The slow, obvious twin of the fast solvers: one dense exponential per step."""

from functools import reduce

import numpy as np
from scipy.linalg import expm

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.model import LOWERING, Model


def liouvillian(model: Model, hamiltonian: Array, flux: Array) -> Array:
    """Return the Lindblad generator, for row-stacked density matrices."""
    one = np.eye(model.dimension)
    generator = -2j * np.pi * (np.kron(hamiltonian, one) - np.kron(one, hamiltonian.mT))
    dephasing = model.dephasing_rates(flux)
    for q in range(model.size):
        jumps = [(model.parameters.relaxation[q], model.lowering[q])]
        jumps += [(dephasing[q], jump) for jump in model.dephasing_operators[q]]
        for rate, jump in jumps:
            loss = jump.T @ jump
            generator += rate * (
                np.kron(jump, jump) - (np.kron(loss, one) + np.kron(one, loss)) / 2
            )
    return generator


def dense_channel(model: Model, flux: Array, dt: float) -> Array:
    """Return the superoperator of held ``flux``, shape ``(qubits, n)``, in the idle frame."""
    common = model.levels.sum(axis=1) * model.frequencies.mean()
    channel = np.eye(model.dimension**2, dtype=complex)
    for sample in flux.T:
        hamiltonian = model.hamiltonian(sample) - np.diag(common)
        channel = expm(liouvillian(model, hamiltonian, sample) * dt) @ channel
    turn = np.exp(2j * np.pi * (model.frame - common) * dt * flux.shape[1])
    return np.kron(turn, turn.conj())[:, None] * channel


def _ordered_exponential(hamiltonians: Array, dt: float) -> Array:
    """Return the unitary of held ``hamiltonians``, shape ``(..., n, d, d)``."""
    energies, vectors = np.linalg.eigh(hamiltonians)
    steps = vectors * np.exp(-2j * np.pi * dt * energies)[..., None, :] @ vectors.conj().mT
    return reduce(lambda total, step: step @ total, np.moveaxis(steps, -3, 0))


def dense_unitary(model: Model, flux: Array, dt: float) -> Array:
    """Return the noiseless unitary of held ``flux``, shape ``(qubits, n)``, in the idle frame."""
    turn = np.exp(2j * np.pi * model.frame * dt * flux.shape[1])
    return turn[:, None] * _ordered_exponential(model.hamiltonian(flux.T), dt)


def _driven_hamiltonians(anharmonicity: float, rates: Array) -> Array:
    """Return one transmon's Hamiltonians in its own frame, for complex Rabi ``rates`` in Hz."""
    drive = rates[..., None, None] / 2 * LOWERING
    return drive + drive.conj().mT + np.diag([0, 0, anharmonicity])


def driven_unitary(anharmonicity: float, rates: Array, dt: float) -> Array:
    """Return what held Rabi ``rates``, shape ``(..., n)``, do to a lone transmon."""
    return _ordered_exponential(_driven_hamiltonians(anharmonicity, rates), dt)


def detuned_unitary(model: Model, drive: Array, flux: Array, dt: float) -> Array:
    """Return what a ``drive`` envelope does to a model of one transmon that sees ``flux`` too."""
    (transmon,) = model.transmons
    hamiltonians = model.hamiltonian(flux.T) - np.diag(model.frame)
    return _ordered_exponential(
        hamiltonians + _driven_hamiltonians(0.0, drive * transmon.rabi_rate), dt
    )


def driven_channel(model: Model, drive: Array, dt: float) -> Array:
    """Return the superoperator of a ``drive`` envelope on a model of one transmon."""
    (transmon,) = model.transmons
    hamiltonians = _driven_hamiltonians(transmon.anharmonicity, drive * transmon.rabi_rate)
    steps = expm(liouvillian(model, hamiltonians, np.zeros(1)) * dt)
    return reduce(lambda total, step: step @ total, steps)


def idle_channel(model: Model, duration: float) -> Array:
    """Return the superoperator of waiting, for a model of one transmon."""
    own = model.idle_hamiltonian - np.diag(model.frame)
    return expm(liouvillian(model, own, np.zeros(model.lines)) * duration)
