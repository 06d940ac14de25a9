"""Random circuits with random options, held to an interpreter that uses none of our code.

For a long run, give a range of seeds:

    NZCZ_SEEDS=0:3000 pytest tests/test_random_circuits.py
"""

import math
import os
import random
from functools import cache

import pytest
import qiskit
from qiskit import QuantumCircuit
from random_circuits import CONTROL_FLOW, outcome_probabilities, random_circuit

import qiskit_nzcz as nz
from qiskit_nzcz.calibration.drag import drag_error, tune_drag
from qiskit_nzcz.device.loading import parse_device

SEEDS = range(*map(int, os.environ.get("NZCZ_SEEDS", "0:30").split(":")))

# A chain with ideal lines. Wide detunings and a small coupling leave little idle ZZ, and short
# times keep the simulation cheap. The CZs of q2 park its other neighbour.
FREQUENCIES = (8.0e9, 5.0e9, 7.8e9, 5.02e9)
ANHARMONICITY = -300e6
COUPLING = 1 / (2 * math.sqrt(2) * 118e-9)  # 3 MHz: a sudden CZ takes a whole number of samples
HEAD = """
format = 1
name = "weakly coupled"
awg = { sample_rate_ghz = 1, range_v = 5 }

[timing]
cz_strong_ns = 128
cz_correction_ns = 0
single_qubit_ns = 20
readout_ns = 20
feedback_ns = 20
"""
QUBIT = """
[[qubits]]
name = "q{index}"
frequency_ghz = {frequency}
anharmonicity_mhz = {anharmonicity}
t1_us = 100
t2_echo_us = 100
flux_noise_1f_uphi0 = 0
flux_noise_static_uphi0 = 0
volts_per_flux_quantum = 4
"""
PAIR = """
[[couplings]]
qubits = ["q{first}", "q{second}"]
j1_mhz = {coupling}
"""

# The most average infidelity of one gate on this chip. The first two tests hold it to these.
CZ_ERROR = {"net_zero": 2e-6, "sudden": 5e-5}
PARKED_CZ_ERROR = {"net_zero": 2e-5, "sudden": 4e-4}
ROTATION_ERROR = 1e-6


@cache
def weak_chip(width):
    text = HEAD
    for index, frequency in enumerate(FREQUENCIES[:width]):
        text += QUBIT.format(
            index=index, frequency=frequency / 1e9, anharmonicity=ANHARMONICITY / 1e6
        )
    for first in range(width - 1):
        text += PAIR.format(first=first, second=first + 1, coupling=COUPLING / 1e6)
    return parse_device(text, source="weak.toml")


@cache
def weak_backend(width, shape, fractional):
    return nz.NetZeroBackend(weak_chip(width), shape=shape, fractional=fractional, progress=False)


def idle_zz(detuning):
    """Return the size of a pair's ZZ in hertz, to second order in the coupling."""
    return abs(4 * COUPLING**2 * ANHARMONICITY / (detuning**2 - ANHARMONICITY**2))


def tolerance(program, shape):
    """Return a bound on the total variation distance of the noiseless outcomes from the ideal.

    That distance is at most the trace distance of the states, to which each fault adds its own:

    - Idle ZZ turns 11 by the angle 2 pi ZZ t, which moves a state by at most half of that angle.
    - A unitary on d levels with the average infidelity r moves one by at most sqrt((d + 1) r).
      A CZ acts on its pair and a neighbour, so d = 8.
    """
    width = len(program.device.qubits)
    zz = sum(idle_zz(FREQUENCIES[k] - FREQUENCIES[k + 1]) for k in range(width - 1))
    from_zz = math.pi * zz * program.duration
    cz_error = (PARKED_CZ_ERROR if program.parking else CZ_ERROR)[shape]
    from_czs = program.schedule.count("nz_cz") * math.sqrt(9 * cz_error)
    rotations = program.schedule.count("sx") + program.schedule.count("x")
    from_rotations = rotations * math.sqrt(3 * ROTATION_ERROR)
    return from_zz + from_czs + from_rotations + 1e-9


def differences(found, expected):
    return [abs(found.get(bits, 0) - expected.get(bits, 0)) for bits in {*found, *expected}]


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["net_zero", "sudden"])
@pytest.mark.parametrize(("width", "most"), [(3, CZ_ERROR), (4, PARKED_CZ_ERROR)])
def test_the_chips_czs_are_as_good_as_the_tolerance_assumes(shape, width, most):
    circuit = QuantumCircuit(width)
    for first in range(width - 1):
        circuit.cz(first, first + 1)
    program = nz.compile_circuit(circuit, weak_chip(width), shape=shape, progress=False)
    gates = nz.report_gates(program, noise="none", progress=False)
    errors = [spectator.error for gate in gates for spectator in gate.spectators]
    assert max(errors) < most[shape]


@pytest.mark.parametrize("gate", ["sx", "x"])
def test_the_chips_rotations_are_as_good_as_the_tolerance_assumes(gate):
    errors = []
    for qubit in range(4):
        pulse = tune_drag(weak_chip(4), qubit, gate)
        errors.append(drag_error(weak_chip(4), pulse, "none"))
    assert max(errors) < ROTATION_ERROR


@pytest.mark.filterwarnings("ignore:.*condition.*:DeprecationWarning")
def test_the_interpreter_teleports():
    circuit = QuantumCircuit(3, 3)
    with circuit.for_loop(range(3)) as k:
        circuit.ry(0.4 * k, 0)
    circuit.x(1)
    circuit.reset(1)
    circuit.h(1)
    circuit.cx(1, 2)
    circuit.cx(0, 1)
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((circuit.clbits[1], 1)):
        circuit.x(2)
    circuit.measure(2, 2)
    one = math.sin(1.2 / 2) ** 2
    expected = {f"{k:03b}": (one if k >= 4 else 1 - one) / 4 for k in range(8)}
    assert outcome_probabilities(circuit) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*(c_if|condition).*:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:The circuit's delays leave no room to park")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_circuit_gives_the_interpreters_outcomes(seed):
    circuit = random_circuit(seed)
    expected = outcome_probabilities(circuit)
    draw = random.Random(f"options {seed}")
    width = max(circuit.num_qubits, 3)
    options = {
        "shape": draw.choice(["net_zero", "sudden"]),
        "decoupling": draw.random() < 0.5,
        "parking": draw.random() < 0.7,
        "cancel_zz": draw.random() < 0.5,
        "fractional": draw.random() < 0.5,
    }
    transpiling = {}
    given = circuit
    if draw.random() < 0.5:
        transpiling = {"optimization_level": draw.randrange(4), "seed_transpiler": seed}
        if CONTROL_FLOW.isdisjoint(circuit.count_ops()):  # Qiskit schedules nothing else
            transpiling["scheduling_method"] = draw.choice([None, "alap", "asap"])
        backend = weak_backend(width, options["shape"], options["fractional"])
        given = qiskit.transpile(circuit, backend, **transpiling)

    program = nz.compile_circuit(given, weak_chip(width), progress=False, **options)
    report = nz.simulate(program, noise="none", method="exact", progress=False)
    case = f"compiled with {options}, transpiled with {transpiling}"
    assert max(differences(report.ideal_probabilities, expected)) < 1e-9, case
    if options["parking"] or width == 3:  # without parking, the fourth qubit collides
        distance = sum(differences(report.probabilities, expected)) / 2
        assert distance < tolerance(program, options["shape"]), case


@pytest.mark.filterwarnings("ignore:.*(c_if|condition).*:DeprecationWarning")
@pytest.mark.parametrize("seed", SEEDS[::2])
def test_echoes_and_angles_leave_a_random_circuit_what_it_is(device, seed):
    """On a strongly coupled chip there are many echoes, and they must win fidelity."""
    circuit = random_circuit(seed)
    if circuit.num_qubits > 3:
        return assert_too_wide(circuit, device)
    draw = random.Random(f"strong {seed}")
    options = {"fractional": draw.random() < 0.5, "decoupling": draw.random() < 0.3}
    program = nz.compile_circuit(circuit, device, cancel_zz=True, **options)
    report = nz.simulate(program, noise="none", method="exact")  # warns if it is another circuit
    if len(report.gates) > 20:  # over so many, what each echo leaves adds up
        plain = nz.simulate(nz.compile_circuit(circuit, device, **options), noise="none")
        assert report.state_fidelity > plain.state_fidelity, options
    else:
        assert report.zz_corrected_fidelity > 0.97, options
        # No echo can play while results are fetched, or while a branch is skipped.
        assert report.state_fidelity > 0.94 or program.schedule.branches, options


def assert_too_wide(circuit, device):
    with pytest.raises(nz.NetZeroError, match="has 4 qubits"):
        nz.compile_circuit(circuit, device, cancel_zz=True)
