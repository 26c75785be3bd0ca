"""Choose between the replicated and the distributed solver of dense saddle-point systems."""

import logging
from typing import get_args

from sspar.errors import InputError
from sspar.linalg.dense.columns import buffer_length, triangular_blocks
from sspar.linalg.dense.grid import choose_shape
from sspar.linalg.dense.interface import DenseOptions, Placement, SaddlePointSolver
from sspar.parallel.communicator import Communicator
from sspar.parallel.machine import available_memory
from sspar.parallel.pool import ThreadPool
from sspar.parallel.timers import Timers
from sspar.parallel.world import ranks_on_node

log = logging.getLogger(__name__)

DEFAULTS = DenseOptions()
# From this order, sharing a one-thread factorization saves more than its messages and those of the solves cost.
DISTRIBUTED_ORDER = 1500
# Copies of the matrix may take this share of a node's free memory; the scenarios' factors need the rest.
REPLICATED_MEMORY_SHARE = 0.25


def create_solver(
    n: int,
    m: int,
    comm: Communicator,
    pool: ThreadPool,
    timers: Timers,
    placement: Placement = "auto",
    options: DenseOptions = DEFAULTS,
) -> SaddlePointSolver:
    """Collective: a solver for Q of order `n` and `m` rows of A."""
    if placement not in get_args(Placement):
        raise InputError(f"placement must be 'auto', 'replicated' or 'distributed', not {placement!r}")
    if placement == "auto":
        placement, reason = _choose_placement(n, m, comm, pool.threads, options)
        if placement == "distributed":
            reason += "; the grid is {} × {}".format(*options.grid or choose_shape(n + m, comm.size))
        log.info("First stage auto: %s, as the dense matrix of order %s %s", placement, f"{n + m:,}", reason)
    # Each back end loads its own kernels, which takes time.
    if placement == "replicated":
        from sspar.linalg.dense.replicated import ReplicatedSolver

        return ReplicatedSolver(n, m, comm, pool, timers, options)
    from sspar.linalg.dense.distributed import DistributedSolver

    return DistributedSolver(n, m, comm, pool, timers, options)


def memory_per_rank(
    n: int, m: int, ranks: int, placement: Placement = "auto", threads: int = 1, options: DenseOptions = DEFAULTS
) -> float:
    """Bytes that the solver takes on the largest rank, MPI's copies of messages included. Not collective."""
    order = n + m
    columns = buffer_length(n, list(triangular_blocks(n, options.buffer_size)))
    if placement == "replicated" or (placement == "auto" and not _sharing_is_faster(order, ranks, threads)):
        return 8.0 * (order**2 + 2 * columns)
    grid_rows, grid_columns = options.grid or choose_shape(order, ranks)
    height, width = (min(order / parts + options.block_size, order) for parts in (grid_rows, grid_columns))
    assembly = columns + 4 * min(options.buffer_size, n * n)
    panels = min(options.panel_width, order) * (order + height + width + max(height, width))
    return 8.0 * (height * width + assembly + panels)


def _sharing_is_faster(order: int, ranks: int, threads: int) -> bool:
    return ranks > 1 and order**3 >= threads * DISTRIBUTED_ORDER**3


def _choose_placement(n: int, m: int, comm: Communicator, threads: int, options: DenseOptions) -> tuple[Placement, str]:
    """Collective: the placement, and the reason for it."""
    if comm.size == 1:
        return "replicated", "has one rank to go on"
    rooms, pools = zip(*comm.allgather((available_memory() / ranks_on_node(comm), threads)), strict=True)
    if _sharing_is_faster(n + m, comm.size, min(pools)):
        return "distributed", "is factored faster by several ranks"
    need = memory_per_rank(n, m, comm.size, "replicated", options=options)
    if need > REPLICATED_MEMORY_SHARE * min(rooms):
        return "distributed", f"would take {need / 1e6:,.0f} MB on each rank"
    return "replicated", "is small"
