"""Checks that share no code with the simplex method: HiGHS's optimum, and a basis solved by SuperLU."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import sspar
from sspar.parallel.world import world
from sspar.problem.extensive_form import extensive_form

TOLERANCE = 1e-6


def whole(problem):
    return extensive_form(problem, [problem.scenarios.load(range(problem.scenarios.count))])


def assert_optimal_basis(problem, result, program=None):
    """The states alone must give a primal and dual feasible vertex with the result's objective. Collective."""
    basis = result.basis.gathered(world())
    if basis is None:
        return
    program = program or whole(problem)
    parts = (basis.first_columns, basis.second_columns, basis.first_rows, basis.second_rows)
    states = np.concatenate([part.ravel() for part in parts])
    matrix = sparse.hstack([program.matrix, -sparse.eye_array(program.rows)], format="csc")
    lower, upper = np.append(program.lower, program.row_lower), np.append(program.upper, program.row_upper)
    cost, basic = np.append(program.cost, np.zeros(program.rows)), states == 0
    assert basic.sum() == program.rows
    assert np.isinf([lower[states == 3], upper[states == 3]]).all()

    values, prices = np.select([states == 1, states == 2], [lower, upper], 0.0), np.zeros(0)
    if program.rows:
        factors = splu(matrix[:, basic])
        values[basic] = factors.solve(-(matrix @ values))
        prices = factors.solve(cost[basic], "T")
    size = 1 + np.append(abs(values[: program.columns]), abs(program.matrix) @ abs(values[: program.columns]))
    assert (np.maximum(lower - values, values - upper) <= TOLERANCE * size).all()
    reduced = cost - matrix.T @ prices
    wrong = np.select([lower == upper, states == 1, states == 2], [0.0, -reduced, reduced], abs(reduced))
    assert (wrong <= TOLERANCE * (1 / problem.scenarios.count + abs(cost) + abs(matrix.T) @ abs(prices))).all()
    assert_close(problem.sign * (cost @ values + program.offset), result.objective)


def assert_close(value, reference, tolerance=1e-7):
    assert abs(value - reference) <= tolerance * max(abs(reference), 1.0), (value, reference)


def assert_matches_highs(problem, result):
    expected = sspar.solve(problem, "extensive", threads=1)
    assert result.status == expected.status
    if expected.status == "optimal":
        assert_close(result.objective, expected.objective)
        assert_optimal_basis(problem, result)
