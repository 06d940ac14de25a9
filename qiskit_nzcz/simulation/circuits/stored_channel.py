r"""A stretch of pulses as a stored channel, which follows small changes of the flux.

A circuit plays a handful of distinct pulses again and again. Each time the flux differs a little
from that of the pulse played from rest: by the quasi-static offset, and by the tails that earlier
pulses leave on the line. Split that difference into its mean :math:`x_q` on each qubit, and a rest
that detunes the qubit by :math:`\Delta f_q(t)`. In the interaction picture of the pulse from rest,
:math:`U_0(t)`, the channel is then

.. math:: \rho \to U\, N(x)[\rho]\, U^\dagger, \qquad U = U_0 \exp\Big(\Omega(x)
          - 2\pi i \sum_q \int \Delta f_q(t)\, U_0^\dagger(t)\, n_q\, U_0(t)\, dt\Big)

* :math:`\Omega(x)` is a polynomial of matrices, through exact simulations at a few offsets. It has
  degree 4 in each qubit's offset, and a term for each product of two.
* The integral is first-order perturbation theory in the rest of the tails.
* :math:`N(x)` is all the noise, moved to the start: each jump operator :math:`c` at time t acts
  there as :math:`U^\dagger(t)\, c\, U(t)`. It is weak, so it has only one odd and one even
  term in each offset that changes it at all. The even one goes as :math:`|x|` where the dephasing
  rate has its kink at idle, and otherwise as :math:`x^2`.

So history dependence is kept, at the cost of a few matrix products for a whole pulse. Tails that
are nearly alike even share the exponential, which is then corrected to first order. What the
expansions leave out is estimated for each use, and the caller plays the samples if it is too much.

N acts on real matrices: a Hermitian :math:`\rho` is held as :math:`\mathrm{Re}\,\rho +
\mathrm{Im}\,\rho`, whose symmetric and antisymmetric parts give it back.
"""

import itertools
import math
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.simulation.circuits.evolution import (
    QUIET_DETUNING,
    History,
    Signals,
    history,
    mixes_states,
)
from qiskit_nzcz.simulation.model import Model

_PROBES = np.array([-2, -1, 1, 2])
"""The offsets that are simulated exactly, in units of a qubit's probe."""
_POWERS = np.arange(1, 5)
_LEAST_PROBE = 5e-5
_NOISE_PER_FACTOR = 4e-3
"""Noise is multiplied up from factors this weak, within each of which time order is ignored."""
_NEGLIGIBLE_NOISE_CHANGE = 3e-7
_ALIKE = 2e-5
"""The phase, in radians, to which two tails with the same key agree."""
_CACHE_BYTES = 300e6


class Tail(NamedTuple):
    """How the flux differs from a stored channel's, at one time that it is played.

    Attributes:
        mean: On each qubit.
        rest: What the rest of the difference adds to the exponent, shape ``(d, d)``.
        exponent: That, together with Omega of the mean.
        key: Tails with the same key are so alike that one ``Prepared`` serves them all.
        error: An estimate of what the channel leaves out of a probability.
    """

    mean: Array
    rest: Array
    exponent: Array
    key: bytes
    error: float


class Prepared(NamedTuple):
    """A stored channel at some offsets and a tail: U, and what multiplies each term of N."""

    unitaries: Array
    noise_factors: Array
    tail: Tail


class StoredChannel:
    """The channel of ``signals`` that begin at time 0, on a ``model``."""

    def __init__(self, model: Model, signals: Signals) -> None:
        self.model = model
        self.signals = signals
        self.mixes = bool(mixes_states(model, signals.flux[: model.size]).any())
        self._probe = np.maximum(1.5 * model.offset_spread, _LEAST_PROBE)  # in flux quanta
        self._pairs = list(itertools.combinations(range(model.size), 2))

        from_rest = history(model, signals, np.zeros(model.size))
        self._unitary = from_rest.unitaries[-1]
        self._numbers = _numbers_in_each_step(model, from_rest, signals)
        probed = {
            (qubit, step): self._history({qubit: step})
            for qubit in range(model.size)
            for step in _PROBES
        }
        self._fit_unitary(probed)
        self._noise: Array | None = None
        self._noise_weight = _noise_weights(model, from_rest).sum()
        self._noise_qubits: list[int] = []
        self._even_powers: list[int] = []
        self._noise_error = np.zeros((3, model.size))  # these multiply x, x^3 and |x^2 - x|
        if model.noise != "none":
            self._fit_noise(from_rest, probed)
        self.nbytes = self._numbers.nbytes + (0 if self._noise is None else self._noise.nbytes)

    def _history(self, probes: dict[int, int]) -> History:
        """Return the history with some qubits offset, each by a number of its probes."""
        steps = np.array([probes.get(qubit, 0) for qubit in range(self.model.size)])
        return history(self.model, self.signals, steps * self._probe)

    def _exponent_of(self, other: History) -> Array:
        return _logarithm(self._unitary.conj().T @ other.unitaries[-1])

    def _fit_unitary(self, probed: dict[tuple[int, int], History]) -> None:
        """Find the matrices of Omega, for offsets in units of the probes."""
        inverse = np.linalg.inv(_PROBES[:, None] ** _POWERS)
        single = []  # (qubits, powers, d, d)
        for qubit in range(self.model.size):
            exponents = [self._exponent_of(probed[qubit, step]) for step in _PROBES]
            single.append(np.tensordot(inverse, exponents, 1))
        products = [
            self._exponent_of(self._history({a: 1, b: 1})) - single[a].sum(0) - single[b].sum(0)
            for a, b in self._pairs
        ]
        terms = np.array([*itertools.chain(*single), *products])
        self._terms = terms.reshape(len(terms), -1)
        self._sizes = np.abs(self._terms).max(axis=1)
        # How far one probe's offset moves populations. Its phases alone are never a problem.
        off_diagonal = 1 - np.eye(self.model.dimension)
        self._turning = np.array([np.abs(own[0] * off_diagonal).max() for own in single])

    def _fit_noise(self, from_rest: History, probed: dict[tuple[int, int], History]) -> None:
        """Find N - 1, and below it its odd and even terms in the offsets that matter."""
        model = self.model
        count = math.ceil(self._noise_weight / _NOISE_PER_FACTOR)
        whole = np.zeros((model.dimension**2,) * 2, np.float32)
        first_order = whole.copy()
        for times in np.array_split(np.arange(len(from_rest.noise_time)), count):
            generator = _noise_generator(model, History(*(field[times] for field in from_rest)))
            factor = generator + generator @ generator / 2
            whole += factor + whole @ factor  # (1 + whole)(1 + factor) - 1
            first_order += generator

        terms = [whole]
        for qubit in range(model.size):
            above = probed[qubit, 1]
            below = probed[qubit, -1]
            rates = [_noise_weights(model, each).sum() for each in (above, below)]
            change = np.abs(np.subtract(rates, self._noise_weight)).max()
            change += self._noise_weight * self._turning[qubit]
            if change < _NEGLIGIBLE_NOISE_CHANGE:
                self._noise_error[0, qubit] = change
                continue
            up = _noise_generator(model, above) - first_order
            down = _noise_generator(model, below) - first_order
            terms += [(up - down) / 2, (up + down) / 2]
            from_kink = abs(np.mean(rates) - self._noise_weight)
            from_turning = self._noise_weight * self._turning[qubit] ** 2
            self._noise_qubits.append(qubit)
            self._even_powers.append(1 if from_kink > from_turning else 2)
            self._noise_error[2, qubit] = min(from_kink, from_turning) / 2
            self._noise_error[0, qubit] = self._noise_weight * np.abs(terms[-2]).max() / 2
            self._noise_error[1, qubit] = np.abs(terms[-1]).max() * self._turning[qubit]
        self._noise = np.concatenate(terms)

    def tails(self, flux: Array) -> list[Tail]:
        """Compare the stored flux with the ``flux`` of each use, shape ``(uses, lines, steps)``."""
        size = self.model.size
        stored = self.signals.flux.T
        flux = flux.swapaxes(1, 2)
        means = (flux - stored).mean(axis=1)
        means[:, size:] = 0  # a resting neighbour has no terms in Omega
        arc = self.model.with_resting.arc
        detunings = arc.frequency(flux) - arc.frequency(stored + means[:, None])
        phases = 2 * np.pi * self.signals.dt * np.abs(detunings).sum(axis=1)  # (uses, lines)
        rest = phases[:, :size].sum(axis=1)

        # A typical offset in probes, and the phase that it gives.
        x = np.hypot(means[:, :size], self.model.offset_spread) / self._probe
        single_sizes = self._sizes[: size * len(_POWERS)].reshape(size, -1)
        phase = x @ single_sizes[:, 0]
        products = self._monomials(x)[:, size * len(_POWERS) :]
        highest = x**4 @ single_sizes[:, -1] + products @ self._sizes[size * len(_POWERS) :]

        errors = highest * phase  # each further order is smaller by about that phase
        errors += np.abs(x**2 - x) @ self._noise_error[2]
        errors += x @ self._noise_error[0] + x**3 @ self._noise_error[1]
        errors += phase**2 * (phase > 1)  # a long stretch, whose exponent has no use as a series
        # The rest has no second order, and acts on the levels but not on the couplings.
        errors += rest * (0.03 + (rest + phase) / 4)
        errors += 2e-3 * phases[:, size:].sum(axis=1)  # a neighbour moves a level by (J / Delta)^2
        if not self.mixes:  # nor then does a tail, which would by J / Delta x detuning / Delta
            largest = np.abs(arc.frequency(flux) - arc.frequency(0.0))[..., :size].max(axis=(1, 2))
            errors += np.where(largest > QUIET_DETUNING, 3e-11 * largest, 0)

        d = self.model.dimension
        means = means[:, :size]
        rests = detunings[..., :size].reshape(len(means), -1) @ self._numbers
        exponents = rests + self._monomials(means / self._probe) @ self._terms
        diagonals = exponents[:, :: d + 1].imag
        keys = np.rint(np.hstack([diagonals, means]) / _ALIKE).astype(np.int64)
        errors += _ALIKE * phase / 4
        fields = (means, rests.reshape(-1, d, d), exponents.reshape(-1, d, d), map(bytes, keys))
        return [Tail(*each) for each in zip(*fields, errors.tolist(), strict=True)]

    def _monomials(self, x: Array) -> Array:
        """Return what multiplies each term of Omega, for offsets of shape ``(..., qubits)``."""
        single = (x[..., None] ** _POWERS).reshape(len(x), -1)
        return np.column_stack([single, *(x[:, a] * x[:, b] for a, b in self._pairs)])

    def at(self, offsets: Array, tail: Tail) -> Prepared:
        """Return the channel for some ``offsets``, shape ``(n, qubits)``, on top of a tail."""
        d = self.model.dimension
        x = (offsets + tail.mean) / self._probe
        exponents = (self._monomials(x) @ self._terms).reshape(-1, d, d) + tail.rest
        factors = np.ones((len(x), 1 + 2 * len(self._noise_qubits), 1), np.float32)
        factors[:, 1::2, 0] = x[:, self._noise_qubits]
        factors[:, 2::2, 0] = np.abs(x[:, self._noise_qubits]) ** self._even_powers
        return Prepared(self._unitary @ _exponential(exponents), factors, tail)

    def apply(self, states: Array, prepared: Prepared, tail: Tail, angles: Array) -> Array:
        """Return states after the channel.

        Args:
            states: One for each offset: density matrices, shape ``(n, d, d)``, or for a model
                without noise vectors, shape ``(n, d, 1)``.
            prepared: From :meth:`at`, for a tail with the same key.
            tail: This use's.
            angles: By which each qubit's frame has turned: its drive's phase, or the mixing's.
        """
        unitaries = prepared.unitaries
        if tail is not prepared.tail:  # their tiny difference is the same at every offset
            nudge = tail.exponent - prepared.tail.exponent
            unitaries = unitaries + np.tensordot(unitaries, nudge, 1)
        turn = np.exp(1j * (self.model.levels @ angles))[:, None]
        if states.shape[-1] == 1:
            return turn.conj() * (unitaries @ (turn * states))

        turn = turn * turn.conj().T
        states = states * turn
        if self._noise is not None:
            # The change is small, so single precision holds it to 1e-9.
            real = (states.real + states.imag).astype(np.float32).reshape(len(states), 1, -1)
            weighted = (prepared.noise_factors * real).reshape(len(states), -1)
            half_change = (weighted @ self._noise).reshape(states.shape) / 2
            states.real += half_change + half_change.mT
            states.imag += half_change - half_change.mT
        return unitaries @ states @ unitaries.conj().mT * turn.conj()


def _numbers_in_each_step(model: Model, from_rest: History, signals: Signals) -> Array:
    """Return -2 pi i dt U^dagger n U for each step and qubit, shape ``(steps x qubits, d x d)``."""
    unitaries = from_rest.unitaries[:, None]
    at_edges = unitaries.conj().mT @ (model.levels.T[:, :, None] * unitaries)
    middles = (at_edges[1:] + at_edges[:-1]) / 2
    steps = signals.flux.shape[1]
    per_step = middles.reshape(steps, -1, model.size, model.dimension**2).mean(axis=1)
    return -2j * np.pi * signals.dt * per_step.reshape(steps * model.size, -1)


def _noise_weights(model: Model, noise: History) -> Array:
    """Return each qubit's chance of relaxing, and then of dephasing, at each time."""
    return np.hstack([np.outer(noise.noise_time, model.parameters.relaxation), noise.dephasing])


def _noise_generator(model: Model, noise: History) -> Array:
    """Return a history's noise to first order, as a matrix that real rows are multiplied by.

    It is small, so single precision holds it to 1e-9.
    """
    d = model.dimension
    weights = _noise_weights(model, noise)
    relaxation, dephasing = np.split(weights, 2, axis=1)
    bare = np.concatenate([model.lowering, model.dephasing_operators.reshape(-1, d, d)])
    chances = np.hstack([relaxation, np.repeat(dephasing, 3, axis=1)])  # (times, operators)
    used = chances.any(axis=0)
    unitaries = noise.unitaries[:, None]
    jumps = unitaries.conj().mT @ (bare[used] @ unitaries) * np.sqrt(chances[:, used, None, None])

    # The sum of c rho c^dagger over the jumps. Real products, one symmetric, halve its cost.
    parts = np.array([jumps.real, jumps.imag], np.float32).reshape(2, -1, d * d)
    both = parts.reshape(-1, d * d)
    mixed = parts[1].T @ parts[0]
    products = both.T @ both + 1j * (mixed - mixed.T)
    # The axes become the output's row and column, then the input's.
    generator = products.reshape(d, d, d, d).transpose(0, 2, 1, 3).copy()
    rows = jumps.reshape(-1, d)
    loss = rows.conj().T @ rows / 2
    every = np.arange(d)
    generator[:, every, :, every] -= loss
    generator[every, :, every, :] -= loss.T
    # With rho = ((1 + i) r + (1 - i) r^T) / 2, the output's Re + Im is this.
    real = generator.real + generator.imag.swapaxes(2, 3)
    return real.reshape(d * d, d * d).T


def _logarithm(unitary: Array) -> Array:
    """Return the logarithm of a unitary, through the tangents of its half angles."""
    one = np.eye(len(unitary))
    tangents, vectors = np.linalg.eigh(1j * np.linalg.solve(one + unitary, one - unitary))
    return vectors * 2j * np.arctan(tangents) @ vectors.conj().T


def _exponential(x: Array) -> Array:
    """Return the exponentials of small matrices, by a series of degree 8 and squaring."""
    norm = np.abs(x).sum(axis=-1).max()
    squarings = max(math.ceil(math.log2(norm / 0.5 + 1e-30)), 0)
    x = x / 2**squarings if squarings else x
    square = x @ x
    powers = np.stack([np.broadcast_to(np.eye(x.shape[-1]), x.shape), x, square])
    cube = square @ x
    coefficients = np.array([1 / math.factorial(k) for k in range(9)]).reshape(3, 3)
    low, middle, high = (coefficients @ powers.view(float).reshape(3, -1)).view(complex)
    result = low.reshape(x.shape) + cube @ (middle.reshape(x.shape) + cube @ high.reshape(x.shape))
    for _ in range(squarings):
        result = result @ result
    return result


_cache: OrderedDict[tuple[Model, float, bytes, bytes], StoredChannel] = OrderedDict()
_lock = threading.Lock()


def stored_channel(model: Model, signals: Signals) -> StoredChannel:
    """Return the channel of ``signals``. The latest ones are kept, for all circuits to share."""
    key = (model, signals.dt, signals.flux.tobytes(), signals.drive.tobytes())
    with _lock:
        channel = _cache.pop(key, None)
    channel = channel or StoredChannel(model, signals)
    with _lock:
        _cache[key] = channel
        while sum(kept.nbytes for kept in _cache.values()) > _CACHE_BYTES and len(_cache) > 1:
            _cache.popitem(last=False)
    return channel
