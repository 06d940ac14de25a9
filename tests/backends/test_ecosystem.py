"""Other Qiskit packages reach our simulator, and find the device's values there."""

import io

import numpy as np
import pytest
import qiskit
from helpers import bell, with_qubit
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Operator, random_unitary

import qiskit_nzcz as nz


@pytest.fixture(scope="module")
def backend(device):
    return nz.NetZeroBackend(device, noise="markovian", seed_simulator=5)


@pytest.fixture(scope="module")
def library():
    return pytest.importorskip("qiskit_experiments.library")


def measured_value(experiment, name, **route):
    experiment.analysis.set_options(plot=False)
    data = experiment.run(**route).block_for_results()
    return data.analysis_results(name, dataframe=True).iloc[0]["value"]


def test_t1_is_the_devices(library, backend, device):
    t1 = device.qubits[0].t1
    experiment = library.T1((0,), delays=np.arange(0, 50, 6) * 1e-6)
    found = measured_value(experiment, "T1", backend=backend, backend_run=True, shots=100_000)
    assert found.n == pytest.approx(t1, rel=0.03)


def test_zz_ramsey_finds_the_idle_zz(library, backend, device):
    experiment = library.ZZRamsey((0, 1), backend=backend, num_delays=20, max_delay=4e-6)
    found = measured_value(experiment, "zz", sampler=BackendSamplerV2(backend=backend))
    (idle,) = nz.simulate(nz.compile_circuit(bell(), device), noise="none").idle_zz[:1]
    assert idle.zz == pytest.approx(-386e3, abs=1e3)
    assert found.n == pytest.approx(idle.zz, abs=10e3)


@pytest.mark.parametrize("route", ["backend_run", "sampler"])
def test_tomography_finds_the_simulated_fidelity(library, backend, device, route):
    experiment = library.StateTomography(bell(measure=False), physical_qubits=(0, 1))
    sampler = BackendSamplerV2(backend=backend)
    how = {"backend_run": True} if route == "backend_run" else {"sampler": sampler}
    found = measured_value(experiment, "state_fidelity", backend=backend, shots=200_000, **how)
    program = nz.compile_circuit(bell(measure=False), device)
    expected = nz.simulate(program, noise="markovian").state_fidelity
    assert expected < 0.995
    # Tomography's own rotations add 20 ns of decay and of ZZ.
    assert found == pytest.approx(expected, abs=4e-3)


def test_the_default_route_of_an_experiment_warns_that_it_runs_on_aer(library, backend):
    pytest.importorskip("qiskit_ibm_runtime")
    pytest.importorskip("qiskit_aer")
    experiment = library.T1((0,), delays=[0, 1e-6])
    with pytest.warns(nz.NetZeroWarning, match="on Qiskit Aer.*backend_run=True"):
        experiment.run(backend, analysis=None).block_for_results()


def test_mthree_finds_the_readout_errors(device):
    mthree = pytest.importorskip("mthree")
    chip = with_qubit(device, 1, readout_errors=(0.02, 0.07))
    mitigation = mthree.M3Mitigation(nz.NetZeroBackend(chip, noise="none", seed_simulator=1))
    mitigation.cals_from_system([1], shots=100_000, async_cal=False)
    expected = np.array([[0.98, 0.07], [0.02, 0.93]])
    assert mitigation.single_qubit_cals[1] == pytest.approx(expected, abs=3e-3)


def test_a_transpiled_circuit_runs_on_aer_with_its_loops(backend):
    aer = pytest.importorskip("qiskit_aer")
    circuit = QuantumCircuit(2)
    circuit.x(0)
    with circuit.for_loop(range(3)):
        circuit.cx(0, 1)
    circuit.measure_all()
    native = qiskit.transpile(circuit, backend)
    for_aer = qiskit.transpile(native, aer.AerSimulator(), optimization_level=0)
    from_target = aer.AerSimulator.from_backend(backend)  # on purpose, and so with no warning
    assert 900 < from_target.run(for_aer, seed_simulator=1).result().get_counts()["11"] < 1024
    program = nz.compile_circuit(native, backend.device)
    from_pulses = aer.AerSimulator(noise_model=nz.aer_noise_model(program))
    for_aer = qiskit.transpile(program.circuit, from_pulses, optimization_level=0)
    assert 900 < from_pulses.run(for_aer, seed_simulator=1).result().get_counts()["11"] < 1024


@pytest.mark.parametrize("level", range(4))
def test_synthesis_gives_nz_cz_and_the_same_unitary(backend, level):
    circuit = QuantumCircuit(3)
    circuit.unitary(random_unitary(4, seed=1), [0, 1])
    native = qiskit.transpile(circuit, backend, optimization_level=level)
    for result in (native, qiskit.transpile(native, backend, optimization_level=level)):
        assert result.count_ops()["nz_cz"] == 3
        assert "cz" not in result.count_ops()
    assert Operator.from_circuit(native).equiv(circuit)


def test_nz_cz_has_a_matrix_and_survives_qpy(backend):
    assert np.array_equal(nz.NetZeroCZGate().to_matrix(), np.diag([1, 1, 1, -1]))
    assert nz.NetZeroCZGate() != qiskit.circuit.Gate("nz_cz", 2, [])
    native = qiskit.transpile(bell(), backend)
    file = io.BytesIO()
    qpy.dump(native, file)
    file.seek(0)
    (copy,) = qpy.load(file)
    assert copy == native
    assert backend.run(copy).result().get_counts() == backend.run(native).result().get_counts()
