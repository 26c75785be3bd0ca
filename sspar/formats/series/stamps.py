"""The time of each row of a sheet: which columns give it, on what clock, and whether as a start or as an end."""

import re
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Ints
from sspar.formats.series.cells import is_date, words_in
from sspar.formats.series.columns import KEY_WORDS
from sspar.formats.series.sheet import Sheet
from sspar.formats.series.times import DAY, Times, as_times_of_day, as_timestamps, has_dates, read_days, read_times
from sspar.formats.series.zones import DOUBLED, STANDARD_OFFSETS, SUMMER_LABELS, FileClock, changes_on

CALENDAR_WORDS = ("year", "month", "day")
ENDING_WORDS = ("hourending", "he", "hourend", "hrend", "hrending", "endinghour", "endhour")
STARTING_WORDS = ("hourbeginning", "hourstarting", "hourstart", "starthour")
CLOCK_HOUR_WORDS = ("hour", "hr", "time", *STARTING_WORDS)
HOUR_WORDS = ("hour", *ENDING_WORDS, *STARTING_WORDS, "hr", "deliveryhour", "oprhr", "hournumber", "stunde")
# Beside a column of hours, these count the parts of an hour.
PART_WORDS = ("interval", "deliveryinterval", "oprinterval")
# Of several columns that count time, the one whose heading comes first here is used.
PERIOD_WORDS = (
    "period",
    *HOUR_WORDS,
    "settlementperiod",
    "tradingperiod",
    *PART_WORDS,
    "step",
    "time",
    "t",
    "leadtime",
)

_DATE_HEADING = re.compile(r"(?:hour)?utc|date|datum|(?:datetime|timestamp|unixtime|epoch)(?:utc|local)?")
_DATE_WORDS = {"date", "datum", "dato", "datetime", "timestamp"}
_END_WORDS = {"end", "ending", "ended", "he", "to", "until", "bis", "ende"}
# AEMO stamps an interval with its end under `SETTLEMENTDATE` and `INTERVAL_DATETIME`.
_END_HEADING = re.compile(r"hourending|endtime|intervalend|^(?:settlementdate|intervaldatetime)$")
_FLAG_WORDS = ("dstflag", "repeatedhourflag", "repeathourflag", "dst", "isdst")
_ZONE_WORDS = ("timezone", "tz")
_NUMBERED_HOUR = re.compile(r"(?:he|h|hour)? ?(\d\d?) ?(x|\*|a|b|dst)?", re.IGNORECASE)


class Stamps(NamedTuple):
    """By row: minutes since the epoch on the file's clock, and that clock's offsets from UTC if they are given.

    `passes` orders the rows of a doubled hour where the file marks them, and `is_marked` says that it does.
    `are_ends` is None where nothing says whether the stamps are starts or ends. `columns` are those that give times.
    """

    minutes: Ints
    offsets: Ints
    passes: Ints
    is_marked: Bools
    dated: bool
    are_ends: bool | None
    are_numbered: bool
    clock: FileClock
    columns: set[int]


class _TimeOfDay(NamedTuple):
    minutes: Ints
    labels: list[str]


def read_stamps(sheet: Sheet, local_time: bool = False) -> Stamps | None:
    """None if no column gives a time. Of several clocks the one in UTC is used, or the local one."""
    timed = _timed_columns(sheet)
    counted = {word: at for at, word in enumerate(sheet.words) if at not in timed}
    calendar = [counted[word] for word in CALENDAR_WORDS if word in counted]
    periods = [counted[word] for word in PERIOD_WORDS if word in counted]
    minute = [counted["minute"]] if "minute" in counted else []
    markers = [counted[word] for word in _FLAG_WORDS + _ZONE_WORDS if word in counted]
    markers = [at for at in markers if sheet.is_text(at) or set(sheet.columns[at]) <= {"", "0", "1"}]
    dated = [at for at, texts in timed.items() if has_dates(texts)]
    clocks = sorted(timed.keys() - dated, key=lambda at: (_says_end(sheet, at), at))
    if not (periods or clocks):
        periods = [at for at in counted.values() if at not in calendar][:-1][:1]
        periods = [at for at in periods if sheet.words[at] not in KEY_WORDS and _counts(sheet.columns[at])]
    if not (timed or calendar or periods or minute):
        return None
    source = _best_dated(sheet, timed, dated, bool(periods or clocks), local_time) if dated else None
    times = _calendar_times(sheet, calendar) if source is None else read_times(sheet, source, timed[source])
    has_date, has_days = bool(dated or len(calendar) == len(CALENDAR_WORDS)), bool(dated or calendar)
    sources = [] if source is None else [source]
    are_numbered = False
    if clocks and not times.minutes.any():
        sources.append(clocks[0])
        times = read_times(sheet, clocks[0], timed[clocks[0]])._replace(days=times.days)
        if not has_days:
            # Without dates, a day begins wherever the clock wraps round.
            days = np.cumsum(np.r_[0, -np.round(np.diff(times.minutes) / DAY)]).astype(np.int64)
            times = times._replace(days=days - days.min())
    elif periods and not times.minutes.any():
        sources.append(periods[0])
        minutes, labels = _numbered_times(sheet, periods, minute, times.days if has_days else None)
        if has_date:
            minutes = _fold_last_period(times.days, minutes)
        times, are_numbered = times._replace(minutes=minutes, labels=labels), True
    if has_date and not are_numbered and _closes_day_with_zero(times.days, times.minutes):
        times = times._replace(minutes=np.where(times.minutes, times.minutes, DAY))
    if are_numbered or not sources:
        are_ends = None if minute else False
    else:
        are_ends = _are_ends(sheet, sources[-1], times, dated)
    times, passes, is_marked, clock = _zoned(sheet, times, sources, markers)
    columns = {*timed, *calendar, *periods, *minute, *markers}
    minutes = times.days * DAY + times.minutes
    return Stamps(minutes, times.offsets, passes, is_marked, has_date, are_ends, are_numbered, clock, columns)


def _timed_columns(sheet: Sheet) -> dict[int, list[str]]:
    timed = {}
    for at, (word, cells) in enumerate(zip(sheet.words, sheet.columns, strict=True)):
        must_be_dates = bool(_DATE_HEADING.fullmatch(word))
        is_named = must_be_dates or not _DATE_WORDS.isdisjoint(words_in(sheet.headings[at]))
        texts = as_timestamps(cells, sheet.delimiter, is_named, is_named or at < 2 or word in PERIOD_WORDS)
        if texts is None and word in PERIOD_WORDS:
            texts = as_times_of_day(cells, sheet.delimiter)
        if texts is not None:
            timed[at] = texts
        elif must_be_dates:
            cause = f"in column {sheet.headings[at]!r}, {cells[0][:40]!r} is not a date and time"
            raise sheet.error(0, f"{cause}: write it as 2024-01-31 13:00")
    return timed


def _best_dated(sheet: Sheet, timed: dict[int, list[str]], dated: list[int], has_hours: bool, local_time: bool) -> int:
    """The column of dates to go by. One that seldom changes, such as a time of issue, is not the rows' own time."""
    distinct = {at: set(timed[at]) - {""} for at in dated}
    most = max(map(len, distinct.values()))

    def demerits(at: int) -> tuple[bool, ...]:
        is_daily = 2 * sum(map(is_date, timed[at][:100])) > sum(map(bool, timed[at][:100]))
        is_complete = 2 * len(distinct[at]) > most or (has_hours and is_daily)
        is_other_clock = _says_utc(sheet, at) if local_time else "utc" not in sheet.headings[at].lower()
        return not is_complete, is_other_clock, _says_end(sheet, at)

    return min(dated, key=demerits)


def _says_utc(sheet: Sheet, column: int) -> bool:
    heading = sheet.headings[column].lower()
    return bool(re.search(r"(?:utc|gmt)(?! ?[-+] ?\d|/bst)", heading))


def _says_end(sheet: Sheet, column: int) -> bool:
    words = set(words_in(sheet.headings[column]))
    is_range = not words.isdisjoint({"start", "from", "von", "beginning"})
    return not is_range and bool(words & _END_WORDS or _END_HEADING.search(sheet.words[column]))


def _are_ends(sheet: Sheet, column: int, times: Times, dated: list[int]) -> bool | None:
    if times.are_intervals or re.search("start|begin|from|von|anfang", sheet.words[column]):
        return False
    # SPP heads its local ends `Interval`, beside `GMTIntervalEnd`.
    beside_ends = sheet.words[column] == "interval" and any(_says_end(sheet, at) for at in dated)
    runs_to_24 = times.minutes.max() == DAY and times.minutes.min() > 0
    return True if (_says_end(sheet, column) and times.minutes.any()) or beside_ends or runs_to_24 else None


def _closes_day_with_zero(days: Ints, minutes: Ints) -> bool:
    """Whether 00:00 follows the last hour of its own date, which is how a spreadsheet shows 24:00."""
    in_one_day = np.diff(days) == 0
    jumps = np.abs(np.diff(minutes))
    beside_zero = in_one_day & ((minutes[:-1] == 0) | (minutes[1:] == 0)) & (jumps > 0)
    late, early = (beside_zero & (jumps >= DAY - 60)).sum(), (beside_zero & (jumps < DAY - 60)).sum()
    return bool(late > early and np.mean(jumps <= 60) > 0.8)


def _counts(cells: list[str]) -> bool:
    """Whether a column counts from 0 or 1 as periods do, whatever language its heading is in."""
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 7 for cell in cells):
        return False
    numbers = np.array([int(cell) for cell in cells])
    return bool(numbers.min() <= 1 and np.mean(np.abs(np.diff(numbers)) == 1) > 0.9)


def _calendar_times(sheet: Sheet, calendar: list[int]) -> Times:
    none = np.zeros(len(sheet.lines), np.int64)
    days: Ints = none
    if len(calendar) == len(CALENDAR_WORDS):
        fields = zip(*(_integers(sheet, column).tolist() for column in calendar), strict=True)
        days = read_days(sheet, [f"{year:04}-{month}-{day}" for year, month, day in fields])
    elif [sheet.words[column] for column in calendar] == ["day"]:
        days = _integers(sheet, calendar[0])
        days = days - days.min()
    elif calendar:
        raise sheet.heading_error("a date needs all three of the columns year, month and day")
    return Times(days, none, none, [""] * len(days))


def _integers(sheet: Sheet, column: int) -> Ints:
    values = sheet.numbers([column])[:, 0]
    bad = ~((values >= 0) & (values < 1e6) & (values == np.round(values)))
    sheet.refuse(bad, f"column {sheet.headings[column]!r} needs a whole number that counts time")
    return values.astype(np.int64)


def _numbered_times(sheet: Sheet, periods: list[int], minute: list[int], days: Ints | None) -> _TimeOfDay:
    """Periods count from 1 unless one is 0. An `hour` is the clock's, unless hour 24 shows that it ends there."""
    column, word = periods[0], sheet.words[periods[0]]
    found = {cell: _NUMBERED_HOUR.fullmatch(cell) for cell in set(sheet.columns[column])}
    parts = [(match[1], match[2] or "") if (match := found[cell]) else (cell, "") for cell in sheet.columns[column]]
    numbers = _integers(sheet.with_column(sheet.headings[column], [number for number, _ in parts]), -1)
    labels = [label.lower() for _, label in parts]
    says_end = word in ENDING_WORDS or "he" in words_in(sheet.headings[column]) or sheet.columns[column][0][:2] == "HE"
    is_clock = word in CLOCK_HOUR_WORDS and numbers.max() < 24 and not says_end
    if says_end and days is not None:
        numbers = numbers - 1 + 24 * ((numbers == 0) & _closes_day_with_zero(days, 60 * numbers))
    elif numbers.min() > 0 and not is_clock:
        numbers = numbers - 1
    count = int(numbers.max()) + 1
    if minute:
        return _TimeOfDay(60 * numbers + _integers(sheet, minute[0]), labels)
    if days is None or count <= 25:
        return _TimeOfDay(60 * numbers + (_part_minutes(sheet, periods, numbers) if word in HOUR_WORDS else 0), labels)
    for step in (30, 20, 15, 10, 5, 1):
        if count * step in (DAY, DAY + 60):
            return _TimeOfDay(step * numbers, labels)
    cause = f"the last period of a day is number {count}, which does not divide it into steps of whole minutes"
    raise sheet.error(int(numbers.argmax()), cause)


def _part_minutes(sheet: Sheet, periods: list[int], hours: Ints) -> Ints | int:
    """The minutes past the hour from a column that numbers the parts of each hour, or of each day."""
    column = next((at for at in periods if sheet.words[at] in PART_WORDS and not sheet.is_text(at)), None)
    if column is None or sheet.is_empty(column):
        return 0
    parts = _integers(sheet, column)
    if parts.min() > 0:
        parts = parts - 1
    count = int(np.bincount(np.unique(np.c_[hours, parts], axis=0)[:, 0] + 1).max())
    is_within_hour = parts.max() < count or np.array_equal(parts // count, hours)
    return parts % count * (60 // count) if is_within_hour and 60 % count == 0 else 0


def _fold_last_period(days: Ints, minutes: Ints) -> Ints:
    """The 25th hour of a day on which clocks go back belongs to that day, as a second pass through its last hour."""
    long_days = [day for day in np.unique(days[minutes >= DAY]).tolist() if changes_on(day, DOUBLED)]
    return minutes - 60 * (np.isin(days, long_days) & (minutes >= DAY))


def _zoned(sheet: Sheet, times: Times, sources: list[int], markers: list[int]) -> tuple[Times, Ints, Bools, FileClock]:
    """The times with the offsets that their labels give, the order of passes, where that is marked, and the clock."""
    zone_column = next((at for at in markers if sheet.words[at] in _ZONE_WORDS), None)
    texts = times.labels if zone_column is None else [cell.lower()[:9] for cell in sheet.columns[zone_column]]
    labels = np.array(texts)
    named = [label for label in np.unique(labels).tolist() if label in STANDARD_OFFSETS]
    zones = {STANDARD_OFFSETS[label] for label in named} | ({0} if "utc" in labels else set())
    is_summer, is_named = np.isin(labels, list(SUMMER_LABELS)), np.isin(labels, named)
    if (labels != labels[0]).any() and (is_named | (labels == "utc")).all():
        standard = np.array([STANDARD_OFFSETS.get(label, 0) for label in labels.tolist()])
        times = times._replace(offsets=standard + 60 * is_summer)
    elif len(zones) > 1:
        sheet.refuse(~is_named & (labels != "utc"), "this time has no zone, and the others have several: give each one")
    passes = (is_named | np.isin(labels, ("x", "*", "b"))).astype(np.int64) - 2 * is_summer
    is_marked = np.isin(labels, ("dst", "x", "*", "b"))
    for column in markers:
        if column != zone_column:
            is_set = np.isin([cell.lower()[:5] for cell in sheet.columns[column]], ("y", "yes", "true", "1"))
            # ERCOT flags the second pass alone. A flag that stays set means summer time, which is the first pass.
            stays_set = (np.diff(np.unique((times.days * DAY + times.minutes)[is_set] // 60)) == 1).sum() > 1
            passes = passes + (-1 if stays_set else 1) * is_set
            is_marked = is_marked | (is_set & (not stays_set))
    headed = {word for column in sources for word in words_in(sheet.headings[column])} & STANDARD_OFFSETS.keys()
    zones = zones or {STANDARD_OFFSETS[word] for word in headed - {"gmt"}}
    says_utc = (labels == "utc").all() or any(_says_utc(sheet, column) for column in sources)
    is_utc = bool(says_utc and not times.offsets.any())
    zone = zones.pop() if len(zones) == 1 and not is_utc else None
    return times, passes, is_marked, FileClock(is_utc, zone, bool(zone or times.offsets.any()))
