"""A round of the study of a pair, and its counts as a table."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.records import Record
from qiskit_nzcz._common.tables import read_table
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.tuneup.experiments import Bench, Experiment
from qiskit_nzcz.tuneup.folder import Counts, Folder, program_name

Stage = Literal["survey", "closer look", "crossing", "chevron", "trains", "check"]
_COLUMNS = ("n00", "n01", "n10", "n11")


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan(Record):
    """What a round runs.

    Attributes:
        task: A fingerprint of the tune-up's arguments.
        number: Of the round, from 1.
        first_program: Programs are numbered through all rounds, so that counts cannot be mixed up.
        point: The fit's unknowns when the round was planned.
    """

    kind: ClassVar[str] = "tune_up_round"
    task: str
    number: int
    stage: Stage
    shots: int
    first_program: int
    point: dict[str, float]
    experiments: tuple[Experiment, ...]

    @property
    def program_numbers(self) -> range:
        """The number of each experiment's program."""
        return range(self.first_program, self.first_program + len(self.experiments))


@dataclass(frozen=True)
class Round:
    """A plan, and the device and gates that play it.

    Among other pairs' experiments, each may start some ``offsets`` into its program.
    """

    plan: Plan
    bench: Bench
    offsets: tuple[int, ...] = ()

    @property
    def calibration(self) -> Calibration:
        """That of the bench."""
        return self.bench.calibration

    @cached_property
    def programs(self) -> list[Program]:
        """One for each experiment."""
        numbered = zip(self.plan.program_numbers, self.plan.experiments, strict=True)
        return [self.bench.program(experiment, program_name(k)) for k, experiment in numbered]


def as_table(counts: Counts) -> Array:
    """Return a pair's counts in the shape ``(programs, 4)``."""
    return np.array([[own[outcome] for outcome in range(4)] for own in counts])


class PairFolder(Folder):
    """The rounds of the tune-up of one ``pair``."""

    plan_type = Plan
    counts_file = "counts.csv"
    blank_file = "counts_blank.csv"

    def __init__(self, path: Path, task: str, pair: tuple[int, int]) -> None:
        super().__init__(path, task)
        self._pair = pair

    def _round(self, plan: Plan, calibration: Calibration) -> Round:
        return Round(plan, Bench(calibration, self._pair))

    def _counts_text(self, round_: Round, counts: Counts | None) -> str:
        plan = round_.plan
        fluxed, static = self._pair
        blank = [[""] * 4] * len(plan.experiments)
        rows = blank if counts is None else as_table(counts).astype(str).tolist()
        lines = [
            f"# Of {plan.shots} shots. The right bit is qubit {fluxed} and the left qubit "
            f"{static}.",
            ",".join(["program", *_COLUMNS]),
            *(",".join([str(k), *row]) for k, row in zip(plan.program_numbers, rows, strict=True)),
        ]
        return "\n".join(lines) + "\n"

    def _read_counts(self, path: Path, round_: Round) -> Counts:
        return [Counter(dict(enumerate(row))) for row in read_counts(path, round_.plan).tolist()]


def read_counts(path: Path, plan: Plan) -> Array:
    """Return the counts of a plan's programs, shape ``(programs, 4)``, or refuse the file."""
    table = read_table(path)
    numbers = table.need("program(number)?", "'program'").values()
    columns = [table.need(f"(n|counts?)?{name[1:]}", repr(name)).values() for name in _COLUMNS]
    expected = plan.program_numbers
    listed = f"Round {plan.number} has programs {expected[0]} to {expected[-1]}, one row for each."
    for number in numbers:
        if number not in expected:
            raise NetZeroError(f"{path} holds program {number:g}. {listed} Is it another round's?")
    for number in expected:
        if (found := np.count_nonzero(numbers == number)) != 1:
            raise NetZeroError(f"{path} has {found} rows for program {number}. {listed}")
    counts = np.column_stack(columns)[np.argsort(numbers)]
    for number, row in zip(expected, counts, strict=True):
        if (row < 0).any() or (row % 1).any() or row.sum() != plan.shots:
            raise NetZeroError(
                f"{path}: program {number} has the counts {', '.join(f'{n:g}' for n in row)}. Give "
                f"whole numbers that add up to its {plan.shots} shots."
            )
    return counts.astype(int)
