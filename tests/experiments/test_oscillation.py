from dataclasses import replace

import numpy as np
import pytest

import qiskit_nzcz as nz

ex = nz.experiments


@pytest.mark.parametrize("target", ["static", "fluxed"])
def test_the_measurement_finds_a_mistuned_gates_phases_and_leakage(ideal, target):
    cz = nz.calibrate_cz(ideal, (0, 1))
    off = replace(cz, flux=cz.flux * [[0.993], [0.97]])
    gate = nz.simulate_gate(ideal, (0, 1), off.flux, noise="none")
    found = ex.conditional_oscillation(ideal, (0, 1), target=target, calibration=off, noise="none")
    zz_in_the_pulses = 2 * np.pi * 0.386e6 * 20e-9
    assert found.conditional_phase.value == pytest.approx(
        gate.conditional_phase + zz_in_the_pulses, abs=0.015
    )
    assert found.target_phase.value == pytest.approx(getattr(gate, f"{target}_phase"), abs=0.005)
    if target == "static":
        assert gate.leakage > 1e-3
        assert found.leakage_estimate == pytest.approx(gate.leakage, abs=2e-4)


def test_the_fits_uncertainty_matches_its_scatter():
    phases, random = np.linspace(0, 6, 20), np.random.default_rng(0)
    curves = 0.5 + 0.4 * np.cos(phases - np.array([[0.3], [2.3]]))
    fits = [
        ex.fit_conditional_oscillation(phases, *random.normal(curves, 0.02)) for _ in range(300)
    ]
    values, errors = np.array([fit.conditional_phase for fit in fits]).T
    assert values.mean() == pytest.approx(2.0, abs=3e-3)
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)


def test_the_measured_oscillation_is_71_degrees(measured):
    data = np.loadtxt(measured / "conditional_oscillation_2018.csv", delimiter=",", skiprows=1)[:36]
    fit = ex.fit_conditional_oscillation(np.radians(data[::2, 0]), data[::2, 2], data[1::2, 2])
    assert np.degrees(fit.conditional_phase.value) == pytest.approx(71, abs=3)
