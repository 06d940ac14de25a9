"""The schedule: which operation starts at which sample. Each distinct pulse is held once."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from qiskit_nzcz._common.arrays import Array


class FrameShift(NamedTuple):
    """A virtual Z after a gate. It undoes the pull of ``neighbour``, if that is given."""

    qubit: int
    angle: float
    neighbour: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class GatePulses:
    """The samples of one calibrated gate, by qubit. All are equally long.

    ``flux`` is in flux quanta from idle. ``drive`` is the envelope s, in units of full scale, of
    the signal Re[s exp(2 pi i f t)]. ``zz_phases`` is what ZZ with each neighbour does during
    a CZ; it is not corrected, only accounted for in reports.
    """

    label: str
    duration: int
    qubits: tuple[int, ...] = ()
    flux: Mapping[int, Array] = field(default_factory=dict)
    drive: Mapping[int, Array] = field(default_factory=dict)
    frames: tuple[FrameShift, ...] = ()
    zz_phases: Mapping[int, Array] = field(default_factory=dict)

    def frame_shifts(self, present: Container[int]) -> list[tuple[int, float]]:
        """Return each qubit and angle of the virtual Z rotations, with ``present`` neighbours."""
        return [(q, angle) for q, angle, other in self.frames if other is None or other in present]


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

    def holds(self, bits: Mapping[int, int]) -> bool:
        """Return whether the body is played. A bit that was never written is 0."""
        found = sum(bits.get(clbit, 0) << k for k, clbit in enumerate(self.clbits))
        return (found == self.value) == self.equal


class Fetch(NamedTuple):
    """A wait in which results reach the controller: the qubit behind each classical bit."""

    sources: tuple[tuple[int, int], ...]


class Operation(NamedTuple):
    """One instruction. ``angle`` belongs to ``rz``, and ``clbit`` to ``measure``.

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

    @property
    def end(self) -> int:
        """The first sample after it."""
        return self.start + self.duration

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

    def unrolled(self, taken: bool = True, start: int = 0) -> Iterator[Operation]:
        """Yield the operations as they are played, if every condition's body is ``taken``."""
        for operation in self.operations:
            control = operation.control
            if control is None:
                yield operation._replace(start=start + operation.start) if start else operation
            elif isinstance(control, Loop):
                for k in range(control.count):
                    offset = operation.body_start + k * control.body.duration
                    yield from control.body.unrolled(taken, start + offset)
            elif isinstance(control, When) and taken:
                yield from control.body.unrolled(taken, start + operation.body_start)

    @cached_property
    def gate_qubits(self) -> list[int]:
        """The qubits that a gate acts on. All others stay in 0."""
        return sorted({q for op in self.walk() if op.pulses for q in op.qubits})

    @cached_property
    def readout_start(self) -> int:
        """The sample at which the state is read: that of the last measurements, or the end."""
        operations = list(self.unrolled())
        measured = [op.start for op in operations if op.name == "measure"]
        pulsed = [op.end for op in operations if op.pulses]
        return max(measured + pulsed) if measured else self.duration

    def __repr__(self) -> str:
        return f"<Schedule: {len(self.operations)} operations, {self.duration} samples>"


def schedule_late(operations: Sequence[Operation]) -> Schedule:
    """Start each operation as late as the ones after it allow, so that qubits wait in 0."""
    needed: dict[object, int] = defaultdict(int)  # samples before the end, by resource
    leads = []
    for operation in reversed(operations):
        resources = _resources(operation)
        lead = max((needed[r] for r in resources), default=0) + operation.duration
        needed.update(dict.fromkeys(resources, lead))
        leads.append(lead)
    duration = max(leads, default=0)
    timed = [
        operation._replace(start=duration - lead)
        for operation, lead in zip(operations, reversed(leads), strict=True)
        if operation.name not in ("barrier", "delay")
    ]
    return Schedule(tuple(sorted(timed, key=lambda operation: operation.start)), duration)


def _resources(operation: Operation) -> Iterable[object]:
    if operation.clbit is None:
        return operation.qubits
    return (*operation.qubits, ("clbit", operation.clbit))
