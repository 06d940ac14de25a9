"""A coupler's fit as the keys of its ``[[couplers]]`` table."""

from typing import Any

import numpy as np

from qiskit_nzcz.analysis.coupler.fit import CouplerFit
from qiskit_nzcz.device.coupler import Coupler, make_trio
from qiskit_nzcz.device.device import Device


def arc_keys(fit: CouplerFit) -> dict[str, Any]:
    """Return the keys of the arc that the fit determines."""
    keys = {"sweet_spot_ghz": round(fit.sweet_spot.value / 1e9, 6)}
    if fit.asymmetry:
        keys["asymmetry"] = round(fit.asymmetry.value, 5)
    if fit.unit == "V":
        keys["volts_per_flux_quantum"] = float(f"{fit.volts_per_flux_quantum.value:.6g}")
    return keys


def unsigned_keys(fit: CouplerFit) -> dict[str, Any]:
    """Return the couplings' keys for want of a device, with each g as positive."""
    at = round(fit.qubit_frequencies[0].value, -6)
    growth = at / np.array([frequency.value for frequency in fit.qubit_frequencies])
    return {"g_mhz": _megahertz(growth * [g.value for g in fit.couplings]), "g_at_ghz": at / 1e9}


def coupling_keys(
    fit: CouplerFit, device: Device, coupler: Coupler, *, idle_is_stated: bool
) -> dict[str, Any]:
    """Return the couplings' keys, with a ``coupler``'s signs and at its ``g_at``."""
    first, second = (device.qubits[index] for index in coupler.qubits)
    trio = make_trio(first, second, coupler)
    scales = trio.scales.copy()  # each coupling over the root of its two frequencies
    for name, g, frequency in zip(fit.qubits, fit.couplings, fit.qubit_frequencies, strict=True):
        place = (first.name, second.name).index(name)
        scales[place] = np.copysign(g.value / frequency.value, scales[place])

    # An idle frequency that is not stated will move with these values, so they cannot hold there.
    needs_g_at = coupler.g_at is None and not idle_is_stated
    at = round(first.frequency, -6) if needs_g_at else coupler.g_at
    a, b, c = np.sqrt(trio.idle if at is None else np.full(3, at))
    *g, direct = _megahertz(scales * [a * c, b * c, a * b])
    if at is not None and needs_g_at:
        return {"g_mhz": g, "direct_mhz": direct, "g_at_ghz": at / 1e9}
    return {"g_mhz": g}


def _megahertz(hertz: Any) -> Any:
    return np.round(np.divide(hertz, 1e6), 3).tolist()
