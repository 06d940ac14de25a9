"""The state of a tune-up: what has been learnt, and what to run next."""

from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.results import Calibration, CZCalibration, DragCalibration
from qiskit_nzcz.device.device import working_point
from qiskit_nzcz.device.writing import as_stored
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.tuneup import design
from qiskit_nzcz.tuneup.diagnosis import check_fit, check_survey, failure, is_hopeless
from qiskit_nzcz.tuneup.experiments import Bench, Experiment, Sequence
from qiskit_nzcz.tuneup.fitting import Fit
from qiskit_nzcz.tuneup.gate import adjusted_gate, judge, same_layout, search_gate
from qiskit_nzcz.tuneup.moves import moving_rows
from qiskit_nzcz.tuneup.prediction import Played, Predictor
from qiskit_nzcz.tuneup.rounds import Plan, Round, Stage
from qiskit_nzcz.tuneup.unknowns import EXCESS, ROLES, Unknowns

_FIRST_TIME: tuple[Stage, ...] = ("survey", "closer look", "trains", "trains", "check", "check")
_RETUNE: tuple[Stage, ...] = ("trains", "trains", "check")
_TRAINS = 28
_TRAINS_OF_RETUNE = 20
"""Unless both qubits move. Then there are two lines to find again."""
_WORTH_A_ROUND = 1e-4
"""A gate that has been checked is adjusted once more only to gain this much."""
_WORTH_A_SEARCH = 5e-4
_NOTABLE_MISFIT = 3.0


class Planner:
    """Plans each round from the counts of those before.

    Args:
        unknowns: With the device to start from.
        shape: Of the CZ.
        shots: Of each program.
        rotations: The pair's ``sx`` and ``x``.
        earlier_gate: For a retune, the gate to start from.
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
        task: str,
        progress: bool,
    ) -> None:
        self.unknowns = unknowns
        self.pair = unknowns.device.pair(unknowns.pair)
        self.task = task
        self.rounds: list[Round] = []
        self._counts: list[Array] = []
        self._shape = shape
        self._shots = shots
        self._rotations = tuple(replace(pulse, tuned_for=None) for pulse in rotations)
        self._earlier_gate = earlier_gate
        self._stages = _RETUNE if earlier_gate else _FIRST_TIME
        self._progress = progress
        lines = gate_lines(unknowns.device, unknowns.pair)
        self._predictor = Predictor(unknowns, lines)
        self.fit = Fit(self._predictor, shots)

    def recall(self, rounds: list[Round], counts: list[Array], latest: Round) -> None:
        """Take up finished ``rounds``, as they were fitted when the ``latest`` was planned."""
        self.rounds = list(rounds)
        self._counts = list(counts)
        point = np.array([latest.plan.point[name] for name in self.unknowns.names])
        self._refit(point, latest.bench)

    def learn(self, round_: Round, counts: Array) -> None:
        """Fit a round's counts, shape ``(programs, 4)``, or end the tune-up."""
        plan = round_.plan
        frequencies = counts / self._shots
        played = design.as_played(round_.bench, list(plan.experiments))
        if plan.stage == "survey":
            check_survey(self.pair, plan.experiments, frequencies)
            self.fit = self._first_fit(played, frequencies)
        else:
            self.fit.add(played, frequencies)
        self.rounds.append(round_)
        self._counts.append(counts)
        say(f"  misfit {self.fit.misfit(plan.number):.2f} (1 is shot noise)", show=self._progress)
        check_fit(self.pair, self.fit, plan.number)

    def next_round(self) -> Round | None:
        """Return the next round, or None if the last one's gate is final."""
        done = len(self.rounds)
        if done == len(self._stages):
            return None
        stage = self._stages[done]
        bench = self._next_bench(stage)
        if done and self.rounds[-1].plan.stage == "check":
            now, then = (judge(b, self.fit).error.value for b in (self.rounds[-1].bench, bench))
            if now - then < _WORTH_A_ROUND:
                return None
        plan = Plan(
            task=self.task,
            number=done + 1,
            stage=stage,
            shots=self._shots,
            first_program=sum(len(each.plan.experiments) for each in self.rounds),
            point=dict(zip(self.unknowns.names, self.fit.point.tolist(), strict=True)),
            experiments=tuple(self._experiments(stage, bench)),
        )
        return Round(plan, bench)

    def _experiments(self, stage: Stage, bench: Bench) -> list[Experiment]:
        # The gate, or else a pulse to each crossing, must fit into the AWG's range.
        design.check_range(bench, Sequence(1) if stage in ("trains", "check") else None)
        if stage == "survey":
            return design.survey(bench)
        if stage == "closer look":
            return design.closer_look(bench)
        is_retune = self._earlier_gate is not None
        return design.trains(
            bench,
            self.fit,
            _TRAINS_OF_RETUNE if is_retune and not self.pair.working_point.held else _TRAINS,
            with_probes=is_retune and not self.rounds,
            is_check=stage == "check",
        )

    def _bench(self, gate: CZCalibration | None) -> Bench:
        """Return a bench on the fitted device, on which ``gate`` keeps its target flux."""
        try:
            device = as_stored(self.unknowns.chip_to_store(self.fit.point))
        except NetZeroError as error:
            raise failure(self.pair, f"The fit gives no possible chip: {error}") from None
        gates = (replace(gate, tuned_for=None),) if gate else ()
        return Bench(Calibration(device=device, cz=gates, drag=self._rotations), self.unknowns.pair)

    def _next_bench(self, stage: Stage) -> Bench:
        gate = self._earlier_gate
        if self.rounds:
            gate = next(iter(self.rounds[-1].bench.calibration.cz), None)
        elif gate is None and working_point(self.unknowns.device, self.pair.indices).parked:
            gate = self._searched()  # the probes borrow its parking
        if stage in ("survey", "closer look") or not self.rounds:
            return self._bench(gate)
        if gate is None or self.rounds[-1].plan.stage == "closer look":
            return self._adjusted(self._searched())

        bench = self._adjusted(gate)
        expected = judge(bench, self.fit).error.value
        is_last = len(self.rounds) + 1 == len(self._stages)
        if expected > _WORTH_A_SEARCH and not is_last:
            other = self._searched()
            if other.error < expected / 2 and not same_layout(other, gate):
                point = self.fit.point.copy()
                point[self.unknowns.columns(*EXCESS)] = 0
                self._refit(point, self._bench(other))
                return self._adjusted(other)
        return bench

    def _searched(self) -> CZCalibration:
        say(f"  searching for the best {self._shape} pulse ...", show=self._progress)
        return search_gate(
            self._bench(None).device, self.unknowns.pair, self._shape, self._progress
        )

    def _adjusted(self, gate: CZCalibration) -> Bench:
        # Twice, since the virtual Z rotations that undo the neighbours' shifts follow the pulse.
        for _ in range(2):
            gate = adjusted_gate(self._bench(gate), self.fit, gate)
        return self._bench(gate)

    def _refit(self, point: Array, bench: Bench) -> None:
        """Build the fit again at ``point``. Only gates like that of ``bench`` get the excess."""
        self.fit = Fit(self._predictor, self._shots, point)
        for round_, counts in zip(self.rounds, self._counts, strict=True):
            gates = zip(round_.bench.calibration.cz, bench.calibration.cz, strict=False)
            has_excess = all(same_layout(*both) for both in gates)
            played = design.as_played(round_.bench, list(round_.plan.experiments), has_excess)
            self.fit.add(played, counts / self._shots, known=True)

    def _first_fit(self, played: list[Played], frequencies: Array) -> Fit:
        """Fit the survey from the device file and, while that ends badly, from points around it."""
        unknowns = self.unknowns
        names = ("volts_per_flux_quantum", "idle_flux", "rise_time")
        moving = [ROLES[row] for row in moving_rows(self.pair)]
        moved = np.array([unknowns.columns(*(f"{role}_{n}" for n in names)) for role in moving])
        fits = []
        for doubts in ((0, 0, 0), (0, 1, 1), (0, -1, 1), (1.5, 0, -1), (-1.5, 0, 1), (0, 0, 3)):
            start = unknowns.start.copy()
            start[moved] += doubts * unknowns.doubt[moved]
            fit = Fit(self._predictor, self._shots, start.clip(unknowns.low, unknowns.high))
            fit.add(played, frequencies)
            fits.append(fit)
            # Two starts that end equally well have found the same fit, and the model is the limit.
            agree = sum(abs(other.misfit(1) / fit.misfit(1) - 1) < 0.02 for other in fits) > 1
            if fit.misfit(1) < _NOTABLE_MISFIT or (agree and not is_hopeless(fit, 1)):
                break
            say("  fitting again from another start ...", show=self._progress)
        return min(fits, key=lambda fit: fit.misfit(1))
