"""One transmon and its flux arc. Seconds, hertz and flux quanta throughout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array, real_array
from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_positive
from qiskit_nzcz.lines.line import Line

_LEAST_ARC = 10e6
_NEAR_BOTTOM = 0.4
"""In flux quanta from the top."""


class Arc(NamedTuple):
    r"""Frequency against flux, for NumPy or JAX (``xp``). Flux counts from the idle point.

    .. math:: f = (f_0 - \eta) (\cos^2 \pi\Phi + d^2 \sin^2 \pi\Phi)^{1/4} + \eta

    with :math:`\Phi` counted from the sweet spot. At :math:`d = 0` it is the paper's arc.
    """

    sweet_spot: AnyArray
    anharmonicity: AnyArray
    asymmetry: AnyArray
    idle_flux: AnyArray

    @property
    def near_bottom(self) -> bool:
        """Whether it idles at the bottom or, as a fit finds it, beside that. Pulses then go up."""
        return bool(abs(self.idle_flux) > _NEAR_BOTTOM)

    def frequency(self, flux: AnyArray, xp: ModuleType = np) -> AnyArray:
        """Return the 0-1 frequency."""
        return self._plasma(self._inner(flux, xp), xp) + self.anharmonicity

    def _inner(self, flux: AnyArray, xp: ModuleType) -> AnyArray:
        """Return the bracket of the formula."""
        depth = (1 - self.asymmetry**2) / 2
        return xp.maximum(1 - depth * (1 - xp.cos(2 * np.pi * (flux + self.idle_flux))), 1e-24)

    def _plasma(self, inner: AnyArray, xp: ModuleType) -> AnyArray:
        return (self.sweet_spot - self.anharmonicity) * xp.sqrt(xp.sqrt(inner))

    def frequency_and_slope(self, flux: AnyArray, xp: ModuleType = np) -> tuple[AnyArray, AnyArray]:
        """Return the 0-1 frequency and its derivative by flux."""
        angle = 2 * np.pi * (flux + self.idle_flux)
        depth = (1 - self.asymmetry**2) / 2
        inner = self._inner(flux, xp)
        plasma = self._plasma(inner, xp)
        return plasma + self.anharmonicity, -plasma * depth * (np.pi / 2) * xp.sin(angle) / inner

    def distance(self, frequency: AnyArray) -> Array:
        """Return how far from the sweet spot ``frequency`` lies; the arc's end if out of reach."""
        ratio = np.maximum(frequency - self.anharmonicity, 0) / (
            self.sweet_spot - self.anharmonicity
        )
        sine = np.sqrt(np.clip((1 - ratio**4) / (1 - self.asymmetry**2), 0, 1))
        return np.arcsin(sine) / np.pi

    def flux(self, frequency: AnyArray, side: AnyArray) -> Array:
        """Return the flux that gives ``frequency``, on the sweet spot's ``side`` 1 or -1."""
        return side * self.distance(frequency) - self.idle_flux

    def mirrored(self, flux: AnyArray) -> AnyArray:
        """Return the flux that gives the same frequency on the sweet spot's other side."""
        period = np.sign(self.idle_flux) if self.near_bottom else 0
        return period - flux - 2 * self.idle_flux


@dataclass(frozen=True, kw_only=True)
class Transmon:
    """A three-level transmon with its flux line.

    Attributes:
        name: By which it can be named in place of its index.
        frequency: Of the 0-1 transition at idle, in hertz.
        sweet_spot: Its highest frequency.
        anharmonicity: In hertz, and negative.
        t1: In seconds.
        t2_echo: In seconds, at idle.
        flux_noise_1f: The root of A in the spectrum A/f, in flux quanta.
        flux_noise_static: Sigma of the quasi-static offset, in flux quanta.
        volts_per_flux_quantum: At the AWG's output.
        rabi_rate: In hertz, for a drive at full scale.
        tunable: Whether it has a flux line.
        asymmetry: Of its junctions, (EJ1 - EJ2) / (EJ1 + EJ2).
        idle_side: The side of the sweet spot on which it idles, 1 or -1.
        readout_errors: The chances that 0 reads as 1, and that 1 reads as 0.
        flux_output: The AWG output of its flux line, or None for the next free one.
        drive_output: The same for its drive's I. Q is the output after it.
        line: What the flux line really does.
        line_estimate: What predistortion takes it to do. None means ``line``.
        idle_bias: The steady voltage on the flux output itself, which leaves less of its range
            for pulses. It is 0 if a separate source biases the qubit.
        idles_at: ``"bottom"`` for the lower sweet spot. The arc's asymmetry then follows from
            ``frequency`` and ``sweet_spot``, and ``asymmetry`` stays 0.
        avoid: Bands in which it neither interacts nor is parked, each as (lowest, highest).
        guessed: The keys of its table in the device file that nobody has measured, such as
            ``"anharmonicity_mhz"`` or ``"line.rise_time_ns"``.
        unusable: Why no circuit may use it, or None if it works.
    """

    name: str
    frequency: float
    sweet_spot: float
    anharmonicity: float
    t1: float
    t2_echo: float
    flux_noise_1f: float = 0.0
    flux_noise_static: float = 0.0
    volts_per_flux_quantum: float = 1.0
    rabi_rate: float = 200e6
    tunable: bool = True
    asymmetry: float = 0.0
    idle_side: int = 1
    readout_errors: tuple[float, float] = (0.0, 0.0)
    flux_output: int | None = None
    drive_output: int | None = None
    line: Line = Line()  # noqa: RUF009 (immutable)
    line_estimate: Line | None = None
    idle_bias: float = 0.0
    idles_at: str = "top"
    avoid: tuple[tuple[float, float], ...] = ()
    guessed: tuple[str, ...] = ()
    unusable: str | None = None

    def __post_init__(self) -> None:
        for field in (
            "frequency",
            "sweet_spot",
            "t1",
            "t2_echo",
            "volts_per_flux_quantum",
            "rabi_rate",
        ):
            check_positive(f"{field} of {self.name}", getattr(self, field))
        real_array(f"idle_bias of {self.name}", self.idle_bias)
        check_positive(f"-anharmonicity of {self.name}", -self.anharmonicity)
        for field in ("flux_noise_1f", "flux_noise_static", "asymmetry", "readout_errors"):
            if not all(0 <= value < 1 for value in np.ravel(getattr(self, field))):
                raise NetZeroError(
                    f"{field} of {self.name} must be from 0 to below 1, got {getattr(self, field)}."
                )
        if self.t2_echo > 2 * self.t1 * (1 + 1e-12):
            raise NetZeroError(
                f"t2_echo_us: {self.name} has T2 = {self.t2_echo * 1e6:g} us, above the bound "
                f"2 T1 = {2e6 * self.t1:g} us. Lower t2_echo_us or raise t1_us."
            )
        if self.frequency > self.sweet_spot:
            raise NetZeroError(
                f"frequency_ghz: {self.name} idles at {self.frequency / 1e9:g} GHz, above its "
                f"sweet spot of {self.sweet_spot / 1e9:g} GHz, the highest it can reach. Lower "
                "frequency_ghz or raise sweet_spot_ghz."
            )
        if not self.tunable and self.frequency != self.sweet_spot:
            raise NetZeroError(f"sweet_spot_ghz: {self.name} is not tunable. Remove this key.")
        object.__setattr__(self, "avoid", _checked_bands(self.name, self.avoid))
        object.__setattr__(self, "guessed", checked_guesses(self.guessed))
        check_reason(self.unusable)
        check_choice("idles_at", self.idles_at, ("top", "bottom"))
        if self.idles_at == "bottom":
            self._check_bottom()
        elif self.frequency <= self.lowest_frequency:
            raise NetZeroError(
                f"asymmetry: {self.name} cannot go below {self.lowest_frequency / 1e9:.4g} GHz, "
                "so it cannot idle at frequency_ghz. Lower the asymmetry or, if it idles at its "
                'lower sweet spot, write idles_at = "bottom" in its place.'
            )

    def _check_bottom(self) -> None:
        if self.sweet_spot < self.frequency + _LEAST_ARC:
            raise NetZeroError(
                f"sweet_spot_ghz: {self.name} idles at the bottom of its arc, so it needs the top "
                f"too, above {(self.frequency + _LEAST_ARC) / 1e9:.4g} GHz. Give that."
            )
        if self.asymmetry:
            raise NetZeroError(
                f"asymmetry: that of {self.name} follows from the top and the bottom of its arc. "
                "Remove this key."
            )

    @cached_property
    def arc(self) -> Arc:
        """The flux arc, which is flat for a fixed frequency."""
        if not self.tunable:
            return Arc(self.frequency, self.anharmonicity, 1.0, 0.0)
        if self.idles_at == "bottom":
            ratio = (self.frequency - self.anharmonicity) / (self.sweet_spot - self.anharmonicity)
            return Arc(self.sweet_spot, self.anharmonicity, ratio**2, self.idle_side / 2)
        arc = Arc(self.sweet_spot, self.anharmonicity, self.asymmetry, 0.0)
        return arc._replace(idle_flux=self.idle_side * float(arc.distance(self.frequency)))

    @property
    def lowest_frequency(self) -> float:
        """The bottom of the arc."""
        if self.idles_at == "bottom":
            return self.frequency
        plasma = self.sweet_spot - self.anharmonicity
        return plasma * math.sqrt(self.asymmetry) + self.anharmonicity

    @property
    def believed_line(self) -> Line:
        """The line that predistortion inverts."""
        return self.line if self.line_estimate is None else self.line_estimate


def checked_guesses(keys: Sequence[str]) -> tuple[str, ...]:
    """Return the value of a field ``guessed`` as a tuple, or refuse what is no list of names."""
    if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
        raise NetZeroError(f"guessed must be a tuple of the device file's keys, got {keys!r}.")
    return tuple(keys)


def check_reason(reason: str | None) -> None:
    """Refuse a value of a field ``unusable`` that gives no reason."""
    if reason is not None and not (isinstance(reason, str) and reason.strip()):
        raise NetZeroError(f"unusable must be the reason in words, or None, got {reason!r}.")


def _checked_bands(name: str, bands: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    if not all(np.shape(band) == (2,) and band[0] < band[1] for band in bands):
        raise NetZeroError(
            f"avoid_ghz: each band of {name} needs its lower and then its upper edge, as in "
            "[[4.41, 4.47]]."
        )
    return tuple((low, high) for low, high in real_array(f"avoid of {name}", bands).tolist())
