"""Circuits on three qubits of eth17, where both qubits of each CZ move."""

from dataclasses import replace

import numpy as np
import pytest
import qiskit
from helpers import layers, noiseless
from moving_chips import pair_of, part_of_eth17
from zz_circuits import qaoa

import qiskit_nzcz as nz


@pytest.fixture(scope="module")
def chip():
    return part_of_eth17("X2", "D1", "Z1")


@pytest.fixture(scope="module")
def program(chip):
    circuit = layers(4, qubits=3)
    circuit.sx(range(3))
    return nz.compile_circuit(circuit, chip)


def test_the_methods_and_the_awgs_samples_agree(program):
    exact = nz.simulate(program, noise="none", method="exact")
    assert exact.state_fidelity > 0.9995
    for options in ({"method": "trajectories"}, {"waveforms": program.waveforms()}):
        found = nz.simulate(program, noise="none", **options)
        assert found.state_fidelity == pytest.approx(exact.state_fidelity, abs=1e-5)


def test_a_neighbour_at_its_bottom_is_parked_upwards_in_both_methods():
    chip = part_of_eth17("D1", "X2", "D2")
    low = replace(chip.couplings[0], interaction=3.95e9)  # X2 passes its crossing with D2
    chip = replace(chip, couplings=(low, chip.couplings[1]))
    circuit = layers(1, qubits=3)
    circuit.sx(range(3))
    program = nz.compile_circuit(circuit, chip)
    assert [op.qubits for op in program.schedule.walk() if op.name == "park"] == [(2,)]
    for method in ("exact", "trajectories"):
        assert nz.simulate(program, noise="none", method=method).zz_corrected_fidelity > 0.999


@pytest.mark.slow
@pytest.mark.dynamics
def test_qiskit_dynamics_agrees():
    program = nz.compile_circuit(layers(1), pair_of("upper leads"))
    ours, theirs = (nz.simulate(program, noise="none", engine=e) for e in ("jax", "dynamics"))
    assert theirs.state_fidelity == pytest.approx(ours.state_fidelity, abs=1e-6)
    assert theirs.gates[0].fidelity == pytest.approx(ours.gates[0].fidelity, abs=1e-6)


@pytest.mark.slow
def test_controlled_phases_and_cancelled_zz_keep_the_circuit(chip):
    plain = noiseless(qaoa(), chip)
    better = noiseless(qaoa(), chip, fractional=True, cancel_zz=True)
    assert 1 - better.state_fidelity < (1 - plain.state_fidelity) / 3 < 1e-3


def test_the_target_counts_the_buffers_whether_it_tunes_or_estimates(chip):
    tuned = nz.NetZeroBackend(chip).target["cz"][0, 1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qiskit_nzcz.transpiler.target.TUNED_PAIRS", 0)
        estimated = nz.NetZeroBackend(chip).target["cz"][0, 1]
    assert (tuned.duration, estimated.duration) == pytest.approx((105e-9, 105e-9))
    assert estimated.error == pytest.approx(tuned.error, rel=0.1)


def test_aer_and_a_virtual_chip_give_the_circuits_counts(chip, program):
    aer = pytest.importorskip("qiskit_aer")
    measured = nz.compile_circuit(program.circuit.measure_all(inplace=False), chip)
    expected = nz.simulate(measured, noise="none").probabilities
    simulator = aer.AerSimulator(noise_model=nz.aer_noise_model(measured, noise="none"))
    native = qiskit.transpile(measured.circuit, simulator, optimization_level=0)
    shots = 50_000
    for counts in (
        simulator.run(native, shots=shots, seed_simulator=1).result().get_counts(),
        *nz.VirtualChip(chip, noise="none", seed=1)([measured], shots),
    ):
        found = np.array([counts.get(bits, 0) for bits in expected]) / shots
        assert found == pytest.approx(list(expected.values()), abs=0.012)
