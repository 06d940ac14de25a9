"""``nzcz tune-up``: a tune-up through a folder, for labs with their own control software."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import check_free, write_files
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import choose_pair, open_device
from qiskit_nzcz.cli.tables import print_table, print_written

if TYPE_CHECKING:
    from qiskit_nzcz._common.arrays import Array
    from qiskit_nzcz.tuneup.rounds import Round

_FIGURE = "tune_up.png"


def tune_up(
    out: Annotated[Path, Option(help="The folder for the rounds and the result.")] = Path("tuned"),
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    shape: Annotated[str | None, Option(help="net_zero (the default), sudden or unipolar.")] = None,
    shots: Annotated[int, Option(help="Of each program.")] = 1000,
    format: options.ExportFormat = "npz",
    calibration: Annotated[
        Path | None, Option(help="A file with the lab's own sx and x, and other pairs' CZs.")
    ] = None,
    previous: Annotated[Path | None, Option(help="An earlier result's folder, to retune.")] = None,
    virtual: options.VirtualChipName = None,
    seed: Annotated[int | None, Option(help="Of the simulated chip's shots.")] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the result's files. Stored counts are kept.")
    ] = False,
) -> None:
    """Tune a CZ on your chip, from counts.

    Each call writes the next round's programs. Run them, save their counts in the round's folder,
    and give the same command again.
    """
    chip = open_device(device)
    indices = choose_pair(chip, pair)
    if seed is not None and virtual is None:
        raise nz.NetZeroError(
            "--seed is for a simulated chip. Give --virtual too, or leave it out."
        )
    say("Starting ...", show=True)
    from qiskit_nzcz.export.exporter import FORMATS, INSTRUMENTS
    from qiskit_nzcz.plotting.style import png
    from qiskit_nzcz.tuneup.loop import Task, counts_from
    from qiskit_nzcz.tuneup.result import FILES, result_files
    from qiskit_nzcz.tuneup.rounds import BLANK_COUNTS, COUNTS

    check_choice("format", format, FORMATS)
    was_finished = (out / _FIGURE).exists()
    check_free([out / name for name in (*FILES, _FIGURE)], overwrite=overwrite)
    runner = None if virtual is None else nz.VirtualChip(open_device(virtual), seed=seed)
    given = nz.load_calibration(calibration, chip) if calibration else None
    earlier = nz.TuneUp.load(previous) if previous else None
    task = Task(chip, indices, shape, shots, given, earlier, out, progress=True, runner=runner)
    loops_shots = format in INSTRUMENTS and INSTRUMENTS[format].loops_shots

    def measure(round_: "Round") -> "Array | None":
        assert task.folder
        is_new = task.folder.export(round_, format, shots if loops_shots else None, progress=True)
        if runner:
            return counts_from(runner, round_)
        if not is_new:
            return task.folder.needed_counts(round_.plan)
        print(
            f"Run each program in {task.folder.of_round(round_.plan.number)} for {shots} shots. "
            f"Fill in {BLANK_COUNTS} there, save it as {COUNTS}, and give this command again."
        )
        return None

    result = task.run(measure)
    if result is not None:
        if was_finished or runner:
            task.warn_if_nothing_was_measured()
        files = result_files(result) | {_FIGURE: png(result.draw())}
        written = write_files(out, files, overwrite=overwrite)
        _print_result(result, rehearsed=runner is not None)
        print_written(written)


def _print_result(result: "nz.TuneUp", rehearsed: bool) -> None:
    def cell(estimate: tuple[float, float] | None) -> str:
        return "{:.1e} +- {:.1e}".format(*estimate) if estimate else ""

    print_table(
        f"Tune-up of {'-'.join(result.qubits)}" + (", on a simulated chip" if rehearsed else ""),
        ["round", "programs", "misfit in the last fit", "noiseless error of its gate"],
        [[r.stage, str(r.programs), f"{r.misfit:.2f}", cell(r.error)] for r in result.rounds],
        f"The final gate takes {result.calibration.cz[0].duration * 1e9:.4g} ns. Without "
        f"decoherence its error is {cell(result.error)}, and its leakage {cell(result.leakage)}. "
        "The fitted values are in device.toml and, with their uncertainties, in tune_up.json.",
    )
    for note in result.notes:
        print(f"Note: {note}")
