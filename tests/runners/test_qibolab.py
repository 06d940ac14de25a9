import signal
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from benches import bench_class
from emulated_platform import matching_device, platform
from helpers import bell, with_qubit
from qiskit import QuantumCircuit
from runners.test_conformance import check_run, compiled, parity_checks, t1_point

import qiskit_nzcz as nz

qibolab = pytest.importorskip("qibolab")
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def test_a_bell_circuit_runs_on_qibolabs_emulator():
    programs = [nz.compile_circuit(c, matching_device()) for c in (repeated_readouts(1), bell())]
    flipped, counts = nz.QibolabRunner(platform())(programs, 4000)
    assert flipped["1"] > 0.97 * 4000
    assert counts["00"] + counts["11"] > 0.97 * 4000
    assert counts["00"] == pytest.approx(2000, abs=250)


@pytest.mark.parametrize("angle", [0.9, -0.9])
def test_the_sign_of_rz_agrees_with_the_emulator(angle):
    # Idle ZZ turns qubit 0 in a known sense, and an rz adds to that or undoes it.
    circuit = QuantumCircuit(2)
    circuit.x(1)
    circuit.barrier()
    circuit.sx(0)
    circuit.delay(260, 0)
    circuit.rz(angle, 0)
    circuit.sx(0)
    circuit.measure_all()
    program = nz.compile_circuit(circuit, matching_device())
    expected = nz.simulate(program, noise="none").probabilities["11"]
    assert abs(expected - np.cos(angle / 2) ** 2) > 0.15
    (counts,) = nz.QibolabRunner(platform())([program], 10_000)
    assert counts["11"] / 10_000 == pytest.approx(expected, abs=0.03)


def opx(**fields):
    class Output(qibolab.DcConfig):
        output_mode: str = "direct"

    filters = [{"kind": "exp", "amplitude": 0.1, "tau": 20}]
    return nz.QibolabRunner(platform(Output(filters=filters, **fields), emulated=False))


def biased(volts):
    return with_qubit(with_qubit(matching_device(), 0, idle_bias=volts), 1, idle_bias=volts)


def test_an_instrument_gets_fractions_of_its_range_and_is_predistorted_once():
    line = nz.Line((nz.Exponential(amplitude=0.1, tau=20e-9),))
    plain, distorted = biased(0.1), with_qubit(biased(0.1), 0, line=line)
    for device, replaced in ((plain, False), (distorted, True)):
        program = nz.compile_circuit(bell(), device)
        sent = opx(offset=0.1).preview(program, 100)
        assert ("0/flux" in sent["updates"][0]) == replaced
        (sequence,) = sent["sequences"]
        for channel, expected in (
            ("0/flux", program.waveforms().flux_awg[0] / 0.5),
            ("1/drive", program.waveforms().drive[1]),
        ):
            items = list(sequence.channel(channel))
            assert all(item.duration % 4 == 0 and item.duration >= 16 for item in items)
            parts = [
                item.i(1) + 1j * item.q(1) if item.kind == "pulse" else np.zeros(int(item.duration))
                for item in items
            ]
            samples = np.pad(np.concatenate(parts), (0, len(expected)))[: len(expected)]
            assert samples == pytest.approx(expected, abs=1e-4)


def test_what_a_platform_cannot_do_is_refused():
    device = matching_device()
    feedback = bell()
    feedback.reset(0)
    faster = replace(device, sample_rate=2e9)
    for runner, program, message in [
        (opx(offset=0.4), nz.compile_circuit(bell(), device), r"past its range of 0\.5 V"),
        (opx(offset=0), nz.compile_circuit(feedback, device), "no feedback"),
        (opx(offset=0), nz.compile_circuit(bell(), faster), "runs at 1 GS/s, and the program at 2"),
        (
            nz.QibolabRunner(platform(), qubits={"q0": 0}),
            nz.compile_circuit(bell(), device),
            "channel for q1",
        ),
    ]:
        with pytest.raises(nz.NetZeroError, match=message):
            runner([program], 10)


@pytest.fixture
def bench(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lab = bench_class(f"qibolab-{request.param}")()
    yield lab
    lab.close()


def on(*drivers):
    return pytest.mark.parametrize("bench", drivers, indirect=True)


def repeated_readouts(count):
    circuit = QuantumCircuit(1, 1)
    for _ in range(count):
        circuit.x(0)
        circuit.measure(0, 0)
    return circuit


@on("qblox", "qm")
def test_phases_that_do_not_fit_into_the_samples_turn_the_frame(bench):
    circuit = QuantumCircuit(1, 1)
    for k in range(2100):
        circuit.rz(0.001 * k, 0)
        circuit.sx(0)
    circuit.measure(0, 0)
    program = compiled(circuit, bench)
    (sequence,) = bench.runner.preview(program)["sequences"]
    assert len({item for item in sequence.channel("0/drive") if item.kind == "pulse"}) == 1
    check_run(bench, [program, compiled(t1_point(bench.device), bench)], [1, 0, 0])


@on("qblox")
def test_long_waits_play_on_qblox_wherever_its_driver_cuts_them(bench):
    # The driver splits off multiples of 65535 ns, and no wait may be under 4 ns.
    programs = []
    for wait in (65534, 65536, 65538, 65540):
        circuit = QuantumCircuit(2, 2)
        circuit.cz(0, 1)
        circuit.x(0)
        circuit.delay(wait, 0)
        circuit.x(0)
        circuit.measure([0, 1], [0, 1])
        programs.append(compiled(circuit, bench))
    check_run(bench, programs, [1, 0, 0])
    bench.runner = nz.QibolabRunner(bench.platform, rep_delay=65529e-9)
    check_run(bench, [compiled(repeated_readouts(1), bench)], [1, 0, 0])


@on("qblox")
def test_what_a_qblox_sequencer_cannot_play_is_refused_by_name(bench):
    def refuses(message, count=1, device=bench.device):
        program = nz.compile_circuit(repeated_readouts(count), device, progress=False)
        with pytest.raises(nz.NetZeroError, match=message):
            bench.runner([program], 10)

    refuses("33 readouts, and a Qblox sequencer holds 32", count=33)
    # The driver holds the channel for 200 ns of readout, 40 of flight and 340 of filters.
    hasty = replace(bench.device, timing=replace(bench.device.timing, readout=400e-9))
    refuses("Raise timing.readout_ns by 164", count=2, device=hasty)
    bench.cluster.modules[1].is_rf_type = False
    refuses("baseband module")
    bench.platform.parameters.configs["0/lo"] = qibolab.OscillatorConfig(frequency=6e9, power=0)
    refuses(r"\+870 MHz from its local oscillator")
    assert bench.calls["resets"] == 0


@on("dummy")
def test_programs_go_together_while_their_settings_agree(bench):
    circuit = repeated_readouts(1)
    moved = with_qubit(bench.device, 0, frequency=bench.device.qubits[0].frequency - 1e5)
    programs = [compiled(circuit, bench), compiled(parity_checks(bench.device), bench)] * 2
    check_run(bench, [*programs, nz.compile_circuit(circuit, moved)], [1, 0, 0])
    assert bench.calls["starts"] == 2


@on("qblox", "qm")
def test_more_shots_than_the_memory_holds_are_split(bench):
    bench.listening = False
    counts, _ = bench.run([compiled(repeated_readouts(30), bench)], 100_001, [1, 0, 0])
    assert counts == [{"1": 100_001}]
    assert bench.calls["resets"] > 1


@on("qblox")
def test_a_sequencers_warning_becomes_ours(bench):
    bench.cluster.status = type(bench.cluster.status).WARNING
    with pytest.warns(nz.NetZeroWarning, match="qibolab warns: slot"):
        bench.run([compiled(repeated_readouts(1), bench)], 2, [0, 0, 0])


@on("qblox")
def test_ctrl_c_does_not_reach_the_platforms_handler_which_drops_the_biases(bench):
    before = bench.set_up()
    assert before["ctrl-c"] == bench.platform.termination_handler

    def pressed(*_, **__):
        signal.raise_signal(signal.SIGINT)

    interrupted = mock.patch.object(bench.cluster, "get_sequencer_status", pressed)
    with interrupted, pytest.raises(KeyboardInterrupt):
        bench.runner([compiled(parity_checks(bench.device), bench)], 2)
    assert bench.set_up() == before


@on("qm")
def test_a_platform_that_is_not_connected_is_our_error(bench):
    bench.controller.manager = None
    with pytest.raises(nz.NetZeroError, match="is connected"):
        bench.runner([compiled(repeated_readouts(1), bench)], 2)


@on("qm")
def test_the_platform_supplies_a_bias_that_the_file_does_not_state(bench):
    before = bench.set_up()
    device = with_qubit(bench.device, 2, idle_bias=0.0)
    _, (played,) = bench.run([nz.compile_circuit(repeated_readouts(1), device)], 2, [0, 0, 0])
    assert played.biases[2] == pytest.approx(-0.2)
    assert bench.set_up() == before

    device = with_qubit(bench.device, 2, idle_bias=0.1)  # the circuit leaves this qubit idle
    program = nz.compile_circuit(repeated_readouts(1), device)
    with pytest.warns(nz.NetZeroWarning, match=r"2/flux biases qL at -0\.2 V"):
        bench.runner.preview(program)
    with pytest.raises(nz.NetZeroError, match=r"2/flux biases qL at -0\.2 V"):
        bench.runner([program], 2)


@on("qm")
def test_a_driver_of_unknown_timing_gives_a_warning(bench, monkeypatch):
    from qibolab._core.instruments.abstract import Controller

    monkeypatch.setattr(qibolab, "__version__", "0.2.99")
    with pytest.warns(nz.NetZeroWarning, match=r"QmController in qibolab 0\.2\.99 is not known"):
        nz.QibolabRunner(bench.platform)
    bench.platform.instruments["other"] = mock.Mock(spec=Controller)
    with pytest.raises(nz.NetZeroError, match="2 controllers"):
        nz.QibolabRunner(bench.platform)
    del bench.platform.instruments["controller"]
    with pytest.warns(nz.NetZeroWarning, match="Mock in qibolab"):
        nz.QibolabRunner(bench.platform)
