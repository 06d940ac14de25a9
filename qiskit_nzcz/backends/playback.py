"""Choosing how a program is simulated, and refusing what is too large."""

import warnings

from qiskit_nzcz._common.errors import (
    NetZeroError,
    NetZeroWarning,
    check_choice,
    check_count,
    check_seed,
)
from qiskit_nzcz.backends.exact import exact_outcome
from qiskit_nzcz.backends.outcomes import Outcome
from qiskit_nzcz.backends.trajectories import sampled_outcome
from qiskit_nzcz.lines.line import oversampling
from qiskit_nzcz.simulation.model import NOISE_LEVELS
from qiskit_nzcz.transpiler.program import Program, Waveforms, check_program

ENGINES = ("jax", "dynamics")
METHODS = ("auto", "exact", "trajectories")
EXACT_QUBITS = 3
"""The most qubits that get the exact method unasked, and that qiskit-dynamics takes."""
TRAJECTORIES = 4000
_MOST_QUBITS = {"exact": 4, "trajectories": 9}
_EXACT_BITS = 4
_MOST_EXACT_STEPS = 2**22
_MOST_SAMPLED_OPERATIONS = 100_000


def check_engine(engine: str) -> None:
    """Refuse an engine that is unknown or not installed."""
    check_choice("engine", engine, ENGINES)
    if engine == "dynamics":
        import qiskit_nzcz.backends.dynamics  # noqa: F401


def check_size(count: int, method: str = "trajectories", engine: str = "jax") -> None:
    """Refuse more qubits than a method takes, saying what they would need."""
    most = EXACT_QUBITS if engine == "dynamics" else _MOST_QUBITS[method]
    if count > most:
        exponent = count * (2 if method == "exact" else 1)
        size = (
            f"{16 * 3.0**exponent / 1e6:,.0f} MB" if exponent < 25 else f"16 x 3^{exponent} bytes"
        )
        raise NetZeroError(
            f"The circuit uses {count} qubits, and the limit of the {method} method on {engine} "
            f"is {most}: each state would need {size} of memory, and a mean takes very many. "
            "Report its gates alone (--gates-only, report_gates), or use aer_noise_model()."
        )


def choose_method(
    program: Program, *, method: str, engine: str, given: bool = False
) -> tuple[list[int], str]:
    """Return the qubits to simulate and the method, or refuse a program that is too large.

    ``given`` says that other waveforms are played than the program's own.
    """
    check_choice("method", method, METHODS)
    schedule, early = program.schedule, program.schedule.early_measurements
    qubits = sorted({*schedule.gate_qubits, *(op.qubits[0] for op in early)}) or [0]
    needs_exact = engine != "jax" or given
    if method == "auto":
        small = len(qubits) <= EXACT_QUBITS and len({op.clbit for op in early}) <= _EXACT_BITS
        method = "exact" if small or needs_exact else "trajectories"
    check_size(len(qubits), method, engine)
    if method == "exact":
        lines = (program.device.qubits[q].line for q in qubits)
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
    return qubits, method


def play_program(
    program: Program,
    *,
    noise: str,
    engine: str = "jax",
    method: str = "auto",
    nodes: int | None = None,
    trajectories: int = TRAJECTORIES,
    seed: int = 0,
    waveforms: Waveforms | None = None,
    progress: bool = False,
) -> Outcome:
    """Play a program from the ground state. The options are those of :func:`simulate`."""
    check_program(program)
    check_engine(engine)
    check_choice("noise", noise, NOISE_LEVELS)
    check_count("trajectories", trajectories, most=10**7)
    check_seed("seed", seed)
    if nodes is not None:
        check_count("nodes", nodes, most=200)
    qubits, method = choose_method(program, method=method, engine=engine, given=bool(waveforms))
    if method == "trajectories":
        return sampled_outcome(
            program, qubits, noise=noise, count=trajectories, seed=seed, progress=progress
        )
    outcome = exact_outcome(
        program,
        qubits,
        noise=noise,
        engine=engine,
        nodes=nodes,
        waveforms=waveforms,
        progress=progress,
    )
    if outcome.error > 1e-3 and nodes is None:
        warnings.warn(
            f"The circuit is so long that the mean over quasi-static noise may be off by "
            f"{outcome.error:.1g}. Ask for more nodes (nodes=, --nodes), or for trajectories.",
            NetZeroWarning,
            stacklevel=3,
        )
    return outcome
