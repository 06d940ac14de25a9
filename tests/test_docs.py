"""The manual's examples and the tutorials run as they are written."""

import importlib
import json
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
MARKS = {
    "7_logical_memory": (pytest.mark.slow, pytest.mark.xdist_group("surface17")),
    "8_qiskit_dynamics": pytest.mark.dynamics,
}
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
    for link in re.findall(r"\]\((?!http)([^)#]+)", re.sub(r"`[^`\n]+`", "", text)):
        assert (page.parent / link).exists()


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_runs_without_warnings(notebook, tmp_path):
    command = [sys.executable, ROOT / "tests" / "run_notebook.py", notebook]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda path: path.stem)
def test_a_tutorial_holds_its_outputs_and_is_small(path):
    text = path.read_text(encoding="utf-8")
    cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "code"]
    assert all(cell["execution_count"] for cell in cells)
    assert len(text) < 250_000
    assert str(ROOT) not in text


def test_the_tables_of_keys_are_those_of_the_schema(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    page = (ROOT / "docs/device.md").read_text(encoding="utf-8")
    assert importlib.import_module("reference").with_device_keys(page) == page
