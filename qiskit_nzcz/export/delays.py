"""When each output starts, so that flux and drives reach the chip together.

A program's samples stand at the time of their pulse. A line whose flux arrives late must be played
early, and nothing can be played before time zero. So all other outputs wait.
"""

from typing import NamedTuple

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.export.lanes import padded
from qiskit_nzcz.lines.line import advance_samples


class Waits(NamedTuple):
    """The idle samples before each output begins the program. None is negative.

    Attributes:
        drives: Of all drives, and of the readout.
        flux: Of each mode's flux line.
    """

    drives: int
    flux: tuple[int, ...]

    @property
    def longest(self) -> int:
        """The samples by which the waits make a shot longer."""
        return max(self.drives, *self.flux)


def flux_advances(device: Device) -> list[int]:
    """Return by how many samples each mode's flux is played before the drives."""
    return [advance_samples(mode.believed_line, device.sample_rate) for mode in device.modes]


def output_waits(device: Device, grid: int = 1, least: int = 1) -> Waits:
    """Return the shortest waits. They are the same for all programs of a device.

    The drives wait a multiple of ``grid`` samples, and ``least`` or more if at all, so that their
    pulses and triggers stay on the instrument's grid.
    """
    advances = flux_advances(device)
    drives = padded(max(0, *advances), grid, least)
    return Waits(drives, tuple(drives - advance for advance in advances))
