"""Other angles, the optimized shape and the device's check, for pairs with a tunable coupler."""

import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from coupler_pairs import coupler_pair

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.angles import at_angle, with_angles
from qiskit_nzcz.calibration.device_checks import (
    doubts,
    least_zz,
    noise_cost,
    range_used,
    square_pulse,
)
from qiskit_nzcz.calibration.pair_setup import PairSetup, simulate_tuned_gate
from qiskit_nzcz.cli.device_report import coupler_curves, draw_frequencies, print_device
from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model

PAIR = ("Q1", "Q2")
TEXT = (files("qiskit_nzcz.device") / "presets/tunable3.toml").read_text()


@pytest.fixture(scope="module")
def device():
    return nz.load_device("tunable3")


@pytest.fixture(scope="module")
def cz(device):
    return with_angles(device, nz.calibrate_cz(device, PAIR), progress=False)


def edited(pattern, new):
    text, count = re.subn(pattern, new, TEXT, count=1)
    assert count
    return text


def check_angles(device, cz):
    model = build_model(device, device.pair(cz.qubits).working_point.modes, "none")
    states = [0, 3, 9, 12]
    for angle in np.random.default_rng(0).uniform(0, 2 * np.pi, 5):
        gate = at_angle(cz, angle)
        assert np.abs(gate.flux.sum(axis=1)).max() < 1e-9
        diagonal = np.diag(dense_unitary(model, gate.flux, 1 / device.sample_rate))[states]
        a, b = gate.virtual_z
        overlap = diagonal @ np.exp(1j * np.array([0, b, a, a + b - angle])) / 4
        assert 1 - abs(overlap) ** 2 < 1.25 * cz.error + 1e-4


def test_every_angle_has_zero_area_and_the_czs_error(device, cz):
    check_angles(device, cz)


@pytest.mark.slow
def test_an_adiabatic_gate_has_every_angle_too():
    device = coupler_pair(7).with_ideal_lines()
    assert not device.pairs[0].working_point.held
    check_angles(device, nz.calibrate(device, fractional=True).cz[0])


def test_a_table_of_several_rows_is_stored(device, cz, tmp_path):
    path = tmp_path / "gates.toml"
    nz.save_calibration(nz.Calibration(device=device, cz=(cz,)), path)
    (loaded,) = nz.load_calibration(path, device).cz
    assert cz.angles.held_rows
    np.testing.assert_allclose(at_angle(loaded, 1.0).flux, at_angle(cz, 1.0).flux, atol=1e-12)

    path.write_text(
        re.sub(r"(?s)(fluxed|static)_changes_phi0 = \[\n.*?\n]\n", "", path.read_text())
    )
    with pytest.raises(nz.NetZeroError, match="must be exactly changes_phi0, "):
        nz.load_calibration(path, device)


@pytest.mark.slow
def test_the_optimized_gate_improves_on_an_adiabatic_one(tmp_path):
    device = replace(coupler_pair(3).with_ideal_lines(), sample_rate=1e9)
    gate = nz.calibrate_cz(device, (0, 1), shape="optimized")
    assert np.abs(gate.flux.sum(axis=1)).max() < 1e-9
    assert not gate.flux[:2].any()  # the qubits are fixed
    assert gate.error < 1e-5
    nz.save_calibration(nz.Calibration(device=device, cz=(gate,)), tmp_path / "gates.toml")
    assert np.array_equal(
        nz.load_calibration(tmp_path / "gates.toml", device).cz[0].flux, gate.flux
    )


def test_the_sketch_foretells_the_tuned_gate(device, cz):
    pair = device.pair(PAIR)
    sketch = square_pulse(pair, device.sample_rate)
    assert np.abs(sketch.sum(axis=1)).max() < 1e-9
    error = 1 - simulate_tuned_gate(device, cz, "full").fidelity
    assert noise_cost(device, pair, sketch) == pytest.approx(error, rel=0.3)
    assert PairSetup(device, pair).range_used(cz.flux) < 1.1 * range_used(device, pair)


def test_the_curves_are_those_of_the_full_model(device):
    pair = device.pair(("Q2", "Q3"))
    curves = coupler_curves(pair)
    alone = replace(device, couplers=device.couplers[1:])
    model = build_model(alone, alone.pair(("Q2", "Q3")).working_point.modes, "none")
    for k in (50, 200, 400):
        energies, vectors = np.linalg.eigh(model.hamiltonian(np.array([0, 0, curves.flux[k]])))
        e00, e01, e10, e11 = energies[np.abs(vectors[[0, 3, 9, 12]]).argmax(axis=1)]
        assert curves.zz[k] == pytest.approx(e11 - e10 - e01 + e00, abs=1)
    assert curves.least_zz == pytest.approx(0, abs=1e-6)  # its file states no idle frequency
    assert len(draw_frequencies(device).axes) == 3


def test_the_preset_is_shown_without_doubts(capsys):
    print_device("tunable3")
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("5.450", "resonant", "Nothing looks doubtful"))


@pytest.mark.parametrize(
    ("pattern", "new", "doubt"),
    [
        ("frequency_ghz = 5.45", "frequency_ghz = 4.7", r"couplers\[0\].frequency_ghz: .* At 5.7"),
        (r"cz_strong_ns = \d+", "cz_strong_ns = 25", "too little time for the edges of C12"),
        ("t2_echo_us = 6\nflux_noise_1f_uphi0 = 3", "t2_echo_us = 6", "C12: with no flux_noise"),
        (r"\[couplers.line\]\n.*\n.*\n", "", "C12: its flux line is taken as perfect"),
        (r"\[timing\]", "[awg]\nrange_v = 0.3\n[timing]", "Q1-Q2: its pulse takes"),
    ],
)
def test_doubts(pattern, new, doubt):
    assert re.search(doubt, "\n".join(doubts(parse_device(edited(pattern, new), source="test"))))


@pytest.mark.filterwarnings("error")
def test_wrong_signs_are_said_once(tmp_path, capsys):
    path = tmp_path / "chip.toml"
    path.write_text(edited("direct_mhz = 5.0", "direct_mhz = -5.0"))
    print_device(str(path))
    assert capsys.readouterr().out.count("couplers[0].direct_mhz: C12 can never switch") == 1


def test_the_templates_coupler_works():
    text = (files("qiskit_nzcz.device") / "template.toml").read_text()
    example = text[text.index("# [[couplers]]") : text.index("# Row i")].replace("\n# ", "\n")[2:]
    text = text[: text.index("[[couplings]]\n")].replace("cz_strong_ns = 28", "cz_strong_ns = 50")
    device = parse_device(text + example, source="template")
    assert [doubt for doubt in doubts(device) if "taken as perfect" not in doubt] == []
    assert least_zz(device.pairs[0])[0] == pytest.approx(device.modes[2].frequency, abs=0.1e9)
