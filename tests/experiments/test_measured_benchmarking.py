"""Interleaved benchmarking from counts alone."""

from functools import reduce

import numpy as np
import pytest
from helpers import with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.experiments.cliffords import CZ, clifford_group
from qiskit_nzcz.experiments.measured_benchmarking import fit_counts, sequence_words

LENGTHS = np.array([1, 4, 10, 20, 40, 70])


def toy_counts(steps, level_2_reads_1, sequences, random):
    """Return what is read after Cliffords that each keep, leak and bring back some share."""
    reads = np.array([[0.98, 0.02], [0.15, 0.85], [1 - level_2_reads_1, level_2_reads_1]])
    mixed = reads[:2].mean(axis=0)
    chances = np.zeros((4, 2, len(LENGTHS), 4))
    for row, (kept, leakage, seepage) in enumerate(steps):
        remembers = 0.9 * kept**LENGTHS
        leaked = leakage / (leakage + seepage) * (1 - (1 - leakage - seepage) ** LENGTHS)
        for ending in range(4):
            chances[ending, row] = (
                np.outer(remembers, np.kron(reads[ending >> 1], reads[ending & 1]))
                + np.outer(leaked, np.kron(mixed, reads[2]))
                + np.outer(1 - remembers - leaked, np.kron(mixed, mixed))
            )
    return random.multinomial(100, chances[np.arange(sequences) % 4]) / 100


@pytest.mark.parametrize("level_2_reads_1", [0.0, 0.435, 1.0])
def test_the_error_bar_is_the_scatter_and_the_limit_holds_however_level_2_reads(level_2_reads_1):
    error, leakage, random = 0.012, 0.006, np.random.default_rng(0)
    kept = (4 * (1 - error) - 1 + leakage) / 3
    steps = [(0.975, 0.009, 0.01), (0.975 * kept, 0.009 + leakage, 0.015)]
    fits = [
        fit_counts(LENGTHS, toy_counts(steps, level_2_reads_1, 18, random), 100, "toy")
        for _ in range(100)
    ]
    values, bars = np.array([fit.error for fit in fits]).T
    assert values.mean() == pytest.approx(error - leakage / 4, abs=3 * values.std() / 10)
    assert bars.mean() == pytest.approx(values.std(), rel=0.2)
    assert all(fit.upper_limit > error and not fit.doubts for fit in fits)


def unitary_of(words, cz):
    total = np.eye(4)
    for word in words:
        layers = [np.kron(a.unitary, b.unitary) for a, b in word]
        total = reduce(lambda so_far, layer: layer @ cz @ so_far, layers) @ total
    return total


def test_each_sequence_ends_on_its_bits():
    random = np.random.default_rng(0)
    for ending, place in enumerate([0, 2, 1, 3]):  # bit 0 is the left factor
        for interleaved in (False, True):
            words = sequence_words(random.integers(11_520, size=9), interleaved, ending, random)
            assert abs(unitary_of(words, CZ)[place, 0]) == pytest.approx(1)


def test_a_coherent_error_does_not_add_to_that_of_the_cliffords_own_czs():
    """The overlap of the last CZ's Z error with the next one's vanishes only in twirled words."""
    group, random = clifford_group(), np.random.default_rng(0)
    z = np.diag([1, 1, -1, -1])

    def overlap(words):
        lasts = [unitary_of([word[-1:]], CZ) for word in words if len(word) > 1]
        return np.mean([np.trace(u @ z @ u.conj().T @ z).real / 4 for u in lasts])

    elements = random.integers(11_520, size=1500)
    assert overlap(group.words[k] for k in elements) > 0.2
    assert abs(overlap(sequence_words(elements, False, 0, random))) < 0.05


def test_counts_without_a_signal_are_doubted():
    read = np.random.default_rng(0).multinomial(100, [0.4, 0.3, 0.2, 0.1], size=(8, 2, 6)) / 100
    fit = fit_counts(LENGTHS, read, 100, "toy")
    assert "mean nothing" in fit.doubts[0]
    assert fit.upper_limit == 1


@pytest.mark.slow
def test_the_error_is_the_chips_and_not_the_files(lone_pair, tmp_path):
    device = true = lone_pair.with_ideal_lines()
    for index in (0, 1):
        true = with_qubit(true, index, t1=1.5e-6, t2_echo=1.5e-6, readout_errors=(0.05, 0.15))
    chip = nz.VirtualChip(true, seed=1, noise="markovian", thermal=0.05, level_2_reads_0=0.7)
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    program = nz.compile_circuit(circuit, device)
    (gate,) = chip.report(program).gates
    (believed,) = nz.simulate(program, noise="markovian").gates

    found = nz.experiments.randomized_benchmarking(
        device, (0, 1), lengths=[1, 2, 4, 5, 7], sequences=8, shots=10_000, runner=chip
    )
    value, bar = found.error
    assert abs(value + gate.leakage / 4 - (1 - gate.fidelity)) < 3 * bar
    assert value - 3 * bar > 1 - believed.fidelity
    assert found.source == "measured, qH-qM of starmon3, 10000 shots"
    found.save(tmp_path / "rb.json")
    again = nz.experiments.MeasuredBenchmarking.load(tmp_path / "rb.json")
    assert (again.error, again.shots, again.sequences) == (found.error, 10_000, 8)
