"""The list of commands."""

from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

import qiskit_nzcz
from qiskit_nzcz.cli import circuits, devices, fits, gates, memory, tuneup


class _Entry(NamedTuple):
    summary: str
    example: str


_TASKS = {
    "Simulate a circuit": {
        "run": _Entry("Compile a circuit, simulate its pulses and report.", "ghz --cancel-zz"),
        "memory": _Entry("Find a surface code's logical error.", "--device surface17 --rounds 10"),
    },
    "Describe your chip": {
        "device": _Entry("Start, import or check a device file.", "init chip.toml"),
        "fit-arc": _Entry("Fit frequency against flux.", "arc.csv --anharmonicity-mhz -300"),
        "fit-chevron": _Entry("Fit a pair's coupling.", "run --pair A B --update chip.toml"),
        "fit-coupler": _Entry("Fit a tunable coupler.", "run --pair A B --update chip.toml"),
        "fit-line": _Entry("Fit a flux line's distortion.", "run --qubit A --update chip.toml"),
        "fit-oscillation": _Entry("Fit a measured CZ's phases.", "dataset.hdf5"),
    },
    "Tune gates": {
        "calibrate": _Entry("Tune them on the device file's model.", "--out gates.toml"),
        "tune-up": _Entry("Tune a CZ on a chip, from counts.", "--virtual starmon3_actual"),
        "bring-up": _Entry("Measure a whole chip and tune it, from guesses.", "--device chip.toml"),
    },
    "Write for an instrument": {
        "export": _Entry("Write a circuit for an AWG.", "bell --format hdawg --out hdawg"),
    },
    "Study the gate": {
        "compare": _Entry("Show every shape of CZ side by side.", "--pair qH qM"),
        "budget": _Entry("Show what limits a CZ.", "--shape sudden"),
        "reproduce": _Entry("Set the paper's claims beside our figures.", "--out paper"),
    },
}
_EXAMPLES = {
    name: f"nzcz {name} {entry.example}"
    for entries in _TASKS.values()
    for name, entry in entries.items()
}


class _Commands(TyperGroup):
    """The help lists the commands by task, each with an example."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, _EXAMPLES)) + 2
        for task, entries in _TASKS.items():
            with formatter.section(task):
                for name, entry in entries.items():
                    formatter.write(f"  {name:{width}}{entry.summary}\n")
                    formatter.write(f"  {'':{width}}$ {_EXAMPLES[name]}\n")


class _Command(TyperCommand):
    """A command whose help lists the registered shapes. They are loaded only then."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        for option in self.params:
            if option.name == "pair" and option.multiple:
                option.nargs = 2  # Typer has no annotation for a list of pairs

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from qiskit_nzcz.pulses.shapes import SHAPES

        for option in self.params:
            if isinstance(option, TyperOption) and option.help:
                option.help = option.help.replace("{shapes}", ", ".join(SHAPES))
        super().format_help(ctx, formatter)
        formatter.write(f"\nExample:\n  $ {_EXAMPLES[str(self.name)]}\n")


app = typer.Typer(
    cls=_Commands,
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
    tuneup.bring_up,
    gates.compare,
    gates.budget,
    memory.memory,
    gates.reproduce,
    fits.fit_line,
    fits.fit_chevron,
    fits.fit_arc,
    fits.fit_coupler,
    fits.fit_oscillation,
):
    app.command(cls=_Command)(_command)
app.add_typer(devices.app, name="device")
