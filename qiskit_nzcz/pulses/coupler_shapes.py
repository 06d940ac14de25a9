r"""The shapes of a CZ with a tunable coupler.

The coupler makes smooth *excursions* from idle towards its qubits, while a qubit waits at the
11-02 crossing. A coupler mostly idles far from a sweet spot, so it has three ways to zero area:

    one excursion, then an opposite lobe     _/‾‾‾‾‾‾‾‾\    _
                                                        \__/
    two, with the lobe between them          _/‾‾‾\    /‾‾‾\_
                                                   \__/
    two, on the two sides of its arc         _/‾‾‾‾‾‾\_      _
                                                       \____/

During the lobe it lies further from its qubits than at idle, and so stays off. A qubit changes its
side where that makes its area zero. With a rise time it then passes its idle frequency, where it
may hit a coupler that is on; two excursions avoid that. The tune-up tries all three.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz.device.coupler import LOWEST_FREQUENCY
from qiskit_nzcz.device.pair import Pair, coupler_sweep
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.pulses.shapes import SHAPES, Knob, Layout, Optimized, Shape

_RAMP = 3e-9
"""The time in which a coupler that is off changes its flux, slowly enough to stay in 0."""
_SHORTEST_EXCURSION = 8e-9
_USUAL_EDGE = 0.25
_QUBIT_KNOBS = ("detuning_j2", "middle_j2", "skew_j2", "qubit_edge")
_RIPPLES = tuple(f"ripple_{k}" for k in range(1, 11))
_DEPTHS = np.linspace(0.02, 1, 50)


def _smooth(x: AnyArray) -> Array:
    """Return a step from 0 at x = 0 to 1 at x = 1, with no slope at either."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def _middles(samples: int) -> Array:
    return (np.arange(samples) + 0.5) / max(samples, 1)


def _plateau(x: Array, rise: AnyArray, fall: AnyArray) -> Array:
    """Return 1 between smooth edges, which take the shares ``rise`` and ``fall`` of 0 < x < 1."""
    return _smooth(x / rise) * _smooth((1 - x) / fall)


def _coupler_flux(pair: Pair, depths: Array) -> Array:
    """Return the flux, on its own side of the arc, that takes a coupler to some ``depths``."""
    way = coupler_sweep(pair)
    lead = pair.working_point.lead
    return lead.flux(np.interp(depths, way.depths, way.frequencies[:, 2]), lead.sides[0])


def _changing_side(move: Move, near: Array) -> Array:
    """Return a pulse that jumps to the far side where its area becomes zero, within a sample."""
    step = near - move.mirrored(near)
    later = np.cumsum(step[..., ::-1], axis=-1)[..., ::-1] - step
    wanted = near.sum(axis=-1, keepdims=True) - later
    share = np.divide(wanted, step, out=np.zeros_like(step), where=step != 0)
    return near - step * np.clip(share, 0, 1)


class CouplerNetZero(Shape):
    """One or two excursions of the coupler, with zero area on every line.

    ``far_side`` is 1 if the second excursion is on the other side of the coupler's arc. Lobes in
    the gap and in the tail take up the area that is left. Their ramps have ``ramp_samples``.

    ``depth`` is how far the coupler goes, and ``edge`` the share of an excursion that each edge
    takes. The qubit lies ``detuning_j2`` times J2 above the crossing, and in the gate's middle
    ``middle_j2`` more, which sets the phase between the halves. The spares make the outer edges
    longer than the inner, bend them, tilt the detuning, slow the qubit's own edges, and add cosines
    to the depth.
    """

    counts: ClassVar = {
        "first_samples": 3,
        "gap_samples": 0,
        "second_samples": 0,
        "tail_samples": 0,
        "ramp_samples": 1,
        "far_side": 0,
    }
    knobs: ClassVar = {
        "depth": Knob(0.0, 1.0, (1.0,)),
        "edge": Knob(0.04, 0.6, (0.2, 0.32, 0.45)),
        "detuning_j2": Knob(-2.5, 2.5, (-0.5, 0.0, 0.5)),
        "middle_j2": Knob(-6.0, 6.0, (-2.0, 0.0, 2.0)),
        "lean": Knob(-0.8, 0.8, ()),
        "bend": Knob(-0.9, 0.9, ()),
        "skew_j2": Knob(-2.0, 2.0, ()),
        "qubit_edge": Knob(-0.9, 2.0, ()),
        **dict.fromkeys(_RIPPLES, Knob(-0.6, 0.6, ())),
    }
    is_costly = True
    _qubit_edge: ClassVar = 0.35
    """The length of a qubit's edges, as a share of the coupler's."""

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        ramp = max(round(_RAMP * sample_rate), 1)
        shortest = max(round(_SHORTEST_EXCURSION * sample_rate), 3)
        found = [
            *self._with_lobe(pair, samples, sample_rate, ramp, shortest),
            *self._on_both_sides(pair, samples, sample_rate, ramp, shortest),
        ]
        return [dict(zip(self.counts, layout, strict=True)) for layout in dict.fromkeys(found)]

    def _with_lobe(
        self, pair: Pair, samples: int, rate: float, ramp: int, shortest: int
    ) -> Iterator[tuple[int, ...]]:
        """Yield the layouts with the shortest lobe in which the coupler stays off, and a longer."""
        lead = pair.working_point.lead
        room = abs(lead.mirrored(0.0))
        if not _may_change_side(lead):
            room = abs(float(lead.flux(LOWEST_FREQUENCY, lead.sides[0])))
        for parts in (1, 2) if pair.working_point.held else (1,):
            lobes = range(2 * ramp, samples - parts * shortest + 1)
            needs = (
                abs(self._mean_height(pair, (samples - n) / rate)) * (samples - n) for n in lobes
            )
            fitting = (n for n, area in zip(lobes, needs, strict=True) if area < room * (n - ramp))
            if (least := next(fitting, None)) is None:
                continue
            for lobe in sorted({least, least + ramp // 2 + 1, least + 3 * ramp // 2} & {*lobes}):
                half = (samples - lobe) // 2
                one = (samples - lobe, 0, 0, lobe, ramp, 0)
                yield one if parts == 1 else (half, samples - 2 * half, half, 0, ramp, 0)

    def _on_both_sides(
        self, pair: Pair, samples: int, rate: float, ramp: int, shortest: int
    ) -> Iterator[tuple[int, ...]]:
        """Yield the layouts whose excursions on the two sides have the least area together."""
        lead = pair.working_point.lead
        if not _may_change_side(lead):
            return
        for gap in (ramp, 3 * ramp // 2 + 1, 2 * ramp + 1):
            half = (samples - gap) // 2
            if lead.is_symmetric:
                choices = [[(half, half)]]
            else:
                room = samples - gap - ramp
                choices = [[(first, room - first) for first in range(room)]]
                if pair.working_point.held:  # a long tail lets the qubit change sides in the gap
                    choices.append([(half, second) for second in range(room - half + 1)])
            for lengths in choices:
                areas = {}
                for first, second in (both for both in lengths if min(both) >= shortest):
                    near = self._mean_height(pair, (first + second) / rate)
                    ramps = lead.mirrored(0.0) * (gap + ramp) / 2
                    areas[first, second] = abs(near * first + lead.mirrored(near) * second + ramps)
                if areas and min(areas.values()) < abs(lead.heights[1]) * ramp / 2:
                    first, second = min(areas, key=areas.__getitem__)
                    yield first, gap, second, samples - first - gap - second, ramp, 1

    def _depth(self, pair: Pair, duration: float, edge: float) -> float:
        """Return about the depth at which excursions that last ``duration`` in all make a CZ."""
        way = coupler_sweep(pair)
        depths = np.outer(_DEPTHS, _plateau(_middles(16), edge, edge))
        turns = np.interp(depths, way.depths, way.rates).mean(axis=1) * duration
        return float(np.interp(0.5, np.maximum.accumulate(turns), _DEPTHS))

    def _mean_height(self, pair: Pair, duration: float) -> float:
        """Return about the mean flux of those excursions."""
        envelope = _plateau(_middles(16), _USUAL_EDGE, _USUAL_EDGE)
        return float(
            _coupler_flux(pair, self._depth(pair, duration, _USUAL_EDGE) * envelope).mean()
        )

    def starts(self, pair: Pair, layout: Layout, sample_rate: float, grid: Array) -> Array:
        duration = (layout["first_samples"] + layout["second_samples"]) / sample_rate
        starts = grid.copy()
        depths = np.array([self._depth(pair, duration, edge) for edge in grid[:, 1]])
        starts[:, 0] = np.minimum(depths * grid[:, 0], 1)  # the scan's depths are relative
        return starts

    def tuned_knobs(self, pair: Pair) -> dict[str, Knob]:
        if pair.working_point.held:
            return self.knobs
        knobs = {name: knob for name, knob in self.knobs.items() if name not in _QUBIT_KNOBS}
        scans = {"depth": (0.92, 1.0, 1.08), "lean": (0.0, 0.35, 0.7)}
        return knobs | {name: knobs[name]._replace(scan=scan) for name, scan in scans.items()}

    def pulse(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        first, gap, second, tail, ramp, far_side = (parameters[name] for name in self.counts)
        knobs = self._columns(parameters)
        lean = knobs["lean"]
        excursions = []
        for samples, start, span in ((first, 0, 0.5 if second else 1), (second, 0.5, 0.5)):
            x = _middles(samples)
            envelope = _plateau(x, knobs["edge"] * (1 + lean), knobs["edge"] * (1 - lean))
            envelope = envelope * (1 + knobs["bend"] * (1 - envelope))
            whole = start + span * x
            ripple = sum(
                knobs[name] * np.cos(k * np.pi * whole) for k, name in enumerate(_RIPPLES, 1)
            )
            excursions.append(_coupler_flux(pair, knobs["depth"] * envelope * (1 + ripple)))
            lean = -lean  # the second is the first's mirror image in time

        batch = excursions[0].shape[:-1]
        idle = [np.zeros((*batch, n)) for n in (gap, tail)]
        flux = np.concatenate([excursions[0], idle[0], excursions[1], idle[1]], axis=-1)
        if far_side:
            back = 1 - _smooth((np.arange(tail) + 0.5) / ramp)
            share = np.concatenate([np.zeros(first), _smooth(_middles(gap)), np.ones(second), back])
            flux += share * (pair.working_point.lead.mirrored(flux) - flux)
        if not self.bipolar:
            return flux
        gap_lobe, tail_lobe = (
            _plateau(_middles(n), *2 * [min(ramp / max(n, 1), 0.5)]) for n in (gap, tail)
        )
        lobes = np.concatenate([np.zeros(first), gap_lobe, np.zeros(second), tail_lobe])
        if not lobes.any():
            raise NetZeroError("gap_samples and tail_samples are 0, so nothing takes up the area.")
        return flux - flux.sum(axis=-1, keepdims=True) * lobes / lobes.sum()

    def _columns(self, parameters: Mapping[str, Any]) -> dict[str, Array]:
        values = np.broadcast_arrays(*(parameters[name] for name in self.knobs))
        return {name: value[..., None] for name, value in zip(self.knobs, values, strict=True)}

    def on_modes(self, pair: Pair, parameters: Mapping[str, Any]) -> Array:
        lead = self.pulse(pair, parameters)
        flux = np.zeros((*lead.shape[:-1], 3, lead.shape[-1]))
        flux[..., 2, :] = lead
        first, gap, second = (parameters[f"{part}_samples"] for part in ("first", "gap", "second"))
        samples = lead.shape[-1] if second else first
        knobs = self._columns(parameters)

        x = _middles(samples)
        edge = self._qubit_edge * (1 + knobs["qubit_edge"]) * knobs["edge"] * first / samples
        envelope = _plateau(x, edge, edge) if self._qubit_edge else np.ones(samples)
        middle = (first + gap / 2) / samples if second else 0.5
        in_middle = _smooth(1 - np.abs(x - middle) / (gap / samples / 2 + 0.15))
        detuning = knobs["detuning_j2"] + knobs["middle_j2"] * in_middle
        detuning = pair.j2 * (detuning + knobs["skew_j2"] * (2 * x - 1))

        way = coupler_sweep(pair)
        for move, row in zip(pair.working_point.held, way.moved, strict=True):
            shift = np.interp(knobs["depth"], way.depths, way.frequencies[:, row])
            shift = shift - move.mode.frequency + (detuning if row == way.moved[0] else 0 * x)
            near = move.flux(move.mode.frequency + envelope * shift, move.sides[0])
            flux[..., row, :samples] = _changing_side(move, near) if self.bipolar else near
        return flux

    def gate(
        self, pair: Pair, samples: tuple[int, int], parameters: Mapping[str, Any], corrections: Any
    ) -> Array:
        if samples[1] or np.any(corrections):
            raise NetZeroError(
                "A gate with a coupler has virtual Z. Set correction_samples and "
                "corrections_phi0 to 0."
            )
        return self.slot(pair, samples[0], parameters)


def _may_change_side(lead: Move) -> bool:
    """Return whether a coupler can get to the far side. Going up, that is beyond its bottom."""
    return lead.direction < 0 or lead.mode.lowest_frequency > LOWEST_FREQUENCY


class CouplerSudden(CouplerNetZero):
    """The same with a square pulse on the qubit, and short edges on the coupler.

    The coupler's edges cannot be sudden too: each would leave (g / detuning)^2 in it.
    """

    knobs: ClassVar = CouplerNetZero.knobs | {"edge": Knob(0.02, 0.25, (0.1, 0.15, 0.22))}
    _qubit_edge = 0.0

    def strong_duration(self, pair: Pair, offered: float) -> float:
        return min(offered, pair.suggested_duration - _RAMP)


class CouplerUnipolar(CouplerNetZero):
    """One excursion, with a qubit that stays on its own side. No area is zero."""

    bipolar = False

    def layouts(self, pair: Pair, samples: int, sample_rate: float) -> list[Layout]:
        step = max(round(_RAMP * sample_rate / 2), 1)
        lengths = [n for n in range(samples, samples - 3 * step, -step) if n >= 3]
        return [dict(zip(self.counts, (n, 0, 0, 0, 1, 0), strict=True)) for n in lengths]


class CouplerOptimized(Optimized):
    """Free samples on both qubits and the coupler."""

    rows = (*Optimized.rows, "coupler_phi0")


_WITH_COUPLER: dict[str, Shape] = {
    "net_zero": CouplerNetZero(),
    "unipolar": CouplerUnipolar(),
    "sudden": CouplerSudden(),
    "optimized": CouplerOptimized(),
}


def shape_for(pair: Pair, name: str) -> Shape:
    """Return the shape of that name, in the form that suits a pair."""
    check_choice("shape", name, SHAPES)
    if pair.coupler and name not in _WITH_COUPLER:
        raise NetZeroError(
            f"The shape {name!r} cannot pulse the coupler of {pair.name}. Choose one of "
            f"{', '.join(_WITH_COUPLER)}."
        )
    return (_WITH_COUPLER if pair.coupler else SHAPES)[name]
