"""Gates keep their samples on a changed device, by whichever way they get there."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, bell, layers, with_qubit

import qiskit_nzcz as nz

STORED = DATA / "format_1"
CHANGES = {
    "static frequency": lambda d: with_qubit(d, 1, frequency=5.78e9, sweet_spot=5.78e9),
    "fluxed frequency": lambda d: with_qubit(d, 0, frequency=d.qubits[0].frequency - 5e6),
    "anharmonicity": lambda d: with_qubit(d, 0, anharmonicity=-320e6),
    "asymmetry": lambda d: with_qubit(d, 0, asymmetry=0.1),
    "idle side": lambda d: with_qubit(d, 0, idle_side=-d.qubits[0].idle_side),
    "coupling": lambda d: replace(d, couplings=(replace(d.couplings[0], j1=15e6), d.couplings[1])),
    "rise time": lambda d: with_qubit(d, 0, line=replace(d.qubits[0].line, rise_time=1e-9)),
}


@pytest.fixture(scope="module")
def gates(device):
    return nz.calibrate(device, [(0, 1)])


@pytest.fixture(scope="module")
def drifted(device):
    return CHANGES["static frequency"](device)


def compiled(circuit, device, source):
    """Return the program from gates or from their file, and the one warning that it gives."""
    with pytest.warns(nz.NetZeroWarning, match="made for other") as caught:  # noqa: PT031
        in_memory = isinstance(source, nz.Calibration | nz.CZCalibration)
        given = source if in_memory else nz.load_calibration(source, device)
        program = nz.compile_circuit(circuit, device, calibration=given)
    (warning,) = [each for each in caught if each.category is nz.NetZeroWarning]
    return program, str(warning.message)


def assert_same_samples(first, second):
    assert np.array_equal(first.waveforms().flux_awg, second.waveforms().flux_awg)
    assert first.waveforms().drive == pytest.approx(second.waveforms().drive, abs=1e-12)


@pytest.mark.parametrize("change", CHANGES)
def test_memory_and_file_give_the_same_samples_and_warning(device, gates, change, tmp_path):
    changed = CHANGES[change](device)
    nz.save_calibration(gates, tmp_path / "gates.toml")
    from_memory, said = compiled(bell(), changed, gates)
    from_file, said_of_file = compiled(bell(), changed, tmp_path / "gates.toml")
    assert said == said_of_file
    assert_same_samples(from_memory, from_file)
    assert np.array_equal(from_file.calibration.cz[0].flux, gates.cz[0].flux)
    assert from_memory.calibration.cz[0].error == pytest.approx(from_file.calibration.cz[0].error)
    assert from_memory.calibration.cz[0].error > gates.cz[0].error


def test_an_export_of_a_bare_cz_and_new_gates_is_made_again(gates, drifted, tmp_path):
    circuit = layers(2, qubits=3)
    program, said = compiled(circuit, drifted, gates.cz[0])
    assert "has: the CZ of qH-qM. " in said
    nz.export_program(program, tmp_path)
    again, said_again = compiled(circuit, drifted, tmp_path / "calibration.toml")
    nz.save_calibration(again.calibration, tmp_path / "second.toml")
    third, said_last = compiled(circuit, drifted, tmp_path / "second.toml")
    assert said == said_again == said_last
    assert_same_samples(program, again)
    assert_same_samples(program, third)


def test_an_edit_reaches_the_pulse_as_on_the_first_device(device, gates, drifted, tmp_path):
    path = tmp_path / "gates.toml"
    nz.save_calibration(gates, path)
    path.write_text(re.sub(r"theta_f_rad = .*", "theta_f_rad = 1", path.read_text()))
    (edited,) = compiled(bell(), drifted, path)[0].calibration.cz
    assert np.array_equal(edited.flux, nz.load_calibration(path, device).cz[0].flux)
    assert np.abs(edited.flux - gates.cz[0].flux).max() > 1e-3


def test_a_file_without_origins_says_that_its_pulses_are_rebuilt(drifted):
    with pytest.warns(nz.NetZeroWarning, match="qH-qM. Those pulses are rebuilt"):
        nz.load_calibration(STORED / "gates_net_zero.toml", drifted)
    with pytest.warns(nz.NetZeroWarning, match="used as they are"):
        nz.load_calibration(STORED / "gates_optimized.toml", drifted)


def test_a_stored_file_with_origins_gives_the_pulse_of_its_first_device():
    chip = nz.load_device(STORED / "starmon3.toml")
    (tuned,) = nz.load_calibration(STORED / "gates_net_zero.toml", chip).cz
    path = STORED / "gates_built_from.toml"
    with pytest.warns(nz.NetZeroWarning, match="used as they are"):
        (moved,) = nz.load_calibration(path, CHANGES["static frequency"](chip)).cz
    assert moved.flux == pytest.approx(tuned.flux, abs=1e-12)
    assert nz.load_calibration(path, chip).cz[0].error < 1e-4  # and no warning


def test_impossible_origins_are_refused(device, gates, tmp_path):
    path = tmp_path / "gates.toml"
    nz.save_calibration(gates, path)
    path.write_text(re.sub(r"\nfrequency_hz = .*", "\nfrequency_hz = 6.87", path.read_text()))
    with pytest.raises(nz.NetZeroError, match=r"cz\[0\]: built_from"):
        nz.load_calibration(path, device)


def test_flux_that_a_file_cannot_give_back_is_pointed_out(device, gates, tmp_path):
    scaled = replace(gates.cz[0], flux=gates.cz[0].flux * 0.99)
    program = nz.compile_circuit(bell(), device, calibration=scaled)
    with pytest.warns(nz.NetZeroWarning, match="does not follow from its parameters"):
        nz.export_program(program, tmp_path)
