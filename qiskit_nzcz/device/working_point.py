"""A gate's working point: which modes move, and where to.

A *mode* is a transmon with a flux line. During a CZ one mode of the gate *leads*: it gets the
shaped pulse, which ends on the 11-02 crossing. Neighbours that it would hit on its way are
*parked*. Any mode but the lead gets a square pulse, and waits at its frequency.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon

COLLISION = 10
"""A resonance nearer than this many J2 to a mode's path is a collision."""
CLEARANCE = 7
"""A parked qubit stays at least this many J2 from every resonance."""
_DEEPEST = 1.0e9


class Move(NamedTuple):
    """The way of the device's mode ``index`` from idle to ``frequency``, in hertz.

    It can get there on either side of its arc. The *near* side is the one on which it idles.
    """

    index: int  # type: ignore[assignment]
    mode: Transmon
    frequency: float

    @property
    def sides(self) -> tuple[int, int]:
        """The near and the far side, as 1 or -1."""
        return self.mode.idle_side, -self.mode.idle_side

    @property
    def is_symmetric(self) -> bool:
        """Whether it starts at a sweet spot, so that the two sides are mirror images."""
        return not self.mode.arc.idle_flux

    @property
    def heights(self) -> tuple[float, float]:
        """The flux from idle that ends the move, on the near and on the far side."""
        near, far = (float(self.flux(self.frequency, side)) for side in self.sides)
        return near, far

    def flux(self, frequency: AnyArray, side: int) -> Array:
        """Return the flux from idle that gives ``frequency`` on one ``side``."""
        return self.mode.arc.flux(frequency, side)

    def mirrored(self, flux: AnyArray) -> AnyArray:
        """Return the flux that gives the same frequency on the other side."""
        return self.mode.arc.mirrored(flux)


class Neighbour(NamedTuple):
    """A qubit that is coupled to another, with that coupling's J2 in hertz."""

    index: int  # type: ignore[assignment]
    mode: Transmon
    j2: float


class Collision(NamedTuple):
    """A neighbour that a gate would hit, and the frequencies at which it is safe.

    Attributes:
        mode: The neighbour.
        reason: The resonance, in words.
        clear: It is out of the gate's way below this frequency.
        limit: It cannot go below this one.
        obstacle: What sets that limit, in words.
    """

    mode: Transmon
    reason: str
    clear: float
    limit: float
    obstacle: str


class WorkingPoint(NamedTuple):
    """Where each mode is during a gate.

    Attributes:
        name: The gate's, for messages.
        modes: The gate's own, in the order of the rows of its flux.
        lead: The move of the one that gets the shaped pulse.
        parked: The neighbours that must make way, by index. The calibration finds their best
            frequency within :func:`parking_window`.
    """

    name: str
    modes: tuple[int, ...]
    lead: Move
    parked: Mapping[int, Collision] = {}

    @property
    def moves(self) -> tuple[Move, ...]:
        """Those of the gate's own modes."""
        return (self.lead,)

    def row(self, move: Move) -> int:
        """Return the row of the gate's flux that makes a move."""
        return self.modes.index(move.index)


def choose_moves(indices: tuple[int, int], fluxed: Transmon, static: Transmon) -> WorkingPoint:
    """Return the working point of a pair on its own."""
    lead = Move(indices[0], fluxed, static.frequency - fluxed.anharmonicity)
    return WorkingPoint(f"{fluxed.name}-{static.name}", indices, lead)


def with_parking(point: WorkingPoint, neighbours: Sequence[Sequence[Neighbour]]) -> WorkingPoint:
    """Return a working point on a chip, whose qubit q has the ``neighbours[q]``."""
    parked = {}
    for move in point.moves:
        for other in neighbours[move.index]:
            reason = None if other.index in point.modes else _hit(move, other)
            if reason:
                clear = move.frequency + move.mode.anharmonicity - CLEARANCE * other.j2
                limit = _limit(other.mode, neighbours[other.index])
                parked[other.index] = Collision(other.mode, reason, clear, *limit)
    return point._replace(parked=parked)


def _resonances(moving: Transmon, other: Transmon) -> dict[str, float]:
    """Return the frequencies of ``moving`` at which it exchanges with ``other``, at idle."""
    return {
        "11-20": other.frequency - moving.anharmonicity,
        "10-01": other.frequency,
        "11-02": other.frequency + other.anharmonicity,
    }


def _hit(move: Move, other: Neighbour) -> str | None:
    """Return the first resonance with an idle neighbour that a move comes near, in words."""
    for name, frequency in _resonances(move.mode, other.mode).items():
        if move.frequency - COLLISION * other.j2 < frequency < move.mode.frequency:
            return (
                f"{move.mode.name} goes down to {move.frequency / 1e9:.3f} GHz, and its "
                f"{name} resonance with {other.mode.name} is at {frequency / 1e9:.3f} GHz"
            )
    return None


def _limit(mode: Transmon, neighbours: Sequence[Neighbour]) -> tuple[float, str]:
    """Return how far down a qubit can be parked, and what stops it there."""
    arc = mode.arc
    floors = {"the end of its arc": float(arc.frequency(0.4 * mode.idle_side - arc.idle_flux))}
    for other in neighbours:
        if other.mode.frequency < mode.frequency:
            floors[other.mode.name] = _resonances(mode, other.mode)["11-20"] + CLEARANCE * other.j2
    obstacle = max(floors, key=floors.__getitem__)
    return floors[obstacle], obstacle


def parking_window(index: int, points: Sequence[WorkingPoint]) -> tuple[float, float]:
    """Return the nearest and the furthest frequency at which a qubit is clear of some gates."""
    first = points[0].parked[index]
    nearest = min(point.parked[index].clear for point in points)
    if not first.mode.tunable or first.limit > nearest:
        why = "it is not tunable"
        if first.mode.tunable:
            why = f"it must go below {nearest / 1e9:.3f} GHz, and {first.obstacle} "
            why += f"keeps it above {first.limit / 1e9:.3f}"
        raise NetZeroError(
            f"The CZ of {points[0].name} collides with {first.mode.name}: {first.reason}. Parking "
            f"cannot cure that, as {why}. Change their idle frequencies, or avoid this pair."
        )
    return nearest, max(first.limit, nearest - _DEEPEST)
