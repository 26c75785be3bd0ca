"""A grid with its load and wind over a span of hours: all the data of a model, before any matrix."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.limits import require_memory
from sspar.formats.matpower.case import Case
from sspar.formats.power_system import Renewables, Reserves, Stores, UnitData
from sspar.formats.series.series import Series, require_one_clock
from sspar.models.grid import wind_sources
from sspar.models.grid.cases import load_case
from sspar.models.grid.load import LoadErrors, built_in_load, load_from_series, read_load
from sspar.models.grid.network import Network, dc_network
from sspar.models.grid.options import BUILT_IN_LOADS, DEFAULT_SCENARIOS, DEFAULT_WIND_SHARE, GridOptions
from sspar.models.grid.unit_rules import UnitRules, unit_rules
from sspar.models.grid.wind import Ensemble, SampledWind, Window

# Hours without a date are counted from the epoch, so no real date comes before this.
_FIRST_DATE = np.datetime64("1971", "h")
# Building a model takes more than this for each bus and branch in each hour.
_LEAST_BYTES = 200


@dataclass(frozen=True)
class GridStudy:
    """`load` is steps by buses, and a step is an hour unless `steps_per_hour` is more than 1.

    `wind_scale` turns what `wind` gives into this grid's MW. `wind_floor` is the share of the available wind that must
    be taken, hours by sites. Commitment has `reserves`, and only its data sets have `unit_names`, other `renewables`
    and `stores`.
    """

    case: Case
    network: Network
    rules: UnitRules
    times: list[str]
    load: Floats
    wind_buses: Ints
    wind: Ensemble | SampledWind
    wind_scale: float
    scenarios: int
    seed: int
    notes: tuple[str, ...]
    steps_per_hour: int
    load_errors: LoadErrors | None = None
    wind_floor: Floats | None = None
    reserves: Reserves | None = None
    unit_names: list[str] | None = None
    renewables: Renewables | None = None
    stores: Stores | None = None

    @property
    def probabilities(self) -> Floats | None:
        """Those of an ensemble's members. None where the scenarios are a sample."""
        return self.wind.probabilities if len(self.wind_buses) else None

    def mean_wind(self, window: Window) -> Floats:
        return self.wind_scale * self.wind.mean(window)

    def clock(self, steps: slice) -> dict[str, Ints]:
        """The columns by which a table tells these steps apart."""
        hour, step = np.divmod(np.arange(steps.start, steps.stop), self.steps_per_hour)
        return {"hour": hour} | ({"minute": step * 60 // self.steps_per_hour} if self.steps_per_hour > 1 else {})

    def unit_label(self, unit: int) -> str:
        return f"unit {self.case.units.number[unit]}" + (f" ({self.unit_names[unit]})" if self.unit_names else "")


def prepare_study(
    options: GridOptions, window: Window, later_steps: int = 0, case: Case | None = None, units: UnitData | None = None
) -> GridStudy:
    """The data for `window`, over which wind has its share of the energy, and for `later_steps` beyond it.

    A data set that has been read gives its `case` and `units`.
    """
    case, steps = case or load_case(options.case), options.steps_per_hour
    hours = math.ceil((window.hours + later_steps) / steps)
    buses, branches = len(case.buses.number), len(case.branches.number)
    model = f"a model of {buses:,} buses over {window.hours:,} {'hours' if steps == 1 else 'steps'}"
    require_memory(_LEAST_BYTES * window.hours * (buses + branches), model)
    notes = []
    load_file = None if options.load in BUILT_IN_LOADS else read_load(case, options)
    wind_path = None if options.wind_share == 0 else options.wind_ensemble or options.wind_forecast
    wind_file = wind_sources.read_wind(wind_path, options) if wind_path else None
    files = [series for series in (load_file, wind_file) if series]
    require_one_clock(files)
    start = first_hour(options, files)
    hour_of_day = int(start.astype(np.int64) % 24)

    if load_file:
        load, note = load_from_series(case, load_file, _window(load_file, start, hours), options.load_scaling)
        notes.append(note)
    else:
        load = built_in_load(case, options.load, hour_of_day, hours, steps)

    if wind_file:
        from_file = wind_sources.ensemble_farms if options.wind_ensemble else wind_sources.forecast_farms
        farms = from_file(case, options, wind_file, _window(wind_file, start, hours))
    elif options.wind_share == 0:
        farms = wind_sources.no_farms(hours * steps)
    else:
        farms = wind_sources.synthetic_farms(case, options, hour_of_day, hours)
    share = DEFAULT_WIND_SHARE if options.wind_share is None and not wind_file else options.wind_share
    minutes = range(0, 60, 60 // steps)
    times = [f"{time[:-2]}{minute:02}" for time in clock_times(start, hours, files) for minute in minutes]
    return assemble_study(case, options, window, times, load, farms, share, notes, units)


def assemble_study(
    case: Case,
    options: GridOptions,
    window: Window,
    times: list[str],
    load: Floats,
    farms: wind_sources.Farms,
    wind_share: float | None,
    notes: list[str],
    units: UnitData | None,
) -> GridStudy:
    """The study of a case whose load and wind are settled, as `notes` tell."""
    scale = _wind_scale(wind_share, load[window.span].sum(), farms.wind.mean(window).sum()) if wind_share else 1.0
    given = farms.wind.probabilities if len(farms.buses) else None
    rules = unit_rules(case, options, units)
    notes = [*case.notes, *notes, *([farms.note] if farms.note else []), *(rules.notes if len(load) > 1 else ())]
    is_uncertain = (len(farms.buses) or options.load_error) and window.hours > window.known_hours
    if (options.scenarios or 1) > 1 and not is_uncertain:
        notes.append("Nothing is uncertain, so there is one scenario.")
    persistence = options.load_persistence ** (1 / options.steps_per_hour)
    return GridStudy(
        case=case,
        network=dc_network(case, options.dc_model, options.angle_limit),
        rules=rules,
        times=times,
        load=load,
        wind_buses=farms.buses,
        wind=farms.wind,
        wind_scale=scale,
        scenarios=(options.scenarios or DEFAULT_SCENARIOS) if given is None else len(given),
        seed=options.seed,
        notes=tuple(notes),
        steps_per_hour=options.steps_per_hour,
        load_errors=LoadErrors(options.load_error, persistence) if options.load_error else None,
        unit_names=units.names if units else None,
    )


def first_hour(options: GridOptions, files: list[Series]) -> np.datetime64:
    """The first hour of the study. Without a date it is counted from the epoch, as the hours of undated files are."""
    setting = options.start
    if isinstance(setting, datetime):
        return np.datetime64(setting, "h")
    if not files:
        return np.datetime64(options.default_start if setting is None else setting, "h")
    first = max(series.times[0] for series in files)
    return first if setting is None else first + (setting - first.astype(np.int64)) % 24


def _window(series: Series, start: np.datetime64, hours: int) -> slice:
    """A file without dates starts at its first row, unless the study has no date either."""
    is_dated = start >= _FIRST_DATE
    return series.window(series.times[0] if is_dated and not series.dated else start, hours)


def clock_times(start: np.datetime64, hours: int, files: list[Series]) -> list[str]:
    """What the clock shows in each hour: with the date where there is one, and with the files' clock changes."""
    dated = next((series for series in files if series.dated), None)
    times = dated.times[dated.window(start, hours)] if dated else start + np.arange(hours)
    texts = [text.replace("T", " ") for text in np.datetime_as_string(times, "m").tolist()]
    return texts if start >= _FIRST_DATE else [text[-5:] for text in texts]


def _wind_scale(share: float, load_energy: float, wind_energy: float) -> float:
    if load_energy <= 0 or wind_energy <= 0:
        raise InputError(f"wind_share cannot be met: the horizon has no {'load' if load_energy <= 0 else 'wind'}")
    return float(share * load_energy / wind_energy)
