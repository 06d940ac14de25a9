"""A second translation for the bodies of control flow, which Qiskit 1 needs."""

import qiskit
from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass
from qiskit.transpiler.passes import BasisTranslator
from qiskit.transpiler.passes.utils.control_flow import trivial_recurse

from qiskit_nzcz.transpiler.checks import NATIVE


class _TranslateBodies(TransformationPass):
    """Qiskit 1.3.0 leaves a body as it is if a branch inside that body needs no translation."""

    @trivial_recurse
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if set(dag.count_ops(recurse=False)) <= set(NATIVE):
            return dag
        return BasisTranslator(SessionEquivalenceLibrary, list(NATIVE)).run(dag)


def body_passes() -> list[TransformationPass]:
    """Return what must follow Qiskit's own translation."""
    return [_TranslateBodies()] if qiskit.__version__.startswith("1.") else []
