"""Trajectories with labels, against the exact method and against those with three levels."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from wide_circuits import random_layers

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import working_point
from qiskit_nzcz.playback.exact.averaging import exact_outcome
from qiskit_nzcz.playback.neighbours import choose_register
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.trajectories.labelled.running import draw_trajectories, peak_width
from qiskit_nzcz.playback.trajectories.sampling import sampled_outcome

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("labelled")]  # one worker compiles


def differences(program, noise="full", count=4000, exact=True):
    """Return how far the populations, the fidelity and the leakage are off, and the draws."""
    register = choose_register(program, program.schedule.gate_qubits)
    settings = Settings(noise=noise, trajectories=count, method="exact", tolerance=1e-3)
    if exact:
        true = exact_outcome(program, register, settings, None, None, False)
    else:
        true = sampled_outcome(program, register, settings, None, False)
    sizes, vectors = np.linalg.eigh(true.state)
    drawn = draw_trajectories(program, register, settings, targets=[vectors[:, -1:]])

    states = drawn.levels @ 3 ** np.arange(len(register.qubits))[::-1]
    off = 0.0
    for bits in {*true.populations, *drawn.records}:
        found = np.bincount(states[drawn.records == bits], minlength=true.levels.size)
        off = max(off, np.abs(found / len(states) - true.populations.get(bits, 0)).max())
    fidelity = np.mean(np.abs(drawn.overlaps[0]) ** 2)
    leakage = np.mean(drawn.levels.max(axis=1) == 2) + drawn.in_couplers
    assert off < 3 * 0.5 / math.sqrt(count) + sum(drawn.shortcuts.values())  # as it is reported
    return off, fidelity - sizes[-1], leakage - true.leakage, drawn, true


@pytest.mark.parametrize(
    ("name", "qubits", "czs", "noise", "seed"),
    [
        ("starmon3", 2, 12, "full", 0),
        ("starmon3", 3, 6, "full", 1),
        ("starmon3", 3, 10, "none", 2),
        ("starmon3_actual", 3, 5, "relaxation", 3),
        ("tunable3", 3, 5, "full", 4),
        ("surface7", 4, 4, "none", 5),
    ],
)
def test_random_circuits_agree_with_the_exact_method(name, qubits, czs, noise, seed):
    device = nz.load_device(name)
    program = nz.compile_circuit(random_layers(device, qubits, czs, seed), device)
    off, fidelity, leakage, _, _ = differences(program, noise)
    assert off < 0.01
    if noise == "none":  # that is from the splitting into steps: labels add only their draws' noise
        off, _, _, drawn, _ = differences(program, noise, exact=False)
        assert off < 3 * 0.5 / math.sqrt(len(drawn.levels))
    assert abs(fidelity) < (0.002 if noise == "none" else 0.015)
    assert abs(leakage) < 0.005


@pytest.mark.parametrize("seed", [0, 1])
def test_seven_qubits_agree_with_three_level_trajectories(seed):
    device = nz.load_device("surface7")
    program = nz.compile_circuit(random_layers(device, 7, 8, seed), device)
    off, fidelity, leakage, _, _ = differences(program, count=2000, exact=False)
    assert off < 0.003
    assert abs(fidelity) < 0.03
    assert abs(leakage) < 0.008


def test_couplers_on_seven_qubits_agree_with_three_level_trajectories():
    device = nz.load_device("tunable17")
    program = nz.compile_circuit(random_layers(device, 7, 3), device)
    off, fidelity, leakage, _, _ = differences(program, count=2000, exact=False)
    assert off < 0.002
    assert abs(fidelity) < 0.015
    assert abs(leakage) < 0.008


def test_feedback_and_readout_errors_agree_with_the_exact_method(device):
    misread = [replace(qubit, readout_errors=(0.03, 0.08)) for qubit in device.qubits]
    circuit = QuantumCircuit(3, 3)
    circuit.h([0, 2])
    with circuit.for_loop(range(2)):
        circuit.cx(0, 1)
        circuit.cx(2, 1)
        circuit.measure(1, 1)
        with circuit.if_test((circuit.clbits[1], 1)) as otherwise:
            circuit.x([1, 2])
        with otherwise:
            circuit.s(0)
    circuit.h([0, 2])
    circuit.measure([0, 2], [0, 2])
    program = nz.compile_circuit(circuit, replace(device, qubits=misread))
    off, _, leakage, drawn, true = differences(program, "markovian", count=20_000)
    assert off < 0.01
    assert abs(leakage) < 0.003
    assert drawn.measured.keys() == true.measured.keys()
    for key, levels in true.measured.items():
        assert drawn.measured[key] == pytest.approx(levels, abs=0.012)


def test_the_estimate_covers_a_train_whose_leaks_add_up(lone_pair):
    """One of these waits lets the leaks of a detuned gate add in amplitude."""
    cz = nz.calibrate_cz(lone_pair, (0, 1))
    detuned = replace(cz, flux=cz.flux * 1.0008)
    missed = []
    for wait in range(4):
        circuit = QuantumCircuit(2)
        circuit.x([0, 1])
        for _ in range(8):
            circuit.cz(0, 1)
            circuit.delay(wait, [0, 1])
        program = nz.compile_circuit(circuit, lone_pair, calibration=detuned)
        _, _, leakage, drawn, _ = differences(program, "none", count=20_000)
        missed.append(-leakage / drawn.shortcuts["the leaks of different gates do not interfere"])
    assert 0.2 < max(missed) < 1.1


def test_a_collision_and_a_leaked_qubit_act_as_with_three_levels():
    device = nz.load_device("surface7")
    pair = next(p for p in device.pairs if working_point(device, p).parked)
    circuit = QuantumCircuit(7)
    circuit.x([*pair.indices, *working_point(device, pair).parked])
    circuit.cz(*pair.indices)
    circuit.delay(5, unit="us")
    program = nz.compile_circuit(circuit, device, parking=False)
    off, _, leakage, _, true = differences(program, "relaxation", count=10_000, exact=False)
    assert true.leakage > 0.02
    assert off < 0.025
    assert abs(leakage) < 0.02


def test_shots_are_independent_and_an_executor_changes_none(device):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    program = nz.compile_circuit(circuit, device)
    register = choose_register(program, [0])
    settings = Settings(noise="none", trajectories=200)
    with ThreadPoolExecutor(2) as executor:
        here, there = (
            draw_trajectories(program, register, settings, shots=20_000, executor=own).levels
            for own in (None, executor)
        )
    assert np.array_equal(here, there)
    assert here.reshape(200, 100).sum(axis=1).var() == pytest.approx(25, rel=0.35)


def test_a_measured_qubit_makes_room_for_the_next(device):
    circuit = QuantumCircuit(3, 3)
    for first, second in itertools.pairwise(range(3)):
        circuit.h(first)
        circuit.cx(first, second)
        circuit.measure(first, first)
        circuit.barrier()
    circuit.measure(2, 2)
    program = nz.compile_circuit(circuit, device)
    assert peak_width(program.schedule, range(3)) == 2
    assert differences(program, "markovian", count=10_000)[0] < 0.015
