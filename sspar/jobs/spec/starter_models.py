"""The models that `sspar init` writes beside a starter spec: a newsvendor, once for each kind."""

_PYTHON = '''\
"""A newsvendor orders papers before the day's demand is known, and then sells what it can."""

import sspar


def build(price: float = 1.0, cost: float = 0.6):
    order = sspar.Stage(cost=[-cost], column_names=["order"])
    # One column, and one row: sales - order <= 0.
    sell = sspar.Stage(cost=[price], matrix=[[1]], technology=[[-1]], row_upper=0, column_names=["sales"])

    def draw(random):
        return sspar.Scenario(upper=[random.uniform(50, 150)])

    return sspar.sample_problem(order, sell, draw, scenarios=100, maximize=True)
'''

_PYOMO = '''\
"""A newsvendor orders papers before the day's demand is known, and then sells what it can."""

import numpy as np
import pyomo.environ as pyo


def scenario_creator(scenario: int, seed: int = 1, price: float = 1.0, cost: float = 0.6):
    demand = np.random.default_rng([seed, scenario]).uniform(50, 150)
    model = pyo.ConcreteModel()
    model.order = pyo.Var(within=pyo.NonNegativeReals)
    model.sales = pyo.Var(bounds=(0, demand))
    model.stock = pyo.Constraint(expr=model.sales <= model.order)
    model.profit = pyo.Objective(expr=price * model.sales - cost * model.order, sense=pyo.maximize)
    return model
'''

STARTER_MODELS = {"python": _PYTHON, "pyomo": _PYOMO}
