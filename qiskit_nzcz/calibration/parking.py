"""Zero-average pulses that take a neighbour out of a CZ's way."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.cache import cached
from qiskit_nzcz.calibration.pair_setup import gate_settling
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.device.collisions import parking_window
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import settling_samples
from qiskit_nzcz.pulses.schedule import SpectatorEffect
from qiskit_nzcz.simulation.gate import STRAY_WEIGHTS, gate_amplitudes
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.simulation.spectators import spectator_effect

_SCAN_STEP = 4e6
_FINALISTS = 40
_ZZ_WEIGHT = 0.1
"""ZZ counts for less than leakage in the choice, since it moves no population."""


@dataclass(frozen=True, kw_only=True)
class Parking:
    """A ``qubit`` that waits at ``frequency`` (Hz) in the CZ of ``pair``, and the ``reason``."""

    qubit: int
    pair: tuple[int, int]
    frequency: float
    reason: str


def park_pulse(qubit: Transmon, frequency: float, samples: int, total: int) -> Array:
    """Return a square pulse to ``frequency`` on both sides of the sweet spot, of zero area."""
    near, far = qubit.arc.flux(frequency, qubit.idle_side * np.array([1, -1]))
    first = np.arange(samples) < round(samples * far / (far - near))
    pulse = np.where(first, near, far)
    return np.pad(pulse - pulse.mean(), (0, total - samples))


def exchange_error(device: Device, rows: Mapping[int, Array]) -> tuple[Array, Array]:
    """Return the errors from exchange and from ZZ of two coupled qubits, for a batch of flux."""
    order = device.pair(list(rows)).indices
    path = FluxPath(device, order)
    chip = path.through(
        np.stack(np.broadcast_arrays(*(np.atleast_2d(rows[q]) for q in order)), axis=1)
    )
    diagonal, strays = gate_amplitudes(build_model(device, order, "none"), chip, path.step)
    zz = np.angle(diagonal[:, 3] * (diagonal[:, 1] * diagonal[:, 2]).conj())
    return np.abs(strays) ** 2 @ STRAY_WEIGHTS, zz**2 / 20


def tune_parking(
    device: Device,
    index: int,
    causes: Sequence[Pair],
    gates: Sequence[CZCalibration],
    flux: Mapping[int, Array],
    progress: bool,
) -> tuple[float, Array]:
    """Return a parked qubit's frequency and pulse, from the cache or from a search.

    It must stay clear of ``causes``. ``gates`` are all CZs beside it, those included.
    """
    total = len(next(iter(flux.values())))

    def compute() -> dict[str, Any]:
        say(f"Finding where to park {device.qubits[index].name} ...", show=progress)
        return _search(device, index, causes, gates, flux)

    near = {
        index,
        *device.neighbours(index),
        *(device.index(q) for cz in gates for q in cz.qubits),
    }
    played = [(q, flux[q].tolist()) for q in sorted(near & flux.keys())]
    chip = device.qubits, device.couplings, device.crosstalk, device.sample_rate
    found = cached((chip, index, played, [(cz.qubits, cz.virtual_z) for cz in gates]), compute)
    return found["frequency"], park_pulse(
        device.qubits[index], found["frequency"], found["samples"], total
    )


def _search(
    device: Device,
    index: int,
    causes: Sequence[Pair],
    gates: Sequence[CZCalibration],
    flux: Mapping[int, Array],
) -> dict[str, Any]:
    """Return the frequency and length that disturb a parked qubit and its neighbours least.

    What its two edges leak can cancel, depending on the frequency and on the pulse's length. Those
    are scanned with each neighbour in turn, and the best few tried with the whole of each CZ.
    """
    total, strong = len(next(iter(flux.values()))), max(cz.strong_samples for cz in gates)
    low, high = parking_window(device, index, causes)
    room = max(total - settling_samples([device.qubits[index].line], device.sample_rate), strong)
    lengths = [n for n in range(strong, strong + 8) if n % 2 == 0 and n <= room]
    lengths = lengths or [room - room % 2]
    frequencies = np.arange(high, low - 1, -_SCAN_STEP).repeat(len(lengths))
    pulses = np.array(
        [
            park_pulse(device.qubits[index], f, n, total)
            for f, n in zip(frequencies, itertools.cycle(lengths))
        ]
    )
    costs = {}
    for other in device.neighbours(index):
        exchange, zz = exchange_error(
            device, {index: pulses, other: flux.get(other, np.zeros(total))}
        )
        costs[other] = exchange + _ZZ_WEIGHT * zz
    busy = {device.index(name) for cz in gates for name in cz.qubits}

    def with_gates(k: int) -> float:
        cost = sum(values[k] for other, values in costs.items() if other not in busy)
        for cz in gates:
            effect = spectator_during(device, cz, index, {**flux, index: pulses[k]})
            cost += effect.error + _ZZ_WEIGHT * (effect.error_with_zz - effect.error)
        return cost

    best = min(
        np.argsort(np.sum(list(costs.values()), axis=0), kind="stable")[:_FINALISTS], key=with_gates
    )
    return {"frequency": float(frequencies[best]), "samples": lengths[best % len(lengths)]}


def spectator_during(
    device: Device, cz: CZCalibration, neighbour: int, flux: Mapping[int, Array]
) -> SpectatorEffect:
    """Return what a neighbour does to a CZ, given each qubit's target ``flux``."""
    pair = device.pair(cz.qubits)
    trio = (*pair.indices, neighbour)
    length = cz.flux.shape[1] + gate_settling(device, pair)
    path = FluxPath(device, trio)
    chip = path.through(np.array([flux.get(q, np.zeros(length))[:length] for q in trio]))
    return spectator_effect(device, trio, chip, path.step, cz.virtual_z)
