"""The study of a pair: what has been learnt, and what to run next."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.results import (
    Calibration,
    CZCalibration,
    DragCalibration,
)
from qiskit_nzcz.device.device import Device, whole_samples, with_modes
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.tuneup import design
from qiskit_nzcz.tuneup.diagnosis import check_fit, check_survey, failure
from qiskit_nzcz.tuneup.experiments import Bench, Experiment, Sequence
from qiskit_nzcz.tuneup.folder import Counts
from qiskit_nzcz.tuneup.gate import (
    adjusted_gate,
    excess_of_a_good_gate,
    half_history,
    judge,
    same_layout,
    search_gate,
)
from qiskit_nzcz.tuneup.own_parking import with_own_parking
from qiskit_nzcz.tuneup.prediction import Predictor
from qiskit_nzcz.tuneup.rounds import Plan, Round, Stage, as_table
from qiskit_nzcz.tuneup.study import Batch, Study
from qiskit_nzcz.tuneup.unknowns import ROLES, Unknowns


class Course(NamedTuple):
    """The ``stages`` of a pair's rounds.

    Attributes:
        trains: The programs in a round of trains: if one qubit moves, and if more modes do.
        is_shared: Whether other pairs share the device, which then stays as it is. The gate alone
            makes up for what the fit finds.
    """

    stages: tuple[Stage, ...]
    trains: tuple[int, int]
    is_shared: bool = False


FIRST_TIME = Course(("survey", "closer look", "trains", "trains", "check", "check"), (28, 28))
RETUNE = Course(("trains", "trains", "check"), (20, 28))
_PROBES = {
    "survey": design.survey,
    "closer look": design.closer_look,
    "crossing": design.crossing,
    "chevron": design.chevron,
}
_WORTH_A_ROUND = 1e-4
"""A gate that has been checked is adjusted once more only to gain this much."""
_WORTH_A_SEARCH = 5e-4


class Planner(Study):
    """Plans each round from the counts of those before.

    Args:
        unknowns: With the device to start from.
        shape: Of the CZ.
        shots: Of each program.
        rotations: The pair's ``sx`` and ``x``.
        earlier_gate: For a retune, the gate to start from.
        course: What it runs.
        task: A fingerprint of all that.
        progress: Whether to report on standard error.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        *,
        shape: str,
        shots: int,
        rotations: tuple[DragCalibration, ...],
        earlier_gate: CZCalibration | None,
        course: Course,
        task: str,
        progress: bool,
    ) -> None:
        super().__init__(Predictor(unknowns, gate_lines(unknowns.device, unknowns.pair)), shots)
        self.unknowns = unknowns
        self.pair = unknowns.device.pair(unknowns.pair)
        self.task = task
        self.rounds: list[Round] = []
        self._shape = shape
        self._rotations = tuple(replace(pulse, tuned_for=None) for pulse in rotations)
        self._earlier_gate = earlier_gate
        self._course = course
        self.is_shared = course.is_shared
        self._progress = progress
        if earlier_gate and course.is_shared:
            # The device is not the model on which that gate was tuned, and the gate was good.
            excess = excess_of_a_good_gate(self._bench(earlier_gate), self.fit)
            unknowns.start[unknowns.excess] = self.fit.point[unknowns.excess] = excess

    def resume(self, rounds: list[Round], counts: list[Counts], latest: Round) -> None:
        """Take up finished ``rounds``, as they were fitted when the ``latest`` was planned."""
        self.recall(rounds, counts, latest.plan.point, latest.bench)

    def recall(
        self, rounds: list[Round], counts: list[Counts], point: Mapping[str, float], latest: Bench
    ) -> None:
        """Take up finished ``rounds``, which gave ``point`` and the ``latest`` bench."""
        self.rounds = list(rounds)
        frequencies = [as_table(each) / self._shots for each in counts]
        self._refit(frequencies, self.unknowns.point(point), latest)

    def relearn(
        self, rounds: list[Round], counts: list[Counts], point: Mapping[str, float]
    ) -> None:
        """Fit finished ``rounds`` again, from a device that already has what they found."""
        self.fit.point = self.unknowns.point(point)
        for round_, own in zip(rounds, counts, strict=True):
            self.add(_batch(round_, as_table(own) / self._shots, has_excess=True))
        self.rounds = list(rounds)

    def learn(self, round_: Round, counts: Counts) -> None:
        """Fit a round's counts, or end the tune-up."""
        plan = round_.plan
        frequencies = as_table(counts) / self._shots
        if plan.stage == "survey":
            check_survey(self.pair, plan.experiments, frequencies)
        batch = _batch(round_, frequencies, has_excess=True)
        if plan.stage == "crossing":
            self.fit.point = self._near_crossing(batch)[0]
        self.add(batch)
        self.rounds.append(round_)
        misfit = self.fit.misfit(plan.number)
        say(f"  {self.pair.name}: misfit {misfit:.2f} (1 is shot noise)", show=self._progress)
        check_fit(self.pair, self.fit)

    def next_round(self) -> Round | None:
        """Return the next round, or None if the last one's gate is final."""
        done = len(self.rounds)
        if done == len(self._course.stages):
            return None
        stage = self._course.stages[done]
        bench = self._next_bench(stage)
        if done and self.rounds[-1].plan.stage == "check":
            now, then = (self._expected_error(b) for b in (self.rounds[-1].bench, bench))
            if now - then < _WORTH_A_ROUND:
                return None
        plan = Plan(
            task=self.task,
            number=done + 1,
            stage=stage,
            shots=self._shots,
            first_program=len(self.fit.played),
            point=self.unknowns.values(self.fit.point),
            experiments=tuple(self._experiments(stage, bench)),
        )
        return Round(plan, bench)

    def _experiments(self, stage: Stage, bench: Bench) -> list[Experiment]:
        # The gate, or else a pulse to each crossing, must fit into the AWG's range.
        design.check_range(bench, None if stage in _PROBES else Sequence(1))
        if stage in _PROBES:
            return _PROBES[stage](bench)
        count = self._course.trains[len(self.pair.working_point.moves) > 1]
        return design.trains(
            bench,
            self.fit,
            count,
            is_spaced=self.is_shared,
            with_probes=not self.rounds,
            is_check=stage == "check",
        )

    def _bench(self, gate: CZCalibration | None) -> Bench:
        """Return a bench on the fitted device, on which ``gate`` keeps its target flux."""
        device = self.unknowns.device
        try:
            if not self.is_shared:
                device = as_stored(self.unknowns.chip_to_store(self.fit.point))
            elif self.pair.coupler and "trains" in self.stages:
                device = as_stored(self._with_couplers_line())
        except NetZeroError as error:
            raise failure(self.pair, f"The fit gives no possible chip: {error}") from None
        gates = (replace(gate, tuned_for=None),) if gate else ()
        return Bench(Calibration(device=device, cz=gates, drag=self._rotations), self.unknowns.pair)

    def _with_couplers_line(self) -> Device:
        """Return the shared device with the coupler's fitted line, which no other gate uses."""
        device = self.unknowns.device
        rate = device.sample_rate
        index = self.pair.working_point.modes[2]
        modes = list(device.modes)
        before = modes[index]
        (*_, fitted), _ = self.unknowns.modes(self.fit.point)
        line = replace(fitted.line, delay=before.line.delay)
        step = np.ones(whole_samples(device.timing.cz_strong, rate))
        old, new = (x.distort(step, sample_rate=rate).mean() for x in (before.line, line))
        volts = float(before.volts_per_flux_quantum * new / old)  # the gate keeps its mean height
        modes[index] = replace(before, line=line, volts_per_flux_quantum=volts)
        return with_modes(device, modes)

    def _next_bench(self, stage: Stage) -> Bench:
        if stage in _PROBES:
            return self._bench(None)
        if not self.rounds:
            return self._bench(self._earlier_gate)
        if self.rounds[-1].plan.stage in _PROBES:
            return self._adjusted(self._searched())

        (gate,) = self.rounds[-1].bench.calibration.cz
        bench = self._adjusted(gate)
        if self.is_shared or len(self.rounds) + 1 == len(self._course.stages):
            return bench
        if (expected := self._expected_error(bench)) > _WORTH_A_SEARCH:
            other = self._searched()
            if other.error < expected / 2 and not same_layout(other, gate):
                point = self.fit.point.copy()
                point[self.unknowns.excess] = 0
                self._refit([each.frequencies for each in self.batches], point, self._bench(other))
                return self._adjusted(other)
        return bench

    def _searched(self) -> CZCalibration:
        """Return the best gate on the model. On a shared device it keeps its parking pulses."""
        say(f"  {self.pair.name}: searching for a {self._shape} pulse ...", show=self._progress)
        device = self._bench(None).device
        gate = search_gate(device, self.unknowns.pair, self._shape, self._progress)
        return with_own_parking(device, gate) if self.is_shared else gate

    def _adjusted(self, gate: CZCalibration) -> Bench:
        # Twice, since the virtual Z rotations that undo the neighbours' shifts follow the pulse.
        for _ in range(2):
            bench = self._bench(gate)
            gate = adjusted_gate(bench, self.fit, gate, self._shift(bench))
        return self._bench(gate)

    def _shift(self, bench: Bench) -> Array | float:
        """Return what the gate should make up for, since its predistortion cannot."""
        return half_history(bench, self.fit) if self.is_shared else 0.0

    def _expected_error(self, bench: Bench) -> float:
        return judge(bench, self.fit, shift=self._shift(bench)).error.value

    def _refit(self, frequencies: list[Array], point: Array, bench: Bench) -> None:
        """Build the fit again at ``point``. Only gates like that of ``bench`` get the excess."""
        batches = []
        for round_, own in zip(self.rounds, frequencies, strict=True):
            gates = zip(round_.bench.calibration.cz, bench.calibration.cz, strict=False)
            batches.append(_batch(round_, own, all(same_layout(*both) for both in gates)))
        self.take_up(batches, point)

    def _other_starts(self) -> Iterator[Array]:
        """Yield points around the start, unless the probes are over: then the excess helps out."""
        unknowns = self.unknowns
        if self.stages[-1] not in _PROBES:
            return
        if self.stages[0] == "crossing":
            yield from self._near_crossing(self.batches[0])[1:5]
            return
        names = ("volts_per_flux_quantum", "idle_flux", "rise_time")
        moving = [ROLES[row] for row in self.pair.working_point.moving_rows]
        moved = np.array([unknowns.columns(*(f"{role}_{n}" for n in names)) for role in moving])
        for doubts in ((0, 1, 1), (0, -1, 1), (1.5, 0, -1), (-1.5, 0, 1), (0, 0, 3)):
            start = unknowns.start.copy()
            start[moved] += doubts * unknowns.doubt[moved]
            yield start.clip(unknowns.low, unknowns.high)

    def _near_crossing(self, batch: Batch) -> Array:
        """Return couplings and anharmonicities from a grid, by how well they give the swaps."""
        unknowns = self.unknowns
        coupling = "direct_offset" if self.pair.coupler else "j1"
        columns = unknowns.columns(coupling, "fluxed_anharmonicity")
        steps = [0] if self.pair.coupler else 2 * (np.geomspace(0.45, 2.2, 8) - 1)
        grid = np.array([*itertools.product(steps, np.linspace(-2.4, 2.4, 9))])
        points = np.tile(unknowns.start, (len(grid), 1))
        points[:, columns] += grid * unknowns.doubt[columns]
        return self._ranked(points, batch, "11")


def _batch(round_: Round, frequencies: Array, has_excess: bool) -> Batch:
    played = design.as_played(round_.bench, round_.plan.experiments, has_excess, round_.offsets)
    return Batch(round_.plan.stage, played, frequencies)
