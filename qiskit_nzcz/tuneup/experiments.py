"""A tune-up's experiments, and the programs that play them.

Each experiment prepares the pair, plays a *sequence* of flux pulses, may close one qubit with a
half rotation, and reads both. The fluxed qubit goes into classical bit 0.
"""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.pair_setup import buffer_samples
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import whole_samples, working_point
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.flux_path import FluxPath, check_range
from qiskit_nzcz.device.working_point import Collision, Move
from qiskit_nzcz.lines.line import settling_samples
from qiskit_nzcz.pulses.schedule import Operation, Schedule
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.runners.probing import flux_probe, neighbour_pulse, probing_program
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.transpiler.program import Program

Setting = Literal["00", "01", "10", "11", "fluxed_x", "fluxed_y", "static_x", "static_y"]
"""Two digits prepare that state, fluxed qubit first. The others prepare ++, and close one qubit."""
PHASES: tuple[Setting, ...] = ("fluxed_x", "fluxed_y", "static_x", "static_y")
Squares = tuple[tuple[float, int], ...]
"""Square pulses in a row, each as its height in flux quanta and its samples."""

_SETTLING = 2e-9
_DELAY_MARGIN = 1.2e-9
_PARKING_MARGIN = 150e6
"""Before a gate is known, a neighbour is parked at most so far beyond where it is clear."""


class Sequence(NamedTuple):
    """Some tuned ``gates`` with a ``gap`` between them, a ``wait``, and then probe pulses.

    The probe on the ``static`` qubit follows that on the ``fluxed`` one, unless the gate moves the
    static qubit or a ``coupler``. Then all start together. Times are in samples.
    """

    gates: int = 0
    gap: int = 0
    wait: int = 0
    fluxed: Squares = ()
    static: Squares = ()
    coupler: Squares = ()


class Experiment(NamedTuple):
    """One program."""

    sequence: Sequence
    setting: Setting


class Waveform(NamedTuple):
    """What the AWG plays for a sequence, from the middle of the first rotation to that of the last.

    Attributes:
        volts: Shape ``(channels, samples)``, with the channels of ``Bench.lines``.
        advances: By how many samples each of those channels plays early.
        start: The sample of the experiment at which they begin.
        gate_ends: The samples of ``volts`` at which a tuned gate ends.
        frames: The virtual Z that each of the two qubits has gathered at the end.
        drive_frequencies: Of the two qubits, in hertz.
    """

    volts: Array
    advances: tuple[int, ...]
    start: int
    gate_ends: tuple[int, ...]
    frames: Array
    drive_frequencies: Array


class Placed(NamedTuple):
    """An experiment's ``operations`` from sample 0 to ``end``, when the ``measured`` are read."""

    operations: list[Operation]
    end: int
    measured: tuple[int, ...]


def prepared(setting: str) -> tuple[str, str]:
    """Return the gate that prepares each qubit, or '' for none."""
    if setting in PHASES:
        return "sx", "sx"
    return "x" * int(setting[0]), "x" * int(setting[1])


def closed(setting: str) -> tuple[int, float] | None:
    """Return which of the two qubits gets a last ``sx``, and the angle of the ``rz`` before it."""
    if setting not in PHASES:
        return None
    return int(setting.startswith("static")), np.pi / 2 if setting.endswith("y") else 0.0


class Bench:
    """Builds experiments on a ``pair`` from the gates and the device of a ``calibration``.

    Attributes:
        rotation: The samples of a one-qubit pulse.
    """

    def __init__(self, calibration: Calibration, pair: tuple[int, int]) -> None:
        self.calibration = calibration
        self.device = calibration.device
        self.pair = pair
        self.lines = gate_lines(self.device, pair)
        self._gates = GateSet(self.device, calibration, shape="net_zero", progress=False)
        self.rotation = max(
            self._gates.operation(gate, (q,)).duration for gate in ("sx", "x") for q in pair
        )
        # Flux may come a little before or after its time, if its line's delay is not quite known.
        has_delay = any(self.device.modes[index].line.delay for index in self.lines)
        self._margin = whole_samples(_DELAY_MARGIN, self.device.sample_rate) * has_delay
        self._probes: dict[tuple[Squares, ...], tuple[Operation, ...]] = {}
        self._waveforms: dict[tuple[Sequence, bool], Waveform] = {}

    @cached_property
    def gate(self) -> tuple[Operation, ...]:
        """The tuned CZ as a circuit would play it, with the parking that it needs."""
        return self._gates.layer([self.pair], parking=True).operations

    def placed(self, experiment: Experiment) -> Placed:
        """Return an experiment's operations."""
        operations = [
            self._gates.operation(gate, (qubit,))
            for gate, qubit in zip(prepared(experiment.setting), self.pair, strict=True)
            if gate
        ]
        played, end = self._timed(experiment.sequence, self.rotation)
        operations += played
        if closing := closed(experiment.setting):
            qubit = (self.pair[closing[0]],)
            operations.append(Operation("rz", qubit, angle=closing[1], start=end))
            operations.append(self._gates.operation("sx", qubit)._replace(start=end))
        return Placed(operations, end + self.rotation, self.pair)

    def program(self, experiment: Experiment, name: str) -> Program:
        """Return an experiment's program, or refuse one that would leave the AWG's range."""
        operations, end, measured = self.placed(experiment)
        schedule = Schedule(tuple(operations), end)
        parking = self._gates.parking(schedule) if self.calibration.cz else ()
        calibration = self._gates.calibration(schedule)
        return probing_program(calibration, operations, measured, end, name, parking)

    def check_range(self, sequence: Sequence) -> None:
        """Refuse a sequence that would leave the AWG's range."""
        check_range(self.device, self.lines, self.waveform(sequence).volts)

    def waveform(self, sequence: Sequence, *, rotations: bool = True) -> Waveform:
        """Return what the model needs of a sequence. ``rotations`` adds their idle halves."""
        if (sequence, rotations) not in self._waveforms:
            margin = self.rotation // 2 if rotations else self._margin
            operations, end = self._timed(sequence, margin)
            timeline = Timeline(operations)
            self._waveforms[sequence, rotations] = Waveform(
                volts=self.volts(timeline.flux(self.lines, 0, end + margin)),
                advances=tuple(FluxPath(self.device, self.lines).advances[: len(self.lines)]),
                start=margin,
                gate_ends=tuple(op.end for op in operations if op.name == "nz_cz"),
                frames=np.array([timeline.frames[q] for q in self.pair]),
                drive_frequencies=self._drive_frequencies,
            )
        return self._waveforms[sequence, rotations]

    def volts(self, target: Array) -> Array:
        """Return the AWG's volts for flux on ``lines``, shape ``(..., lines, samples)``."""
        return FluxPath(self.device, self.lines).to_awg(target)[..., : len(self.lines), :]

    @cached_property
    def _drive_frequencies(self) -> Array:
        return drive_frequencies(self.device)[list(self.pair)]

    def _timed(self, sequence: Sequence, start: int) -> tuple[list[Operation], int]:
        """Return a sequence's operations from sample ``start`` on, and the sample of its end."""
        layers = [(self.gate, sequence.gap * (k > 0)) for k in range(sequence.gates)]
        probe = self._probe(sequence.fluxed, sequence.static, sequence.coupler)
        layers.append((probe, sequence.wait))
        operations = []
        for layer, pause in layers:
            operations += [op._replace(start=start + pause) for op in layer]
            start += pause + max((op.duration for op in layer), default=0)
        return operations, start

    def _probe(self, *squares: Squares) -> tuple[Operation, ...]:
        if not any(squares):
            return ()
        if squares not in self._probes:
            rate = self.device.sample_rate
            point = working_point(self.device, self.pair)
            lines = [self.device.modes[q].line for q in point.modes]
            buffer = buffer_samples(self.device)
            settling = max(settling_samples(lines, rate), whole_samples(_SETTLING, rate), buffer)
            first, second, third = map(samples_of, squares)
            if len(point.modes) == 2 and not point.moves_lower:
                second = np.concatenate([0 * first, second])
            length = max(map(len, (first, second, third)))
            rows = [np.pad(x, (buffer, length - len(x) + settling)) for x in (first, second, third)]
            probe = flux_probe(self.pair, dict(zip(point.modes, rows, strict=False)))
            # A probe is shorter than the gate, and goes no further. So the gate's parking serves.
            parking: tuple[Operation, ...] = (
                self.gate[1:] if point.parked and self.calibration.cz else ()
            )
            for index, collision in () if parking else point.parked.items():
                pulse = np.full(length, _parking_height(index, collision))
                parking += (neighbour_pulse(index, np.pad(pulse, (buffer, settling))),)
            self._probes[squares] = (probe, *parking)
        return self._probes[squares]


def samples_of(squares: Squares) -> Array:
    """Return the samples of square pulses in a row."""
    return np.repeat([height for height, _ in squares], [count for _, count in squares] or 0)


def rough_parking(collision: Collision) -> float:
    """Return a frequency at which a neighbour is clear, even if the couplings are only guessed."""
    room = (collision.limit - collision.clear) / 2
    return collision.clear + float(np.clip(room, -_PARKING_MARGIN, _PARKING_MARGIN))


def _parking_height(index: int, collision: Collision) -> float:
    return Move(index, collision.mode, rough_parking(collision)).heights[0]
