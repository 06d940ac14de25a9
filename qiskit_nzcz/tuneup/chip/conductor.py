"""Which studies run when, and how what they find changes the device.

The phases follow each other. Within one, all studies run side by side, round after round:

1. *drives*: each qubit's frequency, pulses, readout and coherence.
2. *lines*: each qubit's arc, line, delay and crosstalk.
3. *couplers*: the same for each coupler, with its couplings.
4. *crossings*: each pair's coupling and anharmonicity. The lines are fitted again with those.
5. *gates*: each pair's CZ. From here on the qubits stay as they are, so no gate spoils another.
6. *parking*: the phase of each parked qubit.

A retune takes only the first and the last two. A study that fails takes out what rests on it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import get_args

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.results import Calibration, CZCalibration
from qiskit_nzcz.device.device import Device, why_unusable, working_point
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.tuneup.chip import merging
from qiskit_nzcz.tuneup.chip.packing import pack
from qiskit_nzcz.tuneup.chip.rounds import Benches, ChipPlan, ChipRound, Part, Phase, Subject
from qiskit_nzcz.tuneup.chip.studies import Entry, Studies, Task, pair_round
from qiskit_nzcz.tuneup.folder import Counts
from qiskit_nzcz.tuneup.moves import pulsed_rows
from qiskit_nzcz.tuneup.qubit.drives import DriveStudy
from qiskit_nzcz.tuneup.qubit.lines import LineStudy
from qiskit_nzcz.tuneup.qubit.parking import ParkingStudy
from qiskit_nzcz.tuneup.revision import Revision, leaving_out, revised

_RETUNE: tuple[Phase, ...] = ("drives", "gates", "parking")
_PROBE_ROUNDS = 2


class Conductor:
    """Plans each round of a bring-up from the counts of those before.

    Attributes:
        device: As it is known by now.
        failures: Why each study that was given up has failed, by its subject's key.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.studies = Studies(task)
        self.device = task.file
        self.failures: dict[str, str] = {}
        self.rounds: list[ChipRound] = []
        self._phases = _RETUNE if task.gates else get_args(Phase)
        self._benches: Benches | None = None
        self._adopt(task.gates or Calibration(device=task.file))
        for subject in () if task.gates else self.subjects("drives"):
            self._take_pulses(subject)

    def _adopt(self, calibration: Calibration) -> None:
        self.device = calibration.device
        self._gates = {self.device.pair(cz.qubits).indices: cz for cz in calibration.cz}
        self._pulses = {(pulse.qubit, pulse.gate): pulse for pulse in calibration.drag}

    @property
    def benches(self) -> Benches:
        """With the present device and gates."""
        if self._benches is None:
            self.device = as_stored(self.device)
            gates = (cz for pair, cz in self._gates.items() if not why_unusable(self.device, pair))
            dead = {qubit.name for qubit in self.device.qubits if qubit.unusable}
            pulses = (pulse for pulse in self._pulses.values() if pulse.qubit not in dead)
            calibration = Calibration(
                device=self.device,
                cz=tuple(replace(cz, tuned_for=None) for cz in gates),
                drag=tuple(replace(pulse, tuned_for=None) for pulse in pulses),
            )
            self._benches = Benches(calibration)
        return self._benches

    def subjects(self, phase: Phase) -> list[Subject]:
        """Return what a phase studies, but for what has failed or cannot be used."""
        device = self.device
        qubits = [q for q in self.task.qubits if not device.qubits[q].unusable]
        pairs = [pair for pair in self.task.pairs if not why_unusable(device, pair)]
        match phase:
            case "drives":
                found = [Subject("drive", (q,)) for q in qubits]
            case "lines":
                found = [Subject("line", (q,)) for q in qubits if device.qubits[q].tunable]
            case "couplers":
                found = [Subject("coupler", pair) for pair in pairs if device.pair(pair).coupler]
            case "crossings" | "gates":
                found = [Subject("pair", pair) for pair in pairs]
            case "parking":
                parked = [(p, device.index(x.qubit)) for p in pairs for x in self._gates[p].parking]
                found = [Subject("parking", (*pair, q)) for pair, q in parked if q in qubits]
        return [subject for subject in found if subject.key not in self.failures]

    def resume(self, rounds: list[ChipRound], counts: list[Counts], latest: ChipRound) -> None:
        """Take up finished ``rounds``, as they were fitted when the ``latest`` was planned."""
        self.rounds = list(rounds)
        for round_, own in zip(rounds, counts, strict=True):
            for k, part in enumerate(round_.plan.parts):
                self.studies.entries[part.subject].append(
                    Entry(round_, k, round_.own_counts(k, own))
                )
        self.studies.forget()
        self.studies.points = {key: dict(values) for key, values in latest.plan.points.items()}
        self.failures = dict(latest.plan.failures)
        self._adopt(latest.calibration)
        self._benches = latest.benches

    def next_round(self) -> ChipRound | None:
        """Return the next round, or None after the last."""
        begun = self._phases.index(self.rounds[-1].plan.stage) if self.rounds else 0
        for phase in self._phases[begun:]:
            if parts := self._parts(phase):
                break
        else:
            return None
        benches = self.benches
        programs = pack(self.device, [benches.placed(part) for part in parts])
        plan = ChipPlan(
            task=self.task.fingerprint,
            number=len(self.rounds) + 1,
            stage=phase,
            shots=self.task.shots,
            first_program=sum(len(each.plan.program_numbers) for each in self.rounds),
            points={key: dict(values) for key, values in self.studies.points.items()},
            failures=dict(self.failures),
            parts=tuple(
                x._replace(programs=tuple(own)) for x, own in zip(parts, programs, strict=True)
            ),
        )
        return ChipRound(plan, benches)

    def _parts(self, phase: Phase) -> list[Part]:
        subjects = self.subjects(phase)
        if self.rounds and self.rounds[-1].plan.stage == phase:  # the others have finished
            subjects = [x.subject for x in self.rounds[-1].plan.parts if x.subject in subjects]
        benches = self.benches
        parts = []
        for subject in subjects:
            with self._or_giving_up(subject):
                if planned := self._planned(subject, phase, benches):
                    parts.append(Part(subject, planned[0], tuple(planned[1])))
        still_wanted = self.subjects(phase)
        return [part for part in parts if part.subject in still_wanted]

    def _planned(self, subject: Subject, phase: Phase, benches: Benches) -> tuple[str, list] | None:
        """Return a study's next stage and experiments. A pair's gate is adjusted for them."""
        if subject.kind != "pair":
            return self.studies.of_qubit(subject, self.device).plan(benches.of_qubits)
        if phase == "crossings" and len(self.studies.entries[subject]) == _PROBE_ROUNDS:
            return None
        round_ = self.studies.of_pair(subject, benches).next_round()
        self.studies.keep_point(subject)
        if round_ is None:
            return None
        for gate in round_.calibration.cz:
            self._set_gate(subject.pair, gate)
            if index := self.device.pair(subject.pair).coupler_index:  # its line follows the fit
                self._revise(Revision({index: round_.calibration.device.modes[index]}))
        return round_.plan.stage, list(round_.plan.experiments)

    def learn(self, round_: ChipRound, counts: Counts) -> None:
        """Fit each part of a round, and take what it finds into the device and the gates."""
        for k, part in enumerate(round_.plan.parts):
            subject = part.subject
            entry = Entry(round_, k, round_.own_counts(k, counts))
            entries = self.studies.entries[subject]
            with self._or_giving_up(subject):
                if subject.kind == "pair":
                    planner = self.studies.of_pair(subject, round_.benches)
                    planner.learn(pair_round([*entries, entry]), entry.counts)
                else:
                    study = self.studies.of_qubit(subject, round_.calibration.device)
                    study.learn(entry.batch(study))
                self.studies.keep_point(subject)
            entries.append(entry)
        self.rounds.append(round_)

        phase = round_.plan.stage
        if phase == "crossings":
            self._take_crossings(round_)
        for subject in (x.subject for x in round_.plan.parts if x.subject.kind != "pair"):
            if subject in self.subjects(phase):
                with self._or_giving_up(subject):
                    self._take(subject)
        if phase in ("lines", "couplers"):
            self.studies.outdate()

    def _take(self, subject: Subject) -> None:
        """Take up what a study of one qubit has found."""
        study = self.studies.of_qubit(subject, self.device)
        if isinstance(study, DriveStudy):
            self._revise(study.revision(self.device))
            self._take_pulses(subject)
        elif isinstance(study, LineStudy):
            self._revise(study.revision())
        elif isinstance(study, ParkingStudy):
            gate = self._gates[subject.pair]
            name = self.device.qubits[subject.qubits[2]].name
            parking = (
                replace(x, phase=x.phase + study.phase * (x.qubit == name)) for x in gate.parking
            )
            self._set_gate(subject.pair, replace(gate, parking=tuple(parking)))

    def _take_crossings(self, round_: ChipRound) -> None:
        """Take up the couplings and the anharmonicities, which the arcs depend on a little."""
        subjects = self.subjects("crossings")
        planners = [self.studies.of_pair(subject, round_.benches) for subject in subjects]
        for subject, planner in zip(subjects, planners, strict=True):
            with self._or_giving_up(subject):
                self._revise(merging.coupling(planner, self.device))
        self._revise(merging.anharmonicities(planners, self.device))
        self.studies.outdate()
        device = self.device
        for subject in self.subjects("lines"):
            with self._or_giving_up(subject):
                self.studies.of_qubit(subject, device).fit.settle()
                self.studies.keep_point(subject)
                self._take(subject)
        # A pair's unknowns are steps along a line's doubts, which a resumed run must find alike.
        self.studies.outdate()

    def _take_pulses(self, subject: Subject) -> None:
        study = self.studies.of_qubit(subject, self.device)
        assert isinstance(study, DriveStudy)
        self._pulses |= {(pulse.qubit, pulse.gate): pulse for pulse in study.pulses()}
        self._benches = None

    def _set_gate(self, pair: tuple[int, int], gate: CZCalibration) -> None:
        self._gates[pair] = replace(gate, with_neighbours=True)
        self._benches = None

    def _revise(self, revision: Revision) -> None:
        self.device = as_stored(revised(self.device, revision))
        self._benches = None

    @contextmanager
    def _or_giving_up(self, subject: Subject) -> Iterator[None]:
        """Let the rest of the chip go on without a study that fails."""
        try:
            yield
        except (NetZeroError, np.linalg.LinAlgError) as error:
            self.give_up(subject, str(error))

    def give_up(self, subject: Subject, reason: str) -> None:
        """Mark what rests on a study as unusable."""
        self.failures[subject.key] = reason
        kind, qubits = subject
        parts = _pulsing(self.device, qubits[0]) if kind == "line" else [qubits[:2]]
        for part in parts:
            say(f"  {name_of(self.device, part)} is left out. {reason}", show=self.task.progress)
            self._revise(leaving_out(self.device, part, reason))


def _pulsing(device: Device, qubit: int) -> list[tuple[int, ...]]:
    """Return the usable pairs whose gates need a qubit's flux line."""
    return [
        pair.indices
        for pair in device.pairs
        if not why_unusable(device, pair)
        if qubit in working_point(device, pair).parked
        or qubit in (pair.working_point.modes[row] for row in pulsed_rows(pair))
    ]


def name_of(device: Device, qubits: tuple[int, ...]) -> str:
    """Return the name of a qubit or a pair."""
    return "-".join(device.qubits[q].name for q in qubits)
