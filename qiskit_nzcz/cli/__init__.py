"""The ``nzcz`` command. Its modules import Qiskit and JAX only once a command runs."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Any

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import cache_folder
from qiskit_nzcz._common.progress import never_silent
from qiskit_nzcz.cli.app import app


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _keep_compiled_kernels() -> None:
    """Let JAX keep its kernels in our cache. The command owns its process, unlike the library."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache_folder() / "jax"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
    warnings.filterwarnings("ignore", ".*persistent compilation cache")  # it then compiles anew


def _collect_less_garbage() -> None:
    """Spare the collector its passes over the libraries' objects, at import and at exit."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input gives one message and exit status 1."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may hold what the terminal cannot show
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), never_silent():
            warnings.showwarning = _show_warning
            _keep_compiled_kernels()
            _collect_less_garbage()
            app(arguments, prog_name="nzcz")
    except (NetZeroError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except MemoryError:
        print("Error: out of memory. Use a smaller circuit or fewer points.", file=sys.stderr)
        sys.exit(1)
