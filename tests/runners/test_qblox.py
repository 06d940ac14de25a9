from dataclasses import replace

import numpy as np
import pytest
from helpers import bell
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
    cluster.module8.sequencer5.sync_en(True)  # left by an earlier user
    inject(cluster, 0, [1, 1, 0, 1])
    inject(cluster, 1, [0, 1, 0, 1, 1, 0, 0, 0])  # two for each shot
    runner = nz.QbloxRunner(cluster, QUBITS, settings={"module8.out2_offset": 0.01})
    assert runner([nz.compile_circuit(with_feedback(), chip)], 4) == [
        {"101": 2, "010": 1, "100": 1}
    ]
    assert not cluster.module8.sequencer5.sync_en()
    assert cluster.module8.out2_offset() == pytest.approx(0.01, abs=1e-3)
    assert cluster.module4.sequencer0.nco_freq() == pytest.approx(70e6, abs=1e6)
    assert cluster.module6.sequencer1.thresholded_acq_threshold() == pytest.approx(30)
    assert [cluster.module6.sequencers[k].thresholded_acq_trigger_en() for k in (0, 1)] == [
        False,
        True,
    ]
    assert cluster.module6.out0_exp1_config() == "delay_comp"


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
                if key.startswith(f"{module}.{name}."):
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
    with pytest.raises(nz.NetZeroError, match="bins"):
        nz.QbloxRunner(cluster, QUBITS)([program], 2_000_000)
