"""A program keeps the times that its circuit states."""

import numpy as np
import pytest
import qiskit
from helpers import layers, noiseless
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

import qiskit_nzcz as nz


def starts(program, name):
    return {op.qubits[0]: op.start for op in program.schedule.unrolled() if op.name == name}


def stated_samples(circuit, target):
    if hasattr(circuit, "estimate_duration"):
        return circuit.estimate_duration(target, unit="dt")
    return circuit.duration


def test_a_qubit_that_is_read_early_does_not_decay_while_another_waits(device):
    circuit = QuantumCircuit(2, 2)
    circuit.x([0, 1])
    circuit.barrier()
    circuit.measure(0, 0)
    circuit.delay(20, 1, unit="us")
    circuit.measure(1, 1)
    chances = nz.simulate(nz.compile_circuit(circuit, device), noise="relaxation").probabilities
    assert chances["01"] + chances["11"] > 0.99
    assert chances["10"] + chances["11"] == pytest.approx(
        np.exp(-20e-6 / device.qubits[1].t1), abs=2e-3
    )


def test_the_last_measurements_of_a_plain_circuit_start_together(device):
    circuit = QuantumCircuit(3, 3)
    circuit.compose(layers(4, 3), inplace=True)
    circuit.measure([0, 1, 2], [0, 1, 2])
    assert len(set(starts(nz.compile_circuit(circuit, device), "measure").values())) == 1


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("method", ["alap", "asap"])
@pytest.mark.parametrize("width", [2, 3])
def test_a_scheduled_circuit_takes_as_long_as_qiskit_says(device, method, width):
    backend = nz.NetZeroBackend(device)
    circuit = QuantumCircuit(width, 2)
    circuit.compose(layers(3, width), inplace=True)
    circuit.measure([0, 1], [0, 1])
    scheduled = qiskit.transpile(circuit, backend, scheduling_method=method, seed_transpiler=1)
    program = nz.compile_circuit(scheduled, device)
    assert program.schedule.duration == stated_samples(scheduled, backend.target)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_qiskits_dynamical_decoupling_adds_no_time(device):
    target = nz.NetZeroBackend(device).target
    circuit = layers(4, 3)
    circuit.barrier()
    for _ in range(3):  # the third qubit waits
        circuit.cz(0, 1)
    circuit.barrier()
    circuit.sx(2)
    circuit.measure_all()
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
    padded = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(
        qiskit.transpile(circuit, target=target, optimization_level=0)
    )
    assert "x" in padded.count_ops()
    assert (
        nz.compile_circuit(padded, device).duration == nz.compile_circuit(circuit, device).duration
    )


def test_two_resets_read_their_qubits_together(device):
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    circuit.reset([0, 1])
    program = nz.compile_circuit(circuit, device)
    assert starts(program, "measure") == {0: 48, 1: 48}
    assert nz.simulate(program, noise="none").probabilities["00"] > 0.999


def test_a_reset_in_an_unrolled_loop_resets(device):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    with circuit.for_loop(range(1)) as k:
        circuit.reset(0)
        circuit.rz(0.1 * k, 0)
    circuit.measure(0, 0)
    assert noiseless(circuit, device).probabilities["0"] > 0.999


@pytest.mark.parametrize("before", [0, 100, 240, 400])
def test_an_echo_keeps_the_sign_of_an_rz(device, before):
    circuit = QuantumCircuit(2)
    circuit.x([1, 1])
    circuit.barrier()
    circuit.sx(0)
    circuit.delay(before, 0)
    circuit.rz(np.pi / 2, 0)
    circuit.delay(480 - before, 0)
    circuit.rz(np.pi / 2, 0)
    circuit.sx(0)
    program = nz.compile_circuit(circuit, device, decoupling=True)
    assert program.schedule.count("x") > 2
    assert nz.simulate(program, noise="none").probabilities["00"] > 0.999
