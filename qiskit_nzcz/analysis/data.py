"""A lab's data, from a file or as arrays, and the least squares that the fits share."""

import os
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, minimize_scalar

from qiskit_nzcz._common.arrays import Array, real_array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.files import PathLike
from qiskit_nzcz._common.tables import MAX_ROWS, SECONDS, Column, Table, read_table

Data = PathLike | ArrayLike
"""A table's path, or its columns in SI units."""

_TIME = r"(flux)?(pulse)?(duration|time|length|width|truncation)s?|t|tau"


def read_data(
    data: Data, select: Callable[[Table], list[Array]], counts: range
) -> tuple[list[Array], str]:
    """Return the columns, and where they came from."""
    if isinstance(data, str | os.PathLike):
        return select(read_table(data)), os.path.basename(data)
    columns = real_array("data", data)
    if columns.ndim != 2 or len(columns) not in counts or columns.shape[1] > MAX_ROWS:
        raise NetZeroError(
            f"Give a file's path, or {counts.start} to {counts.stop - 1} equally long columns of "
            f"up to {MAX_ROWS:,} values. Found shape {columns.shape}."
        )
    return list(columns), "given data"


def time_column(table: Table, unit: str | None) -> tuple[Column, Array]:
    """Return the column of times, and its values in seconds."""
    column = table.need(_TIME, "'duration_ns' or 'time (ns)'")
    units: Mapping[str, float] = dict(sorted(SECONDS.items(), key=lambda item: item[0] == "ns"))
    return column, column.in_units(units, unit, "--time-unit")


def standard_errors(fit: OptimizeResult) -> Array:
    """Return the standard errors of a least-squares fit, from the scatter of its residuals."""
    variance = 2 * fit.cost / max(len(fit.fun) - len(fit.x), 1)
    norms = np.maximum(np.linalg.norm(fit.jac, axis=0), 1e-300)
    _, singular, vectors = np.linalg.svd(fit.jac / norms, full_matrices=False)
    spread = np.linalg.norm(vectors / np.maximum(singular, 1e-12)[:, None], axis=0)
    return np.sqrt(variance) * spread / np.maximum(norms, 1e-100)


def scan_minimum(misfit: Callable[[float], float], grid: Array, tolerance: float) -> float:
    """Return where ``misfit`` is least: the best point of an even ``grid``, then refined."""
    best = min(grid, key=misfit)
    step = grid[1] - grid[0]
    bounds = best - step, best + step
    return float(minimize_scalar(misfit, bounds=bounds, options={"xatol": tolerance}).x)
