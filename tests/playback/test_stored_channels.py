"""Stored channels against the sample-by-sample engine, and jobs on an executor."""

import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from helpers import layers, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.playback.exact import engines
from qiskit_nzcz.simulation.circuits.stored_channel import StoredChannel

CROSSTALK = ((1, 0.02, 0.005), (0.015, 1, 0.02), (0.004, 0.01, 1))
CASES = {
    "plain": ("net_zero", True, None),
    "unipolar": ("unipolar", True, None),
    "no predistortion": ("net_zero", False, None),
    "unipolar, no predistortion": ("unipolar", False, None),
    "rise time": ("net_zero", True, "rise time"),
    "crosstalk": ("net_zero", True, "crosstalk"),
}


def random_layers(seed, width):
    draw, circuit = random.Random(seed), QuantumCircuit(width)
    for _ in range(draw.randint(10, 16) if width == 2 else 3):
        for qubit in range(width):
            circuit.rz(draw.uniform(-3, 3), qubit)
            draw.choice([circuit.sx, circuit.sx, circuit.x])(qubit)
        circuit.delay(draw.choice([0, 0, 0, 7, 200]), draw.randrange(width))
        circuit.cz(1, draw.choice([0, 2][: width - 1]))
    circuit.sx(range(width))
    return circuit


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    ("seed", "width"), [(0, 2), *(pytest.param(n, n + 1, marks=pytest.mark.slow) for n in (1, 2))]
)
def test_stored_channels_give_what_the_samples_give(device, case, seed, width, monkeypatch):
    shape, predistortion, change = CASES[case]
    if change == "crosstalk":
        device = replace(device, crosstalk=CROSSTALK)
    for index, qubit in enumerate(device.qubits if change == "rise time" else ()):
        device = with_qubit(device, index, line=replace(qubit.line, rise_time=0.3e-9))
    circuit = random_layers(f"{case} {seed}", width)
    program = nz.compile_circuit(circuit, device, shape=shape, predistortion=predistortion)
    monkeypatch.setitem(engines._WORTH_STORING, 3, 1)  # these circuits are too short to earn it
    uses, apply = [], StoredChannel.apply
    monkeypatch.setattr(StoredChannel, "apply", lambda *a: uses.append(1) or apply(*a))
    nodes = 3 if width == 3 else None  # the same few on both sides, since the reference is slow
    stored, played = (nz.simulate(program, method=m, nodes=nodes) for m in ("exact", "samples"))
    assert stored.probabilities == pytest.approx(played.probabilities, abs=1e-5)
    assert stored.leakage == pytest.approx(played.leakage, abs=1e-5)
    assert uses or not predistortion  # large tails send a gate back to its samples


def assert_same_job(device, executor):
    circuits = [layers(count).measure_all(inplace=False) for count in (1, 4, 9)]
    programs = [nz.compile_circuit(circuit, device) for circuit in circuits]

    def results(**spread):
        backend = nz.NetZeroBackend(device, seed_simulator=3)
        sampled = nz.simulate(programs[1], method="trajectories", seed=2, **spread)
        return (
            backend.run(circuits, **spread).result().get_counts(),
            nz.VirtualChip(device, seed=4, **spread)(programs, 500),
            sampled.probabilities,
            nz.simulate(programs[2], **spread).probabilities,
        )

    assert results(executor=executor) == results()


def test_a_job_gives_the_same_on_threads(device):
    with ThreadPoolExecutor(2) as executor:
        assert_same_job(device, executor)


@pytest.mark.slow
def test_a_job_gives_the_same_on_dask(device, dask_client):
    assert_same_job(device, dask_client)
