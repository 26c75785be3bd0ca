"""Infeasibility as the optimum of a program that is always feasible, which needs no ray from the solver."""

import numpy as np
from scipy import sparse

from sspar.problem.stage import Stage


def elastic(program: Stage) -> Stage:
    """The least total amount by which the rows must give way. Its duals are a feasibility cut.

    The new columns come last, so the entries of `program` keep their positions.
    """
    identity, ones = sparse.eye_array(program.rows, format="csc"), np.ones(2 * program.rows)
    return Stage(
        np.append(np.zeros(program.columns), ones),
        sparse.hstack([program.matrix, identity, -identity], format="csc"),
        technology=program.technology,
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        lower=np.append(program.lower, 0 * ones),
        upper=np.append(program.upper, np.inf * ones),
    )
