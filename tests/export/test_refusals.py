"""What cannot be exported is refused with the reason, before anything is written."""

from dataclasses import replace

import pytest
from helpers import bell, edited, layers, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def feedback(*, stale=False, nested=False, register=False, delay=0):
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    if stale:
        circuit.barrier()
        circuit.reset(1)
        circuit.reset(1)
    with circuit.if_test((circuit.cregs[0] if register else circuit.clbits[0], 1)):
        circuit.x(1)
        circuit.delay(delay, 1)
        if nested:
            circuit.reset(0)
    return circuit


def looped(count):
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(count)):
        circuit.x(0)
    return circuit


def angles(count):
    circuit = QuantumCircuit(1)
    for k in range(count):
        circuit.rz(k / 1000, 0)
        circuit.sx(0)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "preset", "options", "message"),
    [
        (bell, "starmon3", {"format": "qblox"}, "set awg.sample_rate_ghz to 1"),
        (bell, "starmon3", {"format": "npz", "filters": "real-time"}, "no real-time"),
        (feedback, "starmon3", {"format": "npz"}, "branches on a measurement"),
        (feedback, "starmon3", {"format": "hdawg", "filters": "offline"}, "offline predistortion"),
        (lambda: feedback(delay=5), "starmon3", {"format": "hdawg"}, "multiples of 16"),
        (lambda: angles(1100), "starmon3", {"format": "hdawg"}, "command-table entries"),
        (lambda: layers(9000), "starmon3", {"format": "hdawg"}, "instructions.*for_loop"),
        (lambda: feedback(stale=True), "starmon3_qblox", {"format": "qblox"}, "older bit"),
        (lambda: feedback(nested=True), "starmon3_qblox", {"format": "qblox"}, "inside a branch"),
        (lambda: feedback(register=True), "starmon3_qblox", {"format": "qblox"}, "one bit"),
        (lambda: looped(100), "starmon3_qblox", {"format": "qblox"}, "run dry"),
        (
            lambda: layers(300),
            "starmon3_qblox",
            {"format": "qblox", "filters": "offline"},
            "memory",
        ),
    ],
)
def test_the_reason_is_given(tmp_path, circuit, preset, options, message):
    program = nz.compile_circuit(circuit(), nz.load_device(preset))
    with pytest.raises(nz.NetZeroError, match=message):
        nz.export_program(program, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_flux_past_the_instruments_range_is_refused(device, tmp_path):
    loud = replace(with_qubit(device, 0, volts_per_flux_quantum=12.0), output_range=5.0)
    program = nz.compile_circuit(bell(), loud, calibration=nz.calibrate_cz(device, (0, 1)))
    with pytest.raises(nz.NetZeroError, match=r"qH.*range of 2\.5 V"):
        nz.export_program(program, tmp_path, format="hdawg")


def test_two_lines_on_one_output_are_refused():
    with pytest.raises(nz.NetZeroError, match=r"qubits\[1\].flux_output: output 3 is already"):
        edited(
            'name = "qH"',
            'name = "qH"\ndrive_output = 2',
            'name = "qM"',
            'name = "qM"\nflux_output = 3',
        )


@pytest.mark.parametrize("format", ["csv", "hdawg", "openpulse"])
def test_a_name_cannot_alter_a_program_or_a_path(device, tmp_path, format):
    hostile = '../x"; playZero(32);\n// $0 */'
    renamed, circuit = replace(with_qubit(device, 0, name=hostile), name=hostile), bell()
    circuit.name = hostile
    plain, other = (
        {
            path.name: path.read_text()
            for path in nz.export_program(program, tmp_path / name, format=format)
        }
        for name, program in (
            ("a", nz.compile_circuit(bell(), device)),
            ("b", nz.compile_circuit(circuit, renamed)),
        )
    )
    assert {name for name in other if plain[name] != other[name]} == {
        "manifest.json",
        "calibration.toml",
    }
    assert (
        nz.load_calibration(tmp_path / "b" / "calibration.toml", renamed).cz[0].qubits[0] == hostile
    )


def test_a_failed_export_leaves_the_earlier_one_whole(device, tmp_path):
    paths = nz.export_program(nz.compile_circuit(bell(), device), tmp_path, format="hdawg")
    before = {path: path.read_bytes() for path in paths}
    with pytest.raises(nz.NetZeroError):
        nz.export_program(
            nz.compile_circuit(angles(1100), device), tmp_path, format="hdawg", overwrite=True
        )
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_files_left_from_an_earlier_export_are_pointed_out_and_kept(device, tmp_path):
    program = nz.compile_circuit(layers(1), device)
    nz.export_program(program, tmp_path, format="csv")
    with pytest.warns(nz.NetZeroWarning, match=r"earlier export.*waveforms\.csv"):
        nz.export_program(program, tmp_path, format="npz", overwrite=True)
    assert (tmp_path / "waveforms.csv").exists()
