"""A line's delay moves the flux on the chip, but for the whole samples that the device knows of."""

from dataclasses import replace

import numpy as np
import pytest
from benches import with_delays
from helpers import layers

import qiskit_nzcz as nz
from qiskit_nzcz.playback.other_chip import on_chip
from qiskit_nzcz.playback.signals import FluxStream, chip_flux

FINE = 10
"""Simulated steps in a sample, at 1 GS/s."""


@pytest.mark.parametrize(
    ("true", "believed", "left"),
    [(3.3, 0, 3.3), (-3.3, 0, -3.3), (3.3, 3.3, 0.3), (-3.3, -3.3, 0.7), (-2, 4, -6)],
)
def test_flux_is_late_by_what_is_not_made_up_for(true, believed, left):
    """All three are in samples. Only the first qubit's line has a delay."""
    plain = nz.compile_circuit(layers(3, qubits=3), nz.load_device("starmon3_qblox"))
    end = plain.schedule.duration + 20
    undelayed, step = chip_flux(plain, plain._timeline, [0, 1], end)
    expected = np.repeat(undelayed, round(step * 1e9 * FINE), axis=1)
    expected[0] = np.roll(expected[0], round(left * FINE))
    assert np.abs(expected).max(axis=1).min() > 0.01

    program = replace(plain, device=with_delays(plain.device, (believed, 0, 0)))
    played = on_chip(program, with_delays(plain.device, (true, 0, 0)))  # as a VirtualChip does
    whole, step = chip_flux(played, played._timeline, [0, 1], end)
    stream = FluxStream(played, played._timeline, [0, 1])
    streamed = np.hstack([stream.window(10, 33), stream.window(33, end - 10)])

    repeats = round(step * 1e9 * FINE)
    inside = slice(10 * FINE, -10 * FINE)  # without what has rolled around
    for found in (np.repeat(whole, repeats, axis=1)[:, inside], np.repeat(streamed, repeats, 1)):
        np.testing.assert_allclose(found, expected[:, inside], atol=1e-12)
