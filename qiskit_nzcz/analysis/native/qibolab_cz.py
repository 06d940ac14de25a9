"""A platform's own CZ, reduced to the square pulse that does the same at the 11-02 crossing."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz.analysis.native.qibolab_platform import QCM_VOLTS, Platform, at, number, unpacked

_AT_CROSSING = 0.95
"""Of the pulse's height. Lower samples leave the qubit tens of megahertz from the crossing."""


class NativeCZ(NamedTuple):
    """A platform's own CZ: its time at the crossing in seconds, and its height in volts."""

    duration: float
    volts: float


def native_cz(platform: Platform, pulsed: str, other: str) -> NativeCZ | None:
    """Return a pair's CZ, if its pulses on the ``pulsed`` qubit all have a flat top."""
    sample_ns = 1e9 / (platform.sample_rate(pulsed) or 1e9)
    with located(f"{platform.folder / 'parameters.json'}: the CZ of {pulsed}-{other}: "):
        pulses = [_levels(pulse, sample_ns) for pulse in platform.cz_pulses(pulsed, other)]
    if not pulses or not all(pulses):
        return None
    heights, times = np.concatenate(pulses).T
    heights = np.abs(heights) * (times > 0)
    if not heights.any():
        return None
    # The top is the median in time of the upper half: neither an edge nor an overshoot moves it.
    rising = np.argsort(heights)
    elapsed = np.cumsum((times * (heights > heights.max() / 2))[rising])
    top = float(heights[rising][np.argmax(elapsed >= elapsed[-1] / 2)])
    flat_ns = float(times[heights >= _AT_CROSSING * top].sum())
    return NativeCZ(flat_ns / 1e9, top * (platform.full_scale(pulsed) or QCM_VOLTS))


def _levels(pulse: Mapping[str, Any], sample_ns: float) -> list[tuple[float, float]]:
    """Return a pulse's heights in full scales, each with its time in ns. Empty if it has no top."""
    duration = number(pulse.get("duration")) or 0.0
    amplitude = number(pulse.get("amplitude")) or 0.0

    def setting(key: str) -> float:
        return number(at(pulse, "envelope", key)) or 0.0

    match at(pulse, "envelope", "kind"):
        case "rectangular":
            return [(amplitude, duration)]
        case "gaussian_square":
            return [(amplitude, duration - 2 * setting("risefall") * sample_ns)]
        case "snz":  # one sample of height B lies on each side of the idle ones
            halves = duration - (setting("t_idling") + 2) * sample_ns
            return [(amplitude, halves), (amplitude * setting("b_amplitude"), 2 * sample_ns)]
        case "custom":
            samples = unpacked(at(pulse, "envelope", "i_"))
            if samples.ndim != 1 or not np.isfinite(samples).all():
                raise NetZeroError("its samples are no row of finite numbers.")
            return [(amplitude * sample, duration / len(samples)) for sample in samples]
    return []
