from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
from helpers import with_qubit
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_clifford

import qiskit_nzcz as nz
from qiskit_nzcz.qec.sampling import sample

stim = pytest.importorskip("stim")


def chances(circuit, name, tag):
    return [s.gate_args_copy() for s in circuit if (s.name, s.tag) == (name, tag)]


def test_a_czs_errors_are_those_of_its_simulation(lone_pair):
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, lone_pair)
    noisy, (gate,) = nz.stabilizer_circuit(program), nz.report_gates(program)
    leakage = np.sum(chances(noisy, "II_ERROR", "leakage"))
    paulis = np.sum(chances(noisy, "PAULI_CHANNEL_2", "cz"))
    assert leakage == pytest.approx(gate.leakage, rel=1e-3)
    assert 0.8 * paulis + leakage == pytest.approx(1 - gate.fidelity, rel=2e-3)


def test_a_wait_has_the_twirl_of_t1_and_t2(lone_pair):
    circuit = QuantumCircuit(2, 1)
    circuit.sx(1)
    circuit.delay(12_000, 1)
    circuit.measure(1, 0)
    chip = with_qubit(lone_pair, 1, readout_errors=(0.01, 0.03))
    noisy = nz.stabilizer_circuit(nz.compile_circuit(circuit, chip))
    x, y, z = chances(noisy, "PAULI_CHANNEL_1", "waiting")[-1]
    assert 1 - 2 * (x + y) == pytest.approx(np.exp(-5e-6 / chip.qubits[1].t1), rel=1e-4)
    assert 1 - 2 * (y + z) == pytest.approx(np.exp(-5e-6 / chip.qubits[1].t2_echo), rel=1e-4)
    assert chances(noisy, "M", "readout") == [[0.02]]


@pytest.mark.parametrize("quarter_turns", range(3))
def test_a_measured_qubit_decays_and_is_misread_by_its_level(lone_pair, quarter_turns):
    chip = with_qubit(lone_pair, 1, readout_errors=(0.01, 0.08))
    circuit = QuantumCircuit(2, 3)
    circuit.rx(quarter_turns * np.pi / 2, 1)
    for clbit in range(3):
        circuit.measure(1, clbit)
        circuit.delay(12_000, 1)
        if clbit == 1:
            circuit.x(1)
    program = nz.compile_circuit(circuit, chip)
    bits = sample(nz.stabilizer_circuit(program), 200_000, 0).bits
    found = np.bincount(bits @ [1, 2, 4], minlength=8) / len(bits)
    exact = nz.simulate(program).probabilities
    assert found == pytest.approx([exact.get(f"{k:03b}", 0) for k in range(8)], abs=4e-3)


@pytest.mark.parametrize("cancel_zz", [False, True])
def test_what_is_left_of_zz_becomes_errors(lone_pair, cancel_zz):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.delay(912)
    circuit.sx([0, 1])
    program = nz.compile_circuit(circuit, lone_pair, cancel_zz=cancel_zz)
    found = np.sum(chances(nz.stabilizer_circuit(program, noise="none"), "E", "zz"))
    phase = 2 * np.pi * nz.simulate(program, noise="none").idle_zz[0].zz * 400e-9
    assert found == pytest.approx(0 if cancel_zz else 3 * np.sin(phase / 4) ** 2, abs=1e-3)


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("loops", [(12,), (3, 4)])
def test_zz_builds_up_from_pass_to_pass_of_a_loop(lone_pair, loops, echo):
    circuit = QuantumCircuit(2, 2)
    circuit.h([0, 1])
    with ExitStack() as nested:
        for passes in loops:
            nested.enter_context(circuit.for_loop(range(passes)))
        circuit.delay(40, [0, 1], "ns")
        if echo:  # which takes back in one pass what the last has added
            circuit.x(0)
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    program = nz.compile_circuit(circuit, lone_pair)
    noisy = nz.stabilizer_circuit(program, noise="none")
    by_stim = noisy.compile_sampler(seed=1).sample(100_000).any(axis=1).mean()
    by_pulses = 1 - nz.simulate(program, noise="none").probabilities["00"]
    assert by_pulses > 0.15
    assert by_stim == pytest.approx(by_pulses, abs=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_clifford_circuit_and_its_inverse_read_as_the_pulses_do(device, seed):
    there = random_clifford(3, seed=seed).to_circuit()
    circuit = there.copy()
    circuit.barrier()
    circuit.compose(there.inverse(), inplace=True)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, device, cancel_zz=True)
    noisy = nz.stabilizer_circuit(program, noise="markovian")
    assert not noisy.without_noise().compile_sampler().sample(20).any()
    failed = sample(noisy, 20_000, seed).bits.any(axis=1).mean()
    expected = 1 - nz.simulate(program, noise="markovian").probabilities["000"]
    assert failed == pytest.approx(expected, rel=0.25)


def test_a_leaked_qubit_reads_1_disturbs_its_partner_and_seeps_back():
    text = """
        I_ERROR[leakage](0.1) 0
        M 0
        H 1
        II_ERROR[leaked_phase](0.3) 0 1
        H 1
        X 0
        X 0
        M 0 1
        I_ERROR[seepage](0.5) 0
        M 0
    """
    shots = sample(stim.Circuit(text), 100_000, 0, range(3, 4))
    first, again, partner, _ = shots.bits.T
    assert (first == again).all()
    assert (first == shots.saw_leakage).all()
    assert (first.mean(), partner[first].mean()) == pytest.approx((0.1, 0.3), rel=0.05)
    assert not partner[~first].any()
    assert len(shots.leaked[0][0]) == pytest.approx(first.sum() / 2, rel=0.05)


def test_the_lines_memory_reaches_the_errors(lone_pair):
    line = lone_pair.qubits[0].line
    chip = with_qubit(lone_pair, 0, line_estimate=replace(line, stages=line.stages[1:]))
    circuit = QuantumCircuit(2)
    for _ in range(6):
        circuit.cz(0, 1)
    noisy = nz.stabilizer_circuit(nz.compile_circuit(circuit, chip, shape="unipolar"), noise="none")
    first, *_, last = np.sum(chances(noisy, "PAULI_CHANNEL_2", "cz"), axis=1)
    assert last > 100 * first


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.t(0), "not Clifford: it has a Z rotation of 0.7854 rad on qH"),
        (lambda c: c.cp(1.0, 0, 1), "not Clifford: it has a controlled phase"),
        (lambda c: c.reset(0), "a reset or a branch"),
    ],
)
def test_other_circuits_are_refused(device, add, message):
    add(circuit := QuantumCircuit(2))
    with pytest.raises(nz.NetZeroError, match=message):
        nz.stabilizer_circuit(nz.compile_circuit(circuit, device, fractional=True))
