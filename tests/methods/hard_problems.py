"""Small problems with the numbers that defeat a careless solver."""

import numpy as np
from scipy import sparse

from sspar import Scenario, Stage, build_problem
from tests.differential.twostage import Lp


def lossy_loop(length, loss, earning):
    """A flow that earns a little on each round, and so grows to its inflow over the loss. With its optimum."""
    rows, kept = np.eye(length) - np.eye(length, k=-1), 1 - loss
    rows[0, -1], inflow = -kept, np.eye(length)[0]
    second = Stage(-earning * inflow[::-1], rows, technology=-inflow[:, None], row_upper=0.0)
    problem = build_problem(Stage([-500.0], upper=1.0), second, lambda s: Scenario(row_upper=s / 2 * inflow), 3)
    return problem, -500 - earning * 1.5 / (1 - kept)


def blending(seed, rows=40, columns=60):
    """A sparse, degenerate LP in mixed units, feasible and bounded, with costs on a few columns."""
    rng = np.random.default_rng(seed)
    entries = rng.choice([-1, 1], (rows, columns)) * 10 ** rng.uniform(-2, 2, (rows, columns))
    matrix = entries.round(3) * (rng.random((rows, columns)) < 0.1)
    point = (10 ** rng.uniform(-1, 3, columns)).round(1) * (rng.random(columns) < 0.6)
    activity, is_equation = matrix @ point, rng.random(rows) < 0.5
    upper = activity + ~is_equation * rng.integers(0, 3, rows)
    cost = rng.normal(size=columns).round(2) * (rng.random(columns) < 0.2)
    bounds = np.zeros(columns), np.where(cost < 0, 2 * point + 1, np.inf)
    square = sparse.csc_array((columns, columns))
    return Lp(
        cost,
        *bounds,
        np.zeros(columns, bool),
        sparse.csc_array(matrix),
        np.where(is_equation, upper, -np.inf),
        upper,
        square,
    )


def narrow_miss(seed, gap, size=30):
    """A dense LP whose rows, times some positive weights, add up to 0 ≤ −`gap`. All but one of them can be met."""
    rng = np.random.default_rng(seed)
    matrix, weights = rng.integers(-99, 100, (size + 1, size)).astype(float), rng.integers(1, 9, size)
    matrix[-1] = -weights @ matrix[:-1]
    upper = matrix @ rng.integers(1, 99, size) - gap * np.eye(size + 1)[-1]
    columns = np.ones(size), np.zeros(size), np.full(size, np.inf), np.zeros(size, bool)
    return Lp(*columns, sparse.csc_array(matrix), np.full(size + 1, -np.inf), upper, sparse.csc_array((size, size)))
