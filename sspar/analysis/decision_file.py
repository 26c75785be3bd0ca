"""Read a decision from a table of names and values, as sspar writes it or as a spreadsheet saves it again.

The names of the first stage are known, so they tell which delimiter and which column the file uses.
"""

import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from sspar.analysis.decision import require_all, unknown_name
from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.series.numerals import BadNumeralError, is_numeral, read_numerals
from sspar.formats.text import read_text
from sspar.problem.stage import INFINITE_BOUND
from sspar.problem.two_stage import TwoStageProblem

DELIMITERS = ",;\t| "

# The apostrophe that keeps a spreadsheet from running a name as a formula.
_GUARDED = re.compile(r"'(?:[\t\r]|[' \n]*[=+\-@])")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_decision(path: str | PathLike[str], problem: TwoStageProblem) -> Floats:
    """A value for every first-stage column. The rows may come in any order, with or without headings."""
    path, names = Path(path), problem.first_names
    columns = defaultdict(list)
    for column, name in enumerate(names):
        columns[normalize("NFC", name.strip())].append(column)
    delimiter, rows, name_at = _split(normalize("NFC", read_text(path)), columns, path)
    headings, rows = _without_headings(rows, name_at, columns)
    value_at = _value_column(headings, rows, name_at, delimiter, path)

    places, lines = [], dict[str, list[int]]()
    for row in rows:
        name = _name(row.cell(name_at))
        if name not in columns:
            raise InputError(unknown_name(name, names) if name else "this row has no name", path, row.line)
        seen = lines.setdefault(name, [])
        if len(seen) == len(columns[name]):
            raise InputError(f"{name!r} already has a value, on line {seen[0]}", path, row.line)
        places.append(columns[name][len(seen)])
        seen.append(row.line)
    x = np.full(len(names), np.nan)
    x[places] = _values(rows, name_at, value_at, delimiter, path)
    require_all([names[column] for column in np.flatnonzero(np.isnan(x)).tolist()], path)
    return x


def _name(cell: str) -> str:
    return cell[1:].strip() if _GUARDED.match(cell) else cell


def _split(text: str, names: Collection[str], path: Path) -> tuple[str, list[_Row], int]:
    """The delimiter that sets most names apart, the rows, and the column that holds those names."""
    best: tuple[str, list[_Row], int] | None = None
    most = (-1, False)
    for delimiter in DELIMITERS:
        try:
            rows = _rows(text, delimiter, names, path)
        except InputError:
            if delimiter == DELIMITERS[0]:
                raise
            continue
        split = [row.cells for row in rows if len(row.cells) > 1]
        found = Counter(at for cells in split for at, cell in enumerate(cells) if _name(cell) in names)
        column, count = min(found.items(), key=lambda item: (-item[1], item[0]), default=(0, 0))
        if (score := (count, 2 * len(split) > len(rows))) > most:
            best, most = (delimiter, rows, column), score
    assert best is not None
    return best


def _rows(text: str, delimiter: str, names: Collection[str], path: Path) -> list[_Row]:
    """The rows that are neither empty nor comments, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and (cells[0] in names or not cells[0].startswith("#")):
                rows.append(_Row(line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"cannot split this line into cells: {error}", path, line) from None
    return rows


def _without_headings(rows: list[_Row], name_at: int, names: Collection[str]) -> tuple[_Row | None, list[_Row]]:
    """Above the data there may be titles, and then headings, which files that were joined end to end repeat."""

    def is_data(row: _Row) -> bool:
        others = [cell for at, cell in enumerate(row.cells) if at != name_at]
        has_name = _name(row.cell(name_at)) in names and "value" not in map(str.lower, others)
        return has_name or (bool(row.cell(name_at)) and bool(others) and all(map(is_numeral, filter(None, others))))

    start = next((at for at, row in enumerate(rows) if is_data(row)), len(rows))
    labelled = [at for at in range(start) if "value" in map(str.lower, rows[at].cells)]
    if labelled:
        start = labelled[0] + 1
    headings = rows[start - 1] if start and len(rows[start - 1].cells) > 1 else None
    return headings, [row for row in rows[start:] if not headings or row.cells != headings.cells]


def _value_column(headings: _Row | None, rows: list[_Row], name_at: int, delimiter: str, path: Path) -> int:
    labels = [cell.lower() for cell in headings.cells] if headings else []
    filled = sorted({at for row in rows for at, cell in enumerate(row.cells) if cell and at != name_at})
    if labels.count("value") != 1 and len([at for at in filled if at < len(labels)]) > 1:
        raise InputError("several columns could hold the values: give one the heading `value`", path, rows[0].line)
    column = labels.index("value") if labels.count("value") == 1 else next(iter(filled), name_at + 1)
    width = max(len(labels), column + 1, name_at + 1)
    for row in rows:
        if len(row.cells) > width:
            hint = ": with decimal commas, separate the cells by semicolons" if delimiter == "," else ""
            raise InputError(f"this row has {len(row.cells)} cells, but {width} are expected{hint}", path, row.line)
    return column


def _values(rows: list[_Row], name_at: int, value_at: int, delimiter: str, path: Path) -> Floats:
    def fault(at: int, cause: str) -> InputError:
        return InputError(f"the value of {_name(rows[at].cell(name_at))!r}{cause}", path, rows[at].line)

    try:
        values = read_numerals([row.cell(value_at) for row in rows], delimiter)
    except BadNumeralError as error:
        raise fault(error.position, f": {error.cause}") from None
    if len(bad := np.flatnonzero(~(np.abs(values) < INFINITE_BOUND))):
        raise fault(bad[0], " is missing" if np.isnan(values[bad[0]]) else f" must be less than {INFINITE_BOUND:g}")
    return values
