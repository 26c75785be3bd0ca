"""The study of a commitment model, whose case may be a data set with its own load, renewables and reserves."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sspar.arrays import Bools
from sspar.errors import InputError
from sspar.formats.pglib_uc import read_pglib_uc
from sspar.formats.power_system import Renewables, Reserves
from sspar.formats.rts_gmlc.reader import SourceData
from sspar.models.grid import wind_sources
from sspar.models.grid.options import DEFAULT_HOURS, CommitmentOptions, is_pglib_uc, is_rts_gmlc
from sspar.models.grid.study import GridStudy, assemble_study, clock_times, first_hour, prepare_study
from sspar.models.grid.wind import Ensemble, Window

_WIND = re.compile("wind", re.IGNORECASE)


def commitment_study(options: CommitmentOptions) -> tuple[GridStudy, CommitmentOptions]:
    """The study, and the options without the defaults that a data set has no use for."""
    if is_pglib_uc(options.case):
        shed_cost = options.shed_cost if options.scenarios else None
        return _pglib_study(options), _as_published(options).model_copy(update={"shed_cost": shed_cost})
    window = Window(0, options.hours or DEFAULT_HOURS, observed=False)
    if is_rts_gmlc(options.case):
        return _rts_study(options, window), _as_published(options)
    study = prepare_study(options, window)
    case, needed = study.case, options.reserve * study.load.sum(axis=1)
    return replace(study, reserves=Reserves.of_system(needed, len(case.units.bus), len(case.buses.number))), options


def _as_published(options: CommitmentOptions) -> CommitmentOptions:
    return options.model_copy(update={"startup_cost": 0.0, "no_load_cost": 0.0})


def _rts_study(options: CommitmentOptions, window: Window) -> GridStudy:
    source = SourceData(options.case)
    options = options.model_copy(update=_rts_keys(source, options))
    study = prepare_study(options, window, case=source.case, units=source.units)
    renewables, stores, reserves = source.during(np.datetime64(study.times[0], "h"), window.hours)
    return replace(study, renewables=renewables, stores=stores, reserves=reserves)


def rts_files(options: CommitmentOptions) -> list[Path]:
    """The files of the folder that a study reads."""
    source = SourceData(options.case)
    keys = _rts_keys(source, options)
    return [*source.files, *(Path(keys[key]) for key in ("load", "wind_forecast", "wind_actual") if keys.get(key))]


def _rts_keys(source: SourceData, options: CommitmentOptions) -> dict[str, Any]:
    """The folder's load and wind as keys, unless the user gives others."""
    keys: dict[str, Any] = {}
    if options.load == "daily":
        keys |= {"load": str(source.load_file), "load_columns": source.load_areas, "load_scaling": "none"}
    if options.wind_forecast or options.wind_ensemble or options.wind_share == 0:
        return keys
    if not source.wind_names:
        return keys | {"wind_share": options.wind_share or 0.0}
    keys |= {"wind_forecast": source.wind_forecast, "wind_actual": source.wind_actual}
    return keys | {"wind_columns": source.wind_names, "wind_buses": options.wind_buses or source.wind_buses.tolist()}


def _pglib_study(options: CommitmentOptions) -> GridStudy:
    case, units, plants, demand, reserve = read_pglib_uc(options.case)
    hours = options.hours or len(demand)
    if hours > len(demand):
        raise InputError(f"{hours} hours are asked for, but the file has {len(demand)}", options.case)
    notes = [f"Only the first {hours} of the file's {len(demand)} hours are used."] if hours < len(demand) else []
    is_wind = _is_wind(plants, options)
    wind, others = (plants.take(np.flatnonzero(which), hours) for which in (is_wind, ~is_wind))
    if options.wind_share == 0 or not wind.names:
        farms = wind_sources.no_farms(hours)
    elif options.scenarios:
        farms = wind_sources.unplaced_farms(options, wind.names, plants.available[:, is_wind], hours)
    else:
        farms = wind_sources.Farms(wind.bus, Ensemble(wind.available[None], np.ones(1)), None)
    if options.scenarios and not wind.names:
        notes.append("No renewable has `wind` in its name, so none is sampled: wind_columns can name them.")
    times, window = clock_times(first_hour(options, []), hours, []), Window(0, hours, observed=False)
    study = assemble_study(case, options, window, times, demand[:hours, None], farms, options.wind_share, notes, units)
    floor = wind.least / np.where(wind.available > 0, wind.available, 1.0)
    return replace(
        study,
        wind_floor=floor if len(farms.buses) else None,
        renewables=others,
        reserves=Reserves.of_system(reserve[:hours], len(units.names), 1),
    )


def _is_wind(plants: Renewables, options: CommitmentOptions) -> Bools:
    """A plant that never gives any power has no capacity to be sampled within."""
    if unknown := sorted(set(options.wind_columns or ()) - set(plants.names)):
        raise InputError(
            f"wind_columns names {unknown[0]!r}, which is not among its renewable_generators", options.case
        )
    named = [
        name in options.wind_columns if options.wind_columns else bool(_WIND.search(name)) for name in plants.names
    ]
    return np.array(named, bool) & plants.available.any(axis=0)
