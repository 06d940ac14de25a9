import signal
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import bell, with_qubit
from qiskit import QuantumCircuit
from readers.qblox import allow_q1simulator

import qiskit_nzcz as nz

qblox = pytest.importorskip("qblox_instruments")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning"),
]
MODULES = {2: "QCM", 4: "QCM-RF", 6: "QRM-RF", 8: "QCM"}
READOUT = {"readout": 6, "readout_pulse": np.full(300, 0.1), "threshold": 0.1}
QUBITS = {
    "qH": nz.QbloxQubit(flux=(2, 0), drive=(4, 0), readout_frequency=7.2e9, **READOUT),
    "qM": nz.QbloxQubit(flux=(2, 1), drive=(4, 1), readout_frequency=7.3e9, **READOUT),
    "qL": nz.QbloxQubit(flux=(2, 2), drive=(8, 2), readout_frequency=7.4e9, **READOUT),
}


@pytest.fixture
def chip():
    return nz.load_device("starmon3_qblox")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Qblox's assembler leaves files where it runs
    kinds = {
        slot: qblox.ClusterType["CLUSTER_" + kind.replace("-", "_")]
        for slot, kind in MODULES.items()
    }
    dummy = qblox.Cluster("dummy", dummy_cfg=kinds)
    dummy.module4.out0_lo_freq(6.8e9)
    dummy.module4.out1_lo_freq(5.7e9)
    dummy.module6.out0_in0_lo_freq(7.1e9)
    yield dummy
    dummy.close()


def inject(cluster, sequencer, bits):
    data = [qblox.DummyBinnedAcquisitionData((0.0, 0.0), bit, 1) for bit in bits]
    cluster.set_dummy_binned_acquisition_data(6, sequencer, "shots", data)


def with_feedback():
    circuit = QuantumCircuit(3, 3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure(1, 1)
    with circuit.if_test((circuit.clbits[1], 1)):
        circuit.x(2)
    circuit.barrier()
    circuit.measure([0, 1], [2, 0])
    return circuit


def test_the_dummy_cluster_takes_every_setting_and_injected_shots_come_back_in_order(cluster, chip):
    inject(cluster, 0, [1, 1, 0, 1])
    inject(cluster, 1, [0, 1, 0, 1, 1, 0, 0, 0])  # two for each shot
    runner = nz.QbloxRunner(cluster, QUBITS, settings={"module8.out2_offset": 0.01})
    program = nz.compile_circuit(with_feedback(), chip)
    assert runner([program], 4) == [{"101": 2, "010": 1, "100": 1}]
    assert cluster.module8.out2_offset() == 0
    sent = runner.preview(program)
    assert sent["module8.out2_offset"] == 0.01
    assert sent["module4.sequencer0.nco_freq"] == pytest.approx(70e6, abs=1e6)
    assert sent["module6.sequencer1.thresholded_acq_threshold"] == pytest.approx(30)
    triggers = [sent[f"module6.sequencer{k}.thresholded_acq_trigger_en"] for k in (0, 1)]
    assert triggers == [False, True]
    assert sent["module6.out0_exp1_config"] == "delay_comp"


def test_bins_that_were_never_filled_are_no_counts(cluster, chip):
    with pytest.raises(nz.NetZeroError, match="should give 0 or 1"):
        nz.QbloxRunner(cluster, QUBITS)([nz.compile_circuit(bell(), chip)], 5)


@pytest.mark.parametrize("looped", [False, True])
def test_q1simulator_plays_the_shots_alike_and_fills_a_bin_for_each(cluster, chip, looped):
    allow_q1simulator()
    from q1simulator import Q1Simulator

    circuit = bell()
    if looped:
        with circuit.for_loop(range(2)):
            circuit.sx(1)
            circuit.measure(1, 1)
    program = nz.compile_circuit(circuit, chip)
    sent = nz.QbloxRunner(cluster, QUBITS, rep_delay=1e-6).preview(program, 3)
    assert cluster.module2.sequencer0.sync_en() is False  # a preview sets nothing
    period = 200 + program.schedule.duration + 1000
    for path in (path for path in sent if path.endswith(".sequence")):
        module, name, _ = path.split(".")
        kind = MODULES[int(module.removeprefix("module"))]
        simulator = Q1Simulator("simulated", sim_type=kind)
        try:
            sequencer = simulator.submodules[name]
            for key, value in sent.items():
                if key.startswith(f"{module}.{name}.") and "acq_marker" not in key:
                    sequencer.parameters[key.split(".")[2]].set(value)
            sequencer.arm_sequencer()
            sequencer.start_sequencer()
            status = sequencer.get_sequencer_status(1)
            assert (status.state.name, status.err_flags) == ("STOPPED", [])
            outputs = sequencer.get_output()
            shots = outputs["I" if "I" in outputs else "Q"].data[: 3 * period].reshape(3, period)
            assert np.abs(shots[0]).max() > 0.01
            assert shots[2] == pytest.approx(shots[0], abs=1e-4)
            if kind == "QRM-RF":
                counts = sequencer.get_acquisitions()["shots"]["acquisition"]["bins"]["avg_cnt"]
                assert counts == [1] * (9 if looped and name == "sequencer1" else 3)
                times, _, _ = sequencer.get_acquisition_windows()[0]
                assert times[0] == pytest.approx(np.flatnonzero(shots[0])[0] + 200 + 160, abs=1)
            if "RF" in kind:  # the marker that switches the output on is up from the start
                assert "set_mrk 0" not in sent[path]["program"].split("loop R60")[0]
        finally:
            simulator.close()


def test_what_the_cluster_cannot_do_is_refused(cluster, chip, device):
    program = nz.compile_circuit(bell(), chip)
    for changes, message in [
        ({"flux": (4, 0)}, "needs a QCM, and slot 4 has QCM-RF"),
        ({"flux": (2, 1)}, "share output 1"),
        ({"drive": (4, 1)}, "more than 500 MHz"),
        ({"readout": 3}, "slot 3 has nothing"),
    ]:
        qubits = QUBITS | {"qH": replace(QUBITS["qH"], **changes)}
        with pytest.raises(nz.NetZeroError, match=message):
            nz.QbloxRunner(cluster, qubits).preview(program)
    with pytest.raises(nz.NetZeroError, match="runs at 1 GS/s"):
        nz.QbloxRunner(cluster, QUBITS)([nz.compile_circuit(bell(), device)], 10)
    with pytest.raises(nz.NetZeroError, match="rep_delay at least 324e-9"):
        nz.QbloxRunner(cluster, QUBITS, rep_delay=0).preview(
            nz.compile_circuit(with_feedback(), chip)
        )


def flipped(chip, qubit):
    circuit = QuantumCircuit(qubit + 1, 1)
    circuit.x(qubit)
    circuit.measure(qubit, 0)
    return nz.compile_circuit(circuit, chip)


def spied(cluster, name):
    return mock.patch.object(cluster, name, wraps=getattr(cluster, name))


def test_programs_share_a_start_and_each_gets_its_own_bins(cluster, chip):
    inject(cluster, 0, [1, 1, 0, 1])  # of the first and the last program
    inject(cluster, 1, [0, 0, 0, 1])  # of the last two
    programs = [flipped(chip, 0), flipped(chip, 1), nz.compile_circuit(bell(), chip)]
    with spied(cluster, "start_sequencer") as start:
        counts = nz.QbloxRunner(cluster, QUBITS)(programs, 2)
    assert counts == [{"1": 2}, {"0": 2}, {"00": 1, "11": 1}]
    assert start.call_count == 1


def test_shots_beyond_the_bins_are_split_and_nothing_is_sent_twice(cluster, chip, monkeypatch):
    monkeypatch.setattr("qiskit_nzcz.runners.qblox.job._BINS", 3 * 4)
    inject(cluster, 0, [1, 0, 0])
    runner = nz.QbloxRunner(cluster, QUBITS)
    sent = []
    for shots in (3, 9):
        with (
            spied(cluster, "_set_sequencer_config") as configure,
            spied(cluster, "_set_sequencer_program") as upload,
        ):
            counts = runner([flipped(chip, 0)], shots)
        sent.append((configure.call_count, upload.call_count))
    assert counts == [{"1": 3, "0": 6}]
    assert sent == [(sent[0][0], 2), (sent[0][0], 4)]  # only the readout's, to empty its bins


def test_a_full_memory_starts_a_new_batch(cluster, chip):
    programs = []
    for nanoseconds in (9000, 9004):  # each is one wave, and a sequencer holds 16,384 samples
        circuit = QuantumCircuit(2, 1)
        circuit.cz(0, 1)
        circuit.delay(nanoseconds, 0)
        circuit.measure(0, 0)
        programs.append(nz.compile_circuit(circuit, chip))
    inject(cluster, 0, [1])
    with spied(cluster, "start_sequencer") as start:
        counts = nz.QbloxRunner(cluster, QUBITS, filters="offline")(programs, 1)
    assert (counts, start.call_count) == ([{"1": 1}] * 2, 2)


def test_a_qubit_keeps_its_sequencers_and_its_readout_delay(cluster, chip):
    runner = nz.QbloxRunner(cluster, QUBITS)
    alone = runner.preview(flipped(chip, 1))
    together = runner.preview(nz.compile_circuit(bell(), chip))
    own = ("module4.sequencer1.", "module6.sequencer1.", "module4.out1_", "module6.out0_")
    paths = [path for path in together if path.startswith(own) and not path.endswith(".sequence")]
    assert [alone[path] for path in paths] == [together[path] for path in paths]
    assert alone["module4.sequencer1.connect_out1"] == "IQ"
    assert alone["module6.out0_exp1_config"] == "delay_comp"


def test_a_bias_is_checked_even_where_no_flux_is_played_and_is_never_set(cluster, chip):
    runner = nz.QbloxRunner(cluster, QUBITS)
    cluster.module2.out1_offset(0.7)
    with pytest.raises(nz.NetZeroError, match=r"out1_offset biases qM at 0.7"):
        runner([flipped(chip, 0)], 1)
    program = flipped(with_qubit(chip, 1, idle_bias=0.7), 0)
    assert not any(path.endswith("_offset") for path in runner.preview(program))
    cluster.module2.sequencer4.offset_awg_path1(0.1)
    with pytest.raises(nz.NetZeroError, match=r"sequencer4.offset_awg_path1 is 0.1"):
        runner([program], 1)


def test_a_mixer_correction_that_a_run_goes_without_is_named(cluster, chip):
    inject(cluster, 0, [1])
    path = "module4.sequencer0.mixer_corr_gain_ratio"
    cluster.module4.sequencer0.mixer_corr_gain_ratio(0.9)
    with pytest.warns(nz.NetZeroWarning, match=path):
        nz.QbloxRunner(cluster, QUBITS)([flipped(chip, 0)], 1)
    assert nz.QbloxRunner(cluster, QUBITS, settings={path: 0.9})([flipped(chip, 0)], 1)


def test_a_newer_drivers_filters_are_off_for_the_run(cluster, chip):
    module = cluster.module2
    module.add_parameter("out0_exp0_tau_constant", set_cmd=None, initial_value=1e-8)
    newer = [
        (module, "out0_ihp_config", "enabled"),
        (module, "out0_net_zero_pulse_en", True),
        (module.sequencer0, "real_mode_en", True),
        (cluster.module6, "out0_ihp_config", "delay_comp"),
    ]
    for owner, name, value in newer:
        owner.add_parameter(name, set_cmd=None, initial_value=value)
    seen = []

    def look():
        seen.append([owner.parameters[name].get() for owner, name, _ in newer])
        seen.append(module.out0_exp0_tau_constant())
        raise KeyboardInterrupt

    with mock.patch.object(cluster, "start_sequencer", look), pytest.raises(KeyboardInterrupt):
        nz.QbloxRunner(cluster, QUBITS)([nz.compile_circuit(bell(), chip)], 1)
    assert seen == [["bypassed", False, False, "bypassed"], pytest.approx(103e-9, rel=0.01)]
    assert all(owner.parameters[name].get() == value for owner, name, value in newer)


def test_flags_and_a_sequencer_that_never_stops_are_passed_on(cluster, chip, monkeypatch):
    inject(cluster, 0, [1])
    monkeypatch.setattr("qiskit_nzcz.runners.qblox.cluster._PATIENCE", 0)
    flags = qblox.SequencerStatusFlags

    def run(state, warned=(), failed=()):
        status = qblox.SequencerStatus(
            qblox.SequencerStatuses.OKAY,
            qblox.SequencerStates[state],
            [flags.ACQ_BINNING_DONE],
            list(warned),
            list(failed),
            [],
        )
        with mock.patch.object(cluster, "get_sequencer_status", return_value=status):
            return nz.QbloxRunner(cluster, QUBITS)([flipped(chip, 0)], 1)

    with pytest.warns(nz.NetZeroWarning, match="OUTPUT_OVERFLOW"):
        assert run("STOPPED", warned=[flags.OUTPUT_OVERFLOW]) == [{"1": 1}]
    with pytest.raises(nz.NetZeroError, match="ACQ_BIN_INDEX_INVALID"):
        run("STOPPED", failed=[flags.ACQ_BIN_INDEX_INVALID])
    with pytest.raises(nz.NetZeroError, match="still RUNNING"):
        run("RUNNING")


def test_ctrl_c_waits_for_the_end_of_a_command(cluster, chip):
    finished = []

    def start():
        signal.raise_signal(signal.SIGINT)
        finished.append(cluster.module4.sequencer0.sync_en())

    with mock.patch.object(cluster, "start_sequencer", start), pytest.raises(KeyboardInterrupt):
        nz.QbloxRunner(cluster, QUBITS)([flipped(chip, 0)], 1)
    assert (finished, cluster.module4.sequencer0.sync_en()) == ([True], False)


def test_what_could_not_be_put_back_is_named(cluster, chip):
    inject(cluster, 0, [1])
    values = []

    def only_once(value):
        values.append(value)
        if len(values) > 1:
            raise OSError("no answer")

    cluster.module4.add_parameter("knob", set_cmd=only_once, get_cmd=lambda: 1)
    runner = nz.QbloxRunner(cluster, QUBITS, settings={"module4.knob": 2})
    with pytest.raises(nz.NetZeroError, match=r"yourself: module4.knob \(was 1\)\.$"):
        runner([flipped(chip, 0)], 1)
    assert cluster.module4.sequencer0.sync_en() is False
