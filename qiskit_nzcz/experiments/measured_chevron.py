"""The chevron on a runner, seen in the flip of the qubit that does not go to level 2."""

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.pair_setup import gate_settling
from qiskit_nzcz.calibration.parking import Parking
from qiskit_nzcz.device.device import Device, working_point
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.working_point import Move, parking_frequencies
from qiskit_nzcz.experiments.measuring import (
    fractions_read,
    guard_samples,
    pulse_program,
    readout_contrast,
)
from qiskit_nzcz.runners.counts import Runner
from qiskit_nzcz.runners.probing import flux_probe, neighbour_pulse
from qiskit_nzcz.transpiler.program import Program

_REFERENCE_REPEATS = 4


def measure_chevron(
    gates: GateSet,
    pair: Pair,
    runner: Runner,
    levels: Array,
    lengths: Array,
    shots: int,
    predistortion: bool,
) -> Array:
    """Return the population that leaves 11, shape ``(lengths, amplitudes)``.

    ``levels`` holds the flux of the gate's modes, shape ``(amplitudes, modes)``, and ``lengths``
    are in samples. All programs are equally long, so that the references have relaxed as much.
    """
    device = gates.device
    guard = guard_samples(device)
    times = np.arange(-guard, int(lengths.max()) + gate_settling(device, pair) + guard)
    parking = _parking(device, pair)
    parked = {
        each.qubit: Move(each.qubit, device.modes[each.qubit], each.frequency).heights[0]
        for each in parking
    }

    def program(name: str, excited: tuple[int, ...], heights: Array, length: float) -> Program:
        is_on = (times >= 0) & (times < length)
        flux = dict(zip(pair.working_point.modes, np.outer(heights, is_on), strict=True))
        pulses = [flux_probe(pair.indices, flux)]
        pulses += [neighbour_pulse(q, height * is_on) for q, height in parked.items() if length]
        return pulse_program(
            gates,
            [[gates.operation("x", (q,)) for q in excited], pulses],
            pair.indices[1],
            f"chevron_{name}",
            predistortion=predistortion,
            parking=parking if length else (),
        )

    references = [
        program("ground", pair.indices[:1], levels[0], 0),
        program("excited", pair.indices, levels[0], 0),
    ] * _REFERENCE_REPEATS
    scan = [
        program(f"{length:.0f}_{k}", pair.indices, heights, length)
        for length in track(lengths, "Chevron", show=gates.progress)
        for k, heights in enumerate(levels)
    ]
    ones = fractions_read(runner, references + scan, shots, bits=1)[:, 1]
    ground, excited = ones[: len(references)].reshape(-1, 2).T
    contrast = readout_contrast(ground, excited, shots, pair.static.name)
    return (excited.mean() - ones[len(references) :].reshape(len(lengths), -1)) / contrast


def _parking(device: Device, pair: Pair) -> tuple[Parking, ...]:
    """Return the gate's parked neighbours, each in the middle of where it is clear.

    The gate's own choice needs a tuned gate, and may lie at an edge that the scan goes past.
    """
    point = working_point(device, pair)
    records = []
    for index, collision in point.parked.items():
        clear = parking_frequencies(index, [point])
        middle = float(clear[len(clear) // 2])
        records.append(
            Parking(qubit=index, pair=pair.indices, frequency=middle, reason=collision.reason)
        )
    return tuple(records)
