"""Random circuits, and an interpreter of them that uses nothing from qiskit_nzcz."""

import random
from collections import defaultdict

import numpy as np
import qiskit
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Clbit, library
from qiskit.quantum_info import Operator

HAS_C_IF = qiskit.__version__.startswith("1.")
CONTROL_FLOW = {"for_loop", "if_else"}


def random_circuit(seed):
    """Return a small circuit. The same seed gives the same circuit on one line of Qiskit."""
    return _Writer(random.Random(seed)).write()


class _Writer:
    """Draws the kind of circuit, and then its steps one by one."""

    def __init__(self, draw):
        self.draw = draw
        self.width = draw.choices([1, 2, 3, 4], weights=[1, 7, 11, 1])[0]
        self.native = draw.random() < 0.3  # such a circuit is played as it is written
        self.measures = draw.random() < 0.85
        self.early = ClassicalRegister(2, "early")
        self.final = ClassicalRegister(self.width, "final")
        self.circuit = QuantumCircuit(QuantumRegister(self.width, "q"), self.early, self.final)
        self.variables = []  # of the loops that are open
        self.tested = []  # the bits of the branches that are open
        self.depth = 0

        self.weights = {self.one_qubit_gate: 4, self.wait: 2, self.barrier: 1}
        if self.width > 1:
            self.weights[self.entangling_gate] = 4
        if draw.random() < 0.6:
            self.weights[self.loop] = 2
        if self.width < 4 and draw.random() < 0.6:  # four qubits' density matrix is slow
            self.weights[self.reset] = 1.5
            if self.measures:
                self.weights[self.measure] = 1.5
                self.weights[self.branch] = 2
            if self.measures and HAS_C_IF:
                self.weights[self.c_if] = 2

    def write(self):
        # Rotations at both ends turn a wrong phase into a wrong probability.
        self.rotate_all()
        if self.measure in self.weights:
            self.measure()
        self.steps(self.draw.randint(2, 6))
        if self.draw.random() < 0.8:
            self.rotate_all()
        if self.measures:
            count = self.draw.choice([self.width, self.draw.randint(1, self.width)])
            self.circuit.measure(self.qubits(count), self.draw.sample(list(self.final), count))
        return self.circuit

    def steps(self, count):
        weights = dict(self.weights)
        if self.depth == 2:
            weights.pop(self.loop, None)
            weights.pop(self.branch, None)
        for step in self.draw.choices(list(weights), list(weights.values()), k=count):
            step()

    def body(self):
        self.depth += 1
        self.steps(self.draw.randint(1, 3))
        self.depth -= 1

    def qubits(self, count):
        return self.draw.sample(range(self.width), count)

    def angle(self):
        angle = self.draw.uniform(-3, 3)
        if self.variables and self.draw.random() < 0.5:
            return angle * self.draw.choice(self.variables)
        return angle

    def rotate_all(self):
        for qubit in range(self.width):
            if self.draw.random() < 0.9:
                self.circuit.sx(qubit)
                self.circuit.rz(self.angle(), qubit)
                self.circuit.sx(qubit)

    def one_qubit_gate(self):
        gates = [library.SXGate(), library.XGate(), library.IGate(), library.RZGate(self.angle())]
        if not self.native:
            gates += [library.HGate(), library.TGate(), library.RYGate(self.angle())]
        return self.circuit.append(self.draw.choice(gates), self.qubits(1))

    def entangling_gate(self):
        if self.native:
            first = self.draw.randrange(self.width - 1)
            return self.circuit.cz(*self.draw.sample([first, first + 1], 2))
        gates = [library.CZGate(), library.CXGate(), library.ECRGate()]
        if self.draw.random() < 0.3:
            kinds = (library.CPhaseGate, library.CRZGate, library.RZZGate)
            gates = [kind(self.angle()) for kind in kinds]
        elif self.depth == 0:  # these take several CZs, which a loop would multiply
            gates += [library.SwapGate(), library.iSwapGate(), library.CRYGate(self.angle())]
        return self.circuit.append(self.draw.choice(gates), self.qubits(2))

    def wait(self):
        """Add a delay, or an rz between two. Most leave room for an echo."""
        (qubit,) = self.qubits(1)
        self.circuit.delay(self.draw.randint(0, 90), qubit)
        if self.draw.random() < 0.6:
            self.circuit.rz(self.angle(), qubit)
            self.circuit.delay(self.draw.randint(0, 90), qubit)

    def barrier(self):
        self.circuit.barrier(self.qubits(self.draw.randint(1, self.width)))

    def reset(self):
        self.circuit.reset(self.qubits(self.draw.randint(1, min(self.width, 2))))

    def measure(self):
        free = [bit for bit in self.early if bit not in self.tested]
        if free:
            self.circuit.measure(self.qubits(1), self.draw.choice(free))

    def loop(self):
        passes = self.draw.choice([range(0), range(1), range(2), range(3, 0, -2), (2, -1, 1)])
        with self.circuit.for_loop(passes) as variable:
            outer = self.variables
            if self.draw.random() < 0.5:
                self.variables = [*outer, variable]
                self.circuit.rz(0.7 * variable, self.qubits(1))
            self.body()
            self.variables = outer

    def condition(self):
        if self.draw.random() < 0.5:
            return self.early, self.draw.randrange(4)
        return self.draw.choice(list(self.early)), self.draw.randrange(2)

    def branch(self):
        target, value = self.condition()
        has_else = self.draw.random() < 0.5
        outer = self.tested
        if has_else:  # measuring into the condition's own bits before an else is refused
            self.tested = [*outer, *_bits(target)]
        with self.circuit.if_test((target, value)) as otherwise:
            self.body()
        self.tested = outer
        if has_else:
            with otherwise:
                self.body()

    def c_if(self):
        entangle = self.width > 1 and self.draw.random() < 0.6
        added = self.entangling_gate() if entangle else self.one_qubit_gate()
        added.c_if(*self.condition())


def _bits(target):
    return [target] if isinstance(target, Clbit) else list(target)


def outcome_probabilities(circuit):
    """Return the chance of each string of classical bits, or of qubits if none is measured.

    The state is one unnormalized density matrix for each record of the classical bits.
    """
    size = 2**circuit.num_qubits
    ground = np.zeros((size, size), dtype=complex)
    ground[0, 0] = 1
    places = {bit: circuit.find_bit(bit).index for bit in (*circuit.qubits, *circuit.clbits)}
    states = _run(circuit, places, {0: ground}, circuit.num_qubits)
    if "measure" in circuit.count_ops():
        width = circuit.num_clbits
        return {f"{record:0{width}b}": np.trace(rho).real for record, rho in states.items()}
    populations = np.diag(states[0]).real
    return {f"{k:0{circuit.num_qubits}b}": chance for k, chance in enumerate(populations)}


def _run(circuit, places, states, width):
    """``places`` gives the index, in the outermost circuit, of each qubit and classical bit."""
    for step in circuit.data:
        after = defaultdict(int)
        for record, rho in states.items():
            for new_record, new_rho in _step(step, places, record, rho, width).items():
                after[new_record] += new_rho
        states = after
    return states


def _step(step, places, record, rho, width):
    operation = step.operation
    qubits = [places[qubit] for qubit in step.qubits]
    unchanged = {record: rho}

    def run_body(body, states):
        outer = [places[bit] for bit in (*step.qubits, *step.clbits)]
        inner = dict(zip((*body.qubits, *body.clbits), outer, strict=True))
        return _run(body, inner, states, width)

    def sandwich(matrix):
        """Return K rho K^dagger, for a matrix K on the step's qubits."""
        whole = Operator(np.eye(2**width)).compose(Operator(matrix), qubits).data
        return whole @ rho @ whole.conj().T

    holds = True
    if getattr(operation, "condition", None) is not None:
        target, value = operation.condition
        digits = [record >> places[bit] & 1 for bit in _bits(target)]
        holds = sum(digit << k for k, digit in enumerate(digits)) == value

    if step.name == "if_else":
        body = operation.params[0 if holds else 1]
        return unchanged if body is None else run_body(body, unchanged)
    if not holds or step.name in ("delay", "barrier"):
        return unchanged
    if step.name == "for_loop":
        values, variable, body = operation.params
        states = unchanged
        for value in values:
            bound = body if variable is None else body.assign_parameters({variable: value})
            states = run_body(bound, states)
        return states
    if step.name == "measure":
        mask = 1 << places[step.clbits[0]]
        return {record & ~mask: sandwich(np.diag([1, 0])), record | mask: sandwich(np.diag([0, 1]))}
    if step.name == "reset":
        return {record: sandwich(np.diag([1, 0])) + sandwich(np.array([[0, 1], [0, 0]]))}
    return {record: sandwich(operation.to_matrix())}
