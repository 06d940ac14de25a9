from dataclasses import replace

import numpy as np
import pytest
from helpers import noiseless
from qiskit import QuantumCircuit
from zz_circuits import NAMED, five_qubits, fredkin, three_qubits

import qiskit_nzcz as nz


def test_circuits_on_three_qubits_win_back_their_fidelity(device):
    circuits = [*(make() for make in NAMED), *map(three_qubits, (3, 7, 10))]
    reports = [noiseless(circuit, device, cancel_zz=True) for circuit in circuits]
    fidelities = [report.state_fidelity for report in reports]
    assert np.mean(fidelities) > 0.98
    assert min(fidelities) > 0.94


def test_the_report_names_the_option_which_takes_no_time(device):
    plain, cancelled = (noiseless(fredkin(), device, cancel_zz=on) for on in (False, True))
    assert "cancel_zz=True" in plain.notes[0]
    assert (cancelled.notes, cancelled.duration) == ((), plain.duration)


def test_the_report_names_fractional_where_it_would_save_gates(lone_pair):
    circuit = QuantumCircuit(2)
    circuit.cp(0.3, 0, 1)
    assert "fractional=True" in noiseless(circuit, lone_pair).notes[0]
    assert noiseless(circuit, lone_pair, fractional=True).notes == ()


def test_a_wait_goes_into_the_angle_of_the_pairs_gate(lone_pair):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.delay(960)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, lone_pair, cancel_zz=True)
    report = nz.simulate(program, noise="none")
    gathered = -2 * np.pi * report.idle_zz[0].zz * (400e-9 + 10e-9)  # from the middle of the sx
    assert report.gates[0].angle == pytest.approx(np.pi - gathered, abs=0.013)
    assert program.schedule.count("x") == 0
    assert report.state_fidelity > 0.9995


@pytest.mark.parametrize("prepared", ["id", "x"])
def test_a_neighbour_in_a_plain_state_needs_only_a_virtual_z(device, prepared):
    circuit = QuantumCircuit(3)
    getattr(circuit, prepared)(2)
    circuit.sx(1)
    circuit.delay(1000)
    program = nz.compile_circuit(circuit, device, cancel_zz=True)
    assert program.schedule.count("x") == (prepared == "x")
    assert nz.simulate(program, noise="none").state_fidelity > 0.9998


@pytest.mark.parametrize("tuned_on_chip", [False, True])
def test_a_resting_neighbours_shift_of_the_angle_is_corrected_once(device, tuned_on_chip):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    for _ in range(10):
        circuit.cz(0, 1)
    cz = replace(nz.calibrate_cz(device, (0, 1)), with_neighbours=tuned_on_chip)
    report = noiseless(circuit, device, calibration=cz, cancel_zz=True)
    change = sum(gate.angle - np.pi for gate in report.gates)
    assert (abs(change) < 0.05) == tuned_on_chip
    assert tuned_on_chip or report.state_fidelity > 0.998


def dynamic_circuit(kind):
    circuit = QuantumCircuit(3, 1)
    circuit.h(range(3))
    circuit.barrier()
    if kind == "loop":
        with circuit.for_loop(range(3)):
            circuit.cz(0, 1)
            circuit.delay(384, 1)
            circuit.sx(1)
    else:
        circuit.measure(1, 0)
    if kind == "branch":
        with circuit.if_test((circuit.clbits[0], 1)):
            circuit.delay(48, 0)
            circuit.sx(2)
    if kind == "reset":
        circuit.reset(1)
    circuit.barrier()
    circuit.h([0, 2])
    return circuit


@pytest.mark.parametrize("kind", ["readout", "reset", "loop", "branch"])
def test_it_works_beside_a_readout_and_inside_control_flow(device, kind):
    plain, cancelled = (noiseless(dynamic_circuit(kind), device, cancel_zz=on) for on in (0, 1))
    assert plain.state_fidelity < 0.8
    assert cancelled.state_fidelity > 0.985


@pytest.mark.parametrize("taken", [0, 1])
def test_a_branchs_zz_is_never_cancelled_twice(lone_pair, taken):
    """The wait gives a whole turn of ZZ, which the branch echoes and its absence leaves."""
    circuit = QuantumCircuit(2, 1)
    circuit.sx([0, 1])
    with circuit.if_test((circuit.clbits[0], 1 - taken)):
        circuit.delay(6224, [0, 1])
    circuit.cz(0, 1)
    assert noiseless(circuit, lone_pair, cancel_zz=True).state_fidelity > 0.995


def test_an_echo_that_costs_more_than_it_saves_is_left_out(device):
    circuit = QuantumCircuit(2)
    circuit.sx([0, 1])
    circuit.delay(200)
    circuit.sx([0, 1])
    qubits = tuple(replace(qubit, t1=1e-6, t2_echo=1e-6) for qubit in device.qubits)
    programs = [
        nz.compile_circuit(circuit, chip, cancel_zz=True)
        for chip in (device, replace(device, qubits=qubits))
    ]
    assert [program.schedule.count("x") for program in programs] == [1, 0]


def test_the_backend_and_the_command_take_the_option(device, nzcz):
    backend = nz.NetZeroBackend(device, noise="none")
    found = backend.run(fredkin(), cancel_zz=True).result().data()["probabilities"]
    assert found == pytest.approx(noiseless(fredkin(), device, cancel_zz=True).probabilities)
    with pytest.raises(nz.NetZeroError, match="cancel_zz=True cannot change a program"):
        backend.run(nz.compile_circuit(fredkin(), device), cancel_zz=True)
    assert nzcz("run", "ghz", "--cancel-zz", "--fractional", "--noise", "none")[0] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A probability may be off")
def test_a_wide_circuit_with_parking_wins_back_three_quarters():
    device = nz.load_device("surface7")
    plain, cancelled = (noiseless(five_qubits(device, 0), device, cancel_zz=on) for on in (0, 1))
    assert 1 - cancelled.state_fidelity < (plain.zz_corrected_fidelity - plain.state_fidelity) / 4
