"""The elimination tree of a partial factorization, and its supernodes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.compiled.kernel import kernel

ROOT = -1

# Costs in multiply-adds. An entry of L is streamed from memory about ten times an iteration; an entry of a
# front's update is scattered once, into cache if the front is short and into memory if it is not.
ENTRY_COST = 60
_SCATTER_COST = 4
_FAR_SCATTER_COST = 20
_SHORT_FRONT = 64
_SUPERNODE_COST = 60


class EliminationTree(NamedTuple):
    """For each interior column: its parent or ROOT, and its entries of L below the diagonal, border included."""

    parent: Ints
    counts: Ints

    @property
    def multiply_adds(self) -> float:
        """Of the factorization and the Schur complement."""
        return float(self.counts @ (self.counts + 1.0)) / 2

    @property
    def cost(self) -> float:
        return self.multiply_adds + ENTRY_COST * float(self.counts.sum())


def lower_triangle(graph: sparse.csr_array, order: Ints) -> sparse.csr_array:
    """The entries below the diagonal after the first nodes of `graph` are put in `order`."""
    position = np.arange(graph.shape[0], dtype=np.int32)
    position[order] = np.arange(len(order))
    rows, columns = np.repeat(position, np.diff(graph.indptr)), position[graph.indices]
    below = (rows > columns) & (columns < len(order))
    return sparse.csr_array((np.ones(below.sum(), np.int8), (rows[below], columns[below])), shape=graph.shape)


def elimination_tree(graph: sparse.csr_array, order: Ints) -> EliminationTree:
    lower = lower_triangle(graph, order)
    tree = EliminationTree(np.full(len(order), ROOT), np.zeros(len(order), np.int64))
    _trace_rows(lower.indptr.astype(np.int64), lower.indices.astype(np.int64), tree, np.full(len(order), ROOT))
    return tree


def amalgamate(tree: EliminationTree) -> tuple[Ints, Ints, Ints]:
    """Group columns into supernodes, accepting stored zeros where they save more work than they cost.

    Returns the columns in a postorder that keeps each supernode together, where each supernode starts in that
    order, and each supernode's parent.
    """
    size = len(tree.parent)
    # Children come before their parent; among them the longest column is tried first.
    candidates = np.lexsort((-tree.counts, tree.parent))
    top, rank = np.arange(size), np.empty(size, np.int64)
    _merge_and_number(tree, candidates, top, rank, np.ones((3, size), np.int64))
    order = np.argsort(rank[top], kind="stable")
    is_last = top[order] == order
    supernode = np.empty(size, np.int64)
    supernode[order] = np.cumsum(is_last) - is_last
    above = tree.parent[order[is_last]]
    return order, np.append(0, np.flatnonzero(is_last) + 1), np.where(above == ROOT, ROOT, supernode[above])


@kernel
def _trace_rows(starts: Ints, columns: Ints, tree: EliminationTree, visited: Ints) -> None:
    """Row i of L is the union of the tree's paths from the entries of row i of the matrix up to i."""
    interior = len(visited)
    for row in range(len(starts) - 1):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while column != ROOT and column != row and visited[column] != row:
                visited[column] = row
                tree.counts[column] += 1
                if tree.parent[column] == ROOT and row < interior:
                    tree.parent[column] = row
                column = tree.parent[column]


@kernel
def _merge_and_number(tree: EliminationTree, candidates: Ints, top: Ints, rank: Ints, ones: Ints) -> None:
    """Write the last column of each column's supernode to `top`, and a postorder of the tree to `rank`."""
    width, descendants, unused = ones[0], ones[1], ones[2]
    for child in candidates:
        parent = tree.parent[child]
        if parent == ROOT:
            continue
        descendants[parent] += descendants[child]
        rows, merged_rows = tree.counts[child], width[parent] + tree.counts[parent]
        added = width[child] * (ENTRY_COST * (merged_rows - rows) + (merged_rows**2 - rows**2) // 2)
        saved = _SUPERNODE_COST + (_SCATTER_COST if rows < _SHORT_FRONT else _FAR_SCATTER_COST) * rows * rows // 2
        if added <= saved:
            width[parent] += width[child]
            top[child] = parent
    unnumbered = len(top)
    for column in range(len(top) - 1, -1, -1):
        top[column] = top[top[column]]
        parent = tree.parent[column]
        if parent == ROOT:
            rank[column] = unnumbered - 1
            unnumbered -= descendants[column]
        else:
            rank[column] = unused[parent] - 1
            unused[parent] -= descendants[column]
        unused[column] = rank[column]
