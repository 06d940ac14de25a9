"""What the experiments share when they are measured on a runner, and not simulated."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.calibration.parking import Parking
from qiskit_nzcz.device.device import Device, whole_samples
from qiskit_nzcz.export.storing import check_shots
from qiskit_nzcz.pulses.schedule import Item, Operation, schedule_late
from qiskit_nzcz.runners.counts import Runner, run_on
from qiskit_nzcz.runners.probing import probing_program
from qiskit_nzcz.transpiler.compiler import compile_with
from qiskit_nzcz.transpiler.options import Scheduling
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import Program

_DEFAULT_SHOTS = 1000
_PROGRAMS_PER_CALL = 600
"""Long benchmarking sequences would otherwise fill the memory."""
_GUARD = 15e-9
"""Between a drive and a bare flux pulse, whose line may have a delay that nobody knows yet."""


class DefaultNoise(str):
    """A default of ``noise``, which can be told from the same word given by the caller."""


FULL = DefaultNoise("full")
MARKOVIAN = DefaultNoise("markovian")


def checked_shots(
    runner: Runner, shots: int | None, *, noise: str, seed: int = 0, executor: object = None
) -> int:
    """Return the shots of a measurement, or refuse the options that only a simulation has."""
    if not callable(runner):
        raise NetZeroError(
            f"runner must be callable as runner(programs, shots), got {type(runner).__name__}. "
            "Try VirtualChip(device)."
        )
    given = {
        "noise": not isinstance(noise, DefaultNoise),
        "seed": seed != 0,
        "executor": executor is not None,
    }
    if names := " and ".join(name for name, is_given in given.items() if is_given):
        raise NetZeroError(
            f"With a runner nothing is simulated here, so there is no use for {names}. Leave that "
            "out, or give it to the VirtualChip."
        )
    shots = _DEFAULT_SHOTS if shots is None else shots
    check_shots(shots)
    return shots


def measured(device: Device, name: str, shots: int) -> str:
    """Return the ``source`` of a measured result."""
    return f"measured, {name} of {device.name}, {shots} shots"


def guard_samples(device: Device) -> int:
    """Return the idle samples between a drive and a bare flux pulse."""
    return whole_samples(_GUARD, device.sample_rate)


def gate_program(gates: GateSet, circuit: QuantumCircuit, pair: Sequence[int]) -> Program:
    """Measure a pair into the bits 0 and 1, and compile as for any user, parking included."""
    circuit.barrier(pair)
    circuit.measure(pair, [0, 1])
    plain = Scheduling(parking=True, decoupling=False, cancel_zz=False, fractional=False)
    return compile_with(circuit, gates, plain, predistortion=True)


def pulse_program(
    gates: GateSet,
    items: Sequence[Item],
    qubit: int,
    name: str,
    *,
    predistortion: bool,
    parking: tuple[Parking, ...] = (),
) -> Program:
    """Return a program that plays drives and bare flux pulses, and then reads one qubit."""
    schedule = schedule_late(items)
    operations: Sequence[Operation] = schedule.operations
    calibration = gates.calibration(schedule)
    program = probing_program(calibration, operations, [qubit], schedule.duration, name, parking)
    return program if predistortion else predistort(program, enabled=False)


def fractions_read(runner: Runner, programs: Iterable[Program], shots: int, bits: int) -> Array:
    """Return how often each value of the bits was read, shape ``(programs, 2**bits)``."""
    waiting = iter(programs)
    rows = []
    while batch := list(itertools.islice(waiting, _PROGRAMS_PER_CALL)):
        for counts in run_on(runner, batch, shots):
            rows.append([counts[value] for value in range(2**bits)])
    return np.array(rows) / shots


def ones_read(fractions: Array) -> Array:
    """Return how often bit 0 and bit 1 read 1, along a new first axis, from their four values."""
    return np.array([fractions[..., 1] + fractions[..., 3], fractions[..., 2] + fractions[..., 3]])


def readout_contrast(ground: Array, excited: Array, shots: int, name: str) -> float:
    """Return how much more often a qubit reads 1 after an ``x``, or refuse one that shows none."""
    contrast = float(excited.mean() - ground.mean())
    most_noise = 0.5 * np.sqrt((1 / len(ground) + 1 / len(excited)) / shots)
    if contrast < 4 * most_noise:
        raise NetZeroError(
            f"{name} reads 1 in {ground.mean():.1%} of the shots at rest, and in "
            f"{excited.mean():.1%} after an x, so its flips cannot be seen. Check its readout and "
            "its x pulse (calibration=), or take more shots."
        )
    return contrast
