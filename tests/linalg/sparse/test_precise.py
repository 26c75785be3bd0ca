"""The factors with 32 digits against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest

from sspar.linalg.sparse.analysis import analyse
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.precise import PreciseFactor, sum_of
from sspar.parallel.pool import ThreadPool

exact = np.vectorize(Fraction, otypes=[object])


def solve_exactly(matrix, rhs):
    table = np.hstack([matrix, rhs])
    for k in range(len(matrix)):
        table[k] /= table[k, k]
        for i in set(range(len(matrix))) - {k}:
            table[i] -= table[i, k] * table[k]
    return table[:, len(matrix) :]


def assert_close(doubled, expected, share):
    error = np.abs(exact(doubled.real) + exact(doubled.imag) - expected).max()
    assert error <= share * np.abs(expected).max()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("spread", "share"), [(0, 1e-28), (14, 1e-13)])
@pytest.mark.parametrize("seed", range(3))
def test_complement_and_solves(seed, spread, share, threads):
    """Quasi-definite matrices, with pivots of up to 10^±`spread` that would leave double precision no digit."""
    rng, interior, border, weights = np.random.default_rng(seed), 12, 3, np.array([0.5, 0.3, 0.2])
    signs = np.repeat([1.0, -1.0], [7, 5])
    pattern = np.zeros((interior + border,) * 2, bool)
    pattern[7:interior, :7], pattern[interior:, 7:interior] = rng.random((5, 7)) < 0.4, rng.random((border, 5)) < 0.6
    pattern[range(interior), range(interior)] = True
    rows, columns = np.nonzero(pattern)
    values = rng.normal(size=(3, len(rows)))
    values[:, rows == columns] = signs * 10 ** rng.uniform(-spread, spread, (3, interior))
    rhs, given = rng.normal(size=(3, interior)), rng.normal(size=border)

    matrices = BorderedMatrices(interior, border, rows, columns, values[0], np.zeros((1, 0)), np.ones((1, 1)))
    with ThreadPool(threads) as pool:
        factor = PreciseFactor(analyse(matrices, np.zeros(len(pattern), bool), 1), rows, columns, signs, weights, pool)
        complement, pull = sum_of(factor.factor(values)), sum_of(factor.forward(rhs))
        solved = factor.backward(given.astype(complex))

    total = exact(np.zeros((border, border + 1)))
    for s, weight in enumerate(weights):
        whole = np.zeros(pattern.shape)
        whole[rows, columns] = whole[columns, rows] = values[s]
        inner, edge = exact(whole[:interior, :interior]), exact(whole[:interior, interior:])
        response = solve_exactly(inner, np.hstack([edge, exact(rhs[s, :, None])]))
        total -= Fraction(weight) * (edge.T @ response)
        assert_close(solved[s], response[:, -1] - response[:, :-1] @ exact(given), share)
    assert_close(complement, total[np.tril_indices(border)], share)
    assert_close(pull, total[:, -1], share)
