import numpy as np
import pytest
from scipy import sparse

from sspar import InputError, Scenario, Stage, build_problem, solve

FIRST = Stage([1.0], upper=10)
SECOND = Stage([2.0, 3.0], [[1.0, 0.0], [0.0, 1.0]], technology=[[1.0], [0.0]], row_lower=[4.0, 1.0])


def test_only_the_scenarios_asked_for_are_made_and_only_differences_kept():
    asked = []

    def scenario(s):
        asked.append(s)
        return Scenario(row_lower=[4.0, s], cost=[2.0, 3.0], matrix=np.eye(2))

    loaded = build_problem(FIRST, SECOND, scenario, 100).scenarios.load(range(5, 8))
    assert asked == [5, 6, 7]
    assert list(loaded.changes) == ["row_lower"]
    assert [array.tolist() for array in loaded.changes["row_lower"]] == [[1], [[5], [6], [7]]]
    assert loaded.probabilities.tolist() == [0.01] * 3


def test_patterns_may_differ():
    matrices = [[[1, 5], [0, 1]], [[0, 0], [7, 1]], None]
    given = [Scenario(matrix=matrix and sparse.csr_array(matrix)) for matrix in matrices]
    source = build_problem(FIRST, SECOND, given.__getitem__, 3).scenarios
    loaded = source.load(range(3))
    assert [loaded.stage(s).matrix.toarray().tolist() for s in range(3)] == [*matrices[:2], [[1, 0], [0, 1]]]
    assert len(source.load(range(3, 3))) == 0


def test_a_maximization_is_reported_in_its_own_sense():
    sell = Stage([0.0], [[1.0]], row_upper=0)
    given = [Scenario(p, cost=3, upper=demand, technology=[[-1]], offset=1) for p, demand in ((0.5, 2), (0.5, 6))]
    result = solve(build_problem(Stage([-1.0], offset=10), sell, given.__getitem__, 2, maximize=True), "extensive")
    assert result.objective == pytest.approx(10 - 6 + 3 * 4 + 1)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (Scenario(cost=[1, 2, 3]), r"cost has shape \(3,\), but 2 entries"),
        (Scenario(matrix=np.eye(3)), "matrix has 3 rows, but 2"),
        (Scenario(technology=[1, 2]), "technology is not a two-dimensional"),
        (Scenario(row_lower=[np.nan, 0]), "row_lower holds the value nan"),
        (Scenario(upper="many"), "upper is not an array of numbers"),
        (Scenario(probability=-0.1), "the probability is -0.1"),
        (Scenario(quadratic=np.eye(2)), "quadratic is given, but the second stage is linear"),
        ({"cost": [1, 2]}, "the function must return a Scenario, not dict"),
    ],
)
def test_errors_name_the_scenario(bad, cause):
    problem = build_problem(FIRST, SECOND, lambda s: bad if s == 2 else Scenario(), 4)
    with pytest.raises(InputError, match=f"^scenario 2: {cause}"):
        problem.scenarios.load(range(1, 4))


def test_the_functions_own_error_says_which_scenario():
    with pytest.raises(ZeroDivisionError) as caught:
        build_problem(FIRST, SECOND, lambda s: Scenario(cost=1 / (s - 1)), 2).scenarios.load(range(2))
    assert caught.value.__notes__ == ["while making scenario 1"]
