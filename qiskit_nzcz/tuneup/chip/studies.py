"""The studies of a bring-up. Each is built when it is needed, from the counts so far."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.tuneup.chip.rounds import Benches, ChipRound, Subject
from qiskit_nzcz.tuneup.folder import Counts
from qiskit_nzcz.tuneup.planner import Course, Planner
from qiskit_nzcz.tuneup.priors import KnownMode
from qiskit_nzcz.tuneup.qubit.coupler_lines import CouplerLineStudy
from qiskit_nzcz.tuneup.qubit.drives import DriveStudy
from qiskit_nzcz.tuneup.qubit.lines import LineStudy
from qiskit_nzcz.tuneup.qubit.parking import ParkingStudy
from qiskit_nzcz.tuneup.qubit.patterns import QubitStudy
from qiskit_nzcz.tuneup.qubit.qubit_lines import QubitLineStudy
from qiskit_nzcz.tuneup.rounds import Plan, Round
from qiskit_nzcz.tuneup.study import Batch
from qiskit_nzcz.tuneup.unknowns import Unknowns

_FIRST_TIME = Course(("crossing", "chevron", "trains", "trains", "check", "check"), (20, 24), True)
_RETUNE = Course(("trains", "check", "check"), (14, 16), True)


class Task(NamedTuple):
    """The arguments of a bring-up.

    Attributes:
        file: The device to start from.
        pairs: Those to tune, each with its fluxed qubit first.
        qubits: Those to study: the pairs' own, and any that they park.
        earlier: For a retune, the estimates of each study of the last bring-up.
        gates: For a retune, its gates on ``file``.
        fingerprint: Of all that.
    """

    file: Device
    pairs: tuple[tuple[int, int], ...]
    qubits: tuple[int, ...]
    shape: str
    shots: int
    earlier: Mapping[str, dict[str, Estimate]]
    gates: Calibration | None
    fingerprint: str
    progress: bool


class Entry(NamedTuple):
    """The counts of part ``place`` of a round."""

    round_: ChipRound
    place: int
    counts: Counts

    def batch(self, study: QubitStudy) -> Batch:
        """Return it as a study of one qubit takes it."""
        part = self.round_.plan.parts[self.place]
        shares = np.array([[own[0], own[1]] for own in self.counts]) / self.round_.plan.shots
        return study.batch(part.stage, self.round_.benches.of_qubits, part.experiments, shares)


class Studies:
    """Builds each study on the device as it is known by then.

    Attributes:
        entries: The counts of each study so far.
        points: The values of each study's unknowns, by its subject's key.
    """

    def __init__(self, task: Task) -> None:
        self.entries: dict[Subject, list[Entry]] = defaultdict(list)
        self.points: dict[str, dict[str, float]] = {}
        self._task = task
        self._built: dict[Subject, QubitStudy | Planner] = {}

    def keep_point(self, subject: Subject) -> None:
        """Note where a study's fit has got to."""
        fit = self._built[subject].fit
        self.points[subject.key] = fit.unknowns.values(fit.point)

    def forget(self) -> None:
        """Drop all studies, so that each is built again from ``entries`` and ``points``."""
        self._built.clear()

    def outdate(self) -> None:
        """Drop the studies that rest on the device, which has changed.

        A pair's values are then those of the device, and its probes are fitted again around them.
        """
        for subject, study in list(self._built.items()):
            if isinstance(study, Planner) and subject.key in self.points:
                for name in study.unknowns.names[: study.unknowns.chip_count]:
                    self.points[subject.key].pop(name, None)
            if subject.kind != "drive":
                del self._built[subject]

    def of_qubit(self, subject: Subject, device: Device) -> QubitStudy:
        """Return a study that watches one qubit."""
        if subject not in self._built:
            study = self._built[subject] = self._new(subject, device)
            batches = [entry.batch(study) for entry in self.entries[subject]]
            study.take_up(batches, study.fit.unknowns.point(self.points.get(subject.key, {})))
        built = self._built[subject]
        assert isinstance(built, QubitStudy)
        return built

    def _new(self, subject: Subject, device: Device) -> QubitStudy:
        task = self._task
        kind, qubits = subject
        if kind == "drive":
            return DriveStudy(task.file, qubits[0], task.shots, task.earlier.get(subject.key, {}))
        if kind == "parking":
            return ParkingStudy(subject.pair, qubits[2], task.shots, self._readout(qubits[2]))
        readouts = {qubit: self._readout(qubit) for qubit in qubits}
        if kind == "coupler":
            return CouplerLineStudy(task.file, device, subject.pair, task.shots, readouts)
        studied = [q for q in task.qubits if device.qubits[q].tunable]
        return QubitLineStudy(task.file, device, qubits[0], task.shots, readouts, studied)

    def _readout(self, qubit: int) -> tuple[float, float]:
        values = self.points[Subject("drive", (qubit,)).key]
        return values["readout_error_0"], values["readout_error_1"]

    def of_pair(self, subject: Subject, benches: Benches) -> Planner:
        """Return the study of a pair, which has the gates of ``benches`` by now."""
        if subject not in self._built:
            self._built[subject] = self._planner(subject, benches)
        built = self._built[subject]
        assert isinstance(built, Planner)
        return built

    def _known_modes(self, indices: tuple[int, int], device: Device) -> dict[int, KnownMode]:
        """Return what the studies of their lines say of the modes that a pair's gate moves."""
        known = {}
        for move in device.pair(indices).working_point.moves:
            is_qubit = move.index in indices
            subject = Subject("line", (move.index,)) if is_qubit else Subject("coupler", indices)
            study = self.of_qubit(subject, device)
            assert isinstance(study, LineStudy)
            known[move.index] = study.known_mode()
        return known

    def _planner(self, subject: Subject, benches: Benches) -> Planner:
        task = self._task
        bench = benches.of_pair(subject.pair)
        earlier = task.earlier.get(subject.key)
        known = {} if earlier else self._known_modes(subject.pair, bench.device)
        unknowns = Unknowns(bench.device, subject.pair, earlier=earlier, known=known)
        planner = Planner(
            unknowns,
            shape=bench.calibration.cz[0].shape if earlier else task.shape,
            shots=task.shots,
            rotations=bench.calibration.drag,
            earlier_gate=bench.calibration.cz[0] if earlier else None,
            course=_RETUNE if earlier else _FIRST_TIME,
            task=task.fingerprint,
            progress=task.progress,
        )
        entries = self.entries[subject]
        rounds = [pair_round(entries[: k + 1]) for k in range(len(entries))]
        counts = [entry.counts for entry in entries]
        point = self.points.get(subject.key, {})
        if point.keys() >= set(unknowns.names):
            planner.recall(rounds, counts, point, bench)
        elif rounds:
            planner.relearn(rounds, counts, point)
        return planner


def pair_round(entries: Sequence[Entry]) -> Round:
    """Return the last of a pair's entries as a round of its own."""
    round_, place, _ = entries[-1]
    part = round_.plan.parts[place]
    plan = Plan(
        task=round_.plan.task,
        number=len(entries),
        stage=part.stage,  # type: ignore[arg-type]
        shots=round_.plan.shots,
        first_program=sum(len(entry.counts) for entry in entries[:-1]),
        point={},
        experiments=part.experiments,  # type: ignore[arg-type]
    )
    return Round(plan, round_.benches.of_pair(part.subject.pair), round_.offsets(place))
