"""A file of delimited text as headings and cells, whatever its separator, titles and empty rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.numerals import BadNumeralError, is_missing, is_numeral, read_numerals
from sspar.formats.text import read_text

# The comma comes last: a file with another delimiter may have decimal commas.
DELIMITERS = "\t;|,"
SAMPLE_ROWS = 200
MAX_CELL_LENGTH = 4000
# Short rows are filled up with empty cells: this many, and so many more for each character of the file.
MAX_FILLED, FILLED_PER_CHARACTER = 10**7, 10

_HINT = re.compile(r'\A"?sep=([^"\n])"?[^\n]*')
_UNIT = re.compile(r"[\[(].*?[\])]")
_UNIT_CELL = re.compile(r"[\[(]?(?:[kMG]Wh?|MW/h|h|%|-|[\w$€£]+/[kM]Wh|)[\])]?")
_STAMP = re.compile(r"\d{1,4}[-/.:]\d|\d{1,2}[- ][A-Za-z]{3}|[A-Za-z]{3,9}\.? \d{1,2}, ?\d{4}")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """`columns[k]` holds the trimmed cells under `headings[k]`, and `lines` the line of each row."""

    path: Path
    delimiter: str
    headings: list[str]
    heading_line: int
    columns: list[list[str]]
    lines: Ints

    @cached_property
    def words(self) -> list[str]:
        """The headings for matching: in lower case, with only their letters and digits, and without units."""
        return [re.sub(r"[\W_]", "", _UNIT.sub("", heading).lower()) for heading in self.headings]

    def numbers(self, columns: Iterable[int]) -> Floats:
        """Rows by the given columns, with NaN for an empty cell. All of them have the same decimal mark."""
        columns = list(columns)
        try:
            values = read_numerals([cell for column in columns for cell in self.columns[column]], self.delimiter)
        except BadNumeralError as error:
            column, row = divmod(error.position, len(self.lines))
            raise self.error(row, f"in column {self.headings[columns[column]]!r}, {error.cause}") from None
        return values.reshape(len(columns), len(self.lines)).T

    def where(self, kept: Bools) -> "Sheet":
        rows = np.flatnonzero(kept).tolist()
        return replace(self, columns=[[cells[row] for row in rows] for cells in self.columns], lines=self.lines[kept])

    def refuse(self, bad: Bools, cause: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), cause)

    def error(self, row: int, cause: str) -> InputError:
        return InputError(cause, self.path, int(self.lines[row]))


def read_sheet(path: str | PathLike[str]) -> Sheet:
    path = Path(path)
    text = read_text(path)
    if hint := _HINT.match(text):
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = _delimiter(text, path)
    rows = list(_rows(text, delimiter, path))
    if len(rows) < 2:
        raise InputError("the file has no table: it needs a row of headings and rows of data", path)
    at = _heading_row(rows, path)
    heading_line, headings = rows[at]
    if at and len(rows[at - 1][1]) == len(headings) and _is_units(headings):
        # The units have a row of their own.
        heading_line, headings = rows[at - 1]
    # Files that were joined end to end repeat their headings and units.
    rows = [row for row in rows[at + 1 :] if row[1] != headings and not _is_units(row[1])]
    if not rows:
        raise InputError("there are no rows of data below the headings", path, heading_line)
    width = len(headings)
    if width * len(rows) > MAX_FILLED + FILLED_PER_CHARACTER * len(text):
        raise InputError(
            f"there are {width:,} headings, but the {len(rows):,} rows are nearly empty", path, heading_line
        )
    for line, cells in [(heading_line, headings), *rows]:
        if max(map(len, cells)) > MAX_CELL_LENGTH:
            raise InputError(f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters", path, line)
        if len(cells) > width:
            hint_text = ": with decimal commas, separate the cells by semicolons" if delimiter == "," else ""
            raise InputError(f"this row has {len(cells)} cells, but there are {width} headings{hint_text}", path, line)
        cells += [""] * (width - len(cells))
    columns = [list(cells) for cells in zip(*(cells for _, cells in rows), strict=True)]
    kept = [column for column in range(width) if headings[column] or any(columns[column])]
    headings, columns = [headings[column] for column in kept], [columns[column] for column in kept]
    if repeated := [heading for heading, count in Counter(headings).items() if count > 1]:
        raise InputError(f"two columns have the heading {repeated[0]!r}", path, heading_line)
    return Sheet(path, delimiter, headings, heading_line, columns, np.array([line for line, _ in rows]))


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that are neither empty nor comments, without the empty cells at their ends."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (cells[0].startswith("#") and not any(map(is_numeral, cells[1:]))):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"cannot split this line into cells: {error}", path, reader.line_num) from None


def _delimiter(text: str, path: Path) -> str:
    """The first delimiter that cuts most of the first rows into cells.

    Commas must cut a row of words too: otherwise they are the decimal marks of a single column.
    """
    for delimiter in DELIMITERS:
        try:
            sample = [cells for _, cells in islice(_rows(text, delimiter, path), SAMPLE_ROWS)]
        except InputError:
            # Under the wrong delimiter a row of many columns is one cell, which is too long.
            continue
        split = [cells for cells in sample if len(cells) > 1]
        if 2 * len(split) > len(sample) and (delimiter != "," or any(_is_word(cell) for row in split for cell in row)):
            return delimiter
    return "\t"


def _heading_row(rows: list[Row], path: Path) -> int:
    """The last of the widest rows above the data. Headings may be numbers, such as areas, if one of them is a word."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    usual = Counter(map(_shape, sample[len(sample) // 2 :])).most_common(1)[0][0]
    first_data = next(at for at, cells in enumerate(sample) if _shape(cells) == usual or _is_figures(cells, len(usual)))
    above = [at for at in range(first_data) if any(map(_is_word, sample[at]))]
    if not above:
        raise InputError("cannot find a row of headings above the rows of numbers", path, rows[0][0])

    # A row that starts with a figure, or is unlike the data in one cell only, has a fault that is reported later.
    def likelihood(at: int) -> tuple[int, bool, bool, int]:
        unlike = sum(own != other for own, other in zip(_shape(sample[at]), usual, strict=False))
        return min(len(sample[at]), len(usual)), not _is_figure(sample[at][0]), unlike > 1, at

    return max(above, key=likelihood)


def _is_units(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(_UNIT_CELL.fullmatch, cells))


def _shape(cells: list[str]) -> tuple[bool, ...]:
    return tuple(map(_is_word, cells))


def _is_figures(cells: list[str], width: int) -> bool:
    return not any(map(_is_word, cells)) and len(cells) >= min(width, 2)


def _is_figure(cell: str) -> bool:
    return is_numeral(cell) or bool(_STAMP.match(cell))


def _is_word(cell: str) -> bool:
    return not (_is_figure(cell) or is_missing(cell))
