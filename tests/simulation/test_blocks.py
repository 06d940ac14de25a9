from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import qiskit_nzcz as nz
from qiskit_nzcz.device.working_point import Move, WorkingPoint
from qiskit_nzcz.simulation.dense import dense_channel, dense_unitary
from qiskit_nzcz.simulation.gates import kernel
from qiskit_nzcz.simulation.gates.blocks import MAX_PHASE, exponential, gate_unitary
from qiskit_nzcz.simulation.gates.pieces import (
    evolved,
    joined_unitaries,
    solve_pieces,
    state_levels,
)
from qiskit_nzcz.simulation.gates.solver import gate_action, offset_nodes
from qiskit_nzcz.simulation.metrics import channel_action
from qiskit_nzcz.simulation.model import Model, build_model

DT = 1 / 2.4e9


def assert_same(fast, dense, tolerance):
    for name, value in dense._asdict().items():
        assert getattr(fast, name) == pytest.approx(value, abs=tolerance), name


def into_the_third(device, seed, samples):
    """Return flux that holds the middle qubit near its exchange with the last one."""
    resonance = device.qubits[1].arc.flux(device.qubits[2].frequency, 1)
    middle = np.array([[device.pairs[0].crossings[0]], [resonance], [0]])
    return middle + np.random.default_rng(seed).uniform(-0.003, 0.003, (3, samples))


@pytest.mark.parametrize("size", [2, 3, 6, 7])
def test_the_exponential_is_exact_up_to_its_limit_even_if_levels_meet(size):
    random = np.random.default_rng(size)
    for energies in (random.normal(size=size), np.eye(size)[0], np.arange(size) % 2.0):
        energies = energies - energies.mean()
        vectors = np.linalg.qr(random.normal(size=(size, size)))[0]
        h = vectors * energies @ vectors.T * MAX_PHASE / np.abs(energies).max()
        real, imaginary = exponential(h[..., None], MAX_PHASE)[..., 0]
        assert real + 1j * imaginary == pytest.approx(expm(-1j * h), abs=2e-11)


@pytest.mark.parametrize(("samples", "dt"), [(1, DT), (97, DT), (30, 1e-8), (5000, DT / 8)])
@pytest.mark.parametrize(
    ("qubits", "resting"), [((1,), ()), ((1, 0), ()), ((0, 1), (2,)), ((0, 1, 2), ())]
)
def test_the_unitary_matches_its_dense_twin(device, qubits, resting, samples, dt):
    model = build_model(device, qubits, "none", resting)
    flux = np.random.default_rng(samples).uniform(-0.3, 0.3, (model.lines, samples))
    assert gate_unitary(model, flux, dt) == pytest.approx(dense_unitary(model, flux, dt), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_noiseless_gate_on_three_modes_matches_its_dense_twin(device, seed):
    model = build_model(device, (0, 1, 2), "none")
    flux = into_the_third(device, seed, 25)
    unitary = dense_unitary(model, flux, DT)
    action = gate_action(model, flux, DT)
    assert_same(action, channel_action(np.kron(unitary, unitary.conj())), 1e-10)
    assert 0.1 < action.third_mode_leakage < action.leakage


@pytest.mark.slow
def test_a_noisy_gate_on_three_modes_matches_its_dense_twin(device):
    ring = replace(
        device, couplings=(*device.couplings, replace(device.couplings[0], qubits=(0, 2)))
    )
    model = build_model(ring, (0, 1, 2), "markovian")
    flux = into_the_third(device, 0, 3) * [[1, 0.5, 1], [1, 1, 0], [1, 1, 1]]
    dense = channel_action(dense_channel(model, flux, 30 * DT))
    assert_same(gate_action(model, flux.repeat(30, axis=1), DT), dense, 1e-6)
    assert dense.third_mode_leakage > 0.1


def test_a_forked_worker_gets_the_same_gate_beside_a_resting_neighbour(device, monkeypatch):
    model = build_model(device, (0, 1), "markovian", resting=(2,))
    flux = np.random.default_rng(0).uniform(-0.1, 0.1, (3, 9))
    action = gate_action(model, flux, DT)
    assert_same(action, channel_action(dense_channel(model, flux, DT)), 1e-6)
    monkeypatch.setattr(kernel, "is_forked", lambda: True)
    assert_same(gate_action(model, flux, DT), action, 1e-12)


def test_a_mode_may_rise_from_the_bottom_of_its_arc(device):
    model = Model(device.qubits[:2], device.pairs[:1], "relaxation")
    for name in ("parameters", "with_resting"):
        arc = model.parameters.arc._replace(idle_flux=np.array([0, 0.45]))
        setattr(model, name, getattr(model, name)._replace(arc=arc))
    flux = np.outer([0, -0.45], np.linspace(0, 1, 12))
    assert_same(gate_action(model, flux, DT), channel_action(dense_channel(model, flux, DT)), 1e-6)


@pytest.mark.parametrize("rows", [(0,), (1,), (0, 1)])
def test_the_quasi_static_mean_covers_each_mode_that_moves(device, monkeypatch, rows):
    def moves(point):
        return tuple(Move(q, device.qubits[q], 5e9) for q in rows)

    monkeypatch.setattr(WorkingPoint, "moves", property(moves))
    model = Model(device.qubits[:2], device.pairs[:1], "full")
    offsets, weights = offset_nodes(model)
    variances = [model.offset_spread[q] ** 2 * (q in rows) for q in (0, 1)]
    covariance = offsets[..., 0].T * weights @ offsets[..., 0]
    assert model.offset_spread.all()
    assert covariance == pytest.approx(np.diag(variances), abs=1e-20)

    flux = np.outer([0.2, 0.1], np.ones(4))
    channel = sum(
        w * dense_channel(model, flux + x, DT) for x, w in zip(offsets, weights, strict=True)
    )
    assert_same(gate_action(model, flux, DT), channel_action(channel), 1e-6)


@pytest.mark.parametrize(("name", "size"), [("starmon3", 6), ("tunable3", 10)])
def test_pieces_add_up_to_the_whole_waveform(name, size):
    device = nz.load_device(name)
    point = device.pair((0, 1)).working_point
    model = build_model(device, point.modes, "markovian", excitations=2)
    heights = {move.index: move.heights[0] for move in point.moves}
    flux = np.outer([heights.get(mode, 0) for mode in point.modes], np.ones(23))
    steps = np.append(np.arange(23), -1).reshape(8, 3)
    one_chip = solve_pieces(model, *model.weights_and_dephasing(flux.T), steps, np.full(8, DT))
    pieces = one_chip._make(field[None] for field in one_chip)
    run = np.array([0]), np.array([8])
    levels = state_levels(model.size)
    states = [model.levels.tolist().index(row) for row in levels.tolist()]
    assert sorted(states) == list(range(size))
    turn = np.exp(2j * np.pi * model.frame[states] * 23 * DT)
    inside = np.ix_(states, states)

    unitary = turn[:, None] * joined_unitaries(pieces, *run)[0, 0]
    assert unitary == pytest.approx(dense_unitary(model, flux, DT)[inside], abs=1e-10)
    state = np.zeros((size, size), complex)
    state[np.ix_(states[:4], states[:4])] = 1 / 4  # the computational ones
    dense = (dense_channel(model, flux, DT) @ state.ravel()).reshape(size, size)
    found = evolved(model, state[inside][None, None], pieces, *run)[0, 0]
    assert turn[:, None] * found * turn.conj() == pytest.approx(dense[inside], abs=1e-4)
