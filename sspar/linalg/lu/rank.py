"""A largest regular square part of a sparse matrix."""

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.compiled.kernel import kernel
from sspar.linalg.lu.factors import Factors
from sspar.linalg.lu.markowitz import WORKSPACE_FULL, Elimination, factorize


def pivots(matrix: sparse.csc_array) -> tuple[Ints, Ints]:
    """All the rows in an order of elimination, and the column of each. The last may get no pivot, and have NONE."""
    rows, columns = matrix.shape
    # The factors get no room, as only the order is wanted.
    active, factors = Elimination.sized(rows, columns, matrix.nnz), Factors.empty(1, rows, 0, 0)
    active.columns = columns
    active.given_start[:], active.given_index[:], active.given_value[:] = matrix.indptr, matrix.indices, matrix.data
    while _eliminate(active, factors) == WORKSPACE_FULL:
        active.grow()
    return np.argsort(active.step_of_row), active.column_of_step.astype(np.int64)


@kernel
def _eliminate(active: Elimination, factors: Factors) -> int:
    return factorize(active, factors, 0, 1.0)
