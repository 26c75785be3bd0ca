"""Both eliminations against dense NumPy."""

import numpy as np
import pytest
from scipy import sparse

from sspar.compiled.lanes import from_batches, to_batches
from sspar.linalg.sparse.analysis import analyse
from sspar.linalg.sparse.backsolve import BacksolveFactor
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.partial import PartialFactor
from sspar.parallel.pool import ThreadPool

# columns, rows, border, density, scenarios
SHAPES = {
    "sparse": (60, 40, 9, 0.05, 11),
    "no_entries": (5, 4, 3, 0.0, 3),
    "no_border": (30, 20, 0, 0.2, 2),
    "no_interior": (0, 0, 4, 0.5, 2),
    "no_scenarios": (6, 5, 3, 0.4, 0),
    "fronts_wider_than_a_panel": (330, 300, 70, 0.06, 9),
    "one_large_scenario": (330, 300, 70, 0.06, 1),
    "border_split_by_columns": (150, 120, 530, 0.02, 9),
}


class System:
    """Quasi-definite matrices whose diagonals span `decades` orders of magnitude, in batches and written out."""

    def __init__(self, columns, rows, border, density, count, width, decades=6):
        rng = np.random.default_rng(columns + count)
        self.interior, self.count = columns + rows, count
        outer = sparse.random_array((rows, columns + border), density=density, rng=rng).tocoo()
        self.rows, self.columns = outer.row + columns, np.where(outer.col < columns, outer.col, outer.col + rows)
        shared = rng.normal(size=outer.nnz * 3 // 4)
        varying = rng.normal(size=(count, outer.nnz - len(shared)))
        self.weights = rng.uniform(0.1, 1, count)
        weights = to_batches(self.weights[:, None], width)
        weights.reshape(-1)[count:] = 0
        self.matrices = BorderedMatrices(
            self.interior, border, self.rows, self.columns, shared, to_batches(varying, width), weights
        )
        self.signs = np.repeat([1.0, -1.0], [columns, rows])
        self.diagonal = self.signs * 10 ** rng.uniform(-decades / 2, decades / 2, (count, self.interior))
        self.dense = np.zeros((count, self.interior + border, self.interior + border))
        self.dense[:, self.rows, self.columns] = np.hstack([np.tile(shared, (count, 1)), varying])
        self.dense += self.dense.transpose(0, 2, 1)
        self.dense[:, range(self.interior), range(self.interior)] = self.diagonal

    def factored(self, kind, pool):
        inside = np.maximum(self.rows, self.columns) < self.interior
        analysed = self.matrices.select(inside, 0) if kind is BacksolveFactor else self.matrices
        analysis = analyse(analysed, np.zeros(analysed.size, bool), 1e9)
        elimination = kind(self.matrices, analysis, pool)
        elimination.factor(to_batches(self.diagonal, self.matrices.width), 1e-30 * self.signs)
        return elimination


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * np.abs(expected).max(initial=0))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("width", [1, 8])
@pytest.mark.parametrize("kind", [PartialFactor, BacksolveFactor])
def test_schur_complement_and_solves(kind, width, shape):
    system = System(*SHAPES[shape], width)
    n, border, count = system.interior, system.matrices.border, system.count
    interior, coupling = system.dense[:, :n, :n], system.dense[:, :n, n:]
    rng = np.random.default_rng(0)
    rhs, x_border = rng.normal(size=(count, n)), rng.normal(size=border)
    solved = np.linalg.solve(interior, np.concatenate([coupling, rhs[:, :, None]], axis=2))
    reduced = -np.tensordot(system.weights, coupling.transpose(0, 2, 1) @ solved, 1)

    with ThreadPool(2) as pool:
        elimination = system.factored(kind, pool)
        for origin, start, stop in [(0, 0, border), (border // 4, border // 3, border // 2)]:
            strip = np.ones((stop - origin, border - origin))
            elimination.add_schur_columns(start, stop, strip)
            expected = np.ones((border, border))
            expected[start:stop] += reduced[start:stop, :border]
            assert_close(np.triu(strip), np.triu(expected[origin:stop, origin:]))
        out = system.matrices.vector()
        assert_close(elimination.forward(to_batches(rhs, width), out), reduced[:, -1])
        elimination.backward(x_border, out)
    assert_close(from_batches(out, count), solved[:, :, -1] - solved[:, :, :-1] @ x_border)


@pytest.mark.parametrize("width", [1, 8])
def test_product(width):
    system = System(*SHAPES["sparse"], width)
    n, rng = system.interior, np.random.default_rng(1)
    x, x_border = rng.normal(size=(system.count, n)), rng.normal(size=system.matrices.border)
    expected = np.einsum("sij,sj->si", system.dense, np.hstack([x, np.tile(x_border, (system.count, 1))]))
    out = system.matrices.vector()
    with ThreadPool(2) as pool:
        total = system.matrices.multiply(pool, to_batches(x, width), x_border, out, to_batches(system.diagonal, width))
    assert_close(from_batches(out, system.count), expected[:, :n])
    assert_close(total, system.weights @ expected[:, n:])


def test_dependent_rows_still_give_a_solution_of_a_consistent_system():
    matrix = np.array([[1.0, 2.0, 0.5], [0.3, 0.0, 1.0], [1.3, 2.0, 1.5]])
    rows, columns = np.nonzero(matrix)
    matrices = BorderedMatrices(6, 0, rows + 3, columns, matrix[rows, columns], np.zeros((1, 0)), np.ones((1, 1)))
    diagonal = np.array([[1e-6, 1e-3, 1e-5, 0, 0, 0]])
    whole = np.block([[np.diag(diagonal[0, :3]), matrix.T], [matrix, np.zeros((3, 3))]])
    rhs, out = whole @ np.arange(1.0, 7.0), matrices.vector()
    with ThreadPool() as pool:
        factor = PartialFactor(matrices, analyse(matrices, np.arange(6) < 3, 1), pool)
        factor.factor(diagonal, np.repeat([1e-30, -1e-30], 3))
        factor.forward(rhs[None], out)
        factor.backward(np.zeros(0), out)
    np.testing.assert_allclose(whole @ out[0], rhs, atol=1e-7)
