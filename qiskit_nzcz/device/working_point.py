"""A gate's working point: which modes move, and where to.

A *mode* is a transmon with a flux line. A CZ happens where 11 and 02 cross, so where the pair's
upper qubit lies one anharmonicity above the lower. Either qubit may move there, or both.

* One mode *leads*. It gets the shaped pulse.
* If the other qubit moves too, it is *held*: a square pulse takes it to its frequency.
* A pair's coupler, if it has one, always leads. ``coupler_sweep.py`` says where to.
* Neighbours that either would hit on its way are *parked*, by a square pulse too.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon

COLLISION = 10
"""A resonance nearer than this many J2 to a mode's path is a collision."""
CLEARANCE = 7
"""A parked qubit stays at least this many J2 from every resonance."""
LEAST_MOVE = 1e6
"""A qubit that is asked to move by less, in hertz, stays at idle. The other makes up for it."""
_SAFE_DETUNING = 150e6
_FURTHEST_PARKING = 1.0e9
_PARKING_STEP = 4e6
_END_OF_ARC = 0.4
"""In flux quanta from a sweet spot: a parked qubit goes no further."""


class Move(NamedTuple):
    """The way of the device's mode ``index`` from idle to ``frequency``, in hertz.

    It can get there with flux of either sign. The *near* side of its arc is the one on which it
    idles. The *far* side lies beyond the top for a move down, and beyond the bottom for a move up.
    """

    index: int  # type: ignore[assignment]
    mode: Transmon
    frequency: float

    @property
    def direction(self) -> int:
        """1 for a move up, and -1 for a move down."""
        return 1 if self.frequency > self.mode.frequency else -1

    @property
    def sides(self) -> tuple[int, int]:
        """The near and the far side, as 1 or -1."""
        return self.mode.idle_side, -self.mode.idle_side

    @property
    def _mirror(self) -> float:
        """The flux from idle to the sweet spot that lies between the two sides."""
        sweet_spot = self.mode.idle_side / 2 if self.direction > 0 else 0.0
        return sweet_spot - self.mode.arc.idle_flux

    @property
    def is_symmetric(self) -> bool:
        """Whether it starts at a sweet spot, so that the two sides are mirror images."""
        return not self._mirror

    @property
    def heights(self) -> tuple[float, float]:
        """The flux from idle that ends the move, on the near and on the far side."""
        near, far = (float(self.flux(self.frequency, side)) for side in self.sides)
        return near, far

    def flux(self, frequency: AnyArray, side: int) -> Array:
        """Return the flux from idle that gives ``frequency`` on one ``side``."""
        near = self.mode.arc.flux(frequency, self.mode.idle_side)
        near = np.where(frequency == self.mode.frequency, 0.0, near)  # or rounding would show
        return near if side == self.mode.idle_side else self.mirrored(near)

    def mirrored(self, flux: AnyArray) -> AnyArray:
        """Return the flux that gives the same frequency on the other side."""
        return 2 * self._mirror - flux


class Neighbour(NamedTuple):
    """A qubit that is coupled to another, with that coupling's J2 in hertz.

    If a coupler has ``switched`` it off, that is what is left. It does no harm in passing.
    """

    index: int  # type: ignore[assignment]
    mode: Transmon
    j2: float
    switched: bool = False


class Collision(NamedTuple):
    """A neighbour that a gate would hit, and the frequencies at which it is safe.

    Attributes:
        mode: The neighbour.
        reason: The resonance, in words.
        clear: It is out of the gate's way beyond this frequency.
        limit: It cannot go beyond this one.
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
        frequencies: Of those modes, in hertz.
        lead: The move of the one that gets the shaped pulse.
        held: The moves of the others.
        parked: The neighbours that must make way, by index. The calibration finds the best of
            their :func:`parking_frequencies`.
    """

    name: str
    modes: tuple[int, ...]
    frequencies: tuple[float, ...]
    lead: Move
    held: tuple[Move, ...] = ()
    parked: Mapping[int, Collision] = {}

    @property
    def moves(self) -> tuple[Move, ...]:
        """Those of the gate's own modes."""
        return (self.lead, *self.held)

    @property
    def moves_lower(self) -> bool:
        """Whether the pair's lower qubit moves."""
        return any(move.index == self.modes[1] for move in self.moves)

    @property
    def moving_rows(self) -> list[int]:
        """The rows of the gate's flux that make its moves, the lead's first."""
        return [self.row(move) for move in self.moves]

    def row(self, move: Move) -> int:
        """Return the row of the gate's flux that makes a move."""
        return self.modes.index(move.index)


def reach(mode: Transmon) -> tuple[float, float]:
    """Return the lowest and the highest frequency that a mode can have."""
    return (mode.lowest_frequency, mode.sweet_spot) if mode.tunable else (mode.frequency,) * 2


def avoided_band(mode: Transmon, frequency: float) -> tuple[float, float] | None:
    """Return the band to avoid in which a frequency lies, if any."""
    return next((band for band in mode.avoid if band[0] <= frequency <= band[1]), None)


def choose_moves(
    indices: tuple[int, int], upper: Transmon, lower: Transmon, interaction: float | None
) -> WorkingPoint:
    """Return the working point of a pair on its own. ``interaction`` is the lower's frequency."""
    upper_stays = (upper.frequency, upper.frequency + upper.anharmonicity)
    lower_stays = (lower.frequency - upper.anharmonicity, lower.frequency)
    if interaction is None:
        frequencies = upper_stays if _lower_must_move(upper, lower) else lower_stays
    elif abs(interaction - lower_stays[1]) < LEAST_MOVE:
        frequencies = lower_stays
    elif abs(interaction - upper_stays[1]) < LEAST_MOVE:
        frequencies = upper_stays
    else:
        frequencies = (interaction - upper.anharmonicity, interaction)

    first, second = map(Move, indices, (upper, lower), frequencies)
    # The shaped pulse starts and ends at idle while the other qubit is held. That must be quiet.
    quiet = [_least_detuning(own.mode, other) for own, other in ((first, second), (second, first))]
    upper_leads = quiet[0] >= min(quiet[1], _SAFE_DETUNING) or frequencies == lower_stays
    lead, other = (first, second) if upper_leads and frequencies != upper_stays else (second, first)
    held = () if other.frequency == other.mode.frequency else (other,)
    return WorkingPoint(f"{upper.name}-{lower.name}", indices, frequencies, lead, held)


def _lower_must_move(upper: Transmon, lower: Transmon) -> bool:
    """Return whether the upper qubit is fixed, or would have to go up from near its top."""
    goes_up = lower.frequency - upper.anharmonicity > upper.frequency
    return not upper.tunable or (goes_up and not upper.arc.near_bottom)


def _least_detuning(idle: Transmon, other: Move) -> float:
    """Return how far an idle qubit is from its nearest resonance with one that has moved."""
    resonances = _resonances(idle, other.mode, other.frequency).values()
    return min(abs(idle.frequency - resonance) for resonance in resonances)


def _resonances(mode: Transmon, other: Transmon, frequency: float) -> dict[str, float]:
    """Return the frequencies at which ``mode`` exchanges with ``other``, at its ``frequency``."""
    return {
        "11-20": frequency - mode.anharmonicity,
        "10-01": frequency,
        "11-02": frequency + other.anharmonicity,
    }


def hit(move: Move, other: Neighbour, frequency: float) -> str | None:
    """Return in words the first resonance that a move comes near, with a neighbour's there."""
    beyond = move.frequency + move.direction * COLLISION * other.j2
    start = 2 * move.frequency - beyond if other.switched else move.mode.frequency
    low, high = sorted([start, beyond])
    for name, resonance in _resonances(move.mode, other.mode, frequency).items():
        if low < resonance < high:
            way = "up" if move.direction > 0 else "down"
            return (
                f"{move.mode.name} goes {way} to {move.frequency / 1e9:.3f} GHz, and its "
                f"{name} resonance with {other.mode.name} is at {resonance / 1e9:.3f} GHz"
            )
    return None


def with_parking(point: WorkingPoint, neighbours: Sequence[Sequence[Neighbour]]) -> WorkingPoint:
    """Return a working point on a chip, whose qubit q has the ``neighbours[q]``."""
    parked = {}
    for move in point.moves:
        for other in (n for n in neighbours[move.index] if n.index not in point.modes):
            if reason := hit(move, other, other.mode.frequency):
                clear = _edge(other.mode, move.mode, move.frequency, other.j2, far=True)
                idle = [n for n in neighbours[other.index] if n.index != move.index]
                parked[other.index] = Collision(
                    other.mode, reason, clear, *_limit(other.mode, idle)
                )
    return point._replace(parked=parked)


def _edge(parked: Transmon, other: Transmon, frequency: float, j2: float, *, far: bool) -> float:
    """Return where a parked qubit enters, or on the ``far`` edge leaves, another's resonances."""
    resonances = _resonances(parked, other, frequency)
    if parked.arc.near_bottom == far:
        return resonances["11-20"] + CLEARANCE * j2
    return resonances["11-02"] - CLEARANCE * j2


def _limit(mode: Transmon, neighbours: Sequence[Neighbour]) -> tuple[float, str]:
    """Return how far a qubit can be parked beside idle ``neighbours``, and what stops it there."""
    direction = 1 if mode.arc.near_bottom else -1
    from_top = 0.5 - _END_OF_ARC if direction > 0 else _END_OF_ARC
    end = mode.arc.frequency(from_top * mode.idle_side - mode.arc.idle_flux)
    limits = {"the end of its arc": float(end)}
    for _, other, j2, _ in neighbours:
        if direction * (other.frequency - mode.frequency) > 0:
            limits[other.name] = _edge(mode, other, other.frequency, j2, far=False)
    obstacle = min(limits, key=lambda name: direction * limits[name])
    return limits[obstacle], obstacle


def parking_frequencies(index: int, points: Sequence[WorkingPoint]) -> list[float]:
    """Return the frequencies at which a qubit is clear of some gates, from the nearest on."""
    first = points[0].parked[index]
    mode = first.mode
    direction = 1 if mode.arc.near_bottom else -1
    edges = [mode.frequency + direction * LEAST_MOVE, *(p.parked[index].clear for p in points)]
    nearest = max(edges, key=lambda edge: direction * edge)
    width = min(direction * (first.limit - nearest), _FURTHEST_PARKING)
    scan = nearest + direction * np.arange(0, width + 1, _PARKING_STEP)
    free = [frequency for frequency in scan.tolist() if not avoided_band(mode, frequency)]
    if mode.tunable and free:
        return free

    beyond, before = ("above", "below")[::direction]
    why = f"it must go {beyond} {nearest / 1e9:.3f} GHz, and {first.obstacle} "
    why += f"keeps it {before} {first.limit / 1e9:.3f}"
    why += ", and its avoid_ghz covers all between" if len(scan) else ""
    raise NetZeroError(
        f"The CZ of {points[0].name} collides with {mode.name}: {first.reason}. Parking cannot "
        f"cure that, as {why if mode.tunable else 'it is not tunable'}. Change the pair's "
        "interaction_ghz or their idle frequencies, or avoid this pair."
    )
