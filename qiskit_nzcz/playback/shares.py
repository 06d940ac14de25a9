"""Each qubit's share of a program's error: a budget that says where to look."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from qiskit_nzcz.playback.groups import busy_times, play_counts, shared_times
from qiskit_nzcz.playback.other_chip import misreadings
from qiskit_nzcz.playback.report import GateReport, Measurement, QubitError
from qiskit_nzcz.simulation.dense import idle_channel
from qiskit_nzcz.simulation.model import build_model, idle_zz
from qiskit_nzcz.transpiler.program import Program

_PROCESS_PER_AVERAGE = 5 / 4
"""A two-qubit gate's process infidelity, over its average one."""
_COMPUTATIONAL = [0, 1, 3, 4]
"""The elements 00, 01, 10 and 11 of a transmon's flattened density matrix."""


def qubit_errors(
    program: Program,
    noise: str,
    gates: Sequence[GateReport],
    measurements: Sequence[Measurement],
    zz_costs: Mapping[tuple[int, ...], float],
) -> tuple[QubitError, ...]:
    """Return the budget that :class:`QubitError` defines, given what ZZ costs each group."""
    device = program.device
    busy = busy_times(program)
    qubits = sorted({*busy, *(measurement.qubit for measurement in measurements)})
    parts = {qubit: dict.fromkeys(("gates", "waits", "zz", "readout"), 0.0) for qubit in qubits}

    for gate in gates:
        for qubit in gate.qubits:
            parts[qubit]["gates"] += _PROCESS_PER_AVERAGE * max(1 - gate.fidelity, 0.0) / 2
    driven: Counter[int] = Counter()
    in_gates: Counter[int] = Counter()
    for pulses, count in play_counts(program.schedule).items():
        driven.update(dict.fromkeys(pulses.drive, count * pulses.duration))
        if len(pulses.qubits) == 2:
            in_gates.update(dict.fromkeys(pulses.qubits, count * pulses.duration))
    for qubit, seconds in busy.items():
        pulsed = driven[qubit] / device.sample_rate
        waiting = max(seconds - pulsed - in_gates[qubit] / device.sample_rate, 0.0)
        parts[qubit]["gates"] += _decay(program, qubit, noise, pulsed)
        parts[qubit]["waits"] = _decay(program, qubit, noise, waiting)

    shared = shared_times(program)
    for group, cost in zz_costs.items():
        pairs = [pair for pair in shared if set(pair) <= set(group)]
        weights = [(idle_zz(device, device.pair(pair)) * shared[pair]) ** 2 for pair in pairs]
        for pair, weight in zip(pairs, weights, strict=True):
            for qubit in pair:
                parts[qubit]["zz"] += (
                    cost * (weight / sum(weights) if any(weights) else 1 / len(pairs)) / 2
                )

    for measurement in measurements:
        errors = misreadings(program, measurement.qubit)
        parts[measurement.qubit]["readout"] += float(np.dot(errors, measurement.populations))

    total = sum(sum(own.values()) for own in parts.values()) or math.inf
    return tuple(
        QubitError(qubit=q, share=sum(own.values()) / total, **own) for q, own in parts.items()
    )


def zz_cost(state_fidelity: float, zz_corrected_fidelity: float) -> float:
    """Return by how much ZZ lowers the logarithm of a fidelity, or 0 if that is not known."""
    is_lowered = zz_corrected_fidelity > state_fidelity > 0
    return math.log(zz_corrected_fidelity / state_fidelity) if is_lowered else 0.0


def _decay(program: Program, qubit: int, noise: str, seconds: float) -> float:
    """Return the process infidelity of a qubit that is idle for so long."""
    if noise == "none":
        return 0.0
    channel = idle_channel(build_model(program.device, [qubit], noise), seconds)
    return max(1 - float(np.abs(np.diag(channel)[_COMPUTATIONAL]).mean()), 0.0)
