"""The gate for a fitted chip: finding it, adjusting it, and judging it."""

from collections.abc import Sequence as Rows
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from qiskit_nzcz._common.arrays import Array, wrap
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz.analysis.result import Estimate
from qiskit_nzcz.calibration.calibrate import cz_samples, usual_duration
from qiskit_nzcz.calibration.pair_setup import PairSetup, line_gains
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.calibration.tuning import ShapeSearch, tune
from qiskit_nzcz.device.device import Device, whole_samples, with_modes
from qiskit_nzcz.device.flux_path import FluxPath
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Fir
from qiskit_nzcz.pulses.shapes import SHAPES
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.simulation.model import gaussian_nodes
from qiskit_nzcz.tuneup.experiments import Bench, Sequence, Waveform
from qiskit_nzcz.tuneup.fitting import Fit
from qiskit_nzcz.tuneup.prediction import Predictor, deviations, leakage_rows

_GOOD_ERROR = 2.5e-4
"""If the model finds no gate as good as this, the pulse is lengthened."""
_GOOD_ERROR_IF_LOWER_MOVES = 1e-4
_LENGTHENINGS: tuple[float, ...] = (0.0, 2e-9, 5e-9, 9e-9)
_FLANKS = 2.5e-9
"""What a strong pulse needs beyond the speed limit, with sharp edges."""
_LONGEST_RISE = 10e-9
"""By then the edge of a step has passed."""
_LEAST_CORRECTION = 0.4
"""In radians: room to take some phase back, once the gate has been measured."""
_RELUCTANCE = 0.3
"""A sample's move, times this, counts as a deviation. What was measured holds only nearby."""
_PHASE_ROWS = 3
_NODES = 5
"""For the mean over the unmeasured unknown."""


class Verdict(NamedTuple):
    """A gate's noiseless error and leakage on the chip."""

    error: Estimate
    leakage: Estimate


def check_shape(shape: str) -> None:
    """Refuse a shape that counts cannot tune: one with free samples."""
    check_choice("shape", shape, [name for name, own in SHAPES.items() if not own.free_samples])


def search_gate(
    device: Device, indices: tuple[int, int], shape: str, progress: bool
) -> CZCalibration:
    """Return the best gate on a fitted device, longer than its file says if that is needed."""
    device = _without_what_cancels(device, indices)
    pair = device.pair(indices)
    point = pair.working_point
    least = pair.speed_limit + _FLANKS + 2 * max(move.mode.line.rise_time for move in point.moves)
    good, lengthenings = _GOOD_ERROR, _LENGTHENINGS
    if point.moves_lower:
        # Its edges swap some of 01 and 10, which cancels for only one length in each 1 / eta.
        good = _GOOD_ERROR_IF_LOWER_MOVES
        lengthenings = tuple(periods / -pair.fluxed.anharmonicity for periods in range(3))
    shortest = SHAPES[shape].strong_duration(pair, max(device.timing.cz_strong, least))
    if pair.coupler:
        good, lengthenings = _GOOD_ERROR, _LENGTHENINGS[::3]
        shortest = max(usual_duration(device, pair, shape), least)
    found = []
    for extra in lengthenings:
        samples = cz_samples(device, pair, shortest + extra)
        setup = PairSetup(device, pair, line_gains(device, pair, samples[0]))
        if pair.coupler:
            found.append(tune(setup, shape, samples))
        else:
            options: dict[str, Any] = {"least_phase": _LEAST_CORRECTION, "rough": _rough(setup)}
            found.append(ShapeSearch(setup, shape, samples, spares=True, **options).run(progress))
        if found[-1].error < good:
            break
    return min(found, key=lambda gate: gate.error)


def _without_what_cancels(device: Device, indices: tuple[int, int]) -> Device:
    """Return a device that is quicker to simulate, without what predistortion undoes for a pair."""
    modes = list(device.modes)
    for q in () if device.pair(indices).coupler else indices:  # a coupler's search needs the volts
        if modes[q].line == modes[q].believed_line:
            modes[q] = replace(modes[q], line=replace(modes[q].line, stages=()), line_estimate=None)
    return with_modes(device, modes, crosstalk=None)


def _rough(setup: PairSetup) -> PairSetup:
    """Return a setup in which each line's rise and delay act on whole samples, as a filter."""
    device = setup.device
    rate = device.sample_rate
    impulse = np.eye(1, whole_samples(_LONGEST_RISE, rate))[0]
    modes = list(device.modes)
    for q, gain in zip(setup.modes, setup.gains, strict=True):
        response = FluxPath(device, [q]).through(gain * impulse[None])
        taps = np.trim_zeros(response.reshape(len(impulse), -1).mean(axis=1), "f")
        line = Line((Fir(taps=tuple(taps.tolist()), sample_rate=rate),))
        modes[q] = replace(modes[q], line=line, line_estimate=Line())
    rough = with_modes(device, modes)
    return PairSetup(rough, rough.pair(setup.pair.indices))


def adjusted_gate(
    bench: Bench, fit: Fit, gate: CZCalibration, shift: Array | float = 0.0
) -> CZCalibration:
    """Return the bench's ``gate``, moved to where its deviations, plus ``shift``, are least."""
    samples = (gate.strong_samples, gate.correction_samples)
    setup = _FittedSetup(bench, fit, gate, shift)
    refined = ShapeSearch(setup, gate.shape, samples, spares=True).refined(gate)
    return replace(refined, parking=gate.parking)


def half_history(bench: Bench, fit: Fit) -> Array:
    """Return half of what an earlier gate adds to the deviations of the gate's phases.

    A gate that is tuned to lie that far the other way is as good after another as it is from rest.
    """
    first, second = (_gate_deviations(bench, fit, fit.point[None], x)[0] for x in (False, True))
    return np.where(np.arange(len(first)) < _PHASE_ROWS, (second - first) / 2, 0.0)


def gate_slopes(bench: Bench, fit: Fit, follows: bool = False) -> Array:
    """Return the slopes of the gate's deviations by the unknowns that counts can narrow."""
    _, slopes = fit.with_slopes(lambda points: _gate_deviations(bench, fit, points, follows))
    slopes[:, fit.unknowns.unmeasured] = 0
    return slopes


def excess_of_a_good_gate(bench: Bench, fit: Fit) -> Array:
    """Return the excess with which the model at the fit's point finds the bench's gate best."""
    columns = fit.unknowns.excess

    def misses(excess: Array) -> Array:
        point = fit.point.copy()
        point[columns] = excess
        return _gate_deviations(bench, fit, point[None])[0]

    return least_squares(misses, np.zeros(len(columns))).x


def judge(bench: Bench, fit: Fit, *, follows: bool = False, shift: Array | float = 0.0) -> Verdict:
    """Return what the fit expects of the bench's gate: from rest, or if it ``follows`` another.

    The deviations are taken as linear in the fitted unknowns, and so as Gaussian. An unmeasured
    one turns an amplitude too far for that, so it is averaged over by Gauss-Hermite quadrature.
    """
    slopes = gate_slopes(bench, fit, follows)
    covariance = slopes @ fit.covariance() @ slopes.T

    unmeasured = fit.unknowns.unmeasured
    nodes, weights = gaussian_nodes(_NODES if unmeasured else 1)
    points = np.tile(fit.point, (len(nodes), 1))
    points[:, unmeasured] += np.outer(nodes, fit.unknowns.doubt[unmeasured])
    means = _gate_deviations(bench, fit, points, follows) + shift  # (nodes, deviations)

    def sum_of_squares(rows: list[int]) -> Estimate:
        """Return its mean, and its standard deviation within the nodes and between them."""
        mean = means[:, rows]
        own = covariance[np.ix_(rows, rows)]
        at_nodes = (mean**2).sum(axis=1) + np.trace(own)
        value = weights @ at_nodes
        within = 4 * (mean @ own * mean).sum(axis=1) + 2 * np.trace(own @ own)
        between = (at_nodes - value) ** 2
        return Estimate(float(value), float(np.sqrt(weights @ (within + between))))

    count = len(slopes)
    return Verdict(sum_of_squares(list(range(count))), sum_of_squares(leakage_rows(count)))


def unitaries(fit: Fit, points: Array, waveforms: Rows[Waveform]) -> Array:
    """Return what ``Predictor.unitaries`` does, for the fit of a pair."""
    assert isinstance(fit.predictor, Predictor)
    return fit.predictor.unitaries(points, waveforms)


def _gate_deviations(bench: Bench, fit: Fit, points: Array, follows: bool = False) -> Array:
    """Return those of a gate from rest, or of one that follows another and a one-qubit pulse."""
    if not follows:
        waveform = bench.waveform(Sequence(1), rotations=False)
        return deviations(unitaries(fit, points, [waveform])[:, 0])
    sequences = (Sequence(2, gap=bench.rotation), Sequence(1, wait=bench.rotation))
    both = unitaries(fit, points, [bench.waveform(x, rotations=False) for x in sequences])
    return deviations(both[:, 0] @ both[:, 1].conj().mT)


class _FittedSetup(PairSetup):
    """Plays trial pulses on the fitted model, with the neighbours and the gate's excess."""

    def __init__(self, bench: Bench, fit: Fit, gate: CZCalibration, shift: Array | float) -> None:
        super().__init__(bench.device, bench.device.pair(bench.pair), gate.gains)
        self._bench = bench
        self._fit = fit
        self._shift = shift
        self._flux = gate.flux
        whole = bench.waveform(Sequence(1), rotations=False)
        self._waveform = whole._replace(frames=whole.frames - gate.virtual_z)
        self._layer = Timeline(bench.gate).flux(
            bench.lines, -whole.start, whole.volts.shape[1] - whole.start
        )

    def _deviations(self, flux: Array) -> Array:
        target = np.tile(self._layer, (len(flux), 1, 1))  # the neighbours keep their parking
        start = self._waveform.start + self.buffer_samples
        own = target[:, : len(self.gains), start : start + flux.shape[-1]]
        own[:] = flux * np.array(self.gains)[:, None]
        waveforms = [self._waveform._replace(volts=volts) for volts in self._bench.volts(target)]
        return deviations(unitaries(self._fit, self._fit.point[None], waveforms)[0]) + self._shift

    def deviations(
        self, flux: Array, pulsed_rows: Rows[int] = (0, 1), offsets: ArrayLike = 0.0
    ) -> Array:
        virtual = [1 + row for row in (0, 1) if row not in pulsed_rows]
        moves = _RELUCTANCE * (flux - self._flux).reshape(len(flux), -1)
        return np.hstack([np.delete(self._deviations(flux), virtual, axis=1), moves])

    def virtual_z(self, flux: Array, pulsed_rows: list[int]) -> Array:
        angles = wrap(-np.sqrt(5) * self._deviations(flux)[:, 1:3])
        angles[:, pulsed_rows] = 0
        return angles


def same_layout(first: CZCalibration, second: CZCalibration) -> bool:
    """Return whether two gates are alike enough to share an excess."""
    counts = [name for name, value in first.parameters.items() if isinstance(value, int)]
    return (first.shape, first.flux.shape) == (second.shape, second.flux.shape) and all(
        first.parameters[name] == second.parameters[name] for name in counts
    )
