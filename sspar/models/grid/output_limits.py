"""The rows of the tight formulation that limit a unit's output q above its minimum, and its reserve r.

They are those of Knueven, Ostrowski and Watson (2020), with the trajectories also on the segments of the cost.
"""

from itertools import count
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats, Ints
from sspar.formats.matpower.case import Generators
from sspar.formats.power_system import NO_ZONE, Reserves
from sspar.models.grid.tight_schedule import TIE_MW, Capability, TightSchedule


class Term(NamedTuple):
    """In the rows of hour t, `coefficient` times the `members` of a block of columns in hour t + `shift`."""

    block: str
    members: Ints
    shift: int
    coefficient: Floats | float


class RowFamily(NamedTuple):
    """Rows whose terms add up to at most zero. They exist where `needed`, which is hours by `numbers`."""

    numbers: Ints
    needed: Bools
    terms: list[Term]


class OutputLimits:
    """`reach` is the most that each unit can give above its minimum in each hour, coming from its initial state.

    `holds` marks where it may hold reserve, and `passes` where it can pass each kink of its cost.
    """

    def __init__(self, units: Generators, schedule: TightSchedule, reserves: Reserves) -> None:
        self._units, self._schedule, self._reserves = units, schedule, reserves
        self._hour = hour = np.arange(schedule.hours)[:, None]
        self._all = np.arange(len(units.number))
        own, rest = schedule.capability, schedule.must_rest
        from_off = own.start + (hour - rest.sum(axis=0)) * own.up
        reach = np.where(schedule.initial_state < 0, from_off, own.initial + (hour + 1) * own.up)
        self.reach = np.where(rest, 0.0, np.fmin(reach, own.span))
        is_eligible = (reserves.unit_zone != NO_ZONE) & (reserves.unit_limit > 0)
        # NO_ZONE picks the padding.
        is_asked = np.pad(reserves.requirement, ((0, 0), (0, 1)))[:, reserves.unit_zone] > 0
        self.holds = is_eligible & is_asked & (self.reach > 0)
        self._kink = units.costs.kink_at - units.minimum[units.costs.kink_owner]
        self.passes = self._kink < self.reach[:, units.costs.kink_owner]

    def least_output(self) -> Floats:
        """A unit that cannot ramp down to its minimum in the first hour is on then."""
        own = self._schedule.capability
        return np.where(self._hour == 0, np.fmax(own.initial - own.down, 0), 0.0)

    def families(self) -> dict[str, RowFamily]:
        return self._capacity() | self._segments() | self._ramps() | self._response()

    def _capacity(self) -> dict[str, RowFamily]:
        """Reserve need not follow a unit down to its stop, so the output alone has a row for that descent."""
        unit, numbers = self._all, self._units.number
        output, reserve = Term("output", unit, 0, 1.0), Term("reserve", unit, 0, 1.0)
        both, alone = (_Ceiling(self._schedule, unit, self.reach, holds) for holds in (self.holds, False))
        is_lower = (alone.before_stop(0) > both.before_stop(0)) | (alone.before_stop(1) > both.before_stop(1))
        return {
            "capacity": RowFamily(numbers, self.reach > 0, [output, reserve, *both.stops_first()]),
            "ascent": RowFamily(numbers, both.overlaps(), [output, reserve, *both.starts_first()]),
            "descent": RowFamily(numbers, is_lower, [output, *alone.stops_first()]),
        }

    def _segments(self) -> dict[str, RowFamily]:
        """The output that is not above a kink is at most the kink's own."""
        owner = self._units.costs.kink_owner
        kinks = np.arange(len(owner))
        below = [Term("output", owner, 0, 1.0), Term("above_kink", kinks, 0, -1.0)]
        ceiling = _Ceiling(self._schedule, owner, self._kink * self.passes, False)
        return {
            "segment": RowFamily(kinks + 1, self.passes, below + ceiling.stops_first()),
            "segment_ascent": RowFamily(kinks + 1, ceiling.overlaps(), below + ceiling.starts_first()),
        }

    def _ramps(self) -> dict[str, RowFamily]:
        """The rows of Damcı-Kurt and others (2016). In the first hour, `reach` and `least_output` stand for them."""
        own, unit, is_later = self._schedule.capability, self._all, self._hour > 0
        rise = [Term("output", unit, 0, 1.0), Term("reserve", unit, 0, 1.0), Term("output", unit, -1, -1.0)]
        rise += [Term("on", unit, 0, -own.up), Term("start", unit, 0, own.up - own.start)]
        fall = [Term("output", unit, -1, 1.0), Term("output", unit, 0, -1.0)]
        fall += [Term("on", unit, -1, -own.down), Term("stop", unit, 0, own.down - own.stop)]
        return {
            "ramp_up": RowFamily(self._units.number, is_later & (own.up < self.reach), rise),
            "ramp_down": RowFamily(self._units.number, is_later & (own.down < np.roll(self.reach, 1, axis=0)), fall),
        }

    def _response(self) -> dict[str, RowFamily]:
        """What a unit can deliver within the reserve's response time."""
        limit = np.minimum(self._reserves.unit_limit, self._schedule.capability.span)
        terms = [Term("reserve", self._all, 0, 1.0), Term("on", self._all, 0, -limit)]
        return {"response": RowFamily(self._units.number, self.holds & (limit < self.reach), terms)}


class _Ceiling:
    """Terms for a power that is at most `level` while `unit` is on, and less near the ends of a run:

        power ≤ level·u[t] − Σ_i a_i·v[t−i] − Σ_j b_j·w[t+1+j],    0 ≤ i, j < U,

    where a_i is what the unit lacks of `level` i hours after its start, b_j what it lacks j hours before its last
    hour, and U is its minimum up time. A run can have both a start and a stop of this row only if i + j + 1 ≥ U, and
    then lacks the larger of the two. So one row takes the b_j in full and a_i − b_(U−1−i), and another the reverse.
    The two are the same row unless they overlap.
    """

    def __init__(self, schedule: TightSchedule, unit: Ints, level: Floats, with_reserve: Bools | bool) -> None:
        self._unit, self._level, self._with_reserve = unit, level, with_reserve
        self._own = Capability(*(limit[unit] for limit in schedule.capability))
        self._min_up = schedule.rules.min_up[unit]
        hour = np.arange(schedule.hours)[:, None]
        self._hours_since_first_start = hour - (schedule.initial_state[unit] == 0)
        self._hours_left = schedule.hours - 1 - hour
        depth = next(lag for lag in count() if not (self.after_start(lag).any() or self.before_stop(lag).any()))
        self._lags = range(depth)

    def after_start(self, lag: int | Ints) -> Floats:
        lack = self._level - self._own.start - lag * self._own.up
        return np.where((lack > TIE_MW) & (lag < self._min_up) & (lag <= self._hours_since_first_start), lack, 0.0)

    def before_stop(self, lag: int | Ints) -> Floats:
        own = self._own
        with_reserve = np.where(lag == 0, own.stop_with_reserve, np.inf)
        lack = self._level - np.where(self._with_reserve, with_reserve, own.stop + lag * own.down)
        return np.where((lack > TIE_MW) & (lag < self._min_up) & (lag < self._hours_left), lack, 0.0)

    def overlaps(self) -> Bools:
        overlap = np.zeros(self._level.shape, bool)
        for lag in self._lags:
            overlap |= (self.after_start(lag) > 0) & (self.before_stop(self._partner(lag)) > 0)
        return overlap

    def stops_first(self) -> list[Term]:
        starts = [(self.after_start(lag) - self.before_stop(self._partner(lag))).clip(0) for lag in self._lags]
        return self._terms(starts, [self.before_stop(lag) for lag in self._lags])

    def starts_first(self) -> list[Term]:
        stops = [(self.before_stop(lag) - self.after_start(self._partner(lag))).clip(0) for lag in self._lags]
        return self._terms([self.after_start(lag) for lag in self._lags], stops)

    def _partner(self, lag: int) -> Ints:
        """The least lag at the other end of a run."""
        return (self._min_up - 1 - lag).clip(0)

    def _terms(self, starts: list[Floats], stops: list[Floats]) -> list[Term]:
        return [
            Term("on", self._unit, 0, -self._level),
            *(Term("start", self._unit, -lag, lack) for lag, lack in enumerate(starts)),
            *(Term("stop", self._unit, 1 + lag, lack) for lag, lack in enumerate(stops)),
        ]
