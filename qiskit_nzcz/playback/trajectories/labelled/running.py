"""Many labelled trajectories, spread over this machine's cores or an executor."""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads, run_tasks
from qiskit_nzcz._common.progress import say, track
from qiskit_nzcz.device.device import with_couplers
from qiskit_nzcz.playback.branching import Measured
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.other_chip import misreadings
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.trajectories.labelled.leaks import Leaks
from qiskit_nzcz.playback.trajectories.labelled.tape import Tape, Writer
from qiskit_nzcz.playback.trajectories.planning import plan_trajectories
from qiskit_nzcz.playback.trajectories.sampling import normal_points
from qiskit_nzcz.pulses.schedule import Schedule, When
from qiskit_nzcz.transpiler.program import Program

MOST_QUBITS = 22
"""In the state at once."""
_DRAWS = 2**18
_TASK_WORK = 5e8
"""Amplitudes times instructions: a task of some tenths of a second."""
_LEAST_TASKS = 16


class Drawn(NamedTuple):
    """Final states that were drawn from trajectories, those of one trajectory side by side.

    Attributes:
        qubits: Those that were simulated.
        records: For each draw, the classical bits of mid-circuit as one Python number.
        levels: Of each qubit before the final readout, shape ``(draws, qubits)``.
        trajectories: How many there were.
        overlaps: For each target V, V^dagger times each trajectory's state: ``(trajectories, r)``.
        measured: The levels' populations at each earlier measurement.
        in_couplers: The population that gates have left in couplers.
        shortcuts: How far a probability may be off through each approximation, by its name.
    """

    qubits: list[int]
    records: Array
    levels: Array
    trajectories: int
    overlaps: list[Array]
    measured: Measured
    in_couplers: float
    shortcuts: dict[str, float]


def peak_width(schedule: Schedule, qubits: Sequence[int]) -> int:
    """Return the most of some ``qubits`` that are in a trajectory's state at once."""
    simulated = set(qubits)
    inside: set[int] = set()
    peak = 0
    for op in schedule.with_loops_unrolled():
        if op.name == "measure":
            inside.difference_update(op.qubits)
        elif op.pulses and op.name != "park":
            inside.update(simulated.intersection(op.qubits))
        elif isinstance(op.control, When):  # whose measurements may not happen
            inside.update(simulated.intersection(op.control.body.gate_qubits))
        peak = max(peak, len(inside))
    return peak


def draw_trajectories(
    program: Program,
    register: Register,
    settings: Settings,
    *,
    shots: int | None = None,
    targets: Sequence[Array] = (),
    executor: Executor | None = None,
    progress: bool = False,
) -> Drawn:
    """Return draws from the final states of trajectories that start in the ground state.

    With ``shots`` there are so many, which are independent. Without, each trajectory gets many
    evenly spaced ones. ``targets`` are matrices with a row for each state of two-level qubits.
    """
    from qiskit_nzcz.playback.trajectories.labelled.compiling import kernel_folder  # needs Numba

    device = program.device
    qubits = register.qubits
    modes = with_couplers(device, qubits)
    plan = plan_trajectories(program, register, settings.noise)
    leaks = Leaks()
    writer = Writer(modes, {qubit: misreadings(program, qubit) for qubit in qubits})
    tape = writer.tape(leaks.joined(plan.steps))

    count = min(settings.trajectories, shots or settings.trajectories)
    total = shots or max(_DRAWS // count, 1) * count
    draws = np.diff(np.arange(count + 1) * total // count)
    random = np.random.default_rng(settings.seed)
    spread = [device.modes[mode].flux_noise_static * (settings.noise == "full") for mode in modes]
    offsets = normal_points(count, len(modes), random) * spread

    width = peak_width(program.schedule, qubits)
    wanted = math.ceil(count * len(tape.instructions) * 2**width / _TASK_WORK)
    groups = np.array_split(np.arange(count), min(max(wanted, _LEAST_TASKS), count))
    tasks = list(
        zip(
            (offsets[g] for g in groups),
            (draws[g] for g in groups),
            random.spawn(len(groups)),
            strict=True,
        )
    )
    sizes = _Sizes(len(qubits), width, writer.clbits, len(writer.measurements))
    bras = [np.ascontiguousarray(target.conj().T, np.complex64) for target in targets]
    work = partial(_run, tape, sizes, bras, shots is None)
    label = "Batches of trajectories"
    if not any(kernel_folder().rglob("walking*.nbc")):
        say("Compiling the kernel for wide circuits, which is then kept ...", show=progress)
    if executor is None:
        batches = list(track(in_threads(work, tasks), label, show=progress, total=len(tasks)))
    else:
        batches = run_tasks(work, tasks, label, executor=executor, progress=progress)

    records, levels, overlaps, counted, in_couplers = zip(*batches, strict=True)
    measured: Measured = {}
    for key, own in zip(writer.measurements, sum(counted) / count, strict=True):  # type: ignore[arg-type]
        measured[key] = measured.get(key, 0) + own
    return Drawn(
        qubits=qubits,
        records=np.concatenate(records).repeat(draws),
        levels=np.concatenate(levels),
        trajectories=count,
        overlaps=[np.concatenate(own) for own in zip(*overlaps, strict=True)],
        measured=measured,
        in_couplers=sum(in_couplers) / count,
        shortcuts={
            "trajectories treat each gate apart from the others": plan.error,
            "the leaks of different gates do not interfere": leaks.error,
            "weak exchanges, and those with a qubit at rest, do not interfere": math.hypot(
                *writer.parted
            ),
        },
    )


class _Sizes(NamedTuple):
    qubits: int
    width: int
    clbits: int
    measurements: int


def _run(
    tape: Tape,
    sizes: _Sizes,
    bras: list[Array],
    evenly: bool,
    task: tuple[Array, Array, np.random.Generator],
) -> tuple[Array, Array, list[Array], Array, float]:
    """Return the parts of :class:`Drawn` for the trajectories of some offsets, not yet as means."""
    from qiskit_nzcz.playback.trajectories.labelled.amplitudes import (  # only this needs Numba
        draw,
        new_state,
        overlaps_with,
    )
    from qiskit_nzcz.playback.trajectories.labelled.walking import walk

    offsets, draws, random = task
    state = new_state(sizes.qubits, sizes.width, sizes.clbits)
    measured = np.zeros((sizes.measurements, 3))
    records = np.zeros(len(offsets), object)
    overlaps = [np.zeros((len(offsets), len(bra)), complex) for bra in bras]
    levels = []
    in_couplers = 0.0
    for k, count in enumerate(draws):
        in_couplers += walk(tape, state, offsets[k], random, measured)
        uniforms = (np.arange(count) + random.random()) / count if evenly else random.random(count)
        indices = draw(state, np.sort(uniforms))
        bits = indices[:, None] >> state.slots.clip(0) & 1
        levels.append(np.where(state.slots < 0, state.levels, bits).astype(np.int8))
        records[k] = int.from_bytes(np.packbits(state.bits, bitorder="little"), "little")
        for bra, own in zip(bras, overlaps, strict=True):
            own[k] = overlaps_with(state, bra)
    return records, np.concatenate(levels), overlaps, measured, in_couplers
