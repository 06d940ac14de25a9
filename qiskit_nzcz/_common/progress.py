"""Progress of long work, on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
_QUIET_SECONDS = 2.0
_LONGEST_SILENCE = 5.0


class _Heartbeat:
    """When the latest line of progress was printed, and whether a thread watches for silence."""

    last = 0.0
    watched = threading.Lock()


def say(message: str, *, show: bool) -> None:
    """Print one line of progress."""
    if show:
        _Heartbeat.last = time.monotonic()
        print(f"{message}\n", end="", file=sys.stderr, flush=True)  # whole, among threads too


@contextmanager
def never_silent(*, show: bool = True) -> Iterator[None]:
    """Say that work goes on, whenever nothing else has for some seconds."""
    if not show or not _Heartbeat.watched.acquire(blocking=False):
        yield
        return
    start = _Heartbeat.last = time.monotonic()
    finished = threading.Event()

    def watch() -> None:
        while not finished.wait(_LONGEST_SILENCE / 10):
            if time.monotonic() - _Heartbeat.last > _LONGEST_SILENCE:
                say(f"  still working after {time.monotonic() - start:.0f} s", show=True)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        _Heartbeat.watched.release()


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
