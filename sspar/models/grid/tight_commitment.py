"""Commitment in the tight formulation, with every rule of a unit, other renewables, stores and reserve zones."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.formats.power_system import NO_ZONE, Renewables, Stores
from sspar.models.grid.hour import SHORTFALL_SHARE, Hour, HourlyBounds
from sspar.models.grid.layout import HourlyNames, Placement, assemble, every_hour
from sspar.models.grid.options import CommitmentOptions
from sspar.models.grid.output_limits import OutputLimits
from sspar.models.grid.study import GridStudy
from sspar.models.grid.tight_schedule import TightSchedule
from sspar.models.grid.two_stages import schedule_then_dispatch
from sspar.models.grid.wind import Window
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

# A column of these blocks is left out in the hours in which it cannot move. It is then zero, or has no cost.
_OPTIONAL_BLOCKS = ("output", "above_kink", "reserve", "shortfall", "renewable", "charge", "discharge", "level")


class TightCommitment:
    """Each hour of a scenario is an `Hour`, the rows of `OutputLimits`, and for each zone and each store

        Σ reserve + Σ (available − used) of the renewables that count + shortfall ≥ requirement,
        0 ≤ level[t] − level[t−1] − efficiency·charge + discharge ≤ inflow.

    A store ends the horizon no emptier than it began.
    """

    def __init__(self, options: CommitmentOptions, study: GridStudy) -> None:
        if not options.first_stage_rows:
            raise InputError("first_stage_rows cannot be false in the tight formulation, whose rows need the start-ups")
        assert study.reserves is not None
        self.study, self.hours, self._reserves = study, len(study.load), study.reserves
        self.window = Window(0, self.hours, observed=False)
        self._renewables = plants = study.renewables or Renewables.none(self.hours)
        self._stores = stores = study.stores or Stores.none(self.hours)
        units, must_take = study.case.units, plants.bus[plants.least.any(axis=0)]
        self.hour = hour = Hour(
            study.case, study.network, study.wind_buses, options.shed_cost, units.minimum, must_take
        )
        self.schedule = TightSchedule(study, options, hour.state_cost)
        self._limits = OutputLimits(units, self.schedule, study.reserves)
        self._families = self._limits.families()

        zone, plant, store = (np.arange(len(own.names)) + 1 for own in (study.reserves, plants, stores))
        self._columns = hour.columns.extended(
            reserve=units.number, shortfall=zone, renewable=plant, charge=store, discharge=store, level=store
        )
        limits = {name: family.numbers for name, family in self._families.items()}
        self._rows = hour.rows.extended(**limits, reserve=zone, store=store)

    def problem(self) -> TwoStageProblem:
        second, placement = self._second_stage()
        return schedule_then_dispatch(self.study, self.window, self.hour, self.schedule, second, placement)

    def _second_stage(self) -> tuple[Stage, Placement]:
        hour, hours, columns = self.hour, self.hours, self._columns
        lower, upper, row_lower, row_upper = (part.ravel() for part in self._bounds())
        is_optional = columns.vector(0.0, hours, **dict.fromkeys(_OPTIONAL_BLOCKS, 1.0)).ravel() > 0
        is_fixed = is_optional & (lower == upper)
        kept, rows, fixed = np.flatnonzero(~is_fixed), self._kept_rows(), np.where(is_fixed, lower, 0.0)
        recourse, technology, constant = self._matrices()
        constant = constant + recourse @ fixed
        shortfall_cost = SHORTFALL_SHARE * (hour.shed_cost or 0.0)
        cost = columns.vector(0.0, hours, shortfall=shortfall_cost, discharge=self._stores.cost)
        cost[:, : hour.columns.size] = hour.cost
        stage = Stage(
            cost.ravel()[kept],
            recourse[:, kept][rows],
            lower=lower[kept],
            upper=upper[kept],
            row_lower=(row_lower - constant)[rows],
            row_upper=(row_upper - constant)[rows],
            technology=technology[rows],
            quadratic=every_hour(hour.quadratic(columns.size), hours)[:, kept][kept],
            offset=hours * hour.fixed_cost,
            column_names=HourlyNames(columns, range(hours), kept),
            row_names=HourlyNames(self._rows, range(hours), rows),
        )
        return stage, Placement(hours, columns, self._rows, rows, kept, fixed)

    def _kept_rows(self) -> Ints:
        """The rows `segment` take the place of the hour's own rows for the kinks of units."""
        needed = {name: family.needed for name, family in self._families.items()}
        of_lines = np.arange(len(self._rows.blocks["kink"])) >= len(self.study.case.units.costs.kink_at)
        is_asked = self._reserves.requirement > 0
        return np.flatnonzero(self._rows.vector(1.0, self.hours, **needed, kink=of_lines, reserve=is_asked))

    def _matrices(self) -> tuple[sparse.csc_array, sparse.csc_array, Floats]:
        """W and T with all rows and all columns of a scenario, and what the fixed states add to each row."""
        hours, rows, columns, schedule = self.hours, self._rows, self._columns, self.schedule
        bus = self.study.case.units.bus
        own: list = [(rows.grid("store", hours)[1:], columns.grid("level", hours)[:-1], -1.0)]
        linking: list = [(rows.grid("balance", hours)[:, bus], schedule.places("on"), self.hour.base)]
        for name, family in self._families.items():
            row = rows.grid(name, hours)
            for block, members, shift, coefficient in family.terms:
                values = family.needed * coefficient
                hour, member = np.nonzero(values)
                is_own = block in columns.blocks
                places = columns.grid(block, hours) if is_own else schedule.places(block)
                entry = row[hour, member], places[hour + shift, members[member]], values[hour, member]
                (own if is_own else linking).append(entry)
        recourse = every_hour(self._within_hour(), hours) + assemble(hours * rows.size, hours * columns.size, *own)
        return recourse, *schedule.linking(hours * rows.size, linking)

    def _within_hour(self) -> sparse.csc_array:
        column, plants, stores = self._columns.positions, self._renewables, self._stores
        reserve, store = self._rows.positions("reserve"), self._rows.positions("store")

        def in_zones(block: str, zone: Ints, sign: float) -> tuple[Ints, Ints, float]:
            return reserve[zone[zone != NO_ZONE]], column(block)[zone != NO_ZONE], sign

        network = self.hour.matrix.tocoo()
        return assemble(
            self._rows.size,
            self._columns.size,
            (*network.coords, network.data),
            (plants.bus, column("renewable"), 1.0),
            (stores.bus, column("discharge"), 1.0),
            (stores.bus, column("charge"), -1.0),
            (store, column("level"), 1.0),
            (store, column("discharge"), 1.0),
            (store, column("charge"), -stores.efficiency),
            (reserve, column("shortfall"), 1.0),
            in_zones("reserve", self._reserves.unit_zone, 1.0),
            in_zones("renewable", plants.zone, -1.0),
            in_zones("wind", self._reserves.wind_zone[self.study.wind_buses], -1.0),
        )

    def _bounds(self) -> HourlyBounds:
        study, hours, limits = self.study, self.hours, self._limits
        plants, stores, reserves = self._renewables, self._stores, self._reserves
        hour, wind = np.arange(hours)[:, None], study.mean_wind(self.window)
        zones = np.arange(len(reserves.names))
        available = plants.available @ (plants.zone[:, None] == zones)
        available += wind @ (reserves.wind_zone[study.wind_buses, None] == zones)
        carried = (hour == 0) * stores.initial_level
        bounds = HourlyBounds(
            self._columns.vector(0.0, hours, renewable=plants.least, level=(hour == hours - 1) * stores.initial_level),
            self._columns.vector(
                np.inf,
                hours,
                reserve=_unbounded(limits.holds),
                shortfall=_unbounded((reserves.requirement > 0) & (self.hour.shed_cost is not None)),
                renewable=plants.available,
                charge=stores.charge_limit,
                discharge=stores.discharge_limit,
                level=stores.capacity,
            ),
            self._rows.vector(-np.inf, hours, reserve=reserves.requirement - available, store=carried),
            self._rows.vector(0.0, hours, reserve=np.inf, store=carried + stores.inflow),
        )
        network = self.hour.bounds(study.load, wind, limits.least_output(), _unbounded(limits.reach > 0))
        for whole, part in zip(bounds, network, strict=True):
            whole[:, : part.shape[1]] = part
        bounds.upper[:, self._columns.positions("above_kink")[: limits.passes.shape[1]]] = _unbounded(limits.passes)
        if study.wind_floor is not None:
            bounds.lower[:, self._columns["wind"]] = study.wind_floor * wind
        return bounds


def _unbounded(can_move: np.ndarray) -> Floats:
    """The upper bound of a column that its rows limit where it can move."""
    return np.where(can_move, np.inf, 0.0)
