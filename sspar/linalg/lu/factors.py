"""The factors of a set of square matrices of one order, their solves, and their updates.

A matrix is P'LU, with its columns numbered by the step that eliminated them. Vectors are indexed by step on both
sides: row i of the matrix is entry `step_of_row[i]`. An update multiplies the inverse from the left by an eta matrix

    I − e_k e_k' + v w'

for sparse v and w, where the middle term may be absent. Replacing a column is the case w = e_k.
"""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.native import highest_bit, lowest_bit, word, words
from sspar.compiled.struct import Struct
from sspar.linalg.lu.vector import TINY, WorkVector, add

# Each triangle is stored by columns and by rows, so that every solve scatters and skips zeros.
L_COLUMNS, U_COLUMNS, U_ROWS, L_ROWS = words(4)
NO_PIVOT = word(-1)


class Factors(Struct):
    """Each array has a row for each matrix. `index` and `value` hold the triangles and then the etas, up to `used`.

    Line k of a triangle's `part` begins at `start[4k + part]`. Eta t has v from `marks[2t]`, w from `marks[2t + 1]`,
    and k in `pivots[t]`. `inverse` holds the reciprocals of U's diagonal.
    """

    order: int
    eta_limit: int
    step_of_row: Ints
    row_of_step: Ints
    start: Ints
    inverse: Floats
    index: Ints
    value: Floats
    used: Ints
    etas: Ints
    marks: Ints
    pivots: Ints

    @classmethod
    def empty(cls, count: int, order: int, capacity: int, eta_limit: int) -> "Factors":
        return cls(
            order=order,
            eta_limit=eta_limit,
            step_of_row=np.empty((count, order), np.uint32),
            row_of_step=np.empty((count, order), np.uint32),
            start=np.empty((count, 4 * order + 4), np.uint32),
            inverse=np.empty((count, order)),
            index=np.empty((count, capacity), np.uint32),
            value=np.empty((count, capacity)),
            used=np.zeros(count, np.int64),
            etas=np.zeros(count, np.int64),
            marks=np.empty((count, 2 * eta_limit + 3), np.uint32),
            pivots=np.empty((count, eta_limit + 1), np.int32),
        )

    def grow(self) -> None:
        """Make room for half as many entries again, and keep those there are."""
        for name in ("index", "value"):
            old = getattr(self, name)
            new = np.empty((len(old), old.shape[1] * 3 // 2 + 16), old.dtype)
            new[:, : old.shape[1]] = old
            setattr(self, name, new)


@inlined
def _eliminate(factors: Factors, matrix: int, part: int, step: int, work: WorkVector) -> None:
    at = np.uint32(step)
    amount = work.values[at]
    if abs(amount) <= TINY:
        work.values[at] = 0.0
        return
    if part == U_COLUMNS or part == U_ROWS:  # noqa: SIM109  (two comparisons compile faster than a tuple)
        amount *= factors.inverse[matrix][at]
        work.values[at] = amount
    start, index, value = factors.start[matrix], factors.index[matrix], factors.value[matrix]
    for entry in range(start[4 * at + part], start[4 * at + 4 + part]):
        add(work, index[entry], -amount * value[entry])


@subroutine
def _substitute(factors: Factors, matrix: int, ascending: int, descending: int, work: WorkVector) -> None:
    bits = work.bits
    for at in range(len(bits)):
        pending = bits[at]
        while pending:
            bit = lowest_bit(pending)
            _eliminate(factors, matrix, ascending, 64 * at + bit, work)
            pending = bits[at] & (-2 << bit)
    for at in range(len(bits) - 1, -1, -1):
        pending = bits[at]
        while pending:
            bit = highest_bit(pending)
            _eliminate(factors, matrix, descending, 64 * at + bit, work)
            pending = bits[at] & ~(-1 << bit)


@inlined
def _apply_eta(factors: Factors, matrix: int, eta: int, gather: int, scatter: int, work: WorkVector) -> None:
    marks, index, value = factors.marks[matrix], factors.index[matrix], factors.value[matrix]
    product = 0.0
    for entry in range(marks[gather], marks[gather + 1]):
        product += value[entry] * work.values[index[entry]]
    if factors.pivots[matrix, eta] != NO_PIVOT:
        work.values[factors.pivots[matrix, eta]] = 0.0
    if abs(product) > TINY:
        for entry in range(marks[scatter], marks[scatter + 1]):
            add(work, index[entry], product * value[entry])


@subroutine
def solve(factors: Factors, matrix: int, work: WorkVector) -> None:
    """Overwrite `work` with the inverse times it."""
    _substitute(factors, matrix, L_COLUMNS, U_COLUMNS, work)
    for eta in range(factors.etas[matrix]):
        _apply_eta(factors, matrix, eta, 2 * eta + 1, 2 * eta, work)


@subroutine
def solve_transposed(factors: Factors, matrix: int, work: WorkVector) -> None:
    """Overwrite `work` with the transposed inverse times it."""
    for eta in range(factors.etas[matrix] - 1, -1, -1):
        _apply_eta(factors, matrix, eta, 2 * eta, 2 * eta + 1, work)
    _substitute(factors, matrix, U_ROWS, L_ROWS, work)


@inlined
def push(factors: Factors, matrix: int, index: int, value: float) -> None:
    """Add an entry to the eta being written: those of v, then `end_column`, those of w, then `end_eta`."""
    at = factors.used[matrix]
    factors.index[matrix, at], factors.value[matrix, at] = index, value
    factors.used[matrix] = at + 1


@inlined
def end_column(factors: Factors, matrix: int) -> None:
    factors.marks[matrix, 2 * factors.etas[matrix] + 1] = factors.used[matrix]


@inlined
def end_eta(factors: Factors, matrix: int, pivot: int) -> None:
    eta = factors.etas[matrix]
    factors.pivots[matrix, eta], factors.marks[matrix, 2 * eta + 2] = pivot, factors.used[matrix]
    factors.etas[matrix] = eta + 1


@subroutine
def replace_column(
    factors: Factors, matrix: int, position: int, pivot: float, index: Ints, value: Floats, count: int
) -> None:
    """Replace a column by one whose solve has `count` packed entries, with `pivot` in place of that at `position`."""
    for entry in range(count):
        if index[entry] != position:
            push(factors, matrix, index[entry], -value[entry] / pivot)
    push(factors, matrix, position, 1.0 / pivot)
    end_column(factors, matrix)
    push(factors, matrix, position, 1.0)
    end_eta(factors, matrix, position)


@inlined
def is_full(factors: Factors, matrix: int) -> bool:
    """Whether the matrix must be factored anew. If not, there is room for two more replacements."""
    room = factors.index.shape[1] - factors.used[matrix]
    return factors.etas[matrix] >= factors.eta_limit or room < 2 * factors.order + 2
