"""A memory on surface7 by the trajectory simulator, which twirls nothing."""

from dataclasses import replace

import numpy as np

import qiskit_nzcz as nz
from qiskit_nzcz.playback.methods import play_program
from qiskit_nzcz.playback.settings import Settings
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.qec.surface_code import find_code, memory_circuit


def by_trajectories(device, rounds, basis, trajectories):
    """Return the detection fractions of the ancillas' rounds, and each qubit's final leakage."""
    code = find_code(device)
    program = nz.compile_circuit(memory_circuit(code, rounds, basis), device, cancel_zz=True)
    operations, count = [], 0
    for op in program.schedule.without_loops().operations:  # each result gets a bit of its own
        if op.name == "measure":
            op, count = op._replace(clbit=count), count + 1
        operations.append(op)
    order = [op.qubits[0] for op in operations if op.name == "measure"]
    program = replace(program, schedule=Schedule(tuple(operations), program.schedule.duration))
    outcome = play_program(program, Settings(trajectories=trajectories))

    weights = np.array([levels.sum() for levels in outcome.populations.values()])
    bits = np.array(list(outcome.populations))[:, None] >> np.arange(count) & 1
    fractions = np.zeros((rounds, len(code.checks)))
    for k, check in enumerate(code.checks):
        results = np.pad(bits[:, np.equal(order, check.ancilla)], ((0, 0), (2, 0)))
        fractions[:, k] = weights @ (results[:, 2:] ^ results[:, :-2])
        fractions[0, k] = fractions[0, k] if check.kind == basis else np.nan
    leakage = [np.take(outcome.levels, 2, axis).sum() for axis in range(len(device.qubits))]
    return fractions, np.array(leakage)
