"""OpenQASM 3 with OpenPulse calibrations. No text of the user's goes into the program."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.files import Content
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.export.delays import output_waits
from qiskit_nzcz.export.instrument import ChannelFilters, Instrument
from qiskit_nzcz.export.stored import StoredProgram
from qiskit_nzcz.lines.stages import Stage
from qiskit_nzcz.pulses.schedule import GatePulses, Loop, Operation, Schedule, When


class OpenPulse(Instrument):
    """Any controller that reads OpenPulse. In real time it must apply the manifest's filters."""

    label = "OpenPulse export"
    one_clock = True

    def full_scale(self, device: Device) -> float:
        return device.output_range

    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        channels = {qubit: ChannelFilters() for qubit in stages}
        for qubit, channel in channels.items():
            for stage in stages[qubit]:
                channel.place(stage, rate, on_instrument=True)
        return channels

    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        source = _Source(stored)
        entry = {"program": "program.qasm", "ports": source.ports, "wave_samples": source.samples}
        return {"program.qasm": "\n".join(source.lines()) + "\n"}, [entry]


def _literal(samples: Array) -> str:
    if samples.dtype.kind == "c":
        return ", ".join(
            f"{z.real!r} {'-' if z.imag < 0 else '+'} {abs(z.imag)!r}im" for z in samples.tolist()
        )
    return ", ".join(map(repr, samples.tolist()))


class _Source:
    """Every frame's clock is moved by explicit delays, so no scheduler has a choice to make."""

    def __init__(self, stored: StoredProgram) -> None:
        self.stored = stored
        self.waits = output_waits(stored.program.device)
        self.schedule = _line_by_line(stored.schedule) if self.waits.longest else stored.schedule
        operations = list(self.schedule.walk())
        self.gates = {
            (op.pulses.label if op.pulses else op.name, op.qubits): op
            for op in operations
            if op.pulses or op.name == "measure"
        }
        self.frames = {f: port for op in self.gates.values() for f, (port, _) in _plays(op).items()}
        self.frames |= {f"drive_q{q}_frame": f"drive_q{q}" for q in stored.drive_qubits}
        self.ports = sorted(set(self.frames.values()))
        self.samples = sum(
            len(wave)
            for op in self.gates.values()
            for _, wave in _plays(op).values()
            if wave is not None
        )
        bits = [op.clbit for op in operations if op.clbit is not None]
        bits += [
            bit for op in operations if isinstance(op.control, When) for bit in op.control.clbits
        ]
        self.bits = max(bits, default=-1) + 1

    def lines(self) -> Iterator[str]:
        stored = self.stored
        device = self.stored.program.device
        yield from ("OPENQASM 3.0;", 'defcalgrammar "openpulse";')
        yield f"// dt is 1 / {device.sample_rate!r} s. A flux of 1 is {stored.full_scale!r} V."
        if any(channel.sections for channel in stored.filters.values()):
            yield "// The flux is not predistorted. Apply the real-time filters of manifest.json."
        frequencies = {f"drive_q{q}": float(f) for q, f in enumerate(drive_frequencies(device))}
        yield from ("cal {", "  extern constant(complex[float[64]], duration) -> waveform;")
        yield "  extern capture(frame, duration) -> bit;"
        yield from (f"  port {port};" for port in self.ports)
        for frame, port in sorted(self.frames.items()):
            yield f"  frame {frame} = newframe({port}, {frequencies.get(port, 0.0)!r}, 0.0);"
        for gate in self.gates.values():
            for port, wave in _plays(gate).values():
                if gate.pulses and wave is not None:
                    yield f"  waveform {gate.pulses.label}_{port} = {{{_literal(wave)}}};"
        yield "}"
        for q in stored.drive_qubits:
            yield f"defcal rz(angle theta) ${q} {{ shift_phase(drive_q{q}_frame, theta); }}"
        for gate in self.gates.values():
            returns = " -> bit" if gate.name == "measure" else ""
            yield f"defcal {_call(gate, device)}{returns} {{"
            yield from (f"  {statement}" for statement in _body(gate))
            yield "}"
        if self.bits:
            yield f"bit[{self.bits}] c;"
        by_port = {f"flux_q{q}": wait for q, wait in enumerate(self.waits.flux)}
        waits = {frame: by_port.get(port, self.waits.drives) for frame, port in self.frames.items()}
        yield from _delays(waits)
        yield from self._block(self.schedule, 0)
        yield from _delays({frame: self.waits.longest - wait for frame, wait in waits.items()})

    def _block(self, schedule: Schedule, depth: int) -> Iterator[str]:
        clocks: dict[str, int] = defaultdict(int)

        def advance(frames: Collection[str], time: int, end: int) -> Iterator[str]:
            waits = {frame: time - clocks[frame] for frame in frames}
            clocks.update(dict.fromkeys(frames, end))
            yield from _delays(waits)

        for operation in schedule.operations:
            control = operation.control
            if isinstance(control, Loop | When):
                yield from advance(self.frames, operation.body_start, operation.end)
                yield _opening(control, depth)
                yield from ("  " + line for line in self._block(control.body, depth + 1))
                if isinstance(control, When):
                    waits = " ".join(f"delay[{control.body.duration}dt] {f};" for f in self.frames)
                    yield from ("} else {", f"  cal {{ {waits} }}")
                yield "}"
            elif operation.name == "rz":
                yield from self._turns([(operation.qubits[0], operation.angle)])
            elif control is None:
                yield from advance(_plays(operation), operation.start, operation.end)
                target = f"c[{operation.clbit}] = " if operation.name == "measure" else ""
                yield f"{target}{_call(operation, self.stored.program.device)};"
                yield from self._turns(operation.pulses.frame_shifts if operation.pulses else [])
        yield from advance(self.frames, schedule.duration, schedule.duration)

    def _turns(self, shifts: list[tuple[int, float]]) -> Iterator[str]:
        return (f"rz({angle!r}) ${q};" for q, angle in shifts if q in self.stored.drive_qubits)


def _delays(waits: Mapping[str, int]) -> list[str]:
    """Return the line that moves frames on by some samples each, if any has to move."""
    statements = [f"delay[{wait}dt] {frame};" for frame, wait in waits.items() if wait > 0]
    return [f"cal {{ {' '.join(statements)} }}"] if statements else []


def _line_by_line(schedule: Schedule) -> Schedule:
    """Return a schedule in which the flux on each line is a gate of its own.

    A ``defcal`` starts all of its frames together, which would undo their different waits.
    """

    @cache
    def parts(pulses: GatePulses) -> tuple[GatePulses, list[GatePulses]]:
        lines = [
            GatePulses(label=f"{pulses.label}_line{q}", duration=pulses.duration, flux={q: wave})
            for q, wave in pulses.flux.items()
        ]
        return replace(pulses, flux={}), lines

    def split(block: Schedule) -> Schedule:
        operations = []
        for op in block.with_bodies(lambda _, body: split(body)).operations:
            if op.pulses is None or not op.pulses.flux:
                operations.append(op)
                continue
            rest, lines = parts(op.pulses)
            operations += [op._replace(name=each.label, qubits=(), pulses=each) for each in lines]
            if op.qubits:  # it still holds their drives' time. Offline flux has none
                operations.append(op._replace(pulses=rest))
        return Schedule(tuple(operations), block.duration)

    return split(schedule)


def _plays(operation: Operation) -> dict[str, tuple[str, Array | None]]:
    """Return the port and the samples of each frame that an operation occupies."""
    pulses = operation.pulses
    if pulses is None:
        port = f"readout_q{operation.qubits[0]}"
        return {f"{port}_frame": (port, None)}
    # Gates that overlap in time may share a neighbour's flux line, so each has its own frames.
    plays: dict[str, tuple[str, Array | None]] = {
        f"{pulses.label}_q{q}_frame": (f"flux_q{q}", wave) for q, wave in pulses.flux.items()
    }
    return plays | {
        f"drive_q{q}_frame": (f"drive_q{q}", pulses.drive.get(q)) for q in operation.qubits
    }


def _call(operation: Operation, device: Device) -> str:
    """Return a gate's name and its qubits. Offline flux is one gate, ``flux``, on all its lines."""
    name = operation.name.removeprefix("nz_")
    qubits = list(operation.qubits)
    if operation.pulses:
        is_standard = name != "park" and operation.pulses.angle == math.pi
        name = name if is_standard else operation.pulses.label
        # A coupler has a port, but is no qubit of the program. Its two qubits stand for it.
        owners = [(q,) for q in range(len(device.qubits))] + [c.qubits for c in device.couplers]
        qubits = qubits or sorted({q for mode in operation.pulses.flux for q in owners[mode]})
    return f"{name} " + ", ".join(f"${q}" for q in qubits)


def _body(operation: Operation) -> Iterator[str]:
    for frame, (port, wave) in _plays(operation).items():
        if operation.pulses is None:
            yield f"play({frame}, constant(1.0, 1dt));"
            yield f"return capture({frame}, {operation.duration - 1}dt);"
        elif wave is None:
            yield f"delay[{operation.duration}dt] {frame};"
        else:
            yield f"play({frame}, {operation.pulses.label}_{port});"


def _opening(control: Loop | When, depth: int) -> str:
    if isinstance(control, Loop):
        return f"for int i{depth} in [1:{control.count}] {{"
    value = " + ".join(
        f"{1 << k} * int(c[{bit}])" if k else f"int(c[{bit}])"
        for k, bit in enumerate(control.clbits)
    )
    return f"if ({value} {'==' if control.equal else '!='} {control.value}) {{"
