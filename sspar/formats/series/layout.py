"""Where the table is among the rows of a file: its headings and data, and the titles, units and totals around them."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sspar.errors import InputError
from sspar.formats.series.cells import (
    Row,
    SourceFile,
    is_comment,
    is_date,
    is_figure,
    is_stamp,
    is_word,
    plain_word,
    starts_with_date,
)
from sspar.formats.series.delimited import SAMPLE_ROWS
from sspar.formats.series.numerals import is_missing, is_numeral, parse_numerals

# A total is rounded as its column is, or more.
TOTAL_TOLERANCE = 1e-3

_UNIT_CELL = re.compile(r"[\[(]?(?:[kMG]Wh?|MW/h|h|HE|min|m[3³](?:/s)?|[-%$€£]|EUR|[\w$€£]+/[kM]Wh|)[\])]?")
_TOTAL = re.compile(r"(?:grand)?(?:totals?|totalt|totale|totaal|sum|summe|summa|gesamt|insgesamt|yhteensä|ialt)")
_STATISTIC = re.compile(
    r"average|avg|mean|median|min|max|minimum|maximum|peak|offpeak\d?|base|count|mittelwert|durchschnitt|medel|snitt"
)


class TableLayout(NamedTuple):
    """`dates` are the rows that hold a date alone, and `left_out` says why each row below the headings is no data."""

    heading_line: int
    headings: list[str]
    rows: list[Row]
    dates: list[Row]
    left_out: dict[int, str]


def find_layout(rows: list[Row], delimiter: str, origin: SourceFile, heading: str | None = None) -> TableLayout:
    comments = [row for row in rows if is_comment(row[1])]
    rows = _untagged([row for row in rows if not is_comment(row[1])], origin)
    if len(rows) < 2:
        raise InputError("the file has no table: it needs a row of headings and rows of data", origin.path)
    at = _row_with(heading, rows) if heading else None
    at = _heading_row(rows, origin) if at is None else at
    heading_line, headings = _headings(rows, at)
    left_out = {line: "a comment" for line, _ in comments if line > heading_line}
    # Files that were joined end to end repeat their titles, headings and units.
    above = {tuple(cells) for _, cells in rows[: at + 1] if any(map(is_word, cells))}
    data = []
    for number, (line, cells) in enumerate(rows[at + 1 :]):
        # Further down, a row of dashes is a row without values.
        is_units = _is_units(cells) and (number == 0 or any(map(is_word, cells)))
        if tuple(cells) in above or is_units or (number == 0 and _is_note_on_columns(cells, rows[at + 2 :][:1])):
            left_out[line] = "headings or units"
        else:
            data.append((line, cells))
    dates = [row for row in rows[:at] + data if len(row[1]) == 1 and is_date(row[1][0])]
    if dates and not any(starts_with_date(cells[0]) for _, cells in data if len(cells) > 1):
        data = [row for row in data if len(row[1]) > 1 or not is_date(row[1][0])]
    else:
        dates = []
    left_out |= _cut_footer(data, delimiter)
    if not data:
        raise origin.error("there are no rows of data below the headings", heading_line)
    return TableLayout(heading_line, headings, data, dates, left_out)


def _untagged(rows: list[Row], origin: SourceFile) -> list[Row]:
    """ISO-NE and AEMO tag each row: C for a comment, H or I for headings, D for data and T for the count of rows."""
    tags = {cells[0] for _, cells in rows}
    if not (tags <= set("CHIDT") and "D" in tags and tags & set("HI") and rows[0][1][0] != "D"):
        return rows
    first_data = next(line for line, cells in rows if cells[0] == "D")
    headings = [row for row in rows if row[1][0] in "HI"]
    known = {tuple(cells) for line, cells in headings if line < first_data}
    if other := [line for line, cells in headings if tuple(cells) not in known]:
        raise origin.error("another table begins here: keep the rows of one table only", other[0])
    return [(line, cells[1:]) for line, cells in [headings[0], *(row for row in rows if row[1][0] == "D")] if cells[1:]]


def _row_with(heading: str, rows: list[Row]) -> int | None:
    """The first row of several cells of which this is one."""
    sample, word = (cells for _, cells in rows[:SAMPLE_ROWS]), plain_word(heading)
    return next((at for at, cells in enumerate(sample) if cells[1:] and word in map(plain_word, cells)), None)


def _heading_row(rows: list[Row], origin: SourceFile) -> int:
    """The last of the widest rows above the data. Headings may be numbers, such as areas, if one of them is a word."""
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    shapes = [tuple(map(is_word, cells)) for cells in sample]
    with_figures = [shape for shape, cells in zip(shapes, sample, strict=True) if any(map(is_figure, cells))] or shapes
    usual = Counter(with_figures[len(with_figures) // 2 :]).most_common(1)[0][0]
    first_data = next(
        at for at, shape in enumerate(shapes) if shape == usual or (not any(shape) and len(shape) >= min(len(usual), 2))
    )
    above = [at for at in range(first_data) if any(shapes[at])]
    if not above:
        raise origin.error("cannot find a row of headings above the rows of numbers", rows[0][0])

    # A row that starts with a figure, has a time, or is unlike the data in one cell only, is a row of data: one with a
    # remark, or with a fault that is reported later.
    def likelihood(at: int) -> tuple[int, bool, bool, bool, int]:
        cells = sample[at]
        unlike = sum(own != other for own, other in zip(shapes[at], usual, strict=False))
        is_timed = any(map(is_stamp, cells))
        return min(len(cells), len(usual)), not is_figure(cells[0]), unlike > 1, not is_timed, at

    return max(above, key=likelihood)


def _headings(rows: list[Row], at: int) -> Row:
    """The headings that end in row `at`, which may hold only their units, or their lower halves."""
    (upper_line, upper), (line, lower) = rows[max(at - 1, 0)], rows[at]
    if at and len(upper) >= len(lower) and _is_units(lower):
        return upper_line, upper
    if at and 1 < len(upper) <= len(lower) and len(set(lower)) < len(lower):
        # A merged cell has its text in the first of its columns.
        spread = [*upper, *[""] * (len(lower) - len(upper))]
        for column in range(1, len(spread)):
            spread[column] = spread[column] or spread[column - 1]
        return upper_line, [" ".join(dict.fromkeys(pair)).strip() for pair in zip(spread, lower, strict=True)]
    return line, lower


def _is_units(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(_UNIT_CELL.fullmatch, cells))


def _is_note_on_columns(cells: list[str], below: list[Row]) -> bool:
    """Whether a row has words alone, and nothing above the time with which the next row starts."""
    return not cells[0] and not any(map(is_figure, cells)) and any(is_stamp(row[0]) for _, row in below)


def _cut_footer(rows: list[Row], delimiter: str) -> dict[int, str]:
    """Take the totals and footnotes off the end of `rows`, and say which each was."""
    footer = {}
    sample = [cells for _, cells in rows[:SAMPLE_ROWS]]
    starts_with_figures = any(is_figure(cells[0]) for cells in sample)
    labels = Counter(cells[0] for _, cells in rows)
    while len(rows) > 1:
        line, cells = rows[-1]
        label = next(cell for cell in cells if cell)
        words = [plain_word(part) for part in (label, label.split()[0])]
        # In a column of names, `Total` may be an area with a row for each hour, and `Max` a station.
        is_named = any(_TOTAL.fullmatch(word) for word in words) and labels[label] <= 1
        is_statistic = starts_with_figures and any(_TOTAL.fullmatch(w) or _STATISTIC.fullmatch(w) for w in words)
        if ((is_named or is_statistic) and not any(map(is_stamp, cells))) or _holds_sums(rows, delimiter, labels[""]):
            footer[line] = "totals"
        elif not any(map(is_figure, cells)) and is_word(label) and (" " in label or label.endswith(":")):
            footer[line] = "a footnote"
        else:
            break
        rows.pop()
    return footer


def _holds_sums(rows: list[Row], delimiter: str, unlabelled: int) -> bool:
    """Whether the last row is the only one with an empty first cell, and has the sums of the columns above it."""
    last = rows[-1][1]
    if last[0] or unlabelled > 1 or not all(is_numeral(cell) or is_missing(cell) for cell in last):
        return False
    columns = [at for at, cell in enumerate(last[:SAMPLE_ROWS]) if is_numeral(cell)]
    cells = [row[at] if at < len(row) else "" for _, row in rows for at in columns]
    values = parse_numerals(cells, delimiter).values.reshape(len(rows), len(columns))
    return bool(columns) and np.allclose(np.nansum(values[:-1], axis=0), values[-1], rtol=TOTAL_TOLERANCE)
