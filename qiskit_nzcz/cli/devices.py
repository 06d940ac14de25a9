"""``nzcz device``: starting a device file, and checking one."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from qiskit_nzcz._common.files import write_file
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import open_device
from qiskit_nzcz.cli.tables import print_table, print_written

app = Typer(no_args_is_help=True, help="Start a device file, or check one.", rich_markup_mode=None)


@app.command()
def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("device.toml"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented device file to start from."""
    text = (files("qiskit_nzcz.device") / "template.toml").read_text(encoding="utf-8")
    print_written([write_file(file, text, overwrite=overwrite)])


@app.command()
def check(device: Annotated[str, Argument(help="A device file or a preset's name.")]) -> None:
    """Show each pair's crossings, speed limit, idle ZZ and range, and warn of doubtful values."""
    chip = open_device(device)
    from qiskit_nzcz.calibration.device_checks import doubts, range_used
    from qiskit_nzcz.simulation.model import idle_zz

    print_table(
        f"Pairs of {chip.name!r}",
        [
            "pair",
            "crossings (flux quanta)",
            "speed limit",
            "suggested pulse",
            "idle ZZ",
            "range left",
        ],
        [
            [
                pair.name,
                "{:+.3f} {:+.3f}".format(*pair.crossings),
                f"{pair.speed_limit * 1e9:.1f} ns",
                f"{pair.suggested_duration * 1e9:.0f} ns",
                f"{idle_zz(chip, pair) / 1e6:.2f} MHz",
                f"{1 - range_used(chip, pair):.0%}",
            ]
            for pair in chip.pairs
        ],
    )
    print("\n".join(f"Warning: {doubt}" for doubt in doubts(chip)) or "Nothing looks doubtful.")
