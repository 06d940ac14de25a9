"""The commands that take a circuit."""

from pathlib import Path
from typing import Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import check_free, write_files
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import open_device, open_program
from qiskit_nzcz.cli.tables import print_json, print_report, print_written


def run(
    circuit: options.Circuit,
    device: options.DeviceName = "starmon3",
    noise: Annotated[str, Option(help="none, relaxation, markovian or full.")] = "full",
    engine: Annotated[str, Option(help="jax, or dynamics for qiskit-dynamics.")] = "jax",
    calibration: options.CalibrationFile = None,
    shape: options.ShapeName = "net_zero",
    ideal_lines: options.IdealLines = False,
    no_predistortion: options.NoPredistortion = False,
    nodes: Annotated[
        int | None, Option(help="The most quadrature nodes per qubit for quasi-static noise.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A folder for the waveforms, the report and a figure.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Compile a circuit to pulses, simulate them, and print a report."""
    chip = open_device(device, ideal_lines)
    if out:
        check_free([out / "report.json", out / "waveforms.npz"], overwrite=overwrite)
    from qiskit_nzcz.backends.playback import check_engine
    from qiskit_nzcz.simulation.model import NOISE_LEVELS

    check_choice("noise", noise, NOISE_LEVELS)
    check_engine(engine)
    program = open_program(circuit, chip, calibration, shape, no_predistortion)
    report = nz.simulate(program, noise=noise, engine=engine, nodes=nodes)
    print_json(report.to_dict()) if json else print_report(report, program)
    if out:
        from qiskit_nzcz._common.records import json_text
        from qiskit_nzcz.export.exporter import export_files
        from qiskit_nzcz.plotting.style import png

        files = export_files(program, "npz")
        files |= {"report.json": json_text(report.to_dict()), "pulses.png": png(program.draw())}
        print_written(write_files(out, files, overwrite=overwrite))


def export(
    circuit: options.Circuit,
    out: Annotated[Path, Option(help="The folder to write to.")],
    format: Annotated[str, Option(help="npz, csv, hdawg, qblox or openpulse.")] = "npz",
    filters: Annotated[
        str | None,
        Option(help="Where predistortion runs: real-time (the default for an AWG) or offline."),
    ] = None,
    device: options.DeviceName = "starmon3",
    calibration: options.CalibrationFile = None,
    shape: options.ShapeName = "net_zero",
    ideal_lines: options.IdealLines = False,
    no_predistortion: options.NoPredistortion = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Compile a circuit and write it for an AWG, without simulating it."""
    chip = open_device(device, ideal_lines)
    check_free([out / "manifest.json"], overwrite=overwrite)
    from qiskit_nzcz.export.exporter import FORMATS

    check_choice("format", format, FORMATS)
    program = open_program(circuit, chip, calibration, shape, no_predistortion)
    print_written(
        nz.export_program(program, out, format=format, filters=filters, overwrite=overwrite)
    )
