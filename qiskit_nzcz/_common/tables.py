"""The one reader of tables, as labs and spreadsheets save them."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qiskit_nzcz._common.arrays import Array
from qiskit_nzcz._common.errors import NetZeroError, check_choice
from qiskit_nzcz._common.files import PathLike, read_text

MAX_ROWS = 200_000
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
VOLTS = {"v": 1.0, "mv": 1e-3}
AMPERES = {"a": 1.0, "ma": 1e-3, "ua": 1e-6}
RADIANS = {"rad": 1.0, "deg": np.pi / 180}

_COMMENTS = ("#", "//", "%", "!")
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?%?", re.IGNORECASE)
_GAP = re.compile(r"|[-+]?(nan|inf)|n/?a|#n/a|none|null|-", re.IGNORECASE)
_SPELLED = {
    "sec": "s",
    "seconds": "s",
    "nanoseconds": "ns",
    "microseconds": "us",
    "volts": "v",
    "percent": "%",
    "degrees": "deg",
    "radians": "rad",
}
_UNITS = {*SECONDS, *HERTZ, *VOLTS, *AMPERES, *RADIANS, "%", "samples", "dt"}


@dataclass(frozen=True)
class Column:
    """A column: its ``title`` as written, its ``name`` in plain letters, and its ``unit`` or ''."""

    title: str
    name: str
    unit: str
    cells: list[tuple[int, str]]
    source: str
    gaps_allowed: bool = False

    def values(self) -> Array:
        """Return the numbers, or name the line that holds something else. A gap may be NaN."""
        gaps = [self.gaps_allowed and bool(_GAP.fullmatch(cell)) for _, cell in self.cells]
        for (line, cell), is_gap in zip(self.cells, gaps, strict=True):
            if is_gap:
                continue
            if not _NUMBER.fullmatch(cell) or abs(float(_plain(cell))) > 1e300:
                raise NetZeroError(
                    f"{self.source}, line {line}: column {self.title!r} holds {cell[:30]!r}, which "
                    "is not a finite number. Correct or remove that row."
                )
        commas, points = ([c for c in self.cells if mark in c[1]] for mark in ",.")
        if commas and points:
            raise NetZeroError(
                f"{self.source}, line {commas[0][0]}: column {self.title!r} has both "
                f"{commas[0][1]} and {points[0][1]}. Use one decimal mark, and none for thousands."
            )
        percent = [0.01 if cell.endswith("%") or self.unit == "%" else 1 for _, cell in self.cells]
        cells = zip(self.cells, gaps, strict=True)
        return np.array([np.nan if gap else float(_plain(c)) for (_, c), gap in cells]) * percent

    def in_units(self, units: Mapping[str, float], given: str | None, option: str) -> Array:
        """Return the numbers in SI units. A unit that is not stated is asked for."""
        given = given and _normal(given)
        if given is not None:
            check_choice(option, given, units)
        if given and self.unit and given != self.unit:
            raise NetZeroError(
                f"{self.source}: column {self.title!r} is not in {given}. Drop {option}."
            )
        unit = self.unit or given or ""
        if unit not in units:
            raise NetZeroError(
                f"{self.source}: the unit of column {self.title!r} is unclear. Put one of "
                f"{', '.join(units)} into its header, as in '{self.name} ({list(units)[-1]})'"
                + (f", or give {option}." if option else ".")
            )
        return self.values() * units[unit]


@dataclass(frozen=True)
class Table:
    """The columns of a file."""

    source: str
    columns: list[Column]

    def find(self, pattern: str) -> Column | None:
        """Return the one column whose name matches, if there is one."""
        found = [column for column in self.columns if re.fullmatch(pattern, column.name)]
        if len(found) > 1:
            raise NetZeroError(
                f"{self.source}: columns {found[0].title!r} and {found[1].title!r} could be the "
                "same quantity. Remove or rename one."
            )
        return found[0] if found else None

    def need(self, pattern: str, example: str) -> Column:
        """Return the one column whose name matches, or refuse the file."""
        column = self.find(pattern)
        if column is None:
            titles = ", ".join(repr(c.title) for c in self.columns[:12])
            raise NetZeroError(f"{self.source}: no column is named like {example}. Found {titles}.")
        return column


def read_table(path: PathLike, *, gaps_allowed: bool = False) -> Table:
    """Read rows of numbers under a header, with any separator, decimal mark and title rows."""
    text = read_text(path, limit_mb=16).replace("\u2212", "-")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        raise NetZeroError(
            f"{path} is a JSON file, not a table. Give a CSV file or a run's folder."
        )
    lines = list(enumerate(text.split("\n"), start=1))
    lines = [(number, line) for number, line in lines if line.strip(' \t,;"|')]
    if len(lines) > MAX_ROWS:
        raise NetZeroError(f"{path} has {len(lines):,} rows, past the limit of {MAX_ROWS:,}.")
    data = [(number, line) for number, line in lines if not line.lstrip(' "').startswith(_COMMENTS)]
    sample = [line for _, line in data[len(data) // 2 :][:20]]

    def score(separator: str) -> int:
        counts = [_numbers(_split(line, separator)) for line in sample]
        return sum(count >= 2 for count in counts)

    # A comma comes last but for spaces, since it may be a decimal mark.
    # Titles with tabs between them may hold spaces.
    tabbed_titles = any("\t" in line and not _spaced([line]) for _, line in lines[:100])
    is_spaced = _spaced(sample) and not tabbed_titles
    separator = max(("\t", ";", "|", ",", " "), key=lambda s: (score(s), s == " " and is_spaced))
    rows = [(number, _split(line, separator)) for number, line in data]
    widths = {len(_split(line, separator)) for line in sample[len(sample) // 2 :]}
    numeric = [
        k
        for k, (_, cells) in enumerate(rows)
        if _numbers(cells) >= max(2, sum(map(bool, cells)) / 2)
        and (len(cells) in widths or _numbers(cells) == len(cells))
    ]
    if not numeric:
        raise NetZeroError(f"{path} holds no rows of two or more numbers. Save the table as CSV.")
    rows = rows[numeric[0] :]
    width = max(k + 1 for _, cells in rows[:5] for k, cell in enumerate(cells) if cell)
    above = [_split(line.lstrip(" #/%!"), separator) for n, line in lines if n < rows[0][0]]
    titles = _header([cells for cells in above if len(cells) >= width], width, path)
    rows = [(number, cells) for number, cells in rows if cells not in above]  # a repeated header
    for number, cells in rows:
        if any(cells[len(titles) :]):
            raise NetZeroError(f"{path}, line {number}: there are more values than columns.")
    columns = []
    for k, title in enumerate(titles):
        entries = [(number, row[k] if k < len(row) else "") for number, row in rows]
        if title:
            columns.append(Column(title, *_name_and_unit(title), entries, str(path), gaps_allowed))
    return Table(str(path), columns)


def _spaced(sample: list[str]) -> bool:
    """Return whether spaces part numbers, as in '1,5 2,5' but not in '1.5, 2.5'."""
    return all(all(map(_NUMBER.fullmatch, line.split())) and ", " not in line for line in sample)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [
            cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+(?: +[(\[][^)\]]*[)\]])?', line)
        ]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) or cell.lower() == "nan" for cell in cells)


def _plain(cell: str) -> str:
    return cell.replace(",", ".").rstrip("%")


def _header(candidates: list[list[str]], width: int, path: PathLike) -> list[str]:
    """Return the last row of names before the numbers, joined with a row of units below it."""
    candidates = [cells for cells in candidates if re.search(r"[^\W\d_]", "".join(cells))]
    if not candidates:
        raise NetZeroError(f"{path} has no header. Add a first row that names its {width} columns.")
    last = [_normal(cell.strip("()[] ")) for cell in candidates[-1]]
    if len(candidates) > 1 and set(last) <= {*_UNITS, "", "-", "1", "a.u.", "au"}:
        return [
            f"{name} ({unit})" if unit in _UNITS else name
            for name, unit in zip(candidates[-2], last, strict=False)
        ]
    return next(
        (c for c in candidates[::-1] if sum(map(bool, c)) in (width - 1, width)), candidates[-1]
    )


def _normal(text: str) -> str:
    text = text.lower().replace("\u00b5", "u").replace("\u03bc", "u")
    return _SPELLED.get(text, text)


def _name_and_unit(title: str) -> tuple[str, str]:
    words = [_normal(word) for word in re.findall(r"[^\W_]+|%", title)]
    if len(words) > 1 and words[-1] in _UNITS:
        return "".join(words[:-1]).removesuffix("in"), words[-1]
    return "".join(words[:-2] if words[-2:] == ["a", "u"] else words), ""


def merged(keys: Array, *values: Array) -> list[Array]:
    """Sort by ``keys`` (one column or several), and average the values of repeated rows."""
    unique, places, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return [unique, *(np.bincount(places.ravel(), column) / counts for column in values)]
