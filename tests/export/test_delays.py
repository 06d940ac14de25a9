"""Every export plays each flux line early by the whole samples of its delay."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import readers
from benches import with_delays
from helpers import layers, with_qubit
from qiskit import QuantumCircuit
from readers.files import window
from readers.hdawg import compile_seqc, run_seqc

import qiskit_nzcz as nz

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
vendors = pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the group 'vendors'")
DELAYS = (7.4, -4.5, 2)
ADVANCES = [7, -5, 2]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Qblox's assembler leaves files where it runs


def compiled(circuit, format, **options):
    device = nz.load_device("starmon3_qblox" if format == "qblox" else "starmon3")
    return nz.compile_circuit(circuit, device, **options)


def delayed(program, samples=DELAYS):
    """Return the same pulses for a device with delays."""
    return replace(program, device=with_delays(program.device, samples))


def looping():
    circuit = layers(2, qubits=3)
    with circuit.for_loop(range(2)):
        circuit.sx(1)
        circuit.cz(0, 1)
        circuit.cz(0, 1)
    return circuit.measure_all(inplace=False)


def branching():
    circuit = QuantumCircuit(3, 1)
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.sx(1)
        circuit.cz(1, 2)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    return circuit


def check_shifted(tmp_path, plain, format, delays, advances, *results, **options):
    """Read the export with delays, and hold it to that without, which other tests vouch for."""
    read = getattr(readers, f"read_{format}")
    last = {"shot": options["shots"] - 1} if format == "qblox" and "shots" in options else {}
    nz.export_program(plain, tmp_path / "plain", format=format, **options)
    nz.export_program(delayed(plain, delays), tmp_path / "late", format=format, **options)
    flux, drive, triggers = read(tmp_path / "plain", *results, **last)
    found_flux, found_drive, found_triggers = read(tmp_path / "late", *results, **last)

    start = found_triggers[0][0] - triggers[0][0]  # the clocks are tied once
    until = max(time for time in triggers[0] if time < plain.schedule.duration)  # of one shot
    for q, own in triggers.items():
        ours = [time - start for time in found_triggers[q] if time - start <= until]
        assert ours == [time for time in own if time <= until]
    assert np.abs(flux[:2]).max(axis=1).min() > 0.1
    for q, advance in enumerate(advances):
        assert window(found_flux[q], start - advance, until) == pytest.approx(flux[q, :until])
        assert window(found_drive[q], start, until) == pytest.approx(drive[q, :until], abs=4e-4)
    manifest = readers.load(tmp_path / "late/manifest.json")
    assert manifest["flux_advance_samples"] == list(advances)
    assert manifest["measurements"][0]["start_sample"] == found_triggers[0][0]
    return manifest


@pytest.mark.parametrize("predistortion", [True, False])
def test_plain_samples_are_shifted_on_one_clock(tmp_path, predistortion):
    plain = compiled(looping(), "npz", predistortion=predistortion)
    waves = plain.waveforms()
    for format in ("npz", "csv"):
        nz.export_program(delayed(plain), tmp_path / format, format=format)
    table = np.genfromtxt(tmp_path / "csv/waveforms.csv", delimiter=",", names=True)
    with np.load(tmp_path / "npz/waveforms.npz") as arrays:
        for q, wait in enumerate([0, 12, 5]):
            for kind in ("flux_target", "flux_awg"):
                expected = np.pad(getattr(waves, kind)[q], (wait, 12 - wait))
                assert np.array_equal(arrays[f"{kind}_q{q}"], expected)
            assert np.array_equal(arrays[f"drive_q{q}"], np.pad(waves.drive[q], (7, 5)))
            assert np.array_equal(arrays[f"flux_awg_q{q}"], table[f"flux_awg_q{q}_v"])
            assert np.array_equal(arrays[f"drive_q{q}"].real, table[f"drive_q{q}_i"])
    manifest = readers.load(tmp_path / "npz/manifest.json")
    assert (manifest["flux_advance_samples"], manifest["drive_start_sample"]) == (ADVANCES, 7)
    assert manifest["samples"] == len(table)
    assert manifest["measurements"][0]["start_sample"] == plain.schedule.readout_start + 7


@pytest.mark.parametrize("format", ["npz", "hdawg", "qblox", "openpulse"])
def test_exported_waveforms_stay_at_the_time_of_their_pulses(format):
    plain = compiled(looping(), format)
    ours, theirs = (nz.exported_waveforms(p, format=format) for p in (plain, delayed(plain)))
    assert np.array_equal(ours.flux_awg, theirs.flux_awg)
    assert np.array_equal(ours.drive, theirs.drive)


def test_less_than_a_sample_moves_nothing(tmp_path):
    plain = compiled(looping(), "openpulse")
    for name, program in (("plain", plain), ("late", delayed(plain, (0.6, 0, 0.2)))):
        nz.export_program(program, tmp_path / name, format="openpulse")
    assert len({path.read_text() for path in tmp_path.glob("*/program.qasm")}) == 1
    assert "flux_advance_samples" not in readers.load(tmp_path / "late/manifest.json")


@vendors
@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("hdawg", {"filters": "offline"}),
        ("qblox", {"shots": 2, "rep_delay": 1e-6}),
        ("openpulse", {}),
        ("openpulse", {"filters": "offline"}),
    ],
)
def test_loops_are_shifted(tmp_path, format, options):
    check_shifted(tmp_path, compiled(looping(), format), format, DELAYS, ADVANCES, **options)
    if format == "qblox":
        readers.assemble_qblox(tmp_path / "late")


@vendors
@pytest.mark.slow
@pytest.mark.parametrize("format", ["hdawg", "qblox", "openpulse"])
def test_branches_are_shifted_without_predistortion_too(tmp_path, format):
    plain = compiled(branching(), format, predistortion=format == "hdawg")
    first = next(op for op in plain.schedule.operations if op.name == "measure")
    results = [(0, first.end)] if format == "qblox" else [1]
    check_shifted(tmp_path, plain, format, (-3, 17, 0), (-3, 17, 0), results)


@vendors
def test_an_hdawg_core_waits_where_its_nodes_end_and_keeps_the_period(tmp_path):
    delays = (-70, -100, 20)
    options = {"shots": 2, "rep_delay": 1e-6}
    plain = compiled(looping(), "hdawg")
    manifest = check_shifted(tmp_path, plain, "hdawg", delays, delays, filters="offline")
    nz.export_program(
        delayed(plain, delays), tmp_path, format="hdawg", filters="offline", **options
    )
    lengths = set()
    for entry in manifest["sequencers"]:
        table = readers.load(tmp_path / entry["command_table"])["table"]
        text = (tmp_path / entry["program"]).read_text()
        lengths.add(len(run_seqc(text, table, compile_seqc(tmp_path, entry, 2.4e9), ())[0]))
    assert len(lengths) == 1


def test_the_hdawg_refuses_what_a_core_cannot_do(tmp_path):
    apart = delayed(compiled(looping(), "hdawg"), (40, -40, 0))
    with pytest.raises(nz.NetZeroError, match=r"qH and qM share a core.* differ by 80 samples"):
        nz.export_program(apart, tmp_path, format="hdawg")
    rewired = replace(apart, device=with_qubit(apart.device, 1, flux_output=15))
    assert nz.export_program(rewired, tmp_path / "rewired", format="hdawg")
    behind = delayed(compiled(branching(), "hdawg", predistortion=False), (-90, -90, -90))
    with pytest.raises(nz.NetZeroError, match="could miss its results"):
        nz.export_program(behind, tmp_path, format="hdawg")


def test_on_qblox_early_flux_needs_its_results_sooner(tmp_path):
    device = nz.load_device("starmon3_qblox")
    tight = replace(device, timing=replace(device.timing, feedback=524e-9))
    program = nz.compile_circuit(branching(), tight)
    assert nz.export_program(delayed(program, (-8, -8, 0)), tmp_path / "late", format="qblox")
    with pytest.raises(nz.NetZeroError, match=r"8 ns for flux .* timing.feedback_ns = 532\b"):
        nz.export_program(delayed(program, (8, -8, 0)), tmp_path, format="qblox")
