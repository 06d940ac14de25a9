"""Giving each two-qubit gate of a timed schedule the pulse of its own angle."""

import math
from collections.abc import Mapping

from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.pulses.schedule import Operation, Schedule

_DIGITS = 9
"""Angles that agree to so many decimals share a pulse."""


def with_own_angles(schedule: Schedule, gates: GateSet) -> Schedule:
    """Return a schedule whose gates play the angles that the circuit asks for, in bodies too."""
    return retuned(schedule.with_bodies(lambda _, body: with_own_angles(body, gates)), gates, {})


def retuned(block: Schedule, gates: GateSet, extra: Mapping[int, float]) -> Schedule:
    """Return a block whose gates play their own angles, with an ``extra`` one by their places."""
    operations = list(block.operations)
    layers: dict[tuple[int, int], list[int]] = {}  # the places of what plays together
    for k, op in enumerate(operations):
        if op.pulses and op.name in ("nz_cz", "park"):
            layers.setdefault((op.start, id(gates.layer_of(op.pulses))), []).append(k)

    for places in layers.values():
        angles = {
            operations[k].qubits: _within_a_turn(operations[k].angle + extra.get(k, 0.0))
            for k in places
            if operations[k].name == "nz_cz"
        }
        pairs = sorted(angles)
        parking = _parking_enabled(operations[places[0]], gates)
        layer = gates.layer(pairs, parking=parking, angles=[angles[pair] for pair in pairs])
        pulses = {op.qubits: op.pulses for op in layer.operations}
        for k in places:
            operations[k] = operations[k]._replace(pulses=pulses[operations[k].qubits])
    return Schedule(tuple(operations), block.duration)


def _parking_enabled(operation: Operation, gates: GateSet) -> bool:
    assert operation.pulses is not None
    return gates.layer_of(operation.pulses).parking_enabled


def _within_a_turn(angle: float) -> float:
    """Return an angle from 0 to 2 pi. One that is pi but for rounding becomes pi: the CZ itself."""
    return math.pi + round(math.remainder(angle - math.pi, 2 * math.pi), _DIGITS)
