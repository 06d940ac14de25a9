"""How large a program each method of simulation takes."""

from qiskit_nzcz._common.errors import (
    NetZeroError,
)

EXACT_QUBITS = 3
"""The most qubits that get the exact method unasked, and that qiskit-dynamics takes."""


_MOST_QUBITS = {"exact": 4, "samples": 4, "trajectories": 9}


def check_size(count: int, method: str = "trajectories", engine: str = "jax") -> None:
    """Refuse more qubits than a method takes, saying what they would need."""
    most = EXACT_QUBITS if engine == "dynamics" else _MOST_QUBITS[method]
    if count > most:
        exponent = count * (1 if method == "trajectories" else 2)
        size = (
            f"{16 * 3.0**exponent / 1e6:,.0f} MB" if exponent < 25 else f"16 x 3^{exponent} bytes"
        )
        raise NetZeroError(
            f"The circuit uses {count} qubits, and the limit of the {method} method on {engine} "
            f"is {most}: each state would need {size} of memory, and a mean takes very many. "
            "Report its gates alone (--gates-only, report_gates), or use aer_noise_model()."
        )
