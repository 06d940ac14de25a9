r"""A controlled phase of any angle, as a small change to a pair's CZ.

In the middle of a CZ's pulse, 11 has turned into 02. Detuning the qubit there gives that state a
phase and moves no population, and the second half brings it back to 11. So the phase that is
gathered between the halves sets the angle.

Each sample of the lead's pulse is scaled by :math:`1 + x_n`, in a way that keeps the area. From the
CZ, the angle is stepped up to :math:`2\pi` and down to 0. Each step takes the least change of
:math:`x` that gives the new angle, and leaves the leakage and the exchange as they are in the CZ:

.. math:: \Delta x = -J^T (J J^T + \lambda)^{-1}\, r

Here :math:`r` is what those still miss, and :math:`J` its slopes. The least change makes the
samples a smooth function of the angle, so a spline through a few steps gives every angle between.
A spline is linear in the samples, and therefore keeps the area too. The change of the one-qubit
phases is left to virtual Z rotations, so that every angle takes as long as the CZ.

With a coupler, the pulses of the held qubits change too, and :math:`x` is a sum of a few slow
cosines: faster changes would excite the coupler. An adiabatic gate just goes more or less deep.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from qiskit_nzcz._common.arrays import Array, frozen, wrap
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.calibration.cache import cached
from qiskit_nzcz.calibration.pair_setup import PairSetup, physics
from qiskit_nzcz.calibration.results import AngleTable, CZCalibration
from qiskit_nzcz.calibration.scalings import scalings
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.simulation.gates.solver import weighted

_STEPS = (8, 16, 32)
"""From the CZ to either end. More are taken only if the spline errs between these."""
_GOOD_SPLINE = 5e-5
_ROUNDS = 4
_COSINES = 36
"""In all, over the moving modes of a gate with a coupler."""
_DAMPING = 1e-4
_SHARES = np.array([1, 0.5, 0.2, 0.05])
_DIFFERENCE = 1e-6
_WAYS = np.array([1.0, -1.0])
"""The two ways from the CZ, which are followed side by side: up and down."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ControlledPhase(CZCalibration):
    """A CZ's pulse as changed for an ``angle``, from 0 to 2 pi. Its figures are still the CZ's."""

    angle: float


def at_angle(cz: CZCalibration, angle: float = math.pi) -> ControlledPhase:
    """Return the gate of an ``angle``. Any other than pi needs the CZ's table."""
    gate = ControlledPhase(**{f.name: getattr(cz, f.name) for f in fields(cz)}, angle=angle)
    if angle == math.pi:
        return gate
    assert cz.angles is not None
    flux, virtual_z = _interpolated(cz, cz.angles, np.array(angle))
    return replace(gate, flux=frozen(flux), virtual_z=tuple(virtual_z.tolist()))


def _interpolated(cz: CZCalibration, table: AngleTable, angles: Array) -> tuple[Array, Array]:
    """Return the flux and the virtual Z rotations of some ``angles``."""
    tuned = np.linspace(0, 2 * np.pi, len(table.changes))
    flux = np.broadcast_to(cz.flux, (*angles.shape, *cz.flux.shape)).copy()
    rows = (table.row, *table.held_rows)
    for row, changes in zip(rows, (table.changes, *table.held_changes), strict=True):
        flux[..., row, : changes.shape[1]] += CubicSpline(tuned, changes)(angles)
    return flux, wrap(CubicSpline(tuned, table.virtual_z)(angles) + cz.virtual_z)


def changed_rows(pair: Pair) -> list[int]:
    """Return the rows of a CZ's flux that other angles change, the lead's first."""
    return pair.working_point.moving_rows[: None if pair.coupler else 1]


def angle_table(rows: list[int], changes: Iterable[ArrayLike], virtual_z: ArrayLike) -> AngleTable:
    """Return the table that has ``changes`` for each of the ``rows``."""
    lead, *held = map(frozen, changes)
    return AngleTable(
        changes=lead,
        virtual_z=frozen(virtual_z),
        row=rows[0],
        held_changes=tuple(held),
        held_rows=tuple(rows[1:]),
    )


def with_angles(device: Device, cz: CZCalibration, *, progress: bool) -> CZCalibration:
    """Return a CZ with a table of angles: its own, or one that is tuned on ``device``."""
    if cz.angles is not None:
        return cz
    setup = PairSetup(device, device.pair(cz.qubits), cz.gains)

    def compute() -> dict[str, Any]:
        say(f"Calibrating the controlled phases of {setup.pair.name} ...", show=progress)
        for steps in _STEPS:
            table = _Continuation(setup, cz).table(steps)
            if worst_error(setup, cz, table) < cz.error + _GOOD_SPLINE:
                break
        changes = [own.tolist() for own in (table.changes, *table.held_changes)]
        return {"changes": changes, "virtual_z": table.virtual_z.tolist()}

    chip = physics(device, setup.modes, noisy=False)
    found = cached((chip, cz.gains, cz.flux.tolist(), cz.strong_samples), compute)
    return replace(cz, angles=angle_table(changed_rows(setup.pair), **found))


def worst_error(setup: PairSetup, cz: CZCalibration, table: AngleTable) -> float:
    """Return the largest noiseless error, at the table's angles and halfway between them."""
    angles = np.linspace(0, 2 * np.pi, 2 * len(table.changes) - 1)
    flux, virtual_z = _interpolated(cz, table, angles)
    return float(1 - setup.result(flux, "none", virtual_z, angles).fidelity.min())


class _Continuation:
    """Follows a CZ's pulse to other angles. A *point* gives x in a basis of zero area."""

    def __init__(self, setup: PairSetup, cz: CZCalibration) -> None:
        self._setup = setup
        self._flux = cz.flux
        self._rows = changed_rows(setup.pair)
        cosines = _COSINES // len(self._rows) if setup.pair.coupler else None
        self._changes = scalings(cz.flux[:, : cz.strong_samples], self._rows, cosines)
        (self._own_phases,), (self._own_strays,) = self._figures(np.zeros((1, len(self._changes))))

    def table(self, steps: int) -> AngleTable:
        """Return the table with so many ``steps`` on either side of the CZ."""
        points = [np.zeros((2, len(self._changes)))] * 2
        for step in range(1, steps + 1):
            straight_on = 2 * points[-1] - points[-2]
            points.append(self._settled(straight_on, _WAYS * np.pi * step / steps))
        up, down = np.swapaxes(points[1:], 0, 1)
        ordered = np.concatenate([down[:0:-1], up])

        # A phase may move by more than half a turn in a step, so it is followed on finer ones.
        fine = CubicSpline(np.arange(len(ordered)), ordered)(np.arange(8 * steps + 1) / 4)
        phases = np.unwrap(self._figures(fine)[0][:, :2], axis=0)[::4]
        changes = [ordered @ self._changes[:, row] for row in self._rows]
        return angle_table(self._rows, changes, phases[steps] - phases)

    def _settled(self, points: Array, shifts: Array) -> Array:
        """Return the nearest points at which the conditional phase has moved by ``shifts``."""
        size = points.shape[1]
        probes = np.vstack([np.zeros(size), _DIFFERENCE * np.eye(size)])
        for _ in range(_ROUNDS):
            misses = self._misses(points[:, None] + probes, shifts)  # (ways, probes, figures)
            slopes = (misses[:, 1:] - misses[:, :1]) / _DIFFERENCE
            normal = slopes.mT @ slopes + _DAMPING * np.eye(misses.shape[-1])
            steps = -(slopes @ np.linalg.solve(normal, misses[:, 0, :, None]))[..., 0]
            if self._setup.pair.coupler:  # its valley bends sharply, and a whole step may leave it
                trials = points[:, None] + _SHARES[:, None] * steps[:, None]
                best = (self._misses(trials, shifts) ** 2).sum(axis=-1).argmin(axis=1)
                steps *= _SHARES[best, None]
            points = points + steps
            if np.abs(misses[:, 0]).max() < 3e-3:  # the step just taken leaves the square of that
                break
        return points

    def _misses(self, points: Array, shifts: Array) -> Array:
        """Return the numbers whose squares sum to the error that is added to the CZ's."""
        phases, strays = self._figures(points.reshape(-1, points.shape[-1]))
        wanted = self._own_phases[2] + shifts.repeat(points.shape[1])
        conditional = wrap(phases[:, 2] - wanted) / np.sqrt(20)
        moved = weighted(strays - self._own_strays)
        misses = np.column_stack([conditional, moved.real, moved.imag])
        return misses.reshape(*points.shape[:2], -1)

    def _figures(self, points: Array) -> tuple[Array, Array]:
        """Return the fluxed, the static and the conditional phase, and the stray amplitudes."""
        flux = np.tile(self._flux, (len(points), 1, 1))
        flux[..., : self._changes.shape[-1]] += np.tensordot(points, self._changes, 1)
        diagonal, strays = self._setup.amplitudes(flux)
        _, static, fluxed, both = diagonal.T
        return np.angle([fluxed, static, both * (static * fluxed).conj()]).T, strays
