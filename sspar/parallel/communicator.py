"""The collective operations that sspar uses. The base class is the one-rank case and needs no MPI."""

from typing import TypeVar

from sspar.arrays import Floats

T = TypeVar("T")


class Communicator:
    """A group of ranks. Every rank of the group calls each operation, in the same order, from its main thread."""

    rank = 0
    size = 1

    def sum(self, values: Floats) -> Floats:
        """Replace the contiguous array `values` by its sum over the ranks, and return it."""
        return values

    def max(self, values: Floats) -> Floats:
        """Replace the contiguous array `values` by its maximum over the ranks, and return it."""
        return values

    def broadcast_array(self, values: Floats, root: int = 0) -> Floats:
        """Overwrite the contiguous array `values` with that of `root`, and return it."""
        return values

    def broadcast(self, item: T, root: int = 0) -> T:
        """The `item` of `root`: a small Python object."""
        return item

    def allgather(self, item: T) -> list[T]:
        """Every rank's `item`, in rank order."""
        return [item]

    def gather(self, item: T) -> list[T]:
        """Every rank's `item` on rank 0; an empty list elsewhere."""
        return [item]

    def barrier(self) -> None:
        """Wait for every rank."""

    def share(self, count: int) -> range:
        """This rank's part of `range(count)`. Parts are consecutive; the last ranks' may be empty."""
        return split_evenly(count, self.size)[self.rank]


def split_evenly(count: int, parts: int) -> list[range]:
    """Cut `range(count)` into `parts` consecutive ranges whose lengths differ by at most one, longest first."""
    length, longer = divmod(count, parts)
    starts = [part * length + min(part, longer) for part in range(parts + 1)]
    return [range(starts[part], starts[part + 1]) for part in range(parts)]
