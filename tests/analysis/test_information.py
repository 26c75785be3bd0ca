from dataclasses import replace

import numpy as np
import pytest

import sspar
from sspar.analysis.information import Optimum
from tests.analysis.problems import least_cost, must_meet, newsvendor, stages_of, with_integers
from tests.random_problems import random_problem
from tests.support import ROOT


def analyzed(problem, method="auto"):
    return sspar.analyze(problem, sspar.solve(problem, method, threads=1), evpi=True, vss=True, threads=2)


@pytest.mark.parametrize("kind", ["linear", "integer"])
def test_random_problems_agree_with_scipy(kind):
    statuses = []
    for seed in range(25):
        problem = random_problem(seed, scenarios=4, size=5, quadratic=False).problem
        problem = with_integers(problem, np.random.default_rng(seed)) if kind == "integer" else problem
        result = sspar.solve(problem, "extensive", threads=1)
        found = sspar.analyze(problem, result, evpi=True, vss=True, threads=2)
        if result.status != "optimal":
            assert (found.status, found.evpi, found.vss) == ("skipped", None, None)
            continue
        probabilities, stages = stages_of(problem)
        likely, optimum = probabilities > 0, problem.sign * result.objective
        foresight = probabilities[likely] @ np.array([least_cost(problem.first, stage) for stage in stages])[likely]
        assert found.evpi == (pytest.approx(optimum - foresight, abs=1e-4) if np.isfinite(foresight) else None), seed
        if found.expected_value.first_stage:
            x = np.array(list(found.expected_value.first_stage.values()))
            costs = np.array([least_cost(problem.first, stage, x) for stage in stages])
            if found.vss is None:
                assert (costs == np.inf).sum() >= found.expected_value.infeasible_scenarios > 0, seed
            elif np.isfinite(costs).all():
                result = problem.first.offset + problem.first.cost @ x + probabilities @ costs
                assert found.vss == pytest.approx(result - optimum, abs=1e-4), seed
        statuses += [found.wait_and_see.status, found.expected_value.status]
    assert statuses.count("optimal") > 10


@pytest.mark.parametrize("maximize", [False, True])
def test_quadratic_costs_and_unequal_probabilities(maximize):
    """x²/2 now and a y²/2 for the rest of the demand d: alone, a scenario costs a d² / (2 + 2a)."""
    sign, weights = -1 if maximize else 1, np.array([0.5, 0.3, 0.2])
    demands, slopes = np.array([1.0, 4.0, 9.0]), np.array([1.0, 2.0, 5.0])
    problem = sspar.build_problem(
        sspar.Stage([0.0], quadratic=[[sign]], offset=7.0),
        sspar.Stage([0.0], [[1.0]], technology=[[1.0]], quadratic=[[sign]], lower=-np.inf),
        lambda s: sspar.Scenario(
            weights[s], row_lower=demands[s], row_upper=demands[s], quadratic=[[sign * slopes[s]]], offset=s
        ),
        3,
        maximize=maximize,
    )

    def cost(x):
        return x**2 / 2 + weights @ (slopes * (demands - x) ** 2) / 2

    a, d = weights @ slopes, weights @ demands
    best, found = cost(weights @ (slopes * demands) / (1 + a)), analyzed(problem)
    assert found.evpi == pytest.approx(best - weights @ (slopes * demands**2 / (2 + 2 * slopes)), rel=1e-5)
    assert found.vss == pytest.approx(cost(a * d / (1 + a)) - best, rel=1e-5)
    assert found.expected_value.objective == pytest.approx(sign * a * d**2 / (2 + 2 * a) + 7.7, rel=1e-6)


def test_integers_with_quadratic_costs():
    """A whole number x is chosen, and then costs (x − d)²."""
    demands = np.array([0.3, 1.4, 6.6])
    problem = sspar.build_problem(
        sspar.Stage([0.0], upper=10, integer=True),
        sspar.Stage([0.0], [[1.0]], technology=[[1.0]], quadratic=[[2.0]], lower=-np.inf),
        lambda s: sspar.Scenario(row_lower=demands[s], row_upper=demands[s]),
        3,
    )
    found = analyzed(problem, "integer")
    assert found.evpi == pytest.approx(np.mean((3 - demands) ** 2 - (demands.round() - demands) ** 2), abs=1e-5)
    assert found.vss == pytest.approx(0, abs=1e-5)


def test_an_expected_value_decision_without_recourse_is_no_number():
    found = analyzed(must_meet([10, 20, 60]))
    assert (found.status, found.vss, found.evpi) == ("complete", None, pytest.approx(30))
    mean = found.expected_value
    assert (mean.status, mean.infeasible_scenarios, mean.expected_result) == ("no_feasible_recourse", 1, None)
    assert mean.first_stage == {"capacity": pytest.approx(30)}
    assert "no feasible recourse in 1 of the 3 scenarios" in found.notes[0]


def test_probabilities_that_miss_one_pay_for_the_first_stage_once():
    found = analyzed(must_meet([10, 10, 10], [0.33] * 3))
    assert found.wait_and_see.objective == pytest.approx(10 + 0.99 * 20)
    assert found.expected_value.objective == pytest.approx(10 + 0.99 * 20)


def test_a_bet_is_unbounded_with_foresight():
    payoff = sspar.Stage([-1.0], [[1.0]], technology=[[0.0]], row_upper=0.0)
    bet = sspar.build_problem(sspar.Stage([2.0]), payoff, lambda s: sspar.Scenario(technology=[[-3.0 * s]]), 2)
    found = analyzed(bet)
    assert (found.evpi, found.wait_and_see.status, found.wait_and_see.unbounded_scenarios) == (None, "unbounded", 1)
    assert found.vss == pytest.approx(0, abs=1e-6)


def test_a_mean_scenario_may_have_no_integer_solution():
    served = sspar.Stage([1.0], [[1.0]], integer=True)
    problem = sspar.build_problem(sspar.Stage([1.0]), served, lambda s: sspar.Scenario(row_lower=s, row_upper=s), 2)
    found = analyzed(problem)
    assert (found.vss, found.expected_value.status, found.evpi) == (None, "infeasible", 0)


def test_gaps_widen_the_range():
    assert Optimum(cost=10, bound=9).above(Optimum(cost=5, bound=3)) == (5, [4, 7])
    assert Optimum(cost=10, bound=9).above(Optimum(cost=11, bound=8)) == (0, [0, 2])


def test_a_solve_that_stopped_with_a_gap_gives_ranges():
    problem = newsvendor(30, 1)
    stopped = sspar.solve(problem, "lshaped", max_iterations=1, crash="mean", cuts="single")
    stopped, exact = replace(stopped, bound=-100.0), analyzed(problem)
    found = sspar.analyze(problem, stopped, evpi=True, vss=True)
    assert stopped.status == "iteration_limit"
    assert found.wait_and_see.evpi_range[0] < exact.evpi < found.wait_and_see.evpi_range[1]
    assert found.expected_value.vss_range[0] < exact.vss < found.expected_value.vss_range[1]
    assert ["gaps of the solves" in note for note in found.notes] == [True, True]


def test_refusals():
    problem = newsvendor(5, 1)
    result, whole = sspar.solve(problem), replace(problem, first=problem.first.replace(integer=True))
    for arguments, options, cause in [
        ((sspar.with_cvar(problem), result), {"evpi": True}, "risk measure"),
        ((newsvendor(6, 1), result), {"vss": True}, "not that of this problem"),
        ((whole, sspar.solve(whole, relax_integers=True)), {"vss": True}, "relaxation"),
        ((problem, result), {"confidence": {"replications": 1}}, "confidence.replications"),
        ((problem, result), {}, "nothing is asked for"),
    ]:
        with pytest.raises(sspar.InputError, match=cause):
            sspar.analyze(*arguments, **options)


def test_the_manual_s_example_runs(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec((ROOT / "docs" / "analysis.md").read_text().partition("```python\n")[2].partition("```")[0], names)
    assert names["evaluation"].objective == pytest.approx(names["result"].objective)
    assert names["evaluation"].out_of_sample.mean == pytest.approx(names["analysis"].upper.mean)
