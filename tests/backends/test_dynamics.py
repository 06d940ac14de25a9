import pytest
import qiskit
from helpers import layers
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qiskit_nzcz as nz

pytestmark = pytest.mark.dynamics


def test_the_engines_agree_on_a_noisy_circuit(device):
    circuit = layers(2)
    circuit.sx([0, 1])
    program = nz.compile_circuit(circuit, device)
    ours, theirs = (nz.simulate(program, engine=engine) for engine in ("jax", "dynamics"))
    assert theirs.probabilities == pytest.approx(ours.probabilities, abs=1e-5)
    assert theirs.state_fidelity == pytest.approx(ours.state_fidelity, abs=1e-5)
    assert theirs.leakage == pytest.approx(ours.leakage, abs=1e-6)
    assert theirs.gates[1].fidelity == pytest.approx(ours.gates[1].fidelity, abs=1e-6)


def test_the_backend_is_a_dynamics_backend_with_the_same_counts(device):
    backend = nz.NetZeroDynamicsBackend(device, noise="none", seed_simulator=1)
    from qiskit_dynamics import DynamicsBackend

    assert isinstance(backend, DynamicsBackend)
    circuit = layers(2, qubits=3)
    circuit.sx(range(3))
    circuit.measure_all()
    isa = qiskit.transpile(circuit, backend, optimization_level=0)
    assert isa.count_ops()["nz_cz"] == 2
    theirs = backend.run(isa).result()
    ours = nz.NetZeroBackend(device).run(isa, noise="none", seed_simulator=1).result()
    assert theirs.get_counts() == ours.get_counts()
    assert theirs.data()["probabilities"] == pytest.approx(ours.data()["probabilities"], abs=1e-4)


def test_a_pulse_schedule_runs_and_a_gate_after_an_idle_still_acts(device):
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.delay(5, unit="us")
    circuit.cx(1, 0)
    circuit.x(1)
    circuit.measure_all()
    schedule = nz.to_pulse_schedule(nz.compile_circuit(circuit, device), noise="none")
    assert isinstance(schedule, qiskit.pulse.Schedule)
    backend = nz.NetZeroDynamicsBackend(device, noise="none")
    assert backend.run(schedule, shots=20, seed_simulator=0).result().get_counts() == {"01": 20}


def flip():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.measure_all()
    return circuit


@pytest.mark.parametrize(
    "option",
    [
        {"initial_state": Statevector.from_int(1, (3, 3, 3))},
        {"solver_options": {"method": "RK4", "max_dt": 1.0}},
        {"meas_level": 1},
        {"max_outcome_level": 2},
    ],
    ids=lambda option: next(iter(option)),
)
def test_a_circuit_refuses_the_options_of_schedules(device, option):
    backend = nz.NetZeroDynamicsBackend(device, noise="none")
    message = f"{next(iter(option))}.*only to pulse schedules"
    with pytest.raises(nz.NetZeroError, match=message):
        backend.run(flip(), **option)
    backend.set_options(**option)
    with pytest.raises(nz.NetZeroError, match=message):
        backend.run(flip())


def test_a_schedule_follows_its_options_and_refuses_those_of_circuits(device):
    backend = nz.NetZeroDynamicsBackend(device, shots=10, meas_level=2)
    assert backend.options.solver.model.__class__.__name__ == "LindbladModel"
    backend.set_options(noise="none", initial_state=Statevector.from_int(1, (3, 3, 3)))
    assert backend.options.solver.model.__class__.__name__ == "HamiltonianModel"
    schedule = nz.to_pulse_schedule(nz.compile_circuit(flip(), device), noise="none")
    assert backend.run(schedule, shots=None, rep_delay=1e-4).result().get_counts() == {"0": 10}
    assert backend.run(flip(), initial_state="ground_state").result().get_counts() == {"1": 10}
    with pytest.raises(nz.NetZeroError, match=r"predistortion=False.*only to circuits"):
        backend.run(schedule, predistortion=False)
    with pytest.raises(nz.NetZeroError, match="solver cannot be replaced"):
        backend.set_options(solver=nz.NetZeroDynamicsBackend(device).options.solver)
