"""Put the rows of stacked series in their hours, across clock changes, and find the hours that are not whole."""

import logging
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Ints
from sspar.formats.series.series import Fault, FaultKind
from sspar.formats.series.sheet import Sheet
from sspar.formats.series.stamps import Stamps
from sspar.formats.series.zones import DOUBLED, SKIPPED, changes_on, clock_changes

log = logging.getLogger(__name__)

# A file may change its step, as markets did when they went from hours to quarters. This many hours in a row with
# another step are such a change, and fewer are a fault. It is the length of the shortest day.
LEAST_RUN = 23


class Hours(NamedTuple):
    """`times` has the file's hours, and one more at each gap, for which `gaps` has the fault and its row.

    The rows of one series in one hour are a bin. `rows` lists them bin by bin, from `starts`. Each bin has its `hour`,
    as a place in `times`, and its `group`. `faults` has the fault and its row for each bin that is not whole.
    """

    times: np.ndarray
    gaps: dict[int, tuple[Fault, int]]
    rows: Ints
    starts: Ints
    hour: Ints
    group: Ints
    faults: dict[int, tuple[Fault, int]]


class _Placed(NamedTuple):
    """`minutes` count evenly, and `clock` is the hour that the file shows. An hour has two slots, for two passes."""

    row: Ints
    group: Ints
    minutes: Ints
    clock: Ints
    slot: Ints
    is_repeat: Bools

    def take(self, kept: np.ndarray) -> "_Placed":
        return _Placed(*(field[kept] for field in self))


def place_rows(sheet: Sheet, stamps: Stamps, groups: Ints, is_blank: Bools) -> Hours:
    """`is_blank` marks the rows without any value."""
    rows, step = _in_order(sheet, stamps, groups)
    rows, skipped = _across_clock_changes(sheet, stamps, rows, is_blank)
    rows = rows.take(np.lexsort((rows.minutes, rows.slot, rows.group)))
    rows = _without_partial_ends(sheet, rows, step)
    starts = _bin_starts(rows)
    slots, first, hour = np.unique(rows.slot, return_index=True, return_inverse=True)
    missing = np.diff(slots // 2) - 1 - np.isin(slots[:-1] // 2 + 1, skipped)
    before_gap = np.flatnonzero(missing > 0)
    clock = rows.clock[first]
    times = np.insert(clock, before_gap + 1, clock[before_gap] + 1).astype("datetime64[h]")
    gaps = {}
    for number, at in enumerate(before_gap.tolist()):
        fault = Fault(FaultKind.GAP, f"the {missing[at]} h before this row are missing")
        gaps[at + 1 + number] = fault, rows.row[first[at + 1]]
    hour = hour[starts] + np.searchsorted(before_gap, hour[starts])
    return Hours(times, gaps, rows.row, starts, hour, rows.group[starts], _bin_faults(rows, starts, step, len(slots)))


def _in_order(sheet: Sheet, stamps: Stamps, groups: Ints) -> tuple[_Placed, int]:
    """The rows by series and time, and the usual step in minutes."""
    minutes = stamps.minutes - stamps.offsets
    position = np.arange(len(groups))
    listed = np.argsort(groups, kind="stable")
    rises = np.sign(np.diff(stamps.minutes[listed])) * (np.diff(groups[listed]) == 0)
    newest_first = np.bincount(groups[listed][1:], rises, groups.max() + 1) < 0
    # Where the file does not mark the passes through a doubled hour, the order of its rows tells them apart.
    row = np.lexsort((np.where(newest_first[groups], -position, position), stamps.passes, minutes, groups))
    group, minutes = groups[row], minutes[row]
    apart = np.where(np.diff(group) == 0, np.diff(minutes), -1)
    gaps, counts = np.unique(apart[apart > 0], return_counts=True)
    step = int(gaps[counts.argmax()]) if len(gaps) else 60
    if 60 % step:
        raise sheet.error(row[0], f"the rows are {step} minutes apart: give hours, or equal parts of an hour")
    # An end belongs to the hour of the minute before it.
    clock = (stamps.minutes[row] - (1 if _are_ends(sheet, stamps, step) else 0)) // 60
    hour = (60 * clock - stamps.offsets[row]) // 60
    return _Placed(row, group, minutes, clock, 2 * hour, np.r_[False, apart == 0]), step


def _are_ends(sheet: Sheet, stamps: Stamps, step: int) -> bool:
    """Where no heading says so, steps that are stamped with their ends show it by running from 00:05 to 24:00."""
    first, last = stamps.minutes.min(), stamps.minutes.max()
    if stamps.are_ends is None and step == 60 and stamps.dated and (first % 1440, last % 1440) == (60, 0):
        finding = "the times run from 01:00 to midnight, and are taken as the starts of hours"
        log.warning("%s", sheet.heading_error(f"{finding}. If they are ends, head their column `Hour ending`"))
    if stamps.are_ends is not None:
        return stamps.are_ends
    return bool(step < 60 and first % 60 == step and last % 60 == 0)


def _across_clock_changes(sheet: Sheet, stamps: Stamps, rows: _Placed, is_blank: Bools) -> tuple[_Placed, list[int]]:
    """The rows with a doubled hour as two, and without the empty rows of a skipped one; and the skipped hours."""
    if not stamps.dated or stamps.offsets.any() or stamps.clock.is_utc:
        return rows, []
    filled = np.unique(rows.clock[~is_blank[rows.row]])
    absent = filled[:-1][np.diff(filled) == 2] + 1
    repeated = np.unique(rows.clock[rows.is_repeat])
    oddities = [(hour, SKIPPED) for hour in absent.tolist()] + [(hour, DOUBLED) for hour in repeated.tolist()]
    changes = clock_changes(oddities, stamps.clock.zone, bool(stamps.are_ends or stamps.are_numbered))
    marked = np.intersect1d(repeated, rows.clock[stamps.is_marked[rows.row]])
    changes |= {(hour, DOUBLED) for hour in marked.tolist()}
    for hour, kind in sorted(changes):
        moment = str(np.datetime64(60 * hour, "m")).replace("T", " ")
        rest = ", whose empty row is left out" if kind == SKIPPED and hour in rows.clock else ""
        verb = "skips" if kind == SKIPPED else "repeats"
        log.info("%s: the clock %s %s%s", sheet.origin.path.name, verb, moment, rest)
    skipped, doubled = ([hour for hour, kind in changes if kind == wanted] for wanted in (SKIPPED, DOUBLED))
    is_second = rows.is_repeat & np.isin(rows.clock, doubled)
    # A third row of the same time is a fault even here.
    is_repeat = rows.is_repeat & ~(is_second & ~np.r_[False, rows.is_repeat[:-1]])
    rows = rows._replace(slot=rows.slot + is_second, is_repeat=is_repeat)
    return rows.take(~np.isin(rows.clock, skipped)), skipped


def _bin_starts(rows: _Placed) -> Ints:
    return np.flatnonzero(np.r_[True, (np.diff(rows.slot) != 0) | (np.diff(rows.group) != 0)])


def _without_partial_ends(sheet: Sheet, rows: _Placed, step: int) -> _Placed:
    starts = _bin_starts(rows)
    faults = _bin_faults(rows, starts, step, len(np.unique(rows.slot)))
    partial = [at for at, (fault, _) in faults.items() if fault.kind == FaultKind.PARTIAL]
    is_partial = np.isin(np.arange(len(starts)), partial)
    ends = [slot for slot in (rows.slot.min(), rows.slot.max()) if is_partial[rows.slot[starts] == slot].all()]
    is_cut = np.isin(rows.slot, ends)
    if is_cut.all() or not is_cut.any():
        return rows
    log.warning("%s", sheet.error(rows.row[is_cut.argmax()], "the incomplete first or last hour is left out"))
    return rows.take(~is_cut)


def _bin_faults(rows: _Placed, starts: Ints, step: int, hours: int) -> dict[int, tuple[Fault, int]]:
    counts = np.diff(np.r_[starts, len(rows.row)])
    bin_of = np.repeat(np.arange(len(starts)), counts)
    phases = rows.minutes % step
    is_astray = phases != np.bincount(phases).argmax()
    place_in_bin = np.arange(len(bin_of)) - starts[bin_of]
    is_uneven = (rows.minutes - rows.minutes[starts][bin_of]) * counts[bin_of] != 60 * place_in_bin
    is_even = ~np.logical_or.reduceat(is_uneven, starts)
    begins = rows.minutes[starts] % 60
    run = np.cumsum(np.r_[0, np.diff(np.c_[counts, rows.group[starts], is_even, begins], axis=0).any(axis=1)])
    has_own_step = is_even & (np.bincount(run)[run] >= min(LEAST_RUN, max(hours, 2)))

    faults = {}
    for at in np.flatnonzero((counts != 60 // step) & ~has_own_step).tolist():
        cause = f"this hour has {counts[at]} of its {60 // step} steps of {step} minutes"
        faults[at] = Fault(FaultKind.PARTIAL, cause), rows.row[starts[at]]
    for at in np.flatnonzero(is_astray & ~has_own_step[bin_of])[::-1].tolist():
        cause = f"this time is off the file's steps of {step} minutes"
        faults[bin_of[at]] = Fault(FaultKind.BAD_TIME, cause), rows.row[at]
    for at in np.flatnonzero(rows.is_repeat)[::-1].tolist():
        # On the day of a clock change, a repeated time shows only that this day's rows cannot be placed.
        kind = FaultKind.PARTIAL if changes_on(int(rows.clock[at]) // 24, DOUBLED) else FaultKind.BAD_TIME
        faults[bin_of[at]] = Fault(kind, "an earlier row has this time too"), rows.row[at]
    return faults
