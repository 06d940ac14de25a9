"""Choosing a pair's interaction frequency, where its file says "auto".

Tuning a gate at each frequency would take minutes. What changes from one to the next does not
depend on the fine tuning, so a square sketch of the gate is simulated instead:

* Noise, which grows as either qubit leaves its sweet spot.
* Exchange and ZZ with each neighbour. The sketch's edges interfere by chance, so this is the mean
  over a few lengths.
* The dephasing of each neighbour that would have to be parked.

A frequency is out if the sketch leaves the AWG's range, or hits a qubit that cannot be parked.
One that parks an unusable qubit is taken only if all do, which leaves the pair without a CZ.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.cache import cached
from qiskit_nzcz.calibration.device_checks import noise_cost, square_pulse
from qiskit_nzcz.calibration.pair_setup import PairSetup, physics
from qiskit_nzcz.calibration.parking import ZZ_WEIGHT, exchange_error, park_pulse
from qiskit_nzcz.device.device import Device, why_unusable, working_point
from qiskit_nzcz.device.pair import Pair, interactions_to_try
from qiskit_nzcz.device.working_point import Move, parking_frequencies
from qiskit_nzcz.simulation.model import build_model

_MOST_RANGE = 0.95
"""The share of the AWG's range that a sketch may take. A tuned pulse goes a little further."""
_LENGTHS = 4


class Trial(NamedTuple):
    """An interaction ``frequency`` and the three parts of its error."""

    frequency: float
    noise: float
    neighbours: float
    parking: float

    @property
    def error(self) -> float:
        """The sum of the parts."""
        return self.noise + self.neighbours + self.parking


class Scan(NamedTuple):
    """The ``trials`` that are possible, and how many others were ruled out for each reason."""

    trials: list[Trial]
    past_range: int
    colliding: int

    @property
    def best(self) -> Trial:
        """The one with the least error."""
        return min(self.trials, key=lambda trial: trial.error)


def scan_interactions(device: Device, pair: Pair, *, progress: bool) -> Scan:
    """Return the simulated error all over a pair's free windows, or refuse if none is usable."""
    frequencies = interactions_to_try(pair)

    def compute() -> dict[str, Any]:
        say(f"Choosing the interaction frequency of {pair.name} ...", show=progress)
        return _scan(device, pair, frequencies)._asdict()

    near = device.neighbours(*pair.indices)
    modes = [*pair.indices, *near, *device.neighbours(*pair.indices, *near)]
    limits = [(m.volts_per_flux_quantum, m.idle_bias, m.avoid) for m in device.modes]
    chip = physics(device, modes, noisy=True), limits, device.output_range
    found = cached((chip, modes, frequencies), compute)
    scan = Scan([Trial(*row) for row in found["trials"]], found["past_range"], found["colliding"])
    if not scan.trials:
        raise NetZeroError(
            f'interaction_ghz: "auto" finds no usable frequency for {pair.name}. Of those from '
            f"{frequencies[0] / 1e9:.4g} to {frequencies[-1] / 1e9:.4g} GHz, {scan.past_range} "
            f"leave awg.range_v, and {scan.colliding} hit a neighbour that cannot be parked. "
            "Raise the range, narrow an avoid_ghz, or remove the coupling."
        )
    kept = [
        trial
        for trial in scan.trials
        if not why_unusable(device, replace(pair, interaction=trial.frequency))
    ] or scan.trials
    return Scan(kept, scan.past_range, scan.colliding + len(scan.trials) - len(kept))


def _scan(device: Device, pair: Pair, frequencies: list[float]) -> Scan:
    through_lines = PairSetup(device, pair, (1.0, 1.0))
    usable: list[tuple[Pair, dict[int, Move]]] = []
    past_range = colliding = 0
    for frequency in frequencies:
        moved = replace(pair, interaction=frequency)
        try:
            parked = _parking_moves(device, moved)
        except NetZeroError:
            colliding += 1
            continue
        if through_lines.range_used(square_pulse(moved, device.sample_rate)) > _MOST_RANGE:
            past_range += 1
            continue
        usable.append((moved, parked))
    if not usable:
        return Scan([], past_range, colliding)

    ideal = device.with_ideal_lines()
    rate = device.sample_rate
    longest = round(pair.speed_limit * rate) + 2 * _LENGTHS
    modes = [*pair.indices, *device.neighbours(*pair.indices)]
    flux = np.zeros((len(usable), _LENGTHS, len(modes), longest))
    for by_length, (moved, parked) in zip(flux, usable, strict=True):
        for k, rows in enumerate(by_length):
            sketch = square_pulse(moved, rate, extra=2 * k)
            length = sketch.shape[1]
            rows[:2, :length] = sketch
            for index, move in parked.items():
                rows[modes.index(index)] = park_pulse(move, length + length % 2, 0, longest)

    noise = noise_cost(device, pair, flux[:, 0, :2])
    parts = (noise, _with_neighbours(ideal, modes, flux), _parked(ideal, modes, flux))
    trials = [
        Trial(moved.interaction or 0.0, *errors)
        for (moved, _), errors in zip(usable, np.transpose(parts).tolist(), strict=True)
    ]
    return Scan(trials, past_range, colliding)


def _parking_moves(device: Device, pair: Pair) -> dict[int, Move]:
    """Return the shortest move that takes each neighbour out of the way."""
    point = working_point(device, pair)
    return {
        index: Move(index, hit.mode, parking_frequencies(index, [point])[0])
        for index, hit in point.parked.items()
    }


def _with_neighbours(device: Device, modes: list[int], flux: Array) -> Array:
    """Return the error from the pair's other couplings, for ``(trials, lengths, modes, n)``."""
    total = np.zeros(flux.shape[:2])
    for own in modes[:2]:
        for other in set(device.neighbours(own)) - set(modes[:2]):
            both = {q: flux[:, :, modes.index(q)].reshape(total.size, -1) for q in (own, other)}
            exchange, zz = exchange_error(device, both)
            total += (exchange + ZZ_WEIGHT * zz).reshape(total.shape)
    return total.mean(axis=1)


def _parked(device: Device, modes: list[int], flux: Array) -> Array:
    """Return what parking adds to the neighbours' dephasing. A rate r costs r t / 3."""
    total = np.zeros(len(flux))
    for row, index in enumerate(modes[2:], start=2):
        model = build_model(device, [index], "markovian")
        added = model.dephasing_rates(flux[:, 0, row, :, None]) - model.dephasing_rates(np.zeros(1))
        total += added.sum(axis=(1, 2)) / device.sample_rate / 3
    return total
