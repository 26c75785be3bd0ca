"""Ask for a rank's contribution to Q in blocks of columns that fit a buffer."""

from collections.abc import Iterator
from math import isqrt

import numpy as np

from sspar.arrays import Floats


def triangular_blocks(n: int, capacity: int) -> Iterator[range]:
    """Cut the columns into blocks with as many as have at most `capacity` entries in the lower triangle, or one."""
    height = n
    while height:
        # The columns after the block form the smallest triangle that holds all but `capacity` of the entries left.
        excess = max(height * (height + 1) // 2 - capacity, 0)
        rest = min((isqrt(8 * excess) + 1) // 2, height - 1)
        yield range(n - height, n - rest)
        height = rest


def equal_blocks(n: int, capacity: int) -> Iterator[range]:
    """Cut the columns into blocks with as many whole columns as have at most `capacity` entries, or one."""
    width = max(capacity // max(n, 1), 1)
    return (range(start, min(start + width, n)) for start in range(0, n, width))


def buffer_length(n: int, blocks: list[range]) -> int:
    """The size of the largest array that `add_columns` is given."""
    return max((len(block) * (n - block.start) for block in blocks), default=0)


class ColumnBuffer:
    def __init__(self, n: int, blocks: list[range]) -> None:
        self._n = n
        self._values = np.empty(buffer_length(n, blocks))

    def zeroed(self, block: range) -> Floats:
        """The `out` of `AddColumns` for one of the blocks. It is valid until the next call."""
        out = self._values[: len(block) * (self._n - block.start)].reshape(len(block), -1)
        out.fill(0.0)
        return out
