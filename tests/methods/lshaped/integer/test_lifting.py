from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.methods.lshaped.integer.lifting import Lifter
from sspar.parallel.pool import ThreadPool
from sspar.subsolvers.batch.solver import BatchSolver

CORNERS = np.array(list(product([0.0, 1.0], repeat=3)))


def switched_scenario(seed):
    """Three rows with one first-stage column each, which may overlap, and two rows with none. Zero is feasible."""
    rng = np.random.default_rng(seed)
    owned = (rng.integers(3, size=9) == np.arange(3)[:, None]) | (rng.random((3, 9)) < 0.05)
    matrix = rng.integers(-2, 6, (5, 9)) * np.vstack([owned, rng.random((2, 9)) < 0.6])
    sides = np.where(rng.random(5) < 0.7, 1, -1)
    technology, slack = -np.eye(5, 3) * rng.integers(2, 15, 3), rng.integers(0, 3, 5) * [1, 1, 1, 3, 3]
    limits = {"row_lower": np.where(sides > 0, -np.inf, -slack), "row_upper": np.where(sides > 0, slack, np.inf)}
    cost = rng.integers(-9, 3, 9)
    upper = np.where(cost > 0, np.inf, rng.integers(1, 4, 9))
    second = sspar.Stage(cost, sides[:, None] * matrix, upper=upper, lower=-1.0 * (rng.random(9) < 0.2), **limits)
    scenario = sspar.Scenario(technology=sides[:, None] * technology)
    problem = sspar.build_problem(sspar.Stage(np.zeros(3)), second, lambda s: scenario, 1)
    return problem.scenarios.load(range(1)), rng.choice([0.0, 0.3, 1.0], 3)


def relaxed_cost(stage, x):
    linked = stage.technology @ x
    rows = LinearConstraint(stage.matrix, stage.row_lower - linked, stage.row_upper - linked)
    return milp(stage.cost, constraints=rows, bounds=Bounds(stage.lower, stage.upper)).fun


def test_lifted_cuts_are_higher_and_still_valid_at_every_binary_point():
    raised, whole = 0, (np.array([0]), np.array([1]))
    with ThreadPool(1) as pool:
        for seed in range(60):
            scenarios, x = switched_scenario(seed)
            subproblems = BatchSolver(scenarios, 1, 1e-9, False, None)
            subproblems.solve(0, range(1), x, answers := subproblems.new_answers())
            plain = answers.costs[0] + (CORNERS - x) @ subproblems.slopes(np.ones(1), answers.duals, *whole)[0]
            (gains,) = Lifter(scenarios, np.ones(3, bool), pool)(np.ones(1), answers.duals, *whole)
            lifted = plain + CORNERS @ gains[:-1] + gains[-1]
            costs = np.array([relaxed_cost(scenarios.stage(0), corner) for corner in CORNERS])
            assert (plain - 1e-9 <= lifted).all(), seed
            assert (lifted <= costs + 1e-7).all(), seed
            raised += (lifted > plain + 0.1).any()
    assert raised > 20
