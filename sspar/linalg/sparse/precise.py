"""A partial LDLᵀ factorization with 32 digits, for matrices that double precision cannot factor without pivoting.

It goes row by row and one matrix at a time, and so takes some ten times as long as `partial`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.compiled.double_double import add, multiply, reciprocal
from sspar.compiled.kernel import kernel
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.parallel.pool import ThreadPool

Doubled = NDArray[np.complex128]
"""Numbers in the form of `compiled.double_double`."""

# A pivot is what remains of a sum. Below this share of the sum's terms it is rounding error, and is raised to it.
_PIVOT_FLOOR = 1e-30


class _Pattern(NamedTuple):
    """In the elimination order: L below its diagonal by columns, the same by rows, and the matrix's lower triangle.

    `stored_at` is where an entry of a row stands by columns, and `given_at` where one of the matrix is in its values.
    """

    column_start: Ints
    row: Ints
    row_start: Ints
    column: Ints
    stored_at: Ints
    given_start: Ints
    given_column: Ints
    given_at: Ints
    signs: Floats


class PreciseFactor:
    """Factors of matrices [[K_s, B_s], [B_sᵀ, 0]] that share the pattern of `analysis`, one for each of `weights`.

    Entries are at `rows` and `columns`, in either triangle, and those at one place add up. `signs` are those of the
    pivots. A sum over the matrices is returned in *parts*: rows of doubles that are yet to be added without rounding.
    """

    def __init__(
        self, analysis: SymbolicAnalysis, rows: Ints, columns: Ints, signs: Floats, weights: Floats, pool: ThreadPool
    ) -> None:
        self._weights, self._pool = weights, pool
        self._position, self._border = analysis.position[: analysis.interior], analysis.size - analysis.interior
        self._pattern = _pattern(analysis, rows, columns, signs)
        self._factors = np.empty((len(weights), len(self._pattern.row)), complex)
        self._inverse_pivots = np.empty((len(weights), analysis.interior), complex)
        self._vectors = np.empty((len(weights), analysis.size), complex)

    def factor(self, values: Floats) -> Floats:
        """`values` has a row for each matrix. Returns −Σ weight BᵀK⁻¹B in parts, as a lower triangle by rows."""

        def task(_thread: int, start: int, stop: int) -> Doubled:
            schur = np.zeros(self._border * (self._border + 1) // 2, complex)
            own, work = slice(start, stop), np.zeros(self._vectors.shape[1], complex)
            factors, pivots = self._factors[own], self._inverse_pivots[own]
            _factor(self._pattern, values[own], self._weights[own], factors, pivots, work, schur)
            return schur

        return _parts(self._pool.split(len(self._weights), task))

    def forward(self, rhs: Doubled | Floats) -> Floats:
        """Begin to solve with a row of `rhs` for each matrix. Returns −Σ weight BᵀK⁻¹rhs in parts."""
        self._vectors[:, len(self._position) :] = 0.0
        self._vectors[:, self._position] = rhs

        def task(_thread: int, start: int, stop: int) -> Doubled:
            own, pull = slice(start, stop), np.zeros(self._border, complex)
            _forward(self._pattern, self._weights[own], self._factors[own], self._vectors[own], pull)
            return pull

        return _parts(self._pool.split(len(self._weights), task))

    def backward(self, border: Doubled) -> Doubled:
        """Finish the solve: K⁻¹(rhs − B `border`), with a row for each matrix."""
        self._vectors[:, len(self._position) :] = border

        def task(_thread: int, start: int, stop: int) -> None:
            own = (array[start:stop] for array in (self._factors, self._inverse_pivots, self._vectors))
            _backward(self._pattern, *own)

        self._pool.split(len(self._weights), task)
        return self._vectors[:, self._position]


def sum_of(parts: Floats) -> Doubled:
    total = np.zeros(parts.shape[1], complex)
    _add_up(parts, total)
    return total


def _parts(sums: list[Doubled]) -> Floats:
    return np.array([half for own in sums for half in (own.real, own.imag)])


def _pattern(analysis: SymbolicAnalysis, rows: Ints, columns: Ints, signs: Floats) -> _Pattern:
    structure, size, interior = analysis.structure, analysis.size, analysis.interior
    supernodes = len(structure.first) - 1
    members = sparse.csc_array((np.ones(interior), np.arange(interior), structure.first), shape=(size, supernodes))
    below = sparse.csc_array((np.ones(len(structure.rows)), structure.rows, structure.row_start), shape=members.shape)
    by_columns = sparse.tril((members + below) @ members[:interior].T, -1, format="csc")
    by_columns.sort_indices()
    numbered = np.arange(by_columns.nnz), by_columns.indices, by_columns.indptr
    by_rows = sparse.csc_array(numbered, (size, interior)).tocsr()
    ends = analysis.position[rows], analysis.position[columns]
    given_at = np.argsort(np.maximum(*ends), kind="stable")
    given_start = np.searchsorted(np.maximum(*ends)[given_at], np.arange(size + 1))
    indices = (
        *(by_columns.indptr, by_columns.indices, by_rows.indptr, by_rows.indices, by_rows.data),
        *(given_start, np.minimum(*ends)[given_at], given_at),
    )
    return _Pattern._make([*(index.astype(np.uint32) for index in indices), signs[np.argsort(structure.position)]])


@kernel
def _factor(
    pattern: _Pattern,
    values: Floats,
    weights: Floats,
    factors: Doubled,
    inverse_pivots: Doubled,
    work: Doubled,
    schur: Doubled,
) -> None:
    """Row k of L solves a triangular system with the rows above it. `work` is zero on entry and on return."""
    interior = len(pattern.signs)
    for s in range(len(weights)):
        factor = factors[s]
        for k in range(len(work)):
            for at in range(pattern.given_start[k], pattern.given_start[k + 1]):
                j = pattern.given_column[at]
                work[j] = add(work[j], complex(values[s, pattern.given_at[at]]))
            pivot, terms = work[k], abs(work[k].real)
            for at in range(pattern.row_start[k], pattern.row_start[k + 1]):
                j, own = pattern.column[at], pattern.stored_at[at]
                negated, work[j] = -work[j], 0.0
                for above in range(pattern.column_start[j], own):
                    i = pattern.row[above]
                    work[i] = add(work[i], multiply(factor[above], negated))
                factor[own] = -multiply(negated, inverse_pivots[s, j])
                term = multiply(factor[own], negated)
                pivot = add(pivot, term)
                terms = terms + abs(term.real)
            if k < interior:
                if pivot.real * pattern.signs[k] < _PIVOT_FLOOR * terms:
                    pivot = complex(pattern.signs[k] * max(_PIVOT_FLOOR * terms, abs(pivot.real)))
                inverse_pivots[s, k], work[k] = reciprocal(pivot), 0.0
                continue
            work[k] = pivot
            first = (k - interior) * (k - interior + 1) // 2 - interior
            for j in range(interior, k + 1):
                schur[first + j] = add(schur[first + j], multiply(work[j], complex(weights[s])))
                work[j] = 0.0


@kernel
def _forward(pattern: _Pattern, weights: Floats, factors: Doubled, vectors: Doubled, pull: Doubled) -> None:
    interior = len(pattern.signs)
    for s in range(len(weights)):
        factor, vector = factors[s], vectors[s]
        for j in range(interior):
            negated = -vector[j]
            for at in range(pattern.column_start[j], pattern.column_start[j + 1]):
                vector[pattern.row[at]] = add(vector[pattern.row[at]], multiply(factor[at], negated))
        for j in range(len(pull)):
            pull[j] = add(pull[j], multiply(vector[interior + j], complex(weights[s])))


@kernel
def _backward(pattern: _Pattern, factors: Doubled, inverse_pivots: Doubled, vectors: Doubled) -> None:
    for s in range(len(vectors)):
        factor, vector = factors[s], vectors[s]
        for j in range(len(pattern.signs) - 1, -1, -1):
            value = multiply(vector[j], inverse_pivots[s, j])
            for at in range(pattern.column_start[j], pattern.column_start[j + 1]):
                value = add(value, -multiply(factor[at], vector[pattern.row[at]]))
            vector[j] = value


@kernel
def _add_up(parts: Floats, total: Doubled) -> None:
    for part in range(len(parts)):
        for j in range(len(total)):
            total[j] = add(total[j], complex(parts[part, j]))
