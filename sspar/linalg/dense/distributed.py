"""The back end for large orders: no rank holds more than its share of the matrix."""

from sspar.arrays import Floats, Ints
from sspar.linalg.dense.assembly import Assembler
from sspar.linalg.dense.factorization import Factorization
from sspar.linalg.dense.grid import BlockCyclicMatrix, ProcessGrid, choose_shape
from sspar.linalg.dense.interface import AddColumns, DenseOptions, SaddlePointSolver
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers


class DistributedSolver(SaddlePointSolver):
    """Ranks outside the grid contribute to Q and receive the results."""

    placement = "distributed"

    def __init__(
        self, n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers, options: DenseOptions
    ) -> None:
        super().__init__(n, m, comm, pool, timers)
        self.grid = ProcessGrid(comm, *(options.grid or choose_shape(n + m, comm.size)))
        self._matrix = BlockCyclicMatrix(n + m, options.block_size, self.grid)
        self._assembler = Assembler(self._matrix, self, options)
        self._factors = Factorization(self._matrix, n, options.panel_width, timers) if self.grid.is_member else None

    def _assemble(self, add_columns: AddColumns, rows: Ints, columns: Ints, values: Floats) -> None:
        self._assembler.assemble(add_columns)
        with self.timers.phase("first_stage.unpack"):
            self._matrix.values[:, self._matrix.rows.before(self.n) :] = 0.0
            self._matrix.add_entries(rows, columns, values)

    def _factor(self) -> int:
        return self._factors.factor() if self._factors else 0

    def _solve(self, rhs: Floats) -> None:
        if self._factors:
            with self._threads():
                self._factors.solve(rhs)

    def close(self) -> None:
        super().close()
        self.grid.free()
