"""The model of a coupler's line, as its qubits feel it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import brentq

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.coupler import Coupler, folded, make_trio
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Arc, Transmon
from qiskit_nzcz.simulation.couplers import level_shift
from qiskit_nzcz.tuneup.modes import on_arc
from qiskit_nzcz.tuneup.priors import Priors
from qiskit_nzcz.tuneup.qubit.line_model import Around, LinePredictor, sample_means
from qiskit_nzcz.tuneup.slicing import mean_frequency

_SELF_CONSISTENT_ROUNDS = 3


class CouplerLine(LinePredictor):
    """Its pulses are slow enough to leave it in 0. It meets its nearer qubit at ``resonance``.

    The qubits show the volts of that resonance and of the sweet spot, and g squared over the arc's
    slope there. They hardly show the coupler's frequency. So the unknown gain, idle flux and g are
    those of the starting arc with the same three, and stay as they are when the frequency moves.
    """

    def __init__(
        self, unknowns: Priors, device: Device, index: int, start: Coupler, resonance: float
    ) -> None:
        super().__init__(unknowns, device, index, start.transmon, [*start.qubits, index])
        self._start = start
        self._resonance = resonance
        self._distance = float(start.transmon.arc.distance(resonance))

    def _on_arc(self, values: Mapping[str, float]) -> tuple[Transmon, float]:
        own = {**values, "asymmetry": math.sqrt(values.get("asymmetry_squared", 0.0))}
        stretch = 1.0 if self.start.arc.near_bottom else self._stretch(own)
        own["idle_flux"] /= stretch
        return on_arc(self.start, own), stretch

    def _stretch(self, values: Mapping[str, float]) -> float:
        """Return the factor on the volts that keeps the resonance where the starting arc has it."""
        eta = self.start.anharmonicity
        wanted = (self._resonance - eta) / (values["frequency"] - eta)
        unit = Arc(1.0, 0.0, values["asymmetry"], 0.0)
        fluxes = np.array([self._distance, values["idle_flux"]])

        def miss(scale: float) -> float:
            there, at_idle = unit.frequency(scale * fluxes)
            return float(there - wanted * at_idle)

        most = 0.499 / np.abs(fluxes).max()
        return 1 / (brentq(miss, 0, most, xtol=1e-15) if miss(0) * miss(most) < 0 else most)

    def couplings(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the fields of the coupler's couplings, with the upper qubit first."""
        mode, stretch = self._on_arc(values)
        slope, at_start = (
            arc.frequency_and_slope(arc.flux(self._resonance, 1))[1]
            for arc in (mode.arc, self.start.arc)
        )
        squared = slope / (stretch * at_start) if slope * at_start > 0 else 1.0
        if self._start.g_at is None:  # g is stated at idle, and goes as the frequency's root
            squared *= mode.frequency / self.start.frequency
        upper, lower = (math.sqrt(squared) * values[name] for name in ("g_upper", "g_lower"))
        return {"g": (upper, lower), "direct": values["direct"]}

    def _push(self, flux: list[Array]) -> Array:
        return np.zeros(())  # their other neighbours are at rest

    def _detunings(
        self, values: Mapping[str, float], mode: Transmon, flux: Array, qubit: int, around: Around
    ) -> tuple[Array, Array]:
        pair = self._start.qubits
        qubits = [self.device.qubits[q] for q in pair]
        row = pair.index(qubit)
        own = values[f"gain_{qubit}"] * around.flux[row] + values[f"into_qubit_{qubit}"] * flux
        other = values[f"into_qubit_{pair[1 - row]}"] * sample_means(flux) + sample_means(
            around.flux[1 - row]
        )
        in_coupler = flux + values[f"from_qubit_{qubit}"] * around.flux[row]

        rate = self.device.sample_rate
        bare = [qubits[1 - row].arc.frequency(other), mean_frequency(mode, in_coupler, rate)]
        bare.insert(row, mean_frequency(qubits[row], own, rate))
        coupler = replace(self._start, transmon=mode, **self.couplings(values))
        trio = make_trio(qubits[0], qubits[1], coupler)
        now, idle = (_dressed(x, trio.scales, trio.anharmonicities, row) for x in (bare, trio.idle))
        return now - idle, np.zeros_like(now)


def _dressed(bare: Sequence[Array] | Array, scales: Array, etas: Array, row: int) -> Array:
    """Return the level of one qubit among those of its partner and their coupler.

    It is the root of the characteristic polynomial that lies nearest to its level beside the
    coupler alone.
    """
    *shifts, g_upper, g_lower, direct = folded(bare[0], bare[1], bare[2], scales, etas)
    own, other, coupler = (bare[k] + shifts[k] for k in (row, 1 - row, 2))
    g_own, g_other = (g_upper, g_lower)[:: 1 - 2 * row]
    level = own + level_shift(own - coupler, g_own, np)
    for _ in range(_SELF_CONSISTENT_ROUNDS):
        to_coupler = level - coupler
        exchange = direct + g_own * g_other / to_coupler
        by_partner = exchange**2 / (level - other - g_other**2 / to_coupler)
        level = own + by_partner + level_shift(own + by_partner - coupler, g_own, np)
    return level
