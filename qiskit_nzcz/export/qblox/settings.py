"""The parameters of Qblox's modules, under the names of qblox-instruments 1.1.

A cluster keeps its settings from one user to the next, so all that a signal depends on is set.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qiskit_nzcz.export.qblox.feedback import trigger_addresses
from qiskit_nzcz.export.stored import StoredProgram

Settings = dict[str, Any]
SEQUENCERS = 6


def prefixed(prefix: str, settings: Settings) -> Settings:
    """Return the settings with ``prefix`` before each name."""
    return {prefix + name: value for name, value in settings.items()}


def unused_sequencers() -> Settings:
    """Return what keeps all of a module's sequencers from its outputs, and out of ``wait_sync``."""
    idle = {"sync_en": False, "marker_ovr_en": False} | _connections({}, 4)
    return {
        name: value
        for number in range(SEQUENCERS)
        for name, value in prefixed(f"sequencer{number}.", idle).items()
    }


def _connections(paths: Mapping[int, str], outputs: int) -> Settings:
    return {f"connect_out{k}": paths.get(k, "off") for k in range(outputs)}


def sequencer_settings(
    stored: StoredProgram, paths: Mapping[int, str], frequency: float | None, outputs: int = 4
) -> Settings:
    """Return the settings of a sequencer in use.

    Args:
        stored: The program.
        paths: The path, ``"I"``, ``"Q"`` or ``"IQ"``, that feeds each of its outputs.
        frequency: Of its oscillator in hertz, or None for no modulation.
        outputs: How many its module has.
    """
    settings = _connections(paths, outputs)
    settings |= {"sync_en": True, "mod_en_awg": frequency is not None}
    if frequency is not None:
        settings |= {"nco_freq": frequency, "nco_phase_offs": 0.0}
    settings |= {"mixer_corr_gain_ratio": 1.0, "mixer_corr_phase_offset_degree": 0.0}
    for path in ("path0", "path1"):
        settings[f"gain_awg_{path}"] = 1.0
        settings[f"offset_awg_{path}"] = 0.0
        settings[f"cont_mode_en_awg_{path}"] = False
        settings[f"upsample_rate_awg_{path}"] = 0
    for address in sorted(set(trigger_addresses(stored.schedule).values())):
        settings[f"trigger{address}_count_threshold"] = 1
        settings[f"trigger{address}_threshold_invert"] = False
    return settings


def delay_only(blocks: set[str]) -> dict[str, Any]:
    """Return settings that filter nothing, but delay an output as ``blocks`` do."""
    every = [*(f"exp{k}_config" for k in range(4)), "fir_config"]
    return {block: "delay_comp" if block in blocks else "bypassed" for block in every}


def matched_delay(stored: StoredProgram) -> Settings:
    """Return what delays an output without filters as long as the flux is delayed."""
    every = (item for channel in stored.filters.values() for item in channel.settings.items())
    return delay_only({block for block, value in every if value in ("enabled", "delay_comp")})


def flux_output_settings(stored: StoredProgram, output: int, qubit: int) -> Settings:
    """Return the filters and the idle bias of a QCM's output."""
    bias = stored.program.device.modes[qubit].idle_bias
    return prefixed(f"out{output}_", stored.filters[qubit].settings | {"offset": bias})


def drive_output_settings(stored: StoredProgram, outputs: Sequence[int]) -> Settings:
    """Return the settings of the QCM's outputs that carry a drive's I and Q."""
    settings: Settings = {}
    for output in outputs:
        settings |= prefixed(f"out{output}_", matched_delay(stored) | {"offset": 0.0})
    return settings


def for_newer_driver(settings: Settings, has: Callable[[str], bool] = lambda _: True) -> Settings:
    """Return the settings for a driver after 1.1, which ``has`` some or all of the newer names.

    From 1.3 on, time constants are in seconds. The newer ways to change a signal are switched off,
    and first, since the real mode forbids other settings. Our samples invert the high-pass already.
    """
    off: Settings = {}
    renamed = {}
    for name, value in settings.items():
        if name.endswith("_fir_config"):
            port = name.removesuffix("_fir_config")
            off[f"{port}_ihp_config"] = "bypassed"
            if "marker" not in port:
                off[f"{port}_net_zero_pulse_en"] = False
        elif name.endswith("mod_en_awg"):
            off[name.replace("mod_en_awg", "real_mode_en")] = False
        in_seconds = name.replace("_time_constant", "_tau_constant")
        if in_seconds != name and has(in_seconds):
            renamed[in_seconds] = value / 1e9
        else:
            renamed[name] = value
    return {name: value for name, value in off.items() if has(name)} | renamed
