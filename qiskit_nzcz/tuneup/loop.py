"""The tune-up of a CZ on a chip: plan a round, run it, fit all counts so far, and again.

1. A *survey* of square pulses finds the chip, even if it is some percent from its file.
2. A *closer look* repeats the longest ones at the true crossings.
3. The best gate is searched for on the fitted model. *Trains* of it amplify what is left.
4. The gate is adjusted, and trains are run again.
5. It is adjusted once more, and a *check* measures the final gate. If that shows that much can
   still be gained, this step is repeated.

Besides the chip's parameters, the fit has the gate's *excess*: phases and leakage that the model
does not explain. The trains measure those directly, and each adjustment takes them out.

A retune starts from an earlier result, and takes only steps 3 to 5, without the search.
"""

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
from qiskit_nzcz.calibration.results import Calibration, CZCalibration
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.device.device import Device, Qubit, check_device, fingerprint
from qiskit_nzcz.device.writing import as_stored, device_text
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.runners.counts import Runner, run_on
from qiskit_nzcz.runners.virtual_chip import VirtualChip
from qiskit_nzcz.tuneup.outcome import conclude
from qiskit_nzcz.tuneup.planner import Planner
from qiskit_nzcz.tuneup.result import TuneUp
from qiskit_nzcz.tuneup.rounds import Folder, Round
from qiskit_nzcz.tuneup.unknowns import Unknowns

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
        calibration: The lab's own ``sx`` and ``x``, and the CZs of other pairs. All keep their
            volts, and are in the result. Default: the gates of ``previous``.
        previous: An earlier result for this pair, for a retune of 60 programs after drift. The
            pair's values then come from it, but for the idle frequencies of ``device``.
        folder: Where each round is stored before the next begins. A call with the same arguments
            goes on from there.
        progress: Whether to report each round on standard error.

    Returns:
        The fitted device and the gate, with its estimated error.

    Raises:
        NetZeroError: If no good gate was found. The message says what to measure first.

    Warns:
        NetZeroWarning: If the gate's noiseless error may be above 1e-3, or ``folder`` held
            all counts already.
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
        indices = device.pair(pair).indices
        earlier_gate = None
        if previous is not None:
            earlier_gate = _earlier_gate(previous, device, indices, shape)
            calibration = calibration or previous.calibration
            device = _after_drift(previous.device, device, indices)
        shape = shape or (earlier_gate.shape if earlier_gate else "net_zero")
        check_choice("shape", shape, [name for name, s in SHAPES.items() if not s.free_samples])

        device = as_stored(device)
        self._given = _given_gates(calibration, device)
        rotations = GateSet(device, replace(self._given, cz=()), shape=shape, progress=False)
        names = tuple(device.qubits[q].name for q in indices)
        held = {device.index(q) for cz in self._given.cz if cz.qubits != names for q in cz.qubits}
        earlier = previous.parameters if previous else None
        content = device_text(device), calibration_text(self._given), indices, shape, shots, earlier
        # A rehearsal's counts must never pass for those of the real chip, or of another rehearsal.
        rehearsal = [runner._identity] if isinstance(runner, VirtualChip) else []
        self._planner = Planner(
            Unknowns(device, indices, frozenset(held), earlier),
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

    def run(self, measure: Callable[[Round], Array | None]) -> TuneUp | None:
        """Run round after round. ``measure`` gives a round's counts, or None to stop there."""
        planner = self._planner
        round_ = self._resumed() or self._planned()
        while round_ is not None:
            plan = round_.plan
            title = f"Round {plan.number} ({plan.stage}): {len(plan.experiments)} programs"
            say(title, show=self._progress)
            counts = self.folder.stored_counts(plan) if self.folder else None
            if counts is None:
                counts = measure(round_)
                if counts is None:
                    return None
                self._has_measured = True
                if self.folder:
                    self.folder.store_counts(round_, counts)
            planner.learn(round_, counts)
            round_ = self._planned()
        return conclude(planner, self._given)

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
        self._planner.recall(finished, counts, latest)
        return latest


def _given_gates(calibration: Calibration | None, device: Device) -> Calibration:
    """Return the given gates on ``device``. The lab vouches for its one-qubit pulses."""
    if calibration is None:
        return Calibration(device=device)
    if not isinstance(calibration, Calibration):
        raise NetZeroError(
            f"Expected a Calibration, got {calibration!r}. Read a file with load_calibration()."
        )
    pulses = tuple(replace(pulse, tuned_for=None) for pulse in calibration.drag)
    return Calibration(device=device, cz=calibration.cz, drag=pulses)


def _earlier_gate(
    previous: TuneUp, device: Device, indices: tuple[int, int], shape: str | None
) -> CZCalibration:
    if not isinstance(previous, TuneUp):
        raise NetZeroError(
            f"previous must be a result of tune_up(), got {type(previous).__name__}."
        )
    pair = device.pair(indices)
    if previous.qubits != (pair.fluxed.name, pair.static.name):
        raise NetZeroError(
            f"The earlier result is for {'-'.join(previous.qubits)}, not for {pair.name}. To keep "
            "its gate while tuning another pair, give its device and its calibration instead."
        )
    gate = next(cz for cz in previous.calibration.cz if cz.qubits == previous.qubits)
    if shape not in (None, gate.shape) or gate.sample_rate != device.sample_rate:
        raise NetZeroError(
            f"A retune keeps the earlier gate's shape, {gate.shape!r}, and its sample rate. To "
            "change either, tune from the start."
        )
    return gate


def _after_drift(fitted: Device, now: Device, indices: tuple[int, int]) -> Device:
    """Return the device ``now``, with a pair as ``fitted`` but for its idle frequencies."""
    qubits = list(now.qubits)
    for q in indices:
        before = fitted.qubits[fitted.index(now.qubits[q].name)]
        frequency = now.qubits[q].frequency
        sweet_spot = max(before.sweet_spot, frequency) if before.tunable else frequency
        qubits[q] = replace(before, frequency=frequency, sweet_spot=sweet_spot)
    j1 = fitted.pair([qubits[q].name for q in indices]).j1
    couplings = [replace(c, j1=j1) if set(c.qubits) == set(indices) else c for c in now.couplings]
    return replace(now, qubits=tuple(qubits), couplings=tuple(couplings))
