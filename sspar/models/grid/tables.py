"""A solution of a grid model as the tables that an operator reads."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.models.grid.hour import Hour
from sspar.models.grid.layout import HourLayout
from sspar.models.grid.schedule import Schedule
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


class Spread(NamedTuple):
    """A quantity over the scenarios, hours by elements."""

    mean: Floats
    lowest: Floats
    highest: Floats


@dataclass(frozen=True)
class OperatorTables:
    """A Tabulator. `columns` and `rows` lay out an hour of a scenario, of whose rows only `kept_rows` may exist."""

    study: GridStudy
    window: Window
    hour: Hour
    columns: HourLayout
    rows: HourLayout
    kept_rows: Ints | None = None
    schedule: Schedule | None = None

    def __call__(self, solution: Solution, scenarios: ScenarioSet, comm: Communicator) -> Mapping[str, Table]:
        view, case = _View(self, solution, scenarios, comm), self.study.case
        units, buses = case.units, case.buses.number
        by_unit = {"unit": units.number, "bus": buses[units.bus]}
        tables, output = {}, view.spread(*view.values("output"))
        if self.schedule:
            on, starts, stops = self.schedule.states(solution.first_values)
            output = Spread(*(part + on * self.hour.base for part in output))
            tables["commitment"] = self._table(by_unit, {"on": on, "start": starts, "stop": stops})
        tables["dispatch"] = self._table(by_unit, _headed("output", "MW", output))
        tables |= self._flow_tables(view)
        if prices := view.prices():
            tables["prices"] = self._table({"bus": buses}, _headed("price", "currency/MWh", prices))
        return tables | self._balance_tables(view, output.mean)

    def _flow_tables(self, view: "_View") -> dict[str, Table]:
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

    def _balance_tables(self, view: "_View", output: Floats) -> dict[str, Table]:
        hour, buses, lines = self.hour, self.study.case.buses, self.study.case.dc_lines
        used, shed, spilled, sent = (view.mean(*view.values(block)) for block in ("wind", "shed", "spill", "dc_flow"))
        available = view.mean(*view.available_wind())
        sheds = (values.sum(axis=-1, keepdims=True) > NEGLIGIBLE_MW for values in view.values("shed"))
        totals = {
            "load [MW]": self.study.load[self.window.span] + buses.shunt,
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
            totals["reserve shortfall [MW]"] = view.mean(*view.values("shortfall"))
        times: dict[str, Any] = {
            "hour": np.arange(self.window.first, self.window.span.stop),
            "time": self.study.times[self.window.span],
        }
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

    def _table(self, labels: Mapping[str, Ints], figures: Mapping[str, Floats]) -> Table:
        """A row for each hour and element."""
        hours = np.arange(self.window.first, self.window.span.stop)
        return {
            "hour": np.repeat(hours, len(next(iter(labels.values())))),
            **{heading: np.tile(values, len(hours)) for heading, values in labels.items()},
            **{heading: _rounded(values).ravel() for heading, values in figures.items()},
        }


class _View:
    """A rank's part of a solution by hour, and statistics over all ranks' scenarios, which are collective.

    A quantity is a pair: its values in the hours that are the first stage, hours by elements, and in the others,
    scenarios by hours by elements.
    """

    def __init__(self, model: OperatorTables, solution: Solution, scenarios: ScenarioSet, comm: Communicator) -> None:
        self.model, self.comm = model, comm
        self.solution, self.scenarios = solution, scenarios
        self.known = model.window.known_hours
        self.later = model.window.hours - self.known
        self.possible = scenarios.probabilities > 0

    def values(self, block: str) -> tuple[Floats, Floats]:
        columns = self.model.columns
        first = self.solution.first_values[: self.known * columns.size].reshape(self.known, columns.size)
        second = self.solution.second_values.reshape(len(self.scenarios), self.later, columns.size)
        return first[:, columns[block]], second[:, :, columns[block]]

    def available_wind(self) -> tuple[Floats, Floats]:
        first = self.model.study.mean_wind(self.model.window)[: self.known]
        return first, self.scenarios.changes_of("upper").values.reshape(len(self.scenarios), self.later, first.shape[1])

    def prices(self) -> Spread | None:
        """None for a solution without duals, as that of an integer problem from HiGHS is."""
        model, solution = self.model, self.solution
        balance = model.rows.size * np.arange(self.later)[:, None] + model.rows.positions("balance")
        if model.kept_rows is not None:
            balance = np.searchsorted(model.kept_rows, balance)
        first = solution.first_duals[: self.known * balance.shape[1]].reshape(self.known, balance.shape[1])
        weights = np.where(self.possible, self.scenarios.probabilities, 1)
        second = solution.second_duals[:, balance] / weights[:, None, None]
        # More load can always be shed, so its price stops there even where the dual, which ignores that, goes on.
        cap = model.hour.shed_cost or np.inf
        prices = self.spread(np.minimum(first, cap), np.minimum(second, cap))
        has_duals = model.schedule is None or any(part.any() for part in prices)
        return prices if has_duals and np.isfinite(prices.mean).all() else None

    def mean(self, first: np.ndarray, second: np.ndarray) -> Floats:
        expected = np.ascontiguousarray(np.einsum("s,shi->hi", self.scenarios.probabilities, second))
        return np.vstack([first, self.comm.sum(expected)])

    def spread(self, first: Floats, second: Floats) -> Spread:
        counted = self.possible[:, None, None]
        lowest = -self.comm.max(np.ascontiguousarray(-second.min(axis=0, initial=np.inf, where=counted)))
        highest = self.comm.max(np.ascontiguousarray(second.max(axis=0, initial=-np.inf, where=counted)))
        return Spread(self.mean(first, second), np.vstack([first, lowest]), np.vstack([first, highest]))


def _headed(name: str, unit: str, spread: Spread) -> dict[str, Floats]:
    return {f"{name} [{unit}]": spread.mean, f"lowest [{unit}]": spread.lowest, f"highest [{unit}]": spread.highest}


def _rounded(values: Floats) -> Floats:
    # Adding zero turns −0.0 into 0.0.
    return np.round(values, DECIMALS) + 0.0
