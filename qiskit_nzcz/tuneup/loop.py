"""The tune-up of a CZ on a chip: plan a round, run it, fit all counts so far, and again.

1. A *survey* of square pulses finds the chip, even if it is some percent from its file.
2. A *closer look* repeats the longest ones at the true crossings.
3. The best gate is searched for on the fitted model. *Trains* of it amplify what is left.
4. The gate is adjusted, and trains are run again.
5. It is adjusted once more, and a *check* measures the final gate, in trains and as circuits use
   it. If that shows that much can still be gained, this step is repeated.

Besides the chip's parameters, the fit has the gate's *excess*: phases and leakage that the model
does not explain. The trains measure those directly, and each adjustment takes them out.

A retune starts from an earlier result, and takes only steps 3 to 5, without the search.
"""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning, check_choice, check_count
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.drag import ANGLES
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.device.device import Device, Qubit, check_device, fingerprint
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.writing import device_text
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.runners.counts import Runner, run_on
from qiskit_nzcz.runners.virtual_chip import VirtualChip
from qiskit_nzcz.tuneup.given import starting_point
from qiskit_nzcz.tuneup.outcome import conclude
from qiskit_nzcz.tuneup.planner import Planner
from qiskit_nzcz.tuneup.result import TuneUp
from qiskit_nzcz.tuneup.rounds import Folder, Round

_LEAST_SHOTS = 100


def tune_up(
    device: Device,
    pair: Sequence[Qubit],
    runner: Runner,
    *,
    shape: str | None = None,
    shots: int = 1000,
    calibration: Calibration | None = None,
    previous: TuneUp | None = None,
    folder: PathLike | None = None,
    progress: bool = True,
) -> TuneUp:
    """Tune a pair's CZ on a chip, from counts alone.

    It takes up to 220 programs in five or six rounds. The one-qubit gates and the idle frequencies
    must be tuned already. No program leaves the AWG's range.

    Args:
        device: What is known of the chip. Its volts may be 3 % off, and its coupling 10 %.
        pair: Two coupled qubits, by index or name and in either order.
        runner: A callable ``(programs, shots)`` that returns a dict of counts for each program,
            such as a :class:`VirtualChip` or a :class:`QibolabRunner`.
        shape: ``"net_zero"``, ``"sudden"`` or ``"unipolar"``. Default: that of ``previous``, or
            else ``"net_zero"``.
        shots: Of each program, at least 100.
        calibration: The lab's own ``sx`` and ``x``, and the CZs of other pairs. All keep the
            volts that they have on its device, and are in the result. Default: the gates of
            ``previous``.
        previous: An earlier result for this pair, for a retune after drift. That takes 60
            programs, or 84 if both qubits move. What it fitted then comes from it. The idle
            frequencies, biases, coherence times and all else are those of ``device``.
        folder: Where each round is stored before the next begins. A call with the same arguments
            goes on from there. Without it, an error or Ctrl-C puts the finished rounds into a
            temporary folder, which a note on the exception names.
        progress: Whether to report each round on standard error.

    Returns:
        The fitted device and the gate, with its estimated error.

    Raises:
        NetZeroError: If no good gate was found. The message says what to measure first. A pair with
            a tunable coupler is refused.

    Warns:
        NetZeroWarning: If the gate's noiseless error may be above 1e-3, or it parks a neighbour,
            which is not tuned, or ``folder`` held all counts already.
    """
    if not callable(runner):
        raise NetZeroError(
            f"Expected a runner, got {type(runner).__name__}. To rehearse, use VirtualChip(device)."
        )
    task = Task(device, pair, shape, shots, calibration, previous, folder, progress, runner)
    result = task.run(lambda round_: counts_from(runner, round_))
    assert result is not None
    task.warn_if_nothing_was_measured()
    return result


def counts_from(runner: Runner, round_: Round) -> Array:
    """Run a round, and return its counts in the shape ``(programs, 4)``."""
    answers = run_on(runner, round_.programs, round_.plan.shots)
    return np.array([[counts[outcome] for outcome in range(4)] for counts in answers])


def _check_no_coupler(pair: Pair) -> None:
    if pair.coupler:
        raise NetZeroError(
            f"{pair.name} has the tunable coupler {pair.coupler.transmon.name}, and such a gate "
            "cannot be tuned from counts. Fit the coupler ('nzcz fit-coupler') and its line, and "
            "tune the gate on that model with calibrate() or 'nzcz calibrate'."
        )


class Task:
    """One tune-up, with the arguments of :func:`tune_up`."""

    def __init__(
        self,
        device: Device,
        pair: Sequence[Qubit],
        shape: str | None,
        shots: int,
        calibration: Calibration | None,
        previous: TuneUp | None,
        folder: PathLike | None,
        progress: bool,
        runner: Runner | None,
    ) -> None:
        check_device(device)
        check_count("shots", shots, least=_LEAST_SHOTS, most=10**7)
        _check_no_coupler(device.pair(pair))
        indices = device.pair(pair).indices
        unknowns, self._given, earlier_gate = starting_point(
            device, indices, shape, calibration, previous
        )
        device = unknowns.device
        shape = shape or (earlier_gate.shape if earlier_gate else "net_zero")
        check_choice("shape", shape, [name for name, s in SHAPES.items() if not s.free_samples])

        rotations = GateSet(device, replace(self._given, cz=()), shape=shape, progress=False)
        earlier = previous.parameters if previous else None
        content = device_text(device), calibration_text(self._given), indices, shape, shots, earlier
        # A rehearsal's counts must never pass for those of the real chip, or of another rehearsal.
        rehearsal = [runner._identity] if isinstance(runner, VirtualChip) else []
        self._planner = Planner(
            unknowns,
            shape=shape,
            shots=int(shots),
            rotations=tuple(rotations.drag(gate, q) for q in indices for gate in ANGLES),
            earlier_gate=earlier_gate,
            task=fingerprint(*content, *rehearsal),
            progress=progress,
        )
        self.folder = None if folder is None else Folder(Path(folder), self._planner.task, indices)
        self._progress = progress
        self._has_measured = False
        self._finished: list[tuple[Round, Array]] = []
        self._is_stored = True  # whether the folder holds all of those

    def run(self, measure: Callable[[Round], Array | None]) -> TuneUp | None:
        """Run round after round. ``measure`` gives a round's counts, or None to stop there."""
        try:
            return self._run(measure)
        except BaseException as error:  # Ctrl-C too
            if not self._is_stored:
                error.add_note(self._rescue())
            raise

    def _run(self, measure: Callable[[Round], Array | None]) -> TuneUp | None:
        planner = self._planner
        round_ = self._resumed() or self._planned()
        while round_ is not None:
            plan = round_.plan
            title = f"Round {plan.number} ({plan.stage}): {len(plan.experiments)} programs"
            say(title, show=self._progress)
            counts = self.folder.stored_counts(plan) if self.folder else None
            is_new = counts is None
            if counts is None and (counts := measure(round_)) is None:
                return None
            self._finished.append((round_, counts))
            if is_new:
                self._has_measured, self._is_stored = True, False
                if self.folder:
                    self.folder.store_counts(round_, counts)
                    self._is_stored = True
            planner.learn(round_, counts)
            round_ = self._planned()
        return conclude(planner, self._given)

    def _rescue(self) -> str:
        """Store the finished rounds in a new temporary folder, and return where they are."""
        try:
            path = Path(tempfile.mkdtemp(prefix="nzcz_tune_up_"))
            folder = Folder(path, self._planner.task, self._planner.unknowns.pair)
            for round_, counts in self._finished:
                folder.store_round(round_)
                folder.store_counts(round_, counts)
        except (OSError, NetZeroError) as error:
            return f"The counts of the finished rounds could not be stored: {error}"
        text = (
            f"The counts up to round {len(self._finished)} are kept in the temporary folder "
            f"{path}. To go on from there, give it as the folder of the same tune-up."
        )
        say(text, show=self._progress)
        return text

    def warn_if_nothing_was_measured(self) -> None:
        """Warn that the folder held a finished tune-up, whose chip may have drifted since."""
        if self.folder and not self._has_measured:
            warnings.warn(
                f"Nothing was measured: all counts are those stored in {self.folder.path}. To tune "
                "the chip as it is today, use another folder.",
                NetZeroWarning,
                stacklevel=3,
            )

    def _planned(self) -> Round | None:
        round_ = self._planner.next_round()
        if round_ and self.folder:
            self.folder.store_round(round_)
        return round_

    def _resumed(self) -> Round | None:
        """Take up the folder's earlier rounds, and return its latest."""
        rounds: list[Round] = []
        while self.folder and (stored := self.folder.stored_round(len(rounds) + 1)):
            rounds.append(stored)
        if not self.folder or not rounds:
            return None
        say(f"Going on with the rounds and counts in {self.folder.path}", show=self._progress)
        *finished, latest = rounds
        counts = [self.folder.needed_counts(each.plan) for each in finished]
        self._finished = list(zip(finished, counts, strict=True))
        self._planner.recall(finished, counts, latest)
        return latest
