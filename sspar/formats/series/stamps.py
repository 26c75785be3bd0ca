"""The time of each row of a sheet, from timestamps or from year, month, day and period columns."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.errors import InputError
from sspar.formats.series.sheet import Sheet

DAY = 24 * 60
# A day or a count of hours added to any of these is still a date that Python knows.
YEARS = range(1, 9800)
CALENDAR_WORDS = ("year", "month", "day")
PERIOD_WORDS = ("period", "hour", "hourending", "he", "hr", "interval", "step", "time", "t", "leadtime")
# Columns with these headings say whose row it is, even where they hold numbers.
KEY_WORDS = {
    *("area", "pricearea", "zone", "region", "bus", "site", "farm"),
    *("member", "scenario", "ensemble", "ensemblemember", "trajectory"),
}

_TIME_HEADING = re.compile(r"(?:hour)?utc|date|datum|(?:datetime|timestamp|unixtime|epoch)(?:utc|local)?")
_MONTHS = {name: at for at, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-. ]+[a-z]{3,9}[-. ]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_TIME = r"(\d{1,2})(?:[:.](\d\d)(?:[:.]00(?:\.0+)?)?)? ?([ap]m)? ?(z|utc|[-+]\d\d(?::?\d\d)?)?"
# An interval is known by its start.
_END = r"(?: - .*)?"
_DATED = re.compile(rf"({_DATE})(?:(?:t|,? +){_TIME})?{_END}", re.IGNORECASE)
_CLOCK = re.compile(rf"(?=\d+:){_TIME}{_END}", re.IGNORECASE)
_EPOCH = date(1970, 1, 1).toordinal()


class Stamps(NamedTuple):
    """Minutes since the epoch on the file's clock, that clock's offsets from UTC if given, and the columns used."""

    minutes: Ints
    offsets: Ints
    dated: bool
    columns: set[int]


def read_stamps(sheet: Sheet, local_time: bool = False) -> Stamps | None:
    """None if no column gives a time. Of several columns of timestamps, the one in UTC is used, or the local one."""
    dated = [at for at, cells in enumerate(sheet.columns) if _DATED.fullmatch(cells[0])]
    clocks = [at for at, cells in enumerate(sheet.columns) if _CLOCK.fullmatch(cells[0])]
    timed = {*dated, *clocks}
    counted = {word: at for at, word in enumerate(sheet.words) if at not in timed}
    calendar, periods, minute = (
        [counted[word] for word in words if word in counted] for words in (CALENDAR_WORDS, PERIOD_WORDS, ("minute",))
    )
    for word, at in counted.items():
        if word not in PERIOD_WORDS and _TIME_HEADING.fullmatch(word):
            cause = f"in column {sheet.headings[at]!r}, {sheet.columns[at][0][:40]!r} is not a date and time"
            raise sheet.error(0, f"{cause}: write it as 2024-01-31 13:00")
    if not (periods or clocks):
        periods = [at for at in counted.values() if at not in calendar][:-1][:1]
        periods = [at for at in periods if sheet.words[at] not in KEY_WORDS and _counts(sheet.columns[at])]
    used = {*timed, *calendar, *periods, *minute}
    if not used:
        return None
    dated.sort(key=lambda at: ("utc" in sheet.headings[at].lower()) == local_time)
    days, minutes, offsets = _dates(sheet, dated, calendar)
    has_date = bool(dated or len(calendar) == len(CALENDAR_WORDS))
    if clocks and not minutes.any():
        minutes, offsets = _clock(sheet, _matches(sheet, clocks[0], _CLOCK))
        if not (dated or calendar):
            # Without dates, a day begins wherever the clock wraps round.
            days = np.cumsum(np.r_[0, -np.round(np.diff(minutes) / DAY)]).astype(np.int64)
            days = days - days.min()
    elif periods and not minutes.any():
        minutes = _period_minutes(sheet, periods[0], bool(dated or calendar) and not minute)
        minutes = minutes + _whole(sheet, minute[0]) if minute else minutes
    return Stamps(days * DAY + minutes, offsets, has_date, used)


def _counts(cells: list[str]) -> bool:
    """Whether a column counts from 0 or 1 as periods do, whatever language its heading is in."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 7 for cell in cells):
        return False
    numbers = np.array([int(cell) for cell in cells])
    return bool(numbers.min() <= 1 and np.mean(np.abs(np.diff(numbers)) == 1) > 0.9)


def _dates(sheet: Sheet, dated: list[int], calendar: list[int]) -> tuple[Ints, Ints, Ints]:
    """Each row's day, and the minutes and offset from UTC that its timestamp may add. All are zero where absent."""
    none = np.zeros(len(sheet.lines), np.int64)
    if dated:
        parts = _matches(sheet, dated[0], _DATED)
        return _days(sheet, [part[0] for part in parts]), *_clock(sheet, [part[1:] for part in parts])
    if len(calendar) == len(CALENDAR_WORDS):
        fields = zip(*(_whole(sheet, column).tolist() for column in calendar), strict=True)
        return _days(sheet, [f"{year:04}-{month}-{day}" for year, month, day in fields]), none, none
    if [sheet.words[column] for column in calendar] == ["day"]:
        days = _whole(sheet, calendar[0])
        return days - days.min(), none, none
    if calendar:
        raise InputError("a date needs all three of the columns year, month and day", sheet.path, sheet.heading_line)
    return none, none, none


def _matches(sheet: Sheet, column: int, form: re.Pattern[str]) -> list[tuple[str, ...]]:
    parts = []
    for row, cell in enumerate(sheet.columns[column]):
        if not (found := form.fullmatch(cell)):
            raise sheet.error(
                row, f"in column {sheet.headings[column]!r}, {cell[:40]!r} is not a time in whole minutes"
            )
        parts.append(found.groups(""))
    return parts


def _whole(sheet: Sheet, column: int) -> Ints:
    values = sheet.numbers([column])[:, 0]
    bad = ~((values >= 0) & (values < 1e6) & (values == np.round(values)))
    sheet.refuse(bad, f"column {sheet.headings[column]!r} needs a whole number that counts time")
    return values.astype(np.int64)


def _clock(sheet: Sheet, parts: list[tuple[str, ...]]) -> tuple[Ints, Ints]:
    """Minutes after midnight and offsets from UTC, from each row's hour, minute, half of the day and zone."""
    known: dict[tuple[str, ...], tuple[int, int]] = {}
    for row, part in enumerate(parts):
        if part not in known:
            hour, minute, half, zone = int(part[0] or 0), int(part[1] or 0), part[2].lower(), part[3].replace(":", "")
            if minute > 59 or 60 * hour + minute > DAY or (half and hour > 12):
                raise sheet.error(row, f"there is no time of day {hour}:{minute:02} {half}".strip())
            hour = hour % 12 + 12 * (half == "pm") if half else hour
            offset = 60 * int(zone[:3]) + int(zone[0] + (zone[3:] or "0")) if zone[:1] in ("+", "-") else 0
            known[part] = 60 * hour + minute, offset
    minutes, offsets = np.array([known[part] for part in parts]).T
    return minutes, offsets


def _period_minutes(sheet: Sheet, column: int, divides_day: bool) -> Ints:
    """Periods count from 1 unless one is 0. An `hour` is the clock's, unless hour 24 shows that it ends there."""
    periods, word = _whole(sheet, column), sheet.words[column]
    is_clock = word in ("hour", "hr", "time") and periods.max() < 24
    periods = periods - int(periods.min() > 0 and not is_clock)
    count = int(periods.max()) + 1
    if not divides_day or count <= 25:
        return 60 * periods
    for step in (30, 20, 15, 10, 5, 1):
        if count * step in (DAY, DAY + 60):
            return step * periods
    cause = f"the last period of a day is number {count}, which does not divide it into steps of whole minutes"
    raise sheet.error(int(periods.argmax()), cause)


def _days(sheet: Sheet, texts: list[str]) -> Ints:
    """Days since the epoch. Whether 01/02/2024 has the day first is decided by all the dates together."""
    rows = {text: row for row, text in reversed(list(enumerate(texts)))}
    readings = [{text: _day(text, day_first) for text in rows} for day_first in (True, False)]
    valid = [{text: day for text, day in reading.items() if day is not None} for reading in readings]
    valid.sort(key=lambda days: (-len(days), max(days.values(), default=0) - min(days.values(), default=0)))
    best, other = valid
    if len(best) < len(rows):
        row = min(row for text, row in rows.items() if text not in best)
        raise sheet.error(row, f"there is no date {texts[row]}")
    if best != other and len(other) == len(best) and np.ptp(list(best.values())) == np.ptp(list(other.values())):
        raise sheet.error(0, f"the date {texts[0]} may have the day or the month first: write it as year-month-day")
    return np.array([best[text] for text in texts])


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
        found = date(int(year) + 2000 * (len(year) <= 2), number, int(day))
    except (KeyError, ValueError):
        return None
    return found.toordinal() - _EPOCH if found.year in YEARS else None
