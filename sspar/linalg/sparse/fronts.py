"""The numerical factorization: one supernode at a time, each updating the panels above it.

A finished panel holds the unit triangle of L with 1/d on its diagonal and, below that, L·D. Small fronts are
worked in lanes. A large front is copied out one scenario at a time for BLAS, which reuses what it loads.
"""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats
from sspar.compiled import blas
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.lanes import Lanes, Pointer, doubles, gather, lanes, maximum, scatter, splat, where, width_of
from sspar.linalg.sparse.analysis import MAX_WIDTH, Structure, triangle

# A pivot is what remains of a sum. Below this share of the sum's terms it is rounding error, and is raised to it.
PIVOT_FLOOR = 1e-15
_RAISED_PIVOT = 1e-13

# An update by BLAS is formed in tiles of this many rows, and half as many columns, that stay in cache.
TILE = 192
# Separates the lanes' copies of a front, so that they do not compete for the same cache sets.
_PAD = 24
TILE_STRIDE = TILE * TILE // 2 + _PAD


class BatchedFactors(NamedTuple):
    """The batched `values` of L, and the entries below its shared supernodes."""

    structure: Structure
    shared: Floats
    values: Floats
    weights: Floats


class FrontWorkspace(NamedTuple):
    """One thread's scratch, as batched arrays of one batch. `front` and `tile` hold one lane after another."""

    nodes: Floats
    scaled: Floats
    front: Floats
    tile: Floats


def front_entries(structure: Structure) -> int:
    """The room that `FrontWorkspace.front` needs."""
    widths = np.diff(structure.first)
    return int((widths * np.diff(structure.row_start)).max(initial=0)) + _PAD


SCALED_ENTRIES = TILE * MAX_WIDTH


@subroutine
def factor_supernodes(
    structure: Structure, shared: Floats, signs: Floats, factor: Pointer, work: FrontWorkspace, start: int, stop: int
) -> None:
    """Eliminate the supernodes `start : stop` of `factor`. `work.nodes` holds the magnitudes of the diagonal.

    `shared` has the entries below the shared supernodes, by their position in `structure.rows`.
    """
    terms, scaled = lanes(work.nodes, 0), lanes(work.scaled, 0)
    for signed in range(start, stop):
        s = np.uint64(signed)
        first, panel = structure.first[s], factor + structure.panel_start[s]
        begin, end = structure.row_start[s], structure.row_start[s + np.uint64(1)]
        width = structure.first[s + np.uint64(1)] - first
        if width == 1:
            inverse = 1.0 / _repaired(panel[0], signs[first], terms[first])
            panel[0] = inverse
            if structure.is_shared[s]:
                _update_by_column(structure, s, doubles(shared), inverse, factor, terms)
            else:
                _update_by_column(structure, s, panel + (1 - begin), inverse, factor, terms)
            continue
        _factor_triangle(panel, width, signs, first, terms, scaled)
        is_large = _suits_blas(width, end - begin, width_of(factor))
        if is_large and width_of(factor) == 1:
            _solve_rows_by_blas(doubles(panel), width, end - begin, doubles(scaled))
        else:
            _solve_rows(panel, width, end - begin)
        if is_large:
            _update_by_blas(structure, signed, factor, work)
        else:
            _update_in_lanes(structure, signed, factor, terms, scaled)


@inlined
def _update_by_column(
    structure: Structure, s: np.uint64, column: Pointer, inverse: Lanes, factor: Pointer, terms: Pointer
) -> None:
    end = structure.row_start[s + np.uint64(1)]
    for a in range(structure.row_start[s], structure.border_start[s]):
        row, start = structure.rows[np.uint64(a)], structure.target_start[np.uint64(a)]
        multiplier = column[a] * inverse
        terms[row] += abs(multiplier * column[a])
        for b in range(a, end):
            factor[structure.targets[np.uint64(start + b)] + row] -= multiplier * column[b]


@inlined
def _suits_blas(width: int, rows: int, lane_count: int) -> bool:
    """Lanes run at the rate of BLAS while the panel fits the second-level cache; a single lane never does."""
    if lane_count > 1:
        return width >= 16 and width * rows >= 12288
    return width >= 4 and rows >= 16


@inlined
def _repaired(pivot: Lanes, sign: float, terms: Lanes) -> Lanes:
    size = pivot * sign
    return where(size < PIVOT_FLOOR * terms, sign * maximum(_RAISED_PIVOT * terms, -size), pivot)


@subroutine
def _factor_triangle(panel: Pointer, width: int, signs: Floats, first: int, terms: Pointer, unscaled: Pointer) -> None:
    for i in range(width):
        row = panel + triangle(i)
        pivot, size = row[i], terms[first + i]
        for j in range(i):
            above = panel + triangle(j)
            value = row[j] - dot(above, unscaled, j)
            unscaled[j] = value
            row[j] = value * above[j]
            pivot -= value * row[j]
            size += abs(value * row[j])
        row[i] = 1.0 / _repaired(pivot, signs[first + i], size)


@inlined
def dot(left: Pointer, right: Pointer, length: int) -> Lanes:
    """Two sums, since one would wait for each multiply-add to finish."""
    even, odd = splat(left, 0.0), splat(left, 0.0)
    for k in range(0, length - 1, 2):
        even += left[k] * right[k]
        odd += left[k + 1] * right[k + 1]
    if length & 1:
        even += left[length - 1] * right[length - 1]
    return even + odd


@inlined
def four_dots(rows: Pointer, stride: int, vector: Pointer, length: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The products of `vector` with four rows that lie `stride` apart."""
    s0 = s1 = s2 = s3 = splat(rows, 0.0)
    for k in range(length):
        value = vector[k]
        s0 += rows[k] * value
        s1 += rows[stride + k] * value
        s2 += rows[2 * stride + k] * value
        s3 += rows[3 * stride + k] * value
    return s0, s1, s2, s3


@subroutine
def _solve_rows(panel: Pointer, width: int, count: int) -> None:
    """Multiply the rows below the triangle by the inverse of its transpose."""
    below = panel + triangle(width)
    for i in range(0, count - 3, 4):
        row = below + i * width
        for j in range(width & 1, width, 2):
            upper, lower = panel + triangle(j), panel + triangle(j + 1)
            upper_sums, lower_sums = eight_dots(row, width, upper, lower, j)
            for k in range(4):
                pair = row + (k * width + j)
                pair[0] -= upper_sums[k]
                pair[1] -= lower_sums[k] + lower[j] * pair[0]
    for i in range(count & ~3, count):
        row = below + i * width
        for j in range(1, width):
            row[j] -= dot(row, panel + triangle(j), j)


@subroutine
def _solve_rows_by_blas(panel: Pointer, width: int, count: int, square: Pointer) -> None:
    """`_solve_rows` for a single scenario. To BLAS, a matrix stored by rows is its transpose."""
    for i in range(width):
        for j in range(i):
            square[i * width + j] = panel[triangle(i) + j]
    below = panel + triangle(width)
    blas.trsm(blas.LEFT, blas.UPPER, blas.TRANSPOSED, blas.UNIT, width, count, 1.0, square, width, below, width)


@inlined
def _scale_row(panel: Pointer, width: int, row: Pointer, scaled: Pointer) -> Lanes:
    """Divide a row of L·D by D. Return the magnitude of what the row takes off its own diagonal."""
    size = splat(panel, 0.0)
    for j in range(width):
        scaled[j] = row[j] * panel[triangle(j) + j]
        size += abs(scaled[j] * row[j])
    return size


@inlined
def _subtract(structure: Structure, factor: Pointer, a: int, b: int, value: Lanes) -> None:
    at = np.uint64(a)
    factor[structure.targets[np.uint64(structure.target_start[at] + b)] + structure.rows[at]] -= value


@subroutine
def _update_in_lanes(structure: Structure, s: int, factor: Pointer, terms: Pointer, scaled: Pointer) -> None:
    """Subtract the front's update, two columns and four rows at a time."""
    panel = factor + structure.panel_start[s]
    width = structure.first[s + 1] - structure.first[s]
    begin, middle, end = structure.row_start[s], structure.border_start[s], structure.row_start[s + 1]
    below = panel + (triangle(width) - begin * width)
    second = scaled + width
    for a in range(begin, middle, 2):
        terms[structure.rows[a]] += _scale_row(panel, width, below + a * width, scaled)
        if a + 1 == middle:
            for b in range(a, end):
                _subtract(structure, factor, a, b, dot(below + b * width, scaled, width))
            break
        terms[structure.rows[a + 1]] += _scale_row(panel, width, below + (a + 1) * width, second)
        _subtract(structure, factor, a, a, dot(below + a * width, scaled, width))
        left, right = factor + structure.rows[a], factor + structure.rows[a + 1]
        left_start, right_start = structure.target_start[a], structure.target_start[a + 1]
        b = a + 1
        while b + 4 <= end:
            left_sums, right_sums = eight_dots(below + b * width, width, scaled, second, width)
            for k in range(4):
                left[structure.targets[np.uint64(left_start + b + k)]] -= left_sums[k]
                right[structure.targets[np.uint64(right_start + b + k)]] -= right_sums[k]
            b += 4
        for rest in range(b, end):
            _subtract(structure, factor, a, rest, dot(below + rest * width, scaled, width))
            _subtract(structure, factor, a + 1, rest, dot(below + rest * width, second, width))


@inlined
def eight_dots(rows: Pointer, width: int, first: Pointer, second: Pointer, length: int) -> tuple[tuple, tuple]:
    """The products of four consecutive rows with each of two: eight sums, which is what AVX2 has registers for."""
    l0 = l1 = l2 = l3 = r0 = r1 = r2 = r3 = splat(rows, 0.0)
    for k in range(length):
        left, right = first[k], second[k]
        v0, v1, v2, v3 = rows[k], rows[width + k], rows[2 * width + k], rows[3 * width + k]
        l0, l1, l2, l3 = l0 + v0 * left, l1 + v1 * left, l2 + v2 * left, l3 + v3 * left
        r0, r1, r2, r3 = r0 + v0 * right, r1 + v1 * right, r2 + v2 * right, r3 + v3 * right
    return (l0, l1, l2, l3), (r0, r1, r2, r3)


@subroutine
def _update_by_blas(structure: Structure, s: int, factor: Pointer, work: FrontWorkspace) -> None:
    """Subtract the front's update, formed tile by tile from a copy of each scenario's rows."""
    panel = factor + structure.panel_start[s]
    width = structure.first[s + 1] - structure.first[s]
    begin, middle, end = structure.row_start[s], structure.border_start[s], structure.row_start[s + 1]
    below = panel + triangle(width)
    count = end - begin
    if begin == middle:
        return
    copy = doubles(below)
    stride = width * count + _PAD
    if width_of(factor) > 1:
        copy = doubles(work.front)
        for entry in range(count * width):
            scatter(below[entry], copy + entry, stride)

    terms, scaled, tile = lanes(work.nodes, 0), lanes(work.scaled, 0), doubles(work.tile)
    scaled_copy = doubles(scaled + MAX_WIDTH)
    scaled_stride = TILE // 2 * width + _PAD
    for left in range(begin, middle, TILE // 2):
        columns = min(TILE // 2, middle - left)
        for a in range(columns):
            terms[structure.rows[left + a]] += _scale_row(panel, width, below + (left + a - begin) * width, scaled)
            for j in range(width):
                scatter(scaled[j], scaled_copy + (a * width + j), scaled_stride)
        for top in range(left, end, TILE):
            height = min(TILE, end - top)
            for lane in range(width_of(factor)):
                narrow = scaled_copy + lane * scaled_stride
                tall = copy + (lane * stride + (top - begin) * width)
                blas.row_products(narrow, columns, tall, height, width, 0.0, tile + lane * TILE_STRIDE)
            for b in range(top, top + height):
                sums = tile + ((b - top) * columns - left)
                for a in range(left, min(left + columns, b + 1)):
                    _subtract(structure, factor, a, b, gather(factor, sums + a, TILE_STRIDE))
