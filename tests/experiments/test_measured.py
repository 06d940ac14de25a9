"""The scans on a runner, on chips that differ from their file."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import with_qubit
from moving_chips import pair_of
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import working_point
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

ex = nz.experiments
PAIR = (0, 1)


def faulty(device, level_2_reads_0=0.9, noise="none"):
    """Return a runner with a poor readout and warm qubits."""
    for index in PAIR:
        device = with_qubit(device, index, readout_errors=(0.05, 0.15))
    return nz.VirtualChip(
        device, seed=1, noise=noise, thermal=0.05, level_2_reads_0=level_2_reads_0
    )


class Recorder:
    """A runner that keeps its calls, and reads 0 in every shot."""

    def __init__(self):
        self.calls = []

    def __call__(self, programs, shots):
        self.calls.append(programs)
        return [{"0" * program.circuit.num_clbits: shots} for program in programs]


@pytest.mark.parametrize("predistortion", [False, True])
def test_a_cryoscope_is_the_one_that_the_chip_would_simulate(lone_pair, predistortion):
    scan = {"durations": np.array([0, 3, 10, 31, 80]) / 2.4e9, "predistortion": predistortion}
    device = replace(lone_pair, couplings=())
    chip = nz.VirtualChip(device, seed=1, noise="none")
    found = ex.cryoscope(device, 0, runner=chip, shots=100_000, **scan)
    exact = ex.cryoscope(device, 0, noise="none", **scan)
    assert found.source == "measured, qH of starmon3, 100000 shots"
    assert [found.p_x, found.p_y] == pytest.approx(np.array([exact.p_x, exact.p_y]), abs=0.01)


@pytest.mark.slow
def test_a_cryoscope_finds_a_line_that_the_file_lacks(lone_pair):
    device = lone_pair.with_ideal_lines()
    line = nz.Line((nz.Exponential(amplitude=0.04, tau=8e-9),))
    chip = faulty(with_qubit(device, 0, line=line))
    scan = ex.cryoscope(
        device, 0, amplitude=0.12, durations=np.arange(0, 96, 2) / 2.4e9, runner=chip
    )
    (found,) = ex.fit_line(scan, device=device, qubit=0).exponentials
    assert found.amplitude == pytest.approx(0.04, rel=0.15)
    assert found.tau == pytest.approx(8e-9, rel=0.2)


@pytest.mark.slow
def test_a_chevron_finds_the_chips_coupling(lone_pair):
    device = lone_pair.with_ideal_lines()
    (coupling,) = device.couplings
    true = replace(device, couplings=(replace(coupling, j1=1.2 * coupling.j1),))
    crossing = true.pairs[0].crossings[0]
    scan = ex.chevron(
        device,
        PAIR,
        amplitudes=crossing * np.linspace(0.96, 1.03, 7),
        durations=np.arange(0, 80, 7) / 2.4e9,
        runner=faulty(true),
    )
    fit = ex.fit_chevron(scan)
    assert fit.source == "measured, qH-qM of starmon3, 1000 shots"
    assert fit.j2.value == pytest.approx(true.pairs[0].j2, rel=0.03)
    assert fit.crossing.value == pytest.approx(crossing, rel=0.005)


@pytest.mark.parametrize("kind", ["lower leads", "fixed upper", "straddling"])
def test_a_chevron_on_the_crossing_is_the_simulated_one(kind):
    device = pair_of(kind)
    pair = device.pair(PAIR)
    scan = {"amplitudes": pair.crossings[0], "durations": np.array([0, 1, 2]) / (8 * pair.j2)}
    found = ex.chevron(device, PAIR, runner=faulty(device, 0.5), shots=100_000, **scan)
    exact = ex.chevron(device, PAIR, noise="none", **scan)
    assert exact.population.max() > 0.8
    assert found.population == pytest.approx(exact.population, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*a coupler has levels only during a gate")
def test_a_chevron_with_a_coupler_is_the_flip_that_the_dense_solver_gives():
    device = nz.load_device("tunable3").with_ideal_lines()
    point = device.pair(PAIR).working_point
    samples = round(device.sample_rate / (4 * device.pair(PAIR).j2))
    flux = np.zeros((3, samples))
    for move in point.moves:
        flux[point.row(move)] = move.heights[0]
    model = build_model(device, point.modes, "none")
    (start,) = np.flatnonzero((model.levels == [1, 1, 0]).all(axis=1))
    after = np.abs(dense_unitary(model, flux, 1 / device.sample_rate)[:, start]) ** 2
    scan = {"amplitudes": point.held[0].heights[0], "durations": samples / device.sample_rate}
    found = ex.chevron(device, PAIR, runner=faulty(device), shots=100_000, **scan)
    assert found.population.item() == pytest.approx(after[model.levels[:, 1] == 0].sum(), abs=0.03)


def test_a_chevron_parks_what_the_gate_parks_and_refuses_a_blind_readout():
    device, runner = nz.load_device("surface7"), Recorder()
    pair = next(pair for pair in device.pairs if working_point(device, pair).parked)
    with pytest.raises(nz.NetZeroError, match="flips cannot be seen"):
        ex.chevron(
            device, pair.indices, amplitudes=pair.crossings[0], durations=2e-8, runner=runner
        )
    (programs,) = runner.calls
    played = {op.qubits[0]: op for op in programs[-1].schedule.operations if op.name == "park"}
    parked = working_point(device, pair).parked
    assert played.keys() == parked.keys()
    for index, op in played.items():
        flux = op.pulses.flux[index]
        assert np.count_nonzero(flux) == round(2e-8 * device.sample_rate)
        assert device.qubits[index].arc.frequency(flux[flux != 0][0]) < parked[index].clear


@pytest.mark.slow
@pytest.mark.parametrize(("target", "level_2_reads_0"), [("static", 1.0), ("fluxed", 0.5)])
def test_an_oscillation_finds_the_chips_phase_and_leakage(lone_pair, target, level_2_reads_0):
    device = lone_pair.with_ideal_lines()
    (coupling,) = device.couplings
    true = replace(device, couplings=(replace(coupling, j1=1.12 * coupling.j1),))
    true = with_qubit(true, 0, anharmonicity=device.qubits[0].anharmonicity + 5e6)
    chip = faulty(true, level_2_reads_0)
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    (gate,) = chip.report(nz.compile_circuit(circuit, device)).gates
    found = ex.conditional_oscillation(device, PAIR, target=target, runner=chip, shots=20_000)
    assert gate.leakage > 10 * found.leakage_uncertainty
    assert found.leakage_estimate == pytest.approx(gate.leakage, abs=4 * found.leakage_uncertainty)
    assert abs(gate.conditional_phase - np.pi) > 0.2
    # The ZZ during the one-qubit pulses adds to it, and so does the warm control.
    assert found.conditional_phase.value == pytest.approx(gate.conditional_phase, abs=0.12)
    assert found.missing_fraction is None
    assert found.source == "measured, qH-qM of starmon3, 20000 shots"
    assert len(found.draw().axes) == 2


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("cryoscope", {"noise": "markovian"}, "no use for noise"),
        ("cryoscope", {"seed": 1}, "no use for seed"),
        ("chevron", {"noise": "full", "executor": object()}, "no use for noise and executor"),
        ("chevron", {"shots": 0}, "shots"),
        ("chevron", {"runner": None, "shots": 100}, "Give a runner"),
        ("chevron", {"runner": "chip"}, "must be callable"),
        ("chevron", {"amplitudes": [0.1, 1.0], "durations": 1e-8}, "range"),
        ("conditional_oscillation", {"noise": "none"}, "no use for noise"),
        ("randomized_benchmarking", {"noise": "full"}, "no use for noise"),
        ("randomized_benchmarking", {"shots": None}, "no exact probabilities"),
        ("randomized_benchmarking", {"sequences": 7}, "sequences"),
        ("randomized_benchmarking", {"lengths": [1, 1, 2, 3, 4]}, "different lengths"),
    ],
)
def test_what_cannot_be_measured_is_refused_before_anything_runs(device, name, options, message):
    runner = Recorder()
    with pytest.raises(nz.NetZeroError, match=message):
        getattr(ex, name)(
            device, 0 if name == "cryoscope" else PAIR, **{"runner": runner} | options
        )
    assert not runner.calls
