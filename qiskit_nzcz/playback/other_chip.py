"""A program on another chip than it was compiled for.

That chip gets what an instrument would send: the volts that were made for the device file, and
drives at the file's frequencies.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device, with_modes
from qiskit_nzcz.device.dressing import drive_frequencies
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.pulses.envelopes import detuned
from qiskit_nzcz.pulses.schedule import GatePulses, Loop, Operation, Schedule, When
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import Program, check_detunings

Misreadings = tuple[float, float, float]
"""The chances that level 0 reads as 1, that level 1 reads as 0, and that level 2 reads as 0."""


class Faults(NamedTuple):
    """What a chip does that no device file says. Each has a chance for each qubit, or is None.

    Attributes:
        thermal: That it starts a shot in 1.
        level_2_reads_0: That its level 2 reads as 0. With None it reads as level 1 does.
    """

    thermal: tuple[float, ...] | None = None
    level_2_reads_0: tuple[float, ...] | None = None


_NO_FAULTS = Faults()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _OnOtherChip(Program):
    """A program whose ``device`` is the true chip, and whose drives are as that chip sees them."""

    original: Program
    faults: Faults


def as_compiled(program: Program) -> Program:
    """Return a program as it was before :func:`on_chip`. Its device decides the volts."""
    return program.original if isinstance(program, _OnOtherChip) else program


def missed_delays(program: Program) -> list[float]:
    """Return by how much each mode's flux comes later than the program expects, in seconds."""
    both = zip(program.device.modes, as_compiled(program).device.modes, strict=True)
    return [true.line.delay - believed.believed_line.delay for true, believed in both]


def _faults(program: Program) -> Faults:
    return program.faults if isinstance(program, _OnOtherChip) else _NO_FAULTS


def thermal_chance(program: Program, mode: int) -> float:
    """Return the chance that a mode starts in 1. A coupler never does."""
    chances = _faults(program).thermal or ()
    return chances[mode] if mode < len(chances) else 0.0


def misreadings(program: Program, qubit: int) -> Misreadings:
    """Return the readout errors of a qubit's three levels."""
    up, down = program.device.qubits[qubit].readout_errors
    from_level_2 = _faults(program).level_2_reads_0
    return up, down, from_level_2[qubit] if from_level_2 else down


def on_chip(program: Program, chip: Device, faults: Faults = _NO_FAULTS) -> Program:
    """Return a program as the simulator plays it on ``chip``, or refuse what its AWG cannot."""
    believed = program.device
    if len(believed.qubits) != len(chip.qubits) or believed.sample_rate != chip.sample_rate:
        raise NetZeroError(
            f"The program is for {len(believed.qubits)} qubits at {believed.sample_rate / 1e9:g} "
            f"GS/s, and the virtual chip has {len(chip.qubits)} at {chip.sample_rate / 1e9:g}. "
            "Compile it for a device with the chip's qubits and sample rate."
        )
    own_pairs, true_pairs = (
        ", ".join("{}-{}".format(*sorted(c.qubits)) for c in device.couplers) or "none"
        for device in (believed, chip)
    )
    if own_pairs != true_pairs:
        raise NetZeroError(
            f"The program is for tunable couplers between the qubits: {own_pairs}. The virtual "
            f"chip has: {true_pairs}. Compile it for a device with the chip's couplers, in order."
        )

    awg = _with_chips_awg(believed, chip)
    if awg is not believed:  # for that one, the range was checked when the program was made
        predistort(replace(program, device=awg), enabled=program.predistortion)

    detunings = check_detunings(chip, drive_frequencies(believed))
    schedule = _with_detuned_drives(
        program.schedule, tuple((detunings / chip.sample_rate).tolist())
    )
    values = {field.name: getattr(program, field.name) for field in fields(Program)}
    values |= {"device": chip, "schedule": schedule}
    return _OnOtherChip(**values, original=program, faults=faults)


@remembered(4)
def _with_chips_awg(believed: Device, chip: Device) -> Device:
    """Return a program's device with the range and the biases of the chip's AWG."""
    both = list(zip(believed.modes, chip.modes, strict=True))
    same_biases = all(own.idle_bias == true.idle_bias for own, true in both)
    if same_biases and believed.output_range == chip.output_range:
        return believed
    biased = [replace(own, idle_bias=true.idle_bias) for own, true in both]
    return with_modes(believed, biased, output_range=chip.output_range)


@lru_cache(maxsize=256)
def _ramped(pulses: GatePulses, turns_per_sample: tuple[float, ...]) -> GatePulses:
    drive = {q: detuned(samples, turns_per_sample[q]) for q, samples in pulses.drive.items()}
    return replace(pulses, drive=drive)


def _with_detuned_drives(schedule: Schedule, turns_per_sample: tuple[float, ...]) -> Schedule:
    """Return a schedule in the frame of qubits that lie below their drives' frequencies.

    There a drive's phase runs on with time. Each pulse gets that ramp in its samples, and a virtual
    Z before it makes up for the time since the last. A last one returns to the drives' frame.
    """
    driven = {q for op in schedule.walk() if op.pulses for q in op.pulses.drive}
    qubits = [q for q in sorted(driven) if turns_per_sample[q]]

    def block(body: Schedule, net_time: int, end: int) -> Schedule:
        """Return a body that has turned each frame on by ``net_time`` samples at its ``end``."""
        operations = []
        clocks = dict.fromkeys(qubits, 0)  # the time that each frame stands at

        def turn_to(time: int, on: Iterable[int], start: int) -> None:
            for q in clocks.keys() & on:
                angle = 2 * np.pi * turns_per_sample[q] * (time - clocks[q])
                operations.append(Operation("rz", (q,), angle=angle, start=start))
                clocks[q] = time

        for op in body.operations:
            control = op.control
            if isinstance(control, Loop | When):
                turn_to(op.body_start, qubits, op.start)
                # A branch may be skipped, so its body must leave the frames where it found them.
                per_pass = control.body.duration if isinstance(control, Loop) else 0
                inside = block(control.body, per_pass, control.body.duration)
                op = op._replace(control=control._replace(body=inside))
                if isinstance(control, Loop):
                    clocks = dict.fromkeys(qubits, op.end)
            elif op.pulses and op.pulses.drive:
                turn_to(op.start, op.pulses.drive, op.start)
                op = op._replace(pulses=_ramped(op.pulses, turns_per_sample))
            operations.append(op)
        turn_to(net_time, qubits, end)
        return Schedule(tuple(sorted(operations, key=lambda op: op.start)), body.duration)

    return block(schedule, schedule.readout_start, schedule.readout_start) if qubits else schedule
