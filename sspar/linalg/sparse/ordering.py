"""Choose the order in which the interior of a bordered matrix is eliminated."""

import numpy as np
from scipy import sparse

from sspar.arrays import Bools, Ints
from sspar.linalg.groups import owners
from sspar.linalg.sparse.elimination_tree import EliminationTree, elimination_tree
from sspar.linalg.sparse.minimum_fill import minimum_fill_order

# Nested dissection costs about as much as this many multiply-adds for each edge of the graph. It is tried when
# all the factorizations to come cost enough that a better order could repay it.
_DISSECTION_COST = 1e5


def choose_order(graph: sparse.csr_array, interior: int, early: Bools, uses: float) -> tuple[Ints, EliminationTree]:
    """The cheaper of a minimum-fill and a nested-dissection order of the first `interior` nodes, and its tree.

    The `early` nodes, no two of them neighbours, go first. `uses` is the number of factorizations to come.
    """
    first, rest = np.flatnonzero(early), np.flatnonzero(~early)
    reduced = _after_eliminating(graph, first, rest)
    # Updating a node that touches most of the graph makes either method quadratic, and it would go last anyway.
    crowded = np.diff(reduced.indptr) > max(10 * np.sqrt(len(rest)), 200)
    last, rest = rest[crowded & (rest < interior)], rest[~crowded]
    reduced = reduced[~crowded][:, ~crowded] if crowded.any() else reduced
    inner = int((rest < interior).sum())

    def complete(middle: Ints) -> tuple[Ints, EliminationTree]:
        order = np.concatenate([first, rest[middle], last])
        return order, elimination_tree(graph, order)

    candidates = [complete(minimum_fill_order(reduced, inner))]
    if reduced.nnz and uses * candidates[0][1].cost > _DISSECTION_COST * reduced.nnz:
        candidates.append(complete(_nested_dissection_order(reduced, inner)))
    return min(candidates, key=lambda candidate: candidate[1].cost)


def _after_eliminating(graph: sparse.csr_array, first: Ints, rest: Ints) -> sparse.csr_array:
    if not len(first):
        return graph
    kept = graph[rest].astype(np.float32)
    touching = kept[:, first]
    reduced = sparse.csr_array(kept[:, rest] + touching @ touching.T)
    reduced.data[reduced.indices == owners(reduced)] = 0
    reduced.eliminate_zeros()
    return reduced


def _nested_dissection_order(graph: sparse.csr_array, interior: int) -> Ints:
    """METIS sees the border too: an order that ignores it fills the border's rows."""
    import pymetis

    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    order = np.asarray(pymetis.nested_dissection(adjacency)[0], dtype=np.int64)
    return order[order < interior]
