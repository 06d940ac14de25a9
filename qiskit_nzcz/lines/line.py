"""A flux line, its inverse, and filters that keep their state along a timeline."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, check_positive
from qiskit_nzcz.lines.stages import HighPass, Section, Stage

FINE_STEP = 0.1e-9
"""The coarsest grid, in seconds, on which a rise time is modelled."""
MAX_DELAY = 200e-9
_SETTLING_TIME_CONSTANTS = 8
"""After this long, 3e-4 of an edge is left, which gives a qubit less than a milliradian."""


class Cascade:
    """Filters in series. Each call continues where the last one ended; time is the last axis."""

    def __init__(self, sections: Iterable[Section]) -> None:
        # Neighbouring sections of first order go through SciPy in one call, which is much faster.
        self._parts: list[Array | Section] = []
        for is_short, run in itertools.groupby(sections, key=lambda s: max(map(len, s)) <= 2):
            own = list(run)
            self._parts += [np.array([*map(_biquad, own)])] if is_short else own
        self._states: dict[int, Array] = {}

    def __call__(self, samples: Array) -> Array:
        if not self._parts or not samples.shape[-1] or not (self._states or samples.any()):
            return samples
        from scipy.signal import lfilter, sosfilt  # slow to import, and ideal lines do without

        batch = samples.shape[:-1]
        for k, part in enumerate(self._parts):
            if isinstance(part, tuple):
                rest = np.zeros((*batch, max(map(len, part)) - 1))
                samples, state = lfilter(*part, samples, zi=self._states.get(k, rest))
            else:
                rest = np.zeros((len(part), *batch, 2))
                samples, state = sosfilt(part, samples, zi=self._states.get(k, rest))
            self._states[k] = np.where(np.abs(state) < 1e-200, 0, state)  # denormals are very slow
        return samples


def _biquad(section: Section) -> list[float]:
    """Return a section of first order as a row for ``sosfilt``."""
    b, a = ([*(taps / section[1][0]).tolist(), 0, 0][:3] for taps in section)
    return b + a


class Lag:
    """A delay by whole ``steps``. Each call continues where the last one ended."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._held: Array | None = None

    def __call__(self, samples: Array) -> Array:
        if not self._steps:
            return samples
        held = np.zeros((*samples.shape[:-1], self._steps)) if self._held is None else self._held
        joined = np.concatenate([held, samples], axis=-1)
        self._held = joined[..., -self._steps :]
        return joined[..., : -self._steps]


@dataclass(frozen=True)
class Line:
    """What a cable does to a signal: a cascade of stages, then a one-pole low-pass.

    Attributes:
        stages: Each an :class:`Exponential`, :class:`HighPass`, :class:`Echo` or :class:`Fir`.
        rise_time: The low-pass's 10-90 % time in seconds. It is modelled, and never inverted.
        delay: How much later than the drives its flux arrives, in seconds and of either sign.
            Exports and runners make up for its whole samples. The rest is modelled, to 0.1 ns.

    Example:
        >>> from qiskit_nzcz import Exponential
        >>> line = Line((Exponential(amplitude=0.1, tau=20e-9),))
        >>> line.distort([1, 1], sample_rate=1e9).round(3)
        array([1.1  , 1.095])
    """

    stages: tuple[Stage, ...] = ()
    _: KW_ONLY
    rise_time: float = 0.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", tuple(self.stages))
        for stage in (stage for stage in self.stages if not isinstance(stage, Stage)):
            raise NetZeroError(
                f"{stage!r} is no stage. Give an Exponential, HighPass, Echo or Fir."
            )
        if not 0 <= self.rise_time < math.inf:
            raise NetZeroError(f"rise_time must be zero or positive, got {self.rise_time}.")
        if not abs(self.delay) <= MAX_DELAY:
            raise NetZeroError(f"delay must be within {MAX_DELAY:g} seconds, got {self.delay}.")

    def distort(self, samples: ArrayLike, *, sample_rate: float) -> Array:
        """Return ``samples`` after the stages (not the rise time or the delay), starting from rest.

        Args:
            samples: In any unit, with time along the last axis.
            sample_rate: In samples per second.

        Returns:
            What arrives, in the same shape and unit.

        Raises:
            NetZeroError: If the filter is unstable, or an FIR stage is for another rate.
        """
        return _filter(forward_sections, self, samples, sample_rate)

    def predistort(self, samples: ArrayLike, *, sample_rate: float) -> Array:
        """Return what to play so that ``samples`` come out of the stages.

        Args:
            samples: In any unit, with time along the last axis.
            sample_rate: In samples per second.

        Returns:
            What to play, in the same shape and unit.

        Raises:
            NetZeroError: If the filter is unstable, or an FIR stage is for another rate.
        """
        return _filter(inverse_sections, self, samples, sample_rate)


def _filter(
    sections: Callable[[Line, float], list[Section]], line: Line, samples: ArrayLike, rate: float
) -> Array:
    check_positive("sample_rate", rate)
    return Cascade(sections(line, rate))(np.atleast_1d(real_array("samples", samples)))


def forward_sections(line: Line, sample_rate: float) -> list[Section]:
    """Return the line's filters, or refuse one that grows without bound."""
    sections = [stage.section(sample_rate) for stage in line.stages]
    for stage, (_, a) in zip(line.stages, sections, strict=True):
        _check_stable(stage, a, "response")
    return sections


def inverse_sections(line: Line, sample_rate: float) -> list[Section]:
    """Return the filters that undo the line, or refuse one that grows without bound."""
    sections = [stage.section(sample_rate)[::-1] for stage in line.stages]
    for stage, (_, a) in zip(line.stages, sections, strict=True):
        if not isinstance(stage, HighPass):  # an integrator is bounded for zero-area pulses
            _check_stable(stage, a, "inverse")
    return sections


def _check_stable(stage: Stage, denominator: Array, what: str) -> None:
    if abs(denominator[0]) > np.abs(denominator[1:]).sum():
        return
    radius = np.abs(np.roots(denominator)).max() if denominator[0] else math.inf
    if radius >= 1:
        raise NetZeroError(
            f"The {what} of the {type(stage).__name__} stage is unstable (a pole at radius "
            f"{radius:.4g}). Check its sign and size: amplitudes are fractions of the step, and "
            "the first FIR tap should be the largest."
        )


def advance_samples(line: Line, sample_rate: float) -> int:
    """Return by how many samples an output plays early, to make up for its line's delay.

    It is rounded down, so that no flux arrives before its time.
    """
    return math.floor(line.delay * sample_rate + 1e-6)


def _late_samples(line: Line, sample_rate: float) -> float:
    """Return the fraction of a sample that is left of a line's delay."""
    return max(round(line.delay * sample_rate - advance_samples(line, sample_rate), 6), 0)


def fine_steps(sample_rate: float) -> int:
    """Return the steps of a sample on the fine grid."""
    return math.ceil(1 / (sample_rate * FINE_STEP) - 1e-9)


def oversampling(lines: Iterable[Line], sample_rate: float) -> int:
    """Return how many simulated steps a sample needs: 1, unless an edge falls between samples."""
    is_fine = any(line.rise_time or _late_samples(line, sample_rate) for line in lines)
    return fine_steps(sample_rate) if is_fine else 1


def settling_samples(lines: Iterable[Line], sample_rate: float) -> int:
    """Return how many samples an edge needs to die away on the slowest of ``lines``."""
    return max(
        math.ceil(
            _SETTLING_TIME_CONSTANTS * (line.rise_time / math.log(9)) * sample_rate
            + _late_samples(line, sample_rate)
        )
        for line in lines
    )


def rise_sections(line: Line, step_rate: float) -> list[Section]:
    """Return the rise time as a filter that gives the exact mean over each held step."""
    if not line.rise_time:
        return []
    tau = line.rise_time * step_rate / math.log(9)
    decay = math.exp(-1 / tau)
    lag = tau * (1 - decay)
    return [(np.array([1 - lag, lag - decay]), np.array([1, -decay]))]
