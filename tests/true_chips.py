"""Chips that differ from their device file, and a gate's true error on one, by the dense solver."""

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model


def true_chip(device, pair, seed, size=1.0):
    """Return a chip with every fault at once on a pair, each drawn evenly up to its limit."""
    random = np.random.default_rng(seed)

    def off(limit):
        return size * random.uniform(-limit, limit)

    qubits, indices = list(device.qubits), device.pair(pair).indices
    for index in indices:
        qubit = qubits[index]
        # A qubit that should idle at its sweet spot can only be below it, but on either side.
        at_top, shift = qubit.sweet_spot == qubit.frequency, off(3e6)
        missed = nz.Exponential(amplitude=off(0.005), tau=np.exp(random.uniform(1.6, 5.3)) * 1e-9)
        qubits[index] = replace(
            qubit,
            volts_per_flux_quantum=qubit.volts_per_flux_quantum * (1 + off(0.03)),
            anharmonicity=qubit.anharmonicity + off(5e6),
            sweet_spot=qubit.sweet_spot + (abs(shift) if at_top else shift),
            idle_side=int(np.sign(shift) or 1) if at_top else qubit.idle_side,
            line=nz.Line((*qubit.line.stages, missed), rise_time=abs(off(0.5e-9))),
            readout_errors=(random.uniform(0.01, 0.04), random.uniform(0.03, 0.08)),
        )
    couplings = [
        replace(c, j1=c.j1 * (1 + off(0.1))) if set(c.qubits) == set(indices) else c
        for c in device.couplings
    ]
    return replace(device, qubits=tuple(qubits), couplings=tuple(couplings))


def true_error(chip, pair, device, calibration=None):
    """Return the noiseless error and leakage of a compiled CZ, with the neighbours in 0."""
    indices = chip.pair(pair).indices
    circuit = QuantumCircuit(len(chip.qubits))
    circuit.cz(*indices)
    program = nz.compile_circuit(circuit, device, calibration=calibration, progress=False)
    played = program.waveforms()
    qubits = [*indices, *chip.neighbours(*indices)]
    model, path = build_model(chip, qubits, "none"), FluxPath(chip, qubits)
    unitary = dense_unitary(model, path.to_chip(played.flux_awg[path.channels]), path.step)

    # Into the frame of the program's drives, after its virtual Z rotations.
    detunings = played.drive_frequencies[list(indices)] - model.frequencies[:2]
    frames = [program._timeline.frames[q] for q in indices]
    turn = np.exp(1j * model.levels[:, :2] @ (2 * np.pi * detunings * program.duration + frames))
    inside = np.array([0, 1, 3, 4]) * 3 ** (len(qubits) - 2)
    block = (turn[:, None] * unitary)[np.ix_(inside, inside)]
    kept = np.vdot(block, block).real
    return 1 - (kept + abs(block.diagonal() @ [1, 1, 1, -1]) ** 2) / 20, 1 - kept / 4
