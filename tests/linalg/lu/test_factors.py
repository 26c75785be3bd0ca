"""The LU factors against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from sspar.compiled.kernel import kernel
from sspar.linalg.lu.factors import Factors, is_full, replace_column, solve, solve_transposed
from sspar.linalg.lu.markowitz import DONE, NONE, WORKSPACE_FULL, Elimination, factorize
from sspar.linalg.lu.vector import WorkVector, add, drain


@kernel
def factorize_kernel(active, factors, matrix):
    return factorize(active, factors, matrix, -1.0)


@kernel
def solve_kernel(factors, matrix, work, vector, transposed, replaced):
    for at in range(len(vector)):
        if vector[at]:
            add(work, at, vector[at])
    if transposed:
        solve_transposed(factors, matrix, work)
    else:
        solve(factors, matrix, work)
    pivot = work.values[max(replaced, 0)]
    count = drain(work)
    if replaced >= 0:
        replace_column(factors, matrix, replaced, pivot, work.index, work.packed, count)
    return count, is_full(factors, matrix)


class Factored:
    """`square` is the matrix that the factors claim to be of, with its rows and columns in the order of the steps."""

    def __init__(self, dense):
        rows, columns = dense.shape
        given = sparse.csc_array(dense)
        active, self.factors = Elimination.sized(rows, columns, given.nnz), Factors.empty(2, rows, 0, 10)
        active.columns, active.given_start[:], active.given_index[:] = columns, given.indptr, given.indices
        active.given_value[:] = given.data
        while (result := factorize_kernel(active, self.factors, 1)) != DONE:
            (active if result == WORKSPACE_FULL else self.factors).grow()
        self.rank, self.work = (active.column_of_step != NONE).sum(), WorkVector.zeros(rows)
        permuted = np.hstack([dense, np.zeros((rows, 1))])[self.factors.row_of_step[1]]
        self.square = np.where(active.column_of_step == NONE, -np.eye(rows), permuted[:, active.column_of_step])

    def solve(self, vector, transposed=False, replaced=-1):
        count, self.is_full = solve_kernel(self.factors, 1, self.work, vector, transposed, replaced)
        assert not self.work.values.any()
        assert not self.work.bits.any()
        return np.bincount(self.work.index[:count], self.work.packed[:count], len(vector))

    def check(self, rng):
        order = len(self.square)
        for vector in (rng.normal(size=order), np.eye(order)[rng.integers(order)]):
            for transposed, matrix in ((False, self.square), (True, self.square.T)):
                solution = self.solve(vector, transposed)
                assert np.abs(matrix @ solution - vector).max() <= 1e-10 * (1 + np.abs(solution).max())


def random_matrix(rng, rows, columns, density):
    return rng.integers(-8, 9, (rows, columns)) / 4 * (rng.random((rows, columns)) < density)


@pytest.mark.parametrize("density", [0.0, 0.02, 0.08, 1.0])
@pytest.mark.parametrize("shape", [(1, 1), (5, 0), (64, 64), (65, 40), (40, 90), (200, 200)])
def test_any_shape_and_rank(shape, density):
    rng = np.random.default_rng(shape)
    dense = random_matrix(rng, *shape, density)
    if shape[1] > 3:
        dense[:, 2] = dense[:, 0] - 2 * dense[:, 1]
    factored = Factored(dense)
    assert factored.rank == (np.linalg.matrix_rank(dense) if dense.size else 0)
    factored.check(rng)


def test_a_tiny_singleton_is_not_a_pivot():
    factored = Factored(np.array([[1e-9], [1.0]]))
    assert factored.factors.row_of_step[1].tolist() == [1, 0]


def test_an_arrow_has_no_fill():
    arrow = 4 * np.eye(100)
    arrow[0, 1:] = arrow[1:, 0] = 1.0
    assert Factored(arrow).factors.used[1] == 2 * 2 * 99


def test_columns_are_replaced_until_the_factors_are_full():
    rng = np.random.default_rng(0)
    factored = Factored(random_matrix(rng, 70, 70, 0.1) + 5 * np.eye(70))
    for _ in range(10):
        column = random_matrix(rng, 70, 1, 0.2)[:, 0]
        position = int(np.abs(factored.solve(column)).argmax())
        assert not factored.is_full
        factored.solve(column, replaced=position)
        factored.square[:, position] = column
        factored.check(rng)
    assert factored.is_full
