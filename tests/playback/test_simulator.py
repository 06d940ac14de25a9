import numpy as np
import pytest
from helpers import bell, layers, noiseless
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate, quantum_volume
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Statevector

import qiskit_nzcz as nz


def qft(size):
    circuit = QuantumCircuit(size)
    circuit.ry(1.1, range(size))
    circuit.append(QFTGate(size), range(size))
    return circuit


@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.parametrize(
    "build",
    [qft, lambda n: quantum_volume(n, seed=1), lambda n: random_circuit(n, 4, 2, seed=2)],
    ids=["qft", "volume", "random"],
)
def test_qiskits_circuits_give_the_ideal_state_only_with_predistortion(device, build, size):
    report = noiseless(build(size), device)
    expected = Statevector(build(size)).probabilities()
    assert list(report.ideal_probabilities.values()) == pytest.approx(expected, abs=1e-9)
    assert 1 - report.zz_corrected_fidelity < 3e-4 * len(report.gates)
    assert noiseless(build(size), device, predistortion=False).zz_corrected_fidelity < 0.9


def test_frames_agree_with_a_third_qubit_present(device):
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.x(2)
    circuit.barrier()
    circuit.sx(1)
    circuit.delay(2400, 1)
    assert noiseless(circuit, device).state_fidelity > 1 - 1e-4


@pytest.mark.filterwarnings("ignore:A delay of 1 ns")
@pytest.mark.parametrize("idle", [0, 1, 5000])
def test_a_gate_after_an_idle_still_acts(lone_pair, idle):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.delay(idle, [0, 1], unit="ns")
    circuit.cx(0, 1)
    assert noiseless(circuit, lone_pair).probabilities["11"] > 0.999


def test_a_delay_is_never_rounded_in_silence(device):
    circuit = QuantumCircuit(1)
    circuit.delay(1, 0, unit="ns")
    with pytest.warns(nz.NetZeroWarning, match=r"2\.4 samples, and became 3"):
        program = nz.compile_circuit(circuit, device)
    assert program.duration == pytest.approx(1.25e-9)


def test_quasi_static_noise_gives_a_gaussian_ramsey_decay(device):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.delay(4800, 0)
    program = nz.compile_circuit(circuit, device)
    full, markovian = (nz.simulate(program, noise=n).state_fidelity for n in ("full", "markovian"))
    slope = device.qubits[0].arc.frequency_and_slope(0.0)[1]
    decay = np.exp(-((2 * np.pi * slope * 55e-6 * 2.01e-6) ** 2) / 2)
    assert (full - 0.5) / (markovian - 0.5) == pytest.approx(decay, abs=2e-3)


def test_too_few_nodes_are_reported(lone_pair):
    program = nz.compile_circuit(layers(8), lone_pair)
    fine, coarse = (nz.simulate(program, method="samples", nodes=n) for n in (None, 1))
    assert fine.numerical_error < 2e-6
    assert 1e-4 < abs(fine.state_fidelity - coarse.state_fidelity) < coarse.numerical_error


def test_bits_are_in_qiskits_order(device):
    circuit = QuantumCircuit(3, 4)
    circuit.x(2)
    assert noiseless(circuit, device).probabilities["100"] > 0.9999
    circuit.measure([2, 0], [1, 3])
    assert noiseless(circuit, device).probabilities["0010"] > 0.9999


def test_a_report_round_trips(device, tmp_path):
    report = nz.simulate(nz.compile_circuit(bell(), device))
    report.save(tmp_path / "report.json")
    assert vars(nz.Report.load(tmp_path / "report.json")) == vars(report)


@pytest.mark.parametrize("third", [False, True])
def test_calibrated_phases_hold_with_and_without_the_third_qubit(device, third):
    circuit = QuantumCircuit(3)
    if third:
        circuit.x([0, 0])
    circuit.sx([1, 2])
    circuit.barrier()
    for _ in range(20):
        circuit.cz(1, 2)
    # Uncorrected, the 0.017 rad that qH's pull adds to each CZ would cost 3 %. What is left
    # is its pull on the conditional phase, 0.011 rad per CZ, which no Z rotation can undo.
    assert noiseless(circuit, device).zz_corrected_fidelity > 1 - (20 * 0.012) ** 2 / 16


def test_gates_after_a_long_idle_get_the_flux_of_the_whole_timeline(device):
    circuit = QuantumCircuit(2)
    for wait in (0, 7, 400_000):
        circuit.delay(wait)
        circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, device, predistortion=False)
    streamed, whole = (nz.report_gates(program, waveforms=w) for w in (None, program.waveforms()))
    phases = [gate.conditional_phase for gate in streamed]
    assert phases == pytest.approx([gate.conditional_phase for gate in whole], abs=1e-9)
    assert abs(phases[1] - phases[2]) > 1e-3
