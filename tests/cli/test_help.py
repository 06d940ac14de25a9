import re
import shlex
import time

import typer.main

from qiskit_nzcz._common import progress
from qiskit_nzcz.cli.app import app


def test_the_help_gives_every_command_an_example_that_it_accepts(nzcz):
    commands = typer.main.get_command(app).commands
    examples = [shlex.split(line) for line in re.findall(r"\$ nzcz (.*)", nzcz("--help")[1])]
    assert sorted(name for name, *_ in examples) == sorted(commands)
    for name, *arguments in examples:
        commands[name].make_context(name, arguments)
    assert "$ nzcz run ghz" in nzcz("run", "--help")[1]


def test_long_work_is_never_silent(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LONGEST_SILENCE", 0.01)
    said = ""
    with progress.never_silent():
        for _ in range(1000):
            time.sleep(0.01)
            if said := capsys.readouterr().err:
                break
    assert "still working" in said
