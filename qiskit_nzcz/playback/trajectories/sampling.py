r"""Moving random state vectors through a plan's steps, and taking their mean.

At a channel with Kraus operators :math:`K_k`, a trajectory draws one with the chance
:math:`\|K_k \psi\|^2`, and goes on from :math:`K_k \psi / \|K_k \psi\|`. It also has a quasi-static
flux offset on each mode, and gets that offset's phase at every step.

Noise is weak, so most trajectories draw the same operators. Those that have done so, and have the
same offsets, share one row of a batch. A row is split only when some of its trajectories draw
something else. For that to help, few distinct offsets are drawn if their phases are small.

Virtual Z rotations are not applied to the state. Each row adds them up, turns its later microwave
pulses by that sum, and applies it at the very end. Amplitudes have single precision, whose error of
about 1e-6 is far below that of sampling.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads, run_tasks
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.device.device import Device, with_couplers
from qiskit_nzcz.playback.branching import Measured
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.other_chip import Misreadings, misreadings, thermal_chance
from qiskit_nzcz.playback.outcomes import Outcome
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.trajectories.planning import plan_trajectories
from qiskit_nzcz.playback.trajectories.steps import Apply, Branch, Phases, Step, VirtualZ
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.transpiler.program import Program

_AMPLITUDES_AT_ONCE = 2**21
"""Of a batch's trajectories, if every one came to have its own row."""
_LEAST_OFFSETS = 64
_ROWS = ("vectors", "norms", "counts", "bits", "frames", "offsets")
"""The fields of a batch that have an entry for each row."""


def sampled_outcome(
    program: Program,
    register: Register,
    settings: Settings,
    executor: Executor | None,
    progress: bool,
) -> Outcome:
    """Return the mean over trajectories from the ground state."""
    device = program.device
    qubits = register.qubits
    plan = plan_trajectories(program, register, settings.noise)
    is_warm = any(thermal_chance(program, qubit) for qubit in qubits)
    is_random = settings.noise != "none" or program.schedule.dynamic or is_warm
    count = settings.trajectories if is_random or device.couplers else 1
    random = np.random.default_rng(settings.seed)
    modes = with_couplers(device, qubits)
    sigmas = [device.modes[mode].flux_noise_static for mode in modes]
    spread = np.array(sigmas) if settings.noise == "full" else np.zeros(len(modes))

    # With a typical phase s from the offsets, a probability scatters by at most s / 2 between
    # them, and stratified offsets take out most of that. These few then add little to the error.
    phase = np.linalg.norm(_offset_phases(plan.steps, modes) * spread)
    distinct = min(max(math.ceil(count * phase**2 / 4), _LEAST_OFFSETS), count)
    offsets = normal_points(distinct, len(modes), random) * spread
    offset_of = np.arange(count) * distinct // count  # each trajectory's

    size = max(_AMPLITUDES_AT_ONCE // 3 ** len(qubits), 1)
    groups = np.array_split(offset_of, math.ceil(count / size))
    tasks = []
    for group, generator in zip(groups, random.spawn(len(groups)), strict=True):
        rows, counts = np.unique(group if phase else 0 * group, return_counts=True)
        tasks.append((offsets[rows], counts, generator))
    errors = {qubit: misreadings(program, qubit) for qubit in qubits}
    work = partial(_run, device, qubits, errors, plan.steps)
    label = "Batches of trajectories"
    if executor is None:
        batches = list(track(in_threads(work, tasks), label, show=progress, total=len(tasks)))
    else:
        batches = run_tasks(work, tasks, label, executor=executor, progress=progress)

    mean = Outcome(qubits, "trajectories", error=0.5 / math.sqrt(count) if is_random else 0.0)
    mean.shortcuts["trajectories treat each gate apart from the others"] = plan.error
    for batch in batches:
        mean.add(batch, 1 / count)
    if count > 1 and not is_random:  # the trajectories differ only in what stays in couplers
        mean.error = math.sqrt(max(mean.in_couplers, 0.0) / count) + min(
            mean.in_couplers, 1 / count
        )
    return mean


def _offset_phases(steps: Sequence[Step], modes: list[int]) -> Array:
    """Return the most phase that each mode can give per unit of its flux offset."""
    total = np.zeros(len(modes))
    for step in steps:
        if isinstance(step, Branch):
            total += np.maximum(*(_offset_phases(arm, modes) for arm in step[1:]))
        elif isinstance(step, Apply):
            channel = step.channel
            columns = [modes.index(mode) for mode in (*channel.qubits, *channel.couplers)]
            inside = _levels(len(channel.qubits)).max(axis=0) < 2
            total[columns] += np.ptp(channel.slopes[:, inside], axis=1)
    return total


def normal_points(count: int, size: int, random: np.random.Generator) -> Array:
    """Return standard normal points, shape ``(count, size)``, stratified along each axis."""
    strata = random.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T
    return ndtri((strata + random.uniform(1e-9, 1 - 1e-9, strata.shape)) / count)


def _run(
    device: Device,
    qubits: list[int],
    errors: Mapping[int, Misreadings],
    steps: Sequence[Step],
    task: tuple[Array, Array, np.random.Generator],
) -> Outcome:
    """Return the sum over the trajectories of some offsets, with so many for each."""
    offsets, counts, random = task
    batch = _Batch(
        vectors=np.eye(1, 3 ** len(qubits), dtype=np.complex64).repeat(len(counts), axis=0),
        norms=np.ones(len(counts)),
        counts=counts,
        bits=np.zeros(len(counts), dtype=object),
        frames=np.zeros((len(counts), len(qubits))),
        offsets=offsets,
        order=list(range(len(qubits))),
    )
    walker = _Walker(device, qubits, errors, random)
    return walker.outcome(walker.follow(batch, steps))


@dataclass
class _Batch:
    """Some rows, each of trajectories that are alike so far.

    Attributes:
        vectors: Shape ``(rows, 3**qubits)``.
        norms: Their squares' sums. The next channel divides by those, at no cost.
        counts: How many trajectories each row stands for.
        bits: All classical bits as one number.
        frames: The sum of each qubit's virtual Z rotations, shape ``(rows, qubits)``.
        offsets: The quasi-static flux offset of each qubit, and then of each coupler among them.
        order: The qubits as the digits of ``vectors`` now stand, the highest first. A step moves
            its own to the front and leaves them there, which saves a copy.
    """

    vectors: Array
    norms: Array
    counts: Array
    bits: Array
    frames: Array
    offsets: Array
    order: list[int]

    def take(self, rows: Array) -> "_Batch":
        """Return a copy of some rows."""
        arrays: dict[str, Any] = {name: getattr(self, name)[rows] for name in _ROWS}
        return replace(self, **arrays)

    def joined(self, other: "_Batch") -> "_Batch":
        """Return the rows of both batches."""
        other.leading(self.order)
        arrays: dict[str, Any] = {
            n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in _ROWS
        }
        return replace(self, **arrays)

    def leading(self, columns: list[int]) -> Array:
        """Move qubits to the front, and return a view ``(rows, their states, other states)``."""
        order = [*columns, *(k for k in self.order if k not in columns)]
        rows, size = self.vectors.shape
        if order != self.order:
            digits = np.arange(size).reshape((3,) * len(order))
            places = digits.transpose([self.order.index(k) for k in order]).ravel()
            self.vectors = np.take(self.vectors, places, axis=1)
            self.order = order
        return self.vectors.reshape(rows, 3 ** len(columns), size // 3 ** len(columns))


class _Walker:
    """Moves a batch through steps, with one stream of random numbers."""

    def __init__(
        self,
        device: Device,
        qubits: list[int],
        errors: Mapping[int, Misreadings],
        random: np.random.Generator,
    ) -> None:
        self._errors = errors
        self._qubits = qubits
        self._modes = with_couplers(device, qubits)
        self._in_couplers = 0.0
        self._random = random
        self._levels = _levels(len(qubits))
        self._measured: Measured = defaultdict(lambda: np.zeros(3))

    def follow(self, batch: _Batch, steps: Sequence[Step]) -> _Batch:
        """Return ``batch`` after the steps. It is changed on the way."""
        owed: list[tuple[tuple[int, ...], Array]] = []  # phases in a row are applied together
        for step in steps if len(batch.counts) else ():
            if isinstance(step, Phases):
                owed += step.tables
            elif isinstance(step, VirtualZ):
                batch.frames[:, self._qubits.index(step.qubit)] += step.angle
            else:
                self._turn(batch, owed)
                owed = []
                if isinstance(step, Apply):
                    batch = self._apply(batch, step)
                elif isinstance(step, Branch):
                    holds = np.array([step.condition.holds(bits) for bits in batch.bits], bool)
                    skipped = self.follow(batch.take(~holds), step.skipped)
                    batch = skipped.joined(self.follow(batch.take(holds), step.taken))
                else:
                    batch = self._measure(batch, step)
        self._turn(batch, owed)
        return batch

    def _turn(self, batch: _Batch, tables: list[tuple[tuple[int, ...], Array]]) -> None:
        if tables:
            digits = zip(batch.order, self._levels, strict=True)
            levels = {self._qubits[column]: row for column, row in digits}
            phase = sum(table[*(levels[q] for q in on)] for on, table in tables)
            batch.vectors *= np.exp(1j * phase).astype(np.complex64)

    def _apply(self, batch: _Batch, step: Apply) -> _Batch:
        """Apply one of a channel's Kraus operators to each trajectory."""
        channel = step.channel
        columns = [self._qubits.index(qubit) for qubit in channel.qubits]
        kraus = channel.kraus if channel.before is None else channel.kraus @ channel.before
        angles = batch.frames[:, columns] if step.angles is None else step.angles
        # Phases of shape (rows, states): into the gate's frame and back out of it, with half of
        # the offset's phase on either side.
        frame = angles @ _levels(len(columns))
        couplers = [self._modes.index(mode) for mode in channel.couplers]
        drift = batch.offsets[:, columns + couplers] @ channel.slopes / 2
        before = np.exp(1j * (drift + frame)) / np.sqrt(batch.norms)[:, None]
        after = np.exp(1j * (drift - frame))
        parts = batch.leading(columns)
        if channel.left is not None:
            left = before[:, :, None].conj() * channel.left * before[:, None]
            each = np.vecdot(parts, left.astype(np.complex64) @ parts).real.sum(axis=1)
            self._in_couplers += float(batch.counts @ each)

        def moved(rows: Array | slice, operators: Array) -> Array:
            turned = after[rows, :, None] * operators * before[rows, None]
            vectors = turned.astype(np.complex64) @ parts[rows]
            return vectors.reshape(len(vectors), batch.vectors.shape[1])

        # The first operator is that of no decay. Nearly every trajectory draws it.
        quiet = replace(batch, vectors=moved(slice(None), kraus[0]))
        if len(kraus) == 1:
            return replace(quiet, norms=np.ones(len(parts)))
        quiet.norms = _norms(quiet.vectors)
        chance = np.minimum(quiet.norms, 1)
        jumping = self._random.binomial(batch.counts, 1 - chance)
        quiet.counts = batch.counts - jumping
        rows = np.flatnonzero(jumping)
        if not len(rows):
            return quiet

        # The chance of K is tr(K^dagger K rho), with rho the state of these qubits alone.
        own = parts[rows]
        rho = before[rows, :, None] * (own @ own.conj().mT) * before[rows, None].conj()
        effects = (kraus[1:].conj().mT @ kraus[1:]).mT.reshape(len(kraus) - 1, -1)
        chances = (rho.reshape(len(rows), -1) @ effects.T).real.clip(0)
        # A jump that only rounding has asked for cannot happen.
        possible = chances.sum(axis=1) > 1e-12
        quiet.counts[rows[~possible]] = batch.counts[rows[~possible]]
        drawn, operators, counts = self._split(jumping[rows[possible]], chances[possible])
        sources = rows[possible][drawn]
        jumped = replace(batch.take(sources), counts=counts)
        jumped.vectors = moved(sources, kraus[1 + operators])
        jumped.norms = _norms(jumped.vectors)
        return _without_empty_rows(quiet, jumped)

    def _split(self, counts: Array, chances: Array) -> tuple[Array, Array, Array]:
        """Let each row's trajectories draw. Return each group's row, draw and count."""
        drawn = self._random.multinomial(counts, chances / chances.sum(axis=1, keepdims=True))
        rows, outcomes = np.nonzero(drawn)
        return rows, outcomes, drawn[rows, outcomes]

    def _measure(self, batch: _Batch, measurement: Operation) -> _Batch:
        (qubit,) = measurement.qubits
        parts = batch.leading([self._qubits.index(qubit)])
        chances = (parts.real**2 + parts.imag**2).sum(axis=2, dtype=float)
        chances /= chances.sum(axis=1, keepdims=True)
        self._measured[measurement.start, qubit] += batch.counts @ chances

        # Six outcomes: each level, read as 0 or as 1.
        up, down, from_level_2 = self._errors[qubit]
        readings = np.array([[1 - up, up], [down, 1 - down], [from_level_2, 1 - from_level_2]])
        joint = (chances[:, :, None] * readings).reshape(-1, 6)
        rows, outcomes, counts = self._split(batch.counts, joint)
        level, reads_one = np.divmod(outcomes, 2)
        result = replace(batch.take(rows), counts=counts)
        projected = parts[rows] * np.eye(3, dtype=np.float32)[level, :, None]
        result.vectors = projected.reshape(len(rows), -1)
        result.norms = _norms(result.vectors)
        mask = 1 << (measurement.clbit or 0)
        result.bits = np.where(reads_one, result.bits | mask, result.bits & ~mask)
        return result

    def outcome(self, batch: _Batch) -> Outcome:
        """Return the sum over a batch's trajectories."""
        batch.leading(list(range(len(self._qubits))))
        vectors = batch.vectors.astype(complex)
        vectors *= np.sqrt(batch.counts / (np.abs(vectors) ** 2).sum(axis=1))[:, None]
        inside = self._levels.max(axis=0) < 2
        block = vectors[:, inside] * np.exp(1j * batch.frames @ self._levels[:, inside])
        populations = np.abs(vectors) ** 2
        sums = {bits: populations[batch.bits == bits].sum(axis=0) for bits in set(batch.bits)}
        state = block.T @ block.conj()
        measured = dict(self._measured)
        return Outcome(self._qubits, "trajectories", sums, state, measured, self._in_couplers)


def _without_empty_rows(quiet: _Batch, jumped: _Batch) -> _Batch:
    """Return both batches as one. A row whose trajectories have all jumped is used again."""
    empty = np.flatnonzero(quiet.counts == 0)
    for name in _ROWS:
        getattr(quiet, name)[empty] = getattr(jumped, name)[: len(empty)]
    if len(jumped.counts) == len(empty):
        return quiet
    return quiet.joined(jumped.take(np.arange(len(empty), len(jumped.counts))))


def _norms(vectors: Array) -> Array:
    """Return each row's squared norm."""
    numbers = vectors.view(np.float32)
    return np.vecdot(numbers, numbers).astype(float)


def _levels(count: int) -> Array:
    """Return each qubit's level in each state, shape ``(count, 3**count)``."""
    return np.indices((3,) * count, np.int8).reshape(count, -1)
