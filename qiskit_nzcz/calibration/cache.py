"""Tune-ups kept on disk, under a hash of all that went into them. Losing one costs only time."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import cache_folder, read_text, write_file
from qiskit_nzcz.device.device import fingerprint


@lru_cache
def _code_hash() -> str:
    """Hash the code that a tune-up runs, so that an upgrade never meets stale results."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for folder in ("lines", "device", "pulses", "simulation", "calibration"):
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def cached(content: object, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Return ``compute()``, from the cache if it holds an undamaged entry for ``content``."""
    key = fingerprint(_code_hash(), content)
    path = cache_folder() / f"{key}.json"
    with suppress(ValueError, TypeError, KeyError, RecursionError):
        entry = json.loads(read_text(path, limit_mb=1))
        if entry["checksum"] == fingerprint(key, entry["value"]):
            return entry["value"]
    value = json.loads(json.dumps(compute()))
    entry = {"format": 1, "value": value, "checksum": fingerprint(key, value)}
    with suppress(NetZeroError):  # a read-only cache is no reason to fail
        write_file(path, json.dumps(entry), overwrite=True)
    return value
