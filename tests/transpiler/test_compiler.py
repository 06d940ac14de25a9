from dataclasses import replace

import numpy as np
import pytest
import qiskit
from helpers import bell, layers, noiseless, with_qubit
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager
from scipy.integrate import solve_ivp

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.transpiler.compiler import _stages
from qiskit_nzcz.transpiler.target import build_target


def test_cz_is_the_same_in_both_directions(device):
    programs = []
    for qubits in ((0, 1), (1, 0)):
        circuit = QuantumCircuit(2)
        circuit.cz(*qubits)
        programs.append(nz.compile_circuit(circuit, device))
    assert np.array_equal(*(program.waveforms().flux_awg for program in programs))
    assert nz.simulate(programs[0]).gates == nz.simulate(programs[1]).gates


@pytest.mark.parametrize("pair", [(0, 1), (1, 2)])
@pytest.mark.parametrize("between", [False, True])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_repeated_czs_give_the_ideal_state(device, pair, count, between):
    circuit = QuantumCircuit(3)
    circuit.h(pair)
    for _ in range(count):
        circuit.cz(*pair)
        if between:
            circuit.rz(0.7, pair[0])
            circuit.sx(pair)
    report = noiseless(circuit, device)
    assert len(report.gates) == count
    assert report.zz_corrected_fidelity > 0.999
    assert report.state_fidelity > 0.98


def test_output_past_the_range_names_channel_time_and_peak(ideal):
    cz = replace(nz.calibrate_cz(ideal, (0, 1)), tuned_for=None)  # for any line
    tight = replace(ideal, output_range=4 * np.abs(cz.flux).max() / 0.95)
    assert nz.compile_circuit(bell(), tight, calibration=cz).duration > 0
    boost = nz.Line((nz.Fir(taps=(1.26, -0.1), sample_rate=2.4e9, correction=True),))
    with pytest.raises(nz.NetZeroError, match=r"qH.*peaks at -1\.\d+ V at \d+\.\d ns.*clipped"):
        nz.compile_circuit(bell(), with_qubit(tight, 0, line=boost), calibration=cz)


def test_predistortion_runs_over_the_whole_timeline(device):
    waves = nz.compile_circuit(layers(3), device).waveforms()
    for q, qubit in enumerate(device.qubits):
        arrived = qubit.believed_line.distort(waves.flux_awg[q] / 4, sample_rate=2.4e9)
        assert arrived == pytest.approx(waves.flux_target[q], abs=1e-12)
    first, second = waves.flux_awg[0, 48:144], waves.flux_awg[0, 192:288]
    assert np.abs(first - second).max() > 1e-4


def test_drives_and_virtual_z_have_the_right_signs_in_the_laboratory_frame(ideal):
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.rz(0.9, 0)
    circuit.sx(0)
    drive, qubit = nz.compile_circuit(circuit, ideal).waveforms().drive[0], ideal.qubits[0]
    energies = np.array([0, qubit.frequency, 2 * qubit.frequency + qubit.anharmonicity])
    charge = np.diag([1, 2**0.5], 1) + np.diag([1, 2**0.5], -1)

    def change(t, vector, sample):
        signal = qubit.rabi_rate * (sample * np.exp(2j * np.pi * qubit.frequency * t)).real
        turn = np.exp(2j * np.pi * energies * t)
        return -2j * np.pi * signal * turn * (charge @ (vector / turn))

    vector = np.array([1, 0, 0j])
    for k, sample in enumerate(drive):
        span = np.array([k, k + 1]) / 2.4e9
        vector = solve_ivp(change, span, vector, "DOP853", args=(sample,), rtol=1e-7).y[:, -1]
    circuit.rz(-0.9, 0)  # the frame that is left over
    assert abs(np.vdot(Operator(circuit).data[:, 0], vector[:2])) ** 2 > 0.9999


@pytest.mark.parametrize("level", range(4))
def test_plain_transpile_gives_nz_cz(device, level):
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 2)
    circuit.cry(0.4, 1, 0)
    backend = nz.NetZeroBackend(device)
    isa = qiskit.transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
    assert set(isa.count_ops()) <= {"nz_cz", "rz", "sx", "x"}
    assert all(isinstance(i.operation, nz.NetZeroCZGate) for i in isa.data if len(i.qubits) == 2)
    assert Operator.from_circuit(isa).equiv(circuit)
    assert "cz" not in qiskit.transpile(isa, backend, optimization_level=level).count_ops()


def test_the_passes_work_in_a_users_pass_manager(device):
    manager = PassManager([nz.NetZeroCZPass(), nz.SchedulePass(device), nz.PredistortionPass()])
    assert manager.run(layers(2)).count_ops()["nz_cz"] == 2
    expected = nz.compile_circuit(layers(2), device).waveforms().flux_awg
    assert np.array_equal(manager.property_set["nz_program"].waveforms().flux_awg, expected)
    with pytest.raises(nz.NetZeroError, match="SchedulePass"):
        PassManager([nz.PredistortionPass()]).run(layers(1))


def test_the_target_has_durations_and_simulated_errors(device):
    target = nz.NetZeroBackend(device).target
    gate = nz.simulate(nz.compile_circuit(bell(), device)).gates[0]
    assert target["nz_cz"][1, 0].duration == pytest.approx(40e-9)
    assert target["nz_cz"][1, 0].error == pytest.approx(1 - gate.fidelity)
    limit = 20e-9 * (1 / (6 * 15.2e-6) + 1 / (3 * 19.4e-6))
    assert target["sx"][1,].error == pytest.approx(limit, rel=0.02)


def test_parameters_bind_after_transpiling(device):
    circuit, backend = QuantumCircuit(2), nz.NetZeroBackend(device, noise="none")
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    circuit.measure_all()
    isa = qiskit.transpile(circuit, backend)
    with pytest.raises(nz.NetZeroError, match="unbound parameters: angle"):
        backend.run(isa)
    found = backend.run(isa.assign_parameters([1.0])).result().data()["probabilities"]
    assert found["11"] == pytest.approx(np.sin(0.5) ** 2, abs=5e-3)


def test_a_circuit_that_is_too_wide_is_refused(device):
    with pytest.raises(nz.NetZeroError, match=r"4 qubits.*has 3"):
        nz.compile_circuit(QuantumCircuit(4), device)


def test_a_schedule_holds_each_distinct_pulse_once(device):
    operations = nz.compile_circuit(layers(200), device).schedule.operations
    assert len({op.pulses for op in operations if op.pulses}) == 3


@pytest.mark.parametrize("level", [None, 0, 1, 2, 3])
def test_a_loop_around_a_native_branch_is_translated(device, level):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.cx(0, 1)
        circuit.measure(1, 1)
        with circuit.if_test((circuit.clbits[1], 1)):
            circuit.x(1)
    circuit.measure(0, 0)
    if level is not None:
        circuit = qiskit.transpile(circuit, nz.NetZeroBackend(device), optimization_level=level)
    report = noiseless(circuit, device)
    assert len(report.gates) == 3
    assert report.probabilities["11"] > 0.99


@pytest.mark.skipif(not qiskit.__version__.startswith("1."), reason="Qiskit 2 has no c_if")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("route", ["native", "translated", "transpiled"])
def test_a_c_if_stays_on_its_own_cz(device, route):
    circuit = QuantumCircuit(2, 2)
    if route != "native":
        circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    circuit.cz(0, 1)
    circuit.cz(0, 1).c_if(0, 1)
    circuit.cz(0, 1).c_if(1, 0)
    circuit.cz(0, 1)
    if route == "transpiled":
        circuit = qiskit.transpile(circuit, nz.NetZeroBackend(device), optimization_level=0)
    before = circuit.copy()
    program = nz.compile_circuit(circuit, device)
    played = [op for op in program.schedule.operations if op.name in ("nz_cz", "when")]
    conditions = [op.control and (op.control.clbits, op.control.value) for op in played]
    assert conditions == [None, ((0,), 1), ((1,), 0), None]
    assert program.source == circuit == before


@pytest.mark.skipif(not qiskit.__version__.startswith("1."), reason="Qiskit 2 has no c_if")
@pytest.mark.filterwarnings("ignore:.*(c_if|condition).*:DeprecationWarning")
@pytest.mark.parametrize("stages", [None, {}, {"scheduling_method": "alap"}])
def test_a_gate_with_an_angle_keeps_its_c_if(device, stages):
    circuit = QuantumCircuit(1, 1)
    circuit.measure(0, 0)
    circuit.ry(2.0, 0).c_if(0, 1)
    circuit.measure(0, 0)
    if stages is not None:
        circuit = qiskit.transpile(circuit, nz.NetZeroBackend(device), **stages)
    assert noiseless(circuit, device).probabilities["0"] > 0.999


@pytest.mark.parametrize("fractional", [False, True])
def test_standard_gates_are_translated_as_by_qiskits_level_0(device, fractional):
    target = build_target(
        GateSet(device, None, shape="net_zero", progress=False),
        properties=False,
        fractional=fractional,
    )
    preset = qiskit.transpiler.generate_preset_pass_manager(
        0, target=target, layout_method="trivial", routing_method="sabre"
    )
    random = np.random.default_rng(0)
    for gate in get_standard_gate_name_mapping().values():
        if isinstance(gate, Gate) and gate.num_qubits <= 2:
            circuit = QuantumCircuit(2)
            angles = random.uniform(-3, 3, len(gate.params))
            circuit.append(gate.base_class(*angles), [1, 0][: gate.num_qubits])
            circuit.measure_all()
            ours, theirs = _stages(circuit, target, None).run(circuit), preset.run(circuit)
            assert ours == theirs, gate.name
            assert ours.layout.final_index_layout() == theirs.layout.final_index_layout()
            assert ours.layout.initial_index_layout() == theirs.layout.initial_index_layout()
