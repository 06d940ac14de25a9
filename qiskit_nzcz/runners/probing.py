"""Programs that measure a chip: timed rotations and bare flux pulses, with no circuit behind them.

A *probe* is a flux pulse that is no gate. Times are in samples.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from qiskit.circuit import Gate, QuantumCircuit

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz.calibration.parking import Parking
from qiskit_nzcz.calibration.results import Calibration
from qiskit_nzcz.device.device import fingerprint, whole_samples
from qiskit_nzcz.pulses.schedule import GatePulses, Operation, Schedule
from qiskit_nzcz.transpiler.gate import NetZeroCZGate
from qiskit_nzcz.transpiler.passes import predistort
from qiskit_nzcz.transpiler.program import Program


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProbingProgram(Program):
    """A fit takes its flux to be played in full, so an instrument must not cut a filter's tail.

    Attributes:
        bare_lines: Whether the lab's own filters must be off, even on a line that the device takes
            as perfect. They will be off once it has a model, so that must be fitted without them.
    """

    bare_lines: bool = False


def needs_bare_lines(program: Program) -> bool:
    """Return whether the lab's own filters must be off on every line that a program pulses."""
    return isinstance(program, ProbingProgram) and program.bare_lines


def flux_probe(qubits: Sequence[int], flux: Mapping[int, Array]) -> Operation:
    """Return equally long target ``flux`` on some ``qubits`` and their couplers, by mode."""
    return _flux_operation("flux_probe", tuple(qubits), flux)


def neighbour_pulse(qubit: int, flux: Array) -> Operation:
    """Return target ``flux`` on a qubit that stays in 0, as a parked one does."""
    return _flux_operation("park", (qubit,), {qubit: flux})


def _flux_operation(name: str, qubits: tuple[int, ...], flux: Mapping[int, Array]) -> Operation:
    (samples,) = {len(row) for row in flux.values()}
    content = [(mode, row.tobytes()) for mode, row in flux.items()]
    pulses = GatePulses(
        label=f"probe_{fingerprint(content)[:8]}",
        duration=samples,
        qubits=qubits,
        flux={mode: frozen(row) for mode, row in flux.items() if row.any()},
    )
    return Operation(name, qubits, samples, pulses)


def probing_program(
    calibration: Calibration,
    operations: Iterable[Operation],
    measured: Sequence[int],
    readout_start: int,
    name: str,
    parking: tuple[Parking, ...] = (),
    *,
    bare_lines: bool = False,
) -> Program:
    """Return a program on the calibration's device, or refuse one that leaves the AWG's range.

    The ``measured`` qubits go into the classical bits 0, 1 and so on.
    """
    device = calibration.device
    readout = whole_samples(device.timing.readout, device.sample_rate)
    readings = [
        Operation("measure", (qubit,), readout, clbit=clbit, start=readout_start)
        for clbit, qubit in enumerate(measured)
    ]
    timed = sorted([*operations, *readings], key=lambda op: op.start)
    schedule = Schedule(tuple(timed), readout_start + readout)
    program = ProbingProgram(
        device=device,
        circuit=_circuit(schedule, QuantumCircuit(len(device.qubits), len(measured), name=name)),
        schedule=schedule,
        calibration=calibration,
        parking=parking,
        bare_lines=bare_lines,
    )
    return predistort(program, enabled=True)


def _circuit(schedule: Schedule, circuit: QuantumCircuit) -> QuantumCircuit:
    """Fill a circuit with a schedule. A probe stands there without a definition."""
    free_from = [0] * circuit.num_qubits
    for op in schedule.operations:
        if op.name == "park":
            continue
        for qubit in op.qubits:
            if op.start > free_from[qubit]:
                circuit.delay(op.start - free_from[qubit], qubit)
            free_from[qubit] = max(op.end, free_from[qubit])
        match op.name:
            case "measure":
                circuit.measure(op.qubits[0], op.clbit)
            case "rz":
                circuit.rz(op.angle, op.qubits[0])
            case "sx" | "x":
                getattr(circuit, op.name)(op.qubits[0])
            case "nz_cz":
                circuit.append(NetZeroCZGate(), op.qubits)
            case _:
                circuit.append(Gate(op.name, len(op.qubits), []), op.qubits)
    return circuit
