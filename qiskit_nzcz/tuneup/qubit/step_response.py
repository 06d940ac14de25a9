r"""A line that nobody has measured, as a sum of exponentials with fixed time constants.

A step of the volts that the file states for one flux quantum gives, behind the file's own stages,

.. math:: \Phi(t) = G + \sum_k B_k\, e^{-t / \tau_k}

That is linear in the gain G and the tails B, which a fit needs, since they can stand in for each
other. A device file holds the same line as a cascade.
"""

from collections.abc import Mapping

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import Line
from qiskit_nzcz.lines.stages import Echo, Exponential, Stage
from qiskit_nzcz.tuneup.modes import tail_name

_TAUS_NS = np.array([1.5, 3, 6, 12, 24, 50, 110, 300])
"""Any exponential is a sum over these. Slower ones act as a gain."""
WEIGHTS = ("gain", *map(tail_name, _TAUS_NS))
"""The names of G and of each B."""


def _stated(mode: Transmon) -> tuple[Stage, ...]:
    """Return the stages of a file that the fit keeps."""
    return tuple(stage for stage in mode.line.stages if not isinstance(stage, Echo))


def terms(mode: Transmon, volts: Array, rate: float) -> Array:
    """Return the flux that each of ``WEIGHTS`` multiplies, along a new last axis."""
    flux = Line(_stated(mode)).distort(volts / mode.volts_per_flux_quantum, sample_rate=rate)
    lines = (Line((Exponential(amplitude=1.0, tau=tau / 1e9),)) for tau in _TAUS_NS)
    return np.stack([flux, *(x.distort(flux, sample_rate=rate) - flux for x in lines)], axis=-1)


def last_stages(values: Mapping[str, float]) -> Line:
    """Return what follows the exponentials: a reflection, the rise and the delay."""
    echo = Echo(amplitude=values["echo_amplitude"], delay=values["echo_delay"])
    return Line((echo,), rise_time=values["rise_time"], delay=values["delay"])


def whole_line(mode: Transmon, values: Mapping[str, float], rate: float) -> Line:
    """Return the line without its gain. Each zero of the sum gives one stage of the cascade."""
    gain, *tails = (values[name] for name in WEIGHTS)
    poles = np.exp(-1e9 / (rate * _TAUS_NS))
    residues = np.array(tails) * (poles - 1) / (gain + sum(tails))
    zeros = np.sort(np.linalg.eigvals(np.diag(poles) - residues).real)
    amplitudes = (zeros - poles) / (1 - zeros)
    each = zip(amplitudes.tolist(), _TAUS_NS.tolist(), strict=True)
    exponentials = (Exponential(amplitude=amplitude, tau=tau / 1e9) for amplitude, tau in each)
    last = last_stages(values)
    stages = (*_stated(mode), *exponentials, *last.stages)
    return Line(stages, rise_time=last.rise_time, delay=last.delay)
