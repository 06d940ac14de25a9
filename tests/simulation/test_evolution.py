import numpy as np
import pytest
from helpers import REFERENCE
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from qiskit_nzcz.simulation.circuits import kernel as circuit_kernel
from qiskit_nzcz.simulation.circuits.evolution import Signals, evolve
from qiskit_nzcz.simulation.dense import dense_channel, liouvillian
from qiskit_nzcz.simulation.model import build_model

DT = 1 / 2.4e9


def random_state(dimension, seed):
    vector = np.random.default_rng(seed).normal(size=(dimension, 2)) @ [1, 1j]
    return np.outer(vector, vector.conj()) / np.vdot(vector, vector)


@pytest.mark.parametrize(
    "flux", [REFERENCE[4]["flux"], np.full((2, 300), 1e-5)], ids=["pulse", "idle"]
)
def test_flux_matches_the_dense_solver(device, flux):
    model, flux, rho = build_model(device, (0, 1), "markovian"), np.array(flux), random_state(9, 0)
    fast = evolve(model, rho[None], Signals(flux, 0 * flux, DT), np.array([1e-5, 0]))
    dense = dense_channel(model, flux + np.array([[1e-5], [0]]), DT) @ rho.ravel()
    assert fast.ravel() == pytest.approx(dense, abs=2e-6)


def test_a_drive_beside_a_flux_pulse_matches_direct_integration(device):
    model, samples = build_model(device, (0, 1, 2), "none"), 30
    flux, drive = np.zeros((3, samples)), np.zeros((3, samples), complex)
    flux[0], drive[2, 5:] = REFERENCE[1]["flux"][0][:samples], 0.2 * np.exp(0.7j)
    start = np.isin(np.arange(27), model.computational) / 8**0.5 + 0j

    def change(t, vector, k):
        turn = np.exp(2j * np.pi * model.frame * t)
        undriven = model.hamiltonian(flux[:, k]) - np.diag(model.frame)
        push = device.qubits[2].rabi_rate / 2 * drive[2, k] * model.lowering[2]
        return (
            -2j * np.pi * (turn[:, None] * undriven * turn.conj() + push + push.conj().T) @ vector
        )

    vector = start
    for k in range(samples):
        span = (k * DT, (k + 1) * DT)
        vector = solve_ivp(change, span, vector, "DOP853", args=(k,), rtol=1e-10, atol=1e-10).y[
            :, -1
        ]
    fast = evolve(model, start[:, None], Signals(flux, drive, DT), np.zeros(3))[:, 0]
    assert fast == pytest.approx(vector, abs=1e-4)


def test_idling_decays_with_t1_and_t2_and_takes_no_steps(device, monkeypatch):
    monkeypatch.delattr(circuit_kernel, "advance_mixed")
    model, idle = build_model(device, (1,), "markovian"), np.zeros((1, 12_000))
    plus = np.outer([1, 1, 0], [1, 1, 0])[None] / 2
    (rho,) = evolve(model, plus, Signals(idle, idle, DT), np.zeros(1))
    assert rho[1, 1] == pytest.approx(np.exp(-5 / 15.2) / 2)
    assert rho[0, 1] == pytest.approx(np.exp(-5 / 19.4) / 2)


def test_dephasing_has_the_papers_rates(device):
    model = build_model(device, (1,), "markovian")
    assert model.dephasing_decay[0] == pytest.approx(np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]]))
    assert -liouvillian(model, np.zeros((3, 3)), np.zeros(1))[1, 1] == pytest.approx(1 / 19.4e-6)


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(1, 60))
def test_trace_and_positivity_are_kept(device, seed, samples):
    random = np.random.default_rng(seed)
    flux = random.uniform(-0.3, 0.3, (2, samples)) * (random.random(samples) < 0.6)
    drive = random.normal(size=(2, samples, 2)) @ [0.2, 0.2j] * (random.random(samples) < 0.6)
    model = build_model(device, (0, 1), "markovian")
    (rho,) = evolve(model, random_state(9, seed)[None], Signals(flux, drive, DT), np.zeros(2))
    assert np.trace(rho) == pytest.approx(1, abs=1e-10)
    assert rho == pytest.approx(rho.conj().T, abs=1e-12)
    assert np.linalg.eigvalsh(rho).min() > -1e-12
