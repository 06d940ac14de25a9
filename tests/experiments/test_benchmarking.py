from collections import Counter

import numpy as np
import pytest
from helpers import noiseless
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, Operator

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.experiments.benchmarking import LENGTHS, Player
from qiskit_nzcz.experiments.cliffords import clifford_group
from qiskit_nzcz.experiments.lab import PairLab, populations

ex = nz.experiments


def circuit_of(*words):
    circuit = QuantumCircuit(2)
    for word in words:
        for k, layer in enumerate(word):
            if k:
                circuit.cz(0, 1)
            for qubit, (before, pulse, after) in enumerate(layer):
                circuit.rz(before, qubit)
                if pulse:
                    getattr(circuit, pulse)(qubit)
                circuit.rz(after, qubit)
            circuit.barrier()
    return circuit


def test_the_words_are_qiskits_clifford_group_with_the_fewest_czs():
    group = clifford_group()
    assert len(group.places) == 11_520
    assert Counter(len(word) - 1 for word in group.words) == {0: 576, 1: 5184, 2: 5184, 3: 576}
    for k in range(0, 11_520, 173):
        circuit = circuit_of(group.words[k])
        assert Operator(circuit).reverse_qargs().equiv(group.unitaries[k])
        undo = circuit_of(group.words[group.inverse(group.unitaries[k])])
        assert Clifford(circuit.compose(undo)) == Clifford(QuantumCircuit(2))


def test_a_sequence_of_cached_channels_is_the_compiled_circuit(lone_pair):
    ideal = lone_pair.with_ideal_lines()
    words = [clifford_group().words[k] for k in (700, 11_500, 6000, 3, 9001)]
    player = Player.of(
        PairLab(GateSet(ideal, None, shape="net_zero", progress=False), ideal.pairs[0], "none")
    )
    run = player.start
    for word in words:
        run = player.clifford(run, word)
    (levels,), report = (
        populations(run.states, player.weights),
        noiseless(circuit_of(*words), ideal),
    )
    assert levels[1:, 0].sum() == pytest.approx(report.probabilities["01"], abs=1e-7)
    assert 1 - levels[:2, :2].sum() == pytest.approx(report.leakage, abs=1e-8)


def toy(error, leakage, seepage):
    """Return the step, on (00, the other three, leaked), of a depolarizing channel that leaks."""
    kept = (4 * (1 - error) - 1 + leakage) / 3
    mixed = np.outer([1 / 4, 3 / 4, 0], [1 - leakage - kept, 1 - leakage - kept, seepage])
    return mixed + np.array([[kept, 0, 0], [0, kept, 0], [leakage, leakage, 1 - seepage]])


@pytest.mark.parametrize("injected", [(0.009, 0.001, 0.004), (0.02, 0.004, 0.01)])
def test_the_fits_recover_a_toy_channel(injected):
    clifford, random = toy(0.015, 0.0015, 0.012), np.random.default_rng(1)
    steps = (clifford, toy(*injected) @ clifford)
    exact = np.array([[np.linalg.matrix_power(step, n)[:, 0] for n in LENGTHS] for step in steps])
    drawn = random.multinomial(104, exact[:, None], size=(2, 300, len(LENGTHS))) / 104
    fit = ex.fit_benchmarking(LENGTHS, drawn[..., 0], 1 - drawn[..., 2])
    for (value, uncertainty), truth in zip(
        (fit.error, fit.leakage, fit.seepage), injected, strict=True
    ):
        assert abs(value - truth) < 3 * uncertainty < truth


@pytest.mark.slow
def test_benchmarking_agrees_with_the_gate_itself_unless_errors_are_correlated(device):
    flux, leakages = nz.calibrate_cz(device, (0, 1)).flux, {}
    for noise in ("full", "markovian"):
        found = ex.randomized_benchmarking(device, (0, 1), sequences=20, shots=None, noise=noise)
        gate = nz.simulate_gate(device, (0, 1), flux, noise=noise)
        leakages[noise] = found.leakage.value / gate.leakage
    assert found.error.value == pytest.approx(1 - gate.fidelity, rel=0.1)
    assert leakages["markovian"] == pytest.approx(1, abs=0.15)
    assert leakages["full"] > leakages["markovian"]


def test_populations_come_back_from_any_references():
    truth, references = np.array([0.6, 0.3, 0.1]), np.array([0.2, -0.7, 0.5])
    signals = truth @ references, truth[[1, 0, 2]] @ references
    assert ex.level_populations(*signals, references) == pytest.approx(truth)
    with pytest.raises(nz.NetZeroError, match="cannot tell"):
        ex.level_populations(*signals, (0, 1, 0.5))
