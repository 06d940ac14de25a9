"""A lab's data for a fit: from a table, from another program's run, or as arrays."""

import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz._common.tables import MAX_ROWS, SECONDS, Column, Table, read_table
from qiskit_nzcz.analysis.native.qibocal import experiment_folders, read_run
from qiskit_nzcz.analysis.native.quantify import read_dataset
from qiskit_nzcz.analysis.native.scan import Kind, Scan

Data = PathLike | ArrayLike
"""The path of a table or a run, or columns in SI units."""

_TIME = r"(flux)?(pulse)?(duration|time|length|width|truncation)s?|t|tau"
_MOST_GAPS = 0.25


def is_qibocal(data: object) -> bool:
    """Return whether ``data`` names a run of qibocal."""
    return isinstance(data, str | os.PathLike) and bool(experiment_folders(Path(data)))


def read_data(
    data: Data,
    kind: Kind,
    select: Callable[[Table], Scan],
    counts: range,
    *,
    qubit: str | None = None,
    time_unit: str | None = None,
) -> Scan:
    """Return data without the rows that have a gap.

    Args:
        data: What the user gave.
        kind: Of the experiment that the fit takes.
        select: Finds the columns in a table.
        counts: How many columns may be given as arrays.
        qubit: Which qubit or pair of a qibocal run is meant.
        time_unit: What the user said that a table's times are in.
    """
    if is_qibocal(data):
        if time_unit not in (None, "ns"):
            raise NetZeroError("A qibocal run has its times in ns. Drop --time-unit.")
        scan = read_run(Path(str(data)), kind, qubit)
    elif qubit is not None:
        raise NetZeroError(f"Only a qibocal run names its qubits, so {qubit!r} selects nothing.")
    elif isinstance(data, str | os.PathLike):
        scan = _from_file(Path(data), kind, select)
    else:
        scan = Scan(given_columns(data, counts))
    if len(scan.columns[0]) > MAX_ROWS:
        raise NetZeroError(f"{scan.source} has more points than the limit of {MAX_ROWS:,}.")
    return without_gaps(scan)


def _from_file(path: Path, kind: Kind, select: Callable[[Table], Scan]) -> Scan:
    if (path / "dataset.hdf5").exists():
        path = path / "dataset.hdf5"
    if path.suffix.lower() in (".hdf5", ".h5", ".nc"):
        return read_dataset(path, kind)
    if (path / "parameters.json").exists():
        raise NetZeroError(f"{path} is a qibolab platform, not a run. Use 'nzcz device import'.")
    if path.is_dir():
        raise NetZeroError(f"{path} holds no data.npz of qibocal, and no dataset.hdf5 of quantify.")
    return replace(select(read_table(path, gaps_allowed=True)), source=path.name)


def given_columns(data: ArrayLike, counts: range) -> list[Array]:
    """Return equally long columns of real numbers, which may have gaps."""
    try:
        columns = np.asarray(data).astype(float, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise NetZeroError(
            f"The data must be equally long columns of real numbers ({error})."
        ) from None
    if columns.ndim != 2 or len(columns) not in counts or columns.shape[1] > MAX_ROWS:
        raise NetZeroError(
            f"Give a file's path, or {counts.start} to {counts.stop - 1} equally long columns of "
            f"up to {MAX_ROWS:,} values. Found shape {columns.shape}."
        )
    return list(columns)


def without_gaps(scan: Scan) -> Scan:
    """Leave out the rows with an empty or NaN cell, and say so."""
    whole = np.asarray(np.isfinite(scan.columns).all(axis=0))
    if whole.all():
        return scan
    rows = f"{np.sum(~whole)} of {len(whole)} rows ({listed(np.flatnonzero(~whole) + 1)})"
    if np.mean(~whole) > _MOST_GAPS:
        raise NetZeroError(f"{scan.source}: {rows} have an empty or NaN cell. Did the run finish?")
    notes = (*scan.notes, f"{rows} have an empty or NaN cell, and were skipped.")
    return replace(scan, columns=[column[whole] for column in scan.columns], notes=notes)


def listed(values: Array) -> str:
    """Return the first few values, for a note."""
    return ", ".join(f"{value:.5g}" for value in values[:12]) + ", ..." * (len(values) > 12)


def time_column(table: Table, unit: str | None) -> tuple[Column, Array]:
    """Return the column of times, and its values in seconds."""
    column = table.need(_TIME, "'duration_ns' or 'time (ns)'")
    units: Mapping[str, float] = dict(sorted(SECONDS.items(), key=lambda item: item[0] == "ns"))
    return column, column.in_units(units, unit, "--time-unit")
