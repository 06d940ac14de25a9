"""CZs that play together: their parking pulses, and the virtual Z rotations that they need."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz.calibration.pair_setup import gate_settling
from qiskit_nzcz.calibration.parking import Parking, exchange_error, spectator_during, tune_parking
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.device.collisions import collisions
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.pulses.schedule import FrameShift, GatePulses, Operation
from qiskit_nzcz.simulation.spectators import lone_phase

SAFE_ERROR = 1e-3
"""The most error from exchange between two CZs that may play together."""


class Layer(NamedTuple):
    """Operations that start together, the CZs first, and what is parked among them."""

    operations: tuple[Operation, ...]
    parking: tuple[Parking, ...]


def _length(device: Device, cz: CZCalibration) -> int:
    """Return the samples that a CZ takes on this device, with its lines' settling time."""
    return cz.flux.shape[1] + gate_settling(device, device.pair(cz.qubits))


def _gate_flux(device: Device, gates: Sequence[CZCalibration]) -> dict[int, Array]:
    total = max(_length(device, cz) for cz in gates)
    flux = {}
    for cz in gates:
        for name, gain, row in zip(cz.qubits, cz.gains, cz.flux, strict=True):
            flux[device.index(name)] = np.pad(gain * row, (0, total - len(row)))
    return flux


def clash(device: Device, first: CZCalibration, second: CZCalibration) -> bool:
    """Return whether the first CZ shares a qubit with the second, or would hit one of its.

    A neighbour needs no parking if its own CZ takes it out of the way at the right times.
    """
    pair = device.pair(first.qubits)
    other = device.pair(second.qubits)
    hit = collisions(device, pair).keys() & other.indices
    if set(pair.indices) & set(other.indices) or other.indices[1] in hit:
        return True
    flux = _gate_flux(device, [first, second])
    return any(
        exchange_error(device, {q: flux[q] for q in (pair.indices[0], n)})[0][0] > SAFE_ERROR
        for n in hit
    )


def build_layer(
    device: Device, gates: Sequence[CZCalibration], *, parking: bool, progress: bool
) -> Layer:
    """Return the pulses of CZs that do not :func:`clash`."""
    pairs = [device.pair(cz.qubits) for cz in gates]
    total = max(_length(device, cz) for cz in gates)
    flux = _gate_flux(device, gates)
    busy = set(flux)
    reasons = {pair: collisions(device, pair) for pair in pairs if parking}

    parks = []
    records = []
    for index in sorted({index for found in reasons.values() for index in found} - busy):
        causes = [pair for pair in pairs if index in reasons[pair]]
        nearby_gates = [
            cz
            for pair, cz in zip(pairs, gates, strict=True)
            if index in device.neighbours(*pair.indices)
        ]
        frequency, flux[index] = tune_parking(device, index, causes, nearby_gates, flux, progress)
        path = FluxPath(device, [index])
        phase = lone_phase(device.qubits[index], path.through(flux[index][None])[0], path.step)
        label = f"park_q{index}_for" + "".join(f"_{q}" for pair in pairs for q in pair.indices)
        pulses = GatePulses(
            label=label,
            duration=total,
            qubits=(index,),
            flux={index: frozen(flux[index])},
            frames=(FrameShift(index, -phase),),
        )
        parks.append(Operation("park", (index,), total, pulses))
        records += [
            Parking(
                qubit=index, pair=pair.indices, frequency=frequency, reason=reasons[pair][index]
            )
            for pair in causes
        ]
    played = [_cz(device, cz, flux, busy) for cz in gates]
    operations = [Operation("nz_cz", pulses.qubits, pulses.duration, pulses) for pulses in played]
    return Layer((*operations, *parks), tuple(records))


def _cz(device: Device, cz: CZCalibration, flux: dict[int, Array], busy: set[int]) -> GatePulses:
    pair = device.pair(cz.qubits).indices
    length = _length(device, cz)
    frames = [FrameShift(q, angle) for q, angle in zip(pair, cz.virtual_z, strict=True) if angle]
    spectators = {}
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
    return GatePulses(
        label=f"cz_q{pair[0]}_q{pair[1]}",
        duration=length,
        qubits=pair,
        flux={q: frozen(flux[q][:length]) for q in pair if flux[q].any()},
        frames=tuple(frames),
        spectators=spectators,
    )
