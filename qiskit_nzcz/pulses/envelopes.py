"""The building blocks of pulses. Parameters may be arrays; time is the result's last axis."""

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.device.working_point import Move

_PROPER_TIME = np.linspace(0, 0.5, 129)


def martinis_geller(
    pair: Pair, samples: ArrayLike, theta_f: ArrayLike, lambda_2: ArrayLike, sign: int = 1
) -> Array:
    r"""Return a fast-adiabatic pulse to the crossing on the side ``sign``, as flux from idle.

    .. math:: \theta(\tau) = \theta_i + \tfrac12 (\theta_f - \theta_i)(1 - \cos 2\pi\tau)
              + \lambda_2 (1 - \cos 4\pi\tau), \qquad dt \propto \sin\theta \, d\tau

    where :math:`\tan\theta = 2 J_2 / \epsilon`, and :math:`\epsilon` is the distance of 02 from 11.
    The first and last samples lie at :math:`\theta_i`. After Martinis and Geller,
    Phys. Rev. A 90, 022307. Pulses of fewer ``samples`` than the longest are filled up with zeros.
    """
    values = np.broadcast_arrays(samples, theta_f, lambda_2)
    lengths, final, second = (value.reshape(-1, 1) for value in values)
    places = np.arange(np.max(samples))
    lead = pair.working_point.lead
    initial = np.arctan2(2 * pair.j2, abs(lead.mode.frequency - lead.frequency))

    def theta(tau: Array) -> Array:
        rise = 1 - np.cos(2 * np.pi * tau)
        series = initial + (final - initial) / 2 * rise + second * 2 * rise * (2 - rise)
        return np.clip(series, initial, np.pi - 1e-3)

    # The pulse is symmetric, so proper time is integrated up to its middle only.
    pace = np.sin(theta(_PROPER_TIME))
    elapsed = np.cumsum(pace, axis=1) - (pace + pace[:, :1]) / 2
    wanted = 1 - np.abs(places * (2 / np.maximum(lengths - 1, 1)) - 1)
    apart = 2.0 * np.arange(len(final))[:, None]  # lets one interpolation serve every row
    known = (elapsed / elapsed[:, -1:] + apart).ravel()
    tau = np.interp(wanted + apart, known, np.tile(_PROPER_TIME, len(final)))

    frequency = lead.frequency - lead.direction * 2 * pair.j2 / np.tan(theta(tau))
    frequency[(places == 0) | (places == lengths - 1)] = lead.mode.frequency
    flux = np.where(places < lengths, lead.flux(frequency, sign), 0)
    return flux.reshape(*values[0].shape, len(places))


def correction(samples: int, amplitude: ArrayLike) -> Array:
    """Return one period of a sine: a zero-average pulse that moves a qubit's mean frequency."""
    return np.multiply.outer(amplitude, np.sin(2 * np.pi * (np.arange(samples) + 0.5) / samples))


def drag(samples: int, amplitude: float, beta: float) -> Array:
    """Return a raised cosine with ``beta`` times its derivative (per sample) in quadrature."""
    angle = np.pi * (np.arange(samples) + 0.5) / samples
    return amplitude * (np.sin(angle) ** 2 + 1j * beta * np.sin(2 * angle) * np.pi / samples)


def square(move: Move, samples: int) -> Array:
    """Return a square pulse that shares its time between both sides, for the least area."""
    near, far = move.heights
    samples_on_near_side = round(samples * far / (far - near))
    return np.where(np.arange(samples) < samples_on_near_side, near, far)


def held_pulse(move: Move, samples: int) -> Array:
    """Return a square pulse of zero area, whose height is right while the lead is at its own."""
    if move.is_symmetric:  # an odd sample in the middle stays at idle, as the lead's gap does
        return move.heights[0] * np.sign((samples - 1) / 2 - np.arange(samples))
    return without_area(np.pad(square(move, max(samples - 2, 0)), 1))[:samples]


def without_area(pulse: Array, lengths: ArrayLike | None = None) -> Array:
    """Let the first and last samples, which are far from the crossing, take up a pulse's area."""
    places = np.arange(pulse.shape[-1])
    last = places[-1] if lengths is None else np.expand_dims(lengths, -1) - 1
    pulse -= ((places == 0) | (places == last)) * pulse.sum(axis=-1, keepdims=True) / 2
    return pulse


def on_modes(
    pair: Pair, pulses: Array, lengths: ArrayLike | None = None, *, bipolar: bool = True
) -> Array:
    """Return the flux of a gate's modes, shape ``(..., modes, n)``, for the lead's ``pulses``.

    The held modes wait at the working point, on both sides if ``bipolar``. They do so for each
    pulse's entry of ``lengths``, or else for all n samples.
    """
    point = pair.working_point
    *batch, samples = pulses.shape
    flux = np.zeros((*batch, len(point.modes), samples))
    flux[..., point.row(point.lead), :] = pulses
    for move in point.held:
        each = np.broadcast_to(samples if lengths is None else lengths, batch)
        for length in np.unique(each).tolist():
            pulse = held_pulse(move, length) if bipolar else move.heights[0]
            flux[each == length, point.row(move), :length] = pulse
    return flux


def detuned(envelope: Array, turns_per_sample: ArrayLike) -> Array:
    """Return a drive's envelope as a qubit sees it that lies below the drive's frequency."""
    middles = np.arange(envelope.shape[-1]) + 0.5
    return envelope * np.exp(2j * np.pi * np.multiply.outer(turns_per_sample, middles))
