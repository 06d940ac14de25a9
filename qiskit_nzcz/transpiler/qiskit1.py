"""Passes that keep Qiskit 1's translation from changing what a circuit does."""

import warnings
from typing import Any

import qiskit
from qiskit.circuit import Gate, IfElseOp, Operation
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManager, TransformationPass
from qiskit.transpiler.passes import BasisTranslator
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse
from qiskit.transpiler.preset_passmanagers.common import generate_translation_passmanager

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.transpiler.checks import native_names

IS_QISKIT_1 = qiskit.__version__.startswith("1.")


class _TranslateBodies(TransformationPass):
    """Qiskit 1.3.0 leaves a body as it is if a branch inside that body needs no translation."""

    def __init__(self, fractional: bool) -> None:
        super().__init__()
        self._names = native_names(fractional)

    @trivial_recurse
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if set(dag.count_ops(recurse=False)) <= set(self._names):
            return dag
        return BasisTranslator(SessionEquivalenceLibrary, self._names).run(dag)


class _BackToConditions(TransformationPass):
    """Qiskit 1's own schedulers take a ``c_if``, but no branch."""

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        flat = dag.copy_empty_like()
        for node in dag.topological_op_nodes():
            if not _could_be_c_if(node.op):
                flat.apply_operation_back(node.op, node.qargs, node.cargs)
                continue
            (body,) = node.op.blocks
            outer = dict(zip((*body.qubits, *body.clbits), (*node.qargs, *node.cargs), strict=True))
            for step in body.data:
                qubits, clbits = ([outer[b] for b in bits] for bits in (step.qubits, step.clbits))
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DeprecationWarning)
                    conditioned = step.operation.to_mutable().c_if(*node.op.condition)
                    flat.apply_operation_back(conditioned, qubits, clbits)
        return flat


def _could_be_c_if(operation: Operation) -> bool:
    if not isinstance(operation, IfElseOp) or len(operation.blocks) > 1:
        return False
    steps = operation.blocks[0].data
    is_plain = all(isinstance(step.operation, Gate) for step in steps)
    is_single = [step.name for step in steps] in (["measure"], ["reset"])
    return isinstance(operation.condition, tuple) and (is_plain or is_single)


def before_translation() -> list[TransformationPass]:
    """Return what turns each ``c_if`` into a branch.

    Qiskit 1.3.0 drops the condition when it translates a gate that has an angle, such as ``ry``.
    """
    if not IS_QISKIT_1:
        return []
    from qiskit.transpiler.passes import ConvertConditionsToIfOps

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        return [ConvertConditionsToIfOps()]


def translation_by_names(device: Device, fractional: bool, **options: Any) -> PassManager | None:
    """Return a translation that does not ask the target, if the usual one would fail.

    Qiskit 1 looks up a body's qubits in the target by their places in that body. It then finds no
    gates for a qubit whose place is the index of an unusable one.
    """
    if not (IS_QISKIT_1 and any(qubit.unusable for qubit in device.qubits)):
        return None
    return generate_translation_passmanager(None, native_names(fractional), **options)


def after_translation(fractional: bool) -> list[TransformationPass]:
    """Return what translates the bodies that Qiskit's own translation has left."""
    return [_TranslateBodies(fractional)] if IS_QISKIT_1 else []


def before_scheduling(fractional: bool) -> list[TransformationPass]:
    """Return what undoes ``before_translation``, for a ``scheduling_method`` of Qiskit's."""
    return [_TranslateBodies(fractional), _BackToConditions()] if IS_QISKIT_1 else []
