"""The commands that turn a lab's measurements into entries of a device file."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.files import write_file
from qiskit_nzcz._common.progress import say
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import choose_qubit, open_device
from qiskit_nzcz.cli.tables import print_json, print_table, print_written

DataFile = Annotated[Path, Argument(help="A table with a header row.", show_default=False)]
TimeUnit = Annotated[str | None, Option(help="Such as ns, if the header does not state it.")]
Plot = Annotated[Path | None, Option(help="A PNG file for the data, the fit and the residuals.")]


def _show(
    fit: Any,
    rows: list[tuple[str, Any, float]],
    block: str,
    plot: Path | None,
    overwrite: bool,
    json: bool,
) -> None:
    """Print a fit. Each row is a name, a value with its uncertainty, and the unit's size."""
    if plot:
        from qiskit_nzcz.plotting.style import png

        if plot.suffix.lower() != ".png":
            raise nz.NetZeroError(f"--plot writes a PNG file. End {plot} in .png.")
        print_written([write_file(plot, png(fit.draw()), overwrite=overwrite)])
    if json:
        return print_json(fit.to_dict() | {"device_block": block})
    cells = [
        [name, f"{value / unit:.6g}", f"{error / unit:.2g}"] for name, (value, error), unit in rows
    ]
    print_table(f"Fit of {fit.source}", ["quantity", "value", "uncertainty"], cells)
    print(f"# For the device file:\n{block}")


def fit_line(
    file: DataFile,
    detuning_mhz: Annotated[float | None, Option(help="The rough detuning in the pulse.")] = None,
    device: Annotated[str | None, Option(help="With --qubit: whose flux arc to use.")] = None,
    qubit: Annotated[str | None, Option(help="The qubit that was measured.")] = None,
    time_unit: TimeUnit = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit a flux line. Its data: Cryoscope (duration, p1_MX, p1_MY) or step (time, amplitude)."""
    chip = open_device(device) if device else None
    say(f"Fitting {file} ...", show=True)
    fit = nz.experiments.fit_line(
        file,
        detuning=None if detuning_mhz is None else detuning_mhz * 1e6,
        device=chip,
        qubit=choose_qubit(chip, qubit) if chip and qubit else qubit,
        time_unit=time_unit,
    )
    rows: list[tuple[str, Any, float]] = []
    for k, stage in enumerate(fit.exponentials, start=1):
        rows.append((f"amplitude {k}", (stage.amplitude, stage.amplitude_uncertainty), 1))
        rows.append((f"tau {k} (ns)", (stage.tau, stage.tau_uncertainty), 1e-9))
    rows += [("high-pass tau (us)", fit.high_pass_tau, 1e-6)] if fit.high_pass_tau else []
    _show(fit, rows, fit.device_block(), plot, overwrite, json)
    for note in fit.notes:
        print(f"Note: {note}", file=sys.stderr)


def fit_chevron(
    file: DataFile,
    time_unit: TimeUnit = None,
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit J2 and the crossing. Their data: a chevron (duration, amplitude, population)."""
    say(f"Fitting {file} ...", show=True)
    fit = nz.experiments.fit_chevron(file, time_unit=time_unit)
    rows: list[tuple[str, Any, float]] = [("J2 (MHz)", fit.j2, 1e6), ("crossing", fit.crossing, 1)]
    _show(fit, rows, f"j1_mhz = {fit.j2.value / 2**0.5 / 1e6:.5g}", plot, overwrite, json)


def fit_arc(
    file: DataFile,
    anharmonicity_mhz: Annotated[float, Option(help="The qubit's, which is negative.")],
    plot: Plot = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit the flux arc. Its data: a qubit's frequency against the bias voltage."""
    fit = nz.experiments.fit_arc(file, anharmonicity=anharmonicity_mhz * 1e6)
    rows: list[tuple[str, Any, float]] = [
        ("sweet_spot_ghz", fit.sweet_spot, 1e9),
        ("volts_per_flux_quantum", fit.volts_per_flux_quantum, 1),
    ]
    rows += [("asymmetry", fit.asymmetry, 1)] if fit.asymmetry else []
    block = "\n".join(f"{key} = {value / unit:.7g}" for key, (value, _), unit in rows)
    _show(
        fit,
        [*rows, ("sweet spot's bias (V)", fit.sweet_spot_voltage, 1)],
        block,
        plot,
        overwrite,
        json,
    )
