"""Cuts on switched columns, and plunging, against SciPy."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import sspar
from sspar.mip.cuts import Probing
from sspar.mip.plunging import Plunging
from tests.methods.integer.cases import by_highs
from tests.support import loaded


def behind_two_lines(minimum):
    """A unit of 100 MW that can export 30 and 10. The columns are its output, spill, both flows and imports."""
    first = sspar.Stage([200.0], upper=1, integer=True)
    second = sspar.Stage(
        [1.0, 50.0, 0.0, 0.0, 20.0],
        [[1, 0, 0, 0, 0], [1, -1, -1, -1, 0], [0, 0, 1, 1, 1]],
        technology=[[minimum - 100], [minimum], [0]],
        row_lower=[-np.inf, 0, 60],
        row_upper=[0, 0, 60],
        lower=[0, 0, -30, -10, 0],
        upper=[np.inf, np.inf, 30, 10, np.inf],
    )
    return sspar.build_problem(first, second, lambda _: sspar.Scenario(), 1)


@pytest.mark.parametrize("minimum", [0, 15, 42])
def test_a_unit_behind_weak_lines_pays_for_all_of_its_state(minimum):
    problem = behind_two_lines(minimum)
    tightened, optimum = Probing(loaded(problem)).apply(loaded(problem)), by_highs(problem)[1]
    assert by_highs(problem.relaxed())[1] < optimum - 10
    assert by_highs(tightened)[1] == pytest.approx(optimum)
    assert by_highs(tightened.relaxed())[1] == pytest.approx(optimum)


class NoDeadline:
    seconds_left = np.inf

    def is_due(self):
        return False


@pytest.mark.parametrize("seed", range(4))
def test_plunging_with_solves_enough_finds_the_optimum(seed):
    random = np.random.default_rng(seed)
    cost, matrix = -random.uniform(1, 9, 10), random.uniform(1, 9, (2, 10))
    program = sspar.Stage(cost, matrix, row_upper=20.0, upper=1.0, integer=True)
    optimum = milp(cost, constraints=LinearConstraint(matrix, ub=20), bounds=Bounds(0, 1), integrality=np.ones(10))
    found = Plunging(program, np.ones(10), 1e-9, NoDeadline()).search(np.zeros(10), 10_000)
    assert found.objective == pytest.approx(optimum.fun)
    assert Plunging(program, np.ones(10), 1e-6, NoDeadline()).search(optimum.x, 10_000) is None


def test_windows_gain_where_one_plunge_through_all_does_not():
    """Ten knapsacks that have nothing to do with each other."""
    random = np.random.default_rng(0)
    cost, matrix = -random.uniform(4, 9, 40), np.kron(np.eye(10), np.ones(4)) * random.uniform(4, 9, 40)
    program = sspar.Stage(cost, matrix, row_upper=15.0, upper=1.0, integer=True)
    optimum = milp(cost, constraints=LinearConstraint(matrix, ub=15), bounds=Bounds(0, 1), integrality=np.ones(40))
    whole, by_windows = (
        Plunging(program, np.ones(40), 1e-9, NoDeadline()).search(np.zeros(40), 1000, windows)
        for windows in ([], list(matrix > 0))
    )
    assert optimum.fun - 1e-9 <= by_windows.objective < whole.objective - 1
