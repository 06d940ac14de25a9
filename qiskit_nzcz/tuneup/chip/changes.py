"""What a bring-up has changed in a device, by the keys of its file."""

import math
from collections.abc import Iterator

import numpy as np

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.tuneup.chip.findings import Change

_STEP_TIME = 300e-9
_UNCHANGED = 1e-6
"""Relative. A qubit that was not studied moves by less, as its neighbours' push is found."""


def changes(before: Device, after: Device) -> Iterator[Change]:
    """Yield each value that differs."""
    old, new = _values(before), _values(after)
    for place in dict.fromkeys([*new, *old]):
        first, second = (float(values.get(place, 0.0)) for values in (old, new))
        if not math.isclose(first, second, rel_tol=_UNCHANGED, abs_tol=1e-9):
            yield Change(*place, first, second)


def _values(device: Device) -> dict[tuple[str, str], float]:
    values: dict[tuple[str, str], float] = {}
    rate = device.sample_rate
    frequencies = [*drive_frequencies(device), *(c.transmon.frequency for c in device.couplers)]
    for index, (mode, frequency) in enumerate(zip(device.modes, frequencies, strict=True)):
        step = mode.line.distort(np.ones(round(_STEP_TIME * rate)), sample_rate=rate)
        own = {
            "frequency_ghz": frequency / 1e9,
            "sweet_spot_ghz": mode.sweet_spot / 1e9,
            "asymmetry": mode.arc.asymmetry if mode.tunable else 0.0,
            "anharmonicity_mhz": mode.anharmonicity / 1e6,
            "volts_per_flux_quantum": mode.volts_per_flux_quantum,
            "rabi_rate_mhz": mode.rabi_rate / 1e6,
            "t1_us": mode.t1 * 1e6,
            "t2_echo_us": mode.t2_echo * 1e6,
            "readout_error_0": mode.readout_errors[0],
            "readout_error_1": mode.readout_errors[1],
            "line: largest distortion of a step": step[np.abs(step - 1).argmax()] - 1,
            "line.rise_time_ns": mode.line.rise_time * 1e9,
            "line.delay_ns": mode.line.delay * 1e9,
        }
        for source, entry in enumerate(device.crosstalk[index] if device.crosstalk else ()):
            if source != index:
                own[f"crosstalk from {device.modes[source].name}"] = entry
        values |= {(mode.name, key): value for key, value in own.items()}
    for pair in device.pairs:
        if coupler := pair.coupler:
            ends = zip((pair.fluxed, pair.static), coupler.g, strict=True)
            own = {f"g_mhz to {qubit.name}": g / 1e6 for qubit, g in ends}
            own["direct_mhz"] = coupler.direct / 1e6
            values |= {(coupler.transmon.name, key): value for key, value in own.items()}
        else:
            values |= {
                (pair.name, "j1_mhz"): pair.j1 / 1e6,
                (pair.name, "bus_ghz"): (pair.bus or 0) / 1e9,
            }
    return values
