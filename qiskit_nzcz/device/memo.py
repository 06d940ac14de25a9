"""Results that are kept for each device, since every program of a job asks for them again."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from qiskit_nzcz.device.device import Device
from qiskit_nzcz.lines.line import Line

Function = TypeVar("Function", bound=Callable[..., Any])


class _Same:
    """Stands for one object. Hashing all that a device holds takes longer than most results."""

    def __init__(self, held: object) -> None:
        self.held = held

    def __hash__(self) -> int:
        return id(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.held is self.held


def _key(argument: Any) -> Hashable:
    if isinstance(argument, Device | Line):
        return _Same(argument)
    return tuple(argument) if isinstance(argument, list | range) else argument


def remembered(most: int) -> Callable[[Function], Function]:
    """Keep a function's latest results, like ``lru_cache``. No caller may change them.

    A device or a line counts by its identity, and a list arrives as a tuple.
    """

    def decorate(function: Function) -> Function:
        @lru_cache(maxsize=most)
        def kept(*keys: Hashable) -> Any:
            return function(*(key.held if isinstance(key, _Same) else key for key in keys))

        @wraps(function)
        def call(*arguments: Any) -> Any:
            return kept(*map(_key, arguments))

        return cast(Function, call)

    return decorate
