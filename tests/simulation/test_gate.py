from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers import REFERENCE, with_qubit
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_nzcz as nz

FIELDS = ["fidelity", "phase_corrected_fidelity", "leakage", "seepage"]


@pytest.mark.parametrize(
    "engine",
    [
        "jax",
        pytest.param("dense", marks=pytest.mark.slow),
        pytest.param("dynamics", marks=pytest.mark.dynamics),
    ],
)
@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_every_engine_matches_the_reference(device, case, engine):
    for noise, expected in case["expected"].items():
        gate = nz.simulate_gate(device, case["pair"], case["flux"], noise=noise, engine=engine)
        for name in FIELDS[1:]:
            assert getattr(gate, name) == pytest.approx(expected[name], abs=1e-6)
        degrees = np.degrees(gate.conditional_phase)
        assert degrees == pytest.approx(expected["conditional_phase_deg"], abs=1e-3)


@settings(max_examples=8)
@given(
    st.integers(0, 999),
    st.integers(1, 110),
    st.sampled_from([0.5e9, 1e9, 2.4e9]),
    st.sampled_from(["none", "full"]),
)
def test_the_fast_kernel_matches_its_dense_twin_on_random_pulses(
    device, seed, samples, rate, noise
):
    flux = np.random.default_rng(seed).uniform(-0.3, 0.3, (2, samples))
    fast, dense = (
        nz.simulate_gate(device, (0, 1), flux, noise=noise, engine=engine, sample_rate=rate)
        for engine in ("jax", "dense")
    )
    for name in [*FIELDS, "fluxed_phase", "static_phase"]:
        assert getattr(fast, name) == pytest.approx(getattr(dense, name), abs=1e-6)


def test_resonant_exchange_leaks_and_returns_with_phase_pi(device):
    weak = replace(device, couplings=(replace(device.couplings[0], j1=1e6),))
    pair = weak.pairs[0]
    flux = np.outer([pair.crossings[0], 0], np.ones(400))
    rate = 400 / pair.speed_limit
    half, full = (
        nz.simulate_gate(weak, (0, 1), flux[:, :n], noise="none", sample_rate=rate)
        for n in (200, 400)
    )
    assert half.leakage == pytest.approx(1 / 4, abs=1e-3)
    assert full.leakage == pytest.approx(0, abs=1e-5)
    assert full.conditional_phase == pytest.approx(np.pi, abs=0.02)


def test_lowering_a_qubits_frequency_adds_phase(device):
    detuning = 5.79e9 - device.qubits[1].arc.frequency(0.02)
    gate = nz.simulate_gate(device, (0, 1), np.outer([0, 0.02], np.ones(24)), noise="none")
    assert gate.static_phase == pytest.approx(2 * np.pi * detuning * 10e-9, rel=2e-3)


def test_a_batch_gives_what_its_pulses_give_alone(device):
    flux = np.array(REFERENCE[3]["flux"]) * np.linspace(0.99, 1.01, 42).reshape(2, 21, 1, 1)
    batch, single = (nz.simulate_gate(device, (1, 0), f) for f in (flux, flux[1, 20]))
    assert batch.fidelity.shape == (2, 21)
    assert isinstance(single.fidelity, float)
    assert batch.fidelity[1, 20] == pytest.approx(single.fidelity, abs=1e-12)
    assert nz.simulate_gate(device, (0, 1), flux[:0]).leakage.shape == (0, 21)


def test_without_1_over_f_noise_the_error_is_far_below_the_measured_one(device):
    quiet = with_qubit(with_qubit(device, 0, flux_noise_1f=0.0), 1, flux_noise_1f=0.0)
    gate = nz.simulate_gate(quiet, (0, 1), REFERENCE[3]["flux"])
    assert 1 - gate.phase_corrected_fidelity == pytest.approx(0.004, abs=5e-4)


@pytest.mark.parametrize(
    ("flux", "message"),
    [
        (np.zeros((96, 2)), "shape"),
        (np.full((2, 4), np.nan), "NaN"),
        (np.full((2, 4), 1.5), "volts"),
        (np.zeros((2, 4), complex), "real"),
    ],
)
def test_bad_flux_is_refused(device, flux, message):
    with pytest.raises(nz.NetZeroError, match=message):
        nz.simulate_gate(device, (0, 1), flux)


def test_global_jax_settings_are_left_alone(device):
    nz.simulate_gate(device, (0, 1), np.zeros((2, 4)))
    assert jax.numpy.ones(1).dtype == np.float32
