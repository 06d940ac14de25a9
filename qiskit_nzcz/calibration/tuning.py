"""The tune-up of a CZ. It needs no starting guess and uses no random numbers.

1. Scan a coarse grid of the shape's knobs in each layout, ignoring one-qubit phases.
2. Refine the best points of each layout.
3. Add the phase corrections to the best of those, and refine the whole gate.
4. Keep the gate that is best with noise.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array, frozen
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import stages
from qiskit_nzcz.calibration.least_squares import descend
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.results import CZCalibration, device_fingerprint, pair_values
from qiskit_nzcz.pulses.envelopes import correction
from qiskit_nzcz.pulses.shapes import SHAPES, Layout

_SEEDS_PER_LAYOUT = 4
_FINALISTS = 12
_GOOD_ENOUGH = 1e-4
_MAX_CORRECTION = 0.3
_COHERENT_WEIGHT = 2.0
"""Extra weight of noiseless error in the final choice: it can add up in amplitude."""


def assemble(
    setup: PairSetup,
    shape: str,
    samples: tuple[int, int],
    parameters: dict[str, Any],
    corrections: Sequence[float],
    virtual_z: Sequence[float],
    figures: tuple[float, float] | None = None,
) -> CZCalibration:
    """Return the gate with these parameters. Its error and leakage are simulated, unless given."""
    flux = SHAPES[shape].gate(setup.pair, samples, parameters, corrections)
    if figures is None:
        result = setup.result(flux, "none", virtual_z)
        figures = max(1 - result.fidelity, 0.0), result.leakage
    return CZCalibration(
        qubits=(setup.pair.fluxed.name, setup.pair.static.name),
        shape=shape,
        sample_rate=setup.device.sample_rate,
        strong_samples=samples[0],
        correction_samples=samples[1],
        parameters=parameters,
        corrections=(float(corrections[0]), float(corrections[1])),
        virtual_z=(float(virtual_z[0]), float(virtual_z[1])),
        gains=setup.gains,
        tuned_for=device_fingerprint(setup.device),
        built_from=pair_values(setup.pair),
        flux=frozen(flux),
        error=figures[0],
        leakage=figures[1],
        settling_samples=setup.settling_samples,
    )


def tune(
    setup: PairSetup, shape: str, samples: tuple[int, int], progress: bool = False
) -> CZCalibration:
    """Return the best gate found, with the shape's spare knobs only if it needs them."""
    gate = TuneUp(setup, shape, samples, spares=False).run(progress)
    if gate.error > _GOOD_ENOUGH and not all(knob.scan for knob in SHAPES[shape].knobs.values()):
        return min(
            gate, TuneUp(setup, shape, samples, spares=True).run(progress), key=lambda g: g.error
        )
    return gate


class TuneUp:
    """One shape on one setup. A point holds the knobs, then the two squared corrections."""

    def __init__(
        self, setup: PairSetup, shape: str, samples: tuple[int, int], spares: bool
    ) -> None:
        self.setup, self.shape, self.samples = setup, shape, samples
        self.knobs = {name: k for name, k in SHAPES[shape].knobs.items() if k.scan or spares}
        self.pulsed = setup.pulsed_rows(samples)
        self.low = np.array([*(knob.low for knob in self.knobs.values()), 0, 0])
        self.high = np.array([*(k.high for k in self.knobs.values()), *[_MAX_CORRECTION**2] * 2])

    def run(self, progress: bool) -> CZCalibration:
        """Return the best gate found."""
        stage = stages(show=progress)
        layouts, points, _ = self.strong_pulses()
        stage("  adding the phase corrections")
        layouts, points = layouts[:_FINALISTS], points[:_FINALISTS]
        layouts, points = self._add_corrections(layouts, points)
        points, errors = self._refine(layouts, points, rounds=10)
        flux = self.flux(layouts, points[:, None])[:, 0]
        virtual_z = self.setup.virtual_z(flux, self.pulsed)
        stage("  comparing the best gates with noise")
        noisy = 1 - self.setup.result(flux, "full", virtual_z).fidelity
        best = int(np.argmin(noisy + _COHERENT_WEIGHT * errors))
        knobs = self._named(points[best].tolist())
        corrections = self._corrections(points[best])
        return assemble(
            self.setup,
            self.shape,
            self.samples,
            layouts[best] | knobs,
            corrections,
            virtual_z[best],
        )

    def strong_pulses(self) -> tuple[list[Layout], Array, Array]:
        """Return layouts, knobs and phase-corrected errors of good strong pulses, best first."""
        rate = self.setup.device.sample_rate
        layouts = SHAPES[self.shape].layouts(self.setup.pair, self.samples[0], rate)
        if not layouts:
            raise NetZeroError(
                f"{self.samples[0]} samples are too few for a {self.shape} pulse. Lengthen "
                "timing.cz_strong_ns or raise the sample rate."
            )
        grid = np.array(
            list(itertools.product(*(knob.scan or [0.0] for knob in self.knobs.values())))
        )
        scan = self._deviations(layouts, np.broadcast_to(grid, (len(layouts), *grid.shape)))
        seeds = np.argsort((scan**2).sum(axis=-1), axis=1, kind="stable")[:, :_SEEDS_PER_LAYOUT]
        layouts = [layout for layout in layouts for _ in range(_SEEDS_PER_LAYOUT)]
        points, errors = self._refine(layouts, grid[seeds.ravel()], rounds=10)
        distinct: dict[object, int] = {}
        for k in np.argsort(errors, kind="stable"):
            distinct.setdefault((k // _SEEDS_PER_LAYOUT, round(np.log(errors[k] + 1e-9), 1)), k)
        order = list(distinct.values())
        return [layouts[k] for k in order], points[order], errors[order]

    def flux(self, layouts: list[Layout], points: Array) -> Array:
        """Return the gates at ``points``, shape ``(layouts, trials, 2, n)``."""
        corrections = self._corrections(points)
        gates, row = [], 0
        for layout, group in itertools.groupby(layouts):
            rows = slice(row, row := row + len(list(group)))
            knobs = self._named(np.moveaxis(points[rows], -1, 0))
            pair = self.setup.pair
            gates.append(
                SHAPES[self.shape].gate(pair, self.samples, layout | knobs, corrections[rows])
            )
        return np.concatenate(gates)

    def _corrections(self, points: Array) -> Any:
        amplitudes = np.zeros((*points.shape[:-1], 2))
        if points.shape[-1] > len(self.knobs):
            amplitudes[..., self.pulsed] = np.sqrt(points[..., -2:][..., self.pulsed])
        return amplitudes

    def _named(self, values: Any) -> dict[str, Any]:
        unused = dict.fromkeys(SHAPES[self.shape].knobs, 0.0)
        return unused | dict(zip(self.knobs, values, strict=False))

    def _deviations(self, layouts: list[Layout], points: Array) -> Array:
        flux = self.flux(layouts, points)
        whole = points.shape[-1] > len(self.knobs)
        values = self.setup.deviations(flux.reshape(-1, *flux.shape[2:]), self.pulsed * whole)
        return values.reshape(*points.shape[:2], -1)

    def _refine(self, layouts: list[Layout], points: Array, rounds: int) -> tuple[Array, Array]:
        low, high = self.low[: points.shape[1]], self.high[: points.shape[1]]
        return descend(lambda trials: self._deviations(layouts, trials), points, low, high, rounds)

    def _add_corrections(self, layouts: list[Layout], points: Array) -> tuple[list[Layout], Array]:
        """Estimate the corrections from the flux arcs: a weak pulse can only add phase."""
        setup, pair = self.setup, self.setup.pair
        if not self.pulsed:
            return layouts, points
        bare = setup.result(self.flux(layouts, points[:, None])[:, 0])
        powers = np.linspace(0, _MAX_CORRECTION, 121) ** 2
        chip, dt = setup.on_chip(correction(self.samples[1], np.sqrt(powers)[:, None] * [1, 1]))
        columns = []
        for row, phase in enumerate((bare.fluxed_phase, bare.static_phase)):
            frequency = (pair.fluxed, pair.static)[row].arc.frequency(chip[:, row])
            gained = 2 * np.pi * dt * (frequency[0] - frequency).sum(axis=1)
            needed = (0.01 - phase) % (2 * np.pi) - 0.01  # a hair too much is not worth a turn
            columns.append(np.interp(needed, gained, powers))
        return layouts, np.column_stack([points, *columns])
