from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from memory_by_trajectories import BothWays

import qiskit_nzcz as nz
from qiskit_nzcz.qec.decay import Decay, lengths_to_fit
from qiskit_nzcz.qec.decoding import tally
from qiskit_nzcz.qec.extrapolation import MeanNoise, like_distances
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.surface_code import find_code, memory_circuit, with_detectors

stim = pytest.importorskip("stim")
memory = nz.experiments.memory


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


def drawn_decay(rounds, shots, seed, error=0.046, at_start=1.1):
    lengths = np.array(lengths_to_fit(rounds))
    failed = (1 - at_start * (1 - 2 * error) ** lengths) / 2
    failures = np.random.default_rng(seed).binomial(shots, failed)
    return Decay(lengths, np.full(len(lengths), shots), failures)


@pytest.mark.parametrize("at_start", [0.7, 1.1])
@pytest.mark.parametrize("rounds", [1, 10, 60, 200])
def test_the_slope_is_the_error_of_a_round_and_its_bar_is_its_scatter(rounds, at_start):
    decays = [drawn_decay(rounds, 5000, seed, at_start=at_start) for seed in range(200)]
    values, bars = np.transpose([decay.per_round() for decay in decays])
    assert values.mean() == pytest.approx(0.046, rel=0.01)
    assert bars.mean() == pytest.approx(values.std(), rel=0.3)
    assert all(decay.saturated.any() == (rounds >= 60) for decay in decays)


def test_a_decay_that_is_no_exponential_gets_a_wider_bar():
    straight = drawn_decay(10, 100_000, 0)
    bent = straight._replace(failures=straight.failures + np.array([0, 2000, 0]))
    assert bent.per_round().uncertainty > 5 * straight.per_round().uncertainty


def test_no_failures_have_a_bar_and_guesses_have_no_slope():
    value, bar = drawn_decay(10, 1000, 0, error=0, at_start=1).per_round()
    assert (value, bar) == pytest.approx((0, 2e-4), abs=5e-5)
    guesses = drawn_decay(10, 1000, 0, error=0.5)
    assert (guesses.has_slope, guesses.per_round().uncertainty) == (False, 0.5)


@pytest.mark.parametrize(
    ("distances", "like"),
    [([3, 5, 7], [3, 5, 7]), ([2, 3, 5], [3, 5]), ([2, 3], [3, 5]), ([3, 6], [4, 6])],
)
def test_odd_and_even_distances_are_not_compared(distances, like):
    assert like_distances(distances) == like


def compiled(name, rounds, basis):
    device = nz.load_device(name)
    code = find_code(device)
    return nz.compile_circuit(memory_circuit(code, rounds, basis), device, cancel_zz=True), code


@pytest.mark.slow
@pytest.mark.xdist_group("surface17")
@pytest.mark.parametrize("basis", ["X", "Z"])
def test_surface17_has_distance_3_and_its_mean_noise_gives_its_error(basis):
    program = MemoryProgram(*compiled("surface17", 6, basis), basis, noise="full", progress=False)
    circuit = program.circuit(4)
    quiet = circuit.without_noise().compile_m2d_converter()
    bits = circuit.without_noise().compile_sampler().sample(50)
    assert not quiet.convert(measurements=bits, append_observables=True).any()
    assert len(circuit.shortest_graphlike_error()) == 3

    mean_noise = MeanNoise(program)
    assert len(mean_noise.circuit(5, 4).shortest_graphlike_error()) == 5
    own, modelled = (
        tally(each, 20_000, 1, range(0), label="", executor=None, progress=False)
        for each in (program.circuit(6), mean_noise.circuit(3, 6))
    )
    failed, kept_failed = own.failures / own.shots
    assert kept_failed < failed
    assert modelled.failures[0] == pytest.approx(own.failures[0], rel=0.15)


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_a_memory_cut_short_is_the_one_compiled_for_that_length():
    longer = MemoryProgram(*compiled("surface7", 5, "X"), "X", noise="full", progress=False)
    program, code = compiled("surface7", 2, "X")
    expected = with_detectors(nz.stabilizer_circuit(program), code, 2, "X")
    assert longer.circuit(2).approx_equals(expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_the_error_is_the_same_for_any_rounds_and_a_saturated_run_warns():
    device = nz.load_device("surface7")
    short = memory(device, rounds=1, shots=20_000)
    with pytest.warns(nz.NetZeroWarning, match="is saturated"):
        long = memory(device, rounds=40, shots=3000)
    assert (short.doubts, short.leakage.shape) == ((), (1, 7))
    assert "saturated" in long.doubts[0]
    assert abs(long.logical_error - short.logical_error) < 3 * long.uncertainty < 0.015


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_surface7_agrees_with_trajectories():
    both = BothWays(nz.load_device("surface7"), 5, "Z")
    for ours, theirs in zip(both.by_stabilizers(100_000), both.by_trajectories(4000), strict=True):
        scatter = ours.std(axis=0) / np.sqrt(len(theirs))
        assert (abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 3.5 * scatter).all()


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
@pytest.mark.xdist_group("surface17")
def test_the_suppression_factor_has_the_mean_noise_on_both_sides():
    options = {"noise": "none", "cancel_zz": False, "shots": 10_000}
    with pytest.warns(nz.NetZeroWarning, match="The mean noise gives the device's code"):
        result = memory(nz.load_device("surface17"), distances=[5], **options)
    ratio = result.mean_noise_error.value / result.extrapolated[5].value
    assert (result.suppression.value, result.suppression_distances) == (ratio, (3, 5))


@pytest.mark.slow
@pytest.mark.xdist_group("surface7")
def test_the_command_writes_a_budget_and_the_circuit(nzcz, tmp_path):
    sizes = ("--rounds", 2, "--shots", 10_000, "--distance", 3)
    command = ("memory", "--device", "surface7", "--shape", "net_zero", *sizes, "--out", tmp_path)
    status, printed, _ = nzcz(*command)
    result = nz.experiments.Memory.load(tmp_path / "net_zero.json")
    assert (status, "added by waiting" in printed, list(result.extrapolated)) == (0, True, [3])
    assert result.suppression_distances == (3, 5)
    assert result.budget["waiting"].value > 5 * result.budget["waiting"].uncertainty
    assert stim.Circuit.from_file(tmp_path / "net_zero.stim").num_observables == 1
    assert nzcz(*command)[0] == 1
