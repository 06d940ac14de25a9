"""The keys of the device file, with the range in which each is plausible.

The manual's tables of keys are made from the docstrings here.
"""

from typing import Annotated, Literal, get_args, get_origin

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from qiskit_nzcz._common.documents import Section
from qiskit_nzcz._common.errors import suggestion

VERSION = 1
MAX_QUBITS = 2000


def _within(
    low: float, high: float, unit: str, remedy: str = "", *, zero: bool = False
) -> AfterValidator:
    def check(value: float) -> float:
        if not (low <= value <= high or (zero and value == 0)):
            raise ValueError(
                f"it should be from {low:g} to {high:g}. "
                + (remedy or f"Check the unit: this key is in {unit}")
            )
        return value

    return AfterValidator(check)


Frequency = Annotated[float, _within(1, 20, "GHz")]
Coherence = Annotated[float, _within(0.05, 1e6, "microseconds")]
FluxNoise = Annotated[float, _within(0.01, 5000, "millionths of a flux quantum", zero=True)]
SampleRate = Annotated[float, _within(0.1, 50, "GS/s")]
PulseLength = Annotated[float, _within(1, 1000, "ns")]
Chance = Annotated[float, _within(0, 0.5, "probabilities, not percent")]
Fraction = Annotated[float, _within(-2, 2, "fractions of the step, not percent")]


def _frequency_or_auto(value: float | str | None) -> float | str | None:
    if isinstance(value, str) and value.lower() == "auto":
        return "auto"
    if isinstance(value, str) or not (value is None or 1 <= value <= 20):
        raise ValueError('it should be "auto", or a number of GHz from 1 to 20 without quotes')
    return value


def _reason(text: object) -> object:
    if not (isinstance(text, str) and text.strip()):
        raise ValueError("it should be the reason, in quotes. Remove this key if all is well")
    return text


Reason = Annotated[str | None, BeforeValidator(_reason)]


class Table(Section):
    """A table of the device file. Each may say which of its keys are only guessed."""

    guessed: list[str] = Field(default=[], max_length=100)

    @classmethod
    def guessable(cls) -> list[str]:
        """Return its keys, and those of its sub-tables as in ``line.rise_time_ns``."""
        keys = [key for key in cls.model_fields if key not in ("guessed", "unusable")]
        for key, field in cls.model_fields.items():
            if get_origin(field.annotation) is list:
                continue
            for kind in get_args(field.annotation) or [field.annotation]:
                if isinstance(kind, type) and issubclass(kind, Table):
                    keys += [f"{key}.{inner}" for inner in kind.guessable()]
        return keys

    @field_validator("guessed")
    @classmethod
    def _known(cls, names: list[str]) -> list[str]:
        keys = cls.guessable()
        for name in names:
            if name.lower() not in keys:
                offer = suggestion(name.lower(), keys).removesuffix(".")
                raise ValueError(f"this table has no key {name[:60]!r}. {offer}")
        return [name.lower() for name in names]

    def guesses(self) -> tuple[str, ...]:
        """Return what it and its sub-tables call guessed, by the names of :meth:`guessable`."""
        names = list(self.guessed)
        for key, value in self:
            if isinstance(value, Table):
                names += [f"{key}.{inner}" for inner in value.guesses()]
            elif key == "exponentials" and any(entry.guessed for entry in value):
                names.append(key)  # they are measured together, so one guess marks them all
        return tuple(dict.fromkeys(names))


class ExponentialKeys(Table):
    amplitude: Fraction
    tau_ns: Annotated[float, _within(0.05, 1e7, "ns")]


class EchoKeys(Table):
    amplitude: Fraction
    delay_ns: Annotated[float, _within(0.05, 1000, "ns")]


class FirKeys(Table):
    taps: list[float]
    sample_rate_ghz: SampleRate
    correction: bool = False


class LineKeys(Table):
    high_pass_tau_us: Annotated[float, _within(0.05, 1e6, "microseconds")] | None = None
    """A bias tee, whose step response is e^(−t/τ)."""
    exponentials: list[ExponentialKeys] = Field(default=[], max_length=32)
    """A list of `{ amplitude, tau_ns }`. Each has the step response 1 + A e^(−t/τ) at the sample
    times, so A > 0 is an overshoot."""
    echo: EchoKeys | None = None
    """`{ amplitude, delay_ns }`: a reflection, y(t) = x(t) + A x(t − delay). A delay between two
    samples is shared between them."""
    fir: FirKeys | None = None
    """`{ taps, sample_rate_ghz, correction }`: the line's impulse response or, with `correction =
    true`, that of its inverse. The rate must be the AWG's."""
    rise_time_ns: Annotated[float, _within(0.01, 20, "ns", zero=True)] = 0
    """The 10-90 % time of a one-pole low-pass. It is simulated on a grid of at most 0.1 ns, and is
    not inverted."""
    delay_ns: Annotated[float, _within(-200, 200, "ns")] = 0
    """How much later than the drives the flux arrives. Exports and runners play the line that much
    earlier, rounded down to whole samples. The rest is simulated, to 0.1 ns."""


class ModeKeys(Table):
    name: str = Field(min_length=1, max_length=64)
    """Any text. A qubit's index is its place in the file."""
    sweet_spot_ghz: Frequency | None = None
    """The top of the flux arc. Without it, the qubit idles there."""
    idles_at: Literal["top", "bottom"] = "top"
    """`"bottom"` for the lower sweet spot, from which it is pulsed and parked upwards. It needs
    `sweet_spot_ghz`, and the asymmetry follows from the two."""
    anharmonicity_mhz: Annotated[
        float, _within(-1000, -20, "", "Check the sign and the unit: it is negative, in MHz")
    ]
    """The 1-2 frequency minus the 0-1 frequency, which is negative."""
    t1_us: Coherence
    """The relaxation time at idle."""
    t2_echo_us: Coherence
    """The echo coherence time at idle, at most 2 T₁."""
    flux_noise_1f_uphi0: FluxNoise = 0
    """√A of the flux noise with the spectrum A/f."""
    flux_noise_static_uphi0: FluxNoise = 0
    """σ of the flux offset that is constant during a shot."""
    volts_per_flux_quantum: Annotated[float, _within(0.01, 500, "volts")] = 1
    """At the AWG's output."""
    idle_bias_v: Annotated[float, _within(-50, 50, "volts")] = 0
    """The steady voltage on the same output, if that is what holds the qubit at its idle point. It
    counts against `awg.range_v`, and exports set it."""
    asymmetry: Annotated[float, _within(0, 0.99, "fractions: (EJ1 - EJ2) / (EJ1 + EJ2)")] = 0
    """d of the junctions. The arc is (f₀ − η)(cos² πΦ + d² sin² πΦ)^¼ + η."""
    idle_side: Literal[1, -1] = 1
    """−1 if the qubit idles at negative flux from its sweet spot."""
    flux_output: int | None = Field(default=None, ge=0, le=10_000)
    """The AWG output of its flux line, counted from 0 through all instruments (8 to an HDAWG, 4 to
    a QCM). Without it, the lowest free one."""
    line: LineKeys | None = None
    """What its flux line does. Without it, the line is perfect."""
    line_estimate: LineKeys | None = None
    """What you believe that the line does, and what predistortion inverts. Without it, `line`."""


class QubitKeys(ModeKeys):
    frequency_ghz: Frequency
    """At idle. It is without the shift by its neighbours, unless `frequencies = "measured"`."""
    avoid_ghz: list[list[Frequency]] = Field(default=[], max_length=100)
    """Bands, such as a defect's, in which it neither interacts nor is parked: `[[4.41, 4.47]]`."""
    rabi_rate_mhz: Annotated[float, _within(1, 5000, "MHz")] = 200
    """Of a resonant drive at full scale."""
    tunable: bool = True
    """false for a fixed frequency, which one qubit of a pair may have. A virtual Z corrects its
    phase."""
    readout_error_0: Chance = 0
    """The chance that 0 reads as 1."""
    readout_error_1: Chance = 0
    """The chance that 1 reads as 0."""
    drive_output: int | None = Field(default=None, ge=0, le=10_000, multiple_of=2)
    """The even output of its drive's I. Q is the next. Without it, the lowest free ones after the
    flux lines."""
    unusable: Reason = None
    """Why no circuit may use it. It is still a neighbour."""


class CouplerKeys(ModeKeys):
    qubits: list[str | int] = Field(min_length=2, max_length=2)
    """Two names or indices."""
    g_mhz: list[Annotated[float, _within(-500, 500, "MHz")]] = Field(min_length=2, max_length=2)
    """Its coupling to each of them, signed."""
    direct_mhz: Annotated[float, _within(-100, 100, "MHz")] = 0
    """The coupling between the qubits, signed."""
    g_at_ghz: Frequency | None = None
    """The frequency of all three modes at which those hold. Without it, each at idle."""
    frequency_ghz: Frequency | None = None
    """At idle, and always bare. Without it, where the pair's ZZ is least."""
    unusable: Reason = None
    """Why the pair has no CZ."""


class CouplingKeys(Table):
    qubits: list[str | int] = Field(min_length=2, max_length=2)
    """Two names or indices."""
    j1_mhz: Annotated[float, _within(0.5, 200, "MHz")]
    """J₁ where 11 and 02 cross. The gate's coupling is J₂ = √2 J₁."""
    bus_ghz: Annotated[float, _within(1, 100, "GHz")] | None = None
    """A bus resonator above both qubits, which makes the coupling depend on flux."""
    virtual_z: bool = False
    """Whether a virtual Z corrects both phases, so that the gate is only the strong pulse. A pair
    that is closer than one anharmonicity always has that."""
    interaction_ghz: Annotated[float | str | None, AfterValidator(_frequency_or_auto)] = None
    """The lower qubit's frequency during the CZ. The upper one is then one anharmonicity above it.
    Without it, the lower qubit stays at idle or, if the upper one is fixed or closer than its
    anharmonicity, the upper one does. `"auto"` [chooses it](chips.md#working-points)."""
    unusable: Reason = None
    """Why the pair has no CZ. The coupling still acts."""


class CrosstalkKeys(Table):
    matrix: list[list[float]]
    """A row and a column for each qubit, and then each coupler. Entry (i, j) is the flux in i for
    a unit of flux from j's line, so the diagonal is 1."""


class AwgKeys(Table):
    sample_rate_ghz: SampleRate = 2.4
    """Of every channel."""
    range_v: Annotated[float, _within(0.01, 50, "volts")] = 2.5
    """The largest flux voltage, of either sign."""
    bandwidth_mhz: Annotated[float, _within(50, 50_000, "MHz")] = 750
    """The highest frequency in the changes that the shape `optimized` makes. It filters nothing:
    for that, give the line a `rise_time_ns`."""
    drive_if_mhz: Annotated[float, _within(-500, 500, "MHz")] = 100
    """The intermediate frequency at which an instrument modulates the drives."""


class TimingKeys(Table):
    cz_strong_ns: PulseLength = 28
    """A CZ's strong pulse, rounded down to whole samples."""
    cz_correction_ns: Annotated[float, _within(1, 1000, "ns", zero=True)] = 12
    """Its phase corrections. The whole gate is rounded up. With 0, every pair gets virtual Z
    instead."""
    cz_buffer_ns: Annotated[float, _within(0.1, 1000, "ns", zero=True)] = 0
    """The idle time on each side of a CZ, rounded up."""
    single_qubit_ns: PulseLength = 20
    """`sx` and `x`, rounded up."""
    readout_ns: Annotated[float, _within(10, 1e5, "ns")] = 600
    """A measurement, rounded up."""
    feedback_ns: Annotated[float, _within(20, 1e5, "ns")] = 400
    """From a measurement's end until a sequencer can branch on it. The default is our
    assumption."""


class DeviceKeys(Table):
    name: str = Field(default="device", max_length=200)
    frequencies: Literal["bare", "measured"] = "bare"
    awg: AwgKeys = Field(default_factory=AwgKeys)
    timing: TimingKeys = Field(default_factory=TimingKeys)
    qubits: list[QubitKeys] = Field(min_length=1, max_length=MAX_QUBITS)
    couplings: list[CouplingKeys] = Field(default=[])
    couplers: list[CouplerKeys] = Field(default=[], max_length=2 * MAX_QUBITS)
    crosstalk: CrosstalkKeys | None = None
