"""The schedule: which operation starts at which sample. Each distinct pulse is held once."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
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
    flux: Mapping[int, Array] = field(default_factory=dict)
    drive: Mapping[int, Array] = field(default_factory=dict)
    frames: tuple[FrameShift, ...] = ()
    zz_phases: Mapping[int, Array] = field(default_factory=dict)


class Operation(NamedTuple):
    """One instruction. ``angle`` belongs to ``rz``, and ``clbit`` to ``measure``."""

    name: str
    qubits: tuple[int, ...]
    duration: int = 0
    pulses: GatePulses | None = None
    angle: float = 0.0
    clbit: int | None = None
    start: int = 0


@dataclass(frozen=True, eq=False)
class Schedule:
    """Operations in the order of their start, and the total length in samples."""

    operations: tuple[Operation, ...]
    duration: int

    @cached_property
    def readout_start(self) -> int:
        """The sample at which the state is read: that of the last measurements, or the end."""
        measured = [op.start for op in self.operations if op.name == "measure"]
        pulsed = [op.start + op.duration for op in self.operations if op.pulses]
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
