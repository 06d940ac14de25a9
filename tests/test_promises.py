"""What a release promises: its interface stays, and files that it stored still open whole.

Lines of `api.txt` and the stored files may be added to, but not changed: see CONTRIBUTING.md.
"""

import json
import shutil
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import DATA
from public_api import DYNAMICS, listing
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.pulses.shapes import SHAPES

STORED = DATA / "format_1"
RESULTS = [
    nz.Report,
    *(getattr(nz.experiments, n) for n in nz.experiments.__all__ if n[0].isupper()),
]


@pytest.fixture
def chip():
    return nz.load_device(STORED / "starmon3.toml")


def keys(value, prefix=""):
    """Return the path of every key in nested JSON."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in (prefix + name, *keys(item, f"{prefix}{name}."))}


def without_new_keys(value, stored):
    """Return nested JSON with only the keys that ``stored`` has. Later ones have defaults."""
    if isinstance(stored, dict):
        return {key: without_new_keys(value[key], item) for key, item in stored.items()}
    if isinstance(stored, list):
        return [without_new_keys(*both) for both in zip(value, stored, strict=True)]
    return value


def test_the_public_interface_is_the_listed_one():
    listed = (DATA / "api.txt").read_text().splitlines()
    if not find_spec("qiskit_dynamics"):
        listed = [line for line in listed if not line.startswith(DYNAMICS)]
    assert listing() == listed


def test_a_stored_device_keeps_every_value():
    device = nz.load_device(STORED / "device.toml")
    (a, b), (coupling,) = device.qubits, device.couplings
    found = [
        *(device.sample_rate, device.output_range, device.bandwidth, device.intermediate_frequency),
        *(1e9 * time for time in vars(device.timing).values()),
        *(a.frequency, a.sweet_spot, a.anharmonicity, a.t1, a.t2_echo),
        *(a.flux_noise_1f, a.flux_noise_static, a.volts_per_flux_quantum, a.asymmetry, a.idle_side),
        *(*a.readout_errors, a.rabi_rate, a.flux_output, a.drive_output),
        *(coupling.j1, coupling.bus, *np.ravel(device.crosstalk)),
    ]
    assert found == pytest.approx(
        [
            *(2e9, 2, 600e6, -80e6),
            *(30, 14, 24, 500, 300, 0),
            *(5.8e9, 5.82e9, -300e6, 20e-6, 25e-6),
            *(5e-6, 40e-6, 3, 0.2, -1),
            *(0.01, 0.03, 150e6, 5, 2),
            *(17e6, 8.5e9, 1, 0.02, 0.01, 1),
        ]
    )
    assert (device.name, b.name, b.tunable, coupling.virtual_z) == ("every key", "B", False, True)
    stages = (
        nz.HighPass(tau=40e-6),
        nz.Exponential(amplitude=-0.05, tau=10e-9),
        nz.Echo(amplitude=0.01, delay=5e-9),
        nz.Fir(taps=(1.02, -0.02), sample_rate=2e9, correction=True),
    )
    assert a.line == nz.Line(stages, rise_time=0.3e-9)
    assert a.line_estimate == nz.Line((nz.Exponential(amplitude=-0.04, tau=11e-9),))


@pytest.mark.parametrize("shape", SHAPES)
def test_stored_parameters_still_make_a_good_gate(chip, shape):
    (cz,) = nz.load_calibration(STORED / f"gates_{shape}.toml", chip).cz
    assert (cz.shape, cz.flux.shape) == (shape, (2, 96))
    assert cz.error < 1e-4


@pytest.mark.parametrize("result", RESULTS, ids=lambda result: result.kind)
def test_a_stored_result_opens_whole(result):
    path = STORED / "results" / f"{result.kind}.json"
    stored, loaded = json.loads(path.read_text()), result.load(path)
    assert without_new_keys(loaded.to_dict(), stored) == stored
    assert result is nz.Report or loaded.draw().axes


def test_a_stored_bring_up_opens_whole(tmp_path):
    old = STORED / "bring_up"
    result = nz.BringUp.load(old)
    assert result.errors["qM", "qH"].value < 2e-3
    assert [cz.qubits for cz in result.calibration.cz] == [("qH", "qM")]
    result.save(tmp_path)
    was, now = (json.loads((folder / "bring_up.json").read_text()) for folder in (old, tmp_path))
    assert without_new_keys(now, was) == was


def test_a_stored_round_of_a_bring_up_is_taken_up(tmp_path):
    def runner(programs, shots):
        raise KeyboardInterrupt(programs[0].circuit.name)

    shutil.copytree(STORED / "bring_up/round_1", tmp_path / "round_1")
    done = len(json.loads((tmp_path / "round_1/counts.json").read_text()))
    device = nz.load_device(STORED / "bring_up/guesses.toml")
    with pytest.raises(KeyboardInterrupt, match=f"program_{done:03}"):
        nz.bring_up(device, runner, [("qH", "qM")], folder=tmp_path, progress=False)


def test_a_stored_gate_keeps_its_parking():
    device = nz.load_device(STORED / "device_parking.toml")
    gates = nz.load_calibration(STORED / "gates_parking.toml", device)
    (cz,) = gates.cz
    (pulse,) = cz.parking
    assert (cz.qubits, pulse.qubit, pulse.samples, pulse.phase) == (("D1", "X1"), "Z1", 96, 0.25)
    circuit = QuantumCircuit(7)
    circuit.cz(*device.pair(cz.qubits).indices)
    (parked,) = nz.compile_circuit(circuit, device, calibration=gates).parking
    assert (parked.qubit, parked.frequency) == (device.index("Z1"), pulse.frequency)


def test_a_stored_export_keeps_its_lines_delays(tmp_path):
    circuit, old = QuantumCircuit(2, 1), STORED / "export_delays"
    circuit.sx(0)
    circuit.cz(0, 1)
    circuit.measure(0, 0)
    device = nz.load_device(old / "device.toml")
    gates = nz.load_calibration(old / "calibration.toml", device)
    nz.export_program(nz.compile_circuit(circuit, device, calibration=gates), tmp_path)
    was, now = (json.loads((folder / "manifest.json").read_text()) for folder in (old, tmp_path))
    assert keys(was) <= keys(now)
    # 5.2 ns and -2.3 ns at 2.4 GS/s, rounded down.
    assert (was["flux_advance_samples"], was["drive_start_sample"]) == ([12, -6, 0], 12)
    for key in ("flux_advance_samples", "drive_start_sample", "samples", "measurements"):
        assert now[key] == was[key]
    with np.load(old / "waveforms.npz") as stored, np.load(tmp_path / "waveforms.npz") as made:
        for name in stored:
            assert made[name] == pytest.approx(stored[name], abs=1e-9)


def test_a_stored_export_is_made_again_from_its_calibration(chip, tmp_path):
    circuit, old = QuantumCircuit(2), STORED / "export"
    circuit.sx(0)
    circuit.cz(0, 1)
    gates = nz.load_calibration(old / "calibration.toml", chip)
    for format in ("npz", "csv", "hdawg"):
        program = nz.compile_circuit(circuit, chip, calibration=gates)
        nz.export_program(program, tmp_path / format, format=format)
    with np.load(old / "waveforms.npz") as was, np.load(tmp_path / "npz/waveforms.npz") as now:
        for name in was:
            assert now[name] == pytest.approx(was[name], abs=1e-9)
    was, now = (
        np.genfromtxt(folder / "waveforms.csv", delimiter=",", names=True)
        for folder in (old, tmp_path / "csv")
    )
    for name in was.dtype.names:
        assert now[name] == pytest.approx(was[name], abs=1e-9)
    was, now = (json.loads((f / "manifest.json").read_text()) for f in (old, tmp_path / "hdawg"))
    assert keys(was) <= keys(now)
    assert was["device"] == now["device"]
