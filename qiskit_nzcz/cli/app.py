"""The list of commands."""

from typing import Annotated

import typer

import qiskit_nzcz
from qiskit_nzcz.cli import circuits, devices, fits, gates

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
    gates.compare,
    gates.budget,
    gates.reproduce,
):
    app.command()(_command)
for _fit in (fits.fit_line, fits.fit_chevron, fits.fit_arc):
    app.command()(_fit)
app.add_typer(devices.app, name="device")
