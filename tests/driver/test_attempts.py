"""What happens when a method fails or stalls, with presolve and under `auto`."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest

import sspar
from sspar.cli import main
from sspar.driver import stalls
from sspar.driver.watch import GapHistory
from sspar.methods import extensive
from sspar.methods.ipm import method as ipm
from sspar.methods.lshaped import method as lshaped
from sspar.problem.transforms.presolve.transform import Presolve
from sspar.solving.control import Control
from sspar.solving.interface import Failure, Monitor, Outcome, Status
from tests.driver.test_routing import problem_of
from tests.methods.lshaped.integer.problems import server_location
from tests.random_problems import random_problem

PLANTED = random_problem(3, quadratic=False, scenarios=4)


def moves(result):
    return [(attempt["method"], attempt["status"]) for attempt in result.attempts]


def fail(*_):
    return Outcome(Status.NUMERICAL_ERROR, 7, failure=Failure.STALLED)


def crawl(problem, options, context):
    """A method that goes on until it is told to stop."""
    control, iteration = Control(options, context), 0
    while not (status := control.check(iteration)):
        iteration += 1
        control.record(iteration, np.nan, np.nan, 0.5)
        time.sleep(0.01)
    return Outcome(status, iteration)


def test_auto_moves_on_from_a_failure_and_says_so(monkeypatch, caplog):
    caplog.set_level("INFO")
    monkeypatch.setattr(ipm, "solve", fail)
    result = sspar.solve(PLANTED.problem, threads=1, presolve=False)
    assert moves(result) == [("ipm", "numerical_error"), ("extensive", "optimal")]
    assert (result.method, result.objective) == ("extensive", pytest.approx(PLANTED.objective))
    assert "Going on with method extensive, as ipm reached no verdict (the iterations stopped" in caplog.text


def test_a_named_method_is_never_replaced(monkeypatch):
    monkeypatch.setattr(ipm, "solve", fail)
    result = sspar.solve(PLANTED.problem, "ipm", threads=2)
    assert moves(result) == [("ipm", "numerical_error")] * 2
    assert (result.status, result.method, result.iterations) == ("numerical_error", "ipm", 14)


def test_a_wrong_way_back_is_caught_and_the_problem_solved_as_given(monkeypatch, caplog):
    caplog.set_level("INFO")
    true = Presolve.solution_back

    def wrong(self, problem, solution):
        found = true(self, problem, solution)
        return replace(found, second_values=found.second_values + 1.0)

    monkeypatch.setattr(Presolve, "solution_back", wrong)
    result = sspar.solve(PLANTED.problem, "simplex")
    assert moves(result) == [("simplex", "numerical_error"), ("simplex", "optimal")]
    assert result.objective == pytest.approx(PLANTED.objective)
    assert "now without presolve" in caplog.text


def test_lshaped_is_left_for_ipm_when_it_is_too_slow(monkeypatch):
    monkeypatch.setattr(lshaped, "solve", crawl)
    result = sspar.solve(problem_of(3, 6, 50_000), threads=1)
    assert moves(result) == [("lshaped", "interrupted"), ("ipm", "optimal")]
    assert "lshaped closes its gap too slowly" in result.method_reason


def test_the_users_limit_ends_the_whole_plan(monkeypatch):
    monkeypatch.setattr(lshaped, "solve", crawl)
    assert moves(sspar.solve(problem_of(3, 6, 50_000), threads=1, max_iterations=200)) == [
        ("lshaped", "iteration_limit")
    ]


def test_highs_beside_a_method_overtakes_it(monkeypatch):
    monkeypatch.setattr(ipm, "solve", crawl)
    result = sspar.solve(PLANTED.problem, threads=2, time_limit=120)
    assert moves(result) == [("ipm", "interrupted"), ("extensive", "optimal")]
    assert result.objective == pytest.approx(PLANTED.objective)
    assert max(result.residuals.values()) < 1e-8


def test_a_method_goes_on_when_highs_cannot_start(monkeypatch):
    monkeypatch.setattr("sys.executable", "/no/such/python")
    assert sspar.solve(server_location(), threads=2).method == "lshaped"


def test_a_stuck_search_takes_turns_with_highs_and_goes_on_where_it_was(monkeypatch):
    incumbents = []

    def once(self, history):
        return "closes its gap too slowly" if history.seconds_per_iteration and not incumbents else None

    def idle(problem, options, context):
        incumbents.append(context.incumbent)
        return crawl(problem, options, context)

    expected = sspar.solve(server_location(), "extensive").objective
    monkeypatch.setattr(stalls.StuckSearch, "__call__", once)
    monkeypatch.setattr(extensive, "solve", idle)
    result = sspar.solve(server_location(), threads=1)
    assert moves(result) == [("lshaped", "interrupted"), ("extensive", "interrupted"), ("lshaped", "optimal")]
    assert result.objective == pytest.approx(expected)
    assert incumbents[0] is not None


def test_one_searchs_decision_and_anothers_bound_close_the_gap(monkeypatch):
    true, bounds = lshaped.solve, []

    def without_bound(problem, options, context):
        found = true(problem, options, replace(context, monitor=Monitor()))
        bounds.append(found.bound)
        return replace(crawl(problem, options, context), solution=found.solution)

    monkeypatch.setattr(lshaped, "solve", without_bound)
    monkeypatch.setattr(extensive, "solve", lambda *given: replace(crawl(*given), bound=bounds[0]))
    result = sspar.solve(server_location(), threads=1, presolve=False)
    assert moves(result) == [("lshaped", "interrupted"), ("extensive", "interrupted")]
    assert (result.status, result.gap) == ("optimal", pytest.approx(0, abs=1e-6))


def test_a_bound_that_another_methods_decision_refutes_does_not_count(monkeypatch, caplog):
    true, expected = lshaped.solve, sspar.solve(server_location(), "extensive").objective

    def unproven(*given):
        return replace(true(*given), status=Status.NUMERICAL_ERROR, bound=None)

    monkeypatch.setattr(lshaped, "solve", unproven)
    monkeypatch.setattr(extensive, "solve", lambda *_: Outcome(Status.INFEASIBLE, 0))
    result = sspar.solve(server_location(), threads=1, presolve=False)
    assert (result.status, result.objective) == ("numerical_error", pytest.approx(expected))
    assert "The bound of method extensive is refuted" in caplog.text


def test_the_time_to_close_a_gap_follows_its_recent_fall(monkeypatch):
    clock = iter(np.repeat(np.arange(1.0, 5.0), 2).tolist() + [4.0] * 9)
    monkeypatch.setattr(GapHistory, "seconds", property(lambda _: next(clock)))
    history = GapHistory()
    for gap in (1.0, 1e-1, 1e-2, 1e-3):
        history.note(gap)
    assert history.seconds_to_reach(1e-6) == pytest.approx(3.0)
    assert history.seconds_per_iteration == 1.0


@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex"])
@pytest.mark.parametrize("presolve", ["true", "false"])
def test_a_checkpoint_resumes_on_the_problem_that_it_was_written_for(tmp_path, capsys, method, presolve):
    planted = random_problem(11, quadratic=False, scenarios=5, size=20)
    sspar.write_smps(planted.problem, tmp_path)
    settings = [f"solver.presolve={presolve}", "solver.max_iterations=1", "solver.crash=none"]
    flags = ["--out", str(tmp_path / "run"), "--method", method, *(word for key in settings for word in ("--set", key))]
    assert main(["solve", str(tmp_path), *flags]) == 4
    assert ("Presolve removes" in capsys.readouterr().out) == (presolve == "true")
    other = f"solver.presolve={'false' if presolve == 'true' else 'true'}"
    assert main(["resume", str(tmp_path / "run"), "--set", "solver.max_iterations=5000", "--set", other]) == 0
    assert (
        "as in the checkpoint" if presolve == "true" else "No presolve, as the checkpoint"
    ) in capsys.readouterr().out
    result = json.loads((tmp_path / "run" / "result.json").read_text())
    assert result["objective"] == pytest.approx(planted.objective)
    assert [sorted(attempt) for attempt in result["attempts"]] == [["method", "seconds", "status"]]


def test_check_says_what_presolve_removes(tmp_path, capsys):
    sspar.write_smps(PLANTED.problem, tmp_path)
    assert main(["check", str(tmp_path)]) == 0
    assert "Presolve removes" in capsys.readouterr().out
