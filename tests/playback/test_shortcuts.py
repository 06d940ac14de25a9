"""What a simulator leaves out is either small, or counted in `numerical_error`."""

import random
from dataclasses import replace

import numpy as np
import pytest
from helpers import noiseless, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.pulses.schedule import Schedule


def train(count, width=2):
    circuit = QuantumCircuit(width)
    circuit.sx([0, 1])
    for _ in range(count):
        circuit.cz(0, 1)
    circuit.sx([0, 1])
    return circuit


def with_rise_time(device, rise_time):
    for index, qubit in enumerate(device.qubits):
        device = with_qubit(device, index, line=replace(qubit.line, rise_time=rise_time))
    return device


def largest_difference(first, second):
    return max(abs(first.probabilities[bits] - p) for bits, p in second.probabilities.items())


def test_a_fault_of_the_compiler_lowers_the_fidelity(device):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.rz(np.pi / 2, 0)
    program = nz.compile_circuit(circuit, device)
    flipped = tuple(op._replace(angle=-op.angle) for op in program.schedule.operations)
    faulty = replace(program, schedule=Schedule(flipped, program.schedule.duration))
    with pytest.warns(nz.NetZeroWarning, match="compiler is at fault"):
        report = nz.simulate(faulty, noise="none")
    assert max(report.state_fidelity, report.zz_corrected_fidelity) < 1e-3


@pytest.mark.filterwarnings("ignore:A probability may be off")
@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 12))]
)
def test_trajectories_are_within_their_stated_error_of_the_exact_method(device, seed):
    shape = ("net_zero", "unipolar", "sudden")[seed % 3]
    chip = with_rise_time(device, 0.3e-9) if seed >= 6 else device
    draw = random.Random(seed)
    width = 3 if seed < 6 else 2  # a rise time needs fine steps, and its own tune-up
    circuit = QuantumCircuit(width)
    for _ in range(draw.randint(3, 8)):
        for qubit in range(width):
            circuit.rz(draw.uniform(-3, 3), qubit)
            draw.choice([circuit.sx, circuit.sx, circuit.x, circuit.id])(qubit)
        circuit.delay(draw.choice([0, 0, 5, 300]), draw.randrange(width))
        circuit.cz(1, draw.choice([0, 2][: width - 1]))
    circuit.sx(range(width))
    program = nz.compile_circuit(circuit, chip, shape=shape, predistortion=bool(seed % 2))
    for noise in ("none", "full") if seed % 4 == 1 else ("none",):
        exact = nz.simulate(program, noise=noise, method="exact")
        sampled = nz.simulate(program, noise=noise, method="trajectories")
        sampling = 2 * 0.5 / np.sqrt(4000) * (noise != "none")  # two more standard errors
        assert largest_difference(exact, sampled) < sampled.numerical_error + sampling
        assert sampled.numerical_error < 0.15


def test_trajectories_keep_the_lines_memory(device):
    believed = replace(device.qubits[0].line, stages=device.qubits[0].line.stages[1:])
    chip = with_qubit(device, 0, line_estimate=believed)  # the bias tee is not corrected
    program = nz.compile_circuit(train(20), chip, shape="unipolar")
    exact, sampled = (
        nz.simulate(program, noise="none", method=method) for method in ("exact", "trajectories")
    )
    assert exact.state_fidelity < 0.5
    assert sampled.state_fidelity == pytest.approx(exact.state_fidelity, abs=2e-3)


def test_a_gates_stated_error_holds_in_a_train_behind_a_rise_time(lone_pair):
    report = noiseless(train(5), with_rise_time(lone_pair, 0.3e-9))
    worst = max(1 - gate.fidelity for gate in report.gates)
    assert worst < 1e-3
    assert 1 - report.zz_corrected_fidelity < 5**2 * 1.25 * worst + 1e-5  # adding in amplitude


@pytest.mark.parametrize("microseconds", [3, 14, 28])
def test_a_dead_ramsey_fringe_stays_dead(device, microseconds):
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(2400 * microseconds, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    qubit = device.qubits[0]
    time = (microseconds + 0.025) * 1e-6
    spread = 2 * np.pi * qubit.arc.frequency_and_slope(0.0)[1] * qubit.flux_noise_static * time
    expected = (1 + np.exp(-time / qubit.t2_echo - spread**2 / 2)) / 2
    report = nz.simulate(nz.compile_circuit(circuit, device))
    assert report.probabilities["1"] == pytest.approx(expected, abs=2e-3)


def test_a_t1_curve_is_right_and_does_not_warn(device):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.delay(48_000, 0)
    circuit.measure(0, 0)
    report = nz.simulate(nz.compile_circuit(circuit, device))
    expected = np.exp(-20e-6 / device.qubits[0].t1)
    assert report.probabilities["1"] == pytest.approx(expected, abs=1e-3)
    assert report.numerical_error < 1e-4


@pytest.mark.slow
def test_the_default_quadrature_is_right_on_a_long_train(lone_pair):
    program = nz.compile_circuit(train(60), lone_pair)
    default = nz.simulate(program)
    fluxed = lone_pair.qubits[0]
    by_hand = 0.0
    nodes, weights = np.polynomial.hermite_e.hermegauss(24)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        waveforms = program.waveforms()
        offset = node * fluxed.flux_noise_static
        shifted = np.full(waveforms.flux_awg.shape[1], offset)
        volts = fluxed.line.predistort(shifted, sample_rate=2.4e9) * fluxed.volts_per_flux_quantum
        waveforms.flux_awg[0] += volts
        report = play_program(program, Settings(noise="markovian"), waveforms=waveforms)
        by_hand += weight * report.levels[0, 0]
    assert default.probabilities["00"] == pytest.approx(by_hand, abs=1e-4)


def woken(circuit, qubits, wake):
    """Return ``circuit`` after two x pulses on ``qubits``, or after as long a wait."""
    first = QuantumCircuit(circuit.num_qubits)
    for qubit in qubits:
        if wake:
            first.x([qubit, qubit])
        else:
            first.delay(96, qubit)
    first.barrier()
    return first.compose(circuit)


def test_an_untouched_neighbour_acts_as_one_that_got_two_x_pulses(device):
    resting, awake = (
        nz.compile_circuit(woken(train(10, 3), [2], wake), device) for wake in (False, True)
    )
    assert resting.waveforms().drive[:2] == pytest.approx(awake.waveforms().drive[:2], abs=1e-12)
    reports = [nz.simulate(program, noise="none") for program in (resting, awake)]
    assert largest_difference(reports[1], reports[0]) < reports[0].numerical_error < 1e-3
    assert reports[0].state_fidelity == pytest.approx(reports[1].state_fidelity, abs=1e-3)


def test_a_collision_with_an_untouched_neighbour_shows(device):
    neighbour = replace(device.qubits[2], frequency=6.121e9, sweet_spot=6.121e9)
    coupling = replace(device.couplings[1], qubits=(0, 2), j1=14.3e6)
    chip = replace(
        device,
        qubits=(*device.qubits[:2], neighbour),
        couplings=(device.couplings[0], coupling),
    )
    resting, awake = (
        noiseless(woken(train(1, 3), [2], wake), chip, parking=False) for wake in (False, True)
    )
    assert resting.state_fidelity < 0.9
    assert resting.state_fidelity == pytest.approx(awake.state_fidelity, abs=1e-3)


@pytest.mark.filterwarnings("ignore:A probability may be off")
@pytest.mark.parametrize("probed", [0, 1])
def test_either_qubits_decay_ends_their_zz_in_trajectories(lone_pair, probed):
    circuit = QuantumCircuit(2)
    circuit.sx(probed)
    circuit.x(1 - probed)
    circuit.delay(21_000)
    circuit.sx(probed)
    program = nz.compile_circuit(circuit, lone_pair)
    exact = nz.simulate(program, noise="relaxation", method="exact")
    sampled = nz.simulate(program, noise="relaxation", method="trajectories", trajectories=20_000)
    assert largest_difference(exact, sampled) < 0.01 < 3 * sampled.numerical_error
