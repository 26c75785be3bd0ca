"""The Schur complement from the border rows of a partial factor: −Σ_s weight_s L_B D L_Bᵀ.

A panel's rows are stored with the lanes innermost, so to BLAS the border rows of a whole batch are one matrix
whose inner dimension runs over the panel's columns and the scenarios. One product sums over both.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.compiled import blas
from sspar.compiled.kernel import inlined, kernel, subroutine
from sspar.compiled.lanes import Pointer, batched_zeros, doubles, lane_sum, lanes, width_of
from sspar.linalg.sparse.analysis import Structure, first_at_least, triangle
from sspar.linalg.sparse.fronts import TILE, BatchedFactors, eight_dots
from sspar.linalg.sparse.matrices import BorderedMatrices

# A front with fewer border rows, or a shorter inner dimension, does not repay a call to BLAS.
_BLAS_ROWS = 24
_BLAS_DEPTH = 8
# Lanes need no packing, and so beat BLAS on a panel that has this width,
_LANE_WIDTH = 8
# if it has no more entries than the cache holds.
_LANE_ENTRIES = 32768


class Strip(NamedTuple):
    """Columns `start : stop` of a lower triangle, with entry (i, j) at `values[j - origin, i - origin]`."""

    values: Floats
    origin: int
    start: int
    stop: int


class OwnTerms(NamedTuple):
    """Each matrix's weighted terms in the columns of its own links: (i, j) is `places[j, i]` of the batched `values`.

    Entries above the diagonal, and those that are always zero, have the place −1.
    """

    places: Ints
    values: Floats

    @classmethod
    def of(cls, structure: Structure, matrices: BorderedMatrices) -> "OwnTerms":
        shape = (len(structure.first) - 1, matrices.size)
        below = sparse.csr_array((np.ones(len(structure.rows), bool), structure.rows, structure.row_start), shape)
        below = below[:, matrices.interior :]
        exists = np.triu((below[:, : matrices.border_map.own.shape[1]].T @ below).toarray())
        places = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1).astype(np.int32)
        return cls(places, batched_zeros(matrices.batches, int(exists.sum()), matrices.width))


@kernel
def form_own_terms(
    factors: BatchedFactors, bordered: Ints, terms: OwnTerms, scaled: Floats, start: int, stop: int
) -> None:
    """Write those of the batches `start : stop`. The other arguments are as in `add_schur`."""
    structure, _, factor, weights = factors
    interior, rows, buffer = len(structure.position), structure.rows, lanes(scaled, 0)
    for batch in range(start, stop):
        out, weight = lanes(terms.values, batch), lanes(weights, batch)[0]
        for entry in range(terms.values.shape[1]):
            out[entry] = 0.0
        for s in bordered:
            end, width = structure.row_start[s + 1], structure.first[s + 1] - structure.first[s]
            right = first_at_least(rows, structure.border_start[s], end, interior + len(terms.places))
            panel = lanes(factor, batch) + structure.panel_start[s]
            below = panel + (triangle(width) - structure.row_start[s] * width)
            for a in range(structure.border_start[s], right, 4):
                count = min(4, right - a)
                _scale_rows(panel, below + a * width, count, width, weight, buffer)
                for b in range(a, end, 2):
                    other = min(b + 1, end - 1)
                    upper, lower = eight_dots(buffer, width, below + b * width, below + other * width, width)
                    for k in range(4):
                        if k < count and a + k <= b:
                            out[terms.places[rows[a + k] - interior, rows[b] - interior]] -= upper[k]
                        if k < count and b < other and a + k <= other:
                            out[terms.places[rows[a + k] - interior, rows[other] - interior]] -= lower[k]


@inlined
def _scale_rows(panel: Pointer, rows: Pointer, count: int, width: int, weight: Pointer, out: Pointer) -> None:
    """Some `rows` of a panel, times the weight and the inverse pivots."""
    for k in range(count):
        for j in range(width):
            out[k * width + j] = rows[k * width + j] * (weight * panel[triangle(j) + j])


@kernel
def add_schur(
    factors: BatchedFactors, bordered: Ints, strip: Strip, scaled: Floats, tile: Floats, start: int, stop: int
) -> None:
    """Add the terms of the batches `start : stop` to `strip`. `bordered` lists the supernodes with border rows.

    `scaled` has room for TILE rows of a panel, and `tile` for TILE columns of the border.
    """
    structure, _, factor, weights = factors
    interior, rows = len(structure.position), structure.rows
    stride, buffer = strip.values.shape[1], lanes(scaled, 0)
    corner = doubles(strip.values) + -(interior + strip.origin) * (stride + 1)
    for s in bordered:
        end, width = structure.row_start[s + 1], structure.first[s + 1] - structure.first[s]
        left = first_at_least(rows, structure.border_start[s], end, interior + strip.start)
        right = first_at_least(rows, left, end, interior + strip.stop)
        suits_lanes = width_of(buffer) > 1 and width >= _LANE_WIDTH and width * (end - left) <= _LANE_ENTRIES
        if not suits_lanes and end - left >= _BLAS_ROWS and width * width_of(buffer) >= _BLAS_DEPTH:
            # Narrow tiles waste less above the diagonal; wide ones make BLAS pack the tall operand less often.
            step = min(max((end - left) // 64 * 16, 32), TILE)
            for a in range(left, right, step):
                columns = min(step, right - a)
                _sum_by_blas(factors, s, a, columns, buffer, doubles(tile), start, stop)
                for k in range(columns):
                    column = corner + rows[a + k] * stride
                    sums = doubles(tile) + (k * (end - a) - a)
                    for b in range(a + k, end):
                        column[rows[np.uint64(b)]] -= sums[b]
            continue
        for batch in range(start, stop):
            panel, weight = lanes(factor, batch) + structure.panel_start[s], lanes(weights, batch)[0]
            below = panel + (triangle(width) - structure.row_start[s] * width)
            for a in range(left, right, 4):
                count = min(4, right - a)
                _scale_rows(panel, below + a * width, count, width, weight, buffer)
                _add_columns(rows, a, count, end, below, buffer, width, corner, stride)


@inlined
def _add_columns(
    rows: Ints, a: int, count: int, end: int, below: Pointer, scaled: Pointer, width: int, corner: Pointer, stride: int
) -> None:
    """Subtract the products of the `count` ≤ 4 `scaled` rows from row a on with the rows of the panel below them."""
    for b in range(a, end, 2):
        other = min(b + 1, end - 1)
        upper, lower = eight_dots(scaled, width, below + b * width, below + other * width, width)
        upper_row, lower_row = rows[np.uint64(b)], rows[np.uint64(other)]
        for k in range(4):
            if k < count:
                column = corner + rows[np.uint64(a + k)] * stride
                if a + k <= b:
                    column[upper_row] -= lane_sum(upper[k])
                if b < other and a + k <= other:
                    column[lower_row] -= lane_sum(lower[k])


@subroutine
def _sum_by_blas(
    factors: BatchedFactors, s: int, a: int, columns: int, scaled: Pointer, tile: Pointer, start: int, stop: int
) -> None:
    """Write `columns` columns of supernode s's term, from its row a down and summed over the batches, to `tile`."""
    structure, _, factor, weights = factors
    width, height = structure.first[s + 1] - structure.first[s], structure.row_start[s + 1] - a
    depth = width * width_of(scaled)
    for batch in range(start, stop):
        panel, weight = lanes(factor, batch) + structure.panel_start[s], lanes(weights, batch)[0]
        tall = panel + (triangle(width) + (a - structure.row_start[s]) * width)
        inverses = scaled + columns * width
        for j in range(width):
            inverses[j] = weight * panel[triangle(j) + j]
        for k in range(columns):
            for j in range(width):
                scaled[k * width + j] = tall[k * width + j] * inverses[j]
        keep = 0.0 if batch == start else 1.0
        blas.row_products(doubles(tall), height, doubles(scaled), columns, depth, keep, tile)
