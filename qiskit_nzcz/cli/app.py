"""The list of commands."""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperOption

import qiskit_nzcz
from qiskit_nzcz.cli import circuits, devices, fits, gates, memory, tuneup


class _Command(TyperCommand):
    """A command whose help lists the registered shapes. They are loaded only then."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from qiskit_nzcz.pulses.shapes import SHAPES

        for option in self.params:
            if isinstance(option, TyperOption) and option.help:
                option.help = option.help.replace("{shapes}", ", ".join(SHAPES))
        super().format_help(ctx, formatter)


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(qiskit_nzcz.__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From a Qiskit circuit to Net-Zero flux pulses, a simulated report and AWG files."""


for _command in (
    circuits.run,
    circuits.export,
    gates.calibrate,
    tuneup.tune_up,
    gates.compare,
    gates.budget,
    memory.memory,
    gates.reproduce,
):
    app.command(cls=_Command)(_command)
for _fit in (fits.fit_line, fits.fit_chevron, fits.fit_arc, fits.fit_oscillation):
    app.command()(_fit)
app.add_typer(devices.app, name="device")
