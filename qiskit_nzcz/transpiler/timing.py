"""When each operation starts.

Gates start as late as they can, so that qubits wait in 0. A measurement starts as soon as its qubit
is ready, but for a short wait that lets it start together with others. A circuit that leaves no
gap, as Qiskit's scheduling makes it, keeps every time that it states.
"""

import bisect
import itertools
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, partial

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import working_point
from qiskit_nzcz.device.working_point import WorkingPoint
from qiskit_nzcz.pulses.schedule import (
    Item,
    Operation,
    Schedule,
    as_group,
    late_leads,
    schedule_late,
)
from qiskit_nzcz.transpiler.packing import pack

_TRIGGER_GRID = 16
"""A measurement moves up by a multiple of these samples, so that an AWG can still trigger it."""
_READOUT_BARRIER = Operation("barrier", (), clbit=-1)
"""The barrier that we put before the last measurements. Its bit tells it from the circuit's."""
_FIRST_COUPLING_BIT = -2
"""From here downwards, a barrier's bit stands for one of the device's couplings."""


class Scheduler:
    """Gives the CZs their pulses, and times everything. Bits from ``clbits`` on hold resets.

    A gate of another angle gets a CZ's pulses for now, since those are equally long.
    """

    def __init__(self, gates: GateSet, clbits: int, *, parking: bool) -> None:
        self._gates = gates
        self._clbits = clbits
        self._parking = parking
        self._point = cache(partial(working_point, gates.device))

    def _points(self, operations: Iterable[Operation]) -> list[WorkingPoint]:
        """Return the working points of the CZs, or none if their neighbours are to be ignored."""
        pairs = {op.qubits for op in operations if op.name == "nz_cz" and self._parking}
        return [self._point(pair) for pair in pairs]

    def _need_layers(self, operations: Iterable[Operation]) -> bool:
        return any(point.parked or _meets_unparked(point) for point in self._points(operations))

    def _claims(self, layer: Sequence[Operation]) -> list[Operation]:
        """Return a barrier on each coupling of a layer's qubits, which keeps other layers off it.

        Unlike one on the neighbour itself, it lets that be driven or read out meanwhile.
        """
        qubits = {qubit for op in layer for qubit in op.qubits}
        start, end = layer[0].start, max(op.end for op in layer)
        return [
            Operation("barrier", (), end - start, clbit=_FIRST_COUPLING_BIT - k, start=start)
            for k, pair in enumerate(self._gates.device.pairs)
            if not qubits.isdisjoint(pair.indices)
        ]

    def whole_circuit(self, operations: Sequence[Operation]) -> Schedule:
        """Return the schedule of a circuit, with its last measurements together if that is free."""
        if not _ends_on_delay(operations) and not self._is_gapless(operations):
            everyone = tuple(range(len(self._gates.device.qubits)))
            items = self._items(_measure_last(operations, everyone))
            leads = late_leads(items)
            if not self._overdue(items, leads):
                return schedule_late(items, leads)
        return self.body(operations)

    def body(self, operations: Sequence[Operation]) -> Schedule:
        """Return the schedule of operations in their given order."""
        if self._is_gapless(operations):
            stated = self._with_parking(schedule_late(self._unparked(operations)))
            if stated is not None:
                return stated
            warnings.warn(
                "The circuit's delays leave no room to park the neighbours of its CZs, or to keep "
                "its CZs apart, so it takes longer than they say. Put barriers around those CZs "
                "before scheduling it.",
                NetZeroWarning,
                stacklevel=1,
            )
        items = self._items(operations)
        leads = late_leads(items)
        overdue = self._overdue(items, leads)
        return schedule_late(items, late_leads(items, overdue) if overdue else leads)

    def _unparked(self, operations: Sequence[Operation]) -> list[Operation]:
        return [
            self._gates.operation(op.name, op.qubits)._replace(angle=op.angle)
            if op.name == "nz_cz"
            else op
            for op in operations
        ]

    def _layer(self, gates: Sequence[Operation]) -> list[Operation]:
        """Return gates that play together, with their pulses, and then their parking pulses."""
        angles = {gate.qubits: gate.angle for gate in gates}
        layer = self._gates.layer(sorted(angles), parking=True)
        return [op._replace(angle=angles.get(op.qubits, 0.0)) for op in layer.operations]

    def _items(self, operations: Sequence[Operation]) -> Sequence[Item]:
        """Give the CZs their pulses. They are moved, into layers, only where they may collide."""
        if not self._need_layers(operations):
            return self._unparked(operations)
        may_meet = any(map(_meets_unparked, self._points(operations)))
        items: list[Item] = []
        for item in pack(operations, self._gates.clash):
            if isinstance(item, Operation):
                items.append(item)
            else:
                layer = self._layer(item)
                items.append([*layer, *self._claims(layer)] if may_meet else layer)
        return items

    def _is_gapless(self, operations: Sequence[Operation]) -> bool:
        """Return whether delays fill all the time in which a qubit has nothing else to do."""
        if not any(op.name == "delay" for op in operations):
            return False
        played = self._unparked(operations)
        busy: Counter[int] = Counter()
        for operation in played:
            busy.update(dict.fromkeys(operation.qubits, operation.duration))
        return set(busy.values()) - {0} == {max(late_leads(played))}

    def _with_parking(self, schedule: Schedule) -> Schedule | None:
        """Return a schedule with parking pulses in its delays, or None if they do not fit."""
        layers = defaultdict(list)
        for operation in schedule.operations:
            if operation.name == "nz_cz":
                layers[operation.start].append(operation)
        if not self._need_layers(schedule.operations):
            return schedule
        may_meet = any(map(_meets_unparked, self._points(schedule.operations)))
        claims = []
        operations = [op for op in schedule.operations if op.name != "nz_cz"]
        for start, gates in layers.items():
            pairs = sorted(gate.qubits for gate in gates)
            if any(self._gates.clash(a, b) for a, b in itertools.combinations(pairs, 2)):
                return None
            layer = [op._replace(start=start) for op in self._layer(gates)]
            operations += layer
            claims += self._claims(layer) if may_meet else []
        operations.sort(key=lambda operation: operation.start)
        if _overlap(operations) or _overlap(claims):
            return None
        return Schedule(tuple(operations), schedule.duration)

    def _overdue(self, items: Sequence[Item], leads: Sequence[int]) -> dict[int, int]:
        """Return the lead that each measurement needs which ``leads`` keep waiting without reason.

        That is a wait of a readout's length, or any wait for another qubit's delay. A reset is
        left alone, since its result must be fresh when it is used.
        """
        measured = [
            (k, item)
            for k, item in enumerate(items)
            if isinstance(item, Operation) and item.name == "measure"
            if (item.clbit or 0) < self._clbits
        ]
        if not measured:
            return {}
        early = _early_leads(items, leads)
        delays = _DelayIndex(items, leads)
        overdue = {}
        for k, measurement in measured:
            wait = early[k] - leads[k]
            if wait >= measurement.duration or delays.any_between(early[k], leads[k]):
                overdue[k] = early[k] - wait % _TRIGGER_GRID
        return {k: lead for k, lead in overdue.items() if lead > leads[k]}


def _meets_unparked(point: WorkingPoint) -> bool:
    """Return whether a gate can meet another, though it is far from all its idle neighbours.

    That takes two coupled qubits that move towards each other, or a lower qubit that moves at all.
    """
    return point.moves_lower or point.lead.direction > 0


def _overlap(operations: Iterable[Operation]) -> bool:
    """Return whether two operations, in the order of their start, use something at one time."""
    free_from: dict[object, int] = defaultdict(int)
    for operation in (op for op in operations if op.duration):
        if any(free_from[resource] > operation.start for resource in operation.resources):
            return True
        free_from.update(dict.fromkeys(operation.resources, operation.end))
    return False


class _DelayIndex:
    """Answers whether any qubit is in a delay between two leads."""

    def __init__(self, items: Sequence[Item], leads: Sequence[int]) -> None:
        spans = sorted(
            (lead - item.duration, lead)
            for item, lead in zip(items, leads, strict=True)
            if isinstance(item, Operation) and item.name == "delay" and item.duration
        )
        self._ends = [end for end, _ in spans]
        self._earliest = list(itertools.accumulate((start for _, start in spans), max))

    def any_between(self, earlier: int, later: int) -> bool:
        count = bisect.bisect_left(self._ends, earlier)  # of delays that end after ``earlier``
        return count > 0 and self._earliest[count - 1] > later


def _early_leads(items: Sequence[Item], leads: Sequence[int]) -> list[int]:
    """Return each item's lead if it starts as soon as it can, once its qubits are in use.

    Until a qubit meets another it is free to wait in 0, so that only its busy time counts.
    """
    duration = max(leads)
    free_from: dict[object, int] = defaultdict(int)
    in_use: set[object] = set()
    early = list(leads)
    for k, item in enumerate(items):
        group = as_group(item)
        if group[0].clbit == _READOUT_BARRIER.clbit:
            continue
        resources = [resource for operation in group for resource in operation.resources]
        start = max((free_from[resource] for resource in resources), default=0)
        if not in_use.isdisjoint(resources):
            early[k] = duration - start
            in_use.update(resources)
        elif len(group[0].qubits) > 1:
            start = duration - leads[k]
            in_use.update(resources)
        free_from.update(dict.fromkeys(resources, start + max(op.duration for op in group)))
    return early


def _ends_on_delay(operations: Sequence[Operation]) -> bool:
    """Return whether some qubit has a delay that no measurement has to wait for."""
    needed: set[object] = set()  # by a later measurement
    for operation in reversed(operations):
        if operation.name == "measure" or not needed.isdisjoint(operation.resources):
            needed.update(operation.resources)
        elif operation.name == "delay" and operation.duration:
            return True
    return False


def _measure_last(operations: Sequence[Operation], everyone: tuple[int, ...]) -> list[Operation]:
    """Put the measurements that nothing follows after all gates, so that they start together."""
    later: set[object] = set()
    body: list[Operation] = []
    final: list[Operation] = []
    for operation in reversed(operations):
        free = later.isdisjoint(operation.resources)
        (final if operation.name == "measure" and free else body).append(operation)
        if operation.name != "barrier" or not free:  # a barrier passes on what follows it
            later.update(operation.resources)
    return [*body[::-1], _READOUT_BARRIER._replace(qubits=everyone), *final[::-1]]
