"""One column of a sheet as times: timestamps, times of day, intervals, or a spreadsheet's serial numbers."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.formats.series.cells import DATE, is_date
from sspar.formats.series.numerals import is_missing, is_numeral, parse_numerals
from sspar.formats.series.sheet import Sheet
from sspar.formats.series.workbook import DRIFT_SECONDS
from sspar.formats.series.zones import STANDARD_OFFSETS

DAY = 24 * 60
# A day or a count of hours added to any of these is still a date that Python knows.
YEARS = range(1, 9800)
# Spreadsheets count days from the end of 1899, which makes this 1 January 1970.
SERIAL_EPOCH = 25569
# A number is taken for such a date only from 1954 to 2119.
SERIALS = (20_000, 80_000)
# How operators mark one pass through a doubled hour: `02:00 DST`, `02X`, `02*`, or `2A:00` and `2B:00`.
PASS_MARKS = ("dst", "x", "*", "a", "b")

_MONTHS = {name: at for at, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_OFFSET = r"z|utc|(?:utc|gmt)[-+]\d\d?(?::?\d\d)?|[-+]\d\d(?::?\d\d)?"
_LABEL = "|".join(map(re.escape, [*STANDARD_OFFSETS, *PASS_MARKS]))
_TIME = (
    r"(?P<hour>\d\d?)(?P<mark>[ab](?=:))?(?:[:.](?P<minute>\d\d)(?:[:.]00(?:\.0+)?)?)? ?(?P<half>[ap]m)?"
    rf" ?(?P<offset>{_OFFSET})? ?(?:[(\[]?(?P<label>{_LABEL}|{_OFFSET})[)\]]?)?"
)
_END = r"(?P<end> (?:-|to|bis) .*|/\d{4}-.*)?"
_DATED = re.compile(rf"(?P<date>{DATE})(?:(?:t|,? ){_TIME})?{_END}", re.IGNORECASE)
_CLOCK = re.compile(rf"(?P<date>)(?=\d+[ab]?:|\d\d?(?:\.\d\d)? - \d|\d\d? ?[ap]m){_TIME}{_END}", re.IGNORECASE)
_TIGHT_RANGE = re.compile(r"(?:^|(?<= ))(\d\d?(?::\d\d){0,2}) ?- ?(\d\d?(?::\d\d){0,2})$")
_END_DATE = re.compile(DATE, re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[ T]?(\d\d):?(\d\d)?)?")
_EPOCH = date(1970, 1, 1).toordinal()


class Times(NamedTuple):
    """By row: days since the epoch, minutes after midnight, minutes ahead of UTC, and a label such as `cest`.

    Each is zero or empty where the cell does not give it. An interval is known by its start.
    """

    days: Ints
    minutes: Ints
    offsets: Ints
    labels: list[str]
    are_intervals: bool = False


def as_timestamps(cells: list[str], delimiter: str, is_named: bool, may_be_serial: bool) -> list[str] | None:
    """The cells in a form for `read_times`, or None if they are no times.

    Numbers count as dates if the heading `is_named` as one of dates, or else if they rise in steps as times do.
    """
    sample = [cell for cell in cells[:100] if not is_missing(cell)]
    if not sample:
        return None
    if is_named and all(map(_COMPACT.fullmatch, sample)):
        return [_expanded(cell) for cell in cells]
    if 2 * sum(map(is_numeral, sample[:9])) > len(sample[:9]):
        return _from_serials(cells, delimiter, is_named) if may_be_serial else None
    if not any(letter.isdecimal() for cell in sample[:3] for letter in cell):
        return None
    tidy = {cell: " ".join(cell.replace("–", "-").split()) for cell in set(cells)}
    # In `01:00-02:00` the second part is an end if it moves with the first, and otherwise an offset from UTC.
    if len({found[2] for text in tidy.values() if (found := _TIGHT_RANGE.search(text))}) > 2:
        tidy = {cell: _TIGHT_RANGE.sub(r"\1 - \2", text) for cell, text in tidy.items()}
    fits = [bool(_DATED.fullmatch(tidy[cell]) or _CLOCK.fullmatch(tidy[cell])) for cell in sample]
    # A spreadsheet may have turned a number into a date, which does not make its column one of times.
    is_timed = 2 * sum(fits) > len(fits) or (fits[0] and not any(map(is_numeral, sample)))
    return [tidy[cell] for cell in cells] if is_timed else None


def as_times_of_day(cells: list[str], delimiter: str) -> list[str] | None:
    """Fractions of a day, which is how a spreadsheet holds times, as `HH:MM`. None for any other cells."""
    values = parse_numerals(cells, delimiter).values
    minutes = np.round(values * DAY)
    if not (((values >= 0) & (values <= 1)).all() and (values % 1).any() and _are_whole_minutes(values).all()):
        return None
    return [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes.astype(np.int64).tolist()]


def has_dates(texts: list[str]) -> bool:
    return any(map(_DATED.fullmatch, texts[:100]))


def read_times(sheet: Sheet, column: int, texts: list[str]) -> Times:
    form = _DATED if has_dates(texts) else _CLOCK
    if all(is_date(text) for text in set(texts) - {""}):
        # A date may stand in the first row of its day only, as it does in a merged cell.
        filled = np.maximum.accumulate([row if text else 0 for row, text in enumerate(texts)])
        texts = [texts[row] for row in filled.tolist()]
    matches: dict[str, re.Match[str]] = {}
    clocks: dict[str, tuple[int, int]] = {}
    for row, text in enumerate(texts):
        if text not in matches:
            if not (found := form.fullmatch(text)):
                cause = f"in column {sheet.headings[column]!r}, {text[:40]!r} is not a time in whole minutes"
                raise sheet.error(row, f"{cause}: write it as {'2024-01-31 ' if form is _DATED else ''}13:00")
            matches[text], clocks[text] = found, _clock(sheet, row, found)
    minutes, offsets = np.array([clocks[text] for text in texts]).T
    ends = [found["end"] for found in matches.values() if found["end"]]
    days: Ints = np.zeros(len(texts), np.int64)
    if form is _DATED:
        end_dates = {found[0] for end in ends if (found := _END_DATE.search(end[:60]))}
        days = read_days(sheet, [matches[text]["date"] for text in texts], end_dates)
    labels = {text: _label(found) for text, found in matches.items()}
    return Times(days, minutes, offsets, [labels[text] for text in texts], bool(ends))


def read_days(sheet: Sheet, texts: list[str], others: set[str] | None = None) -> Ints:
    """Days since the epoch. Whether 01/02/2024 has the day first is decided by all the dates, `others` included."""
    rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    readings = [{text: _day(text, day_first) for text in {*rows, *(others or ())}} for day_first in (True, False)]
    valid = [{text: day for text, day in reading.items() if day is not None} for reading in readings]
    valid.sort(key=lambda days: (-len(days), _span(days)))
    best, other = valid
    if bad := [row for text, row in rows.items() if text not in best]:
        raise sheet.error(min(bad), f"there is no date {texts[min(bad)]}")
    # The shorter span settles it only if the dates fill most of that span.
    if best != other and len(other) == len(best) and (_span(best) == _span(other) or _span(best) >= 2 * len(best)):
        raise sheet.error(0, f"the date {texts[0]} may have the day or the month first: write it as year-month-day")
    return np.array([best[text] for text in texts])


def _span(days: dict[str, int]) -> int:
    return max(days.values(), default=0) - min(days.values(), default=0)


def _day(text: str, day_first: bool) -> int | None:
    first, second, third = re.findall(r"\d+|[a-z]+", text, re.IGNORECASE)
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif second.isalpha() or (first.isdecimal() and (day_first or "." in text)):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = _MONTHS[month[:3].lower()] if month.isalpha() else int(month)
        found = date(int(year) + (2000 if len(year) <= 2 else 0), number, int(day))
    except (KeyError, ValueError):
        return None
    return found.toordinal() - _EPOCH if found.year in YEARS else None


def _clock(sheet: Sheet, row: int, found: re.Match[str]) -> tuple[int, int]:
    """Minutes after midnight, and ahead of UTC."""
    hour, minute = int(found["hour"] or 0), int(found["minute"] or 0)
    half = (found["half"] or "").lower()
    if minute > 59 or 60 * hour + minute > DAY or (half and hour > 12):
        raise sheet.error(row, f"there is no time of day {hour}:{minute:02} {half}".strip())
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    offset = re.search(r"([-+])(\d\d?):?(\d\d)?$", found["offset"] or found["label"] or "")
    ahead = int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0)) if offset else 0
    return 60 * hour + minute, ahead


def _label(found: re.Match[str]) -> str:
    label = (found["mark"] or found["offset"] or found["label"] or "").lower()
    if re.fullmatch(r"z|utc|(?:utc|gmt)?[-+][0:]+", label):
        return "utc"
    return label if label in STANDARD_OFFSETS or label in PASS_MARKS else ""


def _expanded(cell: str) -> str:
    found = _COMPACT.fullmatch(cell)
    if not found:
        return cell
    return f"{found[1]}-{found[2]}-{found[3]}" + (f" {found[4]}:{found[5] or '00'}" if found[4] else "")


def _from_serials(cells: list[str], delimiter: str, is_named: bool) -> list[str] | None:
    if not SERIALS[0] <= parse_numerals(cells[:100], delimiter).values[0] <= SERIALS[1]:
        return None
    values = parse_numerals(cells, delimiter).values
    sound = (values >= SERIALS[0]) & (values <= SERIALS[1]) & _are_whole_minutes(values)
    minutes = np.round((np.where(sound, values, SERIAL_EPOCH) - SERIAL_EPOCH) * DAY).astype(np.int64)
    if not is_named:
        distinct = np.unique(minutes[sound])
        gaps = np.diff(distinct)
        are_hours = len(gaps) > 1 and np.mean(60 % gaps == 0) > 0.9
        are_days = len(gaps) > 0 and (gaps == DAY).all() and len(cells) >= 12 * len(distinct)
        if sound.mean() < 0.9 or not (are_hours or (are_days and np.count_nonzero(np.diff(minutes)) == len(gaps))):
            return None
    texts = np.datetime_as_string(minutes.astype("datetime64[m]"), "m" if (minutes % DAY).any() else "D").tolist()
    return [text if is_sound else cell for text, is_sound, cell in zip(texts, sound.tolist(), cells, strict=True)]


def _are_whole_minutes(days: np.ndarray) -> np.ndarray:
    return np.abs(days * DAY - np.round(days * DAY)) <= DRIFT_SECONDS / 60
