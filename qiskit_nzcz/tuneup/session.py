"""Round after round: plan it, store it, run it, store its counts, and learn from them."""

import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz._common.progress import never_silent, say
from qiskit_nzcz.runners.counts import Runner, run_on
from qiskit_nzcz.runners.virtual_chip import VirtualChip
from qiskit_nzcz.tuneup.folder import AnyRound, Counts, Folder

LEAST_SHOTS = 100
Result = TypeVar("Result")


class Planning(Protocol):
    """Plans each round from the counts of those before."""

    def resume(self, rounds: list[Any], counts: list[Counts], latest: Any) -> None:
        """Take up finished ``rounds``, as they were fitted when the ``latest`` was planned."""

    def learn(self, round_: Any, counts: Counts) -> None:
        """Fit a round's counts."""

    def next_round(self) -> AnyRound | None:
        """Return the next round, or None after the last."""


def check_runner(runner: object) -> None:
    """Refuse what cannot be called."""
    if not callable(runner):
        raise NetZeroError(
            f"Expected a runner, got {type(runner).__name__}. To rehearse, use VirtualChip(device)."
        )


def rehearsal(runner: Runner | None) -> Sequence[object]:
    """Return what keeps a rehearsal's counts from passing for the real chip's, or for another's."""
    return [runner._identity] if isinstance(runner, VirtualChip) else []


def counts_from(runner: Runner, round_: AnyRound) -> Counts:
    """Run a round."""
    return run_on(runner, round_.programs, round_.plan.shots)


class Session(Generic[Result]):
    """The rounds of a ``planner``, which ``conclude`` turns into a result.

    They are kept in ``folder``, if that is given. ``open_folder`` makes one at a path.
    """

    def __init__(
        self,
        planner: Planning,
        conclude: Callable[[], Result],
        open_folder: Callable[[Path], Folder],
        folder: PathLike | None,
        progress: bool,
    ) -> None:
        self.folder = None if folder is None else open_folder(Path(folder))
        self._planner = planner
        self._conclude = conclude
        self._open_folder = open_folder
        self._progress = progress
        self._has_measured = False
        self._finished: list[tuple[AnyRound, Counts]] = []
        self._is_stored = True  # whether the folder holds all of those

    def run_on(self, runner: Runner) -> Result:
        """Run all rounds on a runner."""
        result = self.run(lambda round_: counts_from(runner, round_))
        assert result is not None
        self.warn_if_nothing_was_measured(stacklevel=4)
        return result

    def run(self, measure: Callable[[AnyRound], Counts | None]) -> Result | None:
        """Run round after round. ``measure`` gives a round's counts, or None to stop there."""
        try:
            with never_silent(show=self._progress):
                return self._run(measure)
        except BaseException as error:  # Ctrl-C too
            if not self._is_stored:
                error.add_note(self._rescue())
            raise

    def _run(self, measure: Callable[[AnyRound], Counts | None]) -> Result | None:
        round_ = self._resumed() or self._planned()
        while round_ is not None:
            plan = round_.plan
            title = f"Round {plan.number} ({plan.stage}): {len(plan.program_numbers)} programs"
            say(title, show=self._progress)
            counts = self.folder.stored_counts(round_) if self.folder else None
            is_new = counts is None
            if counts is None and (counts := measure(round_)) is None:
                return None
            self._finished.append((round_, counts))
            if is_new:
                self._has_measured, self._is_stored = True, False
                if self.folder:
                    self.folder.store_counts(round_, counts)
                    self._is_stored = True
            self._planner.learn(round_, counts)
            round_ = self._planned()
        return self._conclude()

    def _rescue(self) -> str:
        """Store the finished rounds in a new temporary folder, and return where they are."""
        try:
            folder = self._open_folder(Path(tempfile.mkdtemp(prefix="nzcz_tune_up_")))
            for round_, counts in self._finished:
                folder.store_round(round_)
                folder.store_counts(round_, counts)
        except (OSError, NetZeroError) as error:
            return f"The counts of the finished rounds could not be stored: {error}"
        text = (
            f"The counts up to round {len(self._finished)} are kept in the temporary folder "
            f"{folder.path}. To go on from there, give it as the folder of the same call."
        )
        say(text, show=self._progress)
        return text

    def warn_if_nothing_was_measured(self, stacklevel: int = 2) -> None:
        """Warn that the folder held all rounds, and its chip may have drifted since."""
        if self.folder and not self._has_measured:
            warnings.warn(
                f"Nothing was measured: all counts are those stored in {self.folder.path}. To tune "
                "the chip as it is today, use another folder.",
                NetZeroWarning,
                stacklevel=stacklevel,
            )

    def _planned(self) -> AnyRound | None:
        round_ = self._planner.next_round()
        if round_ and self.folder:
            self.folder.store_round(round_)
        return round_

    def _resumed(self) -> AnyRound | None:
        """Take up the folder's earlier rounds, and return its latest."""
        rounds: list[AnyRound] = []
        while self.folder and (stored := self.folder.stored_round(len(rounds) + 1)):
            rounds.append(stored)
        if not self.folder or not rounds:
            return None
        say(f"Going on with the rounds and counts in {self.folder.path}", show=self._progress)
        *finished, latest = rounds
        counts = [self.folder.needed_counts(each) for each in finished]
        self._finished = list(zip(finished, counts, strict=True))
        self._planner.resume(finished, counts, latest)
        return latest
