from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import bell, layers
from qiskit import QuantumCircuit

import qiskit_nzcz as nz

lq = pytest.importorskip("laboneq.simple")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
LOCAL_OSCILLATORS = {"qH": 6.8e9, "qM": 5.8e9}


@pytest.fixture
def chip(device):
    return replace(device, sample_rate=2e9, timing=replace(device.timing, single_qubit=24e-9))


@pytest.fixture
def session(tmp_path, monkeypatch):
    """An HDAWG, an SHFQC and a PQSC, in LabOne Q's emulation mode."""
    monkeypatch.chdir(tmp_path)
    setup = lq.DeviceSetup("emulated")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(
        lq.HDAWG(uid="hdawg", address="dev8001", device_options="HDAWG8/MF/PC"),
        lq.SHFQC(uid="shfqc", address="dev12001", device_options="SHFQC/QC6CH"),
        lq.PQSC(uid="pqsc", address="dev10001"),
    )
    for k, (name, frequency) in enumerate(LOCAL_OSCILLATORS.items()):
        setup.add_connections(
            "hdawg", lq.create_connection(to_signal=f"{name}/flux", ports=f"SIGOUTS/{k}")
        )
        setup.add_connections(
            "shfqc",
            lq.create_connection(to_signal=f"{name}/drive", ports=f"SGCHANNELS/{2 * k}/OUTPUT"),
            lq.create_connection(to_signal=f"{name}/measure", ports="QACHANNELS/0/OUTPUT"),
            lq.create_connection(to_signal=f"{name}/acquire", ports="QACHANNELS/0/INPUT"),
        )
        lines = setup.logical_signal_groups[name].logical_signals
        lines["drive"].calibration = lq.SignalCalibration(
            local_oscillator=lq.Oscillator(frequency=frequency), range=5
        )
        for kind in ("measure", "acquire"):
            lines[kind].calibration = lq.SignalCalibration(
                oscillator=lq.Oscillator(
                    frequency=1e8 * (k + 1), modulation_type=lq.ModulationType.SOFTWARE
                ),
                local_oscillator=lq.Oscillator(frequency=7.2e9),
                threshold=0.2 if kind == "acquire" else None,
                range=0,
            )
    emulated = lq.Session(setup, configure_logging=False)
    emulated.connect(do_emulation=True)
    yield emulated
    emulated.disconnect()


def runner(session):
    return nz.LabOneQRunner(
        session, lq.pulse_library.const(length=400e-9, amplitude=0.2), rep_delay=1e-6
    )


def snippet(session, compiled, name, kind):
    """Return a line's samples over the first shot, by their number from the experiment's start."""
    line = session.device_setup.logical_signal_groups[name].logical_signals[kind]
    found = lq.OutputSimulator(compiled).get_snippet(line.physical_channel, 0, 1e-6)
    samples = np.zeros(6000, complex)
    places = np.rint(found.time * 2e9).astype(int)
    samples[places[places >= 0]] = found.wave[places >= 0]
    return samples


@pytest.mark.parametrize("lines", ["ideal", "real"])
def test_the_output_simulator_plays_our_samples(session, chip, lines):
    circuit = layers(2)
    circuit.delay(7, 0)
    with circuit.for_loop(range(2)):
        circuit.rz(0.4, 1)
        circuit.sx([0, 1])
    circuit.measure_all()
    program = nz.compile_circuit(circuit, chip.with_ideal_lines() if lines == "ideal" else chip)
    compiled = runner(session).preview(program, 5)
    meant = program.waveforms()
    length = program.schedule.readout_start
    starts = []
    for k, name in enumerate(LOCAL_OSCILLATORS):
        drive = snippet(session, compiled, name, "drive")
        start = np.flatnonzero(drive)[0] - np.flatnonzero(meant.drive[k])[0]
        # The simulator gives pulse x exp(-i phi), the conjugate of the signal's envelope.
        assert drive[start : start + length].conj() == pytest.approx(
            meant.drive[k, :length], abs=1e-4
        )
        # It does not apply the instrument's filters, so the flux is the target, nearly.
        flux = 2.5 * snippet(session, compiled, name, "flux").real
        assert flux[start : start + length] == pytest.approx(
            4 * meant.flux_target[k, :length], abs=2e-4
        )
        starts.append(start)
    assert starts[0] == starts[1]
    assert np.flatnonzero(snippet(session, compiled, "qH", "measure"))[0] == starts[0] + length
    calibration = compiled.experiment.signals["flux_q0"].calibration
    amplitudes = [each.amplitude for each in calibration.precompensation.exponential or ()]
    assert amplitudes == pytest.approx([] if lines == "ideal" else [0.03, -0.04, 0], abs=1e-4)
    assert ("recompClear" in str(compiled.scheduled_experiment.artifacts.command_tables)) == (
        lines == "real"
    )


def test_shots_come_back_in_qiskits_order(session, chip):
    program = nz.compile_circuit(bell(), chip)
    with pytest.raises(nz.NetZeroError, match="values such as"):  # emulation measures nothing
        runner(session)([program], 3)
    data = {"measurement_0": np.array([1, 1, 0.0]), "measurement_1": np.array([0, 0, 0.0])}
    with mock.patch.object(lq.Results, "get_data", lambda _, handle: data[handle]):
        assert runner(session)([program], 3) == [{"01": 2, "00": 1}]


def feedback(chip, wait):
    circuit = QuantumCircuit(2, 2)
    circuit.sx(0)
    circuit.measure(0, 0)
    with circuit.if_test((circuit.clbits[0], 1)):
        circuit.rz(0.5, 1)
        circuit.x(1)
        circuit.cz(0, 1)
    circuit.sx(1)
    circuit.measure(1, 1)
    return nz.compile_circuit(circuit, replace(chip, timing=replace(chip.timing, feedback=wait)))


def test_feedback_compiles_unless_its_wait_is_too_short(session, chip):
    compiled = runner(session).preview(feedback(chip, 1200e-9), 2)
    assert any("ZSYNC" in source["text"] for source in compiled.scheduled_experiment.artifacts.src)
    with pytest.raises(nz.NetZeroError, match="feedback_ns"):
        runner(session).preview(feedback(chip, 40e-9), 2)


def test_what_the_instruments_cannot_do_is_refused(session, chip, device):
    with pytest.raises(
        nz.NetZeroError, match=r"2 GS/s beside an SHF instrument, and the program at 2\.4"
    ):
        runner(session).preview(nz.compile_circuit(bell(), device))
    program = nz.compile_circuit(bell(), chip)
    lines = session.device_setup.logical_signal_groups["qH"].logical_signals
    lines["acquire"].calibration.threshold = None
    with pytest.raises(nz.NetZeroError, match="no threshold"):
        runner(session).preview(program)
    lines["flux"].calibration = lq.SignalCalibration(voltage_offset=0.2)
    with pytest.raises(nz.NetZeroError, match="Make them agree"):
        runner(session).preview(program)
