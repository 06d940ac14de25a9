"""An HDAWG, an SHFQC and a PQSC in LabOne Q's emulation, read back by its output simulator.

The samples come from the compiled sequencer programs. Ranges, biases, filters and frequencies come
from the emulated instruments' nodes, as they stand when the run starts.
"""

import asyncio
import copy
import itertools
import re
import signal
import threading
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from helpers import with_qubit
from readers.hdawg import hdawg_output

import qiskit_nzcz as nz
from benches import COUPLER_BIASES, Bench, Played, with_couplers

lq = pytest.importorskip("laboneq.simple")
emulator = pytest.importorskip("laboneq.controller.devices.zi_emulator")
parser = pytest.importorskip("laboneq.simulator.seqc_parser")

RATE = 2e9
LOCAL_OSCILLATORS = {"qH": 6.8e9, "qM": 5.8e9, "qL": 5.0e9}
BIASES = (0.0, 0.11, -0.07)
HDAWG, SHFQC = "dev8001", "dev12001"
SETTINGS = re.compile(
    r"sigouts/\d/(?!busy)|oscs/|synthesizers/|/outputs?/(?!overrange)|/input/(?!overrange)|delay$"
    r"|centerfreq|threshold"
)
"""The nodes that shape a signal, as against the sequencers' programs and their states."""


def device_setup(options, feedlines, couplers):
    setup = lq.DeviceSetup("emulated")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(
        lq.HDAWG(uid="hdawg", address=HDAWG, device_options=options),
        lq.SHFQC(uid="shfqc", address=SHFQC, device_options="SHFQC/QC6CH"),
        lq.PQSC(uid="pqsc", address="dev10001"),
    )
    if feedlines > 1:
        setup.add_instruments(lq.SHFQA(uid="shfqa", address="dev12002", device_options="SHFQA4"))
    for k, (name, frequency) in enumerate(LOCAL_OSCILLATORS.items()):
        readout, channel = ("shfqa", k) if feedlines > 1 else ("shfqc", 0)
        for instrument, kind, port in [
            ("hdawg", "flux", f"SIGOUTS/{k}"),
            ("shfqc", "drive", f"SGCHANNELS/{2 * k}/OUTPUT"),
            (readout, "measure", f"QACHANNELS/{channel}/OUTPUT"),
            (readout, "acquire", f"QACHANNELS/{channel}/INPUT"),
        ]:
            line = lq.create_connection(to_signal=f"{name}/{kind}", ports=port)
            setup.add_connections(instrument, line)
        lines = setup.logical_signal_groups[name].logical_signals
        own = lq.Precompensation(exponential=[lq.ExponentialCompensation(2e-7, 0.05)])
        lines["flux"].calibration = lq.SignalCalibration(
            voltage_offset=BIASES[k], range=2, precompensation=own if "PC" in options else None
        )
        lines["drive"].calibration = lq.SignalCalibration(
            oscillator=lq.Oscillator(frequency=3e7, modulation_type=lq.ModulationType.HARDWARE),
            local_oscillator=lq.Oscillator(frequency=4.2e9 if couplers else frequency),
            range=5,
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
    for k, name in enumerate(couplers):
        line = lq.create_connection(to_signal=f"{name}/flux", ports=f"SIGOUTS/{3 + k}")
        setup.add_connections("hdawg", line)
        calibration = lq.SignalCalibration(voltage_offset=COUPLER_BIASES[k], range=2)
        setup.logical_signal_groups[name].logical_signals["flux"].calibration = calibration
    return setup


class LabOneQBench(Bench):
    """With three ``feedlines``, an SHFQA reads each qubit out on a channel of its own.

    Branches are read back rightly only if all qubits read the same bit.
    """

    feedback = True
    shows_branches = False

    def __init__(self, options="HDAWG8/MF/PC", feedlines=3, couplers=False, **runner_options):
        super().__init__()
        device = nz.load_device("starmon3")
        timing = replace(device.timing, single_qubit=24e-9, feedback=1200e-9)
        self.device = replace(device, sample_rate=RATE, timing=timing)
        for k, bias in enumerate(BIASES):
            self.device = with_qubit(self.device, k, idle_bias=bias)
        if couplers:
            self.device = with_couplers(self.device)
        self.names = [mode.name for mode in self.device.modes]
        self.setup = device_setup(options, feedlines, self.names[3:])
        self.session = lq.Session(self.setup, configure_logging=False)
        self.session.connect(do_emulation=True)
        self.pulse = lq.pulse_library.const(length=400e-9, amplitude=0.2)
        self.runner = nz.LabOneQRunner(self.session, self.pulse, rep_delay=2e-6, **runner_options)
        self.state = self.session._controller.devices["hdawg"]._api.impl._emulator_state
        self.experiments = []  # of the last call, each with the nodes at its start
        self._run_the_labs_own_experiment()

    def line(self, qubit, kind):
        return self.setup.logical_signal_groups[self.names[qubit]].logical_signals[kind]

    def _run_the_labs_own_experiment(self):
        kinds = ("flux", "drive", "measure", "acquire")
        lines = {f"{kind}{q}": self.line(q, kind) for q in range(3) for kind in kinds}
        lines |= {f"flux{q}": self.line(q, "flux") for q in range(3, len(self.names))}
        experiment = lq.Experiment(signals=list(lines))
        experiment.set_signal_map(lines)
        kind = lq.AcquisitionType.DISCRIMINATION
        with experiment.acquire_loop_rt(count=1, acquisition_type=kind), experiment.section():
            for name in lines:
                if name.startswith("acquire"):
                    experiment.acquire(name, name, kernel=self.pulse)
                else:
                    experiment.play(name, self.pulse)
        self.session.run(experiment)

    def nodes(self):
        """Return the instruments' settings. The emulator makes a node, at 0, on first use."""
        return {
            f"{serial}/{path}": np.asarray(node.value).tolist()
            for serial in (HDAWG, SHFQC, "dev12002")
            if (device := self.state.get_device_by_serial(serial))
            for path, node in list(device._node_tree.items())
            if SETTINGS.search(path) and np.any(node.value)
        }

    def set_up(self):
        calibration = copy.deepcopy(self.setup.get_calibration().calibration_items)
        return self.nodes(), calibration, id(self.session.compiled_experiment)

    def close(self):
        self.session.disconnect()

    async def _step(self, kind):
        try:
            self.step(kind)
        except KeyboardInterrupt:  # a real one, since LabOne Q has a handler of its own for it
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            await asyncio.sleep(0.2)

    def call(self, programs, shots, bits):
        """Return the runner's counts, and count what it sends."""
        self.experiments = []
        session_run = self.session.run
        node_set = emulator.KernelSessionEmulator.set
        at_start = {}

        async def set_node(kernel, node):
            kind = "uploads" if node.path.endswith("elf/data") else "commands"
            if node.path.endswith("/execution/enable") and node.value:  # the PQSC's trigger
                kind = "starts"
                at_start.update(self.nodes())
            await self._step(kind)
            return await node_set(kernel, node)

        def push_results(device, channel, length, averages, job_id=0):
            """Give each integration unit the bit of the qubit that it listens to."""
            base = f"qachannels/{channel}/readout/result"
            device._set_val(f"{base}/acquired", length * averages)
            units = self._units(self.session.compiled_experiment, device.serial(), channel)
            for unit in range(16):
                data = np.full(length, complex(bits[units[unit]] if unit in units else 0))
                properties = device._make_measurement_properties(job_id)
                device._set_val(f"{base}/data/{unit}/wave", (data, properties))

        def run(compiled):
            at_start.clear()
            results = session_run(compiled)
            self.experiments.append((compiled, dict(at_start)))
            return results

        with (
            mock.patch.object(emulator.KernelSessionEmulator, "set", set_node),
            mock.patch.object(emulator.DevEmuSHFQABase, "_push_readout_result", push_results),
            mock.patch.object(self.session, "run", run),
        ):
            return self.runner(programs, shots)

    def _units(self, compiled, serial, channel):
        """Return the qubit behind each integration unit of a readout channel."""
        qubits = {self.line(q, "acquire").path: q for q in range(3)}
        return {
            unit: qubits[compiled.experiment.signals[each.signal_id].mapped_logical_signal_path]
            for each in compiled.scheduled_experiment.recipe.integrator_allocations
            if self.setup.instrument_by_uid(each.device_id).address == serial
            and each.awg == channel
            for unit in each.channels
        }

    def run(self, programs, shots, bits):
        counts = self.call(programs, shots, bits)
        played = []
        left = 0  # of the shots of the programs in hand, which may be split
        for compiled, nodes in self.experiments:
            (loop,) = compiled.experiment.sections
            if not left:
                played += self._read_back(compiled, nodes, loop.count, all(bits))
            left = (left or shots) - loop.count
        return counts, played

    def _read_back(self, compiled, nodes, shots, taken):
        """Yield what the second shot plays from each reset of the oscillators to the next."""
        used = {each.mapped_logical_signal_path for each in compiled.experiment.signals.values()}
        seen = min(shots, 2)
        period = seen * compiled.estimated_runtime / shots
        # The simulator plays each branch's entry for 0. The entry for 1 follows that in the table.
        for instrument in compiled.scheduled_experiment.artifacts.initializations:
            for core in instrument.awgs:
                if core.command_table_match_offset is not None:
                    core.command_table_match_offset += taken
        # The simulator skips a reset of the oscillators, but notes a trigger in its place.
        for source in compiled.scheduled_experiment.artifacts.src:
            source["text"] = source["text"].replace("resetOscPhase()", "setTrigger(1)")
        simulator = lq.OutputSimulator(compiled, max_simulation_length=period + 1e-6)
        length = round(period * RATE)
        for sequencer in simulator._simulations.values():
            for (
                event
            ) in sequencer.events:  # it has the zeros that clear a filter on one output only
                if event.operation is parser.Operation.PLAY_WAVE and len(event.args[0] or ()) == 1:
                    event.args[0].append(None)

        def samples(qubit, kind):
            line = self.line(qubit, kind)
            found = simulator.get_snippet(line.physical_channel, 0, period)
            out = np.zeros(length, complex)
            if found.wave is not None:
                places = np.rint(found.time * RATE).astype(int)
                inside = (places >= 0) & (places < length)
                out[places[inside]] = found.wave[inside]
            return out

        def wired(kind):
            count = len(self.names) if kind == "flux" else 3
            return [q for q in range(count) if self.line(q, kind).path in used]

        flux = {
            q: np.roll(samples(q, "flux").real, self._unseen_delay(compiled, simulator, nodes, q))
            for q in wired("flux")
        }
        # The simulator gives pulse x exp(-i phi), the conjugate of the signal's envelope.
        drive = {q: samples(q, "drive").conj() for q in wired("drive")}
        readouts = {q: self._readouts(compiled, simulator, q) for q in wired("acquire")}
        resets = self._resets(compiled, simulator, wired("drive")[0])
        edges = [time for time in resets if time < length] + [length]
        edges = edges[(len(edges) - 1) // seen * (seen - 1) :]
        for begin, end in itertools.pairwise(edges):
            played = Played()
            for q, row in flux.items():
                output = f"{HDAWG}/sigouts/{q}"
                volts, _ = hdawg_output(row[begin:end], _Zeros(nodes), output, RATE)
                played.flux[q] = volts * nodes[f"{output}/range"] / 2
            for q, row in drive.items():
                played.drive[q] = row[begin:end]
                played.frequencies[q] = nodes[f"{SHFQC}/synthesizers/{q + 1}/centerfreq"]
                played.frequencies[q] += nodes.get(f"{SHFQC}/sgchannels/{2 * q}/oscs/0/freq", 0)
            for q, times in readouts.items():
                if own := [time - begin for time in times if begin <= time < end]:
                    played.readouts[q] = own
            played.biases = {
                q: nodes.get(f"{HDAWG}/sigouts/{q}/offset", 0.0) for q in range(len(self.names))
            }
            yield played

    def _simulation(self, compiled, simulator, line):
        from laboneq.simulator.output_simulator import _AWG_ID

        programs = compiled.scheduled_experiment.artifacts.realtime_execution_init
        return simulator._simulations[_AWG_ID(self.setup, line.physical_channel, programs).prog]

    def _unseen_delay(self, compiled, simulator, nodes, qubit):
        """The simulator delays both outputs of a core like the first, even if that is unused."""
        output = f"{HDAWG}/sigouts/{qubit}"
        _, latency = hdawg_output(np.zeros(1), _Zeros(nodes), output, RATE)
        seen = self._simulation(compiled, simulator, self.line(qubit, "flux")).output_port_delay
        return latency + round((nodes.get(f"{output}/delay", 0) - seen) * RATE)

    def _sequencer(self, compiled, simulator, line):
        """Return what a line's sequencer does, and the sample at which its clock starts."""
        found = self._simulation(compiled, simulator, line)
        return found.events, round((found.startup_delay + found.output_port_delay) * RATE)

    def _resets(self, compiled, simulator, qubit):
        events, start = self._sequencer(compiled, simulator, self.line(qubit, "drive"))
        return [
            start + e.start_samples for e in events if e.operation is parser.Operation.SET_TRIGGER
        ]

    def _readouts(self, compiled, simulator, qubit):
        line = self.line(qubit, "acquire")
        uid, port = line.physical_channel.uid.split("/")
        units = self._units(
            compiled, self.setup.instrument_by_uid(uid).address, int(port.split("_")[1])
        )
        mask = sum(1 << unit for unit, q in units.items() if q == qubit)
        events, start = self._sequencer(compiled, simulator, line)
        readouts = (e for e in events if e.operation is parser.Operation.START_QA)
        return [start + e.start_samples for e in readouts if e.args[1] & mask]


class _Zeros(dict):
    def __missing__(self, _):
        return 0
