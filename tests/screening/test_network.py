"""The elimination of flows against dense NumPy."""

import numpy as np
from scipy import sparse

from sspar.linalg.lu.markowitz import NONE
from sspar.linalg.lu.rank import pivots
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.screening.border import Border
from sspar.screening.structure import Screenable
from tests.screening.conformance import grid
from tests.support import loaded


def test_pivots_pick_a_regular_part_of_the_full_rank():
    random = np.random.default_rng(0)
    dense = random.integers(-1, 2, (9, 4)) @ random.integers(-1, 2, (4, 7)) * 1.0
    rows, columns = pivots(sparse.csc_array(dense))
    rank = np.linalg.matrix_rank(dense)
    assert sorted(rows) == list(range(9))
    assert (columns != NONE).sum() == rank == np.linalg.matrix_rank(dense[np.ix_(rows[:rank], columns[:rank])])


def test_distribution_factors_give_the_flows_that_satisfy_the_equations():
    problem = loaded(grid("uncertain load").relaxed())
    network, stage, random = Screenable(problem).network, problem.local.stage(1), np.random.default_rng(1)
    assert network.is_balance.sum() == len(set(network.part)) == 5
    x, y = random.random(problem.first.columns), random.random(stage.columns)
    y[network.columns] = 0.0
    technology, matrix = network.factors(np.arange(network.size))
    flows = network.unloaded_flows(problem.local)[1] - technology @ x - matrix @ y
    y[network.columns] = flows[~network.is_balance]
    residuals = (stage.row_lower - stage.technology @ x - stage.matrix @ y)[network.rows]
    np.testing.assert_allclose(residuals, flows * network.is_balance, atol=1e-8)


def test_a_narrowed_border_gives_the_same_rows_at_every_feasible_decision():
    """The columns are two states, a start and a stop, which is held at zero."""
    first = Stage(np.zeros(4), [[-1, 1, -1, 1]], row_lower=0.5, row_upper=0.5, upper=[1, 1, 1, 0])
    second = Stage([1.0], [[1.0], [2.0]], technology=[[3, -5, 7, 1], [0, 2, 0, 0]], row_upper=[4, 6])
    narrowed = Border(first, np.array([True, True, True, False])).narrowed(ScenarioSet.of(second))
    assert narrowed.linking_columns().sum() == 2
    for x in ([0.1, 0.9, 0.3, 0], [0.0, 0.5, 0.0, 0]):
        room = narrowed.core.row_upper - narrowed.core.technology @ x
        np.testing.assert_allclose(room, second.row_upper - second.technology @ x)
