"""The package's exception and warning, and checks that raise them."""

import difflib
import importlib
import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType


class NetZeroError(ValueError):
    """Input that cannot be used. The message says where, what was found and what to try."""


class MissingExtraError(NetZeroError, ImportError):
    """An optional dependency is not installed."""


class NetZeroWarning(UserWarning):
    """A result was produced, but there is reason to doubt it."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put ``where`` in front of the message of an error raised inside."""
    try:
        yield
    except NetZeroError as error:
        raise NetZeroError(f"{where}{error}") from None


def suggestion(found: object, choices: Collection[str]) -> str:
    """Return a sentence that offers the choice nearest to ``found``, or all of them."""
    near = difflib.get_close_matches(str(found), list(choices), n=1)
    listed = ", ".join(list(choices)[:20]) + (", ..." if len(choices) > 20 else "")
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from: {listed}."


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse a ``value`` that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise NetZeroError(f"Unknown {name} {value!r}. {suggestion(value, choices)}")


def check_positive(name: str, value: float) -> None:
    """Refuse a ``value`` that is not a finite number above zero."""
    if not (isinstance(value, Real) and math.isfinite(value) and value > 0):
        raise NetZeroError(f"{name} must be a positive, finite number, got {value!r}.")


def check_count(name: str, value: int, *, most: int, least: int = 1) -> None:
    """Refuse a ``value`` that is not a whole number from ``least`` to ``most``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
        raise NetZeroError(
            f"{name} must be a whole number from {least} to {most:,}, got {value!r}."
        )


def check_seed(name: str, value: int | None) -> None:
    """Refuse a seed that is neither None nor a whole number from 0."""
    if value is not None and not (isinstance(value, Integral) and value >= 0):
        raise NetZeroError(f"{name} must be a whole number from 0, or None, got {value!r}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Return a module that comes with an ``extra``, or say how to install that."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the extra [{extra}], for {module} ({error}). In a clone of qiskit_nzcz, "
            f'run pip install ".[{extra}]".'
        ) from None
