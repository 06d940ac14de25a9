"""Many programs, simulated and sampled as one job."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.outcomes import outcome_probabilities
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.transpiler.program import Program


class Sampled(NamedTuple):
    """A program's ``probabilities``, and how often each of those outcomes was drawn."""

    probabilities: dict[str, float]
    counts: Array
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
    settings = replace(settings, seed=seed)
    outcome = play_program(program, settings, executor=executor, progress=progress)
    exact = outcome_probabilities(program, outcome.qubits, outcome.populations)
    chances = np.array(list(exact.values()))
    counts = np.random.default_rng([seed, 1]).multinomial(shots, chances / chances.sum())
    return Sampled(exact, counts, outcome.leakage, outcome.error)
