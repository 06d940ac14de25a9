"""Packing CZs into layers, where some of them need a neighbour parked or may collide."""

import itertools
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence

from qiskit_nzcz.pulses.schedule import Operation

Pair = tuple[int, ...]
Clash = Callable[[Pair, Pair], bool]
_EXACT_SIZE = 60
_SEARCH_STEPS = 20_000


def pack(operations: Sequence[Operation], clash: Clash) -> Iterator[Operation | list[Operation]]:
    """Yield the operations in a valid order, with the CZs in layers.

    CZs commute with each other and with ``rz``. So whenever nothing else can be played, all CZs
    that are ready are put into as few layers as a short search finds.
    """
    # A graph of what must come first. A fence is an operation that does not commute with CZs.
    waiting = [0] * len(operations)
    followers: list[list[int]] = [[] for _ in operations]
    fence: dict[object, int] = {}
    diagonal: dict[object, list[int]] = defaultdict(list)
    for k, operation in enumerate(operations):
        before = {fence[r] for r in operation.resources if r in fence}
        for resource in operation.resources:
            if operation.name in ("nz_cz", "rz"):
                diagonal[resource].append(k)
            else:
                before.update(diagonal.pop(resource, ()))
                fence[resource] = k
        waiting[k] = len(before)
        for earlier in before:
            followers[earlier].append(k)

    ready = deque(k for k, count in enumerate(waiting) if not count)
    gates = []

    def release(k: int) -> None:
        for later in followers[k]:
            waiting[later] -= 1
            if not waiting[later]:
                ready.append(later)

    while ready:
        k = ready.popleft()
        if operations[k].name == "nz_cz":
            gates.append(k)
        else:
            yield operations[k]
            release(k)
        if not ready:
            queues: dict[Pair, deque[Operation]] = defaultdict(deque)
            for k in gates:
                queues[operations[k].qubits].append(operations[k])
            for layer in _layers([operations[k].qubits for k in gates], clash):
                yield [queues[pair].popleft() for pair in layer]
            for k in gates:
                release(k)
            gates = []


def _layers(pairs: list[Pair], clash: Clash) -> Iterator[list[Pair]]:
    """Yield layers of the distinct pairs, and again for those that are repeated."""
    left: dict[Pair, int] = defaultdict(int)
    for pair in pairs:
        left[pair] += 1
    while left:
        layers = _colour(sorted(left), clash)
        repeats = min(left.values())
        yield from layers * repeats
        left = {pair: count - repeats for pair, count in left.items() if count > repeats}


def _colour(pairs: list[Pair], clash: Clash) -> list[list[Pair]]:
    """Colour the graph of clashes: greedily, then with one colour fewer as long as that works."""
    clashes: dict[Pair, set[Pair]] = {pair: set() for pair in pairs}
    for a, b in itertools.combinations(pairs, 2):
        if clash(a, b):
            clashes[a].add(b)
            clashes[b].add(a)
    order = sorted(pairs, key=lambda p: -len(clashes[p]))
    budget = itertools.count()
    colours: dict[Pair, int] = {}
    for pair in order:
        used = {colours.get(other) for other in clashes[pair]}
        colours[pair] = next(c for c in itertools.count() if c not in used)

    def search(partial: dict[Pair, int], most: int) -> dict[Pair, int] | None:
        """Complete a colouring with ``most`` colours, starting at the most constrained pair."""
        if len(partial) == len(order):
            return partial
        taken = {
            p: {partial[o] for o in clashes[p] if o in partial} for p in order if p not in partial
        }
        pair = max(taken, key=lambda p: len(taken[p]))
        for colour in range(min(most, max(partial.values(), default=-1) + 2)):
            if colour not in taken[pair] and next(budget) < _SEARCH_STEPS:
                found = search(partial | {pair: colour}, most)
                if found:
                    return found
        return None

    while len(pairs) <= _EXACT_SIZE:
        fewer = search({}, max(colours.values()))
        if not fewer:
            break
        colours = fewer
    return [[p for p in pairs if colours[p] == c] for c in range(max(colours.values()) + 1)]
