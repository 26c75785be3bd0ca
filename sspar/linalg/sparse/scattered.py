"""The Schur complement of matrices that each have their own part of the border, as a sparse matrix."""

from collections.abc import Sequence

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.linalg.sparse.partial import PartialFactor
from sspar.parallel.communicator import Communicator

# The key of a term that belongs to no entry. It sorts first.
_NOWHERE = -1


class ScatteredSchur:
    """`rows` and `columns` are the entries of all ranks' lower triangles, by columns. `values` are this rank's."""

    def __init__(self, factors: Sequence[PartialFactor], comm: Communicator) -> None:
        """Collective."""
        self._factors, size = factors, factors[0].matrices.border_map.size
        self._common = factors[0].matrices.border_map.common.astype(np.int64)
        self._triangle = down, across = np.triu_indices(len(self._common))
        keys = [_keys(self._common[down], self._common[across], size), *map(_own_keys, factors)]
        distinct, places = np.unique(np.concatenate(keys), return_inverse=True)
        entries = np.unique(np.concatenate([[_NOWHERE], *comm.allgather(distinct)]))
        self._places = np.split(
            np.searchsorted(entries, distinct)[places], np.cumsum([len(part) for part in keys])[:-1]
        )
        self.columns, self.rows = np.divmod(entries[1:], max(size, 1))
        self.values = np.zeros(len(self.rows))

    def update(self) -> None:
        """After the matrices have been factored."""
        common = np.zeros((len(self._common),) * 2)
        for factor in self._factors:
            factor.add_schur_columns(factor.matrices.border - len(common), factor.matrices.border, common)
        sums = np.zeros(len(self.values) + 1)
        sums[self._places[0]] = common[self._triangle]
        for factor, places in zip(self._factors, self._places[1:], strict=True):
            if factor.own_terms:
                sums += np.bincount(places, factor.own_terms.values.ravel(), len(sums))
        self.values = sums[1:]

    def add_schur_columns(self, start: int, stop: int, out: Floats) -> None:
        """As `BlockElimination` does."""
        origin, at = (
            self._factors[0].matrices.border_map.size - out.shape[1],
            slice(*self.columns.searchsorted([start, stop])),
        )
        out[self.columns[at] - origin, self.rows[at] - origin] += self.values[at]


def _keys(one: Ints, other: Ints, size: int) -> Ints:
    column = np.minimum(one, other)
    return np.where(column < 0, _NOWHERE, column * size + np.maximum(one, other)).ravel()


def _own_keys(factor: PartialFactor) -> Ints:
    """In the order of the batched terms."""
    if factor.own_terms is None:
        return np.empty(0, np.int64)
    matrices, (own, common, size) = factor.matrices, factor.matrices.border_map
    table = np.hstack([own, np.broadcast_to(common, (len(own), len(common)))]).astype(np.int64)
    batched = table.reshape(matrices.batches, matrices.width, matrices.border).transpose(0, 2, 1)
    columns, rows = np.nonzero(factor.own_terms.places >= 0)
    return _keys(batched[:, columns], batched[:, rows], size)
