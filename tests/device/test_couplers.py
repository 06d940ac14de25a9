"""Tunable couplers in a device: their file, their idle point and their working point."""

from dataclasses import replace

import numpy as np
import pytest
from coupler_pairs import coupler_pair
from helpers import DATA

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.pair import coupler_trio
from qiskit_nzcz.device.writing import as_stored, device_text
from qiskit_nzcz.simulation.model import build_model, idle_zz

STORED = DATA / "format_1" / "device_coupler.toml"
SUNG = device_text(nz.load_device("tunable3"))


def loaded(folder, text, *changes):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    (folder / "chip.toml").write_text(text)
    return nz.load_device(folder / "chip.toml")


def test_a_stored_coupler_keeps_every_value():
    device = nz.load_device(STORED)
    (coupler,) = device.couplers
    mode = coupler.transmon
    found = [
        *coupler.qubits,
        *coupler.g,
        coupler.direct,
        coupler.g_at,
        mode.frequency,
        *mode.arc[:3],
    ]
    assert found == pytest.approx([0, 1, -80e6, 90e6, 5e6, 4.7e9, 3.7e9, 5.5e9, -180e6, 0.1])
    found = [mode.idle_side, mode.t1, mode.t2_echo, mode.flux_noise_1f, mode.flux_noise_static]
    found += [mode.volts_per_flux_quantum, mode.idle_bias, mode.flux_output]
    assert found == pytest.approx([-1, 20e-6, 5e-6, 4e-6, 30e-6, 1.5, -0.5, 7])
    assert [line.stages[0].tau for line in (mode.line, mode.line_estimate)] == [40e-6, 41e-6]
    assert device.modes[2] is mode
    assert device.pairs[0].coupler.g == (90e6, -80e6)  # the upper qubit's first
    assert as_stored(device) == device


def test_sungs_chip_has_the_zz_of_a_model_with_all_terms(tmp_path):
    """That model gives -2.0 kHz at the published idle point, and zeros at 5.403 and 5.755 GHz."""
    device = nz.load_device("tunable3")
    trio = coupler_trio(device.pairs[0])
    assert idle_zz(device, device.pairs[0]) == pytest.approx(-2.0e3, abs=200)
    assert trio.zz(trio.with_coupler_at(np.array([5.403e9, 5.755e9]))) == pytest.approx(0, abs=200)
    free = loaded(tmp_path, SUNG, "frequency_ghz = 5.45\n", "")
    assert free.couplers[0].transmon.frequency == pytest.approx(5.755e9, abs=20e6)


def test_the_exchange_has_its_closed_form_far_from_the_qubits():
    trio = coupler_trio(nz.load_device("tunable3").pairs[0])
    a, b, c = frequencies = trio.with_coupler_at(6.7e9)
    product = 72.5e6 * 71.5e6 * c * np.sqrt(a * b) / 4.16e9**2
    through = product / 2 * sum(1 / (c - q) + 1 / (c + q) for q in (a, b))
    direct = 5e6 * np.sqrt(a * b) / 4.16e9
    assert trio.exchange(frequencies) == pytest.approx(direct - through, abs=20e3)


@pytest.mark.parametrize("seed", range(8))
def test_a_coupler_idles_where_zz_is_least_and_its_working_point_is_the_crossing(seed):
    device = coupler_pair(seed)
    (pair,) = device.pairs
    trio = coupler_trio(pair)
    nearby = np.minimum(trio.idle[2] + np.array([-5e6, 5e6]), pair.coupler.transmon.sweet_spot)
    assert abs(idle_zz(device, pair)) <= np.abs(trio.zz(trio.with_coupler_at(nearby))).min() + 1

    point = pair.working_point
    flux = np.zeros(3)
    flux[point.moving_rows] = [move.heights[0] for move in point.moves]
    model = build_model(device, point.modes, "none")
    if not point.held:  # each state then keeps its place among the energies of its block
        ranks = np.diag(model.idle_hamiltonian).argsort().argsort()[[12, 9, 3]]
        zz = np.linalg.eigvalsh(model.hamiltonian(flux))[ranks] @ [1, -1, -1]
        assert abs(zz) == pytest.approx(pair.j2, rel=1e-3)
        return
    energies, vectors = np.linalg.eigh(model.hamiltonian(flux))
    first, second = np.argsort((vectors[[12, 18]] ** 2).sum(axis=0))[-2:]  # 110 and 200
    assert abs(energies[first] - energies[second]) == pytest.approx(2 * pair.j2, rel=0.01)


def test_a_coupler_without_levels_shifts_a_gate_as_one_with_levels_does():
    device = nz.load_device("tunable3")
    point = device.pairs[0].working_point
    flux = np.zeros(5)
    flux[point.moving_rows] = [move.heights[0] for move in point.moves]
    short = build_model(device, point.modes, "none", excitations=2)
    whole = build_model(device, [*point.modes, 2, 4], "none", excitations=2)
    levels = np.linalg.eigvalsh(short.hamiltonian(flux[:3]))
    true = np.linalg.eigvalsh(whole.hamiltonian(flux))
    assert np.abs(levels[:, None] - true).min(axis=1).max() < 0.15e6  # of shifts up to 9 MHz


@pytest.mark.parametrize("idle", ["frequency_ghz = 5.45\n", ""])
def test_measured_frequencies_include_the_couplers_push(tmp_path, idle):
    changes = ("format = 1", 'format = 1\nfrequencies = "measured"', "frequency_ghz = 5.45\n", idle)
    device = loaded(tmp_path, SUNG, *changes)
    assert drive_frequencies(device) == pytest.approx([4.16e9, 4.0e9, 4.09e9], abs=1)
    assert device.qubits[0].frequency > 4.164e9
    assert idle or abs(idle_zz(device, device.pairs[0])) < 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (("= 5.45", "= 4.2"), r"couplers\[0\].frequency_ghz.*resonances"),
        (("frequency_ghz = 4\n", "frequency_ghz = 3.94\n", "= 5.45", "= 4.9"), "of 11 and 20"),
        (("= 5.45", "= 5.45\nasymmetry = 0.65"), "asymmetry: C12 cannot reach"),
        (("frequency_ghz = 5.45\nsweet_spot_ghz = 6.7", "sweet_spot_ghz = 3.5"), "these signs"),
        (("frequency_ghz = 5.45\nsweet_spot_ghz = 6.7\n", ""), "frequency_ghz: give this key"),
        (('name = "C12"', 'name = "Q3"'), "'Q3' is used twice"),
        (('["Q1", "Q2"]', '["Q3", "Q2"]'), "coupled twice"),
        (('["Q1", "Q2"]', '["Q1", "Q7"]'), r"couplers\[0\].qubits: there is no qubit 'Q7'"),
        (("[72.5, 71.5]", "[72.5, 0]"), "g_mhz"),
        (("[72.5, 71.5]", "[72.5e6, 71.5e6]"), "MHz"),
        (("direct_mhz = 5", "rabi_rate_mhz = 5"), "rabi_rate_mhz"),
        (("[awg]", "[crosstalk]\nmatrix = [[1,0,0],[0,1,0],[0,0,1]]\n[awg]"), "each coupler"),
    ],
)  # fmt: skip
def test_an_impossible_coupler_is_refused_with_its_key(tmp_path, changes, words):
    with pytest.raises(nz.NetZeroError, match=words):
        loaded(tmp_path, SUNG, *changes)


def test_signs_that_never_switch_the_coupling_off_are_warned_of(tmp_path):
    with pytest.warns(nz.NetZeroWarning, match=r"couplers\[0\].direct_mhz.*must be positive"):
        loaded(tmp_path, SUNG, "[72.5, 71.5]", "[72.5, -71.5]")


def test_a_band_to_avoid_moves_the_crossing():
    device = nz.load_device(STORED)
    there = device.pairs[0].working_point.frequencies[0]
    upper = replace(device.qubits[1], avoid=((there - 20e6, there + 20e6),))
    point = replace(device, qubits=(device.qubits[0], upper)).pairs[0].working_point
    assert len(point.held) == 2
    assert point.frequencies[0] < there - 20e6
