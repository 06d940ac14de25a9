"""Each distinct gate and wait of a program, simulated once on its own qubits."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.backends.signals import pulse_signals
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.simulation.channels import kraus_operators, superoperator
from qiskit_nzcz.simulation.dense import dense_unitary, idle_channel
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.transpiler.program import Program

_PROBE = 1e-6


class Channel(NamedTuple):
    """Kraus operators, and the phase of each state per unit offset of each qubit."""

    kraus: Array
    slopes: Array


def _halves(pulses: GatePulses) -> list[GatePulses]:
    ((qubit, samples),) = pulses.drive.items()
    return [
        replace(pulses, duration=len(half), drive={qubit: half}, frames=frames)
        for half, frames in zip(np.array_split(samples, 2), (pulses.frames, ()), strict=True)
    ]


def _beside(pulses: GatePulses, neighbour: int) -> Channel:
    effect = pulses.spectators[neighbour]
    triangle, vectors = schur(effect.correction, output="complex")
    unitary = vectors * np.diag(triangle) ** effect.share @ vectors.conj().T
    return Channel(unitary[None], np.zeros((3, 27)))


class LocalChannels:
    """What all trajectories share: the channels of ``gate``, ``wait`` and ``beside``."""

    def __init__(self, program: Program, qubits: list[int], noise: str) -> None:
        self.program, self.qubits, self.noise, self.device = program, qubits, noise, program.device
        self.levels = dict(
            zip(
                qubits,
                np.indices((3,) * len(qubits), np.int8).reshape(len(qubits), -1),
                strict=True,
            )
        )
        self.spread = np.array(
            [build_model(self.device, [q], noise).offset_spread[0] for q in qubits]
        )
        self.zz = {}  # radians per sample, for each state of the pair
        for pair in (pair for pair in self.device.pairs if set(pair.indices) <= set(qubits)):
            model = build_model(self.device, pair.indices, "none")
            own = (model.levels == 2) @ model.parameters.arc.anharmonicity
            energies = np.diag(model.idle_hamiltonian) - model.frame - own
            self.zz[pair.indices] = (-2 * np.pi * energies / self.device.sample_rate).reshape(3, 3)
        self.gate, self.wait, self._halves = cache(self._gate), cache(self._wait), cache(_halves)
        self.beside = cache(_beside)

    def pieces(self, operations: list[Operation]) -> list[Operation]:
        """Cut each microwave pulse in two, so that ZZ can act in its middle too."""
        cut = []
        for op in operations:
            if op.pulses and op.pulses.drive:
                first, second = self._halves(op.pulses)
                cut.append(op._replace(pulses=first, duration=first.duration))
                cut.append(op._replace(pulses=second, duration=second.duration, start=cut[-1].end))
            else:
                cut.append(op)
        return sorted(cut, key=lambda op: op.start)

    def _gate(self, pulses: GatePulses) -> Channel:
        signals = pulse_signals(self.program, pulses)
        model = build_model(self.device, pulses.qubits, self.noise)
        gathered = (
            -2 * np.pi * signals.dt * model.parameters.arc.frequency_and_slope(signals.flux.T)[1]
        )
        slopes = (model.levels * gathered.sum(axis=0)).T
        if model.size == 2:  # 11 spends part of the gate in level 2
            for row, probe in enumerate(np.eye(2)[:, :, None] * _PROBE):
                up, down = (
                    dense_unitary(model, signals.flux + p, signals.dt)[4, 4]
                    for p in (probe, -probe)
                )
                slopes[row, 4] = np.angle(up * down.conjugate()) / (2 * _PROBE)
        return Channel(kraus_operators(superoperator(model, signals, np.zeros(model.size))), slopes)

    def _wait(self, qubit: int, samples: int) -> Channel:
        model, time = (
            build_model(self.device, [qubit], self.noise),
            samples / self.device.sample_rate,
        )
        slope = -2 * np.pi * time * model.transmons[0].arc.frequency_and_slope(0.0)[1]
        return Channel(kraus_operators(idle_channel(model, time)), slope * np.arange(3)[None])
