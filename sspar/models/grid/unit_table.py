"""The table of units that the key `units` names."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.formats.series.sheet import Sheet, read_sheet

_BASIC_COLUMNS = ("ramp", "min_up", "min_down", "initial_hours", "initial_output")
STARTUP_COLUMNS = ("hot_cost", "warm_after", "warm_cost", "cold_after", "cold_cost")
# Only the tight formulation of commitment can express these.
TIGHT_COLUMNS = ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit", "must_run", *STARTUP_COLUMNS)

_COLUMNS = {name.replace("_", ""): name for name in (*_BASIC_COLUMNS, *TIGHT_COLUMNS)}
_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def read_unit_table(path: Path, numbers: Ints) -> dict[str, Floats]:
    """Each column of the file, for the units `numbers`; NaN where it says nothing."""
    sheet = read_sheet(path).without_blank_rows()
    names = [_COLUMNS.get(word) for word in sheet.words]
    known = [at for at, word in enumerate(sheet.words) if word == "unit" or names[at]]
    if "must_run" in names:
        sheet = _with_truth_as_numbers(sheet, names.index("must_run"))
    others = sorted(set(range(len(sheet.words))) - set(known))
    # Numbers under an unknown heading are more likely a misspelt column than remarks.
    unknown = [sheet.words[at] for at in others if not (sheet.is_text(at) or sheet.is_empty(at))]
    if "unit" not in sheet.words or unknown:
        fault = f"{min(unknown)!r} is no known column" if "unit" in sheet.words else "there is no column `unit`"
        raise sheet.heading_error(f"{fault}: give unit and any of {', '.join(_COLUMNS.values())}")
    sheet.require_once(sheet.words[at] for at in known)
    sheet.note_remarks(others)
    table = dict(zip((names[at] or "unit" for at in known), sheet.numbers(known).T, strict=True))
    unit = table.pop("unit")
    sheet.refuse(~np.isin(unit, numbers), "this is not the row number of a unit in service in the case's gen table")
    sheet.refuse(~np.isin(np.arange(len(unit)), np.unique(unit, return_index=True)[1]), "this unit is given twice")
    columns = {}
    for name, values in table.items():
        _check_column(sheet, name, values)
        columns[name] = np.full(len(numbers), np.nan)
        columns[name][np.searchsorted(numbers, unit)] = values
    _check_categories(sheet, *(table.get(name, np.full(len(unit), np.nan)) for name in STARTUP_COLUMNS[1:]))
    return columns


def _with_truth_as_numbers(sheet: Sheet, column: int) -> Sheet:
    columns = list(sheet.columns)
    columns[column] = [_TRUTH.get(cell.lower(), cell) for cell in columns[column]]
    return replace(sheet, columns=columns)


def _check_column(sheet: Sheet, name: str, values: Floats) -> None:
    if name == "initial_hours":
        sheet.refuse((values == 0) | (values % 1 > 0), "initial_hours must be a whole number other than 0")
    elif name == "must_run":
        sheet.refuse(~(np.isin(values, (0, 1)) | np.isnan(values)), "must_run must be 0 or 1")
    elif name not in ("initial_output", "startup_limit", "shutdown_limit"):
        sheet.refuse(values <= 0 if name.startswith("ramp") else values < 0, f"{name} must be positive")


def _check_categories(sheet: Sheet, warm_after: Floats, warm: Floats, cold_after: Floats, cold: Floats) -> None:
    sheet.refuse(np.isnan(warm_after) != np.isnan(warm), "give both warm_after and warm_cost, or neither")
    sheet.refuse(np.isnan(cold_after) != np.isnan(cold), "give both cold_after and cold_cost, or neither")
    sheet.refuse(cold_after < warm_after, "cold_after is less than warm_after")
