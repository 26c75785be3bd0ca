"""Forward selection against its definition, tried by brute force."""

import json

import numpy as np
import pytest

import sspar
from sspar.parallel.communicator import Communicator
from sspar.problem import reduction
from sspar.problem.solution import Solution
from tests.support import needs_mpi, run_ranks


def cloud(count, seed=0, scales=(1, 1, 1, 1)):
    """Four numbers are random: a cost, both sides of an equation, and two entries that only some scenarios have."""
    random = np.random.default_rng(seed)
    points, chances = random.uniform(1, 2, (count, 4)) * scales, random.dirichlet(np.ones(count))
    points[: count // 2, 2] = points[1::2, 3] = 0

    def scenario(s):
        cost, side, entry, link = points[s]
        return sspar.Scenario(
            chances[s], [cost, 5], row_lower=side, row_upper=side, matrix=[[entry, 1]], technology=[[link]]
        )

    second = sspar.Stage([1, 5], [[0, 1]], column_names=["y", "z"])
    return sspar.build_problem(sspar.Stage([1.0]), second, scenario, count), points, chances


def brute_force(points, chances, keep):
    apart, kept = np.linalg.norm(points[:, None] - points, axis=2), []
    for _ in range(keep):
        kept.append(min(range(len(points)), key=lambda s: chances @ apart[:, [*kept, s]].min(axis=1)))
    kept.sort()
    nearest = apart[:, kept].argmin(axis=1)
    return kept, [chances[nearest == k].sum() for k in range(keep)], chances @ apart[:, kept].min(axis=1)


@pytest.mark.parametrize("stored", [0, 2**25])
@pytest.mark.parametrize(("count", "keep"), [(1, 1), (9, 1), (9, 9), (60, 7), (150, 25)])
def test_it_matches_brute_force(count, keep, stored, monkeypatch):
    monkeypatch.setattr(reduction, "STORED_DISTANCES", stored)
    monkeypatch.setattr(reduction, "BLOCK", 2000)
    problem, points, chances = cloud(count)
    reduced = sspar.reduce_scenarios(problem, keep)
    kept, probabilities, distance = brute_force(points, chances, keep)
    assert list(reduced.reduction.kept) == kept
    assert reduced.reduction.distance == pytest.approx(distance)
    assert reduced.reduction.relative_distance * brute_force(points, chances, 1)[2] == pytest.approx(distance)
    scenarios = reduced.scenarios.load(range(keep))
    assert scenarios.probabilities == pytest.approx(probabilities)
    for stage, point in zip(map(scenarios.stage, range(keep)), points[kept], strict=True):
        assert [stage.cost[0], stage.row_upper[0], stage.matrix[0, 0], stage.technology[0, 0]] == list(point)


def test_standardized_numbers_count_alike():
    problem, points, chances = cloud(40, scales=(1000, 1, 1, 0.01))
    deviations = np.sqrt(np.diag(np.cov(points.T, aweights=chances, bias=True)))
    kept = sspar.reduce_scenarios(problem, 6, standardize=True).reduction.kept
    assert list(kept) == brute_force(points / deviations, chances, 6)[0] != brute_force(points, chances, 6)[0]


def test_repeated_scenarios_are_merged_and_the_optimum_stays():
    second = sspar.Stage([3.0], [[1]], technology=[[1]])
    problem = sspar.build_problem(sspar.Stage([1.2]), second, lambda s: sspar.Scenario(row_lower=s % 3), 30)
    for whole in problem, sspar.with_cvar(problem, 0.5, 0.5):
        result = sspar.solve(sspar.reduce_scenarios(whole, 10), "extensive")
        assert (result.scenarios, result.reduction["kept"], result.reduction["distance"]) == (3, (0, 1, 2), 0)
        assert result.objective == pytest.approx(sspar.solve(whole, "extensive").objective)


def test_a_models_tables_are_those_of_the_kept_scenarios():
    problem = sspar.hydro_problem(scenarios=12)
    reduced = sspar.reduce_scenarios(problem, 3)
    nothing = Solution(np.zeros(problem.first.columns), None, np.zeros((3, problem.second.columns)), None)
    market = reduced.tabulate(nothing, reduced.scenarios.load(range(3)), Communicator())["market"]
    prices = problem.scenarios.prices(range(12))[list(reduced.reduction.kept)]
    assert market["price [currency/MWh]"] == pytest.approx(reduced.reduction.probabilities @ prices)


def test_bad_requests_are_refused():
    problem = cloud(5)[0]
    open_ended = sspar.build_problem(
        sspar.Stage([1.0]), sspar.Stage([1.0]), lambda s: sspar.Scenario(upper=[1, np.inf][s]), 2
    )
    for arguments, cause in [
        ((problem, 0), "keep must be"),
        ((sspar.reduce_scenarios(problem, 3), 2), "already"),
        ((open_ended, 1), "infinitely far"),
    ]:
        with pytest.raises(sspar.InputError, match=cause):
            sspar.reduce_scenarios(*arguments)


def outcomes():
    reduced = [sspar.reduce_scenarios(cloud(count)[0], keep) for count, keep in ((2, 1), (100, 12))]
    return [[vars(one.reduction), one.scenarios.load(range(1)).values("matrix").tolist()] for one in reduced]


@needs_mpi
def test_any_layout_gives_the_same_digits():
    script = "import json; from sspar.parallel.world import world; from tests.problem.test_reduction import outcomes\n"
    done = run_ranks(3, "-c", script + "found = world().gather(outcomes()); found and print(json.dumps(found))")
    assert json.loads(done.stdout) == [json.loads(json.dumps(outcomes()))] * 3
