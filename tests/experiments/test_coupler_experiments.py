"""The simulated experiments on a pair with a tunable coupler."""

from dataclasses import replace

import numpy as np
import pytest
from coupler_pairs import coupler_pair

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.experiments.lab import PairLab
from qiskit_nzcz.simulation.metrics import channel_action

PAIR = ("Q1", "Q2")
SHAPE = "unipolar"  # the quickest to tune


@pytest.fixture(scope="module")
def device():
    return nz.load_device("tunable3")


@pytest.fixture(scope="module")
def cz(device):
    return nz.calibrate_cz(device, PAIR, shape=SHAPE)


def test_the_labs_gate_has_the_error_of_the_gate_solver(device, cz):
    gates = GateSet(device, cz, shape=SHAPE, progress=False)
    lab = PairLab(gates, device.pair(PAIR), "full")
    channels, _ = lab.channel([gates.operation("nz_cz", (0, 1))])
    error = 1 - channel_action(np.tensordot(lab.weights, channels, 1)).fidelity()
    solved = simulate_tuned_gate(device, cz, "full")
    # What stays in the coupler no longer counts as leakage, whose weight is a fifth.
    assert error == pytest.approx(1 - solved.fidelity - solved.coupler_leakage / 5, rel=0.02)


def test_the_conditional_oscillation_shows_pi(device, cz):
    result = nz.experiments.conditional_oscillation(device, PAIR, calibration=cz, noise="none")
    assert result.conditional_phase.value == pytest.approx(np.pi, abs=0.01)


@pytest.mark.slow
def test_benchmarking_finds_the_gates_error(device, cz):
    result = nz.experiments.randomized_benchmarking(
        device, PAIR, calibration=cz, sequences=10, shots=None, noise="markovian"
    )
    error = 1 - simulate_tuned_gate(device, cz, "markovian").fidelity
    assert result.error.value == pytest.approx(error, rel=0.25)


def test_the_budget_has_the_couplers_own_entries(device, cz, tmp_path):
    budget = nz.experiments.error_budget(device, PAIR, shape=SHAPE)
    perfect = {"t1": 1e3, "t2_echo": 2e3, "flux_noise_1f": 0.0, "flux_noise_static": 0.0}
    modes = [replace(m, **perfect) if m.name != "C12" else m for m in device.modes]
    only_coupler = 1 - simulate_tuned_gate(with_modes(device, modes), cz, "full").fidelity
    costs = budget.coupler["unipolar"]
    parts = [costs[name] for name in ("decay", "dephasing", "flux_noise")]
    assert min(parts) > 0
    assert sum(parts) == pytest.approx(only_coupler - cz.error, rel=0.02)
    assert 0 < costs["leakage"] < budget.unipolar["E"]["leakage"]
    budget.save(tmp_path / "budget.json")
    assert type(budget).load(tmp_path / "budget.json").coupler == budget.coupler
    assert len(budget.draw().axes) == 3


def test_the_comparison_shifts_the_coupler(device, cz):
    result = nz.experiments.compare_shapes(device, PAIR, shapes=[SHAPE])
    figures = result.shapes[SHAPE]
    chip, _ = PairSetup(device, device.pair(PAIR), cz.gains).on_chip(cz.flux)
    shifted = chip + np.array([[0], [0], [result.offsets[0]]])
    dense = nz.simulate_gate(device, PAIR, shifted, noise="none")
    assert figures.conditional_phases[0] == pytest.approx(dense.conditional_phase)
    assert figures.repeated_leakage[0] == pytest.approx(cz.leakage, rel=1e-3)
    assert "coupler" in result.draw().axes[0].get_ylabel()


def test_the_chevron_swaps_at_the_working_points_rate():
    device = coupler_pair(0)
    pair = device.pairs[0]
    result = nz.experiments.chevron(
        device, (0, 1), durations=np.array([0.5, 1]) / (2 * pair.j2), noise="none"
    )
    swapped, back = result.population
    assert swapped.argmax() == pytest.approx(30, abs=3)
    assert swapped.max() > 0.6
    assert back[swapped.argmax()] < 0.1


@pytest.mark.slow
def test_the_offset_scan_has_the_slope_of_the_gate_solver(device):
    scan = nz.experiments.offset_scan(device, PAIR, offsets=[0.0], shape=SHAPE, noise="none")
    figures = nz.experiments.compare_shapes(device, PAIR, shapes=[SHAPE]).shapes[SHAPE]
    assert abs(scan.slopes["unipolar"]) == pytest.approx(figures.offset_sensitivity, rel=0.03)


@pytest.mark.filterwarnings("ignore:A probability may be off")  # a bound on the raw tails
def test_history_has_the_phase_of_the_lines_tails(device, cz):
    gap = 72
    result = nz.experiments.history_dependence(
        device, PAIR, separations=[gap / device.sample_rate], shape=SHAPE
    )
    samples = cz.flux.shape[1]
    phases = []
    for earlier in (0, 1):
        train = np.hstack([earlier * cz.flux, np.zeros((3, gap)), cz.flux])
        lines = [device.modes[q].line for q in (0, 1, 3)]
        flux = [
            line.distort(row, sample_rate=device.sample_rate)[-samples:]
            for line, row in zip(lines, train, strict=True)
        ]
        phases.append(nz.simulate_gate(device, PAIR, flux, noise="none").fluxed_phase)
    added = np.angle(np.exp(1j * (phases[1] - phases[0])))
    assert result.phases["unipolar_raw"][0] == pytest.approx(added, rel=0.1)
    assert abs(result.phases["unipolar"][0]) < abs(added) / 20


def test_the_cryoscope_sees_the_dressed_qubit(device):
    rate = device.sample_rate
    result = nz.experiments.cryoscope(
        device.with_ideal_lines(), "Q2", amplitude=0.1, durations=[0, 24 / rate], noise="none"
    )
    phase = np.diff(np.angle(2 * result.p_x - 1 + 1j * (2 * result.p_y - 1)))[0]
    flux = np.outer([0, 0.1, 0], np.ones(24))
    solved = nz.simulate_gate(device, PAIR, flux, noise="none").static_phase
    assert np.exp(1j * phase) == pytest.approx(np.exp(1j * solved), abs=0.02)


@pytest.mark.parametrize("name", ["landscape", "fringe"])
def test_scans_of_the_papers_halves_are_refused(device, name):
    with pytest.raises(nz.NetZeroError, match="Q1-Q2 has a tunable coupler"):
        getattr(nz.experiments, name)(device, PAIR)


def test_an_adiabatic_gate_has_no_chevron():
    with pytest.raises(nz.NetZeroError, match="no chevron"):
        nz.experiments.chevron(coupler_pair(3), (0, 1))
