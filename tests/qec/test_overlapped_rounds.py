"""Rounds in which one kind of check is read out while the other kind's CZs play."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.qec.decoding import tally
from qiskit_nzcz.qec.extrapolation import MeanNoise
from qiskit_nzcz.qec.memory_program import MemoryProgram
from qiskit_nzcz.qec.rounds import overlapped, scheduled
from qiskit_nzcz.qec.steps import Effect
from qiskit_nzcz.qec.surface_code import find_code, memory_circuit, square_code, with_detectors

stim = pytest.importorskip("stim")
on_the_corner = pytest.mark.xdist_group("eth17_corner")


@pytest.fixture(scope="module")
def eth17():
    return nz.load_device("eth17")


@pytest.fixture(scope="module")
def corner(eth17):
    """A code of seven of its qubits, with one CZ in each step."""
    kept = [eth17.index(name) for name in ("D1", "D2", "D4", "D5", "X2", "Z1", "Z3")]
    couplings = [
        replace(coupling, qubits=tuple(map(kept.index, coupling.qubits)))
        for coupling in eth17.couplings
        if set(coupling.qubits) <= set(kept)
    ]
    return replace(eth17, qubits=[eth17.qubits[q] for q in kept], couplings=couplings)


@pytest.fixture(scope="module")
def compiled(corner):
    code = overlapped(find_code(corner), corner)
    program = nz.compile_circuit(memory_circuit(code, 5, "X"), corner)
    return program, MemoryProgram(program, code, "X", noise="relaxation", progress=False)


def with_even_noise(code, rounds, basis):
    """Return a memory's circuit for Stim with no pulse simulated: any gate may have any fault."""

    def lines(block):
        for step in block.data:
            qubits = " ".join(str(qubit._index) for qubit in step.qubits)
            if step.name == "for_loop":
                values, _, body = step.operation.params
                yield from list(lines(body)) * len(values)
            elif step.name == "measure":
                yield f"M(0.01) {qubits}"
            elif step.name != "barrier":
                yield f"{step.name.upper()} {qubits}\nDEPOLARIZE{len(step.qubits)}(0.01) {qubits}"

    text = "\n".join(lines(memory_circuit(code, rounds, basis)))
    return with_detectors(stim.Circuit(text), code, rounds, basis)


def fires_without_noise(circuit):
    quiet = circuit.without_noise()
    bits = quiet.compile_sampler(seed=0).sample(50)
    return quiet.compile_m2d_converter().convert(measurements=bits, append_observables=True).any()


def fewest_faults(circuit):
    """Return the distance, counting also the faults that fire up to four detectors."""
    limits = {
        "dont_explore_detection_event_sets_with_size_above": 4,
        "dont_explore_edges_with_degree_above": 4,
        "dont_explore_edges_increasing_symptom_degree": False,
        "canonicalize_circuit_errors": True,
    }
    return len(circuit.search_for_undetectable_logical_errors(**limits))


@pytest.mark.parametrize(("order", "distance"), [((0, 3, 1, 2), 5), ((0, 2, 1, 3), 3)])
def test_diagonal_halves_keep_the_distance_and_those_along_the_operator_do_not(order, distance):
    code = square_code(5)
    checks = [c._replace(corners=tuple(c.corners[k] for k in order)) for c in code.checks]
    assert fewest_faults(with_even_noise(code._replace(checks=checks), 1, "Z")) == distance


def test_eth17_plays_its_couplings_in_their_order_three_at_a_time(eth17):
    code = overlapped(find_code(eth17), eth17)
    played = [set(code.gates(kind, stage)) for kind in code.kinds for stage in code.stages]
    listed = [pair.indices for pair in eth17.pairs]
    assert played == [set(listed[k : k + 3]) for k in range(0, 24, 3)]


@pytest.mark.parametrize("basis", ["X", "Z"])
@pytest.mark.parametrize("rounds", [1, 2, 4])
@pytest.mark.parametrize("name", ["eth17", "surface17"])
def test_an_overlapped_memory_is_quiet_and_has_distance_3(name, rounds, basis):
    device = nz.load_device(name)
    circuit = with_even_noise(overlapped(find_code(device), device), rounds, basis)
    assert circuit.num_measurements == 8 * rounds + 9
    assert not fires_without_noise(circuit)
    assert fewest_faults(circuit) == 3


@pytest.mark.parametrize("seed", range(12))
def test_no_order_of_the_couplings_costs_distance(eth17, seed):
    random = np.random.default_rng(seed)
    steps = [*random.permutation(4), *(4 + random.permutation(4))][:: random.choice([1, -1])]
    couplings = [eth17.couplings[3 * step + k] for step in steps for k in range(3)]
    device = replace(eth17, couplings=couplings)
    for basis in "XZ":
        circuit = with_even_noise(overlapped(find_code(device), device), 3, basis)
        assert not fires_without_noise(circuit)
        assert fewest_faults(circuit) == 3


def test_an_unknown_schedule_is_refused(eth17, nzcz):
    with pytest.raises(nz.NetZeroError, match="schedule"):
        nz.experiments.memory(eth17, schedule="fast")
    status, _, said = nzcz("memory", "--schedule", "fast")
    assert (status, "overlapped" in said) == (1, True)


@pytest.mark.slow
@on_the_corner
def test_each_kind_is_read_during_the_czs_of_the_other(corner, compiled):
    program, memory = compiled
    assert memory.round_samples / corner.sample_rate == pytest.approx(2 * (40e-9 + 4 * 105e-9))
    played = list(program.schedule.unrolled())
    readouts = [op for op in played if op.name == "measure"]
    early = [op for op in readouts if op.start < program.schedule.readout_start]
    assert len(early) == 3 * 5 - 1
    for readout in early:
        during = [op for op in played if op.start < readout.end and op.end > readout.start]
        gates = [op for op in during if op.name == "nz_cz"]
        assert len(gates) == 4
        assert all(readout.qubits[0] not in op.qubits for op in during if op.pulses)
    for rounds in (1, 2, 5):
        assert memory.circuit(rounds).num_measurements == 3 * rounds + 4
        assert not fires_without_noise(memory.circuit(rounds))


@pytest.mark.slow
@on_the_corner
def test_each_qubit_relaxes_for_the_length_of_a_round_and_no_longer(corner, compiled):
    _, memory = compiled
    errors = [e for e in memory.errors_in(range(2, 3)) if e.effect in (Effect.PAULI, Effect.DECAY)]
    assert {e.effect for e in errors if e.source == "readout"} == {Effect.DECAY}
    for index, qubit in enumerate(corner.qubits):
        own = [error for error in errors if error.qubits == (index,)]
        # Twirled, a time t gives an error with the chance t / 2 T1.
        seconds = {
            source: 2 * qubit.t1 * sum(sum(e.chances) for e in own if e.source == source)
            for source in ("waiting", "readout")
        }
        readout = 0 if qubit.name.startswith("D") else 400e-9
        in_czs = 105e-9 * len(corner.neighbours(index))
        assert seconds["readout"] == pytest.approx(readout, rel=0.02)
        assert seconds["waiting"] == pytest.approx(920e-9 - readout - in_czs, rel=0.03)


@pytest.mark.slow
@on_the_corner
def test_the_mean_noise_follows_the_overlapped_schedule(compiled):
    _, memory = compiled
    mean_noise = MeanNoise(memory)
    larger = mean_noise.circuit(5, 3)
    assert not fires_without_noise(larger)
    assert len(larger.shortest_graphlike_error()) == 5
    own, modelled = (
        tally(circuit, 20_000, 1, range(0), label="", executor=None, progress=False)
        for circuit in (memory.circuit(5), mean_noise.circuit(2, 5))
    )
    assert modelled.detections[0].sum() == pytest.approx(own.detections[0].sum(), rel=0.15)


@pytest.mark.slow
@on_the_corner
@pytest.mark.parametrize(("readout", "overlaps"), [(400e-9, True), (1e-6, False)])
def test_auto_takes_the_shorter_round(corner, readout, overlaps):
    device = replace(corner, timing=replace(corner.timing, readout=readout))
    gates = GateSet(device, None, shape="net_zero", progress=False)
    choices = ("auto", "serial", "overlapped")
    found = [scheduled(find_code(device), gates, choice).overlapped for choice in choices]
    assert found == [overlaps, False, True]


@pytest.mark.slow
@on_the_corner
def test_the_result_has_the_schedule_and_its_budget(corner):
    options = {"noise": "none", "cancel_zz": False, "rounds": 2, "shots": 4000, "budget": True}
    result = nz.experiments.memory(corner, **options)
    assert (result.schedule, result.round_duration) == ("overlapped", pytest.approx(920e-9))
    assert (result.detection_fractions.shape, result.leakage.shape) == ((3, 3), (2, 7))
    assert stim.Circuit(result.stim_circuit).num_measurements == 2 * 3 + 4
    assert "readout" in result.budget


@pytest.mark.slow
@on_the_corner
@pytest.mark.parametrize("stated", [False, True])
def test_czs_that_would_meet_take_turns_though_neither_parks(corner, stated):
    circuit = QuantumCircuit(7)
    first, second = (corner.pair(names).indices for names in (("Z1", "D1"), ("X2", "D5")))
    if stated:  # delays that ask for the second to start in the middle of the first
        circuit.delay(100, second)
    circuit.cz(*first)
    circuit.cz(*second)
    if stated:
        circuit.delay(100, first)
        with pytest.warns(nz.NetZeroWarning, match="keep its CZs apart"):
            program = nz.compile_circuit(circuit, corner)
    else:
        program = nz.compile_circuit(circuit, corner)
    earlier, later = (op for op in program.schedule.operations if op.name == "nz_cz")
    assert (program.parking, earlier.end <= later.start) == ((), True)
