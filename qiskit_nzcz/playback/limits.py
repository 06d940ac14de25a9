"""How large a program each method of simulation takes."""

from qiskit.circuit import Bit, QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.playback.linking import linked_qubits
from qiskit_nzcz.playback.trajectories.labelled.running import MOST_QUBITS

EXACT_QUBITS = 3
"""The most qubits that get the exact method unasked, and that qiskit-dynamics takes."""
THREE_LEVEL_QUBITS = 7
"""The most qubits whose trajectories have three levels for each. More get labels for leaks."""

_MOST_QUBITS = {"exact": 4, "samples": 4, "trajectories": MOST_QUBITS}


def gives_couplers_levels(method: str, engine: str) -> bool:
    """Return whether couplers are simulated like qubits, as the slow references do."""
    return method == "samples" or engine == "dynamics"


def most_qubits(method: str, engine: str) -> int:
    """Return how many qubits a method holds in one state."""
    return EXACT_QUBITS if engine == "dynamics" else _MOST_QUBITS[method]


def check_size(count: int, method: str, engine: str, couplers: int = 0) -> None:
    """Refuse more qubits in one state than a method takes, saying what they would need."""
    most = most_qubits(method, engine)
    if count > most:
        size, base = (8, 2) if method == "trajectories" else (16, 9)
        total = size * base**count
        memory = f"{total / 1e6:,.0f} MB" if total < 1e13 else f"{size} x {base}^{count} bytes"
        wider = "" if method == "trajectories" else 'Use method="auto" on the jax engine. Or: '
        raise NetZeroError(
            f"The circuit uses {count} qubits at once that interact, through gates, feedback or "
            f"their couplings, and the limit of the {method} method on {engine} is {most}: each "
            f"state would need {memory} of memory, and a mean takes very many. {wider}"
            "Report its gates alone (--gates-only, report_gates), or use aer_noise_model()."
        )
    if gives_couplers_levels(method, engine) and count + couplers > most:
        raise NetZeroError(
            f"The circuit uses {count} qubits with {couplers} couplers between them. The {method} "
            f"method on {engine} gives each of those levels, and its limit is {most} in all. Use "
            'the jax engine with method="auto".'
        )


def check_circuit_size(circuit: QuantumCircuit, chip_size: int, method: str, engine: str) -> None:
    """Refuse a circuit that is sure to be too wide, before any of its gates is tuned.

    Only qubits count that plain gates join, and that are not measured before the final readout.
    """
    if not isinstance(circuit, QuantumCircuit) or circuit.num_qubits > chip_size:
        return  # the compiler says what is wrong with those
    followed: set[Bit] = set()
    stays: dict[Bit, bool] = {}
    gates = []
    for step in reversed(circuit.data):
        bits = (*step.qubits, *step.clbits)
        is_last_readout = step.name == "measure" and followed.isdisjoint(bits)
        if step.name not in ("barrier", "delay", "id", "rz") and not is_last_readout:
            is_gate = step.is_standard_gate() or step.name == "nz_cz"
            stays = dict.fromkeys(step.qubits, is_gate) | stays
            if is_gate:
                gates.append([circuit.find_bit(qubit).index for qubit in step.qubits])
        followed.update(bits)
    widths = [sum(stays[circuit.qubits[q]] for q in group) for group in linked_qubits(gates)]
    if method == "auto":
        method = "trajectories" if engine == "jax" else "exact"
    check_size(max(widths, default=0), method, engine)
