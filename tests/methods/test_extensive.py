import subprocess
import sys
from time import perf_counter

import numpy as np
import pytest

from sspar import InputError, Scenario, Stage, build_problem, read_smps, solve
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context, Monitor, State
from tests.random_problems import random_problem
from tests.support import ROOT, needs_mpi, run_ranks


def newsvendor(count, integer=False, **second):
    """Order at 1, and pay 3 for each unit short of a demand of s + 0.5."""
    short = Stage([3.0], [[1.0]], technology=[[1.0]], **second)
    return build_problem(Stage([1.0], integer=integer), short, lambda s: Scenario(row_lower=s + 0.5), count)


def run_watched(problem, monitor, resume=None, **options):
    with ThreadPool(1) as pool:
        context = Context(Communicator(), pool, Timers(), monitor, perf_counter(), resume=resume)
        return run(problem, SolverOptions(method="extensive", **options), context)


@pytest.mark.parametrize("seed", range(60))
def test_planted_optima(seed):
    planted = random_problem(seed, scaling=seed % 3)
    result = solve(planted.problem, "extensive", time_limit=30)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(planted.objective, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
@pytest.mark.parametrize("seed", range(20))
def test_infeasible_is_told_from_unbounded(seed, status):
    result = solve(random_problem(seed, status=status).problem, "extensive", time_limit=30)
    assert (result.status, result.objective) == (status, None)


@pytest.mark.parametrize("integer", [False, True])
@pytest.mark.parametrize(("most", "status"), [(0.0, "infeasible"), (1.0, "unbounded")])
def test_a_ray_does_not_make_an_infeasible_problem_unbounded(integer, most, status):
    second = Stage([1.0], [[1.0]], row_lower=1, upper=most)
    problem = build_problem(Stage([-1.0], integer=integer), second, lambda s: Scenario(), 2)
    assert solve(problem, "extensive").status == status


def test_duals_carry_the_probability():
    solution = solve(newsvendor(4), "extensive").solution
    assert solution.first_values == pytest.approx([2.5])
    assert solution.second_duals.ravel() == pytest.approx([0, 0, 0.25, 0.75])


def test_a_rare_scenario_is_still_optimized():
    second = Stage([1.0, 1.001], [[1.0, 1.0], [1.0, -1.0]], row_lower=[1, -5], upper=3)
    costs = [[1, 1.001], [1.001, 1]]
    problem = build_problem(Stage([1.0]), second, lambda s: Scenario(1e-6 if s else 1, cost=costs[s % 2]), 1000)
    assert solve(problem, "extensive").scenario_costs == pytest.approx(np.ones(1000))


def test_integers_are_kept():
    result = solve(newsvendor(4, integer=True), "extensive")
    assert (result.status, result.first_stage) == ("optimal", {"x0": 3})
    assert (result.objective, result.bound) == pytest.approx((3.375, 3.375))


def test_an_integer_quadratic_problem_is_refused():
    with pytest.raises(InputError, match="method extensive cannot solve an integer problem with quadratic costs"):
        solve(newsvendor(2, integer=True, quadratic=[[1.0]]), "extensive")


def test_refusal_does_not_load_highs():
    script = (
        "import sys, sspar; from sspar.methods import extensive;"
        "print(extensive.refusal(sspar.read_smps('examples/demo', 2)), 'highspy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "None False\n"


def test_highs_prints_nothing(capfd):
    solve(newsvendor(2), "extensive")
    assert capfd.readouterr().out == ""


def test_the_time_limit_offers_a_checkpoint():
    class Saver(Monitor):
        def poll(self, snapshot, stopping):
            self.state = snapshot() if stopping else None
            return False

    monitor = Saver()
    assert run_watched(read_smps(ROOT / "examples" / "demo", 100), monitor, time_limit=0.3).status == "time_limit"
    assert monitor.state.method == "extensive"


@pytest.mark.parametrize("polls", [0, 5])
def test_interruption(polls):
    class Impatient(Monitor):
        answers = iter([False] * polls)

        def poll(self, snapshot, stopping):
            return next(self.answers, True)

    assert run_watched(read_smps(ROOT / "examples" / "demo", 100), Impatient()).status == "interrupted"


def test_a_resumed_run_says_that_it_starts_again(caplog):
    assert run_watched(newsvendor(4), Monitor(), State("extensive", 0, {}, {})).status == "optimal"
    assert "starts again" in caplog.text


@needs_mpi
def test_ranks_with_different_patterns_or_no_scenario():
    script = """if True:
        import sspar
        from tests.random_problems import random_problem
        for seed, count in enumerate([1, 2, 7, 8]):
            planted = random_problem(seed, scenarios=count, random_matrix=True, random_technology=True)
            result = sspar.solve(planted.problem, "extensive", threads=1)
            assert result.status == "optimal" and abs(result.objective - planted.objective) < 1e-6, result
        print(sspar.solve(random_problem(0, status="infeasible").problem, "extensive", threads=1).status)
    """
    assert run_ranks(3, "-c", script, timeout=120).stdout.count("infeasible") == 3


def test_the_iteration_limit_holds():
    result = solve(read_smps(ROOT / "examples" / "demo", 2), "extensive", max_iterations=5)
    assert (result.status, result.iterations) == ("iteration_limit", 5)


def test_integer_columns_keep_their_units_when_the_others_are_scaled():
    short = Stage([3e-8], [[1e-16]], technology=[[1e-8]])
    problem = build_problem(Stage([1.0], integer=True), short, lambda s: Scenario(row_lower=1e-8 * (s + 0.5)), 4)
    result = solve(problem, "extensive")
    assert (result.status, result.first_stage, result.objective) == ("optimal", {"x0": 3}, pytest.approx(3.375))
