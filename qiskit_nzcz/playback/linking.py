"""Sets that overlap, joined into one."""

from collections.abc import Hashable, Iterable


def linked_qubits(links: Iterable[Iterable[Hashable]]) -> list[list[int]]:
    """Return the sorted sets of qubits that ``links`` join, directly or through others.

    A qubit is its index. Any other member of a link, such as ``("clbit", 3)``, only joins.
    """
    set_of: dict[Hashable, set[Hashable]] = {}
    for link in links:
        parts = [set_of.setdefault(member, {member}) for member in link]
        largest = max(parts, key=len, default=set())
        for part in parts:
            if part is not largest:
                largest.update(part)
                set_of.update(dict.fromkeys(part, largest))
    distinct = {id(members): members for members in set_of.values()}.values()
    found = (sorted(m for m in members if isinstance(m, int)) for members in distinct)
    return sorted(qubits for qubits in found if qubits)
