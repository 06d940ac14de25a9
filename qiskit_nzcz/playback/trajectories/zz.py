"""The phases that couplings give neighbouring qubits, which are counted and applied late.

A phase that depends only on the qubits' levels commutes with virtual Z rotations and dephasing. So
it need not be applied until a gate, a measurement or a decay changes a level. That takes one
multiplication of the state, however many pairs are behind.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.playback.trajectories.steps import Phases
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.simulation.model import Model, build_model

PairIndices = tuple[int, int]


def zz_rates(device: Device, qubits: Sequence[int]) -> dict[PairIndices, Array]:
    """Return for each pair among ``qubits`` the phase per idle sample, by their levels (3 x 3)."""
    rates = {}
    for pair in device.pairs:
        if set(pair.indices) <= set(qubits):
            model = build_model(device, pair.indices, "none")
            first, second = (_idle_energies(build_model(device, [q], "none")) for q in pair.indices)
            energies = _idle_energies(model) - np.add.outer(first, second).ravel()
            rates[pair.indices] = (-2 * np.pi * energies / device.sample_rate).reshape(3, 3)
    return rates


def _idle_energies(model: Model) -> Array:
    return np.diag(model.idle_hamiltonian) - model.frame


class Ramp(NamedTuple):
    """Phases that build up during a flux gate, since it changes the ZZ with a neighbour.

    Attributes:
        qubits: Those of the gate, and then the neighbour.
        table: The whole phase, with one axis for each qubit's level.
        start: The gate's first sample.
        built: The share that has built up at each edge of the gate's samples, from 0 to 1.
    """

    qubits: tuple[int, ...]
    table: Array
    start: int
    built: Array

    def share(self, time: float) -> float:
        """Return how much has built up by the sample ``time``."""
        return float(np.interp(time - self.start, np.arange(len(self.built)), self.built))


class ZZLedger:
    """Up to which sample each pair's idle ZZ, and each ramp, has been applied."""

    def __init__(self, rates: dict[PairIndices, Array], start: int) -> None:
        self.rates = rates
        self._applied_until = dict.fromkeys(rates, float(start))
        self._ramps: list[tuple[Ramp, float]] = []  # each with the share that has been applied

    def pairs_of(self, qubits: Sequence[int]) -> list[PairIndices]:
        """Return the pairs that hold any of ``qubits``."""
        return [pair for pair in self.rates if pair[0] in qubits or pair[1] in qubits]

    def due(self, qubits: Sequence[int], time: float) -> list[Phases]:
        """Return the step that brings ``qubits`` up to the sample ``time``, if they are behind."""
        tables: list[tuple[tuple[int, ...], Array]] = []
        for pair in self.pairs_of(qubits):
            if time > self._applied_until[pair]:
                tables.append((pair, self.rates[pair] * (time - self._applied_until[pair])))
                self._applied_until[pair] = time
        for k, (ramp, applied) in enumerate(self._ramps):
            if set(ramp.qubits) & set(qubits):
                tables.append((ramp.qubits, ramp.table * (ramp.share(time) - applied)))
                self._ramps[k] = (ramp, ramp.share(time))
        self._ramps = [(ramp, applied) for ramp, applied in self._ramps if applied < 1]
        return [Phases(tables)] if tables else []

    def taken_back(self, pair: PairIndices, samples: float) -> Phases:
        """Return the step that undoes the idle ZZ which a channel holds, as it is counted here."""
        return Phases([(pair, -self.rates[pair] * samples)])

    def spread_out(self, ramp: Ramp) -> Phases:
        """Return the step that undoes phases which a channel holds, and owe them bit by bit."""
        self._ramps.append((ramp, 0.0))
        return Phases([(ramp.qubits, -ramp.table)])

    def change_by_gate(self, qubits: tuple[int, ...], diagonal: Array, samples: float) -> Array:
        """Return the phases of a neighbour's 1 in a gate, beyond ``samples`` of idle ZZ.

        ``diagonal`` is that of the neighbour's correction, with an axis for each of ``qubits``. The
        neighbour is the last. States with a level 2 get no phase.
        """
        levels = dict(zip(qubits, np.indices(diagonal.shape), strict=True))
        pairs = [(a, b) for a, b in self.pairs_of(qubits[-1:]) if a in levels and b in levels]
        idle = sum(self.rates[a, b][levels[a], levels[b]] for a, b in pairs)
        relative_to_0 = diagonal * diagonal[..., :1].conj()
        return np.angle(relative_to_0 * np.exp(-1j * idle * samples)) * is_computational(diagonal)


def is_computational(table: Array) -> Array:
    """Return for a table with an axis for each qubit's level where no qubit is in level 2."""
    return np.indices(table.shape).max(axis=0) < 2


def gate_ramps(
    device: Device, qubits: tuple[int, ...], table: Array, start: int, flux: Array
) -> list[Ramp]:
    """Split the phases that a gate gives its neighbour into parts that each build up in one way.

    One part belongs to each qubit of the gate, and grows while that qubit is detuned. The rest
    belongs to 11, and grows with its population in level 2.

    Args:
        device: The chip.
        qubits: Those of the gate, and then the neighbour.
        table: From :meth:`ZZLedger.change_by_gate`.
        start: The gate's first sample.
        flux: On the gate's qubits, shape ``(qubits, samples)``.
    """
    *in_gate, neighbour = (device.qubits[q] for q in qubits)
    levels = np.indices(table.shape)
    ramps = []
    for axis, qubit in enumerate(in_gate):
        only_this_excited = np.eye(len(in_gate), dtype=int)[axis]
        part = table[*only_this_excited, 1] * levels[axis] * levels[-1] * is_computational(table)
        zz = _zz_against_flux(qubit, neighbour, np.append(0, flux[axis]))
        ramps.append(Ramp(qubits, part, start, _built_up(np.abs(zz[1:] - zz[0]))))
    rest = table - sum(ramp.table for ramp in ramps)
    # 11 makes one turn through level 2 near the crossing. The squared detuning picks that time out.
    moved = [q.arc.frequency(row) - q.frequency for q, row in zip(in_gate, flux, strict=True)]
    detuning = moved[0] - sum(moved[1:])
    in_level_2 = np.sin(np.pi * _built_up(detuning**2)[1:]) ** 2
    return [*ramps, Ramp(qubits, rest, start, _built_up(in_level_2))]


def _built_up(rate: Array) -> Array:
    """Return the share of a ``rate``'s sum that lies before each edge of its samples."""
    total = np.append(0, np.cumsum(rate + 1e-60))  # a rate of zero builds up evenly
    return total / total[-1]


def _zz_against_flux(qubit: Transmon, neighbour: Transmon, flux: Array) -> Array:
    """Return the ZZ with an idle neighbour to second order, up to a factor."""
    detuning = qubit.arc.frequency(flux) - neighbour.frequency
    # The width of 1 Hz only keeps a resonance finite.
    return 1 / ((detuning - neighbour.anharmonicity + 1j) * (detuning + qubit.anharmonicity + 1j))


def zz_before_pulse(pulse: Operation, envelope: Array) -> float:
    r"""Return for how many samples ZZ acts before a pulse's first half, and after its second.

    While the pulse turns the qubit by :math:`\theta(t)`, ZZ acts along an axis that turns with it.
    Here it acts along three fixed axes: before, between and after the halves. The times are chosen
    so that those add up to the same mean axis.
    """
    whole = np.pi if pulse.name == "x" else np.pi / 2
    turned = whole * (np.cumsum(envelope) - envelope / 2) / (envelope.sum() or 1)
    lacking = (1 - np.cos(turned - whole / 2)).sum()
    return min(lacking / (2 - 2 * math.cos(whole / 2)), pulse.duration / 2)
