r"""Parking: a flux pulse that takes a neighbour out of a CZ's way.

On its way to the 11-02 crossing, a qubit would meet the resonances of its other
neighbours. The gate's working point says which those are, and gives the window of frequencies in
which such a neighbour is clear of all of them. Here the pulse that takes it there is chosen.

The pulse is square, and visits both sides of the sweet spot so that its area is zero. Its sudden
edges each exchange an amplitude of about :math:`J/\Delta` with the parked qubit's own neighbours.
Those amplitudes interfere with the phase :math:`2\pi \Delta T`, so they cancel for some parking
frequencies and lengths :math:`T`. A search finds them:

1. Scan the frequency and the length with each neighbour in turn. That takes only two qubits.
2. Simulate the best few together with both qubits of each CZ, and keep the best.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.angles import ControlledPhase
from qiskit_nzcz.calibration.cache import cached
from qiskit_nzcz.calibration.pair_setup import buffer_samples, gate_length, physics
from qiskit_nzcz.calibration.results import ParkingPulse
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.lines.line import settling_samples
from qiskit_nzcz.pulses.envelopes import square
from qiskit_nzcz.pulses.schedule import SpectatorEffect
from qiskit_nzcz.simulation.gates.solver import gate_amplitudes, weighted
from qiskit_nzcz.simulation.gates.spectators import spectator_effect
from qiskit_nzcz.simulation.model import build_model

_EXTRA_SAMPLES = 8
"""A parking pulse lasts as long as the strong pulse, or up to this much longer."""
_FINALISTS = 40
SAFE_ERROR = 1e-3
"""The most error from exchange between two flux pulses that may play together."""
ZZ_WEIGHT = 0.1
"""ZZ counts for less than leakage in the choice, since it moves no population."""


TargetFlux = Mapping[int, Array]
"""The target flux of the qubits that are pulsed together, by index. All are equally long."""


@dataclass(frozen=True, kw_only=True)
class Parking:
    """A qubit that is moved out of a CZ's way.

    Attributes:
        qubit: Its index.
        pair: The fluxed and the static qubit of the CZ.
        frequency: At which it waits, in hertz.
        reason: The resonance that the CZ would otherwise hit.
    """

    qubit: int
    pair: tuple[int, int]
    frequency: float
    reason: str


def park_pulse(move: Move, samples: int, start: int, total: int, roll: int = 0) -> Array:
    """Return a square pulse of zero area from sample ``start``. Idle samples fill up ``total``.

    It changes its side ``roll`` samples later than it would, and what that cuts off wraps around.
    """
    pulse = np.roll(square(move, samples), roll)
    pulse = pulse - pulse.mean()  # whole samples leave a little area
    return np.concatenate([np.zeros(start), pulse, np.zeros(total - start - samples)])


def exchange_error(device: Device, flux: TargetFlux) -> tuple[Array, Array]:
    """Return the gate errors that exchange and ZZ give two coupled qubits.

    Either qubit's ``flux`` may be a batch, shape ``(batch, n)``. The results have that length.
    """
    modes = device.pair(list(flux)).working_point.modes
    rows = np.broadcast_arrays(*(np.atleast_2d(flux.get(q, 0.0)) for q in modes))
    path = FluxPath(device, modes)
    on_chip = path.through(np.stack(rows, axis=1))
    diagonal, strays = gate_amplitudes(build_model(device, modes, "none"), on_chip, path.step)
    zz_phase = np.angle(diagonal[:, 3] * (diagonal[:, 1] * diagonal[:, 2]).conj())
    return (np.abs(weighted(strays)) ** 2).sum(axis=1), zz_phase**2 / 20


def measured_parking(
    device: Device,
    parked: int,
    frequencies: Sequence[float],
    gates: Sequence[ControlledPhase],
    flux: TargetFlux,
) -> tuple[ParkingPulse, Array] | None:
    """Return a parking that was measured with one of ``gates``, and its pulse, if it suits all.

    The arguments are those of :func:`tune_parking`.
    """
    mode = device.modes[parked]
    start = buffer_samples(device)
    for cz in gates:
        for found in (each for each in cz.parking if each.qubit == mode.name):
            if start + found.samples > _length(flux):
                continue
            move = Move(parked, mode, found.frequency)
            pulse = park_pulse(move, found.samples, start, _length(flux), found.roll)
            own = _gate_qubits(device, [cz])
            others = [q for q in device.neighbours(parked) if q in flux and q not in own]
            errors = (exchange_error(device, {parked: pulse, q: flux[q]})[0][0] for q in others)
            is_clear = min(frequencies) - 1 <= found.frequency <= max(frequencies) + 1
            if is_clear and sum(errors) < SAFE_ERROR:
                return found, pulse
    return None


def tune_parking(
    device: Device,
    parked: int,
    frequencies: Sequence[float],
    gates: Sequence[ControlledPhase],
    flux: TargetFlux,
    progress: bool,
) -> tuple[float, Array]:
    """Return a parked qubit's frequency and pulse, from the cache or from a search.

    Args:
        device: The chip.
        parked: The qubit to move.
        frequencies: At which it is clear.
        gates: All CZs that it is a neighbour of.
        flux: What the other qubits get meanwhile.
        progress: Whether to report a search on standard error.
    """

    def compute() -> dict[str, Any]:
        say(f"Finding where to park {device.qubits[parked].name} ...", show=progress)
        return _search(device, parked, frequencies, gates, flux)

    nearby = {parked, *device.neighbours(parked), *_gate_qubits(device, gates)}
    nearby_flux = [(q, flux[q].tolist()) for q in sorted(nearby & flux.keys())]
    chip = physics(device, sorted(nearby), noisy=False)
    frames = [(cz.qubits, cz.strong_samples, cz.virtual_z, cz.angle) for cz in gates]
    found = cached((chip, parked, frequencies, nearby_flux, frames), compute)
    move = Move(parked, device.modes[parked], found["frequency"])
    return move.frequency, park_pulse(move, found["samples"], buffer_samples(device), _length(flux))


def _length(flux: TargetFlux) -> int:
    return len(next(iter(flux.values())))


def _gate_qubits(device: Device, gates: Sequence[ControlledPhase]) -> set[int]:
    return {device.index(name) for cz in gates for name in cz.qubits}


def lengths_to_try(device: Device, parked: int, strong: int, total: int) -> list[int]:
    """Return even lengths that cover the ``strong`` pulse, and let the line settle in ``total``."""
    settling = settling_samples([device.qubits[parked].line], device.sample_rate)
    buffer = buffer_samples(device)
    room = max(total - buffer - max(settling, buffer), strong)
    lengths = [n for n in range(strong, strong + _EXTRA_SAMPLES) if n % 2 == 0 and n <= room]
    return lengths or [room - room % 2]


def _search(
    device: Device,
    parked: int,
    frequencies: Sequence[float],
    gates: Sequence[ControlledPhase],
    flux: TargetFlux,
) -> dict[str, Any]:
    """Return the frequency and the samples that disturb a parked qubit and its neighbours least."""
    mode = device.modes[parked]
    total = _length(flux)
    lengths = lengths_to_try(device, parked, max(cz.strong_samples for cz in gates), total)
    trials = list(itertools.product(frequencies, lengths))
    start = buffer_samples(device)
    pulses = np.array([park_pulse(Move(parked, mode, f), n, start, total) for f, n in trials])

    pair_costs = {}  # for each neighbour, the cost of every trial
    for neighbour in device.neighbours(parked):
        own_flux = flux.get(neighbour, np.zeros(total))
        exchange, zz = exchange_error(device, {parked: pulses, neighbour: own_flux})
        pair_costs[neighbour] = exchange + ZZ_WEIGHT * zz
    finalists = np.argsort(np.sum(list(pair_costs.values()), axis=0), kind="stable")[:_FINALISTS]

    in_a_gate = _gate_qubits(device, gates)
    best, least = finalists[0], np.inf
    for trial in finalists:
        cost = sum(costs[trial] for q, costs in pair_costs.items() if q not in in_a_gate)
        for cz in gates:
            if cost >= least:  # a gate can only add to it
                break
            effect = spectator_during(device, cz, parked, {**flux, parked: pulses[trial]})
            cost += effect.error + ZZ_WEIGHT * (effect.error_with_zz - effect.error)
        if cost < least:
            best, least = trial, cost

    frequency, samples = trials[best]
    return {"frequency": float(frequency), "samples": samples}


def spectator_during(
    device: Device, cz: ControlledPhase, neighbour: int, flux: TargetFlux
) -> SpectatorEffect:
    """Return what a neighbour changes in a CZ. Qubits without ``flux`` stay at idle."""
    pair = device.pair(cz.qubits)
    qubits = (*pair.indices, neighbour)
    length = gate_length(device, pair, cz.flux.shape[1])
    modes = with_couplers(device, qubits)
    target = np.array([flux.get(q, np.zeros(length))[:length] for q in modes])
    path = FluxPath(device, modes)
    return spectator_effect(device, qubits, path.through(target), path.step, cz.virtual_z, cz.angle)
