"""The figures of a bring-up, as its file holds them."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from qiskit_nzcz._common.records import Floats, Record
from qiskit_nzcz.analysis.result import Estimate


class GateFigures(NamedTuple):
    """A pair's noiseless ``error`` and ``leakage``, and its idle ``zz`` in hertz."""

    qubits: tuple[str, str]
    error: Estimate
    leakage: Estimate
    zz: float


class Change(NamedTuple):
    """A ``key`` of the device file, in the table of ``where``, and its values in the key's unit."""

    where: str
    key: str
    before: float
    after: float


class StudyFigures(NamedTuple):
    """One fit, and the data behind it.

    Attributes:
        key: Its kind (drive, line, coupler, pair or parking), and its qubits' indices.
        title: The same in words.
        parameters: Its unknowns, in SI units and flux quanta.
        misfit: 1 for shot noise alone.
        stages: That of each experiment.
        measured: The share of each outcome, shape ``(experiments, outcomes)``.
        predicted: The same from the fit.
    """

    key: str
    title: str
    parameters: dict[str, Estimate]
    misfit: float
    stages: tuple[str, ...]
    measured: Floats
    predicted: Floats


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Findings(Record):
    """What ``bring_up.json`` holds. :class:`BringUp` explains the fields."""

    kind: ClassVar[str] = "bring_up"
    gates: tuple[GateFigures, ...]
    left_out: dict[str, str]
    least_zz_biases: dict[str, Estimate]
    changes: tuple[Change, ...]
    studies: tuple[StudyFigures, ...]
    notes: tuple[str, ...]
    programs: int
    shots: int
