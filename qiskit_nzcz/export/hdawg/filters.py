"""A line's inverse in the terms of the HDAWG's real-time precompensation.

The ranges and latencies are those of LabOne Q 26.7. The high-pass equation is PycQED's.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_nzcz.export.instrument import ChannelFilters, longest_first, one_pole
from qiskit_nzcz.lines.stages import Echo, Exponential, Fir, HighPass, Section, Stage

_EXPONENTIALS = 8
_LONGEST_HIGH_PASS = 0.166
_LONGEST_BOUNCE = 103.3e-9
_LATENCY = {"exponentials": 88, "highpass": 96, "bounces": 32, "fir": 136}
_BASE_LATENCY = 72
_NEUTRAL: dict[str, dict[str, Any]] = {
    "exponentials": {"amplitude": 0.0, "timeconstant": 1e-6},
    "highpass": {"timeconstant": _LONGEST_HIGH_PASS},
    "bounces": {"amplitude": 0.0, "delay": 10e-9},
    "fir": {"coefficients": [1.0] + [0.0] * 39},
}


def hdawg_filters(lines: Mapping[int, tuple[Stage, ...]], rate: float) -> dict[int, ChannelFilters]:
    """Return each channel's filters. All get the same set, some neutral, and so one latency."""
    channels = {qubit: _channel(stages, rate) for qubit, stages in lines.items()}
    blocks = {block for channel in channels.values() for block in channel.settings}

    def latency() -> int:
        if not blocks:
            return 0
        return _BASE_LATENCY + sum(_LATENCY[block.split("/")[0]] for block in blocks)

    if latency() % 16:  # the drives wait out the latency, and can wait only multiples of 16
        spares = [*(f"exponentials/{k}" for k in range(_EXPONENTIALS)), "fir"]
        blocks.add(next(block for block in spares if block not in blocks))
    for channel in channels.values():
        if "highpass/0" in blocks and "highpass/0" not in channel.settings:
            channel.sections.append(_integrator(_LONGEST_HIGH_PASS, rate))
        used = {block: _NEUTRAL[block.split("/")[0]] for block in blocks} | channel.settings
        every = [
            *(f"exponentials/{k}" for k in range(_EXPONENTIALS)),
            "highpass/0",
            "bounces/0",
            "fir",
        ]
        channel.settings = {"enable": int(bool(blocks))}
        for block in every:
            channel.settings[f"{block}/enable"] = int(block in used)
            channel.settings |= {f"{block}/{key}": v for key, v in used.get(block, {}).items()}
        channel.latency = latency()
    return channels


def _integrator(tau: float, rate: float) -> Section:
    half = 1 / (2 * tau * rate)
    return np.array([1 + half, half - 1]), np.array([1.0, -1.0])


def _channel(stages: tuple[Stage, ...], rate: float) -> ChannelFilters:
    channel = ChannelFilters()
    for stage in longest_first(stages):
        nodes = _exponential(stage, rate) if len(channel.settings) < _EXPONENTIALS else None
        if nodes:
            channel.settings[f"exponentials/{len(channel.settings)}"] = nodes
        channel.place(stage, rate, on_instrument=bool(nodes))
    for other in stages:
        if isinstance(other, HighPass):
            _high_pass(channel, other, rate)
        elif isinstance(other, Echo):
            _bounce(channel, other, rate)
        elif isinstance(other, Fir):
            _fir(channel, other, rate)
        elif not isinstance(other, Exponential):
            channel.place(other, rate, on_instrument=False)
    return channel


def _exponential(stage: Exponential, rate: float) -> dict[str, float] | None:
    """Solve the instrument's formulas for a and k backwards, so that the inverse is exact."""
    a, k = one_pole(stage, rate)
    if not 0 < a < 1 or not -1 < k < 1:
        return None
    amplitude = k * (1 - a) / (1 - k) if k > 0 else stage.amplitude
    samples = -1 / math.log(1 - a)
    if not 15.5 <= samples <= 2**24:
        return None
    return {"amplitude": amplitude, "timeconstant": samples / (rate * (1 + amplitude))}


def _high_pass(channel: ChannelFilters, stage: HighPass, rate: float) -> None:
    half = math.tanh(1 / (2 * stage.tau * rate))
    tau = 1 / (2 * half * rate)
    if "highpass/0" in channel.settings or not 208e-12 <= tau <= _LONGEST_HIGH_PASS:
        return channel.place(stage, rate, on_instrument=False)
    channel.settings["highpass/0"] = {"timeconstant": tau}
    channel.on_instrument.append(stage)
    channel.sections.append(_integrator(tau, rate))
    channel.residual.append((np.array([1 / (1 + half)]), np.ones(1)))


def _bounce(channel: ChannelFilters, stage: Echo, rate: float) -> None:
    """The bounce filter cancels the first reflection. The samples cancel what it leaves."""
    echo, one = stage.section(rate)
    whole = np.count_nonzero(echo) == 2 and echo[0] == 1
    if "bounces/0" in channel.settings or not whole or stage.delay > _LONGEST_BOUNCE:
        return channel.place(stage, rate, on_instrument=False)
    channel.settings["bounces/0"] = {"amplitude": -stage.amplitude, "delay": stage.delay}
    bounce = np.concatenate([one, -echo[1:]])
    channel.on_instrument.append(stage)
    channel.in_samples.append(stage)
    channel.sections.append((bounce, one))
    channel.residual.append((one, np.convolve(echo, bounce)))


def _fir(channel: ChannelFilters, stage: Fir, rate: float) -> None:
    """The FIR has 8 single taps, then 32 values that each drive two."""
    taps = np.pad(stage.taps, (0, max(72 - len(stage.taps), 0)))
    fits = len(taps) == 72 and np.array_equal(taps[8::2], taps[9::2]) and np.abs(taps).max() < 4
    fits = bool(fits and stage.correction and "fir" not in channel.settings)
    if fits:
        channel.settings["fir"] = {"coefficients": [*taps[:8].tolist(), *taps[8::2].tolist()]}
    channel.place(stage, rate, on_instrument=fits)
