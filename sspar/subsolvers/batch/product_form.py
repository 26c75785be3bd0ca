"""The inverse of a small simplex basis as a product of elementary matrices, cheap enough to form for every scenario.

The constraint matrix is [W, I]: variable j < n is column j of W, and n + i is the slack of row i. Each basic variable
takes the place of its pivot row, so that solves need no permutation.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, subroutine
from sspar.problem.basis_states import BASIC

# The first state of a scenario that has no basis yet.
UNKNOWN = -1

MOST_UPDATES = 40
# The product form fills in where a basis is not triangular. Beyond this many such columns HiGHS's LU is faster.
LARGEST_NUCLEUS = 400
# A pivot must be this share of its column's largest entry, and at least the second figure.
PIVOT_THRESHOLD = 0.1
SMALLEST_PIVOT = 1e-9
# A smaller entry is rounding, and is not stored.
NEGLIGIBLE = 1e-14


class Matrix(NamedTuple):
    """W by columns, and its pattern by rows, whose entry e has the value `values[row_entry[e]]`."""

    start: Ints
    row: Ints
    values: Floats
    row_start: Ints
    row_column: Ints
    row_entry: Ints


class Etas(NamedTuple):
    """Elementary matrix k divides entry `row[k]` by its pivot, then takes multiples of it from the entries `other`.

    `sizes` holds the number of matrices, and how many of them are updates.
    """

    sizes: Ints
    row: Ints
    inverse_pivot: Floats
    start: Ints
    other: Ints
    value: Floats


class Scratch(NamedTuple):
    """`column` and `marked` are all zero between calls."""

    row_count: Ints
    row_members: Ints
    column_count: Ints
    members: Ints
    stack: Ints
    late: Ints
    column: Floats
    marked: Ints


def allocate(rows: int, columns: int, entries: int) -> tuple[Etas, Scratch]:
    most, room = rows + MOST_UPDATES + 1, entries + rows * (min(rows, 100) + MOST_UPDATES + 2)
    row, start, index = (np.zeros(length, np.uint32) for length in (most, most + 1, room))
    counts = [np.zeros(rows + columns, np.int32) for _ in range(6)]
    etas = Etas(np.zeros(2, np.int64), row, np.zeros(most), start, index, np.zeros(room))
    return etas, Scratch._make([*counts, np.zeros(rows), np.zeros(rows, np.uint8)])


@inlined
def solve(etas: Etas, vector: Floats) -> None:
    """Overwrite `vector` with B⁻¹ times it."""
    for k in range(etas.sizes[0]):
        term = vector[etas.row[k]]
        if term != 0.0:
            term *= etas.inverse_pivot[k]
            vector[etas.row[k]] = term
            for e in range(etas.start[k], etas.start[k + 1]):
                vector[etas.other[e]] -= etas.value[e] * term


@inlined
def solve_transposed(etas: Etas, vector: Floats) -> None:
    """Overwrite `vector` with B⁻ᵀ times it."""
    for back in range(etas.sizes[0]):
        k = np.uint32(etas.sizes[0] - 1 - back)
        term = vector[etas.row[k]]
        for e in range(etas.start[k], etas.start[k + 1]):
            term -= etas.value[e] * vector[etas.other[e]]
        vector[etas.row[k]] = term * etas.inverse_pivot[k]


@inlined
def close_eta(etas: Etas, row: int, pivot: float, end: int | np.int64) -> None:
    """Finish the matrix whose other entries have been written up to `end`."""
    k = etas.sizes[0]
    etas.row[k] = row
    etas.inverse_pivot[k] = 1.0 / pivot
    etas.start[k + 1] = end
    etas.sizes[0] = k + 1


@inlined
def _append_column(matrix: Matrix, j: int, row: int, etas: Etas) -> bool:
    end, pivot = np.int64(etas.start[etas.sizes[0]]), 0.0
    for e in range(matrix.start[j], matrix.start[j + 1]):
        if matrix.row[e] == row:
            pivot = matrix.values[e]
        else:
            etas.other[end], etas.value[end] = matrix.row[e], matrix.values[e]
            end += 1
    close_eta(etas, row, pivot, end)
    return abs(pivot) > SMALLEST_PIVOT


@subroutine
def factor(matrix: Matrix, status: Ints, basic: Ints, etas: Etas, scratch: Scratch) -> bool:
    """Write `etas`, and `basic`, the variable of each row. False if the basis is singular or too far from triangular.

    Columns that are alone in a row come first and those with a single row last: neither causes fill.
    """
    etas.sizes[0] = etas.sizes[1] = 0
    members = _count_entries(matrix, status, basic, scratch)
    if members < 0 or not _take_row_singletons(matrix, basic, etas, scratch):
        return False
    first = etas.sizes[0]
    late = _find_column_singletons(matrix, members, basic, scratch)
    if members - first - late > LARGEST_NUCLEUS:
        return False
    for short in (True, False):
        for k in range(members):
            j = scratch.members[k]
            if scratch.column_count[j] >= 0 and (scratch.column_count[j] <= 2) == short:
                if not _eliminate(matrix, j, first, basic, etas, scratch):
                    return False
                scratch.column_count[j] = -1
    for k in range(late - 1, -1, -1):
        if not _append_column(matrix, basic[scratch.late[k]], scratch.late[k], etas):
            return False
    return True


@inlined
def _count_entries(matrix: Matrix, status: Ints, basic: Ints, scratch: Scratch) -> int:
    """Give slacks their rows and count what is left. Return the number of basic columns, or -1 if it is wrong.

    `row_members` is the exclusive or of a row's columns, which names the last one that remains.
    """
    columns = len(matrix.start) - 1
    open_rows = members = 0
    for i in range(len(basic)):
        basic[i] = columns + i if status[columns + i] == BASIC else -1
        open_rows += basic[i] < 0
        scratch.row_count[i] = scratch.row_members[i] = 0
    for j in range(columns):
        count = -1
        if status[j] == BASIC:
            count = 0
            for e in range(matrix.start[j], matrix.start[j + 1]):
                i = matrix.row[e]
                if basic[i] < 0:
                    count += 1
                    scratch.row_count[i] += 1
                    scratch.row_members[i] ^= j
            scratch.members[members] = j
            members += 1
        scratch.column_count[j] = count
    return members if members == open_rows else -1


@inlined
def _take_row_singletons(matrix: Matrix, basic: Ints, etas: Etas, scratch: Scratch) -> bool:
    top = 0
    for i in range(len(basic)):
        scratch.stack[top] = i
        top += scratch.row_count[i] == 1
    while top:
        top -= 1
        row = scratch.stack[top]
        j = scratch.row_members[row]
        if scratch.row_count[row] != 1 or not _append_column(matrix, j, row, etas):
            return False
        basic[row], scratch.column_count[j] = j, -1
        for e in range(matrix.start[j], matrix.start[j + 1]):
            i = matrix.row[e]
            if basic[i] < 0:
                scratch.row_count[i] -= 1
                scratch.row_members[i] ^= j
                scratch.stack[top] = i
                top += scratch.row_count[i] == 1
    return True


@inlined
def _find_column_singletons(matrix: Matrix, members: int, basic: Ints, scratch: Scratch) -> int:
    """Assign them their rows, list those in `scratch.late`, and return how many there are."""
    top = late = 0
    for k in range(members):
        scratch.stack[top] = scratch.members[k]
        top += scratch.column_count[scratch.members[k]] == 1
    while top:
        top -= 1
        j = scratch.stack[top]
        for e in range(matrix.start[j], matrix.start[j + 1]):
            row = matrix.row[e]
            if basic[row] < 0:
                basic[row] = j
                scratch.column_count[j] = -1
                scratch.late[late] = row
                late += 1
                for f in range(matrix.row_start[row], matrix.row_start[row + 1]):
                    other = matrix.row_column[f]
                    if scratch.column_count[other] > 0:
                        scratch.column_count[other] -= 1
                        scratch.stack[top] = other
                        top += scratch.column_count[other] == 1
    return late


@inlined
def _eliminate(matrix: Matrix, j: int, first: int, basic: Ints, etas: Etas, scratch: Scratch) -> bool:
    """One Gauss-Jordan step on column j, after the matrices from `first` on. It pivots in a short, stable row."""
    column, rows = scratch.column, scratch.stack
    size = 0
    for e in range(matrix.start[j], matrix.start[j + 1]):
        i = matrix.row[e]
        column[i] = matrix.values[e]
        scratch.marked[i] = 1
        rows[size] = i
        scratch.row_count[i] -= 1
        size += 1
    for k in range(first, etas.sizes[0]):
        term = column[etas.row[k]] * etas.inverse_pivot[k]
        if term != 0.0:
            column[etas.row[k]] = term
            for e in range(etas.start[k], etas.start[k + 1]):
                i = etas.other[e]
                column[i] -= etas.value[e] * term
                rows[size] = i
                size += scratch.marked[i] == 0
                scratch.marked[i] = 1
    least, row = SMALLEST_PIVOT, -1
    for k in range(size):
        if basic[rows[k]] < 0:
            least = max(least, PIVOT_THRESHOLD * abs(column[rows[k]]))
    for k in range(size):
        at = rows[k]
        if basic[at] < 0 and abs(column[at]) >= least and (row < 0 or scratch.row_count[at] < scratch.row_count[row]):
            row = at
    end, pivot = np.int64(etas.start[etas.sizes[0]]), column[row]
    fits = row >= 0 and end + len(matrix.row) + (MOST_UPDATES + 2) * len(basic) <= len(etas.other)
    for k in range(size):
        at = rows[k]
        if fits and at != row and abs(column[at]) > NEGLIGIBLE:
            etas.other[end], etas.value[end] = at, column[at]
            end += 1
        column[at], scratch.marked[at] = 0.0, 0
    if fits:
        basic[row] = j
        close_eta(etas, row, pivot, end)
    return bool(fits)
