"""The load at each bus, hour by hour. Every profile scales the case's own loads."""

import logging
import re
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Case
from sspar.formats.series.layout import TOTAL_TOLERANCE
from sspar.formats.series.reader import read_series
from sspar.formats.series.series import Series
from sspar.formats.series.steps import interpolated
from sspar.models.grid.options import GridOptions
from sspar.models.grid.wind import Errors, Window, scenario_noise

log = logging.getLogger(__name__)

# A made-up working day from midnight, as shares of its evening peak.
DAILY_SHAPE = np.array([
    0.70, 0.66, 0.64, 0.63, 0.64, 0.68, 0.76, 0.85, 0.91, 0.93, 0.94, 0.94,
    0.93, 0.92, 0.91, 0.91, 0.93, 0.97, 1.00, 0.99, 0.95, 0.89, 0.82, 0.75,
])  # fmt: skip
# One area may happen to have the load of this many others together, as with shares of 20, 30 and 50%.
MOST_CHANCE_PARTS = 4
# The load has random numbers of its own, so that its errors leave the sample of the wind as it is.
_LOAD_STREAM = 2

_FORECAST = re.compile("forecast|prognos", re.IGNORECASE)
_NO_LOAD = re.compile(r"price|preis|residual|temperature|/mwh|\brrp\b|lmp\b|\bmarket demand", re.IGNORECASE)
_TOTAL = re.compile("total|sum|gesamt|system", re.IGNORECASE)
_AREA = re.compile(r"(?:(?:load|area|zone|region)[ _]*)*(\d+)(?:[ _]*[\[(]?mwh?[\])]?)?", re.IGNORECASE)
_MEGAWATTS = re.compile(r"(?<![a-z])mwh?(?![a-z])", re.IGNORECASE)


class LoadErrors(NamedTuple):
    """One lognormal factor of mean 1 on all loads, whose logarithm is autoregressive and zero in an observed step.

    `deviation` is the factor's standard deviation far from any observation, and `persistence` is from step to step.
    """

    deviation: float
    persistence: float

    def factors(self, window: Window, seed: int, indices: range) -> Floats:
        """Scenarios by steps."""
        variance, memory = np.log1p(self.deviation**2), self.persistence**2
        errors = Errors(np.array([self.persistence]), np.array([[variance * (1 - memory)]]))
        noise = scenario_noise(window, 1, seed, indices, _LOAD_STREAM)
        paths = errors.paths(noise, np.zeros(1) if window.observed else None)[..., 0]
        known = memory ** np.arange(window.hours) if window.observed else 0.0
        return np.exp(paths - 0.5 * variance * (1 - known))


def built_in_load(case: Case, name: str, hour_of_day: int, hours: int, steps: int = 1) -> Floats:
    """In `steps` steps an hour."""
    shape = DAILY_SHAPE[(hour_of_day + np.arange(-1, hours + 1)) % 24] if name == "daily" else np.ones(hours + 2)
    return np.outer(interpolated(shape[:, None], slice(1, -1), steps), case.buses.load)


def read_load(case: Case, options: GridOptions) -> Series:
    """The columns of the load file that make up the load."""
    series = read_series(options.load, partial=True, steps=options.steps_per_hour)
    if options.load_columns:
        series = series.select(options.load_columns)
    elif _area_order(case, series) is None:
        series = _addends(series.without_empty_headings(), options.load_scaling)
    return series.in_own_hours().as_power()


def load_from_series(case: Case, series: Series, window: slice, scaling: str) -> tuple[Floats, str]:
    """The loads in the hours `window`, steps by buses, and a note on how the file was taken."""
    load, area = case.buses.load, case.buses.area
    areas = np.unique(area[load != 0])
    order = _area_order(case, series)
    by_area = order is not None
    totals, used = (
        values[:, order] if by_area else values.sum(axis=1, keepdims=True)
        for values in (series.values, series.in_steps(window))
    )
    column = np.searchsorted(areas, area).clip(max=len(areas) - 1) if by_area else np.zeros(len(load), np.int64)
    series.require_nonnegative(totals, window, "load")
    own = np.bincount(column, load, totals.shape[1])
    if (own <= 0).any() or np.nanmax(totals) <= 0:
        raise InputError("a load file scales the case's loads, so both must have positive totals", series.path)

    if (by_area and scaling == "auto") or _is_in_megawatts(series, scaling):
        factor, taken = 1.0, "in MW"
    else:
        factor = own.sum() / totals[series.sound_hours("The peak is that of the other hours")].sum(axis=1).max()
        taken = f"scaled by {factor:.6g} so that its peak is the case's load"
    source = "by area" if by_area else f"the sum of {', '.join(series.names)}"
    return (factor * used / own)[:, column] * load, f"Load is {source} in {series.path.name}, {taken}."


def _is_in_megawatts(series: Series, scaling: str) -> bool:
    return scaling == "none" or (scaling == "auto" and all(map(_MEGAWATTS.search, series.headings)))


def _area_order(case: Case, series: Series) -> Ints | None:
    """The column of each of the case's areas, if the headings are their numbers."""
    areas = np.unique(case.buses.area[case.buses.load != 0])
    named = [int(found[1]) for name in series.names if (found := _AREA.fullmatch(name))]
    return np.argsort(named) if len(named) == len(series.names) and sorted(named) == areas.tolist() else None


def _addends(series: Series, scaling: str) -> Series:
    """The columns to add up where the user named none. An operator's export has others beside them."""
    names = series.names
    is_forecast = [bool(_FORECAST.search(name)) for name in names]
    if len(names) > 1 and (any(map(_NO_LOAD.search, names)) or len(set(is_forecast)) > 1):
        cause = f"its columns ({', '.join(names[:20])}) are not all parts of one load"
        raise InputError(f"{cause}: name those to add up in problem.load_columns", series.path)
    sound = series.values[~np.isnan(series.values).any(axis=1)]
    # Counting a total twice leaves a shape as it is.
    if len(names) > 2 and len(sound) and _is_in_megawatts(series, scaling):
        is_half = np.isclose(2 * sound, sound.sum(axis=1, keepdims=True), rtol=TOTAL_TOLERANCE).all(axis=0)
        for total in np.flatnonzero(is_half).tolist():
            if len(names) > MOST_CHANCE_PARTS + 1 or _TOTAL.search(names[total]):
                log.warning(
                    "%s: %r is the sum of the other columns, and is not added to them", series.path, names[total]
                )
                return series.columns([at for at in range(len(names)) if at != total])
    return series
