"""Which first-stage columns the columns of each block's technology matrix stand for."""

from dataclasses import dataclass, replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.linalg.groups import largest_in_groups
from sspar.parallel.communicator import Communicator

NO_LINK = -1
"""In place of a column that a block lacks. Its entries there count for nothing."""


@dataclass(frozen=True)
class Links:
    """The technology matrix of block s has the first-stage columns `own[s]`, followed by those that are `common`.

    Those are the block's *border*, in which no column comes twice. The first stage has so many `columns`.
    """

    own: Ints
    common: Ints
    columns: int

    def of(self, blocks: slice | Ints) -> "Links":
        return replace(self, own=self.own[blocks])

    def table(self) -> Ints:
        """The whole border of each block."""
        return np.hstack([self.own, np.broadcast_to(self.common, (len(self.own), len(self.common)))])

    def gathered(self, x: Floats) -> Floats:
        """A vector of the first stage as each block sees it, with zero for NO_LINK."""
        return np.append(x, 0.0)[self.table()]

    def summed(self, by_block: Floats) -> Floats:
        """The transpose of `gathered`."""
        own, common = np.split(by_block, [self.own.shape[1]], axis=1)
        sums = np.bincount(self.own.ravel() + 1, own.ravel(), self.columns + 1)[1:].astype(np.float64)
        sums[self.common] += common.sum(axis=0)
        return sums

    def examples(self) -> Ints:
        """For each place of the border, a column that some block has there, or NO_LINK."""
        return np.append(self.own.max(axis=0, initial=NO_LINK), self.common)

    def alike(self, comm: Communicator) -> tuple[Ints, Ints]:
        """Collective: the last of the columns that share places of the border, for each column and for each place.

        Sharing is transitive: the state at a cut in time ends one block and begins the next.
        """
        blocks, places = np.nonzero(self.own != NO_LINK)
        linked, labels = self.own[blocks, places], np.arange(self.columns)
        while True:
            of_places = largest_in_groups(places, labels[linked], self.own.shape[1], NO_LINK)
            of_places = comm.max(of_places.astype(np.float64)).astype(np.int64)
            raised = np.maximum(labels, largest_in_groups(linked, of_places[places], self.columns))
            raised = comm.max(raised.astype(np.float64)).astype(np.int64)
            if np.array_equal(raised, labels):
                return labels, np.append(of_places, labels[self.common])
            labels = raised
