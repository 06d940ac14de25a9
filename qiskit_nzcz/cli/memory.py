"""``nzcz memory``: the logical error of a surface code, for some shapes of CZ side by side."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import Content, check_free, write_files
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import open_device
from qiskit_nzcz.cli.tables import print_json, print_table, print_written

if TYPE_CHECKING:
    from qiskit_nzcz.experiments import Memory

_SUFFIXES = ("json", "png", "stim")


def memory(
    device: options.DeviceName = "surface17",
    rounds: Annotated[int, Option(help="Of checks. The decay is fitted up to this, or 10.")] = 10,
    shots: Annotated[int, Option(help="Of each circuit.")] = 100_000,
    basis: Annotated[str, Option(help="Of the logical state: X or Z.")] = "Z",
    shape: Annotated[
        list[str] | None,
        Option(help="Repeat it to compare some of: {shapes}. Default: net_zero and unipolar."),
    ] = None,
    schedule: Annotated[
        str,
        Option(
            help="serial, overlapped (each kind of check is read during the other's CZs), or auto "
            "for the shorter round."
        ),
    ] = "auto",
    calibration: options.CalibrationFile = None,
    leakage_factor: Annotated[float, Option(help="Make every leak this much more likely.")] = 1.0,
    distance: Annotated[
        list[int] | None, Option(help="Extrapolate to a larger code. Repeat it for more.")
    ] = None,
    no_budget: Annotated[bool, Option("--no-budget", help="Leave out the budget.")] = False,
    seed: Annotated[int, Option(help="Of the shots.")] = 0,
    out: Annotated[
        Path | None, Option(help="A folder for each shape's result, figure and Stim circuit.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Find a surface code's logical error, and what each source adds to it."""
    chip = open_device(device)
    say("Starting ...", show=True)
    from qiskit_nzcz._common.records import json_text
    from qiskit_nzcz.plotting.style import png
    from qiskit_nzcz.pulses.shapes import SHAPES

    shapes = list(dict.fromkeys(shape or ["net_zero", "unipolar"][: 1 if calibration else 2]))
    for name in shapes:
        check_choice("shape", name, SHAPES)
    if calibration and len(shapes) > 1:
        raise nz.NetZeroError("--calibration fixes the gates. Leave it out to compare shapes.")
    names = [f"{name}.{suffix}" for name in shapes for suffix in _SUFFIXES]
    check_free([out / name for name in names] if out else [], overwrite=overwrite)
    results = {
        name: nz.experiments.memory(
            chip,
            rounds=rounds,
            shots=shots,
            basis=basis.upper(),
            shape=name,
            calibration=nz.load_calibration(calibration, chip) if calibration else None,
            leakage_factor=leakage_factor,
            budget=not no_budget,
            distances=distance or (),
            seed=seed,
            schedule=schedule,
        )
        for name in shapes
    }
    if json:
        print_json({name: result.to_dict() for name, result in results.items()})
    else:
        _print_side_by_side(chip.name, results, given=calibration is not None)
    if out:
        contents: list[Content] = []
        for result in results.values():
            contents += [json_text(result.to_dict()), png(result.draw()), result.stim_circuit]
        print_written(
            write_files(out, dict(zip(names, contents, strict=True)), overwrite=overwrite)
        )


def _print_side_by_side(device: str, results: dict[str, "Memory"], given: bool) -> None:
    columns = [_figures(result) for result in results.values()]
    names = dict.fromkeys(name for column in columns for name in column)
    first = next(iter(results.values()))
    print_table(
        f"Simulated memory on {device!r}: distance {first.distance}, basis {first.basis}, "
        f"{first.shots:,} shots each of {', '.join(map(str, first.lengths))} rounds",
        ["", *(["given gates"] if given else results)],
        [[name, *(column.get(name, "") for column in columns)] for name in names],
        "The sources do not add up, since it takes several faults together to fail."
        if first.budget
        else "",
    )


def _figures(result: "Memory") -> dict[str, str]:
    import numpy as np

    def percent(estimate: tuple[float, float] | None) -> str:
        return "{:.3%} +- {:.3%}".format(*estimate) if estimate else "too few kept"

    figures = {
        "round": f"{result.round_duration * 1e9:.0f} ns, {result.schedule}",
        "logical error per round": percent((result.logical_error, result.uncertainty)),
        **{f"  added by {source}": percent(added) for source, added in result.budget.items()},
        "the same with no leakage seen": percent(result.kept_logical_error),
        f"share of such shots in {result.rounds} rounds": f"{result.kept_share:.1%}",
        "mean detection fraction": f"{np.nanmean(result.detection_fractions):.1%}",
        "a qubit's leakage at the end": f"{result.leakage[-1].mean():.2%}",
    }
    if result.mean_noise_error:
        figures[f"distance {result.distance}, mean noise"] = percent(result.mean_noise_error)
    figures |= {f"distance {d}, extrapolated": percent(e) for d, e in result.extrapolated.items()}
    if result.suppression:
        name = "suppression factor, distance {} to {}".format(*result.suppression_distances)
        figures[name] = "{:.2f} +- {:.2f}".format(*result.suppression)
    return figures
