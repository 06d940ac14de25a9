import numpy as np
import pytest
from helpers import STARMON3, edited

import qiskit_nzcz as nz
from qiskit_nzcz.simulation.model import idle_zz


def test_starmon3_is_the_papers_chip(device):
    pair = device.pair(("qM", 0))
    assert (pair.fluxed.name, pair.static.name) == ("qH", "qM")
    assert pair.speed_limit == pytest.approx(24.7e-9, abs=0.05e-9)
    assert pair.crossings == pytest.approx((0.161, -0.255), abs=1e-3)
    assert pair.fluxed.arc.frequency(np.array([0, *pair.crossings])) == pytest.approx(
        [6.87e9, 6.121e9, 6.121e9]
    )
    assert [idle_zz(device, p) for p in device.pairs] == pytest.approx([-0.39e6, -0.84e6], abs=5e3)


def test_the_arcs_slope_is_its_derivative(device):
    arc, flux = device.qubits[0].arc._replace(asymmetry=0.3), np.linspace(-0.4, 0.4, 9)
    slope = (arc.frequency(flux + 1e-6) - arc.frequency(flux - 1e-6)) / 2e-6
    assert arc.frequency_and_slope(flux)[1] == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t1_us", "t1_ms", r"qubits\[0\].t1_ms: unknown key. Did you mean 't1_us'"),
        ("tau_ns = 100", "tau = 100", r"line.exponentials\[0\].tau: unknown.*'tau_ns'"),
        ("t1_us = 19.2", "", r"qubits\[0\].t1_us: missing"),
        ("t2_echo_us = 14.7", "t2_echo_us = 40", r"qubits\[0\].t2_echo_us.*2 T1.*Lower"),
        ("frequency_ghz = 6.87", "frequency_ghz = 7", r"qubits\[0\].frequency_ghz.*sweet spot"),
        ("frequency_ghz = 6.87", "frequency_ghz = 6870", "frequency_ghz.*unit.*GHz"),
        ("t1_us = 19.2", "t1_us = 19.2e-6", "t1_us.*microseconds"),
        ("t1_us = 19.2", "t1_us = nan", "t1_us.*finite"),
        ("t1_us = 19.2", "t1_us = 19,2", "decimal point"),
        ("= -331", "= 331", "anharmonicity_mhz.*sign"),
        ("j1_mhz = 14.3", "j1_mhz = 0.0143", r"couplings\[0\].j1_mhz.*MHz"),
        ("frequency_ghz = 5.79", "frequency_ghz = 6.55", r"couplings\[0\].*on a resonance.*Set"),
        ("bus_ghz = 8.5", "bus_ghz = 6", r"couplings\[0\].bus_ghz"),
        ('["qH", "qM"]', '["qH", "qX"]', r"couplings\[0\].qubits.*'qX'"),
        ('["qM", "qL"]', '["qM", "qH"]', "listed twice"),
        ('name = "qM"', 'name = "qH"', "used twice"),
        ("amplitude = -0.05", "amplitude = -1", r"qubits\[1\].line: .*unstable"),
        ("high_pass_tau_us = 38", "fir = { taps = [1.0], sample_rate_ghz = 1 }", r"1 GS/s.*2\.4"),
        ("format = 1", "format = 2", "format.*Upgrade"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_remedy(old, new, message):
    with pytest.raises(nz.NetZeroError, match=f"chip.toml.*{message}"):
        edited(old, new)


def test_a_file_saved_on_windows_in_capitals_is_the_same_device(tmp_path, device):
    text = STARMON3.replace("t1_us", "T1_us").replace("_ghz", "_GHz").replace("\n", "\r\n")
    (tmp_path / "d.toml").write_bytes(text.encode("utf-16"))
    assert nz.load_device(tmp_path / "d.toml") == device


def test_unknown_names_get_a_suggestion(device):
    with pytest.raises(nz.NetZeroError, match="Did you mean 'starmon3'"):
        nz.load_device("starmon")
    with pytest.raises(nz.NetZeroError, match=r"not coupled.*qH-qM, qM-qL"):
        device.pair(("qH", "qL"))
