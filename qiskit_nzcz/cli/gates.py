"""The commands that tune and study gates."""

from pathlib import Path
from typing import Annotated

from typer import Option

import qiskit_nzcz as nz
from qiskit_nzcz._common.files import check_free
from qiskit_nzcz.cli import options
from qiskit_nzcz.cli.inputs import choose_pair, open_device
from qiskit_nzcz.cli.tables import print_table, print_written


def calibrate(
    device: options.DeviceName = "starmon3",
    pair: options.PairNames = None,
    shape: options.ShapeName = "net_zero",
    strong_ns: Annotated[
        float | None, Option(help="The strong pulse's length. Default: the device's.")
    ] = None,
    ideal_lines: options.IdealLines = False,
    out: Annotated[Path | None, Option(help="A TOML file to save the gates in.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Tune the CZ of every pair, or of one, and the one-qubit pulses."""
    chip = open_device(device, ideal_lines)
    check_free([out] if out else [], overwrite=overwrite)
    result = nz.calibrate(
        chip,
        [choose_pair(chip, pair)] if pair else None,
        shape=shape,
        strong_duration=None if strong_ns is None else strong_ns / 1e9,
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
    if out:
        nz.save_calibration(result, out, overwrite=overwrite)
        print_written([out])
