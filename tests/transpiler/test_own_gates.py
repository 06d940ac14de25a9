"""A gate's name must not matter: the same body under a harmless name gives the right value."""

import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit, qasm2, qasm3
from qiskit.circuit import AnnotatedOperation, ControlModifier, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Operator
from qiskit.transpiler import PassManager

import qiskit_nzcz as nz
from qiskit_nzcz.transpiler.checks import is_native

BASIS = ["rz", "sx", "x", "cz"]
TWO = 'OPENQASM 2.0; include "qelib1.inc"; qreg q[2];'
THREE = 'OPENQASM 3.0; include "stdgates.inc"; qubit[2] q;'
BARE_TWO = "OPENQASM 2.0; qreg q[2];"
BARE_THREE = "OPENQASM 3.0; qubit[2] q;"
PAIR = "gate NAME a, b { h a; cx a, b; t b; }"
SINGLE = "gate NAME a { U(0.3, 0.4, 0.5) a; }"
ANGLE = "gate NAME(w) a, b { cx a, b; rz(2 * w) b; cx a, b; }"
OUTER = "gate outer a, b { NAME b, a; h a; } outer q[0], q[1];"
FILES = [
    *[(TWO + PAIR + "NAME q[0], q[1];", name) for name in ("iswap", "swap", "nz_cz", "unitary")],
    *[(THREE + PAIR + "NAME q[0], q[1];", name) for name in ("ecr", "nz_cz", "qft", "if_else")],
    *[(head + ANGLE + "NAME(0.3) q[0], q[1]; NAME(0) q[1], q[0];", "rzz") for head in (TWO, THREE)],
    *[(head + PAIR + OUTER, "iswap") for head in (TWO, THREE)],
    *[(head + SINGLE + "NAME q;", "sx") for head in (TWO, BARE_TWO, BARE_THREE)],
    (BARE_TWO + SINGLE + "NAME q;", "delay"),
    (BARE_THREE + SINGLE + "ctrl @ NAME q[0], q[1];", "x"),
    (BARE_THREE + SINGLE + "gate g a { NAME a; } ctrl @ g q[0], q[1];", "h"),
    (BARE_THREE + SINGLE + "inv @ NAME q[0];", "sx_dg"),
    (BARE_THREE + "gate NAME(w) a { U(0, 0, w) a; } ctrl @ NAME(1) q[0], q[1];", "rz"),
]


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "c.qasm").write_text(text)
        return nz.load_circuit(tmp_path / "c.qasm")

    return load


def own_gate(name, qubits):
    body = QuantumCircuit(qubits, name=name)
    body.ry(0.8, 0)
    if qubits == 2:
        body.cx(0, 1)
    return body.to_gate()


def circuit_of(gate):
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    return circuit


@pytest.mark.filterwarnings("ignore:.*annotated:DeprecationWarning")
@pytest.mark.parametrize(("text", "name"), FILES, ids=[name for _, name in FILES])
def test_a_files_gate_keeps_its_body(device, load, text, name):
    expected = Operator(load(text.replace("NAME", "harmless")))
    loaded = load(text.replace("NAME", name))
    assert Operator(loaded) == expected
    assert Operator(qiskit.transpile(loaded, basis_gates=BASIS)).equiv(expected)
    assert Operator(nz.compile_circuit(loaded, device).circuit).equiv(
        Operator(np.eye(2)) ^ expected
    )


def test_a_files_gate_keeps_its_body_in_control_flow(device, load):
    loop = "h q; for int i in [1:2] { rzz(i / 4.0) q[0], q[1]; } h q; c[0] = measure q[0];"
    text = THREE + "bit[1] c;" + ANGLE.replace("NAME", "rzz") + loop
    transpiled = qiskit.transpile(load(text), nz.NetZeroBackend(device))
    for circuit in (load(text), transpiled):
        report = nz.simulate(nz.compile_circuit(circuit, device), noise="none")
        assert report.ideal_probabilities["1"] == pytest.approx(np.sin(0.75) ** 2)


@pytest.mark.parametrize("name", ["sx", "x", "id", "reset", "box", "cz", "nz_cz", "iswap", "mcx"])
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_python_gate_keeps_its_body(device, name, wrapped):
    circuit = circuit_of(own_gate(name, 2 if name in ("cz", "nz_cz", "iswap", "mcx") else 1))
    if wrapped:
        circuit = circuit_of(circuit.to_gate())
    before = circuit.copy()
    program = nz.compile_circuit(circuit, device)
    idle = Operator(np.eye(2 ** (3 - circuit.num_qubits)))
    assert Operator(program.circuit).equiv(idle ^ Operator(before))
    assert program.source == circuit == before
    assert not is_native(circuit, device)


def test_a_gate_with_only_a_matrix_keeps_it(device):
    class Hadamard(Gate):
        def __array__(self, dtype=None, copy=None):
            return np.array([[1, 1], [1, -1]], dtype=complex) / 2**0.5

    circuit = circuit_of(Hadamard("x", 1, []))
    result = nz.NetZeroBackend(device, noise="none").run(circuit).result()
    assert result.data()["probabilities"]["1"] == pytest.approx(0.5, abs=1e-3)


def test_a_global_phase_counts_under_a_control(device):
    gate = Gate("rz", 1, [1.0])
    gate.definition = QuantumCircuit(1, name="rz")
    gate.definition.p(1.0, 0)
    circuit = circuit_of(AnnotatedOperation(gate, ControlModifier(1)))
    compiled = nz.compile_circuit(circuit, device).circuit
    assert Operator(compiled).equiv(Operator(np.eye(2)) ^ Operator(circuit))


def test_a_free_parameter_reaches_the_files_body(load):
    text = THREE + "input float v;" + ANGLE + "NAME(v) q[0], q[1];"
    transpiled = qiskit.transpile(load(text.replace("NAME", "rzz")), basis_gates=BASIS)
    expected = QuantumCircuit(2)
    expected.rzz(0.6, 0, 1)
    assert Operator(transpiled.assign_parameters([0.3])).equiv(expected)


def test_the_cz_pass_leaves_a_users_cz():
    circuit = circuit_of(own_gate("cz", 2))
    assert Operator(PassManager([nz.NetZeroCZPass()]).run(circuit)) == Operator(circuit)


def test_legacy_gates_need_no_definition(load):
    loaded = load(TWO + "gate swap a, b { cx a, b; } sx q[0]; rzz(0.3) q[0], q[1];")
    expected = QuantumCircuit(2)
    expected.sx(0)
    expected.rzz(0.3, 0, 1)
    assert loaded == expected


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_every_standard_gate_comes_back_from_a_dump(load, dumps):
    circuit = QuantumCircuit(4)
    for gate in get_standard_gate_name_mapping().values():
        if isinstance(gate, Gate) and gate.num_qubits:
            angles = [0.3 + k for k in range(len(gate.params))]
            circuit.append(gate.base_class(*angles), range(gate.num_qubits))
    loaded = load(dumps(circuit))
    assert Operator(loaded).equiv(circuit)
    assert Operator(qiskit.transpile(loaded, basis_gates=BASIS, optimization_level=0)).equiv(
        circuit
    )


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_a_dumped_native_circuit_is_still_native(device, load, dumps):
    circuit = circuit_of(nz.NetZeroCZGate())
    circuit.sx([0, 0])
    assert is_native(load(dumps(circuit)), device)


def test_a_dumped_ecr_still_takes_one_cz(device, load):
    circuit = QuantumCircuit(2)
    circuit.ecr(0, 1)
    assert nz.compile_circuit(load(qasm2.dumps(circuit)), device).schedule.count("nz_cz") == 1


def test_a_fault_in_the_body_is_located(load):
    with pytest.raises(nz.NetZeroError, match=r"c\.qasm.*definition.*zero"):
        load(TWO + "gate p(w) a { rz(1 / w) a; } p(0) q[0];")
