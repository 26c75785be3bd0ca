import json
import logging
from collections import Counter
from time import perf_counter

import numpy as np
import pytest

import sspar
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.methods.lshaped import tuning
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context
from tests.methods.lshaped.integer.problems import (
    QUICK_INSTANCES,
    assert_integral,
    check_commitment,
    check_instance,
    check_seed,
    integer_problem,
    server_location,
)
from tests.methods.lshaped.test_method import Recorder, watched
from tests.support import needs_data, needs_mpi, run_ranks


@pytest.fixture(scope="module")
def servers():
    problem = server_location()
    return problem, sspar.solve(problem, "extensive", mip_gap=0).objective


@pytest.mark.parametrize(
    ("seeds", "options"),
    [(range(40), {}), (range(40, 60), {"subproblems": "highs"}), (range(60, 80), {"cuts": 1, "threads": 2})],
)
def test_random_problems_match_the_extensive_form(seeds, options):
    statuses = Counter(check_seed(seed, **options) for seed in seeds)
    assert statuses["optimal"] > len(seeds) / 2


def test_highs_takes_over_a_master_that_needs_many_nodes(monkeypatch, caplog, servers):
    monkeypatch.setattr(tuning, "FREE_NODES", -100)
    with caplog.at_level(logging.INFO):
        for seed in range(100, 120):
            check_seed(seed)
        state = watched(servers[0], max_iterations=watched(servers[0])[0].iterations - 2)[1].state
    assert "in rounds" in caplog.text
    assert state.shared["root_cuts"] > 0
    assert "node_bounds" not in state.shared
    assert watched(servers[0], state)[0].objective == pytest.approx(servers[1])


def test_idle_cuts_can_leave_the_pool(monkeypatch, servers):
    monkeypatch.setattr(tuning, "MOST_POOL_ENTRIES", 0)
    result, monitor = watched(servers[0])
    assert (result.status, result.objective) == ("optimal", pytest.approx(servers[1]))
    assert min(np.diff([row["cuts"] for row in monitor.rows if row["nodes"]])) < 0


def test_a_small_commitment_problem():
    check_commitment()


@needs_data
@pytest.mark.parametrize("name", QUICK_INSTANCES)
def test_public_instances(name):
    check_instance(name)


@needs_mpi
def test_two_ranks():
    assert "all agree" in run_ranks(2, "-m", "tests.methods.lshaped.integer.problems", 120, 140).stdout


def parity(cost, totals, ray=False):
    """Binary x, and an integer y with 2y + x₁ + x₂ + x₃ equal to each total. Every relaxed scenario is feasible."""
    first = sspar.Stage([*cost, -1.0 * ray], upper=[1, 1, 1, np.inf], integer=[1, 1, 1, 0])
    second = sspar.Stage([1.0], [[2]], technology=[[1, 1, 1, 0]], upper=9, integer=True)
    cases = [sspar.Scenario(probability, row_lower=[total], row_upper=[total]) for probability, total in totals]
    return sspar.build_problem(first, second, cases.__getitem__, len(cases))


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_scenarios_that_are_infeasible_only_in_integers(solver):
    def solved(*arguments):
        return sspar.solve(parity(*arguments), "lshaped", subproblems=solver)

    result = solved([5, 3, 4], [(0.5, 5), (0.5, 7)])
    assert (result.status, result.objective, result.bound) == ("optimal", 5.5, pytest.approx(5.5))
    assert list(result.first_stage.values())[:3] == [0, 1, 0]
    assert solved([5, 3, 4], [(1.0, 5), (0.0, 6)]).status == "infeasible"
    assert solved([5, 3, 4], [(0.5, 5), (0.5, 7)], True).status == "unbounded"
    assert solved([5, 3, 4], [(0.5, 5), (0.5, 6)], True).status == "infeasible"


def test_a_stop_while_the_relaxation_is_unbounded_claims_nothing_and_resumes():
    problem = parity([5, 3, 4], [(0.5, 5), (0.5, 6)], True)
    stopped, monitor = watched(problem, max_iterations=5)
    assert (stopped.status, stopped.objective, stopped.bound) == ("iteration_limit", None, None)
    assert monitor.state.shared["without_costs"]
    assert watched(problem, monitor.state)[0].status == "infeasible"


def test_integer_recourse_needs_binary_linking_columns():
    def problem(first, linked_in):
        second = sspar.Stage([1.0], [[1]], row_lower=3.5, technology=[[1, 0]], integer=True)
        return sspar.build_problem(first, second, lambda s: sspar.Scenario(technology=[[1, s == linked_in]]), 3)

    for kind in ({"upper": [1, 2], "integer": True}, {"upper": 1, "integer": [1, 0]}):
        first = sspar.Stage([0.5, 0.25], column_names=["open", "size"], **kind)
        assert sspar.solve(problem(first, None), "lshaped").objective == 3.5
        for scenario in (0, 2):
            with pytest.raises(sspar.InputError, match="are binary, and size is not: use method extensive"):
                sspar.solve(problem(first, scenario), "lshaped")


def test_every_row_has_an_integer_decision_and_a_valid_bound(servers):
    problem, optimum = servers
    result, monitor = watched(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    # It is a maximization.
    assert sspar.solve(problem, "extensive", relax_integers=True).objective > optimum + 1
    assert all(-np.inf < row["objective"] <= optimum + 1e-9 <= row["bound"] + 2e-9 for row in monitor.rows)
    assert monitor.rows[-1]["integer_cuts"] > 0
    assert monitor.rows[-1]["gap"] <= 1e-6


def test_a_run_that_stops_at_every_iteration_gets_there_too(servers):
    (problem, optimum), state, gaps = servers, None, []
    for limit in range(1, 200):
        result, monitor = watched(problem, state, max_iterations=limit)
        assert result.objective - 1e-9 <= optimum <= result.bound + 1e-9
        assert_integral(problem, result)
        state, gaps = monitor.state, [*gaps, result.bound - result.objective]
        if result.status != "iteration_limit":
            break
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert len(gaps) > 10
    assert max(np.diff(gaps)) <= 1e-9


class Interrupter(Recorder):
    def __init__(self, polls):
        super().__init__()
        self.polls = polls

    def poll(self, snapshot, stopping):
        self.polls -= 1
        return super().poll(snapshot, stopping) or self.polls == 0


def monitored(problem, monitor, resume=None, started=None, **options):
    with ThreadPool(2) as pool:
        context = Context(Communicator(), pool, Timers(), monitor, started or perf_counter(), resume)
        return run(problem, SolverOptions(method="lshaped", **options), context)


def test_a_signal_between_or_within_scenario_searches_loses_nothing(servers):
    (problem, optimum), state, unfinished = servers, None, 0
    for attempt in range(300):
        monitor = Interrupter(3 + attempt // 8)
        result = monitored(problem, monitor, state, subproblems="highs")
        assert result.objective is None or result.objective <= optimum + 1e-9
        assert result.bound >= optimum - 1e-9
        if result.status != "interrupted":
            break
        state, unfinished = monitor.state, unfinished + ("latest_x" in monitor.state.shared)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum))
    assert unfinished


def test_a_time_limit_keeps_the_decision_and_the_bound(servers):
    stopped, before = watched(servers[0], max_iterations=8)
    late = monitored(servers[0], Recorder(), before.state, perf_counter() - 10, time_limit=1)
    assert late.status == "time_limit"
    assert (late.objective, late.bound, late.first_stage) == (stopped.objective, stopped.bound, stopped.first_stage)


@pytest.mark.parametrize("solver", ["auto", "highs"])
def test_scenario_searches_that_stop_at_a_gap_give_valid_bounds(servers, solver):
    for gap in (0.02, 0.2):
        result = sspar.solve(servers[0], "lshaped", mip_gap=gap, subproblems=solver)
        assert result.status == "optimal"
        assert result.objective - 1e-9 <= servers[1] <= result.bound + 1e-9
        assert 1e-6 < result.gap <= gap


def test_a_resume_may_ask_for_a_smaller_gap(servers):
    iterations = watched(servers[0], mip_gap=0.05)[0].iterations
    state = watched(servers[0], mip_gap=0.05, max_iterations=iterations - 1)[1].state
    result = watched(servers[0], state, mip_gap=0)[0]
    assert (result.status, result.bound) == ("optimal", pytest.approx(servers[1]))


def test_scenario_searches_that_never_finish_are_not_called_optimal(monkeypatch, servers):
    for name in ("QUICK", "THOROUGH"):
        monkeypatch.setattr(tuning, name, (tuning.Effort(patience=1, most_nodes=300, lean=1.0),))
    result = sspar.solve(servers[0], "lshaped")
    assert result.status == "numerical_error"
    assert result.objective <= servers[1] < result.bound


def test_a_start_is_the_first_decision():
    problem = integer_problem(1)
    best = sspar.solve(problem, "extensive")
    for start in ({"start": dict(best.first_stage)}, {"warm_start": best}):
        assert sspar.solve(problem, "lshaped", max_iterations=1, **start).objective == pytest.approx(best.objective)


@needs_mpi
def test_a_checkpoint_serves_another_number_of_ranks(tmp_path, servers):
    out = tmp_path / "run"
    sspar.write_smps(servers[0], tmp_path / "servers")
    target = [tmp_path / "servers", "--method", "lshaped", "--threads", 1, "--out", out]
    assert (
        run_ranks(2, "-m", "sspar", "solve", *target, "--set", "solver.max_iterations=12", check=False).returncode == 4
    )
    stopped = json.loads((out / "result.json").read_text())
    assert stopped["objective"] <= servers[1] + 1e-9 < stopped["bound"]
    run_ranks(3, "-m", "sspar", "resume", out, "--set", "solver.max_iterations=500")
    result = json.loads((out / "result.json").read_text())
    assert (result["status"], result["objective"]) == ("optimal", pytest.approx(servers[1]))
    rows = [json.loads(line) for line in (out / "iterations.jsonl").read_text().splitlines()]
    assert [row["iteration"] for row in rows] == list(range(1, result["iterations"] + 1))
