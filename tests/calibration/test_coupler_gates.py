"""The CZ of a pair with a tunable coupler."""

from dataclasses import replace

import numpy as np
import pytest
from coupler_pairs import coupler_pair
from helpers import DATA

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.pulses.shapes import SHAPES, Unipolar
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

STORED = DATA / "format_1"


@pytest.fixture(scope="module")
def chip():
    return nz.load_device("tunable3")


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", ["net_zero", "sudden"])
def test_every_trial_pulse_has_zero_area_on_every_line(seed, name):
    device = coupler_pair(seed)
    (pair,) = device.pairs
    shape = shape_for(pair, name)
    samples = round(56e-9 * device.sample_rate)
    random = np.random.default_rng(seed)
    knobs = {key: random.uniform(knob.low, knob.high, 5) for key, knob in shape.knobs.items()}
    layouts = shape.layouts(pair, samples, device.sample_rate)
    assert layouts
    for layout in layouts:
        flux = shape.gate(pair, (samples, 0), layout | knobs, (0, 0))
        assert flux.shape == (5, 3, samples)
        assert np.abs(flux.sum(axis=-1)).max() < 1e-12
        assert not np.delete(flux, pair.working_point.moving_rows, axis=1).any()


@pytest.mark.parametrize("name", ["net_zero", "unipolar", "sudden"])
def test_each_shape_makes_a_cz_in_the_dense_solver(name):
    device = nz.load_device(STORED / "device_coupler.toml")
    cz = nz.calibrate_cz(device, (0, 1), shape=name)
    setup = PairSetup(device, device.pairs[0], cz.gains)
    unitary = dense_unitary(build_model(device, setup.modes, "none"), *setup.on_chip(cz.flux))
    phases = np.exp(1j * np.array(cz.virtual_z) @ [[0, 0, 1, 1], [0, 1, 0, 1]])
    diagonal = np.diag(unitary)[[0, 3, 9, 12]] * phases
    assert np.abs(diagonal - [1, 1, 1, -1]).max() < 0.02
    assert cz.error < 1e-4
    assert cz.duration <= 48e-9
    assert (np.abs(cz.flux.sum(axis=1)).max() < 1e-12) == (name != "unipolar")


@pytest.mark.slow
def test_fixed_qubits_get_an_adiabatic_gate_from_the_coupler_alone():
    cz = nz.calibrate_cz(coupler_pair(7), (0, 1))
    assert cz.error < 1e-3
    assert cz.flux.any(axis=1).tolist() == [False, False, True]


def test_a_stored_gate_keeps_its_samples_on_a_chip_that_has_changed():
    device = nz.load_device(STORED / "device_coupler.toml")
    (cz,) = nz.load_calibration(STORED / "gates_coupler.toml", device).cz
    assert cz.error < 1e-4
    assert cz.angles is not None
    *qubits, coupler = device.modes
    drifted = with_modes(device, [*qubits, replace(coupler, sweet_spot=5.52e9)])
    with pytest.warns(nz.NetZeroWarning, match="other frequencies"):
        (same,) = nz.load_calibration(STORED / "gates_coupler.toml", drifted).cz
    assert np.array_equal(same.flux, cz.flux)
    assert same.error > 1e-4


def test_a_gate_of_a_fixed_coupling_is_refused_for_a_coupler(chip):
    cz = nz.calibrate_cz(chip, (0, 1))
    two_rows = replace(cz, flux=cz.flux[:2], gains=cz.gains[:2])
    with pytest.raises(nz.NetZeroError, match="has a coupler"):
        nz.compile_circuit(nz.load_circuit("bell"), chip, calibration=two_rows)


def test_what_cannot_make_a_gate_is_refused(chip, monkeypatch):
    with pytest.raises(nz.NetZeroError, match=r"speed limit.*arc of C12"):
        nz.calibrate_cz(chip, (0, 1), strong_duration=20e-9)
    with pytest.raises(nz.NetZeroError, match="fluxed, static, coupler"):
        nz.simulate_gate(chip, (0, 1), np.zeros((2, 96)))
    monkeypatch.setitem(SHAPES, "own", Unipolar())
    with pytest.raises(nz.NetZeroError, match="cannot pulse the coupler"):
        nz.calibrate_cz(chip, (0, 1), shape="own")


def test_a_gate_takes_what_it_needs_of_the_corrections_time():
    device = nz.load_device(STORED / "device_coupler.toml")
    short = replace(device, timing=replace(device.timing, cz_strong=28e-9, cz_correction=12e-9))
    cz = nz.calibrate_cz(short, (0, 1), shape="unipolar")
    assert (cz.duration, cz.correction_samples) == (pytest.approx(40e-9), 0)


def test_the_noisy_kernel_agrees_with_the_dense_solver_on_three_modes(chip):
    flux = nz.calibrate_cz(chip, (0, 1)).flux[:, 30:33]
    fast, dense = (
        nz.simulate_gate(chip, (0, 1), flux, noise="markovian", engine=engine)
        for engine in ("jax", "dense")
    )
    assert (fast.fidelity, fast.leakage) == pytest.approx((dense.fidelity, dense.leakage), abs=1e-6)
