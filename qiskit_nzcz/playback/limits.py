"""How large a program each method of simulation takes."""

from qiskit_nzcz._common.errors import NetZeroError

EXACT_QUBITS = 3
"""The most qubits that get the exact method unasked, and that qiskit-dynamics takes."""


_MOST_QUBITS = {"exact": 4, "samples": 4, "trajectories": 9}


def gives_couplers_levels(method: str, engine: str) -> bool:
    """Return whether couplers are simulated like qubits, as the slow references do."""
    return method == "samples" or engine == "dynamics"


def check_size(
    count: int, method: str = "trajectories", engine: str = "jax", couplers: int = 0
) -> None:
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
    if gives_couplers_levels(method, engine) and count + couplers > most:
        raise NetZeroError(
            f"The circuit uses {count} qubits with {couplers} couplers between them. The {method} "
            f"method on {engine} gives each of those levels, and its limit is {most} in all. Use "
            'the jax engine with method="auto".'
        )
