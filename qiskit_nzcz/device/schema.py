"""The keys of the device file, with the range in which each is plausible."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from qiskit_nzcz._common.documents import Section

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


class ExponentialKeys(Section):
    amplitude: Fraction
    tau_ns: Annotated[float, _within(0.05, 1e7, "ns")]


class EchoKeys(Section):
    amplitude: Fraction
    delay_ns: Annotated[float, _within(0.05, 1000, "ns")]


class FirKeys(Section):
    taps: list[float]
    sample_rate_ghz: SampleRate
    correction: bool = False


class LineKeys(Section):
    high_pass_tau_us: Annotated[float, _within(0.05, 1e6, "microseconds")] | None = None
    exponentials: list[ExponentialKeys] = Field(default=[], max_length=32)
    echo: EchoKeys | None = None
    fir: FirKeys | None = None
    rise_time_ns: Annotated[float, _within(0.01, 20, "ns", zero=True)] = 0


class QubitKeys(Section):
    name: str = Field(min_length=1, max_length=64)
    frequency_ghz: Frequency
    sweet_spot_ghz: Frequency | None = None
    anharmonicity_mhz: Annotated[
        float, _within(-1000, -20, "", "Check the sign and the unit: it is negative, in MHz")
    ]
    t1_us: Coherence
    t2_echo_us: Coherence
    flux_noise_1f_uphi0: FluxNoise = 0
    flux_noise_static_uphi0: FluxNoise = 0
    volts_per_flux_quantum: Annotated[float, _within(0.01, 500, "volts")] = 1
    idle_bias_v: Annotated[float, _within(-50, 50, "volts")] = 0
    rabi_rate_mhz: Annotated[float, _within(1, 5000, "MHz")] = 200
    tunable: bool = True
    asymmetry: Annotated[float, _within(0, 0.99, "fractions: (EJ1 - EJ2) / (EJ1 + EJ2)")] = 0
    idle_side: Literal[1, -1] = 1
    readout_error_0: Chance = 0
    readout_error_1: Chance = 0
    flux_output: int | None = Field(default=None, ge=0, le=10_000)
    drive_output: int | None = Field(default=None, ge=0, le=10_000, multiple_of=2)
    line: LineKeys | None = None
    line_estimate: LineKeys | None = None


class CouplingKeys(Section):
    qubits: list[str | int] = Field(min_length=2, max_length=2)
    j1_mhz: Annotated[float, _within(0.5, 200, "MHz")]
    bus_ghz: Annotated[float, _within(1, 100, "GHz")] | None = None
    virtual_z: bool = False


class CrosstalkKeys(Section):
    matrix: list[list[float]]


class AwgKeys(Section):
    sample_rate_ghz: SampleRate = 2.4
    range_v: Annotated[float, _within(0.01, 50, "volts")] = 2.5
    bandwidth_mhz: Annotated[float, _within(50, 50_000, "MHz")] = 750
    drive_if_mhz: Annotated[float, _within(-500, 500, "MHz")] = 100


class TimingKeys(Section):
    cz_strong_ns: PulseLength = 28
    cz_correction_ns: Annotated[float, _within(1, 1000, "ns", zero=True)] = 12
    single_qubit_ns: PulseLength = 20
    readout_ns: Annotated[float, _within(10, 1e5, "ns")] = 600
    feedback_ns: Annotated[float, _within(20, 1e5, "ns")] = 400


class DeviceKeys(Section):
    name: str = Field(default="device", max_length=200)
    awg: AwgKeys = Field(default_factory=AwgKeys)
    timing: TimingKeys = Field(default_factory=TimingKeys)
    qubits: list[QubitKeys] = Field(min_length=1, max_length=MAX_QUBITS)
    couplings: list[CouplingKeys] = Field(default=[])
    crosstalk: CrosstalkKeys | None = None
