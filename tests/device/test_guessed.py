"""The keys ``guessed`` and ``unusable``, in files, fits and ``nzcz device check``."""

from dataclasses import replace
from types import SimpleNamespace

import pytest
from helpers import DATA, with_qubit

import qiskit_nzcz as nz
from qiskit_nzcz.analysis.updating import DeviceFile
from qiskit_nzcz.calibration.pair_setup import physics
from qiskit_nzcz.calibration.results import device_fingerprint
from qiskit_nzcz.device.device import why_unusable
from qiskit_nzcz.device.loading import parse_device
from qiskit_nzcz.device.writing import as_stored

STORED = DATA / "format_1" / "device_guessed.toml"
TEXT = STORED.read_text()


def test_the_stored_sample_keeps_its_marks_through_a_file():
    loaded = nz.load_device(STORED)
    for chip in (loaded, as_stored(loaded)):
        assert chip.guessed == ("crosstalk", "awg.bandwidth_mhz", "timing.readout_ns")
        assert [mode.guessed for mode in chip.modes] == [
            ("anharmonicity_mhz", "t1_us", "line.exponentials", "line.delay_ns"),
            ("line",),
            (),
            (),
            ("g_mhz", "line.rise_time_ns"),
        ]
        assert chip.couplings[0].guessed == ("j1_mhz",)
        assert chip.qubits[0].line.delay == pytest.approx(2.5e-9)
        assert chip.qubits[3].unusable == "no Rabi oscillation"
        assert [why_unusable(chip, pair) for pair in chip.pairs] == [
            None,
            "its crossing is out of reach",
            "its flux line is open",
        ]


def test_the_marks_change_no_fingerprint_and_no_key_of_the_cache(device):
    marked = with_qubit(device, 0, guessed=("line",), unusable="dead")
    marked = replace(marked, guessed=("timing",))
    assert device_fingerprint(marked) == device_fingerprint(device)
    assert physics(marked, [0, 1], noisy=True) == physics(device, [0, 1], noisy=True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('["j1_mhz"]', '["j1_hz"]', r"couplings\[0\].guessed: .*Did you mean 'j1_mhz'"),
        ('["readout_ns"]', '["range_v"]', "timing.guessed: .*no key 'range_v'"),
        ('["line"]', '"line"', r"qubits\[1\].guessed: .*list"),
        ('"no Rabi oscillation"', "true", r"qubits\[3\].unusable: .*the reason"),
        ('"no Rabi oscillation"', '" "', "the reason"),
        ('unusable = "its crossing is out of reach"', "", "no free window"),
    ],
)
def test_bad_marks_are_refused(old, new, words):
    with pytest.raises(nz.NetZeroError, match=words):
        parse_device(TEXT.replace(old, new), source="chip")


def test_a_pair_of_an_unusable_qubit_need_not_reach_its_crossing(device):
    with pytest.raises(nz.NetZeroError, match="cannot be reached"):
        with_qubit(device, 0, asymmetry=0.9)
    chip = with_qubit(device, 0, asymmetry=0.9, unusable="open line")
    assert why_unusable(chip, (1, 0)) == "qH is unusable: open line"


def test_a_fit_takes_what_it_measures_off_the_list(tmp_path):
    path = tmp_path / "chip.toml"
    path.write_text(TEXT)
    file = DeviceFile(path)
    stages = [nz.Exponential(amplitude=0.02, tau=30e-9)]
    line = SimpleNamespace(exponentials=stages, high_pass_tau=None, fir_taps=())
    file.set_line("A", line, add=False)
    file.set_line("B", line, add=False)
    file.set_chevron(("A", "B"), SimpleNamespace(j2=SimpleNamespace(value=20e6)), "")
    file.save()
    chip = nz.load_device(path)
    assert chip.qubits[0].guessed == ("anharmonicity_mhz", "t1_us", "line.delay_ns")
    assert chip.qubits[0].line.delay == pytest.approx(2.5e-9)
    assert chip.qubits[1].guessed == chip.couplings[0].guessed == ()
    assert "guessed = []" not in path.read_text()


def test_check_lists_both(nzcz, tmp_path):
    status, out, _ = nzcz("device", "check", STORED)
    assert status == 0
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert {"j1_mhz A-B", "timing.readout_ns the device", "dead no Rabi oscillation"} <= set(rows)
    assert [row for row in rows if "fixed-B" in row] == ["fixed-B its crossing is out of reach"]
