"""A solution of the hydro model as the orders to place, and as what to expect of the day."""

import numpy as np

from sspar.arrays import Floats
from sspar.models.hydro.orders import BLOCKS, COVER, LEVELS, DayLayout, order_columns
from sspar.models.hydro.prices import HOURS
from sspar.models.hydro.river import River
from sspar.parallel.communicator import Communicator
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.two_stage import Table

# A block order below this many MW is what a solver leaves of zero.
LEAST_BLOCK = 1e-4


def tabulate(
    river: River,
    levels: Floats,
    columns: DayLayout,
    prices: Floats,
    solution: Solution,
    scenarios: ScenarioSet,
    comm: Communicator,
) -> dict[str, Table]:
    """Collective. `prices` are those of this rank's scenarios."""
    x = solution.first_values
    orders = order_columns()
    hours = np.arange(HOURS)
    accepted = levels[1:-1, None] <= (prices @ COVER.T / COVER.sum(axis=1))[:, None, :]
    mean, mean_prices, acceptance = (
        comm.sum(np.tensordot(scenarios.probabilities, values, 1))
        for values in (solution.second_values, prices, accepted)
    )
    block, level = np.nonzero(x[orders["block"]].T >= LEAST_BLOCK)
    output = np.einsum("kp,kpt->pt", river.yields, mean[columns["discharge"]])
    # An exchange refuses a curve that falls with the price, even by a solver's tolerance.
    curves = np.maximum.accumulate(x[orders["volume"]] + x[orders["curve"]])
    return {
        "bid_curves": {
            "hour": np.repeat(hours, LEVELS),
            "price [currency/MWh]": np.tile(levels, HOURS),
            "volume [MW]": curves.T.ravel(),
            "of which at any price [MW]": np.repeat(x[orders["volume"]], LEVELS),
        },
        "block_orders": {
            "first hour": BLOCKS[block, 0],
            "last hour": BLOCKS[block, 1],
            "price [currency/MWh]": levels[1 + level],
            "volume [MW]": x[orders["block"]][level, block],
            "accepted [probability]": acceptance[level, block],
        },
        "market": {
            "hour": hours,
            "price [currency/MWh]": mean_prices,
            "hourly sales [MW]": mean[columns["hourly_sale"]],
            "block sales [MW]": mean[columns["block_sale"]] @ COVER,
            "production [MW]": output.sum(axis=0),
            "shortfall [MW]": mean[columns["shortfall"]],
            "surplus [MW]": mean[columns["surplus"]],
        },
        "stations": {
            "hour": np.repeat(hours, len(river)),
            "station": river.names * HOURS,
            "production [MW]": output.T.ravel(),
            "discharge [m3/s]": mean[columns["discharge"]].sum(axis=0).T.ravel(),
            "spill [m3/s]": mean[columns["spill"]].T.ravel(),
            "reservoir [hour equivalents]": mean[columns["reservoir"]].T.ravel(),
        },
    }
