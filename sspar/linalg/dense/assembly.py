"""Sum the ranks' contributions to Q into a block-cyclic matrix, through a send buffer of fixed size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import inlined, kernel
from sspar.linalg.dense.columns import ColumnBuffer, equal_blocks, triangular_blocks
from sspar.linalg.dense.grid import BlockCyclicMatrix
from sspar.linalg.dense.interface import AddColumns, DenseOptions, SaddlePointSolver
from sspar.parallel.communicator import Request


class Message(NamedTuple):
    """The layout of one reduction. A run is what one grid row owns of one column; the arrays are [column, grid row].

    In the send buffer the runs are ordered by the rank that owns them, then by column, as in that rank's storage.
    """

    block: range
    first: Ints
    """The local row of a run's first entry."""
    length: Ints
    offset: Ints
    """Where a run starts in the send buffer."""
    counts: list[int]
    """Entries for each rank."""


class Assembler:
    """Compute, pack, reduce and unpack, block after block. One block is reduced while the next is computed."""

    def __init__(self, matrix: BlockCyclicMatrix, solver: SaddlePointSolver, options: DenseOptions) -> None:
        self._matrix = matrix
        self._n = n = solver.n
        self._comm, self._pool, self._timers = solver.comm, solver.pool, solver.timers
        triangular, capacity = options.reduce == "triangular", options.buffer_size
        blocks = list((triangular_blocks if triangular else equal_blocks)(n, capacity))
        self._messages = [
            self._lay_out(block, rows, triangular)
            for block in blocks
            for rows in _row_ranges(block.start if triangular else 0, n, capacity)
        ]
        self._buffer = ColumnBuffer(n, blocks)
        self._send = np.empty(max((sum(message.counts) for message in self._messages), default=0))
        self._receive = np.empty(max((message.counts[self._comm.rank] for message in self._messages), default=0))
        self._whole_columns = None if triangular else np.zeros((max(map(len, blocks), default=0), n))

    def assemble(self, add_columns: AddColumns) -> None:
        """Collective: overwrite the lower triangle of the leading n columns and rows."""
        request, sent = Request(), None
        for message in self._messages:
            if sent is None or message.block != sent.block:
                with request.in_background():
                    columns = self._compute(message.block, add_columns)
            if sent is not None:
                self._finish(request, sent)
            request, sent = self._start(columns, message), message
        if sent is not None:
            self._finish(request, sent)

    def _compute(self, block: range, add_columns: AddColumns) -> Floats:
        """This rank's contribution to the block's columns, from the top row that is sent down to row n."""
        with self._timers.phase("first_stage.clear"):
            out = self._buffer.zeroed(block)
        add_columns(block.start, block.stop, out)
        if self._whole_columns is None:
            return out
        with self._timers.phase("first_stage.clear"):
            self._whole_columns[: len(block), block.start :] = out
        return self._whole_columns[: len(block)]

    def _start(self, columns: Floats, message: Message) -> Request:
        block, first, length, offset, counts = message
        top, block_size = self._n - columns.shape[1], self._matrix.rows.block

        def pack(_thread: int, start: int, stop: int) -> None:
            runs = first[start:stop], length[start:stop], offset[start:stop]
            _pack(columns[start:stop], top, block_size, *runs, self._send)

        with self._timers.phase("first_stage.pack"):
            self._pool.split(len(block), pack)
        with self._timers.phase("communication.reduce"):
            return self._comm.start_reduce_scatter(self._send, self._receive, counts)

    def _finish(self, request: Request, message: Message) -> None:
        with self._timers.phase("communication.reduce"):
            request.wait()
        matrix, block = self._matrix, message.block
        if not message.counts[self._comm.rank]:
            return
        local = matrix.columns.local(block.start, block.stop)
        columns, mine = matrix.padded[local], (matrix.columns.indices[local] - block.start, matrix.grid.row)
        first, length, offset = message.first[mine], message.length[mine], message.offset[mine]
        offset -= offset[0]

        def unpack(_thread: int, start: int, stop: int) -> None:
            _unpack(self._receive, first[start:stop], length[start:stop], offset[start:stop], columns[start:stop])

        with self._timers.phase("first_stage.unpack"):
            self._pool.split(len(columns), unpack)

    def _lay_out(self, block: range, rows: range, triangular: bool) -> Message:
        matrix, grid = self._matrix, self._matrix.grid
        columns, grid_rows = np.arange(block.start, block.stop), range(grid.rows)
        top = np.maximum(columns if triangular else 0 * columns, rows.start)
        first = np.column_stack([matrix.rows.before(top, row) for row in grid_rows])
        length = np.array([matrix.rows.before(rows.stop, row) for row in grid_rows]) - first
        owner = (matrix.columns.owner(columns)[:, None] + grid.columns * np.arange(grid.rows)).ravel()
        sequence = np.argsort(owner, kind="stable")
        offset = np.empty_like(length)
        offset.flat[sequence] = np.cumsum(length.flat[sequence]) - length.flat[sequence]
        counts = np.bincount(owner, length.ravel(), minlength=self._comm.size).astype(int).tolist()
        return Message(block, first, length, offset, counts)


def _row_ranges(top: int, n: int, capacity: int) -> Iterator[range]:
    """All the rows at once, unless a single column overflows the buffer and has to go in pieces."""
    return (range(start, min(start + capacity, n)) for start in range(top, n, capacity))


@kernel
def _pack(columns: Floats, top: int, block_size: int, first: Ints, length: Ints, offset: Ints, send: Floats) -> None:
    """Write each run of the `columns`, which begin at row `top`, to `send`. Only a run's start takes a division."""
    grid_rows = first.shape[1]
    for j in range(columns.shape[0]):
        for owner in range(grid_rows):
            blocks, within = divmod(first[j, owner], block_size)
            row = (blocks * grid_rows + owner) * block_size + within - top
            run = send[offset[j, owner] : offset[j, owner] + length[j, owner]]
            if block_size == 1:
                _copy(columns[j, row::grid_rows], run)
                continue
            while run.size:
                count = block_size - within
                _copy(columns[j, row:], run[:count])
                row += count + (grid_rows - 1) * block_size
                run, within = run[count:], 0


@kernel
def _unpack(received: Floats, first: Ints, length: Ints, offset: Ints, columns: Floats) -> None:
    """Write this rank's run of each column into its local `columns`."""
    for j in range(columns.shape[0]):
        _copy(received[offset[j] :], columns[j, first[j] : first[j] + length[j]])


@inlined
def _copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]
