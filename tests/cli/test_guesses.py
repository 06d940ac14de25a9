"""Exports that rest on guessed values."""

from dataclasses import replace

import pytest
from helpers import bell, with_qubit

import qiskit_nzcz as nz
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.transpiler.guesses import guesses_behind


@pytest.fixture(scope="module")
def guessed(ideal):
    return with_qubit(ideal, 0, guessed=("volts_per_flux_quantum",))


def test_an_export_warns_at_the_users_line(guessed, tmp_path):
    with pytest.warns(nz.NetZeroWarning):
        program = nz.compile_circuit(bell(), guessed)
    with pytest.warns(nz.NetZeroWarning, match="volts_per_flux_quantum of qH") as caught:
        nz.export_program(program, tmp_path)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("into_third", [0, 0.01])
def test_a_line_counts_only_if_crosstalk_makes_it_play(ideal, into_third):
    chip = with_qubit(ideal, 2, guessed=("volts_per_flux_quantum",))
    chip = replace(chip, crosstalk=[[1, 0.01, 0.01], [0.01, 1, 0], [0, into_third, 1]])
    program = replace(nz.compile_circuit(bell(), ideal), device=chip)
    plays = abs(program.waveforms().flux_awg[2]).max() > 1e-12
    assert bool(guesses_behind(program)) == plays == bool(into_third)


@pytest.mark.filterwarnings("always::qiskit_nzcz.NetZeroWarning")
@pytest.mark.parametrize("command", [("export",), ("run", "--noise", "none")])
def test_a_command_warns_once(guessed, nzcz, tmp_path, command):
    (tmp_path / "chip.toml").write_text(device_text(guessed))
    status, _, said = nzcz(*command, "bell", "--device", tmp_path / "chip.toml", "--out", tmp_path)
    assert (status, said.count("nobody has measured")) == (0, 1)


def test_the_templates_marks_work(nzcz, tmp_path):
    path = tmp_path / "chip.toml"
    nzcz("device", "init", path)
    text = path.read_text()
    for start in ("guessed =", "unusable =", "[qubits.line]", "delay_ns ="):
        text = text.replace(f"# {start}", start)
    path.write_text(text.replace("delay_ns = 0", "delay_ns = 2"))
    qubit = nz.load_device(path).qubits[0]
    assert (qubit.guessed, qubit.unusable) == (("volts_per_flux_quantum", "line"), "no readout")
    assert qubit.line.delay == pytest.approx(2e-9)
