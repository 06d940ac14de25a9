"""What has no fixed timing is refused in our own words, whether or not it needs translating."""

import pytest
import qiskit
from qiskit import QuantumCircuit
from qiskit.circuit.classical import expr, types

import qiskit_nzcz as nz

QISKIT_2 = pytest.mark.skipif(qiskit.__version__.startswith("1."), reason="new in Qiskit 2")


def stretch(circuit):
    circuit.delay(circuit.add_stretch("slack"), 0)


def duration_expression(circuit):
    circuit.delay(expr.mul(qiskit.circuit.Duration.dt(48), 2), 0)


def box(circuit):
    with circuit.box():
        circuit.x(0)


def input_variable(circuit):
    with circuit.if_test(circuit.add_input("flag", types.Bool())):
        circuit.x(0)


def stored_variable(circuit):
    circuit.add_var("flag", True)


def switch(circuit):
    with circuit.switch(circuit.clbits[0]) as case, case(0):
        circuit.x(0)


def two_bits(circuit):
    with circuit.if_test(expr.logic_and(*circuit.clbits)):
        circuit.x(0)


@pytest.mark.parametrize("first_gate", ["x", "h"])
@pytest.mark.parametrize(
    ("add", "message"),
    [
        pytest.param(stretch, "stretch 'slack'", marks=QISKIT_2),
        pytest.param(duration_expression, "delay is the expression", marks=QISKIT_2),
        pytest.param(box, "box is not supported", marks=QISKIT_2),
        (input_variable, "variable 'flag'"),
        (stored_variable, "store is not supported"),
        (switch, "switch_case is not supported"),
        (two_bits, "condition .* is not supported"),
    ],
)
def test_a_refusal_names_what_it_found(device, first_gate, add, message):
    circuit = QuantumCircuit(2, 2)
    getattr(circuit, first_gate)(1)
    add(circuit)
    with pytest.raises(nz.NetZeroError, match=message):
        nz.compile_circuit(circuit, device)
