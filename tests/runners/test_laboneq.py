"""What is particular to LabOne Q. test_conformance.py has what all runners must do."""

import contextlib
import logging
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from benches import with_delays
from benches.laboneq import HDAWG, SHFQC, LabOneQBench, lq
from helpers import bell, with_qubit
from qiskit import QuantumCircuit
from runners.test_conformance import check_run

import qiskit_nzcz as nz
from qiskit_nzcz.pulses.timeline import Timeline

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("laboneq"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """Makes benches with one feedline, and closes them."""
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(
            contextlib.closing(LabOneQBench(*args, feedlines=1, **options))
        )


@pytest.fixture
def bench(lab):
    return lab()


def flip(device, *angles):
    circuit = QuantumCircuit(1, 1)
    circuit.x(0)
    for angle in angles:
        circuit.rz(angle, 0)
        circuit.sx(0)
    circuit.measure(0, 0)
    return nz.compile_circuit(circuit, device)


def feedback(device, wait=1200e-9):
    circuit = QuantumCircuit(2, 2)
    circuit.sx(0)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.rz(0.5, 1)
        circuit.x(1)
        circuit.cz(0, 1)
    circuit.sx(1)
    circuit.measure(1, 1)
    timing = replace(device.timing, feedback=wait)
    return nz.compile_circuit(circuit, replace(device, timing=timing))


def check_bell(bench, device=None):
    """Hold the second shot's flux to the program's, timed by the readout. Return the nodes."""
    program = nz.compile_circuit(bell(), device or bench.device)
    before = bench.set_up()
    (counts,), (played,) = bench.run([program], 2, [1, 0, 0])
    assert counts == {"01": 2}
    assert bench.set_up() == before
    end = played.readouts[0][0]
    length = program.schedule.readout_start
    meant = program.waveforms().flux_awg[0, :length]
    assert played.flux[0][end - length : end] == pytest.approx(meant, abs=3e-4)
    return bench.experiments[0][1]


def filters_on(nodes):
    return bool(nodes.get(f"{HDAWG}/sigouts/0/precompensation/enable"))


@pytest.mark.parametrize(
    ("options", "filters", "real_time"),
    [("HDAWG8/MF/PC", None, True), ("HDAWG8/MF/PC", "offline", False), ("HDAWG8/MF", None, False)],
)
def test_a_line_is_predistorted_once(lab, options, filters, real_time):
    nodes = check_bell(lab(options, filters=filters))
    assert filters_on(nodes) == real_time


def test_the_labs_filters_stay_only_on_a_line_that_is_taken_as_perfect(bench):
    amplitude = f"{HDAWG}/sigouts/0/precompensation/exponentials/0/amplitude"
    bench.call([nz.compile_circuit(bell(), bench.device.with_ideal_lines())], 1, [0, 0, 0])
    assert filters_on(bench.experiments[0][1])
    assert bench.experiments[0][1][amplitude] == 0.05
    bench.call([nz.compile_circuit(bell(), bench.device, predistortion=False)], 1, [0, 0, 0])
    assert not filters_on(bench.experiments[0][1])


def test_without_the_option_only_flux_pulses_rule_out_feedback(lab):
    bench = lab("HDAWG8/MF")
    circuit = QuantumCircuit(2)
    circuit.x([0, 1])
    circuit.reset(0)
    circuit.measure_all()
    assert bench.call([nz.compile_circuit(circuit, bench.device)], 2, [0, 1, 0]) == [{"10": 2}]
    with pytest.raises(nz.NetZeroError, match="option PC"):
        bench.runner.preview(feedback(bench.device))
    with pytest.raises(nz.NetZeroError, match="lacks the option PC"):
        nz.LabOneQRunner(bench.session, bench.pulse, filters="real-time").preview(
            nz.compile_circuit(bell(), bench.device)
        )


@pytest.mark.parametrize("bit", [0, 1])
def test_both_ways_through_a_branch_have_the_programs_samples(bench, bit):
    program = feedback(bench.device)
    _, (played,) = bench.run([program], 2, [bit] * 3)
    length = program.schedule.readout_start
    end = played.readouts[1][0]
    timeline = Timeline(program.schedule.unrolled(taken=bool(bit)))
    for q, meant in enumerate(timeline.drive([0, 1], 0, length)):
        assert played.drive[q][end - length : end] == pytest.approx(meant, abs=1e-4)
    assert (np.abs(played.flux[0]).max() > 0.1) == bit


def test_feedback_with_too_short_a_wait_is_refused(bench):
    with pytest.raises(nz.NetZeroError, match="feedback_ns"):
        bench.runner.preview(feedback(bench.device, 40e-9), 2)


def test_programs_share_an_experiment_until_the_sequencer_is_full(bench):
    bench.call([flip(bench.device, 0.1 * k) for k in range(10)], 5, [1, 0, 0])
    assert bench.calls["starts"] == 1
    angles = np.random.default_rng(1).uniform(-3, 3, (8, 520))  # and a table has 4096 entries
    counts = bench.call([flip(bench.device, *row) for row in angles], 5, [1, 0, 0])
    assert counts == [{"1": 5}] * 8
    assert 1 < len(bench.experiments) < 8


def test_more_shots_than_the_memory_holds_are_split(bench):
    assert bench.call([flip(bench.device)], 600_001, [1, 0, 0]) == [{"1": 600_001}]
    assert bench.calls["starts"] == 2


def test_each_program_gets_its_own_results(bench):
    programs = [nz.compile_circuit(bell(), bench.device), flip(bench.device)]
    with pytest.raises(nz.NetZeroError, match="values such as"):  # emulation measures nothing
        bench.runner(programs, 3)
    data = {"measurement_0": [1, 1, 0], "measurement_1": [0, 0, 0], "measurement_2": [0, 1, 0]}
    with mock.patch.object(lq.Results, "get_data", lambda _, handle: np.array(data[handle])):
        assert bench.runner(programs, 3) == [{"01": 2, "00": 1}, {"0": 2, "1": 1}]


def test_a_refusal_of_the_last_program_comes_before_the_first_has_run(bench):
    with pytest.raises(nz.NetZeroError, match="feedback_ns"):
        bench.call([flip(bench.device), feedback(bench.device, 40e-9)], 2, [0, 0, 0])
    assert not bench.calls


def test_an_overloaded_input_is_a_warning(bench):
    bench.state.set_option(SHFQC, "qachannels/0/input/overrangecount", "INC_ON_RUN")
    handlers = list(logging.getLogger("laboneq").handlers)
    with pytest.warns(nz.NetZeroWarning, match="overrange"):
        bench.call([flip(bench.device)], 2, [0, 0, 0])
    assert logging.getLogger("laboneq").handlers == handlers


def test_a_bias_is_checked_on_idle_qubits_and_on_the_instrument(bench):
    with pytest.raises(nz.NetZeroError, match=r"calibration biases qL at -0\.07 V"):
        bench.runner.preview(flip(with_qubit(bench.device, 2, idle_bias=0.0)))
    bench.state.get_device_by_serial(HDAWG).set("sigouts/1/offset", 0.3)  # turned by hand
    with pytest.raises(nz.NetZeroError, match=r"sigouts_1 biases qM at 0\.3 V"):
        bench.runner([flip(bench.device)], 1)


def test_what_the_instruments_cannot_do_is_refused(bench, device):
    with pytest.raises(
        nz.NetZeroError, match=r"2 GS/s beside an SHF instrument, and the program at 2\.4"
    ):
        bench.runner.preview(flip(device))
    program = flip(bench.device)
    bench.session.disconnect()
    assert bench.runner.preview(program).estimated_runtime > program.duration
    with pytest.raises(nz.NetZeroError, match="not connected"):
        bench.runner([program], 1)
    bench.line(0, "acquire").calibration.threshold = None
    with pytest.raises(nz.NetZeroError, match="no threshold"):
        bench.runner.preview(program)


def test_delays_add_to_the_labs_own_and_must_fit_the_nodes(bench):
    program = feedback(bench.device)
    bench.line(1, "flux").calibration.port_delay = 1e-9  # two samples
    late = replace(program, device=with_delays(program.device, (20, -20, 0)))
    check_run(bench, [late], [1, 1, 1], [(20, -22, 0)])

    starts = bench.calls["starts"]
    too_late = replace(program, device=with_delays(program.device, (40, -40, 0)))
    with pytest.raises(nz.NetZeroError, match=r"output 1 of the HDAWG .* reaches 31\."):
        bench.runner([program, too_late], 1)
    assert bench.calls["starts"] == starts
