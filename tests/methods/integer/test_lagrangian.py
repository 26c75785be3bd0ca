"""Bounds from multipliers that are not dual feasible."""

import numpy as np
import pytest

import sspar
from sspar.methods.integer.lagrangian import Lagrangian
from sspar.mip.cuts import Probing
from sspar.problem.solution import Solution
from tests.support import loaded


def test_a_price_above_the_cost_of_a_shortfall_still_gives_the_bound():
    """A capacity of 10 costs 4, and what it leaves of a demand of 30 or 50 costs 2 each."""
    second = sspar.Stage([2.0], [[1.0]], technology=[[10.0]], row_lower=0.0)
    first = sspar.Stage([4.0], upper=1.0, integer=True)
    problem = loaded(sspar.build_problem(first, second, lambda s: sspar.Scenario(row_lower=[30 + 20 * s]), 2))
    point = Solution(np.ones(1), np.zeros(0), np.array([[20.0], [40.0]]), np.array([[1.01], [1.0]]))
    assert Lagrangian(problem).prove(point, Probing(problem).domain.box).bound == pytest.approx(4 + 20 + 40)
