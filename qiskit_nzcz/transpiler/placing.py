"""Keeping circuits off the qubits and pairs that the device file calls ``unusable``."""

from collections.abc import Collection, Iterable

import rustworkx
from qiskit.circuit import QuantumCircuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.calibration.usable import check_qubit, unusable_in_words, usable_pairs
from qiskit_nzcz.device.device import Device, check_usable
from qiskit_nzcz.transpiler.checks import bodies


def _acted_on(circuit: QuantumCircuit, but: Collection[str] = ()) -> set[tuple[int, ...]]:
    """Return the qubits of each instruction that does something to them."""
    return {
        tuple(places[body.find_bit(qubit).index] for qubit in step.qubits)
        for body, places in bodies(circuit)
        for step in body.data
        if step.name not in ("barrier", "if_else", "for_loop", *but)
    }


def check_pinned(circuit: QuantumCircuit, device: Device) -> None:
    """Refuse a circuit on the device's own qubits that uses an unusable qubit or pair."""
    if not unusable_in_words(device):
        return
    coupled = {frozenset(pair.indices): pair for pair in device.pairs}
    for qubits in sorted(_acted_on(circuit, but=["delay"])):  # waiting does no harm
        for qubit in qubits:
            check_qubit(device, qubit)
        if pair := coupled.get(frozenset(qubits)):
            check_usable(device, pair)


def usable_layout(circuit: QuantumCircuit, device: Device) -> list[int] | None:
    """Return the device's qubit for each of the circuit's, or None if each can keep its index.

    Qubits that interact must lie in one *region*, within which usable pairs lead everywhere. Each
    such group takes the region in which most of it lies already. The rest of it moves in close.
    """
    if not unusable_in_words(device):
        return None
    acted_on = _acted_on(circuit)
    used = {qubit for qubits in acted_on for qubit in qubits}
    links = [(qubits[0], other) for qubits in acted_on for other in qubits[1:]]
    groups = _connected(_graph(circuit.num_qubits, links), used)
    chip = _graph(len(device.qubits), [pair.indices for pair in usable_pairs(device)])
    distances = rustworkx.distance_matrix(chip)
    regions = _connected(chip, [q for q, qubit in enumerate(device.qubits) if not qubit.unusable])
    sizes = [len(region) for region in regions]

    places: dict[int, int] = {}
    for group in groups:
        roomy = [region for region in regions if len(region) >= len(group)]
        if not roomy:
            raise _misfit(device, groups, sizes)
        free = max(roomy, key=lambda region: (len(region & group), -len(region)))
        taken = sorted(group & free)
        places |= {qubit: qubit for qubit in taken}
        free -= group
        for qubit in sorted(group.difference(taken)):
            _, _, place = min((distances[q, taken].sum(), q in used, q) for q in free)
            places[qubit] = place
            taken.append(place)
            free.remove(place)
    if all(qubit == place for qubit, place in places.items()):
        return None
    left = iter(sorted(set(range(len(device.qubits))).difference(places.values())))
    return [places[q] if q in places else next(left) for q in range(circuit.num_qubits)]


def _graph(count: int, edges: Iterable[tuple[int, int]]) -> rustworkx.PyGraph:
    graph: rustworkx.PyGraph = rustworkx.PyGraph()
    graph.add_nodes_from(range(count))
    graph.add_edges_from_no_data(list(edges))
    return graph


def _connected(graph: rustworkx.PyGraph, among: Collection[int]) -> list[set[int]]:
    """Return the connected parts that hold any of some nodes, the largest first."""
    parts = [part for part in rustworkx.connected_components(graph) if not part.isdisjoint(among)]
    return sorted(parts, key=lambda part: (-len(part), min(part)))


def _misfit(device: Device, groups: list[set[int]], sizes: list[int]) -> NetZeroError:
    return NetZeroError(
        f"The circuit does not fit what is left of device {device.name!r}. It uses "
        f"{sum(map(len, groups))} qubits, of which {len(groups[0])} must be connected. The device "
        f"has {sum(sizes)}, of which {max(sizes, default=0)} are. {unusable_in_words(device)} "
        "Use a smaller circuit."
    )


class LeaveUnusableQubits(TransformationPass):
    """After Qiskit's routing, move what it left on an unusable qubit to an idle one.

    Qiskit lays out by the couplings alone, so a qubit with no two-qubit gate may land anywhere.
    If the user has ``pinned`` it there, that is refused.
    """

    def __init__(self, device: Device, *, pinned: bool) -> None:
        super().__init__()
        self._device = device
        self._pinned = pinned

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        """Run the pass on a circuit's ``dag``."""
        device = self._device
        nodes = list(dag.topological_op_nodes())
        busy = {dag.find_bit(q).index for n in nodes if n.name != "barrier" for q in n.qargs}
        stranded = sorted(q for q in busy if device.qubits[q].unusable)
        if not stranded:
            return dag
        layout = self.property_set["layout"]
        if self._pinned or layout is None:
            check_qubit(device, stranded[0])
        idle = [q for q, qubit in enumerate(device.qubits) if q not in busy and not qubit.unusable]
        if len(idle) < len(stranded):
            raise NetZeroError(
                f"The circuit takes {len(busy)} qubits, which is more than is left of device "
                f"{device.name!r}. {unusable_in_words(device)} Use a smaller circuit."
            )
        # No swap of the routing touches either wire, so only the first layout changes.
        wires = list(dag.qubits)
        for old, new in zip(stranded, idle, strict=False):
            layout.swap(old, new)
            wires[old], wires[new] = wires[new], wires[old]
        moved = dag.copy_empty_like()
        for node in nodes:
            qubits = [wires[dag.find_bit(qubit).index] for qubit in node.qargs]
            moved.apply_operation_back(node.op, qubits, node.cargs)
        return moved
