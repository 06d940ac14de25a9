import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from memory_by_trajectories import by_trajectories

import qiskit_nzcz as nz
from qiskit_nzcz.qec.decoding import Tally, tally
from qiskit_nzcz.qec.extrapolation import MeanNoise
from qiskit_nzcz.qec.surface_code import find_code

stim = pytest.importorskip("stim")
memory = nz.experiments.memory
TRAJECTORIES = int(os.environ.get("NZCZ_TRAJECTORIES", "3000"))  # the manual's are for 20,000


def test_the_code_is_found_from_the_couplings_and_its_kinds_from_the_names():
    device = nz.load_device("surface17")
    code = find_code(device)
    assert [device.qubits[c.ancilla].name[0] for c in code.checks] == [c.kind for c in code.checks]
    assert all(sorted(c.data) == device.neighbours(c.ancilla) for c in code.checks)
    assert code.logical == {"X": (0, 3, 6), "Z": (0, 1, 2)}
    nameless = [replace(qubit, name=f"q{k}") for k, qubit in enumerate(device.qubits)]
    assert sorted(find_code(replace(device, qubits=nameless)).data) == list(range(9))


def test_a_device_that_is_no_surface_code_is_refused(device, nzcz):
    with pytest.raises(nz.NetZeroError, match="no surface code: it has 3 qubits"):
        memory(device)
    chip = nz.load_device("surface17")
    with pytest.raises(nz.NetZeroError, match="no surface code: its couplings"):
        memory(replace(chip, couplings=chip.couplings[1:]))
    status, _, said = nzcz("memory", "--device", "starmon3")
    assert (status, "no surface code" in said) == (1, True)


@pytest.mark.parametrize(
    "options", [{"rounds": 0}, {"basis": "Y"}, {"distances": [3]}, {"leakage_factor": -1}]
)
def test_bad_arguments_are_refused_at_once(options):
    with pytest.raises(nz.NetZeroError, match=next(iter(options))[:5]):
        memory(nz.load_device("surface17"), **options)


def test_the_error_of_a_round_follows_from_the_failures():
    failures = round(1e6 * (1 - (1 - 2 * 0.03) ** 10) / 2)
    value, doubt = Tally(np.array([1e6]), np.array([failures]), None, None).per_round(10)
    assert (value, doubt) == pytest.approx((0.03, 7.4e-5), rel=0.01)


@pytest.mark.slow
@pytest.mark.xdist_group("surface17")
@pytest.mark.parametrize("basis", ["X", "Z"])
def test_surface17_has_distance_3_and_its_mean_noise_gives_its_error(basis):
    device = nz.load_device("surface17")
    result = memory(device, rounds=4, shots=20_000, basis=basis)
    circuit = stim.Circuit(result.stim_circuit)
    quiet = circuit.without_noise().compile_m2d_converter()
    bits = circuit.without_noise().compile_sampler().sample(50)
    assert not quiet.convert(measurements=bits, append_observables=True).any()
    assert len(circuit.shortest_graphlike_error()) == 3
    assert result.kept_logical_error.value < result.logical_error

    mean_noise = MeanNoise(circuit, find_code(device), 4, basis)
    assert len(mean_noise.memory(5, 4, basis).shortest_graphlike_error()) == 5
    same_size = mean_noise.memory(3, 4, basis)
    counts = tally(same_size, 20_000, 1, range(0), label="", executor=None, progress=False)
    assert counts.per_round(4).value == pytest.approx(result.logical_error, rel=0.15)


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
@pytest.mark.filterwarnings("ignore:A probability may be off")
def test_surface7_agrees_with_trajectories():
    device = nz.load_device("surface7")
    result = memory(device, rounds=5)
    fractions, leakage = by_trajectories(device, 5, "Z", TRAJECTORIES)
    assert np.nanmean(result.detection_fractions[:5]) == pytest.approx(
        np.nanmean(fractions), rel=0.15
    )
    # The trajectories end a readout later, and their own scatter comes on top.
    ours = result.leakage[-1].sum() * np.exp(-2 * device.timing.readout / device.qubits[0].t1)
    scatter = np.sqrt(leakage.sum() / TRAJECTORIES)
    assert abs(ours - leakage.sum()) < 0.15 * leakage.sum() + 2 * scatter


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_more_leakage_costs_and_an_executor_changes_nothing():
    device, options = nz.load_device("surface7"), {"rounds": 2, "shots": 60_000, "seed": 1}
    plain = memory(device, **options)
    with ThreadPoolExecutor(2) as executor:
        assert memory(device, executor=executor, **options).to_dict() == plain.to_dict()
    leaky = memory(device, leakage_factor=4, **options)
    assert leaky.leakage.sum() == pytest.approx(4 * plain.leakage.sum(), rel=0.15)
    assert leaky.logical_error > plain.logical_error


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_the_command_writes_a_budget_and_the_circuit(nzcz, tmp_path):
    sizes = ("--rounds", 2, "--shots", 20_000, "--distance", 3)
    command = ("memory", "--device", "surface7", "--shape", "net_zero", *sizes, "--out", tmp_path)
    status, printed, _ = nzcz(*command)
    result = nz.experiments.Memory.load(tmp_path / "net_zero.json")
    assert (status, "added by waiting" in printed, list(result.extrapolated)) == (0, True, [3])
    assert result.budget["waiting"].value > 5 * result.budget["waiting"].uncertainty
    assert stim.Circuit.from_file(tmp_path / "net_zero.stim").num_observables == 1
    assert nzcz(*command)[0] == 1
