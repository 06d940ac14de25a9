"""The approximate method: random state vectors, moved by each gate's own simulated channel.

Each distinct gate is simulated once on its own qubits, from rest and through their lines, and a CZ
again with each neighbour. Idle ZZ, and the phases from each run's quasi-static offsets, are added
between gates. Left out are the lines' memory from gate to gate, what two neighbours do jointly,
and the leakage that an offset causes.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.backends.branching import Measured, stretches
from qiskit_nzcz.backends.local_channels import Channel, LocalChannels
from qiskit_nzcz.backends.outcomes import Outcome
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule, When
from qiskit_nzcz.simulation.model import build_model
from qiskit_nzcz.transpiler.program import Program

_AMPLITUDES_AT_ONCE = 2**18
_LONGEST_STEP = 150e-9
"""A wait is cut into steps this long, so that a decay in it ends the ZZ at about the right time."""
_MOST_STEPS = 16


class _Runs:
    """Some trajectories. Each has its vector, its bits, its virtual Z angles and its offsets."""

    def __init__(self, chip: LocalChannels, count: int, random: np.random.Generator) -> None:
        self.chip, self.random, size = chip, random, len(chip.qubits)
        self.vectors = np.eye(1, 3**size, dtype=complex).repeat(count, axis=0)
        self.bits = np.zeros(count, dtype=object)
        self.frames, self.offsets = (
            np.zeros((count, size)),
            random.normal(size=(count, size)) * chip.spread,
        )
        self.measured: Measured = defaultdict(lambda: np.zeros(3))
        self._asleep = set(chip.qubits)  # still in 0, where waiting does nothing

    def follow(self, schedule: Schedule, start: int, stop: int) -> None:
        for part in stretches(schedule, start, stop):
            if not isinstance(part, Operation):
                self._play(*part)
            elif isinstance(when := part.control, When):
                taken = np.array([when.holds(bits) for bits in self.bits], dtype=bool)
                names, asleep = ("vectors", "bits", "frames", "offsets"), set(self._asleep)
                whole = {name: getattr(self, name) for name in names}
                for rows, body in ((~taken, Schedule((), 0)), (taken, when.body)):
                    if rows.any():
                        vars(self).update({name: array[rows] for name, array in whole.items()})
                        self._asleep = set(asleep)
                        self.follow(body, part.body_start, part.end)
                        for name, array in whole.items():
                            array[rows] = getattr(self, name)
                vars(self).update(whole)

    def _play(self, operations: list[Operation], start: int, stop: int) -> None:
        chip = self.chip
        self._clocks, self._counted = (
            dict.fromkeys(chip.qubits, start),
            dict.fromkeys(chip.zz, float(start)),
        )
        self._phase = np.zeros(self.vectors.shape[1])  # gathered, and not yet applied
        for operation in chip.pieces(operations):
            on, pulses = operation.qubits, operation.pulses
            if not set(on) <= set(chip.qubits) or operation.control:
                continue
            self._wait_until(on if operation.duration else (), operation.start)
            turns = [(on[0], operation.angle)] if operation.name == "rz" else []
            if operation.name == "measure":
                self._measure(operation)
            elif pulses:
                self._gate(operation, pulses)
                turns = pulses.frame_shifts(chip.program.schedule.gate_qubits)
            for qubit, angle in turns:
                self.frames[:, chip.qubits.index(qubit)] += angle
        self._wait_until(chip.qubits, stop)
        self._flush(chip.qubits, stop)

    def _wait_until(self, qubits: Sequence[int], time: int) -> None:
        longest = round(_LONGEST_STEP * self.chip.device.sample_rate)
        for qubit in qubits:
            begin, self._clocks[qubit] = self._clocks[qubit], time
            steps = min(math.ceil((time - begin) / longest), _MOST_STEPS) * (
                qubit not in self._asleep
            )
            for a, b in itertools.pairwise(
                np.linspace(begin, time, steps + 1).round().astype(int).tolist()
            ):
                if b - a > longest / 2:
                    self._flush([qubit], (a + b) / 2)
                self._apply([qubit], self.chip.wait(qubit, b - a), np.zeros(1))

    def _flush(self, touched: Sequence[int], time: float) -> None:
        """Apply the ZZ of the ``touched`` qubits up to ``time``, and all other gathered phase."""
        levels = self.chip.levels
        for (a, b), rates in self.chip.zz.items():
            if (a in touched or b in touched) and time > self._counted[a, b]:
                self._phase += rates[levels[a], levels[b]] * (time - self._counted[a, b])
                self._counted[a, b] = time
        if self._phase.any():
            self.vectors *= np.exp(1j * self._phase)
            self._phase[:] = 0

    def _gate(self, operation: Operation, pulses: GatePulses) -> None:
        chip, on = self.chip, operation.qubits
        self._asleep -= set(on)
        self._clocks |= dict.fromkeys(on, operation.end)
        if pulses.drive:  # about an axis that the virtual Z rotations have turned
            weights = np.abs(pulses.drive[on[0]].real) + 1e-12
            self._flush(
                on, operation.start + np.average(np.arange(len(weights)) + 0.5, weights=weights)
            )
            return self._apply(on, chip.gate(pulses), self.frames[:, [chip.qubits.index(on[0])]])
        for other in sorted(pulses.spectators.keys() & chip.program.schedule.gate_qubits):
            self._flux_step((*on, other), chip.beside(pulses, other), operation)
            self._uncount(
                [pair for pair in chip.zz if other in pair and {*pair} & {*on}],
                pulses.spectators[other].share * operation.duration,
            )
        self._flux_step(on, chip.gate(pulses), operation)
        self._uncount([pair for pair in chip.zz if pair == on], operation.duration)

    def _flux_step(self, qubits: tuple[int, ...], channel: Channel, operation: Operation) -> None:
        """When a flux pulse starts sets the phase of what it exchanges."""
        device = self.chip.device
        turns = (
            build_model(device, qubits, "none").frequencies * operation.start / device.sample_rate
        )
        self._apply(qubits, channel, -2 * np.pi * turns)

    def _uncount(self, pairs: list[tuple[int, int]], samples: float) -> None:
        """Take back the idle ZZ that a channel holds itself."""
        for a, b in pairs:
            self._phase -= self.chip.zz[a, b][self.chip.levels[a], self.chip.levels[b]] * samples

    def _split(self, qubits: Sequence[int]) -> tuple[Array, list[int]]:
        """Return the vectors with ``qubits`` on the second axis, and the order of all axes."""
        axes = [1 + self.chip.qubits.index(q) for q in qubits]
        order = [0, *axes, *(k for k in range(1, 1 + len(self.chip.qubits)) if k not in axes)]
        tensor = self.vectors.reshape(-1, *(3,) * len(self.chip.qubits)).transpose(order)
        return tensor.reshape(len(tensor), 3 ** len(qubits), -1), order

    def _join(self, parts: Array, order: list[int]) -> None:
        tensor = parts.reshape(-1, *(3,) * len(self.chip.qubits)).transpose(np.argsort(order))
        self.vectors = tensor.reshape(len(parts), -1)

    def _draw(self, chances: Array) -> Array:
        totals = np.cumsum(chances, axis=1)
        return (totals < self.random.random((len(chances), 1)) * totals[:, -1:]).sum(axis=1)

    def _apply(self, qubits: Sequence[int], channel: Channel, angles: Array) -> None:
        """Apply one Kraus operator to each trajectory, in the frame turned by ``angles``."""
        parts, order = self._split(qubits)
        drift = self.offsets[:, [self.chip.qubits.index(q) for q in qubits]] @ channel.slopes / 2
        frame = angles @ np.indices((3,) * len(qubits)).reshape(len(qubits), -1)
        before, after = np.exp(1j * (drift + frame)), np.exp(1j * (drift - frame))
        if len(channel.kraus) == 1:
            return self._join(
                after[:, :, None] * (channel.kraus[0] @ (before[:, :, None] * parts)), order
            )
        reduced = before[:, :, None] * (parts @ parts.conj().mT) * before.conj()[:, None]
        effects = (channel.kraus.conj().mT @ channel.kraus).mT.reshape(len(channel.kraus), -1)
        chances = (reduced.reshape(len(parts), -1) @ effects.T).real.clip(0)
        drawn = self._draw(chances)
        after /= np.sqrt(chances[np.arange(len(parts)), drawn])[:, None]
        self._join((after[:, :, None] * channel.kraus[drawn] * before[:, None]) @ parts, order)

    def _measure(self, operation: Operation) -> None:
        (qubit,), mask = operation.qubits, 1 << (operation.clbit or 0)
        self._flush([qubit], operation.start)
        parts, order = self._split([qubit])
        chances = (parts.real**2 + parts.imag**2).sum(axis=2)
        self.measured[operation.start, qubit] += chances.sum(axis=0)
        level = self._draw(chances)
        kept = np.eye(3)[level] / np.sqrt(chances[np.arange(len(parts)), level])[:, None]
        self._join(parts * kept[:, :, None], order)
        errors = np.array(self.chip.device.qubits[qubit].readout_errors)[np.minimum(level, 1)]
        read = (level > 0) ^ (self.random.random(len(level)) < errors)
        self.bits = np.where(read, self.bits | mask, self.bits & ~mask)

    def outcome(self) -> Outcome:
        """Return the sum over these trajectories."""
        levels = np.array(list(self.chip.levels.values()))
        inside = levels.max(axis=0) < 2
        block = self.vectors[:, inside] * np.exp(1j * self.frames @ levels[:, inside])
        populations = np.abs(self.vectors) ** 2
        sums = {bits: populations[self.bits == bits].sum(axis=0) for bits in set(self.bits)}
        return Outcome(
            self.chip.qubits, "trajectories", sums, block.T @ block.conj(), dict(self.measured)
        )


def sampled_outcome(
    program: Program, qubits: list[int], *, noise: str, count: int, seed: int, progress: bool
) -> Outcome:
    """Return the mean over ``count`` trajectories from the ground state."""
    chip, schedule = LocalChannels(program, qubits, noise), program.schedule
    for pulses in {
        op.pulses
        for op in chip.pieces(list(schedule.walk()))
        if op.pulses and set(op.qubits) <= set(qubits)
    }:
        chip.gate(pulses)
    count = 1 if noise == "none" and not schedule.dynamic else count
    size = max(_AMPLITUDES_AT_ONCE // 3 ** len(qubits), 1)
    sizes = [min(size, count - done) for done in range(0, count, size)]

    def run(task: tuple[int, np.random.Generator]) -> Outcome:
        runs = _Runs(chip, *task)
        runs.follow(schedule, 0, schedule.readout_start)
        return runs.outcome()

    mean = Outcome(
        qubits, "trajectories", error=0.5 / math.sqrt(count) * (noise != "none" or schedule.dynamic)
    )
    batches = in_threads(
        run, zip(sizes, np.random.default_rng(seed).spawn(len(sizes)), strict=True)
    )
    for batch in track(batches, "Batches of trajectories", show=progress, total=len(sizes)):
        mean.add(batch, 1 / count)
    return mean
