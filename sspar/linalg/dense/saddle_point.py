"""Choose between the replicated and the distributed solver of dense saddle-point systems."""

from sspar.linalg.dense.interface import AddColumns, DenseOptions, FactorizationError, Placement, SaddlePointSolver
from sspar.linalg.dense.replicated import ReplicatedSolver
from sspar.parallel.communicator import Communicator
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers

__all__ = ["AddColumns", "FactorizationError", "Placement", "SaddlePointSolver", "create_solver", "memory_per_rank"]


def create_solver(
    n: int, m: int, comm: Communicator, pool: ThreadPool, timers: Timers, placement: Placement = "auto"
) -> SaddlePointSolver:
    """Collective: a solver for Q of order `n` and `m` rows of A."""
    if placement == "distributed":
        raise NotImplementedError("the distributed back end")
    return ReplicatedSolver(n, m, comm, pool, timers, DenseOptions())


def memory_per_rank(n: int, m: int, ranks: int, placement: Placement = "auto", threads: int = 1) -> float:
    """Bytes that the solver takes on the largest rank. Not collective."""
    return ReplicatedSolver.memory(n, m, DenseOptions())
