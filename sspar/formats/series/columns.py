"""What the columns of a series are besides its times: values, keys that say whose row it is, or remarks."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.formats.series.numerals import is_missing
from sspar.formats.series.sheet import Sheet

MEMBER_WORDS = ("member", "scenario", "ensemble", "ensemblemember", "trajectory")
# Columns with these headings say whose row it is, even where they hold numbers.
KEY_WORDS = {"area", "pricearea", "zone", "region", "bus", "site", "farm", *MEMBER_WORDS}
# A column of text with another heading is a key if it tells this many rows from others of the same time, or half a
# series' worth. A doubled hour or a corrected row is too little.
LEAST_TOLD_APART = 24
MAX_TEXT_COLUMNS = 100

_NAME_HEADING = re.compile(r".*(?:(?<!day)(?<!month)name|node|location|settlementpoint|area|zone|country|hub)")
_NUMBER_HEADING = re.compile(r"(?:.*[ _])?(?i:id)|.*[a-z]I[Dd]|PTID|POS|GROUP|version_nbr|voltage")
# ENTSO-E names the area in a last heading that has no cells under it.
_AREA_HEADING = re.compile(r"[A-Z]{2,4}\|.+")


class Roles(NamedTuple):
    """The columns of values, the series that each row is part of, and the keys of each: `{"pricearea": "SE3"}`."""

    values: list[int]
    groups: Ints
    keys: list[dict[str, str]]


def column_roles(sheet: Sheet, time_columns: set[int], minutes: Ints | None) -> Roles:
    """`minutes` has the time of each row, if rows have times."""
    others = [at for at in range(len(sheet.headings)) if at not in time_columns]
    areas = [at for at in others if _AREA_HEADING.fullmatch(sheet.headings[at]) and not any(sheet.columns[at])]
    texts = [at for at in others if sheet.words[at] in KEY_WORDS or sheet.is_text(at)]
    if len(texts) > MAX_TEXT_COLUMNS:
        raise sheet.heading_error(f"more than the limit of {MAX_TEXT_COLUMNS} columns hold text and not numbers")
    numeric = sorted(set(others) - {*texts, *areas})
    # A first column without a heading is the row index that pandas and R write.
    if any(at and not sheet.headings[at] and not sheet.is_empty(at) for at in numeric):
        raise sheet.heading_error("a column has no heading")
    numbers = [at for at in numeric if _is_identifier(sheet, at)][:MAX_TEXT_COLUMNS]
    candidates = {at: sheet.columns[at] for at in sorted(texts + numbers) if sheet.headings[at]}
    words, part = [*sheet.words, "sheet"], len(sheet.words)
    if sheet.parts:
        candidates[part] = sheet.parts
    codes = {at: _codes(cells) for at, cells in candidates.items()}
    named = [at for at in texts if _is_named_key(sheet, at)]
    groups = _groups(codes, named, minutes, len(sheet.lines))

    # Whatever stays the same within each series describes it, as a node's type or a currency does.
    labels = {at: found for at, cells in candidates.items() if (found := _labels(cells, groups, at in named))}
    sheet.note_remarks([at for at in texts if at not in labels and not sheet.is_empty(at)])
    values = [at for at in numeric if at not in labels and sheet.headings[at]]
    if not values:
        raise sheet.heading_error("there is no column of values besides the times and names")
    keys = [
        {words[at]: found[group] for at, found in labels.items()} | {f"area{at}": sheet.headings[at] for at in areas}
        for group in range(groups.max() + 1)
    ]
    order = sorted(range(len(keys)), key=lambda group: _natural(keys[group]))
    return Roles(values, np.argsort(order)[groups], [keys[group] for group in order])


def _is_named_key(sheet: Sheet, column: int) -> bool:
    word, cells = sheet.words[column], sheet.columns[column]
    is_name = _NAME_HEADING.fullmatch(word) and all(cells) and 2 * len(set(cells)) <= len(cells) + 1
    return word in KEY_WORDS or bool(is_name)


def _is_identifier(sheet: Sheet, column: int) -> bool:
    cells = sheet.columns[column]
    return bool(_NUMBER_HEADING.fullmatch(sheet.headings[column])) and all(cell.isdecimal() for cell in cells if cell)


def _codes(cells: list[str]) -> Ints:
    known: dict[str, int] = {}
    return np.array([known.setdefault(cell, len(known)) for cell in cells])


def _paired(first: Ints, second: Ints) -> Ints:
    """A number from 0 for each distinct pair."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _groups(codes: dict[int, Ints], named: list[int], minutes: Ints | None, rows: int) -> Ints:
    """The series of each row, from the `named` keys and from the columns that tell rows of the same time apart."""
    groups: Ints = np.zeros(rows, np.int64)
    for at in named:
        groups = _paired(groups, codes[at])
    # Names repeat from hour to hour, and remarks need not.
    open_codes = [code for at, code in codes.items() if at not in named and 2 * code.max() < rows]
    if minutes is None:
        for code in open_codes:
            if np.ptp(np.bincount(finer := _paired(groups, code))) == 0:
                groups = finer
        return groups
    times = np.unique(minutes, return_inverse=True)[1]
    least = min(LEAST_TOLD_APART, (times.max() + 1) / 2)
    while open_codes and (slots := _paired(times, groups)).max() < rows - 1:
        best = max(open_codes, key=lambda code: (_paired(slots, code).max(), -code.max()))
        if _paired(slots, best).max() - slots.max() < least:
            break
        groups = _paired(groups, best)
    return groups


def _labels(cells: list[str], groups: Ints, is_key: bool) -> dict[int, str] | None:
    """The one text that each group has in `cells`. None if a group has several, or has it in few of its rows."""
    counts = Counter(zip(groups.tolist(), cells, strict=True))
    sizes = np.bincount(groups)
    filled = {pair: count for pair, count in counts.items() if is_key or not is_missing(pair[1])}
    labels = dict(filled.keys())
    if len(labels) < len(filled) or any(2 * count <= sizes[group] for (group, _), count in filled.items()):
        return None
    return dict.fromkeys(range(len(sizes)), "") | labels


def _natural(keys: dict[str, str]) -> list[list[str | int]]:
    """An order in which member 2 comes before member 10, whatever the order of the rows."""
    runs = (re.split(r"(\d{1,18})", label) for label in keys.values())
    return [[int(run) if at % 2 else run for at, run in enumerate(parts)] for parts in runs]
