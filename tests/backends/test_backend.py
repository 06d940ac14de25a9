from importlib.util import find_spec

import pytest
import qiskit
from helpers import bell
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.quantum_info import SparsePauliOp

import qiskit_nzcz as nz


@pytest.fixture(scope="module")
def backend(device):
    return nz.NetZeroBackend(device, seed_simulator=3)


def test_results_have_seeded_counts_memory_and_leakage(backend):
    isa = qiskit.transpile(bell(), backend, initial_layout=[0, 1])
    result = backend.run(isa, shots=500, memory=True).result()
    assert result.get_counts() == backend.run([isa], shots=500).result().get_counts(0)
    assert (
        result.get_counts() != backend.run(isa, shots=500, seed_simulator=4).result().get_counts()
    )
    assert result.get_memory().count("11") == result.get_counts()["11"] > 200
    assert 3e-4 < result.data()["leakage"] < 2e-3


def test_registers_are_kept_apart(backend):
    circuit = QuantumCircuit(2, 1)
    circuit.x(1)
    circuit.measure_all()
    assert backend.run(circuit, noise="none", shots=9).result().get_counts() == {"10 0": 9}


def test_qiskits_primitives_work(backend):
    isa = qiskit.transpile(bell(), backend)
    counts = (
        BackendSamplerV2(backend=backend).run([isa], shots=400).result()[0].data.meas.get_counts()
    )
    assert counts["00"] + counts["11"] > 380
    isa = qiskit.transpile(bell(measure=False), backend)
    observables = [SparsePauliOp(label).apply_layout(isa.layout) for label in ("XX", "YY", "ZI")]
    values = BackendEstimatorV2(backend=backend).run([(isa, observables)]).result()[0].data.evs
    assert values == pytest.approx([1, -1, 0], abs=0.08)


@pytest.mark.parametrize("options", [{"shots": 0}, {"shot": 5}, {"noise": "all"}])
def test_bad_options_are_refused(backend, options):
    with pytest.raises(nz.NetZeroError, match=next(iter(options))):
        backend.run(bell(), **options)


@pytest.mark.skipif(bool(find_spec("qiskit_dynamics")), reason="the extra is installed")
def test_without_the_extra_the_message_says_how_to_get_it(device):
    with pytest.raises(ImportError, match=r"pip install.*\[dynamics\]"):
        nz.NetZeroDynamicsBackend(device)
    with pytest.raises(nz.NetZeroError, match="pip install"):
        nz.simulate(nz.compile_circuit(bell(), device), engine="dynamics")
