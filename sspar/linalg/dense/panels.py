"""The local work of the distributed factorization and solves. Matrices are indexed [column, row], rows adjacent."""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import kernel_for
from sspar.linalg.dense.blocks import add_matrix_vector, substitute, subtract_product
from sspar.linalg.dense.cholesky import Limits, diagonal_to_scale, factor_block, solve_panel

# Along the diagonal, columns are updated this many at a time, and half of each such square is wasted work.
STEP_WIDTH = 64
# Rows that are transposed together: what they write stays in the first-level cache.
TILE_ROWS = 64


@kernel_for("f8[::1]")
def scale_pivots(diagonal: Floats) -> Limits:
    """See `diagonal_to_scale`."""
    return diagonal_to_scale(diagonal)


@kernel_for("f8[:, :], f8[::1], UniTuple(f8, 2), f8[::1]")
def factor_diagonal(block: Floats, scale: Floats, limits: Limits, backup: Floats) -> int:
    """See `factor_block`."""
    return factor_block(block.T, scale, limits, backup)


@kernel_for("f8[:, :], f8[:, :]")
def divide_rows(panel: Floats, block: Floats) -> None:
    """panel ← panel L⁻ᵀ."""
    solve_panel(panel.T, block.T)


@kernel_for("f8[:, :], f8[:, :], f8[:, :], intp[::1]")
def update_staircase(trailing: Floats, left: Floats, right: Floats, first_rows: Ints) -> None:
    """trailing −= left rightᵀ, in each column j from `first_rows[j]` down, and in a few entries above that.

    The staircase is covered by one rectangle for each half, quarter, eighth and so on, since dgemm is fastest on large
    matrices. `first_rows` has one more entry than there are columns: the number of rows. `right` is indexed
    [row, column], as `take_rows` gives it.
    """
    c, a, b = trailing.T, left.T, right
    count = c.shape[1]
    for start in range(0, count, STEP_WIDTH):
        stop = min(start + STEP_WIDTH, count)
        rows = slice(first_rows[start], first_rows[stop])
        subtract_product(c[rows, start:stop], a[rows, :], b[start:stop, :])
        # As in `solve_panel`, the half that ends here has a rectangle below it, beside the next half's steps.
        finished = start // STEP_WIDTH + 1
        half = (finished & -finished) * STEP_WIDTH
        if stop < count:
            rows, columns = slice(first_rows[stop], first_rows[min(stop + half, count)]), slice(stop - half, stop)
            subtract_product(c[rows, columns], a[rows, :], b[columns, :])


@kernel_for("f8[:, :], intp[::1], f8[:, ::1]")
def take_rows(panel: Floats, rows: Ints, target: Floats) -> None:
    """target[i] ← row `rows[i]` of the panel."""
    for top in range(0, rows.size, TILE_ROWS):
        for start in range(0, len(panel), 8):
            columns = panel[start : start + 8]
            for i in range(top, min(top + TILE_ROWS, rows.size)):
                row, line = np.uintp(rows[i]), target[i, start:]
                for j in range(len(columns)):
                    line[j] = columns[j, row]


@kernel_for("f8[::1], f8[:, :], f8[::1], boolean")
def add_product(y: Floats, panel: Floats, x: Floats, transposed: bool) -> None:
    """y += panel x, or panelᵀ x."""
    add_matrix_vector(y, panel.T, x, transposed)


@kernel_for("f8[::1], f8[:, :], boolean")
def divide_vector(x: Floats, block: Floats, transposed: bool) -> None:
    """x ← L⁻¹ x, or L⁻ᵀ x."""
    substitute(x, block.T, transposed)
