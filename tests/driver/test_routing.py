"""What `auto` takes, and that it says why."""

import numpy as np
import pytest
from scipy import sparse

import sspar
from sspar.driver.options import SolverOptions
from sspar.driver.routing import choose, load_method
from sspar.solving.memory import MemoryBudget


def problem_of(links, rows, count, varying="row_lower", quadratic=None, integer=(False, False), upper=1.0):
    """Each row asks for a first-stage column plus a dearer one of its own."""
    first = sspar.Stage(cost=np.ones(links), upper=upper, integer=integer[0])
    technology = sparse.csr_array((np.ones(rows), (np.arange(rows), np.arange(rows) % links)), shape=(rows, links))
    second = sspar.Stage(
        cost=np.full(rows, 2.0),
        matrix=sparse.eye_array(rows),
        technology=technology,
        row_lower=1.0,
        quadratic=quadratic,
        integer=integer[1],
    )
    return sspar.build_problem(first, second, lambda s: sspar.Scenario(**{varying: np.full(rows, 2.0 + s % 3)}), count)


def chosen(problem, room=None, resumed=None, **options):
    return choose(problem, SolverOptions(**options), room or MemoryBudget(), resumed)


@pytest.mark.parametrize(
    ("shape", "method", "cause"),
    [
        ((3, 6, 100), "ipm", "small"),
        ((3, 6, 100_000), "lshaped", "only 3 first-stage columns"),
        ((50, 300, 1000), "lshaped", "right-hand sides"),
        ((50, 300, 1000, "cost"), "ipm", "fits in memory"),
        ((200, 300, 1000), "ipm", "fits in memory"),
        ((600, 600, 1000), "ipm", "fits in memory"),
        ((3, 3000, 2000), "ipm", "fits in memory"),
        ((3, 6, 100_000, "row_lower", sparse.eye_array(6)), "ipm", "quadratic"),
    ],
)
def test_structure_decides(shape, method, cause):
    choice = chosen(problem_of(*shape))
    assert choice.method == method
    assert cause in choice.reason


@pytest.mark.parametrize(
    ("shape", "features", "method"),
    [
        ((3, 6, 10), {"integer": (True, True)}, "lshaped"),
        ((3, 6, 10), {"integer": (True, True), "upper": 5.0}, "extensive"),
        ((3, 6, 10), {"integer": (False, True)}, "extensive"),
        ((3, 6, 10), {"integer": (True, False), "upper": 5.0}, "lshaped"),
        ((3, 6, 10), {"integer": (True, False), "quadratic": sparse.eye_array(6)}, "integer"),
        ((60, 60, 10), {"integer": (True, False)}, "extensive"),
        ((60, 60, 1000), {"integer": (True, False)}, "lshaped"),
        ((60, 6000, 2), {"integer": (True, False)}, "integer"),
    ],
)
def test_each_class_of_integer_problem_has_its_method(shape, features, method):
    assert chosen(problem_of(*shape, **features)).method == method


def test_lshaped_is_taken_where_the_border_would_fill_the_factors():
    choice = chosen(sspar.hydro_problem(scenarios=300))
    assert choice.method == "lshaped"
    assert "dense" in choice.reason


def test_lshaped_is_taken_where_it_alone_fits():
    problem = problem_of(200, 300, 50_000)
    ipm, lshaped = (load_method(name).estimate_memory(problem, SolverOptions(), 1, 1) for name in ("ipm", "lshaped"))
    methods = [
        chosen(problem, MemoryBudget(memory=memory)).method for memory in (2 * ipm, (ipm + lshaped) / 2, lshaped / 2)
    ]
    assert methods == ["ipm", "lshaped", "ipm"]


def test_a_checkpoint_or_an_option_of_ipm_keeps_ipm():
    problem = problem_of(3, 6, 100_000)
    assert chosen(problem, resumed="ipm") == ("ipm", "the checkpoint is of that method")
    assert chosen(problem, schur="backsolve") == ("ipm", "solver.schur is set")
    assert [chosen(problem, max_iterations=limit).method for limit in (60, 200)] == ["ipm", "lshaped"]
    assert chosen(problem, resumed="ipm", method="simplex") == ("simplex", None)


def test_the_result_has_the_reason():
    problem = problem_of(3, 6, 10)
    assert [sspar.solve(problem, method).method_reason for method in ("auto", "ipm")] == ["the problem is small", None]
