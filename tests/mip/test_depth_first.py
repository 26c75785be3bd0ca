from itertools import product

import numpy as np
import pytest

import sspar
from sspar.mip.depth_first import SearchGoal, new_memory, search
from sspar.problem.scenarios import ScenarioSet
from sspar.subsolvers.batch.solver import BatchSolver
from sspar.subsolvers.batch.sweep import gather_data, load, new_workspace

NO_FIRST_STAGE = np.empty(0)


def knapsacks(seed):
    """Six columns from 0 to 2 in three rows, of which the first may overflow at a price; and the optimum by counting.

    By the seed, the data are whole, so that the cost moves in steps, or one part of them is not.
    """
    rng = np.random.default_rng(seed)
    halves = [0.5 * (seed % 6 == part) for part in range(4)]
    weights, cost = rng.integers(1, 12, (3, 6)) + halves[0], -2.0 * rng.integers(1, 12, 6) + halves[1]
    capacity, price, relief = rng.integers(15, 40, 3) + halves[2], 4.0, 1.0 + halves[3]
    least = np.array([-np.inf, -np.inf, capacity[2] - rng.choice([0, 1, 30])])
    stage = sspar.Stage(
        np.append(cost, price),
        np.column_stack([weights, [-relief, 0, 0]]),
        row_lower=least,
        row_upper=capacity,
        upper=[2.5] * 6 + [np.inf],
        integer=[True] * 6 + [False],
    )
    points = np.array(list(product(range(3), repeat=6)))
    loads = points @ weights.T
    costs = points @ cost + price * np.maximum(loads[:, 0] - capacity[0], 0) / relief
    return stage, costs[((least <= loads) & (loads <= capacity))[:, 1:].all(axis=1)].min(initial=np.inf)


def searcher(stage):
    scenarios = ScenarioSet.of(stage)
    relaxed = BatchSolver(scenarios, 1, 1e-9, False, None)
    relaxed.solve(0, range(1), NO_FIRST_STAGE, relaxed.new_answers())
    space, memory, values = new_workspace(scenarios), new_memory(stage.integer), np.zeros(stage.columns)
    load(gather_data(scenarios), 0, NO_FIRST_STAGE, np.zeros(stage.rows), space.matrix, space.program)

    def run(nodes=10**6, gap=1e-9, ceiling=np.inf):
        bound, cost, _ = search(
            space, memory, relaxed.bases[0], SearchGoal(np.inf, gap, ceiling, nodes, nodes, 0.5), values, 1e-9
        )
        return bound, cost, values

    return run


def test_the_search_finds_what_enumeration_finds_and_is_valid_wherever_it_stops():
    infeasible = unfinished = 0
    for seed in range(90):
        stage, optimum = knapsacks(seed)
        run = searcher(stage)
        for limits in ({"nodes": 1}, {"nodes": 4}, {"nodes": 12}, {"gap": 5.0}, {"ceiling": optimum - 1.0}):
            bound, cost, _ = run(**limits)
            assert bound - 1e-9 <= optimum <= cost + 1e-9, (seed, limits)
            assert "nodes" in limits or bound >= min(cost - limits.get("gap", 0), limits.get("ceiling", np.inf)) - 1e-9
            unfinished += bound < cost
        bound, cost, values = run()
        assert (bound, cost) == pytest.approx((optimum, optimum)), seed
        infeasible += optimum == np.inf
        if optimum < np.inf:
            assert stage.cost @ values == pytest.approx(optimum)
            assert (stage.matrix @ values <= stage.row_upper + 1e-9).all()
    assert infeasible > 2
    assert unfinished > 100
