"""The filters of a qibolab flux output, as the line that they correct."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.lines.line import Line, forward_sections, inverse_sections
from qiskit_nzcz.lines.stages import MAX_TAPS, Exponential, Fir, Stage


def corrected_line(config: Mapping[str, Any], sample_rate: float) -> Line:
    """Return the line whose inverse is exactly the output's filters, in either of their forms."""
    stages: list[Stage] = []
    corrections = []
    for entry in config.get("filters") or ():
        if entry["kind"] == "exp":  # it describes the line, with tau in samples
            tau = float(entry["tau"]) / sample_rate
            stages.append(Exponential(amplitude=float(entry["amplitude"]), tau=tau))
        elif entry["kind"] == "fir":
            corrections.append(_taps(entry["coefficients"]))
        else:
            raise NetZeroError(f"a filter of the kind {str(entry['kind'])[:30]!r} is not known.")

    old_form = config.get("filter") or {}
    numerator = _taps(old_form.get("feedforward") or [1])
    for pole in old_form.get("feedback") or ():
        stage, numerator = _split_off(numerator, float(pole), sample_rate)
        stages.append(stage)

    taps = reduce(np.convolve, corrections, numerator)
    if len(taps) > 1 or not math.isclose(taps[0], 1, abs_tol=1e-5):
        stages.append(Fir(taps=tuple(taps), sample_rate=sample_rate, correction=True))
    line = Line(tuple(stages))
    forward_sections(line, sample_rate)  # each refuses an unstable filter
    inverse_sections(line, sample_rate)
    return line


def _taps(values: Any) -> Array:
    taps = np.array(values, dtype=float)
    if taps.ndim != 1 or not 1 <= len(taps) <= MAX_TAPS or not np.isfinite(taps).all():
        raise NetZeroError(f"a filter must have 1 to {MAX_TAPS} finite taps.")
    return taps


def _split_off(numerator: Array, pole: float, sample_rate: float) -> tuple[Exponential, Array]:
    """Return the exponential that a feedback tap corrects, and the feedforward taps that remain.

    The inverse of 1 + A d^n is (1 - d/z) / ((1 + A)(1 - p/z)), with p = (d + A) / (1 + A). So d is
    a real root of the feedforward taps.
    """
    roots = np.roots(numerator)
    decays = roots.real[(np.abs(roots.imag) < 1e-9) & (roots.real > 0) & (roots.real < 1)]
    if not len(decays) or not 0 < pole < 1:
        raise NetZeroError(f"the feedback tap {pole:g} corrects no decaying exponential.")
    decay = float(decays[np.argmin(np.abs(decays - pole))])
    amplitude = (pole - decay) / (1 - pole)
    rest = np.polydiv(numerator, [1, -decay])[0] * (1 + amplitude)
    return Exponential(amplitude=amplitude, tau=-1 / (sample_rate * math.log(decay))), rest
