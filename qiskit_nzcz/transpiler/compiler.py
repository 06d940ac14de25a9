"""From any circuit to a program."""

from collections.abc import Callable
from dataclasses import replace

from qiskit.circuit import QuantumCircuit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.converters import circuit_to_dag
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, StagedPassManager, Target
from qiskit.transpiler.passes import BasisTranslator, Optimize1qGatesDecomposition, TrivialLayout
from qiskit.transpiler.preset_passmanagers import generate_preset_pass_manager
from qiskit.transpiler.preset_passmanagers.common import generate_embed_passmanager

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.gate_set import GateSet, GivenGates
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.transpiler.checks import NATIVE, check_angles, check_circuit, is_native
from qiskit_nzcz.transpiler.options import Scheduling
from qiskit_nzcz.transpiler.own_gates import rename_own_gates
from qiskit_nzcz.transpiler.passes import NetZeroCZPass, as_circuit, predistort, schedule_circuit
from qiskit_nzcz.transpiler.placing import check_pinned, usable_layout
from qiskit_nzcz.transpiler.program import Program
from qiskit_nzcz.transpiler.qiskit1 import (
    after_translation,
    before_translation,
    translation_by_names,
)
from qiskit_nzcz.transpiler.target import build_target

_QUICK_GATES = 100_000
_QUICK_SAMPLES = 2**24


def compile_circuit(
    circuit: QuantumCircuit,
    device: Device,
    *,
    calibration: GivenGates = None,
    shape: str = "net_zero",
    predistortion: bool = True,
    parking: bool = True,
    decoupling: bool = False,
    cancel_zz: bool = False,
    fractional: bool = False,
    progress: bool = True,
) -> Program:
    """Turn a circuit into scheduled, predistorted pulses.

    A circuit in the device's instructions is played exactly as written. Any other is first
    translated and routed, starting with its qubit i on the device's qubit i; its one-qubit gates
    are merged, but no two-qubit gate is optimized away. For more, call ``qiskit.transpile`` first.

    Routing avoids unusable pairs, and a qubit that would be unusable or cut off starts elsewhere.
    A circuit that is played as written, or has a layout, is refused if it uses either.

    Args:
        circuit: The circuit, with all parameters bound.
        device: The chip.
        calibration: Gates to use as they are. Others are tuned when needed.
        shape: The shape of the CZs that are tuned here.
        predistortion: Whether to invert the flux lines.
        parking: Whether to park the neighbours that a CZ would hit. CZs that commute may then
            change places, to fit into fewer layers.
        decoupling: Whether to echo away idle ZZ while qubits wait, and do nothing else about it.
        cancel_zz: Whether to track the ZZ that each pair gathers, and to cancel it by virtual Z
            rotations, by adjusted gate angles and by echoes. The program takes no longer for it.
        fractional: Whether ``cp``, ``crz`` and ``rzz`` each become one pulse, and not two CZs.
        progress: Whether to report tune-ups on standard error.

    Returns:
        The program, for :func:`simulate` and :func:`export_program`.

    Raises:
        NetZeroError: If the circuit does not fit the device, has free parameters or no fixed
            timing, or a pulse leaves the AWG's range.

    Warns:
        NetZeroWarning: If a value that the device lists as ``guessed`` changes the program.

    Example:
        >>> import qiskit_nzcz as nz
        >>> program = nz.compile_circuit(nz.load_circuit("bell"), nz.load_device("starmon3"))
        >>> program
        <Program for 'starmon3': 1 CZs, 680.0 ns>
    """
    gates = GateSet(device, calibration, shape=shape, progress=progress)
    options = Scheduling(parking, decoupling, cancel_zz, fractional)
    return compile_with(circuit, gates, options, predistortion=predistortion)


def compile_with(
    circuit: QuantumCircuit,
    gates: GateSet,
    options: Scheduling,
    *,
    predistortion: bool,
    screen: Callable[[Program], object] | None = None,
) -> Program:
    """Compile with a gate set that may be shared among circuits.

    ``screen`` may refuse the scheduled program, before the slow pass over all of its samples.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise NetZeroError(
            f"Expected a QuantumCircuit, got {type(circuit).__name__}. Read OpenQASM with "
            "load_circuit()."
        )
    renamed = rename_own_gates(circuit)
    check_circuit(renamed, gates.device)
    if len(circuit.data) > _QUICK_GATES:
        say(f"Scheduling {len(circuit.data):,} gates ...", show=gates.progress)
    routed = renamed
    if not is_native(renamed, gates.device, options.fractional):
        routed = _translate(renamed, gates, options.fractional)
    native = routed.copy_empty_like(circuit.name)  # keeps the layout, which a DAG drops
    native.global_phase = 0
    dag = NetZeroCZPass().run(circuit_to_dag(routed))
    native.compose(as_circuit(dag), inplace=True, copy=False)
    program = schedule_circuit(native, gates, options)
    program = replace(program, source=circuit.copy())
    if screen:
        screen(program)
    samples = program.schedule.duration
    if samples > _QUICK_SAMPLES:
        say(f"Checking {samples:,} samples against the AWG's range ...", show=gates.progress)
    return predistort(program, enabled=predistortion)


def _stages(circuit: QuantumCircuit, target: Target, layout: list[int] | None) -> StagedPassManager:
    """Return Qiskit's level 0 or, if no gate needs synthesis or routing, just its other passes.

    The preset imports the plug-ins of every installed package, which can take seconds.
    """
    coupled = target.qargs or ()
    if (
        layout is None
        and circuit.num_qubits <= target.num_qubits
        and all(
            tuple(circuit.find_bit(q).index for q in step.qubits) in coupled
            if step.is_standard_gate()
            else step.name in ("barrier", "measure")
            for step in circuit.data
        )
    ):
        return StagedPassManager(
            layout=PassManager(TrivialLayout(target)) + generate_embed_passmanager(target),
            translation=PassManager(BasisTranslator(SessionEquivalenceLibrary, None, target)),
        )
    return generate_preset_pass_manager(
        0,
        target=target,
        initial_layout=layout,
        layout_method="trivial",
        routing_method="sabre",
        seed_transpiler=0,
    )


def _translate(circuit: QuantumCircuit, gates: GateSet, fractional: bool) -> QuantumCircuit:
    check_angles(circuit)
    if circuit.layout is not None:
        check_pinned(circuit, gates.device)
    layout = usable_layout(circuit, gates.device)
    target = build_target(gates, properties=False, fractional=fractional)
    try:
        stages = _stages(circuit, target, layout)
        stages.pre_init = PassManager(before_translation())
        if by_names := translation_by_names(gates.device, fractional):
            stages.translation = by_names
            stages.pre_optimization = None  # which would repeat the usual one
        stages.optimization = PassManager(
            [*after_translation(fractional), Optimize1qGatesDecomposition(basis=["rz", "sx", "x"])]
        )
        stages.scheduling = None
        return stages.run(circuit)
    except (ArithmeticError, ValueError) as error:  # OpenQASM 2 works out definitions only now
        raise NetZeroError(
            f"An angle inside a gate's definition fails: {error}. Check it."
        ) from None
    except QiskitError as error:
        raise NetZeroError(
            f"Qiskit cannot put the circuit on device {gates.device.name!r}, whose instructions "
            f"are {', '.join(NATIVE)}: {error.message[:400]}"
        ) from None
