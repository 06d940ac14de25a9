"""What all experiments' results and arguments have in common."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz._common.records import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate(NamedTuple):
    """A fitted value and its standard error."""

    value: float
    uncertainty: float

    def __repr__(self) -> str:
        return f"{self.value:.4g} +- {self.uncertainty:.2g}"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(Record, ABC):
    """An experiment's outcome. ``source`` says what was simulated, or that data were given."""

    source: str = "given data"

    @abstractmethod
    def draw(self) -> "Figure":
        """Return the result's figure."""

    def __repr__(self) -> str:
        figures = [
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in vars(self).items()
            if isinstance(value, float | Estimate)
        ]
        return f"<{type(self).__name__}: {', '.join([self.source, *figures])}>"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit(Result):
    """A fit to data.

    Attributes:
        notes: What was assumed or left out.
        doubts: Why the fit may be wrong. Each is also given as a warning.
    """

    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


AnyFit = TypeVar("AnyFit", bound=Fit)


def with_warnings(fit: AnyFit) -> AnyFit:
    """Return a fit, once its doubts have reached the caller of the function that made it."""
    for doubt in fit.doubts:
        warnings.warn(f"{fit.source}: {doubt}", NetZeroWarning, stacklevel=3)
    return fit
