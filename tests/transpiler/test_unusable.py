"""Compiling for a chip with unusable parts, or with guessed values."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import DATA, bell, with_qubit
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.usable import unusable_parts, usable_pairs
from qiskit_nzcz.qec.surface_code import find_code
from qiskit_nzcz.transpiler.compiler import _translate
from qiskit_nzcz.transpiler.guesses import guesses_behind
from qiskit_nzcz.transpiler.target import build_target


def with_coupling(device, index, **fields):
    couplings = list(device.couplings)
    couplings[index] = replace(couplings[index], **fields)
    return replace(device, couplings=couplings)


@pytest.fixture(scope="module")
def damaged():
    """Surface-7 without D1 and X1-D4. That leaves the chain Z1, D3, X1, D2, Z2, D4."""
    chip = nz.load_device("surface7").with_ideal_lines()
    return with_coupling(with_qubit(chip, 0, unusable="no signal"), 3, unusable="a defect")


def triangle():
    """Three qubits that no chain holds without a swap, and one on its own."""
    circuit = QuantumCircuit(4)
    for qubit in range(4):
        circuit.ry(0.4 + 0.5 * qubit, qubit)
    for a, b in ((0, 1), (1, 2), (2, 0)):
        circuit.cx(a, b)
        circuit.rx(0.3, a)
    return circuit


def assert_same_on_usable_parts(routed, circuit, chip):
    pairs = {frozenset(pair.indices) for pair in usable_pairs(chip)}
    for step in routed.data:
        qubits = frozenset(routed.find_bit(qubit).index for qubit in step.qubits)
        assert not any(chip.qubits[q].unusable for q in qubits)
        assert len(qubits) == 1 or qubits in pairs
    expected = QuantumCircuit(routed.num_qubits)
    expected.compose(circuit, routed.layout.final_index_layout(), inplace=True)
    assert Statevector(routed).equiv(Statevector(expected))


@pytest.fixture(scope="module")
def backend(damaged):
    return nz.NetZeroBackend(damaged, progress=False)


def test_the_target_leaves_them_out(backend):
    target = backend.target
    assert target.num_qubits == 7
    assert not any(0 in qubits for qubits in target.qargs if qubits)
    assert (4, 3) not in target["cz"]
    assert (4, 2) in target["cz"]


@pytest.mark.parametrize("level", [1, 2, 3])
def test_transpile_routes_around_them(backend, damaged, level):
    alone = QuantumCircuit(6)
    for qubit in range(6):
        alone.ry(0.3 + 0.4 * qubit, qubit)
    for circuit in (triangle(), alone):
        options = {"optimization_level": level, "seed_transpiler": 1}
        routed = transpile(circuit, backend, scheduling_method="alap", **options)  # tunes no CZ
        routed.data = [step for step in routed.data if step.name != "delay"]
        assert_same_on_usable_parts(routed, circuit, damaged)


def test_our_own_translation_routes_around_them(damaged):
    gates = GateSet(damaged, None, shape="net_zero", progress=False)
    routed = _translate(triangle(), gates, False)
    assert routed.count_ops()["cz"] > 3
    assert_same_on_usable_parts(routed, triangle(), damaged)

    across = QuantumCircuit(5)  # its qubits work, so they start where they are
    across.h(4)
    across.cx(4, 3)
    routed = _translate(across, gates, False)
    assert routed.layout.initial_index_layout()[:5] == [0, 1, 2, 3, 4]
    assert_same_on_usable_parts(routed, across, damaged)


def test_bodies_are_translated_beside_a_dead_qubit(ideal):
    chip = with_qubit(ideal, 0, unusable="dead")
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.y(1)
    routed = transpile(circuit, nz.NetZeroBackend(chip, progress=False), optimization_level=1)
    for each in (circuit, routed):
        played = nz.compile_circuit(each, chip, progress=False).schedule.walk()
        assert {op.qubits for op in played if op.name in ("measure", "x")} == {(1,), (2,)}


def test_transpile_routes_on_the_few_qubits_that_are_left(ideal):
    dead = [replace(ideal.qubits[0], name=f"dead{k}", unusable="dead") for k in range(9)]
    chip = replace(ideal, qubits=(*ideal.qubits, *dead))
    circuit = QuantumCircuit(3)
    for a, b in ((0, 1), (1, 2), (2, 0)):
        circuit.h(a)
        circuit.cz(a, b)
    target = build_target(
        GateSet(chip, None, shape="net_zero", progress=False), fractional=False, properties=False
    )
    routed = transpile(circuit, target=target, optimization_level=1, seed_transpiler=1)
    used = {routed.find_bit(qubit).index for step in routed.data for qubit in step.qubits}
    assert len(used) >= 3
    assert not any(chip.qubits[q].unusable for q in used)


@pytest.mark.slow
def test_a_bell_circuit_moves_off_a_dead_qubit(ideal):
    chip = with_qubit(ideal, 0, asymmetry=0.9, unusable="open line")
    program = nz.compile_circuit(bell(), chip, cancel_zz=True, progress=False)
    assert not program.waveforms().flux_awg[0].any()
    assert not program.waveforms().drive[0].any()
    assert nz.simulate(program, noise="none").state_fidelity > 0.99
    tuned = nz.calibrate(chip, progress=False)
    assert [cz.qubits for cz in tuned.cz] == [("qM", "qL")]
    assert {pulse.qubit for pulse in tuned.drag} == {"qM", "qL"}
    backend = nz.NetZeroBackend(chip, progress=False, noise="none", seed_simulator=1)
    counts = backend.run(transpile(bell(), backend), shots=200).result().get_counts()
    assert min(counts["00"], counts["11"]) > 70


def test_what_is_pinned_or_too_large_is_refused(backend, damaged):
    read = QuantumCircuit(1, 1)
    read.measure(0, 0)
    with pytest.raises(nz.NetZeroError, match=r"D1 .* is unusable: no signal"):
        nz.compile_circuit(read, damaged)
    with pytest.raises(nz.NetZeroError, match=r"D1 .* is unusable: no signal"):
        transpile(bell(), backend, initial_layout=[0, 4])
    gate = QuantumCircuit(5)
    gate.cz(3, 4)
    with pytest.raises(nz.NetZeroError, match=r"X1-D4 has no CZ \(a defect\)"):
        backend.run(gate)
    with pytest.raises(nz.NetZeroError, match="a defect"):
        nz.calibrate_cz(damaged, ("X1", "D4"))
    everyone = QuantumCircuit(7)
    everyone.h(range(7))
    listed = r"D1 \(no signal\), X1-D4 \(a defect\)"
    for attempt in (
        lambda: nz.compile_circuit(everyone, damaged),
        lambda: transpile(everyone, backend, optimization_level=1),
        lambda: find_code(damaged),
    ):
        with pytest.raises(nz.NetZeroError, match=listed):
            attempt()


def test_no_gate_parks_an_unusable_qubit():
    chip = with_qubit(nz.load_device("surface7"), 2, unusable="no signal")
    assert "X1-D4" in dict(unusable_parts(chip))
    with pytest.raises(nz.NetZeroError, match="would have to park D3, which is unusable"):
        nz.calibrate_cz(chip, ("X1", "D4"))


def test_a_given_gate_of_an_unusable_pair_is_not_played():
    chip = nz.load_device(DATA / "format_1/starmon3.toml")
    chip = with_coupling(chip, 0, unusable="a defect")
    given = nz.load_calibration(DATA / "format_1/gates_net_zero.toml", chip)
    with pytest.raises(nz.NetZeroError, match="a defect"):
        GateSet(chip, given, shape="net_zero", progress=False).cz((0, 1))


def native_bell():
    circuit = QuantumCircuit(3, 2)
    circuit.sx([1, 2])
    circuit.cz(1, 2)
    circuit.measure([1, 2], [0, 1])
    return circuit


@pytest.mark.parametrize("path", ["compile", "pass", "plug-in", "backend"])
def test_every_path_warns_once_of_a_guess(ideal, path):
    chip = with_coupling(with_qubit(ideal, 0, unusable="dead"), 1, guessed=("j1_mhz",))
    chip = with_qubit(chip, 1, guessed=("asymmetry", "t1_us", "volts_per_flux_quantum"))
    backend = nz.NetZeroBackend(chip, progress=False, runner=lambda p, n: [{"00": n}] * len(p))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", nz.NetZeroWarning)
        if path == "compile":
            nz.compile_circuit(native_bell(), chip, progress=False)
        elif path == "pass":
            PassManager(nz.SchedulePass(chip, progress=False)).run(native_bell())
        elif path == "plug-in":
            transpile(bell(), backend)
        else:
            backend.run([native_bell(), native_bell()])
    (warning,) = caught
    assert "volts_per_flux_quantum of qM; j1_mhz of qM-qL; asymmetry of qM." in str(warning.message)
    assert str(warning.message).endswith("run 'nzcz bring-up'.")
    assert warning.filename == __file__


def test_only_guesses_that_change_the_program_count(ideal):
    chip = with_qubit(ideal, 0, guessed=("volts_per_flux_quantum", "rabi_rate_mhz"))
    chip = with_qubit(chip, 1, guessed=("t1_us", "readout_error_0", "flux_noise_1f_uphi0"))
    chip = with_coupling(chip, 0, guessed=("j1_mhz",))
    chip = replace(chip, guessed=("timing.feedback_ns", "awg.bandwidth_mhz"))
    program = nz.compile_circuit(native_bell(), chip, progress=False)  # a warning would fail it
    plain = nz.compile_circuit(native_bell(), ideal, progress=False)
    assert np.array_equal(program.waveforms().flux_awg, plain.waveforms().flux_awg)

    # With crosstalk, the line of qH plays too.
    mixed = replace(chip, crosstalk=np.eye(3) * 0.99 + 0.01, guessed=("timing.readout_ns",))
    assert guesses_behind(replace(program, device=mixed)) == [
        ("volts_per_flux_quantum", "qH"),
        ("timing.readout_ns", ""),
    ]
