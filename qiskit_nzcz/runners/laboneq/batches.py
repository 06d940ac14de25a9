"""Putting as many programs into one experiment as the instruments hold.

Each experiment is a fresh upload to every sequencer. The memory for results is counted here. What
waves, tables and instructions take, only LabOne Q's compiler knows, so a batch that it refuses is
halved until it fits.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.export.hdawg.delays import LONGEST_NODE_DELAY
from qiskit_nzcz.runners.lab import split_shots
from qiskit_nzcz.runners.laboneq.experiment import Handles, Shot, build_experiment
from qiskit_nzcz.runners.laboneq.messages import translated

_RESULTS = 2**19
"""The readouts that one channel of an SHF instrument stores."""
_LONGEST_DELAYS = {"HDAWG": LONGEST_NODE_DELAY, "SHFSG": 248}
"""The samples by which an instrument can delay an output."""


class Batch(NamedTuple):
    """Programs that take turns, shot by shot.

    Attributes:
        handles: Those of each program.
        runs: The compiled experiments, whose shots add up to all that were asked for.
    """

    handles: list[Handles]
    runs: list[Any]


def compile_batches(setup: Any, programs: Sequence[Shot], shots: int) -> list[Batch]:
    """Return batches that hold the programs in their order, or refuse one that cannot be played."""
    return [batch for group in _groups(programs, shots) for batch in _fitted(setup, group, shots)]


def _groups(programs: Sequence[Shot], shots: int) -> Iterator[list[Shot]]:
    """Yield runs of programs that need the same settings, and whose results fit together."""
    group: list[Shot] = []
    for program in programs:
        full = shots * sum(each.readouts for each in (*group, program)) > _RESULTS
        if group and (full or not all(program.signals.suits(each.signals) for each in group)):
            yield group
            group = []
        group.append(program)
    if group:
        yield group


def _fitted(setup: Any, group: list[Shot], shots: int) -> list[Batch]:
    try:
        return [_compiled(setup, group, shots)]
    except NetZeroError:
        if len(group) == 1:
            raise
    half = len(group) // 2
    return _fitted(setup, group[:half], shots) + _fitted(setup, group[half:], shots)


def _compiled(setup: Any, group: list[Shot], shots: int) -> Batch:
    from laboneq.simple import compile_experiment

    program = group[0].stored.program
    advice = "If it is too large, split the circuit. Readouts on one feedline must start together."
    if program.schedule.branches:
        advice += " With feedback, try a longer timing.feedback_ns."
    parts = split_shots(shots, max(_RESULTS // sum(each.readouts for each in group), 1))
    compiled = {}
    with translated(f"Compiling {program.circuit.name!r} with LabOne Q", advice):
        for part in set(parts):
            experiment, handles = build_experiment(group, part)
            compiled[part] = compile_experiment(setup, experiment)
    _check_delays(compiled[parts[0]], program.device.sample_rate)
    return Batch(handles, [compiled[part] for part in parts])


def _check_delays(compiled: Any, rate: float) -> None:
    """Refuse an output's delay that LabOne Q would refuse only once the run has begun.

    Its compiler adds a delay of its own, to match the filters' latency.
    """
    for instrument in compiled.scheduled_experiment.artifacts.initializations:
        most = _LONGEST_DELAYS.get(instrument.device_type)
        for output in instrument.outputs:
            if most is None or not isinstance(output.port_delay, float):
                continue
            needed = round((output.scheduler_port_delay + output.port_delay) * rate)
            if needed > most:
                raise NetZeroError(
                    f"With the flux lines' delay_ns, output {output.channel} of the "
                    f"{instrument.device_type} needs a delay of {needed / rate * 1e9:.4g} ns, and "
                    f"it reaches {most / rate * 1e9:.4g}. Make up for most of it with delay_signal "
                    "in the lab's calibration, and leave the rest in delay_ns."
                )
