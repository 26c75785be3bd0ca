"""What presolve removes, and that what comes back is right for the problem as given. The check knows no presolve."""

import numpy as np
import pytest
from scipy import sparse

import sspar
from sspar import Scenario, Stage
from sspar.problem.certificates import Farkas, proves_descent, proves_infeasible
from sspar.problem.check import assess
from sspar.problem.transforms.presolve.transform import Presolve
from tests.random_problems import random_problem
from tests.support import loaded, needs_mpi, run_ranks

INF = np.inf


def with_recourse(*changes, **second):
    """One first-stage column, and two more columns and a row in each scenario that no rule can remove."""
    given = Stage(**second)
    core = Stage(
        np.append(given.cost, [3.0, 4.0]),
        sparse.block_diag([given.matrix, [[1.0, 2.0]]]),
        technology=np.append(np.zeros(given.rows), 1.0)[:, None],
        row_lower=np.append(given.row_lower, 3.0),
        row_upper=np.append(given.row_upper, INF),
        lower=np.append(given.lower, [0.0, 0.0]),
        upper=np.append(given.upper, [1.0, 1.0]),
    )

    def scenario(s):
        fields = {name: getattr(core, name).copy() for name, _, _ in changes}
        for name, at, values in changes:
            fields[name][at] = values[s]
        return Scenario(**fields)

    return sspar.build_problem(Stage([2.5], upper=2.0), core, scenario, 2)


CASES = {
    "a fixed column whose value varies": (
        with_recourse(
            ("lower", 0, [1, 2]), ("upper", 0, [1, 2]), cost=[5, 1, 2], matrix=[[1, 1, 3]], row_lower=4, upper=[1, 2, 1]
        ),
        (0, 1),
    ),
    "a column that is fixed in one scenario only": (
        with_recourse(("upper", 0, [0, 2]), cost=[1, 1, 2], matrix=[[1, 2, 3]], row_lower=4, upper=[1, 2, 1]),
        (0, 0),
    ),
    "empty columns and an empty row": (
        with_recourse(cost=[1, -1, 0], matrix=[[0, 0, 0]], row_upper=0, upper=4),
        (1, 3),
    ),
    "an empty column whose cost changes its sign": (with_recourse(("cost", 0, [1, -1]), cost=[1], upper=4), (0, 0)),
    "singleton rows that stand for bounds": (
        with_recourse(
            ("row_upper", 1, [2, 6]),
            cost=[-3, -1],
            matrix=[[-1, 0], [2, 0], [0, 1], [1, 1]],
            row_lower=[-INF, -INF, 0, -INF],
            row_upper=[0, 2, INF, 2],
            lower=-INF,
        ),
        (3, 0),
    ),
    "duplicate rows, either of which may bind": (
        with_recourse(
            ("row_lower", 1, [-2, -8]), cost=[-1, -3], matrix=[[1, 2], [-2, -4]], row_upper=[3, INF], upper=1.25
        ),
        (1, 0),
    ),
    "a row that the bounds imply": (
        with_recourse(cost=[-1, -3], matrix=[[1, 2], [1, 1]], row_upper=[2, 2], upper=1),
        (1, 0),
    ),
    "a row that forces its columns": (
        with_recourse(
            cost=[-1, -3, 1, 3], matrix=[[1, 2, 0, 0], [1, 1, 1, 2]], row_lower=[-INF, 2], row_upper=[0, INF], upper=1
        ),
        (1, 2),
    ),
    "a doubleton equation whose bounds bind": (
        with_recourse(
            ("row_lower", 0, [1, 2]),
            ("row_upper", 0, [1, 2]),
            cost=[5, 1, 1],
            matrix=[[2, -1, 0], [0, 1, 2]],
            row_lower=[1, 5],
            row_upper=[1, INF],
            lower=[1.5, 0, 0],
            upper=[4, 9, 3],
        ),
        (1, 1),
    ),
    "a free column singleton in an inequality": (
        with_recourse(
            cost=[2, 3, 2], matrix=[[1, 1, -1], [0, 1, 1]], row_lower=[3, 1], upper=[INF, 0.8, 0.8], lower=[-INF, 0, 0]
        ),
        (1, 1),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_rule_removes_what_holds_in_all_scenarios(name):
    problem, (rows, columns) = CASES[name]
    reduced = Presolve().apply(loaded(problem))
    assert (problem.second.rows - reduced.second.rows, problem.second.columns - reduced.second.columns) == (
        rows,
        columns,
    )
    plain, result = (sspar.solve(problem, "simplex", presolve=on) for on in (False, True))
    assert [attempt["status"] for attempt in result.attempts] == ["optimal"]
    assert result.objective == pytest.approx(plain.objective, abs=1e-12)
    assert sspar.solve(problem, "simplex", warm_start=result.basis).iterations == 0


@pytest.mark.parametrize("seed", range(40))
def test_values_duals_and_a_basis_come_back(seed):
    planted = random_problem(seed, quadratic=False, scaling=seed % 3)
    given, presolve = loaded(planted.problem), Presolve()
    reduced = presolve.apply(given)
    result = sspar.solve(reduced, "simplex", presolve=False)
    if reduced is given:
        assert "to remove" in presolve.summary
        return
    found = assess(given, presolve.solution_back(given, result.solution))
    assert found.is_optimal(1e-8)
    assert given.sign * found.objective == pytest.approx(planted.objective)
    basis = presolve.basis_back(given, result.basis, result.solution)
    assert sum(int((states == 0).sum()) for states in basis.states()) == given.total_rows


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_certificates_come_back(status):
    from sspar.driver.options import SolverOptions
    from sspar.methods.simplex import method
    from sspar.parallel.pool import ThreadPool
    from sspar.parallel.timers import Timers
    from sspar.solving.interface import Context, Monitor

    checked = 0
    for seed in range(20):
        given, presolve = loaded(random_problem(seed, status=status, quadratic=False).problem), Presolve()
        if (reduced := presolve.apply(given)) is not given:
            claim = method.solve(reduced, SolverOptions(), Context(given.comm, ThreadPool(), Timers(), Monitor(), 0.0))
            proof = presolve.certificate_back(given, claim.certificate)
            assert (proves_infeasible if isinstance(proof, Farkas) else proves_descent)(given, proof)
            checked += 1
    assert checked >= 10


def test_a_record_repeats_the_reductions_without_a_search():
    given, first = loaded(CASES["a doubleton equation whose bounds bind"][0]), Presolve()
    reduced = first.apply(given)
    again = Presolve(first.save()).apply(given)
    for field in ("cost", "lower", "upper", "row_lower", "matrix", "technology", "offset"):
        np.testing.assert_array_equal(again.local.values(field), reduced.local.values(field))


def test_an_integer_column_is_not_fixed_between_integers_and_one_always_stays():
    second = Stage([1, 1, 1], [[0, 0, 2]], technology=[[0]], row_lower=1, lower=[2, 0.5, 0], upper=9, integer=True)
    problem = sspar.build_problem(Stage([1]), second, lambda s: Scenario(), 2)
    assert Presolve().apply(loaded(problem)).second.lower.tolist() == [2, 0.5]
    assert sspar.solve(problem).objective == 4


ON_RANKS = """
import numpy as np, sspar
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import world
from sspar.problem.loaded import LoadedProblem
from sspar.problem.transforms.presolve.transform import Presolve
from tests.random_problems import random_problem

for seed in range(25):
    planted = random_problem(seed, scenarios=2 + seed % 4)
    alone, together = Presolve(), Presolve()
    given = LoadedProblem.of(planted.problem, Communicator())
    reduced = alone.apply(given) is not given
    together.apply(LoadedProblem.of(planted.problem, world()))
    assert together.summary == alone.summary
    assert not reduced or all(np.array_equal(together.save()[key], array) for key, array in alone.save().items())
    result = sspar.solve(planted.problem, "ipm", threads=1)
    assert len(result.attempts) == 1 and abs(result.objective - planted.objective) < 1e-6 * (1 + abs(planted.objective))
print("alike")
"""


@needs_mpi
def test_any_layout_makes_the_same_reductions():
    assert run_ranks(3, "-c", ON_RANKS).stdout.count("alike") == 3
