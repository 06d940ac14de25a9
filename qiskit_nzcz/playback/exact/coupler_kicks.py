r"""Couplers in the exact method, whose model has no levels for them.

That model plays a gate with the coupler at idle, which gives the pair a channel R in place of the
gate's G. So just before the gate the state gets a *kick* :math:`R^{-1} G`. The same is done for
what each simulated neighbour changes in a flux gate, with the couplers' levels and without.
"""

import bisect
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.couplers import (
    RAMP_ERROR,
    CouplerGates,
    embedded,
    largest_change,
    layer_flux,
    neighbour_shares,
    own_coupler,
)
from qiskit_nzcz.playback.signals import pulse_signals
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.simulation.circuits.coupler_channel import COMPUTATIONAL, gate_noise
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.model import Model
from qiskit_nzcz.transpiler.program import Program

_RAMP_STEPS = 6
"""A neighbour that is driven during a gate gets its phases in so many parts."""


class Kick(NamedTuple):
    """A change of the state at the sample ``time``.

    Attributes:
        qubits: Those that it acts on.
        matrix: A unitary or, if there are ``slopes``, a superoperator.
        frequencies: Of the frame that it is made for, in which it begins at time 0.
        slopes: The phase of each state per unit flux offset, of the qubits and any coupler.
        left: The observable of what it leaves in couplers.
    """

    time: int
    qubits: tuple[int, ...]
    matrix: Array
    frequencies: Array
    slopes: Array | None = None
    left: Array | None = None


def coupler_spreads(program: Program, qubits: list[int], noise: str) -> list[tuple[float, float]]:
    """Return for each coupler among ``qubits`` the sigma of its offset, and the phase from that."""
    device = program.device
    couplers = with_couplers(device, qubits)[len(qubits) :]
    gates = [op.pulses for op in program.schedule.unrolled() if op.pulses and op.pulses.flux]
    slopes = dict.fromkeys(couplers, 0.0)
    for pulses in dict.fromkeys(gates) if noise == "full" else ():
        for coupler in slopes.keys() & own_coupler(device, pulses.qubits):
            flux, _, dt = pulse_signals(program, pulses)
            model = shared_model(device, [*pulses.qubits, coupler], noise)
            own = gate_noise(model, flux, dt).slopes[2, COMPUTATIONAL]
            slopes[coupler] += gates.count(pulses) * np.ptp(own)
    sigmas = [device.modes[coupler].flux_noise_static for coupler in couplers]
    return [(sigma, sigma * slope) for sigma, slope in zip(sigmas, slopes.values(), strict=True)]


def with_couplers_idle(
    device: Device, lines: list[int], operations: Sequence[Operation], signals: Signals, start: int
) -> Signals:
    """Return signals that begin at the sample ``start``, with no flux on a coupler in its gates."""
    fine = round(1 / (signals.dt * device.sample_rate))
    flux = signals.flux.copy()
    resting = lines[len(signals.drive) :]  # a coupler with levels keeps its flux
    for op in operations:
        for mode in op.pulses.flux if op.pulses else ():
            if mode >= len(device.qubits) and mode in resting:
                first, end = (max(time - start, 0) * fine for time in (op.start, op.end))
                flux[lines.index(mode), first:end] = 0
    return signals._replace(flux=flux)


class Kicks:
    """Makes and applies the kicks of one simulation.

    ``offsets`` has a column for each qubit of the ``model``, and then for each coupler among them.
    ``in_couplers`` is what the gates leave in couplers, summed with those offsets' ``weights``.
    """

    def __init__(
        self, program: Program, model: Model, lines: list[int], offsets: Array, weights: Array
    ) -> None:
        self._device = program.device
        self._model = model
        self._qubits = lines[: model.size]
        self._lines = lines
        self._modes = with_couplers(self._device, self._qubits)
        self._offsets = offsets
        self._weights = weights
        end = program.schedule.readout_start
        self._gates = CouplerGates(self._device, self._qubits, lines, model.noise, end)
        self._true_frame = drive_frequencies(self._device)[self._qubits]
        self._misplaced = 0.0
        self._flux_gates: list[Operation] = []
        self._longest = 0
        self.in_couplers = 0.0

    @property
    def error(self) -> float:
        """How far a probability may be off."""
        return self._gates.error + self._misplaced

    def of(
        self, operations: Sequence[Operation], window: Callable[[int, int], Signals]
    ) -> list[Kick]:
        """Return the kicks of some operations. ``window`` gives the signals between two samples."""
        by_start = defaultdict(list)
        by_qubit = defaultdict(list)
        for operation in operations:
            if operation.pulses and operation.pulses.flux:
                by_start[operation.start].append(operation)
            for qubit in operation.qubits if operation.pulses else ():
                by_qubit[qubit].append(operation)
        self._flux_gates = [gate for together in by_start.values() for gate in together]
        self._longest = max((gate.duration for gate in self._flux_gates), default=0)
        kicks = []
        for together in by_start.values():
            gates = [gate for gate in together if gate.qubits[0] in self._qubits]
            parts = [self._of_gate(g, together, by_qubit, window(g.start, g.end)) for g in gates]
            for stage in zip(*parts, strict=True):
                kicks += [kick for part in stage for kick in part]
        return kicks

    def without_gates(self, signals: Signals, start: int) -> Signals:
        """Return what the model plays of signals among the latest operations, from ``start`` on."""
        stop = start + signals.flux.shape[1] * signals.dt * self._device.sample_rate
        first, last = (
            bisect.bisect_left(self._flux_gates, time, key=lambda gate: gate.start)
            for time in (start - self._longest, stop)
        )
        gates = self._flux_gates[first:last]
        return with_couplers_idle(self._device, self._lines, gates, signals, start)

    def _of_gate(
        self,
        gate: Operation,
        together: list[Operation],
        by_qubit: dict[int, list[Operation]],
        signals: Signals,
    ) -> tuple[list[Kick], ...]:
        """Return a gate's kicks in stages, through which the gates of a layer go side by side."""
        flux, _, dt = signals
        layer = layer_flux(self._device, self._lines, flux, together)
        own_frame = self._model.frequencies
        corrections, kicks, undoing, ramps = [], [], [], []
        for neighbour, share in neighbour_shares(
            self._device, self._qubits, gate, together
        ).items():
            qubits = (*gate.qubits, neighbour)
            true, left = self._gates.correction(gate, neighbour, share, layer, dt)
            played, _ = self._gates.correction(gate, neighbour, share, layer, dt, levels=False)
            corrections.append(Kick(gate.start, qubits, true, self._true_frame, left=left))
            undoing.append(Kick(gate.start, qubits, played.conj().T, own_frame))
            if during := _overlapping(by_qubit[neighbour], gate, together):
                samples = flux[:, :: flux.shape[1] // gate.duration]
                ramps += self._ramp(gate, qubits, played.conj().T @ true, samples, during)
        if own_coupler(self._device, gate.qubits):
            channel, slopes, left = self._gates.gate(gate, flux, dt)
            kicks.append(Kick(gate.start, gate.qubits, channel, self._true_frame, slopes, left))
            channel, slopes, _ = self._gates.gate_without_coupler(gate, flux, dt)
            kicks.append(Kick(gate.start, gate.qubits, np.linalg.inv(channel), own_frame, -slopes))
        return corrections, kicks, undoing[::-1], ramps

    def _ramp(
        self,
        gate: Operation,
        qubits: tuple[int, ...],
        change: Array,
        samples: Array,
        during: list[Operation],
    ) -> list[Kick]:
        """Return the kicks that spread the phases of a busy neighbour over a gate."""
        is_driven = all(op.pulses and op.pulses.drive for op in during)
        if not is_driven or not own_coupler(self._device, gate.qubits):
            self._misplaced += largest_change(change)
            return []
        diagonal = np.diag(change).reshape(3, 3, 3)
        inside = np.indices(diagonal.shape).max(axis=0) < 2
        phases = (np.angle(diagonal * diagonal[..., :1].conj()) * inside).ravel()
        exchanged = (1 - np.abs(diagonal[inside]) ** 2).max()
        self._misplaced += RAMP_ERROR * np.abs(phases).max() + exchanged
        middles = (np.arange(_RAMP_STEPS) + 0.5) / _RAMP_STEPS
        times = gate.start + np.searchsorted(self._gates.built_up(gate, samples), middles)
        parts = [(gate.start, -phases), *((int(time), phases / _RAMP_STEPS) for time in times)]
        return [Kick(t, qubits, np.diag(np.exp(1j * x)), self._true_frame) for t, x in parts]

    def apply(self, kick: Kick, states: Array) -> Array:
        """Return density matrices, one for each offset, after a kick."""
        columns = [self._qubits.index(qubit) for qubit in kick.qubits]
        levels = self._model.levels
        # When a flux pulse starts sets the phase of what it exchanges.
        turns = kick.frequencies * kick.time / self._device.sample_rate
        frame = -2 * np.pi * levels[:, columns] @ (turns[columns] % 1)
        drift = np.zeros((1, len(levels)))
        if kick.slopes is not None:
            modes = with_couplers(self._device, kick.qubits)[: len(kick.slopes)]
            offsets = self._offsets[:, [self._modes.index(mode) for mode in modes]]
            drift = offsets @ kick.slopes[:, levels[:, columns] @ [3, 1]] / 2
        states = _turned(states, drift + frame)
        if kick.left is not None:
            left = embedded(kick.left, kick.qubits, self._qubits)
            self.in_couplers += np.einsum("n,ij,nji->", self._weights, left, states).real
        if kick.slopes is None:
            unitary = embedded(kick.matrix, kick.qubits, self._qubits)
            return _turned(unitary @ states @ unitary.conj().T, drift - frame)
        size = self._model.size
        axes = [1 + side + column for side in (0, size) for column in columns]
        digits = np.moveaxis(states.reshape(-1, *(3,) * 2 * size), axes, range(4))
        moved = (kick.matrix @ digits.reshape(81, -1)).reshape(digits.shape)
        return _turned(np.moveaxis(moved, range(4), axes).reshape(states.shape), drift - frame)


def _overlapping(own: list[Operation], gate: Operation, layer: list[Operation]) -> list[Operation]:
    """Return those of a qubit's ``own`` pulses that overlap a gate, and are not of its layer."""
    first = bisect.bisect_right(own, gate.start, key=lambda op: op.end)
    last = bisect.bisect_left(own, gate.end, key=lambda op: op.start)
    return [op for op in own[first:last] if op not in layer]


def _turned(states: Array, phases: Array) -> Array:
    turn = np.exp(1j * phases)
    return turn[:, :, None] * states * turn[:, None].conj()
