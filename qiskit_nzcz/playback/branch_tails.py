"""What it costs that both methods end a conditional flux pulse's tail with its branch."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from qiskit_nzcz.playback.signals import flux_path
from qiskit_nzcz.pulses.schedule import When
from qiskit_nzcz.pulses.timeline import Timeline, filtered
from qiskit_nzcz.transpiler.program import Program


def branch_tail_error(program: Program, qubits: Sequence[int]) -> float:
    """Return an estimate of the error in a probability: the phase that those tails would add."""
    schedule = program.schedule
    if not schedule.branches:
        return 0.0
    branches = [op for op in schedule.with_loops_unrolled() if isinstance(op.control, When)]
    conditional = Timeline(
        inner
        for op in branches
        if isinstance(op.control, When)
        for inner in op.control.body.unrolled(start=op.body_start)
    )
    return sum(
        _tail_phase(program, conditional, q) for q in conditional.pulsed_modes if q in qubits
    )


def _tail_phase(program: Program, conditional: Timeline, qubit: int) -> float:
    """Return the range of the phase that a qubit gets from the tails, with every branch taken."""
    lines, path = flux_path(program, [qubit])
    arc = program.device.modes[qubit].arc
    starts, ends, _ = np.transpose(conditional.plays(qubit, drive=False))
    phase = lowest = highest = last_tail = 0.0
    render = partial(conditional.flux, lines)
    for first, response in filtered(render, path.through, 0, program.schedule.readout_start):
        response = response[0, :: path.oversampling]
        samples = first + np.arange(len(response))
        in_pulse = np.searchsorted(starts, samples, "right") > np.searchsorted(
            ends, samples, "right"
        )
        # Under a later conditional pulse, the tail is taken to stay as it was just before.
        latest_free = np.maximum.accumulate(np.where(in_pulse, 0, np.arange(len(samples)) + 1))
        tail = np.append(last_tail, response)[latest_free]
        flux = program._timeline.flux([qubit], first, first + len(samples))[0]
        detuning = arc.frequency(flux + tail) - arc.frequency(flux)
        phases = phase + 2 * np.pi * np.cumsum(detuning) / program.device.sample_rate
        lowest = min(lowest, phases.min())
        highest = max(highest, phases.max())
        phase = phases[-1]
        last_tail = tail[-1]
    return float(highest - lowest)
