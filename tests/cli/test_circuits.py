import json
import subprocess
import sys

import pytest
from helpers import BELL, STARMON3

from qiskit_nzcz.pulses.shapes import SHAPES


def test_run_prints_a_report_and_writes_its_files(nzcz, tmp_path):
    status, out, _ = nzcz("run", BELL, "--out", tmp_path)
    assert status == 0
    for words in ("qH-qM", "conditional phase", "-0.386 MHz", "ideal", "Leakage"):
        assert words in out
    assert {"waveforms.npz", "report.json", "pulses.png"} <= {p.name for p in tmp_path.iterdir()}
    status, _, err = nzcz("run", BELL, "--out", tmp_path)
    assert status == 1
    assert "--overwrite" in err


def test_json_is_all_that_is_printed(nzcz):
    good = json.loads(nzcz("run", BELL, "--json", "--noise", "none", "--ideal-lines")[1])
    assert good["probabilities"]["11"] == pytest.approx(0.5, abs=0.01)
    assert good["duration"] == pytest.approx(680e-9)
    assert {"qubits", "fidelity", "leakage", "conditional_phase"} <= set(good["gates"][0])
    ruined = json.loads(nzcz("run", BELL, "--json", "--noise", "none", "--no-predistortion")[1])
    assert ruined["state_fidelity"] < 0.9 < good["state_fidelity"]


def test_run_plays_the_devices_volts_on_a_virtual_chip(nzcz, tmp_path):
    chip = tmp_path / "chip.toml"
    chip.write_text(
        STARMON3.replace("volts_per_flux_quantum = 4", "volts_per_flux_quantum = 4.02 #")
    )
    for option, is_ruined in (("--device", False), ("--virtual", True)):
        found = json.loads(nzcz("run", BELL, "--json", "--noise", "none", option, chip)[1])
        assert (found["state_fidelity"] < 0.9, found["gates"][0]["fidelity"] < 0.9) == (
            is_ruined,
        ) * 2


def test_a_saved_calibration_is_passed_back_in(nzcz, tmp_path):
    gates = tmp_path / "gates.toml"
    assert (
        "67 + 29"
        in nzcz("calibrate", "--pair", "qH", "1", "--shape", "unipolar", "--out", gates)[1]
    )
    assert (
        nzcz("export", BELL, "--calibration", gates, "--format", "csv", "--out", tmp_path)[0] == 0
    )
    assert "unipolar" in (tmp_path / "calibration.toml").read_text()


def test_names_stay_text(nzcz, tmp_path):
    (tmp_path / "d.toml").write_text(STARMON3.replace('"qH"', "'[/b]$\\x{$'"))
    status, out, _ = nzcz("run", BELL, "--device", tmp_path / "d.toml", "--out", tmp_path)
    assert status == 0
    assert "[/b]$\\x{$-qM" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.qasm"], "Cannot read missing.qasm"),
        (["run", BELL, "--noise", "ful"], "Did you mean 'full'"),
        (["run", BELL, "--device", BELL], "not valid TOML"),
        (["export", BELL, "--out", BELL], "Cannot write"),
        (["calibrate", "--strong-ns", "20"], "24.7 ns"),
    ],
)
def test_bad_input_gets_one_message(nzcz, arguments, message):
    status, out, err = nzcz(*arguments)
    assert (status, out) == (1, "")
    assert message in err


def test_help_imports_neither_qiskit_nor_jax():
    code = (
        "import atexit, sys; from qiskit_nzcz.cli import main; "
        "atexit.register(lambda: print({'jax', 'qiskit'} & set(sys.modules))); main(['--help'])"
    )
    out = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "calibrate" in out
    assert out.endswith("set()\n")


@pytest.mark.parametrize("flag", [("--method", "exact"), ("--nodes", 3), ("--trajectories", 9)])
def test_gates_only_refuses_the_flags_of_a_whole_run(nzcz, flag):
    status, _, messages = nzcz("run", "bell", "--gates-only", *flag)
    assert status == 1
    assert flag[0] in messages


def test_the_help_lists_a_new_shape(nzcz, monkeypatch):
    monkeypatch.setitem(SHAPES, "square", SHAPES["unipolar"])
    status, output, _ = nzcz("run", "--help")
    assert status == 0
    assert "sudden, optimized, square" in " ".join(output.split())
