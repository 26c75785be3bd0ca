"""What commitment data sets hold beyond a MATPOWER case, in MW, hours and the case's currency.

Elements refer to buses by position. Whatever changes with time is hours by elements.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints

# An output that was copied from a table of results may be this far beyond a limit.
ROUNDING_MW = 0.01
# Longer times are cut to this, which is beyond every horizon.
MAX_HOURS = 10**6
NO_ZONE = -1


class StartupCosts(NamedTuple):
    """Units by categories, hottest first: a start costs `cost` once the unit has been off for `after` hours.

    A unit with fewer categories repeats its coldest. `as_pglib_uc` keeps a rule of that library's model: a unit that is
    off before the first hour gets no category from a later stop until the next category's `after` hours have passed
    since the hour before the first.
    """

    after: Ints
    cost: Floats
    as_pglib_uc: bool = False

    @classmethod
    def of(cls, categories: Sequence[Sequence[tuple[float, float]]], as_pglib_uc: bool = False) -> "StartupCosts":
        """From each unit's pairs of hours and cost. The hottest category holds from the stop on."""
        width = max(map(len, categories), default=1)
        table = np.array([[*own, *[own[-1]] * (width - len(own))] for own in categories]).reshape(-1, width, 2)
        after = np.ceil(table[..., 0]).clip(max=MAX_HOURS).astype(np.int64)
        after[:, 0] = 0
        return cls(after, table[..., 1], as_pglib_uc)


class UnitData(NamedTuple):
    """What a data set says of its units, under the names of the table of units. NaN is what it leaves open.

    `initial_state` is 1 for on and −1 for off, and `initial_hours` has that sign unless it is zero.
    """

    names: list[str]
    startups: StartupCosts
    ramp_up: Floats
    ramp_down: Floats
    startup_limit: Floats
    shutdown_limit: Floats
    min_up: Floats
    min_down: Floats
    must_run: Floats
    initial_state: Floats
    initial_hours: Floats
    initial_output: Floats


class Renewables(NamedTuple):
    """Plants that give any power from `least` to `available` at no cost. What they hold back is reserve in `zone`."""

    names: list[str]
    bus: Ints
    zone: Ints
    least: Floats
    available: Floats

    @classmethod
    def none(cls, hours: int) -> "Renewables":
        return cls([], np.empty(0, np.int64), np.empty(0, np.int64), np.empty((hours, 0)), np.empty((hours, 0)))

    def take(self, plants: Ints, hours: int) -> "Renewables":
        """These plants in the first `hours` hours."""
        names = [self.names[plant] for plant in plants.tolist()]
        least, available = self.least[:hours, plants], self.available[:hours, plants]
        return Renewables(names, self.bus[plants], self.zone[plants], least, available)


class Stores(NamedTuple):
    """A store keeps `efficiency` of what it draws and any part of its `inflow`. `cost` is per MWh that it gives."""

    names: list[str]
    bus: Ints
    charge_limit: Floats
    discharge_limit: Floats
    efficiency: Floats
    cost: Floats
    capacity: Floats
    initial_level: Floats
    inflow: Floats

    @classmethod
    def none(cls, hours: int) -> "Stores":
        empty = np.empty(0)
        return cls([], np.empty(0, np.int64), empty, empty, empty, empty, empty, empty, np.empty((hours, 0)))


class Reserves(NamedTuple):
    """The spinning reserve of each zone. A unit holds at most `unit_limit` for its `unit_zone`, unless that is NO_ZONE.

    `wind_zone` has, for each bus, the zone in which curtailed wind counts as reserve.
    """

    names: list[str]
    requirement: Floats
    unit_zone: Ints
    unit_limit: Floats
    wind_zone: Ints

    @classmethod
    def of_system(cls, requirement: Floats, units: int, buses: int) -> "Reserves":
        """One zone, whose reserve every unit may hold, and nothing else."""
        zone, limit = np.zeros(units, np.int64), np.full(units, np.inf)
        return cls(["system"], requirement[:, None], zone, limit, np.full(buses, NO_ZONE))
