"""The way of flux from the target samples to the AWG, and from the AWG to the chip."""

from collections.abc import Callable, Sequence

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.device.memo import remembered
from qiskit_nzcz.device.transmon import Transmon
from qiskit_nzcz.lines.line import (
    Cascade,
    Lag,
    advance_samples,
    forward_sections,
    inverse_sections,
    oversampling,
    rise_sections,
)

_forward_sections = remembered(256)(forward_sections)
_inverse_sections = remembered(256)(inverse_sections)


class Arrival:
    """What becomes of an output's volts on their way to its ``mode``, with ``fine`` steps a sample.

    The output plays ``advance`` samples early. If that is more than the line's delay, flux would
    come before its volts. So all of it is given ``lookahead`` samples late.
    """

    def __init__(
        self, mode: Transmon, rate: float, fine: int, advance: int, lookahead: int
    ) -> None:
        self._volts = mode.volts_per_flux_quantum
        self._fine = fine
        self._stages = Cascade(_forward_sections(mode.line, rate))
        self._rise = Cascade(rise_sections(mode.line, rate * fine))
        # Whole steps only: sharing an edge between two would act as a rise time.
        steps = advance_samples(mode.line, rate * fine) + (lookahead - advance) * fine
        self._lag = Lag(max(steps, 0))

    def __call__(self, volts: Array) -> Array:
        held = np.repeat(self._stages(volts / self._volts), self._fine, axis=-1)
        return self._lag(self._rise(held))


def early_samples(mode: Transmon, rate: float, advance: int) -> int:
    """Return how many samples before its time a mode's flux begins to arrive."""
    return max(advance - advance_samples(mode.line, rate), 0)


def arriving(mode: Transmon, volts: Array, rate: float, fine: int, advance: int) -> Array:
    """Return the flux that a whole waveform gives one mode, from rest."""
    early = early_samples(mode, rate, advance)
    return Arrival(mode, rate, fine, advance, early)(_extended(volts, early))[..., early * fine :]


def _extended(volts: Array, samples: int) -> Array:
    """Return volts that end on further idle ``samples``."""
    if not samples:
        return volts
    return np.concatenate([volts, np.zeros((*volts.shape[:-1], samples))], axis=-1)


class FluxPath:
    """The lines of some ``modes``, from rest. Each call continues the timeline of the last.

    Flux has shape ``(..., modes, time)``. Volts have a row for each of ``channels``: those modes,
    then the others whose lines make up for crosstalk.

    The volts are made for ``device``. They reach ``chip`` if that is given, and else that device.

    Volts stand at the time of their pulse. An instrument plays each channel ``advances`` samples
    before that, to make up for the delay that the device believes in.
    """

    def __init__(
        self,
        device: Device,
        modes: Sequence[int],
        *,
        predistortion: bool = True,
        chip: Device | None = None,
    ) -> None:
        chip = chip or device
        rate = device.sample_rate
        self.channels = flux_channels(chip, flux_channels(device, modes))
        self._count = len(modes)

        believed = [device.modes[q] for q in self.channels]
        self._believed_volts = _volts_per_flux_quantum(believed)
        self._inverse = [
            Cascade(_inverse_sections(q.believed_line, rate) if predistortion else [])
            for q in believed
        ]
        crosstalk = _crosstalk(device, self.channels)
        self._unmixing = np.eye(len(self.channels))[:, : self._count]
        if crosstalk is not None and predistortion:
            self._unmixing = np.linalg.inv(crosstalk)[:, : self._count]

        true = [chip.modes[q] for q in self.channels]
        self.oversampling = oversampling((q.line for q in true), rate)
        self.step = 1 / (rate * self.oversampling)
        self.advances = [advance_samples(q.believed_line, rate) for q in believed]
        lines = list(zip(true, self.advances, strict=True))
        self.lookahead = max((early_samples(q, rate, advance) for q, advance in lines), default=0)
        self._arrivals = [
            Arrival(q, rate, self.oversampling, advance, self.lookahead) for q, advance in lines
        ]
        self._mixing = _crosstalk(chip, self.channels)
        self._has_crosstalk = crosstalk is not None or self._mixing is not None

    def compensated(self, target: Array) -> Array:
        """Return what each channel's line must deliver, given the crosstalk."""
        return self._unmixing @ target if self._has_crosstalk else target

    def to_awg(self, target: Array) -> Array:
        """Return the volts that the AWG plays for ``target``, in flux quanta."""
        return _each(self._inverse, self.compensated(target)) * self._believed_volts

    def to_chip(self, volts: Array) -> Array:
        """Return the flux on the chip, with ``oversampling`` steps per sample.

        With a ``lookahead``, these must be all of the volts. A stream takes :meth:`late` instead.
        """
        flux = self.late(_extended(volts, self.lookahead))
        return flux[..., self.lookahead * self.oversampling :]

    def late(self, volts: Array) -> Array:
        """Return the flux that was on the chip ``lookahead`` samples before each of ``volts``."""
        if self._mixing is None:
            return _each(self._arrivals, volts, self.oversampling)[..., : self._count, :]
        felt = np.flatnonzero(self._mixing[: self._count].any(axis=0))  # on a large chip, few are
        flux = _each([self._arrivals[k] for k in felt], volts[..., felt, :], self.oversampling)
        return self._mixing[: self._count, felt] @ flux

    def through(self, target: Array) -> Array:
        """Return the flux on the chip for ``target``."""
        return self.to_chip(self.to_awg(target))


def _volts_per_flux_quantum(modes: Sequence[Transmon]) -> Array:
    return np.array([q.volts_per_flux_quantum for q in modes]).reshape(-1, 1)


def _crosstalk(device: Device, channels: Sequence[int]) -> Array | None:
    """Return the crosstalk among ``channels``. A mode with no flux line takes no part in it."""
    if device.crosstalk is None:
        return None
    wired = np.array([device.modes[q].tunable for q in channels], dtype=bool)
    matrix = np.array(device.crosstalk)[np.ix_(channels, channels)]
    return np.where(np.outer(wired, wired), matrix, np.eye(len(channels)))


def flux_channels(device: Device, modes: Sequence[int]) -> list[int]:
    """Return ``modes``, followed by the other flux lines if there is crosstalk."""
    lines = (q for q, mode in enumerate(device.modes) if mode.tunable)
    return list(dict.fromkeys([*modes, *(lines if device.crosstalk and modes else ())]))


def _each(filters: Sequence[Callable[[Array], Array]], samples: Array, fine: int = 1) -> Array:
    result = np.empty((*samples.shape[:-1], samples.shape[-1] * fine))
    for row, cascade in enumerate(filters):
        result[..., row, :] = cascade(samples[..., row, :])
    return result


def output_volts(device: Device, modes: Sequence[int], volts: Array) -> Array:
    """Return ``volts``, shape ``(..., modes, time)``, on top of each output's idle bias."""
    return volts + np.array([device.modes[q].idle_bias for q in modes]).reshape(-1, 1)


def check_range(device: Device, modes: Sequence[int], volts: Array, start: int = 0) -> None:
    """Refuse ``volts``, shape ``(modes, time)`` from sample ``start``, that would clip.

    Each output's idle bias counts too.
    """
    total = output_volts(device, modes, volts)
    if not total.size or np.abs(total).max() <= device.output_range:
        return
    row, sample = divmod(int(np.argmax(np.abs(total))), total.shape[1])
    mode = device.modes[modes[row]]
    peak = total[row, sample]
    when = start + sample
    bias = f" with its idle bias of {mode.idle_bias:+g} V" if mode.idle_bias else ""
    raise NetZeroError(
        f"The flux channel of {mode.name} (flux_awg_q{modes[row]}) peaks at {peak:+.3f} V{bias} "
        f"at {when / device.sample_rate * 1e9:.1f} ns (sample {when}), which is "
        f"{abs(peak) / device.output_range:.2f} of the AWG's range of {device.output_range:g} V. "
        "Nothing was clipped. Raise awg.range_v, or take attenuation out of the line."
    )
