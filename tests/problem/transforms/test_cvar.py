"""Mean-CVaR against an extensive form that is written here, with the whole cost in each scenario's row."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.jobs.outputs import read_warm_start
from sspar.problem.transforms.cvar import risk_figures
from tests.support import ROOT


def plant(seed, maximize=False, count=12, integer=False, probabilities=None):
    """Every field is random, patterns differ, and the last columns make any decision feasible."""
    random, sign = np.random.default_rng(seed), -1 if maximize else 1
    first = sspar.Stage(
        sign * random.uniform(1, 3, 4), [[1, 1, 1, 1]], row_upper=25, upper=10, offset=sign * 7, integer=integer
    )
    second = sspar.Stage(np.zeros(8), np.zeros((3, 8)), technology=np.zeros((3, 4)))
    chances = random.dirichlet(np.ones(count)) if probabilities is None else probabilities

    def scenario(s):
        own = np.random.default_rng([seed, s])
        return sspar.Scenario(
            chances[s],
            cost=sign * np.r_[own.uniform(-1, 4, 4), 0.0, 9, 11, own.uniform(8, 20)],
            upper=np.r_[own.uniform(1, 3, 5), [np.inf] * 3],
            matrix=np.c_[own.uniform(-1, 2, (3, 5)) * (own.random((3, 5)) < 0.5), np.eye(3)],
            technology=own.uniform(0, 2, (3, 4)) * (own.random((3, 4)) < 0.7),
            row_lower=own.uniform(5, 25, 3),
            offset=own.normal(0, 10),
        )

    return sspar.build_problem(first, second, scenario, count, maximize=maximize)


def stages_of(problem):
    scenarios = problem.scenarios.load(range(problem.scenarios.count))
    return [scenarios.stage(s) for s in range(len(scenarios))], scenarios.probabilities


def reference(problem, alpha, weight):
    """Columns: x, each y, the threshold, each excess."""
    (stages, chances), first = stages_of(problem), problem.first
    count, offsets = len(stages), np.array([first.offset + stage.offset for stage in stages])
    costs = sparse.block_diag([sparse.csr_array(stage.cost[None]) for stage in stages])
    totals = sparse.hstack([np.tile(first.cost, (count, 1)), costs])
    rows = sparse.block_array(
        [
            [first.matrix, None],
            [sparse.vstack([s.technology for s in stages]), sparse.block_diag([s.matrix for s in stages])],
        ]
    )
    matrix = sparse.block_array([[rows, None, None], [totals, -np.ones((count, 1)), -sparse.eye_array(count)]])

    def stacked(field, *more):
        return np.concatenate([*(getattr(stage, field) for stage in (first, *stages)), *more])

    found = milp(
        np.r_[(1 - weight) * chances @ totals, weight, weight * chances / (1 - alpha)],
        constraints=LinearConstraint(matrix, stacked("row_lower", [-np.inf] * count), stacked("row_upper", -offsets)),
        bounds=Bounds(stacked("lower", [-np.inf], [0] * count), stacked("upper", [np.inf] * (count + 1))),
        integrality=stacked("integer", [0] * (count + 1)),
        options={"mip_rel_gap": 0},
    )
    return problem.sign * (found.fun + (1 - weight) * chances @ offsets)


def best_recourse(problem, x):
    costs = []
    for stage in stages_of(problem)[0]:
        used = stage.technology @ x
        rows = LinearConstraint(stage.matrix, stage.row_lower - used, stage.row_upper - used)
        costs.append(stage.offset + milp(stage.cost, constraints=rows, bounds=Bounds(stage.lower, stage.upper)).fun)
    return problem.sign * np.array(costs)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex", "extensive"])
def test_every_method_matches_the_reference(method, maximize):
    for seed, (alpha, weight) in enumerate([(0.9, 0.5), (0.6, 1.0), (0.99, 0.2), (0.0, 0.7), (0.8, 0.0)]):
        problem = plant(seed, maximize)
        result = sspar.solve(sspar.with_cvar(problem, alpha, weight), method, threads=1)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(reference(problem, alpha, weight), rel=1e-6)
        assert list(result.first_stage) == list(problem.first_names)
        assert result.solution.second_values.shape == (12, 8)
        assert result.scenario_costs == pytest.approx(best_recourse(problem, result.solution.first_values), abs=1e-4)
        assert (1 - weight) * result.risk["mean"] + weight * result.risk["cvar"] == pytest.approx(result.objective)


@pytest.mark.parametrize("method", ["ipm", "lshaped", "simplex"])
def test_shipped_models_match_the_reference(method):
    others = {"ipm": sspar.hydro_problem(scenarios=3), "simplex": sspar.read_smps(ROOT / "examples/demo", scenarios=4)}
    for problem in sspar.dispatch_problem("synthetic:10", scenarios=5), *filter(None, [others.get(method)]):
        result = sspar.solve(sspar.with_cvar(problem, 0.7, 0.6), method, threads=1)
        assert (result.status, result.objective) == ("optimal", pytest.approx(reference(problem, 0.7, 0.6), rel=1e-6))


def test_integers_are_kept_or_relaxed():
    problem = plant(3, integer=True, count=5)
    averse = sspar.with_cvar(problem, 0.7, 1.0)
    assert sspar.solve(averse, "extensive").objective == pytest.approx(reference(problem, 0.7, 1.0), rel=1e-6)
    relaxed = sspar.solve(averse, "ipm", relax_integers=True)
    assert relaxed.objective == pytest.approx(reference(problem.relaxed(), 0.7, 1.0), rel=1e-6)
    assert len(relaxed.notes) == 1


@pytest.mark.parametrize("method", ["integer", "lshaped"])
def test_the_recourse_of_a_whole_decision_is_solved_again(method):
    problem = plant(3, count=4, integer=True)
    result = sspar.solve(sspar.with_cvar(problem, 0.7, 1.0), method)
    assert (result.status, result.method, result.notes) == ("optimal", method, ())
    assert result.scenario_costs == pytest.approx(best_recourse(problem, result.solution.first_values), rel=1e-5)


@pytest.mark.parametrize("weight", [0.5, 1.0])
def test_duals_are_each_scenarios_own_prices(weight):
    """One more unit of demand costs the price of 3 + s, whether the scenario is in the tail or not."""
    second = sspar.Stage([0.0], [[1]], technology=[[1]])
    problem = sspar.build_problem(
        sspar.Stage([1.0], upper=1), second, lambda s: sspar.Scenario(cost=[3 + s], row_lower=5 + s), 4
    )
    result = sspar.solve(sspar.with_cvar(problem, 0.6, weight), "ipm")
    assert result.solution.second_duals == pytest.approx(np.array([[3], [4], [5], [6]]) / 4, rel=1e-5)


def test_the_figures_of_a_known_distribution():
    costs, chances = np.array([30.0, 10, 1000, 40, 20]), np.array([0.2, 0.4, 0.0, 0.1, 0.3])
    found = risk_figures(sspar.with_cvar(plant(0), 0.8, 0.5), 100.0, costs, chances)
    assert found == pytest.approx({"mean": 120, "var": 130, "cvar": 135, "objective": 127.5})
    assert risk_figures(sspar.with_cvar(plant(0), 0.7, 0.5), 0.0, costs, chances)["var"] == 20
    profits = risk_figures(sspar.with_cvar(plant(0, maximize=True), 0.5, 1.0), 0.0, costs, chances)
    assert profits == pytest.approx({"mean": 20, "var": 20, "cvar": 12, "objective": 12})


def test_the_first_stage_cost_links_no_column():
    first = sspar.Stage([1.0, 2.0], quadratic=np.eye(2), column_names=["a", "cvar_threshold"])
    second = sspar.Stage([4.0], [[1]], technology=[[1, 0]])
    averse = sspar.with_cvar(sspar.build_problem(first, second, lambda s: sspar.Scenario(row_lower=9 + s), 2), 0.5, 0.5)
    assert np.sign(averse.second.technology.toarray()).tolist() == [[1, 0, 0], [0, 0, -1]]
    result = sspar.solve(averse, "ipm")
    assert result.first_stage == pytest.approx({"a": 3, "cvar_threshold": 0}, abs=1e-6)
    assert result.objective == pytest.approx(3 + 4.5 + 4 * 6.75)


def test_an_infeasible_problem_has_no_figures():
    problem = sspar.build_problem(
        sspar.Stage([1.0]), sspar.Stage([1.0], [[1]], upper=1), lambda s: sspar.Scenario(row_lower=2 * s), 2
    )
    result = sspar.solve(sspar.with_cvar(problem), "extensive")
    assert (result.status, result.risk["cvar"], result.risk["alpha"]) == ("infeasible", None, 0.95)


def test_a_warm_start_comes_from_another_problem_with_risk():
    earlier, averse = sspar.solve(sspar.with_cvar(plant(1), 0.8, 0.4), "ipm"), sspar.with_cvar(plant(1), 0.8, 0.5)
    assert sspar.solve(averse, "lshaped", warm_start=earlier).objective == pytest.approx(reference(plant(1), 0.8, 0.5))
    with pytest.raises(sspar.InputError, match="lacks CVaR's threshold"):
        sspar.solve(averse, "lshaped", warm_start=sspar.solve(plant(1), "ipm"))


def test_a_stored_warm_start_without_risk_is_refused_for_that(tmp_path):
    np.savez(tmp_path / "warm_start.npz", format=1, **vars(sspar.solve(plant(1), "ipm").warm_start))
    with pytest.raises(sspar.InputError, match=r"warm_start\.npz: .* lacks CVaR's threshold"):
        read_warm_start(tmp_path, sspar.with_cvar(plant(1)))


def test_a_refusal_names_the_threshold_among_unnamed_columns():
    first = sspar.Stage([1.0], upper=1, integer=True)
    second = sspar.Stage([4.0], [[1]], technology=[[1]], integer=True)
    averse = sspar.with_cvar(sspar.build_problem(first, second, lambda s: sspar.Scenario(row_lower=s), 2))
    with pytest.raises(sspar.InputError, match="cvar_threshold is not"):
        sspar.solve(averse, "lshaped")
    assert list(sspar.solve(averse).first_stage) == ["x0"]


def test_what_cannot_be_represented_is_refused():
    curved = sspar.build_problem(sspar.Stage([1.0]), sspar.Stage([1.0], quadratic=[[1]]), lambda s: sspar.Scenario(), 2)
    for arguments, cause in [
        ((curved,), "linear second-stage costs"),
        ((plant(0), 1.0), "alpha must be"),
        ((plant(0), 0.5, float("nan")), "weight must be"),
        ((sspar.with_cvar(plant(0)),), "already"),
    ]:
        with pytest.raises(sspar.InputError, match=cause):
            sspar.with_cvar(*arguments)
    with pytest.raises(sspar.InputError, match=r"sum to 0\.5"):
        sspar.solve(sspar.with_cvar(plant(0, count=2, probabilities=[0.25, 0.25]), 0.1), "extensive")
