"""The dense saddle-point solver for use on its own: `sspar.SaddlePointSystem`."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from sspar.arrays import Floats
from sspar.errors import InputError
from sspar.linalg.dense.interface import AddColumns, DenseOptions, Placement
from sspar.linalg.dense.saddle_point import DEFAULTS, create_solver
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import default_threads, world


class SaddlePointSystem:
    """Solves with K = [[Q, Aᵀ], [A, −S]], on all the ranks of `mpiexec` or `srun` when started by one.

    Q (n × n) is dense and positive definite, S (m × m) is positive semidefinite, and S + A Q⁻¹ Aᵀ is nonsingular.
    Every rank makes the same calls. `threads` defaults to this rank's share of the cores.
    """

    def __init__(
        self,
        n: int,
        m: int = 0,
        *,
        placement: Placement = "auto",
        threads: int | None = None,
        options: DenseOptions = DEFAULTS,
    ) -> None:
        for name, value, least in (("n", n, 0), ("m", m, 0), ("threads", 1 if threads is None else threads, 1)):
            if not isinstance(value, int | np.integer) or value < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
        self.n, self.m = int(n), int(m)
        self._comm, self._timers = world(), Timers()
        # The pool is not entered, since that would limit the caller's own BLAS between calls.
        self._pool = ThreadPool(threads or default_threads(self._comm))
        self._solver = create_solver(self.n, self.m, self._comm, self._pool, self._timers, placement, options)
        self._closed = False

    @property
    def placement(self) -> Placement:
        """`replicated` or `distributed`."""
        return self._solver.placement

    @property
    def seconds(self) -> dict[str, float]:
        """The time that this rank has spent in each phase."""
        return dict(self._timers.seconds)

    def factor(self, Q: ArrayLike | AddColumns, A: Any = None, S: Any = None) -> int:
        """Assemble and factor K, and return the number of pivots that had to be repaired.

        `Q` is an `AddColumns` function, whose results are summed over the ranks, or an array that every rank has.
        `A` and `S` are dense or sparse, the same on every rank, and zero if omitted. Only lower triangles of `Q` and
        `S` are read. Raises FactorizationError if K is not finite or clearly lacks the definiteness above.
        """
        if self._closed:
            raise InputError("the system is closed")
        add_columns = Q if callable(Q) else self._columns_of(np.asarray(Q))
        side, corner = _block("A", A, (self.m, self.n)), _block("S", S, (self.m, self.m))
        below = sparse.hstack([side, -sparse.tril(corner)]).tocoo()
        known = sparse.coo_array((below.data, (below.row + self.n, below.col)), shape=(self.n + self.m,) * 2)
        with self._pool.parallel_blas():
            self._solver.assemble(add_columns, known)
            return self._solver.factor()

    def solve(self, rhs: ArrayLike) -> Floats:
        """K⁻¹ rhs, for a vector of length n + m or a matrix of such columns that is the same on every rank."""
        given = np.asarray(rhs)
        if given.ndim not in (1, 2):
            raise InputError(f"the right-hand side must be a vector or a matrix, not of shape {given.shape}")
        _require("the right-hand side", given, (self.n + self.m, *given.shape[1:]))
        solution = np.array(given, dtype=np.float64, order="F")
        with self._pool.parallel_blas():
            for column in np.atleast_2d(solution.T):
                self._solver.solve(column)
        return solution

    def close(self) -> None:
        """Give back MPI's resources. A `with` block does this at its end."""
        self._closed = True
        self._solver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _columns_of(self, matrix: Floats) -> AddColumns:
        _require("Q", matrix, (self.n, self.n))

        def add_columns(start: int, stop: int, out: Floats) -> None:
            mine = self._comm.share(stop - start)
            out[mine.start : mine.stop] += matrix[start:, start + mine.start : start + mine.stop].T

        return add_columns


def _block(name: str, given: Any, shape: tuple[int, int]) -> sparse.coo_array:
    if given is None:
        return sparse.coo_array(shape)
    matrix = given if sparse.issparse(given) else np.asarray(given)
    _require(name, matrix, shape)
    return sparse.coo_array(matrix, dtype=np.float64)


def _require(name: str, array: Any, shape: tuple[int, ...]) -> None:
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but n and m call for {shape}")
