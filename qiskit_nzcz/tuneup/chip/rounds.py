"""A round of a bring-up: the parts of many studies, in shared programs."""

import json
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from qiskit_nzcz._common.errors import NetZeroError, located
from qiskit_nzcz._common.files import read_text
from qiskit_nzcz._common.records import Record
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.runners.counts import counts_by_value
from qiskit_nzcz.runners.probing import probing_program
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.tuneup.experiments import Bench, Experiment, Placed
from qiskit_nzcz.tuneup.folder import Counts, Folder, program_name
from qiskit_nzcz.tuneup.qubit.patterns import PatternBench, QubitExperiment

Phase = Literal["drives", "lines", "couplers", "crossings", "gates", "parking"]


class Subject(NamedTuple):
    """What is studied: a qubit, a pair with its fluxed qubit first, or that and a parked one."""

    kind: Literal["drive", "line", "coupler", "pair", "parking"]
    qubits: tuple[int, ...]

    @property
    def pair(self) -> tuple[int, int]:
        """Its first two qubits."""
        return self.qubits[0], self.qubits[1]

    @property
    def key(self) -> str:
        """Its name in a file."""
        return " ".join(map(str, (self.kind, *self.qubits)))


class Part(NamedTuple):
    """A study's experiments in one round, and the program of each, counted within the round."""

    subject: Subject
    stage: str
    experiments: tuple[Experiment, ...] | tuple[QubitExperiment, ...]
    programs: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True, eq=False)
class ChipPlan(Record):
    """What a round runs.

    Attributes:
        task: A fingerprint of the bring-up's arguments.
        number: Of the round, from 1.
        first_program: Programs are numbered through all rounds, so that counts cannot be mixed up.
        points: Each study's unknowns when the round was planned.
        failures: Why each study that was given up has failed.
    """

    kind: ClassVar[str] = "bring_up_round"
    task: str
    number: int
    stage: Phase
    shots: int
    first_program: int
    points: dict[str, dict[str, float]]
    failures: dict[str, str]
    parts: tuple[Part, ...]

    @property
    def program_numbers(self) -> range:
        """Those of its programs."""
        count = 1 + max(number for part in self.parts for number in part.programs)
        return range(self.first_program, self.first_program + count)


class Benches:
    """What plays each kind of experiment, with the device and the gates of a ``calibration``."""

    def __init__(self, calibration: Calibration) -> None:
        self.calibration = calibration
        self._of_pairs: dict[tuple[int, int], Bench] = {}

    @cached_property
    def of_qubits(self) -> PatternBench:
        """The bench of all patterns."""
        return PatternBench(self.calibration)

    def of_pair(self, pair: tuple[int, int]) -> Bench:
        """Return a pair's bench, which has only its own gates."""
        if pair not in self._of_pairs:
            device = self.calibration.device
            names = tuple(device.qubits[q].name for q in pair)
            own = Calibration(
                device=device,
                cz=tuple(cz for cz in self.calibration.cz if cz.qubits == names),
                drag=tuple(pulse for pulse in self.calibration.drag if pulse.qubit in names),
            )
            self._of_pairs[pair] = Bench(own, pair)
        return self._of_pairs[pair]

    def placed(self, part: Part) -> list[Placed]:
        """Return the operations of a part's experiments."""
        is_pair = part.subject.kind == "pair"
        bench: Any = self.of_pair(part.subject.pair) if is_pair else self.of_qubits
        return [bench.placed(experiment) for experiment in part.experiments]


@dataclass(frozen=True)
class ChipRound:
    """A plan, and what plays it. A program's experiments all end at its one readout."""

    plan: ChipPlan
    benches: Benches

    @property
    def calibration(self) -> Calibration:
        """The device and the gates."""
        return self.benches.calibration

    @cached_property
    def _placed(self) -> list[list[Placed]]:
        return [self.benches.placed(part) for part in self.plan.parts]

    @cached_property
    def _contents(self) -> list[list[Placed]]:
        """The experiments of each program."""
        contents: list[list[Placed]] = [[] for _ in self.plan.program_numbers]
        for part, experiments in zip(self.plan.parts, self._placed, strict=True):
            for number, placed in zip(part.programs, experiments, strict=True):
                contents[number].append(placed)
        return contents

    def measured(self, number: int) -> list[int]:
        """Return the qubit of each classical bit of a program, from bit 0 on."""
        return sorted(q for placed in self._contents[number] for q in placed.measured)

    def _end(self, number: int) -> int:
        return max(placed.end for placed in self._contents[number])

    @cached_property
    def programs(self) -> list[Program]:
        """In the order of their numbers."""
        programs = []
        for k, number in enumerate(self.plan.program_numbers):
            end = self._end(k)
            operations = [
                op._replace(start=op.start + end - placed.end)
                for placed in self._contents[k]
                for op in placed.operations
            ]
            name = program_name(number)
            programs.append(
                probing_program(
                    self.calibration, operations, self.measured(k), end, name, bare_lines=True
                )
            )
        return programs

    def offsets(self, k: int) -> tuple[int, ...]:
        """Return the sample of its program at which each experiment of part ``k`` starts."""
        each = zip(self.plan.parts[k].programs, self._placed[k], strict=True)
        return tuple(self._end(number) - placed.end for number, placed in each)

    def own_counts(self, k: int, counts: Counts) -> Counts:
        """Return the counts of part ``k``, by the bits of each experiment's own qubits."""
        found = []
        for number, placed in zip(self.plan.parts[k].programs, self._placed[k], strict=True):
            bits = list(map(self.measured(number).index, placed.measured))
            own: Counter[int] = Counter()
            for value, count in counts[number].items():
                own[sum((value >> bit & 1) << place for place, bit in enumerate(bits))] += count
            found.append(own)
        return found


class ChipFolder(Folder):
    """The rounds of a bring-up. Counts are a dict for each program, with Qiskit's keys."""

    work = "bring-up"
    plan_type = ChipPlan
    counts_file = "counts.json"
    blank_file = "counts_blank.json"

    def _round(self, plan: ChipPlan, calibration: Calibration) -> ChipRound:
        return ChipRound(plan, Benches(calibration))

    def _counts_text(self, round_: ChipRound, counts: Counts | None) -> str:
        lines = []
        for k, number in enumerate(round_.plan.program_numbers):
            width = len(round_.measured(k))
            own = sorted(counts[k].items()) if counts else [(0, 0)]
            keyed = {f"{value:0{width}b}": count for value, count in own}
            lines.append(f' "{program_name(number)}": {json.dumps(keyed)}')
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def _read_counts(self, path: Path, round_: ChipRound) -> Counts:
        plan = round_.plan
        names = list(map(program_name, plan.program_numbers))
        listed = (
            f"Round {plan.number} has {names[0]} to {names[-1]}, each with a dict of counts, as in "
            f"{self.blank_file}."
        )
        found = _entries(path)
        if not isinstance(found, dict):
            raise NetZeroError(f"{path} holds a {type(found).__name__}, not a dict. {listed}")
        if stray := next((name for name in found if name not in names), None):
            raise NetZeroError(f"{path} holds {stray[:40]!r}. {listed} Is it another round's?")
        if missing := next((name for name in names if name not in found), None):
            raise NetZeroError(f"{path} lacks {missing!r}. {listed}")
        with located(f"{path}: "):
            return [
                counts_by_value(found[name], name, len(round_.measured(k)), plan.shots)
                for k, name in enumerate(names)
            ]


def _entries(path: Path) -> Any:
    """Return a file of counts, with keys in lower case and with 500.0 as 500."""

    def as_dict(items: list[tuple[str, Any]]) -> dict[str, Any]:
        found = {}
        for written, value in items:
            key = written.strip().lower()
            if key in found:  # plain JSON would let the last one win
                raise NetZeroError(f"{path} holds {key[:40]!r} twice in one dict. Keep one.")
            found[key] = int(value) if isinstance(value, float) and value.is_integer() else value
        return found

    text = read_text(path, limit_mb=256)
    try:
        return json.loads(text, object_pairs_hook=as_dict)
    except NetZeroError:
        raise
    except (ValueError, RecursionError) as error:
        raise NetZeroError(
            f"{path} is not valid JSON: {error}. Is it cut short? Write it with json.dump, as JSON "
            "has no comments, single quotes or trailing commas."
        ) from None
