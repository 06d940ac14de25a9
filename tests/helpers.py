"""What several test modules build."""

import json
from dataclasses import replace
from pathlib import Path

from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.loading import parse_device

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
BELL = ROOT / "tutorials" / "circuits" / "bell.qasm"
STARMON3 = (Path(nz.__file__).parent / "device" / "presets" / "starmon3.toml").read_text()
REFERENCE = json.loads((DATA / "gates.json").read_text())["cases"]


def edited(*changes):
    """Return starmon3 with the first occurrence of each old text replaced by the new."""
    text = STARMON3
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return parse_device(text, source="chip.toml")


def with_qubit(device, index, **fields):
    qubits = list(device.qubits)
    qubits[index] = replace(qubits[index], **fields)
    return replace(device, qubits=tuple(qubits))


def bell(measure=True):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    if measure:
        circuit.measure_all()
    return circuit


def layers(count, qubits=2):
    """Return ``count`` CZs, each after a layer of one-qubit gates, in native instructions."""
    circuit = QuantumCircuit(qubits)
    for k in range(count):
        for q in range(qubits):
            circuit.rz(0.3 + 0.7 * k + q, q)
            circuit.sx(q)
        circuit.cz(k % (qubits - 1), k % (qubits - 1) + 1)
    return circuit


def noiseless(circuit, device, **options):
    return nz.simulate(nz.compile_circuit(circuit, device, **options), noise="none")


def stabilizer_round(device, measure=True):
    """Return the X checks and then the Z checks of a surface-code preset."""
    circuit = QuantumCircuit(len(device.qubits))
    kinds = {kind: [k for k, q in enumerate(device.qubits) if q.name[0] == kind] for kind in "DXZ"}
    for kind in "XZ":
        circuit.h(kinds["D"] + kinds[kind])
        for ancilla in kinds[kind]:
            for data in device.neighbours(ancilla):
                circuit.cz(ancilla, data)
        circuit.h(kinds[kind])
    if measure:
        circuit.measure_all()
    return circuit
