"""The linear stages that a flux line is a cascade of. Times are in seconds."""

import math
from dataclasses import dataclass

import numpy as np

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, check_positive

Section = tuple[Array, Array]
"""Numerator and denominator of a filter, in powers of 1/z."""

MAX_TAPS = 512


@dataclass(frozen=True, kw_only=True)
class Exponential:
    """Step response ``1 + amplitude * exp(-t / tau)`` at the sample times.

    Attributes:
        amplitude: A fraction of the step. It is positive for an overshoot.
        tau: In seconds.
    """

    amplitude: float
    tau: float

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)
        real_array("amplitude", self.amplitude)

    def section(self, sample_rate: float) -> Section:
        """Return the stage as a digital filter at ``sample_rate`` samples per second."""
        decay = math.exp(-1 / (sample_rate * self.tau))
        return np.array([1 + self.amplitude, -decay - self.amplitude]), np.array([1, -decay])


@dataclass(frozen=True, kw_only=True)
class HighPass:
    """A bias tee: step response ``exp(-t / tau)``. Its inverse integrates.

    Attributes:
        tau: In seconds.
    """

    tau: float

    def __post_init__(self) -> None:
        check_positive("tau", self.tau)

    def section(self, sample_rate: float) -> Section:
        """Return the stage as a digital filter at ``sample_rate`` samples per second."""
        return np.array([1.0, -1.0]), np.array([1, -math.exp(-1 / (sample_rate * self.tau))])


@dataclass(frozen=True, kw_only=True)
class Echo:
    """A reflection: ``y(t) = x(t) + amplitude * x(t - delay)``.

    A delay between two samples is shared between them, which keeps each sample's mean.

    Attributes:
        amplitude: The reflected fraction, between -1 and 1.
        delay: In seconds.
    """

    amplitude: float
    delay: float

    def __post_init__(self) -> None:
        check_positive("delay", self.delay)
        if not abs(self.amplitude) < 1:
            raise NetZeroError(
                f"An echo of amplitude {self.amplitude} has no stable inverse. Give the "
                "reflected fraction, between -1 and 1."
            )

    def section(self, sample_rate: float) -> Section:
        """Return the stage as a digital filter at ``sample_rate`` samples per second."""
        whole, part = divmod(round(self.delay * sample_rate, 9), 1)
        if whole >= MAX_TAPS:
            raise NetZeroError(
                f"The echo at {self.delay * 1e9:g} ns is past the limit of {MAX_TAPS} samples."
            )
        taps = np.zeros(int(whole) + 2)
        taps[0] = 1
        taps[-2:] += self.amplitude * np.array([1 - part, part])
        return np.trim_zeros(taps, "b"), np.ones(1)


@dataclass(frozen=True, kw_only=True)
class Fir:
    """A finite impulse response.

    Attributes:
        taps: Up to 512, of which the first is not zero.
        sample_rate: Of the taps, in samples per second. It must be the AWG's.
        correction: Whether the taps are those of the line's inverse, and not of the line.
    """

    taps: tuple[float, ...]
    sample_rate: float
    correction: bool = False

    def __post_init__(self) -> None:
        taps = real_array("taps", self.taps)
        if taps.ndim != 1 or not 1 <= len(taps) <= MAX_TAPS or taps[0] == 0:
            raise NetZeroError(
                f"Give 1 to {MAX_TAPS} FIR taps, of which the first is not zero (a pure delay "
                "cannot be inverted)."
            )
        object.__setattr__(self, "taps", tuple(taps.tolist()))

    def section(self, sample_rate: float) -> Section:
        """Return the stage as a digital filter at ``sample_rate`` samples per second."""
        if not math.isclose(sample_rate, self.sample_rate, rel_tol=1e-9):
            raise NetZeroError(
                f"The FIR taps were made for {self.sample_rate / 1e9:g} GS/s, but the AWG runs "
                f"at {sample_rate / 1e9:g} GS/s. Fit them again at the AWG's rate."
            )
        taps = np.array(self.taps)
        one = np.ones(1)
        return (one, taps) if self.correction else (taps, one)


Stage = Exponential | HighPass | Echo | Fir
