"""The farmer's problem of Birge and Louveaux (Introduction to Stochastic Programming, section 1.1), with arrays."""

import numpy as np

import sspar

CROPS = ["wheat", "corn", "beets"]
MEAN_YIELD = np.array([2.5, 3.0, 20.0])  # tons an acre


def stages(land):
    """Sow now. After the harvest, buy what the cattle lack and sell the rest: beets at a low price beyond a quota."""
    sow = sspar.Stage(
        cost=[150, 230, 260],
        matrix=[[1, 1, 1]],
        row_upper=land,
        column_names=[f"acres[{crop}]" for crop in CROPS],
        row_names=["land"],
    )
    trade = sspar.Stage(
        cost=[238, 210, -170, -150, -36, -10],
        upper=[np.inf, np.inf, np.inf, np.inf, 6000, np.inf],
        technology=np.diag(MEAN_YIELD),
        matrix=[[1, 0, -1, 0, 0, 0], [0, 1, 0, -1, 0, 0], [0, 0, 0, 0, -1, -1]],
        row_lower=[200, 240, 0],
        column_names=["buy[wheat]", "buy[corn]", "sell[wheat]", "sell[corn]", "sell[beets]", "dump[beets]"],
        row_names=[f"feed[{crop}]" for crop in CROPS],
    )
    return sow, trade


def textbook(land: float = 500):
    """A poor, an average and a good year, equally likely."""

    def year(s):
        return sspar.Scenario(technology=np.diag([0.8, 1.0, 1.2][s] * MEAN_YIELD))

    return sspar.build_problem(*stages(land), year, count=3, name="farmer")


def sampled(land: float = 500, spread: float = 0.2):
    """Each crop's yield is uniform within `spread` of its mean."""

    def year(random):
        return sspar.Scenario(technology=np.diag(random.uniform(1 - spread, 1 + spread, 3) * MEAN_YIELD))

    return sspar.sample_problem(*stages(land), year, scenarios=200, name="farmer")
