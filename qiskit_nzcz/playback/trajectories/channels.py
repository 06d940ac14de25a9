"""Each gate and wait of a program, simulated on its own few qubits.

A gate's noise is simulated once, where it is first played. Its coherent part is simulated again
wherever the lines' memory gives it other flux, and so is what each neighbour changes in it.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.playback.couplers import CouplerGates, couplers_beside, own_coupler, unitary_power
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.trajectories.steps import Channel
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.simulation.circuits.channels import kraus_operators, superoperator
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.dense import dense_unitary, detuned_unitary, idle_channel
from qiskit_nzcz.simulation.model import Model

_BOTH_EXCITED = 4
"""The index of a pair's state 11."""
_SAME_PHASE = 1e-5
"""Flux that gives each qubit the same phase all along, to within this, counts as the same."""
_LEAST_WEIGHT = 1e-5
"""The norm of a Kraus operator that is worth keeping."""
_JOINT_SHARE = 0.02
"""Two neighbours' phases interfere by this share of their product (by the exact method)."""


class _Reference(NamedTuple):
    """A gate as it was first played. ``offset_error`` is the population that one sigma moves."""

    channel: Channel
    unitary: Array
    noise_weight: float
    offset_error: float


class LocalChannels:
    """The channels of one simulation.

    Call :meth:`gate` and :meth:`spectators` once for each gate that is played: each call adds what
    its channels leave out to ``error``.
    """

    def __init__(self, device: Device, register: Register, noise: str, end: int) -> None:
        self.device = device
        self.lines = [*register.qubits, *register.resting]
        self.error = 0.0
        self._register = register
        self.noise = noise
        self._references: dict[object, _Reference] = {}
        self._latest: dict[object, tuple[Array, Array]] = {}
        self.couplers = CouplerGates(device, register.qubits, self.lines, noise, end)
        self.model = cache(self._model)
        self.waiting = cache(self._waiting)

    def _model(self, qubits: tuple[int, ...], noise: str = "none") -> tuple[Model, list[int]]:
        """Return the model of ``qubits`` beside their resting neighbours, and its rows of flux."""
        resting = [q for q in self.device.neighbours(*qubits) if q in self._register.resting]
        resting += couplers_beside(self.device, qubits)
        rows = [self.lines.index(q) for q in (*qubits, *resting)]
        return shared_model(self.device, qubits, noise, resting), rows

    def idle_rates(self, flux: Array) -> Array:
        """Return each qubit's three level shifts and its slope, shape ``(steps, qubits, 4)``."""
        rates = []
        for qubit in self._register.qubits:
            model, rows = self.model((qubit,))
            own = flux[rows].T
            rates.append(np.hstack([model.level_shifts(own), model.slopes(own)]))
        return np.stack(rates, axis=1)

    def _waiting(self, qubit: int, samples: int) -> Array:
        """Return the Kraus operators of a wait without flux."""
        model, _ = self.model((qubit,), self.noise)
        return kraus_operators(idle_channel(model, samples / self.device.sample_rate))

    def gate(self, key: object, qubits: tuple[int, ...], signals: Signals) -> Channel:
        """Return the channel of the gate ``key``. ``signals`` hold the flux on all ``lines``."""
        model, rows = self.model(qubits)
        signals = signals._replace(flux=signals.flux[rows])
        unitary = self._recalled(key, model, signals)
        if unitary is None:
            unitary = _unitary(model, signals)
            self._latest[key] = signals.flux, unitary
        if key not in self._references:
            self._references[key] = self._reference(qubits, signals, unitary)
        reference = self._references[key]
        # The noise was simulated for other populations than the gate now passes through.
        change = np.abs(np.abs(unitary) - np.abs(reference.unitary)).max()
        self.error += reference.noise_weight * change + reference.offset_error
        if unitary is reference.unitary:
            return reference.channel
        return reference.channel._replace(before=reference.unitary.conj().T @ unitary)

    def flux_gate(self, gate: Operation, signals: Signals) -> Channel:
        """Return the channel of a CZ or a parking pulse, with the coupler if there is one."""
        couplers = tuple(own_coupler(self.device, gate.qubits))
        if not couplers:
            return self.gate(gate.pulses, gate.qubits, signals)
        channel, slopes, left = self.couplers.gate(gate, signals.flux, signals.dt)
        return Channel(gate.qubits, kraus_operators(channel), slopes, couplers=couplers, left=left)

    def _recalled(self, key: object, model: Model, signals: Signals) -> Array | None:
        """Return the unitary that was last kept under ``key``, if its flux was the same."""
        if key not in self._latest:
            return None
        flux, unitary = self._latest[key]
        arc = model.with_resting.arc
        detuning = arc.frequency(signals.flux.T) - arc.frequency(flux.T)
        phase = 2 * np.pi * signals.dt * np.abs(np.cumsum(detuning, axis=0)).max()
        if phase > _SAME_PHASE:
            return None
        self.error += phase
        return unitary

    def _reference(self, qubits: tuple[int, ...], signals: Signals, unitary: Array) -> _Reference:
        model, _ = self.model(qubits, self.noise)
        if self.noise == "none":
            return _Reference(Channel(qubits, unitary[None], _no_slopes(model)), unitary, 0, 0)
        kraus = _kraus(model, signals)
        per_level = -2 * np.pi * signals.dt * model.slopes(signals.flux.T).sum(axis=0)
        slopes = (model.levels * per_level).T
        offset_error = 0.0
        for row in np.flatnonzero(model.offset_spread) if model.size == 2 else ():
            # 11 spends part of the gate in level 2, so its slope takes a simulation.
            offset = model.offset_spread[row] * np.eye(model.lines)[:, [row]]
            shifted = [
                _flux_unitary(model, signals.flux + x, signals.dt) for x in (offset, -offset)
            ]
            up, down = (each[_BOTH_EXCITED, _BOTH_EXCITED] for each in shifted)
            slopes[row, _BOTH_EXCITED] = np.angle(up * down.conj()) / (2 * model.offset_spread[row])
            mean = (abs(up) ** 2 + abs(down) ** 2) / 2
            offset_error += abs(mean - abs(unitary[_BOTH_EXCITED, _BOTH_EXCITED]) ** 2)
            kraus = _with_leaks(kraus, [each @ unitary.conj().T for each in shifted])
        noise_weight = 1 - np.vdot(kraus[0], kraus[0]).real / model.dimension
        return _Reference(Channel(qubits, kraus, slopes), unitary, noise_weight, offset_error)

    def spectators(
        self, gate: Operation, shares: Mapping[int, float], signals: Signals
    ) -> list[Channel]:
        """Return for each neighbour the unitary that, before a flux gate, accounts for it.

        ``shares`` says how much of each neighbour's coupling is this gate's to count.
        """
        channels = []
        for neighbour, share in shares.items():
            together = (*gate.qubits, neighbour)
            model = shared_model(self.device, together, "none")
            if self.device.couplers:
                flux, _, dt = signals
                unitary, left = self.couplers.correction(gate, neighbour, share, flux, dt)
                channels.append(Channel(together, unitary[None], _no_slopes(model), left=left))
                continue
            own = signals._replace(flux=signals.flux[[self.lines.index(q) for q in together]])
            correction = self._recalled((gate.pulses, neighbour, share), model, own)
            if correction is None:
                correction = unitary_power(self._correction(together, own), share)
                self._latest[gate.pulses, neighbour, share] = own.flux, correction
            channels.append(Channel(together, correction[None], _no_slopes(model)))
        self.error += _joint_error(self.device, channels)
        return channels

    def _correction(self, together: tuple[int, ...], signals: Signals) -> Array:
        """Return (U_gate x U_neighbour)^dagger U_together, the neighbour being the last qubit."""
        gate, neighbour, both = (
            _flux_unitary(
                shared_model(self.device, together[part], "none"), signals.flux[part], signals.dt
            )
            for part in (slice(-1), slice(-1, None), slice(None))
        )
        return np.kron(gate, neighbour).conj().T @ both


def _with_leaks(kraus: Array, changes: Sequence[Array]) -> Array:
    """Return a channel followed at random by one of some unitary ``changes``, without its phases.

    A trajectory's own offset gives it those phases. What an offset leaks is taken in the mean.
    """
    leaks = [np.exp(-1j * np.angle(change.diagonal()))[:, None] * change for change in changes]
    flat = np.array([leak @ kraus for leak in leaks]).reshape(-1, kraus[0].size)
    _, weights, operators = np.linalg.svd(flat / np.sqrt(len(leaks)), full_matrices=False)
    return (weights[:, None] * operators)[weights > _LEAST_WEIGHT].reshape(-1, *kraus.shape[1:])


def _no_slopes(model: Model) -> Array:
    """Return the slopes of a channel that takes no account of flux offsets."""
    return np.zeros(model.levels.T.shape)


def _unitary(model: Model, signals: Signals) -> Array:
    if signals.drive.any():
        return detuned_unitary(model, signals.drive[0], signals.flux, signals.dt)
    return _flux_unitary(model, signals.flux, signals.dt)


def _joint_error(device: Device, corrections: Sequence[Channel]) -> float:
    """Estimate what two neighbours do together, beyond the product of their corrections."""
    sizes = []
    for channel in corrections:
        inside = shared_model(device, channel.qubits, "none").computational
        kept = np.diag(channel.kraus[0])[inside]
        sizes.append((np.abs(kept - 1).max(), (1 - np.abs(kept) ** 2).max()))
    return sum(
        _JOINT_SHARE * size_a * size_b + moved_a * size_b + moved_b * size_a
        for (size_a, moved_a), (size_b, moved_b) in itertools.combinations(sizes, 2)
    )


def _flux_unitary(model: Model, flux: Array, dt: float) -> Array:
    return _kept_unitary(model, flux.tobytes(), dt)


@lru_cache(maxsize=1024)
def _kept_unitary(model: Model, flux: bytes, dt: float) -> Array:
    """Circuits that begin alike, or are run again, share their gates."""
    return dense_unitary(model, np.frombuffer(flux).reshape(model.lines, -1), dt)


def _kraus(model: Model, signals: Signals) -> Array:
    return _kept_kraus(
        model, signals.flux.tobytes(), signals.drive.astype(complex).tobytes(), signals.dt
    )


@lru_cache(maxsize=256)
def _kept_kraus(model: Model, flux: bytes, drive: bytes, dt: float) -> Array:
    signals = Signals(
        np.frombuffer(flux).reshape(model.lines, -1),
        np.frombuffer(drive, complex).reshape(model.size, -1),
        dt,
    )
    return kraus_operators(superoperator(model, signals, np.zeros(model.size)))
