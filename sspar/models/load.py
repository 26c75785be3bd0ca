"""The load at each bus, hour by hour. Every profile scales the case's own loads."""

import re

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.formats.matpower.case import Case
from sspar.formats.series.series import Series

# A made-up working day from midnight, as shares of its evening peak.
DAILY_SHAPE = np.array([
    0.70, 0.66, 0.64, 0.63, 0.64, 0.68, 0.76, 0.85, 0.91, 0.93, 0.94, 0.94,
    0.93, 0.92, 0.91, 0.91, 0.93, 0.97, 1.00, 0.99, 0.95, 0.89, 0.82, 0.75,
])  # fmt: skip

_AREA = re.compile(r"(?:(?:load|area|zone|region)[ _]*)*(\d+)(?:[ _]*[\[(]?mwh?[\])]?)?", re.IGNORECASE)
_MEGAWATTS = re.compile(r"(?<![a-z])mwh?(?![a-z])", re.IGNORECASE)


def built_in_load(case: Case, name: str, hour_of_day: int, hours: int) -> Floats:
    shape = DAILY_SHAPE[(hour_of_day + np.arange(hours)) % 24] if name == "daily" else np.ones(hours)
    return np.outer(shape, case.buses.load)


def load_from_series(case: Case, series: Series, window: slice, scaling: str) -> tuple[Floats, str]:
    """The loads in the hours `window`, hours by buses, and a note on how the file was taken."""
    load, area = case.buses.load, case.buses.area
    areas = np.unique(area[load != 0])
    named = [int(found[1]) for name in series.names if (found := _AREA.fullmatch(name))]
    by_area = len(named) == len(series.names) and sorted(named) == areas.tolist()
    if by_area:
        totals, column = series.values[:, np.argsort(named)], np.searchsorted(areas, area).clip(max=len(areas) - 1)
    else:
        totals, column = series.values.sum(axis=1, keepdims=True), np.zeros(len(load), np.int64)
    series.require_nonnegative(totals, window, "load")
    own = np.bincount(column, load, totals.shape[1])
    if (own <= 0).any() or totals.max() <= 0:
        raise InputError("a load file scales the case's loads, so both must have positive totals", series.path)

    if scaling == "auto":
        scaling = "none" if by_area or all(map(_MEGAWATTS.search, series.headings)) else "peak"
    factor = 1.0 if scaling == "none" else own.sum() / totals.sum(axis=1).max()
    source = "by area" if by_area else f"the sum of {', '.join(series.names)}"
    taken = "in MW" if scaling == "none" else f"scaled by {factor:.6g} so that its peak is the case's load"
    return (factor * totals[window] / own)[:, column] * load, f"Load is {source} in {series.path.name}, {taken}."
