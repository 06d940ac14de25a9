"""From a circuit of native instructions to the operations of a schedule."""

import math
import warnings
from typing import Any

from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError, NetZeroWarning
from qiskit_nzcz.calibration.gate_set import GateSet
from qiskit_nzcz.device.device import Device, whole_samples
from qiskit_nzcz.pulses.schedule import Operation

NATIVE = ("nz_cz", "cz", "sx", "x", "rz", "id", "delay", "barrier", "measure")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


def check_width(circuit: QuantumCircuit, device: Device) -> None:
    """Refuse a circuit with more qubits than the device."""
    if circuit.num_qubits > len(device.qubits):
        raise NetZeroError(
            f"The circuit has {circuit.num_qubits} qubits, but device {device.name!r} has "
            f"{len(device.qubits)}. Use a smaller circuit or a larger device."
        )


def check_bound(circuit: QuantumCircuit) -> None:
    """Refuse a circuit with free parameters."""
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:8])
        raise NetZeroError(
            f"The circuit has unbound parameters: {names}. Give them values with "
            "assign_parameters(), before or after transpiling."
        )


def check_numbers(circuit: QuantumCircuit) -> None:
    """Refuse NaN and infinity, which translation would turn into some other gate."""
    for step in circuit.data:
        if any(isinstance(value, float) and not math.isfinite(value) for value in step.params):
            raise NetZeroError(f"{step.name} has the parameters {step.params}. Give finite ones.")


def to_operations(circuit: QuantumCircuit, gates: GateSet) -> list[Operation]:
    """Return the circuit's operations, not yet timed."""
    check_width(circuit, gates.device)
    check_bound(circuit)
    places = {bit: k for bits in (circuit.qubits, circuit.clbits) for k, bit in enumerate(bits)}
    operations, measured = [], set[int]()
    for instruction in circuit.data:
        operation = _operation(instruction, places, gates)
        if operation.name == "measure":
            measured.update(operation.qubits)
        elif operation.pulses and not measured.isdisjoint(operation.qubits):
            raise NetZeroError(
                f"{operation.name} acts on qubits {operation.qubits} after a measurement. Move "
                "the measurements to the end."
            )
        operations.append(operation)
    return operations


def _operation(instruction: Any, places: dict[Any, int], gates: GateSet) -> Operation:
    name, device = instruction.name, gates.device
    qubits = tuple([places[qubit] for qubit in instruction.qubits])
    if name in ("nz_cz", "cz", "sx", "x"):
        return gates.operation("nz_cz" if name == "cz" else name, qubits)
    if name == "rz":
        if not math.isfinite(angle := float(instruction.params[0])):
            raise NetZeroError(f"An angle on qubit {qubits[0]} is {angle}. Give a finite one.")
        return Operation(name, qubits, angle=angle)
    if name == "measure":
        duration = whole_samples(device.timing.readout, device.sample_rate)
        return Operation(name, qubits, duration, clbit=places[instruction.clbits[0]])
    if name == "delay":
        return Operation(name, qubits, _delay_samples(instruction.operation, device.sample_rate))
    if name in ("barrier", "id"):
        return Operation("barrier", qubits)
    raise NetZeroError(
        f"{name!r} on qubits {qubits} is not one of the device's instructions "
        f"({', '.join(NATIVE)}). Transpile the circuit for the backend first."
    )


def _delay_samples(delay: Any, rate: float) -> int:
    if delay.unit != "dt" and delay.unit not in _SECONDS:
        raise NetZeroError("A delay is an expression or a stretch. Give it in dt or in seconds.")
    exact = float(delay.duration) * (1 if delay.unit == "dt" else _SECONDS[delay.unit] * rate)
    if not 0 <= exact < math.inf:
        raise NetZeroError(
            f"A delay is {delay.duration} {delay.unit}. Give a finite, positive one."
        )
    samples = whole_samples(exact, 1.0)
    if abs(samples - exact) > 1e-6:
        warnings.warn(
            f"A delay of {delay.duration:g} {delay.unit} is {exact:.6g} samples, and became "
            f"{samples} ({samples / rate * 1e9:.6g} ns). Give delays in dt to avoid this.",
            NetZeroWarning,
            stacklevel=1,
        )
    return samples
