"""From a sheet to hourly series: tell values from keys, put the rows in order, and average them by hour."""

import logging
import re
from os import PathLike
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.series.numerals import is_missing, is_numeral
from sspar.formats.series.series import Series
from sspar.formats.series.sheet import Sheet, read_sheet
from sspar.formats.series.stamps import KEY_WORDS, Stamps, read_stamps

log = logging.getLogger(__name__)

# Clocks change in these months, in the night of a Friday, Saturday or Sunday. A skipped or repeated hour at any
# other time is a fault in the file.
CHANGE_MONTHS = (3, 4, 9, 10, 11)
CHANGE_HOURS = (23, 0, 1, 2, 3)


class _Hours(NamedTuple):
    times: np.ndarray
    values: Floats
    lines: Ints


def read_series(path: str | PathLike[str], local_time: bool = False) -> Series:
    """Read a time series. Steps shorter than an hour are averaged; rows without any time are consecutive hours."""
    sheet = read_sheet(path)
    stamps = read_stamps(sheet, local_time)
    # A first column without a heading is the row index that pandas and R write.
    others = [at for at, heading in enumerate(sheet.headings) if heading and not (stamps and at in stamps.columns)]
    if any(
        not heading and not (stamps and at in stamps.columns) for at, heading in list(enumerate(sheet.headings))[1:]
    ):
        raise InputError("a column has no heading", sheet.path, sheet.heading_line)
    key_columns = [at for at in others if sheet.words[at] in KEY_WORDS or _is_text(sheet.columns[at])]
    value_columns = sorted(set(others) - set(key_columns))
    if not value_columns:
        raise InputError("there is no column of values besides the times and names", sheet.path, sheet.heading_line)
    values = sheet.numbers(value_columns)
    empty = np.isnan(values)
    # A portal may write the hour that a clock change skips as a row without values.
    present = ~empty.all(axis=1) if stamps else np.ones(len(values), bool)
    for column, at in enumerate(value_columns):
        sheet.refuse(empty[:, column] & (present | ~present.any()), f"column {sheet.headings[at]!r} has no value")

    groups: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(present).tolist():
        groups.setdefault(tuple(sheet.columns[at][row] for at in key_columns), []).append(row)
    labels = sorted(groups, key=_natural)
    parts = [_hourly(sheet, stamps, values, np.array(groups[label])) for label in labels]
    for label, part in zip(labels, parts, strict=True):
        if not np.array_equal(part.times, parts[0].times):
            cause = f"the rows of {' '.join(label)} cover other hours than those of {' '.join(labels[0])}"
            raise InputError(cause, sheet.path, int(part.lines[0]))
    keys = [dict(zip((sheet.words[at] for at in key_columns), label, strict=True)) for label in labels]
    return Series(
        sheet.path,
        parts[0].times,
        bool(stamps and stamps.dated),
        [sheet.headings[at] for at in value_columns] * len(parts),
        [key for key in keys for _ in value_columns],
        np.hstack([part.values for part in parts]),
        np.repeat(np.array([part.lines for part in parts]).T, len(value_columns), axis=1),
    )


def _is_text(cells: list[str]) -> bool:
    """Names repeat from hour to hour, which tells them from numbers that cannot be read, such as `12 MW`."""
    return (
        not any(is_numeral(cell) or is_missing(cell) for cell in cells[:100]) and 2 * len(set(cells)) <= len(cells) + 1
    )


def _natural(label: tuple[str, ...]) -> list[list[str | int]]:
    """An order in which member 2 comes before member 10, whatever the order of the rows."""
    return [[int(run) if at % 2 else run for at, run in enumerate(re.split(r"(\d{1,18})", part))] for part in label]


def _hourly(sheet: Sheet, stamps: Stamps | None, values: Floats, rows: Ints) -> _Hours:
    if stamps is None:
        return _Hours(np.arange(len(rows)).astype("datetime64[h]"), values[rows], sheet.lines[rows])
    if np.sign(np.diff(stamps.minutes[rows])).sum() < 0:
        rows = rows[::-1]
    minutes = stamps.minutes[rows] - stamps.offsets[rows]
    step = _step(sheet, rows, minutes)
    # Steps that are stamped with their ends run from 00:05 to 24:00.
    lead = step if step < 60 and minutes.min() % 60 == step and minutes.max() % 60 == 0 else 0
    clock = (stamps.minutes[rows] - lead) // 60
    hour = (60 * clock - stamps.offsets[rows]) // 60
    # The second pass through a doubled hour is an hour of its own.
    slots, slot_of, counts = np.unique(np.c_[hour, _repeats(minutes)], axis=0, return_inverse=True, return_counts=True)
    order = np.lexsort((minutes, slot_of.ravel()))
    starts = np.r_[0, np.cumsum(counts)[:-1]]
    first_rows, times = rows[order][starts], clock[order][starts].astype("datetime64[h]")
    _require_consecutive(sheet, first_rows, times, slots, stamps.dated and not stamps.offsets.any())

    whole = counts == 60 // step
    if not whole[1:-1].all() or not whole.any():
        at = int((~whole[1:]).argmax()) + 1 if whole.any() else 0
        raise sheet.error(first_rows[at], f"this hour has {counts[at]} of its {60 // step} steps of {step} minutes")
    if not whole.all():
        log.warning("%s: the incomplete first or last hour is left out", sheet.path)
    means = np.add.reduceat(values[rows[order]], starts) / counts[:, None]
    return _Hours(times[whole], means[whole], sheet.lines[first_rows][whole])


def _step(sheet: Sheet, rows: Ints, minutes: Ints) -> int:
    gaps, counts = np.unique(np.diff(np.unique(minutes)), return_counts=True)
    step = int(gaps[counts.argmax()]) if len(gaps) else 60
    if 60 % step:
        raise sheet.error(rows[0], f"the rows are {step} minutes apart: give hours, or equal parts of an hour")
    phases = minutes % step
    astray = phases != np.bincount(phases).argmax()
    if astray.any():
        raise sheet.error(rows[astray.argmax()], f"this time is off the file's steps of {step} minutes")
    return step


def _repeats(minutes: Ints) -> Ints:
    """How many earlier rows have the same time as each row."""
    order = np.argsort(minutes, kind="stable")
    repeats = np.empty(len(minutes), np.int64)
    repeats[order] = np.arange(len(minutes)) - np.searchsorted(minutes[order], minutes[order])
    return repeats


def _require_consecutive(sheet: Sheet, rows: Ints, times: np.ndarray, slots: Ints, local_clock: bool) -> None:
    """Refuse a missing or repeated hour, unless a clock change explains it."""
    changed = -np.inf
    for at in np.flatnonzero(np.diff(slots[:, 0]) != 1).tolist():
        missing = int(slots[at + 1, 0] - slots[at, 0]) - 1
        moment = (times[at] + np.timedelta64(int(missing > 0), "h")).item()
        # A day of 23 or 25 numbered periods shows its change at its end.
        weekday = (moment.weekday() - (missing < 0 and moment.hour == 0)) % 7
        is_change = moment.month in CHANGE_MONTHS and weekday >= 4 and moment.hour in CHANGE_HOURS
        is_seasonal = slots[at, 0] - changed > 24 * 60
        if not (local_clock and abs(missing) == 1 and is_change and is_seasonal):
            fault = (
                "an earlier row has this time too" if missing < 0 else f"the {missing} h before this row are missing"
            )
            raise sheet.error(rows[at + 1], fault)
        changed = slots[at, 0]
        log.info(
            "%s: the clock %s %s", sheet.path.name, "repeats" if missing < 0 else "skips", f"{moment:%Y-%m-%d %H:%M}"
        )
