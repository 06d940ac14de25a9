"""A coupler's flux line in every export."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import readers
from export.test_instruments import FORMATS, check
from helpers import layers
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.device import with_modes
from qiskit_nzcz.device.wiring import wiring

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
vendors = pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the group 'vendors'")


def with_mode(device, index, **changes):
    modes = list(device.modes)
    modes[index] = replace(modes[index], **changes)
    return with_modes(device, modes)


@pytest.fixture(scope="module")
def tunable3():
    return nz.load_device("tunable3")


@pytest.fixture(scope="module")
def program(tunable3):
    return nz.compile_circuit(layers(2, qubits=3).measure_all(inplace=False), tunable3)


def test_a_coupler_has_a_flux_output_and_no_drive(tunable3):
    assert wiring(tunable3.modes, 3) == ([0, 1, 2, 3, 4], [6, 8, 10])
    assert wiring(with_mode(tunable3, 3, flux_output=0).modes, 3)[0] == [1, 2, 3, 0, 4]
    with pytest.raises(nz.NetZeroError, match=r"couplers\[1\].flux_output: .* drive_output of Q1"):
        with_mode(with_mode(tunable3, 0, drive_output=4), 4, flux_output=5)


@pytest.mark.slow
def test_plain_samples_have_the_couplers_after_the_qubits(program, tmp_path):
    waves = program.waveforms()
    assert (len(waves.flux_target), len(waves.flux_awg), len(waves.drive)) == (5, 5, 3)
    nz.export_program(program, tmp_path, format="csv")
    table = np.genfromtxt(tmp_path / "waveforms.csv", delimiter=",", names=True)
    couplers = readers.load(tmp_path / "manifest.json")["couplers"]
    assert [(c["index"], c["name"], c["qubits"]) for c in couplers] == [
        (3, "C12", [0, 1]),
        (4, "C23", [1, 2]),
    ]
    for index in (3, 4):
        assert waves.flux_awg[index].any()
        assert np.array_equal(table[f"flux_awg_q{index}_v"], waves.flux_awg[index])
        assert f"drive_q{index}_i" not in table.dtype.names
    assert "C23 (4)" in " ".join(
        text.get_text()
        for ax in program.draw().axes
        for text in (*ax.get_yticklabels(), ax.yaxis.label)
    )


@pytest.mark.slow
def test_a_couplers_bias_is_set_and_counts_towards_the_range(program, tmp_path):
    biased = replace(program, device=with_mode(program.device, 4, idle_bias=0.25))
    nz.export_program(biased, tmp_path, format="hdawg")
    assert readers.load(tmp_path / "hdawg0_nodes.json")["sigouts/4/offset"] == 0.25
    assert readers.load(tmp_path / "manifest.json")["couplers"][1]["idle_bias_v"] == 0.25
    biased = replace(program, device=with_mode(program.device, 4, idle_bias=2.49))
    with pytest.raises(nz.NetZeroError, match=r"flux channel of C23 .* idle bias"):
        nz.exported_waveforms(biased, format="hdawg")


@vendors
@pytest.mark.slow
@pytest.mark.parametrize("filters", ["real-time", "offline"])
@pytest.mark.parametrize("format", FORMATS)
def test_instruments_play_couplers_with_crosstalk(tunable3, tmp_path, monkeypatch, format, filters):
    monkeypatch.chdir(tmp_path)  # Qblox's assembler leaves files where it runs
    crosstalk = np.eye(5) + np.random.default_rng(1).uniform(-0.03, 0.03, (5, 5)) * (1 - np.eye(5))
    rate = 1e9 if format == "qblox" else 2.4e9
    device = replace(tunable3, sample_rate=rate, crosstalk=crosstalk.tolist())
    program = nz.compile_circuit(layers(2).measure_all(inplace=False), device)
    played = check(program, tmp_path / "files", format, filters, drive_steps=2**0.5)

    arriving = [
        mode.line.distort(volts, sample_rate=rate) / mode.volts_per_flux_quantum
        for mode, volts in zip(device.modes, played.flux_awg, strict=True)
    ]
    assert played.flux_awg[4].any()  # the idle coupler's line makes up for the others
    assert crosstalk @ arriving == pytest.approx(played.flux_target, abs=3e-4)
    if format == "openpulse":
        assert "$3" not in (tmp_path / "files" / "program.qasm").read_text()


@pytest.mark.slow
def test_a_tail_that_is_cut_on_a_couplers_line_is_reported(tunable3, tmp_path):
    ideal = replace(tunable3, sample_rate=1e9).with_ideal_lines()
    cz = replace(nz.calibrate_cz(ideal, (0, 1)), tuned_for=None)
    taus = (20e-9, 50e-9, 100e-9, 300e-9, 1e-6)  # one more than Qblox has filters for
    line = nz.Line([nz.Exponential(amplitude=-0.1, tau=tau) for tau in taus])
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, with_mode(ideal, 3, line=line), calibration=cz)
    with pytest.warns(nz.NetZeroWarning, match="tail .* is cut"):
        nz.export_program(program, tmp_path, format="qblox")
    (tail,) = readers.load(tmp_path / "manifest.json")["cut_tails"]
    played = nz.exported_waveforms(program, format="qblox")
    _, second = nz.report_gates(program, noise="none", waveforms=played)
    assert tail["next_gate_error"] == pytest.approx(1 - second.fidelity, rel=0.3)
