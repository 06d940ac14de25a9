"""Thermal starts, a level 2 that reads as 0, and drift, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import with_qubit
from qiskit import QuantumCircuit

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.distributions import chances_of
from qiskit_nzcz.playback.drift import drifted
from qiskit_nzcz.playback.methods import choose_groups, play_groups
from qiskit_nzcz.playback.other_chip import Faults, on_chip
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.simulation.model import build_model

UP, DOWN = 0.03, 0.1
LABELLED = pytest.param("labelled", marks=[pytest.mark.slow, pytest.mark.xdist_group("labelled")])
PATHS = ["exact", "trajectories", LABELLED]


@pytest.fixture(scope="module")
def chip(device):
    return replace(device, qubits=[replace(q, readout_errors=(UP, DOWN)) for q in device.qubits])


def ones(program, faults, path, noise="none"):
    """Return the chance that each bit reads 1, to the accuracy of the path."""
    method = "exact" if path == "exact" else "trajectories"
    played = on_chip(program, program.device, faults)
    groups, _ = choose_groups(played, Settings(noise=noise, method=method, trajectories=20_000))
    groups = [group._replace(is_labelled=path == "labelled") for group in groups]
    width = program.circuit.num_clbits
    values = np.arange(2**width)
    chances, _ = chances_of(play_groups(played, groups, 0.0).factors, values)
    found = [chances @ (values >> bit & 1) for bit in range(width)]
    return pytest.approx(found, abs=1e-3 if path == "exact" else 0.012)


def read(excited):
    return UP + (1 - UP - DOWN) * excited


@pytest.mark.parametrize("path", PATHS)
def test_a_thermal_qubit_starts_in_1_and_so_does_a_resting_one(chip, path):
    circuit = QuantumCircuit(3, 3)
    circuit.measure(0, 0)
    circuit.x(0)
    circuit.barrier()
    circuit.measure([0, 2], [1, 2])
    found = ones(nz.compile_circuit(circuit, chip), Faults(thermal=(0.2, 0.0, 0.4)), path)
    assert found == [read(0.2), read(0.8), read(0.4)]


@pytest.mark.parametrize("path", PATHS)
def test_a_thermal_qubit_decays_before_its_first_gate(chip, path):
    circuit = QuantumCircuit(3, 1)
    circuit.delay(10, 0, unit="us")
    circuit.x(0)
    circuit.measure(0, 0)
    found = ones(nz.compile_circuit(circuit, chip), Faults((0.5,) * 3), path, "relaxation")
    assert found == [read(1 - 0.5 * math.exp(-10e-6 / chip.qubits[0].t1))]


def to_level_2(chip):
    """Return a program that takes qubit 0 to level 2, and measures it twice."""
    circuit = QuantumCircuit(3, 2)
    circuit.x(0)
    circuit.barrier()
    circuit.x(0)
    circuit.measure([0, 0], [0, 1])
    program = nz.compile_circuit(circuit, chip)
    operations = list(program.schedule.operations)
    place = max(k for k, op in enumerate(operations) if op.name == "x")
    pulses = operations[place].pulses
    times = np.arange(pulses.duration) / chip.sample_rate
    on_1_2 = np.exp(2j * np.pi * chip.qubits[0].anharmonicity * times) / math.sqrt(2)
    # Labelled trajectories let the halves of a pulse leak apart, so all of it is in the first.
    squeezed = np.pad(2 * pulses.drive[0].real[::2], (0, pulses.duration // 2))
    drive = {0: squeezed * on_1_2}
    operations[place] = operations[place]._replace(pulses=replace(pulses, drive=drive, label="12"))
    return replace(program, schedule=Schedule(tuple(operations), program.schedule.duration))


@pytest.mark.parametrize("path", PATHS)
def test_level_2_reads_0_in_mid_circuit_and_at_the_end(chip, path):
    program = to_level_2(chip)
    levels = nz.simulate(program, noise="none").measurements[0].populations
    assert levels[2] > 0.5
    for given, chance in [((0.7, 0.0, 0.0), 0.7), (None, DOWN)]:
        expected = np.dot(levels, [UP, 1 - DOWN, 1 - chance])
        assert ones(program, Faults(level_2_reads_0=given), path) == [expected, expected]


def test_counts_and_report_have_the_faults(chip):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, chip)
    warm = nz.VirtualChip(chip, seed=1, noise="none", thermal=[0.1, 0.2, 0.3])
    expected = read(0.9) * (1 - read(0.2)) * read(0.3)
    assert warm([program], 10**6)[0]["101"] / 1e6 == pytest.approx(expected, abs=2e-3)
    report = warm.report(program)
    assert report.probabilities["101"] == pytest.approx(expected, abs=1e-4)
    excited = [m.populations[1] for m in report.measurements]
    assert excited == pytest.approx([0.9, 0.2, 0.3], abs=1e-4)
    blind = nz.VirtualChip(chip, noise="none", level_2_reads_0=1).report(to_level_2(chip))
    assert blind.probabilities["00"] > blind.measurements[0].populations[2] > 0.5


@pytest.mark.parametrize("name", ["starmon3", "eth17", "tunable3"])
def test_drift_is_a_steady_flux_on_every_line(name):
    chip = nz.load_device(name)
    random = np.random.default_rng(0)
    shifts, flux = random.normal(0, [[1e-3], [0.03]], (2, len(chip.modes)))
    for sign in (1, -1):  # so a mode at a sweet spot passes through it
        moved = drifted(drifted(chip, sign * shifts), -2 * sign * shifts)
        modes = list(chip.pairs[0].working_point.modes)
        before, now = (build_model(each, modes, "none").parameters for each in (chip, moved))
        expected = before.coefficients((flux - sign * shifts)[modes])
        for found, wanted in zip(now.coefficients(flux[modes]), expected, strict=True):
            assert found == pytest.approx(wanted, rel=1e-8)
        for old, new, x, shift in zip(chip.modes, moved.modes, flux, sign * shifts, strict=True):
            assert new.arc.frequency(x) == pytest.approx(old.arc.frequency(x - shift), rel=1e-8)


def test_drift_is_a_seeded_random_walk_that_a_ramsey_fringe_sees(device):
    top = device.qubits[0].sweet_spot
    chip = with_qubit(device, 0, frequency=top - 30e6)
    circuit = QuantumCircuit(3, 1)
    circuit.sx(0)
    circuit.delay(480, 0)
    circuit.rz(math.pi / 2, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    program = nz.compile_circuit(circuit, chip)
    runner, twin = (nz.VirtualChip(chip, seed=2, noise="none", drift=5e-3) for _ in range(2))
    assert runner([program] * 4, 100) == twin([program] * 4, 100)
    assert runner._chip == twin._chip != chip

    detuning = (drive_frequencies(runner._chip) - drive_frequencies(chip))[0]
    phase = 2 * np.pi * detuning * 210e-9  # the wait, and about half of a pulse
    assert abs(math.sin(phase)) > 0.1
    found = runner.report(program).probabilities["1"]
    assert found == pytest.approx((1 + math.sin(phase)) / 2, abs=0.02)
    assert runner([program], 10**6)[0]["1"] / 1e6 == pytest.approx(found, abs=2e-3)

    walker = nz.VirtualChip(chip, seed=3, drift=1e-5)
    places = []
    for _ in range(200):
        walker._wander(250)
        places.append(walker._chip.qubits[0].arc.idle_flux)
    assert np.std(np.diff(places)) == pytest.approx(0.5e-5, rel=0.15)


def test_the_identity_tells_faults_apart_and_has_no_defaults(device):
    options = [
        {},
        {"thermal": 0.1},
        {"level_2_reads_0": 0.1},
        {"level_2_reads_0": 0},
        {"drift": 0.1},
    ]
    identities = [nz.VirtualChip(device, seed=1, **each)._identity for each in options]
    assert identities[0] == (device, 1, "full")
    assert len(set(map(repr, identities))) == len(options)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("thermal", 0.6),
        ("thermal", [0.1, 0.1]),
        ("thermal", None),
        ("level_2_reads_0", -0.1),
        ("level_2_reads_0", math.nan),
        ("drift", -1e-4),
        ("drift", "slow"),
    ],
)
def test_bad_faults_are_refused(device, name, value):
    with pytest.raises(nz.NetZeroError, match=name):
        nz.VirtualChip(device, **{name: value})
