"""A tune-up's experiments, and the programs that play them.

Each experiment prepares the pair, plays a *sequence* of flux pulses, may close one qubit with a
half rotation, and reads both. The fluxed qubit goes into classical bit 0.
"""

from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from qiskit.circuit import Gate, QuantumCircuit

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.pair_setup import buffer_samples
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import whole_samples, working_point
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.lines.line import settling_samples
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.runners.tuned_gates import gate_lines
from qiskit_nzcz.transpiler.gate import NetZeroCZGate
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import Program

Setting = Literal["00", "01", "10", "11", "fluxed_x", "fluxed_y", "static_x", "static_y"]
"""Two digits prepare that state, fluxed qubit first. The others prepare ++, and close one qubit."""
PHASES: tuple[Setting, ...] = ("fluxed_x", "fluxed_y", "static_x", "static_y")
Squares = tuple[tuple[float, int], ...]
"""Square pulses in a row, each as its height in flux quanta and its samples."""

_SETTLING = 2e-9


class Sequence(NamedTuple):
    """Some tuned ``gates`` with a ``gap`` between them, a ``wait``, and then probe pulses.

    The probe on the ``static`` qubit follows that on the ``fluxed`` one, unless the gate moves the
    static qubit. Then both start together. Times are in samples.
    """

    gates: int = 0
    gap: int = 0
    wait: int = 0
    fluxed: Squares = ()
    static: Squares = ()


class Experiment(NamedTuple):
    """One program."""

    sequence: Sequence
    setting: Setting


class Waveform(NamedTuple):
    """What the AWG plays for a sequence, from the middle of the first rotation to that of the last.

    Attributes:
        volts: Shape ``(channels, samples)``, with the channels of ``Bench.lines``.
        start: The sample of the program at which they begin.
        gate_ends: The samples of ``volts`` at which a tuned gate ends.
        frames: The virtual Z that each of the two qubits has gathered at the end.
        drive_frequencies: Of the two qubits, in hertz.
    """

    volts: Array
    start: int
    gate_ends: tuple[int, ...]
    frames: Array
    drive_frequencies: Array


def prepared(setting: Setting) -> tuple[str, str]:
    """Return the gate that prepares each qubit, or '' for none."""
    if setting in PHASES:
        return "sx", "sx"
    return "x" * int(setting[0]), "x" * int(setting[1])


def closed(setting: Setting) -> tuple[int, float] | None:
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
        self._probes: dict[tuple[Squares, Squares], tuple[Operation, ...]] = {}

    @cached_property
    def gate(self) -> tuple[Operation, ...]:
        """The tuned CZ as a circuit would play it, with the parking that it needs."""
        return self._gates.layer([self.pair], parking=True).operations

    def program(self, experiment: Experiment, name: str) -> Program:
        """Return an experiment's program, or refuse one that would leave the AWG's range."""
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
        end += self.rotation
        readout = whole_samples(self.device.timing.readout, self.device.sample_rate)
        for clbit, qubit_index in enumerate(self.pair):
            operations.append(Operation("measure", (qubit_index,), readout, clbit=clbit, start=end))

        schedule = Schedule(tuple(operations), end + readout)
        program = Program(
            device=self.device,
            circuit=_circuit(schedule, len(self.device.qubits), name),
            schedule=schedule,
            calibration=self._gates.calibration(schedule),
            parking=self._gates.parking(schedule),
        )
        return predistort(program, enabled=True)

    def waveform(self, sequence: Sequence, *, rotations: bool = True) -> Waveform:
        """Return what the model needs of a sequence. ``rotations`` adds their idle halves."""
        margin = self.rotation // 2 if rotations else 0
        operations, end = self._timed(sequence, margin)
        timeline = Timeline(operations)
        target = timeline.flux(self.lines, 0, end + margin)
        return Waveform(
            volts=self.volts(target),
            start=margin,
            gate_ends=tuple(op.end for op in operations if op.name == "nz_cz"),
            frames=np.array([timeline.frames[q] for q in self.pair]),
            drive_frequencies=self._drive_frequencies,
        )

    def volts(self, target: Array) -> Array:
        """Return the AWG's volts for flux on ``lines``, shape ``(..., lines, samples)``."""
        return FluxPath(self.device, self.lines).to_awg(target)

    @cached_property
    def _drive_frequencies(self) -> Array:
        return drive_frequencies(self.device)[list(self.pair)]

    def _timed(self, sequence: Sequence, start: int) -> tuple[list[Operation], int]:
        """Return a sequence's operations from sample ``start`` on, and the sample of its end."""
        layers = [(self.gate, sequence.gap * (k > 0)) for k in range(sequence.gates)]
        layers.append((self._probe(sequence.fluxed, sequence.static), sequence.wait))
        operations = []
        for layer, pause in layers:
            operations += [op._replace(start=start + pause) for op in layer]
            start += pause + max((op.duration for op in layer), default=0)
        return operations, start

    def _probe(self, fluxed: Squares, static: Squares) -> tuple[Operation, ...]:
        if not fluxed and not static:
            return ()
        if (fluxed, static) not in self._probes:
            rate = self.device.sample_rate
            lines = [self.device.qubits[q].line for q in self.pair]
            point = working_point(self.device, self.pair)
            buffer = buffer_samples(self.device)
            settling = max(settling_samples(lines, rate), whole_samples(_SETTLING, rate), buffer)
            first, second = (_samples(squares) for squares in (fluxed, static))
            delay = 0 if point.moves_lower else len(first)
            rows = np.zeros((2, buffer + max(len(first), delay + len(second)) + settling))
            rows[0, buffer:][: len(first)] = first
            rows[1, buffer + delay :][: len(second)] = second
            pulses = GatePulses(
                label=f"probe_{len(self._probes)}",
                duration=len(rows[0]),
                qubits=self.pair,
                flux={q: frozen(row) for q, row in zip(self.pair, rows, strict=True) if row.any()},
            )
            # A probe is shorter than the gate, and goes no further. So the gate's parking serves.
            parking = self.gate[1:] if point.parked else ()
            probe = Operation("flux_probe", self.pair, pulses.duration, pulses)
            self._probes[fluxed, static] = (probe, *parking)
        return self._probes[fluxed, static]


def _samples(squares: Squares) -> Array:
    return np.repeat([height for height, _ in squares], [count for _, count in squares] or 0)


def _circuit(schedule: Schedule, qubits: int, name: str) -> QuantumCircuit:
    """Return a schedule's circuit. A probe is no gate, and stands there without a definition."""
    circuit = QuantumCircuit(qubits, 2, name=name)
    free_from = [0] * qubits
    for op in schedule.operations:
        if op.name == "park":
            continue
        for qubit in op.qubits:
            if op.start > free_from[qubit]:
                circuit.delay(op.start - free_from[qubit], qubit)
            free_from[qubit] = op.end
        match op.name:
            case "measure":
                circuit.measure(op.qubits[0], op.clbit)
            case "rz":
                circuit.rz(op.angle, op.qubits[0])
            case "sx" | "x":
                getattr(circuit, op.name)(op.qubits[0])
            case "nz_cz":
                circuit.append(NetZeroCZGate(), op.qubits)
            case _:
                circuit.append(Gate(op.name, 2, []), op.qubits)
    return circuit
