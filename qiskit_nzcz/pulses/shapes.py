"""The shapes of a CZ's strong pulse, with what a tune-up may vary in each."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_choice, check_count
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.pulses.envelopes import correction, martinis_geller, on_modes, without_area

MAX_PULSE_SAMPLES = 4096
_SUDDEN_MARGIN = 3e-9
_JOINED = -1

Layout = dict[str, int]
"""The whole-number parameters of a pulse, in samples."""


class Knob(NamedTuple):
    """A continuous parameter: its bounds, and the values that a first scan tries.

    A knob with nothing to scan is a spare: it stays at 0 unless the others cannot make a good gate.
    """

    low: float
    high: float
    scan: tuple[float, ...]


class Shape(ABC):
    """A family of strong pulses on the mode that leads a pair's gate."""

    counts: ClassVar[dict[str, int]]
    """The keys of a layout, each with its least value."""
    knobs: ClassVar[dict[str, Knob]]
    free_samples: ClassVar[bool] = False
    """Whether the parameters are the samples themselves, which are then tuned one by one."""
    mixes_layouts: ClassVar[bool] = False
    """Whether the counts may be arrays too. Zeros then fill up the shorter pulses of a batch."""
    bipolar: ClassVar[bool] = True
    """Whether a qubit that is held beside the lead gets a pulse of zero area."""
    is_costly: ClassVar[bool] = False
    """Whether trials take long. Its spares then join only the best pulses of the other knobs."""

    @abstractmethod
    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        """Return the layouts worth trying within ``samples``."""

    @abstractmethod
    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        """Return the flux from idle. Knobs that are arrays give a batch."""

    def tuned_knobs(self, pair: Pair) -> dict[str, Knob]:
        """Return the knobs that change a pair's gate. The others stay at 0."""
        return self.knobs

    def starts(self, pair: Pair, layout: Layout, sample_rate: float, grid: Array) -> Array:
        """Return the points that a first scan tries, for the ``grid`` of the knobs' scans."""
        return grid

    def lengths(self, parameters: Mapping[str, Any]) -> Any:
        """Return each pulse's own samples in a batch of mixed layouts, or None if all are alike."""
        return None

    def check(self, parameters: Mapping[str, Any]) -> None:
        """Refuse parameters, as read from a file, that do not describe a pulse of this shape."""
        names = [*self.counts, *self.knobs]
        for name in parameters:
            check_choice("key", name, names)
        missing = [name for name in names if name not in parameters]
        if missing:
            raise NetZeroError(f"missing: {', '.join(missing)}. Add what is missing.")
        for name, least in self.counts.items():
            check_count(name, parameters[name], least=least, most=MAX_PULSE_SAMPLES)
        for name, (low, high, _) in self.knobs.items():
            value = parameters[name]
            if isinstance(value, list) or not low <= value <= high:
                raise NetZeroError(f"{name} must be from {low:g} to {high:g}, found {value}.")

    def strong_duration(self, pair: Pair, offered: float) -> float:
        """Return how much of the device's time for the strong pulse this shape takes."""
        return offered

    def gate(
        self, pair: Pair, samples: tuple[int, int], parameters: Mapping[str, Any], corrections: Any
    ) -> Array:
        """Return a whole gate, shape ``(..., modes, n)``, of strong and correction ``samples``."""
        rows = self.slot(pair, samples[0], parameters)
        return np.concatenate([rows, correction(samples[1], corrections)], axis=-1)

    def on_modes(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        """Return the strong pulse on every mode, shape ``(..., modes, n)``."""
        lead = self.pulse(pair, parameters)
        return on_modes(pair, lead, self.lengths(parameters), bipolar=self.bipolar)

    def slot(self, pair: Pair, samples: int, parameters: Mapping[str, Any]) -> Array:
        """Return the strong pulse on every mode, followed by idle samples up to ``samples``."""
        pulse = self.on_modes(pair, parameters)
        idle_samples = samples - pulse.shape[-1]
        if idle_samples < 0:
            raise NetZeroError(
                f"The pulse has {pulse.shape[-1]} samples, but strong_samples is {samples}. "
                f"Lower one of {', '.join(self.counts)}, or raise strong_samples."
            )
        return np.concatenate([pulse, np.zeros((*pulse.shape[:-1], idle_samples))], axis=-1)


_MARTINIS_GELLER = {
    "theta_f_rad": Knob(0.1, 2.9, tuple(np.radians(np.arange(25, 150, 10)))),
    "lambda_2": Knob(-0.6, 0.8, (-0.15, 0.0, 0.15, 0.3)),
}


class Unipolar(Shape):
    """One fast-adiabatic pulse to the nearer crossing. Its area is not zero."""

    counts: ClassVar = {"pulse_samples": 3}
    knobs: ClassVar = _MARTINIS_GELLER
    bipolar = False

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        return [{"pulse_samples": samples - spare} for spare in range(5) if samples - spare >= 3]

    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        knobs = parameters["theta_f_rad"], parameters["lambda_2"]
        near, _ = pair.working_point.lead.sides
        return martinis_geller(pair, parameters["pulse_samples"], *knobs, near)


class NetZero(Shape):
    """Two fast-adiabatic halves of opposite sign, with a gap between them and zero area.

    Off the sweet spot the halves differ in length, and their two outer samples, which lie far
    from the crossing, take up the remaining area. ``shoulder`` moves the two inner samples
    towards their neighbours, which tunes the interference more finely than whole samples can.
    Of the spares, ``skew_rad`` is added to the second half's theta_f (off the sweet spot only),
    and ``edge_phi0`` moves the two outer samples towards their crossings.

    Very unequal halves cancel each other's leakage badly. A gap of -1 joins them into one path,
    which only changes its side. There ``shoulder`` moves the two inner samples towards idle.
    """

    counts: ClassVar = {"first_samples": 3, "gap_samples": _JOINED, "second_samples": 3}
    knobs: ClassVar = {
        **_MARTINIS_GELLER,
        "shoulder": Knob(0.0, 1.0, (0.0, 0.45, 0.75)),
        "skew_rad": Knob(-0.8, 0.8, ()),
        "edge_phi0": Knob(0.0, 0.15, ()),
    }
    mixes_layouts = True

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        near, far = map(abs, pair.working_point.lead.heights)
        # Unequal halves cancel each other's leakage best near the speed limit, so a long slot
        # also gets pulses that leave its end idle. The margins for the flanks are empirical.
        natural = round(pair.speed_limit * 1.03 * sample_rate) + 5
        totals = {*range(samples - 3, samples + 1), *range(natural - 3, natural + 3)}
        if pair.working_point.moves_lower:
            # Its edges swap some of 01 and 10. That cancels for one length in each 1 / eta.
            period = math.ceil(sample_rate / -pair.fluxed.anharmonicity)
            totals.update(range(natural, natural + period))
        layouts = []
        for gap in range(3):
            for halves in sorted(
                (t - gap for t in totals if 6 + gap <= t <= samples), reverse=True
            ):
                # Each half's end samples stay at the idle frequency, and its flanks are lower.
                # So about 3.5 samples of each add nothing, and this solves near x first = far x
                # second for the rest, with an empirical term for the far half's wider flanks.
                first = round(3.5 + ((halves - 7) * far + 3 * (far - near)) / (near + far))
                first = min(max(first, 3), halves - 3)
                if far > near or halves % 2 == 0:
                    layouts.append(
                        {
                            "first_samples": first,
                            "gap_samples": gap,
                            "second_samples": halves - first,
                        }
                    )
        if pair.working_point.moves_lower and far > near:
            for total in sorted(t for t in totals if 6 <= t <= samples):
                first = min(round(1 + (total - 2) * far / (near + far)), total - 3)
                layouts.append(
                    {
                        "first_samples": first,
                        "gap_samples": _JOINED,
                        "second_samples": total - first,
                    }
                )
        return layouts

    def halves(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        """Return the pulse before its remaining area is removed."""
        values = np.broadcast_arrays(*(parameters[name] for name in (*self.counts, *self.knobs)))
        n_first, gap, n_second, theta, second_harmonic, shoulder, skew, edge = map(np.ravel, values)
        lead = pair.working_point.lead
        side, _ = lead.sides
        if lead.is_symmetric:  # the halves stay mirror images
            skew = np.zeros_like(skew)
        each = np.arange(len(theta))
        is_joined = gap == _JOINED
        overlap = np.where(is_joined, [n_second, n_first], 0)  # what each path has beyond its half
        first = martinis_geller(pair, n_first + overlap[0], theta, second_harmonic, side)
        second = -first
        if not lead.is_symmetric or (n_first != n_second).any():
            second = martinis_geller(
                pair, n_second + overlap[1], theta + skew, second_harmonic, -side
            )

        # The samples that are then moved: each half's outer and inner one.
        start = np.zeros_like(n_first)
        end = overlap[1] + n_second - 1
        near, far = np.sign(lead.heights)
        for half, outer, inner, neighbour, sign in (
            (first, start, n_first - 1, n_first - 2, near),
            (second, end, overlap[1], overlap[1] + 1, far),
        ):
            towards = half[each, np.where(is_joined, outer, neighbour)]
            half[each, inner] += shoulder * (towards - half[each, inner])
            half[each, outer] += sign * edge

        second_starts = np.where(is_joined, 0, n_first + gap)
        pulse = np.zeros((len(each), second_starts.max() + second.shape[1]))
        pulse[each[:, None], second_starts[:, None] + np.arange(second.shape[1])] = second
        rows, places = np.nonzero(np.arange(first.shape[1]) < n_first[:, None])
        pulse[rows, places] = first[rows, places]
        return pulse[:, : np.max(self.lengths(parameters))].reshape(*values[0].shape, -1)

    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        return without_area(self.halves(pair, parameters), self.lengths(parameters))

    def lengths(self, parameters: Mapping[str, Any]) -> Any:
        return sum(np.maximum(parameters[name], 0) for name in self.counts)


class Sudden(Shape):
    """Sudden Net-Zero, after Negirneac et al., Phys. Rev. Lett. 126, 220502.

    A square half lies ``detuning_j2`` times J2 above the crossing. It ends on one sample at the
    fraction ``tunable`` of its height, and after the gap comes its negative mirror. Off the sweet
    spot the halves are unequal, and one more sample at each end takes up the remaining area; the
    spare ``skew_j2`` then adds to the second half's detuning.
    """

    counts: ClassVar = {"first_samples": 2, "gap_samples": 0, "second_samples": 2}
    knobs: ClassVar = {
        "detuning_j2": Knob(-2.0, 2.0, (-0.4, 0.0, 0.4)),
        "tunable": Knob(0.0, 1.0, (0.05, 0.3, 0.45, 0.6, 0.7, 0.8, 0.9, 0.98)),
        "skew_j2": Knob(-2.0, 2.0, ()),
    }

    def strong_duration(self, pair: Pair, offered: float) -> float:
        # Each of the two halves reaches its crossing late, by about two rise times.
        late = 4 * max(move.mode.line.rise_time for move in pair.working_point.moves)
        return min(offered, pair.speed_limit + _SUDDEN_MARGIN + late)

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        near, far = map(abs, pair.working_point.lead.heights)
        least = round(pair.speed_limit * sample_rate)
        room = samples - 2 * (far > near)
        layouts = []
        for gap, halves in itertools.product(range(6), range(max(least - 1, 4), least + 9)):
            first = min(round(0.4 + (halves - 0.8) * far / (near + far)), halves - 2)
            if halves + gap <= room and (far > near or halves % 2 == 0):
                layouts.append(
                    {"first_samples": first, "gap_samples": gap, "second_samples": halves - first}
                )
        return layouts

    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        detuning, tunable, skew = np.broadcast_arrays(*(parameters[name] for name in self.knobs))
        lead = pair.working_point.lead
        halves = []
        for key, sign, extra in (
            ("first_samples", 1, 0),
            ("second_samples", -1, 0 if lead.is_symmetric else skew),
        ):
            frequency = lead.frequency + (detuning + extra) * pair.j2
            height = lead.flux(frequency, sign * lead.mode.idle_side)
            half = np.multiply.outer(height, np.ones(parameters[key]))
            half[..., -1] *= tunable
            halves.append(half[..., ::sign])
        gap, edge = (np.zeros((*tunable.shape, n)) for n in (parameters["gap_samples"], 1))
        if lead.is_symmetric and parameters["first_samples"] == parameters["second_samples"]:
            return np.concatenate([halves[0], gap, halves[1]], axis=-1)
        return without_area(np.concatenate([edge, halves[0], gap, halves[1], edge], axis=-1))


class Optimized(Shape):
    """Free samples on both qubits over the whole gate. Its parameters are those samples."""

    counts: ClassVar = {}
    knobs: ClassVar = {}
    free_samples = True
    rows: ClassVar[tuple[str, ...]] = ("fluxed_phi0", "static_phi0")

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        return []

    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        return np.array(parameters[self.rows[0]], dtype=float)

    def check(self, parameters: Mapping[str, Any]) -> None:
        if set(parameters) != set(self.rows):
            raise NetZeroError(f"the keys must be {' and '.join(self.rows)}.")
        for name, row in parameters.items():
            if (
                not isinstance(row, list)
                or abs(sum(row)) > 1e-6
                or max(map(abs, row), default=0) > 1
            ):
                raise NetZeroError(f"{name} must be a list of flux quanta that sums to zero.")

    def gate(
        self, pair: Pair, samples: tuple[int, int], parameters: Mapping[str, Any], corrections: Any
    ) -> Array:
        if any(len(parameters[name]) != sum(samples) for name in self.rows) or any(corrections):
            raise NetZeroError(
                f"An optimized gate needs {sum(samples)} samples in each row, and no "
                "corrections_phi0, since the rows hold them."
            )
        return np.array([parameters[name] for name in self.rows], dtype=float)


SHAPES: dict[str, Shape] = {
    "net_zero": NetZero(),
    "unipolar": Unipolar(),
    "sudden": Sudden(),
    "optimized": Optimized(),
}
