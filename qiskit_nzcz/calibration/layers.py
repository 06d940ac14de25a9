"""CZs that play together: their parking pulses, and the virtual Z rotations that they need."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz.calibration.angles import ControlledPhase, at_angle
from qiskit_nzcz.calibration.pair_setup import buffer_samples, gate_length
from qiskit_nzcz.calibration.parking import (
    SAFE_ERROR,
    Parking,
    exchange_error,
    measured_parking,
    spectator_during,
    tune_parking,
)
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.device.device import Device, meetings, with_couplers, working_point
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.working_point import parking_frequencies
from qiskit_nzcz.pulses.schedule import FrameShift, GatePulses, Operation, SpectatorEffect
from qiskit_nzcz.simulation.gates.spectators import coupled_phases, lone_phase
from qiskit_nzcz.simulation.model import idle_zz

_PARKING_STEP = math.pi / 4
"""A parking pulse is searched for at angles this far apart, and serves those around it."""


class Layer(NamedTuple):
    """Operations that start together, the CZs first, and what is parked among them."""

    operations: tuple[Operation, ...]
    parking: tuple[Parking, ...]
    parking_enabled: bool


def _length(device: Device, cz: CZCalibration) -> int:
    """Return the samples that a CZ takes on this device, with the idle ones around it."""
    return gate_length(device, device.pair(cz.qubits), cz.flux.shape[1])


def gate_flux(device: Device, gates: Sequence[CZCalibration]) -> dict[int, Array]:
    """Return the target flux of the modes of ``gates`` that start together."""
    total = max(_length(device, cz) for cz in gates)
    start = buffer_samples(device)
    flux = {}
    for cz in gates:
        modes = device.pair(cz.qubits).working_point.modes
        for mode, gain, row in zip(modes, cz.gains, cz.flux, strict=True):
            flux[mode] = np.pad(gain * row, (start, total - start - len(row)))
    return flux


def clash(device: Device, first: CZCalibration, second: CZCalibration) -> bool:
    """Return whether the first CZ shares a qubit with the second, or would hit one of its.

    A neighbour needs no parking if its own CZ takes it out of the way at the right times.
    """
    point = working_point(device, first.qubits)
    other = working_point(device, second.qubits)
    hit = point.parked.keys() & other.modes
    if set(point.modes) & set(other.modes) or hit - {move.index for move in other.moves}:
        return True
    flux = gate_flux(device, [first, second])
    return any(
        exchange_error(device, {q: flux[q] for q in both})[0][0] > SAFE_ERROR
        for both in meetings(device, point, other)
    )


def build_layer(
    device: Device,
    czs: Sequence[CZCalibration],
    angles: Sequence[float],
    *,
    parking: bool,
    progress: bool,
) -> Layer:
    """Return the pulses of CZs that do not :func:`clash`, each changed to one of the ``angles``."""
    gates = list(map(at_angle, czs, angles))
    flux = gate_flux(device, gates)
    busy = set(flux)
    steps = [round(angle / _PARKING_STEP) for angle in angles]
    records: list[Parking] = []
    measured: dict[int, float] = {}
    if parking:
        rounded = [at_angle(cz, step * _PARKING_STEP) for cz, step in zip(czs, steps, strict=True)]
        parked_flux, records, measured = _parking(device, rounded, progress)
        flux |= parked_flux

    label = "".join(f"_{device.index(name)}" for cz in gates for name in cz.qubits)
    if any(step * _PARKING_STEP != math.pi for step in steps):
        label += "_at" + "".join(f"_{step}" for step in steps)
    played = [("nz_cz", _gate(device, cz, flux, busy)) for cz in gates]
    for q in sorted(flux.keys() - busy):
        played.append(("park", _park(device, q, flux, busy, label, measured.get(q, 0.0))))
    operations = tuple(
        Operation(name, pulses.qubits, pulses.duration, pulses, angle=pulses.angle)
        for name, pulses in played
    )
    return Layer(operations, tuple(records), parking)


def _parking(
    device: Device, gates: Sequence[ControlledPhase], progress: bool
) -> tuple[dict[int, Array], list[Parking], dict[int, float]]:
    """Return the flux of each neighbour that must be parked for ``gates``, and why it is.

    The last are the phases that were measured beyond the model, for the pulses that have one.
    """
    flux = gate_flux(device, gates)
    pairs = [device.pair(cz.qubits) for cz in gates]
    points = {pair.indices: working_point(device, pair.indices) for pair in pairs}
    parked = sorted({index for point in points.values() for index in point.parked} - flux.keys())
    records = []
    measured = {}
    for index in parked:
        causes = {pair: point for pair, point in points.items() if index in point.parked}
        free = parking_frequencies(index, list(causes.values()))
        nearby_gates = [
            cz
            for pair, cz in zip(pairs, gates, strict=True)
            if index in device.neighbours(*pair.indices)
        ]
        if found := measured_parking(device, index, free, nearby_gates, flux):
            pulse, flux[index] = found
            frequency, measured[index] = pulse.frequency, pulse.phase
        else:
            frequency, flux[index] = tune_parking(device, index, free, nearby_gates, flux, progress)
        records += [
            Parking(qubit=index, pair=pair, frequency=frequency, reason=point.parked[index].reason)
            for pair, point in causes.items()
        ]
    return {index: flux[index] for index in parked}, records, measured


def _park(
    device: Device, index: int, flux: dict[int, Array], busy: set[int], label: str, measured: float
) -> GatePulses:
    """Return a parking pulse. Its couplings to ``busy`` qubits count with their gates."""
    length = len(flux[index])
    path = FluxPath(device, [index])
    phase = lone_phase(device, index, path.through(flux[index][None])[0], path.step)
    phases: dict[tuple[int, ...], float] = defaultdict(float)
    for neighbour in sorted(set(device.neighbours(index)) - busy):
        both = (index, neighbour)
        modes = with_couplers(device, both)
        path = FluxPath(device, modes)
        on_chip = path.through(np.array([flux.get(q, np.zeros(length)) for q in modes]))
        own, other, conditional = coupled_phases(device, both, on_chip, path.step)
        share = 0.5 if neighbour in flux else 1.0  # a parked neighbour counts this coupling too
        phases[(index,)] += share * own
        phases[(neighbour,)] += share * other
        phases[both] += share * (conditional - _idle_phase(device, both, length))
    return GatePulses(
        label=f"park_q{index}_for{label}",
        duration=length,
        qubits=(index,),
        flux={index: frozen(flux[index])},
        frames=(FrameShift(index, -phase - measured),),
        coupling_phases=dict(phases),
    )


def _gate(
    device: Device, cz: ControlledPhase, flux: dict[int, Array], busy: set[int]
) -> GatePulses:
    pair = device.pair(cz.qubits).indices
    length = _length(device, cz)
    frames = [FrameShift(q, angle) for q, angle in zip(pair, cz.virtual_z, strict=True) if angle]
    spectators = {}
    phases: dict[tuple[int, ...], float] = defaultdict(float)
    phases[pair] = -_idle_phase(device, pair, length)  # the gate was tuned with its own ZZ
    for neighbour in device.neighbours(*pair):
        trio = (*pair, neighbour)
        effect = spectator_during(device, cz, neighbour, flux)
        share = 0.5 if neighbour in busy else 1.0  # the neighbour's own CZ counts this coupling too
        frames += [
            FrameShift(q, -share * float(effect.shifts[k]), neighbour) for k, q in enumerate(trio)
        ]
        spectators[neighbour] = replace(
            effect, share=share, parked=neighbour in flux and share == 1
        )
        for qubits, phase in _neighbours_phases(device, cz, trio, spectators[neighbour], length):
            phases[qubits] += phase
    name = f"q{pair[0]}_q{pair[1]}"
    return GatePulses(
        label=f"cz_{name}" if cz.angle == math.pi else f"cp_{name}_{round(cz.angle * 1e9)}",
        duration=length,
        qubits=pair,
        flux={q: frozen(flux[q][:length]) for q in with_couplers(device, pair) if flux[q].any()},
        frames=tuple(frames),
        spectators=spectators,
        angle=cz.angle,
        coupling_phases=dict(phases),
    )


def _neighbours_phases(
    device: Device, cz: CZCalibration, trio: tuple[int, ...], effect: SpectatorEffect, length: int
) -> Iterator[tuple[tuple[int, ...], float]]:
    """Yield what a neighbour adds to a gate, as in ``GatePulses.coupling_phases``."""
    *pair, neighbour = trio
    conditional = 0.0 if cz.with_neighbours else effect.conditional_phase
    one_qubit = effect.shifts - np.array([1, 1, 0]) * conditional / 2
    yield from (((q,), effect.share * phase) for q, phase in zip(trio, one_qubit, strict=True))
    yield tuple(pair), conditional

    (_, with_static), (with_fluxed, with_both) = effect.zz_phases
    for qubit, phase in zip(pair, (with_fluxed, with_static), strict=True):
        both = (qubit, neighbour)
        yield both, effect.share * (phase - _idle_phase(device, both, length))
    yield trio, with_both - with_fluxed - with_static


def _idle_phase(device: Device, qubits: tuple[int, int], samples: int) -> float:
    """Return the conditional phase that two qubits gather at idle."""
    if qubits[1] not in device.neighbours(qubits[0]):
        return 0.0
    return -2 * math.pi * idle_zz(device, device.pair(qubits)) * samples / device.sample_rate
