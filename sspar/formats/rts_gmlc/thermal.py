"""The units of `gen.csv` that burn fuel: their heat rates as costs, and their rules."""

from itertools import count, takewhile

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.formats.matpower.case import Generators
from sspar.formats.matpower.costs import curves_below
from sspar.formats.power_system import StartupCosts, UnitData
from sspar.formats.rts_gmlc.table import SourceTable

# A heat rate in BTU/kWh, times MW, is this many MMBTU per hour.
MMBTU_PER_HOUR = 1e-3
# The ends of a heat rate curve are shares of the capacity with few digits.
SHARE_ROUNDING = 0.01


def thermal_units(gen: SourceTable, bus: Ints) -> tuple[Generators, UnitData, tuple[str, ...]]:
    """The units, their rules, and any notes. The folder has no initial states and no start-up or shut-down limits."""
    names, minimum, maximum = gen.texts("GEN UID"), gen.numbers("PMin MW", least=0), gen.numbers("PMax MW")
    gen.refuse(minimum > maximum, "PMin MW exceeds PMax MW")
    price, min_down = gen.numbers("Fuel Price $/MMBTU", least=0), gen.numbers("Min Down Time Hr", least=0)
    costs, notes = curves_below(_cost_points(gen, minimum, maximum, price), minimum, maximum, names)
    startups, ramp = _startups(gen, price, min_down), 60 * gen.numbers("Ramp Rate MW/Min", least=0)
    stop_cost = gen.numbers("Non Fuel Shutdown Cost $", 0.0)
    units = Generators(gen.rows + 1, bus, minimum, maximum, ramp, startups.cost[:, -1], stop_cost, costs)
    unknown = dict.fromkeys(UnitData._fields[2:], np.full(len(gen), np.nan))
    times = {"min_up": gen.numbers("Min Up Time Hr", least=0), "min_down": min_down}
    return units, UnitData(names, startups, **unknown | times), notes


def _cost_points(gen: SourceTable, minimum: Floats, maximum: Floats, price: Floats) -> list[Floats]:
    """The first heat rate is the average up to the first point, and each other one holds from the point before."""
    later = list(takewhile(lambda point: gen.has(f"Output_pct_{point}"), count(1)))
    shares = np.array([gen.numbers("Output_pct_0"), *(gen.optional_numbers(f"Output_pct_{at}") for at in later)]).T
    rates = np.array([gen.numbers("HR_avg_0"), *(gen.optional_numbers(f"HR_incr_{at}") for at in later)]).T
    is_given = ~np.isnan(shares)
    gen.refuse((is_given & np.isnan(rates)).any(axis=1), "a point of the heat rate curve has no heat rate")
    gen.refuse((is_given[:, 1:] & ~(np.diff(shares) > 0)).any(axis=1), "the Output_pct must increase, without a gap")
    output = shares * maximum[:, None]
    missed = np.maximum(np.abs(output[:, 0] - minimum), np.abs(maximum - np.nanmax(output, axis=1)))
    gen.refuse(missed > SHARE_ROUNDING * maximum, "the Output_pct must run from PMin MW to PMax MW, as shares of 1")
    fuel = MMBTU_PER_HOUR * np.cumsum(rates * np.diff(output, prepend=0), axis=1)
    cost = price[:, None] * fuel + gen.numbers("VOM", 0.0)[:, None] * output
    return [points[given] for points, given in zip(np.stack([output, cost], axis=2), is_given, strict=True)]


def _startups(gen: SourceTable, price: Floats, min_down: Floats) -> StartupCosts:
    """A category counts if a start can fall between its own time and the next one's. The hottest holds before it."""
    kinds, fixed = ("Hot", "Warm", "Cold"), gen.numbers("Non Fuel Start Cost $", 0.0)
    # The headings say MBTU for a million BTU, and the folder's description says MMBTU.
    unit = "MMBTU" if gen.has("Start Heat Cold MMBTU") else "MBTU"
    cost = np.array([fixed + price * gen.numbers(f"Start Heat {kind} {unit}", least=0) for kind in kinds]).T
    after = np.array([gen.numbers(f"Start Time {kind} Hr", least=0) for kind in kinds]).T
    gen.refuse((np.diff(after) < 0).any(axis=1), "the start times must not fall from hot to warm to cold")
    after = np.ceil(np.maximum(after, np.maximum(min_down, 1)[:, None]))
    counts = np.diff(after, append=np.inf) > 0
    pairs = np.stack([after, cost], axis=2)
    startups = StartupCosts.of([own[kept].tolist() for own, kept in zip(pairs, counts, strict=True)])
    gen.refuse((np.diff(startups.cost) < 0).any(axis=1), "a colder start takes less heat than a hotter one")
    return startups
