"""The study of a mode's flux line and arc, in the manner of a Cryoscope.

1. A *first look* has pulses so weak that they do no harm, even if the volts are twice the guess.
2. The *arc* is followed on both sides of its sweet spot. Each round goes only as far as all arcs
   that still fit the counts allow, and is repeated until it is about as deep as the gates go.
3. Pulses of many lengths give the *line*: its rise, its fast exponentials and a reflection.
4. Long ones give its slow *tails*, and pulses on the neighbours their crosstalk.
"""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.flux_path import FluxPath, check_range
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.device.working_point import Move
from qiskit_nzcz.tuneup.experiments import samples_of
from qiskit_nzcz.tuneup.fitting import Fit
from qiskit_nzcz.tuneup.modes import storable
from qiskit_nzcz.tuneup.priors import KnownMode
from qiskit_nzcz.tuneup.qubit.line_model import LinePredictor, Traced
from qiskit_nzcz.tuneup.qubit.line_unknowns import ECHO_DELAYS
from qiskit_nzcz.tuneup.qubit.patterns import (
    Pattern,
    PatternBench,
    Pulse,
    QubitExperiment,
    QubitStudy,
    Turn,
    measured_phases,
)
from qiskit_nzcz.tuneup.revision import Revision, without_guesses
from qiskit_nzcz.tuneup.study import Batch, is_hopeless, worst_misfit

PAUSE = 13e-9
"""Between a rotation and a flux pulse. It is more than the delay that a line may have."""
LONG_PULSE = 300e-9
_MEASURED = (
    "volts_per_flux_quantum",
    "sweet_spot_ghz",
    "asymmetry",
    "idle_side",
    "idles_at",
    "line",
    "line_estimate",
)
_SPARE_RANGE = 0.8
_DEEP_ENOUGH = 0.8
"""The share of the wanted flux that a round on the arc must reach to be the last."""
_MOST_ARC_ROUNDS = 5
_STILL = 0.3
"""In radians: a line whose pulses give no larger phase is dead."""
_ECHO_STEP = 0.5e-9
_DELAY_STEP = 1e-9
_ECHOES_TO_TRY = 3
_SAME_ECHO = 1.5e-9
_FITS_WELL = 1.3
_WRAPPED = 10.0
"""A late round with such a misfit may be whole turns off."""
_SIGNIFICANT = 3.0
"""In standard errors."""


def _other_echoes(fit: Fit) -> Array:
    """Return the most promising points with the reflection at another time."""
    delay, amplitude = fit.unknowns.columns("echo_delay", "echo_amplitude")
    return fit.jumps(delay, np.arange(*ECHO_DELAYS, _ECHO_STEP), amplitude)[:_ECHOES_TO_TRY]


class LineStudy(QubitStudy):
    """Of the mode of a ``predictor``, which its pulses should take to the frequency ``deepest``."""

    def __init__(self, predictor: LinePredictor, shots: int, deepest: float) -> None:
        super().__init__(predictor, shots)
        self._model = predictor
        self._deepest = deepest

    @abstractmethod
    def _experiments(
        self, stage: str, bench: PatternBench, near: float, far: float
    ) -> list[QubitExperiment]:
        """Return a stage's experiments, for these target fluxes on the arc's two sides."""

    @abstractmethod
    def revision(self) -> Revision:
        """Return what the fit changes in the device."""

    @property
    def _values(self) -> dict[str, float]:
        return self.fit.unknowns.values(self.fit.point)

    def plan(self, bench: PatternBench) -> tuple[str, list[QubitExperiment]] | None:
        stages = self.stages
        if "tails" in stages:
            return None
        safe, wanted = self._heights(bench)
        if not stages:
            stage, safe = "first look", np.sign(safe) * np.abs(safe).min()
        elif "line" in stages:
            stage = "tails"
        else:
            is_deep = len(stages) > 1 and self._share_reached(wanted) > _DEEP_ENOUGH
            stage = "line" if is_deep or len(stages) > _MOST_ARC_ROUNDS else "arc"
        experiments = self._experiments(stage, bench, *safe.round(6).tolist())
        return stage, [each for each in experiments if self._is_playable(bench, each.pattern)]

    def _heights(self, bench: PatternBench) -> tuple[Array, Array]:
        """Return the target flux on the near and the far side: what is safe, and what is wanted.

        Safe is what does not go too deep, for any line within two standard errors of the fit.
        """
        model = self._model
        believed = bench.device.modes[model.index]
        rate = bench.device.sample_rate
        step = believed.believed_line.predistort(self._long_pulse(bench), sample_rate=rate)
        volts = step * believed.volts_per_flux_quantum

        def logarithms(points: Array) -> Array:
            found = []
            for mode in (model.mode(self.fit.unknowns.values(point)) for point in points):
                peak = (
                    mode.line.distort(volts, sample_rate=rate).max() / mode.volts_per_flux_quantum
                )
                heights = sorted(Move(model.index, mode, self._deepest).heights)
                found.append(np.log(np.maximum(np.abs(heights), 1e-3) / peak))
            return np.array(found)

        best, slopes = self.fit.with_slopes(logarithms)  # of the negative and the positive side
        doubts = np.sqrt(np.diag(slopes @ self.fit.covariance() @ slopes.T))
        most = _SPARE_RANGE * (bench.device.output_range - abs(believed.idle_bias)) / volts.max()
        safe, wanted = (np.minimum(np.exp(x), most) * [-1, 1] for x in (best - 2 * doubts, best))
        order = [1, 0] if best[1] < best[0] + 1e-9 else [0, 1]
        return safe[order], wanted[order]

    def _long_pulse(self, bench: PatternBench) -> Array:
        """Return a pulse of height 1, with edges like those of the study."""
        return np.ones(bench.samples(LONG_PULSE))

    def _share_reached(self, wanted: Array) -> float:
        """Return how much of the ``wanted`` fluxes the last round has spanned."""
        return float(np.ptp(self._last_flux()) / np.abs(wanted).sum())

    def _last_flux(self) -> Array:
        """Return all of the last round's pulses on the line, in the fit's flux quanta."""
        row = self._model.lines.index(self._model.index)
        mode = self._model.mode(self._values)
        rate = self._model.device.sample_rate
        volts = (each.waveform.volts[row] for each in self.batches[-1].played)
        flux = np.concatenate([mode.line.distort(own, sample_rate=rate) for own in volts])
        return flux / mode.volts_per_flux_quantum

    def _pattern(self, bench: PatternBench, qubit: int, pulses: Iterable[Pulse]) -> Pattern:
        """Return an ``sx`` and some pulses, whose starts count from a pause after it."""
        pause = bench.samples(PAUSE)
        later = [pulse._replace(start=pulse.start + bench.rotation + pause) for pulse in pulses]
        end = max(pulse.start + len(samples_of(pulse.squares)) for pulse in later) + pause
        return Pattern(qubit, (Turn("sx"),), end, tuple(later))

    def _waveform(self, bench: PatternBench, pattern: Pattern) -> Traced:
        lines = self._model.lines
        path = FluxPath(bench.device, lines)
        volts = path.to_awg(bench.target(pattern, lines))[: len(lines)]
        return Traced(pattern, volts, tuple(path.advances[: len(lines)]))

    def _is_playable(self, bench: PatternBench, pattern: Pattern) -> bool:
        try:
            check_range(bench.device, self._model.lines, self._waveform(bench, pattern).volts)
        except NetZeroError:
            return False
        return True

    def learn(self, batch: Batch) -> None:
        name = self._model.start.name
        values = self._values
        qubit = batch.played[0].waveform.pattern.qubit
        middle = (1 + values[f"readout_error_0_{qubit}"] - values[f"readout_error_1_{qubit}"]) / 2
        own = [k for k, each in enumerate(batch.played) if len(each.waveform.pattern.pulses) == 1]
        alone = Batch(batch.stage, [batch.played[k] for k in own], batch.frequencies[own])
        if not self.batches and np.abs(np.angle(measured_phases(alone, middle))).max() < _STILL:
            raise NetZeroError(
                f"Flux pulses on {name} move no phase. Check that its line is connected, that its "
                "output is on, and its volts_per_flux_quantum."
            )
        if any(each.setting == "z" for each in batch.played) and "arc" not in self.stages:
            self._find_delay(batch)
        before = self.fit.copy()
        self.add(batch)
        if batch.stage == "tails" and worst_misfit(self.fit) > _FITS_WELL:
            self._doubt_echo(before, batch)
        if is_hopeless(self.fit):
            raise NetZeroError(
                f"No arc and line describe the flux pulses on {name}. Its volts may be more than "
                "twice off, its idles_at wrong, or it meets a defect on its way: give avoid_ghz."
            )

    def _find_delay(self, batch: Batch) -> None:
        """Go to the delay that suits the rotations which were cut short. Phases hardly show it."""
        unknowns = self.fit.unknowns
        (column,) = unknowns.columns("delay")
        delays = np.arange(unknowns.low[column], unknowns.high[column], _DELAY_STEP)
        points = np.tile(self.fit.point, (len(delays), 1))
        points[:, column] = delays
        self.fit.move_to(self._ranked(points, batch, "z")[0])

    def _other_starts(self) -> Iterator[Array]:
        if "line" in self.stages and worst_misfit(self.fit) < _WRAPPED:
            return
        unknowns = self.fit.unknowns
        start = unknowns.values(unknowns.start)
        flux = start["idle_flux"]
        mirrored = flux + float(self._model.start.arc.mirrored(0.0))
        sides = (flux, mirrored) if abs(mirrored - flux) > 0.02 else (flux - 0.03, flux + 0.03)
        for gain, idle in itertools.product((1, 0.6, 1.6), sides):
            yield unknowns.point({"gain": gain, "idle_flux": idle, "delay": self._values["delay"]})

    def _jumps(self, fit: Fit) -> Iterable[Array]:
        return _other_echoes(fit) if self.stages[fit.rounds.max() - 1] == "line" else ()

    def _doubt_echo(self, before: Fit, batch: Batch) -> None:
        """Fit the last batch with each reflection that the counts ``before`` it also allow."""
        (column,) = before.unknowns.columns("echo_delay")
        tried = [before.point[column]]
        for point in _other_echoes(before):
            if worst_misfit(self.fit) < _FITS_WELL:
                return
            other = before.settled_from(point)
            if np.abs(other.point[column] - tried).min() > _SAME_ECHO:
                tried.append(other.point[column])
                other.add(batch.played, batch.frequencies)
                self.fit = min(self.fit, other, key=Fit.misfit)

    def known_mode(self) -> KnownMode:
        """Return the fitted mode, with its doubts.

        What lies on a bound is held there, and so is the place of a reflection that hardly shows.
        """
        fit = self.fit
        unknowns = fit.unknowns
        covariance = fit.covariance()
        spread = np.sqrt(covariance.diagonal()) * unknowns.doubt
        is_held = np.minimum(fit.point - unknowns.low, unknowns.high - fit.point) < spread / 2
        (echo,) = unknowns.columns("echo_delay")
        is_held[echo] |= spread[echo] > _DELAY_STEP
        free = np.flatnonzero(~is_held)
        covariance = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(free, free)])
        own = [k for k, column in enumerate(free) if column in self._model.of_mode]
        columns = free[own]
        ways = np.linalg.cholesky(covariance[np.ix_(own, own)]) * unknowns.doubt[columns, None]
        best = fit.point.copy()

        def at(steps: Array) -> tuple[Transmon, dict[str, Any]]:
            point = best.copy()
            point[columns] += ways @ steps
            values = unknowns.values(point.clip(unknowns.low, unknowns.high))
            return self._model.mode(values), self._couplings(values)

        return KnownMode(len(own), at)

    def _couplings(self, values: dict[str, float]) -> dict[str, Any]:
        """Return the fields of a coupler's couplings."""
        return {}

    def _fitted_mode(self, measured: Sequence[str] = ()) -> Transmon:
        """Return the device's mode with the fitted arc and line."""
        model = self._model
        fitted = storable(model.mode(self._values))
        now = model.device.modes[model.index]
        fitted = replace(fitted, guessed=now.guessed, unusable=now.unusable)
        return without_guesses(fitted, (*_MEASURED, *measured) if "tails" in self.stages else ())

    def _crosstalk(self, places: dict[str, tuple[int, int]]) -> dict[tuple[int, int], float]:
        """Return entries of the crosstalk matrix, from unknowns. One within its noise stays."""
        if "tails" not in self.stages:
            return {}
        estimates = self.fit.estimates()
        stated = self.fit.unknowns.values(self.fit.unknowns.start)
        return {
            place: estimates[name].value
            for name, place in places.items()
            if stated[name]
            or abs(estimates[name].value) > _SIGNIFICANT * estimates[name].uncertainty
        }
