"""Tunable couplers in a circuit, whose state has no levels for them.

A coupler has levels only while a flux gate on one of its qubits is worked out. It starts that gate
in 0, and what stays in it is counted as leakage and then dropped. Both methods take their channels
from here. ``idle_couplers.py`` estimates what is left out between the gates.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import polar, schur

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.pair import coupler_trio
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.simulation.circuits.coupler_channel import (
    COMPUTATIONAL,
    GateNoise,
    flux_unitary,
    gate_noise,
    on_inputs,
    pair_channel,
)
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.model import Model, build_model

RAMP_ERROR = 0.25
"""The share of a driven neighbour's phases that :meth:`CouplerGates.built_up` may misplace."""
_JOINT_ERROR = 0.3
"""The share of a neighbour's phases that may change while that neighbour's own coupler is on."""


def couplers_beside(device: Device, qubits: Sequence[int]) -> list[int]:
    """Return the modes of the couplers that any of ``qubits`` has."""
    pairs = (device.pair((q, other)) for q in qubits for other in device.neighbours(q))
    return sorted({pair.coupler_index for pair in pairs if pair.coupler_index is not None})


def own_coupler(device: Device, qubits: Sequence[int]) -> list[int]:
    """Return the mode of the coupler between a gate's ``qubits``, if there is one."""
    return with_couplers(device, qubits)[len(qubits) :]


def pulsed_pairs(device: Device, operation: Operation) -> list[tuple[int, int]]:
    """Return the two qubits of each coupler that an operation has flux on."""
    count = len(device.qubits)
    modes = operation.pulses.flux if operation.pulses else ()
    return [device.couplers[mode - count].qubits for mode in modes if mode >= count]


def neighbour_shares(
    device: Device, qubits: Sequence[int], gate: Operation, together: Sequence[Operation]
) -> dict[int, float]:
    """Return how much of its coupling to each neighbour among ``qubits`` a flux gate has to count.

    Two gates of a kind that start ``together`` count half each. A CZ counts all of its coupling to
    a parked neighbour, so the parking pulse counts none of it, and gets no entry.
    """
    gate_of = {qubit: other for other in together for qubit in other.qubits}
    shares = {}
    for neighbour in device.neighbours(*gate.qubits):
        other = gate_of.get(neighbour)
        if neighbour not in qubits:
            continue
        if other is None or len(other.qubits) < len(gate.qubits):
            shares[neighbour] = 1.0
        elif len(other.qubits) == len(gate.qubits):
            shares[neighbour] = 0.5
    return shares


def layer_flux(
    device: Device, lines: list[int], flux: Array, together: Sequence[Operation]
) -> Array:
    """Return the flux of the gates that start ``together``, and none on the other ``lines``."""
    pulsed = {mode for gate in together for mode in with_couplers(device, gate.qubits)}
    return np.where(np.array([line in pulsed for line in lines])[:, None], flux, 0.0)


def unitary_power(unitary: Array, exponent: float) -> Array:
    """Return a unitary with each of its phases multiplied by ``exponent``."""
    if exponent == 1:
        return unitary
    triangle, vectors = schur(unitary, output="complex")
    return vectors * np.diag(triangle) ** exponent @ vectors.conj().T


def largest_change(unitary: Array) -> float:
    """Return the most that a unitary on some qubits changes a computational state's amplitude."""
    return float(np.abs(np.diag(unitary)[_computational(unitary)] - 1).max())


def _computational(matrix: Array) -> Array:
    """Return which states of a matrix on some qubits have none in level 2."""
    return np.indices((3,) * round(math.log(len(matrix), 3))).max(axis=0).ravel() < 2


def embedded(matrix: Array, own: Sequence[int], qubits: Sequence[int]) -> Array:
    """Return a matrix on the qubits ``own`` as one on all ``qubits``."""
    order = [*own, *(q for q in qubits if q not in own)]
    axes = np.array([order.index(q) for q in qubits])
    wide = np.kron(matrix, np.eye(3 ** (len(qubits) - len(own))))
    digits = wide.reshape((3,) * 2 * len(qubits))
    return digits.transpose(*axes, *axes + len(qubits)).reshape(wide.shape)


class CouplerGate(NamedTuple):
    """A gate on its two qubits, as if it started at time 0.

    Attributes:
        superoperator: With the noise, but for the offsets.
        slopes: The phase of each state per unit flux offset, of the qubits and then the coupler.
        left: The observable of what the gate leaves in the coupler until the final readout.
    """

    superoperator: Array
    slopes: Array
    left: Array


class CouplerGates:
    """The channels of one simulation that involve a coupler.

    Each call stands for one gate that is played, and adds to ``error``. Flux has a row for each of
    the ``lines``, which are the ``qubits``, their resting neighbours and their couplers.
    """

    def __init__(
        self, device: Device, qubits: list[int], lines: list[int], noise: str, end: int
    ) -> None:
        self._device = device
        self._qubits = qubits
        self._lines = lines
        self._noise = noise
        self._end = end
        self._references: dict[object, tuple[Array, GateNoise]] = {}
        self._error = 0.0
        self._amplitudes: dict[tuple[int, ...], float] = defaultdict(float)

    @property
    def error(self) -> float:
        """How far a probability may be off. What a gate leaks may add up in amplitude."""
        return self._error + sum(amplitude**2 for amplitude in self._amplitudes.values())

    def gate(self, gate: Operation, flux: Array, dt: float) -> CouplerGate:
        """Return a gate with its coupler."""
        modes = with_couplers(self._device, gate.qubits)
        unitary, noise = self._played(gate, modes, flux, dt)
        channel = pair_channel(unitary, noise)

        # The noise was simulated where the gate was first played, and with one jump at most.
        change = np.abs(np.abs(unitary) - np.abs(self._references[gate.pulses, 3][0])).max()
        self._error += noise.chance * (change + noise.chance) + noise.offset_error
        # An excited coupler would shift its qubits, and spoil their later gates.
        self._error += np.diag(channel.left).real[COMPUTATIONAL].mean()
        kept = on_inputs(unitary)[::3][np.ix_(COMPUTATIONAL, COMPUTATIONAL)]
        self._amplitudes[gate.qubits] += _lost_amplitude(kept)

        left = channel.left * self._lasting(gate, modes[2:])
        return CouplerGate(channel.superoperator, noise.slopes, left)

    def _lasting(self, gate: Operation, couplers: list[int]) -> float:
        """Return the share of what a gate leaves in ``couplers`` that lasts until the readout."""
        if self._noise == "none" or not couplers:
            return 1.0
        t1 = max(self._device.modes[mode].t1 for mode in couplers)
        return math.exp((gate.end - self._end) / self._device.sample_rate / t1)

    def gate_without_coupler(self, gate: Operation, flux: Array, dt: float) -> CouplerGate:
        """Return what a gate's qubits do if their coupler stays at idle, and has no levels."""
        unitary, noise = self._played(gate, list(gate.qubits), flux, dt)
        channel = pair_channel(unitary, noise)
        return CouplerGate(channel.superoperator, noise.slopes, channel.left)

    def _played(
        self, gate: Operation, modes: list[int], flux: Array, dt: float
    ) -> tuple[Array, GateNoise]:
        device = self._device
        resting = [q for q in device.neighbours(*gate.qubits) if q not in self._qubits]
        own = own_coupler(device, gate.qubits)
        resting += [mode for mode in couplers_beside(device, gate.qubits) if mode not in own]
        model = shared_model(device, modes, self._noise, resting)
        flux = self._rows(flux, [*modes, *resting])
        unitary = flux_unitary(model, flux, dt)
        key = gate.pulses, len(modes)
        if key not in self._references:
            self._references[key] = unitary, gate_noise(model, flux, dt)
        return unitary, self._references[key][1]

    def _rows(self, flux: Array, modes: Sequence[int]) -> Array:
        return flux[[self._lines.index(mode) for mode in modes]]

    def correction(
        self,
        gate: Operation,
        neighbour: int,
        share: float,
        flux: Array,
        dt: float,
        levels: bool = True,
    ) -> tuple[Array, Array]:
        """Return the unitary that, before a flux gate, accounts for a neighbour.

        It acts on the gate's qubits and then that neighbour, and comes with the observable of what
        they leave in couplers. Without ``levels``, the couplers stay at idle. A ``share`` of one
        half says that the neighbour has a gate of its own.
        """
        together = (*gate.qubits, neighbour)
        whole, left = self._beyond_parts(together, flux, dt, levels)
        left = left * self._lasting(gate, with_couplers(self._device, together)[len(together) :])
        if len(together) == 2 or share == 1:
            return unitary_power(whole, share), share * left
        # Each gate alone knows what its own coupler does. Both count what the two qubits would.
        own = whole
        for qubit in set(gate.qubits).intersection(self._device.neighbours(neighbour)):
            both, _ = self._beyond_parts((qubit, neighbour), flux, dt, levels)
            half_undone = embedded(unitary_power(both, -0.5), (qubit, neighbour), together)
            whole, own = whole @ half_undone, own @ half_undone @ half_undone
            if levels:  # what the two exchange depends on both gates at once, which neither knows
                stays = np.diag(whole)[None, _computational(whole)]
                link = min(qubit, neighbour), max(qubit, neighbour)
                self._amplitudes[link] += _lost_amplitude(stays)
        self._error += levels * _JOINT_ERROR * largest_change(own)
        return whole, left

    def _beyond_parts(
        self, together: tuple[int, ...], flux: Array, dt: float, levels: bool
    ) -> tuple[Array, Array]:
        """Return (U_gate x U_neighbour)^dagger U_together, with the couplers in 0, and its loss."""
        device = self._device

        def solved(qubits: tuple[int, ...]) -> tuple[list[int], Model, Array]:
            modes = with_couplers(device, qubits) if levels else list(qubits)
            # No computational state reaches more excitations, and the states are too many.
            model = build_model(device, modes, "none", excitations=3 if len(modes) > 3 else None)
            return modes, model, flux_unitary(model, self._rows(flux, modes), dt)

        modes, whole, unitary = solved(together)
        kept = np.flatnonzero(~whole.levels[:, len(together) :].any(axis=1))
        apart = np.ones((whole.dimension, len(kept)), complex)
        others = whole.levels.copy()
        for part in (together[:-1], together[-1:]):
            own, _, alone = solved(part)
            columns = [modes.index(mode) for mode in own]
            states = np.ravel_multi_index(tuple(whole.levels[:, columns].T), (3,) * len(own))
            apart *= alone[np.ix_(states, states[kept])]
            others[:, columns] = 0
        apart[others.any(axis=1)] = 0
        block = apart.conj().T @ unitary[:, kept]

        qubit_levels = whole.levels[kept, : len(together)]
        self._amplitudes[together] += _lost_amplitude(block[:, qubit_levels.max(axis=1) < 2])
        states = np.ravel_multi_index(tuple(qubit_levels.T), (3,) * len(together))
        result = np.eye(3 ** len(together), dtype=complex)
        kept_share = result.copy()
        result[np.ix_(states, states)] = polar(block)[0]
        kept_share[np.ix_(states, states)] = block.conj().T @ block
        return result, np.eye(len(result)) - kept_share

    def built_up(self, gate: Operation, samples: Array) -> Array:
        """Return the share of a neighbour's phases that a gate has given by each sample's edge.

        They grow with how much of the gate's qubits is in the coupler, or in each other.
        """
        pair = self._device.pair(gate.qubits)
        modes = pair.working_point.modes
        arcs = [self._device.modes[mode].arc for mode in modes]
        rows = zip(arcs, self._rows(samples, modes), strict=True)
        frequencies = np.column_stack([arc.frequency(np.append(0, row)) for arc, row in rows])
        vectors = np.linalg.eigh(coupler_trio(pair).blocks(frequencies)[0])[1]
        mixed = 3 - (vectors**4).sum(axis=(1, 2))
        total = np.append(0, np.cumsum(np.abs(mixed[1:] - mixed[0]) + 1e-60))
        return total / total[-1]


def _lost_amplitude(columns: Array) -> float:
    """Return the most that any of some columns of a unitary lacks, as an amplitude."""
    return math.sqrt(max(1 - (np.abs(columns) ** 2).sum(axis=0).min(), 0.0))
