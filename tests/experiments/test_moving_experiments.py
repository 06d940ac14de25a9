"""The simulated experiments on pairs whose lower qubit moves."""

import numpy as np
import pytest
from helpers import with_qubit
from moving_chips import BOTH_MOVE, pair_of

import qiskit_nzcz as nz

ex = nz.experiments
PAIR = (0, 1)
KINDS = ["upper leads", "lower leads", "fixed upper", "straddling"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_chevron_oscillates_at_twice_j2_on_the_leads_crossing(kind):
    device = pair_of(kind)
    (pair,) = device.pairs
    lengths = np.arange(0, 170, 7) / device.sample_rate  # odd and even
    scan = ex.chevron(device, PAIR, amplitudes=pair.crossings, durations=lengths, noise="none")
    expected = np.sin(2 * np.pi * pair.j2 * lengths) ** 2
    assert np.abs(scan.population.T - expected).max() < 0.09


def test_a_chevron_through_corrected_lines_is_the_one_on_the_chip():
    device = nz.load_device(BOTH_MOVE)
    scan = {"amplitudes": [0.155, 0.157], "durations": [0, 11e-9, 30e-9], "noise": "none"}
    played = ex.chevron(device, PAIR, through_lines=True, predistortion=True, **scan)
    assert played.population == pytest.approx(ex.chevron(device, PAIR, **scan).population, abs=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_the_fringe_follows_the_detuning_in_the_gap(kind):
    device = pair_of(kind)
    lead = device.pairs[0].working_point.lead
    found = ex.fringe(device, PAIR, strong_duration=60e-9, theta_f=[1.2, 2.0])
    assert found.period == pytest.approx(found.expected_period, rel=1e-3)
    assert found.period == pytest.approx(1 / abs(lead.frequency - lead.mode.frequency), rel=0.03)
    assert np.abs(found.leakage - found.model).max() < 0.05 * found.leakage.max()


def test_half_a_landscape_holds_the_other_qubit_throughout():
    device = pair_of("upper leads")
    scan = {"strong_duration": 62 / 2.4e9, "theta_f": [1.6], "lambda_2": [0], "noise": "none"}
    half = ex.landscape(device, PAIR, half=True, **scan)
    halves = ex.fringe(device, PAIR, strong_duration=62 / 2.4e9, theta_f=[1.6])
    moved = 4 * half.leakage.item()
    assert halves.model.max() == pytest.approx(moved * (1 - moved), rel=5e-3)


@pytest.mark.slow
def test_offsets_and_sensitivities_are_those_of_a_lower_qubit_that_leads():
    device = pair_of("fixed upper")
    (pair,) = device.pairs
    slopes = ex.offset_scan(device, PAIR, offsets=[0], noise="none").slopes
    # The conditional phase moves by half of what the detuning adds in the time at the crossing.
    slope = pair.static.arc.frequency_and_slope(pair.crossings[0])[1]
    assert abs(slopes["unipolar"]) == pytest.approx(np.pi * abs(slope) * pair.speed_limit, rel=0.1)
    assert abs(slopes["net_zero_at_sweet_spot"]) < 1 < abs(slopes["net_zero_off_sweet_spot"])

    compared = ex.compare_shapes(device, PAIR, shapes=["unipolar"])
    figures = compared.shapes["unipolar"]
    assert figures.offset_sensitivity == pytest.approx(abs(slopes["unipolar"]), rel=0.01)
    assert figures.flux.shape[1] == round(figures.duration * device.sample_rate)
    (drawn,) = compared.draw().axes[0].patches
    assert np.array_equal(drawn.get_data().values, figures.flux[1])


def test_history_is_read_on_the_qubit_that_is_pulsed():
    line = nz.load_device(BOTH_MOVE).qubits[1].line
    device = with_qubit(pair_of("fixed upper"), 1, line=line)
    found = ex.history_dependence(device, PAIR, separations=[100e-9])
    assert abs(found.phases["unipolar_raw"][0]) > 0.1 > 100 * abs(found.phases["net_zero"][0])
    assert np.abs(found.corrections["unipolar"][-1]) > 0.1


@pytest.mark.slow
def test_flux_noise_is_found_from_the_bottom_of_an_arc():
    device = with_qubit(pair_of("upper leads"), 1, flux_noise_1f=1e-5, flux_noise_static=5e-5)
    fit = ex.flux_noise(device, "D1", amplitudes=[0.03, 0.1, 0.2])
    assert fit.flux_noise_1f.value == pytest.approx(1e-5, rel=0.05)
    assert fit.flux_noise_static.value == pytest.approx(5e-5, rel=0.05)


def test_a_conditional_oscillation_finds_a_cz_between_its_buffers():
    found = ex.conditional_oscillation(pair_of("lower leads"), PAIR, noise="none")
    assert found.conditional_phase.value == pytest.approx(np.pi, abs=0.01)
    assert found.target_phase.value == pytest.approx(0, abs=0.01)
