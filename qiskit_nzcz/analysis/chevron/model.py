r"""The exchange of 11 and 02 under a square pulse that a flux line may distort.

The two levels are a Bloch vector that turns about the axis :math:`(2 J_2, 0, \delta)`. A pulse of
amplitude :math:`a` arrives as :math:`a\, s(t)`, so the detuning is

.. math:: \delta = k\, x\, (1 + c\, x / \bar a), \qquad x = a\, s(t) - a_\mathrm{crossing}

with :math:`c = 1/2` on a parabolic arc, and :math:`\bar a` the scan's middle. If :math:`s` is not
flat, the resonance drifts during the pulse and the chevron is skewed. :math:`s` is a given response
times a free :math:`1 + A e^{-t/\tau}`. What lies across the axis decays.

Time is in units of the scan's length, and amplitude in units of its width.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qiskit_nzcz._common.arrays import Array

_MOST_STEPS = 240


class Knobs(NamedTuple):
    """The model's parameters, each a number or an array of trials.

    Attributes:
        rate: 2 J2, in turns.
        centre: The place of the resonance once the line has settled.
        slope: k, in turns.
        delay: What the pulse's edges add to its length.
        damping: The rate of decay.
        bend: c.
        drift: A times the scan's middle.
        log_tau: Of the free exponential.
    """

    rate: Array
    centre: Array
    slope: Array
    delay: Array
    damping: Array
    bend: Array
    drift: Array
    log_tau: Array


class ChevronModel:
    """The model on a scan's points.

    Args:
        times: Each point's duration.
        places: Each point's amplitude, from 0 to 1.
        middle: The amplitude of place 1/2. It is None if 0 is not far from the scan.
        response: The known step response against time.
        longest_step: Over which the detuning may be taken as constant.
    """

    def __init__(
        self,
        times: Array,
        places: Array,
        middle: float | None,
        response: Callable[[Array], Array],
        longest_step: float,
    ) -> None:
        self._places, self._column = np.unique(places, return_inverse=True)
        self._middle = middle
        step = max(longest_step, times.max() / _MOST_STEPS)
        lengths = np.unique(np.append(times, 0))
        cuts = np.ceil(np.diff(lengths) / step - 1e-6).astype(int)
        parts = map(np.linspace, lengths[:-1], lengths[1:], cuts + 1)
        self._edges = np.append(0, np.concatenate([part[1:] for part in parts]))
        self._row = np.searchsorted(self._edges, times - 1e-9)
        self._midpoints = (self._edges[1:] + self._edges[:-1]) / 2
        self._known = response(self._midpoints)

    def moved(self, trials: Array) -> Array:
        """Return the population of 02 at each point, for ``trials`` of shape ``(..., knobs)``."""
        knobs = Knobs(*np.moveaxis(trials, -1, 0)[..., None])  # each broadcasts against the places
        shape = (*trials.shape[:-1], len(self._places))
        x, y, z = np.zeros(shape), np.zeros(shape), np.ones(shape)
        heights = [z]
        for k, length in enumerate(np.diff(self._edges)):
            detuning = self._detuning(knobs, k)
            speed = np.sqrt(knobs.rate**2 + detuning**2)
            sin, cos = knobs.rate / speed, detuning / speed
            along = sin * x + cos * z
            across = cos * x - sin * z
            angle = 2 * np.pi * speed * (length + knobs.delay * (k == 0))
            kept = np.exp(-knobs.damping * length)
            real, imaginary = kept * np.cos(angle), kept * np.sin(angle)
            across, y = across * real - y * imaginary, across * imaginary + y * real
            x = sin * along + cos * across
            z = cos * along - sin * across
            heights.append(z)
        return (1 - np.stack(heights, axis=-2)[..., self._row, self._column]) / 2

    def _detuning(self, knobs: Knobs, step: int) -> Array:
        drift = knobs.drift * np.exp(-self._midpoints[step] / np.exp(knobs.log_tau))
        if self._middle is None:
            return knobs.slope * (self._places + drift - knobs.centre)
        amplitudes = self._middle + self._places - 0.5
        arriving = amplitudes * self._known[step] * (1 + drift / self._middle)
        beyond = arriving - (self._middle + knobs.centre - 0.5)
        return knobs.slope * beyond * (1 + knobs.bend * beyond / self._middle)
