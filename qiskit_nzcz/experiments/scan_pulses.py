"""Pulses for scans of on-chip flux, which leave the lines out."""

from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.analysis.arguments import axis
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.pair import Pair
from qiskit_nzcz.pulses.envelopes import martinis_geller
from qiskit_nzcz.pulses.shapes import MAX_PULSE_SAMPLES

_MAX_SCAN_SAMPLES = 50_000_000


def half_samples(device: Device, duration: float | None, points: int) -> int:
    """Return the samples of each half, for a scan of so many ``points``."""
    rate = device.sample_rate
    (length,) = axis(
        "strong_duration", duration, device.timing.cz_strong, (6 / rate, MAX_PULSE_SAMPLES / rate)
    )
    check_scan(points * round(length * rate))
    return round(length * rate / 2)


def check_scan(samples: int) -> None:
    """Refuse a scan that would not fit in memory."""
    if samples > _MAX_SCAN_SAMPLES:
        raise NetZeroError(
            f"The scan has {samples:,} samples, past the limit of {_MAX_SCAN_SAMPLES:,}. "
            "Use fewer points."
        )


def equal_halves(pair: Pair, samples: int, theta_f: ArrayLike, lambda_2: ArrayLike) -> list[Array]:
    """Return the paper's two halves, which are equally long."""
    if pair.coupler:
        raise NetZeroError(
            f"{pair.name} has a tunable coupler, but this scan is of the paper's two halves, which "
            "are for a fixed coupling. Try chevron, duration_scan or compare_shapes."
        )
    sides = pair.working_point.lead.sides
    return [martinis_geller(pair, samples, theta_f, lambda_2, sign) for sign in sides]
