"""A gate refined sample by sample, through the lines, for its error with noise.

Off the sweet spot, zero area makes the two signs unequal in length, which spoils the echo. But an
offset moves the conditional phase most where most of 11 is in 02, in the middle of the pulse. A
short lobe near the middle therefore balances two longer ones around it. Such pulses, made by
mirroring part of a unipolar one, are starting points beside the paper's own.

A gate with a coupler costs far more to simulate. It starts from the Net-Zero gate alone, and each
moving mode's pulse is scaled by a few slow cosines. No echo is asked of it, since a coupler that
stays on one side of its arc has none. Offsets count at the size that the device states.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.progress import track
from qiskit_nzcz.calibration.assembly import assemble
from qiskit_nzcz.calibration.pair_setup import PairSetup
from qiskit_nzcz.calibration.results import CZCalibration
from qiskit_nzcz.calibration.scalings import scalings
from qiskit_nzcz.calibration.tuning import tune
from qiskit_nzcz.pulses.coupler_shapes import CouplerOptimized
from qiskit_nzcz.pulses.envelopes import on_modes, without_area
from qiskit_nzcz.pulses.shapes import Optimized
from qiskit_nzcz.simulation.gates.solver import weighted

_COHERENT_WEIGHT = 100.0
"""How many times noiseless error counts, since it can add up in amplitude."""
_OFFSET = 1e-4
_ECHO_WEIGHT = 13.0
"""Makes 2 degrees of conditional phase per milli-flux-quantum cost 1e-4."""
_AMPLITUDE_ERROR = 1e-4
_DIFFERENCE = 1e-7
_SEEDS = 4
_TRIAL_ROUNDS = 8
_ROUNDS = 30
_COSINES = 42
"""In all, over the moving modes of a gate with a coupler."""
_DAMPINGS = np.array([0.01, 0.1, 1, 10, 1000])


def optimize(
    setup: PairSetup, shape: str, samples: tuple[int, int], progress: bool
) -> CZCalibration:
    """Return the refined gate. Each row keeps exactly zero area, and stays in the AWG's range."""
    start = tune(setup, "net_zero", samples, progress).flux
    if setup.pair.coupler:
        problem: _Problem = _CouplerProblem(setup, start)
    else:
        problem = _Problem(setup, samples)
        trials = [
            problem.descend(seed, _TRIAL_ROUNDS, progress)
            for seed in track(
                [start, *_mirrored(problem, samples)], "  starting points", show=progress
            )
        ]
        start, _ = min(trials, key=lambda trial: trial[1])
    flux, _ = problem.descend(start, _ROUNDS, progress)
    (virtual_z,) = setup.virtual_z(flux[None], problem.pulsed)
    names = (CouplerOptimized if setup.pair.coupler else Optimized).rows
    rows = dict(zip(names, flux.tolist(), strict=True))
    return assemble(setup, shape, samples, rows, (0.0, 0.0), virtual_z)


def _mirrored(problem: "_Problem", samples: tuple[int, int]) -> list[Array]:
    """Return the unipolar pulses with one stretch on the far side that come closest to an echo."""
    setup = problem.setup
    point = setup.pair.working_point
    row = point.row(point.lead)
    seeds = []
    shortest = int(setup.pair.speed_limit * setup.device.sample_rate) + 4
    for strong in sorted({min(shortest, samples[0]), samples[0]}):
        gate = tune(setup, "unipolar", (strong, samples[1]))
        length = gate.parameters["pulse_samples"]
        flux = np.pad(gate.flux, ((0, 0), (0, samples[0] - strong)))
        near = flux[row, :length].copy()
        far = point.lead.mirrored(near)
        flux[:, :length] = on_modes(setup.pair, near)
        trials = []
        for start in range(1, length - 1):
            areas = near.sum() + np.cumsum((far - near)[start:-1])
            if np.abs(areas).min() <= np.abs(far - near).max() / 2:
                lobe = slice(start, start + 1 + int(np.argmin(np.abs(areas))))
                trials.append(flux.copy())
                trials[-1][row, lobe] = far[lobe]
                without_area(trials[-1][row, :length])
        echoes: ArrayLike = np.abs(problem.residuals(np.array(trials))[:, 0]) if trials else []
        seeds += [trials[k] for k in np.argsort(echoes, kind="stable")[: _SEEDS // 2]]
    return seeds


class _Problem:
    """The cost is the error with noise, plus the squares of ``residuals``."""

    def __init__(self, setup: PairSetup, samples: tuple[int, int]) -> None:
        self.setup = setup
        self.pulsed = setup.pulsed_rows(samples)
        total = sum(samples)
        # Cosines up to the AWG's bandwidth. Without the constant one, no change has any area.
        highest = int(2 * total * setup.device.bandwidth / setup.device.sample_rate)
        modes = dct(np.eye(total), norm="ortho", axis=0)[1 : highest + 1]
        point = setup.pair.working_point
        moving = point.moving_rows
        rows = np.eye(len(point.modes))
        self._offsets = _OFFSET * rows[moving]
        free = sorted({*self.pulsed, *moving})
        self.modes = np.concatenate([rows[row, :, None] * modes[:, None] for row in free])

    def residuals(self, flux: Array) -> Array:
        """Return for a batch the missing echo, the noiseless error, and a wrong amplitude's."""
        deviations = self.setup.deviations
        plain = deviations(flux, self.pulsed)
        echoes = [
            deviations(flux, self.pulsed, x)[:, 0] - deviations(flux, self.pulsed, -x)[:, 0]
            for x in self._offsets
        ]
        echo = np.column_stack(echoes)
        louder = deviations(flux * (1 + _AMPLITUDE_ERROR), self.pulsed) - plain
        return np.hstack([_ECHO_WEIGHT * echo / 2, _COHERENT_WEIGHT**0.5 * plain, louder])

    def noisy(self, flux: Array) -> Array:
        """Return for a batch the error with full noise."""
        return 1 - self.setup.result(flux, "full").phase_corrected_fidelity

    def costs(self, flux: Array) -> Array:
        """Return the cost of a batch, which is infinite past the AWG's range."""
        cost = self.noisy(flux) + (self.residuals(flux) ** 2).sum(axis=1)
        return np.where(self.setup.range_used(flux) <= 1, cost, np.inf)

    def descend(self, flux: Array, rounds: int, progress: bool) -> tuple[Array, float]:
        """Take damped Gauss-Newton steps, each pulled back onto the curved valley of good gates."""
        damping = 10.0
        cost = float(self.costs(flux[None])[0])
        for _ in track(range(rounds), "  refining", show=progress):
            probes = np.concatenate([flux[None], flux + _DIFFERENCE * self.modes])
            residuals = self.residuals(probes)
            noisy = self.noisy(probes)
            slopes, gradient = ((a[1:] - a[0]) / _DIFFERENCE for a in (residuals, noisy))
            tried = damping * _DAMPINGS
            inverses = np.linalg.inv(slopes @ slopes.T + tried[:, None, None] * np.eye(len(slopes)))
            steps = -inverses @ (slopes @ residuals[0] + gradient / 2)
            meant = residuals[0] + steps @ slopes
            trials = flux + np.tensordot(steps, self.modes, 1)
            candidates = [trials]
            for _ in range(3):
                missed = (self.residuals(trials) - meant) @ slopes.T
                back = (inverses @ missed[..., None])[..., 0]
                trials = (trials - np.tensordot(back, self.modes, 1)).clip(-0.9, 0.9)
            candidates.append(trials)
            options = np.concatenate(candidates)
            options -= options.mean(axis=-1, keepdims=True)
            costs = self.costs(options)
            best = int(np.argmin(costs))
            if costs[best] < cost:
                flux = options[best]
                cost = float(costs[best])
                damping = tried[best % len(tried)]
            else:
                damping *= 100
            damping = float(np.clip(damping, 1e-3, 1e8))
        return flux, cost


class _CouplerProblem(_Problem):
    """The same cost without the echo. The quasi-static noise is among the ``residuals``."""

    def __init__(self, setup: PairSetup, start: Array) -> None:
        self.setup = setup
        self.pulsed = []
        point = setup.pair.working_point
        moving = point.moving_rows
        spreads = np.array([move.mode.flux_noise_static for move in point.moves])
        self._offsets = spreads[:, None] * np.eye(len(start))[moving]
        in_band = int(2 * start.shape[1] * setup.device.bandwidth / setup.device.sample_rate) + 1
        self.modes = scalings(start, moving, max(min(_COSINES // len(moving), in_band), 2))

    def residuals(self, flux: Array) -> Array:
        """Return for a batch the noiseless error, a wrong amplitude's, and each offset's."""
        plain = self.setup.deviations(flux, self.pulsed)
        louder = self.setup.deviations(flux * (1 + _AMPLITUDE_ERROR), self.pulsed) - plain
        parts = [_COHERENT_WEIGHT**0.5 * plain, louder]
        # To second order, the mean error over an offset is the error at one sigma.
        diagonal, strays = self.setup.amplitudes(flux)
        for offsets in self._offsets:
            shifted_diagonal, shifted_strays = self.setup.amplitudes(flux, offsets)
            phases = np.angle(shifted_diagonal * diagonal.conj())
            moved = weighted(shifted_strays - strays)
            parts += [(phases - phases.mean(axis=1, keepdims=True)) / 5**0.5]
            parts += [moved.real, moved.imag]
        return np.hstack(parts)

    def noisy(self, flux: Array) -> Array:
        """Return for a batch the error with decay and dephasing."""
        return 1 - self.setup.result(flux, "markovian").phase_corrected_fidelity
