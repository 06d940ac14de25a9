"""Many programs, simulated and sampled as one job."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.playback.distributions import draw_counts
from qiskit_nzcz.playback.methods import check_playable, choose_groups, play_groups
from qiskit_nzcz.playback.settings import Settings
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
) -> list[Sampled]:
    """Return each program's result. Each has its own seed, so an executor changes none of them."""
    for program in programs:
        check_playable(program, method=settings.method, engine=settings.engine)
    seeds = random.integers(2**63, size=len(programs)).tolist()
    settings = replace(settings, circuits=len(programs))
    tasks = list(zip(programs, seeds, strict=True))
    if len(tasks) == 1:  # then its points or its trajectories are spread instead
        return [_sample(settings, shots, executor, progress, tasks[0])]
    work = partial(_sample, settings, shots, None, progress and executor is None)
    return run_tasks(work, tasks, "Simulating circuits", executor=executor, progress=progress)


def _sample(
    settings: Settings,
    shots: int,
    executor: Executor | None,
    progress: bool,
    task: tuple[Program, int],
) -> Sampled:
    program, seed = task
    groups, dropped = choose_groups(program, replace(settings, seed=seed))
    played = play_groups(
        program, groups, dropped, shots=shots, executor=executor, progress=progress
    )
    counts = draw_counts(played.factors, shots, np.random.default_rng([seed, 1]))
    listing = played.listing()
    return Sampled(listing.probabilities, listing.unlisted, counts, played.leakage, played.error)
