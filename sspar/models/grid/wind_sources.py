"""The wind that a model's settings ask for: synthetic, sampled around a forecast file, or an ensemble."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Case
from sspar.formats.series.columns import MEMBER_WORDS
from sspar.formats.series.reader import read_series
from sspar.formats.series.series import Series, require_one_clock
from sspar.models.grid import wind_sites
from sspar.models.grid.options import GridOptions
from sspar.models.grid.wind import Ensemble, Errors, SampledWind, fitted_wind, synthetic_wind, wind_around

# With fewer hours of history than this, the fitted persistence and correlations would be noise.
LEAST_HISTORY = 48
PROBABILITY_TOLERANCE = 1e-2
# Sampled sites have a dense correlation matrix.
MAX_SAMPLED_SITES = 10_000
MOST_LISTED = 8


class Farms(NamedTuple):
    buses: Ints
    wind: Ensemble | SampledWind
    note: str | None


def read_wind(path: Path, options: GridOptions) -> Series:
    """The columns of a forecast or an ensemble that are used."""
    series = read_series(path, partial=True, steps=options.steps_per_hour)
    if not options.wind_columns:
        series = series.without_empty_headings()
    elif options.wind_ensemble and (key := _member_key(series)):
        series = series.columns(_of_each_member(series, key, options.wind_columns))
    else:
        series = series.select(options.wind_columns)
    return series.in_own_hours().as_power()


def no_farms(hours: int) -> Farms:
    return Farms(np.empty(0, np.int64), Ensemble(np.empty((1, hours, 0)), np.ones(1)), None)


def synthetic_farms(case: Case, options: GridOptions, hour_of_day: int, hours: int) -> Farms:
    _require_few_sites(len(options.wind_buses or ()) or min(options.wind_sites, len(case.buses.number)))
    buses = _unnamed_sites(case, options)
    distances = wind_sites.site_distances(case, buses)
    wind = synthetic_wind(hour_of_day, hours + 1, _assumed(options, distances), distances[0])
    return Farms(buses, wind.during(slice(hours), options.steps_per_hour), f"Wind is synthetic, at {len(buses)} sites.")


def unplaced_farms(options: GridOptions, names: list[str], forecast: Floats, hours: int) -> Farms:
    """The farms of a case without a network, which are all taken to be the mean distance apart."""
    _require_few_sites(len(names))
    wind = wind_around(forecast[:hours], forecast.max(axis=0), _assumed(options, 1 - np.eye(len(names))))
    listed = ", ".join(names[:MOST_LISTED]) + (f" and {len(names) - MOST_LISTED} more" if names[MOST_LISTED:] else "")
    note = f"Wind is sampled around the power of {listed}, with assumed errors; a farm's capacity is its largest power."
    return Farms(np.zeros(len(names), np.int64), wind, note)


def forecast_farms(case: Case, options: GridOptions, forecast: Series, window: slice) -> Farms:
    forecast.require_nonnegative(forecast.values, window, "wind power")
    _require_few_sites(len(forecast.names), forecast.path)
    buses, placed = _named_sites(case, options, forecast, forecast.names)
    is_sound = forecast.sound_hours("Capacities and errors rest on the other hours")
    # The hours that are not sound lie outside the window, and have no outcome to be fitted to.
    power = np.where(is_sound[:, None], forecast.values, 0.0)
    if (largest := power[is_sound].max(axis=0)).min() <= 0:
        raise InputError(f"site {forecast.names[largest.argmin()]} never gives any power", forecast.path)
    steps = options.steps_per_hour
    if options.wind_actual:
        outcome, within = _outcomes(forecast, is_sound, options.wind_actual, window, steps)
        wind = fitted_wind(power, outcome).during(window, steps)
        wind = replace(wind, outcome=np.where(np.isnan(within), wind.outcome, within))
        spread = f"errors fitted to {np.isfinite(outcome[:, 0]).sum()} hours of {options.wind_actual.name}"
    else:
        errors = _assumed(options, wind_sites.site_distances(case, buses)).in_steps(steps)
        wind = wind_around(forecast.in_steps(window).clip(0), largest, errors)
        spread = "assumed errors"
    return Farms(buses, wind, f"Wind is sampled around {forecast.path.name}, with {spread}{placed}.")


def ensemble_farms(case: Case, options: GridOptions, series: Series, window: slice) -> Farms:
    """A file with a member column has a column for each site. In any other, each column is a member's total."""
    series.require_nonnegative(series.values, window, "wind power")
    key = _member_key(series)
    if key is None:
        buses = _unnamed_sites(case, options)
        members = np.repeat(series.in_steps(window).clip(0).T[:, :, None] / len(buses), len(buses), axis=2)
        probabilities = np.full(len(members), 1 / len(members))
        placed = f", spread evenly over {len(buses)} sites"
    else:
        parts = list(series.split(key).values())
        sites = [name for name in parts[0].names if name.lower() != "probability"]
        if not sites or any(set(part.names) != set(parts[0].names) for part in parts):
            raise InputError(f"every {key} must give power at the same sites", series.path)
        buses, placed = _named_sites(case, options, series, sites)
        members = np.array([part.select(sites).in_steps(window).clip(0) for part in parts])
        probabilities = _probabilities(parts, [name for name in parts[0].names if name not in sites])
    count = options.scenarios or len(members)
    if count > len(members):
        raise InputError(f"{count} scenarios are asked for, but the ensemble has {len(members)} members", series.path)
    if not probabilities[:count].any():
        raise InputError(f"the first {count} members all have probability zero", series.path)
    wind = Ensemble(members[:count], probabilities[:count] / probabilities[:count].sum())
    return Farms(buses, wind, f"Wind is the first {count} of the {len(members)} members of {series.path.name}{placed}.")


def _member_key(series: Series) -> str | None:
    return next((key for key in MEMBER_WORDS if key in series.keys[0]), None)


def _of_each_member(series: Series, key: str, sites: tuple[str, ...]) -> list[int]:
    """The columns of these sites, and of the probability, in all members."""

    def site(of: Series, column: int) -> tuple[str, ...]:
        return of.headings[column], *(label for name, label in of.keys[column].items() if name != key)

    first = next(iter(series.split(key).values())).select(sites)
    wanted = {site(first, column): column for column in range(len(sites))}
    columns = [
        at
        for at, heading in enumerate(series.headings)
        if site(series, at) in wanted or heading.lower() == "probability"
    ]
    return sorted(columns, key=lambda at: wanted.get(site(series, at), len(sites)))


def _require_few_sites(count: int, path: Path | None = None) -> None:
    if count > MAX_SAMPLED_SITES:
        raise InputError(f"wind is sampled at {count:,} sites, and the limit is {MAX_SAMPLED_SITES:,}", path)


def _assumed(options: GridOptions, distances: Floats) -> Errors:
    deviation, persistence = options.wind_error, options.wind_persistence
    return Errors(np.full(len(distances), persistence), deviation**2 * (1 - persistence**2) * np.exp(-distances))


def _unnamed_sites(case: Case, options: GridOptions) -> Ints:
    if options.wind_buses:
        return wind_sites.bus_positions(case, options.wind_buses)
    return wind_sites.place_sites(case, min(options.wind_sites, len(case.buses.number)))


def _named_sites(case: Case, options: GridOptions, series: Series, names: list[str]) -> tuple[Ints, str]:
    """The bus of each of a file's sites, and words for the note if nothing said where they are."""
    if options.wind_buses:
        if len(options.wind_buses) != len(names):
            cause = f"wind_buses names {len(options.wind_buses)} buses, but the file has {len(names)} sites"
            raise InputError(cause, series.path)
        return wind_sites.bus_positions(case, options.wind_buses), ""
    if (buses := wind_sites.buses_in_headings(case, names)) is not None:
        return buses, ""
    buses = wind_sites.place_sites(case, len(names))
    numbers = ", ".join(map(str, case.buses.number[buses]))
    return buses, f"; its headings are not buses of the case, so its sites were placed at buses {numbers}"


def _outcomes(forecast: Series, is_sound: Bools, path: Path, window: slice, steps: int) -> tuple[Floats, Floats]:
    """The outcome in each hour of the forecast, and in each step of `window` that the file has a value for.

    It is NaN where there is none, or where the forecast is not sound.
    """
    actual = read_series(path, partial=True, steps=steps)
    require_one_clock([forecast, actual])
    actual = actual.select(forecast.names).as_power()
    _, in_forecast, in_actual = np.intersect1d(forecast.clock, actual.clock, return_indices=True)
    if len(in_actual):
        actual = actual.hours(slice(in_actual[0], in_actual[-1] + 1))
        in_actual = in_actual - in_actual[0]
        is_known = actual.sound_hours("Errors are fitted to the other hours")[in_actual]
        # Outcomes may end before the horizon does, but those within it are what the study observes.
        is_observed = (in_forecast >= window.start) & (in_forecast < window.stop)
        actual.require_sound(in_actual[is_observed & np.logical_or.accumulate(is_known[::-1])[::-1]])
        in_forecast, in_actual = (hours[is_known & is_sound[in_forecast]] for hours in (in_forecast, in_actual))
    if len(in_forecast) < LEAST_HISTORY:
        cause = f"{len(in_forecast)} of its hours are in {forecast.path.name}, but fitting needs {LEAST_HISTORY}"
        raise InputError(cause, actual.path)
    outcome = np.full_like(forecast.values, np.nan)
    # A metered farm draws a little power in a calm.
    outcome[in_forecast] = actual.values[in_actual].clip(0)
    within = np.full((*outcome.shape, steps), np.nan)
    if actual.within is not None:
        within[in_forecast] = actual.within[in_actual].clip(0)
    return outcome, within[window].transpose(0, 2, 1).reshape(-1, outcome.shape[1])


def _probabilities(members: list[Series], column: list[str]) -> Floats:
    if not column:
        return np.full(len(members), 1 / len(members))
    given = np.array([member.select(column).values[:, 0] for member in members])
    first = given[np.arange(len(given)), np.isfinite(given).argmax(axis=1)]
    if not (np.isclose(given, first[:, None]) | np.isnan(given)).all():
        raise InputError("a member's probability must be the same in all its rows", members[0].path)
    if abs(first.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(f"the members' probabilities sum to {first.sum():g}, not 1", members[0].path)
    return first
