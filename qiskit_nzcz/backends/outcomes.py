"""From the populations of levels to what the classical bits read."""

from collections import defaultdict

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.transpiler.program import Program


def read_bits(program: Program) -> tuple[dict[int, int], int]:
    """Return the qubit behind each bit of an outcome, and the number of bits.

    Without measurements the bits are the circuit's own qubits, wherever routing left them.
    """
    circuit = program.circuit
    measured = {
        op.clbit: op.qubits[0] for op in program.schedule.unrolled() if op.clbit is not None
    }
    if measured:
        return measured, circuit.num_clbits
    places = circuit.layout.final_index_layout() if circuit.layout else range(circuit.num_qubits)
    return dict(enumerate(places)), len(places)


def outcome_probabilities(
    program: Program, qubits: list[int], levels: Array, populations: Array, *, ideal: bool = False
) -> dict[str, float]:
    """Return each outcome's probability, given that of each row of ``levels``."""
    sources, width = read_bits(program)
    columns = {bit: qubits.index(q) for bit, q in sources.items() if q in qubits}
    totals: dict[int, float] = defaultdict(float)
    for row, population in zip(levels.tolist(), populations.clip(0).tolist(), strict=True):
        totals[sum(1 << bit for bit, column in columns.items() if row[column])] += population
    for bit, qubit in (
        sources.items() if "measure" in program.circuit.count_ops() and not ideal else ()
    ):
        errors = program.device.qubits[qubit].readout_errors
        for value, population in list(totals.items()) if any(errors) else ():
            totals[value] -= population * errors[value >> bit & 1]
            totals[value ^ 1 << bit] += population * errors[value >> bit & 1]
    return {f"{value:0{width}b}" if width else "": totals[value] for value in sorted(totals)}
