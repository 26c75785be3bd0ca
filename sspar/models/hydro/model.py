"""The day-ahead bidding problem after Fleten and Kristoffersen (2007). docs/hydro.md has the mathematics."""

from copy import copy
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sspar.arrays import Floats, Ints
from sspar.models.grid.layout import assemble
from sspar.models.hydro.options import HydroOptions
from sspar.models.hydro.orders import BLOCK_LABELS, COVER, HOUR_LABELS, LEVELS, DayLayout, first_stage, order_columns
from sspar.models.hydro.prices import HOURS, PriceLaw, price_history
from sspar.models.hydro.river import SEA, SEGMENT_SHARES, read_river, synthetic_river
from sspar.models.hydro.tables import tabulate
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.two_stage import TwoStageProblem

_RELEASES = ("discharge", "spill")


def hydro_problem(**settings: Any) -> TwoStageProblem:
    """Day-ahead bids for a river of hydropower stations. `settings` are the keys of a job spec's `kind: hydro`."""
    return DayAhead(HydroOptions.checked(**settings)).problem()


class DayAhead:
    """The model, and its source of scenarios. Costs are negated profits."""

    def __init__(self, options: HydroOptions) -> None:
        self._options, self.count = options, options.scenarios
        self.river = read_river(options.plants) if options.plants else synthetic_river()
        self.law = PriceLaw.fitted(price_history(options), options.price_floor, options.price_cap)
        stations = [f"p{number}" for number in range(1, len(self.river) + 1)]
        hours = HOUR_LABELS
        at_stations = dict.fromkeys(("spill", "reservoir"), (stations, hours))
        sales, arrivals = {"hourly_sale": (hours,), "block_sale": (BLOCK_LABELS,)}, (_RELEASES, stations, hours)
        self.columns = DayLayout(
            **sales,
            shortfall=(hours,),
            surplus=(hours,),
            discharge=(("1", "2"), stations, hours),
            **at_stations,
            arriving=arrivals,
        )
        self.rows = DayLayout(**sales, energy=(hours,), water=(stations, hours), arriving=arrivals)
        self.water_values = self.law.mean.mean() * self.river.energy_downstream
        self.core = self._second_stage()

    def problem(self) -> TwoStageProblem:
        options = self._options
        made_up = [what for what, file in (("river", options.plants), ("prices", options.prices)) if file is None]
        return TwoStageProblem(
            first_stage(self.river.power.sum(), options.block_limit),
            self.core,
            self,
            name="hydro",
            maximize=True,
            notes=(f"Synthetic data: the {' and the '.join(made_up)}.",) if made_up else (),
            tabulate=lambda solution, scenarios, comm: tabulate(
                self.river, self.law.levels, self.columns, self._prices_in(scenarios), solution, scenarios, comm
            ),
        )

    def prices(self, indices: range) -> Floats:
        return self.law.draw(self._options.seed, indices)

    def _prices_in(self, scenarios: ScenarioSet) -> Floats:
        """Read off the costs, since the scenarios may be another sample's, or what a reduction has left."""
        positions, costs = scenarios.changes["cost"]
        order = np.argsort(positions)
        return self._options.fee - costs[:, order[np.searchsorted(positions[order], self.columns["hourly_sale"])]]

    def sampler(self, count: int, seed: int) -> "DayAhead":
        other = copy(self)
        other._options, other.count = self._options.model_copy(update={"scenarios": count, "seed": seed}), count
        return other

    def load(self, indices: range) -> ScenarioSet:
        prices = self.prices(indices)
        changes = {"cost": self._market_costs(prices), "technology": self._acceptance(prices)}
        return ScenarioSet(indices, np.full(len(indices), 1 / self.count), self.core, changes)  # type: ignore[arg-type]

    def _market_costs(self, prices: Floats) -> Changes:
        """The penalty is a share of the price's size, so that an imbalance never pays, even at a negative price."""
        sale, penalty = self._options.fee - prices, self._options.imbalance_penalty * np.abs(prices)
        costs = {
            "hourly_sale": sale,
            "block_sale": np.einsum("st,bt->sb", sale, COVER),
            "shortfall": prices + penalty,
            "surplus": penalty - prices,
        }
        return Changes(np.concatenate([self.columns[name] for name in costs]), np.hstack(list(costs.values())))

    def _acceptance(self, prices: Floats) -> Changes:
        """How much of each order the prices accept. Each such order has one entry in T."""
        levels, orders = self.law.levels, order_columns()
        on_curve = np.stack([np.interp(prices, levels, corner) for corner in np.eye(LEVELS)], axis=1)
        means = np.einsum("st,bt->sb", prices, COVER) / COVER.sum(axis=1)
        accepted = levels[1:-1, None] <= means[:, None, :]
        columns = np.append(orders["curve"], orders["block"])
        shares = np.hstack([on_curve.reshape(-1, LEVELS * HOURS), accepted.reshape(-1, orders["block"].size)])
        return Changes(self.core.technology.indptr[columns].astype(np.int64), -shares)

    def _second_stage(self) -> Stage:
        river = self.river
        columns = self.columns
        rows = self.rows
        orders = order_columns()
        blocks, hours = np.nonzero(COVER)
        travel, earlier, cost = self._travel()
        entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            *((rows[name], columns[name], 1.0) for name in ("hourly_sale", "block_sale", "arriving")),
            (rows["energy"], columns["hourly_sale"], 1.0),
            (rows["energy"][hours], columns["block_sale"][blocks], 1.0),
            (rows["energy"], columns["discharge"], -river.yields[:, :, None]),
            (rows["energy"], columns["shortfall"], -1.0),
            (rows["energy"], columns["surplus"], 1.0),
            *((rows["water"], columns[name], 1.0) for name in ("reservoir", *_RELEASES)),
            (rows["water"][:, 1:], columns["reservoir"][:, :-1], -1.0),
            (rows["water"], columns["arriving"], -1.0),
            *travel,
        ]
        sales = [
            (rows["hourly_sale"], orders["volume"], -1.0),
            (rows["hourly_sale"], orders["curve"], -1 / LEVELS),
            (rows["block_sale"], orders["block"], -0.5),
        ]
        initial, sides = self._options.initial_fill * river.reservoir, np.zeros(rows.size)
        sides[rows["water"]] = self._options.flow_scale * river.local_flow[:, None]
        sides[rows["water"][:, 0]] += initial
        sides[rows["arriving"][0]] = earlier
        cost[columns["reservoir"][:, -1]] -= self.water_values[:SEA]
        positions, at_mean = self._market_costs(self.law.mean[None])
        cost[positions] = at_mean[0]
        lower, upper = np.zeros(columns.size), np.full(columns.size, np.inf)
        lower[columns["spill"]] = river.least_spill[:, None]
        upper[columns["discharge"]] = np.outer(SEGMENT_SHARES, river.largest_discharge)[:, :, None]
        upper[columns["reservoir"]] = river.reservoir[:, None]
        return Stage(
            cost,
            assemble(rows.size, columns.size, *entries),
            technology=assemble(rows.size, orders.size, *sales),
            row_lower=sides,
            row_upper=sides,
            lower=lower,
            upper=upper,
            # Only the change in stored water counts, and what was on its way at the start was stored already.
            offset=self.water_values[:SEA] @ (initial + earlier.sum(axis=1)),
            column_names=columns.names(),
            row_names=rows.names(),
        )

    def _travel(self) -> tuple[list[tuple[Ints, Ints, float]], Floats, Floats]:
        """Entries that carry releases downstream, the arrivals from the day before, and costs for water on its way.

        A travel time splits a release between the two whole hours around it.
        """
        river, entries = self.river, []
        earlier = np.zeros((len(river), HOURS))
        cost = np.zeros(self.columns.size)
        for (kind, name), station in product(enumerate(_RELEASES), range(len(river))):
            below, released = river.receivers[kind, station], self.columns[name][..., station, :]
            whole, rest = divmod(river.minutes[kind, station] / 60, 1.0)
            for lag, share in ((whole, 1 - rest), (whole + 1, rest)) if below != SEA else ():
                late = int(min(lag, HOURS))
                entries.append((self.rows["arriving"][kind, below, late:], released[..., : HOURS - late], -share))
                cost[released[..., HOURS - late :]] -= share * self.water_values[below]
                if name == "discharge":
                    earlier[below, :late] += share * self._options.flow_scale * river.mean_flow[station]
        return entries, earlier, cost
