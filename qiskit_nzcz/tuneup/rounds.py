"""A round of a tune-up, and the folder that keeps each one.

A round's folder holds all that is needed to build its programs again. So a tune-up goes on from
there, whether it was cut off or has waited for a lab to run the programs.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import write_file, write_files
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Record, json_text, read_json
from qiskit_nzcz._common.tables import read_table
from qiskit_nzcz.calibration.loading import load_device
from qiskit_nzcz.calibration.storage import calibration_text, load_calibration
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.export.exporter import export_program
from qiskit_nzcz.export.manifest import VERSION as EXPORT_VERSION
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.tuneup.experiments import Bench, Experiment

Stage = Literal["survey", "closer look", "trains", "check"]
COUNTS = "counts.csv"
BLANK_COUNTS = "counts_blank.csv"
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
    """A plan, and the device and gates that play it."""

    plan: Plan
    bench: Bench

    @cached_property
    def programs(self) -> list[Program]:
        """One for each experiment."""
        numbered = zip(self.plan.program_numbers, self.plan.experiments, strict=True)
        return [self.bench.program(experiment, f"program_{k:03}") for k, experiment in numbered]


class Folder:
    """The rounds of one tune-up, each in a folder ``round_1``, ``round_2`` and so on."""

    def __init__(self, path: Path, task: str, pair: tuple[int, int]) -> None:
        self.path = path
        self._task = task
        self._pair = pair

    def of_round(self, number: int) -> Path:
        """Return a round's folder."""
        return self.path / f"round_{number}"

    def stored_round(self, number: int) -> Round | None:
        """Return a round, if it has been planned."""
        folder = self.of_round(number)
        if not (folder / "round.json").exists():
            return None
        plan = Plan.load(folder / "round.json")
        if (plan.task, plan.number) != (self._task, number):
            raise NetZeroError(
                f"{folder} belongs to a tune-up with another device, pair, shape, number of shots, "
                "set of gates, or virtual chip and seed. Give the same ones to go on with it, or "
                "use another folder."
            )
        calibration = load_calibration(
            folder / "calibration.toml", load_device(folder / "device.toml")
        )
        return Round(plan, Bench(calibration, self._pair))

    def store_round(self, round_: Round) -> None:
        """Write a round's plan, with its device and its gates."""
        files = {
            "device.toml": device_text(round_.bench.device),
            "calibration.toml": calibration_text(round_.bench.calibration),
            "round.json": json_text(round_.plan.to_dict()),
        }
        write_files(self.of_round(round_.plan.number), files, overwrite=False)

    def export(self, round_: Round, format: str, shots: int | None, progress: bool) -> bool:
        """Write a round's programs and a table for their counts. Return whether any was missing."""
        folder = self.of_round(round_.plan.number)
        # Exports in another format stay where they are, as their counts may be on the way.
        missing = [p for p in round_.programs if _exported_as(folder / p.circuit.name) != format]
        for program in track(missing, "Exporting programs", show=progress):
            if other := _exported_as(folder / program.circuit.name):
                raise NetZeroError(
                    f"{folder} holds its programs as {other}, not as {format}. Give that format, "
                    "or delete the programs' folders to have them written again."
                )
            export_program(program, folder / program.circuit.name, format=format, shots=shots)
        if not (folder / BLANK_COUNTS).exists():
            blank = _counts_text(round_, [[""] * 4] * len(round_.programs))
            write_file(folder / BLANK_COUNTS, blank, overwrite=False)
        return bool(missing)

    def store_counts(self, round_: Round, counts: Array) -> None:
        """Write a round's counts, shape ``(programs, 4)``."""
        path = self.of_round(round_.plan.number) / COUNTS
        write_file(path, _counts_text(round_, counts.astype(str).tolist()), overwrite=False)

    def stored_counts(self, plan: Plan) -> Array | None:
        """Return a round's counts, if they are there."""
        path = self.of_round(plan.number) / COUNTS
        return read_counts(path, plan) if path.exists() else None

    def needed_counts(self, plan: Plan) -> Array:
        """Return a round's counts, or say where they are missing."""
        counts = self.stored_counts(plan)
        if counts is None:
            raise NetZeroError(
                f"{self.of_round(plan.number) / COUNTS} is missing. Run the programs of round "
                f"{plan.number}, fill in {BLANK_COUNTS}, and save it under that name."
            )
        return counts


def _exported_as(folder: Path) -> str | None:
    manifest = folder / "manifest.json"
    if not manifest.exists():
        return None
    return str(read_json(manifest, kind="export", version=EXPORT_VERSION).get("target"))


def _counts_text(round_: Round, rows: list[list[str]]) -> str:
    plan = round_.plan
    fluxed, static = round_.bench.pair
    lines = [
        f"# Of {plan.shots} shots. The right bit is qubit {fluxed} and the left qubit {static}.",
        ",".join(["program", *_COLUMNS]),
        *(",".join([str(k), *row]) for k, row in zip(plan.program_numbers, rows, strict=True)),
    ]
    return "\n".join(lines) + "\n"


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
