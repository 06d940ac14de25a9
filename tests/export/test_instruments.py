"""The instruments' files, checked with the vendors' own offline tools."""

import json
from dataclasses import replace
from importlib.resources import files
from importlib.util import find_spec

import numpy as np
import pytest
import readers
from helpers import BELL, edited, layers, with_qubit
from moving_chips import pair_of, with_both_moving
from qiskit import QuantumCircuit
from zz_circuits import qaoa

import qiskit_nzcz as nz
from qiskit_nzcz.pulses.schedule import When
from qiskit_nzcz.pulses.timeline import Timeline

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the group 'vendors'"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
FORMATS = ["hdawg", "qblox", "openpulse"]
STEP = 1 / 32767


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Qblox's assembler leaves files where it runs


def chip(format):
    return nz.load_device("starmon3_qblox" if format == "qblox" else "starmon3")


def read(folder, format, *results):
    if format == "qblox":
        readers.assemble_qblox(folder)
    return getattr(readers, f"read_{format}")(folder, *results)


def check(program, folder, format, filters=None, steps=3, drive_steps=1):
    """Export, read back, and compare with the program and with our model of the instrument."""
    nz.export_program(program, folder, format=format, filters=filters)
    flux, drive, triggers = read(folder, format)
    modelled, meant = (
        nz.exported_waveforms(program, format=format, filters=filters),
        program.waveforms(),
    )
    slack = 4 if format == "qblox" else 0.01  # q1simulator truncates its products
    assert np.abs(flux - modelled.flux_awg).max() <= slack * 2.5 * STEP
    assert np.abs(drive - meant.drive).max() <= (drive_steps + 2 * slack) * STEP
    if steps:
        assert np.abs(modelled.flux_awg - meant.flux_awg).max() <= steps * 2.5 * STEP
    starts = [
        (op.qubits[0], op.start) for op in program.schedule.unrolled() if op.name == "measure"
    ]
    assert sorted((q, time) for q, times in triggers.items() for time in times) == sorted(starts)
    return replace(meant, flux_awg=flux, drive=drive)


@pytest.mark.parametrize("format", FORMATS)
def test_controlled_phases_and_echoes_are_exported(tmp_path, format):
    circuit = qaoa().measure_all(inplace=False)
    program = nz.compile_circuit(circuit, chip(format), fractional=True, cancel_zz=True)
    check(program, tmp_path, format)


@pytest.mark.parametrize("filters", ["real-time", "offline"])
@pytest.mark.parametrize("format", FORMATS)
def test_gates_that_move_both_qubits_are_exported(tmp_path, format, filters):
    circuit = layers(2, qubits=3).measure_all(inplace=False)
    device = with_both_moving(chip(format), 7e-9)  # off every instrument's grid
    # Pulses then share waves, and are rounded twice: each time by half a step in I and in Q.
    check(nz.compile_circuit(circuit, device), tmp_path, format, filters, drive_steps=2**0.5)


@pytest.mark.parametrize("format", FORMATS)
def test_a_gate_that_moves_only_the_lower_qubit_is_exported(tmp_path, format):
    device = replace(pair_of("fixed upper"), sample_rate=chip(format).sample_rate)
    program = nz.compile_circuit(layers(2).measure_all(inplace=False), device)
    upper, lower = np.abs(check(program, tmp_path, format).flux_awg).max(axis=1)
    assert (upper, lower) == pytest.approx((0, 4 * device.pairs[0].crossings[0]), abs=0.05)


@pytest.mark.parametrize("filters", ["real-time", "offline"])
@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("qubits", [2, 3])
def test_files_read_back_give_the_reports_fidelity(tmp_path, format, filters, qubits):
    circuit = layers(3, qubits)
    circuit.sx(range(qubits))
    circuit.measure_all()
    program = nz.compile_circuit(circuit, chip(format))
    played = check(program, tmp_path, format, filters, steps=1 if filters == "offline" else 1.5)
    if format == "qblox":
        flux, drive = readers.read_qblox_exactly(tmp_path)
        played = replace(played, flux_awg=flux, drive=drive)
    expected, found = (nz.simulate(program, noise="markovian", waveforms=w) for w in (None, played))
    # With three qubits, idle ZZ makes the plain fidelity first order in the converter's rounding.
    figure = "state_fidelity" if qubits == 2 else "zz_corrected_fidelity"
    assert getattr(found, figure) == pytest.approx(getattr(expected, figure), abs=1e-4)
    for ours, theirs in zip(expected.gates, found.gates, strict=True):
        assert theirs.fidelity == pytest.approx(ours.fidelity, abs=1e-4)


@pytest.mark.parametrize("format", FORMATS)
def test_loops_odd_delays_and_long_waits_play_as_unrolled(tmp_path, format):
    circuit = layers(1, qubits=3)
    circuit.delay(5, 0)
    with circuit.for_loop(range(3)):
        circuit.sx(0)
        circuit.delay(37, 1)
        circuit.cz(1, 2)
        circuit.delay(43, 1)
        with circuit.for_loop(range(2)):
            circuit.rz(0.4, 1)
            circuit.sx(1)
            circuit.cz(0, 1)
            circuit.rz(1.1, 0)
    with circuit.for_loop(range(2)) as k:
        circuit.rz(k * 0.5, 1)
        circuit.sx(1)
    circuit.delay(300_000)
    circuit.sx(range(3))
    check(nz.compile_circuit(circuit, chip(format)), tmp_path, format)


@pytest.mark.parametrize("outcome", [0, 1])
@pytest.mark.parametrize("format", FORMATS)
def test_branches_keep_channels_in_step_and_frames_right(tmp_path, format, outcome):
    circuit = QuantumCircuit(3, 1)
    circuit.sx(0)
    circuit.rz(0.3, 1)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)) as otherwise:
        circuit.sx(1)
        circuit.cz(1, 2)
        circuit.rz(0.8, 1)
    with otherwise:
        circuit.rz(-1.3, 1)
    circuit.sx([1, 2])
    circuit.barrier()
    circuit.reset(2)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, chip(format))
    nz.export_program(program, tmp_path, format=format)

    played, measured = [], [op for op in program.schedule.operations if op.name == "measure"]
    for op in program.schedule.operations:
        if isinstance(op.control, When) and op.control.holds(outcome | 1 - outcome << 3):
            played += op.control.body.unrolled(start=op.body_start)
        elif op.control is None:
            played.append(op)
    results = {
        "hdawg": [outcome, (1 - outcome) << 2],
        "qblox": [(measured[1 - outcome].qubits[0], measured[1 - outcome].end)],
        "openpulse": [outcome, 1 - outcome],
    }
    flux, drive, _ = read(tmp_path, format, results[format])
    timeline, span = Timeline(played), (range(3), 0, program.schedule.duration)
    assert np.abs(drive - timeline.drive(*span)).max() < 9 * STEP
    for qubit, target, volts in zip(program.device.qubits, timeline.flux(*span), flux, strict=True):
        expected = 4 * qubit.believed_line.predistort(
            target, sample_rate=program.device.sample_rate
        )
        assert np.abs(volts - expected).max() < 6 * 2.5 * STEP


def test_command_tables_fit_the_vendors_schema(device, tmp_path):
    import jsonschema

    nz.export_program(nz.compile_circuit(nz.load_circuit(BELL), device), tmp_path, format="hdawg")
    schema = json.loads((files("zhinst.toolkit") / "resources/ct_schema_hdawg.json").read_text())
    for path in tmp_path.glob("*_table.json"):
        table = readers.load(path) | {"header": {"version": "0.2"}}  # the only one that it knows
        assert jsonschema.Draft4Validator(schema).is_valid(table)


@pytest.mark.parametrize("format", FORMATS)
def test_a_thousand_czs_need_no_more_memory_than_ten(tmp_path, format):
    sizes = []
    for count in (10, 1000):
        folder = tmp_path / str(count)
        nz.export_program(nz.compile_circuit(layers(count), chip(format)), folder, format=format)
        sequencers = readers.load(folder / "manifest.json")["sequencers"]
        sizes.append(sum(entry["wave_samples"] for entry in sequencers))
    assert sizes[0] == sizes[1] > 0
    if format != "openpulse":
        read(folder, format)


def with_line(format, *stages):
    """Return a chip on which only qH has a line, and its gate."""
    """Return a chip with this line, and a CZ that its predistortion leaves right."""
    ideal = chip(format).with_ideal_lines()
    cz = replace(nz.calibrate_cz(ideal, (0, 1)), tuned_for=None)
    return with_qubit(ideal, 0, line=nz.Line(stages)), cz


@pytest.mark.parametrize("format", FORMATS)
def test_filters_on_one_line_leave_it_aligned_and_are_applied_once(tmp_path, format):
    stages = [nz.HighPass(tau=5e-6), nz.Exponential(amplitude=0.1, tau=50e-9)]
    stages.append(nz.Fir(taps=(1.1, -0.1), sample_rate=chip(format).sample_rate, correction=True))
    device, cz = with_line(format, *stages)
    check(nz.compile_circuit(layers(2), device, calibration=cz), tmp_path, format)
    first, second = readers.load(tmp_path / "manifest.json")["flux_filters"]
    assert first["latency_samples"] == second["latency_samples"]
    assert len(first["on_instrument"]) == (2 if format == "qblox" else 3)
    (taps,) = [t for t in first["real_time_taps"] if t["feedback"] and t["feedback"][0] < 0.999]
    assert taps["feedback"][0] > 0
    assert sum(taps["feedforward"]) / (1 - sum(taps["feedback"])) == pytest.approx(1)


def test_qbloxs_own_filters_flatten_the_step(tmp_path):
    sizes = ((0.1, 50e-9), (-0.08, 12e-9), (0.02, 900e-9))
    device, cz = with_line("qblox", *(nz.Exponential(amplitude=a, tau=tau) for a, tau in sizes))
    nz.export_program(
        nz.compile_circuit(layers(1), device, calibration=cz), tmp_path, format="qblox"
    )
    played = readers.qblox_output(
        np.full(5000, 0.5), readers.load(tmp_path / "qcm0_settings.json"), 0
    )
    assert device.qubits[0].line.distort(played, sample_rate=1e9) == pytest.approx(0.5, abs=1e-9)


def test_a_fifth_exponential_goes_into_the_samples_and_its_cut_tail_is_reported(tmp_path):
    taus = (8e-9, 30e-9, 100e-9, 300e-9, 1e-6)
    device, cz = with_line("qblox", *(nz.Exponential(amplitude=-0.04, tau=tau) for tau in taus))
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, device, calibration=cz)
    with pytest.warns(nz.NetZeroWarning, match="tail .* is cut"):
        played = check(program, tmp_path, "qblox", steps=None)
    manifest = readers.load(tmp_path / "manifest.json")
    assert [stage["tau"] for stage in manifest["flux_filters"][0]["in_samples"]] == [8e-9]
    first, second = nz.simulate(program, noise="none", waveforms=played).gates
    assert first.fidelity > 0.999
    assert 1 - second.fidelity == pytest.approx(
        manifest["cut_tails"][0]["next_gate_error"], rel=0.3
    )


def test_the_hdawgs_bounce_has_the_right_sign(tmp_path):
    device, cz = with_line("hdawg", nz.Echo(amplitude=0.01, delay=5e-9))
    check(nz.compile_circuit(layers(2), device, calibration=cz), tmp_path, "hdawg")


def test_wiring_comes_from_the_device_file(tmp_path):
    device = edited('name = "qM"', 'name = "qM"\nflux_output = 11\ndrive_output = 0')
    check(nz.compile_circuit(layers(2), device), tmp_path, "hdawg")
    entries = readers.load(tmp_path / "manifest.json")["sequencers"]
    found = {(e["instrument"], e["core"]): (e["carries"], e["qubits"]) for e in entries}
    assert found["hdawg0", 0] == ("drive", [1])
    assert found["hdawg1", 1] == ("flux", [None, 1])
