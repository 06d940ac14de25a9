"""QbloxRunner on Qblox's dummy cluster. What each start finds there is played on q1simulator."""

import re
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from helpers import with_qubit
from readers.qblox import allow_q1simulator, deliver, qblox_output

import qiskit_nzcz as nz
from benches import COUPLER_BIASES, Bench, Played, with_couplers

qblox = pytest.importorskip("qblox_instruments")

MODULES = {2: "QCM", 4: "QCM-RF", 6: "QRM-RF", 8: "QCM-RF", 10: "QTM"}
FLUX = {0: (2, 0), 1: (2, 1), 2: (2, 3)}
COUPLER_FLUX = {3: (2, 2), 4: (12, 1)}
DRIVES = {0: (4, 0), 1: (4, 1), 2: (8, 1)}
TONES = {7.203e9: 0, 7.311e9: 1, 7.419e9: 2}
FLIGHT = 200
PULSE = 300
LAB = {
    "module4.out0_lo_freq": 6.8e9,
    "module4.out1_lo_freq": 5.7e9,
    "module8.out1_lo_freq": 5.1e9,
    "module6.out0_in0_lo_freq": 7.1e9,
    "module2.out0_offset": 0.1,
    "module2.out3_offset": -0.05,
    "module2.out0_exp0_amplitude": 0.11,
    "module2.out0_exp0_time_constant": 40.0,
    "module2.out1_exp3_amplitude": -0.2,
    "module2.out1_exp3_time_constant": 300.0,
    "module2.sequencer0.mod_en_awg": True,
    "module2.sequencer1.mixer_corr_gain_ratio": 0.9,
    "module4.out0_fir_config": "bypassed",
    "module6.out0_exp0_config": "bypassed",
    "module8.out0_exp0_config": "bypassed",
    "module4.sequencer0.gain_awg_path0": 0.5,
    "module4.sequencer5.mixer_corr_gain_ratio": 1.1,
    "module4.sequencer5.sync_en": True,
    "module6.sequencer0.marker_ovr_en": True,
    "module10.sequencer7.sync_en": True,
}


def dummy_cluster(modules):
    kinds = {
        slot: qblox.ClusterType["CLUSTER_" + kind.replace("-", "_")]
        for slot, kind in modules.items()
    }
    return qblox.Cluster("dummy", dummy_cfg=kinds)


def values_of(owner):
    """Return what a module or a sequencer holds, asked of the cluster and not of a cache."""
    cluster = owner.root_instrument
    tables = ("_get_sequencer_config", "_get_pre_distortion_config")  # slow, so each is asked once
    with mock.patch.multiple(cluster, **{name: cache(getattr(cluster, name)) for name in tables}):
        values = {
            name: parameter.get()
            for name, parameter in owner.parameters.items()
            if parameter.settable and name != "sequence"
        }
    if "out1_fir_config" in values and owner.is_rf_type:  # the driver has answered for output 0
        state = cluster._get_pre_distortion_config(owner.slot_idx)["out2"]["state"]["stage5"]
        values["out1_fir_config"] = "bypassed" if state == "disabled" else "delay_comp"
    return values


def latency(settings, output):
    """Qblox's figures for its filters, in nanoseconds."""
    blocks = {"fir": 80} | {f"exp{k}": 50 for k in range(4)}
    used = [
        ns for name, ns in blocks.items() if settings[f"out{output}_{name}_config"] != "bypassed"
    ]
    return 60 + sum(used) if used else 0


class QbloxBench(Bench):
    feedback = True

    def __init__(self, couplers=False, **options):
        super().__init__()
        allow_q1simulator()
        simulator = pytest.importorskip("q1simulator").Q1Simulator
        self._simulators = {
            kind: simulator(f"simulated{k}", n_sequencers=1, sim_type=kind)
            for k, kind in enumerate(("QCM", "QCM-RF", "QRM-RF"))
        }
        device = with_qubit(nz.load_device("starmon3_qblox"), 0, idle_bias=0.1)
        self.device = with_qubit(device, 2, idle_bias=-0.05)
        self.kinds, self.flux, lab = dict(MODULES), dict(FLUX), dict(LAB)
        if couplers:
            self.device = with_couplers(self.device)
            self.kinds[12] = "QCM"
            self.flux |= COUPLER_FLUX
            lab |= dict.fromkeys([path for path in LAB if path.endswith("lo_freq")][:3], 4.2e9)
            for (slot, output), bias in zip(COUPLER_FLUX.values(), COUPLER_BIASES, strict=True):
                lab[f"module{slot}.out{output}_offset"] = bias
            options["couplers"] = {self.device.modes[q].name: at for q, at in COUPLER_FLUX.items()}
        self.cluster = dummy_cluster(self.kinds)
        for path, value in lab.items():
            self.cluster.get_component(path.replace(".", "_")).set(value)
        self._modules = self.cluster.get_connected_modules()
        qubits = {
            self.device.qubits[q].name: nz.QbloxQubit(
                flux=FLUX[q],
                drive=DRIVES[q],
                readout=6,
                readout_frequency=frequency,
                readout_pulse=np.full(PULSE, 0.1),
                threshold=0.02,
                time_of_flight=FLIGHT * 1e-9,
            )
            for frequency, q in TONES.items()
        }
        self.runner = nz.QbloxRunner(self.cluster, qubits, **{"rep_delay": 2e-6} | options)
        self._listening = False
        self._armed = []
        for name in ("write", "write_binary"):
            self._listen(self.cluster._transport, name)

    def _listen(self, transport, name):
        """Watch the commands that the driver would send over the network."""
        send = getattr(transport, name)

        def watched(header, *data):
            command = header.decode() if isinstance(header, bytes) else header
            if self._listening:
                self.step("commands")
                self.calls["resets"] += command == "*RST"
                self.calls["uploads"] += ":PRO" in command.upper()
                if command.endswith(":ARM"):
                    slot, sequencer, _ = command.split(":")
                    self._armed.append((int(slot[4:]), int(sequencer[9:])))
                elif command.endswith(":STOP"):
                    self._armed = []
                elif command.endswith(":START"):
                    self.calls["starts"] += 1
                    self._listening = False
                    self._start()
                    self._listening = True
            return send(header, *data)

        setattr(transport, name, watched)

    def _start(self):
        """Note what the armed sequencers hold, and fill their bins."""
        modules = {slot: values_of(module) for slot, module in self._modules.items()}
        sequencers = {}
        for slot, number in self._armed:
            sequencer = self._modules[slot].sequencers[number]
            own = values_of(sequencer) | {"sequence": sequencer.sequence.cache.get(False)}
            sequencers[slot, number] = own
            for name, acquisition in own["sequence"]["acquisitions"].items():
                bit = self._bits[self._read_qubit(modules[slot], own)]
                data = [qblox.DummyBinnedAcquisitionData((0, 0), bit, 1)] * acquisition["num_bins"]
                self.cluster.set_dummy_binned_acquisition_data(slot, number, name, data)
        synced = {
            (slot, number)
            for slot, module in self._modules.items()
            for number, sequencer in enumerate(module.sequencers)
            if sequencer.sync_en()
        }
        self._starts.append((modules, sequencers, synced))

    def _read_qubit(self, module, sequencer):
        return TONES[round(module["out0_in0_lo_freq"] + sequencer["nco_freq"])]

    def counts(self, programs, shots, bits):
        """Call the runner, without playing what it sent."""
        self._bits = bits
        self._starts = []
        self._listening = True
        try:
            return self.runner(programs, shots)
        finally:
            self._listening = False

    def run(self, programs, shots, bits):
        # Tested readouts that start together are moved apart, and a warning says how far.
        with warnings.catch_warnings(record=True) as said:
            warnings.filterwarnings("always", "Qblox's network carries")
            counts = self.counts(programs, shots, bits)
        stated = [re.search(r"by up to (\d+) ns", str(warning.message)) for warning in said]
        late = max((int(found[1]) for found in stated if found), default=0)
        every = [shot for start in self._starts for shot in self._shots(*start)]
        assert len(every) == shots * len(programs)
        return counts, [replace(shot, late=late) for shot in every[shots - 1 :: shots]]

    def _shots(self, modules, sequencers, synced):
        """Return a ``Played`` for each shot of one start."""
        assert synced == set(sequencers), "wait_sync would never end, or be skipped"
        triggers = []
        shots = defaultdict(Played)
        timings = set()
        latencies = set()
        # The readouts go first, since the others need their triggers.
        for (slot, _), own in sorted(sequencers.items(), key=lambda item: item[0][0] != 6):
            module = modules[slot]
            (output,) = [k for k in range(4) if own.get(f"connect_out{k}", "off") != "off"]
            latencies.add(latency(module, output))
            sequencer, edges = self._simulate(self.kinds[slot], own, triggers)
            timings.add(tuple(edges))
            played = sequencer.get_output()
            if self.kinds[slot] == "QCM":
                (qubit,) = [q for q, place in self.flux.items() if place == (slot, output)]
                samples = played[own[f"connect_out{output}"]].data
                signal = 2.5 * qblox_output(samples / 2.5, module, output)
            else:
                signal = (played["I"].data + 1j * played["Q"].data) * 2**0.5 / 3.3
                switch = played["M2" if slot == 6 else f"M{output + 1}"].points
                assert [time for time, level in switch if level] == [0, edges[-1]]
            if slot == 6:
                qubit = self._read_qubit(module, own)
                onsets = self._readouts(sequencer, signal, latency(module, output))
                if own["thresholded_acq_trigger_en"] and self._bits[qubit]:
                    late = latency(module, output) + FLIGHT + PULSE + 364
                    triggers += [(own["thresholded_acq_trigger_address"], t + late) for t in onsets]
            for k, (begin, end) in enumerate(pairwise(edges)):
                shot = shots[k]
                shot.biases = {q: modules[m][f"out{n}_offset"] for q, (m, n) in self.flux.items()}
                if self.kinds[slot] == "QCM":
                    shot.flux[qubit] = signal[begin:end]
                elif slot == 6:
                    shot.readouts[qubit] = [t - begin for t in onsets if begin <= t < end]
                else:
                    (qubit,) = [q for q, place in DRIVES.items() if place == (slot, output)]
                    carrier = np.exp(2e-9j * np.pi * own["nco_freq"] * np.arange(end - begin))
                    shot.drive[qubit] = signal[begin:end] / carrier
                    shot.frequencies[qubit] = module[f"out{output}_lo_freq"] + own["nco_freq"]
        assert len(timings) == len(latencies) == 1, (timings, latencies)
        return list(shots.values())

    def _simulate(self, kind, settings, triggers):
        """Return a sequencer that has run, and the times at which its shots begin and end."""
        assert not settings["marker_ovr_en"]
        sequencer = self._simulators[kind].sequencers[0]
        sequencer.reset()
        sequencer.config("max_render_time", 10**8)
        for name, value in settings.items():
            if name in sequencer.parameters and not name.startswith("thresholded_acq_trigger"):
                sequencer.parameters[name].set(value)
        renderer = sequencer.rt_renderer
        deliver(renderer, [(address, time + 4) for address, time in triggers])  # after the sync
        begins = []
        reset_phase = renderer.reset_ph
        renderer.reset_ph = lambda: (begins.append(renderer.time - renderer.t_sync), reset_phase())
        sequencer.arm_sequencer()
        sequencer.start_sequencer()
        status = sequencer.get_sequencer_status(1, 0.002)
        assert (status.state.name, status.err_flags) == ("STOPPED", [])
        return sequencer, [*begins, renderer.time - renderer.t_sync - 4]

    def _readouts(self, sequencer, signal, delay):
        """Return when each readout pulse starts. Its echo must meet an acquisition and a bin."""
        onsets = np.flatnonzero(np.diff(np.abs(signal) > 0.05, prepend=False))[::2].tolist()
        windows = [(w.start, w.stop) for w in sequencer.rt_renderer.acq_integrations]
        wait = delay + FLIGHT + -delay % 4  # up to the sequencer's grid
        assert windows == [(t + wait, t + wait + PULSE) for t in onsets]
        bins = [index for _, index in sequencer.rt_renderer.get_acquisition_list()[0]]
        assert bins == list(range(sequencer.acquisitions["shots"]["num_bins"]))
        return onsets

    def set_up(self):
        return {
            owner.name: values_of(owner)
            for module in self._modules.values()
            for owner in (module, *module.sequencers)
        }

    def close(self):
        self.cluster.close()
        for simulator in self._simulators.values():
            simulator.close()
