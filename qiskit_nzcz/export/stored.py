"""A program as an instrument stores it: filtered in part, cut at each gate's end, and rounded."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz.lines.line import Cascade
from qiskit_nzcz.lines.stages import Section, Stage
from qiskit_nzcz.pulses.schedule import Schedule
from qiskit_nzcz.pulses.timeline import Timeline
from qiskit_nzcz.transpiler.program import Program, Waveforms

DAC_STEPS = 32767
"""Full scale of a 16-bit converter."""


@dataclass
class ChannelFilters:
    """How one flux line is inverted.

    Attributes:
        on_instrument: The line's stages that the instrument inverts.
        in_samples: The stages that are inverted in the stored samples, wholly or in part.
        sections: What the instrument's filters do.
        residual: What the stored samples go through first. With ``sections`` it is the inverse.
        settings: The filters in the instrument's own terms.
        latency: How many samples they delay the output.
    """

    on_instrument: list[Stage] = field(default_factory=list)
    in_samples: list[Stage] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    residual: list[Section] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    latency: int = 0

    def place(self, stage: Stage, rate: float, *, on_instrument: bool) -> None:
        """Put a stage's exact inverse on the instrument, or into the samples."""
        (self.on_instrument if on_instrument else self.in_samples).append(stage)
        numerator, denominator = stage.section(rate)
        (self.sections if on_instrument else self.residual).append((denominator, numerator))


@dataclass(frozen=True, eq=False)
class StoredProgram:
    """A program as an instrument holds it.

    Attributes:
        program: What was compiled.
        schedule: The same, with samples in units of full scale.
        filters: For each flux line in use, how it is inverted.
        full_scale: The volts of a flux sample of 1.
        real_time: Whether the instrument's filters do any of that.
        shots: How often the program is played, or None for once and without a loop.
        shot_wait: The samples between two shots, in which the qubits relax.
        keeps_tails: Whether each line's flux is stored in one piece, so that no tail is cut.
    """

    program: Program
    schedule: Schedule
    filters: dict[int, ChannelFilters]
    full_scale: float
    real_time: bool
    shots: int | None = None
    shot_wait: int = 0
    keeps_tails: bool = False

    @property
    def latency(self) -> int:
        """The samples by which the real-time filters delay the flux. Drives must wait as long."""
        return max((channel.latency for channel in self.filters.values()), default=0)

    @cached_property
    def drive_qubits(self) -> list[int]:
        """The qubits that need a drive channel, which carries their readout triggers too."""
        measured = {op.qubits[0] for op in self.schedule.walk() if op.name == "measure"}
        return sorted(measured.union(self.program.schedule.gate_qubits))

    def output(self, modes: list[int]) -> Callable[[Array], Array]:
        """Return fresh real-time filters, from stored flux to volts."""
        cascades = [Cascade(self.filters[q].sections if q in self.filters else []) for q in modes]
        return lambda flux: (
            self.full_scale
            * np.array([cascade(row) for cascade, row in zip(cascades, flux, strict=True)])
        )

    def waveforms(self) -> Waveforms:
        """Return what leaves the instrument, without the filters' latency or any advance."""
        meant = self.program.waveforms()
        qubits = range(len(self.program.device.qubits))
        modes = list(range(len(self.program.device.modes)))
        timeline = Timeline(self.schedule.unrolled())
        volts = self.output(modes)(timeline.flux(modes, 0, self.schedule.duration))
        return replace(
            meant, flux_awg=volts, drive=timeline.drive(qubits, 0, self.schedule.duration)
        )


def round_drive(samples: Array) -> Array:
    """Round to the nearest step."""
    return np.round(samples * DAC_STEPS) / DAC_STEPS
