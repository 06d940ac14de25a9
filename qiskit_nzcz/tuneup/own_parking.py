"""The parking that a tuned gate keeps, so that it can be measured with it.

The trains tune out the phases that a neighbour gives, but not the population that it exchanges. So
that decides here. Off their sweet spots, the gate and the parked qubit would change sides at
different times, and the qubit would pass its idle frequency while the gate is at its crossing.
Pulses that change sides together with the gate are therefore tried too.
"""

from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.angles import at_angle
from qiskit_nzcz.calibration.layers import gate_flux
from qiskit_nzcz.calibration.pair_setup import buffer_samples
from qiskit_nzcz.calibration.parking import ZZ_WEIGHT, exchange_error, lengths_to_try, park_pulse
from qiskit_nzcz.calibration.results import CZCalibration, ParkingPulse
from qiskit_nzcz.device.device import Device, with_couplers, working_point
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.device.working_point import Move, parking_frequencies
from qiskit_nzcz.pulses.envelopes import square
from qiskit_nzcz.simulation.gates.blocks import lab_unitaries
from qiskit_nzcz.simulation.model import build_model

_FINALISTS = 160


def with_own_parking(device: Device, cz: CZCalibration) -> CZCalibration:
    """Return a gate with a parking pulse for each neighbour that needs one."""
    flux = gate_flux(device, [at_angle(cz)])
    parking = []
    for parked in sorted(working_point(device, cz.qubits).parked):
        trials, pulses = _trials(device, cz, parked, total=len(next(iter(flux.values()))))
        costs = np.zeros(len(trials))
        for neighbour in device.neighbours(parked):
            own_flux = flux.get(neighbour, np.zeros(pulses.shape[1]))
            exchange, zz = exchange_error(device, {parked: pulses, neighbour: own_flux})
            costs += exchange + ZZ_WEIGHT * zz
        kept = np.argsort(costs, kind="stable")[:_FINALISTS]
        exchanged = _exchanged(device, cz, parked, flux | {parked: pulses[kept]})
        best = kept[np.argmin(costs[kept] + exchanged)]
        parking.append(trials[best])
        flux[parked] = pulses[best]
    return replace(cz, parking=tuple(parking))


def _trials(
    device: Device, cz: CZCalibration, parked: int, total: int
) -> tuple[list[ParkingPulse], Array]:
    """Return the pulses to try, and their ``total`` samples."""
    mode = device.modes[parked]
    flip = _change_of_side(device, cz)
    trials, pulses = [], []
    for frequency in parking_frequencies(parked, [working_point(device, cz.qubits)]):
        move = Move(parked, mode, float(frequency))
        for samples in lengths_to_try(device, parked, cz.strong_samples, total):
            on_near_side = int(np.count_nonzero(square(move, samples) == move.heights[0]))
            for roll in {0, flip - on_near_side if flip else 0}:
                trials.append(
                    ParkingPulse(
                        qubit=mode.name, frequency=move.frequency, samples=samples, roll=roll
                    )
                )
                pulses.append(park_pulse(move, samples, buffer_samples(device), total, roll))
    return trials, np.array(pulses)


def _change_of_side(device: Device, cz: CZCalibration) -> int | None:
    """Return the sample between the two halves of a gate, if it has two."""
    point = device.pair(cz.qubits).working_point
    strong = cz.flux[point.row(point.lead), : cz.strong_samples]
    area = np.abs(np.cumsum(strong))  # it grows during the first half, and then goes back to 0
    return int(area.argmax()) + 1 if area[-1] < area.max() / 2 else None


def _exchanged(device: Device, cz: CZCalibration, parked: int, flux: dict[int, Array]) -> Array:
    """Return for a batch of pulses the mean chance that the parked qubit changes its level."""
    modes = with_couplers(device, (*device.pair(cz.qubits).indices, parked))
    rows = np.broadcast_arrays(*(flux.get(mode, 0.0) for mode in modes))
    path = FluxPath(device, modes)
    model = build_model(device, modes, "none", excitations=3)
    states, unitaries = lab_unitaries(model, path.through(np.stack(rows, axis=1)), path.step, 3)
    levels = model.levels[states]
    is_computational = (levels.max(axis=1) < 2) & ~levels[:, 3:].any(axis=1)
    changes = (levels[:, None, 2] != levels[:, 2]) & is_computational  # (final, first)
    return (np.abs(unitaries[:, changes]) ** 2).sum(axis=1) / 8
