import numpy as np
import pytest

import sspar
from sspar.analysis import separate, stream
from tests.analysis.problems import least_cost, must_meet, newsvendor, newsvendor_cost, stages_of, with_integers
from tests.random_problems import draw


def planted(seed, **features):
    draft = draw(np.random.default_rng(seed), **features)
    return draft.problem("planted"), draft.first["point"][0], draft.objective()


@pytest.mark.parametrize("solver", ["pivots", "ipm", "quadratic"])
def test_a_planted_optimum_has_its_planted_objective(solver, monkeypatch):
    monkeypatch.setattr(stream, "MOST_PER_THREAD", 3)
    if solver == "ipm":
        monkeypatch.setattr(separate, "MOST_ROWS_FOR_PIVOTS", 0)
    for seed in range(12):
        problem, x, objective = planted(seed, quadratic=solver == "quadratic", zero_probability=False)
        found = sspar.evaluate(problem, x, threads=2)
        assert (found.status, found.objective) == ("optimal", pytest.approx(objective, rel=1e-6, abs=1e-6)), seed


@pytest.mark.parametrize("kind", ["linear", "integer"])
def test_each_scenario_agrees_with_scipy_at_any_decision(kind):
    seen = set()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        problem, x, _ = planted(seed, quadratic=False, scenarios=4)
        free = sspar.Stage(problem.first.cost, lower=-np.inf)
        problem = with_integers(problem, rng) if kind == "integer" else problem
        problem = sspar.TwoStageProblem(free, problem.second, problem.scenarios, maximize=problem.maximize)
        x = x + rng.integers(-1, 2, len(x)) * (rng.random(len(x)) < 0.3) / 4
        expected = np.array([least_cost(free, stage, x) for stage in stages_of(problem)[1]])
        found = sspar.evaluate(problem, x, threads=2)
        assert problem.sign * found.scenario_costs == pytest.approx(expected, abs=1e-5), seed
        assert found.infeasible_scenarios == (expected == np.inf).sum()
        seen.add(found.status)
    assert seen == {"optimal", "infeasible"}


@pytest.mark.parametrize("quadratic", [False, True])
def test_a_solution_that_is_feasible_only_to_the_tolerance_keeps_its_objective(quadratic):
    for seed in range(10):
        problem = planted(seed, quadratic=quadratic)[0]
        result = sspar.solve(problem, "ipm", threads=1)
        found = sspar.evaluate(problem, result, threads=1)
        assert found.objective == pytest.approx(result.objective, rel=1e-5, abs=1e-5), seed


@pytest.mark.parametrize("curved", [0.0, 1.0])
@pytest.mark.parametrize(("short", "status"), [(0.0, "optimal"), (2e-5, "optimal"), (1e-2, "infeasible")])
def test_recourse_gives_way_by_the_tolerance_and_no_more(short, status, curved):
    problem = must_meet([10, 100, 50])
    if curved:
        second = problem.second.replace(quadratic=[[curved]])
        problem = sspar.build_problem(problem.first, second, problem.scenarios.scenario, 3)
    found = sspar.evaluate(problem, {"capacity": 100 - short})
    assert found.status == status
    costs = [2 * demand + curved * demand**2 / 2 for demand in (10, 100, 50)]
    if status == "optimal":
        assert found.objective == pytest.approx(100 + np.mean(costs), rel=1e-5)
    else:
        assert (found.objective, found.infeasible_probability) == (None, pytest.approx(1 / 3))
        assert found.scenario_costs == pytest.approx([costs[0], np.inf, costs[2]], rel=1e-6)
        assert "no feasible recourse in 1 of the 3 scenarios" in found.notes[0]


def test_every_infeasible_scenario_is_counted_even_without_probability():
    found = sspar.evaluate(must_meet([*range(1, 41)], [0.1] * 10 + [0.0] * 30), [10.5], threads=2)
    assert (found.status, found.infeasible_scenarios, found.infeasible_probability) == ("infeasible", 30, 0.0)


@pytest.mark.parametrize("second", [{}, {"integer": True}, {"quadratic": np.diag([0.0, 1.0])}])
def test_unbounded_recourse_and_crossed_bounds_are_found_where_they_are(second):
    stage = sspar.Stage([1.0, 0.0], [[1.0, 1.0]], technology=[[1.0]], row_lower=0.0, lower=[1.0, 0.0], **second)
    changes = [{}, {"cost": [-1.0, 0.0]}, {}, {"upper": [0.0, 1.0]}]

    def costs(count):
        problem = sspar.build_problem(sspar.Stage([1.0]), stage, lambda s: sspar.Scenario(**changes[s]), count)
        found = sspar.evaluate(problem, [1.0], threads=1)
        return found.status, found.objective, found.scenario_costs.tolist()

    assert costs(3) == ("unbounded", None, pytest.approx([1, -np.inf, 1], abs=1e-6))
    assert costs(4) == ("infeasible", None, pytest.approx([1, -np.inf, 1, np.inf], abs=1e-6))


def test_a_relaxation_relaxes_the_recourse_too():
    whole = sspar.Stage([1.0], [[1.0]], row_lower=0.5, integer=True)
    problem = sspar.build_problem(sspar.Stage([1.0]), whole, lambda s: sspar.Scenario(), 1)
    assert [sspar.evaluate(problem, [0], relax_integers=relax).objective for relax in (False, True)] == [1, 0.5]


def test_a_decision_that_breaks_the_first_stage_says_how():
    first = sspar.Stage(
        [1, 1, 1], [[1, 1, 1]], row_upper=5, upper=4, integer=[0, 0, 1], column_names="abc", row_names=["budget"]
    )
    problem = sspar.build_problem(first, sspar.Stage([1.0]), lambda s: sspar.Scenario(), 1)
    found = sspar.evaluate(problem, {"a": -1, "b": 7, "c": 0.4})
    assert (found.status, found.objective, found.scenario_costs) == ("infeasible", None, None)
    assert list(map(str, found.violations)) == [
        "a is -1, below its lower bound 0",
        "c is 0.4, but must be a whole number",
        "b is 7, above its upper bound 4",
        "row budget is 6.4, above its upper bound 5",
    ]
    assert sspar.evaluate(problem, [-1e-8, 4 + 1e-8, 1 - 1e-7]).first_stage == {"a": 0, "b": 4, "c": 1}
    assert sspar.evaluate(problem, [0, 0, 0.4], relax_integers=True).objective == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("decision", "options", "cause"),
    [
        ({"Order": 1}, {}, "did you mean 'order'"),
        ({}, {}, "no value for 'order'"),
        ([1, 2], {}, "1 entries are needed"),
        ([np.nan], {}, "the value nan"),
        ([1], {"out_of_sample": 1}, "at least 2"),
        ([1], {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments(decision, options, cause):
    with pytest.raises(sspar.InputError, match=cause):
        sspar.evaluate(newsvendor(5, 1), decision, **options)


@pytest.mark.parametrize("maximize", [False, True])
def test_cvar_in_and_out_of_sample(maximize):
    neutral = newsvendor(10, 1, maximize=maximize)
    problem, sign = sspar.with_cvar(neutral, alpha=0.8, weight=0.5), neutral.sign
    found = sspar.evaluate(problem, [50.0], out_of_sample=20_000)
    totals = np.sort(50 - 3 * np.minimum(neutral.scenarios.load(range(10)).values("upper")[:, 0], 50))
    assert sign * found.objective == pytest.approx(totals.mean() / 2 + totals[-2:].mean() / 2)
    assert sign * found.risk["cvar"] == pytest.approx(totals[-2:].mean())
    # The worst fifth of the demands has a mean of 10.
    truth = newsvendor_cost(50) / 2 + (50 - 3 * 10) / 2
    assert abs(sign * found.out_of_sample.mean - truth) < 1.5 * found.out_of_sample.half_width < 2
