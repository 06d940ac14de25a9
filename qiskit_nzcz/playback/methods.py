"""Choosing how each group of a program's qubits is simulated, and refusing what is too large."""

import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import (
    NetZeroError,
    NetZeroWarning,
    check_choice,
    located,
)
from qiskit_nzcz._common.parallel import run_tasks
from qiskit_nzcz._common.progress import never_silent
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.lines.line import oversampling
from qiskit_nzcz.playback.branch_tails import branch_tail_error
from qiskit_nzcz.playback.coupler_levels import modes_with_levels
from qiskit_nzcz.playback.couplers import couplers_beside
from qiskit_nzcz.playback.drawn_outcome import DrawnOutcome
from qiskit_nzcz.playback.exact.averaging import exact_outcome
from qiskit_nzcz.playback.groups import seen_by, split_qubits
from qiskit_nzcz.playback.idle_couplers import idle_coupler_error
from qiskit_nzcz.playback.limits import (
    EXACT_QUBITS,
    THREE_LEVEL_QUBITS,
    check_size,
    most_qubits,
)
from qiskit_nzcz.playback.neighbours import Register, choose_register
from qiskit_nzcz.playback.outcomes import Outcome
from qiskit_nzcz.playback.played import Played
from qiskit_nzcz.playback.settings import ENGINES, METHODS, Settings
from qiskit_nzcz.playback.trajectories.labelled.running import draw_trajectories, peak_width
from qiskit_nzcz.playback.trajectories.sampling import sampled_outcome
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_program, check_waveforms

_EXACT_BITS = 4
_MOST_EXACT_STEPS = 2**22
_MOST_SAMPLED_OPERATIONS = 100_000
_NOTABLE_QUADRATURE_ERROR = 1e-3
_NOTABLE_SHORTCUTS = 0.05
"""The shortcuts' estimates add every gate's worst case, so the true error is mostly far smaller."""


class Group(NamedTuple):
    """Qubits that are simulated together.

    Attributes:
        program: As they see it.
        register: Those qubits, and their resting neighbours.
        settings: With their own method and seed.
        is_labelled: Whether their trajectories keep two levels, and a label for a leak.
        targets: The states that labelled trajectories are compared with.
    """

    program: Program
    register: Register
    settings: Settings
    is_labelled: bool = False
    targets: Sequence[Array] = ()


def check_engine(engine: str) -> None:
    """Refuse an engine that is unknown or not installed."""
    check_choice("engine", engine, ENGINES)
    if engine == "dynamics":
        import qiskit_nzcz.playback.dynamics  # noqa: F401


def _driven_qubits(program: Program, waveforms: Waveforms | None) -> list[int]:
    """Return the qubits that get a gate, or are measured in mid-circuit."""
    schedule = program.schedule
    driven = {*schedule.gate_qubits, *(op.qubits[0] for op in schedule.early_measurements)}
    if waveforms is not None:
        check_waveforms(waveforms, program.device, schedule.readout_start)
        driven.update(q for q, drive in enumerate(waveforms.drive) if drive.any())
    return sorted(driven) or [0]


def check_playable(
    program: Program, *, method: str, engine: str, waveforms: Waveforms | None = None
) -> None:
    """Refuse at once a program that is too large, before any neighbour is tried."""
    check_program(program)
    check_engine(engine)
    check_choice("method", method, METHODS)
    settings = Settings(method=method, engine=engine)
    driven = _driven_qubits(program, waveforms)
    given = waveforms is not None
    for qubits in split_qubits(program, driven, (), may_cut=_may_cut(driven, settings, given))[0]:
        _choose_method(program, qubits, settings, given)


def _may_cut(qubits: list[int], settings: Settings, given: bool) -> bool:
    """Return whether weak couplings may be cut: not if the exact method holds all of the qubits.

    Nor if other waveforms are ``given``, since the schedule does not say what those do.
    """
    is_exact = settings.method in ("exact", "samples")
    whole = most_qubits(settings.method, settings.engine) if is_exact else EXACT_QUBITS
    return len(qubits) > whole and not given


def _choose_method(program: Program, qubits: list[int], settings: Settings, given: bool) -> str:
    """Return a group's method, or refuse it. ``given`` says that other waveforms are played."""
    schedule = program.schedule
    method, engine = settings.method, settings.engine
    needs_exact = engine != "jax" or given
    if method == "auto":
        bits = {op.clbit for op in schedule.early_measurements if op.qubits[0] in qubits}
        small = len(qubits) <= EXACT_QUBITS and len(bits) <= _EXACT_BITS
        method = "exact" if small or needs_exact else "trajectories"
    if method != "trajectories":
        couplers = len(with_couplers(program.device, qubits)) - len(qubits)
        check_size(len(qubits), method, engine, couplers)
        modes = [*qubits, *couplers_beside(program.device, qubits)]
        lines = (program.device.modes[mode].line for mode in modes)
        steps = schedule.readout_start * oversampling(lines, program.device.sample_rate)
        if len(qubits) * steps > _MOST_EXACT_STEPS:
            raise NetZeroError(
                f"The program has {len(qubits) * steps:,} steps over all qubits, past the exact "
                f"method's limit of {_MOST_EXACT_STEPS:,}. Shorten its loops and delays or, for "
                'long delays, use --method trajectories (method="trajectories").'
            )
    elif needs_exact:
        raise NetZeroError("Trajectories run on the jax engine, with the program's own waveforms.")
    elif schedule.size > _MOST_SAMPLED_OPERATIONS:
        raise NetZeroError(
            f"The program has {schedule.size:,} operations, past the limit of "
            f"{_MOST_SAMPLED_OPERATIONS:,} for trajectories. Shorten its loops."
        )
    else:
        check_size(peak_width(schedule, qubits), method, engine)
    return method


def choose_groups(
    program: Program,
    settings: Settings,
    waveforms: Waveforms | None = None,
    joined: Sequence[Sequence[int]] = (),
) -> tuple[list[Group], float]:
    """Return the groups of a playable program, and what the cuts between them drop.

    The qubits of each of ``joined`` stay together.
    """
    driven = _driven_qubits(program, waveforms)
    given = waveforms is not None
    qubits = driven
    while True:  # a group takes in each qubit that its pulses hit, and with it that qubit's group
        may_cut = _may_cut(qubits, settings, given)
        parts, dropped = split_qubits(program, qubits, joined, may_cut=may_cut)
        registers = [choose_register(program, p, roughly=settings.takes_strides) for p in parts]
        if len(parts) == 1 or [register.qubits for register in registers] == parts:
            break
        joined = [*joined, *_collisions(parts, registers)]
        qubits = sorted({qubit for register in registers for qubit in register.qubits})

    seeds = np.random.default_rng(settings.seed).integers(2**63, size=len(parts)).tolist()
    groups = []
    for register, seed in zip(registers, seeds, strict=True):
        hit = ", ".join(program.device.qubits[q].name for q in register.qubits if q not in driven)
        with located(f"The pulses reach {hit} too, which must then be simulated. " if hit else ""):
            method = _choose_method(program, register.qubits, settings, given)
        is_labelled = method == "trajectories" and len(register.qubits) > THREE_LEVEL_QUBITS
        seen, seed = (
            (seen_by(program, register.qubits), seed) if parts[1:] else (program, settings.seed)
        )
        groups.append(
            Group(seen, register, replace(settings, method=method, seed=seed), is_labelled)
        )
    return groups, dropped


def _collisions(parts: list[list[int]], registers: list[Register]) -> list[list[int]]:
    """Return the qubits of each register that holds more than it was asked to."""
    return [r.qubits for part, r in zip(parts, registers, strict=True) if r.qubits != part]


def play_groups(
    program: Program,
    groups: list[Group],
    dropped: float,
    *,
    shots: int | None = None,
    waveforms: Waveforms | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Played:
    """Play each group from the ground state. Labelled ones draw ``shots``, if those are given."""
    with never_silent(show=progress):
        if len(groups) == 1 or any(group.is_labelled for group in groups):
            outcomes = [_play(shots, waveforms, executor, progress, group) for group in groups]
        else:  # the groups are spread, in place of their points or trajectories
            work = partial(_play, shots, waveforms, None, progress and executor is None)
            label = "Groups of qubits"
            outcomes = run_tasks(work, groups, label, executor=executor, progress=progress)
    played = Played(program, outcomes, dropped)
    _warn_of_errors(played, groups[0].settings)
    return played


def play_program(
    program: Program,
    settings: Settings,
    *,
    waveforms: Waveforms | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Outcome:
    """Play a program on a few qubits as one group, with three levels for each of them."""
    check_playable(program, method=settings.method, engine=settings.engine, waveforms=waveforms)
    everything = [range(len(program.device.qubits))]
    (group,), _ = choose_groups(program, settings, waveforms, everything)
    groups = [group._replace(is_labelled=False)]
    played = play_groups(
        program, groups, 0.0, waveforms=waveforms, executor=executor, progress=progress
    )
    (outcome,) = played.outcomes
    assert isinstance(outcome, Outcome)
    return replace(outcome, error=played.error)


def _play(
    shots: int | None,
    waveforms: Waveforms | None,
    executor: Executor | None,
    progress: bool,
    group: Group,
) -> Outcome | DrawnOutcome:
    """Return a group's outcome, with all of its shortcuts."""
    program, register, settings, is_labelled, targets = group
    modes = modes_with_levels(program, register.qubits, settings)
    outcome: Outcome | DrawnOutcome
    if is_labelled:
        drawn = draw_trajectories(
            *group[:3], shots=shots, targets=targets, executor=executor, progress=progress
        )
        outcome = DrawnOutcome(drawn, settings.seed)
    elif settings.method == "trajectories":
        outcome = sampled_outcome(program, register, settings, executor, progress)
        outcome.trajectories = settings.trajectories
    else:
        outcome = exact_outcome(program, register, settings, waveforms, executor, progress)
    outcome.shortcuts["neighbours that get no pulse are kept in 0"] = register.error
    couplers = couplers_beside(program.device, register.qubits)
    outcome.shortcuts["a flux pulse's tail ends with its branch"] = branch_tail_error(
        program, [*register.qubits, *couplers]
    )
    couplers = [coupler for coupler in couplers if coupler not in modes]
    outcome.shortcuts["an idle coupler has no levels"] = idle_coupler_error(
        program, couplers, settings.noise, waveforms
    )
    return outcome


def _warn_of_errors(played: Played, settings: Settings) -> None:
    errors = [outcome.error for outcome in played.outcomes if outcome.method != "trajectories"]
    notable = max(_NOTABLE_QUADRATURE_ERROR, 10 * settings.tolerance)
    if max(errors, default=0.0) > notable and settings.nodes is None:
        _warn(
            f"The circuit is so long that the mean over quasi-static noise is sampled, and "
            f"may be off by {max(errors):.1g}. Ask for a full grid (nodes=200, --nodes 200)."
        )
    shortcuts = played.shortcuts
    if sum(shortcuts.values()) > _NOTABLE_SHORTCUTS:
        largest = max(shortcuts, key=shortcuts.__getitem__)
        _warn(
            f"A probability may be off by up to {played.error:.1g}, mostly because {largest}. "
            "That adds every gate's worst case, and is mostly far too high. "
            "Check it on a shorter circuit, or on fewer qubits with the exact method."
        )


def _warn(message: str) -> None:
    warnings.warn(message, NetZeroWarning, stacklevel=5)
