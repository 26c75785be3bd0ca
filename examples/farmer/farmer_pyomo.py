"""The farmer's problem of Birge and Louveaux (Introduction to Stochastic Programming, section 1.1), with Pyomo."""

import pyomo.environ as pyo

WEATHER = {"poor": 0.8, "average": 1.0, "good": 1.2}
MEAN_YIELD = {"wheat": 2.5, "corn": 3.0, "beets": 20.0}  # tons an acre
SOWING_COST = {"wheat": 150, "corn": 230, "beets": 260}
FEED = {"wheat": 200, "corn": 240, "beets": 0}
BUYING_PRICE = {"wheat": 238, "corn": 210}
SELLING_PRICE = {"wheat": 170, "corn": 150, "beets": 36}
BEET_QUOTA, PRICE_BEYOND_QUOTA = 6000, 10


def farm(year: str, land: float = 500):
    """The whole plan for one year's weather, as if it were known."""
    model = pyo.ConcreteModel()
    model.acres = pyo.Var(list(MEAN_YIELD), within=pyo.NonNegativeReals)
    model.buy = pyo.Var(list(BUYING_PRICE), within=pyo.NonNegativeReals)
    model.sell = pyo.Var(list(SELLING_PRICE), within=pyo.NonNegativeReals)
    model.dump = pyo.Var(["beets"], within=pyo.NonNegativeReals)
    model.sell["beets"].setub(BEET_QUOTA)
    model.land = pyo.Constraint(expr=sum(model.acres.values()) <= land)

    @model.Constraint(list(FEED))
    def feed(model, crop):
        harvest = WEATHER[year] * MEAN_YIELD[crop] * model.acres[crop]
        traded = model.buy[crop] if crop in BUYING_PRICE else -model.dump[crop]
        return harvest + traded - model.sell[crop] >= FEED[crop]

    model.cost = pyo.Objective(
        expr=pyo.sum_product(SOWING_COST, model.acres)
        + pyo.sum_product(BUYING_PRICE, model.buy)
        - pyo.sum_product(SELLING_PRICE, model.sell)
        - PRICE_BEYOND_QUOTA * model.dump["beets"]
    )
    return model
