"""The schedule: which operation starts at which sample. Each distinct pulse is held once."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from qiskit_nzcz._common.arrays import Array


class FrameShift(NamedTuple):
    """A virtual Z after a gate. It undoes a frequency shift by ``neighbour``, if one is named."""

    qubit: int
    angle: float
    neighbour: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class SpectatorEffect:
    """How a CZ beside a neighbour differs from the pair's CZ alone, without noise.

    Attributes:
        correction: The unitary on (fluxed, static, neighbour) that, applied before the pair's
            gate and the neighbour's own evolution, makes them the true one.
        shifts: Its phases that a virtual Z on each of the three can undo.
        conditional_phase: What the neighbour, in 0, adds to the pair's conditional phase.
        zz_phases: Its phases that are ZZ with the neighbour, by the bits of the pair.
        error: Of all three qubits after those virtual Z rotations, ZZ apart.
        error_with_zz: The same with the ZZ.
        leakage: Of all three qubits.
        share: How much of the effect belongs to this CZ, and not to one on the neighbour.
        parked: Whether the neighbour is.
    """

    correction: Array
    shifts: Array
    conditional_phase: float
    zz_phases: Array
    error: float
    error_with_zz: float
    leakage: float
    share: float = 1.0
    parked: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class GatePulses:
    """The samples of one calibrated gate, by qubit. All are equally long.

    ``flux`` is in flux quanta from idle. ``drive`` is the envelope s, in units of full scale, of
    the signal Re[s exp(2 pi i f t)].

    ``angle`` is the conditional phase that a two-qubit gate's samples are made for. While a flux
    pulse plays, the couplings add phases beyond idle ZZ. ``coupling_phases`` has, for some sets of
    qubits, the phase of the states in which all of them are 1. No frame shift is counted in it.
    """

    label: str
    duration: int
    qubits: tuple[int, ...] = ()
    flux: Mapping[int, Array] = field(default_factory=dict)
    drive: Mapping[int, Array] = field(default_factory=dict)
    frames: tuple[FrameShift, ...] = ()
    spectators: Mapping[int, SpectatorEffect] = field(default_factory=dict)
    angle: float = math.pi
    coupling_phases: Mapping[tuple[int, ...], float] = field(default_factory=dict)

    @cached_property
    def frame_shifts(self) -> list[tuple[int, float]]:
        """The qubit and angle of each virtual Z rotation that follows the gate."""
        return [(frame.qubit, frame.angle) for frame in self.frames]

    @cached_property
    def with_own_frames(self) -> "GatePulses":
        """The gate without the virtual Z rotations that undo a neighbour's shifts."""
        own = tuple(frame for frame in self.frames if frame.neighbour is None)
        return self if own == self.frames else replace(self, frames=own)

    @cached_property
    def isolated(self) -> "GatePulses":
        """The gate for a model of its own qubits alone, where no neighbour has to be undone."""
        return replace(self.with_own_frames, spectators={})


class Loop(NamedTuple):
    """A body that is played ``count`` times, back to back."""

    body: "Schedule"
    count: int  # type: ignore[assignment]


class When(NamedTuple):
    """A body that is played if ``clbits`` hold ``value`` (or do not). If not, its time passes."""

    body: "Schedule"
    clbits: tuple[int, ...]
    value: int
    equal: bool

    def holds(self, bits: int) -> bool:
        """Return whether the body is played, given all classical bits as one number."""
        return holds(self.clbits, self.value, self.equal, bits)


def holds(clbits: Sequence[int], value: int, equal: bool, bits: int) -> bool:
    """Return whether ``clbits``, lowest first, are ``equal`` to ``value`` (or differ from it)."""
    found = sum((bits >> clbit & 1) << k for k, clbit in enumerate(clbits))
    return (found == value) == equal


class Fetch(NamedTuple):
    """A wait in which results reach the controller: the qubit behind each classical bit."""

    sources: tuple[tuple[int, int], ...]


class Operation(NamedTuple):
    """One instruction. ``clbit`` belongs to ``measure``.

    ``angle`` is that of an ``rz``, or the conditional phase that the circuit asks of an ``nz_cz``.
    An ``rz`` that ``undoes_zz`` is no part of the circuit: it only cancels the couplings' phases.

    One with ``control`` spans all qubits. A loop's or a condition's body comes last in it, after
    a pause in which a sequencer can decide.
    """

    name: str
    qubits: tuple[int, ...]
    duration: int = 0
    pulses: GatePulses | None = None
    angle: float = 0.0
    clbit: int | None = None
    control: Loop | When | Fetch | None = None
    start: int = 0
    undoes_zz: bool = False

    @property
    def end(self) -> int:
        """The first sample after it."""
        return self.start + self.duration

    @property
    def resources(self) -> tuple[object, ...]:
        """What it keeps other operations from using."""
        return self.qubits if self.clbit is None else (*self.qubits, ("clbit", self.clbit))

    @property
    def body_start(self) -> int:
        """The sample at which a loop's or a condition's body begins."""
        if isinstance(self.control, Loop):
            return self.end - self.control.count * self.control.body.duration
        return self.end - (self.control.body.duration if isinstance(self.control, When) else 0)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Operations in the order of their start, and the total length in samples."""

    operations: tuple[Operation, ...]
    duration: int

    def walk(self) -> Iterator[Operation]:
        """Yield every operation once, those inside bodies too."""
        for operation in self.operations:
            yield operation
            if isinstance(operation.control, Loop | When):
                yield from operation.control.body.walk()

    def with_bodies(self, change: Callable[[Operation, "Schedule"], "Schedule"]) -> "Schedule":
        """Return a schedule in which each loop and condition has ``change(it, its body)``."""
        operations = tuple(
            op._replace(control=op.control._replace(body=change(op, op.control.body)))
            if isinstance(op.control, Loop | When)
            else op
            for op in self.operations
        )
        return Schedule(operations, self.duration)

    @cached_property
    def branches(self) -> bool:
        """Whether what is played depends on a measurement."""
        return any(isinstance(operation.control, When) for operation in self.walk())

    @cached_property
    def size(self) -> int:
        """The number of operations once loops are unrolled."""
        bodies = [op.control for op in self.operations if isinstance(op.control, Loop | When)]
        inside = sum(
            c.count * (c.body.size + 1) if isinstance(c, Loop) else c.body.size for c in bodies
        )
        return len(self.operations) + inside

    def count(self, name: str) -> int:
        """Return how often an operation is played, if every condition's body is."""
        total = 0
        for op in self.operations:
            if isinstance(op.control, Loop | When):
                passes = op.control.count if isinstance(op.control, Loop) else 1
                total += passes * op.control.body.count(name)
            total += op.name == name
        return total

    def with_loops_unrolled(self, start: int = 0) -> Iterator[Operation]:
        """Yield the operations as they are played from ``start``, with conditions left whole."""
        for operation in self.operations:
            loop = operation.control
            if isinstance(loop, Loop):
                for k in range(loop.count):
                    offset = operation.body_start + k * loop.body.duration
                    yield from loop.body.with_loops_unrolled(start + offset)
            else:
                yield operation._replace(start=start + operation.start) if start else operation

    def unrolled(self, taken: bool = True, start: int = 0) -> Iterator[Operation]:
        """Yield the operations as they are played, if every condition's body is ``taken``."""
        for operation in self.with_loops_unrolled(start):
            if operation.control is None:
                yield operation
            elif isinstance(operation.control, When) and taken:
                yield from operation.control.body.unrolled(taken, operation.body_start)

    def without_loops(self) -> "Schedule":
        """Return the same program with every loop written out, those inside branches too."""
        operations = []
        for op in self.with_loops_unrolled():
            if isinstance(op.control, When):
                op = op._replace(control=op.control._replace(body=op.control.body.without_loops()))
            operations.append(op)
        return Schedule(tuple(operations), self.duration)

    @cached_property
    def gate_qubits(self) -> list[int]:
        """The qubits that a gate acts on. All others stay in 0."""
        return sorted(
            {q for op in self.walk() if op.pulses and op.name != "park" for q in op.qubits}
        )

    @cached_property
    def final_measurements(self) -> list[Operation]:
        """The measurements that start last, if nothing is played from then on."""
        measured = [op for op in self.operations if op.name == "measure"]
        last = max((op.start for op in measured), default=0)
        if any(op.end > last for op in self.operations if op.pulses or op.control):
            return []
        return [op for op in measured if op.start == last]

    @cached_property
    def early_measurements(self) -> list[Operation]:
        """All other measurements, resets included."""
        final = set(map(id, self.final_measurements))
        return [op for op in self.walk() if op.name == "measure" and id(op) not in final]

    @property
    def dynamic(self) -> bool:
        """Whether anything is measured or decided before the final readout."""
        return bool(self.early_measurements) or self.branches

    @property
    def readout_start(self) -> int:
        """The sample at which the final measurements start, or the end."""
        return self.final_measurements[0].start if self.final_measurements else self.duration

    def __repr__(self) -> str:
        return f"<Schedule: {len(self.operations)} operations, {self.duration} samples>"


Item = Operation | Sequence[Operation]
"""An operation, or several that must start together."""


def as_group(item: Item) -> Sequence[Operation]:
    """Return the operations of an item."""
    return (item,) if isinstance(item, Operation) else item


def late_leads(items: Sequence[Item], least: Mapping[int, int] | None = None) -> list[int]:
    """Return how many samples before the end each item starts, if it starts as late as it can.

    ``least`` gives some items, by their index, a lead that they must have.
    """
    needed: dict[object, int] = defaultdict(int)  # the lead of what follows, by resource
    leads = [0] * len(items)
    for k in reversed(range(len(items))):
        group = as_group(items[k])
        resources = [resource for operation in group for resource in operation.resources]
        lead = max((needed[r] for r in resources), default=0) + max(op.duration for op in group)
        leads[k] = max(lead, least.get(k, 0)) if least else lead
        needed.update(dict.fromkeys(resources, leads[k]))
    return leads


def schedule_late(items: Sequence[Item], leads: Sequence[int] | None = None) -> Schedule:
    """Start each item as late as the ones after it allow, so that qubits wait in 0.

    ``leads`` are those of :func:`late_leads`, if they are known already.
    """
    leads = late_leads(items) if leads is None else leads
    duration = max(leads, default=0)
    timed = [
        operation._replace(start=duration - lead)
        for item, lead in zip(items, leads, strict=True)
        for operation in as_group(item)
        if operation.name not in ("barrier", "delay")
    ]
    return Schedule(tuple(sorted(timed, key=lambda operation: operation.start)), duration)
