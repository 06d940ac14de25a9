import numpy as np
import pytest
import qiskit
from helpers import DATA, noiseless
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

import qiskit_nzcz as nz
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model


def one_gate(name, angle, qubits=(0, 1), width=2):
    circuit = QuantumCircuit(width)
    getattr(circuit, name)(angle, *qubits)
    return circuit


@pytest.mark.parametrize("pair", [(0, 1), (1, 2)])
def test_any_angle_is_one_clean_pulse_of_zero_area(device, pair):
    model, random = build_model(device, pair, "none"), np.random.default_rng(0)
    gates = nz.calibrate(device, [pair], fractional=True)
    for angle in [*random.uniform(-np.pi, np.pi, 30), 0]:
        circuit = one_gate("cp", angle, pair, 3)
        program = nz.compile_circuit(circuit, device, calibration=gates, fractional=True)
        (gate,) = program.schedule.operations
        waves, path = program.waveforms(), FluxPath(device, pair)
        unitary = dense_unitary(model, path.to_chip(waves.flux_awg[list(pair)]), path.step)
        block = unitary[np.ix_(model.computational, model.computational)]
        turns = dict(gate.pulses.isolated.frame_shifts)
        phases = model.levels[model.computational] @ [turns.get(q, 0) for q in pair]
        trace = block.diagonal() @ np.exp(1j * (phases - [0, 0, 0, angle]))
        assert 1 - (np.vdot(block, block).real + abs(trace) ** 2) / 20 < 5e-4
        assert np.abs(waves.flux_target.sum(axis=1)).max() < 1e-12


@pytest.mark.parametrize("name", ["cp", "crz", "rzz"])
@pytest.mark.parametrize("qubits", [(0, 1), (1, 0)])
def test_each_gate_does_what_qiskit_says(lone_pair, name, qubits):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.compose(one_gate(name, -7.3, qubits), inplace=True)
    report = noiseless(circuit, lone_pair, fractional=True)
    (gate,) = report.gates
    assert min(report.state_fidelity, gate.fidelity) > 0.999
    assert gate.conditional_phase == pytest.approx(gate.angle, abs=0.02)
    assert len(noiseless(circuit, lone_pair).gates) == 2


@pytest.mark.parametrize("level", range(4))
def test_the_target_has_the_gates_and_angles_are_bound_after_transpiling(device, level):
    backend = nz.NetZeroBackend(device, noise="none")
    assert "rzz" not in backend.target
    backend.set_options(fractional=True)
    assert backend.target["rzz"][1, 0].duration == backend.target["cz"][0, 1].duration
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(Parameter("angle"), 0, 1)
    circuit.h([0, 1])
    circuit.measure_all()
    isa = qiskit.transpile(circuit, backend, optimization_level=level, seed_transpiler=0)
    assert isa.num_nonlocal_gates() == 1
    found = backend.run(isa.assign_parameters([1.1])).result().data()["probabilities"]
    assert found["11"] == pytest.approx(np.sin(0.55) ** 2, abs=0.05)  # ZZ during the sx pulses


def test_the_passes_refuse_such_a_gate_without_the_option(device):
    passes = qiskit.transpiler.PassManager([nz.SchedulePass(device)])
    with pytest.raises(nz.NetZeroError, match="unless fractional=True"):
        passes.run(one_gate("cp", 1.0))


def test_a_file_gives_the_same_samples_and_refuses_a_spoilt_table(device, tmp_path):
    program = nz.compile_circuit(one_gate("cp", 1.0), device, fractional=True)
    nz.save_calibration(program.calibration, tmp_path / "gates.toml")
    gates = nz.load_calibration(tmp_path / "gates.toml", device)
    again = nz.compile_circuit(one_gate("cp", 1.0), device, calibration=gates, fractional=True)
    assert gates.cz[0].angles is not None
    assert again.waveforms().flux_awg == pytest.approx(program.waveforms().flux_awg, abs=1e-12)
    text = (tmp_path / "gates.toml").read_text()
    (tmp_path / "bad.toml").write_text(text.replace("changes_phi0 = [", "changes_phi0 = [[0.0],"))
    with pytest.raises(nz.NetZeroError, match=r"cz\[0\]: angles: each angle needs"):
        nz.load_calibration(tmp_path / "bad.toml", device)


def test_a_stored_table_still_makes_good_gates():
    chip = nz.load_device(DATA / "format_1/starmon3.toml")
    gates = nz.load_calibration(DATA / "format_1/gates_fractional.toml", chip)
    program = nz.compile_circuit(one_gate("cp", 1.0), chip, calibration=gates, fractional=True)
    assert gates.cz[0].angles is not None
    assert nz.report_gates(program, noise="none")[0].fidelity > 0.9995


@pytest.mark.dynamics
def test_both_engines_agree(lone_pair):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.rzz(0.9, 0, 1)
    program = nz.compile_circuit(circuit, lone_pair, fractional=True, cancel_zz=True)
    ours, theirs = (nz.simulate(program, noise="none", engine=e) for e in ("jax", "dynamics"))
    assert theirs.state_fidelity == pytest.approx(ours.state_fidelity, abs=1e-5)
    assert theirs.gates[0].fidelity == pytest.approx(ours.gates[0].fidelity, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0.5, -1.9])
def test_parking_follows_the_angle(angle):
    device = nz.load_device("surface7")
    program = nz.compile_circuit(one_gate("cp", angle, (0, 4), 7), device, fractional=True)
    (gate,) = nz.report_gates(program, noise="none")
    assert max(spectator.error for spectator in gate.spectators) < 3e-3
