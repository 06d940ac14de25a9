"""What the exporter needs to know of an AWG."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import Content
from qiskit_nzcz.device.device import Device
from qiskit_nzcz.export.stored import ChannelFilters, StoredProgram
from qiskit_nzcz.lines.stages import Exponential, Stage


def longest_first(stages: tuple[Stage, ...]) -> list[Exponential]:
    """Return the exponentials in the order in which they deserve a real-time filter."""
    return sorted((s for s in stages if isinstance(s, Exponential)), key=lambda s: -s.tau)


def one_pole(stage: Exponential, rate: float) -> tuple[float, float]:
    """Return a and k of the exact inverse y = (1 - k) x + k u, where u += a (x - u)."""
    numerator, _ = stage.section(rate)
    pole = -numerator[1] / numerator[0]
    return float(1 - pole), float(stage.amplitude / (numerator[0] * pole)) if pole else 0.0


class Instrument(ABC):
    """An export format with a sequencer."""

    label: ClassVar[str]
    rates: ClassVar[tuple[float, ...]] = ()
    """The sample rates that it can run at; none listed means any."""
    loops_shots: ClassVar[bool] = False
    """Whether :meth:`write` follows ``stored.shots``. If not, that option is refused."""
    one_clock: ClassVar[bool] = False
    """Whether all channels share a program. If not, each sequencer has its ``lead_samples``."""

    def check_device(self, device: Device) -> None:
        """Refuse a device whose sample rate the instrument lacks."""
        if self.rates and not any(abs(device.sample_rate - rate) < 1 for rate in self.rates):
            offered = " or ".join(f"{rate / 1e9:g}" for rate in self.rates)
            raise NetZeroError(
                f"The {self.label} runs at {offered} GS/s, but device {device.name!r} is at "
                f"{device.sample_rate / 1e9:g}. If that is your instrument, set "
                f"awg.sample_rate_ghz to {offered}; the presets starmon3 and starmon3_qblox are at "
                "2.4 and 1. For any other, export as npz or csv."
            )

    @abstractmethod
    def full_scale(self, device: Device) -> float:
        """Return the volts that a flux sample of 1 stands for."""

    @abstractmethod
    def filters(
        self, stages: Mapping[int, tuple[Stage, ...]], rate: float
    ) -> dict[int, ChannelFilters]:
        """Share the inverse of each qubit's ``stages`` between the instrument and the samples."""

    def retimed(self, stored: StoredProgram) -> StoredProgram:
        """Return the program with any change that the instrument's feedback needs, or refuse it."""
        return stored

    @abstractmethod
    def write(self, stored: StoredProgram) -> tuple[dict[str, Content], list[dict[str, Any]]]:
        """Return the files by name, and the manifest's entry for each sequencer."""

    def check_limit(self, where: str, what: str, found: int, most: int, remedy: str) -> None:
        """Refuse more of something than the instrument holds."""
        if found > most:
            raise NetZeroError(
                f"{where} needs {found:,} {what}, and the {self.label} has {most:,}. {remedy}"
            )
