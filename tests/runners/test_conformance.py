"""Every runner plays a program sample for sample, or refuses it, and leaves the lab as it was.

NZCZ_SEEDS=300 asks for more random circuits than the quick set.
"""

import contextlib
import os
import random
import warnings
from dataclasses import replace

import numpy as np
import pytest
from benches import BENCHES, bench_class, with_delays
from helpers import bell, with_qubit
from moving_chips import with_both_moving
from qiskit import QuantumCircuit
from readers.files import window

import qiskit_nzcz as nz
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.schedule import When
from qiskit_nzcz.pulses.timeline import Timeline

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
SEEDS = int(os.environ.get("NZCZ_SEEDS", 12))
DELAY_SEEDS = (9, 16, 30)
BATCH = 4
SHOTS = 2
QUBITS = range(3)


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in BENCHES],
)
def bench(request, tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("bench")), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        lab = bench_class(request.param)()
        yield lab
        lab.close()


def lab_circuit(seed, device, feedback):
    """Return layers of mixed gates with idle qubits, delays, readouts, loops and feedback."""
    draw = random.Random(seed)
    circuit = QuantumCircuit(3, 3)
    used = draw.choice([[0], [2], [0, 1], [1, 2], [0, 1, 2], [0, 1, 2]])
    pairs = [(q, q + 1) for q in used if q + 1 in used]

    def layer():
        for qubit in used:
            if draw.random() < 0.6:
                circuit.rz(draw.uniform(-np.pi, np.pi), qubit)
            draw.choice([circuit.sx, circuit.sx, circuit.x, lambda _: None])(qubit)
        if pairs and draw.random() < 0.6:
            circuit.cz(*draw.choice(pairs))

    def wait():
        longest = draw.choice([12e-9, 100e-9, 2e-6, 20e-6])
        circuit.delay(draw.randint(1, round(longest * device.sample_rate)), draw.choice(used))

    def read():
        qubits = draw.sample(used, draw.randint(1, len(used)))
        circuit.measure(qubits, qubits)

    def loop():
        with circuit.for_loop(range(draw.randint(2, 4))):
            circuit.sx(draw.choice(used))
            draw.choice([layer, layer, read])()

    def reset():
        circuit.reset(draw.choice(used))

    def branch():
        qubit = draw.choice(used)
        circuit.measure(qubit, qubit)
        with circuit.if_test((qubit, 1)):
            circuit.x(draw.choice(used))

    steps = [layer] * 6 + [step for step in (wait, read, loop) if draw.random() < 0.5]
    if feedback and draw.random() < 0.4:
        steps += [reset, branch]
    circuit.sx(used[0])
    for _ in range(draw.choice([2, 5, 10, 30])):
        draw.choice(steps)()
    circuit.measure(used, used)
    return circuit


def compiled(circuit, bench):
    return nz.compile_circuit(circuit, bench.device, progress=False)


def operations_of(schedule, bits, record, start=0):
    """Yield what a shot plays if qubit q always reads ``bits[q]``, and fill in its ``record``."""
    for op in schedule.with_loops_unrolled(start):
        if op.name == "measure":
            record[op.clbit] = bits[op.qubits[0]]
        value = sum(bit << clbit for clbit, bit in record.items())
        if op.control is None:
            yield op
        elif isinstance(op.control, When) and op.control.holds(value):
            yield from operations_of(op.control.body, bits, record, op.body_start)


def check_shot(bench, program, bits, counts, played, advances):
    device = program.device
    record = {}
    operations = list(operations_of(program.schedule, bits, record))
    key = "".join(str(record.get(clbit, 0)) for clbit in range(program.circuit.num_clbits))
    assert counts == {key[::-1]: SHOTS}

    # The bench's clock is tied to the program's once. Every other time must then follow.
    readouts = {}
    for op in operations:
        if op.name == "measure":
            readouts.setdefault(op.qubits[0], []).append(op.start)
    last = max(readouts, key=lambda q: readouts[q][-1])
    lead = played.readouts[last][-1] - readouts[last][-1]
    found = {q: np.subtract(times, lead) for q, times in played.readouts.items() if times}
    assert found.keys() == readouts.keys()
    for q, times in readouts.items():
        assert len(found[q]) == len(times)
        assert all(0 <= delay <= played.late for delay in found[q] - times)

    length = program.schedule.duration
    timeline = Timeline(operations)
    drive = timeline.drive(QUBITS, 0, length)
    modes = range(len(device.modes))
    volts = FluxPath(device, modes).to_awg(timeline.flux(modes, 0, length))
    until = max(map(max, readouts.values()))  # no gate comes after the last readout
    for q in QUBITS:
        heard = played.drive.get(q, [])
        np.testing.assert_allclose(window(heard, lead, length), drive[q], atol=bench.tolerance)
        assert np.abs(heard[: max(lead, 0)]).max(initial=0) <= bench.tolerance
        if drive[q].any():
            assert played.frequencies[q] == pytest.approx(drive_frequencies(device)[q], abs=1)
    for q, mode in enumerate(device.modes):
        flux = window(played.flux.get(q, []), lead - advances.get(q, 0), until)
        np.testing.assert_allclose(flux, volts[q, :until], atol=bench.tolerance)
        assert played.biases[q] == pytest.approx(mode.idle_bias, abs=3e-4)


def check_run(bench, programs, bits, advances=()):
    """``advances`` are the samples by which each flux line must lead, for the first programs."""
    before = bench.set_up()
    counts, played = bench.run(programs, SHOTS, bits)
    assert bench.set_up() == before
    for k, each in enumerate(zip(programs, counts, played, strict=True)):
        own = dict(enumerate(advances[k])) if k < len(advances) else {}
        check_shot(bench, each[0], bits, *each[1:], own)


def is_refused(bench, program, bits):
    """Run a program alone. A refusal must come before anything has run."""
    before = bench.set_up(), bench.calls["starts"]
    try:
        check_run(bench, [program], bits)
    except nz.NetZeroError as error:
        reason = str(error)
    else:
        return False
    print(program.circuit.name, "is refused:", reason)
    assert "AssertionError" not in reason
    assert (bench.set_up(), bench.calls["starts"]) == before
    return True


def test_random_circuits_are_played_sample_for_sample(bench):
    refused = 0
    for first in range(0, SEEDS, BATCH):
        programs = []
        for seed in range(first, first + BATCH):
            circuit = lab_circuit(seed, bench.device, bench.feedback)
            circuit.name = f"seed {seed}"
            programs.append(compiled(circuit, bench))
        bits = [random.Random(first + q).randint(0, 1) for q in QUBITS]
        if not bench.shows_branches and any(program.schedule.branches for program in programs):
            bits = [0, 0, 0]  # no branch is taken
        try:
            check_run(bench, programs, bits)
        except nz.NetZeroError:
            alone = sum(is_refused(bench, program, bits) for program in programs)
            assert alone, "Programs that play alone must play together."
            refused += alone
    print(f"{refused} of {SEEDS} were refused")
    assert refused <= SEEDS / 4


def t1_point(device):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    circuit.delay(round(20e-6 * device.sample_rate), 0)
    circuit.measure(0, 0)
    return circuit


def phased_pulses(_):
    circuit = QuantumCircuit(1, 1)
    for k in range(500):
        circuit.rz(0.01 * k, 0)
        circuit.sx(0)
    circuit.measure(0, 0)
    return circuit


def parity_checks(_):
    circuit = QuantumCircuit(3, 3)
    circuit.sx([0, 2])
    for clbit in range(3):
        circuit.sx(1)
        circuit.cz(0, 1)
        circuit.cz(2, 1)
        circuit.sx(1)
        circuit.measure(1, clbit)
    return circuit


@pytest.mark.parametrize("write", [t1_point, phased_pulses, parity_checks])
def test_ordinary_programs_are_played(bench, write):
    check_run(bench, [compiled(write(bench.device), bench)], [1, 0, 1])


def test_gates_that_move_both_qubits_are_played_with_their_buffers(bench):
    device = with_both_moving(bench.device, 8e-9)  # LabOne Q's readouts lie on a grid of 8 ns
    program = nz.compile_circuit(parity_checks(device), device, progress=False)
    gates = [op.pulses for op in program.schedule.walk() if op.name == "nz_cz"]
    assert all(len(pulses.flux) == 2 for pulses in gates)
    check_run(bench, [program], [1, 0, 1])


def test_flux_is_played_early_by_its_lines_delay(bench):
    """Devices with other delays, and with none, share the call."""
    advances = [(7, -5, 2), (-3, 17, 0), (-9, -2, -1)]
    devices = [with_delays(bench.device, each) for each in advances]
    circuits = [lab_circuit(seed, bench.device, bench.feedback) for seed in DELAY_SEEDS]
    programs = []
    for circuit, device in zip(circuits, devices, strict=True):
        plain = compiled(circuit, bench)
        assert plain.schedule.count("nz_cz")
        programs.append(replace(plain, device=device))
    assert any(program.schedule.branches for program in programs) == bench.feedback
    bits = [int(bench.shows_branches)] * 3
    check_run(bench, [*programs, compiled(parity_checks(bench.device), bench)], bits, advances)


def test_a_reset_is_played_or_refused(bench):
    circuit = QuantumCircuit(2, 2)
    circuit.sx([0, 1])
    circuit.cz(0, 1)
    circuit.reset(1)
    circuit.cz(0, 1)
    circuit.measure([0, 1], [0, 1])
    bits = [0, int(bench.shows_branches), 0]
    assert is_refused(bench, compiled(circuit, bench), bits) != bench.feedback


def test_a_bias_that_differs_from_the_file_is_refused(bench):
    qubit = next(q for q in QUBITS if bench.device.qubits[q].idle_bias)
    bias = bench.device.qubits[qubit].idle_bias
    for error, refused in ((1e-6, False), (0.01, True)):
        device = with_qubit(bench.device, qubit, idle_bias=bias + error)
        program = nz.compile_circuit(parity_checks(device), device, progress=False)
        assert is_refused(bench, program, [0, 1, 0]) == refused


@pytest.mark.parametrize("error", [KeyboardInterrupt, TimeoutError])
def test_an_interrupted_run_leaves_the_set_up_as_it_was(bench, error):
    circuit = bell(measure=False)
    circuit.measure_all()
    programs = [compiled(circuit, bench), compiled(parity_checks(bench.device), bench)]
    bits = [1, 0, 1]
    before = bench.set_up()
    begin = bench.steps
    check_run(bench, programs, bits)
    steps = bench.steps - begin

    # The first and the last call to the instruments, and some between: the clean-up's too.
    for step in np.unique(np.linspace(1, steps, 5).astype(int)):
        bench.fault = (bench.steps + step, error())
        with pytest.raises(KeyboardInterrupt if error is KeyboardInterrupt else nz.NetZeroError):
            bench.run(programs, SHOTS, bits)
        bench.fault = None
        assert bench.set_up() == before, f"after call {step} of {steps}"
    check_run(bench, programs, bits)
