"""Compiling with Numba, once for each version of this folder's code."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from qiskit_nzcz._common.files import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def inner(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel_folder() -> Path:
    """Return where the compiled code is kept."""
    # Numba would notice a change of a function's own file, but not of one that it calls into.
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return cache_folder() / f"kernel-{hashlib.sha256(code).hexdigest()[:16]}"


def compiled(function: Function) -> Function:
    """Compile a function, and keep it in our cache if that can be written."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(kernel_folder())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder can be written
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
