"""The JAX kernel for a few driven transmons: dense steps on a density matrix, in fixed blocks."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from qiskit_nzcz.simulation.model import Model

BLOCK = 48
"""Steps in one call of the kernel. The shapes are fixed, so depth compiles nothing."""

_REACH = 1.5
"""The norm up to which the series of ``_cos_sin`` is exact to 1e-12."""


class Tables(NamedTuple):
    """A model's matrices on the device. ``operators`` are its flux terms, then its drives."""

    operators: Any
    dephasing: Any
    levels: Any
    relaxation: Any


class Steps(NamedTuple):
    """Steps U = diag(exp(i after)) exp(-i X) diag(exp(i before)), each after some noise.

    X = sum(weights * operators) + diag(diagonal) is real and symmetric. Noise acts for
    ``noise_time``, with ``dephasing`` the time integral of each qubit's rate.
    """

    weights: Any
    diagonal: Any
    before: Any
    after: Any
    dephasing: Any
    noise_time: Any


@lru_cache(maxsize=64)
def tables(model: Model) -> Tables:
    """Return what the kernel needs of a model."""
    operators = np.concatenate([model.operators, model.lowering + model.lowering.mT])
    with jax.enable_x64():
        return jax.device_put(
            Tables(operators, model.dephasing_decay, model.levels.T, model.parameters.relaxation)
        )


def _cos_sin(x: Any) -> tuple[Any, Any]:
    """Return the cosine and sine of real symmetric matrices, by series and angle doubling."""
    norm = jnp.abs(x).sum(axis=-1).max()
    doublings = jnp.ceil(jnp.log2(jnp.maximum(norm / _REACH, 1))).astype(int)
    x = x / 2.0**doublings
    one, square = jnp.eye(x.shape[-1]), x @ x
    fourth = square @ square
    sixth = fourth @ square

    def series(first: int) -> Any:
        c = [(-1) ** k / math.factorial(2 * k + first) for k in range(9)]
        low, middle, high = (c[k] * one + c[k + 1] * square + c[k + 2] * fourth for k in (0, 3, 6))
        return low + sixth @ (middle + sixth @ high)

    def double(_: int, parts: tuple[Any, Any]) -> tuple[Any, Any]:
        cos, sin = parts
        return (cos - sin) @ (cos + sin), 2 * sin @ cos

    return jax.lax.fori_loop(0, doublings, double, (series(0), x @ series(1)))


def _unitaries(table: Tables, steps: Steps) -> Any:
    x = jnp.tensordot(steps.weights, table.operators, 1)
    cos, sin = _cos_sin(x + steps.diagonal[:, None] * jnp.eye(x.shape[-1]))
    after, before = jnp.exp(1j * steps.after), jnp.exp(1j * steps.before)
    return after[:, :, None] * jax.lax.complex(cos, -sin) * before[:, None]


def _lowered(rho: Any, qubit: int, size: int) -> Any:
    """Return a rho a^dagger for one qubit."""
    split = (3**qubit, 3, 3 ** (size - qubit - 1))
    upper = rho.reshape(-1, *split, *split)[:, :, 1:, :, :, 1:]
    weights = np.sqrt([[1, 2], [2, 4]]).reshape(2, 1, 1, 2, 1)
    padding = [(0, int(axis in (2, 5))) for axis in range(7)]
    return jnp.pad(upper * weights, padding).reshape(rho.shape)


@jax.jit
def advance_mixed(table: Tables, rho: Any, steps: Steps) -> Any:
    """Advance density matrices, shape ``(inputs, d, d)``. The noise is exactly a channel."""
    size = len(table.relaxation)
    doses = steps.noise_time[:, None] * table.relaxation
    amplitude = jnp.exp(-doses @ table.levels / 2)
    kept = jnp.exp(-jnp.tensordot(steps.dephasing, table.dephasing, 1))
    kept = kept * amplitude[:, :, None] * amplitude[:, None]

    def step(rho: Any, inputs: tuple[Any, ...]) -> tuple[Any, None]:
        unitary, adjoint, kept, chances = inputs
        for q in range(size):
            once = chances[q] * _lowered(rho, q, size)
            rho = rho + once + chances[q] / 2 * _lowered(once, q, size)
        return jnp.einsum("ij,njk->nik", unitary, rho * kept) @ adjoint, None

    unitaries = _unitaries(table, steps)
    return jax.lax.scan(step, rho, (unitaries, unitaries.conj().mT, kept, -jnp.expm1(-doses)))[0]


@jax.jit
def advance_pure(table: Tables, vectors: Any, steps: Steps) -> Any:
    """Advance state vectors, the columns of ``vectors``, without noise."""
    return jax.lax.scan(lambda v, u: (u @ v, None), vectors, _unitaries(table, steps))[0]
