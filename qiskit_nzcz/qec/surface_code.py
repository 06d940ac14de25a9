"""The rotated surface code: its layout on a device, its memory circuit and its detectors.

Data qubits lie on a d x d grid. Each face of the grid is a *check*, X and Z by turns, which an
ancilla measures. Half faces along the edges hold two data qubits.

A fault on an ancilla after two of its four CZs spreads to the last two data qubits. Those must lie
across the logical operator of that kind, not along it, or two faults would do the work of three.
So each check has two *halves* that are played one after the other.

Ancillas are not reset. A check's value is then the change of its ancilla's result, and a *detector*
(a change of that value) compares results that are two rounds apart.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import rustworkx
from qiskit.circuit import QuantumCircuit

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.usable import unusable_in_words
from qiskit_nzcz.device.device import Device

if TYPE_CHECKING:
    import stim

KINDS = ("X", "Z")


class Check(NamedTuple):
    """An ``ancilla`` of some ``kind``, and its data qubit in each of four steps, or None."""

    ancilla: int
    kind: str
    corners: tuple[int | None, ...]

    @property
    def data(self) -> list[int]:
        """The qubits that it checks."""
        return [qubit for qubit in self.corners if qubit is not None]


class Code(NamedTuple):
    """A surface code, and how its rounds are played.

    Attributes:
        distance: The length of a row.
        data: The data qubits, row by row.
        checks: In the order of their ancillas.
        logical: The qubits of each kind's logical operator.
        kinds: In the order in which a round plays them.
        stages: A check's four steps in groups, inside which the compiler may reorder the CZs.
        overlapped: Whether each kind is read out during the other's CZs, and not both at the end.
    """

    distance: int
    data: tuple[int, ...]
    checks: tuple[Check, ...]
    logical: dict[str, tuple[int, ...]]
    kinds: tuple[str, ...] = KINDS
    stages: tuple[tuple[int, ...], ...] = ((0, 1), (2, 3))
    overlapped: bool = False

    def ancillas(self, kind: str | None = None) -> list[int]:
        """Return the ancillas of one kind, or all."""
        return [check.ancilla for check in self.checks if kind in (None, check.kind)]

    def turned(self, kind: str) -> list[int]:
        """Return the qubits that Hadamard gates turn for one kind's checks. A CZ checks Z."""
        return [*(self.data if kind == "X" else ()), *self.ancillas(kind)]

    def row(self, qubit: int) -> int:
        """Return the row of a data qubit."""
        return self.data.index(qubit) // self.distance

    def gates(self, kind: str, steps: Sequence[int]) -> list[tuple[int, int]]:
        """Return the ancilla and the data qubit of each CZ in some steps of one kind's checks."""
        corners = ((c.ancilla, c.corners[k]) for k in steps for c in self.checks if c.kind == kind)
        return [(ancilla, qubit) for ancilla, qubit in corners if qubit is not None]


def square_code(distance: int, kinds: Sequence[str] = KINDS) -> Code:
    """Return a code whose data qubits come first. Checks of ``kinds[0]`` line its top edge."""
    data = {place: k for k, place in enumerate(itertools.product(range(distance), repeat=2))}
    checks: list[Check] = []
    for row, column in itertools.product(range(-1, distance), repeat=2):
        colour = (row + column) % 2
        if 0 <= (column, row)[colour] < distance - 1:
            # The first kind's logical operator is a column, so its halves are rows.
            steps = [(a, b) if colour == 0 else (b, a) for a in (0, 1) for b in (0, 1)]
            corners = tuple(data.get((row + down, column + right)) for down, right in steps)
            checks.append(Check(len(data) + len(checks), kinds[colour], corners))
    logical = {kinds[0]: tuple(range(0, distance**2, distance)), kinds[1]: tuple(range(distance))}
    return Code(distance, tuple(data.values()), tuple(checks), logical)


def find_code(device: Device) -> Code:
    """Return the code that a device's couplings form. Names that begin with X or Z are heeded."""
    count = len(device.qubits)
    distance = math.isqrt((count + 1) // 2)
    refusal = f"Device {device.name!r} is no surface code: "
    remedy = "Try the preset surface17, or keep only the code's qubits and couplings in your file."
    if distance < 2 or count != 2 * distance**2 - 1:
        raise NetZeroError(
            f"{refusal}it has {count} qubits, and a code has 7, 17, 31, 49 and so on. {remedy}"
        )
    if unusable := unusable_in_words(device):
        raise NetZeroError(
            f"A surface code needs every qubit and pair of device {device.name!r}. {unusable} "
            "Mend those, or keep only a smaller code's qubits and couplings in your file."
        )
    plain = square_code(distance)
    chip = _graph(count, [pair.indices for pair in device.pairs])
    lattice = _graph(count, [(c.ancilla, qubit) for c in plain.checks for qubit in c.data])
    placings = rustworkx.vf2_mapping(lattice, chip, id_order=False, call_limit=10**6)
    codes = [_placed(square_code(distance, k), p) for p in placings for k in (KINDS, KINDS[::-1])]
    if not codes:
        raise NetZeroError(
            f"{refusal}its couplings do not join a grid of {distance} x {distance} data qubits to "
            f"an ancilla on each face, and to nothing else. {remedy}"
        )

    def misfit(code: Code) -> tuple[int, tuple[int, ...]]:
        names = [device.qubits[check.ancilla].name.upper() for check in code.checks]
        wrong = sum(not n.startswith(c.kind) for n, c in zip(names, code.checks, strict=True))
        return wrong, code.data

    return min(codes, key=misfit)


def _graph(count: int, edges: Sequence[tuple[int, int]]) -> rustworkx.PyGraph:
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(count))
    graph.add_edges_from_no_data(edges)
    return graph


def _placed(code: Code, place: Mapping[int, int]) -> Code:
    checks = [
        Check(place[c.ancilla], c.kind, tuple(None if q is None else place[q] for q in c.corners))
        for c in code.checks
    ]
    logical = {kind: tuple(place[q] for q in qubits) for kind, qubits in code.logical.items()}
    return Code(code.distance, tuple(place[q] for q in code.data), tuple(sorted(checks)), logical)


def memory_circuit(code: Code, rounds: int, basis: str) -> QuantumCircuit:
    """Return the circuit that prepares a logical state, checks it for some rounds, and reads it."""
    count = len(code.data) + len(code.checks)
    circuit = QuantumCircuit(count, count, name=f"memory_{basis}")
    data = list(code.data)
    first, last = code.kinds
    if basis == "X":
        circuit.h(data)
    if code.overlapped:
        # The first round has no earlier checks to read out, so it stands before the loop.
        _add_checks(circuit, code, first, after=None)
        _add_checks(circuit, code, last, after=first)
        with circuit.for_loop(range(rounds - 1)):
            _add_checks(circuit, code, first, after=last)
            _add_checks(circuit, code, last, after=first)
        circuit.h(code.turned(last))
        circuit.measure(code.ancillas(last), code.ancillas(last))
    else:
        with circuit.for_loop(range(rounds)):
            _add_checks(circuit, code, first, after=None)
            _add_checks(circuit, code, last, after=first)
            circuit.h(code.turned(last))
            circuit.barrier()
            circuit.measure(code.ancillas(), code.ancillas())
    if basis == "X":
        circuit.h(data)
    circuit.measure(data, data)
    return circuit


def _add_checks(circuit: QuantumCircuit, code: Code, kind: str, after: str | None) -> None:
    """Add one kind's CZs. The qubits of the kind that they come ``after`` are first turned back."""
    circuit.h([*(code.turned(after) if after else ()), *code.turned(kind)])
    circuit.barrier()
    read = code.ancillas(after) if after and code.overlapped else []
    for ancilla in read:
        circuit.measure(ancilla, ancilla)
    for stage in code.stages:
        for ancilla, qubit in code.gates(kind, stage):
            circuit.cz(ancilla, qubit)
        waits_for_readout = stage == code.stages[-1]
        circuit.barrier(
            [q for q in range(circuit.num_qubits) if waits_for_readout or q not in read]
        )


def detector_places(code: Code, rounds: int, basis: str) -> list[tuple[int, int]]:
    """Return each detector's round and check. The last round is the readout of the data qubits.

    The other kind's checks start from random values, and that readout cannot tell theirs.
    """
    return [
        (number, k)
        for number in range(rounds + 1)
        for k, check in enumerate(code.checks)
        if check.kind == basis or 0 < number < rounds
    ]


def _detector_lines(code: Code, rounds: int, basis: str, measured: Sequence[int]) -> Iterator[str]:
    """Yield the detectors and the observable for Stim, after the ``measured`` qubits' results."""
    records: dict[int, list[str]] = {qubit: [] for qubit in measured}
    for k, qubit in enumerate(measured):
        records[qubit].append(f"rec[{k - len(measured)}]")
    for number, k in detector_places(code, rounds, basis):
        check = code.checks[k]
        own = records[check.ancilla]
        if number < rounds:
            compared = [own[n] for n in (number, number - 2) if n >= 0]
        else:
            compared = [*own[-2:], *(records[qubit][-1] for qubit in check.data)]
        yield f"DETECTOR({check.ancilla}, {number}) {' '.join(compared)}"
    yield f"OBSERVABLE_INCLUDE(0) {' '.join(records[q][-1] for q in code.logical[basis])}"


def with_detectors(circuit: "stim.Circuit", code: Code, rounds: int, basis: str) -> "stim.Circuit":
    """Return a memory's noisy circuit with its detectors and its observable."""
    measured = [t.value for step in circuit if step.name == "M" for t in step.targets_copy()]
    whole = circuit.copy()
    whole.append_from_stim_program_text("\n".join(_detector_lines(code, rounds, basis, measured)))
    return whole
