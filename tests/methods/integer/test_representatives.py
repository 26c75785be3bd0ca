"""The scenarios of a sub-MIP."""

import numpy as np
import pytest

import sspar
from sspar.methods.integer.representatives import Representatives
from tests.support import loaded


def test_each_hour_has_its_own_worst_scenario():
    """Two hours on two buses: a unit at one, a line, and at the other a load and imports."""
    hour = np.array([[1, -1, 0], [0, 1, 1], [1, 0, 0]])
    loads = np.random.default_rng(1).uniform(10, 50, (16, 2))
    second = sspar.Stage(
        np.tile([1.0, 0.0, 9.0], 2),
        np.kron(np.eye(2), hour),
        technology=np.kron(np.eye(2), [[0], [0], [-40]]),
        lower=np.tile([0, -100, 0], 2),
        row_lower=np.tile([0, 0, -np.inf], 2),
        row_upper=0.0,
    )

    def scenario(s):
        upper = np.kron(loads[s], [0, 1, 0])
        return sspar.Scenario(row_lower=upper + np.tile([0, 0, -np.inf], 2), row_upper=upper)

    problem = sspar.build_problem(sspar.Stage([20.0, 20.0], upper=1.0), second, scenario, 16)
    point, problem = sspar.solve(problem, "extensive").solution, loaded(problem)
    small = Representatives(problem).problem(problem, point, point).local
    assert loads[:, 0].argmax() != loads[:, 1].argmax()
    assert small.values("row_upper")[:, [1, 4]] == pytest.approx(-np.sort(-loads, axis=0)[[0, 1, 4, 11]])
    assert (small.probabilities[0], small.probabilities.sum()) == pytest.approx((1 / 16, 1))
