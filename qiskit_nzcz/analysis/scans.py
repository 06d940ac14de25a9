"""The scans that the fits take, as a simulated experiment returns them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit_nzcz._common.records import Floats
from qiskit_nzcz.analysis.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chevron(Result):
    """A square flux pulse, scanned across the 11-02 crossing.

    Attributes:
        amplitudes: In flux quanta, on the qubit that gets the gate's shaped pulse.
        durations: In seconds.
        population: What 11 loses to level 2, shape ``(durations, amplitudes)``.
    """

    kind = "chevron"

    amplitudes: Floats
    durations: Floats
    population: Floats

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_chevron

        return draw_chevron(
            source=self.source,
            amplitudes=self.amplitudes,
            durations=self.durations,
            population=self.population,
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cryoscope(Result):
    """The probability of reading 1 after each of two closing pulses, by the flux pulse's length.

    The phase of (2 p_x - 1) + i (1 - 2 p_y) falls if the pulse lowers the qubit's frequency, and
    rises if it raises it.

    Attributes:
        durations: Of the flux pulse, in seconds.
        p_x: After a closing pulse about x.
        p_y: After one about y.
    """

    kind = "cryoscope"

    durations: Floats
    p_x: Floats
    p_y: Floats

    def draw(self) -> "Figure":
        """Return the result's figure."""
        from qiskit_nzcz.plotting.scans import draw_cryoscope

        return draw_cryoscope(
            source=self.source, p_x=self.p_x, p_y=self.p_y, durations=self.durations
        )
