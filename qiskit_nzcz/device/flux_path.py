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

    Flux has shape ``(..., qubits, time)``. Volts have a row for each of ``channels``: those qubits,
    then the others whose lines make up for crosstalk.
    """

    def __init__(self, device: Device, qubits: Sequence[int], *, predistortion: bool = True):
        self.channels = flux_channels(device, qubits)
        self._count = len(qubits)
        transmons = [device.qubits[q] for q in self.channels]
        rate = device.sample_rate
        self.oversampling = oversampling((q.line for q in transmons), rate)
        self.step = 1 / (rate * self.oversampling)
        self._volts = np.array([q.volts_per_flux_quantum for q in transmons]).reshape(-1, 1)
        self._inverse = [
            Cascade(inverse_sections(q.believed_line, rate) if predistortion else [])
            for q in transmons
        ]
        self._forward = [Cascade(forward_sections(q.line, rate)) for q in transmons]
        self._rise = [Cascade(rise_sections(q.line, rate * self.oversampling)) for q in transmons]
        self._mixing = self._unmixing = None
        if device.crosstalk is not None:
            wired = np.array([q.tunable for q in transmons])
            matrix = np.array(device.crosstalk)[np.ix_(self.channels, self.channels)]
            self._mixing = np.where(np.outer(wired, wired), matrix, np.eye(len(wired)))
            self._unmixing = np.linalg.inv(self._mixing) if predistortion else np.eye(len(wired))

    def compensated(self, target: Array) -> Array:
        """Return what each channel's line must deliver, given the crosstalk."""
        return target if self._unmixing is None else self._unmixing[:, : self._count] @ target

    def to_awg(self, target: Array) -> Array:
        """Return the volts that the AWG plays for ``target``, in flux quanta."""
        return _each(self._inverse, self.compensated(target)) * self._volts

    def to_chip(self, volts: Array) -> Array:
        """Return the flux on the chip, with ``oversampling`` steps per sample."""
        flux = _each(self._forward, volts / self._volts)
        flux = _each(self._rise, np.repeat(flux, self.oversampling, axis=-1))
        return flux if self._mixing is None else self._mixing[: self._count] @ flux

    def through(self, target: Array) -> Array:
        """Return the flux on the chip for ``target``."""
        return self.to_chip(self.to_awg(target))


def flux_channels(device: Device, qubits: Sequence[int]) -> list[int]:
    """Return ``qubits``, followed by the other flux lines if there is crosstalk."""
    lines = (q for q, qubit in enumerate(device.qubits) if qubit.tunable)
    return list(dict.fromkeys([*qubits, *(lines if device.crosstalk and qubits else ())]))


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
    peak = volts[row, sample]
    when = start + sample
    raise NetZeroError(
        f"The flux channel of {device.qubits[qubits[row]].name} (flux_awg_q{qubits[row]}) peaks at "
        f"{peak:+.3f} V at {when / device.sample_rate * 1e9:.1f} ns (sample {when}), which is "
        f"{abs(peak) / device.output_range:.2f} of the AWG's range of {device.output_range:g} V. "
        "Nothing was clipped. Raise awg.range_v, or take attenuation out of the line."
    )
