"""Exported files, read back without any of the exporter's code.

Each reader returns the volts and the drive envelope of each qubit, and the readout triggers.
"""

import io
import json
import re
import sys
import types

import numpy as np
from scipy.signal import lfilter


def load(path):
    return json.loads(path.read_text())


def compile_seqc(folder, entry, rate):
    """Return the waves, by index, in what Zurich Instruments' compiler makes of a program."""
    from elftools.elf.elffile import ELFFile
    from zhinst.seqc_compiler import compile_seqc

    elf, info = compile_seqc(
        (folder / entry["program"]).read_text(),
        "HDAWG8",
        "",
        entry["core"],
        samplerate=rate,
        wavepath=str(folder),
        waveforms=";".join(entry["waves"]),
    )
    assert info["messages"] == ""
    assert not info["wavemem"]["exceedsFpgaMemory"]
    sections = ELFFile(io.BytesIO(elf))
    listed = sections.get_section_by_name(".waveforms")
    waves = []
    for wave in json.loads(listed.data())["waveforms"] if listed and listed.data() else []:
        words = np.frombuffer(sections.get_section_by_name(".wf_" + wave["name"]).data(), "<i2")
        marked = "1" in wave["marker_bits"]
        waves.append(((words & ~3 if marked else words).reshape(-1, 2).T / 32767, marked))
    return waves


def run_seqc(text, table, waves, results):
    """Interpret a program. Returns its two channels as one complex signal, and its triggers."""
    played, triggers, phase, results = [], [], [0.0, 0.0], iter(results)
    names = dict.fromkeys(("waitDigTrigger", "resetOscPhase", "waitWave"), lambda *_: None)

    def entry(index):
        for k in (0, 1):
            if turn := table[index].get(f"phase{k}"):
                phase[k] = turn["value"] + phase[k] * turn.get("increment", False)
        if table[index]["waveform"].get("playZero"):
            return played.append(np.zeros(table[index]["waveform"]["length"]))
        (first, second), marked = waves[table[index]["waveform"]["index"]]
        triggers.extend([sum(map(len, played))] * marked)
        played.append((first + 1j * second) * np.exp(1j * np.radians(phase[1])))

    def strobe():
        word = next(results)
        names["getDIOTriggered"] = lambda: word
        played.append(None)

    names |= {"executeTableEntry": entry, "playZero": lambda n: played.append(np.zeros(n))}
    names["waitDIOTrigger"] = lambda: (
        strobe(),
        played.pop(),
        strobes.append(sum(map(len, played))),
    )
    strobes = []
    code = re.sub(r"^(//|assignWaveIndex).*|var |;", "", text, flags=re.M)
    code = re.sub(r"repeat \((\d+)\) \{", r"for _ in range(\1):", code).replace("} else {", "else:")
    exec(code.replace(" {", ":").replace("}", "").replace("&&", "and").replace("||", "or"), names)
    return np.concatenate(played), triggers, strobes


def hdawg_output(samples, nodes, prefix, rate):
    """Apply the precompensation that the nodes describe. Returns the output and its latency."""

    def node(name):
        return nodes[f"{prefix}/precompensation/{name}"]

    if not node("enable"):
        return samples, 0
    latency = 72
    for k in (k for k in range(8) if node(f"exponentials/{k}/enable")):
        size, tau = node(f"exponentials/{k}/amplitude"), node(f"exponentials/{k}/timeconstant")
        assert tau * (1 + size) * rate >= 15.5
        a = 1 - np.exp(-1 / (rate * tau * (1 + size)))
        mix = size / (1 + size - a) if size > 0 else size / ((1 + size) * (1 - a))
        samples, latency = (
            (1 - mix) * samples + mix * lfilter([a], [1, a - 1], samples),
            latency + 88,
        )
    if node("highpass/0/enable"):
        area = lfilter([1, 1], [1, -1], samples) / (2 * node("highpass/0/timeconstant") * rate)
        samples, latency = samples + area, latency + 96
    if node("bounces/0/enable"):
        late = np.pad(samples, (round(node("bounces/0/delay") * rate), 0))[: len(samples)]
        samples, latency = samples + node("bounces/0/amplitude") * late, latency + 32
    if node("fir/enable"):
        values = node("fir/coefficients")
        samples, latency = (
            lfilter([*values[:8], *np.repeat(values[8:], 2)], 1, samples),
            latency + 136,
        )
    return samples, latency


def read_hdawg(folder, results=()):
    manifest = load(folder / "manifest.json")
    rate, length = manifest["sample_rate_hz"], manifest["samples"]
    flux, drive = np.zeros((2, len(manifest["qubits"]), length), complex)
    latencies, waits, triggers = set(), set(), {}
    for entry in sorted(manifest["sequencers"], key=lambda entry: entry["carries"] == "drive"):
        nodes, table = load(folder / entry["settings"]), load(folder / entry["command_table"])
        text, waves = (folder / entry["program"]).read_text(), compile_seqc(folder, entry, rate)
        signal, marks, strobes = run_seqc(text, table["table"], waves, results)
        if entry["carries"] == "flux":
            lead = entry["lead_samples"]
            for qubit, output, row in zip(
                entry["qubits"], entry["outputs"], (signal.real, signal.imag), strict=True
            ):
                if qubit is not None:
                    filtered, latency = hdawg_output(row, nodes, f"sigouts/{output}", rate)
                    flux[qubit] = (
                        filtered[lead : lead + length] * nodes[f"sigouts/{output}/range"] / 2
                    )
                    latencies.add(latency)
        else:  # must wait as long as the flux is delayed, at the start and after each strobe
            (latency,) = latencies or {0}
            lead = entry["lead_samples"] - latency
            keep = np.ones(len(signal), bool)
            for time in (0, *strobes):
                assert not signal[time : time + latency].any()
                keep[time : time + latency] = False
            drive[entry["qubits"][0]] = signal[keep][lead : lead + length]
            triggers[entry["qubits"][0]] = [int(keep[:mark].sum()) - lead for mark in marks]
            strobes = [int(keep[:time].sum()) for time in strobes]
        waits.add(tuple(strobes))
    assert len(waits) == 1
    return flux.real, drive, triggers


def assemble_qblox(folder):
    """Give each sequence and setting to Qblox's driver, which assembles without an instrument."""
    from qblox_instruments import Cluster, ClusterType

    cluster = Cluster("offline", dummy_cfg={2: ClusterType.CLUSTER_QCM})
    try:
        for entry in load(folder / "manifest.json")["sequencers"]:
            module = cluster.module2
            module.sequencers[entry["sequencer"]].sequence(load(folder / entry["program"]))
            for key, value in load(folder / entry["settings"]).items():
                *owner, name = key.split(".")
                (getattr(module, owner[0]) if owner else module).parameters[name].set(value)
    finally:
        cluster.close()


def qblox_output(samples, settings, output):
    from qblox_instruments.simulations import predistortions

    for slot in (f"out{output}_exp{k}" for k in range(4)):
        if settings[f"{slot}_config"] == "enabled":
            size, tau = settings[f"{slot}_amplitude"], settings[f"{slot}_time_constant"]
            samples = predistortions.exponential_overshoot_correction(samples, size, tau)
    if settings[f"out{output}_fir_config"] == "enabled":
        samples = predistortions.fir_correction(samples, settings[f"out{output}_fir_coeffs"])
    return samples


def read_qblox(folder, ones=()):
    """Play each sequencer on q1simulator. ``ones`` lists the measurements that read 1."""
    browser = types.ModuleType("browser")  # q1simulator's window needs Qt, and is not used
    browser.Q1ProgramBrowser = None
    sys.modules.setdefault("q1simulator.gui.program_browser", browser)
    from q1simulator import Q1Simulator

    manifest = load(folder / "manifest.json")
    length, delays, triggers = manifest["samples"], set(), {}
    flux, drive = np.zeros((2, len(manifest["qubits"]), length), complex)
    for entry in manifest["sequencers"]:
        settings, number, (qubit,) = (
            load(folder / entry["settings"]),
            entry["sequencer"],
            entry["qubits"],
        )
        simulator = Q1Simulator("simulated", sim_type="QCM")
        try:
            sequencer = simulator.sequencers[number]
            for key, value in settings.items():
                if key.startswith(f"sequencer{number}."):
                    sequencer.parameters[key.split(".")[1]].set(value)
            sequencer.sequence(load(folder / entry["program"]))
            lead = entry["lead_samples"]
            _deliver(sequencer.rt_renderer, [(q + 1, lead + end + 254) for q, end in ones])
            sequencer.arm_sequencer()
            sequencer.start_sequencer()
            status = sequencer.get_sequencer_status(1)
            assert (status.state.name, status.err_flags) == ("STOPPED", [])
            played = sequencer.get_output()
        finally:
            simulator.close()
        rows = [
            output.data[lead : lead + length] for name, output in played.items() if name in "IQ"
        ]
        for output in entry["outputs"]:
            delays.add(
                tuple(
                    v != "bypassed"
                    for k, v in sorted(settings.items())
                    if re.match(f"out{output}_.*config", k)
                )
            )
        if entry["carries"] == "flux":
            flux[qubit] = 2.5 * qblox_output(rows[0] / 2.5, settings, entry["outputs"][0])
        else:
            time = (np.arange(length) + lead) * 1e-9
            carrier = np.exp(2j * np.pi * manifest["intermediate_frequency_hz"] * time)
            drive[qubit] = (rows[0] + 1j * rows[1]) / carrier * 2**0.5 / 2.5
            points = [p for name, output in played.items() if "M" in name for p in output.points]
            rises = [
                t for (t, level), (_, last) in zip(points[1:], points, strict=False) if level > last
            ]
            triggers[qubit] = [time - lead for time in rises]
    assert len(delays) == 1
    return flux.real, drive, triggers


def read_qblox_exactly(folder):
    """Play straight programs in floats. q1simulator truncates, which moves a fidelity by 5e-4."""
    manifest = load(folder / "manifest.json")
    flux, drive = np.zeros((2, len(manifest["qubits"]), manifest["samples"]), complex)
    for entry in manifest["sequencers"]:
        sequence, time, phase = load(folder / entry["program"]), -entry["lead_samples"], 0.0
        waves = {wave["index"]: np.array(wave["data"]) for wave in sequence["waveforms"].values()}
        row = (flux if entry["carries"] == "flux" else drive)[entry["qubits"][0]]
        for name, *values in (
            re.findall(r"\w+", line) for line in sequence["program"].splitlines()
        ):
            if name == "set_ph_delta":
                phase += 2e-9 * np.pi * int(values[0])
            elif name == "play":
                wave = (waves[int(values[0])] + 1j * waves[int(values[1])]) * np.exp(1j * phase)
                row[time : time + len(wave)] = wave[: len(row) - time]
            if name in ("play", "wait", "upd_param", "set_latch_en"):
                time += int(values[-1])
        if entry["carries"] == "flux":
            row[:] = 2.5 * qblox_output(
                row.real, load(folder / entry["settings"]), entry["outputs"][0]
            )
    return flux.real, drive


def _deliver(renderer, arrivals):
    """Stand in for the readout module, whose triggers reach the counters at the given times."""
    original = renderer._process_events

    def process():
        original()
        for arrival in [arrival for arrival in arrivals if arrival[1] <= renderer.time]:
            arrivals.remove(arrival)
            renderer.latch_regs[arrival[0] - 1] += renderer.latch_enabled
            renderer._update_trigger_thresholds()

    renderer._process_events = process


def read_openpulse(folder, results=()):
    """Interpret the program's syntax tree. ``results`` are what the measurements give, in order."""
    import openpulse
    from openpulse import ast

    manifest, text = load(folder / "manifest.json"), (folder / "program.qasm").read_text()
    tree, results, counted = openpulse.parse(text), iter(results), [0]
    signals, values, frames, defcals, bits, triggers = {}, {}, {}, {}, {}, {}

    def count(statements):
        for statement in statements:
            inner = [
                getattr(statement, name, None)
                for name in ("body", "block", "if_block", "else_block")
            ]
            counted[0] += not any(inner)
            for block in filter(None, inner):
                count(block)

    count(tree.statements)
    assert counted[0] + 1 == re.sub("//.*", "", text).count(";")  # the version line is no statement

    def value(node):
        match node:
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.UnaryExpression():
                return -value(node.expression)
            case ast.BinaryExpression():
                return eval(f"a {node.op.name} b", {"a": value(node.lhs), "b": value(node.rhs)})
            case ast.Cast():
                return bits.get(node.argument.index[0].value, 0)
            case ast.Identifier():
                return values[node.name]
            case ast.FunctionCall():
                return [1.0]
        return node.value

    def call(name, qubits):
        body = defcals[name, *(q.name for q in qubits)]
        used = {frames[f]["time"] for f in frames if f"'{f}'" in repr(body)}
        assert len(used) == 1  # so the implicit barrier moves nothing
        run(body)

    def run(statements):
        for node in statements:
            match node:
                case ast.CalibrationStatement():
                    run(node.body)
                case ast.CalibrationDefinition():
                    defcals[node.name.name, *(q.name for q in node.qubits)] = node.body
                case ast.ClassicalDeclaration(type=ast.FrameType()):
                    port = node.init_expression.arguments[0].name
                    frames[node.identifier.name] = {"port": port, "time": 0, "phase": 0.0}
                case ast.ClassicalDeclaration(type=ast.WaveformType()):
                    values[node.identifier.name] = [value(x) for x in node.init_expression.values]
                case ast.DelayInstruction():
                    frames[node.qubits[0].name]["time"] += int(node.duration.value)
                case ast.QuantumGate():
                    values["theta"] = node.arguments and value(node.arguments[0])
                    call(node.name.name, node.qubits)
                case ast.QuantumMeasurementStatement():
                    call("measure", [node.measure.qubit])
                    bits[node.target.indices[0][0].value] = next(results, 0)
                case ast.ExpressionStatement() | ast.ReturnStatement():
                    target, argument = node.expression.arguments
                    frame, argument = frames[target.name], value(argument)
                    if node.expression.name.name == "shift_phase":
                        frame["phase"] += argument
                    elif node.expression.name.name == "capture":
                        triggers.setdefault(int(frame["port"].split("q")[-1]), []).append(
                            frame["time"] - 1
                        )
                        frame["time"] += int(argument)
                    else:
                        row = signals.setdefault(
                            frame["port"], np.zeros(manifest["samples"], complex)
                        )
                        row[frame["time"] :][: len(argument)] += np.multiply(
                            argument, np.exp(1j * frame["phase"])
                        )
                        frame["time"] += len(argument)
                case ast.ForInLoop():
                    for _ in range(node.set_declaration.end.value):
                        run(node.block)
                case ast.BranchingStatement():
                    run(node.if_block if value(node.condition) else node.else_block)

    run(tree.statements)
    assert {frame["time"] for frame in frames.values()} == {manifest["samples"]}
    flux, drive = (
        np.array(
            [
                signals.get(f"{kind}_q{q['index']}", np.zeros(manifest["samples"]))
                for q in manifest["qubits"]
            ]
        )
        for kind in ("flux", "drive")
    )
    flux = flux.real * manifest["flux_full_scale_v"]
    for channel in manifest["flux_filters"]:
        for taps in channel["real_time_taps"]:
            denominator = [1, *np.negative(taps["feedback"])]
            flux[channel["qubit"]] = lfilter(
                taps["feedforward"], denominator, flux[channel["qubit"]]
            )
    return flux, drive, triggers
