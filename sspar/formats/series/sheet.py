"""A table as headings and columns of cells, from delimited text, a workbook or a web page."""

import logging
import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.cells import (
    FILLED_PER_CHARACTER,
    MAX_CELL_LENGTH,
    MAX_FILLED,
    SHEET_STRIDE,
    SPREADSHEET_ERROR,
    Row,
    SourceFile,
    is_figure,
    plain_word,
)
from sspar.formats.series.delimited import split_text
from sspar.formats.series.layout import TableLayout, find_layout
from sspar.formats.series.numerals import BadNumeralError, is_missing, is_numeral, read_numerals
from sspar.formats.series.web_table import is_web_page, web_rows
from sspar.formats.series.workbook import unzipped, workbook_rows
from sspar.formats.text import OLD_WORKBOOK, ZIP, as_text, read_bytes

log = logging.getLogger(__name__)

# A sheet with other headings and under this share of the longest one's rows describes the workbook's data.
SIDE_SHEET_SHARE = 0.1
# A column is one of numbers, of which some may be bad, if they make up this share of what it holds.
NUMBER_SHARE = 0.1

_REMARK_HEADING = re.compile(r"(?:remark|comment|note|footnote|description|bemerkung|anmerkung|kommentar)(?:s|e|en)?")
_POWER_OR_PRICE = re.compile(r"(?<![a-z])[kmg]wh?(?![a-z])", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+\s*(?:[kMG]Wh?|%|\S+/[kM]Wh)")


@dataclass(frozen=True)
class Sheet:
    """`columns[k]` holds the trimmed cells under `headings[k]`, and `lines` the line of each row.

    `dates` has, for each row, the last date that stood above it on a line of its own; it is empty if there is none.
    `parts` has the name of each row's sheet, if several sheets of a workbook were joined.
    """

    origin: SourceFile
    delimiter: str
    headings: list[str]
    heading_line: int
    columns: list[list[str]]
    lines: Ints
    dates: list[str]
    parts: list[str]

    @cached_property
    def words(self) -> list[str]:
        return [plain_word(heading) for heading in self.headings]

    def is_text(self, column: int) -> bool:
        """Whether a column holds names or remarks, and not numbers, sound or bad."""
        if _REMARK_HEADING.fullmatch(self.words[column]):
            return True
        if _POWER_OR_PRICE.search(self.headings[column]):
            return False
        cells = self.columns[column]
        filled = Counter(cell for cell in cells[:: len(cells) // 997 + 1] if not is_missing(cell))
        filled = filled or Counter(cell for cell in cells if not is_missing(cell))
        numbers = sum(count for cell, count in filled.items() if _is_meant_as_number(cell))
        return numbers < NUMBER_SHARE * filled.total()

    def is_empty(self, column: int) -> bool:
        return all(map(is_missing, self.columns[column]))

    def require_once(self, words: Iterable[str]) -> None:
        """Headings that differ only in their case or their unit are the same word."""
        for word in words:
            if self.words.count(word) > 1:
                last = dict(zip(self.words, self.headings, strict=True))[word]
                raise self.heading_error(f"two columns are headed {last!r}")

    def note_remarks(self, columns: list[int]) -> None:
        if columns:
            names = ", ".join(repr(self.headings[at]) if self.headings[at] else f"number {at + 1}" for at in columns)
            log.warning("%s", self.heading_error(f"these columns hold remarks, and are not used: {names}"))

    def numbers(self, columns: Iterable[int]) -> Floats:
        """Rows by the given columns, with NaN for an empty cell. All of them have the same decimal mark."""
        columns = list(columns)
        try:
            values = read_numerals([cell for column in columns for cell in self.columns[column]], self.delimiter)
        except BadNumeralError as error:
            column, row = divmod(error.position, len(self.lines))
            raise self.error(row, f"in column {self.headings[columns[column]]!r}, {error.cause}") from None
        return values.reshape(len(columns), len(self.lines)).T

    def with_column(self, heading: str, cells: list[str]) -> "Sheet":
        return replace(self, headings=[*self.headings, heading], columns=[*self.columns, cells])

    def take(self, rows: Ints) -> "Sheet":
        listed = rows.tolist()
        dates, parts, *columns = (
            [cells[row] for row in listed] if cells else [] for cells in (self.dates, self.parts, *self.columns)
        )
        return replace(self, columns=columns, lines=self.lines[rows], dates=dates, parts=parts)

    def without_blank_rows(self) -> "Sheet":
        """Without the rows that hold nothing but dashes and the like."""
        first_empty = [row for row, cell in enumerate(self.columns[0]) if is_missing(cell)]
        blank = [row for row in first_empty if all(is_missing(cells[row]) for cells in self.columns)]
        if len(blank) in (0, len(self.lines)):
            return self
        _note_left_out(dict.fromkeys(self.lines[blank].tolist(), "nothing"), self.origin)
        return self.take(np.delete(np.arange(len(self.lines)), blank))

    def refuse(self, bad: Bools, cause: str) -> None:
        if bad.any():
            raise self.error(int(bad.argmax()), cause)

    def error(self, row: int, cause: str) -> InputError:
        return self.origin.error(cause, self.lines[row])

    def heading_error(self, cause: str) -> InputError:
        return self.origin.error(cause, self.heading_line)


def read_sheet(path: str | PathLike[str], heading: str | None = None) -> Sheet:
    """A known `heading` marks the row of headings, which is hard to tell from rows that are mostly text."""
    path = Path(path)
    data = unzipped(read_bytes(path), path)
    if data.startswith(OLD_WORKBOOK):
        raise InputError("the file is an .xls workbook, or has a password: save it as plain .xlsx, or as CSV", path)
    if data.startswith(ZIP):
        return _read_workbook(data, path, heading)
    text, origin = as_text(data, path), SourceFile(path)
    del data
    delimiter, rows = ("\t", web_rows(text)) if is_web_page(text) else split_text(text, path)
    _require_short_cells(rows, origin)
    return _sheet([find_layout(rows, delimiter, origin, heading)], delimiter, len(text), origin)


def _read_workbook(data: bytearray, path: Path, heading: str | None) -> Sheet:
    """Sheets with the same headings, such as one for each month, make one table."""
    sheets, size = workbook_rows(data, path)
    origin = SourceFile(path, tuple(sheets))
    layouts = {}
    refusals = {}
    for number, (name, rows) in enumerate(sheets.items()):
        rows = [(number * SHEET_STRIDE + line, cells) for line, cells in rows]
        _require_short_cells(rows, origin)
        if any(is_numeral(cell) for _, cells in rows for cell in cells):
            try:
                layouts[name] = find_layout(rows, "\t", origin, heading)
            except InputError as error:
                refusals[name] = error
    if not (layouts or refusals):
        raise InputError("the workbook has no sheet with numbers", path)
    longest = max(layouts | refusals, key=lambda name: len(sheets[name]))
    large = [name for name in layouts | refusals if len(sheets[name]) >= SIDE_SHEET_SHARE * len(sheets[longest])]
    for name in (longest, *large):
        if name in refusals and (name == longest or len(sheets[name]) > 1 / SIDE_SHEET_SHARE):
            raise refusals[name]
    used = [name for name, layout in layouts.items() if layout.headings == layouts[longest].headings]
    if rivals := [name for name in large if name in layouts and name not in used]:
        cause = f"the sheets {longest!r} and {rivals[0]!r} hold different tables: delete or hide the one not to be read"
        raise InputError(cause, path)
    if unused := [name for name, rows in sheets.items() if rows and name not in used]:
        log.warning("%s: these sheets are not used: %s", path, ", ".join(map(repr, unused)))
    sheet = _sheet([layouts[name] for name in used], "\t", size, origin)
    return replace(sheet, parts=[name for name in used for _ in layouts[name].rows]) if used[1:] else sheet


def _require_short_cells(rows: list[Row], origin: SourceFile) -> None:
    for line, cells in rows:
        if max(map(len, cells)) > MAX_CELL_LENGTH:
            raise origin.error(f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters", line)


def _sheet(layouts: list[TableLayout], delimiter: str, size: int, origin: SourceFile) -> Sheet:
    heading_line, headings = layouts[0].heading_line, layouts[0].headings
    rows = [row for layout in layouts for row in layout.rows]
    _require_fit(rows, len(headings), delimiter, origin)
    width = max(len(headings), *(len(cells) for _, cells in rows))
    if width * len(rows) > MAX_FILLED + FILLED_PER_CHARACTER * size:
        raise origin.error(f"there are {width:,} headings, but the {len(rows):,} rows are nearly empty", heading_line)
    for cells in (headings, *(cells for _, cells in rows)):
        cells += [""] * (width - len(cells))
    columns = [list(cells) for cells in zip(*(cells for _, cells in rows), strict=True)]
    kept = [column for column in range(width) if headings[column] or any(columns[column])]
    headings, columns = [headings[column] for column in kept], [columns[column] for column in kept]
    if repeated := [heading for heading, count in Counter(headings).items() if heading and count > 1]:
        raise origin.error(f"two columns have the heading {repeated[0]!r}", heading_line)
    _note_left_out({line: kind for layout in layouts for line, kind in layout.left_out.items()}, origin)
    lines = [line for line, _ in rows]
    dates = [row for layout in layouts for row in layout.dates]
    date_lines, texts = [line for line, _ in dates], ["", *(cells[0] for _, cells in dates)]
    row_dates = [texts[bisect(date_lines, line)] for line in lines] if dates else []
    return Sheet(origin, delimiter, headings, heading_line, columns, np.array(lines), row_dates, [])


def _require_fit(rows: list[Row], width: int, delimiter: str, origin: SourceFile) -> None:
    """A remark may stand to the right of the last heading, unless a number that was cut in two pushed it there."""
    last_cells = [cells[width - 1] if len(cells) == width else "" for _, cells in rows if len(cells) <= width]
    ends_in_numbers = 2 * sum(map(is_numeral, last_cells[:100])) > len(last_cells[:100])
    for line, cells in rows:
        if len(cells) > width and (
            any(map(is_figure, cells[width:])) or (is_numeral(cells[width - 1]) and not ends_in_numbers)
        ):
            hint = ": with decimal commas, separate the cells by semicolons" if delimiter == "," else ""
            raise origin.error(f"this row has {len(cells)} cells, but there are {width} headings{hint}", line)


def _note_left_out(kinds: dict[int, str], origin: SourceFile) -> None:
    for kind in dict.fromkeys(kinds.values()):
        lines = [line for line in kinds if kinds[line] == kind]
        which = f"this row and {len(lines) - 1:,} more hold" if lines[1:] else "this row holds"
        level = logging.WARNING if kind in ("totals", "a footnote") else logging.INFO
        log.log(level, "%s", origin.error(f"{which} {kind}: left out", min(lines)))


def _is_meant_as_number(cell: str) -> bool:
    return is_numeral(cell) or bool(_WITH_UNIT.fullmatch(cell) or SPREADSHEET_ERROR.fullmatch(cell))
