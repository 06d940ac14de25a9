"""Moving one state for each quasi-static offset through a stretch of a program.

States have the shape ``(offsets, d, d)`` or, for vectors without noise, ``(offsets, d, 1)``.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.parallel import in_threads
from qiskit_nzcz.playback.exact.coupler_kicks import with_couplers_idle
from qiskit_nzcz.playback.other_chip import as_compiled
from qiskit_nzcz.playback.signals import chip_flux
from qiskit_nzcz.pulses.schedule import GatePulses, Operation
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.circuits.evolution import (
    Signals,
    evolve,
    mixes_at_idle,
    mixes_states,
    stretches,
)
from qiskit_nzcz.simulation.circuits.segments import evolve_together
from qiskit_nzcz.simulation.circuits.stored_channel import (
    Prepared,
    StoredChannel,
    Tail,
    stored_channel,
)
from qiskit_nzcz.simulation.circuits.strides import evolve_in_strides
from qiskit_nzcz.simulation.model import Model
from qiskit_nzcz.transpiler.program import Program

Evolve = Callable[[Model, Array, Signals, Array, int], Array]
"""A function with the arguments and the result of ``evolution.evolve``."""

_WORTH_STORING = {1: 8, 2: 14, 3: 60, 4: 25}
"""By the number of qubits: storing a channel costs about as much as playing it this often."""
_WORTH_SEGMENTS = {1: 8, 2: 8, 3: 1, 4: 1}
"""By the number of qubits: for fewer offsets, it is quicker to play the samples for each."""
_OFFSETS_PER_PLAY = {1: 1, 2: 1, 3: 16, 4: 1}
"""In segments, so many further offsets cost as much as the first."""
_LONGEST_STORED = 600
"""In samples. A longer stretch is an idle, which has a closed form, or is played only once."""
_ERROR_PER_USE = 3
"""A stored channel is used if its estimated error is within this many tolerances."""
_WORTH_A_THREAD = 20_000
"""Elements of states."""
_MOST_PREPARED = 10**6
_WORTH_STORING_STRIDES = {1: 40, 2: 150, 3: 400}
"""By the number of modes: storing a channel costs about as much as so many plays in strides."""
_OFFSETS_PER_STRIDE = 3
"""In strides, so many further offsets cost as much as the first."""
_MOST_IN_STRIDES = {1: math.inf, 2: 25, 3: 12}
"""By the number of modes: more offsets are quicker in segments."""


class SampleEngine:
    """Plays every sample for each of the ``offsets``. It is the reference for the other engine."""

    def __init__(self, model: Model, offsets: Array, solver: Evolve = evolve) -> None:
        self.model = model
        self.offsets = offsets
        self.error = 0.0
        self._solver = solver

    def expect(self, operations: Sequence[Operation]) -> None:
        """Take note of the operations whose signals come next."""

    def advance(self, states: Array, signals: Signals, start: int) -> Array:
        """Return the states after ``signals``, which begin at step ``start``."""
        if not signals.flux.size:
            return states

        def one(node: int) -> Array:
            state = states[node] if states.shape[-1] == 1 else states[node, None]
            moved = self._solver(self.model, state, signals, self.offsets[node], start)
            return moved.reshape(states.shape[1:])

        threaded = self._solver is evolve and len(states) > 1
        return np.array(list((in_threads if threaded else map)(one, range(len(states)))))


class _Piece(NamedTuple):
    """What is played between two neighbouring edges of pulses.

    Attributes:
        length: In samples.
        pulses: Each with the samples since it began.
    """

    length: int
    pulses: tuple[tuple[GatePulses, int], ...]


class _Use(NamedTuple):
    """One use of a stored channel: its steps in the signals, and how they differ from its own."""

    first: int
    end: int
    channel: StoredChannel
    tail: Tail
    angles: Array


class ChannelEngine(SampleEngine):
    """Cuts the signals at the pulses' edges, and uses a stored channel for each piece that recurs.

    The schedule only says where to cut, and which stored channel to try. Each piece's real signals
    are compared with that channel's. If it cannot follow them closely enough, they are played
    in segments, like all that does not recur. Neither choice depends on what is cached, so a result
    never does.

    Args:
        program: What is played.
        model: Of the simulated qubits.
        lines: Those qubits, and then their resting neighbours.
        offsets: Shape ``(offsets, qubits)``.
        weights: Of those offsets in the mean.
        tolerance: The error in a probability that one approximation may make.
        expected_uses: How often each piece is expected to be played for each time that it is here,
            as in a job of many circuits.
    """

    def __init__(
        self,
        program: Program,
        model: Model,
        lines: list[int],
        offsets: Array,
        weights: Array,
        tolerance: float,
        expected_uses: float,
    ) -> None:
        super().__init__(model, offsets)
        self._program = program
        self._lines = lines
        self._weights = weights
        self._tolerance = tolerance
        self._expected_uses = expected_uses
        self._pulses: list[Operation] = []
        self._longest = 0
        self._from_rest: dict[_Piece, Signals] = {}

    def expect(self, operations: Sequence[Operation]) -> None:
        lines = set(self._lines)
        crosstalk = self._program.device.crosstalk or as_compiled(self._program).device.crosstalk

        def matters(pulses: GatePulses) -> bool:
            return bool(crosstalk and pulses.flux) or not lines.isdisjoint(
                [*pulses.flux, *pulses.drive]
            )

        self._pulses = [op for op in operations if op.pulses and matters(op.pulses)]
        self._longest = max((op.duration for op in self._pulses), default=0)

    def advance(self, states: Array, signals: Signals, start: int) -> Array:
        done = 0
        for run in _runs(self._plan(signals, start)):
            between = signals.during(slice(done, run[0].first))
            states = self._apply(self._play(states, between, start + done), run)
            done = run[-1].end
        return self._play(states, signals.during(slice(done, None)), start + done)

    def _play(self, states: Array, signals: Signals, start: int) -> Array:
        """Play signals that have no stored channel: in segments, or else sample by sample."""
        model = self.model
        is_pure = states.shape[-1] == 1
        if is_pure or len(states) < _WORTH_SEGMENTS[model.size] or not signals.flux.size:
            return super().advance(states, signals, start)
        for part, is_idle in stretches(signals, mixes_states(model, signals.flux[: model.size])):
            stretch = signals.during(part)
            first = start + part.start
            points = (self.offsets, self._weights)
            played = None if is_idle else evolve_together(model, states, stretch, *points, first)
            states, error = played or (super().advance(states, stretch, first), 0.0)
            self.error += error
        return states

    def _apply(self, states: Array, uses: list[_Use]) -> Array:
        def through_all(nodes: Array) -> Array:
            own = states[nodes]
            offsets = self.offsets[nodes]
            prepared: dict[tuple[StoredChannel, bytes], Prepared] = {}  # tails recur too
            for use in uses:
                key = (use.channel, use.tail.key)
                if key not in prepared:
                    if len(prepared) * own.size > _MOST_PREPARED:
                        prepared.clear()
                    prepared[key] = use.channel.at(offsets, use.tail)
                own = use.channel.apply(own, prepared[key], use.tail, use.angles)
            return own

        nodes = np.arange(len(states))
        if states.size < _WORTH_A_THREAD or len(states) == 1:
            return through_all(nodes)
        return np.concatenate(list(in_threads(through_all, np.array_split(nodes, 2))))

    def _plan(self, signals: Signals, start: int) -> list[_Use]:
        """Return the uses of stored channels in the order of time."""
        model = self.model
        too_large = model.size == 4 and model.noise != "none"
        if too_large or mixes_at_idle(model):
            return []
        fine = round(1 / (signals.dt * self._program.device.sample_rate))
        pieces = self._pieces(start // fine, (start + signals.flux.shape[1]) // fine)
        uses = []
        for piece in self._worth_storing(pieces):
            channel = stored_channel(model, self._signals_from_rest(piece))
            uses += self._uses(channel, signals, np.array(pieces[piece]) * fine - start, start)
        return sorted(uses, key=lambda use: use.first)

    def _worth_storing(self, pieces: dict[_Piece, list[int]]) -> list[_Piece]:
        """Return those that recur often enough, or all if they do so in the mean."""
        cost = 1 + (len(self.offsets) - 1) / _OFFSETS_PER_PLAY[self.model.size]
        plays = cost * self._expected_uses / _WORTH_STORING[self.model.size]
        all_recur = plays * sum(map(len, pieces.values())) >= len(pieces)
        return [piece for piece, at in pieces.items() if all_recur or plays * len(at) >= 1]

    def _pieces(self, start: int, stop: int) -> dict[_Piece, list[int]]:
        """Return the first samples of each distinct piece between two samples."""
        first, last = (
            bisect.bisect_left(self._pulses, time, key=lambda op: op.start)
            for time in (start - self._longest, stop)
        )
        pulses = [op for op in self._pulses[first:last] if op.end > start]
        edges = {start, stop, *(time for op in pulses for time in (op.start, op.end))}
        cuts = sorted(time for time in edges if start <= time <= stop)
        inside: list[list[tuple[GatePulses, int]]] = [[] for _ in cuts]
        for op in sorted(pulses, key=lambda op: op.qubits):
            for k in range(bisect.bisect_left(cuts, op.start), bisect.bisect_left(cuts, op.end)):
                if op.pulses:
                    inside[k].append((op.pulses, cuts[k] - op.start))
        pieces = defaultdict(list)
        for (begin, end), playing in zip(itertools.pairwise(cuts), inside, strict=False):
            if end - begin <= _LONGEST_STORED:
                pieces[_Piece(end - begin, tuple(playing))].append(begin)
        return pieces

    def _signals_from_rest(self, piece: _Piece) -> Signals:
        """Return a piece's signals if nothing had been played before its own pulses."""
        if piece not in self._from_rest:
            begin = max((elapsed for _, elapsed in piece.pulses), default=0)
            end = begin + piece.length
            operations = [
                Operation(
                    "", (), pulses.duration, replace(pulses, frames=()), start=begin - elapsed
                )
                for pulses, elapsed in piece.pulses
            ]
            timeline = Timeline(operations)
            flux, dt = chip_flux(self._program, timeline, self._lines, end)
            fine = flux.shape[1] // end
            drive = timeline.drive(self._lines[: self.model.size], begin, end)
            signals = Signals(flux[:, begin * fine :], drive.repeat(fine, axis=1), dt)
            device = self._program.device
            idle = with_couplers_idle(device, self._lines, operations, signals, begin)
            self._from_rest[piece] = idle
        return self._from_rest[piece]

    def _uses(
        self, channel: StoredChannel, signals: Signals, firsts: Array, start: int
    ) -> list[_Use]:
        """Return those of the pieces that begin at the steps ``firsts`` which a channel suits."""
        stored = channel.signals.drive
        driven = np.flatnonzero(stored.any(axis=1))
        if channel.mixes and len(driven) > 1:  # one angle cannot suit two drives and the mixing
            return []
        length = stored.shape[1]
        steps = firsts[:, None] + np.arange(length)
        drives = signals.drive[:, steps].swapaxes(0, 1)  # (uses, qubits, steps)
        phases = np.angle((drives * stored.conj()).sum(axis=-1))
        same_drives = (
            np.abs(drives - np.exp(1j * phases)[..., None] * stored).max(axis=(1, 2)) < 1e-9
        )
        angles = phases
        if channel.mixes:
            # When a flux pulse starts sets the phase of what it exchanges. A turn of all qubits
            # together changes nothing in that, and so is free to give the one drive its phase.
            turns = np.outer((start + firsts) * signals.dt, self.model.frequencies)
            angles = -2 * np.pi * (turns % 1)
            if len(driven):
                angles += (phases - angles)[:, driven]

        tails = channel.tails(signals.flux[:, steps].swapaxes(0, 1))
        errors = np.array([tail.error for tail in tails])
        suited = np.flatnonzero(same_drives & (errors <= _ERROR_PER_USE * self._tolerance))
        self.error += errors[suited].sum()
        return [_Use(firsts[k], firsts[k] + length, channel, tails[k], angles[k]) for k in suited]


class StrideEngine(ChannelEngine):
    """Plays in strides what has no stored channel. That is quick, so fewer are worth storing."""

    @staticmethod
    def suits(model: Model, offsets: int) -> bool:
        """Return whether strides can take a model, and are quicker for so many offsets."""
        is_small = offsets <= _MOST_IN_STRIDES.get(model.size, 0)
        return is_small and not mixes_at_idle(model)

    def _play(self, states: Array, signals: Signals, start: int) -> Array:
        if not signals.flux.size:
            return states
        fine = round(1 / (signals.dt * self._program.device.sample_rate))
        states, error = evolve_in_strides(
            self.model, states, signals, self.offsets, start, fine, self._tolerance
        )
        self.error += error
        return states

    def _worth_storing(self, pieces: dict[_Piece, list[int]]) -> list[_Piece]:
        cost = 1 + (len(self.offsets) - 1) / _OFFSETS_PER_STRIDE
        plays = cost * self._expected_uses / _WORTH_STORING_STRIDES[self.model.size]
        return [piece for piece, at in pieces.items() if piece.pulses and plays * len(at) >= 1]


def _runs(uses: list[_Use]) -> list[list[_Use]]:
    """Group the uses that follow each other with no step between them."""
    runs: list[list[_Use]] = []
    for use in uses:
        if not runs or runs[-1][-1].end != use.first:
            runs.append([])
        runs[-1].append(use)
    return runs
