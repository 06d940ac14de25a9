"""The commands that tune and study gates."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.files import check_free, write_files
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import choose_pair, open_device
from qiskit_nzcz.cli.tables import print_json, print_table, print_written


def calibrate(
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    shape: options.ShapeName = "net_zero",
    strong_ns: Annotated[
        float | None, Option(help="The strong pulse's length. Default: the device's.")
    ] = None,
    virtual_z: Annotated[bool, Option("--virtual-z", help="Correct phases by virtual Z.")] = False,
    fractional: Annotated[
        bool, Option("--fractional", help="Tune the controlled phases of any angle too.")
    ] = False,
    ideal_lines: options.IdealLines = False,
    out: Annotated[Path | None, Option(help="A TOML file to save the gates in.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Tune the CZs and the one-qubit pulses."""
    chip = open_device(device, ideal_lines)
    check_free([out] if out else [], overwrite=overwrite)
    result = nz.calibrate(
        chip,
        [choose_pair(chip, pair)] if pair else None,
        shape=shape,
        strong_duration=None if strong_ns is None else strong_ns / 1e9,
        virtual_z=virtual_z,
        fractional=fractional,
    )
    print_table(
        "Simulated without noise, through the lines",
        ["pair", "shape", "samples", "length", "error", "leakage"],
        [
            [
                "-".join(cz.qubits),
                cz.shape,
                f"{cz.strong_samples} + {cz.correction_samples}",
                f"{cz.duration * 1e9:.4g} ns",
                f"{cz.error:.1e}",
                f"{cz.leakage:.1e}",
            ]
            for cz in result.cz
        ],
    )
    if not pair:
        from qiskit_nzcz.calibration.usable import unusable_parts

        print_table("Left out as unusable", ["name", "because"], unusable_parts(chip))
    if out:
        nz.save_calibration(result, out, overwrite=overwrite)
        print_written([out])


def budget(
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    shape: options.ShapeName = "net_zero",
    json: options.Json = False,
) -> None:
    """Show a CZ's error budget: the paper's models A to E."""
    chip = open_device(device)
    result = nz.experiments.error_budget(chip, choose_pair(chip, pair), shape=shape)
    if json:
        own = {"coupler": result.coupler} if result.coupler else {}
        return print_json({"net_zero": result.net_zero, "unipolar": result.unipolar, **own})
    from qiskit_nzcz.experiments.budget import MODELS

    shapes = (result.net_zero, result.unipolar)
    print_table(
        f"Error budget ({result.source})",
        ["model", "Net-Zero error", "leakage", "unipolar error", "leakage"],
        [
            [f"{model}: {words}", *(f"{x:.4%}" for shape in shapes for x in shape[model].values())]
            for model, (_, words) in MODELS.items()
        ],
    )
    if result.coupler:
        ours, unipolar = result.coupler["net_zero"], result.coupler["unipolar"]
        rows = [[key.replace("_", " "), f"{ours[key]:.4%}", f"{unipolar[key]:.4%}"] for key in ours]
        print_table("The coupler's part in model E", ["", "Net-Zero", "unipolar"], rows)


def compare(
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    out: Annotated[Path | None, Option(help="A folder for the figure and the result.")] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Show every shape of CZ for a pair, side by side."""
    chip = open_device(device)
    check_free([out / "shapes.png", out / "shapes.json"] if out else [], overwrite=overwrite)
    result = nz.experiments.compare_shapes(chip, choose_pair(chip, pair))
    rows = {
        "duration (ns)": lambda s: f"{s.duration * 1e9:.1f}",
        "error without noise": lambda s: f"{s.noiseless_error:.1e}",
        "error with noise": lambda s: f"{s.error:.3%}",
        "leakage with noise": lambda s: f"{s.leakage:.3%}",
        "deg per mPhi0 of offset": lambda s: f"{math.degrees(s.offset_sensitivity) / 1e3:.1f}",
        "deg per 0.1 % of amplitude": lambda s: (
            f"{math.degrees(s.amplitude_sensitivity) / 1e3:.1f}"
        ),
        "worst leakage in 20 repeats": lambda s: f"{max(s.repeated_leakage):.1e}",
    }
    table = [[name, *map(cell, result.shapes.values())] for name, cell in rows.items()]
    print_json(result.to_dict()) if json else print_table(
        f"CZ shapes ({result.source})", ["", *result.shapes], table
    )
    if out:
        from qiskit_nzcz._common.records import json_text
        from qiskit_nzcz.plotting.style import png

        figure = png(result.draw())
        text = json_text(result.to_dict())
        print_written(
            write_files(out, {"shapes.png": figure, "shapes.json": text}, overwrite=overwrite)
        )


def reproduce(
    out: Annotated[Path, Option(help="The folder for index.html and each result's JSON.")],
    sequences: Annotated[int, Option(min=10, max=10_000, help="Of the benchmarking.")] = 300,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a page of the paper's claims beside our figures."""
    check_free([out / "index.html"], overwrite=overwrite)
    write_files(out, {}, overwrite=False)  # fail now, rather than after the work
    from qiskit_nzcz._common.records import json_text
    from qiskit_nzcz.paper import claims
    from qiskit_nzcz.paper.page import paper_page

    sections = list(claims.reproduce(sequences))
    say("Drawing the figures ...", show=True)
    files = {f"{n}.json": json_text(r.to_dict()) for s in sections for n, r in s.results.items()}
    print_written(
        write_files(out, {"index.html": paper_page(sections), **files}, overwrite=overwrite)
    )
    print(out / "index.html")
