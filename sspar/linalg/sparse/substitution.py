"""Triangular solves with a partial factor. `x` covers the interior, in the elimination order, and then the border."""

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import inlined, subroutine
from sspar.compiled.lanes import Pointer, prefetch, prefetch_for_later, splat, width_of
from sspar.linalg.sparse.analysis import Structure, triangle
from sspar.linalg.sparse.fronts import dot, four_dots

# Unsigned indices spare the test for negative ones that Numba would make on each array access.
_ONE = np.uint64(1)
_TWO = np.uint64(2)
_THREE = np.uint64(3)
# The hardware does not fetch far enough ahead of loops this short, so ask for the entry this far along the factor.
_AHEAD = 48
# Single columns take much time and little data, and panels the opposite. So each column fetches this many cache lines
# of what follows.
_LINES_PER_COLUMN = 6
# It stops this many cache lines ahead, which the second-level cache still holds.
_FARTHEST = 5000


@subroutine
def substitute_forward(structure: Structure, shared: Floats, factor: Pointer, x: Pointer) -> None:
    """Overwrite the interior of x with D⁻¹L⁻¹x, and subtract BᵀK⁻¹x from its border."""
    rows, fetched = structure.rows, 0
    for s in range(np.uint64(len(structure.first) - 1)):
        panel, solved = factor + structure.panel_start[s], x + structure.first[s]
        begin, end = structure.row_start[s], structure.row_start[s + _ONE]
        width = structure.first[s + _ONE] - structure.first[s]
        below = panel + (triangle(width) - begin * width)
        if width == 1:
            value = solved[0] * panel[0]
            solved[0] = value
            fetched = _fetch_far(factor, structure.panel_start[s], fetched, 1)
            if structure.is_shared[s]:
                for b in range(begin, end):
                    x[rows[np.uint64(b)]] -= shared[np.uint64(b)] * value
            else:
                for b in range(begin, end):
                    prefetch(below + (b + _AHEAD))
                    x[rows[np.uint64(b)]] -= below[b] * value
            continue
        for j in range(1, width):
            _fetch(panel + (triangle(j) + _AHEAD), j + 1)
            solved[j] -= dot(panel + triangle(j), solved, j)
        for j in range(width):
            solved[j] *= panel[triangle(j) + j]
        b = begin
        while b + 4 <= end:
            _fetch(below + (b * width + max(_AHEAD, 4 * width)), 4 * width)
            sums = four_dots(below + b * width, width, solved, width)
            for k in range(4):
                x[rows[np.uint64(b + k)]] -= sums[k]
            b += 4
        for rest in range(b, end):
            _fetch(below + (rest * width + _AHEAD), width)
            x[rows[np.uint64(rest)]] -= dot(below + rest * width, solved, width)


@subroutine
def substitute_backward(structure: Structure, shared: Floats, factor: Pointer, x: Pointer, sums: Pointer) -> None:
    """Finish what `substitute_forward` began, given the border's solution. `sums` has room for a panel's row."""
    rows, fetched = structure.rows, structure.panel_start[-1]
    for signed in range(len(structure.first) - 2, -1, -1):
        s = np.uint64(signed)
        panel, solved = factor + structure.panel_start[s], x + structure.first[s]
        begin, end = structure.row_start[s], structure.row_start[s + _ONE]
        width = structure.first[s + _ONE] - structure.first[s]
        below = panel + (triangle(width) - begin * width)
        if width == 1:
            total = splat(x, 0.0)
            fetched = _fetch_far(factor, structure.panel_start[s], fetched, -1)
            if structure.is_shared[s]:
                for b in range(begin, end):
                    total += shared[np.uint64(b)] * x[rows[np.uint64(b)]]
            else:
                for b in range(end - 1, begin - 1, -1):
                    prefetch(below + (b - _AHEAD))
                    total += below[b] * x[rows[np.uint64(b)]]
            solved[0] -= total * panel[0]
            continue
        for j in range(width):
            sums[j] = 0.0
        # Rows go from last to first, so that the whole factor is read in one direction.
        b = end
        while b - 4 >= begin:
            b -= 4
            row, at = below + b * width, np.uint64(b)
            _fetch(row + -max(_AHEAD, 4 * width), 4 * width)
            x0, x1, x2, x3 = x[rows[at]], x[rows[at + _ONE]], x[rows[at + _TWO]], x[rows[at + _THREE]]
            for j in range(width):
                sums[j] += (row[j] * x0 + row[width + j] * x1) + (row[2 * width + j] * x2 + row[3 * width + j] * x3)
        for rest in range(b - 1, begin - 1, -1):
            row, value = below + rest * width, x[rows[np.uint64(rest)]]
            _fetch(row + -_AHEAD, width)
            for j in range(width):
                sums[j] += row[j] * value
        for j in range(width):
            solved[j] -= sums[j] * panel[triangle(j) + j]
        for i in range(width - 1, 0, -1):
            row, value = panel + triangle(i), solved[i]
            _fetch(row + -_AHEAD, i + 1)
            for j in range(i):
                solved[j] -= row[j] * value


@inlined
def _fetch_far(factor: Pointer, position: int, fetched: int, direction: int) -> int:
    """Go on prefetching from the entry `fetched`, or from a little past `position`. Return where that ends."""
    line = 8 // width_of(factor)
    lead = max(direction * (fetched - position), _AHEAD)
    if lead < _FARTHEST * line:
        for _ in range(_LINES_PER_COLUMN):
            prefetch_for_later(factor + (position + direction * lead))
            lead += line
    return position + direction * lead


@inlined
def _fetch(start: Pointer, count: int) -> None:
    """Prefetch `count` entries, with one request for each cache line."""
    for entry in range(0, count, 8 // width_of(start)):
        prefetch(start + entry)
