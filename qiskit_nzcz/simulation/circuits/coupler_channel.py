r"""A gate with a coupler, as a channel on its two qubits.

The coupler starts in 0, and is traced out at the end. A gate is short, so its noise is taken to
first order: one jump :math:`L` at any time :math:`t`, which is the same as
:math:`U(t)^\dagger L U(t)` before the noiseless gate.

A model has the two qubits, and then their coupler. One without the coupler is taken too. Flux has
the shape ``(lines, steps)``, and the nine states of the pair are its *inputs*.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import Signals, history
from qiskit_nzcz.simulation.gates.blocks import gate_unitary
from qiskit_nzcz.simulation.model import Model

COMPUTATIONAL = [0, 1, 3, 4]
"""Among the inputs."""
_LEAST_WEIGHT = 1e-10


class GateNoise(NamedTuple):
    """What noise does to a gate. It changes little with the lines' memory.

    Attributes:
        jumps: Kraus operators that act before the noiseless gate, shape ``(operators, d, 9)``.
        chance: The largest chance of a jump, from a computational state.
        slopes: The phase of each input per unit flux offset, shape ``(modes, 9)``.
        offset_error: What offsets of one sigma do beyond those phases.
    """

    jumps: Array
    chance: float
    slopes: Array
    offset_error: float


class PairChannel(NamedTuple):
    """A ``superoperator`` on the pair, and the observable of what is ``left`` in the coupler."""

    superoperator: Array
    left: Array


def flux_unitary(model: Model, flux: Array, dt: float) -> Array:
    """Return the unitary in the idle frame. Circuits that begin alike share their gates."""
    return _kept_unitary(model, flux.tobytes(), dt)


@lru_cache(maxsize=1024)
def _kept_unitary(model: Model, flux: bytes, dt: float) -> Array:
    return gate_unitary(model, np.frombuffer(flux).reshape(model.lines, -1), dt)


def on_inputs(operators: Array) -> Array:
    """Return the columns of ``operators`` in which the coupler starts in 0."""
    return operators[..., :: operators.shape[-1] // 9]


def pair_channel(unitary: Array, noise: GateNoise) -> PairChannel:
    """Return the channel of a gate's noiseless ``unitary`` with its ``noise``."""
    whole = (unitary @ noise.jumps).reshape(len(noise.jumps), 9, -1, 9)
    kraus = whole.transpose(2, 0, 1, 3)  # (coupler's level, operators, 9, 9)
    rows = kraus.reshape(-1, 81)
    choi = (rows.T @ rows.conj()).reshape(9, 9, 9, 9)
    excited = kraus[1:].reshape(-1, 9)
    return PairChannel(choi.transpose(0, 2, 1, 3).reshape(81, 81), excited.conj().T @ excited)


def gate_noise(model: Model, flux: Array, dt: float) -> GateNoise:
    """Return the decay, the dephasing and the response to flux offsets of a gate."""
    return _kept_noise(model, flux.tobytes(), dt)


@lru_cache(maxsize=256)
def _kept_noise(model: Model, flux_bytes: bytes, dt: float) -> GateNoise:
    flux = np.frombuffer(flux_bytes).reshape(model.lines, -1)
    return GateNoise(*_jumps(model, flux, dt), *_offset_response(model, flux, dt))


def _jumps(model: Model, flux: Array, dt: float) -> tuple[Array, float]:
    start = on_inputs(np.eye(model.dimension, dtype=complex))
    if model.noise == "none":
        return start[None], 0.0
    signals = Signals(flux, np.zeros((model.size, flux.shape[1])), dt)
    unitaries, dephasing, times = history(model, signals, np.zeros(model.size))
    operators = np.concatenate([model.lowering, *model.dephasing_operators])
    weights = np.hstack([np.outer(times, model.parameters.relaxation), dephasing.repeat(3, axis=1)])
    jumps = unitaries.conj().mT[:, None] @ (operators @ on_inputs(unitaries)[:, None])
    rows = (np.sqrt(weights)[..., None, None] * jumps).reshape(-1, start.size)

    # Far fewer operators than times make the same channel.
    sizes, vectors = np.linalg.eigh(rows.T @ rows.conj())
    kept = sizes > _LEAST_WEIGHT
    jumps = (vectors[:, kept] * np.sqrt(sizes[kept])).T.reshape(-1, *start.shape)

    # No jump has the chance exp(-rate). Single jumps share the rest, which keeps the trace.
    total = (jumps.conj().mT @ jumps).sum(axis=0)
    rates, states = np.linalg.eigh(total)
    rates = rates.clip(_LEAST_WEIGHT**2)
    quiet = states * np.exp(-rates / 2) @ states.conj().T
    once = states * np.sqrt(-np.expm1(-rates) / rates) @ states.conj().T
    chance = np.diag(total).real[COMPUTATIONAL].max()
    return np.concatenate([[start @ quiet], jumps @ once]), float(chance)


def _offset_response(model: Model, flux: Array, dt: float) -> tuple[Array, float]:
    slopes = np.zeros((model.size, 9))
    error = 0.0
    start = on_inputs(np.eye(model.dimension))
    for mode in np.flatnonzero(model.offset_spread):
        sigma = model.offset_spread[mode]
        offset = sigma * np.eye(model.lines)[:, [mode]]
        undone = flux_unitary(model, flux, dt).conj().T
        up, down = (
            undone @ on_inputs(gate_unitary(model, flux + x, dt)) for x in (offset, -offset)
        )
        phases = np.angle([(start * moved).sum(axis=0) for moved in (up, down)])
        slopes[mode] = (phases[0] - phases[1]) / (2 * sigma)
        moved = (np.abs(up * (1 - start)) ** 2).sum(axis=0)
        error += (moved + np.abs(phases.mean(axis=0)))[COMPUTATIONAL].max()
    return slopes, float(error)
