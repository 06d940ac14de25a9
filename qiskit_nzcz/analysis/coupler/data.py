"""The peaks of one or two qubits against a coupler's bias."""

import os
import re
from dataclasses import replace

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError
from qiskit_nzcz._common.tables import AMPERES, HERTZ, VOLTS, Column, Table
from qiskit_nzcz.analysis.arc_fit import BIAS, SIGNAL
from qiskit_nzcz.analysis.data import Data, given_columns, read_data, without_gaps
from qiskit_nzcz.analysis.native.scan import Scan
from qiskit_nzcz.analysis.peaks import find_peaks

_FREQUENCY = r"frequency|freq|(?<![a-z])f(01)?(?![a-z])"
_LEAST_PEAKS = 10
_BAND = (1e9, 3e10)


def read_peaks(data: Data) -> Scan:
    """Return the columns (bias, hertz, the qubit's place in ``names``), by qubit and bias."""
    if isinstance(data, str | os.PathLike):
        scan = read_data(data, "coupler spectroscopy", _from_table, range(0))
    else:
        scan = without_gaps(_from_arrays(given_columns(data, range(2, 4))))
    *columns, places = scan.columns
    notes = list(scan.notes)
    peaks = []
    for place, name in enumerate(scan.names):
        own = [column[places == place] for column in columns]
        if len(own) == 3 and len(own[0]):
            *own, without = find_peaks(*own)
            notes.append(f"{name} shows a peak at {len(own[0])} of {len(own[0]) + without} biases.")
        biases, hertz = np.unique(own[:2], axis=1)
        in_band = np.all((_BAND[0] < hertz) & (hertz < _BAND[1]))
        if len(np.unique(biases)) < _LEAST_PEAKS or not in_band or not np.ptp(hertz):
            raise NetZeroError(
                f"{scan.source}: {name} needs peaks at {_LEAST_PEAKS} or more biases, and "
                "frequencies that vary between 1 and 30 GHz. Check the rows and the unit."
            )
        peaks.append([biases, hertz, np.full(len(hertz), place)])
    return replace(scan, columns=list(np.hstack(peaks)), notes=tuple(notes), unit=scan.unit or "V")


def _from_arrays(columns: list[Array]) -> Scan:
    bias, *others = columns
    is_map = len(others) == 2 and _repeats(bias)
    parts = [columns] if is_map else [[bias, hertz] for hertz in others]
    return _stacked(parts, [""] * len(parts), "V")


def _from_table(table: Table) -> Scan:
    """Read a table with a frequency column for each qubit, or with a column that names it."""
    column = table.need(f"(coupler)?{BIAS}", "'bias (V)'")
    bias = column.in_units(VOLTS | AMPERES, None, "")
    frequencies = [c for c in table.columns if re.search(_FREQUENCY, c.title, re.IGNORECASE)]
    signals = [c for c in table.columns if re.search(SIGNAL, c.name) and c not in frequencies]
    signals = signals if _repeats(bias) else []
    labels = table.find(r"qubit(name)?")
    if len(frequencies) not in ((1,) if labels else (1, 2)) or len(signals) not in (
        0,
        len(frequencies),
    ):
        raise NetZeroError(
            f"{table.source}: give one column like 'A frequency (GHz)' for each of one or two "
            "qubits, or one 'frequency (GHz)' and a 'qubit'. A map needs a 'signal' for each. "
            f"Found {', '.join(repr(c.title) for c in table.columns[:12])}."
        )
    names = [_owner(c) for c in frequencies]
    if len(signals) == 2 and names[0].lower() in re.split(r"[\W_]+", signals[1].title.lower()):
        signals.reverse()
    parts = [
        [bias, c.in_units(HERTZ, None, ""), *(s.values() for s in signals[k : k + 1])]
        for k, c in enumerate(frequencies)
    ]
    if labels:
        cells = np.array([cell for _, cell in labels.cells])
        names = list(dict.fromkeys(cells.tolist()))
        if len(names) > 2 or not all(names):
            raise NetZeroError(
                f"{table.source}: each row of column {labels.title!r} must name one of the "
                f"coupler's two qubits. Found {', '.join(map(repr, names[:12]))}."
            )
        parts = [[values[cells == name] for values in parts[0]] for name in names]
    return _stacked(parts, names, "A" if column.unit in AMPERES else "V")


def _repeats(bias: Array) -> bool:
    """Return whether each bias has so many rows that they are a map."""
    return len(np.unique(bias)) < len(bias) / 5


def _owner(column: Column) -> str:
    """Return what a frequency column's title says besides the quantity and the unit."""
    words = re.findall(r"[^\W_]+", re.sub(_FREQUENCY, " ", column.title, flags=re.IGNORECASE))
    return " ".join(word for word in words if word.lower() not in (*HERTZ, "qubit", "drive", "in"))


def _stacked(parts: list[list[Array]], names: list[str], unit: str) -> Scan:
    """Join the qubits' columns. Near a crossing a qubit often shows no peak, so that is no gap."""
    rows = [
        np.array([*part, np.full(len(part[0]), place)])[:, np.isfinite(part[1])]
        for place, part in enumerate(parts)
    ]
    named = tuple(name or f"qubit {place + 1}" for place, name in enumerate(names))
    return Scan(list(np.hstack(rows)), unit=unit, names=named)
