"""Reading together the qubits whose results are fed back."""

from collections import defaultdict
from collections.abc import Container, Sequence

from qiskit.circuit import CircuitInstruction, Clbit, QuantumCircuit

from qiskit_nzcz.transpiler.conditions import condition_of, read_condition


def with_readouts_together(
    circuit: QuantumCircuit, tested: set[Clbit]
) -> Sequence[CircuitInstruction]:
    """Return the instructions in an order that needs the fewest waits for results.

    A wait holds up all qubits, and Qiskit may list independent instructions in any order. So each
    reset, and each measurement into a ``tested`` bit, moves up to the first one that depends on as
    many earlier results as it does. Whatever it depends on moves with it.
    """
    if not tested and "reset" not in circuit.count_ops():
        return circuit.data
    instructions = list(circuit.data)
    wires = [_wires(instruction) for instruction in instructions]
    places = list(range(len(instructions)))

    results_before: dict[object, int] = defaultdict(int)  # by wire
    first_readout: dict[int, int] = {}  # by the number of results before it
    for k, instruction in enumerate(instructions):
        count = max((results_before[wire] for wire in wires[k]), default=0)
        if _is_fed_back(instruction, tested):
            places[k] = first_readout.setdefault(count, k)
            count += 1
        results_before.update(dict.fromkeys(wires[k], count))

    earliest_user: dict[object, int] = {}  # the place of what follows, by wire
    for k in reversed(range(len(instructions))):
        places[k] = min([places[k], *(earliest_user.get(wire, k) for wire in wires[k])])
        earliest_user.update(dict.fromkeys(wires[k], places[k]))
    return [instructions[k] for k in sorted(range(len(instructions)), key=places.__getitem__)]


def _is_fed_back(instruction: CircuitInstruction, tested: Container[Clbit]) -> bool:
    if instruction.name == "measure":
        return instruction.clbits[0] in tested
    return instruction.name == "reset"


def _wires(instruction: CircuitInstruction) -> list[object]:
    condition = condition_of(instruction)
    read = [] if condition is None else read_condition(condition)[0]
    return [*instruction.qubits, *instruction.clbits, *read]
