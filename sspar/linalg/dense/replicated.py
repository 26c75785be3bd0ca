"""The back end for small orders: every rank holds and factors the whole matrix."""

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.compiled.kernel import kernel
from sspar.linalg.dense.blocks import substitute, subtract_square
from sspar.linalg.dense.cholesky import diagonal_to_scale, factor_block, solve_panel
from sspar.linalg.dense.columns import ColumnBuffer, triangular_blocks
from sspar.linalg.dense.interface import AddColumns, DenseOptions, SaddlePointSolver
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers


class ReplicatedSolver(SaddlePointSolver):
    placement = "replicated"

    def __init__(
        self, n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers, options: DenseOptions
    ) -> None:
        super().__init__(n, m, comm, pool, timers)
        self._width = max(min(options.panel_width, n + m), 1)
        self._blocks = list(triangular_blocks(n, options.buffer_size))
        self._buffer = ColumnBuffer(n, self._blocks)
        self._columns = np.zeros((n + m, n + m))
        self._scale = np.empty(n + m)
        self._backup = np.empty(self._width**2 + 1)

    def _assemble(self, add_columns: AddColumns, rows: Ints, columns: Ints, values: Floats) -> None:
        phase = self.timers.phase
        for block in self._blocks:
            with phase("first_stage.clear"):
                out = self._buffer.zeroed(block)
            add_columns(block.start, block.stop, out)
            if self.comm.size > 1:
                with phase("communication.reduce"):
                    self.comm.sum(out)
            with phase("first_stage.unpack"):
                self._columns[block.start : block.stop, block.start : self.n] = out
        with phase("first_stage.unpack"):
            self._columns[:, self.n :] = 0.0
            np.add.at(self._columns.reshape(-1), columns * np.int64(self.order) + rows, values)

    def _factor(self) -> int:
        return _factor(self._columns, self.n, self._width, self._scale, self._backup)

    def _solve(self, rhs: Floats) -> None:
        _solve(self._columns, self.n, rhs)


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
