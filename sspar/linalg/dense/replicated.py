"""The back end for small orders: every rank holds and factors the whole matrix."""

from typing import Any

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.kernel import kernel
from sspar.linalg.dense.blocks import substitute, subtract_square
from sspar.linalg.dense.cholesky import diagonal_to_scale, factor_block, solve_panel
from sspar.linalg.dense.columns import ColumnBuffer, triangular_blocks
from sspar.linalg.dense.interface import (
    AddColumns,
    DenseOptions,
    FactorizationError,
    Placement,
    blas_threads,
    lower_entries,
    require_step,
    require_vector,
)
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers


class ReplicatedSolver:
    """A `SaddlePointSolver`. Rank 0 has the last word on results, since nodes with different CPUs round differently."""

    placement: Placement = "replicated"

    def __init__(
        self, n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers, options: DenseOptions
    ) -> None:
        self._n, self._order = n, n + m
        self._comm, self._timers = comm, timers
        self._threads = blas_threads(pool, n + m)
        self._width = max(min(options.panel_width, n + m), 1)
        self._blocks = list(triangular_blocks(n, options.buffer_size))
        self._buffer = ColumnBuffer(n, self._blocks)
        self._columns = np.zeros((n + m, n + m))
        self._scale, self._backup = np.empty(n + m), np.empty(self._width**2 + 1)
        self._done = ""

    def assemble(self, add_columns: AddColumns, known: Any) -> None:
        n, phase = self._n, self._timers.phase
        self._done = ""
        with phase("first_stage.unpack"):
            rows, columns, values = lower_entries(known, self._order)
            self._columns[:, n:] = 0.0
        for block in self._blocks:
            with phase("first_stage.clear"):
                out = self._buffer.zeroed(block)
            add_columns(block.start, block.stop, out)
            if self._comm.size > 1:
                with phase("communication.reduce"):
                    self._comm.sum(out)
            with phase("first_stage.unpack"):
                self._columns[block.start : block.stop, block.start : n] = out
        with phase("first_stage.unpack"):
            np.add.at(self._columns.reshape(-1), columns * np.int64(self._order) + rows, values)
        self._done = "assemble"

    def factor(self) -> int:
        require_step(self._done, "assemble", "factor")
        self._done = ""
        with self._timers.phase("first_stage.factor"), self._threads():
            outcome = _factor(self._columns, self._n, self._width, self._scale, self._backup)
        if self._comm.size > 1:
            with self._timers.phase("communication.factor"):
                outcome = int(self._comm.broadcast_array(np.array([float(outcome)]))[0])
        if outcome < 0:
            raise FactorizationError(-1 - outcome, self._n)
        self._done = "factor"
        return outcome

    def solve(self, rhs: Floats) -> None:
        require_step(self._done, "factor", "solve")
        require_vector(rhs, self._order)
        with self._timers.phase("first_stage.solve"):
            _solve(self._columns, self._n, rhs)
        if self._comm.size > 1:
            with self._timers.phase("communication.solve"):
                self._comm.broadcast_array(rhs)

    def close(self) -> None:
        self._done = ""


@kernel
def _factor(columns: Floats, n: int, width: int, scale: Floats, backup: Floats) -> int:
    """Overwrite K, stored column after column, by L. Returns as `factor_block` does.

    Each panel of Q's Cholesky factorization goes down through A and updates the corner as well. That is the trsm and
    the syrk, after which the corner holds −(S + A Q⁻¹ Aᵀ).
    """
    matrix, order = columns.T, columns.shape[0]
    repaired = 0
    for corner, (first, last) in enumerate(((0, n), (n, order))):
        for j in range(first, last):
            if corner:
                for i in range(j, order):
                    matrix[i, j] = -matrix[i, j]
            scale[j] = matrix[j, j]
        limits = diagonal_to_scale(scale[first:last])
        for start in range(first, last, width):
            stop = min(start + width, last)
            block, panel = matrix[start:stop, start:stop], matrix[stop:, start:stop]
            outcome = factor_block(block, scale[start:stop], limits, backup)
            if outcome < 0:
                return outcome - start
            repaired += outcome
            if stop < order:
                solve_panel(panel, block)
                subtract_square(matrix[stop:, stop:], panel)
    return repaired


@kernel
def _solve(columns: Floats, n: int, rhs: Floats) -> None:
    substitute(rhs, columns.T, False)
    for i in range(n, rhs.size):
        rhs[i] = -rhs[i]
    substitute(rhs, columns.T, True)
