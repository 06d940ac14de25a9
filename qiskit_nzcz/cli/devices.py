"""``nzcz device``: starting, importing and checking a device file."""

from collections import defaultdict
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, Typer

from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import write_file
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import check_plot
from qiskit_nzcz.cli.tables import print_written

app = Typer(
    no_args_is_help=True, help="Start, import or check a device file.", rich_markup_mode=None
)


@app.command()
def init(
    file: Annotated[Path, Argument(help="The file to write.")] = Path("device.toml"),
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented device file to start from."""
    text = (files("qiskit_nzcz.device") / "template.toml").read_text(encoding="utf-8")
    print_written([write_file(file, text, overwrite=overwrite)])


@app.command("import")
def import_platform(
    platform: Annotated[Path, Argument(help="A qibolab platform's folder.", show_default=False)],
    out: Annotated[Path, Option(help="The file to write.")] = Path("device.toml"),
    qubit: Annotated[
        list[str] | None, Option(help="Take only this qubit. Repeat it for more, in their order.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a device file from a qibolab platform, and list what must still be measured."""
    from qiskit_nzcz.analysis.native import qibolab_device
    from qiskit_nzcz.analysis.native.marked import MARKS, MISSING
    from qiskit_nzcz.device.loading import parse_device

    file = qibolab_device.import_platform(platform, qubit or ())
    written = write_file(out, file.text, overwrite=overwrite)
    places = defaultdict(list)
    for mark, place, key, remark in sorted(file.remarks, key=lambda each: MARKS.index(each[0])):
        places[mark, key, remark].append(place)
    for (mark, key, remark), where in places.items():
        line = f"{mark}: {f'{key} of ' if key else ''}{', '.join(where)}. {remark}"
        print("".join(c if c.isprintable() else " " for c in line))
    print_written([written])
    if count := file.text.count(f'= "{MISSING}"'):
        print(f'Replace the {count} values that read "{MISSING}", and then check the file.')
        return
    try:
        parse_device(file.text, source=str(out))
    except NetZeroError as error:
        print(f"The platform holds a value that cannot be right. Correct it in the file.\n{error}")


@app.command()
def check(
    device: Annotated[str, Argument(help="A device file or a preset's name.")],
    plot: Annotated[
        Path | None, Option(help="A PNG file for the frequency plan, and each coupler's ZZ.")
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Show the qubits, and each pair's working point, speed limit and ZZ. Warn of odd values."""
    check_plot(plot, overwrite)
    from qiskit_nzcz.cli.device_report import draw_frequencies, print_device

    chip = print_device(device)
    if plot:
        from qiskit_nzcz.plotting.style import png

        print_written([write_file(plot, png(draw_frequencies(chip)), overwrite=overwrite)])
