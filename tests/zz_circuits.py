"""Circuits on which idle ZZ shows."""

import numpy as np
from qiskit import QuantumCircuit


def _prepared(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(1.1 + 0.4 * qubit, qubit)
    return circuit


def toffoli():
    circuit = _prepared(3)
    circuit.ccx(0, 1, 2)
    return circuit


def fredkin():
    circuit = _prepared(3)
    circuit.cswap(0, 1, 2)
    return circuit


def w_state():
    circuit = QuantumCircuit(3)
    circuit.ry(2 * np.arccos(3**-0.5), 0)
    circuit.ch(0, 1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.x(0)
    return circuit


def qft():
    circuit = _prepared(3)
    for target in reversed(range(3)):
        circuit.h(target)
        for control in reversed(range(target)):
            circuit.cp(np.pi / 2 ** (target - control), control, target)
    return circuit


def qaoa():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    for pair in ((0, 1), (1, 2), (0, 2)):
        circuit.rzz(0.8, *pair)
    circuit.rx(0.7, range(3))
    return circuit


NAMED = (toffoli, fredkin, w_state, qft, qaoa)


def random_czs(seed, pairs, count, width):
    """Return ``count`` CZs on coupled ``pairs``, each after random rotations of its qubits."""
    random, circuit = np.random.default_rng(seed), QuantumCircuit(width)
    for qubit in sorted({qubit for pair in pairs for qubit in pair}):
        circuit.u(*random.uniform(0, 2 * np.pi, 3), qubit)
    for k in random.integers(len(pairs), size=count):
        circuit.cz(*pairs[k])
        for qubit in pairs[k]:
            circuit.u(*random.uniform(0, 2 * np.pi, 3), qubit)
    return circuit


def three_qubits(seed):
    """Return 5 to 15 CZs on the chain of starmon3."""
    return random_czs(seed, [(0, 1), (1, 2)], 5 + seed % 11, 3)


def five_qubits(device, seed):
    """Return 25 CZs on surface7: around its X ancilla, or along a chain through a Z ancilla."""
    names = ("D1 D2 D3 D4 X1", "D1 D2 D3 X1 Z1")[seed % 2].split()
    chosen = set(map(device.index, names))
    pairs = [pair.indices for pair in device.pairs if chosen.issuperset(pair.indices)]
    return random_czs(seed, pairs, 25, 7)
