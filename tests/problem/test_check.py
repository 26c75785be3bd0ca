"""The check must notice each way in which a point can fall short."""

from dataclasses import replace

import numpy as np
import pytest

import sspar
from sspar import Scenario, Stage, build_problem
from sspar.methods import extensive
from sspar.problem.check import assess
from sspar.problem.solution import Solution
from sspar.solving.interface import Outcome, Status
from tests.support import loaded

# Buy x at 1; sell y ≤ demand at 3, with y ≤ yield · x.
PROBLEM = build_problem(
    Stage([1.0], offset=5.0),
    Stage([-3.0], [[1.0]], technology=[[-1.0]], row_upper=0.0),
    lambda s: Scenario([0.8, 0.2][s], upper=[[10.0, 50.0][s]], technology=[[-0.5 * (s + 1)]]),
    2,
)
OPTIMUM = Solution(np.array([20.0]), np.zeros(0), np.array([[10.0], [20.0]]), np.array([[-0.8], [-0.6]]))


def assessed(**changes):
    point = replace(OPTIMUM, **{name: np.array(values) for name, values in changes.items()})
    return assess(loaded(PROBLEM), point)


def test_the_optimum_passes():
    found = assessed()
    assert (found.objective, found.bound, found.error) == pytest.approx((-11, -11, 0))
    assert found.scenario_costs == pytest.approx([-30, -60])


def test_a_violated_row_counts_against_its_own_terms():
    assert assessed(second_values=[[10.0], [21.0]]).primal == pytest.approx(1 / 42)


def test_a_violated_bound():
    assert assessed(first_values=[30.0], second_values=[[11.0], [20.0]]).primal == pytest.approx(1 / 12)


def test_a_feasible_point_that_is_not_optimal_has_a_gap():
    found = assessed(first_values=[21.0])
    assert (found.primal, found.dual, found.gap) == pytest.approx((0, 0, 0.1))


def test_duals_that_price_an_unbounded_column_below_zero():
    assert assessed(second_duals=[[-2.4], [-0.6]]).dual == pytest.approx(0.8 / 3.8)


def test_not_a_number_never_passes():
    assert not assessed(second_values=[[np.nan], [20.0]]).error < 1


def test_a_false_claim_is_not_called_optimal(monkeypatch):
    claim = Outcome(Status.OPTIMAL, 1, replace(OPTIMUM, first_values=np.array([21.0])))
    monkeypatch.setattr(extensive, "solve", lambda *_: claim)
    assert sspar.solve(PROBLEM, "extensive").status == "numerical_error"


def assessed_alone(stage, values, duals):
    problem = build_problem(stage, Stage([]), lambda s: Scenario(), 1)
    point = Solution(np.array(values), np.array(duals), np.zeros((1, 0)), np.zeros((1, 0)))
    return assess(loaded(problem), point)


def test_tiny_units_do_not_excuse_a_violated_row():
    stage = Stage([1.0], [[1e-10]], row_lower=1e-10, upper=2.0)
    assert assessed_alone(stage, [0.0], [0.0]).primal > 1e-2
    assert assessed_alone(stage, [1.0], [1e10]).error < 1e-12


def test_tiny_units_do_not_excuse_a_column_that_pays():
    stage = Stage([-1e-10, 1.0], [[1e-10, 1.0]], row_upper=1.0)
    assert assessed_alone(stage, [0.0, 0.0], [0.0]).dual > 1e-2
    assert assessed_alone(stage, [1e10, 0.0], [-1.0]).error < 1e-12


def test_a_slight_violation_at_a_high_price_is_not_hidden_by_a_closed_gap():
    """A basis with the penalty column just below zero. The optimum is 0, not −1."""
    stage = Stage([1e9, 0.0], [[1.0, 1.0]], row_lower=1.0, upper=[np.inf, 1 + 1e-9])
    found = assessed_alone(stage, [-1e-9, 1 + 1e-9], [1e9])
    assert max(found.primal, found.dual, found.gap) < 1e-6
    assert found.error > 0.5


def test_a_binary_that_is_nearly_zero_does_not_open_a_big_m_row():
    stage = Stage([5.0, -1.0], [[-1e7, 1.0]], row_upper=0.0, upper=1.0, integer=[True, False])
    assert assessed_alone(stage, [1e-7, 1.0], [0.0]).primal == pytest.approx(0.5)
    assert assessed_alone(stage, [1 - 1e-7, 1.0], [0.0]).primal == 0
