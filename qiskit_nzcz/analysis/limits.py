"""What a fit that finds nothing can rule out: to see no effect does not show that it is 0."""

from typing import NamedTuple

from scipy.special import stdtrit

_CONFIDENCE = 0.99


def upper_limit(value: float, error: float, freedom: float) -> float:
    """Return the size that a value is below, given its error and that one's degrees of freedom.

    A value that cannot be negative but came out so shows an error of that size, which counts too.
    """
    return abs(value) + _margin(error, freedom)


def is_found(value: float, error: float, freedom: float) -> bool:
    """Return whether a value stands clear above 0."""
    return value > _margin(error, freedom)


def _margin(error: float, freedom: float) -> float:
    return float(stdtrit(max(freedom, 1), _CONFIDENCE) * error)


class Effect(NamedTuple):
    """What a fit looks for: its ``name``, the size that ``matters`` for a gate, and a ``remedy``.

    Sizes are shown in multiples of ``unit``, which is written as ``symbol``.
    """

    name: str
    matters: float
    remedy: str
    unit: float = 0.01
    symbol: str = "%"

    def not_found(self, limit: float) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return notes and doubts, of a fit that can only say that the size is below ``limit``."""
        size = f"{float(f'{limit / self.unit:.2g}'):g} {self.symbol}"
        if limit <= self.matters:
            return (f"The fit finds no {self.name}, and rules out more than {size}.",), ()
        doubt = (
            f"The fit finds no {self.name}, but cannot rule out {size}, and "
            f"{self.matters / self.unit:g} {self.symbol} matters for a gate. {self.remedy}"
        )
        return (), (doubt,)

    def remarks(
        self, value: float, error: float, freedom: float
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return notes and doubts about a fitted size. There are none if it stands clear of 0."""
        if is_found(value, error, freedom):
            return (), ()
        return self.not_found(upper_limit(value, error, freedom))
