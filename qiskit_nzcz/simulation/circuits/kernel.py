r"""The solver for a few driven transmons: dense steps on state vectors or density matrices.

``evolution`` turns signals into *steps*. Each is some noise, and then the unitary

.. math:: U = e^{i\,\mathrm{after}}\; e^{-i X}\; e^{i\,\mathrm{before}}

where ``before`` and ``after`` are diagonal and X is real and symmetric. The diagonal factors take
up all complex phases, of the frame and of the drives. That leaves :math:`e^{-iX} = \cos X - i \sin
X`, which needs only real matrix products.

The noise is exact for the time that it acts. Dephasing multiplies each element of the density
matrix by a number. Relaxation of a qubit, with :math:`p = 1 - e^{-t/T_1}`, is

.. math:: \rho \to D \big(\rho + p\, a \rho a^\dagger + \tfrac12 p^2 a^2 \rho a^{\dagger 2}\big) D,
          \qquad D = e^{-n t / 2 T_1}

for no, one and two decays. Below, ``d`` is the number of states, 3 to the power of the qubits.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz._common.arrays import AnyArray
from qiskit_nzcz.simulation.model import Model

BLOCK = 48
"""Steps in one call of the kernel. The shapes are fixed, so a deeper circuit compiles nothing."""

_SERIES_REACH = 1.5
"""The norm up to which the series of ``_cos_sin`` is exact to 1e-12."""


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


class Steps(NamedTuple):
    """Steps of noise and then a unitary, with X = sum(weights * operators) + diag(diagonal).

    Attributes:
        weights: In radians, shape ``(steps, terms)``.
        diagonal: In radians, shape ``(steps, d)``, like ``before`` and ``after``.
        dephasing: Each qubit's rate, integrated over the noise's time; shape ``(steps, qubits)``.
        noise_time: In seconds, shape ``(steps,)``.
    """

    weights: AnyArray
    diagonal: AnyArray
    before: AnyArray
    after: AnyArray
    dephasing: AnyArray
    noise_time: AnyArray


@lru_cache(maxsize=64)
def tables(model: Model) -> Tables:
    """Return what the kernel needs of a model."""
    drives = model.lowering + model.lowering.mT
    operators = np.concatenate([model.operators, drives])
    with jax.enable_x64():
        return jax.device_put(
            Tables(operators, model.dephasing_decay, model.levels.T, model.parameters.relaxation)
        )


@jax.jit
def advance_pure(table: Tables, vectors: AnyArray, steps: Steps) -> AnyArray:
    """Return state vectors, shape ``(d, inputs)``, after the steps' unitaries."""
    return jax.lax.scan(lambda v, u: (u @ v, None), vectors, _unitaries(table, steps))[0]


@jax.jit
def unitaries_before(table: Tables, unitary: AnyArray, steps: Steps) -> tuple[AnyArray, AnyArray]:
    """Return ``unitary`` after the steps, and as it is before each, shape ``(steps, d, d)``."""
    return jax.lax.scan(lambda total, u: (u @ total, total), unitary, _unitaries(table, steps))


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
    cos, sin = _cos_sin(x)
    after = jnp.exp(1j * steps.after)
    before = jnp.exp(1j * steps.before)
    return after[:, :, None] * jax.lax.complex(cos, -sin) * before[:, None]


def _cos_sin(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Return the cosine and sine of real symmetric matrices, by a series and angle doubling."""
    norm = jnp.abs(x).sum(axis=-1).max()
    doublings = jnp.ceil(jnp.log2(jnp.maximum(norm / _SERIES_REACH, 1))).astype(int)
    x = x / 2.0**doublings
    one = jnp.eye(x.shape[-1])
    square = x @ x
    fourth = square @ square
    sixth = fourth @ square

    def series(first: int) -> AnyArray:
        """Sum (-x^2)^k / (2k + first)! up to k = 8, in three groups to save products."""
        c = [(-1) ** k / math.factorial(2 * k + first) for k in range(9)]
        low, middle, high = (c[k] * one + c[k + 1] * square + c[k + 2] * fourth for k in (0, 3, 6))
        return low + sixth @ (middle + sixth @ high)

    def double(_: int, parts: tuple[AnyArray, AnyArray]) -> tuple[AnyArray, AnyArray]:
        cos, sin = parts
        return (cos - sin) @ (cos + sin), 2 * sin @ cos

    return jax.lax.fori_loop(0, doublings, double, (series(0), x @ series(1)))


def _lowered(rho: AnyArray, qubit: int, qubits: int) -> AnyArray:
    """Return a rho a^dagger for one qubit, by moving elements down a level."""
    around_qubit = (3**qubit, 3, 3 ** (qubits - qubit - 1))
    tensor = rho.reshape(-1, *around_qubit, *around_qubit)  # the qubit's levels are axes 2 and 5
    excited = tensor[:, :, 1:, :, :, 1:]
    matrix_elements = np.sqrt([[1, 2], [2, 4]]).reshape(2, 1, 1, 2, 1)
    empty_level_2 = [(0, int(axis in (2, 5))) for axis in range(7)]
    return jnp.pad(excited * matrix_elements, empty_level_2).reshape(rho.shape)
