"""One hour of operation on the DC network: the block that dispatch and commitment repeat."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.formats.matpower.case import Case
from sspar.models.grid.layout import HourLayout, assemble
from sspar.models.grid.network import Network

# Missing reserve costs this share of the price of shedding: less than all of it, or load would be shed to hold reserve.
SHORTFALL_SHARE = 0.5


class HourlyBounds(NamedTuple):
    """One row for each hour."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats


@dataclass
class Hour:
    """Columns and rows in MW, and costs per MWh, so that the duals of the balance rows are prices.

    A unit gives `base·u + output`, where u is 1 while it is on. The terms in u stand apart, in `state_matrix` and
    `state_cost`: dispatch sets u to 1, and commitment makes it the first stage. A kink of a piecewise-linear cost
    at k has a column `above ≥ base·u + output − k·u`, which is the tightest form when u is fractional.
    `must_take_buses` have plants of the caller's that cannot be turned down.
    """

    case: Case
    network: Network
    wind_buses: Ints
    shed_cost: float | None
    base: Floats
    must_take_buses: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def __post_init__(self) -> None:
        case = self.case
        buses, units, lines = case.buses, case.units, case.dc_lines
        self.fixed_load = buses.shunt + self._by_bus(lines.to_bus, lines.fixed_loss)
        self._forced_draw, forced_supply = self._forced_power()
        forced_supply[self.must_take_buses] = 1.0
        allowed = self.shed_cost is not None
        self.shed_buses = np.flatnonzero(allowed & ((buses.load > 0) | (self._forced_draw > 0)))
        self.spill_buses = np.flatnonzero(allowed & ((buses.load < 0) | (forced_supply > 0)))

        kinks = np.arange(len(units.costs.kink_at) + len(lines.costs.kink_at)) + 1
        self.columns = HourLayout(
            output=units.number,
            dc_flow=lines.number,
            above_kink=kinks,
            wind=np.arange(len(self.wind_buses)) + 1,
            shed=buses.number[self.shed_buses],
            spill=buses.number[self.spill_buses],
            flow=case.branches.number,
            angle=buses.number[self.network.angle_buses],
        )
        self.rows = HourLayout(balance=buses.number, kirchhoff=case.branches.number, kink=kinks)
        self._build_matrices()
        self._build_costs()

    def _by_bus(self, buses: Ints, values: Floats) -> Floats:
        return np.bincount(buses, values, len(self.case.buses.number)).astype(np.float64)

    def _forced_power(self) -> tuple[Floats, Floats]:
        """The most that each bus may be unable to stop drawing, besides its load, and a positive number for each
        bus that may be unable to stop supplying. Shedding and spilling there make zero flow a feasible recourse.
        """
        units, lines = self.case.units, self.case.dc_lines
        sent = np.clip(0.0, lines.minimum, lines.maximum)
        drawn = self.fixed_load + self._by_bus(lines.from_bus, sent)
        drawn -= self._by_bus(lines.to_bus, (1 - lines.loss_rate) * sent)
        by_units = self._by_bus(units.bus, np.maximum(-units.minimum, 0))
        from_units = self._by_bus(units.bus, np.clip(units.maximum, 0.0, 1.0))
        return np.maximum(drawn, 0) + by_units, np.maximum(-drawn, 0) + from_units

    def _build_matrices(self) -> None:
        units, lines, branches, network = self.case.units, self.case.dc_lines, self.case.branches, self.network
        column = self.columns.positions
        kirchhoff = self.rows.positions("kirchhoff")
        kink = self.rows.positions("kink")
        angle = np.zeros(len(self.case.buses.number), np.int64)
        angle[network.angle_buses] = column("angle")
        has_angle = 1.0 * (angle > 0)
        kinked = np.r_[column("output")[units.costs.kink_owner], column("dc_flow")[lines.costs.kink_owner]]
        self.matrix = assemble(
            self.rows.size,
            self.columns.size,
            (units.bus, column("output"), 1.0),
            (lines.from_bus, column("dc_flow"), -1.0),
            (lines.to_bus, column("dc_flow"), 1 - lines.loss_rate),
            (self.wind_buses, column("wind"), 1.0),
            (self.shed_buses, column("shed"), 1.0),
            (self.spill_buses, column("spill"), -1.0),
            (branches.from_bus, column("flow"), -1.0 * network.conducts),
            (branches.to_bus, column("flow"), 1.0 * network.conducts),
            (kirchhoff, column("flow"), network.reactance),
            (kirchhoff, angle[branches.from_bus], -has_angle[branches.from_bus]),
            (kirchhoff, angle[branches.to_bus], has_angle[branches.to_bus]),
            (kink, kinked, 1.0),
            (kink, column("above_kink"), -1.0),
        )
        owner = units.costs.kink_owner
        self.state_matrix = assemble(
            self.rows.size,
            len(units.number),
            (units.bus, np.arange(len(units.number)), self.base),
            (kink[: len(owner)], owner, self.base[owner] - units.costs.kink_at),
        )

    def _build_costs(self) -> None:
        unit, line = self.case.units.costs, self.case.dc_lines.costs
        self.cost = self.columns.vector(
            output=unit.linear + 2 * unit.quadratic * self.base,
            dc_flow=line.linear,
            above_kink=np.r_[unit.kink_rise, line.kink_rise],
            shed=self.shed_cost or 0.0,
            spill=self.shed_cost or 0.0,
        )
        self.state_cost = unit.constant + (unit.linear + unit.quadratic * self.base) * self.base
        self.fixed_cost = self.case.idle_cost + float(line.constant.sum())

    def quadratic(self, size: int) -> sparse.csc_array:
        """The Hessian of the cost, padded to `size` columns."""
        unit, line = self.case.units.costs, self.case.dc_lines.costs
        at = np.arange(self.columns.size)
        diagonal = self.columns.vector(output=2 * unit.quadratic, dc_flow=2 * line.quadratic)
        return assemble(size, size, (at, at, diagonal))

    def bounds(self, load: Floats, wind: Floats, least_output: Floats, greatest_output: Floats) -> HourlyBounds:
        """The bounds for `load`, which is hours by buses, and available `wind`, which is hours by sites."""
        units = self.case.units
        lines = self.case.dc_lines
        network = self.network
        hours = len(load)
        lower = self.columns.vector(
            0.0, hours, output=least_output, dc_flow=lines.minimum, flow=network.lower, angle=-network.angle_limit
        )
        upper = self.columns.vector(
            np.inf,
            hours,
            output=greatest_output,
            dc_flow=lines.maximum,
            wind=wind,
            shed=(np.maximum(load, 0) + self._forced_draw)[:, self.shed_buses],
            flow=network.upper,
            angle=network.angle_limit,
        )
        equalities = {"balance": load + self.fixed_load, "kirchhoff": -network.shift}
        kink = np.r_[np.zeros(len(units.costs.kink_at)), lines.costs.kink_at]
        row_lower = self.rows.vector(-np.inf, hours, **equalities)
        row_upper = self.rows.vector(0.0, hours, **equalities, kink=kink)
        return HourlyBounds(lower, upper, row_lower, row_upper)
