"""The collective operations that sspar uses. The base class is the one-rank case and needs no MPI."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn, SupportsFloat, TypeVar

import numpy as np

from sspar.arrays import Floats

T = TypeVar("T")

# Counts and offsets are 32-bit in MPI-3 libraries, and some of them count bytes internally: 1 GiB of doubles is safe.
MESSAGE_LIMIT = 2**27


class Request:
    """An operation that has been started. Leave its arrays alone until `wait` returns."""

    def wait(self) -> None:
        """Finish the operation."""

    @contextmanager
    def in_background(self) -> Iterator[None]:
        """Keep the operation moving while the body, which must not communicate, computes."""
        yield


class Communicator:
    """A group of ranks. Every rank of the group calls each operation, in the same order, from its main thread.

    `sum`, `max` and `broadcast_array` take arrays of any size. Operations with `counts`, which has one entry for each
    rank, take at most MESSAGE_LIMIT values in all.
    """

    rank = 0
    size = 1

    def sum(self, values: Floats) -> Floats:
        """Replace the contiguous array `values` by its sum over the ranks, and return it."""
        return values

    def max(self, values: Floats) -> Floats:
        """Replace the contiguous array `values` by its maximum over the ranks, and return it."""
        return values

    def total(self, number: SupportsFloat) -> float:
        """The sum of one number over the ranks."""
        return float(self.sum(np.array([float(number)]))[0])

    def largest(self, number: SupportsFloat) -> float:
        return float(self.max(np.array([float(number)]))[0])

    def any(self, holds: object) -> bool:
        """Whether something is true on any rank."""
        return bool(self.largest(bool(holds)))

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

    def alltoall(self, items: Sequence[T]) -> list[T]:
        """Send each rank its one of the `items`, and return those from every rank."""
        return list(items)

    def barrier(self) -> None:
        """Wait for every rank."""

    def allgather_array(self, values: Floats, counts: Sequence[int]) -> None:
        """`values` holds the ranks' parts end to end. Given this rank's part, fill in the others."""

    def exchange(self, send: Floats, send_counts: Sequence[int], receive: Floats, counts: Sequence[int]) -> None:
        """Send each rank its part of `send`, and put the parts from all ranks end to end in `receive`."""
        receive[: counts[0]] = send[: send_counts[0]]

    def start_reduce_scatter(self, send: Floats, receive: Floats, counts: Sequence[int]) -> Request:
        """Start to sum `send` over the ranks. Each gets its part of the sum at the front of `receive`."""
        receive[: counts[0]] = send[: counts[0]]
        return Request()

    def native_allgather(self) -> tuple[int, int, int]:
        """For kernels on several ranks: the address of MPI_Allgather, and the handles of doubles and this group."""
        return 0, 0, 0

    def split(self, group: int) -> "Communicator":
        """The ranks that name the same `group` (0 or more), in their present order. `free` it after use."""
        return Communicator()

    def free(self) -> None:
        """Release a communicator that `split` made: MPI has room for only a few thousand."""

    def abort(self, code: int = 1) -> NoReturn:
        """Not collective: end every rank at once with this exit code. Flush output first."""
        os._exit(code)

    def share(self, count: int) -> range:
        """This rank's part of `range(count)`. Parts are consecutive; the last ranks' may be empty."""
        return split_evenly(count, self.size)[self.rank]


def split_evenly(count: int, parts: int) -> list[range]:
    """Cut `range(count)` into `parts` consecutive ranges whose lengths differ by at most one, longest first."""
    length, longer = divmod(count, parts)
    starts = [part * length + min(part, longer) for part in range(parts + 1)]
    return [range(starts[part], starts[part + 1]) for part in range(parts)]
