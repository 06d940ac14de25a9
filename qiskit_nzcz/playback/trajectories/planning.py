"""A schedule as the list of local steps that every trajectory takes.

``_Planner`` walks the branches. Between two of them lies a straight ``_Stretch``, which goes
through its operations in the order of their start. Three helpers tell it what must come before
each: ``_Waits`` knows how long each qubit has been idle, the ``ZZLedger`` which phases are owed,
and ``_HalfPulses`` which microwave pulses are under way.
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
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.playback.branching import stretches
from qiskit_nzcz.playback.couplers import (
    RAMP_ERROR,
    largest_change,
    layer_flux,
    neighbour_shares,
    own_coupler,
)
from qiskit_nzcz.playback.neighbours import Register, resonant_exchanges
from qiskit_nzcz.playback.other_chip import missed_delays, thermal_chance
from qiskit_nzcz.playback.signals import FluxStream
from qiskit_nzcz.playback.trajectories.channels import LocalChannels
from qiskit_nzcz.playback.trajectories.steps import Apply, Branch, Channel, Step, VirtualZ
from qiskit_nzcz.playback.trajectories.zz import (
    PairIndices,
    Ramp,
    ZZLedger,
    gate_ramps,
    is_computational,
    zz_before_pulse,
    zz_rates,
)
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule, When
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.circuits.evolution import Signals
from qiskit_nzcz.transpiler.program import Program

_WAIT_STEP = 150e-9
"""A decay ends a pair's ZZ. Long waits are cut into steps, so that it does at the right time."""
_MOST_WAIT_STEPS = 256
"""Past this many, the steps of a wait grow longer, and the plan's error with them."""
# The fractions of a ZZ phase that the splitting misplaces, from comparisons with the exact method:
_DRIVEN_ERROR = 0.003  # while one qubit of the pair makes a half turn
_BOTH_DRIVEN_ERROR = 0.02  # while both do
_OVERLAP_ERROR = 0.2  # between two flux gates that overlap, but do not start together
_RAMP_ERROR = 0.05  # of what a flux gate gives a neighbour that is being turned


class Plan(NamedTuple):
    """The ``steps``, and an estimate of the ``error`` that splitting leaves in a probability."""

    steps: list[Step]
    error: float


def plan_trajectories(program: Program, register: Register, noise: str) -> Plan:
    """Return the steps from the ground state up to the final readout."""
    device = program.device
    schedule = program.schedule
    channels = LocalChannels(device, register, noise, schedule.readout_start)
    always = Timeline(schedule.unrolled(taken=False))
    flux = FluxStream(program, always, channels.lines, channels.idle_rates)
    planner = _Planner(device, register.qubits, channels)
    warm = {q: chance for q in register.qubits if (chance := thermal_chance(program, q))}
    steps: list[Step] = [_random_start(qubit, chance) for qubit, chance in warm.items()]
    steps += planner.block(schedule, 0, schedule.readout_start, flux, set(warm))
    duration = schedule.readout_start / device.sample_rate
    exchange = sum(2 * np.pi * rate for _, rate in resonant_exchanges(device, register.qubits))
    cut = _cut_off(program, register.qubits)
    return Plan(steps, channels.error + channels.couplers.error + exchange * duration + cut)


def _cut_off(program: Program, qubits: list[int]) -> float:
    """Return the error from CZs whose flux comes early or late, on a chip unlike its file.

    Outside a gate's time, that flux gives its phase but no exchange.
    """
    device = program.device
    missed = [abs(delay) for delay in missed_delays(program)]
    error = 0.0
    for gate in program.schedule.unrolled() if any(missed) else ():
        if gate.name == "nz_cz" and gate.qubits[0] in qubits:
            pair = device.pair(gate.qubits)
            time = max(missed[move.index] for move in pair.working_point.moves)
            error += (2 * np.pi * pair.j2 * time) ** 2
    return error


def _random_start(qubit: int, chance: float) -> Apply:
    """Return the channel that takes a qubit from 0 to 1 with some ``chance``."""
    flip = np.eye(3)[[1, 0, 2]]
    kraus = np.array([math.sqrt(1 - chance) * np.eye(3), math.sqrt(chance) * flip], complex)
    return Apply(Channel((qubit,), kraus, np.zeros((1, 3))), np.zeros(1))


class _Planner:
    """Walks a schedule's branches, and holds what all of its straight stretches share."""

    def __init__(self, device: Device, qubits: list[int], channels: LocalChannels) -> None:
        self.device = device
        self.qubits = qubits
        self.channels = channels
        self.frequencies = drive_frequencies(device)
        self.zz_rates = zz_rates(device, qubits)

    def block(
        self, schedule: Schedule, start: int, stop: int, flux: FluxStream, maybe_excited: set[int]
    ) -> list[Step]:
        """Return the steps of a schedule. ``maybe_excited`` gains each qubit that a gate moves."""
        steps: list[Step] = []
        for part in stretches(schedule, start, stop):
            if not isinstance(part, Operation):
                operations, begin, end = part
                steps += _Stretch(self, flux, maybe_excited, begin).play(operations, end)
            elif isinstance(part.control, When):
                body = part.control.body
                begin = part.body_start
                with_body = flux.branch(begin, Timeline(body.unrolled(taken=False, start=begin)))
                skipped = _Stretch(self, flux, maybe_excited, begin).play([], part.end)
                taken = self.block(body, begin, part.end, with_body, maybe_excited)
                steps.append(Branch(part.control, taken, skipped))
        return steps


class _Waits:
    """Since when each qubit has been idle, and what the lines' tails have done to it meanwhile."""

    def __init__(self, planner: _Planner, flux: FluxStream, start: int) -> None:
        self._planner = planner
        self._flux = flux
        self.since = dict.fromkeys(planner.qubits, start)
        self._integrals = dict.fromkeys(planner.qubits, flux.integral(start))  # the stream's, then

    def restart(self, qubit: int, time: int) -> None:
        """Let a qubit's next wait begin at the sample ``time``."""
        self.since[qubit] = time
        self._integrals[qubit] = self._flux.integral(time)

    def part(self, qubit: int, end: int, time: int) -> Apply:
        """Return a qubit's wait up to the sample ``end``, which is part of one up to ``time``.

        The stream cannot go back in time, so the tails' phase is shared out evenly over that wait.
        """
        samples = end - self.since[qubit]
        share = samples / (time - self.since[qubit])
        gained = share * (self._flux.integral(time) - self._integrals[qubit])
        self.since[qubit] = end
        self._integrals[qubit] = self._integrals[qubit] + gained

        *level_phases, phase_per_offset = -2 * np.pi * gained[self._planner.qubits.index(qubit)]
        tails = np.diag(np.exp(1j * np.array(level_phases)))
        slopes = phase_per_offset * np.arange(3)[None]
        decay = self._planner.channels.waiting(qubit, samples)
        return Apply(Channel((qubit,), decay, slopes, before=tails), np.zeros(1))


class _Half(NamedTuple):
    """Half of a microwave pulse, which acts at the sample ``time``, and the steps after it."""

    time: float
    qubit: int
    steps: list[Step]


class _HalfPulses:
    """The halves of microwave pulses that have started, and are not yet among the steps.

    A pulse acts as two halves with ZZ around and between them. Other gates may start meanwhile.
    """

    def __init__(self) -> None:
        self._halves: list[_Half] = []

    def add(self, time: float, qubit: int, step: Step) -> None:
        """Note a half that acts at the sample ``time``."""
        self._halves.append(_Half(time, qubit, [step]))

    def after_pulse(self, qubit: int) -> list[Step] | None:
        """Return the list of steps that ends a qubit's pulse, if one is under way."""
        own = [half.steps for half in self._halves if half.qubit == qubit]
        return own[-1] if own else None

    def due(self, time: float, zz: ZZLedger) -> list[Step]:
        """Return the steps of the halves that act by the sample ``time``."""
        steps: list[Step] = []
        self._halves.sort(key=lambda half: half.time)
        while self._halves and self._halves[0].time <= time:
            half = self._halves.pop(0)
            steps += [*zz.due([half.qubit], half.time), *half.steps]
        return steps


class _Stretch:
    """Turns the operations between two branches into steps."""

    def __init__(
        self, planner: _Planner, flux: FluxStream, maybe_excited: set[int], start: int
    ) -> None:
        self._planner = planner
        self._channels = planner.channels
        self._flux = flux
        self._maybe_excited = maybe_excited
        self._zz = ZZLedger(planner.zz_rates, start)
        self._waits = _Waits(planner, flux, start)
        self._halves = _HalfPulses()
        self._latest_flux_gate: dict[int, Operation] = {}  # by qubit
        self._drives: dict[int, list[Operation]] = defaultdict(list)  # all of each qubit's
        self._steps: list[Step] = []
        self._layer_places: dict[int, int] = {}  # among the steps, by the layer's start

    def play(self, operations: list[Operation], stop: int) -> list[Step]:
        """Return the steps of ``operations``, and of the waits up to sample ``stop``."""
        qubits = self._planner.qubits
        operations = [op for op in operations if op.control is None]
        flux_gates_by_start = defaultdict(list)
        for operation in operations:
            if operation.pulses and operation.pulses.flux:
                flux_gates_by_start[operation.start].append(operation)
            elif operation.pulses:
                self._drives[operation.qubits[0]].append(operation)

        for operation in operations:
            self._advance(operation.start)
            if operation.qubits[0] not in qubits:  # a resting neighbour, whose flux the stream has
                continue
            if operation.name == "rz":
                self._turn_frames([(operation.qubits[0], operation.angle)])
                continue
            self._wait(operation.qubits, operation.start)
            if operation.pulses is None:  # a measurement
                self._steps += [*self._zz.due(operation.qubits, operation.start), operation]
            elif operation.pulses.drive:
                self._drive(operation, operation.pulses)
            else:
                self._flux_gate(operation, operation.pulses, flux_gates_by_start[operation.start])
        self._advance(stop)
        self._wait(qubits, stop)
        return [*self._steps, *self._zz.due(qubits, stop)]

    def _advance(self, time: int) -> None:
        """Add what is due before anything starts at the sample ``time``.

        Coupled qubits that have been idle for long wait side by side, in steps. Each step has its
        decays in the middle of its ZZ.
        """
        rate = self._planner.device.sample_rate
        pairs = [pair for pair in self._zz.rates if self._maybe_excited.issuperset(pair)]
        coupled = sorted({qubit for pair in pairs for qubit in pair})
        earliest = min((self._waits.since[qubit] for qubit in coupled), default=time)
        count = min(math.ceil((time - earliest) / (_WAIT_STEP * rate)), _MOST_WAIT_STEPS)
        edges = np.linspace(earliest, time, count + 1 if count > 1 else 0).round().astype(int)
        for begin, end in itertools.pairwise(map(int, edges)):
            middle = (begin + end) / 2
            idle = [qubit for qubit in coupled if self._waits.since[qubit] < end]
            self._steps += [*self._halves.due(middle, self._zz), *self._zz.due(idle, middle)]
            self._steps += [self._waits.part(qubit, end, time) for qubit in idle]
            for pair in pairs:
                # A decay comes at any time in the step, which blurs the phase that it leaves.
                decays = sum((end - begin) / rate / self._planner.device.qubits[q].t1 for q in pair)
                blur = (self._zz.rates[pair][1, 1] * (end - begin)) ** 2 / 24
                if self._channels.noise != "none":
                    self._channels.error += min(blur, 1) * min(decays, 1) / 2
        self._steps += self._halves.due(time, self._zz)

    def _wait(self, qubits: Sequence[int], time: int) -> None:
        """Let ``qubits`` wait until sample ``time``."""
        for qubit in qubits:
            # In 0, waiting does nothing.
            if qubit in self._maybe_excited and self._waits.since[qubit] < time:
                self._steps.append(self._waits.part(qubit, time, time))
            self._waits.restart(qubit, time)

    def _occupy(self, operation: Operation) -> Array:
        """Return the flux on all lines during a gate, whose qubits wait again from its end."""
        flux = self._flux.window(operation.start, operation.end)
        for qubit in operation.qubits:
            self._waits.restart(qubit, operation.end)
        if operation.name != "park":
            self._maybe_excited.update(operation.qubits)
        return flux

    def _drive(self, operation: Operation, pulses: GatePulses) -> None:
        (qubit,) = operation.qubits
        drive = np.repeat(pulses.drive[qubit], self._flux.steps_per_sample)[None]
        signals = Signals(self._occupy(operation), drive, self._flux.step)
        outer = zz_before_pulse(operation, pulses.drive[qubit].real)
        middle = drive.shape[1] // 2
        for time, part in (
            (operation.start + outer, slice(None, middle)),
            (operation.end - outer, slice(middle, None)),
        ):
            key = (pulses.label, part.start)
            channel = self._channels.gate(key, (qubit,), signals.during(part))
            self._halves.add(time, qubit, Apply(channel, None))

        # What is misplaced grows with the square of the angle.
        samples = operation.duration * (1 if operation.name == "x" else 1 / 4)
        for pair in self._zz.pairs_of([qubit]):
            both = all(self._is_driven(q, operation) for q in pair)
            self._note_misplaced_zz(pair, samples * (_BOTH_DRIVEN_ERROR if both else _DRIVEN_ERROR))
        self._turn_frames(pulses.frame_shifts)

    def _flux_gate(self, gate: Operation, pulses: GatePulses, together: list[Operation]) -> None:
        """Add a CZ or a parking pulse. ``together`` are the flux gates that start with it."""
        flux = self._occupy(gate)
        signals = Signals(flux, np.zeros((len(gate.qubits), flux.shape[1])), self._flux.step)
        device = self._planner.device
        shares = neighbour_shares(device, self._planner.qubits, gate, together)
        # The gate may take a neighbour to level 2, whose phase must be up to date.
        pulsed = [qubit for other in together for qubit in other.qubits]
        since = self._waits.since
        near = [qubit for qubit in (*pulsed, *device.neighbours(*pulsed)) if qubit in since]
        self._wait([qubit for qubit in near if since[qubit] < gate.start], gate.start)
        # A CZ takes 11 through level 2, and so does not commute with the phases that are owed.
        self._steps += self._zz.due(gate.qubits, gate.start)

        # A neighbour's own flux belongs in its correction only if its gate starts with this one.
        layer = signals._replace(flux=layer_flux(device, self._channels.lines, flux, together))
        corrections = self._channels.spectators(gate, shares, layer)
        # Corrections hold for the layer's start, so they precede all of its gates.
        place = self._layer_places.get(gate.start, len(self._steps))
        self._layer_places[gate.start] = place + len(corrections)
        self._steps[place:place] = [
            self._at_start(gate, channel)._replace(is_correction=True) for channel in corrections
        ]
        self._steps.append(self._at_start(gate, self._channels.flux_gate(gate, signals)))

        self._take_back_idle_zz(gate, shares)
        for correction in corrections:
            neighbour = correction.qubits[-1]
            if self._is_driven(neighbour, gate):
                self._spread_phases(correction, shares[neighbour], gate, flux)
            earlier = self._latest_flux_gate.get(neighbour)
            if device.couplers and earlier and earlier.start < gate.start < earlier.end:
                # An open coupler gives a neighbour far more than the idle ZZ.
                self._channels.error += largest_change(correction.kraus[0])
        self._latest_flux_gate |= dict.fromkeys(gate.qubits, gate)
        self._turn_frames(pulses.frame_shifts)

    def _at_start(self, gate: Operation, channel: Channel) -> Apply:
        """Return a channel of a flux gate, whose start sets the phase of what it exchanges."""
        frequencies = self._planner.frequencies[list(channel.qubits)]
        turns = frequencies * gate.start / self._planner.device.sample_rate
        return Apply(channel, -2 * np.pi * turns, gate.start)

    def _take_back_idle_zz(self, gate: Operation, shares: dict[int, float]) -> None:
        """Undo the idle ZZ that a flux gate's channels hold, since the ledger counts it too."""
        for pair in self._zz.pairs_of(gate.qubits):
            outside = [qubit for qubit in pair if qubit not in gate.qubits]
            share = shares.get(outside[0], 0.0) if outside else 1.0
            self._steps.append(self._zz.taken_back(pair, share * gate.duration))
            earlier = self._latest_flux_gate.get(outside[0]) if outside else None
            if earlier and earlier.start < gate.start < earlier.end:
                self._note_misplaced_zz(pair, _OVERLAP_ERROR * gate.duration)

    def _is_driven(self, qubit: int, gate: Operation) -> bool:
        """Return whether a qubit gets a microwave pulse during a gate."""
        drives = self._drives[qubit]
        first = bisect.bisect_right(drives, gate.start, key=lambda drive: drive.end)
        return first < len(drives) and drives[first].start < gate.end

    def _spread_phases(
        self, correction: Channel, share: float, gate: Operation, flux: Array
    ) -> None:
        """Let the phase that a gate gives a driven neighbour build up as the gate goes on."""
        qubits = correction.qubits
        diagonal = np.diag(correction.kraus[0]).reshape((3,) * len(qubits))
        table = self._zz.change_by_gate(qubits, diagonal, share * gate.duration)
        device = self._planner.device
        samples = flux[:, :: self._flux.steps_per_sample]
        if own_coupler(device, gate.qubits):
            built = self._channels.couplers.built_up(gate, samples)
            ramps, misplaced = [Ramp(qubits, table, gate.start, built)], RAMP_ERROR
        else:
            own = samples[[self._channels.lines.index(qubit) for qubit in gate.qubits]]
            ramps, misplaced = gate_ramps(device, qubits, table, gate.start, own), _RAMP_ERROR
        self._steps += [self._zz.spread_out(ramp) for ramp in ramps]
        exchanged = (1 - np.abs(diagonal[is_computational(diagonal)]) ** 2).max()
        self._channels.error += misplaced * np.abs(table).max() + exchanged

    def _turn_frames(self, rotations: list[tuple[int, float]]) -> None:
        """Add virtual Z rotations. A pulse that has started keeps its phase to its end."""
        for qubit, angle in rotations:
            if qubit in self._planner.qubits:
                steps = self._halves.after_pulse(qubit) or self._steps
                steps.append(VirtualZ(qubit, angle))

    def _note_misplaced_zz(self, pair: PairIndices, samples: float) -> None:
        if self._maybe_excited.issuperset(pair):
            self._channels.error += abs(self._zz.rates[pair][1, 1]) * samples
