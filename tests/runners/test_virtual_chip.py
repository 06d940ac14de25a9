from dataclasses import replace

import numpy as np
import pytest
import qiskit
from helpers import bell, with_qubit
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp
from true_chips import true_error

import qiskit_nzcz as nz

SHOTS = 1_000_000


def frequencies(chip, program, **options):
    (counts,) = nz.VirtualChip(chip, seed=1, **options)([program], SHOTS)
    return {bits: count / SHOTS for bits, count in counts.items()}


def scaled_volts(device, factor):
    return with_qubit(device, 0, volts_per_flux_quantum=4.0 * factor)


def test_on_the_compiled_for_device_it_agrees_with_simulate(device):
    program = nz.compile_circuit(bell(), device)
    assert frequencies(device, program) == pytest.approx(
        nz.simulate(program).probabilities, abs=2e-3
    )


def test_volts_that_are_half_a_percent_off_ruin_the_gate(device):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.cz(0, 1)
    circuit.h(0)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, device)
    found = frequencies(scaled_volts(device, 1.005), program, noise="none")
    assert found["00"] + found["11"] < 0.75
    louder = replace(
        program.waveforms(), flux_awg=program.waveforms().flux_awg / [[1.005], [1], [1]]
    )
    assert found == pytest.approx(
        nz.simulate(program, noise="none", waveforms=louder).probabilities, abs=2e-3
    )


def test_it_has_the_chips_own_line_crosstalk_coupling_and_readout(device):
    line = replace(device.qubits[0].line, rise_time=0.2e-9)
    chip = with_qubit(device, 0, line=line, readout_errors=(0.02, 0.07))
    couplings = (replace(chip.couplings[0], j1=13e6), chip.couplings[1])
    chip = replace(chip, couplings=couplings, crosstalk=((1, 0.01, 0), (0.02, 1, 0), (0, 0, 1)))
    program = nz.compile_circuit(bell(), device)
    expected = nz.simulate(replace(program, device=chip), waveforms=program.waveforms())
    assert frequencies(chip, program) == pytest.approx(expected.probabilities, abs=2e-3)


@pytest.mark.parametrize("flow", ["none", "loop", "branch"])
def test_a_qubit_off_its_drives_frequency_gives_a_ramsey_fringe_of_the_right_sign(ideal, flow):
    circuit = QuantumCircuit(2, 2)
    circuit.sx(1)
    if flow == "loop":
        with circuit.for_loop(range(3)):
            circuit.delay(80, 1)
    elif flow == "branch":
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.x([1, 1])
    circuit.delay(240, 1)
    circuit.rz(np.pi / 2, 1)
    circuit.sx(1)
    circuit.measure(1, 1)
    program = nz.compile_circuit(circuit, ideal)
    chip = with_qubit(ideal, 1, frequency=5.79e9 - 0.5e6, sweet_spot=5.79e9 - 0.5e6)
    # A lower frequency adds phase, as rz does, from about the middle of one pulse to the other's.
    phase = np.pi / 2 + 2 * np.pi * 0.5e6 * (program.schedule.readout_start / 2.4e9 - 18e-9)
    expected = (1 + np.cos(phase)) / 2
    assert frequencies(chip, program, noise="none")["10"] == pytest.approx(expected, abs=4e-3)


def test_counts_have_qiskits_keys_and_follow_the_seed(device):
    circuit = QuantumCircuit(QuantumRegister(3), ClassicalRegister(1), ClassicalRegister(2))
    circuit.x(2)
    circuit.sx(0)
    circuit.measure([0, 2], [0, 2])
    program = nz.compile_circuit(circuit, device)
    first, second = (nz.VirtualChip(device, seed=3, noise="none")([program] * 2, 200) for _ in "ab")
    assert first == second
    assert first[0] != first[1]
    assert set(first[0]) == {"10 0", "10 1"}


def test_what_the_chip_cannot_take_is_refused(device):
    program = nz.compile_circuit(bell(), device)
    runner = nz.VirtualChip(device)
    assert runner.preview(program).drive_frequencies[0] == pytest.approx(6.87e9, abs=1e6)
    for call, message in [
        (lambda: runner(program, 10), "list of programs"),
        (lambda: runner([bell()], 10), "Expected a Program"),
        (lambda: runner([program], 0), "shots must be"),
        (lambda: runner([nz.compile_circuit(bell(False), device)], 10), "measures nothing"),
        (lambda: nz.VirtualChip(nz.load_device("starmon3_qblox"))([program], 1), "GS/s"),
        (lambda: nz.VirtualChip(replace(device, output_range=1.0))([program], 1), "range of 1 V"),
    ]:
        with pytest.raises(nz.NetZeroError, match=message):
            call()


def test_qiskits_primitives_run_on_a_runner(device):
    backend = nz.NetZeroBackend(device, runner=nz.VirtualChip(device, seed=1))
    native = qiskit.transpile(bell(), backend)
    counts = (
        BackendSamplerV2(backend=backend)
        .run([native], shots=500)
        .result()[0]
        .data.meas.get_counts()
    )
    assert counts["00"] + counts["11"] > 480
    state = qiskit.transpile(bell(False), backend)
    observable = SparsePauliOp("XX").apply_layout(state.layout)
    assert BackendEstimatorV2(backend=backend).run([(state, observable)]).result()[0].data.evs > 0.9


def test_a_labs_own_function_is_a_runner_and_its_answer_is_checked(device):
    def backend(*answer):
        return nz.NetZeroBackend(device, runner=lambda programs, shots: list(answer))

    assert backend({"10": 3, "01": 1}).run(bell(), shots=4).result().get_counts() == {
        "10": 3,
        "01": 1,
    }
    for answer, message in [
        ((), "one dict"),
        (({"2": 4},), "key '2'"),
        (({"10": 3},), "add up to 3"),
    ]:
        with pytest.raises(nz.NetZeroError, match=message):
            backend(*answer).run(bell(), shots=4)
    for option in ({"noise": "none"}, {"seed_simulator": 1}, {"rep_delay": 1e-4}):
        with pytest.raises(nz.NetZeroError, match="cannot reach a runner"):
            backend({"10": 4}).run(bell(), shots=4, **option)


def test_its_report_is_that_of_simulate_on_the_compiled_for_device(device):
    program = nz.compile_circuit(bell(), device)
    found, expected = nz.VirtualChip(device).report(program), nz.simulate(program)
    assert found.state_fidelity == pytest.approx(expected.state_fidelity, abs=1e-9)
    assert found.gates[0].fidelity == pytest.approx(expected.gates[0].fidelity, abs=1e-9)
    ruined = nz.VirtualChip(scaled_volts(device, 1.005)).report(program)
    assert max(ruined.state_fidelity, ruined.gates[0].fidelity) < 0.75
    assert ruined.gates[0].spectators == ()


@pytest.mark.parametrize("echo", [False, True])
def test_its_report_is_in_the_frame_of_the_drives(lone_pair, echo):
    """A qubit 1 MHz off turns by a quarter in 250 ns, unless an echo takes that back."""
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.delay(110, 0, unit="ns")
    circuit.x(0) if echo else circuit.delay(20, 0, unit="ns")
    circuit.delay(110, 0, unit="ns")
    circuit.measure(0, 0)
    chip = with_qubit(lone_pair, 0, frequency=lone_pair.qubits[0].frequency - 1e6)
    report = nz.VirtualChip(chip, noise="none").report(nz.compile_circuit(circuit, lone_pair))
    assert report.state_fidelity == pytest.approx(1 if echo else 0.5, abs=0.02)


def test_its_gates_are_in_the_frame_of_the_drives(lone_pair):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    top = lone_pair.qubits[1].frequency + 1e6
    chip = with_qubit(lone_pair, 1, frequency=top, sweet_spot=top)
    program = nz.compile_circuit(circuit, lone_pair)
    (gate,) = nz.VirtualChip(chip, noise="none").report(program).gates
    assert 1 - gate.fidelity == pytest.approx(true_error(chip, (0, 1), lone_pair)[0], rel=0.01)
