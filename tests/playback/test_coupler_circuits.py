"""Circuits on chips with couplers, against a simulation in which every coupler has levels."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import Coupling, with_couplers, with_modes
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.other_chip import on_chip
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.signals import chip_signals
from qiskit_nzcz.simulation.circuits.evolution import kernel_steps, mixes_states
from qiskit_nzcz.simulation.circuits.steps import step_unitaries
from qiskit_nzcz.simulation.model import build_model

pytestmark = pytest.mark.filterwarnings("ignore:A probability may be off")
METHODS = ("exact", "trajectories")


@pytest.fixture(scope="module")
def chip():
    return nz.load_device("tunable3")


def played(program, method, noise="none", **options):
    settings = Settings(noise=noise, method=method, trajectories=200_000)
    return play_program(program, settings, **options)


def with_levels(program):
    """Return the qubits' populations and the leakage, without noise, of every mode of the chip."""
    qubits = list(range(len(program.device.qubits)))
    modes = with_couplers(program.device, qubits)
    model = build_model(program.device, modes, "none", excitations=len(qubits) + 1)
    signals, _ = chip_signals(program, modes)
    state = np.eye(model.dimension, dtype=complex)[0]
    for start in range(0, signals.flux.shape[1], 40):
        part = signals.during(slice(start, start + 40))
        mixing = mixes_states(model, part.flux)
        steps = kernel_steps(model, part, mixing, np.zeros(model.size), start * signals.dt)
        for unitary in step_unitaries(model, steps):
            state = unitary @ state
    chances = np.abs(state) ** 2
    populations = np.zeros((3,) * len(qubits))
    np.add.at(populations, tuple(model.levels.T[qubits]), chances)
    leaked = (model.levels.max(axis=1) == 2) | model.levels[:, len(qubits) :].any(axis=1)
    return populations, chances[leaked].sum()


def random_circuit(seed, gates=3):
    random = np.random.default_rng(seed)
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    for _ in range(gates):
        first = int(random.integers(2))
        circuit.cz(first, first + 1)
        for qubit in random.choice(3, 2, replace=False).tolist():
            circuit.rz(random.uniform(0, 6), qubit)
            circuit.sx(qubit)
    return circuit


def train(count, qubits=2):
    circuit = QuantumCircuit(qubits)
    circuit.h(range(qubits))
    for _ in range(count):
        circuit.cz(0, 1)
        circuit.barrier()
    circuit.h(range(qubits))
    return circuit


def assert_agrees(program, most):
    populations, leakage = with_levels(program)
    for method in METHODS:
        outcome = played(program, method)
        resting = tuple(q for q in range(populations.ndim) if q not in outcome.qubits)
        miss = np.abs(outcome.levels - populations.sum(axis=resting)).max()
        assert miss < min(outcome.error, most)
        assert abs(outcome.leakage - leakage) < min(outcome.error, most)


@pytest.mark.parametrize("circuit", [random_circuit(0), train(4)], ids=["random", "resting"])
def test_both_methods_agree_with_couplers_that_have_levels(chip, circuit):
    assert_agrees(nz.compile_circuit(circuit, chip), 3e-3)


def test_an_idle_neighbours_leakage_adds_up_alike_in_both_methods(chip):
    program = nz.compile_circuit(train(8, 3), chip)
    exact, sampled = (played(program, method) for method in METHODS)
    assert np.abs(exact.levels - sampled.levels).max() < 1e-4


@pytest.mark.slow
def test_a_fixed_coupling_and_a_coupler_share_a_chip(chip):
    third = replace(chip.qubits[2], frequency=4.9e9, sweet_spot=4.9e9)
    coupling = Coupling(qubits=(1, 2), j1=10e6)
    mixed = replace(
        chip, qubits=(*chip.qubits[:2], third), couplers=chip.couplers[:1], couplings=(coupling,)
    )
    assert_agrees(nz.compile_circuit(random_circuit(1), mixed, cancel_zz=True), 1e-2)


def test_another_chip_gets_the_volts_that_were_made_for_the_file(chip):
    modes = list(chip.modes)
    modes[3] = replace(modes[3], volts_per_flux_quantum=1.01 * modes[3].volts_per_flux_quantum)
    program = nz.compile_circuit(train(1), chip)
    other = on_chip(program, with_modes(chip, modes))
    assert np.abs(played(other, "exact").levels - played(program, "exact").levels).max() > 1e-2
    assert_agrees(other, 1e-3)


@pytest.mark.slow
def test_noise_leaves_population_in_the_coupler_which_counts_as_leakage(chip):
    circuit = QuantumCircuit(2, 1)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    circuit.h(1)
    circuit.measure(1, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
        circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, chip)
    true = played(program, "samples", "markovian")
    assert true.in_couplers > 1e-4
    for method in METHODS:
        outcome = played(program, method, "markovian")
        assert np.abs(outcome.levels - true.levels).max() < outcome.error < 1e-2
        assert outcome.in_couplers == pytest.approx(true.in_couplers, rel=0.2)
        assert outcome.leakage > outcome.in_couplers


@pytest.mark.slow
def test_a_couplers_offset_stays_the_same_through_a_train_of_gates(chip):
    modes = [replace(mode, flux_noise_static=0.0, flux_noise_1f=0.0) for mode in chip.modes]
    modes[3] = replace(modes[3], flux_noise_static=3e-4)
    program = nz.compile_circuit(train(3), with_modes(chip, modes), shape="unipolar")
    true = played(program, "samples", "full")
    effect = np.abs(played(program, "samples", "markovian").levels - true.levels).max()
    for method in METHODS:
        outcome = played(program, method, "full")
        assert np.abs(outcome.levels - true.levels).max() < min(outcome.error, effect / 4)


def test_the_slow_reference_refuses_more_modes_than_it_can_hold(chip):
    with pytest.raises(nz.NetZeroError, match="3 qubits with 2 couplers"):
        nz.simulate(nz.compile_circuit(train(1, 3), chip), method="samples")
