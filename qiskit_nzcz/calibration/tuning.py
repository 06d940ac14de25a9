r"""The tune-up of a CZ against the model. It needs no starting guess and uses no random numbers.

A strong pulse has whole-number parameters, its *layout* (such as the samples in each half), and
continuous ones, its *knobs*. After it, a weak pulse on each qubit corrects that qubit's phase.

For small faults the gate's error is a sum of squares (see ``PairSetup.deviations``):

.. math:: 1 - F = \frac{\delta_{2Q}^2}{20} + \sum_q \frac{(\varphi_q + \delta_{2Q}/2)^2}{5}
          + \frac25 |u_{01 \to 10}|^2 + \frac14 |u_{11 \to 20}|^2 + \frac14 |u_{11 \to 02}|^2

Here :math:`\delta_{2Q}` is the conditional phase's miss, and :math:`\varphi_q` a qubit's own phase.
So least squares finds the nearest minimum quickly. There are many minima, which the steps sort out:

1. Scan a coarse grid of the knobs in each layout, ignoring the one-qubit phases.
2. Refine the best few points of each layout, and drop those that end in the same minimum.
3. Estimate the phase corrections of the best pulses. They move the conditional phase a little, so
   refine each whole gate again.
4. Keep the gate with the least sum of its error with noise and twice its error without.

If that gate's noiseless error is above 1e-4, the search runs again with the shape's spare knobs.
Since that error is what they are for, it alone decides between the two results. A gate with a
coupler costs too much to search twice, so there the spares join the best few pulses at step 3.

All candidates go through each step together, as one batch of simulations.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import AnyArray, Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.least_squares import descend
from qiskit_nzcz._common.progress import stages
from qiskit_nzcz.calibration.assembly import assemble
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.pulses.coupler_shapes import shape_for
from qiskit_nzcz.pulses.envelopes import correction
from qiskit_nzcz.pulses.shapes import Layout

_GOOD_ENOUGH = 1e-4
"""Above this noiseless error, the search is repeated with the shape's spare knobs."""
_MAX_CORRECTION = 0.3
"""In flux quanta: more than a full turn needs in the usual time, and well inside the flux arc.

A correction that would need more stops here. The gate's error then shows it, with a warning.
"""
_COHERENT_WEIGHT = 2.0
"""Extra weight of noiseless error in the final choice: it can add up in amplitude."""


class _Effort(NamedTuple):
    starts_per_layout: int
    finalists: int
    rounds: int


_USUAL = _Effort(starts_per_layout=4, finalists=12, rounds=10)
_SPARING = _Effort(starts_per_layout=2, finalists=3, rounds=6)
_ROUGH_ROUNDS = 5
_KEPT_STARTS = 30
_KEPT_FINALISTS = 4
_SPARING_PASSES = 4
"""So many times a costly shape refines more finalists, while none of them is good enough."""


class Candidates(NamedTuple):
    """Gates under trial, each with its layout and a row of ``points``.

    A point holds the knobs. From step 3 on, the squares of the two corrections' amplitudes follow
    them: a phase is nearly linear in those, which suits least squares.
    """

    layouts: list[Layout]
    points: Array

    def picked(self, rows: Sequence[int]) -> "Candidates":
        """Return some of the candidates."""
        return Candidates([self.layouts[k] for k in rows], self.points[list(rows)])


def tune(
    setup: PairSetup, shape: str, samples: tuple[int, int], progress: bool = False
) -> CZCalibration:
    """Return the best gate found. ``samples`` are those of the strong pulse and the corrections."""
    family = shape_for(setup.pair, shape)
    search = ShapeSearch(setup, shape, samples, spares=False)
    if family.is_costly:
        return ShapeSearch(setup, shape, samples, spares=True).polished(search.strong_pulses())
    gate = search.run(progress)
    has_spares = not all(knob.scan for knob in family.knobs.values())
    if gate.error > _GOOD_ENOUGH and has_spares:
        with_spares = ShapeSearch(setup, shape, samples, spares=True).run(progress)
        return min(gate, with_spares, key=lambda tuned: tuned.error)
    return gate


class ShapeSearch:
    """The search for the best gate of one shape, with or without its ``spares`` among the knobs.

    Each phase correction gives at least ``least_phase``, in radians. A gate that will be adjusted
    later needs some, since a correction cannot go below zero. A ``rough`` setup, which is
    quicker to simulate, takes step 1 and sorts out most of the starts of step 2.
    """

    def __init__(
        self,
        setup: PairSetup,
        shape: str,
        samples: tuple[int, int],
        spares: bool,
        least_phase: float = -0.01,  # a hair too much is not worth a turn
        rough: PairSetup | None = None,
    ) -> None:
        self._rough = rough and ShapeSearch(rough, shape, samples, spares)
        self._least_phase = least_phase
        self._setup = setup
        self._shape_name = shape
        self._shape = shape_for(setup.pair, shape)
        self._effort = _SPARING if self._shape.is_costly else _USUAL
        self._samples = samples
        tuned = self._shape.tuned_knobs(setup.pair)
        self._knobs = {name: knob for name, knob in tuned.items() if knob.scan or spares}
        self._pulsed_rows = setup.pulsed_rows(samples)
        knobs = self._knobs.values()
        self._low = np.array([*(knob.low for knob in knobs), 0, 0])
        self._high = np.array([*(knob.high for knob in knobs), *[_MAX_CORRECTION**2] * 2])

    def run(self, progress: bool) -> CZCalibration:
        """Take all four steps."""
        stage = stages(show=progress)
        strong = self.strong_pulses()
        finalists = strong.picked(range(min(self._effort.finalists, len(strong.layouts))))

        stage("  adding the phase corrections")
        gates, errors = self._refine(self._with_corrections(finalists))

        stage("  comparing the best gates with noise")
        kept = np.sort(np.argsort(errors)[: _KEPT_FINALISTS if self._rough else None])
        return self._best(gates.picked(kept.tolist()), errors[kept])

    def polished(self, pulses: Candidates) -> CZCalibration:
        """Return the best gate near ``pulses``, which were found without the spares."""
        spares = len(self._knobs) - pulses.points.shape[1]
        layouts, points = pulses.layouts, np.pad(pulses.points, ((0, 0), (0, spares)))
        errors = np.full(len(layouts), np.inf)
        count = self._effort.finalists
        for done in range(_SPARING_PASSES):
            best = np.argsort(errors)[: min(done, 1)].tolist()
            fresh = range(done * (count - 1) + len(best), (done + 1) * (count - 1) + 1)
            rows = [*best, *(k for k in fresh if k < len(layouts))]
            for _ in range(2):
                found, errors[rows] = self._refine(Candidates(layouts, points).picked(rows))
                points[rows] = found.points
                if errors.min() < _GOOD_ENOUGH / 10:
                    break
            if errors.min() < _GOOD_ENOUGH:
                break
        rows = np.argsort(errors)[: min(count, len(layouts))].tolist()
        return self._best(Candidates(layouts, points).picked(rows), errors[rows])

    def _best(self, gates: Candidates, errors: Array) -> CZCalibration:
        """Take step 4, for gates with these noiseless ``errors``."""
        flux = self.flux(gates)
        virtual_z = self._setup.virtual_z(flux, self._pulsed_rows)
        noisy_errors = 1 - self._setup.result(flux, "full", virtual_z).fidelity
        best = int(np.argmin(noisy_errors + _COHERENT_WEIGHT * errors))

        return self._assembled(gates.layouts[best], gates.points[best], virtual_z[best])

    def refined(self, gate: CZCalibration) -> CZCalibration:
        """Return the nearest good gate in the layout of ``gate``."""
        layout = {name: gate.parameters[name] for name in self._shape.counts}
        point = [gate.parameters[name] for name in self._knobs]
        point += np.square(gate.corrections).tolist() if self._pulsed_rows else []
        found, _ = self._refine(Candidates([layout], np.array([point])))
        virtual_z = self._setup.virtual_z(self.flux(found), self._pulsed_rows)
        return self._assembled(layout, found.points[0], virtual_z[0])

    def _assembled(self, layout: Layout, point: Array, virtual_z: Array) -> CZCalibration:
        parameters = layout | self._named_knobs(point.tolist())
        corrections = self._corrections(point).tolist()
        return assemble(
            self._setup,
            self._shape_name,
            self._samples,
            parameters,
            corrections,
            virtual_z.tolist(),
        )

    def strong_pulses(self) -> Candidates:
        """Take steps 1 and 2: return good strong pulses, the best first."""
        setup = self._setup
        layouts = self._shape.layouts(setup.pair, self._samples[0], setup.device.sample_rate)
        if not layouts:
            raise NetZeroError(
                f"{self._samples[0]} samples are too few for a {self._shape_name} pulse. Lengthen "
                "timing.cz_strong_ns or raise the sample rate."
            )
        scans = [knob.scan or [0.0] for knob in self._knobs.values()]
        grid = np.array(list(itertools.product(*scans)))  # (points, knobs)
        rate = setup.device.sample_rate
        grids = np.array([self._shape.starts(setup.pair, layout, rate, grid) for layout in layouts])
        grid_errors = ((self._rough or self)._deviations(layouts, grids) ** 2).sum(axis=-1)
        count = min(self._effort.starts_per_layout, len(grid))
        best_points = np.argsort(grid_errors, axis=1, kind="stable")[:, :count]
        starts = np.take_along_axis(grids, best_points[..., None], axis=1)
        repeated = [layout for layout in layouts for _ in range(count)]
        refined = Candidates(repeated, np.concatenate(starts))
        places = np.arange(len(repeated))
        if self._rough:
            refined, errors = self._rough._refine(refined, rounds=_ROUGH_ROUNDS)
            kept = np.sort(np.argsort(errors)[:_KEPT_STARTS])
            refined, places = refined.picked(kept.tolist()), places[kept]
        refined, errors = self._refine(refined)

        # Two starts in one layout whose errors agree within a tenth are taken to be one minimum.
        distinct: dict[tuple[int, float], int] = {}
        for k in np.argsort(errors, kind="stable"):
            minimum = (places[k] // count, round(np.log(errors[k] + 1e-9), 1))
            distinct.setdefault(minimum, k)
        return refined.picked(list(distinct.values()))

    def flux(self, candidates: Candidates) -> Array:
        """Return the candidates' whole gates, shape ``(candidates, modes, n)``."""
        return self._trial_flux(candidates.layouts, candidates.points[:, None])[:, 0]

    def _trial_flux(self, layouts: list[Layout], trials: Array) -> Array:
        """Return the gates at points of shape ``(candidates, trials, values)``."""
        corrections = self._corrections(trials)
        if self._shape.mixes_layouts:
            counts = {name: np.array([[x[name]] for x in layouts]) for name in self._shape.counts}
            parameters = counts | self._named_knobs(np.moveaxis(trials, -1, 0))
            return self._shape.gate(self._setup.pair, self._samples, parameters, corrections)
        gates = []
        first = 0
        for layout, same in itertools.groupby(layouts):  # others build one layout at a time
            rows = slice(first, first + len(list(same)))
            parameters = layout | self._named_knobs(np.moveaxis(trials[rows], -1, 0))
            gates.append(
                self._shape.gate(self._setup.pair, self._samples, parameters, corrections[rows])
            )
            first = rows.stop
        return np.concatenate(gates)

    def _has_corrections(self, points: Array) -> bool:
        return points.shape[-1] > len(self._knobs)

    def _corrections(self, points: Array) -> Array:
        """Return the amplitudes of the (fluxed, static) corrections, along the last axis."""
        amplitudes = np.zeros((*points.shape[:-1], 2))
        if self._has_corrections(points):
            squares = points[..., -2:]
            amplitudes[..., self._pulsed_rows] = np.sqrt(squares[..., self._pulsed_rows])
        return amplitudes

    def _named_knobs(self, values: Sequence[float] | Array) -> dict[str, AnyArray]:
        """Return every knob by its name. Spares that are not in use are 0."""
        return dict.fromkeys(self._shape.knobs, 0.0) | dict(zip(self._knobs, values, strict=False))

    def _deviations(self, layouts: list[Layout], trials: Array) -> Array:
        """Return the numbers whose squares sum to the error, shape ``(candidates, trials, m)``."""
        flux = self._trial_flux(layouts, trials)
        pulsed_rows = self._pulsed_rows if self._has_corrections(trials) else []
        deviations = self._setup.deviations(flux.reshape(-1, *flux.shape[2:]), pulsed_rows)
        return deviations.reshape(*trials.shape[:2], -1)

    def _refine(self, candidates: Candidates, rounds: int = 0) -> tuple[Candidates, Array]:
        """Take some rounds towards each candidate's minimum; return them with their errors."""
        size = candidates.points.shape[1]
        deviations = partial(self._deviations, candidates.layouts)
        bounds = self._low[:size], self._high[:size]
        points, errors = descend(
            deviations, candidates.points, *bounds, rounds or self._effort.rounds
        )
        refined = candidates._replace(points=points)
        if self._setup.pair.coupler:  # its layouts differ much in the range that they take
            errors = errors + (self._setup.range_used(self.flux(refined)) > 1)
        return refined, errors

    def _with_corrections(self, candidates: Candidates) -> Candidates:
        """Add the corrections that, by the flux arcs alone, complete each phase to a full turn.

        A weak pulse lowers a qubit's mean frequency near the top of its arc, and so can only add
        phase. Near the bottom it can only take phase away.
        """
        if not self._pulsed_rows:
            return candidates
        setup = self._setup
        uncorrected = setup.result(self.flux(candidates))
        squares = np.linspace(0, _MAX_CORRECTION, 121) ** 2
        on_both = np.sqrt(squares)[:, None] * [1, 1]
        on_chip, dt = setup.on_chip(correction(self._samples[1], on_both))  # (amplitudes, 2, n)

        qubits = (setup.pair.fluxed, setup.pair.static)
        phases = (uncorrected.fluxed_phase, uncorrected.static_phase)
        columns = []
        for row, (qubit, phase) in enumerate(zip(qubits, phases, strict=True)):
            frequency = qubit.arc.frequency(on_chip[:, row])
            gained = 2 * np.pi * dt * (frequency[0] - frequency).sum(axis=1)
            sign = -1 if gained[len(gained) // 4] < 0 else 1
            needed = (-sign * phase - self._least_phase) % (2 * np.pi) + self._least_phase
            columns.append(np.interp(needed, sign * gained, squares))
        return candidates._replace(points=np.column_stack([candidates.points, *columns]))
