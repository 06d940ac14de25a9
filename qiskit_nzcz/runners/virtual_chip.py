"""A simulated chip that may differ from the device file."""

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_seed
from qiskit_nzcz.device.device import Device, check_device
from qiskit_nzcz.playback.jobs import Sampled, sample_programs
from qiskit_nzcz.playback.report import Report
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.playback.simulator import simulate
from qiskit_nzcz.pulses.envelopes import detuned
from qiskit_nzcz.pulses.schedule import GatePulses, Loop, Operation, Schedule, When
from qiskit_nzcz.runners.counts import Counts, checked_job, qiskit_key
from qiskit_nzcz.runners.tuned_gates import beside_neighbours
from qiskit_nzcz.simulation.circuits.quadrature import TOLERANCE
from qiskit_nzcz.simulation.model import NOISE_LEVELS, drive_frequencies
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import (
    Program,
    Waveforms,
    check_detunings,
    check_program,
)

_SHARE_OF_SHOT_NOISE = 0.02


class VirtualChip:
    """A runner that simulates programs on a chip which they need not have been compiled for.

    The chip gets what an instrument would send: the AWG's volts, and drives at the program's
    frequencies. Its own lines, flux arcs, couplings, noise and readout errors decide the counts.

    Args:
        true_device: The chip as it really is, with its qubits in the programs' order.
        seed: Of the shots. The same seed and the same calls give the same counts.
        noise: ``"none"``, ``"relaxation"``, ``"markovian"`` or ``"full"``.
        executor: A ``concurrent.futures`` executor, or a Dask client, to spread programs over.
        progress: Whether long work reports on standard error.

    Example:
        >>> import qiskit_nzcz as nz
        >>> device = nz.load_device("starmon3")
        >>> program = nz.compile_circuit(nz.load_circuit("bell"), device)
        >>> (counts,) = nz.VirtualChip(device, seed=1)([program], 1000)
        >>> counts["00"] + counts["11"] > 950
        True
    """

    def __init__(
        self,
        true_device: Device,
        *,
        seed: int | None = None,
        noise: str = "full",
        executor: Executor | None = None,
        progress: bool = True,
    ) -> None:
        check_device(true_device)
        check_seed("seed", seed)
        check_choice("noise", noise, NOISE_LEVELS)
        self._chip = true_device
        self._random = np.random.default_rng(seed)
        self._noise = noise
        self._executor = executor
        self._progress = progress
        self._identity = (true_device, seed, noise)  # what decides its counts

    def __call__(self, programs: Iterable[Program], shots: int) -> list[Counts]:
        """Return the counts of ``shots`` shots for each of ``programs``."""
        listed = checked_job(programs, shots)
        # Counts cannot show an error far below their shot noise, so the simulator may make one.
        tolerance = max(_SHARE_OF_SHOT_NOISE * 0.5 / math.sqrt(shots), TOLERANCE)
        results = sample_programs(
            [on_chip(program, self._chip) for program in listed],
            Settings(noise=self._noise, tolerance=tolerance),
            shots,
            self._random,
            self._executor,
            self._progress,
        )
        return [_counts(*each) for each in zip(listed, results, strict=True)]

    def preview(self, program: Program, shots: int = 1) -> Waveforms:
        """Return what the chip would get in each shot, without running it.

        Args:
            program: From :func:`compile_circuit`.
            shots: As in a call.

        Raises:
            NetZeroError: If the chip cannot take the program, or the program branches.
        """
        checked_job([program], shots)
        on_chip(program, self._chip)
        return program.waveforms()

    def report(self, program: Program) -> Report:
        """Return what no real chip can tell: the fidelities and exact outcomes of a program on it.

        It is the report of :func:`simulate`, but for its gates. They list no spectators, and one
        from :func:`tune_up` is judged as it was tuned: beside its neighbours in 0, not on its pair
        alone. With ``noise="none"``, its error is the one that ``TuneUp.error`` estimates.

        Args:
            program: From :func:`compile_circuit`.

        Raises:
            NetZeroError: If the chip cannot take the program, or it is too large to simulate.
        """
        check_program(program)
        played = on_chip(program, self._chip)
        report = simulate(
            played, noise=self._noise, executor=self._executor, progress=self._progress
        )
        return replace(report, gates=beside_neighbours(played, report.gates))


def _counts(program: Program, result: Sampled) -> Counts:
    drawn = zip(result.probabilities, result.counts.tolist(), strict=True)
    return {qiskit_key(program.circuit, bits): count for bits, count in drawn if count}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Misplaced(Program):
    """A program whose ``device`` is the true chip, while its volts are those of ``original``."""

    original: Program

    @property
    def _compiled_for(self) -> Device:
        return self.original.device

    @property
    def _intended(self) -> Program:
        return replace(self.original, device=self.device)


def on_chip(program: Program, chip: Device) -> Program:
    """Return a program as the simulator plays it on ``chip``, or refuse what its AWG cannot."""
    believed = program.device
    if len(believed.qubits) != len(chip.qubits) or believed.sample_rate != chip.sample_rate:
        raise NetZeroError(
            f"The program is for {len(believed.qubits)} qubits at {believed.sample_rate / 1e9:g} "
            f"GS/s, and the virtual chip has {len(chip.qubits)} at {chip.sample_rate / 1e9:g}. "
            "Compile it for a device with the chip's qubits and sample rate."
        )

    # The chip's AWG may have another range, or another bias.
    biased = zip(believed.qubits, chip.qubits, strict=True)
    qubits = tuple(replace(own, idle_bias=true.idle_bias) for own, true in biased)
    awg = replace(believed, qubits=qubits, output_range=chip.output_range)
    predistort(replace(program, device=awg), enabled=program.predistortion)

    detunings = check_detunings(chip, drive_frequencies(believed))
    schedule = _with_detuned_drives(program.schedule, detunings / chip.sample_rate)
    values = {field.name: getattr(program, field.name) for field in fields(Program)}
    return replace(_Misplaced(**values, original=program), device=chip, schedule=schedule)


def _with_detuned_drives(schedule: Schedule, turns_per_sample: Array) -> Schedule:
    """Return a schedule in the frame of qubits that lie below their drives' frequencies.

    There a drive's phase runs on with time. Each pulse gets that ramp in its samples, and a virtual
    Z before it makes up for the time since the last. A last one returns to the drives' frame.
    """
    driven = {q for op in schedule.walk() if op.pulses for q in op.pulses.drive}
    qubits = [q for q in sorted(driven) if turns_per_sample[q]]

    @cache
    def ramped(pulses: GatePulses) -> GatePulses:
        drive = {q: detuned(samples, turns_per_sample[q]) for q, samples in pulses.drive.items()}
        return replace(pulses, drive=drive)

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
                op = op._replace(pulses=ramped(op.pulses))
            operations.append(op)
        turn_to(net_time, qubits, end)
        return Schedule(tuple(sorted(operations, key=lambda op: op.start)), body.duration)

    return block(schedule, schedule.readout_start, schedule.readout_start) if qubits else schedule
