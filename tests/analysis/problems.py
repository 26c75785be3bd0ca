"""Problems whose figures are known on paper, and SciPy's view of one scenario at a time."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.problem.sampling import Sample, Uniform
from sspar.problem.scenarios import Changes, ScenarioSet

# With demand uniform on (0, 100), a price of 3 and a cost of 1, it pays to buy 200/3.
NEWSVENDOR_OPTIMUM = -200 / 3


def newsvendor_cost(order):
    return order - 3 * (order - order**2 / 200)


def newsvendor(scenarios, seed, sampling="monte_carlo", maximize=False):
    """Scenarios come as whole arrays, since the tests draw very many."""
    sell = sspar.Stage([-3.0], [[1.0]], technology=[[-1.0]], row_upper=0.0)

    def realize(indices, probabilities, demands):
        return ScenarioSet(indices, probabilities, sell, {"upper": Changes(np.array([0]), demands)})

    source = Sample([Uniform(np.zeros(1), np.full(1, 100.0))], realize, scenarios, seed, sampling)
    return sspar.TwoStageProblem(sspar.Stage([1.0], column_names=["order"]), sell, source, maximize=maximize)


def must_meet(demands, probabilities=None):
    """Capacity at 1 a unit, which must cover the demand whatever it is."""
    run = sspar.Stage([2.0], [[1.0], [1.0]], technology=[[-1.0], [0.0]], row_upper=[0.0, np.inf])
    weights = probabilities or [None] * len(demands)
    return sspar.build_problem(
        sspar.Stage([1.0], column_names=["capacity"]),
        run,
        lambda s: sspar.Scenario(weights[s], row_lower=[-np.inf, demands[s]]),
        len(demands),
    )


def with_integers(problem, rng):
    """The same problem with some columns integer, and so perhaps infeasible."""
    first, second = (
        stage.replace(integer=rng.random(stage.columns) < 0.4) for stage in (problem.first, problem.second)
    )
    return replace(problem, first=first, second=second)


def least_cost(first, second, x=None):
    """Of one linear scenario: its recourse at `x`, or else both stages. +inf if infeasible, -inf if unbounded."""
    linking, own = second.technology.toarray(), second.matrix.toarray()
    if x is not None:
        first = sspar.Stage(np.zeros(len(x)), lower=x, upper=x)
    matrix = np.block([[first.matrix.toarray(), np.zeros((first.rows, second.columns))], [linking, own]])

    def both(field):
        return np.append(getattr(first, field), getattr(second, field))

    def solve(cost):
        rows = LinearConstraint(matrix, both("row_lower"), both("row_upper"))
        # SciPy's release of HiGHS misses optima where an integer column has a fractional bound.
        lower, upper, integer = both("lower"), both("upper"), both("integer")
        bounds = Bounds(np.where(integer, np.ceil(lower), lower), np.where(integer, np.floor(upper), upper))
        options = {"presolve": False, "mip_rel_gap": 0}
        return milp(cost, constraints=rows, bounds=bounds, integrality=integer, options=options)

    if (found := solve(both("cost"))).success:
        return found.fun + first.offset + second.offset
    return -np.inf if solve(0 * both("cost")).success else np.inf


def stages_of(problem):
    scenarios = problem.scenarios.load(range(problem.scenarios.count))
    stages = [scenarios.stage(s).replace(integer=problem.second.integer) for s in range(len(scenarios))]
    return scenarios.probabilities, stages
