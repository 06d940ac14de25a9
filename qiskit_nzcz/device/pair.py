"""Two coupled transmons, and where their CZ happens."""

import math
from dataclasses import dataclass
from functools import cached_property

from qiskit_nzcz._common.arrays import AnyArray
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import WorkingPoint, choose_moves


def bus_factor(inverse_bus: AnyArray, frequency_a: AnyArray, frequency_b: AnyArray) -> AnyArray:
    """Return a number proportional to 1/(f_bus - f_a) + 1/(f_bus - f_b); 2 without a bus."""
    return 1 / (1 - inverse_bus * frequency_a) + 1 / (1 - inverse_bus * frequency_b)


@dataclass(frozen=True, kw_only=True)
class Pair:
    """Two coupled transmons. The one with the higher frequency is fluxed."""

    indices: tuple[int, int]
    fluxed: Transmon
    static: Transmon
    j1: float
    bus: float | None
    virtual_z: bool = False

    @property
    def name(self) -> str:
        """The names of both qubits, the fluxed one first."""
        return f"{self.fluxed.name}-{self.static.name}"

    @cached_property
    def working_point(self) -> WorkingPoint:
        """Where its modes go in a CZ, with no neighbours. Its structure is not public."""
        return choose_moves(self.indices, self.fluxed, self.static)

    @property
    def j2(self) -> float:
        """The coupling between 11 and 02 at their crossing."""
        return math.sqrt(2) * self.j1

    @property
    def speed_limit(self) -> float:
        """The shortest CZ: pi / J2, with J2 as an angular frequency."""
        return 1 / (2 * self.j2)

    @property
    def suggested_duration(self) -> float:
        """A strong pulse's length, in whole ns, that leaves room for its flanks."""
        return math.ceil(self.speed_limit * 1.05e9 + 5) / 1e9

    @property
    def crossing_frequency(self) -> float:
        """The fluxed qubit's frequency where 11 and 02 cross."""
        return self.static.frequency - self.fluxed.anharmonicity

    @property
    def idle_detuning(self) -> float:
        """How far 02 lies above 11 at the idle point."""
        return self.fluxed.frequency - self.crossing_frequency

    @property
    def crossings(self) -> tuple[float, float]:
        """The flux from idle to the positive and to the negative crossing."""
        negative, positive = sorted(self.working_point.lead.heights)
        return positive, negative


def check_pair(pair: Pair, where: str) -> None:
    """Refuse a pair whose crossing cannot be reached, or whose bus is too low."""
    fluxed = pair.fluxed
    static = pair.static
    unreachable = (
        f"{where}.qubits: the 11-02 crossing of {pair.name} cannot be reached. It needs "
        f"{fluxed.name} at {pair.crossing_frequency / 1e9:.4g} GHz"
    )
    if not fluxed.tunable:
        raise NetZeroError(
            f"{unreachable}, but that qubit is not tunable. Only the lower qubit of a pair can "
            "have a fixed frequency."
        )
    if pair.idle_detuning < 2 * pair.j2:
        raise NetZeroError(
            f"{unreachable}, and a flux pulse must bring it down there from its idle "
            f"{fluxed.frequency / 1e9:g} GHz. Set their frequency_ghz more than "
            f"{(2 * pair.j2 - fluxed.anharmonicity) / 1e6:.0f} MHz apart, or remove the coupling."
        )
    if pair.crossing_frequency <= fluxed.lowest_frequency:
        raise NetZeroError(
            f"{unreachable}, below the bottom of its arc at {fluxed.lowest_frequency / 1e9:.4g} "
            "GHz. Check its asymmetry, or remove the coupling."
        )
    if pair.bus is not None and pair.bus < max(fluxed.sweet_spot, static.sweet_spot) + 0.1e9:
        raise NetZeroError(
            f"{where}.bus_ghz: {pair.bus / 1e9:g} GHz is not well above both qubits of "
            f"{pair.name}, as the model needs. Correct it, or leave it out for a constant coupling."
        )
