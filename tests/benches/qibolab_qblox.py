"""qibolab's Qblox driver. Qblox's own driver checks and assembles, and q1simulator plays."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from readers.qblox import allow_q1simulator

from benches import Played
from benches.qibolab_lab import LAB_FILTERS, TIME_OF_FLIGHT_NS, QibolabBench, qibolab

pytest.importorskip("lark")
qblox = pytest.importorskip("qblox_instruments")

VOLTS = 2.5
FILTER_LATENCY_NS = 340
FLUX, DRIVES, READOUT = (1, 5), (2, 3), 4
"""The modules' slots."""


class Part:
    """A module or a sequencer of the dummy cluster. It keeps the settings, which a reset clears."""

    def __init__(self, cluster, real):
        self.cluster, self.real, self.settings = cluster, real, {}
        self.parameters = {
            name: SimpleNamespace(set=lambda value, name=name: self.set(name, value))
            for name in real.parameters
        }
        self.sequencers = [Part(cluster, each) for each in getattr(real, "sequencers", [])]

    def set(self, name, value):
        self.cluster.bench.step("uploads" if name == "sequence" else "commands")
        if self.cluster.bench.listening:
            self.real.parameters[name].set(value)
        self.settings[name] = value

    def __getattr__(self, name):
        found = getattr(self.real, name)
        if not callable(found):
            return found

        def command(*arguments):
            if name != "present":
                self.cluster.bench.step("starts" if name == "start_sequencer" else "commands")
            if name == "arm_sequencer":
                self.cluster.armed.append((self, self.sequencers[arguments[0]]))
            elif name == "start_sequencer":
                self.cluster.running = True
            elif name == "connect_sequencer":
                self.settings["port"] = int(arguments[0][-1])
            return {"present": True, "integration_length_acq": 1}.get(name)

        return command


class Cluster:
    """What qibolab's driver asks of a cluster."""

    def __init__(self, bench):
        kinds = qblox.ClusterType
        slots = dict.fromkeys(FLUX[: 2 if bench.couplers else 1], kinds.CLUSTER_QCM)
        slots[READOUT] = kinds.CLUSTER_QRM_RF
        slots |= dict.fromkeys(DRIVES, kinds.CLUSTER_QCM_RF)
        self.real = qblox.Cluster("behind_qibolab", dummy_cfg=slots)
        self.bench, self.armed, self.running = bench, [], False
        self.status = qblox.SequencerStatuses.OKAY
        self.modules = [Part(self, module) for module in self.real.modules[: len(slots)]]

    def reset(self):
        self.bench.step("resets")
        self.armed, self.running = [], False
        for module in self.modules:
            for part in (module, *module.sequencers):
                part.settings.clear()

    def stop_sequencer(self):
        self.bench.step("commands")
        self.armed, self.running = [], False

    def get_sequencer_status(self, slot, sequencer, timeout):
        self.bench.step("commands")
        if self.running:
            armed, self.armed, self.running = self.armed, [], False
            self.played = [sequencer for _, sequencer in armed]
            self.bench.heard.append(self.bench.read(armed) if self.bench.listening else None)
        return SimpleNamespace(status=self.status)

    def get_acquisition_status(self, slot, sequencer, timeout):
        self.bench.step("commands")
        return True

    def get_acquisitions(self, slot, sequencer):
        self.bench.step("commands")
        sequencers = self.modules[slot - 1].sequencers
        tables = [each.settings.get("sequence", {}).get("acquisitions", {}) for each in sequencers]
        used = [t for t, each in zip(tables, sequencers, strict=True) if each in self.played]
        assert sum(each["num_bins"] for table in used for each in table.values()) <= 3e6
        bit = self.bench.bits[sequencer]  # the driver deals them in the order of the channels
        return {
            name: {"acquisition": {"bins": {"threshold": np.full(each["num_bins"], bit)}}}
            for name, each in tables[sequencer].items()
        }


class QbloxDriverBench(QibolabBench):
    acquisition_config = qibolab.AcquisitionConfig
    listening = True
    """Without it, calls are only counted."""

    def flux_config(self, bias):
        return qibolab.DcConfig(offset=bias / VOLTS, filters=LAB_FILTERS)

    def make_controller(self):
        from qibolab._core.instruments.qblox import cluster

        def wiring(q):
            flux = f"{FLUX[q // 4]}/o{q % 4 + 1}"
            drive = f"{DRIVES[q // 2]}/o{q % 2 + 1}" if q < 3 else None
            return [("", p) for p in (flux, drive, f"{READOUT}/o1", f"{READOUT}/i1")]

        controller = cluster.Cluster(name="bench", address="none", channels=self.channels(wiring))
        controller._cluster = self.cluster = Cluster(self)
        self.sleepless = mock.patch.object(cluster, "time")
        self.sleepless.start()
        return controller

    def __init__(self, couplers=False):
        super().__init__(couplers)
        allow_q1simulator()
        self.simulator = pytest.importorskip("q1simulator").Q1Simulator("heard", sim_type="QRM")
        self.controller._configure_modules(self.platform.parameters.configs)  # the lab's last run

    def play(self, settings):
        """Return a sequencer's last shot from its sync on, and when acquisitions start."""
        sequencer = self.simulator.sequencers[0]
        sequencer.reset()
        sequencer.sync_en(settings["sync_en"])
        sequencer.connect_out0("I")
        sequencer.connect_out1("Q")
        sequencer.mod_en_awg(settings["mod_en_awg"])
        sequencer.nco_freq(0)
        sequencer.integration_length_acq(settings.get("integration_length_acq", 4))
        sequencer.sequence(settings["sequence"])
        sequencer.arm_sequencer()
        sequencer.start_sequencer()
        status = sequencer.get_sequencer_status(1, 0.002)
        assert (status.state.name, status.err_flags) == ("STOPPED", [])
        renderer = sequencer.rt_renderer
        synced, renderer.t_sync = renderer.t_sync, 0  # or it would show one shot's length only
        output = sequencer.get_output()
        samples = (output["I"].data + 1j * output["Q"].data)[synced - renderer.time :]
        gain = (2**0.5 if settings["mod_en_awg"] else 1) / sequencer._v_max
        starts = [window.start for window in renderer.acq_integrations]  # from their shot's sync
        return gain * samples, starts

    def read(self, armed):
        from qblox_instruments.simulations.predistortions import exponential_overshoot_correction

        played = Played()
        for module, sequencer in armed:
            assert sequencer.settings["sync_en"]
            samples, acquisitions = self.play(sequencer.settings)
            port, settings = sequencer.settings["port"], module.settings
            # Every output is delayed alike, whether its filters are on or not.
            modes = [v for k, v in settings.items() if k.startswith(f"out{port}") and "config" in k]
            assert len(modes) == 5
            assert "bypassed" not in modes
            if module.slot_idx in FLUX:
                q = 4 * FLUX.index(module.slot_idx) + port
                played.flux[q] = VOLTS * samples.real
                if settings[f"out{port}_exp0_config"] == "enabled":
                    size = settings[f"out{port}_exp0_amplitude"]
                    tau = settings[f"out{port}_exp0_time_constant"]
                    played.flux[q] = VOLTS * exponential_overshoot_correction(
                        samples.real, size, tau
                    )
            elif module.slot_idx == READOUT:
                tones = np.flatnonzero(np.diff((abs(samples) > 0.05).astype(int), prepend=0) == 1)
                flight = TIME_OF_FLIGHT_NS + FILTER_LATENCY_NS
                assert set(tones + flight) == set(acquisitions)
                played.readouts[sequencer.seq_idx] = tones.tolist()
            else:
                q = 2 * DRIVES.index(module.slot_idx) + port
                played.drive[q] = samples
                played.frequencies[q] = settings[f"out{port}_lo_freq"]
                played.frequencies[q] += sequencer.settings["nco_freq"]
        for q in range(len(self.modes)):
            played.biases[q] = self.cluster.modules[FLUX[q // 4] - 1].settings[f"out{q % 4}_offset"]
        return played

    def set_up(self):
        # The sequencers are left out: qibolab sets those anew for each sequence.
        modules = [dict(module.settings) for module in self.cluster.modules]
        return super().set_up() | {"modules": modules, "running": self.cluster.running}

    def close(self):
        self.sleepless.stop()
        self.simulator.close()
        self.cluster.real.close()
        super().close()
