"""What the two back ends of the dense saddle-point solver share: its settings, its steps and their checks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError, SsparError
from sspar.parallel.communicator import MESSAGE_LIMIT, Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers

# Below this order, waking BLAS's threads costs more than they save.
PARALLEL_ORDER = 768

Placement = Literal["auto", "replicated", "distributed"]

AddColumns = Callable[[int, int, Floats], None]
"""`add_columns(start, stop, out)` adds this rank's part of columns `start..stop` of Q's lower triangle to `out`.

`out` is zeroed, C-contiguous and of shape (stop − start, n − start); entry (i, j) of Q is `out[j − start, i − start]`.
Entries with i < j are ignored. It is called from the main thread, with serial BLAS, and must not communicate.
"""


class FactorizationError(SsparError):
    """The matrix holds NaN or infinity, or lacks definiteness by more than rounding explains. Raised on every rank."""

    def __init__(self, column: int, n: int) -> None:
        super().__init__(column, n)
        self.column, self.n = column, n

    def __str__(self) -> str:
        block = "Q" if self.column < self.n else "S + A Q⁻¹ Aᵀ"
        return f"the dense factorization broke down at column {self.column}: {block} is not finite, or is indefinite"


@dataclass(frozen=True)
class DenseOptions:
    """How the matrix is laid out and moved. The defaults suit most machines; docs/dense-solver.md explains each."""

    block_size: int = 64
    """Rows and columns are dealt to the grid this many at a time; 1 is element-cyclic."""
    panel_width: int = 256
    """Columns eliminated in each step of the factorization, whatever the block size."""
    buffer_size: int = 2**21
    """Matrix entries in one message of the assembly."""
    grid: tuple[int, int] | None = None
    """Rows and columns of the process grid, which may leave ranks out. None chooses them from the order."""
    reduce: Literal["triangular", "full"] = "triangular"
    """`full` also sends the upper triangle's places, as an LU factorization would need: a baseline."""

    def __post_init__(self) -> None:
        for name in ("block_size", "panel_width", "buffer_size"):
            if not _is_count(getattr(self, name)):
                raise InputError(f"{name} must be a whole number of at least 1, not {getattr(self, name)!r}")
        if self.buffer_size > MESSAGE_LIMIT:
            raise InputError(f"buffer_size must be at most {MESSAGE_LIMIT}, not {self.buffer_size}")
        if self.grid is not None and not (np.shape(self.grid) == (2,) and all(map(_is_count, self.grid))):
            raise InputError(f"grid must be (rows, columns), each at least 1, not {self.grid!r}")
        if self.reduce not in ("triangular", "full"):
            raise InputError(f"reduce must be 'triangular' or 'full', not {self.reduce!r}")


def _is_count(value: object) -> bool:
    return isinstance(value, int | np.integer) and int(value) >= 1


class SaddlePointSolver(ABC):
    """Solves with K = [[Q, Aᵀ], [A, −S]], where Q (n × n) is positive definite and S (m × m) positive semidefinite.

    K = L diag(I, −I) Lᵀ with L = [[M, 0], [A M⁻ᵀ, N]], M Mᵀ = Q and N Nᵀ = S + A Q⁻¹ Aᵀ. Every method is collective.
    The factorization overwrites the matrix, so the steps have one order: assemble, factor, then any solves.
    Rank 0's results hold on every rank, since nodes with different CPUs round differently.
    """

    placement: Placement

    def __init__(self, n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers) -> None:
        self.n, self.order = n, n + m
        self.comm = comm
        self.pool = pool
        self.timers = timers
        self._threads = pool.parallel_blas if pool.threads > 1 and self.order >= PARALLEL_ORDER else nullcontext
        self._last_step = ""

    def assemble(self, add_columns: AddColumns, known: Any) -> None:
        """Set K to `known` plus, in the block Q, the sum over the ranks of what `add_columns` gives.

        `known` is a SciPy sparse lower triangle of order n + m, the same on every rank. Duplicates are summed.
        """
        self._last_step = ""
        with self.timers.phase("first_stage.unpack"):
            entries = _lower_entries(known, self.order)
        self._assemble(add_columns, *entries)
        self._last_step = "assemble"

    def factor(self) -> int:
        """Overwrite K by L. Return the number of pivots that had to be repaired, or raise FactorizationError."""
        if self._last_step != "assemble":
            raise InputError("factor() must follow a successful assemble()")
        self._last_step = ""
        with self.timers.phase("first_stage.factor"), self._threads():
            outcome = self._factor()
        if self.comm.size > 1:
            with self.timers.phase("communication.factor"):
                outcome = int(self.comm.broadcast_array(np.array([float(outcome)]))[0])
        if outcome < 0:
            raise FactorizationError(-1 - outcome, self.n)
        self._last_step = "factor"
        return outcome

    def solve(self, rhs: Floats) -> None:
        """Overwrite `rhs`, which is contiguous and the same on every rank, by K⁻¹ rhs: bitwise the same everywhere."""
        if self._last_step != "factor":
            raise InputError("solve() must follow a successful factor()")
        shape = (self.order,)
        if not (isinstance(rhs, np.ndarray) and rhs.shape == shape and rhs.dtype == np.float64 and rhs.flags.carray):
            raise InputError(f"the right-hand side must be a writable contiguous float64 array of shape {shape}")
        with self.timers.phase("first_stage.solve"):
            self._solve(rhs)
        if self.comm.size > 1:
            with self.timers.phase("communication.solve"):
                self.comm.broadcast_array(rhs)

    def close(self) -> None:
        """Give back the solver's communicators. It cannot be used afterwards."""
        self._last_step = ""

    @abstractmethod
    def _assemble(self, add_columns: AddColumns, rows: Ints, columns: Ints, values: Floats) -> None: ...

    @abstractmethod
    def _factor(self) -> int:
        """On rank 0, the number of repaired pivots, or −1 − j for a breakdown at column j."""

    @abstractmethod
    def _solve(self, rhs: Floats) -> None: ...


def _lower_entries(known: Any, order: int) -> tuple[Ints, Ints, Floats]:
    """Rows, columns and values of a SciPy sparse lower triangle."""
    if known.shape != (order, order):
        raise InputError(f"the sparse part has shape {known.shape}, but n + m is {order}")
    if known.format == "csc":  # SciPy's own conversion takes longer than a small factorization.
        rows, columns = known.indices, np.arange(order).repeat(known.indptr[1:] - known.indptr[:-1])
    else:
        known = known.tocoo()
        rows, columns = known.coords
    if (rows < columns).any():
        raise InputError("the sparse part has entries above the diagonal: pass scipy.sparse.tril of it")
    return rows, columns, known.data
