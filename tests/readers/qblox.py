"""Qblox's files, through its assembler and q1simulator."""

import re
import sys
import types

import numpy as np

from readers.files import load, silence, window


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


def allow_q1simulator():
    browser = types.ModuleType("browser")  # q1simulator's window needs Qt, and is not used
    browser.Q1ProgramBrowser = None
    sys.modules.setdefault("q1simulator.gui.program_browser", browser)


def drives_lead(manifest):
    """Return when the drives begin the program. All sequencers start together, at their sync."""
    entries = manifest["sequencers"]
    drives = [entry for entry in entries if entry["carries"] == "drive"]
    (lead,) = {entry["lead_samples"] for entry in drives or entries}
    return lead


def read_qblox(folder, ones=(), shot=0):
    """Play each sequencer on q1simulator. ``ones`` lists the measurements that read 1."""
    allow_q1simulator()
    from q1simulator import Q1Simulator

    manifest = load(folder / "manifest.json")
    length, delays, triggers = manifest["samples"], set(), {}
    flux, drive = silence(manifest)
    lead = drives_lead(manifest)
    latest = max(entry["lead_samples"] for entry in manifest["sequencers"])
    period = latest + -latest % 4 + length + -length % 4 + manifest["shot_wait_samples"]
    first = shot * period + lead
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
            deliver(sequencer.rt_renderer, [(q + 1, lead + end + 254) for q, end in ones])
            sequencer.arm_sequencer()
            sequencer.start_sequencer()
            status = sequencer.get_sequencer_status(1)
            assert (status.state.name, status.err_flags) == ("STOPPED", [])
            played = sequencer.get_output()
        finally:
            simulator.close()
        rows = [
            window(output.data, first, length) for name, output in played.items() if name in "IQ"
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
    flux, drive = silence(manifest)
    for entry in manifest["sequencers"]:
        sequence, time, phase = load(folder / entry["program"]), -drives_lead(manifest), 0.0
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


def deliver(renderer, arrivals):
    """Stand in for the readout module, whose triggers reach the counters at the given times."""
    original = renderer._process_events

    def process():
        original()
        for arrival in [arrival for arrival in arrivals if arrival[1] <= renderer.time]:
            arrivals.remove(arrival)
            renderer.latch_regs[arrival[0] - 1] += renderer.latch_enabled
            renderer._update_trigger_thresholds()

    renderer._process_events = process
