"""Passes that keep Qiskit 1's translation from changing what a circuit does."""

import warnings

import qiskit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit.transpiler.passes import BasisTranslator
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse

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


def after_translation(fractional: bool) -> list[TransformationPass]:
    """Return what translates the bodies that Qiskit's own translation has left."""
    return [_TranslateBodies(fractional)] if IS_QISKIT_1 else []
