"""Circuits on many qubits of a chip, in its own couplings."""

import numpy as np
from qiskit import QuantumCircuit


def patch(device, count):
    """Return the first ``count`` qubits of a walk over the couplings, and their pairs."""
    qubits = [max(range(len(device.qubits)), key=lambda q: len(device.neighbours(q)))]
    for qubit in qubits:
        qubits += [q for q in device.neighbours(qubit) if q not in qubits]
    qubits = qubits[:count]
    return qubits, [p.indices for p in device.pairs if set(p.indices) <= set(qubits)]


def _measured(circuit, qubits):
    circuit.measure(qubits, range(len(qubits)))
    return circuit


def random_layers(device, count, czs, seed=0):
    """Return layers of CZs on random pairs, with a random sx, x or nothing and rz before each."""
    random = np.random.default_rng(seed)
    qubits, pairs = patch(device, count)
    circuit = QuantumCircuit(len(device.qubits), count)
    circuit.sx(qubits)
    while czs:
        busy = set()
        for k in random.permutation(len(pairs)):
            if czs and busy.isdisjoint(pairs[k]):
                busy.update(pairs[k])
                circuit.cz(*pairs[k])
                czs -= 1
        for qubit in qubits:
            circuit.rz(random.uniform(0, 2 * np.pi), qubit)
            getattr(circuit, random.choice(["sx", "sx", "x", "id"]))(qubit)
    return _measured(circuit, qubits)


def ghz(device, count):
    qubits, _ = patch(device, count)
    circuit = QuantumCircuit(len(device.qubits), count)
    circuit.h(qubits[0])
    for k, qubit in enumerate(qubits[1:], start=1):
        circuit.cx(next(q for q in qubits[:k] if q in device.neighbours(qubit)), qubit)
    return _measured(circuit, qubits)


def qaoa(device, count, layers):
    """Return QAOA for the cut of the chip's own graph. Each edge takes two CZs a layer."""
    qubits, pairs = patch(device, count)
    circuit = QuantumCircuit(len(device.qubits), count)
    circuit.h(qubits)
    for layer in range(layers):
        for pair in pairs:
            circuit.rzz(0.5 + 0.3 * layer, *pair)
        circuit.rx(0.9 - 0.3 * layer, qubits)
    return _measured(circuit, qubits)
