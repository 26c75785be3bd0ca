"""A solution of a grid model as the tables that an operator reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sspar.arrays import Floats
from sspar.models.grid.hour import Hour
from sspar.models.grid.layout import Placement
from sspar.models.grid.schedule import Schedule
from sspar.models.grid.solution_view import SolutionView, Spread
from sspar.models.grid.study import GridStudy
from sspar.models.grid.wind import Window
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import Table

# A kilowatt: less power than this is the solver's tolerance, not shedding or room on a line.
NEGLIGIBLE_MW = 1e-3
# Tables are rounded to a watt, so that an interior point's 1e-9 reads as zero.
DECIMALS = 6


@dataclass(frozen=True)
class OperatorTables:
    """A Tabulator. `placement` lays out a scenario, and only commitment has a `schedule`."""

    study: GridStudy
    window: Window
    hour: Hour
    placement: Placement
    schedule: Schedule | None = None

    def __call__(self, solution: Solution, scenarios: ScenarioSet, comm: Communicator) -> Mapping[str, Table]:
        view, case = SolutionView(self.window, self.placement, solution, scenarios, comm), self.study.case
        units, buses = case.units, case.buses.number
        by_unit: dict[str, Any] = {"unit": units.number, "bus": buses[units.bus]}
        by_unit |= {"name": self.study.unit_names} if self.study.unit_names else {}
        tables, output = {}, view.spread(*view.values("output"))
        if self.schedule:
            on, starts, stops = self.schedule.states(solution.first_values)
            output = Spread(*(part + on * self.hour.base for part in output))
            tables["commitment"] = self._table(by_unit, {"on": on, "start": starts, "stop": stops})
        held = {"reserve [MW]": view.expected("reserve")} if "reserve" in self.placement.columns.blocks else {}
        tables["dispatch"] = self._table(by_unit, _headed("output", "MW", output) | held)
        tables |= self._flow_tables(view)
        if prices := self._prices(view):
            tables["prices"] = self._table({"bus": buses}, _headed("price", "currency/MWh", prices))
        tables |= self._reserve_tables(view, has_duals=prices is not None) | self._plant_tables(view)
        return tables | self._balance_tables(view, output.mean)

    def _prices(self, view: SolutionView) -> Spread | None:
        """None for a solution without duals, as that of an integer problem from HiGHS is."""
        # More load can always be shed, so its price stops there even where the dual, which ignores that, goes on.
        cap = self.hour.shed_cost or np.inf
        prices = view.spread(*(np.minimum(duals * self.study.steps_per_hour, cap) for duals in view.duals("balance")))
        has_duals = self.schedule is None or any(part.any() for part in prices)
        return prices if has_duals and np.isfinite(prices.mean).all() else None

    def _reserve_tables(self, view: SolutionView, has_duals: bool) -> dict[str, Table]:
        reserves = self.study.reserves
        if not (reserves and reserves.requirement.any()):
            return {}
        now, shortfall = view.values("shortfall")
        surplus = view.surplus("reserve")
        now, shortfall = now.reshape(0, surplus.shape[2]), shortfall if shortfall.shape[2] else 0 * surplus
        held = view.spread(now, reserves.requirement + surplus - shortfall)
        figures = {"requirement [MW]": reserves.requirement, **_headed("held", "MW", held)}
        figures["shortfall [MW]"] = view.mean(now, shortfall)
        figures["shortfall [probability]"] = view.mean(now, shortfall > NEGLIGIBLE_MW)
        if has_duals:
            figures["price [currency/MWh]"] = view.mean(*view.duals("reserve"))
        return {"reserves": self._table({"zone": reserves.names}, figures)}

    def _plant_tables(self, view: SolutionView) -> dict[str, Table]:
        plants, stores, buses = self.study.renewables, self.study.stores, self.study.case.buses.number
        tables = {}
        if plants and plants.names:
            figures = {"available [MW]": plants.available, "used [MW]": view.expected("renewable")}
            tables["renewables"] = self._table({"name": plants.names, "bus": buses[plants.bus]}, figures)
        if stores and stores.names:
            units = {"charge": "MW", "discharge": "MW", "level": "MWh"}
            figures = {f"{block} [{unit}]": view.expected(block) for block, unit in units.items()}
            tables["storage"] = self._table({"name": stores.names, "bus": buses[stores.bus]}, figures)
        return tables

    def _flow_tables(self, view: SolutionView) -> dict[str, Table]:
        case, network = self.study.case, self.study.network
        tables = {}
        for name, block, lines, lower, upper, carries in (
            ("flows", "flow", case.branches, network.lower, network.upper, network.conducts),
            ("dc_flows", "dc_flow", case.dc_lines, case.dc_lines.minimum, case.dc_lines.maximum, True),
        ):
            flows = view.values(block)
            at_limit = ((flow < lower + NEGLIGIBLE_MW) | (flow > upper - NEGLIGIBLE_MW) for flow in flows)
            figures = _headed("flow", "MW", Spread(*(part * carries for part in view.spread(*flows))))
            figures["limit [MW]"] = np.where(figures["flow [MW]"] < 0, -lower, upper) * carries
            figures["at limit [probability]"] = view.mean(*at_limit)
            ends = {"from bus": case.buses.number[lines.from_bus], "to bus": case.buses.number[lines.to_bus]}
            if len(lines.number):
                tables[name] = self._table({"branch" if block == "flow" else "line": lines.number} | ends, figures)
        return tables

    def _balance_tables(self, view: SolutionView, output: Floats) -> dict[str, Table]:
        hour, buses, lines = self.hour, self.study.case.buses, self.study.case.dc_lines
        used, shed, spilled, sent = map(view.expected, ("wind", "shed", "spill", "dc_flow"))
        study, known = self.study, self.window.known_hours
        available = view.mean(study.mean_wind(self.window)[:known], view.upper_bounds("wind"))
        load = study.load[self.window.span] + buses.shunt
        if study.load_errors:
            load = load + view.mean(0 * load[:known], view.row_changes("balance"))
        sheds = (values.sum(axis=-1, keepdims=True) > NEGLIGIBLE_MW for values in view.values("shed"))
        totals = {
            "load [MW]": load,
            "generation [MW]": output,
            "wind available [MW]": available,
            "wind used [MW]": used,
            "curtailment [MW]": available - used,
            "shedding [MW]": shed,
            "spill [MW]": spilled,
            "losses [MW]": lines.fixed_loss + lines.loss_rate * sent,
            "shedding [probability]": view.mean(*sheds),
        }
        if self.schedule:
            totals["reserve shortfall [MW]"] = view.expected("shortfall")
        if study.renewables and study.renewables.names:
            totals["other renewables [MW]"] = view.expected("renewable")
        if study.stores and study.stores.names:
            totals["storage [MW]"] = view.expected("discharge") - view.expected("charge")
        times: dict[str, Any] = {**study.clock(self.window.span), "time": study.times[self.window.span]}
        sums = {heading: _rounded(part.sum(axis=1)) for heading, part in totals.items()}
        tables: dict[str, Table] = {"balance": times | sums}
        if len(hour.wind_buses):
            sites = {"site": hour.columns.blocks["wind"], "bus": buses.number[hour.wind_buses]}
            figures = {"available [MW]": available, "used [MW]": used, "curtailment [MW]": available - used}
            tables["curtailment"] = self._table(sites, figures)
        if len(listed := np.union1d(hour.shed_buses, hour.spill_buses)):
            by_bus = np.zeros((2, self.window.hours, len(buses.number)))
            by_bus[0][:, hour.shed_buses], by_bus[1][:, hour.spill_buses] = shed, spilled
            figures = {"shedding [MW]": by_bus[0][:, listed], "spill [MW]": by_bus[1][:, listed]}
            tables["shedding"] = self._table({"bus": buses.number[listed]}, figures)
        return tables

    def _table(self, labels: Mapping[str, Any], figures: Mapping[str, Floats]) -> Table:
        """A row for each step and element."""
        elements = len(next(iter(labels.values())))
        return {
            **{heading: np.repeat(values, elements) for heading, values in self.study.clock(self.window.span).items()},
            **{heading: np.tile(values, self.window.hours) for heading, values in labels.items()},
            **{heading: _rounded(values).ravel() for heading, values in figures.items()},
        }


def _headed(name: str, unit: str, spread: Spread) -> dict[str, Floats]:
    return {f"{name} [{unit}]": spread.mean, f"lowest [{unit}]": spread.lowest, f"highest [{unit}]": spread.highest}


def _rounded(values: Floats) -> Floats:
    # Adding zero turns −0.0 into 0.0.
    return np.round(values, DECIMALS) + 0.0
