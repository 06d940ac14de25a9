from dataclasses import replace

import numpy as np
import pytest
from helpers import with_qubit
from qiskit import QuantumCircuit
from true_chips import true_chip, true_error
from unknown_chips import gate_errors

import qiskit_nzcz as nz

PAIR = ("qH", "qM")


@pytest.fixture(scope="module")
def believed():
    return nz.load_device("starmon3_qblox")


@pytest.fixture(scope="module")
def chip(believed):
    return true_chip(believed, PAIR, seed=101)


def tune(device, chip, pair=PAIR, **options):
    """Tune on a virtual chip, and check each program as a lab's runner would see it."""
    virtual = nz.VirtualChip(chip, seed=1, progress=False)

    def runner(programs, shots):
        for program in programs:
            assert [step.name for step in program.circuit.data].count("measure") == 2
            assert program.circuit.data[-1].name == "measure"
            assert np.abs(program.waveforms().flux_awg).max() <= device.output_range
        return virtual(programs, shots)

    return nz.tune_up(device, pair, runner, progress=False, **options)


@pytest.fixture(scope="module")
def tuned(believed, chip):
    return tune(believed, chip, shape="sudden")


@pytest.mark.slow
@pytest.mark.xdist_group("tuned")
class TestTuned:
    def test_a_ruined_gate_becomes_a_good_one(self, believed, chip, tuned):
        assert true_error(chip, PAIR, believed)[0] > 0.1
        error, leakage = true_error(chip, PAIR, tuned.device, tuned.calibration)
        assert error < 1e-3
        assert abs(error - tuned.error.value) < 3 * tuned.error.uncertainty
        assert abs(leakage - tuned.leakage.value) < 3 * tuned.leakage.uncertainty
        assert tuned.programs <= 300
        assert len(tuned.rounds) <= 6
        assert tuned.rounds[-1].stage == "check"

    def test_the_virtual_chips_report_means_the_same_error(self, chip, tuned):
        circuit = QuantumCircuit(3)
        circuit.cz(0, 1)
        program = nz.compile_circuit(circuit, tuned.device, calibration=tuned.calibration)
        (gate,) = nz.VirtualChip(chip, noise="none").report(program).gates
        expected = true_error(chip, PAIR, tuned.device, tuned.calibration)
        assert (1 - gate.fidelity, gate.leakage) == pytest.approx(expected, abs=1e-5)

    def test_the_fitted_device_is_the_chip(self, chip, tuned):
        fluxed = chip.qubits[0]
        truth = {
            "j1": chip.couplings[0].j1,
            "fluxed_anharmonicity": fluxed.anharmonicity,
            "fluxed_idle_flux": fluxed.arc.idle_flux,
            "fluxed_rise_time": fluxed.line.rise_time,
            "fluxed_volts_per_flux_quantum": fluxed.volts_per_flux_quantum,
            "static_readout_error_1": chip.qubits[1].readout_errors[1],
        }
        for name, true in truth.items():
            value, uncertainty = tuned.parameters[name]
            assert abs(value - true) < 4 * uncertainty, name
        assert tuned.parameters["j1"].uncertainty < 0.01 * truth["j1"]
        assert tuned.device.couplings[0].j1 == pytest.approx(tuned.parameters["j1"].value)

    def test_what_the_counts_cannot_show_keeps_its_value_and_doubt(self, believed, chip, tuned):
        value, uncertainty = tuned.parameters["static_anharmonicity"]
        assert value == pytest.approx(believed.qubits[1].anharmonicity)
        assert uncertainty == pytest.approx(4e6)
        assert abs(value - chip.qubits[1].anharmonicity) < 2 * uncertainty

    def test_the_saved_files_are_the_ordinary_ones(self, tuned, tmp_path):
        tuned.save(tmp_path)
        device = nz.load_device(tmp_path / "device.toml")
        (cz,) = nz.load_calibration(tmp_path / "calibration.toml", device).cz
        assert device == tuned.device
        assert cz.flux == pytest.approx(tuned.calibration.cz[0].flux, abs=1e-12)
        again = nz.TuneUp.load(tmp_path)
        assert (again.error, again.rounds) == (tuned.error, tuned.rounds)
        assert len(again.draw().axes) == 3
        with pytest.raises(nz.NetZeroError, match="already exists"):
            tuned.save(tmp_path)

    def test_a_retune_takes_60_programs(self, chip, tuned):
        fluxed = chip.qubits[0]
        drifted = with_qubit(
            chip,
            0,
            volts_per_flux_quantum=fluxed.volts_per_flux_quantum * 1.004,
            sweet_spot=fluxed.sweet_spot + 0.5e6,
        )
        assert true_error(drifted, PAIR, tuned.device, tuned.calibration)[0] > 0.02
        again = tune(tuned.device, drifted, previous=tuned)
        assert again.programs <= 60
        assert again.parameters["static_anharmonicity"].uncertainty == pytest.approx(4e6)
        assert true_error(drifted, PAIR, again.device, again.calibration)[0] < 1e-3

    def test_tuning_and_retuning_keep_the_other_pairs_gate(self, chip, tuned):
        both = tune(tuned.device, chip, ("qM", "qL"), calibration=tuned.calibration)
        for pair in (PAIR, ("qM", "qL")):
            assert true_error(chip, pair, both.device, both.calibration)[0] < 1e-3
        again = tune(both.device, chip, previous=tuned, calibration=both.calibration)
        for pair in (PAIR, ("qM", "qL")):
            assert true_error(chip, pair, again.device, again.calibration)[0] < 1e-3

    def test_a_retune_keeps_its_pair_and_shape(self, chip, tuned):
        with pytest.raises(nz.NetZeroError, match="is for qH-qM, not for qM-qL"):
            tune(tuned.device, chip, ("qM", "qL"), previous=tuned)
        with pytest.raises(nz.NetZeroError, match="keeps the earlier gate's shape"):
            tune(tuned.device, chip, previous=tuned, shape="net_zero")


@pytest.mark.slow
@pytest.mark.parametrize(("index", "name"), [(0, "qH"), (1, "qM")])
def test_a_dead_flux_line_is_named(believed, index, name):
    dead = with_qubit(believed, index, volts_per_flux_quantum=1e6)
    with pytest.raises(nz.NetZeroError, match=f"do not move the phase of {name}"):
        tune(believed, dead)


def test_swapped_qubits_are_named(believed):
    virtual = nz.VirtualChip(believed, seed=1, noise="none")

    def swapped(programs, shots):
        return [{key[::-1]: n for key, n in each.items()} for each in virtual(programs, shots)]

    with pytest.raises(nz.NetZeroError, match="the two are swapped"):
        nz.tune_up(believed, PAIR, swapped)


def test_pure_noise_gives_no_gate(believed):
    def noise(programs, shots):
        drawn = np.random.default_rng(0).multinomial(shots, [0.25] * 4, len(programs))
        return [dict(zip(("00", "01", "10", "11"), row, strict=True)) for row in drawn]

    with pytest.raises(nz.NetZeroError, match=r"gives no gate.*Rabi oscillation first"):
        nz.tune_up(believed, PAIR, noise)


@pytest.mark.slow
def test_a_chip_far_from_its_file_gives_no_gate(believed):
    with pytest.raises(nz.NetZeroError, match=r"gives no gate.*chevron"):
        tune(believed, with_qubit(believed, 0, volts_per_flux_quantum=5.6))


def test_what_cannot_be_played_is_refused_before_any_run(believed):
    def runner(programs, shots):
        raise AssertionError("nothing should be played")

    for device, options, message in [
        (replace(believed, output_range=0.8), {}, "of the AWG's range"),
        (believed, {"shape": "optimized"}, "Choose from: net_zero, unipolar, sudden"),
        (believed, {"shots": 10}, "from 100"),
    ]:
        with pytest.raises(nz.NetZeroError, match=message):
            nz.tune_up(device, PAIR, runner, **options)


def test_a_labs_own_rotations_are_played(believed):
    gates = nz.calibrate(believed, [PAIR])
    own = [replace(pulse, amplitude=0.7 * pulse.amplitude) for pulse in gates.drag]

    def runner(programs, shots):
        raise KeyboardInterrupt(np.abs(programs[3].waveforms().drive[0]).max())

    with pytest.raises(KeyboardInterrupt) as stop:
        nz.tune_up(believed, PAIR, runner, calibration=replace(gates, drag=tuple(own)))
    assert stop.value.args[0] == pytest.approx(np.abs(own[1].drive).max())


@pytest.mark.slow
def test_a_chip_outside_the_model_still_gets_a_good_gate(believed, chip):
    # Neither an echo nor asymmetric junctions are among the unknowns.
    line = chip.qubits[0].line
    echoing = replace(line, stages=(*line.stages, nz.Echo(amplitude=0.004, delay=7e-9)))
    strange = with_qubit(chip, 0, line=echoing, asymmetry=0.2)
    result = tune(believed, strange)
    assert true_error(strange, PAIR, result.device, result.calibration)[0] < 1e-3


@pytest.mark.slow
def test_a_line_that_nobody_has_corrected_gets_a_gate_that_works_in_circuits(believed):
    device = replace(believed, qubits=believed.qubits[:2], couplings=believed.couplings[:1])
    device = device.with_ideal_lines()
    line = nz.Line((nz.Exponential(amplitude=-0.075, tau=13e-9),), rise_time=0.3e-9)
    chip = with_qubit(device, 0, line=line)
    result = tune(device, chip)
    assert any("line of qH is far from its file" in note for note in result.notes)

    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    circuit.sx([0, 1])
    program = nz.compile_circuit(circuit, result.device, calibration=result.calibration)
    assert nz.VirtualChip(chip, noise="none").report(program).state_fidelity > 0.998


@pytest.mark.slow
def test_a_pair_with_a_coupler_is_tuned():
    whole = nz.load_device("tunable3")
    device = replace(whole, qubits=whole.qubits[:2], couplers=whole.couplers[:1])
    chip = true_chip(device, (0, 1), seed=0)
    (coupler,) = chip.couplers
    mode = replace(coupler.transmon, frequency=5.462e9, volts_per_flux_quantum=2.015)
    chip = replace(chip, couplers=(replace(coupler, transmon=mode, g=(74e6, 70e6)),))
    tuned = tune(device, chip, (0, 1))
    error, _ = gate_errors(chip, tuned, (0, 1))
    assert error < 1e-3
    assert abs(error - tuned.error.value) < 3 * tuned.error.uncertainty
