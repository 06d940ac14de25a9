"""The command as a real process: beside another, without its cache, and interrupted."""

import os
import signal
import subprocess
import sys

import pytest
from helpers import STARMON3

pytestmark = pytest.mark.slow
TUNE = ("calibrate", "--pair", "qM", "qL", "--shape", "unipolar", "--ideal-lines")
# A test run in the background ignores SIGINT, and its children would too.
MAIN = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('qiskit_nzcz', run_name='__main__')"
)


def start(cache, *arguments):
    environment = os.environ | {"NZCZ_CACHE_DIR": str(cache)}
    del environment["JAX_COMPILATION_CACHE_DIR"]
    return subprocess.Popen(
        [sys.executable, "-c", MAIN, *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_a_shared_a_missing_and_an_unwritable_cache_give_the_same_gates(tmp_path):
    (tmp_path / "file").touch()
    shared = tmp_path / "not" / "yet" / "there"
    caches = [shared, shared, tmp_path / "file" / "cache"]
    runs = [start(c, *TUNE, "--out", tmp_path / f"{k}.toml") for k, c in enumerate(caches)]
    for run in runs:
        _, messages = run.communicate()
        assert (run.returncode, "Warning" in messages) == (0, False), messages
    assert len({path.read_text() for path in tmp_path.glob("*.toml")}) == 1
    assert [path.suffix for path in shared.iterdir() if path.name != "jax"] == [".json"]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_ctrl_c_leaves_the_earlier_file_and_no_traceback(tmp_path):
    out = tmp_path / "gates.toml"
    out.write_text("earlier")
    run = start(tmp_path / "cache", "calibrate", "--out", out, "--overwrite")
    assert any("Calibrating" in line for line in run.stderr)
    run.send_signal(signal.SIGINT)
    _, messages = run.communicate()
    assert (run.returncode, "Traceback" in messages) == (130, False), messages
    assert out.read_text() == "earlier"


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "d.toml").write_text(STARMON3.replace("qH", "qé"), encoding="utf-8")
    out, _ = start(tmp_path, "device", "check", tmp_path / "d.toml").communicate()
    assert "q\\xe9-qM" in out
