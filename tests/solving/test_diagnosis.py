"""Problems built by hand so that a wrong status lies within a careless tolerance."""

import numpy as np
import pytest

from sspar import Scenario, Stage, build_problem, solve

every_method = pytest.mark.parametrize("method", ["ipm", "simplex", "lshaped", "extensive"])


def outcome(method, first, second, scenario=lambda s: Scenario(), count=2):
    result = solve(build_problem(first, second, scenario, count), method, threads=1)
    return result.objective if result.status == "optimal" else result.status


@every_method
def test_a_row_in_tiny_units_still_holds(method):
    second = Stage([1.0], [[1e-10]], technology=[[1e-10]], row_lower=3e-10)
    assert outcome(method, Stage([2.0]), second) == pytest.approx(3)


@every_method
def test_rows_in_tiny_units_still_contradict(method):
    second = Stage([1.0], [[1e-10]], technology=[[1e-10]], row_lower=3e-10, upper=1.0)
    assert outcome(method, Stage([2.0], upper=1.0), second) == "infeasible"


@every_method
def test_a_column_in_tiny_units_still_pays(method):
    second = Stage([-1e-10, 1.0], [[1e-10, 1.0]], technology=[[1.0]], row_upper=3.0)
    assert outcome(method, Stage([1.0]), second) == pytest.approx(-3)


@every_method
@pytest.mark.parametrize(("probability", "expected"), [(1e-5, "unbounded"), (1e-13, "unbounded"), (0.0, 1.0)])
def test_a_ray_in_a_rare_scenario(method, probability, expected):
    def scenario(s):
        return Scenario(probability, cost=[1.0, -2.0]) if s == 1 else Scenario((1 - probability) / 2)

    second = Stage([1.0, 1.0], [[1.0, -1.0]], technology=[[1.0]], row_lower=1.0)
    assert outcome(method, Stage([2.0]), second, scenario, 3) == pytest.approx(expected)


@every_method
@pytest.mark.parametrize("gap", [1e-2, 1e-5])
def test_a_ray_does_not_make_a_barely_infeasible_problem_unbounded(method, gap):
    second = Stage([1.0], [[1.0]], upper=1.0)
    status = outcome(method, Stage([-1.0]), second, lambda s: Scenario(row_lower=[1 + gap if s == 7 else 0.5]), 200)
    assert status == "infeasible"


@every_method
@pytest.mark.parametrize("far", [1e9, 1e15])
@pytest.mark.parametrize("cost", [0.0, -1.0])
def test_a_large_point_does_not_hide_a_contradiction(method, far, cost):
    """y0 − y1 is to be at least 0.01 and at most zero, which beside large values of both is little."""
    rows = {"row_lower": [0.01, -np.inf], "row_upper": [np.inf, 0.0]}
    second = Stage([cost, 0.0], [[1.0, -1.0], [1.0, -1.0]], lower=-far, upper=far, **rows)
    assert outcome(method, Stage([1.0], upper=1.0), second) == "infeasible"


@every_method
def test_a_feasible_set_that_begins_far_away(method):
    """Two rows that are nearly parallel, and meet at y = 2²⁰."""
    second = Stage([2.0**-20, 0.0], [[1.0, -1.0], [-1.0, 1 + 2.0**-20]], row_lower=[1.0, 0.0])
    assert outcome(method, Stage([1.0]), second) == pytest.approx(1 + 2.0**-20, rel=1e-6)


@every_method
def test_a_ray_that_closes_far_away(method):
    second = Stage([-1.0, 0.0], [[1.0, -1.0], [-1.0, 1 + 2.0**-20]], row_upper=[0.0, 1.0])
    assert outcome(method, Stage([1.0]), second) == pytest.approx(-(2.0**20), rel=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_system_that_overflows_ends_with_a_status():
    second = Stage([1.0, 1.0], [[1e308, 1.0], [1.0, 1e308]], technology=[[1e308], [1.0]], row_lower=1.0, row_upper=1.0)
    assert outcome("ipm", Stage([1.0], quadratic=[[1.0]]), second) in ("numerical_error", pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("method", ["integer", "lshaped", "extensive"])
def test_a_fixed_charge_is_paid_in_spite_of_a_big_m(method):
    first = Stage([5.0, 7.0], upper=1.0, integer=True)
    second = Stage([1.0, 0.5, 20.0], [[1, 0, 0], [0, 1, 0], [1, 1, 1]], technology=-1e7 * np.eye(3, 2))

    def scenario(s):
        return Scenario(row_lower=[-np.inf, -np.inf, 1 + s / 4], row_upper=[0.0, 0.0, np.inf])

    assert outcome(method, first, second, scenario, 3) == pytest.approx(6.25)
