"""LabOne Q's errors, log and handling of Ctrl-C, in our terms."""

import logging
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from logging.handlers import BufferingHandler

from qiskit_nzcz._common.errors import NetZeroWarning
from qiskit_nzcz.runners.lab import vendor_errors


@contextmanager
def translated(doing: str, advice: str) -> Iterator[None]:
    """Raise LabOne Q's errors as ours. If there is none, warn of what it has logged.

    A clamped filter and an overloaded input are such entries in its log, and nothing more.
    """
    logger = logging.getLogger("laboneq")
    log = BufferingHandler(capacity=2**31)
    log.setLevel(logging.WARNING)
    level = logger.level
    if not logger.isEnabledFor(logging.WARNING):
        logger.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        with vendor_errors(doing, advice):
            try:
                yield
            except CancelledError:  # LabOne Q takes Ctrl-C for itself, and cancels its tasks
                raise KeyboardInterrupt from None
    finally:
        logger.removeHandler(log)
        logger.setLevel(level)
    for message in dict.fromkeys(record.getMessage() for record in log.buffer):
        warnings.warn(f"LabOne Q warns: {message}", NetZeroWarning, stacklevel=3)
