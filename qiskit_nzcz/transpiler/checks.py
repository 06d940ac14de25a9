"""What a circuit must be before it is translated or scheduled."""

from collections.abc import Iterator, Sequence

from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.transpiler.own_gates import rename_own_gates

NATIVE = (
    "nz_cz",
    "cz",
    "sx",
    "x",
    "rz",
    "id",
    "delay",
    "barrier",
    "measure",
    "reset",
    "if_else",
    "for_loop",
)
FRACTIONAL = {"cp": (1, 0, 0), "crz": (1, -0.5, 0), "rzz": (-2, 1, 1)}
"""The gates that can be one pulse: their conditional phase and each qubit's rz, per unit angle."""
MAX_NESTING = 16
MAX_ANGLE = 1e9
"""Above this, in radians, double precision no longer holds an angle to 1e-7."""
_UNTIMED = {"while_loop", "switch_case", "break_loop", "continue_loop", "store", "box"}


def bodies(
    circuit: QuantumCircuit, places: Sequence[int] | None = None, depth: int = 0
) -> Iterator[tuple[QuantumCircuit, Sequence[int]]]:
    """Yield the circuit and each body inside it, with the outer index of each of its qubits."""
    places = range(circuit.num_qubits) if places is None else places
    if depth > MAX_NESTING:
        raise NetZeroError(f"Control flow is nested past the limit of {MAX_NESTING} levels.")
    yield circuit, places
    if {"if_else", "for_loop"} & set(circuit.count_ops()):
        for step in circuit.data:
            for body in step.operation.blocks if step.name in ("if_else", "for_loop") else ():
                inner = [places[circuit.find_bit(qubit).index] for qubit in step.qubits]
                yield from bodies(body, inner, depth + 1)


def free_parameters(circuit: QuantumCircuit) -> list[str]:
    """Return the names of the parameters that are neither bound nor a loop's variable."""
    if not circuit.parameters:
        return []
    loops = (s for body, _ in bodies(circuit) for s in body.data if s.name == "for_loop")
    variables = {step.operation.params[1] for step in loops}
    return [parameter.name for parameter in circuit.parameters if parameter not in variables]


def uses(body: QuantumCircuit, variable: Parameter | None) -> bool:
    """Return whether a gate depends on a loop's variable. OpenQASM's import always lists it."""
    if variable is None or variable not in body.parameters:
        return False
    steps = (step for inner, _ in bodies(body) for step in inner.data)
    return any(
        variable in value.parameters
        for step in steps
        for value in step.params
        if isinstance(value, ParameterExpression) and step.name != "for_loop"
    )


def check_circuit(circuit: QuantumCircuit, device: Device) -> None:
    """Refuse a circuit that is too wide, has free parameters, or has no fixed timing."""
    if circuit.num_qubits > len(device.qubits):
        raise NetZeroError(
            f"The circuit has {circuit.num_qubits} qubits, but device {device.name!r} has "
            f"{len(device.qubits)}. Use a smaller circuit or a larger device."
        )
    for body, _ in bodies(circuit):
        for name in _UNTIMED.intersection(body.count_ops()):
            raise NetZeroError(
                f"{name} is not supported: every path through a program must take the same "
                "time. Write it with for_loop and if_else on measured bits."
            )
        _check_known_in_advance(body)
    names = free_parameters(circuit)
    if names:
        raise NetZeroError(
            f"The circuit has unbound parameters: {', '.join(names[:8])}. Give them values with "
            "assign_parameters(), before or after transpiling."
        )


def _check_known_in_advance(body: QuantumCircuit) -> None:
    """Refuse stretches, variables and duration expressions, which only a controller works out."""
    if getattr(body, "num_stretches", 0):  # Qiskit 1 has none
        stretch = next(iter(body.iter_stretches()))
        raise NetZeroError(
            f"The circuit has the stretch {stretch.name!r}, and stretches are not supported. "
            "Give each delay in dt or in seconds."
        )
    if body.num_vars:
        variable = next(iter(body.iter_vars()))
        raise NetZeroError(
            f"The circuit has the classical variable {variable.name!r}, and variables are not "
            "supported. Test measured bits with if_else, and use a Parameter for an angle."
        )
    if "delay" in body.count_ops():
        for step in body.data:
            if step.name == "delay" and step.operation.unit == "expr":
                raise NetZeroError(
                    f"A delay is the expression {step.operation.duration}. Give it as a number, "
                    "in dt or in seconds."
                )


def check_angle(name: str, angle: float) -> None:
    """Refuse NaN, infinity and huge angles, which would turn into some other gate."""
    if not abs(angle) <= MAX_ANGLE:
        raise NetZeroError(
            f"{name} has the angle {str(angle)[:24]}. Give a finite one, of at most "
            f"{MAX_ANGLE:g} radians."
        )


def check_angles(circuit: QuantumCircuit) -> None:
    """Check the angles of all gates."""
    for step in (step for body, _ in bodies(circuit) for step in body.data):
        for value in step.params if step.name != "delay" else ():
            if isinstance(value, int | float):
                check_angle(step.name, value)


def native_names(fractional: bool) -> list[str]:
    """Return the names of the device's instructions."""
    return [*NATIVE, *(FRACTIONAL if fractional else ())]


def is_native(circuit: QuantumCircuit, device: Device, fractional: bool = False) -> bool:
    """Return whether the circuit can be scheduled as it is, with no translation or routing."""
    coupled = {frozenset(pair.indices) for pair in device.pairs}
    two_qubit_gates = {"cz", "nz_cz", *FRACTIONAL}
    for body, places in bodies(rename_own_gates(circuit)):
        if not set(body.count_ops()) <= set(native_names(fractional)):
            return False
        for qubits in {step.qubits for step in body.data if step.name in two_qubit_gates}:
            if frozenset(places[body.find_bit(q).index] for q in qubits) not in coupled:
                return False
    return True
