"""Segments against the sample-by-sample engine, on pulses that do not recur."""

import random

import numpy as np
import pytest
from helpers import layers, with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.playback.exact import engines
from qiskit_nzcz.simulation.circuits.evolution import Signals, evolve
from qiskit_nzcz.simulation.circuits.segments import evolve_together
from qiskit_nzcz.simulation.circuits.shared_models import shared_model
from qiskit_nzcz.simulation.circuits.stored_channel import StoredChannel
from qiskit_nzcz.simulation.model import build_model


def mixed_gates(seed, measures):
    draw, circuit = random.Random(seed), QuantumCircuit(3, 1)
    circuit.sx(range(3))
    for layer in range(3):
        circuit.cp(draw.uniform(0.3, 3) if layer else np.pi, 1, 2 * (layer % 2))
        if measures and layer == 1:
            circuit.measure(1, 0)
        for qubit in range(3):
            circuit.rz(draw.uniform(-3, 3), qubit)
            draw.choice([circuit.sx, circuit.x, circuit.id])(qubit)
    circuit.sx(range(3))
    return circuit if measures else circuit.measure_all(inplace=False)


@pytest.mark.parametrize(
    ("seed", "options", "noise"),
    [
        (0, {}, "markovian"),
        pytest.param(1, {"fractional": True, "cancel_zz": True}, "full", marks=pytest.mark.slow),
        pytest.param(2, {"predistortion": False}, "full", marks=pytest.mark.slow),
    ],
)
def test_mixed_gates_are_within_their_error_of_the_samples(device, seed, options, noise):
    program = nz.compile_circuit(mixed_gates(seed, measures=not seed), device, **options)
    fast, played = (
        nz.simulate(program, method=method, noise=noise, nodes=2) for method in ("exact", "samples")
    )
    added = fast.numerical_error - played.numerical_error
    assert 0 < added < 3e-6
    assert fast.probabilities == pytest.approx(played.probabilities, abs=added)
    assert fast.leakage == pytest.approx(played.leakage, abs=added)


@pytest.mark.parametrize("rate", [1e9, 2.4e9, 9.6e9])
@pytest.mark.parametrize("resting", [(), (2,)])
def test_a_drive_during_a_gate_at_any_offsets(device, rate, resting):
    model = build_model(device, (0, 1), "full", resting)
    gate = nz.calibrate_cz(device, (0, 1)).flux
    held = (np.arange(int(40e-9 * rate)) * 2.4e9 / rate).astype(int)
    flux = np.pad(gate[:, held], ((0, len(resting)), (0, 0)))
    drive = np.outer([0, 0.2 + 0.1j], np.hanning(len(held)))
    signals = Signals(flux, drive, 1 / rate)
    draw = np.random.default_rng(0)
    half = draw.normal(size=(2, 2)) * model.offset_spread
    offsets = np.concatenate([half, -half])
    vector = np.kron([1, 1j, 0], [1, 1, 0]) / 2
    states = np.array(4 * [np.outer(vector, vector.conj())])

    fast, error = evolve_together(model, states, signals, offsets, np.ones(4), 17)
    played = np.concatenate([evolve(model, states[:1], signals, x, 17) for x in offsets])
    assert error < 1e-6
    assert fast.mean(axis=0) == pytest.approx(played.mean(axis=0), abs=1e-6)
    assert fast == pytest.approx(played, abs=1e-5)


def test_strong_noise_is_played_sample_by_sample(device, monkeypatch):
    monkeypatch.setitem(engines._WORTH_SEGMENTS, 2, 1)
    program = nz.compile_circuit(layers(1), with_qubit(device, 1, t1=1e-7, t2_echo=1e-7))
    fast, played = (nz.simulate(program, method=method) for method in ("exact", "samples"))
    assert fast.probabilities == pytest.approx(played.probabilities, abs=1e-12)


def test_another_readout_builds_no_channel_and_is_still_heard(device, monkeypatch):
    circuit = layers(6).measure_all(inplace=False)
    before = nz.simulate(nz.compile_circuit(circuit, device))
    monkeypatch.delattr(StoredChannel, "_fit_unitary")
    after = nz.simulate(
        nz.compile_circuit(circuit, with_qubit(device, 0, readout_errors=(1 / 4, 1 / 4)))
    )
    ones = [
        sum(p for bits, p in r.probabilities.items() if bits[-1] == "1") for r in (before, after)
    ]
    assert ones[1] == pytest.approx(1 / 4 + ones[0] / 2)


@pytest.mark.parametrize("change", [{"t1": 30e-6}, {"flux_noise_static": 1e-5}])
def test_other_physics_has_another_model(device, change):
    other = with_qubit(device, 0, **change)
    assert shared_model(other, (0, 1), "full") is not shared_model(device, (0, 1), "full")
