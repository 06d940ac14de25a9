"""The three Qiskit passes that lead from a routed circuit to a program."""

import multiprocessing
import warnings
from dataclasses import replace

from qiskit.circuit import QuantumCircuit
from qiskit.converters import dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import AnalysisPass, TransformationPass
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.transpiler.checks import free_parameters
from qiskit_nzcz.transpiler.decoupling import decouple
from qiskit_nzcz.transpiler.fractional import with_own_angles
from qiskit_nzcz.transpiler.gate import NetZeroCZGate
from qiskit_nzcz.transpiler.guesses import users_stacklevel, warn_if_guessed
from qiskit_nzcz.transpiler.operations import to_schedule
from qiskit_nzcz.transpiler.options import Scheduling
from qiskit_nzcz.transpiler.own_gates import is_misnamed
from qiskit_nzcz.transpiler.program import Program, check_output
from qiskit_nzcz.transpiler.zz.cancelling import cancel_zz


class NetZeroCZPass(TransformationPass):
    """Replace each ``cz`` by a :class:`NetZeroCZGate`."""

    @trivial_recurse
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Run the pass on a circuit's ``dag``."""
        for node in dag.named_nodes("cz"):
            if node.is_standard_gate() or not is_misnamed(node.op):
                # A new gate each time: Qiskit 1 writes the node's c_if into it.
                dag.substitute_node(node, NetZeroCZGate(node.label))
        return dag


class SchedulePass(AnalysisPass):
    """Give each instruction its pulses and its start, as late as possible.

    The circuit must be on the device's qubits and in its instructions. The result, not yet
    predistorted, is left in ``property_set["nz_program"]``.

    Args:
        device: The chip, from :func:`load_device`.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here, as in :func:`calibrate_cz`.
        parking: Whether to park the neighbours that a CZ would hit.
        decoupling: Whether to echo away idle ZZ while qubits wait.
        cancel_zz: Whether to track each pair's ZZ and cancel it, as in :func:`compile_circuit`.
        fractional: Whether ``cp``, ``crz`` and ``rzz`` are among the device's instructions.
        progress: Whether long work reports on standard error.
    """

    def __init__(
        self,
        device: Device,
        *,
        calibration: GivenGates = None,
        shape: str = "net_zero",
        parking: bool = True,
        decoupling: bool = False,
        cancel_zz: bool = False,
        fractional: bool = False,
        progress: bool = True,
    ) -> None:
        super().__init__()
        self._gates = GateSet(device, calibration, shape=shape, progress=progress)
        self._options = Scheduling(parking, decoupling, cancel_zz, fractional)

    def run(self, dag: DAGCircuit) -> None:
        """Run the pass on a circuit's ``dag``."""
        self.property_set["nz_program"] = schedule_circuit(
            as_circuit(dag), self._gates, self._options
        )


class ScheduleIfReady(AnalysisPass):
    """The plug-in's scheduling. It waits while parameters are free, or in a fork (JAX can hang)."""

    def __init__(self, gates: GateSet, options: Scheduling) -> None:
        super().__init__()
        self._gates = gates
        self._options = options

    def run(self, dag: DAGCircuit) -> None:
        """Run the pass on a circuit's ``dag``."""
        circuit = as_circuit(dag)
        if not free_parameters(circuit) and multiprocessing.parent_process() is None:
            self.property_set["nz_program"] = schedule_circuit(circuit, self._gates, self._options)


def as_circuit(dag: DAGCircuit) -> QuantumCircuit:
    """Convert a DAG. Qiskit 1.3.0 warns there of its own deprecated attributes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*DAGCircuit.(duration|unit)", DeprecationWarning)
        return dag_to_circuit(dag, copy_operations=False)


def schedule_circuit(circuit: QuantumCircuit, gates: GateSet, options: Scheduling) -> Program:
    """Return the program of a native circuit, without predistortion.

    Every compile comes through here. Those that share ``gates`` warn of each guessed value once.
    """
    schedule = to_schedule(circuit, gates, parking=options.parking, fractional=options.fractional)
    if options.decoupling:
        schedule = decouple(schedule, gates)
    if options.cancel_zz:
        schedule = cancel_zz(schedule, gates)
    elif options.fractional:
        schedule = with_own_angles(schedule, gates)
    program = Program(
        device=gates.device,
        circuit=circuit,
        schedule=schedule,
        calibration=gates.calibration(schedule),
        parking=gates.parking(schedule),
        parking_enabled=options.parking,
        decoupling=options.decoupling,
        cancel_zz=options.cancel_zz,
        fractional=options.fractional,
        predistortion=False,
    )
    warn_if_guessed(program, users_stacklevel(), gates.told_guesses)
    return program


class PredistortionPass(AnalysisPass):
    """Invert each flux line over the whole timeline of ``property_set["nz_program"]``.

    It follows :class:`SchedulePass`, and refuses output past the AWG's range.

    Args:
        enabled: With False, the pass only checks the range.
    """

    def __init__(self, *, enabled: bool = True) -> None:
        super().__init__()
        self._enabled = enabled

    def run(self, dag: DAGCircuit) -> None:
        """Run the pass on a circuit's ``dag``."""
        program = self.property_set["nz_program"]
        if program is None:
            raise NetZeroError("PredistortionPass needs a schedule. Put SchedulePass before it.")
        self.property_set["nz_program"] = predistort(program, enabled=self._enabled)


def predistort(program: Program, *, enabled: bool) -> Program:
    """Return the program with predistortion on or off, once its output is known to fit."""
    device = program.device
    check_output(
        device, program.schedule, lambda on: FluxPath(device, on, predistortion=enabled).to_awg
    )
    return replace(program, predistortion=enabled)
