"""From a file to hourly series: tell values from times and keys, put the rows in their hours, and average them."""

import logging
from dataclasses import replace
from os import PathLike

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.formats.limits import require_memory
from sspar.formats.series.cells import FILLED_PER_CHARACTER, MAX_FILLED, is_stamp
from sspar.formats.series.columns import Roles, column_roles
from sspar.formats.series.hours import Hours, place_rows
from sspar.formats.series.numerals import parse_numerals
from sspar.formats.series.series import ABSENT, EMPTY, FIRST_FAULTS, Fault, FaultKind, Series
from sspar.formats.series.sheet import Sheet, read_sheet
from sspar.formats.series.stamps import CALENDAR_WORDS, PERIOD_WORDS, Stamps, read_stamps
from sspar.formats.series.steps import step_means
from sspar.formats.series.wide import with_row_for_each_hour
from sspar.formats.series.zones import FileClock

log = logging.getLogger(__name__)

# A value, its line, its fault and its count of steps, and a copy of each.
_BYTES_PER_VALUE = 48


def read_series(path: str | PathLike[str], local_time: bool = False, partial: bool = False, steps: int = 1) -> Series:
    """Read a time series. Steps shorter than an hour are averaged; rows without any time are consecutive hours.

    Every value must be sound, unless the series may be `partial`: then the caller requires that of the part it uses.
    With more `steps` an hour than one, the series also keeps what the file says of each.
    """
    sheet = with_row_for_each_hour(read_sheet(path))
    if len(set(sheet.dates)) > 1:
        sheet = sheet.with_column("date of the section", sheet.dates)
    # Where rows have no times, one without values is still an hour.
    if is_stamp(sheet.columns[0][0]) or any(word in (*CALENDAR_WORDS, *PERIOD_WORDS) for word in sheet.words):
        sheet = sheet.without_blank_rows()
    if stamps := read_stamps(sheet, local_time):
        roles = column_roles(sheet, stamps.columns, stamps.minutes - stamps.offsets)
    else:
        roles = column_roles(sheet, set(), None)
        stamps = _consecutive_hours(sheet, roles.groups)
    values, codes, faults = _values(sheet, roles.values)
    hours = place_rows(sheet, stamps, roles.groups, (codes == EMPTY).all(axis=1))
    series = _averaged(sheet, stamps, roles, hours, values, codes, faults)
    if steps > 1:
        series = _with_steps(series, hours, values, len(roles.keys), steps)
    if not partial:
        series.require_sound(slice(None))
    return series


def _with_steps(series: Series, hours: Hours, values: Floats, groups: int, steps: int) -> Series:
    require_memory(_BYTES_PER_VALUE * series.values.size * steps, "the series in steps", series.path)
    within = np.full((len(series.times), groups, values.shape[1], steps), np.nan)
    within[hours.hour, hours.group] = step_means(values[hours.rows], hours.starts, steps)
    is_sound = series.codes[..., None] == 0
    return replace(series, within=np.where(is_sound, within.reshape(len(within), -1, steps), np.nan))


def _consecutive_hours(sheet: Sheet, groups: Ints) -> Stamps:
    strides = np.diff(sheet.lines)
    if len(strides) and strides.max() > strides.min():
        finding = "the rows have no times, and the empty lines above this one are not counted as hours"
        log.warning("%s", sheet.error(int((strides > strides.min()).argmax()) + 1, finding))
    if groups.any():
        finding = f"the rows have no times, and are taken as {groups.max() + 1:,} series over the same hours"
        log.warning("%s", sheet.heading_error(f"{finding}. If they are not, add a column of hours"))
    order = np.argsort(groups, kind="stable")
    hour = np.empty(len(groups), np.int64)
    hour[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    none = np.zeros(len(groups), np.int64)
    return Stamps(60 * hour, none, none, none.astype(bool), False, False, True, FileClock(), set())


def _values(sheet: Sheet, columns: list[int]) -> tuple[Floats, Ints, list[Fault]]:
    """Rows by columns: the numbers, and each one's place in the list of faults, which is zero if it is sound."""
    values, causes = parse_numerals([cell for at in columns for cell in sheet.columns[at]], sheet.delimiter)
    codes = EMPTY * np.isnan(values)
    places = {cause: place for place, cause in enumerate(dict.fromkeys(causes.values()), len(FIRST_FAULTS))}
    codes[list(causes)] = [places[cause] for cause in causes.values()]
    faults = [*FIRST_FAULTS, *(Fault(FaultKind.BAD_VALUE, cause) for cause in places)]
    return values.reshape(len(columns), -1).T, codes.reshape(len(columns), -1).T, faults


def _averaged(
    sheet: Sheet, stamps: Stamps, roles: Roles, hours: Hours, values: Floats, codes: Ints, faults: list[Fault]
) -> Series:
    shape = len(hours.times), len(roles.keys), len(roles.values)
    if shape[0] * shape[1] * shape[2] > MAX_FILLED + FILLED_PER_CHARACTER * values.size:
        raise sheet.heading_error(f"the file has {shape[1]:,} series and {shape[0]:,} hours, but rows for few of them")
    require_memory(_BYTES_PER_VALUE * shape[0] * shape[1] * shape[2], "the hourly series", sheet.origin.path)
    counts = np.diff(np.r_[hours.starts, len(hours.rows)])[:, None]
    # The largest of these keys is a bin's worst fault, in the first row that has it.
    count = len(hours.rows)
    keys = np.maximum.reduceat(count * codes[hours.rows] + np.arange(count)[::-1, None], hours.starts)
    bin_codes, bin_rows = keys // count, hours.rows[count - 1 - keys % count]
    for at, (fault, row) in hours.faults.items():
        bin_codes[at], bin_rows[at] = len(faults), row
        faults.append(fault)

    means = np.full(shape, np.nan)
    steps = np.ones(shape, np.int16)
    all_codes = np.full(shape, ABSENT, np.int32)
    # A series that lacks an hour is pointed to the row of another that has it.
    lines = np.zeros(shape, np.int64)
    present, first_bins = np.unique(hours.hour, return_index=True)
    lines[present] = sheet.lines[hours.rows[hours.starts[first_bins]], None, None]
    bins = hours.hour, hours.group
    means[bins] = np.where(bin_codes == 0, np.add.reduceat(values[hours.rows], hours.starts) / counts, np.nan)
    steps[bins] = counts.clip(max=60)
    all_codes[bins] = bin_codes
    lines[bins] = sheet.lines[bin_rows]
    for at, (fault, row) in hours.gaps.items():
        all_codes[at], lines[at] = len(faults), sheet.lines[row]
        faults.append(fault)
    return Series(
        sheet.origin,
        hours.times,
        stamps.dated,
        stamps.clock,
        [sheet.headings[at] for at in roles.values] * len(roles.keys),
        [keys for keys in roles.keys for _ in roles.values],
        means.reshape(shape[0], -1),
        lines.reshape(shape[0], -1),
        steps.reshape(shape[0], -1),
        all_codes.reshape(shape[0], -1),
        faults,
    )
