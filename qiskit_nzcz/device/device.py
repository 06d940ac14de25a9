"""A chip with its AWG and timing. Seconds, hertz, volts and flux quanta throughout."""

import hashlib
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError, check_positive, located, suggestion
from qiskit_nzcz.device.coupler import Coupler, check_coupler
from qiskit_nzcz.device.pair import Pair, check_bus, check_pair, coupler_pair, coupler_sweep
from qiskit_nzcz.device.transmon import Transmon, check_reason, checked_guesses
from qiskit_nzcz.device.wiring import wiring
from qiskit_nzcz.device.working_point import Neighbour, WorkingPoint, hit, with_parking
from qiskit_nzcz.lines.line import Line

Qubit = int | str
"""A qubit's index or name."""
_LEAST_RESIDUAL = 1e6
"""The least J2, in hertz, that is taken to be left of a coupling that is switched off."""


@dataclass(frozen=True, kw_only=True)
class Coupling:
    """An exchange coupling.

    Attributes:
        qubits: The indices of the two qubits.
        j1: The coupling in hertz, where the states 11 and 02 cross.
        bus: The frequency of the bus resonator in hertz, or None for a constant coupling.
        virtual_z: Whether the pair's CZ has its one-qubit phases corrected by virtual Z.
        interaction: The lower qubit's frequency during the CZ, in hertz. With None it stays at
            idle, unless the upper qubit is fixed or too close above it. Then that one stays.
        guessed: The keys of its table in the device file that nobody has measured.
        unusable: Why the pair has no CZ, or None if it has one. The coupling still acts.
    """

    qubits: tuple[int, int]
    j1: float
    bus: float | None = None
    virtual_z: bool = False
    interaction: float | None = None
    guessed: tuple[str, ...] = ()
    unusable: str | None = None

    def __post_init__(self) -> None:
        check_positive("j1", self.j1)
        for name in ("bus", "interaction"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        object.__setattr__(self, "guessed", checked_guesses(self.guessed))
        check_reason(self.unusable)


@dataclass(frozen=True, kw_only=True)
class Timing:
    """How long each operation takes, in seconds.

    Attributes:
        cz_strong: A CZ's strong pulse.
        cz_correction: Its phase corrections. With 0 they are virtual.
        single_qubit: ``sx`` and ``x``.
        readout: A measurement.
        feedback: From the end of a measurement until the controller knows its result.
        cz_buffer: The idle time on each side of a CZ.
    """

    cz_strong: float = 28e-9
    cz_correction: float = 12e-9
    single_qubit: float = 20e-9
    readout: float = 600e-9
    feedback: float = 400e-9
    cz_buffer: float = 0.0

    def __post_init__(self) -> None:
        for name, time in vars(self).items():
            if not 0 <= time <= 1e-4:
                raise NetZeroError(f"timing.{name} must be from 0 to 1e-4 seconds, got {time!r}.")


@dataclass(frozen=True, kw_only=True)
class Device:
    """A chip with its AWG. Get one from :func:`load_device`; vary it with ``dataclasses.replace``.

    Attributes:
        name: For messages and reports.
        qubits: The transmons. A qubit's index is its place here, and in a circuit.
        couplings: Between pairs of them.
        sample_rate: The AWG's, in samples per second.
        output_range: The largest voltage of either sign that a flux output can give.
        bandwidth: The AWG's, in hertz. It limits the detail of an optimized pulse.
        intermediate_frequency: At which an exported drive leaves the AWG, in hertz.
        timing: How long each operation takes.
        crosstalk: Entry ``[i][j]`` is the flux in mode i for a unit of flux from mode j's line.
            None means no crosstalk.
        couplers: Tunable couplers, each in the place of its pair's coupling.
        guessed: The keys of the file's other tables that nobody has measured, such as
            ``"timing.readout_ns"``.

    Raises:
        NetZeroError: If a value is impossible, or a usable pair cannot reach its 11-02 crossing.
    """

    name: str
    qubits: tuple[Transmon, ...]
    couplings: tuple[Coupling, ...] = ()
    sample_rate: float = 2.4e9
    output_range: float = 2.5
    bandwidth: float = 750e6
    intermediate_frequency: float = 100e6
    timing: Timing = field(default_factory=Timing)
    crosstalk: tuple[tuple[float, ...], ...] | None = None
    couplers: tuple[Coupler, ...] = ()
    guessed: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("sample_rate", "output_range", "bandwidth"):
            check_positive(name, getattr(self, name))
        object.__setattr__(self, "qubits", tuple(self.qubits))
        object.__setattr__(self, "couplings", tuple(self.couplings))
        object.__setattr__(self, "couplers", tuple(self.couplers))
        object.__setattr__(self, "guessed", checked_guesses(self.guessed))
        wiring(self.modes, len(self.qubits))
        for k, mode in enumerate(self.modes):
            if abs(mode.idle_bias) > self.output_range:
                raise NetZeroError(
                    f"{mode_key(self, k)}.idle_bias_v: {mode.idle_bias:g} V is past awg.range_v of "
                    f"{self.output_range:g} V. Leave it out if another source biases {mode.name}."
                )
        if self.crosstalk is not None:
            object.__setattr__(
                self, "crosstalk", _checked_crosstalk(self.crosstalk, len(self.modes))
            )
        ends = {
            "couplings": [coupling.qubits for coupling in self.couplings],
            "couplers": [coupler.qubits for coupler in self.couplers],
        }
        for key, pairs in ends.items():
            if missing := {q for pair in pairs for q in pair} - {*range(len(self.qubits))}:
                raise NetZeroError(f"{key}: there is no qubit {min(missing)}. Remove its {key}.")
        self._check_couplers()
        for key, pairs in ends.items():
            for k, pair in enumerate(pairs):
                check = check_bus if frozenset(pair) in self._unusable else check_pair
                check(self._pairs[frozenset(pair)], f"{key}[{k}]")

    def _check_couplers(self) -> None:
        coupled = {frozenset(coupling.qubits) for coupling in self.couplings}
        names = {qubit.name for qubit in self.qubits}
        for k, coupler in enumerate(self.couplers):
            a, b = (self.qubits[q] for q in coupler.qubits)
            with located(f"couplers[{k}]."):
                if coupler.transmon.name in names:
                    raise NetZeroError(
                        f"name: {coupler.transmon.name!r} is used twice. Rename one."
                    )
                if frozenset(coupler.qubits) in coupled or a is b:
                    raise NetZeroError(
                        f"qubits: {a.name}-{b.name} is coupled twice, or to itself. A coupler "
                        "takes the place of its pair's [[couplings]], which is its direct_mhz."
                    )
                check_coupler(a, b, coupler)
            coupled.add(frozenset(coupler.qubits))
            names.add(coupler.transmon.name)

    def __repr__(self) -> str:
        couplers = f"{len(self.couplers)} couplers, " if self.couplers else ""
        return (
            f"<Device {self.name!r}: {len(self.qubits)} qubits, {len(self.couplings)} couplings, "
            f"{couplers}{self.sample_rate / 1e9:g} GS/s>"
        )

    @cached_property
    def _pairs(self) -> dict[frozenset[int], Pair]:
        pairs = [make_pair(self.qubits, coupling, self.timing) for coupling in self.couplings]
        for index, coupler in enumerate(self.couplers, start=len(self.qubits)):
            high, low = sorted(coupler.qubits, key=lambda q: -self.qubits[q].frequency)
            ordered = coupler.ordered((high, low))
            pairs.append(coupler_pair(self.qubits[high], self.qubits[low], ordered, index))
        return {frozenset(pair.indices): pair for pair in pairs}

    @cached_property
    def _unusable(self) -> dict[frozenset[int], str]:
        """The reason of each pair that is marked unusable, or has a qubit that is."""
        stated = [(coupling.qubits, coupling.unusable) for coupling in self.couplings]
        stated += [(coupler.qubits, coupler.transmon.unusable) for coupler in self.couplers]
        reasons = {}
        for ends, own in stated:
            dead = [self.qubits[q] for q in ends if self.qubits[q].unusable]
            if reason := own or "; ".join(f"{q.name} is unusable: {q.unusable}" for q in dead):
                reasons[frozenset(ends)] = reason
        return reasons

    @property
    def modes(self) -> tuple[Transmon, ...]:
        """Every transmon that may have a flux line: the qubits, and then the couplers."""
        return self._modes

    @cached_property
    def _modes(self) -> tuple[Transmon, ...]:
        return (*self.qubits, *(coupler.transmon for coupler in self.couplers))

    @property
    def pairs(self) -> tuple[Pair, ...]:
        """Every coupled pair."""
        return tuple(self._pairs.values())

    def index(self, qubit: Qubit) -> int:
        """Return a qubit's index.

        Args:
            qubit: By index or name.

        Raises:
            NetZeroError: If the device has no such qubit.
        """
        if isinstance(qubit, Integral) and 0 <= int(qubit) < len(self.qubits):
            return int(qubit)
        names = [transmon.name for transmon in self.qubits]
        if qubit in names:
            return names.index(qubit)
        raise NetZeroError(
            f"Device {self.name!r} has no qubit {qubit!r}. {suggestion(qubit, names)} "
            f"Indices from 0 to {len(names) - 1} work too."
        )

    def pair(self, qubits: Sequence[Qubit]) -> Pair:
        """Return a coupled pair, with its crossings and its speed limit.

        Args:
            qubits: Two indices or names, in either order.

        Raises:
            NetZeroError: If they are not coupled.
        """
        if isinstance(qubits, str) or not hasattr(qubits, "__len__") or len(qubits) != 2:
            raise NetZeroError(f"A pair is two qubits, such as (0, 1), got {qubits!r}.")
        indices = [self.index(qubit) for qubit in qubits]
        if frozenset(indices) not in self._pairs:
            a, b = (self.qubits[q].name for q in indices)
            coupled = ", ".join(pair.name for pair in self.pairs[:20]) or "none"
            raise NetZeroError(f"{a} and {b} are not coupled. Coupled pairs: {coupled}.")
        return self._pairs[frozenset(indices)]

    def neighbours(self, *qubits: int) -> list[int]:
        """Return the other qubits that are coupled to any of ``qubits``."""
        return sorted({n.index for q in qubits for n in self._adjacent[q]}.difference(qubits))

    @cached_property
    def _adjacent(self) -> list[list[Neighbour]]:
        adjacent: list[list[Neighbour]] = [[] for _ in self.modes]
        for pair in self.pairs:
            switched = pair.coupler is not None
            j2 = max(float(coupler_sweep(pair).rates[0]), _LEAST_RESIDUAL) if switched else pair.j2
            for own, other in itertools.permutations(pair.indices):
                adjacent[own].append(Neighbour(other, self.qubits[other], j2, switched))
        return adjacent

    def with_ideal_lines(self) -> "Device":
        """Return this device with flux lines that do not distort, and have no crosstalk."""
        ideal = [replace(mode, line=Line(), line_estimate=None) for mode in self.modes]
        return with_modes(self, ideal, crosstalk=None)


def make_pair(qubits: Sequence[Transmon], coupling: Coupling, timing: Timing) -> Pair:
    """Return the pair of a coupling, unchecked."""
    high, low = sorted(coupling.qubits, key=lambda q: -qubits[q].frequency)
    # So close together, either qubit's phase correction would run into a resonance.
    straddles = qubits[high].frequency + qubits[high].anharmonicity < qubits[low].frequency
    return Pair(
        indices=(high, low),
        fluxed=qubits[high],
        static=qubits[low],
        j1=coupling.j1,
        bus=coupling.bus,
        virtual_z=coupling.virtual_z or not timing.cz_correction or straddles,
        interaction=coupling.interaction,
    )


def mode_key(device: Device, mode: int) -> str:
    """Return the table of the device file that describes a mode, for messages."""
    count = len(device.qubits)
    return f"qubits[{mode}]" if mode < count else f"couplers[{mode - count}]"


def with_couplers(device: Device, qubits: Sequence[int]) -> list[int]:
    """Return some qubits, followed by the modes of the couplers between any two of them."""
    pairs = (device._pairs.get(frozenset(both)) for both in itertools.combinations(qubits, 2))
    return [*qubits, *(p.coupler_index for p in pairs if p and p.coupler_index is not None)]


def with_modes(device: Device, modes: Sequence[Transmon], **changes: Any) -> Device:
    """Return a device with other ``modes`` in the place of its own, and further ``changes``."""
    count = len(device.qubits)
    couplers = zip(device.couplers, modes[count:], strict=True)
    changes.setdefault("couplers", tuple(replace(c, transmon=mode) for c, mode in couplers))
    return replace(device, qubits=tuple(modes[:count]), **changes)


def working_point(device: Device, pair: Pair | Sequence[Qubit]) -> WorkingPoint:
    """Return the working point of a pair's CZ on its chip, with the neighbours that it parks."""
    alone = (pair if isinstance(pair, Pair) else device.pair(pair)).working_point
    return with_parking(alone, device._adjacent)


def why_unusable(device: Device, pair: Pair | Sequence[Qubit]) -> str | None:
    """Return why a pair has no CZ, or None if it has one.

    The pair may be marked unusable, or one of its qubits, or a neighbour that its gate must park.
    """
    pair = pair if isinstance(pair, Pair) else device.pair(pair)
    if reason := device._unusable.get(frozenset(pair.indices)):
        return reason
    if any(device.qubits[q].unusable for q in device.neighbours(*pair.indices)):
        for mode, *_ in working_point(device, pair).parked.values():
            if mode.unusable:
                return f"it would have to park {mode.name}, which is unusable: {mode.unusable}"
    return None


def check_usable(device: Device, pair: Pair) -> None:
    """Refuse a pair that has no CZ."""
    if reason := why_unusable(device, pair):
        raise NetZeroError(
            f"{pair.name} has no CZ ({reason}). Use another pair or, once that is mended, remove "
            "the key unusable from the device file."
        )


def meetings(device: Device, first: WorkingPoint, second: WorkingPoint) -> list[tuple[int, int]]:
    """Return each mode of a gate that comes near one of another, at idle or moved, with that."""
    moved = dict(zip(second.modes, second.frequencies, strict=True))
    return [
        (move.index, other.index)
        for move in first.moves
        for other in device._adjacent[move.index]
        if other.index in moved
        if hit(move, other, other.mode.frequency) or hit(move, other, moved[other.index])
    ]


def check_device(device: object) -> None:
    """Refuse what is not a device, such as a preset's name."""
    if not isinstance(device, Device):
        raise NetZeroError(
            f"Expected a Device, got {type(device).__name__}. Get one from load_device()."
        )


def fingerprint(*content: object) -> str:
    """Return a short hash of plain values and dataclasses."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def whole_samples(duration: float, sample_rate: float) -> int:
    """Return the fewest samples that last ``duration``."""
    return math.ceil(duration * sample_rate - 1e-6)


def _checked_crosstalk(rows: Sequence[Sequence[float]], size: int) -> tuple[tuple[float, ...], ...]:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise NetZeroError(
            f"crosstalk.matrix: it must have {size} rows of {size} numbers: one for each qubit, "
            "and then for each coupler."
        )
    for k, row in enumerate(rows):
        if row[k] != 1 or not sum(map(abs, row)) < 2:
            raise NetZeroError(
                f"crosstalk.matrix[{k}]: the diagonal must be 1, and the rest of a row must sum "
                "to less than that in size. Give fractions of a flux quantum, not percent or volts."
            )
    return tuple(tuple(map(float, row)) for row in rows)
