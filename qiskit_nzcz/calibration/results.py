"""What a calibration holds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device, fingerprint
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.pulses.envelopes import drag

ARC_FIELDS = ("frequency", "sweet_spot", "anharmonicity", "asymmetry", "idle_side", "idles_at")
"""Those of a ``Transmon`` that turn a frequency into flux."""


@dataclass(frozen=True, kw_only=True)
class CouplerValues:
    """A coupler's arc as in :class:`PairValues`, and its couplings as in ``Coupler``."""

    frequency: float
    sweet_spot: float
    anharmonicity: float
    asymmetry: float
    idle_side: int
    idles_at: str
    g: tuple[float, float]
    direct: float
    g_at: float | None


@dataclass(frozen=True, kw_only=True)
class PairValues:
    """What turns a shape's parameters into flux: the qubits' arcs, and the 11-02 crossing.

    Attributes:
        frequency: The fluxed qubit's idle frequency, in Hz.
        sweet_spot: Its highest frequency, in Hz.
        anharmonicity: Its anharmonicity, in Hz and negative.
        asymmetry: The asymmetry of its junctions.
        idle_side: The side of the sweet spot on which it idles, 1 or -1.
        static_frequency: The static qubit's idle frequency, in Hz.
        j1: The coupling at the crossing, in Hz.
        idles_at: The fluxed qubit's.
        interaction: The static qubit's frequency at the crossing, in Hz, or None if it stays.
        static_sweet_spot: Like the four after it, the static qubit's, if that moves.
        static_anharmonicity: In Hz.
        static_asymmetry: Of its junctions.
        static_idle_side: 1 or -1.
        static_idles_at: ``"top"`` or ``"bottom"``.
        coupler: The pair's coupler, if it has one.
    """

    frequency: float
    sweet_spot: float
    anharmonicity: float
    asymmetry: float
    idle_side: int
    static_frequency: float
    j1: float
    idles_at: str = "top"
    interaction: float | None = None
    static_sweet_spot: float | None = None
    static_anharmonicity: float | None = None
    static_asymmetry: float = 0.0
    static_idle_side: int = 1
    static_idles_at: str = "top"
    coupler: CouplerValues | None = None


def pair_values(pair: Pair) -> PairValues:
    """Return the values that a pulse for ``pair`` is built from."""
    values = _arc_values(pair.fluxed, "")
    if coupler := pair.coupler:
        values |= _arc_values(pair.static, "static_")
        couplings: dict[str, Any] = {"g": coupler.g, "direct": coupler.direct, "g_at": coupler.g_at}
        values["coupler"] = CouplerValues(**_arc_values(coupler.transmon, ""), **couplings)
    elif pair.working_point.moves_lower:
        values |= _arc_values(pair.static, "static_")
        values["interaction"] = float(pair.working_point.frequencies[1])
    values["static_frequency"] = float(pair.static.frequency)
    return PairValues(**values, j1=float(pair.j1))


def _arc_values(qubit: Transmon, prefix: str) -> dict[str, Any]:
    values: dict[str, Any] = {name: float(getattr(qubit, name)) for name in ARC_FIELDS[:4]}
    values |= {"idle_side": int(qubit.idle_side), "idles_at": qubit.idles_at}
    return {prefix + name: value for name, value in values.items()}


@dataclass(frozen=True, kw_only=True, eq=False)
class AngleTable:
    """What turns a CZ into a controlled phase, at evenly spaced angles from 0 to 2 pi.

    Attributes:
        changes: What is added to the strong pulse, in flux quanta; shape ``(angles, samples)``.
        virtual_z: What is added to the two virtual Z rotations, shape ``(angles, 2)``.
        row: The row of the CZ's flux that gets the changes.
        held_changes: The same as ``changes`` for each qubit that is held beside a coupler.
        held_rows: The rows that get those.
    """

    changes: Array
    virtual_z: Array
    row: int = 0
    held_changes: tuple[Array, ...] = ()
    held_rows: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class ParkingPulse:
    """A neighbour's parking for a CZ, as it was played on a chip.

    Attributes:
        qubit: The neighbour's name.
        frequency: At which it waits, in hertz.
        samples: For how long.
        phase: What the chip adds to its phase beyond the model, in radians.
        roll: By how many samples its change of side is put off.
    """

    qubit: str
    frequency: float
    samples: int
    phase: float = 0.0
    roll: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class CZCalibration:
    """A tuned CZ.

    Attributes:
        qubits: The names of the fluxed and the static qubit.
        shape: The family of the strong pulse.
        sample_rate: In samples per second.
        strong_samples: The samples kept for the strong pulse.
        correction_samples: The samples of the phase corrections, which follow it.
        parameters: The shape's parameters, named as in the calibration file.
        corrections: The amplitudes of the phase corrections, in flux quanta.
        virtual_z: The ``rz`` angles that follow the gate, on a qubit whose phase no pulse corrects.
        gains: What each row of ``flux`` is scaled by when played, to make up for the gain that
            predistortion leaves. They are 1 where the line's estimate is right.
        flux: The target samples, shape ``(2, n)``, rows (fluxed, static), in flux quanta from idle.
            A coupler has a third row.
        error: The simulated noiseless error to CZ, through the lines.
        leakage: The simulated noiseless leakage, through the lines.
        settling_samples: The idle samples after ``flux``, in which a line's rise time dies away.
        tuned_for: The fingerprint of the device that it was tuned for.
        built_from: The values of that device which, with ``parameters``, give ``flux``. None, here
            or in ``tuned_for``, stands for the device of the calibration that holds the gate.
        angles: What turns it into a controlled phase of any angle. With None, that is tuned when a
            circuit needs it.
        with_neighbours: Whether it was tuned on a chip, so that its conditional phase is right with
            its neighbours in 0. Otherwise it is right for the pair alone.
        buffer_samples: The further idle samples on each side.
        parking: The parking pulses that were measured with it. Any others are searched for.
    """

    qubits: tuple[str, str]
    shape: str
    sample_rate: float
    strong_samples: int
    correction_samples: int
    parameters: dict[str, Any]
    corrections: tuple[float, float]
    virtual_z: tuple[float, float]
    gains: tuple[float, ...]
    flux: Array
    error: float
    leakage: float
    settling_samples: int = 0
    tuned_for: str | None = None
    built_from: PairValues | None = None
    angles: AngleTable | None = None
    with_neighbours: bool = False
    buffer_samples: int = 0
    parking: tuple[ParkingPulse, ...] = ()

    @property
    def duration(self) -> float:
        """The whole gate's length in seconds."""
        idle = self.settling_samples + 2 * self.buffer_samples
        return (self.flux.shape[1] + idle) / self.sample_rate

    def __repr__(self) -> str:
        return (
            f"<CZCalibration {'-'.join(self.qubits)}: {self.shape}, {self.duration * 1e9:.4g} ns, "
            f"noiseless error {self.error:.1e}, leakage {self.leakage:.1e}>"
        )


@dataclass(frozen=True, kw_only=True)
class DragCalibration:
    """A tuned ``sx`` or ``x``: a raised cosine, with its derivative in quadrature.

    Attributes:
        qubit: Its name.
        gate: ``"sx"`` or ``"x"``.
        sample_rate: In samples per second.
        samples: The pulse's length.
        amplitude: Its peak, in units of the drive's full scale.
        beta: The weight of the derivative, in seconds.
        tuned_for: As in :class:`CZCalibration`.
    """

    qubit: str
    gate: str
    sample_rate: float
    samples: int
    amplitude: float
    beta: float
    tuned_for: str | None = None

    @property
    def drive(self) -> Array:
        """The complex envelope."""
        return drag(self.samples, self.amplitude, self.beta * self.sample_rate)


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """The tuned gates of a device. A gate that it lacks is tuned when a circuit needs it.

    Attributes:
        device: The chip that the gates are for.
        cz: At most one for each pair.
        drag: At most one ``sx`` and one ``x`` for each qubit.

    Raises:
        NetZeroError: If a gate is given twice.
    """

    device: Device
    cz: tuple[CZCalibration, ...] = ()
    drag: tuple[DragCalibration, ...] = ()
    # Set by load_calibration, which has already warned of any gates that do not suit ``device``.
    _checked: bool = field(default=False, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        names = [f"The CZ of {'-'.join(cz.qubits)}" for cz in self.cz]
        names += [f"{pulse.gate} on {pulse.qubit}" for pulse in self.drag]
        for name, count in Counter(names).most_common(1):
            if count > 1:
                raise NetZeroError(f"{name} is given twice. Remove one.")


def device_fingerprint(device: Device) -> str:
    """Return a hash of all that decides what a stored gate's parameters do."""
    qubits = [
        (
            q.name,
            *(f"{value:.12g}" for value in (q.frequency, *q.arc[:3], q.idle_side, q.rabi_rate)),
            [(type(stage).__name__, *vars(stage).values()) for stage in line.stages],
            line.rise_time,
            *([f"{line.delay:.12g}"] if line.delay else []),  # stored fingerprints have none
        )
        for q in device.modes
        for line in (q.line, q.believed_line)
    ]
    couplings = [(c.qubits, c.j1, c.bus) for c in device.couplings]
    # These count only where they are set, since stored files hold fingerprints without them.
    optional = [device.timing.cz_buffer, *(c.interaction for c in device.couplings)]
    stated = [(k, f"{value:.12g}") for k, value in enumerate(optional) if value]
    for coupler in device.couplers:
        values = (*coupler.g, coupler.direct, coupler.g_at or 0)
        stated.append((len(stated), f"{coupler.qubits} {[f'{value:.12g}' for value in values]}"))
    return fingerprint(qubits, device.crosstalk, couplings, *stated)
