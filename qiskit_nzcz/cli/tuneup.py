"""``nzcz tune-up`` and ``nzcz bring-up``: through a folder, for labs with their own software."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import check_free, write_files
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import choose_pair, open_device
from qiskit_nzcz.cli.tables import print_table, print_written

if TYPE_CHECKING:
    from qiskit_nzcz.tuneup.folder import AnyRound, Counts
    from qiskit_nzcz.tuneup.session import Session

_FIGURE = "tune_up.png"
Result = TypeVar("Result")

Out = Annotated[Path, Option(help="The folder for the rounds and the result.")]
Shape = Annotated[str | None, Option(help="net_zero (the default), sudden or unipolar.")]
Shots = Annotated[int, Option(help="Of each program.")]
Previous = Annotated[Path | None, Option(help="An earlier result's folder, to retune.")]
Seed = Annotated[int | None, Option(help="Of the simulated chip's shots.")]
Thermal = Annotated[
    float | None, Option(help="The chance that a simulated qubit starts in 1. Default: 0.")
]
Level2Reads0 = Annotated[
    float | None,
    Option(help="The chance of that on the simulated chip. Default: as for level 1."),
]
Drift = Annotated[
    float | None,
    Option(help="The simulated chip's rms drift in 1000 programs, in flux quanta. Try 3e-5."),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace the result's files. Stored counts are kept.")
]


def tune_up(
    out: Out = Path("tuned"),
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    shape: Shape = None,
    shots: Shots = 1000,
    format: options.ExportFormat = "npz",
    calibration: Annotated[
        Path | None, Option(help="A file with the lab's own sx and x, and other pairs' CZs.")
    ] = None,
    previous: Previous = None,
    virtual: options.VirtualChipName = None,
    seed: Seed = None,
    thermal: Thermal = None,
    level_2_reads_0: Level2Reads0 = None,
    drift: Drift = None,
    overwrite: Overwrite = False,
) -> None:
    """Tune a CZ on your chip, from counts.

    Each call writes the next round's programs. Run them, save their counts in the round's folder,
    and give the same command again.
    """
    chip = open_device(device)
    indices = choose_pair(chip, pair)
    runner = _start(
        virtual, seed=seed, thermal=thermal, level_2_reads_0=level_2_reads_0, drift=drift
    )
    from qiskit_nzcz.export.exporter import FORMATS
    from qiskit_nzcz.plotting.style import png
    from qiskit_nzcz.tuneup.loop import pair_session
    from qiskit_nzcz.tuneup.result import FILES, result_files

    check_choice("format", format, FORMATS)
    was_finished = (out / _FIGURE).exists()
    check_free([out / name for name in (*FILES, _FIGURE)], overwrite=overwrite)
    given = nz.load_calibration(calibration, chip) if calibration else None
    earlier = nz.TuneUp.load(previous) if previous else None
    session = pair_session(chip, indices, shape, shots, given, earlier, out, True, runner)
    if result := _go_on(session, runner, format, was_finished):
        files = result_files(result) | {_FIGURE: png(result.draw())}
        written = write_files(out, files, overwrite=overwrite)
        _print_tune_up(result, rehearsed=runner is not None)
        print_written(written)


def bring_up(
    out: Out = Path("brought_up"),
    device: options.DeviceName = "starmon3",
    pair: options.ManyPairNames = None,
    shape: Shape = None,
    shots: Shots = 1000,
    format: Annotated[
        str | None,
        Option(
            help="npz (the default), csv, hdawg, qblox or openpulse. With --virtual, programs are "
            "written only if it is given."
        ),
    ] = None,
    previous: Previous = None,
    virtual: options.VirtualChipName = None,
    seed: Seed = None,
    thermal: Thermal = None,
    level_2_reads_0: Level2Reads0 = None,
    drift: Drift = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure your chip and tune all its gates, from its idle frequencies and rough guesses.

    Each call writes the next round's programs. Run them, save their counts in the round's folder,
    and give the same command again.
    """
    chip = open_device(device)
    pairs = [choose_pair(chip, names) for names in pair] if pair else None
    runner = _start(
        virtual, seed=seed, thermal=thermal, level_2_reads_0=level_2_reads_0, drift=drift
    )
    from qiskit_nzcz.export.exporter import FORMATS
    from qiskit_nzcz.tuneup.chip.loop import chip_session
    from qiskit_nzcz.tuneup.chip.result import FILES, PAGE

    if format is not None:
        check_choice("format", format, FORMATS)
    elif runner is None:
        format = "npz"
    was_finished = (out / PAGE).exists()
    check_free([out / name for name in FILES], overwrite=overwrite)
    earlier = nz.BringUp.load(previous) if previous else None
    if shape is None:
        shape = next((cz.shape for cz in earlier.calibration.cz), None) if earlier else None
    shape = "net_zero" if shape is None else shape
    session = chip_session(chip, pairs, shape, shots, earlier, out, True, runner)
    if result := _go_on(session, runner, format, was_finished):
        written = result.save(out, overwrite=overwrite)
        _print_bring_up(result, rehearsed=runner is not None)
        print(f"The map, the notes and the data of each fit are in {out / PAGE}. To use the gates:")
        print(f"  {_next_command(out, virtual)}")
        print_written(written)


def _start(virtual: str | None, **settings: Any) -> "nz.VirtualChip | None":
    """Return the simulated chip, if there is one, with those ``settings`` that were typed."""
    typed = {name: value for name, value in settings.items() if value is not None}
    if typed and virtual is None:
        flag = next(iter(typed)).replace("_", "-")
        raise nz.NetZeroError(
            f"--{flag} is for a simulated chip. Give --virtual too, or leave it out."
        )
    say("Starting ...", show=True)
    return None if virtual is None else nz.VirtualChip(open_device(virtual), **typed)


def _go_on(
    session: "Session[Result]",
    runner: "nz.VirtualChip | None",
    format: str | None,
    was_finished: bool,
) -> Result | None:
    """Return the result, or None where the lab must first run a round.

    Programs are exported in ``format``, if that is given.
    """
    from qiskit_nzcz.tuneup.session import counts_from

    folder = session.folder
    assert folder

    def measure(round_: "AnyRound") -> "Counts | None":
        is_new = format is not None and folder.export(round_, format, progress=True)
        if runner:
            return counts_from(runner, round_)
        if not is_new:
            return folder.needed_counts(round_)
        plan = round_.plan
        print(
            f"Run each program in {folder.of_round(plan.number)} for {plan.shots} shots. Fill in "
            f"{folder.blank_file} there, save it as {folder.counts_file}, and give this command "
            "again."
        )
        return None

    result = session.run(measure)
    if result is not None and (was_finished or runner):
        session.warn_if_nothing_was_measured()
    return result


def _next_command(out: Path, virtual: str | None) -> str:
    start = (
        ["run", "bell", "--virtual", virtual] if virtual else ["export", "bell", "--out", "bell"]
    )
    files = ["--device", str(out / "device.toml"), "--calibration", str(out / "calibration.toml")]
    return shlex.join(["nzcz", *start, *files])


def _cell(estimate: tuple[float, float] | None) -> str:
    return "{:.1e} +- {:.1e}".format(*estimate) if estimate else ""


def _print_bring_up(result: "nz.BringUp", rehearsed: bool) -> None:
    print_table(
        f"Bring-up of {result.device.name!r}" + (", on a simulated chip" if rehearsed else ""),
        ["pair", "error", "leakage", "idle ZZ"],
        [
            [
                "-".join(gate.qubits),
                _cell(gate.error),
                _cell(gate.leakage),
                f"{gate.zz / 1e3:.0f} kHz",
            ]
            for gate in result.gates
        ],
        f"Without decoherence, from {result.programs} programs of {result.shots} shots.",
    )
    print_table("Left out", ["qubit or pair", "why"], list(result.left_out.items()))
    print_table(
        "Where each coupler's ZZ is least",
        ["coupler", "add to its bias"],
        [
            [name, f"{1e3 * bias.value:+.1f} +- {1e3 * bias.uncertainty:.1f} mV"]
            for name, bias in result.least_zz_biases.items()
        ],
        "These biases are not set. The gates hold for the present ones.",
    )


def _print_tune_up(result: "nz.TuneUp", rehearsed: bool) -> None:
    print_table(
        f"Tune-up of {'-'.join(result.qubits)}" + (", on a simulated chip" if rehearsed else ""),
        ["round", "programs", "misfit in the last fit", "noiseless error of its gate"],
        [[r.stage, str(r.programs), f"{r.misfit:.2f}", _cell(r.error)] for r in result.rounds],
        f"The final gate takes {result.calibration.cz[0].duration * 1e9:.4g} ns. Without "
        f"decoherence its error is {_cell(result.error)}, and its leakage {_cell(result.leakage)}. "
        "The fitted values are in device.toml and, with their uncertainties, in tune_up.json.",
    )
    for note in result.notes:
        print(f"Note: {note}")
