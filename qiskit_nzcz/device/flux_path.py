"""The way of flux from the target samples to the AWG, and from the AWG to the chip."""

from collections.abc import Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.lines.line import (
    Cascade,
    forward_sections,
    inverse_sections,
    oversampling,
    rise_sections,
)


class FluxPath:
    """The lines of some ``qubits``, from rest. Each call continues the timeline of the last.

    Arrays have shape ``(..., qubits, time)``.
    """

    def __init__(self, device: Device, qubits: Sequence[int], *, predistortion: bool = True):
        transmons, rate = [device.qubits[q] for q in qubits], device.sample_rate
        self.oversampling = oversampling((q.line for q in transmons), rate)
        self.step = 1 / (rate * self.oversampling)
        self._volts = np.array([q.volts_per_flux_quantum for q in transmons]).reshape(-1, 1)
        self._inverse = [
            Cascade(inverse_sections(q.believed_line, rate) if predistortion else [])
            for q in transmons
        ]
        self._forward = [Cascade(forward_sections(q.line, rate)) for q in transmons]
        self._rise = [Cascade(rise_sections(q.line, rate * self.oversampling)) for q in transmons]

    def to_awg(self, target: Array) -> Array:
        """Return the volts that the AWG plays for ``target``, in flux quanta."""
        return _each(self._inverse, target) * self._volts

    def to_chip(self, volts: Array) -> Array:
        """Return the flux on the chip, with ``oversampling`` steps per sample."""
        flux = _each(self._forward, volts / self._volts)
        return _each(self._rise, np.repeat(flux, self.oversampling, axis=-1))

    def through(self, target: Array) -> Array:
        """Return the flux on the chip for ``target``."""
        return self.to_chip(self.to_awg(target))


def _each(filters: list[Cascade], samples: Array) -> Array:
    result = np.empty(samples.shape)
    for row, cascade in enumerate(filters):
        result[..., row, :] = cascade(samples[..., row, :])
    return result


def check_range(device: Device, qubits: Sequence[int], volts: Array, start: int = 0) -> None:
    """Refuse ``volts``, shape ``(qubits, time)`` from sample ``start``, that would clip."""
    if not volts.size or np.abs(volts).max() <= device.output_range:
        return
    row, sample = divmod(int(np.argmax(np.abs(volts))), volts.shape[1])
    peak, when = volts[row, sample], start + sample
    raise NetZeroError(
        f"The flux channel of {device.qubits[qubits[row]].name} (flux_awg_q{qubits[row]}) peaks at "
        f"{peak:+.3f} V at {when / device.sample_rate * 1e9:.1f} ns (sample {when}), which is "
        f"{abs(peak) / device.output_range:.2f} of the AWG's range of {device.output_range:g} V. "
        "Nothing was clipped. Raise awg.range_v, or take attenuation out of the line."
    )
