"""Gates with a tunable coupler in reports, backends, stabilizer circuits and on a virtual chip."""

from dataclasses import replace

import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.pair_setup import simulate_tuned_gate
from qiskit_nzcz.cli.tables import print_gates
from qiskit_nzcz.device.device import Coupling, with_modes
from qiskit_nzcz.playback.signals import pulse_signals
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.simulation.dense import dense_unitary
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.transpiler import target
from qiskit_nzcz.tuneup.given import with_same_volts
from qiskit_nzcz.tuneup.moves import with_fitted


@pytest.fixture(scope="module")
def chain():
    return nz.load_device("tunable3")


@pytest.fixture(scope="module")
def pair(chain):
    """Q1, Q2 and their coupler alone."""
    return replace(chain, qubits=chain.qubits[:2], couplers=chain.couplers[:1])


@pytest.fixture(scope="module")
def program(pair):
    return nz.compile_circuit(nz.load_circuit("bell"), pair)


@pytest.fixture(scope="module")
def gate(program):
    (report,) = nz.report_gates(program)
    return report


def test_a_report_holds_what_the_dense_solver_leaves_in_the_coupler(pair, program):
    (operation,) = (op for op in program.schedule.walk() if op.name == "nz_cz")
    flux, _, dt = pulse_signals(program, operation.pulses)
    chances = np.abs(dense_unitary(build_model(pair, (0, 1, 2), "none"), flux, dt)) ** 2
    by_coupler_level = chances[:, [0, 3, 9, 12]].mean(axis=1).reshape(9, 3).sum(axis=0)
    for waveforms in (None, program.waveforms()):
        (report,) = nz.report_gates(program, noise="none", waveforms=waveforms)
        assert report.fidelity > 0.999
        assert report.coupler_leakage == pytest.approx(by_coupler_level[1:].sum(), rel=1e-3)


def test_the_table_shows_the_couplers_share_of_the_leakage(program, gate, capsys):
    assert 0 < gate.coupler_leakage < gate.leakage
    print_gates([gate], program)
    assert f" {gate.coupler_leakage / gate.leakage:.0%} " in capsys.readouterr().out


def test_the_target_has_the_gates_length_and_error_tuned_or_estimated(pair, program, monkeypatch):
    (cz,) = program.calibration.cz
    error = 1 - simulate_tuned_gate(pair, cz, "full").fidelity
    tuned = nz.NetZeroBackend(pair).target["cz"][0, 1]
    assert (tuned.duration, tuned.error) == pytest.approx((cz.duration, error))
    monkeypatch.setattr(target, "TUNED_PAIRS", 0)
    estimated = nz.NetZeroBackend(pair).target["cz"][0, 1]
    assert estimated.duration == pytest.approx(cz.duration)
    assert estimated.error == pytest.approx(error, rel=0.3)


def test_aers_cz_has_the_error_of_the_simulated_gate(program, gate):
    pytest.importorskip("qiskit_aer")
    error = nz.aer_noise_model(program)._local_quantum_errors["cz"][0, 1]
    infidelity = 1 - qiskit.quantum_info.average_gate_fidelity(error.to_quantumchannel())
    # What has leaked returns, and a wrong computational state counts a fifth towards the fidelity.
    assert infidelity == pytest.approx(1 - gate.fidelity - gate.leakage / 5, rel=0.02)


def test_a_stabilizer_circuit_has_the_gates_errors_and_a_coupler_that_stays_excited(program, gate):
    pytest.importorskip("stim")
    steps = list(nz.stabilizer_circuit(program))

    def chances(tag, first):
        return [
            sum(step.gate_args_copy())
            for step in steps
            for group in (step.target_groups() if step.tag == tag else ())
            if group[0].value == first
        ]

    assert sum(chances("leakage", 2)) == pytest.approx(gate.coupler_leakage, rel=0.02)
    assert 0.8 * sum(chances("cz", 0)) == pytest.approx(1 - gate.fidelity - gate.leakage, rel=0.02)
    assert chances("leaked_phase", 2) == [0.5]  # one sx follows the gate
    lifetime = program.device.modes[2].t1
    assert chances("seepage", 2) == pytest.approx(
        [program.calibration.cz[0].duration / lifetime], rel=0.01
    )


def test_a_virtual_chip_plays_the_couplers_volts_on_its_own_line(pair, program, gate):
    assert nz.VirtualChip(pair).report(program).gates[0].fidelity == pytest.approx(gate.fidelity)
    *qubits, coupler = pair.modes
    weaker = replace(coupler, volts_per_flux_quantum=1.005 * coupler.volts_per_flux_quantum)
    right, wrong = (
        nz.VirtualChip(chip, seed=1, noise="none")([program], 10_000)[0]
        for chip in (pair, with_modes(pair, [*qubits, weaker]))
    )
    assert right["00"] + right["11"] > 9995
    assert wrong["00"] + wrong["11"] < 9990


def test_a_virtual_chip_without_the_programs_coupler_refuses_it(pair, program):
    with pytest.raises(nz.NetZeroError, match="coupler"):
        nz.VirtualChip(replace(pair, couplers=()))([program], 10)


def test_a_tune_up_of_a_fixed_pair_keeps_the_chips_couplers_and_their_gates(chain, program):
    far = replace(chain.qubits[2], frequency=4.8e9, sweet_spot=4.8e9)
    couplings = (Coupling(qubits=(2, 1), j1=14e6),)
    qubits = (*chain.qubits[:2], far)
    mixed = replace(chain, qubits=qubits, couplers=chain.couplers[:1], couplings=couplings)
    assert with_fitted(mixed, mixed.modes, (2, 1), {"j1": 15e6}).couplers == mixed.couplers
    assert gate_lines(mixed, (2, 1)) == [2, 1, 0, 3]
    (cz,) = program.calibration.cz
    assert with_same_volts(cz, program.device, mixed).gains == cz.gains


@pytest.mark.slow
@pytest.mark.dynamics
def test_qiskit_dynamics_agrees_on_two_qubits_with_their_coupler(pair, program):
    ours = nz.simulate(program, noise="none", method="samples")
    theirs = nz.simulate(program, noise="none", engine="dynamics")
    assert theirs.probabilities == pytest.approx(ours.probabilities, abs=1e-5)
    assert theirs.gates[0].fidelity == pytest.approx(ours.gates[0].fidelity, abs=1e-6)
    assert theirs.gates[0].coupler_leakage == pytest.approx(ours.gates[0].coupler_leakage, abs=1e-7)

    schedule = nz.to_pulse_schedule(program, noise="none")
    (result,) = nz.NetZeroDynamicsBackend(pair, noise="none").solve([schedule])
    chances = np.abs(np.asarray(result.y[-1])) ** 2  # the coupler is the highest digit
    expected = [ours.probabilities[bits] for bits in ("00", "11")]
    assert chances[[0, 4]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.dynamics
def test_qiskit_dynamics_refuses_more_than_one_pair_with_its_coupler(chain):
    circuit = QuantumCircuit(3)
    circuit.x(range(3))
    three = nz.compile_circuit(circuit, chain)
    for run in (nz.to_pulse_schedule, nz.NetZeroDynamicsBackend(chain).run):
        with pytest.raises(nz.NetZeroError, match="3 qubits with 2 couplers"):
            run(three)
