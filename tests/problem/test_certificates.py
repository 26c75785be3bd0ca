"""Proofs written by hand, and near misses that must not pass for one."""

import numpy as np
import pytest

from sspar import Scenario, Stage, build_problem
from sspar.problem.certificates import Farkas, Ray
from sspar.problem.solution import Solution
from sspar.solving.verdict import certified_status
from tests.support import loaded


def status(first, second, scenarios, certificate):
    problem = build_problem(first, second, scenarios.__getitem__, len(scenarios))
    return certified_status(loaded(problem), certificate)


def farkas(*multipliers):
    return Farkas(np.zeros(0), np.array(multipliers, float))


def ray(x, y, dx, dy, rows=1):
    point = Solution(np.array(x, float), np.zeros(0), np.array(y, float), np.zeros((len(y), rows)))
    return Ray(point, np.array(dx, float), np.array(dy, float))


@pytest.mark.parametrize(
    ("most", "multipliers", "expected"),
    [
        (1.0, ([1], [-1]), "infeasible"),
        (1.0, ([1e-30], [-1e-30]), "infeasible"),
        (2 - 1e-8, ([1], [-1]), "infeasible"),
        (2.0, ([1], [-1]), None),
        (2 - 1e-15, ([1], [-1]), None),
        (1.0, ([-1], [1]), None),
        (1.0, ([1], [-1 + 1e-9]), None),
        (1.0, ([0], [0]), None),
        (1.0, ([np.nan], [-1]), None),
    ],
)
def test_two_scenarios_that_pull_a_free_column_apart(most, multipliers, expected):
    scenarios = [Scenario(row_lower=[2.0]), Scenario(row_upper=[most])]
    second = Stage([], np.zeros((1, 0)), technology=[[1.0]])
    assert status(Stage([0.0], lower=-np.inf), second, scenarios, farkas(*multipliers)) == expected


@pytest.mark.parametrize(("upper", "expected"), [(1e6, "infeasible"), (1e12, None), (np.inf, None)])
def test_a_small_residual_is_charged_at_its_bound(upper, expected):
    """The sum of the rows is 2⁻³⁰ y₁ ≥ 1."""
    second = Stage([0.0, 0.0], [[1, -1], [-1, 1 + 2.0**-30]], row_lower=[1, 0], upper=[np.inf, upper])
    assert status(Stage([]), second, [Scenario()], farkas([1, 1])) == expected


def test_a_far_bound_on_the_other_side_proves_nothing():
    second = Stage([0.0, 0.0], [[-1.0, 1.0]], row_lower=0.0, lower=[1e15, -np.inf])
    assert status(Stage([]), second, [Scenario()], farkas([1])) is None


@pytest.mark.parametrize(
    ("changes", "certificate", "expected"),
    [
        ({}, ray([0], [[0]], [1], [[1]]), "unbounded"),
        ({}, ray([0], [[1]], [1], [[1]]), None),
        ({}, ray([1e12], [[1e12 + 1]], [1], [[1]]), None),
        ({}, ray([0], [[0]], [1], [[1 + 1e-9]]), None),
        ({}, ray([0], [[0]], [-1], [[-1]]), None),
        ({"cost": [-1.0]}, ray([0], [[0]], [1], [[1]]), None),
        ({"upper": 1e18}, ray([0], [[0]], [1], [[1]]), None),
        ({"quadratic": [[1e-6]]}, ray([0], [[0]], [1], [[1]]), None),
    ],
    ids=["ray", "infeasible point", "hidden violation", "leaky", "backwards", "flat", "far bound", "curved"],
)
def test_buying_at_one_to_sell_at_two(changes, certificate, expected):
    second = Stage([-2.0], [[1.0]], technology=[[-1.0]], row_upper=0.0).replace(**changes)
    assert status(Stage([1.0]), second, [Scenario()], certificate) == expected


@pytest.mark.parametrize(("probability", "expected"), [(1e-200, "unbounded"), (0.0, None)])
def test_a_scenario_of_any_probability_has_a_ray_of_its_own(probability, expected):
    scenarios = [Scenario(1.0), Scenario(probability, cost=[-1.0])]
    certificate = ray([0], [[0], [0]], [0], [[0], [1]], rows=0)
    assert status(Stage([1.0]), Stage([1.0]), scenarios, certificate) == expected


@pytest.mark.parametrize(("x", "expected"), [(1.0, "unbounded"), (0.5, None)])
def test_an_integer_problem_needs_an_integer_point(x, expected):
    certificate = ray([x], [[0]], [0], [[1]], rows=0)
    assert status(Stage([1.0], integer=True), Stage([-1.0]), [Scenario()], certificate) == expected
