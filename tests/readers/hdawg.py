"""The HDAWG's files, through Zurich Instruments' compiler."""

import io
import json
import re

import numpy as np
from scipy.signal import lfilter

from readers.files import load, silence, window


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


def run_seqc(text, table, waves, results, clears=None):
    """Interpret a program. Returns its two channels as one complex signal, and its triggers.

    ``clears`` gains the samples at which the high-pass filter's integrator is emptied.
    """
    clears = [] if clears is None else clears
    played, triggers, phase, results = [], [], [0.0, 0.0], iter(results)
    names = dict.fromkeys(("waitDigTrigger", "resetOscPhase", "waitWave"), lambda *_: None)

    def entry(index):
        for k in (0, 1):
            if turn := table[index].get(f"phase{k}"):
                phase[k] = turn["value"] + phase[k] * turn.get("increment", False)
        if table[index]["waveform"].get("precompClear"):
            clears.append(sum(map(len, played)))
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
    flux, drive = silence(manifest)
    entries = sorted(manifest["sequencers"], key=lambda entry: entry["carries"] == "flux")
    lead = min(entry["lead_samples"] for entry in entries)
    drive_waits, latencies, fetches, triggers = set(), set(), set(), {}
    for entry in entries:
        nodes, table = load(folder / entry["settings"]), load(folder / entry["command_table"])
        text, waves = (folder / entry["program"]).read_text(), compile_seqc(folder, entry, rate)
        signal, marks, strobes = run_seqc(text, table["table"], waves, results)
        # A core that starts later than the first must wait as long again after each strobe.
        wait = entry["lead_samples"] - lead
        keep = np.ones(len(signal), bool)
        for time in (0, *strobes):
            assert not signal[time : time + wait].any()
            keep[time : time + wait] = False
        signal = signal[keep]
        fetches.add(tuple(int(keep[:time].sum()) for time in strobes))
        delays = [nodes.get(f"sigouts/{output}/delay", 0) * rate for output in entry["outputs"]]
        assert all(round(delay, 6) in range(63) for delay in delays)
        if entry["carries"] == "drive":
            assert not any(delays)
            drive_waits.add(wait)
            drive[entry["qubits"][0]] = signal[lead : lead + length]
            triggers[entry["qubits"][0]] = [int(keep[:mark].sum()) - lead for mark in marks]
            continue
        for qubit, output, delay, row in zip(
            entry["qubits"], entry["outputs"], delays, (signal.real, signal.imag), strict=True
        ):
            if qubit is not None:
                filtered, latency = hdawg_output(row, nodes, f"sigouts/{output}", rate)
                latencies.add(latency)
                (drive_wait,) = drive_waits or {latency}
                late = wait + latency + round(delay) - drive_wait
                volts = filtered * nodes[f"sigouts/{output}/range"] / 2
                flux[qubit] = window(volts, lead - late, length)
    assert len(fetches) == 1
    assert max(len(latencies), len(drive_waits)) == 1
    return flux.real, drive, triggers
