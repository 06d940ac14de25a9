"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")
_QUIET_SECONDS = 2.0


def say(message: str, *, show: bool) -> None:
    """Print one line of progress."""
    if show:
        print(message, file=sys.stderr, flush=True)


def stages(*, show: bool) -> Callable[[str], None]:
    """Return a function that prints a line only after a few seconds without one."""
    last = time.monotonic()

    def stage(message: str) -> None:
        nonlocal last
        if time.monotonic() - last > _QUIET_SECONDS:
            say(message, show=show)
            last = time.monotonic()

    return stage


def track(items: Iterable[T], label: str, *, show: bool, total: int | None = None) -> Iterator[T]:
    """Yield ``items``, with a line of progress every few seconds. Quick work prints nothing."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    stage = stages(show=show)
    for done, item in enumerate(items):
        stage(f"{label}: {done} of {total}")
        yield item
