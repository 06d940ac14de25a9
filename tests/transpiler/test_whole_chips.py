from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import qiskit
import readers
from helpers import bell, noiseless, stabilizer_round, with_qubit
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

import qiskit_nzcz as nz
from qiskit_nzcz.calibration import calibrate
from qiskit_nzcz.simulation import model


@pytest.fixture(scope="module")
def surface7():
    return nz.load_device("surface7")


def one_cz(device, *pair):
    circuit = QuantumCircuit(len(device.qubits))
    circuit.cz(*map(device.index, pair))
    return circuit


@pytest.mark.slow
@pytest.mark.xdist_group("surface17")
def test_a_surface_17_round_takes_eight_layers_and_exports(tmp_path):
    device = nz.load_device("surface17")
    program = nz.compile_circuit(stabilizer_round(device), device)
    gates = nz.report_gates(program, noise="none")
    assert len(gates) == 24
    assert len({gate.start for gate in gates}) <= 8
    assert max(1 - gate.fidelity for gate in gates) < 3e-4
    assert max(spectator.error for gate in gates for spectator in gate.spectators) < 3e-3
    overview, pulses = program.draw().axes
    assert (len(overview.get_yticks()), len(pulses.lines)) == (17, 17)
    waves = program.waveforms()
    assert np.abs(waves.flux_target.sum(axis=1)).max() < 1e-9
    with pytest.raises(nz.NetZeroError, match=r"17 qubits.*exact method on jax is 4"):
        nz.simulate(program, method="exact")
    if find_spec("zhinst"):
        nz.export_program(program, tmp_path, format="hdawg")
        flux, drive, _ = readers.read_hdawg(tmp_path)
        assert np.abs(flux - waves.flux_awg).max() < 2e-4
        assert np.abs(drive - waves.drive).max() < 1e-4


@pytest.mark.parametrize(("pair", "victim"), [(("D1", "X1"), "Z1"), (("X1", "D3"), "D4")])
def test_a_spectator_is_ruined_without_parking_and_safe_with_it(surface7, pair, victim):
    errors, index = {}, surface7.index(victim)
    for parking in (False, True):
        program = nz.compile_circuit(one_cz(surface7, *pair), surface7, parking=parking)
        (gate,) = nz.report_gates(program, noise="none")
        errors[parking] = {spectator.qubit: spectator.error for spectator in gate.spectators}
    assert errors[False][index] > 0.05
    assert errors[True][index] < 1e-3
    (record,) = program.parking
    assert record.qubit == index
    assert victim in record.reason


def test_a_parked_qubits_phase_is_corrected(surface7):
    circuit = QuantumCircuit(7)
    circuit.h([0, 4, 5])
    circuit.barrier()
    circuit.compose(one_cz(surface7, "D1", "X1"), inplace=True)
    assert noiseless(circuit, surface7).zz_corrected_fidelity > 0.998
    assert noiseless(circuit, surface7, parking=False).zz_corrected_fidelity < 0.9


def test_czs_run_together_only_where_that_is_safe(surface7):
    def starts(*pairs):
        circuit = QuantumCircuit(7)
        for pair in pairs:
            circuit.compose(one_cz(surface7, *pair), inplace=True)
        operations = nz.compile_circuit(circuit, surface7).schedule.operations
        return len({op.start for op in operations}), sum(op.name == "park" for op in operations)

    assert starts(("D1", "Z1"), ("D2", "Z2")) == (1, 1)  # X1 is parked once, for both
    assert starts(("D1", "X1"), ("D2", "Z2"))[0] == 2  # the second needs X1 out of the way


def test_a_collision_that_parking_cannot_cure_names_the_qubits(surface7):
    stuck = with_qubit(surface7, surface7.index("D4"), tunable=False)
    with pytest.raises(nz.NetZeroError, match=r"X1-D3 collides with D4.*not tunable"):
        nz.compile_circuit(one_cz(stuck, "X1", "D3"), stuck)
    crowded = with_qubit(surface7, surface7.index("D3"), frequency=5.25e9, sweet_spot=5.25e9)
    with pytest.raises(nz.NetZeroError, match=r"D1-X1 collides with Z1.*D3 keeps it above"):
        nz.compile_circuit(one_cz(crowded, "D1", "X1"), crowded)


@pytest.mark.slow
def test_one_cz_on_127_qubits_costs_what_its_neighbourhood_costs(device, monkeypatch):
    groups = [device.qubits[k] for k in (0, 1, 2, 1)]
    qubits = tuple(replace(groups[k % 4], name=f"q{k}") for k in range(127))
    couplings = tuple(
        replace(device.couplings[k % 4 in (1, 2)], qubits=(k, k + 1)) for k in range(126)
    )
    chain, tuned, sizes = replace(device, qubits=qubits, couplings=couplings), [], []
    tuned_cz, cached = calibrate.tuned_cz, model._cached_model
    monkeypatch.setattr(
        calibrate, "tuned_cz", lambda *a, **k: tuned.append(a[1].name) or tuned_cz(*a, **k)
    )
    monkeypatch.setattr(model, "_cached_model", lambda *a: sizes.append(len(a[0])) or cached(*a))
    backend = nz.NetZeroBackend(chain)
    isa = qiskit.transpile(bell(), backend, initial_layout=[60, 61])
    found = backend.run(isa).result().data()["probabilities"]
    assert found["00"] + found["11"] > 0.98
    assert tuned == ["q60-q61"]
    assert max(sizes) == 3
    assert 0.005 < backend.target["nz_cz"][0, 1].error < 0.012


def waiting():
    circuit = QuantumCircuit(3)
    circuit.h(range(3))
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.delay(720)
    circuit.cz(1, 2)
    circuit.h(range(3))
    return circuit


def test_decoupling_removes_most_of_the_idle_zz(device):
    plain, echoed = (noiseless(waiting(), device, decoupling=on) for on in (False, True))
    assert 1 - plain.state_fidelity > 0.2
    assert 1 - echoed.state_fidelity < (1 - plain.state_fidelity) / 10
    assert echoed.duration == plain.duration
    assert echoed.zz_corrected_fidelity > 0.999


def test_qiskits_dynamical_decoupling_works_on_the_backend(device):
    circuit, backend = QuantumCircuit(1), nz.NetZeroBackend(device)
    circuit.h(0)
    circuit.delay(4800, 0)
    circuit.h(0)
    circuit.measure_all()
    isa = qiskit.transpile(circuit, backend, initial_layout=[0])
    passes = [ALAPScheduleAnalysis(target=backend.target)]
    passes.append(PadDynamicalDecoupling(target=backend.target, dd_sequence=[XGate(), XGate()]))
    plain, echoed = (
        backend.run(c).result().data()["probabilities"]["0"]
        for c in (isa, PassManager(passes).run(isa))
    )
    assert plain < 0.75 < 0.9 < echoed
