"""Cuts from a row that limits a switched column more than its switch does.

A unit behind weak lines cannot deliver its capacity. A relaxation then pays for only the share of it that is used.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints
from sspar.mip.domain import Box
from sspar.problem.stage import Stage

# A cut must take this share off what its column can do when the binary is one.
_LEAST_DEPTH = 0.02
_LARGEST = 1e7
_MOST_ESCAPES = 2


class SwitchedColumns(NamedTuple):
    """Each `column` of the recourse is at most `limit` while its `binary` is zero."""

    binary: Ints
    column: Ints
    limit: Floats


class CutRows(NamedTuple):
    """The rows (technology) x + (matrix) y ≤ upper."""

    technology: sparse.csr_array
    matrix: sparse.csr_array
    upper: Floats

    @classmethod
    def joined(cls, *parts: "CutRows") -> "CutRows":
        technology, matrix, upper = zip(*parts, strict=True)
        return cls(sparse.vstack(technology, format="csr"), sparse.vstack(matrix, format="csr"), np.concatenate(upper))


def switched_row_cuts(switches: SwitchedColumns, box: Box, loosest: Stage) -> CutRows:
    """Let a row have a switched column y, its binary u, and *escapes* s that do nothing but ease it, as spill does.

    With the row's other columns at their most favourable, E = a·y + t·u − s is at most B. While u is zero, E is at
    most some E₀. So E ≤ E₀ + (B − E₀)·u.
    """
    whole = sparse.hstack([loosest.technology, loosest.matrix], format="csr")
    sides = (whole, loosest.row_upper), (-whole, -loosest.row_lower)
    return CutRows.joined(
        *(
            _cuts_of(matrix[limits < np.inf], limits[limits < np.inf], switches, box, loosest)
            for matrix, limits in sides
        )
    )


def _cuts_of(matrix: sparse.csr_array, limits: Floats, switches: SwitchedColumns, box: Box, loosest: Stage) -> CutRows:
    width, count = len(box.first.lower), len(limits)
    lower, upper = np.append(box.first.lower, box.recourse.lower), np.append(box.first.upper, box.recourse.upper)
    own_lower, own_upper = np.append(box.first.lower, loosest.lower), np.append(box.first.upper, loosest.upper)
    entries = matrix.tocoo()
    row, column, value = entries.row, entries.col, entries.data
    rises = value > 0
    least = value * np.where(rises, lower[column], upper[column])
    most = value * np.where(rises, own_upper[column], own_lower[column])
    is_escape = np.isinf(np.where(rises, own_lower[column], own_upper[column])) & np.isfinite(most) & (column >= width)
    is_escape &= np.bincount(loosest.coordinates("matrix")[1] + width, minlength=len(lower))[column] == 1
    room = limits - np.bincount(row[~is_escape], least[~is_escape], count)
    escaped = np.bincount(row[is_escape], most[is_escape], count)
    is_usable = (np.abs(room) < _LARGEST) & (np.bincount(row[is_escape], minlength=count) <= _MOST_ESCAPES)

    switch = np.full(matrix.shape[1], -1)
    switch[width + switches.column] = np.arange(len(switches.column))
    at = np.flatnonzero(rises & ~is_escape & (switch[column] >= 0) & is_usable[row])
    rows, binary = row[at], switches.binary[switch[column[at]]]
    own_entry = matrix[rows, binary] if len(at) else np.zeros(0)
    when_on = room[rows] + least[at] + np.minimum(own_entry, 0.0)
    when_off = value[at] * switches.limit[switch[column[at]]] + escaped[rows]
    # What the row allows of the column, against what the column's own switch does.
    unlimited = value[at] * upper[column[at]] + own_entry + escaped[rows]
    is_deep = (when_on > when_off) & (when_on - when_off < (1 - _LEAST_DEPTH) * (unlimited - when_off))
    at, rows, binary = at[is_deep], rows[is_deep], binary[is_deep]

    numbers, shape = np.arange(len(at)), (len(at), matrix.shape[1])
    escapes = sparse.csr_array((value[is_escape], (row[is_escape], column[is_escape])), matrix.shape)
    cuts = escapes[rows] + sparse.csr_array((value[at], (numbers, column[at])), shape)
    cuts += sparse.csr_array(((own_entry - when_on + when_off)[is_deep], (numbers, binary)), shape)
    return CutRows(cuts[:, :width], cuts[:, width:], when_off[is_deep])
