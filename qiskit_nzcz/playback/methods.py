"""Choosing how a program is simulated, and refusing what is too large."""

import warnings
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

from qiskit_nzcz._common.errors import (
    NetZeroError,
    NetZeroWarning,
    check_choice,
    located,
)
from qiskit_nzcz._common.progress import never_silent
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.lines.line import oversampling
from qiskit_nzcz.playback.branch_tails import branch_tail_error
from qiskit_nzcz.playback.couplers import couplers_beside
from qiskit_nzcz.playback.exact.averaging import exact_outcome
from qiskit_nzcz.playback.idle_couplers import idle_coupler_error
from qiskit_nzcz.playback.limits import EXACT_QUBITS, check_size, gives_couplers_levels
from qiskit_nzcz.playback.neighbours import choose_register
from qiskit_nzcz.playback.outcomes import Outcome
from qiskit_nzcz.playback.settings import ENGINES, METHODS, Settings
from qiskit_nzcz.playback.trajectories.sampling import sampled_outcome
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_program, check_waveforms

_EXACT_BITS = 4
_MOST_EXACT_STEPS = 2**22
_MOST_SAMPLED_OPERATIONS = 100_000
_NOTABLE_QUADRATURE_ERROR = 1e-3
_NOTABLE_SHORTCUTS = 0.05
"""The shortcuts' estimates add every gate's worst case, so the true error is mostly far smaller."""


def check_engine(engine: str) -> None:
    """Refuse an engine that is unknown or not installed."""
    check_choice("engine", engine, ENGINES)
    if engine == "dynamics":
        import qiskit_nzcz.playback.dynamics  # noqa: F401


def _driven_qubits(program: Program, waveforms: Waveforms | None = None) -> list[int]:
    """Return the qubits that get a gate, or are measured in mid-circuit."""
    schedule = program.schedule
    driven = {*schedule.gate_qubits, *(op.qubits[0] for op in schedule.early_measurements)}
    if waveforms is not None:
        check_waveforms(waveforms, program.device, schedule.readout_start)
        driven.update(q for q, drive in enumerate(waveforms.drive) if drive.any())
    return sorted(driven) or [0]


def choose_method(
    program: Program,
    *,
    method: str,
    engine: str,
    given: bool = False,
    qubits: list[int] | None = None,
) -> str:
    """Return the method, or refuse a program that is too large.

    ``given`` says that other waveforms are played than the program's own. ``qubits`` are the
    simulated ones, if they are known already.
    """
    check_choice("method", method, METHODS)
    schedule = program.schedule
    early = program.schedule.early_measurements
    qubits = qubits or _driven_qubits(program)
    needs_exact = engine != "jax" or given
    if method == "auto":
        small = len(qubits) <= EXACT_QUBITS and len({op.clbit for op in early}) <= _EXACT_BITS
        method = "exact" if small or needs_exact else "trajectories"
    couplers = len(with_couplers(program.device, qubits)) - len(qubits)
    check_size(len(qubits), method, engine, couplers)
    if method != "trajectories":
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
    return method


def play_program(
    program: Program,
    settings: Settings,
    *,
    waveforms: Waveforms | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Outcome:
    """Play a program from the ground state. The arguments are those of :func:`simulate`."""
    check_program(program)
    check_engine(settings.engine)
    choose = partial(
        choose_method,
        program,
        method=settings.method,
        engine=settings.engine,
        given=bool(waveforms),
    )
    driven = _driven_qubits(program, waveforms)
    choose(qubits=driven)  # a quick refusal, before any neighbour is tried
    register = choose_register(program, driven)
    hit = ", ".join(program.device.qubits[q].name for q in register.qubits if q not in driven)
    with located(f"The pulses reach {hit} too, which must then be simulated. " if hit else ""):
        settings = replace(settings, method=choose(qubits=register.qubits))
    with never_silent(show=progress):
        if settings.method == "trajectories":
            outcome = sampled_outcome(program, register, settings, executor, progress)
        else:
            outcome = exact_outcome(program, register, settings, waveforms, executor, progress)
    notable = max(_NOTABLE_QUADRATURE_ERROR, 10 * settings.tolerance)
    if settings.method != "trajectories" and outcome.error > notable and settings.nodes is None:
        _warn(
            f"The circuit is so long that the mean over quasi-static noise is sampled, and "
            f"may be off by {outcome.error:.1g}. Ask for a full grid (nodes=200, --nodes 200)."
        )
    outcome.shortcuts["neighbours that get no pulse are kept in 0"] = register.error
    couplers = couplers_beside(program.device, register.qubits)
    outcome.shortcuts["a flux pulse's tail ends with its branch"] = branch_tail_error(
        program, [*register.qubits, *couplers]
    )
    if gives_couplers_levels(settings.method, settings.engine):
        couplers = sorted(set(couplers).difference(with_couplers(program.device, register.qubits)))
    outcome.shortcuts["an idle coupler has no levels"] = idle_coupler_error(
        program, couplers, settings.noise, waveforms
    )
    shortcuts = sum(outcome.shortcuts.values())
    outcome.error = min(outcome.error + shortcuts, 1.0)
    if shortcuts > _NOTABLE_SHORTCUTS:
        largest = max(outcome.shortcuts, key=outcome.shortcuts.__getitem__)
        _warn(
            f"A probability may be off by up to {outcome.error:.1g}, mostly because {largest}. "
            "Check it on a shorter circuit, or on fewer qubits with the exact method."
        )
    return outcome


def _warn(message: str) -> None:
    warnings.warn(message, NetZeroWarning, stacklevel=4)
