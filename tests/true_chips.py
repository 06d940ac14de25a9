"""Chips that differ from their device file, and a gate's true error on one."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import dressed_basis
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.pair import bus_factor, coupling_law


def cut_out(device, pair):
    """Return the device of a pair and its direct neighbours. The pair's indices are 0 and 1."""
    indices = device.pair(pair).indices
    kept = [*indices, *device.neighbours(*indices)]
    couplings = [
        replace(c, qubits=tuple(map(kept.index, c.qubits)))
        for c in device.couplings
        if set(c.qubits) <= set(kept)
    ]
    return replace(device, qubits=[device.qubits[q] for q in kept], couplings=couplings)


def true_chip(device, pair, seed, size=1.0):
    """Return a chip with every fault at once on a pair, each drawn evenly up to its limit."""
    random = np.random.default_rng(seed)

    def off(limit):
        return size * random.uniform(-limit, limit)

    qubits, indices = list(device.qubits), device.pair(pair).indices
    for index in indices:
        qubit = qubits[index]
        shift = off(3e6)
        missed = nz.Exponential(amplitude=off(0.005), tau=np.exp(random.uniform(1.6, 5.3)) * 1e-9)
        faults = {
            "volts_per_flux_quantum": qubit.volts_per_flux_quantum * (1 + off(0.03)),
            "anharmonicity": qubit.anharmonicity + off(5e6),
            "line": nz.Line((*qubit.line.stages, missed), rise_time=abs(off(0.5e-9))),
            "readout_errors": (random.uniform(0.01, 0.04), random.uniform(0.03, 0.08)),
        }
        # A qubit that should idle at a sweet spot can only be inside its arc, but on either side.
        side = int(np.sign(shift) or 1)
        if not qubit.tunable:
            del faults["line"]
        elif qubit.idles_at == "bottom":
            top, eta = qubit.sweet_spot + off(30e6), faults["anharmonicity"]
            asymmetry = ((qubit.frequency - abs(shift) - eta) / (top - eta)) ** 2
            faults |= {"idles_at": "top", "sweet_spot": top, "asymmetry": asymmetry}
            faults["idle_side"] = side
        elif qubit.sweet_spot == qubit.frequency:
            faults |= {"sweet_spot": qubit.sweet_spot + abs(shift), "idle_side": side}
        else:
            faults["sweet_spot"] = max(qubit.sweet_spot + shift, qubit.frequency)
        qubits[index] = replace(qubit, **faults)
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
    path = FluxPath(chip, qubits)
    flux = path.to_chip(played.flux_awg[path.channels])

    # In the frame of the program's drives, after its virtual Z rotations.
    frames = [program._timeline.frames[q] for q in indices]
    turns = 2 * np.pi * played.drive_frequencies[list(indices)] * flux.shape[1] * path.step + frames
    block = np.eye(4, dtype=complex)
    block[1:3, 1:3] = _amplitudes(chip, qubits, flux, path.step, [(1,), (0,)])
    block[3:, 3:] = _amplitudes(chip, qubits, flux, path.step, [(0, 1)])
    block *= np.exp(1j * np.array([0, turns[1], turns[0], turns.sum()]))[:, None]
    kept = np.vdot(block, block).real
    return 1 - (kept + abs(block.diagonal() @ [1, 1, 1, -1]) ** 2) / 20, 1 - kept / 4


def _amplitudes(chip, qubits, flux, dt, wanted):
    """Return the evolution among some dressed states, each named by the places of its excitations.

    It is exact, in the space of all states with as many excitations.
    """
    states = list(combinations_with_replacement(range(len(qubits)), len(wanted[0])))
    levels = np.array([np.bincount(state, minlength=len(qubits)) for state in states])
    transmons = [chip.qubits[q] for q in qubits]
    flux = np.pad(flux, ((0, 0), (1, 0)))  # the first step is the idle point
    frequencies = np.array([q.arc.frequency(row) for q, row in zip(transmons, flux, strict=True)])
    energies = frequencies.T @ levels.T + (levels == 2) @ [q.anharmonicity for q in transmons]
    hamiltonians = energies[:, :, None] * np.eye(len(states))
    for pair in (pair for pair in chip.pairs if set(pair.indices) <= set(qubits)):
        a, b = map(qubits.index, pair.indices)
        step = np.eye(len(qubits))[a] - np.eye(len(qubits))[b]
        hop = (levels[:, None] - levels == step).all(axis=-1) * np.sqrt(
            np.outer(levels[:, a], levels[:, b])
        )
        inverse_bus, scale = coupling_law(pair)
        coupling = scale * bus_factor(inverse_bus, frequencies[a], frequencies[b])
        hamiltonians += coupling[:, None, None] * (hop + hop.T)

    start = dressed_basis(hamiltonians[0])[:, [states.index(state) for state in wanted]]
    now = start
    for values, vectors in zip(*np.linalg.eigh(hamiltonians[1:]), strict=True):
        now = vectors @ (np.exp(-2j * np.pi * dt * values)[:, None] * (vectors.T @ now))
    return start.T @ now
