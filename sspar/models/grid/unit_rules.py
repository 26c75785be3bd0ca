"""What limits a unit from one hour to the next: from a table of units, else the case, else a default."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Case
from sspar.formats.series.sheet import read_sheet
from sspar.models.grid.options import GridOptions

# Larger units are slower to cycle: a unit of at least this many MW stays up, and down, for this many hours.
MINIMUM_HOURS = {50.0: 2, 200.0: 4, 600.0: 8}
# An output that was copied from a table of results may be this far beyond a limit.
ROUNDING_MW = 0.01

_COLUMNS = {name.replace("_", ""): name for name in ("ramp", "min_up", "min_down", "initial_hours", "initial_output")}


class UnitRules(NamedTuple):
    """`initial_hours` is how long a unit has been on, or minus how long it has been off; zero where that is open.

    `initial_output` is the power in the hour before the study, and NaN where that is open.
    """

    ramp: Floats
    min_up: Ints
    min_down: Ints
    initial_hours: Ints
    initial_output: Floats
    notes: tuple[str, ...]


def unit_rules(case: Case, options: GridOptions) -> UnitRules:
    units = case.units
    given = _read_table(options.units, units.number) if options.units else {}

    def column(name: str, default: Floats) -> Floats:
        return np.where(np.isnan(given[name]), default, given[name]) if name in given else default

    ramp = column("ramp", units.ramp)
    notes: tuple[str, ...] = ()
    if assumed := np.count_nonzero(ramp == 0):
        notes = (f"{assumed} units have no ramp data: each may move {options.ramp_rate:.0%} of its range in an hour.",)
    ramp = np.where(ramp > 0, ramp, options.ramp_rate * (units.maximum - units.minimum))
    by_size = np.array([1.0, *MINIMUM_HOURS.values()])[np.searchsorted(list(MINIMUM_HOURS), units.maximum, "right")]
    min_up, min_down = (np.ceil(column(name, by_size)).clip(1, 1e6).astype(np.int64) for name in ("min_up", "min_down"))
    initial = column("initial_hours", np.zeros(len(ramp))).clip(-1e6, 1e6).astype(np.int64)
    output = column("initial_output", np.full(len(ramp), np.nan))
    if (outside := (output < units.minimum - ROUNDING_MW) | (output > units.maximum + ROUNDING_MW)).any():
        cause = f"the initial_output of unit {units.number[outside.argmax()]} is not between its PMIN and PMAX"
        raise InputError(cause, options.units)
    return UnitRules(ramp, min_up, min_down, initial, output, notes)


def _read_table(path: Path, numbers: Ints) -> dict[str, Floats]:
    """Each column of the file, for the units `numbers`; NaN where it says nothing."""
    sheet = read_sheet(path).without_blank_rows()
    known = [at for at, word in enumerate(sheet.words) if word == "unit" or word in _COLUMNS]
    others = sorted(set(range(len(sheet.words))) - set(known))
    # Numbers under an unknown heading are more likely a misspelt column than remarks.
    unknown = [sheet.words[at] for at in others if not (sheet.is_text(at) or sheet.is_empty(at))]
    if "unit" not in sheet.words or unknown:
        fault = f"{min(unknown)!r} is no known column" if "unit" in sheet.words else "there is no column `unit`"
        raise sheet.heading_error(f"{fault}: give unit and any of {', '.join(_COLUMNS.values())}")
    sheet.require_once(sheet.words[at] for at in known)
    sheet.note_remarks(others)
    table = dict(zip((sheet.words[at] for at in known), sheet.numbers(known).T, strict=True))
    unit = table.pop("unit")
    sheet.refuse(~np.isin(unit, numbers), "this is not the row number of a unit in service in the case's gen table")
    sheet.refuse(~np.isin(np.arange(len(unit)), np.unique(unit, return_index=True)[1]), "this unit is given twice")
    columns = {}
    for word, values in table.items():
        name = _COLUMNS[word]
        if name == "initial_hours":
            sheet.refuse((values == 0) | (values % 1 > 0), "initial_hours must be a whole number other than 0")
        elif name != "initial_output":
            sheet.refuse(values <= 0 if name == "ramp" else values < 0, f"{name} must be positive")
        columns[name] = np.full(len(numbers), np.nan)
        columns[name][np.searchsorted(numbers, unit)] = values
    return columns
