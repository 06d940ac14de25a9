r"""The solver for a few driven transmons: dense ``steps`` on state vectors or density matrices.

The noise is exact for the time that it acts. Dephasing multiplies each element of the density
matrix by a number. Relaxation of a qubit, with :math:`p = 1 - e^{-t/T_1}`, is

.. math:: \rho \to D \big(\rho + p\, a \rho a^\dagger + \tfrac12 p^2 a^2 \rho a^{\dagger 2}\big) D,
          \qquad D = e^{-n t / 2 T_1}

for no, one and two decays. Below, ``d`` is the number of states, 3 to the power of the qubits.
"""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import AnyArray
from qiskit_nzcz.simulation.circuits.steps import (
    Steps,
    cos_sin,
    count_doublings,
    doubled,
    step_operators,
)
from qiskit_nzcz.simulation.model import Model


class Tables(NamedTuple):
    """A model's matrices, as JAX arrays.

    Attributes:
        operators: The terms of the Hamiltonian, then each qubit's drive; shape ``(terms, d, d)``.
        dephasing: Each element's decay at unit rate, shape ``(qubits, d, d)``.
        levels: Each qubit's level in each state, shape ``(qubits, d)``.
        relaxation: Each qubit's 1 / T1.
    """

    operators: AnyArray
    dephasing: AnyArray
    levels: AnyArray
    relaxation: AnyArray


@lru_cache(maxsize=64)
def tables(model: Model) -> Tables:
    """Return what the kernel needs of a model."""
    operators = step_operators(model)
    with jax.enable_x64():
        return jax.device_put(
            Tables(operators, model.dephasing_decay, model.levels.T, model.parameters.relaxation)
        )


@jax.jit
def advance_pure(table: Tables, vectors: AnyArray, steps: Steps) -> AnyArray:
    """Return state vectors, shape ``(d, inputs)``, after the steps' unitaries."""
    return jax.lax.scan(lambda v, u: (u @ v, None), vectors, _unitaries(table, steps))[0]


@jax.jit
def advance_mixed(table: Tables, rho: AnyArray, steps: Steps) -> AnyArray:
    """Return density matrices, shape ``(inputs, d, d)``, after the steps."""
    qubits = len(table.relaxation)
    time_over_t1 = steps.noise_time[:, None] * table.relaxation  # (steps, qubits)
    decay_chances = -jnp.expm1(-time_over_t1)
    damping = jnp.exp(-time_over_t1 @ table.levels / 2)  # the diagonal of D, shape (steps, d)
    dephased = jnp.exp(-jnp.tensordot(steps.dephasing, table.dephasing, 1))
    kept = dephased * damping[:, :, None] * damping[:, None]

    def step(rho: AnyArray, inputs: tuple[AnyArray, ...]) -> tuple[AnyArray, None]:
        unitary, adjoint, kept, chances = inputs
        for qubit in range(qubits):
            once = chances[qubit] * _lowered(rho, qubit, qubits)
            twice = chances[qubit] / 2 * _lowered(once, qubit, qubits)
            rho = rho + once + twice
        return jnp.einsum("ij,njk->nik", unitary, rho * kept) @ adjoint, None

    unitaries = _unitaries(table, steps)
    return jax.lax.scan(step, rho, (unitaries, unitaries.conj().mT, kept, decay_chances))[0]


def _unitaries(table: Tables, steps: Steps) -> AnyArray:
    """Return each step's unitary, shape ``(steps, d, d)``."""
    x = jnp.tensordot(steps.weights, table.operators, 1)
    x = x + steps.diagonal[:, None] * jnp.eye(x.shape[-1])
    doublings = count_doublings(x, jnp)
    parts = cos_sin(x / 2.0**doublings, jnp)
    cos, sin = jax.lax.fori_loop(0, doublings, lambda _, pair: doubled(*pair), parts)
    after = jnp.exp(1j * steps.after)
    before = jnp.exp(1j * steps.before)
    return after[:, :, None] * jax.lax.complex(cos, -sin) * before[:, None]


def _lowered(rho: AnyArray, qubit: int, qubits: int) -> AnyArray:
    """Return a rho a^dagger for one qubit, by moving elements down a level."""
    around_qubit = (3**qubit, 3, 3 ** (qubits - qubit - 1))
    tensor = rho.reshape(-1, *around_qubit, *around_qubit)  # the qubit's levels are axes 2 and 5
    excited = tensor[:, :, 1:, :, :, 1:]
    matrix_elements = np.sqrt([[1, 2], [2, 4]]).reshape(2, 1, 1, 2, 1)
    empty_level_2 = [(0, int(axis in (2, 5))) for axis in range(7)]
    return jnp.pad(excited * matrix_elements, empty_level_2).reshape(rho.shape)
