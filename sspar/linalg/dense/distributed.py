"""The back end for large orders: no rank holds more than its share of the matrix."""

from typing import Any

import numpy as np

from sspar.arrays import Floats
from sspar.linalg.dense.assembly import Assembler
from sspar.linalg.dense.factorization import Factorization
from sspar.linalg.dense.grid import BlockCyclicMatrix, ProcessGrid, choose_shape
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


class DistributedSolver:
    """A `SaddlePointSolver`. Ranks outside the grid contribute to Q and receive the results."""

    placement: Placement = "distributed"

    def __init__(
        self, n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers, options: DenseOptions
    ) -> None:
        self._n, self._comm, self._timers = n, comm, timers
        self._threads = blas_threads(pool, n + m)
        self.grid = ProcessGrid(comm, *(options.grid or choose_shape(n + m, comm.size)))
        self._matrix = BlockCyclicMatrix(n + m, options.block_size, self.grid)
        self._assembler = Assembler(self._matrix, n, comm, pool, timers, options)
        self._factors = Factorization(self._matrix, n, options.panel_width, timers) if self.grid.is_member else None
        self._done = ""

    def assemble(self, add_columns: AddColumns, known: Any) -> None:
        matrix = self._matrix
        self._done = ""
        entries = lower_entries(known, matrix.order)
        self._assembler.assemble(add_columns)
        with self._timers.phase("first_stage.unpack"):
            matrix.values[:, matrix.rows.before(self._n) :] = 0.0
            matrix.add_entries(*entries)
        self._done = "assemble"

    def factor(self) -> int:
        require_step(self._done, "assemble", "factor")
        self._done = ""
        with self._timers.phase("first_stage.factor"), self._threads():
            outcome = self._factors.factor() if self._factors else 0
        with self._timers.phase("communication.factor"):
            outcome = int(self._comm.broadcast_array(np.array([float(outcome)]))[0])
        if outcome < 0:
            raise FactorizationError(-1 - outcome, self._n)
        self._done = "factor"
        return outcome

    def solve(self, rhs: Floats) -> None:
        require_step(self._done, "factor", "solve")
        require_vector(rhs, self._matrix.order)
        if self._factors:
            with self._timers.phase("first_stage.solve"), self._threads():
                self._factors.solve(rhs)
        with self._timers.phase("communication.solve"):
            self._comm.broadcast_array(rhs)

    def close(self) -> None:
        self._done = ""
        self.grid.free()
