"""Seeded properties of the whole path. Those of one layer stand beside its other tests."""

import numpy as np
import pytest
import tomli_w
from helpers import noiseless
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Statevector

import qiskit_nzcz as nz
from qiskit_nzcz.pulses.shapes import SHAPES

SEEDS = st.integers(0, 2**32 - 1)
NAMES = st.text(st.characters(exclude_categories=["C", "Z"]), min_size=1, max_size=12)


def scheduled_unitary(program):
    """Multiply out perfect gates in the order, and on the qubits, that the schedule has them."""
    circuit = program.circuit.copy_empty_like()
    for op in program.schedule.unrolled():
        angles = [op.angle] * (op.name == "rz")
        getattr(circuit, op.name.removeprefix("nz_"))(*angles, *op.qubits)
    return Operator.from_circuit(circuit)


@given(SEEDS)
def test_a_random_circuit_is_scheduled_as_its_own_unitary(device, seed):
    circuit = random_circuit(3, 3, seed=seed)
    program = nz.compile_circuit(circuit, device)
    assert scheduled_unitary(program).equiv(Operator(circuit))
    assert np.abs(program.waveforms().flux_target.sum(axis=1)).max() < 1e-9


@given(SEEDS)
def test_the_pulses_of_a_random_circuit_give_qiskits_probabilities(device, seed):
    circuit = random_circuit(2, 2, max_operands=2, seed=seed)
    report, expected = noiseless(circuit, device), Statevector(circuit).probabilities_dict()
    assert sum(report.probabilities.values()) == pytest.approx(1)
    for bits, chance in expected.items():
        assert report.ideal_probabilities.get(bits, 0) == pytest.approx(chance, abs=1e-9)
    assert report.zz_corrected_fidelity > 0.995


@given(st.integers(0, 1), st.integers(0, 1000), st.floats(-2, 2), st.floats(0, 1), st.floats(-2, 2))
def test_any_sudden_pulse_sums_to_zero(device, which, choice, detuning, tunable, skew):
    shape, pair = SHAPES["sudden"], device.pairs[which]
    layouts = shape.layouts(pair, 67, device.sample_rate)
    knobs = {"detuning_j2": detuning, "tunable": tunable, "skew_j2": skew}
    assert abs(shape.pulse(pair, layouts[choice % len(layouts)] | knobs).sum()) < 1e-12


@given(NAMES, st.floats(4, 8), st.floats(-0.3, 0.3), st.sampled_from(["utf-8", "utf-16"]))
def test_a_device_file_gives_back_its_values(tmp_path_factory, name, ghz, amplitude, encoding):
    qubit = {"name": name, "frequency_ghz": ghz, "anharmonicity_mhz": -300, "t1_us": 20}
    qubit |= {"t2_echo_us": 20, "line": {"exponentials": [{"amplitude": amplitude, "tau_ns": 9}]}}
    path = tmp_path_factory.mktemp("device") / "chip.toml"
    path.write_text(tomli_w.dumps({"format": 1, "qubits": [qubit]}), encoding=encoding)
    (found,) = nz.load_device(path).qubits
    assert (found.name, found.frequency) == (name, ghz * 1e9)
    assert found.line == nz.Line((nz.Exponential(amplitude=amplitude, tau=9e-9),))


@given(SEEDS)
def test_a_calibration_with_any_values_round_trips(device, tmp_path_factory, seed):
    folder, random = tmp_path_factory.mktemp("gates"), np.random.default_rng(seed)
    knobs = {name: random.uniform(k.low, k.high) for name, k in SHAPES["net_zero"].knobs.items()}
    tuned = nz.calibrate_cz(device, (0, 1))
    cz = nz.CZCalibration(**vars(tuned) | {"parameters": tuned.parameters | knobs})
    with pytest.warns(nz.NetZeroWarning, match="does not follow from its parameters"):
        nz.save_calibration(nz.Calibration(device=device, cz=(cz,)), folder / "first")
    loaded = nz.load_calibration(folder / "first", device)
    nz.save_calibration(loaded, folder / "second")
    assert loaded.cz[0].parameters == cz.parameters
    assert (folder / "first").read_text() == (folder / "second").read_text()


@given(NAMES, st.lists(st.floats(allow_infinity=False), min_size=1, max_size=9))
def test_a_result_round_trips_to_the_last_bit(tmp_path_factory, source, values):
    path, array = tmp_path_factory.mktemp("result") / "scan.json", np.array(values)
    nz.experiments.Cryoscope(source=source, durations=array, p_x=array, p_y=-array).save(path)
    loaded = nz.experiments.Cryoscope.load(path)
    assert loaded.source == source
    assert np.array_equal(loaded.p_y, -array, equal_nan=True)
