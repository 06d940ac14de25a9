"""The shot loop, and the settings that a vendor's documents ask for."""

import re
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import readers
from helpers import bell, edited, with_qubit
from qiskit import QuantumCircuit
from readers.hdawg import compile_seqc, run_seqc

import qiskit_nzcz as nz

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
vendors = pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the group 'vendors'")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def qblox():
    return nz.load_device("starmon3_qblox")


def exported(folder, circuit, device, format, **options):
    nz.export_program(nz.compile_circuit(circuit, device), folder, format=format, **options)
    return readers.load(folder / "manifest.json")


def resets(*qubits):
    circuit = QuantumCircuit(3)
    circuit.cz(0, 1)
    circuit.x(qubits)
    circuit.barrier()
    circuit.reset(qubits)
    return circuit


@vendors
def test_the_hdawg_repeats_one_shot_with_the_same_period_on_every_core(device, tmp_path):
    manifest = exported(tmp_path, bell(), device, "hdawg", shots=3, rep_delay=2e-6)
    assert (manifest["shots"], manifest["shot_wait_samples"]) == (3, 4800)
    lengths = set()
    for entry in manifest["sequencers"]:
        text = (tmp_path / entry["program"]).read_text()
        table = readers.load(tmp_path / entry["command_table"])["table"]
        clears = []
        signal, _, _ = run_seqc(text, table, compile_seqc(tmp_path, entry, 2.4e9), (), clears)
        first, second, third = signal.reshape(3, -1)
        assert np.array_equal(first, second)
        assert np.array_equal(first, third)
        lengths.add(len(first))
        busy = np.flatnonzero(first)
        assert busy[0] >= 80e-9 * 2.4e9  # the oscillators have settled
        assert busy[-1] < len(first) - 4800
        assert text.index("repeat") < text.index("resetOscPhase")
        if entry["carries"] == "flux":  # the integrator is emptied before each wait
            assert len(first) - 4800 - 32 in clears
    assert len(lengths) == 1


@vendors
def test_an_hdawg_program_never_ends_on_a_pulse(device, tmp_path):
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    (entry,) = [e for e in exported(tmp_path, circuit, device, "hdawg")["sequencers"] if e["waves"]]
    table = readers.load(tmp_path / entry["command_table"])["table"]
    text = (tmp_path / entry["program"]).read_text()
    signal, _, _ = run_seqc(text, table, compile_seqc(tmp_path, entry, 2.4e9), ())
    assert not signal[-32:].any()
    assert "repeat" not in text
    assert readers.load(tmp_path / entry["settings"])["awgs/0/outputs/0/hold"] == 0


def test_with_the_option_mf_a_cores_oscillator_is_four_times_its_number(device, tmp_path):
    for entry in exported(tmp_path, bell(), device, "hdawg")["sequencers"]:
        core = entry["core"]
        for key, oscillator in (("settings", core), ("settings_with_mf", 4 * core)):
            nodes = readers.load(tmp_path / entry[key])
            if entry["carries"] == "drive":
                assert nodes[f"sines/{2 * core + 1}/oscselect"] == oscillator
                assert nodes[f"oscs/{oscillator}/freq"] == 100e6


def test_hdawg_feedback_sets_up_the_dio_port_and_keeps_a_valid_bit(device, tmp_path):
    for entry in exported(tmp_path, resets(0), device, "hdawg")["sequencers"]:
        nodes = readers.load(tmp_path / entry["settings"])
        dio = f"awgs/{entry['core']}/dio"
        assert (nodes["dios/0/mode"], nodes[f"{dio}/strobe/slope"]) == (2, 0)
        assert (nodes[f"{dio}/valid/index"], nodes[f"{dio}/valid/polarity"]) == (31, 2)
    wide = tuple(replace(device.qubits[1], name=f"q{k}") for k in range(32))
    circuit = QuantumCircuit(32)
    circuit.reset(31)
    with pytest.raises(nz.NetZeroError, match="bits only for qubits 0 to 30"):
        exported(tmp_path / "wide", circuit, replace(device, qubits=wide, couplings=()), "hdawg")


def test_nothing_of_an_earlier_user_survives(device, qblox, tmp_path):
    exported(tmp_path / "zi", bell(), with_qubit(device, 2, idle_bias=0.3), "hdawg")
    nodes = readers.load(tmp_path / "zi/hdawg0_nodes.json")
    assert [nodes[f"sigouts/{k}/offset"] for k in (0, 1, 2, 4, 7)] == [0, 0, 0.3, 0, 0]
    assert {nodes[f"sigouts/{k}/delay"] for k in (0, 1, 4, 5)} == {0}
    assert (
        readers.load(tmp_path / "zi/hdawg0_core0_table.json")["table"][0]["amplitude0"]["value"]
        == 1
    )

    exported(tmp_path / "qb", bell(), with_qubit(qblox, 0, idle_bias=0.3), "qblox")
    settings = readers.load(tmp_path / "qb/qcm0_settings.json")
    assert [settings[f"sequencer{k}.sync_en"] for k in range(6)] == [True] * 2 + [False] * 4
    assert settings["sequencer4.connect_out0"] == "off"
    assert (settings["out0_offset"], settings["out1_offset"]) == (0.3, 0)
    assert (settings["sequencer0.gain_awg_path0"], settings["sequencer0.offset_awg_path0"]) == (
        1,
        0,
    )


@vendors
def test_q1simulator_plays_every_shot_alike(qblox, tmp_path):
    exported(tmp_path, bell(), qblox, "qblox", shots=3, rep_delay=300e-6)
    readers.assemble_qblox(tmp_path)
    (flux, drive, _), (last_flux, last_drive, _) = (
        readers.read_qblox(tmp_path, shot=k) for k in (0, 2)
    )
    assert np.abs(drive).max() > 0.1
    assert last_flux == pytest.approx(flux, abs=1e-9)
    assert last_drive == pytest.approx(drive, abs=3e-4)


def test_driver_1_4_gets_its_time_constants_in_seconds(qblox, tmp_path):
    entry = exported(tmp_path, bell(), qblox, "qblox")["sequencers"][0]
    old, new = (
        readers.load(tmp_path / entry[key]) for key in ("settings", "settings_from_driver_1_4")
    )
    assert new["out0_exp0_tau_constant"] == pytest.approx(old["out0_exp0_time_constant"] * 1e-9)
    assert not any("time_constant" in name for name in new)


def test_qblox_refuses_feedback_that_would_come_late(qblox, tmp_path):
    hasty = replace(qblox, timing=replace(qblox.timing, feedback=400e-9))
    with pytest.raises(nz.NetZeroError, match=r"Set timing.feedback_ns = 524\b"):
        exported(tmp_path, resets(0), hasty, "qblox")
    with pytest.raises(nz.NetZeroError, match=r"Set timing.feedback_ns = 776\b"):
        exported(tmp_path, resets(0, 1), hasty, "qblox")


@vendors
def test_tested_readouts_are_moved_apart_on_qblox(qblox, tmp_path):
    with pytest.warns(nz.NetZeroWarning, match="moved apart, by up to 504 ns"):
        manifest = exported(tmp_path, resets(0, 1, 2), qblox, "qblox")
    starts = sorted(each["start_sample"] for each in manifest["measurements"])
    assert np.diff(starts).tolist() == [252, 252]
    _, drive, triggers = readers.read_qblox(tmp_path, [(2, starts[2] + 600)])
    assert sorted(time for (time,) in triggers.values()) == starts
    assert [bool(row[starts[2] :].any()) for row in drive] == [False, False, True]


def test_qblox_refuses_a_trigger_that_would_count_for_the_next_readout(qblox, tmp_path):
    circuit = QuantumCircuit(2, 1)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    circuit.reset(0)
    with pytest.raises(nz.NetZeroError, match="Put a delay of 224 ns"):
        exported(tmp_path, circuit, qblox, "qblox")


def test_a_cz_that_clips_on_top_of_the_idle_bias_is_refused():
    changes = ["range_v = 2.5", "range_v = 0.5", "quantum = 4.0", "quantum = 1.0"]
    changes += ["quantum = 4.0", "quantum = 1.0"]
    assert nz.compile_circuit(bell(), edited(*changes)).schedule.count("nz_cz") == 1
    biased = edited(*changes, 'name = "qH"', 'name = "qH"\nidle_bias_v = 0.364')
    with pytest.raises(
        nz.NetZeroError, match=r"qH .* \+0\.5\d+ V with its idle bias of \+0\.364 V"
    ):
        nz.compile_circuit(bell(), biased)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "npz", "shots": 5}, "holds one shot"),
        ({"format": "openpulse", "shots": 5}, "holds one shot"),
        ({"format": "hdawg", "shots": 0}, "shots must be"),
        ({"format": "hdawg", "rep_delay": 1e-4}, "Give shots too"),
        ({"format": "hdawg", "shots": 5, "rep_delay": 100}, "0.5 seconds"),
    ],
)
def test_a_loop_that_cannot_be_written_is_refused(device, tmp_path, options, message):
    with pytest.raises(nz.NetZeroError, match=message):
        nz.export_program(nz.compile_circuit(bell(), device), tmp_path, **options)


def test_the_command_takes_shots(nzcz, tmp_path):
    assert nzcz("export", "bell", "--format", "hdawg", "--shots", 7, "--out", tmp_path)[0] == 0
    assert "repeat (7)" in (tmp_path / "hdawg0_core0.seqc").read_text()
    assert readers.load(tmp_path / "manifest.json")["shot_wait_samples"] == round(
        10 * 31.8e-6 * 2.4e9
    )


def test_openpulse_plays_only_inside_a_defcal(device, tmp_path):
    exported(tmp_path, bell(), device, "openpulse", filters="offline")
    text = (tmp_path / "program.qasm").read_text()
    assert "defcal flux $0, $1 {\n  play(" in text
    assert "play" not in re.sub(r"(?ms)^defcal [^\n]*\{$.*?^\}", "", text)
