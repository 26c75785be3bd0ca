"""A two-dimensional grid of ranks, and a square matrix dealt to it in blocks."""

import mmap
from contextlib import suppress
from math import isqrt
from typing import TypeVar, cast

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.parallel.communicator import Communicator

Index = TypeVar("Index", int, Ints)

# With fewer rows than this on each rank, more ranks make the factorization slower: Lubin, Petra and Anitescu found
# 32 × 32 ranks fastest at order 24,660.
ROWS_PER_RANK = 750
# A grid leaves out up to this share of the ranks if that makes it squarer, which lessens what each rank receives.
IDLE_SHARE = 0.1


def choose_shape(order: int, ranks: int) -> tuple[int, int]:
    """Rows and columns of the grid. It is never wider than tall, since a panel is solved without moving it down."""
    most = min(ranks, max((order // ROWS_PER_RANK) ** 2, 4))
    shapes = ((most // columns, columns) for columns in range(isqrt(most), 0, -1))
    return next((rows, columns) for rows, columns in shapes if rows * columns >= (1 - IDLE_SHARE) * most)


class ProcessGrid:
    """The first `rows × columns` ranks of a communicator, row after row. Building and freeing it are collective."""

    def __init__(self, comm: Communicator, rows: int, columns: int) -> None:
        if rows * columns > comm.size:
            raise InputError(f"a {rows} × {columns} grid needs {rows * columns} ranks, and there are {comm.size}")
        self.rows, self.columns = rows, columns
        self.is_member = comm.rank < rows * columns
        self.row, self.column = divmod(comm.rank, columns) if self.is_member else (rows, columns)
        self.members = comm.split(0 if self.is_member else 1)
        self.same_row = comm.split(self.row)
        self.same_column = comm.split(self.column)

    def free(self) -> None:
        for group in (self.members, self.same_row, self.same_column):
            group.free()


class CyclicAxis:
    """`range(order)` dealt to `parts` owners, `block` indices at a time. This rank is owner `mine`, if there is one."""

    def __init__(self, order: int, block: int, parts: int, mine: int) -> None:
        self.block = min(block, max(order, 1))
        self.parts = parts
        self.mine = mine
        owners = self.owner(np.arange(order))
        self.owned = [np.flatnonzero(owners == part) for part in range(parts)]
        self.indices = np.flatnonzero(owners == mine)

    def owner(self, index: Index) -> Index:
        return index // self.block % self.parts

    def before(self, index: Index, part: int | None = None) -> Index:
        """How many smaller indices `part`, or else this rank, owns: the local position of an index that it owns."""
        owned = self.indices if part is None else self.owned[part]
        return cast(Index, owned.searchsorted(index))

    def local(self, start: int, stop: int) -> slice:
        """The local positions of this rank's indices in `range(start, stop)`."""
        return slice(self.before(start), self.before(stop))


class BlockCyclicMatrix:
    """Entry (i, j) is `values[columns.before(j), rows.before(i)]` on the rank whose grid row and column own i and j.

    Nothing reads the upper triangle. Most of its pages are never written either, and so take no memory.
    """

    def __init__(self, order: int, block_size: int, grid: ProcessGrid) -> None:
        self.order, self.grid = order, grid
        self.rows = CyclicAxis(order, block_size, grid.rows, grid.row)
        self.columns = CyclicAxis(order, block_size, grid.columns, grid.column)
        height, width = self.rows.indices.size, self.columns.indices.size
        self.padded = _lazy_zeros(width, _leading_dimension(height))
        self.values = self.padded[:, :height]

    def add_entries(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """Add those of the entries that this rank owns."""
        mine = (self.rows.owner(rows) == self.grid.row) & (self.columns.owner(columns) == self.grid.column)
        np.add.at(self.values, (self.columns.before(columns[mine]), self.rows.before(rows[mine])), values[mine])

    def gather_diagonal(self, start: int, stop: int) -> Floats:
        """Collective over the grid: diagonal entries `start..stop`."""
        mine = np.intersect1d(self.rows.indices[self.rows.local(start, stop)], self.columns.indices)
        diagonal = np.zeros(stop - start)
        diagonal[mine - start] = self.values[self.columns.before(mine), self.rows.before(mine)]
        return self.grid.members.sum(diagonal)


def _leading_dimension(height: int) -> int:
    """An odd number of cache lines, so that the entries of a row do not compete for one set of the cache."""
    return 8 * (-(-height // 8) | 1)


def _lazy_zeros(width: int, height: int) -> Floats:
    """Zeros in small pages, which take memory only once written. NumPy would ask for pages that span many columns."""
    try:
        pages = mmap.mmap(-1, max(8 * width * height, 1), flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError(f"this rank's share of the dense matrix is {8e-9 * width * height:,.1f} GB") from None
    with suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, count=width * height).reshape(width, height)
