"""Exported gates of couplers, played on a model that has none of our code."""

import pytest
from coupler_pairs import KINDS, coupler_pair, coupler_pair_text
from coupler_reference import Chip, cz_error
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.simulation.model import idle_zz


def both_models(seed, levels=4):
    device = coupler_pair(seed)
    return device, Chip(coupler_pair_text(seed), device.modes[2].frequency / 1e9, levels)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3), ids=KINDS[:3])
def test_exported_samples_make_a_cz_with_four_levels_and_all_terms(seed, tmp_path):
    device, chip = both_models(seed)
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    nz.export_program(nz.compile_circuit(circuit, device), tmp_path, format="npz")
    assert cz_error(chip.gate(tmp_path)) < 2e-4


@pytest.mark.parametrize("seed", range(8))
def test_idle_zz_and_drive_frequencies_agree_with_five_levels_and_all_terms(seed):
    device, chip = both_models(seed, levels=5)
    assert idle_zz(device, device.pairs[0]) == pytest.approx(chip.zz_hz, abs=2e3)
    dressed = 1e9 * (chip.energies[[2, 1]] - chip.energies[0])
    assert drive_frequencies(device) == pytest.approx(dressed, abs=1e4)
