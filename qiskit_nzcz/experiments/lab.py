"""Pulse sequences on one qubit or a pair, as a lab would play them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.signals import chip_signals
from qiskit_nzcz.pulses.schedule import Operation, schedule_late
from qiskit_nzcz.simulation.circuits.channels import superoperator
from qiskit_nzcz.simulation.circuits.coupler_channel import flux_unitary, gate_noise, pair_channel
from qiskit_nzcz.simulation.circuits.evolution import Signals, evolve
from qiskit_nzcz.simulation.gates.solver import offset_nodes
from qiskit_nzcz.simulation.model import Model, build_model
from qiskit_nzcz.transpiler.program import Program

Layer = tuple[str | None, str | None]
"""What the fluxed and the static qubit get at the same time: ``sx``, ``x`` or nothing."""


def simulated(device: Device, name: str, noise: str) -> str:
    """Return the ``source`` of a simulated result."""
    return f"simulated, {name} of {device.name}, noise {noise}"


def _program(
    device: Device, qubits: set[int], operations: Sequence[Operation], predistortion: bool
) -> Program:
    """Return a program on ``qubits`` alone, since the paper's model has no further neighbour.

    The couplers all stay: they shift their qubits' levels, and the gates were tuned with that.
    """
    couplings = tuple(c for c in device.couplings if qubits.issuperset(c.qubits))
    operations = [op._replace(pulses=op.pulses and op.pulses.isolated) for op in operations]
    return Program(
        device=replace(device, couplings=couplings),
        circuit=QuantumCircuit(len(device.qubits)),
        schedule=schedule_late(operations),
        calibration=Calibration(device=device),
        predistortion=predistortion,
    )


def ramsey(
    gates: GateSet,
    qubit: int,
    before: Sequence[Operation],
    between: Sequence[Operation],
    *,
    noise: str,
    predistortion: bool = True,
) -> complex:
    """Return the coherence that a qubit keeps across ``between``, with the phase that it gains.

    It is read from the populations after closing pulses about x and about y.
    """
    half = gates.operation("sx", (qubit,))
    signals = []
    for angle in (0.0, -np.pi / 2):
        sequence = [*before, half, *between, Operation("rz", (qubit,), angle=angle), half]
        pulsed = {q for operation in sequence if operation.pulses for q in operation.qubits}
        program = _program(gates.device, pulsed, sequence, predistortion)
        outcome = play_program(program, Settings(noise=noise))
        signals.append(1 - 2 * outcome.levels.take(0, outcome.qubits.index(qubit)).sum())
    return complex(*signals)


class PairLab:
    """A pair's operations as superoperators, one for each quasi-static offset of those that move.

    States have shape ``(nodes, 81, inputs)``. Each operation is simulated once, from rest, so
    the lines' memory from one operation to the next is left out. A coupler starts each gate in 0.
    A lab reads only the qubits, so what stays in the coupler shows as a decay, not as leakage.
    """

    def __init__(self, gates: GateSet, pair: Pair, noise: str) -> None:
        self.gates = gates
        self.pair = pair
        self.model = build_model(gates.device, pair.indices, noise)
        self._gate_model = build_model(gates.device, pair.working_point.modes, noise)
        self.offsets, self.weights = _nodes(self._gate_model, pair)
        self.ground = np.tile(np.eye(81, 1, dtype=complex), (len(self.offsets), 1, 1))
        self.layer = lru_cache(self._layer)

    def signals(self, operations: Sequence[Operation]) -> tuple[Signals, Array]:
        """Return what reaches the chip, and the virtual Z rotations that follow.

        A coupler that is pulsed has a third row of flux. No drive may then be played.
        """
        program = _program(self.gates.device, set(self.pair.indices), operations, True)
        has_gate = any(len(operation.qubits) == 2 for operation in operations)
        coupler = self.pair.working_point.modes[2:] if has_gate else ()
        return chip_signals(program, self.pair.indices, resting=coupler)

    def play(self, states: Array, signals: Signals, frames: Array) -> Array:
        """Return ``states`` after ``signals`` and then the virtual Z rotations ``frames``."""
        if len(signals.flux) > 2:
            return rotation_z(frames)[:, None] * (self._superoperators(signals) @ states)
        after = [
            evolve(self.model, state.T.reshape(-1, 9, 9), signals, offsets).reshape(-1, 81).T
            for state, offsets in zip(states, self.offsets[:, :2], strict=True)
        ]
        return rotation_z(frames)[:, None] * np.array(after)

    def channel(self, operations: Sequence[Operation]) -> tuple[Array, float]:
        """Return the superoperators of operations that start at time 0, and how long they take."""
        signals, frames = self.signals(operations)
        channels = self._superoperators(signals)
        return rotation_z(frames)[:, None] * channels, signals.flux.shape[1] * signals.dt

    def _superoperators(self, signals: Signals) -> Array:
        flux, _, dt = signals
        if len(flux) == 2:
            return np.array([superoperator(self.model, signals, x) for x in self.offsets[:, :2]])
        noise = gate_noise(self._gate_model, flux, dt)
        unitaries = (flux_unitary(self._gate_model, flux + x[:, None], dt) for x in self.offsets)
        return np.array([pair_channel(unitary, noise).superoperator for unitary in unitaries])

    def _layer(self, layer: Layer) -> tuple[Array, float]:
        named = zip(layer, self.pair.indices, strict=True)
        return self.channel([self.gates.operation(name, (q,)) for name, q in named if name])


def _nodes(model: Model, pair: Pair) -> tuple[Array, Array]:
    """Return the quasi-static offsets, shape ``(nodes, modes)``, and their weights."""
    rows = [row for row in pair.working_point.moving_rows if model.offset_spread[row]]
    if not pair.coupler or len(rows) < 2:
        offsets, weights = offset_nodes(model)
        return offsets[..., 0], weights
    # A grid would have up to 27 nodes. Two on each mode's axis are exact to third order.
    along = np.sqrt(len(rows)) * np.diag(model.offset_spread)[rows]
    return np.vstack([along, -along]), np.full(2 * len(rows), 0.5 / len(rows))


def rotation_z(angles: Array) -> Array:
    """Return the diagonal of the superoperator of ``rz`` on the fluxed and the static qubit."""
    turn = np.exp(1j * (angles @ _LEVELS))
    return (turn[..., :, None] * turn.conj()[..., None, :]).reshape(*turn.shape[:-1], 81)


def populations(states: Array, weights: Array) -> Array:
    """Return the mean populations, shape ``(inputs, 3, 3)``, by level of (fluxed, static)."""
    return np.tensordot(weights, states[:, ::10].real, 1).T.reshape(-1, 3, 3).clip(0)


_LEVELS = np.array(np.divmod(np.arange(9), 3))
