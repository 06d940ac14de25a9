"""What a program should do, and how near a simulated state comes to that."""

import warnings
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.playback.ideal.circuit import IdealCircuit
from qiskit_nzcz.playback.ideal.schedule import scheduled_state
from qiskit_nzcz.playback.outcomes import Outcome, bit_probabilities, final_places
from qiskit_nzcz.transpiler.checks import is_native
from qiskit_nzcz.transpiler.program import Program

_SAME = 1 - 1e-6


class Comparison(NamedTuple):
    """The ideal ``probabilities``, and the fidelities of a report."""

    probabilities: dict[str, float]
    state_fidelity: float
    zz_corrected_fidelity: float


def compare_with_ideal(program: Program, outcome: Outcome) -> Comparison:
    """Compare a simulated program with the circuit as the user wrote it."""
    source = program.circuit if program.source is None else program.source
    circuit = IdealCircuit(source)
    routed = not is_native(source, program.device, program.fractional)
    places = final_places(program.circuit) if routed else range(source.num_qubits)
    held = [places[qubit] for qubit in circuit.qubits]  # where those qubits end up on the chip

    records = circuit.run(unread=circuit.last_measurements)
    populations = {
        bits: (np.abs(_widened(state, held, outcome.qubits)) ** 2).sum(axis=1)
        for bits, state in records.items()
    }
    if circuit.measures:
        width = source.num_clbits
        read = {clbit: places[qubit] for clbit, qubit in circuit.last_measurements.items()}
    else:
        read = dict(enumerate(final_places(program.circuit)))
        width = len(read)
    every = [*outcome.qubits, *(q for q in held if q not in outcome.qubits)]
    probabilities = bit_probabilities(populations, every, read, width, levels=2)

    # The state is compared just before the final readout. Earlier measurements have projected it.
    final = {op.clbit or 0 for op in program.schedule.final_measurements}
    if final != circuit.last_measurements.keys():
        records = circuit.run(unread=final)
    ideal = _widened(np.hstack(list(records.values())), held, outcome.qubits)
    ideal = ideal[:: 2 ** (len(every) - len(outcome.qubits))]  # qubits with no pulse stay in 0

    # Only the schedule knows how long ZZ acts, so it must first be shown to be the circuit.
    scheduled = scheduled_state(program, outcome.qubits, with_zz=False)
    agreement = fidelity(ideal, scheduled @ scheduled.conj().T)
    if agreement < _SAME:
        warnings.warn(
            f"Even with perfect gates, the compiled program reaches the circuit's state only with "
            f"fidelity {agreement:.6f}. Either Qiskit approximated a gate (a Trotter step, say), "
            "or the compiler is at fault. Compare program.circuit with your circuit.",
            NetZeroWarning,
            stacklevel=3,
        )
    with_zz = fidelity(scheduled_state(program, outcome.qubits, with_zz=True), outcome.state)
    return Comparison(
        probabilities=probabilities,
        state_fidelity=fidelity(ideal, outcome.state),
        zz_corrected_fidelity=with_zz * agreement if agreement < _SAME else with_zz,
    )


def _widened(state: Array, held: list[int], qubits: list[int]) -> Array:
    """Return a state of the ``held`` qubits as one of ``qubits`` and then the other held ones."""
    every = [*qubits, *(q for q in held if q not in qubits)]
    digit_values = [2 ** (len(every) - 1 - every.index(q)) for q in held]
    rows = np.zeros(1, dtype=int)
    for value in digit_values:
        rows = np.add.outer(rows, [0, value]).ravel()
    wide = np.zeros((2 ** len(every), state.shape[1]), dtype=complex)
    wide[rows] = state
    return wide


def fidelity(ideal: Array, state: Array) -> float:
    """Return Uhlmann's fidelity between a density matrix and V V^dagger, with V = ``ideal``."""
    left, sizes, _ = np.linalg.svd(ideal, full_matrices=False)
    root = (left * sizes)[:, sizes > 1e-7]
    return float(np.sqrt(np.linalg.eigvalsh(root.conj().T @ state @ root).clip(0)).sum() ** 2)
