r"""Moving random state vectors through a plan's steps, and taking their mean.

At a channel with Kraus operators :math:`K_k`, a trajectory draws one with the chance
:math:`\|K_k \psi\|^2`, and goes on from :math:`K_k \psi / \|K_k \psi\|`. It also draws each qubit's
quasi-static flux offset once, and gets that offset's phase at every step.

Virtual Z rotations are not applied to the state. Each trajectory adds them up, turns its later
microwave pulses by that sum, and applies it at the very end.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.playback.branching import Measured
from qiskit_nzcz.playback.neighbours import Register
from qiskit_nzcz.playback.outcomes import Outcome
from qiskit_nzcz.playback.trajectories.planning import plan_trajectories
from qiskit_nzcz.playback.trajectories.steps import Apply, Branch, Phases, Step, VirtualZ
from qiskit_nzcz.pulses.schedule import Operation
from qiskit_nzcz.transpiler.program import Program

_AMPLITUDES_AT_ONCE = 2**18


def sampled_outcome(
    program: Program, register: Register, *, noise: str, count: int, seed: int, progress: bool
) -> Outcome:
    """Return the mean over ``count`` trajectories from the ground state."""
    qubits = register.qubits
    plan = plan_trajectories(program, register, noise)
    spread = [program.device.qubits[q].flux_noise_static if noise == "full" else 0 for q in qubits]
    is_random = noise != "none" or program.schedule.dynamic
    count = count if is_random else 1
    size = max(_AMPLITUDES_AT_ONCE // 3 ** len(qubits), 1)
    sizes = [min(size, count - done) for done in range(0, count, size)]

    def run(task: tuple[int, np.random.Generator]) -> Outcome:
        size, random = task
        batch = _Batch(
            vectors=np.eye(1, 3 ** len(qubits), dtype=complex).repeat(size, axis=0),
            bits=np.zeros(size, dtype=object),
            frames=np.zeros((size, len(qubits))),
            offsets=random.normal(size=(size, len(qubits))) * spread,
        )
        walker = _Walker(program.device, qubits, random)
        walker.follow(batch, plan.steps)
        return walker.outcome(batch)

    mean = Outcome(qubits, "trajectories", error=0.5 / math.sqrt(count) if is_random else 0.0)
    mean.shortcuts["trajectories treat each gate apart from the others"] = plan.error
    generators = np.random.default_rng(seed).spawn(len(sizes))
    batches = in_threads(run, zip(sizes, generators, strict=True))
    for batch in track(batches, "Batches of trajectories", show=progress, total=len(sizes)):
        mean.add(batch, 1 / count)
    return mean


@dataclass
class _Batch:
    """Some trajectories, one in each row.

    Attributes:
        vectors: Shape ``(trajectories, 3**qubits)``, the first qubit being the highest digit.
        bits: All classical bits as one number.
        frames: The sum of each qubit's virtual Z rotations, shape ``(trajectories, qubits)``.
        offsets: Each qubit's quasi-static flux offset, of the same shape.
    """

    vectors: Array
    bits: Array
    frames: Array
    offsets: Array

    def take(self, rows: Array) -> "_Batch":
        """Return a copy of some trajectories."""
        return _Batch(*(getattr(self, field.name)[rows] for field in fields(self)))

    def put(self, rows: Array, part: "_Batch") -> None:
        """Put back what :meth:`take` gave."""
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


class _Walker:
    """Moves a batch through steps, with one stream of random numbers."""

    def __init__(self, device: Device, qubits: list[int], random: np.random.Generator) -> None:
        self._device = device
        self._qubits = qubits
        self._random = random
        self._levels = _levels(len(qubits))
        self._measured: Measured = defaultdict(lambda: np.zeros(3))

    def follow(self, batch: _Batch, steps: Sequence[Step]) -> None:
        """Change ``batch`` in place."""
        for step in steps:
            if isinstance(step, Apply):
                self._apply(batch, step)
            elif isinstance(step, Phases):
                levels = dict(zip(self._qubits, self._levels, strict=True))
                phase = sum(table[*(levels[q] for q in on)] for on, table in step.tables)
                batch.vectors *= np.exp(1j * phase)
            elif isinstance(step, VirtualZ):
                batch.frames[:, self._qubits.index(step.qubit)] += step.angle
            elif isinstance(step, Branch):
                taken = np.array([step.condition.holds(bits) for bits in batch.bits], dtype=bool)
                for rows, arm in ((~taken, step.skipped), (taken, step.taken)):
                    if rows.any():
                        part = batch.take(rows)
                        self.follow(part, arm)
                        batch.put(rows, part)
            else:
                self._measure(batch, step)

    def _apply(self, batch: _Batch, step: Apply) -> None:
        """Apply one of a channel's Kraus operators to each trajectory."""
        channel = step.channel
        columns = [self._qubits.index(qubit) for qubit in channel.qubits]
        kraus = channel.kraus if channel.before is None else channel.kraus @ channel.before
        angles = batch.frames[:, columns] if step.angles is None else step.angles
        # Phases of shape (trajectories, states): into the gate's frame and back out of it, with
        # half of the offset's phase on either side.
        frame = angles @ _levels(len(columns))
        drift = batch.offsets[:, columns] @ channel.slopes / 2
        before = np.exp(1j * (drift + frame))
        after = np.exp(1j * (drift - frame))
        parts = self._gather(batch.vectors, columns)
        if len(kraus) == 1:
            operators = kraus
        else:
            # The chance of K is tr(K^dagger K rho), with rho the state of these qubits alone.
            rho = before[:, :, None] * (parts @ parts.conj().mT) * before.conj()[:, None]
            effects = (kraus.conj().mT @ kraus).mT.reshape(len(kraus), -1)
            chances = (rho.reshape(len(parts), -1) @ effects.T).real.clip(0)
            drawn = self._draw(chances)
            operators = kraus[drawn]
            after /= np.sqrt(chances[np.arange(len(parts)), drawn])[:, None]
        batch.vectors = self._scatter(
            after[:, :, None] * operators * before[:, None] @ parts, columns
        )

    def _measure(self, batch: _Batch, measurement: Operation) -> None:
        (qubit,) = measurement.qubits
        columns = [self._qubits.index(qubit)]
        parts = self._gather(batch.vectors, columns)
        chances = (parts.real**2 + parts.imag**2).sum(axis=2)
        self._measured[measurement.start, qubit] += chances.sum(axis=0)
        level = self._draw(chances)
        kept = np.eye(3)[level] / np.sqrt(chances[np.arange(len(parts)), level])[:, None]
        batch.vectors = self._scatter(parts * kept[:, :, None], columns)
        errors = np.array(self._device.qubits[qubit].readout_errors)[np.minimum(level, 1)]
        reads_one = (level > 0) ^ (self._random.random(len(level)) < errors)
        mask = 1 << (measurement.clbit or 0)
        batch.bits = np.where(reads_one, batch.bits | mask, batch.bits & ~mask)

    def _draw(self, chances: Array) -> Array:
        """Return for each row of ``chances`` the index of a random entry."""
        totals = np.cumsum(chances, axis=1)
        return (totals < self._random.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)

    def _axes(self, columns: list[int]) -> list[int]:
        others = [k for k in range(len(self._qubits)) if k not in columns]
        return [0, *(1 + k for k in (*columns, *others))]

    def _gather(self, vectors: Array, columns: list[int]) -> Array:
        """Return shape ``(trajectories, states of these qubits, states of the others)``."""
        tensor = vectors.reshape(-1, *(3,) * len(self._qubits)).transpose(self._axes(columns))
        return tensor.reshape(len(tensor), 3 ** len(columns), -1)

    def _scatter(self, parts: Array, columns: list[int]) -> Array:
        """Undo :meth:`_gather`."""
        tensor = parts.reshape(-1, *(3,) * len(self._qubits))
        return tensor.transpose(np.argsort(self._axes(columns))).reshape(len(parts), -1)

    def outcome(self, batch: _Batch) -> Outcome:
        """Return the sum over a batch."""
        inside = self._levels.max(axis=0) < 2
        block = batch.vectors[:, inside] * np.exp(1j * batch.frames @ self._levels[:, inside])
        populations = np.abs(batch.vectors) ** 2
        sums = {bits: populations[batch.bits == bits].sum(axis=0) for bits in set(batch.bits)}
        state = block.T @ block.conj()
        return Outcome(self._qubits, "trajectories", sums, state, dict(self._measured))


def _levels(count: int) -> Array:
    """Return each qubit's level in each state, shape ``(count, 3**count)``."""
    return np.indices((3,) * count, np.int8).reshape(count, -1)
