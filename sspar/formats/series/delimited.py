"""Delimited text as rows of cells, whatever its delimiter."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from sspar.errors import InputError
from sspar.formats.series.cells import Row, is_comment, is_figure, is_word, trimmed

# The comma comes last: a file with another delimiter may have decimal commas.
DELIMITERS = "\t;|,"
SAMPLE_ROWS = 200

_HINT = re.compile(r'\A"?sep=([^"\n])"?[^\n]*')
_OTHER_DELIMITER = re.compile(r'[\t;|"]|[-/:]\d+,\S')


def split_text(text: str, path: Path) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that are not empty."""
    if hint := _HINT.match(text):
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = _delimiter(text, path)
    return delimiter, list(_rows(text, delimiter, path))


def _rows(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if cells := trimmed([cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"cannot split this line into cells: {error}", path, reader.line_num) from None


def _delimiter(text: str, path: Path) -> str:
    """The delimiter that cuts a row of headings, and the rows below it, into cells.

    Where several do, as a bar in an area's name may, it is the one that sets most numbers and times apart. Commas that
    cut no row of words are the decimal marks of a single column.
    """
    merits = {}
    for delimiter in DELIMITERS:
        rows = (cells for _, cells in _rows(text, delimiter, path) if not is_comment(cells))
        try:
            sample = list(islice(rows, SAMPLE_ROWS))
        except InputError:
            # Under the wrong delimiter a row of many columns is one cell, which is too long.
            continue
        split = [cells for cells in sample if len(cells) > 1]
        cuts_headings = any(is_word(cell) for cells in split for cell in cells)
        figures = [sum(is_figure(cell) and not _OTHER_DELIMITER.search(cell) for cell in cells) for cells in split]
        # Titles and footnotes may outnumber the rows of a short table.
        is_table = 2 * len(split) > len(sample) or (len(split) > 2 and sum(count > 1 for count in figures) > 1)
        if is_table and (cuts_headings or delimiter != ","):
            merits[delimiter] = cuts_headings, sum(figures)
    return max(merits, key=merits.__getitem__, default="\t")
