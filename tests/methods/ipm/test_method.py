"""The interior-point method against planted optima, HiGHS and problems small enough to solve by hand."""

import logging
from time import perf_counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sspar
from sspar import InputError, Scenario, Stage, build_problem
from sspar.driver.options import SolverOptions
from sspar.driver.run import run
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.solving.interface import Context, Monitor
from tests.random_problems import random_problem
from tests.support import ROOT


def close_to(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


def demo(scenarios, seed=1):
    return sspar.read_smps(ROOT / "examples" / "demo", scenarios=scenarios, seed=seed)


def newsvendor(demands, probabilities, first=None, **second):
    """Buy at 1 and sell, up to the demand, at 3."""
    sales = Stage([-3.0], [[1.0]], **({"technology": [[-1.0]], "row_upper": 0.0} | second))
    first = first or Stage([1.0])
    return build_problem(first, sales, lambda s: Scenario(probabilities[s], upper=[demands[s]]), len(demands))


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    seed=st.integers(0, 10**6),
    status=st.sampled_from(["optimal", "optimal", "infeasible", "unbounded"]),
    scaling=st.sampled_from([0, 2, 4]),
    schur=st.sampled_from(["partial", "partial", "backsolve"]),
)
def test_planted_problems(seed, status, scaling, schur):
    planted = random_problem(seed, status=status, scaling=scaling)
    result = sspar.solve(planted.problem, "ipm", threads=1, schur=schur)
    assert result.status == status
    assert result.objective == (close_to(planted.objective) if status == "optimal" else None)


@pytest.mark.parametrize(("scenarios", "threads"), [(1, 2), (3, 1), (21, 2)])
def test_large_scenarios_match_highs(scenarios, threads):
    problem = demo(scenarios)
    result = sspar.solve(problem, "ipm", threads=threads)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sspar.solve(problem, "extensive").objective, rel=1e-7)
    assert max(result.gap, *result.residuals.values()) <= 1e-8


def test_newsvendor_decision_and_duals():
    result = sspar.solve(newsvendor([10, 20, 30], [0.5, 0.3, 0.2]), "ipm")
    assert (result.first_stage["x0"], result.objective) == close_to((20, 20 - 3 * 15))
    assert result.scenario_costs == close_to([-30, -60, -60])
    assert result.solution.second_duals[:, 0] == close_to([0, -0.4, -0.6])


def test_a_scenario_of_probability_zero_still_constrains_the_decision():
    second = Stage([0.0], [[0.0]], technology=[[1.0]])
    problem = build_problem(Stage([1.0]), second, lambda s: Scenario(1.0 - s, row_lower=[2.0 + 5 * s]), 2)
    assert sspar.solve(problem, "ipm").objective == close_to(7)


def test_no_bounds_at_all():
    first = Stage([1.0, 0.0], [[1.0, 1.0]], row_lower=2, row_upper=2, lower=-np.inf, quadratic=np.eye(2))
    problem = build_problem(first, Stage([], technology=np.zeros((0, 2))), lambda s: Scenario(1.0), 1)
    assert list(sspar.solve(problem, "ipm").first_stage.values()) == close_to([0.5, 1.5])


@pytest.mark.parametrize("far", [1e6, 1e10, 1e18])
def test_bounds_that_stand_for_infinity(far):
    problem = newsvendor([10, 20, far], [0.5, 0.3, 0.2], Stage([1.0], lower=-far, upper=far), row_lower=-far)
    assert sspar.solve(problem, "ipm").objective == close_to(-25)


@pytest.mark.parametrize("far", [1e6, 1e12])
def test_a_far_optimum_is_not_called_unbounded(far):
    problem = newsvendor([1, 2, far], [0.25, 0.25, 0.5])
    assert sspar.solve(problem, "ipm").objective == close_to(far - 3 * (0.75 + 0.5 * far))


def test_crossed_bounds_in_one_scenario_are_infeasible():
    assert sspar.solve(newsvendor([10, -1], [0.5, 0.5]), "ipm").status == "infeasible"


def test_one_infeasible_scenario_among_many():
    second = Stage([1.0], [[1.0]], technology=[[1.0]], upper=1.0)
    first = Stage([1.0], upper=1.0)
    problem = build_problem(first, second, lambda s: Scenario(row_lower=[2.01 if s == 777 else 1.5]), 3000)
    assert sspar.solve(problem, "ipm").status == "infeasible"


def test_integer_and_non_convex_problems_are_refused():
    integer = newsvendor([10.5], [1.0], Stage([1.0], integer=True))
    with pytest.raises(InputError, match=r"cannot keep integrality.*relax_integers"):
        sspar.solve(integer, "ipm")
    relaxed = sspar.solve(integer, "ipm", relax_integers=True)
    assert relaxed.objective == close_to(-21)
    assert "relaxed" in relaxed.notes[0]
    saddle = Stage([1.0, 1.0], quadratic=[[1.0, 1.001], [1.001, 1.0]])
    with pytest.raises(InputError, match="first stage is not convex"):
        sspar.solve(newsvendor([10], [1.0], saddle, technology=[[-1.0, 0.0]]), "ipm")


def test_probabilities_that_miss_one_are_pointed_out(caplog):
    with caplog.at_level(logging.WARNING):
        result = sspar.solve(newsvendor([10, 20], [1.0, 1.0]), "ipm")
    assert "sum to 2" in caplog.text
    assert result.objective == close_to(20 - 90)


def test_limits_are_not_called_optimal():
    stopped = sspar.solve(demo(4), "ipm", max_iterations=2)
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 2)
    assert sspar.solve(demo(4), "ipm", time_limit=1e-9).status == "time_limit"


def test_retreats_along_the_central_path_are_no_stall(monkeypatch):
    problem = demo(4)
    plain = sspar.solve(problem, "ipm", threads=1)
    monkeypatch.setattr("sspar.methods.ipm.tuning.JAMMED_STEP", 2.0)
    monkeypatch.setattr("sspar.methods.ipm.tuning.FEASIBLE", -1.0)
    held_back = sspar.solve(problem, "ipm", threads=1)
    assert (held_back.status, held_back.objective) == ("optimal", close_to(plain.objective))
    assert plain.iterations + 12 <= held_back.iterations < plain.iterations + 40


def test_a_warm_start_saves_iterations():
    cold = sspar.solve(demo(1), "ipm")
    warm = sspar.solve(demo(1), "ipm", warm_start=cold)
    assert warm.objective == close_to(cold.objective)
    assert warm.iterations <= cold.iterations // 2
    other = demo(9, seed=2)
    assert sspar.solve(other, "ipm", warm_start=cold).objective == close_to(sspar.solve(other, "ipm").objective)
    with pytest.raises(InputError, match="other numbers of rows or columns"):
        sspar.solve(newsvendor([10], [1.0]), "ipm", warm_start=cold)


class Snapshots(Monitor):
    def __init__(self):
        self.states = []

    def poll(self, snapshot, stopping):
        self.states.append(snapshot())
        return False


@pytest.mark.parametrize("status", ["optimal", "infeasible", "unbounded"])
def test_every_state_resumes_to_the_same_end(status):
    problem = random_problem(5, status=status, scenarios=11, scaling=2, random_bounds=True).problem

    def solve(monitor, resume):
        with ThreadPool() as pool:
            context = Context(Communicator(), pool, Timers(), monitor, perf_counter(), resume)
            return run(problem, SolverOptions(method="ipm"), context)

    taken = Snapshots()
    unbroken = solve(taken, None)
    assert len(taken.states) > 3
    for state in taken.states:
        resumed = solve(Monitor(), state)
        assert (resumed.status, resumed.objective) == (status, unbroken.objective)
        assert status != "optimal" or resumed.iterations == unbroken.iterations


def test_a_network_of_free_angles_and_very_unequal_lines():
    """Free columns in equality rows leave pivots that are regularization alone, so it has to adapt."""
    rng = np.random.default_rng(0)
    buses = 400
    ends = np.array([(bus, rng.integers(max(bus - 8, 0), bus)) for bus in range(1, buses) for _ in range(2)])
    incidence = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    flows = 10 ** rng.uniform(0, 5, (len(ends), 1)) * incidence
    units, load = np.eye(buses)[:, ::5], rng.uniform(0, 10, buses)
    angles = np.linalg.lstsq(incidence.T @ flows, units.sum(axis=1) * load.sum() / 80 - load)[0]
    limits = np.abs(flows @ angles) * 1.05 + 0.01
    first = Stage(
        np.append(rng.uniform(10, 100, 80), np.zeros(buses)),
        np.block([[units, -incidence.T @ flows], [np.zeros((len(ends), 80)), flows]]),
        row_lower=np.append(load, -limits),
        row_upper=np.append(load, limits),
        lower=np.repeat([0, -np.inf], [81, buses - 1]),
        upper=np.repeat([60, 0, np.inf], [80, 1, buses - 1]),
    )
    problem = build_problem(first, Stage([], technology=np.zeros((0, 80 + buses))), lambda s: Scenario(1.0), 1)
    result = sspar.solve(problem, "ipm")
    assert result.objective == close_to(sspar.solve(problem, "extensive").objective)
    assert result.iterations < 40
