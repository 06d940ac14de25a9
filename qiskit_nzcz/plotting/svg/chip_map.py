"""A map of a chip: its qubits, and a label on each coupling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.plotting.svg.markup import Markup, figure, tag

_PITCH = 160.0
_MARGIN = 50.0
_RADIUS = 27
_BADGE = (72, 38)
"""All in pixels."""
_LONGEST_NAME = 7
_RELAXATIONS = 200


class Node(NamedTuple):
    """A qubit. ``style`` is its CSS class, and ``hint`` shows under the pointer."""

    name: str
    caption: str
    style: str
    hint: str


class Edge(NamedTuple):
    """A coupling between two nodes, with a ``headline`` and a ``caption`` below that."""

    ends: tuple[int, int]
    headline: str
    caption: str
    style: str
    hint: str


def chip_map(nodes: Sequence[Node], edges: Sequence[Edge]) -> Markup:
    """Return the map. Its layout follows from the couplings alone."""
    points = _PITCH * layout(len(nodes), [edge.ends for edge in edges])
    points += _MARGIN - points.min(axis=0)
    parts = [_edge(edge, points[list(edge.ends)]) for edge in edges]
    parts += [_node(node, x, y) for node, (x, y) in zip(nodes, points, strict=True)]
    width, height = points.max(axis=0) + _MARGIN
    return figure(width, height, "Map of the chip", *parts)


def layout(count: int, edges: Sequence[tuple[int, int]]) -> Array:
    """Return a place for each node, shape ``(count, 2)``, with neighbours about 1 apart."""
    if count == 1:
        return np.zeros((1, 2))
    starts, ends = np.array(edges, dtype=int).reshape(-1, 2).T
    adjacent = np.zeros((count, count))
    adjacent[starts, ends] = 1
    steps = shortest_path(adjacent, directed=False)
    steps[np.isinf(steps)] = steps[np.isfinite(steps)].max() + 1  # parts that are not connected

    # Classical scaling gives a start, and stress majorization evens out the distances.
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ steps**2 @ centring / 2)
    x, y = (vectors[:, -2:] * np.sqrt(np.maximum(values[-2:], 0))).T[::-1]
    places = x + 1j * y + 1e-3 * np.exp(1j * np.arange(count))  # no two begin at one point
    weights = np.divide(1, steps**3, out=np.zeros_like(steps), where=steps > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_RELAXATIONS):
        directions = np.exp(1j * np.angle(places[:, None] - places))
        places = inverse @ (weights * steps * directions).sum(axis=1)

    # Turn a square lattice onto the axes, with its long side across and the first node top left.
    if len(edges):
        links = places[ends] - places[starts]
        places *= np.exp(-1j * np.angle((links**4).sum()) / 4) / np.abs(links).min()
        on_grid = np.round((places - places[0]) * np.abs(links).min() / np.abs(links).mean())
        if len(set(on_grid)) == count and (np.abs(on_grid[ends] - on_grid[starts]) == 1).all():
            places = on_grid - on_grid.mean()
    points = np.column_stack([places.real, places.imag])
    points = points[:, np.argsort(-np.ptp(points, axis=0))]
    return points * np.where(points[0] > 0, -1, 1)


def _edge(edge: Edge, ends: Array) -> Markup:
    (x1, y1), (x2, y2) = ends
    x, y = ends.mean(axis=0)
    width, height = _BADGE
    return tag(
        "g",
        tag("title", edge.hint),
        tag("line", x1=x1, y1=y1, x2=x2, y2=y2),
        tag("rect", x=x - width / 2, y=y - height / 2, width=width, height=height, rx=7),
        *_labels(edge.headline, edge.caption, x, y),
        class_=f"edge {edge.style}",
    )


def _node(node: Node, x: float, y: float) -> Markup:
    is_long = len(node.name) > _LONGEST_NAME
    name = "…" + node.name[1 - _LONGEST_NAME :] if is_long else node.name  # ends differ most
    return tag(
        "g",
        tag("title", node.hint),
        tag("circle", cx=x, cy=y, r=_RADIUS),
        *_labels(name, node.caption, x, y),
        class_=f"node {node.style}",
    )


def _labels(headline: str, caption: str, x: float, y: float) -> list[Markup]:
    if not caption:
        return [tag("text", headline, x=x, y=y + 4, class_="headline")]
    return [
        tag("text", headline, x=x, y=y - 2, class_="headline"),
        tag("text", caption, x=x, y=y + 12),
    ]
