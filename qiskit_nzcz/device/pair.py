"""Two coupled transmons, and where their CZ happens."""

import math
from dataclasses import dataclass
from functools import cached_property

from qiskit_nzcz._common.arrays import AnyArray
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.coupler import Coupler, Trio, make_trio
from qiskit_nzcz.device.coupler_sweep import Sweep, sweep
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import (
    LEAST_MOVE,
    Move,
    WorkingPoint,
    avoided_band,
    choose_moves,
    reach,
)

_SCAN_STEP = 10e6
_MOST_TRIED = 150
_SLOWEST_COUPLER = 2e6
_COUPLER_FLANKS = 25
"""In ns: for a coupler's edges, and for balancing its area."""


def bus_factor(inverse_bus: AnyArray, frequency_a: AnyArray, frequency_b: AnyArray) -> AnyArray:
    """Return a number proportional to 1/(f_bus - f_a) + 1/(f_bus - f_b); 2 without a bus."""
    return 1 / (1 - inverse_bus * frequency_a) + 1 / (1 - inverse_bus * frequency_b)


@dataclass(frozen=True, kw_only=True)
class Pair:
    """Two coupled transmons.

    The one that idles higher is called ``fluxed``, and the other ``static``, whichever of them
    moves. ``interaction`` is as in :class:`Coupling`. A pair may have a ``coupler``, which is the
    device's mode ``coupler_index``. Then ``j1`` is that with the coupler at its working point.
    """

    indices: tuple[int, int]
    fluxed: Transmon
    static: Transmon
    j1: float
    bus: float | None
    virtual_z: bool = False
    interaction: float | None = None
    coupler: Coupler | None = None
    coupler_index: int | None = None

    @property
    def name(self) -> str:
        """The names of both qubits, the fluxed one first."""
        return f"{self.fluxed.name}-{self.static.name}"

    @cached_property
    def working_point(self) -> WorkingPoint:
        """Where its modes go in a CZ, with no neighbours. Its structure is not public."""
        if self.coupler is None or self.coupler_index is None:
            return choose_moves(self.indices, self.fluxed, self.static, self.interaction)
        way = coupler_sweep(self)
        modes = (*self.indices, self.coupler_index)
        frequencies = tuple(way.frequencies[way.usual].tolist())
        transmons = (self.fluxed, self.static, self.coupler.transmon)
        moves = list(map(Move, modes, transmons, frequencies))
        held = tuple(moves[row] for row in way.moved)
        return WorkingPoint(self.name, modes, frequencies, moves[2], held)

    @property
    def j2(self) -> float:
        """The coupling between 11 and 02 at their crossing."""
        return math.sqrt(2) * self.j1

    @property
    def speed_limit(self) -> float:
        """The shortest CZ: pi / J2, with J2 as an angular frequency."""
        return 1 / (2 * (float(coupler_sweep(self).rates.max()) if self.coupler else self.j2))

    @property
    def suggested_duration(self) -> float:
        """A strong pulse's length, in whole ns, that leaves room for its flanks."""
        if self.coupler:
            return math.ceil(1e9 / (2 * self.j2) + _COUPLER_FLANKS) / 1e9
        # A straddling pair swaps much of 01 and 10, and needs a choice of lengths to cancel that.
        choice = -1e9 / self.fluxed.anharmonicity if self.idle_detuning < 0 else 0
        return math.ceil(self.speed_limit * 1.05e9 + 5 + choice) / 1e9

    @property
    def crossing_frequency(self) -> float:
        """The fluxed qubit's frequency where 11 and 02 cross."""
        return self.working_point.frequencies[0]

    @property
    def idle_detuning(self) -> float:
        """How far 02 lies above 11 at the idle point."""
        return self.fluxed.frequency - (self.static.frequency - self.fluxed.anharmonicity)

    @property
    def crossings(self) -> tuple[float, float]:
        """The flux from idle to the positive and the negative crossing, of the mode that leads."""
        negative, positive = sorted(self.working_point.lead.heights)
        return positive, negative


def coupler_pair(upper: Transmon, lower: Transmon, coupler: Coupler, index: int) -> Pair:
    """Return the pair of a coupler that has its upper qubit first, and is the mode ``index``."""
    way = sweep(upper, lower, coupler)
    return Pair(
        indices=coupler.qubits,
        fluxed=upper,
        static=lower,
        j1=float(way.rates[way.usual]) / math.sqrt(2),
        bus=None,
        virtual_z=True,
        coupler=coupler,
        coupler_index=index,
    )


def coupler_trio(pair: Pair) -> Trio:
    """Return the numbers of a pair that has a coupler."""
    assert pair.coupler is not None
    return make_trio(pair.fluxed, pair.static, pair.coupler)


def coupler_sweep(pair: Pair) -> Sweep:
    """Return the way of a pair's coupler from idle to its gate."""
    assert pair.coupler is not None
    return sweep(pair.fluxed, pair.static, pair.coupler)


def coupling_law(pair: Pair) -> tuple[float, float]:
    """Return one over the bus's frequency, and what turns :func:`bus_factor` into the coupling."""
    inverse_bus = 1 / pair.bus if pair.bus else 0.0
    return inverse_bus, pair.j1 / bus_factor(inverse_bus, *pair.working_point.frequencies[:2])


def interaction_range(pair: Pair) -> tuple[float, float]:
    """Return the lowest and highest frequency of the lower qubit at which both arcs cross."""
    lower = reach(pair.static)
    upper = [frequency + pair.fluxed.anharmonicity for frequency in reach(pair.fluxed)]
    return max(lower[0], upper[0]), min(lower[1], upper[1])


def check_pair(pair: Pair, where: str) -> None:
    """Refuse a pair whose crossing cannot be reached or must be avoided, or whose bus is low."""
    fluxed = pair.fluxed
    static = pair.static
    point = pair.working_point
    if pair.coupler:
        return _check_reach(pair, where)
    apart = fluxed.frequency - static.frequency
    if min(abs(pair.idle_detuning), apart) < 2 * pair.j2:
        raise NetZeroError(
            f"{where}.qubits: {pair.name} idles on a resonance, {apart / 1e6:.0f} MHz apart. Set "
            f"their frequency_ghz so that this is at least {2 * pair.j2 / 1e6:.0f} MHz away from "
            f"both 0 and {-fluxed.anharmonicity / 1e6:.0f} MHz, or remove the coupling."
        )
    key = "qubits" if pair.interaction is None else "interaction_ghz"
    for move in point.moves:
        low, high = reach(move.mode)
        if not low < move.frequency < high:
            arc = f"its arc is from {low / 1e9:.4g} to {high / 1e9:.4g} GHz"
            raise NetZeroError(
                f"{where}.{key}: the 11-02 crossing of {pair.name} cannot be reached. It needs "
                f"{move.mode.name} at {move.frequency / 1e9:.4g} GHz, but "
                f"{arc if move.mode.tunable else 'that qubit is not tunable'}. {_remedy(pair)}"
            )
    for mode, frequency in zip((fluxed, static), point.frequencies, strict=False):
        if band := avoided_band(mode, frequency):
            raise NetZeroError(
                f"{where}.interaction_ghz: the CZ of {pair.name} puts {mode.name} at "
                f"{frequency / 1e9:.4g} GHz, inside its avoid_ghz from {band[0] / 1e9:.4g} to "
                f"{band[1] / 1e9:.4g}. {_remedy(pair)}"
            )
    check_bus(pair, where)


def check_bus(pair: Pair, where: str) -> None:
    """Refuse a bus so low that the model of the coupling fails, in a gate or at idle."""
    highest = max(pair.fluxed.sweet_spot, pair.static.sweet_spot)
    if pair.bus is not None and pair.bus < highest + 0.1e9:
        raise NetZeroError(
            f"{where}.bus_ghz: {pair.bus / 1e9:g} GHz is not well above both qubits of "
            f"{pair.name}, as the model needs. Correct it, or leave it out for a constant coupling."
        )


def _check_reach(pair: Pair, where: str) -> None:
    """Refuse a coupler whose arc ends before it makes a gate."""
    if pair.j2 < _SLOWEST_COUPLER:
        lead = pair.working_point.lead
        key = "sweet_spot_ghz" if lead.mode.frequency < pair.static.frequency else "asymmetry"
        low, high = reach(lead.mode)
        raise NetZeroError(
            f"{where}.{key}: {lead.mode.name} cannot reach a gate of {pair.name}. On its arc, from "
            f"{max(low, 0) / 1e9:.4g} to {high / 1e9:.4g} GHz, a CZ takes at least "
            f"{pair.speed_limit * 1e9:.0f} ns. Check this key and g_mhz: the coupler must come "
            "within a few g of its qubits."
        )


def free_windows(pair: Pair) -> list[tuple[float, float]]:
    """Return the parts of :func:`interaction_range` in which neither qubit is in a band."""
    low, high = interaction_range(pair)
    shift = pair.fluxed.anharmonicity
    bands = [*pair.static.avoid, *((a + shift, b + shift) for a, b in pair.fluxed.avoid)]
    windows = []
    for begin, end in sorted(band for band in bands if band[0] <= high):
        if begin > low:
            windows.append((low, begin))
        low = max(low, math.nextafter(end, math.inf))
    return [*windows, (low, high)] if low <= high else windows


def interactions_to_try(pair: Pair) -> list[float]:
    """Return frequencies of the lower qubit all over the free windows, or refuse if none is."""
    windows = free_windows(pair)
    margin = 2 * pair.j2  # a shaped pulse goes about so far past its crossing
    step = max(_SCAN_STEP, sum(high - low for low, high in windows) / _MOST_TRIED)
    one_stays = (pair.static.frequency, pair.fluxed.frequency + pair.fluxed.anharmonicity)
    found = [f for f in one_stays if any(low <= f <= high for low, high in windows)]
    for low, high in windows:
        count = math.floor((high - low - 2 * margin) / step) + 1
        found += [(low + high) / 2 + step * (k - (count - 1) / 2) for k in range(count)]
    if not found:
        low, high = interaction_range(pair)
        both = f"Their arcs allow from {low / 1e9:.4g} to {high / 1e9:.4g} GHz, and avoid_ghz "
        both += f"leaves no {2 * margin / 1e6:.0f} MHz of that. Narrow a band"
        none = "Their arcs never come one anharmonicity apart. Check their sweet_spot_ghz"
        raise NetZeroError(
            f'interaction_ghz: "auto" finds no free window for {pair.name}. '
            f"{both if low <= high else none}, or remove the coupling."
        )
    return sorted(found)


def _remedy(pair: Pair) -> str:
    """Return a sentence on the values that ``interaction_ghz`` may have."""
    spans = [
        f"from {low / 1e9:.4g} to {high / 1e9:.4g}" if high - low > LEAST_MOVE else f"{low / 1e9:g}"
        for low, high in free_windows(pair)
    ]
    if spans:
        return f'interaction_ghz may be {", or ".join(spans)}. Choose such a value, or "auto".'
    return (
        "No interaction_ghz suits both qubits. Check their sweet_spot_ghz, asymmetry and "
        "avoid_ghz, or remove the coupling."
    )
