"""Mixed-integer rounding cuts, against SciPy's branch and bound."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds as Limits
from scipy.optimize import LinearConstraint, milp

import sspar
from sspar.mip.cuts import Probing
from sspar.mip.mir import Inequalities, rounding_cuts
from sspar.mip.separation import SeparatedCuts
from sspar.mip.tree import Bounds
from tests.methods.integer.cases import by_highs, facilities
from tests.support import loaded


def cuts_at(point, matrix, row_lower, row_upper, lower, upper, integer):
    rows = Inequalities.of(sparse.csr_array(1.0 * np.array(matrix)), np.array(row_lower), np.array(row_upper))
    return rounding_cuts(rows, Bounds(np.array(lower), np.array(upper)), np.array(integer), np.array(point)).distinct()


def test_a_load_that_only_one_unit_can_reach_needs_all_of_its_state():
    """The columns are the state, the output, a flow without limits, and shedding. Without the unit, 30 MW are shed."""
    matrix = [[-100, 1, 0, 0], [0, 1, -1, 0], [0, 0, 1, 1]]
    limits = [-np.inf, 0, 30], [0, 0, 30], [0, 0, -np.inf, 0], [1, np.inf, np.inf, np.inf]
    cuts = cuts_at([0.3, 30, 30, 0], matrix, *limits, [True, False, False, False])
    assert pytest.approx([-1, 0, 0, -1 / 30, -1]) in np.c_[cuts.matrix.toarray(), cuts.upper].tolist()


def random_system(seed):
    """Sparse rows that a planted point satisfies, with every kind of bound, and variable bounds on either side."""
    rng, count, integers = np.random.default_rng(seed), 14, 5
    integer = np.arange(count) < integers
    lower = rng.integers(-3, 2, count) * (rng.random(count) < 0.5) * 1.0
    upper = lower + np.where(integer, rng.integers(1, 4, count), rng.uniform(1, 20, count))
    planted = np.where(integer, np.round(rng.uniform(lower, upper)), rng.uniform(lower, upper))
    matrix = rng.normal(size=(12, count)) * (rng.random((12, count)) < 0.22)
    matrix[:5] = 0.0
    matrix[np.arange(5), rng.integers(0, integers, 5)] = rng.normal(0, 8, 5)
    matrix[np.arange(5), rng.integers(integers, count, 5)] = rng.choice([-2, 1], 5)
    kind, activity = np.append(rng.integers(0, 2, 5), rng.integers(0, 4, 7)), matrix @ planted
    row_lower = np.where(kind == 0, -np.inf, activity - rng.uniform(0, 2, 12) * (kind != 3))
    row_upper = np.where(kind == 1, np.inf, activity + rng.uniform(0, 2, 12) * (kind != 3))
    lower[~integer & (rng.random(count) < 0.15)], upper[~integer & (rng.random(count) < 0.15)] = -np.inf, np.inf
    return matrix, row_lower, row_upper, lower, upper, integer


def test_no_cut_removes_an_integer_point():
    checked = 0
    for seed in range(150):
        matrix, row_lower, row_upper, lower, upper, integer = system = random_system(seed)
        known = {"constraints": LinearConstraint(matrix, row_lower, row_upper), "bounds": Limits(lower, upper)}
        relaxed = milp(np.random.default_rng(seed).normal(size=len(lower)), **known)
        if relaxed.status:
            continue
        cuts = cuts_at(relaxed.x, *system)
        for row, limit in zip(cuts.matrix.toarray(), cuts.upper, strict=True):
            assert row @ relaxed.x > limit + 0.01
            assert -milp(-row, integrality=integer, options={"mip_rel_gap": 0}, **known).fun <= limit + 1e-5, seed
            checked += 1
    assert checked > 100


def with_knapsack(seed):
    """Sites within a budget that binds."""
    problem = facilities(seed)
    return replace(problem, first=problem.first.replace(row_upper=8.5))


@pytest.mark.parametrize("seed", range(3))
def test_rounds_raise_the_bound_keep_the_optimum_and_are_saved(seed):
    problem = loaded(with_knapsack(seed))
    box, cuts = Probing(problem).domain.box, SeparatedCuts.restored(problem, {})
    for turn in range(3):
        relaxed = sspar.solve(cuts.apply(problem).relaxed(), "extensive", threads=1)
        cuts = cuts.against(problem, box, relaxed.solution, turn) or cuts
    tightened = SeparatedCuts.restored(problem, cuts.save()).apply(problem)
    assert tightened.first.rows > problem.first.rows
    assert tightened.second.rows > problem.second.rows
    (_, weak), (_, strong), (_, optimum) = map(by_highs, (problem.relaxed(), tightened.relaxed(), problem))
    assert weak + 0.1 * (optimum - weak) < strong <= optimum + 1e-6
    assert by_highs(tightened)[1] == pytest.approx(optimum)
