import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from sspar.methods.lshaped.cuts import dual_objectives
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Stage
from sspar.subsolvers.batch.solver import BatchSolver


def feasible_scenarios(seed, count=6, rows=40, columns=70):
    """Every row has a dear way out in both directions. The bases are far from triangular."""
    rng = np.random.default_rng(seed)
    matrix = sparse.hstack(
        [rng.normal(size=(rows, columns)) * (rng.random((rows, columns)) < 0.12), sparse.eye(rows), -sparse.eye(rows)]
    )
    sides = rng.normal(size=rows)
    core = Stage(
        np.append(rng.normal(size=columns), np.full(2 * rows, 20.0)),
        matrix,
        technology=rng.normal(size=(rows, 3)),
        row_lower=sides,
        row_upper=sides + rng.choice([0, 1], rows),
        lower=np.append(rng.choice([-1, 0], columns), np.zeros(2 * rows)),
        upper=np.append(rng.choice([0.5, 3], columns), np.full(2 * rows, np.inf)),
    )
    changes = {"cost": Changes(np.arange(30), rng.normal(size=(count, 30)))}
    if seed % 2:
        changes["matrix"] = Changes(np.arange(20), rng.normal(size=(count, 20)))
    return ScenarioSet(range(count), np.full(count, 1 / count), core, changes)


@pytest.mark.parametrize("only_highs", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_hot_started_solves_match_cold_ones(seed, only_highs):
    scenarios = feasible_scenarios(seed)
    subproblems = BatchSolver(scenarios, 1, 1e-9, only_highs, None)
    for x in np.random.default_rng(seed).normal(size=(3, 3)):
        answers = subproblems.new_answers()
        assert subproblems.solve(0, range(6), x, answers) == []
        for s in range(6):
            stage = scenarios.stage(s)
            rows, linked = sparse.vstack([stage.matrix, -stage.matrix]), stage.technology @ x
            sides = np.append(stage.row_upper - linked, linked - stage.row_lower)
            cold = linprog(stage.cost, rows, sides, bounds=np.c_[stage.lower, stage.upper])
            assert answers.costs[s] == pytest.approx(cold.fun, rel=1e-8)
        slopes = subproblems.slopes(np.ones(6), answers.duals, np.arange(6), np.arange(1, 7))
        proven = dual_objectives(scenarios, slice(0, 6), answers.duals, True) + slopes @ x
        assert proven == pytest.approx(answers.costs, rel=1e-8)
    assert subproblems.counts[0]["highs"] == (18 if only_highs else 1)
