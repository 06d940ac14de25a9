r"""A schedule as the list of local steps that every trajectory takes.

The whole chip's evolution is split into parts that each act on at most three qubits:

* A gate is its own channel, with the flux that really reaches the chip at that time. Before a flux
  gate comes one unitary for each simulated neighbour.
* A wait is decay, with the phase that the lines' tails give the qubit meanwhile.
* Idle ZZ is a phase that commutes with nearly all of this. It is therefore only counted, and
  applied when one of its two qubits is about to be turned.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.playback.branching import stretches
from qiskit_nzcz.playback.local_channels import Channel, LocalChannels
from qiskit_nzcz.playback.neighbours import Register, resonant_exchanges
from qiskit_nzcz.playback.signals import FluxStream
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule, When
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.evolution import Signals
from qiskit_nzcz.simulation.model import build_model, drive_frequencies
from qiskit_nzcz.transpiler.program import Program

_LONGEST_WAIT = 150e-9
"""A wait is cut into steps this long, so that a decay in it ends the ZZ at about the right time."""
_MOST_WAIT_STEPS = 16
# The shares of a ZZ phase that the splitting misplaces, from comparisons with the exact method:
_DRIVEN_SHARE = 0.003  # while one qubit of the pair makes a half turn
_BOTH_DRIVEN_SHARE = 0.02  # while both do
_OVERLAP_SHARE = 0.2  # between two flux gates that overlap, but do not start together
_RAMP_SHARE = 0.05  # of what a flux gate gives a neighbour that is being turned

Pair = tuple[int, int]


class Apply(NamedTuple):
    """A channel, in a frame that has turned by ``angles``. None is each trajectory's own frame."""

    channel: Channel
    angles: Array | None


class Phases(NamedTuple):
    """For some groups of qubits, a table of phases with one axis for each qubit's level."""

    tables: list[tuple[tuple[int, ...], Array]]


class VirtualZ(NamedTuple):
    """A turn of a qubit's frame."""

    qubit: int
    angle: float


class Branch(NamedTuple):
    """The steps of trajectories that meet a ``condition``, and those of the others."""

    condition: When
    taken: list["Step"]
    skipped: list["Step"]


Step = Apply | Phases | VirtualZ | Branch | Operation
"""An ``Operation`` is a measurement."""


class Plan(NamedTuple):
    """The ``steps``, and an estimate of the ``error`` that splitting leaves in a probability."""

    steps: list[Step]
    error: float


def plan_trajectories(program: Program, register: Register, noise: str) -> Plan:
    """Return the steps from the ground state up to the final readout."""
    device = program.device
    schedule = program.schedule
    channels = LocalChannels(device, register, noise)
    always = Timeline(schedule.unrolled(taken=False))
    flux = FluxStream(program, always, channels.lines, channels.idle_rates)
    planner = _Planner(device, register.qubits, channels)
    steps = planner.block(schedule, 0, schedule.readout_start, flux, set())
    duration = schedule.readout_start / device.sample_rate
    exchange = sum(2 * np.pi * rate for _, rate in resonant_exchanges(device, register.qubits))
    return Plan(steps, channels.error + exchange * duration)


class _Planner:
    """Walks a schedule's branches, and holds what all of its straight stretches share."""

    def __init__(self, device: Device, qubits: list[int], channels: LocalChannels) -> None:
        self.device = device
        self.qubits = qubits
        self.channels = channels
        self.frequencies = drive_frequencies(device)
        pairs = [pair.indices for pair in device.pairs if set(pair.indices) <= set(qubits)]
        self.zz_rates = {pair: _zz_rates(device, pair) for pair in pairs}

    def block(
        self, schedule: Schedule, start: int, stop: int, flux: FluxStream, awake: set[int]
    ) -> list[Step]:
        """Return the steps of a schedule. ``awake`` gains the qubits that may have left 0."""
        steps: list[Step] = []
        for part in stretches(schedule, start, stop):
            if not isinstance(part, Operation):
                operations, begin, end = part
                steps += _Stretch(self, flux, awake, begin).play(operations, end)
            elif isinstance(part.control, When):
                body = part.control.body
                begin = part.body_start
                with_body = flux.branch(begin, Timeline(body.unrolled(taken=False, start=begin)))
                skipped = _Stretch(self, flux, awake, begin).play([], part.end)
                taken = self.block(body, begin, part.end, with_body, awake)
                steps.append(Branch(part.control, taken, skipped))
        return steps


def _zz_rates(device: Device, pair: Pair) -> Array:
    """Return the phase per sample that the coupling gives each state of a pair, at idle."""
    model = build_model(device, pair, "none")
    anharmonic = (model.levels == 2) @ model.parameters.arc.anharmonicity
    energies = np.diag(model.idle_hamiltonian) - model.frame - anharmonic
    return (-2 * np.pi * energies / device.sample_rate).reshape(3, 3)


class _Ramp(NamedTuple):
    """A ``table`` of phases on ``qubits`` that builds up during a gate, by the shares ``built``."""

    qubits: tuple[int, ...]
    table: Array
    start: int
    built: Array

    def share(self, time: float) -> float:
        """Return how much has built up by the sample ``time``."""
        return float(np.interp(time - self.start, np.arange(len(self.built)), self.built))


def _built_up(rate: Array) -> Array:
    """Return the share of a ``rate``'s sum that lies before each edge of its samples."""
    total = np.append(0, np.cumsum(rate + 1e-60))  # a rate of zero builds up evenly
    return total / total[-1]


def _zz_shape(qubit: Transmon, neighbour: Transmon, flux: Array) -> Array:
    """Return how the ZZ with an idle neighbour follows a qubit's flux, up to a factor."""
    detuning = qubit.arc.frequency(flux) - neighbour.frequency
    return 1 / ((detuning - neighbour.anharmonicity + 1j) * (detuning + qubit.anharmonicity + 1j))


class _ZZLedger:
    """Up to which sample each pair's idle ZZ, and each gate's change of it, has been applied."""

    def __init__(self, rates: dict[Pair, Array], start: int) -> None:
        self._rates = rates
        self._applied = dict.fromkeys(rates, float(start))
        self._ramps: list[tuple[_Ramp, float]] = []  # each with the share that has been applied

    def pairs_of(self, qubits: Sequence[int]) -> list[Pair]:
        """Return the pairs that hold any of ``qubits``."""
        return [pair for pair in self._rates if pair[0] in qubits or pair[1] in qubits]

    def due(self, qubits: Sequence[int], time: float) -> list[Step]:
        """Return the step that brings ``qubits`` up to the sample ``time``, if they are behind."""
        tables: list[tuple[tuple[int, ...], Array]] = []
        for pair in self.pairs_of(qubits):
            if time > self._applied[pair]:
                tables.append((pair, self._rates[pair] * (time - self._applied[pair])))
                self._applied[pair] = time
        for k, (ramp, applied) in enumerate(self._ramps):
            if set(ramp.qubits) & set(qubits):
                tables.append((ramp.qubits, ramp.table * (ramp.share(time) - applied)))
                self._ramps[k] = ramp, ramp.share(time)
        self._ramps = [(ramp, applied) for ramp, applied in self._ramps if applied < 1]
        return [Phases(tables)] if tables else []

    def taken_back(self, pair: Pair, samples: float) -> Step:
        """Return the step that undoes the idle ZZ which a channel holds itself."""
        return Phases([(pair, -self._rates[pair] * samples)])

    def spread_out(self, ramp: _Ramp) -> Step:
        """Return the step that undoes phases which a channel holds, and owe them bit by bit."""
        self._ramps.append((ramp, 0.0))
        return Phases([(ramp.qubits, -ramp.table)])


class _Half(NamedTuple):
    """Half of a microwave pulse, which acts at the sample ``time``, and the steps after it."""

    time: float
    qubit: int
    steps: list[Step]


def _zz_before_pulse(pulse: Operation, envelope: Array) -> float:
    r"""Return for how many samples ZZ acts before a pulse's first half, and after its second.

    While the pulse turns the qubit by :math:`\theta(t)`, ZZ acts along an axis that turns with it.
    Here it acts along three fixed axes: before, between and after the halves. The times are chosen
    so that those add up to the same mean axis.
    """
    whole = np.pi if pulse.name == "x" else np.pi / 2
    turned = whole * (np.cumsum(envelope) - envelope / 2) / (envelope.sum() or 1)
    lacking = (1 - np.cos(turned - whole / 2)).sum()
    return min(lacking / (2 - 2 * math.cos(whole / 2)), pulse.duration / 2)


class _Stretch:
    """Turns the operations between two branches into steps."""

    def __init__(self, planner: _Planner, flux: FluxStream, awake: set[int], start: int) -> None:
        self._planner = planner
        self._channels = planner.channels
        self._flux = flux
        self._awake = awake
        self._zz = _ZZLedger(planner.zz_rates, start)
        # For each qubit: since when it waits, and what the stream's integral was then.
        self._idle_since = dict.fromkeys(planner.qubits, (start, flux.integral(start)))
        self._flux_gates: dict[int, Operation] = {}  # each qubit's latest
        self._drives: dict[int, list[Operation]] = defaultdict(list)
        self._halves: list[_Half] = []  # of pulses that have started, until they are due
        self._steps: list[Step] = []

    def play(self, operations: list[Operation], stop: int) -> list[Step]:
        """Return the steps of ``operations``, and of the waits up to sample ``stop``."""
        qubits = self._planner.qubits
        operations = [op for op in operations if op.control is None]
        together = defaultdict(list)  # the flux gates, by their start
        for operation in operations:
            if operation.pulses and operation.pulses.flux:
                together[operation.start].append(operation)
            elif operation.pulses:
                self._drives[operation.qubits[0]].append(operation)
        for operation in operations:
            self._turn(until=operation.start)
            if operation.qubits[0] not in qubits:  # a resting neighbour, whose flux the stream has
                continue
            if operation.name == "rz":
                self._steps.append(VirtualZ(operation.qubits[0], operation.angle))
                continue
            self._wait(operation.qubits, operation.start)
            if operation.pulses is None:
                self._steps += [*self._zz.due(operation.qubits, operation.start), operation]
            elif operation.pulses.drive:
                self._drive(operation, operation.pulses)
            else:
                self._flux_gate(operation, operation.pulses, together[operation.start])
        self._turn(until=stop)
        self._wait(qubits, stop)
        return self._steps + self._zz.due(qubits, stop)

    def _wait(self, qubits: Sequence[int], time: int) -> None:
        """Let ``qubits`` wait until sample ``time``."""
        longest = round(_LONGEST_WAIT * self._planner.device.sample_rate)
        now = self._flux.integral(time)
        for qubit in qubits:
            since, then = self._idle_since[qubit]
            self._idle_since[qubit] = time, now
            if time == since or qubit not in self._awake:  # in 0, waiting does nothing
                continue
            count = min(math.ceil((time - since) / longest), _MOST_WAIT_STEPS)
            *phases, slope = -2 * np.pi * (now - then)[self._planner.qubits.index(qubit)] / count
            tails = np.diag(np.exp(1j * np.array(phases)))
            edges = np.linspace(since, time, count + 1).round().astype(int).tolist()
            for begin, end in itertools.pairwise(edges):
                if end - begin > longest / 2:
                    self._steps += self._zz.due([qubit], (begin + end) / 2)
                decay = self._channels.waiting(qubit, end - begin)
                channel = Channel((qubit,), decay, slope * np.arange(3)[None], tails)
                self._steps.append(Apply(channel, np.zeros(1)))

    def _occupy(self, operation: Operation) -> Array:
        """Return the flux on all lines during a gate, whose qubits wait again from its end."""
        flux = self._flux.window(operation.start, operation.end)
        for qubit in operation.qubits:
            self._idle_since[qubit] = operation.end, self._flux.integral(operation.end)
        if operation.name != "park":
            self._awake.update(operation.qubits)
        return flux

    def _drive(self, operation: Operation, pulses: GatePulses) -> None:
        (qubit,) = operation.qubits
        drive = np.repeat(pulses.drive[qubit], self._flux.steps_per_sample)[None]
        signals = Signals(self._occupy(operation), drive, self._flux.step)
        outer = _zz_before_pulse(operation, pulses.drive[qubit].real)
        middle = drive.shape[1] // 2
        for time, part in (
            (operation.start + outer, slice(None, middle)),
            (operation.end - outer, slice(middle, None)),
        ):
            channel = self._channels.gate(
                (pulses.label, part.start), (qubit,), signals.during(part)
            )
            self._halves.append(_Half(time, qubit, [Apply(channel, None)]))
        samples = operation.duration * (1 if operation.name == "x" else 1 / 4)
        for pair in self._zz.pairs_of([qubit]):
            both = all(self._is_driven(q, operation) for q in pair)
            self._note_misplaced_zz(pair, samples * (_BOTH_DRIVEN_SHARE if both else _DRIVEN_SHARE))
        self._turn_frames(pulses)

    def _turn(self, until: int) -> None:
        """Apply the halves of microwave pulses that are due by the sample ``until``."""
        self._halves.sort(key=lambda half: half.time)
        while self._halves and self._halves[0].time <= until:
            half = self._halves.pop(0)
            self._steps += [*self._zz.due([half.qubit], half.time), *half.steps]

    def _flux_gate(self, gate: Operation, pulses: GatePulses, together: list[Operation]) -> None:
        device = self._planner.device
        flux = self._occupy(gate)
        signals = Signals(flux, np.zeros((len(gate.qubits), flux.shape[1])), self._flux.step)
        shares = self._shares(gate, together)
        self._steps += self._zz.due(gate.qubits, gate.start)

        # A neighbour's own flux belongs in the correction only if its gate starts with this one.
        with_flux = {qubit for other in together for qubit in other.qubits}
        rows = np.array([line in with_flux for line in self._channels.lines])
        layer = signals._replace(flux=flux * rows[:, None])
        channels = self._channels.spectators(pulses, gate.qubits, shares, layer)
        for channel in [*channels, self._channels.gate(pulses, gate.qubits, signals)]:
            # When a flux pulse starts sets the phase of what it exchanges.
            turns = (
                self._planner.frequencies[list(channel.qubits)] * gate.start / device.sample_rate
            )
            self._steps.append(Apply(channel, -2 * np.pi * turns))
        for pair in self._zz.pairs_of(gate.qubits):
            outside = [qubit for qubit in pair if qubit not in gate.qubits]
            share = shares.get(outside[0], 0.0) if outside else 1.0
            self._steps.append(self._zz.taken_back(pair, share * gate.duration))
            earlier = self._flux_gates.get(outside[0]) if outside else None
            if earlier and earlier.start < gate.start < earlier.end:
                self._note_misplaced_zz(pair, _OVERLAP_SHARE * gate.duration)
        for channel in channels:
            if self._is_driven(channel.qubits[-1], gate):
                self._spread_phases(channel, shares[channel.qubits[-1]], gate, flux)
        self._flux_gates |= dict.fromkeys(gate.qubits, gate)
        self._turn_frames(pulses)

    def _is_driven(self, qubit: int, gate: Operation) -> bool:
        """Return whether a qubit gets a microwave pulse during a gate."""
        drives = self._drives[qubit]
        first = bisect.bisect_right(drives, gate.start, key=lambda drive: drive.end)
        return first < len(drives) and drives[first].start < gate.end

    def _spread_phases(
        self, spectator: Channel, share: float, gate: Operation, flux: Array
    ) -> None:
        """Let the phase that a gate gives a driven neighbour's 1 build up as the gate goes on."""
        qubits = spectator.qubits
        kept = np.diag(spectator.kraus[0]).reshape((3,) * len(qubits))
        levels = dict(zip(qubits, np.indices(kept.shape), strict=True))
        idle = sum(
            self._planner.zz_rates[a, b][levels[a], levels[b]]
            for a, b in self._zz.pairs_of(qubits[-1:])
            if a in levels and b in levels
        )
        change = kept * kept[..., :1].conj() * np.exp(-1j * idle * share * gate.duration)
        inside = np.max(list(levels.values()), axis=0) < 2
        table = np.angle(change) * inside

        # A part depends on one qubit of the gate, and grows while that qubit is detuned. The rest
        # belongs to 11, and grows with its population in level 2.
        device = self._planner.device
        neighbour = device.qubits[qubits[-1]]
        rows = [self._channels.lines.index(qubit) for qubit in gate.qubits]
        samples = flux[rows, :: self._flux.steps_per_sample]
        ramps = []
        for axis, qubit in enumerate(gate.qubits):
            alone = table[*np.eye(len(gate.qubits), dtype=int)[axis], 1]
            part = alone * levels[qubit] * levels[qubits[-1]] * inside
            zz = _zz_shape(device.qubits[qubit], neighbour, np.append(0, samples[axis]))
            ramps.append(_Ramp(qubits, part, gate.start, _built_up(np.abs(zz[1:] - zz[0]))))
        rest = table - sum(ramp.table for ramp in ramps)
        swapped = np.sin(np.pi * _built_up(samples[0] ** 4)[1:]) ** 2
        ramps.append(_Ramp(qubits, rest, gate.start, _built_up(swapped)))
        self._steps += [self._zz.spread_out(ramp) for ramp in ramps]
        exchanged = (1 - np.abs(kept[inside]) ** 2).max()
        self._channels.error += _RAMP_SHARE * np.abs(table).max() + exchanged

    def _shares(self, gate: Operation, together: list[Operation]) -> dict[int, float]:
        """Return how much of each simulated neighbour's coupling a flux gate has to count.

        Two gates of a kind that start together count half each. A CZ counts for a parked qubit.
        """
        beside = {qubit: other for other in together for qubit in other.qubits}
        shares = {}
        for neighbour in self._planner.device.neighbours(*gate.qubits):
            other = beside.get(neighbour)
            if neighbour not in self._planner.qubits:
                continue
            if other is None or len(other.qubits) < len(gate.qubits):
                shares[neighbour] = 1.0
            elif len(other.qubits) == len(gate.qubits):
                shares[neighbour] = 0.5
        return shares

    def _turn_frames(self, pulses: GatePulses) -> None:
        """Add a gate's virtual Z rotations. A pulse that has started keeps its phase to its end."""
        for qubit, angle in pulses.frame_shifts:
            under_way = [half.steps for half in self._halves if half.qubit == qubit]
            if qubit in self._planner.qubits:
                (under_way[-1] if under_way else self._steps).append(VirtualZ(qubit, angle))

    def _note_misplaced_zz(self, pair: Pair, samples: float) -> None:
        if self._awake.issuperset(pair):
            self._channels.error += abs(self._planner.zz_rates[pair][1, 1]) * samples
