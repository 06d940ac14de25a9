"""The manual's examples and the tutorials run as they are written."""

import re
import shlex
import shutil
import subprocess
import sys
from unittest import mock

import pytest
from helpers import ROOT

from qiskit_nzcz.pulses.shapes import SHAPES

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
MARKS = {"2_qiskit_dynamics": pytest.mark.dynamics, "6_parity_checks": ()}
NOTEBOOKS = [
    pytest.param(p, marks=MARKS.get(p.stem, pytest.mark.slow))
    for p in sorted((ROOT / "tutorials").glob("*.ipynb"))
]


@pytest.mark.slow
@mock.patch.dict(SHAPES)  # one example adds a shape
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, nzcz, tmp_path, monkeypatch):
    text, names = page.read_text(), {}
    shutil.copytree(ROOT / "tutorials", tmp_path / "tutorials")
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            (tmp_path / name[1]).write_text(code)
        elif language == "bash":
            for command in re.findall(r"^nzcz (.*)", code, re.MULTILINE):
                status, _, messages = nzcz(*shlex.split(command, comments=True))
                assert status == 0, messages
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_runs_without_warnings(notebook, tmp_path):
    command = [sys.executable, ROOT / "tests" / "run_notebook.py", notebook]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stdout
