"""Order the items of many groups at once, such as the entries in each row of a sparse matrix."""

import numpy as np
from scipy import sparse

from sspar.arrays import Floats, Ints


def ranks_in_groups(groups: Ints, keys: Floats) -> Ints:
    """For each item, how many of its group come before it by their keys."""
    order = np.lexsort((keys, groups))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return ranks


def least_in_groups(groups: Ints, keys: Floats) -> Ints:
    """The positions of the items with the least key in their groups."""
    return np.flatnonzero(ranks_in_groups(groups, keys) == 0)


def largest_in_groups(groups: Ints, values: np.ndarray, count: int, least: float = 0) -> np.ndarray:
    """The largest value in each of `count` groups, and no less than `least`."""
    largest = np.full(count, least, values.dtype)
    np.maximum.at(largest, groups, values)
    return largest


def owners(matrix: sparse.csr_array | sparse.csc_array) -> Ints:
    """The row of each stored entry, or in a matrix by columns its column."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
