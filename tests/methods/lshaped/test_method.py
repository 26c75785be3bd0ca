import json
import re
from time import perf_counter

import highspy
import numpy as np
import pytest

import sspar
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.errors import SsparError
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context, Monitor
from sspar.subsolvers.batch.solver import BatchSolver
from sspar.subsolvers.highs import HighsStatus
from tests.differential.families import case
from tests.differential.solves import options_for
from tests.methods.lshaped.variants import VARIANTS, check_variant
from tests.random_problems import random_problem
from tests.support import DATA, ROOT, needs_data, needs_mpi, run_ranks


class Recorder(Monitor):
    def __init__(self):
        self.rows, self.state = [], None

    def record(self, iteration):
        self.rows.append(iteration)

    def poll(self, snapshot, stopping):
        self.state = snapshot() if stopping else self.state
        return False


def watched(problem, resume=None, folder=None, **options):
    monitor = Recorder()
    with ThreadPool(1) as pool:
        context = Context(Communicator(), pool, Timers(), monitor, perf_counter(), resume, folder=folder)
        return run(problem, SolverOptions(method="lshaped", **options), context), monitor


def demo(scenarios=12):
    return sspar.read_smps(ROOT / "examples" / "demo", scenarios=scenarios)


def paper_example():
    """Appendix II of Biel and Johansson (2018)."""
    first = sspar.Stage([100, 150], [[1, 1]], row_upper=120, lower=[40, 20], column_names=["x1", "x2"])
    second = sspar.Stage([0, 0], [[6, 10], [8, 5]], row_upper=0, technology=[[-60, 0], [0, -80]])
    cases = [
        sspar.Scenario(0.4, cost=[-24, -28], upper=[500, 100]),
        sspar.Scenario(0.6, cost=[-28, -32], upper=[300, 300]),
    ]
    return sspar.build_problem(first, second, cases.__getitem__, 2)


def newsvendor(count, price=3.0, upper=np.inf):
    """Buy x at 1 and sell at most the demand, which is 1, 2, ... `count`; or any amount, if `count` is 0."""
    second = sspar.Stage([-price], [[1], [1]], row_upper=[0, np.inf], technology=[[-1], [0]])

    def scenario(s):
        return sspar.Scenario(1 / max(count, 1), row_upper=[0, s + 1 if count else np.inf])

    return sspar.build_problem(sspar.Stage([1.0], upper=upper), second, scenario, max(count, 1))


@pytest.mark.parametrize("number", range(len(VARIANTS)), ids=["-".join(map(str, v.values())) for v in VARIANTS])
def test_every_variant_matches_the_extensive_form(number):
    for seed in range(3 * number, 3 * number + 3):
        check_variant(VARIANTS[number], seed, threads=1 + seed % 2)


@needs_mpi
def test_every_variant_matches_the_extensive_form_on_three_ranks():
    assert "all variants agree" in run_ranks(3, "-m", "tests.methods.lshaped.variants", 100).stdout


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_planted_problems_get_their_status(status, solver):
    for seed in range(200, 216):
        planted = random_problem(seed, status=status, scaling=seed % 2, quadratic=False)
        result = sspar.solve(planted.problem, "lshaped", threads=1, subproblems=solver, cuts=3)
        assert result.status == status, seed
        expected = pytest.approx(planted.objective, rel=1e-6, abs=1e-6) if status == "optimal" else None
        assert result.objective == expected, seed


@pytest.mark.parametrize("regularization", ["none", "proximal", "trust_region", "level"])
def test_the_papers_example(regularization):
    result = sspar.solve(paper_example(), "lshaped", regularization=regularization)
    assert (result.status, round(result.objective, 4)) == ("optimal", -855.8333)
    assert result.first_stage == pytest.approx({"x1": 140 / 3, "x2": 36.25}, abs=1e-3)


@pytest.mark.parametrize("regularization", ["none", "proximal", "trust_region", "level"])
def test_an_unbounded_first_master_is_closed_or_proved(regularization):
    result, monitor = watched(newsvendor(10), crash="none", regularization=regularization)
    assert monitor.rows[0]["bound"] == -np.inf
    assert (result.status, result.objective) == ("optimal", pytest.approx(7 - 0.3 * (28 + 3 * 7)))
    assert watched(newsvendor(0), crash="none", regularization=regularization)[0].status == "unbounded"


def test_infeasibility_is_found_where_highs_gives_no_verdict_on_the_master():
    planted = random_problem(3232, status="infeasible", quadratic=False, scaling=3, size=12)
    assert sspar.solve(planted.problem, "lshaped", threads=1, cuts=3, crash="sample").status == "infeasible"


@pytest.mark.parametrize("seed", [80, 1502])
def test_a_run_that_huge_costs_stall_is_rescued_on_the_equilibrated_problem(seed):
    drawn = case(seed)
    result = sspar.solve(
        drawn.draft.problem("huge costs"), "lshaped", max_iterations=200, **options_for(seed, "lshaped")
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(drawn.objective))


def test_crossed_bounds_are_infeasible():
    assert sspar.solve(newsvendor(3, upper=-1.0), "lshaped").status == "infeasible"


def test_scenarios_share_optimal_bases_when_the_recourse_is_fixed():
    result, monitor = watched(newsvendor(3000, upper=5000))
    assert result.first_stage["x0"] == pytest.approx(2000.5, abs=0.51)
    assert monitor.rows[-1]["shared_bases"] > 0.9 * 3000 * result.iterations
    assert monitor.rows[-1]["highs_solves"] == 1


@pytest.mark.parametrize("options", [{}, {"regularization": "level", "linearize": True}, {"kappa": 0.5, "cuts": 4}])
def test_bounds_are_valid_at_every_iteration_and_at_a_limit(options):
    optimum = sspar.solve(demo(), "extensive").objective
    slack, rows = 1e-9 * abs(optimum), watched(demo(), **options)[1].rows
    assert all(row["bound"] - slack <= optimum <= row["objective"] + slack for row in rows)
    assert rows[-1]["gap"] <= 1e-8 < rows[2]["gap"] < np.inf
    stopped = watched(demo(), max_iterations=3, **options)[0]
    assert stopped.status == "iteration_limit"
    assert stopped.bound < optimum < stopped.objective
    assert stopped.residuals["primal"] < 1e-8


def test_a_resume_keeps_the_cuts_the_bound_and_the_best_decision():
    whole = watched(demo())[0]
    stopped, before = watched(demo(), max_iterations=5)
    again, after = watched(demo(), before.state, max_iterations=5)
    assert again.first_stage == stopped.first_stage
    assert (again.objective, again.bound) == pytest.approx((stopped.objective, stopped.bound), rel=1e-9)
    assert np.array_equal(after.state.shared["cut_constants"], before.state.shared["cut_constants"])
    resumed, after = watched(demo(), before.state)
    assert (resumed.status, after.rows[0]["iteration"]) == ("optimal", 6)
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-7)
    assert resumed.iterations < whole.iterations + 4


@pytest.mark.parametrize("seed", range(8))
def test_a_resume_keeps_feasibility_cuts(seed):
    planted = random_problem(seed, scenarios=6, quadratic=False)
    state = watched(planted.problem, crash="none", cuts=2, max_iterations=2)[1].state
    result = watched(planted.problem, state, cuts=2)[0]
    assert (result.status, result.objective) == ("optimal", pytest.approx(planted.objective, rel=1e-6, abs=1e-6))


@needs_mpi
def test_a_checkpoint_serves_another_number_of_ranks(tmp_path):
    out, settings = tmp_path / "run", ["--set", "solver.cuts=5", "--set", "solver.max_iterations=4", "--threads", 1]
    target = [ROOT / "examples" / "demo", "--method", "lshaped", "--scenarios", 12, "--out", out]
    assert run_ranks(3, "-m", "sspar", "solve", *target, *settings, check=False).returncode == 4
    run_ranks(2, "-m", "sspar", "resume", out, "--set", "solver.max_iterations=500")
    result = json.loads((out / "result.json").read_text())
    assert result["objective"] == pytest.approx(sspar.solve(demo(), "extensive").objective, rel=1e-7)
    rows = [json.loads(line) for line in (out / "iterations.jsonl").read_text().splitlines()]
    assert [row["iteration"] for row in rows] == list(range(1, result["iterations"] + 1))
    assert rows[4]["cuts"] > rows[3]["cuts"]


def test_slack_cuts_are_removed():
    rows = watched(demo(40), cuts="multi", crash="none")[1].rows
    assert rows[-1]["gap"] <= 1e-8
    assert min(np.diff([row["cuts"] for row in rows])) < 0


def test_crash_starts():
    def first_point(**options):
        return sspar.solve(newsvendor(16), "lshaped", max_iterations=1, **options).first_stage["x0"]

    assert first_point(crash="none") == 0
    assert first_point(crash="mean") == pytest.approx(8.5)
    assert first_point(crash="sample") == pytest.approx(12)  # The demands drawn are 2, 4, ... 16.
    assert first_point(start={"x0": 3.5}) == 3.5
    assert first_point(warm_start=sspar.solve(newsvendor(16), "extensive")) == pytest.approx(11)
    with pytest.raises(sspar.InputError, match="'y', which is not a column"):
        first_point(start={"y": 1})
    with pytest.raises(sspar.InputError, match="another number of first-stage columns"):
        first_point(warm_start=sspar.solve(paper_example(), "extensive"))


def test_quadratic_problems_are_refused():
    with pytest.raises(sspar.InputError, match="only linear costs"):
        sspar.solve(random_problem(1, quadratic=True).problem, "lshaped")


def test_a_failed_subproblem_is_saved_and_named(monkeypatch, tmp_path):
    monkeypatch.setattr(BatchSolver, "_run", lambda *_, **__: HighsStatus.SOLVE_ERROR)
    with pytest.raises(SsparError, match=r"scenario 0 \(SolveError\)") as caught:
        watched(paper_example(), folder=tmp_path, start={"x1": 40, "x2": 20})
    assert re.search("saved as (.*)", str(caught.value))[1] == str(tmp_path / "subproblem-0.mps")
    highs = highspy._Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "subproblem-0.mps"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(-24 * 137.5 - 28 * 100)


def test_a_subproblem_that_fails_in_the_given_units_is_not_the_end(monkeypatch, tmp_path):
    expected, solve = watched(paper_example())[0].objective, BatchSolver._run
    saved = tmp_path / "subproblem-0.mps"
    monkeypatch.setattr(
        BatchSolver, "_run", lambda *given, **more: solve(*given, **more) if saved.exists() else HighsStatus.SOLVE_ERROR
    )
    result, _ = watched(paper_example(), folder=tmp_path)
    assert (saved.exists(), result.status, result.objective) == (True, "optimal", pytest.approx(expected))


@needs_data
@pytest.mark.parametrize("name", ["lands", "pgp2", "airlift_randgen", "cargo_16", "stormG2_8", "chem", "stocfor2"])
def test_public_instances(name):
    expected = json.loads((DATA / "smps" / "expected.json").read_text())[name]["relaxed"]
    result = sspar.solve(sspar.read_smps(DATA / "smps" / name), "lshaped", relax_integers=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=1e-6))
