"""What limits a unit from one hour to the next: from a table of units, else the case, else a default."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.errors import InputError
from sspar.formats.matpower.case import Case, Generators
from sspar.formats.power_system import MAX_HOURS, ROUNDING_MW, StartupCosts, UnitData
from sspar.models.grid.options import GridOptions
from sspar.models.grid.unit_table import STARTUP_COLUMNS, TIGHT_COLUMNS, read_unit_table

# Larger units are slower to cycle: a unit of at least this many MW stays up, and down, for this many hours.
MINIMUM_HOURS = {50.0: 2, 200.0: 4, 600.0: 8}


class UnitRules(NamedTuple):
    """Ramps are in MW per hour. `ramp` is the one figure of the basic formulation, and the default of the other two.

    `startup_limit` and `shutdown_limit` bound the power in the first and the last hour of a run.
    `initial_state` is 1 for a unit that is on before the study, −1 for one that is off, and 0 where that is open.
    `initial_hours` is how long it has been on, or minus how long it has been off.
    `initial_output` is the power in the hour before the study, and NaN where that is open.
    `is_tight` says that the case, the table or a key asks for the tight formulation of commitment.
    """

    ramp: Floats
    ramp_up: Floats
    ramp_down: Floats
    startup_limit: Floats
    shutdown_limit: Floats
    min_up: Ints
    min_down: Ints
    must_run: Bools
    startups: StartupCosts
    initial_state: Ints
    initial_hours: Ints
    initial_output: Floats
    is_tight: bool
    notes: tuple[str, ...]


def unit_rules(case: Case, options: GridOptions, own: UnitData | None = None) -> UnitRules:
    """`own` is what a commitment data set says of its units."""
    units = case.units
    table = read_unit_table(options.units, units.number) if options.units else {}
    is_tight = own is not None or options.asks_tight or any(name in table for name in TIGHT_COLUMNS)
    given = _overlaid(own, table, len(units.number))

    def column(name: str, default: Floats | float) -> Floats:
        values = given.get(name, np.full(len(units.number), np.nan))
        return np.where(np.isnan(values), default, values)

    ramp = column("ramp", units.ramp)
    notes: tuple[str, ...] = ()
    if assumed := np.count_nonzero((ramp == 0) & np.isnan(column("ramp_up", np.nan) + column("ramp_down", np.nan))):
        notes = (f"{assumed} units have no ramp data: each may move {options.ramp_rate:.0%} of its range in an hour.",)
    ramp = np.where(ramp > 0, ramp, options.ramp_rate * (units.maximum - units.minimum))
    by_size = np.array([1.0, *MINIMUM_HOURS.values()])[np.searchsorted(list(MINIMUM_HOURS), units.maximum, "right")]
    state, output = column("initial_state", 0).astype(np.int64), column("initial_output", np.nan)
    if is_tight:
        output = _without_units_off(units, state, output, options.units)
    if (outside := (output < units.minimum - ROUNDING_MW) | (output > units.maximum + ROUNDING_MW)).any():
        cause = f"the initial_output of unit {units.number[outside.argmax()]} is not between its PMIN and PMAX"
        raise InputError(cause, options.units)
    return UnitRules(
        ramp=ramp,
        ramp_up=column("ramp_up", ramp),
        ramp_down=column("ramp_down", ramp),
        startup_limit=column("startup_limit", np.inf),
        shutdown_limit=column("shutdown_limit", np.inf),
        min_up=np.ceil(column("min_up", by_size)).clip(1, MAX_HOURS).astype(np.int64),
        min_down=np.ceil(column("min_down", by_size)).clip(1, MAX_HOURS).astype(np.int64),
        must_run=column("must_run", 0) > 0,
        startups=_startups(units, own, np.array([column(name, np.nan) for name in STARTUP_COLUMNS]), options.units),
        initial_state=state,
        initial_hours=column("initial_hours", 0).clip(-MAX_HOURS, MAX_HOURS).astype(np.int64),
        initial_output=output,
        is_tight=is_tight,
        notes=notes,
    )


def _overlaid(own: UnitData | None, table: Mapping[str, Floats], count: int) -> dict[str, Floats]:
    """The table's figures over the data set's. Its `ramp` replaces both ramps, and `initial_hours` the whole past."""
    unknown = np.full(count, np.nan)
    given = {name: values for name, values in (own._asdict() if own else {}).items() if isinstance(values, np.ndarray)}
    ramp, past = table.get("ramp", unknown), table.get("initial_hours", unknown)
    given["initial_output"] = np.where(np.isnan(past), given.get("initial_output", unknown), np.nan)
    for name, values in (("ramp_up", ramp), ("ramp_down", ramp), ("initial_state", np.sign(past)), *table.items()):
        given[name] = np.where(np.isnan(values), given.get(name, unknown), values)
    return given


def _without_units_off(units: Generators, state: Ints, output: Floats, path: Path | None) -> Floats:
    if (wrong := (state < 0) & (np.abs(output) > ROUNDING_MW)).any():
        raise InputError(f"unit {units.number[wrong.argmax()]} has an initial_output, but was off", path)
    return np.where(state < 0, np.nan, output)


def _startups(units: Generators, own: UnitData | None, table: Floats, path: Path | None) -> StartupCosts:
    """A unit with any of the table's start-up columns has the table's categories alone."""
    count = len(units.number)
    startups = own.startups if own else StartupCosts(np.zeros((count, 1), np.int64), units.startup_cost[:, None])
    if np.isnan(table).all():
        return startups
    categories = [list(zip(*unit, strict=True)) for unit in zip(startups.after, startups.cost, strict=True)]
    for unit in np.flatnonzero(~np.isnan(table).all(axis=0)).tolist():
        hot, warm_after, warm, cold_after, cold = table[:, unit]
        listed = [(0, startups.cost[unit, 0] if np.isnan(hot) else hot), (warm_after, warm), (cold_after, cold)]
        categories[unit] = [(after, cost) for after, cost in listed if not np.isnan(cost)]
    startups = StartupCosts.of(categories, startups.as_pglib_uc)
    if (falls := (np.diff(startups.cost) < 0).any(axis=1)).any():
        raise InputError(f"a colder start of unit {units.number[falls.argmax()]} costs less than a hotter one", path)
    return startups
