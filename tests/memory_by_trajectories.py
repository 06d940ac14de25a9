"""A memory's shots in two ways: from its stabilizer circuit, and from trajectories of its pulses.

Trajectories twirl nothing. Both kinds of shots meet the same detectors and the same decoder.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import qiskit_nzcz as nz
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.trajectories.labelled.running import draw_trajectories
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.qec.decoding import decode
from qiskit_nzcz.qec.sampling import sample
from qiskit_nzcz.qec.surface_code import (
    detector_places,
    find_code,
    memory_circuit,
    with_detectors,
)


class Figures(NamedTuple):
    """What each shot gave, so that a mean has a standard error.

    Attributes:
        failed: Whether the decoder got the logical qubit wrong.
        fired: The share of each check's detectors that fired, shape ``(shots, checks)``.
        leaked: How many qubits are in level 2 at the final readout.
    """

    failed: np.ndarray
    fired: np.ndarray
    leaked: np.ndarray


class BothWays:
    """A device's memory of so many rounds, compiled once."""

    def __init__(self, device, rounds, basis, noise="full"):
        self.code = find_code(device)
        circuit = memory_circuit(self.code, rounds, basis)
        self.program = nz.compile_circuit(circuit, device, cancel_zz=True, progress=False)
        noisy = nz.stabilizer_circuit(self.program, noise=noise, progress=False)
        self.circuit = with_detectors(noisy, self.code, rounds, basis)
        self._noise = noise
        self._check_of = np.array([k for _, k in detector_places(self.code, rounds, basis)])

    def by_stabilizers(self, shots, seed=0):
        last = self.circuit.num_measurements - 1  # by then, every qubit's wait is written
        drawn = sample(self.circuit, shots, seed, range(last, last + 1))
        leaked = np.concatenate(drawn.leaked[0][: len(self.program.device.qubits)])
        return self.figures(drawn.bits, np.bincount(leaked, minlength=shots))

    def by_trajectories(self, shots, seed=0):
        program, order = self.with_a_bit_for_each_result()
        device = program.device
        qubits = list(range(len(device.qubits)))
        register = Register(qubits, list(range(len(qubits), len(device.modes))), error=0.0)
        settings = Settings(noise=self._noise, trajectories=shots, seed=seed)
        drawn = draw_trajectories(program, register, settings, shots=shots)

        bits = (drawn.records[:, None] >> np.arange(len(order)) & 1).astype(bool)
        random = np.random.default_rng(seed)
        for op in program.schedule.final_measurements:
            (qubit,) = op.qubits
            excited = drawn.levels[:, qubit] > 0
            misread = np.take(device.qubits[qubit].readout_errors, excited)
            bits[:, op.clbit] = excited ^ (random.random(shots) < misread)
        return self.figures(bits, (drawn.levels == 2).sum(axis=1))

    def with_a_bit_for_each_result(self):
        """Return the program with the bits of the stabilizer circuit, and the qubit of each."""
        order = [t.value for step in self.circuit if step.name == "M" for t in step.targets_copy()]
        clbits = {qubit: iter(np.flatnonzero(np.equal(order, qubit)).tolist()) for qubit in order}
        schedule = self.program.schedule.without_loops()
        operations = tuple(
            op._replace(clbit=next(clbits[op.qubits[0]])) if op.name == "measure" else op
            for op in schedule.operations
        )
        return replace(self.program, schedule=Schedule(operations, schedule.duration)), order

    def figures(self, bits, leaked):
        detections, failed = decode(str(self.circuit), bits)
        checks = range(len(self.code.checks))
        fired = [detections[:, self._check_of == k].mean(axis=1) for k in checks]
        return Figures(failed, np.transpose(fired), leaked)
