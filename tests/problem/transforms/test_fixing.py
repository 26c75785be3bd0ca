import numpy as np

from sspar import Stage
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.transforms.fixing import EmptyFixedColumns


def test_a_fixed_column_is_emptied_unless_its_value_or_an_entry_varies():
    matrix = [[1, 2, 3, 4], [5, 6, 7, 8]]
    core = Stage([1, 1, 1, 1], matrix, lower=[2, 3, 4, 0], upper=[2, 3, 4, 9], row_lower=[100, 200])
    changes = {
        "upper": Changes(np.array([1]), np.array([[3.0], [5.0]])),
        "matrix": Changes(np.array([5]), np.array([[70.0], [71.0]])),
        "row_lower": Changes(np.array([1]), np.array([[300.0], [400.0]])),
    }
    emptied = (
        EmptyFixedColumns()
        .apply(LoadedProblem.on_one_rank(Stage([]), ScenarioSet(range(2), np.full(2, 0.5), core, changes)))
        .local
    )
    assert emptied.stage(1).matrix.toarray().tolist() == [[0, 2, 3, 4], [0, 6, 71, 8]]
    assert emptied.values("row_lower").tolist() == [[98, 290], [98, 390]]


def test_a_few_fixed_columns_stay():
    core = Stage(np.ones(10), np.ones((1, 10)), upper=np.arange(10))
    problem = LoadedProblem.on_one_rank(Stage([]), ScenarioSet.of(core))
    assert EmptyFixedColumns().apply(problem) is problem
