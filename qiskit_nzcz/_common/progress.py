"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

T = TypeVar("T")
_QUIET_SECONDS = 2.0


def say(message: str, *, show: bool) -> None:
    """Print one line of progress."""
    if show:
        print(message, file=sys.stderr, flush=True)


def track(items: Iterable[T], label: str, *, show: bool, total: int | None = None) -> Iterator[T]:
    """Yield ``items``, with a line of progress every few seconds. Quick work prints nothing."""
    if total is None and isinstance(items, Sized):
        total = len(items)
    last = time.monotonic()
    for done, item in enumerate(items):
        if time.monotonic() - last > _QUIET_SECONDS:
            say(f"{label}: {done} of {total}", show=show)
            last = time.monotonic()
        yield item
