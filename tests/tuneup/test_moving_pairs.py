from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, with_qubit
from moving_pairs import moving_pair
from qiskit import QuantumCircuit
from true_chips import cut_out, true_chip, true_error

import qiskit_nzcz as nz
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.tuneup.experiments import Bench, Experiment
from qiskit_nzcz.tuneup.given import starting_point
from qiskit_nzcz.tuneup.moves import roles
from qiskit_nzcz.tuneup.probes import probe
from qiskit_nzcz.tuneup.unknowns import Unknowns

PAIR = (0, 1)


@pytest.fixture(scope="module")
def both_move():
    return nz.load_device(DATA / "format_1/device_both_move.toml")


def with_interaction(device, interaction):
    return replace(device, couplings=(replace(device.couplings[0], interaction=interaction),))


def tune(device, chip, **options):
    """Return a tune-up, after checking its gate and its error bar against the truth."""
    runner = nz.VirtualChip(chip, seed=0, progress=False)
    tuned = nz.tune_up(device, PAIR, runner, progress=False, **options)
    error, _ = true_error(chip, PAIR, tuned.device, tuned.calibration)
    assert error < 3e-4
    assert abs(error - tuned.error.value) < 3 * tuned.error.uncertainty
    assert roles(tuned.device.pair(PAIR)) == roles(device.pair(PAIR))
    return tuned


@pytest.mark.slow
def test_a_pair_of_eth17_gets_a_good_gate():
    device = cut_out(nz.load_device("eth17"), ("Z1", "D1"))
    chip = true_chip(device, PAIR, seed=0)
    tuned = tune(device, chip)
    assert tuned.device.couplings[0].interaction == device.couplings[0].interaction
    circuit = QuantumCircuit(4)
    circuit.cz(*PAIR)
    program = nz.compile_circuit(circuit, tuned.device, calibration=tuned.calibration)
    (gate,) = nz.VirtualChip(chip, noise="none").report(program).gates
    expected = true_error(chip, PAIR, tuned.device, tuned.calibration)
    # The report adds each neighbour's loss on its own, and the truth has all of them at once.
    assert (1 - gate.fidelity, gate.leakage) == pytest.approx(expected, abs=2e-5)
    lower = chip.qubits[1]
    for name in ("anharmonicity", "sweet_spot"):
        value, uncertainty = tuned.parameters[f"static_{name}"]
        assert abs(value - getattr(lower, name)) < 4 * uncertainty
    assert tuned.parameters["static_anharmonicity"].uncertainty < 1e6


@pytest.mark.slow
def test_a_lower_qubit_that_moves_alone_is_tuned_resumed_and_retuned(tmp_path):
    device = moving_pair(6)
    assert not device.qubits[0].tunable
    chip = true_chip(device, PAIR, seed=1)
    tuned = tune(device, chip, folder=tmp_path)
    with pytest.warns(nz.NetZeroWarning, match="Nothing was measured"):
        resumed = tune(device, chip, folder=tmp_path)
    assert resumed.device == tuned.device

    volts = chip.qubits[1].volts_per_flux_quantum
    drifted = with_qubit(chip, 1, volts_per_flux_quantum=1.004 * volts)
    assert true_error(drifted, PAIR, tuned.device, tuned.calibration)[0] > 0.01
    assert tune(device, drifted, previous=tuned).programs <= 60


@pytest.mark.parametrize("offset", [-4e-3, -3e-7, 0, 3e-7, 4e-3])
def test_the_idle_flux_runs_smoothly_through_the_bottom(both_move, offset):
    unknowns = Unknowns(both_move, PAIR)
    point = unknowns.start.copy()
    point[unknowns.columns("static_idle_flux")] += offset
    flux = np.array([-0.2, 0.2])
    start = both_move.qubits[1]
    for chip in (unknowns.chip(point), as_stored(unknowns.chip_to_store(point))):
        arc = chip.qubits[1].arc
        assert arc.frequency(0.0) == pytest.approx(start.frequency, abs=1)
        # The bottom itself sinks by under 1 MHz, where the offset moves these by 25.
        assert arc.frequency(flux) == pytest.approx(start.arc.frequency(flux + offset), abs=1e6)
    assert chip.qubits[1].avoid == start.avoid


@pytest.mark.parametrize("upper_moves_by", [0, 3e6, 148e6, 152e6, 400e6])
def test_the_same_qubits_move_and_lead_wherever_the_fit_goes(both_move, upper_moves_by):
    upper = both_move.qubits[0]
    device = with_interaction(both_move, upper.frequency + upper.anharmonicity - upper_moves_by)
    unknowns = Unknowns(device, PAIR)
    for doubts in np.random.default_rng(0).normal(scale=2, size=(20, len(unknowns.start))):
        point = (unknowns.start + doubts * unknowns.doubt).clip(unknowns.low, unknowns.high)
        assert roles(unknowns.chip(point).pair(PAIR)) == roles(device.pair(PAIR))


def test_a_probe_holds_the_other_qubit_and_shows_its_line_however_little_it_moves(both_move):
    upper, lower = both_move.qubits
    device = with_interaction(both_move, upper.frequency + upper.anharmonicity - 3e6)
    bench = Bench(nz.Calibration(device=device), PAIR)
    program = bench.program(Experiment(probe(bench, -1, 10e-9), "00"), "probe")
    flux = program.waveforms().flux_target
    high, low = (q.arc.frequency(row) for q, row in zip(device.qubits, flux, strict=True))
    moved = low > lower.frequency + 1e6
    assert moved.sum() == 24
    assert (high - low)[moved] == pytest.approx(-upper.anharmonicity)
    assert high.min() < upper.frequency - 50e6


def test_a_retune_at_another_working_point_is_refused(device):
    earlier = nz.TuneUp.load(DATA / "format_1/tune_up")
    moved = replace(device.couplings[0], interaction=device.qubits[1].frequency - 100e6)
    today = replace(device, couplings=(moved, *device.couplings[1:]))
    with pytest.raises(nz.NetZeroError, match="keeps the earlier gate's working point"):
        starting_point(today, PAIR, None, None, earlier)
