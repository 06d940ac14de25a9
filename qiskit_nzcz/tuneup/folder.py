"""The folder that keeps each round of a tune-up or a bring-up.

A round's folder holds all that is needed to build its programs again. So the work goes on from
there, whether it was cut off or has waited for a lab to run the programs.
"""

from abc import ABC, abstractmethod
from collections import Counter
from pathlib import Path
from typing import Any, ClassVar, Protocol

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import write_file, write_files
from qiskit_nzcz._common.progress import track
from qiskit_nzcz._common.records import Record, json_text, read_json
from qiskit_nzcz.calibration.loading import load_device
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.calibration.storage import calibration_text, load_calibration
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.export.exporter import INSTRUMENTS, export_files
from qiskit_nzcz.export.folder import write_output
from qiskit_nzcz.export.manifest import VERSION as EXPORT_VERSION
from qiskit_nzcz.transpiler.program import Program

Counts = list[Counter[int]]
"""For each program of a round, its counts by the value of all bits."""


class AnyRound(Protocol):
    """A ``plan``, with the device and the gates that play it, and its programs."""

    @property
    def plan(self) -> Any: ...

    @property
    def calibration(self) -> Calibration: ...

    @property
    def programs(self) -> list[Program]: ...


def program_name(number: int) -> str:
    """Return the name of a program, and of its export's folder."""
    return f"program_{number:03}"


class Folder(ABC):
    """The rounds of one ``task``, each in a folder ``round_1``, ``round_2`` and so on."""

    work: ClassVar[str] = "tune-up"
    plan_type: ClassVar[type[Record]]
    counts_file: ClassVar[str]
    blank_file: ClassVar[str]

    def __init__(self, path: Path, task: str) -> None:
        self.path = path
        self._task = task

    @abstractmethod
    def _round(self, plan: Any, calibration: Calibration) -> AnyRound:
        """Return the round of a stored plan."""

    @abstractmethod
    def _counts_text(self, round_: Any, counts: Counts | None) -> str:
        """Return the file of a round's counts or, with None, the one for a lab to fill in."""

    @abstractmethod
    def _read_counts(self, path: Path, round_: Any) -> Counts:
        """Return a round's counts, or refuse the file."""

    def of_round(self, number: int) -> Path:
        """Return a round's folder."""
        return self.path / f"round_{number}"

    def stored_round(self, number: int) -> AnyRound | None:
        """Return a round, if it has been planned."""
        folder = self.of_round(number)
        if not (folder / "round.json").exists():
            return None
        plan: Any = self.plan_type.load(folder / "round.json")
        if (plan.task, plan.number) != (self._task, number):
            raise NetZeroError(
                f"{folder} belongs to a {self.work} with another device, pair, shape, number of "
                "shots, set of gates, or virtual chip and seed. Give the same ones to go on with "
                "it, or use another folder."
            )
        device = load_device(folder / "device.toml")
        return self._round(plan, load_calibration(folder / "calibration.toml", device))

    def store_round(self, round_: AnyRound) -> None:
        """Write a round's plan, with its device and its gates."""
        files = {
            "device.toml": device_text(round_.calibration.device),
            "calibration.toml": calibration_text(round_.calibration),
            "round.json": json_text(round_.plan.to_dict()),
        }
        write_files(self.of_round(round_.plan.number), files, overwrite=False)

    def export(self, round_: AnyRound, format: str, *, progress: bool) -> bool:
        """Write a round's programs and a table for their counts. Return whether any was missing."""
        folder = self.of_round(round_.plan.number)
        loops_shots = format in INSTRUMENTS and INSTRUMENTS[format].loops_shots
        shots = round_.plan.shots if loops_shots else None
        # Exports in another format stay where they are, as their counts may be on the way.
        missing = [p for p in round_.programs if _exported_as(folder / p.circuit.name) != format]
        for program in track(missing, "Exporting programs", show=progress):
            if other := _exported_as(folder / program.circuit.name):
                raise NetZeroError(
                    f"{folder} holds its programs as {other}, not as {format}. Give that format, "
                    "or delete the programs' folders to have them written again."
                )
            # These programs measure what is guessed, so unlike other exports they give no warning.
            files = export_files(program, format, shots=shots, keep_tails=True)
            write_output(folder / program.circuit.name, files, overwrite=False)
        if not (folder / self.blank_file).exists():
            write_file(folder / self.blank_file, self._counts_text(round_, None), overwrite=False)
        return bool(missing)

    def store_counts(self, round_: AnyRound, counts: Counts) -> None:
        """Write a round's counts."""
        path = self.of_round(round_.plan.number) / self.counts_file
        write_file(path, self._counts_text(round_, counts), overwrite=False)

    def stored_counts(self, round_: AnyRound) -> Counts | None:
        """Return a round's counts, if they are there."""
        path = self.of_round(round_.plan.number) / self.counts_file
        return self._read_counts(path, round_) if path.exists() else None

    def needed_counts(self, round_: AnyRound) -> Counts:
        """Return a round's counts, or say where they are missing."""
        counts = self.stored_counts(round_)
        if counts is None:
            number = round_.plan.number
            raise NetZeroError(
                f"{self.of_round(number) / self.counts_file} is missing. Run the programs of round "
                f"{number}, fill in {self.blank_file}, and save it under that name."
            )
        return counts


def _exported_as(folder: Path) -> str | None:
    manifest = folder / "manifest.json"
    if not manifest.exists():
        return None
    return str(read_json(manifest, kind="export", version=EXPORT_VERSION).get("target"))
