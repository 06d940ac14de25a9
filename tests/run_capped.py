"""Run `nzcz` with each list of arguments on standard input, with little memory to spare."""

import contextlib
import io
import json
import re
import sys
from pathlib import Path

from qiskit_nzcz.cli import main

SPARE_BYTES = 2**29


def run(arguments):
    messages = io.StringIO()
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(messages):
            main(arguments)
    except SystemExit as stop:
        return stop.code, messages.getvalue()


if __name__ == "__main__":
    import resource

    run(["run", "ghz", "--noise", "none"])  # loads the libraries and starts their threads
    used = 1024 * int(re.search(r"VmData:\s+(\d+)", Path("/proc/self/status").read_text())[1])
    resource.setrlimit(resource.RLIMIT_DATA, (used + SPARE_BYTES,) * 2)
    print(json.dumps({name: run(arguments) for name, arguments in json.load(sys.stdin).items()}))
