"""Work spread over this machine's cores, or over an executor of the caller's."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import lru_cache
from typing import TypeVar

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.progress import track

T = TypeVar("T")
Item = TypeVar("Item")
_FIRST_PROCESS = os.getpid()


def is_forked() -> bool:
    """Return whether this process is a fork of the one that loaded the package."""
    return os.getpid() != _FIRST_PROCESS


@lru_cache
def _pool(process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(os.cpu_count() or 1, 8), thread_name_prefix="nzcz")


def in_threads(work: Callable[[Item], T], items: Iterable[Item]) -> Iterable[T]:
    """Map over the package's own threads. ``work`` must not use them itself."""
    return _pool(os.getpid()).map(work, items)


def run_tasks(
    work: Callable[[Item], T],
    items: Sequence[Item],
    label: str,
    *,
    executor: Executor | None,
    progress: bool,
) -> list[T]:
    """Return ``work`` of each item, in order, from ``executor`` or else from this thread."""
    if executor is None:
        return [work(item) for item in track(items, label, show=progress)]
    if not hasattr(executor, "submit"):
        raise NetZeroError(f"Expected a concurrent.futures executor, got {executor!r}.")
    futures = [executor.submit(work, item) for item in items]
    try:
        return [future.result() for future in track(futures, label, show=progress)]
    except BaseException:
        for future in futures:
            future.cancel()
        raise
