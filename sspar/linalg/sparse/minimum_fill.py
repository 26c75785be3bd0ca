"""A greedy fill-reducing ordering that sees the border but never eliminates it.

The graph is kept as a quotient graph (George and Liu): an eliminated node becomes an *element* that stands for
the clique of its neighbours. Degrees are the upper bounds of Amestoy, Davis and Duff, nodes with the same
neighbours merge, and the pivot is the node of least approximate fill (Rothberg and Eisenstat).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.compiled.kernel import kernel, subroutine

_LIVE = 0  # yet to be eliminated
_ELEMENT = 1  # eliminated
_GONE = 2  # merged into another node, or absorbed by another element
_NONE = -1


class _Graph(NamedTuple):
    """Node i's list is `pool[start[i] : start[i] + length[i]]`. A live node lists its `elements[i]` elements first."""

    pool: Ints
    start: Ints
    length: Ints
    elements: Ints
    state: Ints
    weight: Ints  # how many merged nodes a live node stands for
    degree: Ints  # of a live node, a bound on the weight of its neighbours; of an element, the weight of its nodes
    outside: Ints  # of an element, the weight of its nodes that the current pivot does not reach
    seen: Ints  # the last pivot that reached the node
    leader: Ints  # the node that this one merged into


class _Queue(NamedTuple):
    """Doubly linked lists of nodes, one for each score."""

    head: Ints
    following: Ints
    previous: Ints
    score: Ints


def minimum_fill_order(graph: sparse.csr_array, interior: int) -> Ints:
    """An elimination order for the first `interior` nodes of a symmetric graph without loops."""
    size = graph.shape[0]
    room = 4 * graph.nnz + 8 * size
    while True:
        pool = np.empty(room, np.int32)
        pool[: graph.nnz] = graph.indices
        degree = np.diff(graph.indptr).astype(np.int64)
        start, step = graph.indptr[:-1].astype(np.int64), np.full(size, _NONE)
        elements, state, outside, score = np.zeros((4, size), np.int64)
        seen, following, previous = np.full((3, size), _NONE)
        weight, leader = np.ones(size, np.int64), np.arange(size)
        quotient = _Graph(pool, start, degree.copy(), elements, state, weight, degree, outside, seen, leader)
        queue = _Queue(np.full(size + 1, _NONE), following, previous, score)
        if _eliminate_all(quotient, queue, interior, graph.nnz, step, np.full((3, size), _NONE)):
            break
        room *= 4
    while not np.array_equal(leader, leader[leader]):
        leader = leader[leader]
    return np.argsort(step[leader[:interior]], kind="stable")


@kernel
def _eliminate_all(graph: _Graph, queue: _Queue, interior: int, used: int, step: Ints, hashing: Ints) -> bool:
    """Write each pivot's turn to `step`. Return False if the pool runs out of room."""
    size = len(step)
    for node in range(interior - 1, -1, -1):
        _enqueue(queue, node, graph.degree[node])
    remaining = size
    lowest = 0
    turn = 0
    while True:
        while lowest <= size and queue.head[lowest] == _NONE:
            lowest += 1
        if lowest > size:
            return True
        if used + size > len(graph.pool):
            return False
        pivot = queue.head[lowest]
        _dequeue(queue, pivot)
        step[pivot] = turn
        turn += 1
        remaining -= graph.weight[pivot]

        first, used = used, _form_element(graph, pivot, used)
        _measure_elements(graph, pivot, first, used)
        for at in range(first, used):
            node = graph.pool[at]
            if node < interior:
                _dequeue(queue, node)
            queue.score[node] = _update_list(graph, pivot, node, remaining) % size
        _merge_twins(graph, queue.score, interior, first, used, hashing)
        for at in range(first, used):
            node = graph.pool[at]
            if node < interior and graph.state[node] == _LIVE:
                # The neighbours in the new element are a clique already, so they add no fill.
                degree, clique = graph.degree[node], graph.degree[pivot] - graph.weight[node]
                score = int(np.sqrt(max(degree * degree - clique * clique, 0) / np.sqrt(graph.weight[node])))
                _enqueue(queue, node, min(score, size))
                lowest = min(lowest, score)


@subroutine
def _form_element(graph: _Graph, pivot: int, used: int) -> int:
    """Append the live neighbours of `pivot` to the pool as its element, which absorbs the pivot's elements."""
    first, total = used, 0
    graph.state[pivot] = _ELEMENT
    begin = graph.start[pivot]
    for at in range(begin, begin + graph.length[pivot]):
        low, high = at, at + 1
        if at < begin + graph.elements[pivot]:
            element = graph.pool[at]
            if graph.state[element] != _ELEMENT:
                continue
            graph.state[element] = _GONE
            low, high = graph.start[element], graph.start[element] + graph.length[element]
        for member in range(low, high):
            node = graph.pool[member]
            if graph.state[node] == _LIVE and graph.seen[node] != pivot:
                graph.seen[node] = pivot
                graph.pool[used] = node
                used += 1
                total += graph.weight[node]
    graph.start[pivot], graph.length[pivot], graph.degree[pivot] = first, used - first, total
    return used


@subroutine
def _measure_elements(graph: _Graph, pivot: int, first: int, last: int) -> None:
    for member in range(first, last):
        node = graph.pool[member]
        for at in range(graph.start[node], graph.start[node] + graph.elements[node]):
            element = graph.pool[at]
            if graph.seen[element] != pivot:
                graph.seen[element] = pivot
                graph.outside[element] = graph.degree[element]
            graph.outside[element] -= graph.weight[node]


@subroutine
def _update_list(graph: _Graph, pivot: int, node: int, remaining: int) -> int:
    """Prune the list of a neighbour of `pivot`, add the new element and bound the degree. Return a hash of the list."""
    pool, begin = graph.pool, graph.start[node]
    end = begin
    beyond = 0
    digest = 0
    for at in range(begin, begin + graph.elements[node]):
        element = pool[at]
        if graph.state[element] == _ELEMENT and graph.outside[element] == 0:
            graph.state[element] = _GONE
        if graph.state[element] == _ELEMENT:
            pool[end] = element
            end += 1
            beyond += graph.outside[element]
            digest += element
    kept = end - begin
    for at in range(begin + graph.elements[node], begin + graph.length[node]):
        other = pool[at]
        if graph.state[other] == _LIVE and graph.seen[other] != pivot:
            pool[end] = other
            end += 1
            beyond += graph.weight[other]
            digest += other
    # The list lost the pivot or an element that the pivot absorbed, so there is room for one more.
    pool[end] = pool[begin + kept]
    pool[begin + kept] = pivot
    graph.elements[node], graph.length[node] = kept + 1, end + 1 - begin
    graph.degree[node] = min(min(graph.degree[node], beyond) + graph.degree[pivot], remaining) - graph.weight[node]
    return digest


@subroutine
def _merge_twins(graph: _Graph, digest: Ints, interior: int, first: int, last: int, hashing: Ints) -> None:
    """Merge the nodes of the new element whose lists are equal. A border node merges with border nodes only."""
    bucket, chain, mark = hashing[0], hashing[1], hashing[2]
    for member in range(first, last):
        node = graph.pool[member]
        begin, length = graph.start[node], graph.length[node]
        twin = bucket[digest[node]]
        if twin != _NONE:
            for at in range(begin, begin + length):
                mark[graph.pool[at]] = member
        while twin != _NONE:
            same = graph.length[twin] == length and (twin < interior) == (node < interior)
            at = graph.start[twin]
            while same and at < graph.start[twin] + length:
                same = mark[graph.pool[at]] == member
                at += 1
            if same:
                break
            twin = chain[twin]
        if twin == _NONE:
            chain[node], bucket[digest[node]] = bucket[digest[node]], node
        else:
            graph.degree[twin] -= graph.weight[node]
            graph.weight[twin] += graph.weight[node]
            graph.state[node], graph.leader[node] = _GONE, twin
    for member in range(first, last):
        bucket[digest[graph.pool[member]]] = _NONE


@subroutine
def _enqueue(queue: _Queue, node: int, score: int) -> None:
    following = queue.head[score]
    queue.following[node], queue.previous[node], queue.score[node] = following, _NONE, score
    if following != _NONE:
        queue.previous[following] = node
    queue.head[score] = node


@subroutine
def _dequeue(queue: _Queue, node: int) -> None:
    following, previous = queue.following[node], queue.previous[node]
    if following != _NONE:
        queue.previous[following] = previous
    if previous != _NONE:
        queue.following[previous] = following
    else:
        queue.head[queue.score[node]] = following
