"""Dynamic circuits, and the approximate method against the exact one."""

import numpy as np
import pytest
import qiskit
from helpers import layers, noiseless, stabilizer_round, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz


def parity_rounds(count):
    """Check the parity of qH and qL on qM, and flip qL if it is odd."""
    circuit = QuantumCircuit(3, 3)
    circuit.h([0, 2])
    with circuit.for_loop(range(count)):
        circuit.cx(0, 1)
        circuit.cx(2, 1)
        circuit.measure(1, 1)
        with circuit.if_test((circuit.clbits[1], 1)):
            circuit.x([1, 2])
    circuit.measure([0, 2], [0, 2])
    return circuit


def test_feedback_makes_the_parity_even(device):
    isa = qiskit.transpile(parity_rounds(2), nz.NetZeroBackend(device), initial_layout=[0, 1, 2])
    report = noiseless(isa, device)
    likely = {bits: p for bits, p in report.ideal_probabilities.items() if p > 1e-9}
    assert likely == pytest.approx({"000": 0.5, "101": 0.5})
    assert report.probabilities["000"] + report.probabilities["101"] > 0.9  # the rest is ZZ
    assert report.zz_corrected_fidelity > 0.995
    assert report.measurements[0].populations[1] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("method", ["exact", "trajectories"])
def test_frames_are_right_after_either_branch(device, method):
    circuit = QuantumCircuit(3, 2)
    circuit.h([0, 2])
    circuit.barrier()
    circuit.measure(0, 0)
    with circuit.if_test((circuit.cregs[0], 1)) as otherwise:
        circuit.rz(1.0, 2)
    with otherwise:
        circuit.rz(2.5, 2)
    circuit.reset(0)
    circuit.h(2)
    circuit.measure(2, 1)
    report = nz.simulate(nz.compile_circuit(circuit, device), noise="none", method=method)
    ones = {"0": np.sin(1.25) ** 2, "1": np.sin(0.5) ** 2}
    expected = {f"{b}{a}": (p if b else 1 - p) / 2 for a, p in ones.items() for b in (0, 1)}
    assert report.ideal_probabilities == pytest.approx(expected)
    assert report.probabilities == pytest.approx(expected, abs=1e-4 + 3 * report.numerical_error)
    assert report.state_fidelity > 0.999


@pytest.mark.parametrize("method", ["exact", "trajectories"])
def test_a_measurement_tells_level_2_apart_and_a_reset_leaves_it(ideal, method):
    cz = nz.calibrate_cz(ideal, (0, 1))
    half = type(cz)(**vars(cz) | {"flux": np.outer([0.1606, 0], np.ones(30))})  # a full swap to 02
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.cz(0, 1)
    circuit.reset(0)
    circuit.measure(0, 0)
    report = nz.simulate(
        nz.compile_circuit(circuit, ideal, calibration=half), noise="none", method=method
    )
    assert [m.populations[2] for m in report.measurements] == pytest.approx([1, 1], abs=0.02)
    assert report.probabilities["1"] == pytest.approx(report.leakage, abs=1e-3)


def test_a_misread_bit_takes_the_wrong_branch(ideal):
    circuit = QuantumCircuit(1)
    circuit.reset(0)
    report = noiseless(circuit, with_qubit(ideal, 0, readout_errors=(0.1, 0.0)))
    assert report.probabilities["1"] == pytest.approx(0.1, abs=1e-5)


def star():
    circuit = QuantumCircuit(7)
    circuit.ry(1.2, [0, 2, 3, 4])
    for data in (0, 2, 3):
        circuit.cz(4, data)
    circuit.h([0, 2, 3, 4])
    return circuit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("circuit", "preset", "noise", "nodes"),
    [
        (lambda: layers(6, 3), "starmon3", "full", None),
        (lambda: parity_rounds(2), "starmon3", "markovian", None),
        (star, "surface7", "markovian", None),
    ],
    ids=["three", "dynamic", "four"],
)
def test_trajectories_are_within_0_01_of_the_exact_method(circuit, preset, noise, nodes):
    program = nz.compile_circuit(circuit(), nz.load_device(preset))
    exact = nz.simulate(program, noise=noise, method="exact", nodes=nodes)
    sampled = nz.simulate(program, noise=noise, method="trajectories", trajectories=40_000)
    assert sampled.probabilities == pytest.approx(exact.probabilities, abs=0.01)
    assert sampled.state_fidelity == pytest.approx(exact.state_fidelity, abs=0.01)
    assert sampled.leakage == pytest.approx(exact.leakage, abs=0.003)


@pytest.mark.slow
def test_a_seven_qubit_round_runs_here_and_on_aer():
    device = nz.load_device("surface7")
    program = nz.compile_circuit(stabilizer_round(device), device)
    report = nz.simulate(program, trajectories=300)
    assert report.method == "trajectories"
    assert 0.5 < report.zz_corrected_fidelity < 0.95
    assert 1e-3 < report.leakage < 0.05
    assert sum(report.probabilities.values()) == pytest.approx(1)


def test_the_aer_model_gives_what_the_pulses_give(lone_pair):
    aer = pytest.importorskip("qiskit_aer")
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.sx(0)
    for _ in range(5):
        circuit.cz(0, 1)
        circuit.cz(1, 0)
    circuit.sx(0)
    program = nz.compile_circuit(circuit, lone_pair)
    runnable = program.circuit.decompose("nz_cz")
    runnable.save_probabilities()
    simulator = aer.AerSimulator(
        method="density_matrix", noise_model=nz.aer_noise_model(program, noise="markovian")
    )
    theirs = simulator.run(runnable).result().data()["probabilities"]
    ours = list(nz.simulate(program, noise="markovian").probabilities.values())
    assert theirs == pytest.approx(ours, abs=0.01)
    assert theirs[3] < 0.96
