"""Many programs, simulated and sampled as one job."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.playback.distributions import draw_counts
from qiskit_nzcz.playback.methods import check_playable, choose_groups, play_groups
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.pulses.schedule import GatePulses
from qiskit_nzcz.transpiler.program import Program


class Sampled(NamedTuple):
    """Some fields of a program's report, and the ``counts`` by all bits as one number."""

    probabilities: dict[str, float]
    unlisted_probability: float
    counts: dict[int, int]
    leakage: float
    numerical_error: float


def sample_programs(
    programs: Sequence[Program],
    settings: Settings,
    shots: int,
    random: np.random.Generator,
    executor: Executor | None,
    progress: bool,
    *,
    listed: bool = True,
) -> list[Sampled]:
    """Return each program's result. Each has its own seed, so an executor changes none of them.

    Unless they are to be ``listed``, all probabilities count as unlisted.
    """
    for program in programs:
        check_playable(program, method=settings.method, engine=settings.engine)
    seeds = random.integers(2**63, size=len(programs)).tolist()
    sharing = _sharing(programs) if settings.takes_strides else [len(programs)] * len(programs)
    tasks = [
        (program, replace(settings, seed=seed, circuits=circuits))
        for program, seed, circuits in zip(programs, seeds, sharing, strict=True)
    ]
    if len(tasks) == 1:  # then its points or its trajectories are spread instead
        return [_sample(shots, listed, executor, progress, tasks[0])]
    work = partial(_sample, shots, listed, None, progress and executor is None)
    return run_tasks(work, tasks, "Simulating circuits", executor=executor, progress=progress)


def _sharing(programs: Sequence[Program]) -> list[int]:
    """Return for each program how many of them play its rarest flux pulse."""

    @cache
    def content(pulses: GatePulses) -> int:
        return hash(tuple((mode, row.tobytes()) for mode, row in pulses.flux.items()))

    played = [
        {content(op.pulses) for op in program.schedule.walk() if op.pulses and op.pulses.flux}
        for program in programs
    ]
    counts = Counter(pulse for own in played for pulse in own)
    return [min((counts[pulse] for pulse in own), default=len(programs)) for own in played]


def _sample(
    shots: int,
    listed: bool,
    executor: Executor | None,
    progress: bool,
    task: tuple[Program, Settings],
) -> Sampled:
    program, settings = task
    groups, dropped = choose_groups(program, settings)
    played = play_groups(
        program, groups, dropped, shots=shots, executor=executor, progress=progress
    )
    counts = draw_counts(played.factors, shots, np.random.default_rng([settings.seed, 1]))
    if not listed:
        return Sampled({}, 1.0, counts, played.leakage, played.error)
    listing = played.listing()
    return Sampled(listing.probabilities, listing.unlisted, counts, played.leakage, played.error)
