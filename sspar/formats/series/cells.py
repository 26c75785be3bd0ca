"""Rows of cells, whatever file they came from: what a cell looks like, and where it stands."""

import re
from dataclasses import dataclass
from pathlib import Path

from sspar.errors import InputError
from sspar.formats.series.numerals import is_missing, is_numeral

MAX_CELL_LENGTH = 4000
# Short rows are filled up with empty cells: this many, and so many more for each character of the file.
MAX_FILLED = 10**7
FILLED_PER_CHARACTER = 10
# Row r of a workbook's sheet s has the line s * SHEET_STRIDE + r.
SHEET_STRIDE = 2**40

DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-. ]+[a-z]{3,9}[-. ]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-ZÄÖÜ/0]{3,9}[!?])")

_STAMP = re.compile(r"\d{1,4}[-/.:]\d|\d\d?\s?[-–]\s?\d|\d{1,2}[- ][A-Za-z]{3}|[A-Za-z]{3,9}\.? \d{1,2}, ?\d{4}")
_DATE = re.compile(DATE, re.IGNORECASE)
_UNIT = re.compile(r"[\[(].*?[\])]")

# The line, and the trimmed cells without the empty ones at the end.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class SourceFile:
    """A file, with the names of its sheets if it is a workbook."""

    path: Path
    sheets: tuple[str, ...] = ()

    def error(self, cause: str, line: int) -> InputError:
        """Its text also serves as a warning."""
        sheet, row = divmod(int(line), SHEET_STRIDE)
        return InputError(f"in sheet {self.sheets[sheet]!r}, {cause}" if self.sheets[1:] else cause, self.path, row)


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not SPREADSHEET_ERROR.match(cells[0]) and not any(map(is_numeral, cells[1:]))


def is_date(cell: str) -> bool:
    """A date without a time of day."""
    return bool(_DATE.fullmatch(cell))


def starts_with_date(cell: str) -> bool:
    return bool(_DATE.match(cell))


def is_stamp(cell: str) -> bool:
    return bool(_STAMP.match(cell)) and not is_numeral(cell)


def is_figure(cell: str) -> bool:
    return bool(_STAMP.match(cell)) or is_numeral(cell)


def is_word(cell: str) -> bool:
    return not (is_missing(cell) or is_figure(cell))


def folded(name: str) -> str:
    """A name for matching whatever its case, and its kind and number of spaces."""
    return " ".join(name.casefold().split())


def before_unit(heading: str) -> str:
    """`netzlast` for `Netzlast [MWh] Originalauflösungen`."""
    return folded(re.split(r"[\[(](?=[^\[(]*$)", heading)[0])


def plain_word(heading: str) -> str:
    """A heading for matching: in lower case, with only its letters and digits, and without its unit."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", heading).lower())


def words_in(heading: str) -> list[str]:
    """The words of `HourEnding (UTC)` or `hour_ending_utc`, in lower case."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", heading).lower())
