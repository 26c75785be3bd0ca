"""Read a time file: the period of each row and column."""

import logging
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from sspar.arrays import Ints
from sspar.formats.mps.model import MpsModel
from sspar.formats.mps.records import Document, Record, Section, parse_file, quoted

log = logging.getLogger(__name__)

_HEADERS = {"PERIODS": 1, "ROWS": 0, "COLUMNS": 0, "COLS": 0}
_UNASSIGNED = -1


@dataclass(frozen=True)
class Periods:
    """Periods count from 0. `lines[k]` is the line that declares period k. That of a row of type N means nothing."""

    lines: list[int]
    names: list[str]
    of_row: Ints
    of_column: Ints


def read_periods(path: Path, model: MpsModel) -> Periods:
    return parse_file(path, _HEADERS, lambda document: _parse(document, model))


def _parse(document: Document, model: MpsModel) -> Periods:
    if not document.sections or document.sections[0].keyword != "PERIODS":
        raise document.error("the time file does not start with a PERIODS section", 1)
    header, *others = document.sections
    markers = list(header.records)
    if len(markers) < 2:
        raise document.error(f"a stochastic program has two periods, but this one has {len(markers)}", header.line)
    if others or [word.upper() for word in header.arguments] == ["EXPLICIT"]:
        of_row, of_column = _explicit(document, model, header, others)
        names = [words[0] for _, words in markers]
    else:
        of_row, of_column = _implicit(document, model, markers)
        names = [" ".join(words[2:3]) for _, words in markers]
    if not document.complete:
        # Published time files do lack it.
        where = (document.path, document.last_line)
        log.warning("%s:%d: the file ends without ENDATA: check that no period is missing", *where)
    return Periods([line for line, _ in markers], names, of_row, of_column)


def _implicit(document: Document, model: MpsModel, markers: list[Record]) -> tuple[Ints, Ints]:
    """Each marker names the first column and the first row of a period."""
    of_row, of_column = np.zeros(len(model.rows), int), np.zeros(len(model.columns), int)
    last_row, last_column = 0, -1
    last_constrained = cache(lambda: _last_constrained_column(model))
    for period, record in enumerate(markers):
        line, words = record
        if len(words) < 2:
            raise document.malformed(record, "a column, a row and a period")
        column = document.place("column", words[0], model.columns, line)
        row = model.rows.get(words[1])
        if row is None:
            if period == 0 or column <= last_constrained():
                raise document.unknown("row", words[1], model.rows, line)
            log.warning("%s:%d: the core has no row %r, so this period has no rows", document.path, line, words[1])
            row = len(model.rows)
        elif row == model.objective and period == 0:
            row = 0
        elif row == model.objective and column > last_constrained():
            row = len(model.rows)
        if column <= last_column or row < last_row:
            what = f"column {quoted(words[0])}" if column <= last_column else f"row {quoted(words[1])}"
            raise document.error(f"in the core file, {what} does not come after the start of the period before", line)
        if period > 0:
            of_row[row : row + 1] += 1
            of_column[column] += 1
        last_row, last_column = row, column
    return of_row.cumsum(), of_column.cumsum()


def _last_constrained_column(model: MpsModel) -> int:
    return max((column for row, column in model.values["coefficient"] if model.senses[row] != "N"), default=-1)


def _explicit(document: Document, model: MpsModel, header: Section, lists: list[Section]) -> tuple[Ints, Ints]:
    periods: dict[str, int] = {}
    for line, words in header.records:
        if len(words) != 1 or words[0] in periods:
            raise document.error(f"expected the name of a new period, but found {quoted(' '.join(words))}", line)
        periods[words[0]] = len(periods)
    for section in lists:
        if section.keyword == "PERIODS":
            raise document.error("the file has a second PERIODS section", section.line)
    assigned = []
    for keywords, what, names in ((["ROWS"], "row", model.rows), (["COLUMNS", "COLS"], "column", model.columns)):
        period_of = np.full(len(names), _UNASSIGNED)
        for record in (record for section in lists if section.keyword in keywords for record in section.records):
            line, words = record
            if len(words) != 2:
                raise document.malformed(record, f"a {what} and a period")
            at = document.place(what, words[0], names, line)
            if words[1] not in periods:
                raise document.error(f"PERIODS does not list the period {quoted(words[1])}", line)
            if period_of[at] not in (_UNASSIGNED, periods[words[1]]):
                raise document.error(f"{what} {quoted(words[0])} is given two periods", line)
            period_of[at] = periods[words[1]]
        for name, number in names.items():
            if period_of[number] == _UNASSIGNED and not (what == "row" and model.senses[number] == "N"):
                raise document.error(f"{what} {quoted(name)} is given no period", document.last_line)
        assigned.append(period_of)
    return assigned[0], assigned[1]
