"""The front door to the export formats."""

from pathlib import Path

from qiskit_nzcz._common.errors import check_choice
from qiskit_nzcz._common.files import Content, PathLike, write_files
from qiskit_nzcz._common.records import json_text
from qiskit_nzcz.calibration.storage import calibration_text
from qiskit_nzcz.export.manifest import manifest
from qiskit_nzcz.export.samples import csv_files, npz_files
from qiskit_nzcz.transpiler.program import Program, check_program

FORMATS = {"npz": npz_files, "csv": csv_files}


def export_program(
    program: Program, folder: PathLike, *, format: str = "npz", overwrite: bool = False
) -> list[Path]:
    """Write a program's samples, a manifest and its calibration, and return the files' paths.

    Either every file is written, or none. Existing files are kept unless ``overwrite`` is set.
    """
    return write_files(folder, export_files(program, format), overwrite=overwrite)


def export_files(program: Program, format: str) -> dict[str, Content]:
    """Return the content of each file of an export, by name."""
    check_program(program)
    check_choice("format", format, FORMATS)
    return FORMATS[format](program) | {
        "calibration.toml": calibration_text(program.calibration),
        "manifest.json": json_text(manifest(program, format)),
    }
