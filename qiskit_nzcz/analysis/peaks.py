"""The qubit's line in a map of spectroscopy against flux."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.tables import merged
from qiskit_nzcz.analysis.residuals import robust_spread

_LEAST_FREQUENCIES = 10
_CLEAR = 5
"""A peak stands this many times the noise above its trace's background."""


def find_peaks(biases: Array, frequencies: Array, signal: Array) -> tuple[Array, Array, int]:
    """Return the biases that show a peak or a dip, its frequency at each, and how many show none.

    The background follows the bias, as the readout resonator moves. So each trace has its own.
    """
    points, signal = merged(np.column_stack([biases, frequencies]), signal)
    biases, starts = np.unique(points[:, 0], return_index=True)
    traces = zip(
        biases, np.split(points[:, 1], starts[1:]), np.split(signal, starts[1:]), strict=True
    )
    found = []
    for bias, axis, trace in traces:
        if len(axis) < _LEAST_FREQUENCIES:
            continue
        noise = robust_spread(np.diff(trace)) / np.sqrt(2)
        height = gaussian_filter1d(trace - np.median(trace), 0.8, mode="nearest")
        top = int(np.argmax(np.abs(height)))
        if 0 < top < len(axis) - 1 and abs(height[top]) > _CLEAR * noise:
            before, at, after = height[top - 1 : top + 2]  # a parabola through them has its vertex:
            place = top + (before - after) / (2 * (before - 2 * at + after))
            found.append((bias, np.interp(place, np.arange(len(axis)), axis)))
    peaks = np.reshape(found, (-1, 2))
    return peaks[:, 0], peaks[:, 1], len(biases) - len(peaks)
