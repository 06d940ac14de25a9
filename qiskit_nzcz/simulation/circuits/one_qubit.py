r"""Drive pulses on one transmon, for a fit that tries many values of its unknowns at once.

A step of the drive is exact. The qubit's detuning from the drive is split off around it:

.. math:: \psi \to e^{-i \varphi n / 2}\, U\, e^{-i \varphi n / 2}\, \psi

where :math:`\varphi` is the phase that level 1 loses in that step.
"""

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.dense import driven_unitary


def drive_steps(anharmonicity: float, rates: Array, dt: float) -> Array:
    """Return the unitary of each sample of some Rabi ``rates``, shape ``(samples, 3, 3)``."""
    return driven_unitary(anharmonicity, rates[:, None], dt)


def turned(states: Array, phases: Array) -> Array:
    """Return ``states``, shape ``(..., 3)``, after level 1 has lost some ``phases``."""
    turn = np.exp(-1j * phases)
    return states * np.stack([np.ones_like(turn), turn, turn * turn], axis=-1)


def driven(states: Array, steps: Array, phases: Array) -> Array:
    """Return ``states``, ``(..., 3)``, after ``steps`` with ``phases``, ``(..., samples)``."""
    halves = turned(np.ones(3), np.moveaxis(phases, -1, 0) / 2)
    for step, half in zip(steps, halves, strict=True):
        states = (states * half) @ step.T * half
    return states


def waited(states: Array, phases: Array, relaxed: Array, dephased: Array) -> Array:
    """Return density matrices of two levels, shape ``(..., 2, 2)``, after a wait.

    ``relaxed`` is the wait over T1, and ``dephased`` the wait over T2.
    """
    lost = -np.expm1(-relaxed) * states[..., 1, 1]
    coherence = np.exp(-1j * phases - dephased) * states[..., 1, 0]
    rows = [[states[..., 0, 0] + lost, coherence.conj()], [coherence, states[..., 1, 1] - lost]]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
