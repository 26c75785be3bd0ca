"""Symbolic analysis: where each entry of a partial LDLᵀ factor lives, and where each update lands."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.errors import InputError
from sspar.linalg.sparse.elimination_tree import ENTRY_COST, ROOT, amalgamate, lower_triangle
from sspar.linalg.sparse.matrices import BorderedMatrices
from sspar.linalg.sparse.ordering import choose_order

# A wider supernode is cut into panels, so that its triangle, which BLAS does not factor, stays small.
MAX_WIDTH = 128
# A rolling horizon, and the memory estimate before a solve, meet the same first and second stage again.
_REMEMBERED = 4


class Structure(NamedTuple):
    """The supernodes of L, in the elimination order. Node i of the interior is at `position[i]`; the border follows.

    Supernode s has the columns `first[s] : first[s + 1]` and, below them, the sorted
    `rows[row_start[s] : row_start[s + 1]]`, of which those from `border_start[s]` on are in the border. Its panel
    starts at `panel_start[s]` and is stored by rows: the lower triangle, packed, then one full row for each of
    `rows`. For positions a ≤ b in one supernode's `rows`, with a in the interior, the entry (rows[b], rows[a]) of L
    is stored at `targets[target_start[a] + b] + rows[a]`.

    A *shared* supernode is one column that nothing updates and whose entries are the same in all the matrices. Its
    panel is its pivot alone, and its rows are read from the matrix.
    """

    position: Ints
    first: Ints
    row_start: Ints
    border_start: Ints
    rows: Ints
    panel_start: Ints
    target_start: Ints
    targets: Ints
    is_shared: Bools


@dataclass(frozen=True)
class SymbolicAnalysis:
    """`position` is the inverse of the elimination order, over the interior and then the border."""

    structure: Structure
    position: Ints
    multiply_adds: float

    @property
    def interior(self) -> int:
        return len(self.structure.position)

    @property
    def size(self) -> int:
        return len(self.position)

    @property
    def entries(self) -> int:
        return int(self.structure.panel_start[-1])

    @property
    def cost(self) -> float:
        """Of a factorization and its solves, in multiply-adds."""
        return self.multiply_adds + ENTRY_COST * self.entries

    def locate(self, rows: Ints, columns: Ints) -> Ints:
        """Where L stores these entries of the matrix, each of which has at least one index in the interior.

        An entry below a shared supernode gets the number of L's entries plus its position in `rows`.
        """
        ends = self.position[rows], self.position[columns]
        row = np.maximum(*ends)
        column = np.minimum(*ends)
        structure = self.structure
        widths, counts = np.diff(structure.first), np.diff(structure.row_start)
        supernode = np.repeat(np.arange(len(widths)), widths)[column]
        keys = np.repeat(np.arange(len(widths)) * self.size, counts) + structure.rows
        below = np.searchsorted(keys, supernode * self.size + row) - structure.row_start[supernode]
        width, inside = widths[supernode], row - structure.first[supernode]
        offset = np.where(inside < width, inside * (inside + 1) // 2, width * (width + 1) // 2 + below * width)
        stored = structure.panel_start[supernode] + offset + column - structure.first[supernode]
        is_shared = structure.is_shared[supernode] & (row > column)
        return np.where(is_shared, self.entries + structure.row_start[supernode] + below, stored)


_analyses: dict[bytes, SymbolicAnalysis] = {}


def analyse(matrices: BorderedMatrices, early: Bools, uses: float) -> SymbolicAnalysis:
    """Analyse the pattern of `matrices`, or recall that analysis. See `choose_order` for `early` and `uses`."""
    digest = hashlib.blake2b(f"{matrices.size} {matrices.interior} {len(matrices.shared)}".encode())
    for array in (matrices.rows, matrices.columns, early):
        digest.update(np.ascontiguousarray(array).data)
    key = digest.digest()
    _analyses[key] = _analyses.pop(key) if key in _analyses else _analyse(matrices, early, uses)
    if len(_analyses) > _REMEMBERED:
        del _analyses[next(iter(_analyses))]
    return _analyses[key]


def _adjacency(rows: Ints, columns: Ints, size: int) -> sparse.csr_array:
    apart = rows != columns
    ends = np.concatenate([rows[apart], columns[apart]]), np.concatenate([columns[apart], rows[apart]])
    return sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))


def _analyse(matrices: BorderedMatrices, early: Bools, uses: float) -> SymbolicAnalysis:
    graph, interior = _adjacency(matrices.rows, matrices.columns, matrices.size), matrices.interior
    order, tree = choose_order(graph, interior, early, uses)
    grouping, first, parent = amalgamate(tree)
    order = order[grouping]
    first, parent = _cut_into_panels(first, parent)
    widths = np.diff(first)
    supernode = np.repeat(np.arange(len(widths)), widths)

    row_start, rows = _rows_below(lower_triangle(graph, order), supernode, parent)
    border_start = row_start[:-1] + np.diff(np.append(0, np.cumsum(rows < interior))[row_start])
    varies = np.zeros(matrices.size, bool)
    varies[matrices.rows[len(matrices.shared) :]] = varies[matrices.columns[len(matrices.shared) :]] = True
    is_shared = (widths == 1) & (border_start == row_start[1:]) & ~varies[order[first[:-1]]]
    is_shared[parent[parent != ROOT]] = False
    panel_start = np.append(0, np.cumsum(widths * (widths + 1) // 2 + widths * np.diff(row_start) * ~is_shared))
    if panel_start[-1] > np.iinfo(np.int32).max:
        raise InputError(f"the factor of one stage would have {panel_start[-1]:,} entries; the limit is 2³¹")
    position = np.arange(matrices.size)
    position[order] = np.arange(interior)
    structure = Structure(
        *(position[:interior].astype(np.int32), first, row_start, border_start, rows, panel_start),
        *(np.zeros(len(rows), np.int64), np.empty(0, np.int32), is_shared),
    )
    structure = structure._replace(targets=np.empty(_map_updates(structure, supernode), np.int32))
    _map_updates(structure, supernode)
    return SymbolicAnalysis(structure, position, tree.multiply_adds)


def _cut_into_panels(first: Ints, parent: Ints) -> tuple[Ints, Ints]:
    widths = np.diff(first)
    pieces = -(-widths // MAX_WIDTH)
    first_piece = np.append(0, np.cumsum(pieces))
    whole = np.repeat(np.arange(len(widths)), pieces)
    number = np.arange(len(whole)) - first_piece[whole]
    piece_parent = np.arange(len(whole)) + 1
    piece_parent[first_piece[1:] - 1] = np.where(parent == ROOT, ROOT, first_piece[parent])
    return np.append(first[whole] + number * widths[whole] // pieces[whole], first[-1]), piece_parent


def _rows_below(lower: sparse.csr_array, supernode: Ints, parent: Ints) -> tuple[Ints, Ints]:
    pattern = lower.indptr.astype(np.int64), lower.indices.astype(np.int64), supernode, parent
    counts = np.zeros(len(parent), np.int64)
    _list_rows(*pattern, np.full(len(parent), ROOT), counts, np.empty(0, np.int32))
    row_start = np.append(0, np.cumsum(counts))
    rows = np.empty(row_start[-1], np.int32)
    _list_rows(*pattern, np.full(len(parent), ROOT), row_start[:-1].copy(), rows)
    return row_start, rows


@kernel
def _list_rows(
    starts: Ints, columns: Ints, supernode: Ints, parent: Ints, visited: Ints, ends: Ints, rows: Ints
) -> None:
    """Append each row to the supernodes that it is below, advancing `ends`. With no room in `rows`, only count."""
    for row in range(len(starts) - 1):
        home = supernode[row] if row < len(supernode) else ROOT
        for entry in range(starts[row], starts[row + 1]):
            node = supernode[columns[entry]]
            while node != home and visited[node] != row:
                visited[node] = row
                if len(rows):
                    rows[ends[node]] = row
                ends[node] += 1
                node = parent[node]


@kernel
def _map_updates(structure: Structure, supernode: Ints) -> int:
    """Fill `target_start`, and `targets` if it has room. Return the length that `targets` needs."""
    rows, used = structure.rows, 0
    for source in range(len(structure.first) - 1):
        end = structure.row_start[source + 1]
        target = ROOT
        start = 0
        for a in range(structure.row_start[source], structure.border_start[source]):
            if supernode[rows[a]] != target:
                target, start = supernode[rows[a]], used - a
                used += end - a
                if len(structure.targets):
                    _map_rows(structure, target, a, end, start)
            structure.target_start[a] = start
    return used


@inlined
def _map_rows(structure: Structure, target: int, begin: int, end: int, start: int) -> None:
    first, found = structure.first[target], structure.row_start[target]
    width = structure.first[target + 1] - first
    for b in range(begin, end):
        inside = structure.rows[b] - first
        if inside < width:
            offset = triangle(inside)
        else:
            found = first_at_least(structure.rows, found, structure.row_start[target + 1], structure.rows[b])
            offset = triangle(width) + (found - structure.row_start[target]) * width
        structure.targets[start + b] = structure.panel_start[target] + offset - first


@inlined
def triangle(order: int) -> int:
    """The number of entries in a packed lower triangle, and so the offset of its row `order`."""
    return (order * (order + 1)) >> 1


@inlined
def first_at_least(values: Ints, low: int, high: int, bound: int) -> int:
    """The first position in the sorted `values[low:high]` whose value reaches `bound`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < bound:
            low = middle + 1
        else:
            high = middle
    return low
