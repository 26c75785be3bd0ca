"""Which back end factors the Newton system, by the operations that each would take."""

import logging

from sspar.methods.ipm import tuning
from sspar.methods.ipm.analysis import analyse_scenarios, dense_cost
from sspar.methods.ipm.block import Block
from sspar.methods.ipm.kkt import KktSystem, SchurSystem
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Pair, Space
from sspar.methods.ipm.sparse_kkt import SparseSystem
from sspar.methods.ipm.top import split_first_stage

log = logging.getLogger(__name__)


def double_precision_system(space: Space, options: IpmOptions) -> KktSystem:
    """Collective."""
    if space.blocks.second.matrices.links:
        return SchurSystem(space, options)
    if options.first_stage == "sparse":
        return SparseSystem(space)
    order, comm = len(split_first_stage(space.blocks.first, space.linking).dense), space.comm
    limit = cost_to_beat(space.blocks, order, space.total_scenarios, options, comm.size, space.pool.threads)
    if limit := comm.broadcast(limit):
        whole = SparseSystem(space)
        if comm.broadcast(whole.analysis.cost < limit):
            log.info(
                "First stage auto: sparse, as the whole system takes %.1e operations, and one with a dense block of "
                "order %s would take %.1e on each thread",
                *(whole.analysis.cost, f"{order:,}", limit),
            )
            return whole
    return SchurSystem(space, options)


def cost_to_beat(blocks: Pair[Block], order: int, count: int, options: IpmOptions, ranks: int, threads: int) -> float:
    """That of a thread's part of a `SchurSystem` with a dense block of this order.

    It is zero unless the choice is open, and the dense block costs enough to repay an analysis of the whole system.
    """
    is_open = options.first_stage == "auto" and options.schur == "partial" and not options.dense_grid
    dense = dense_cost(order)
    entries = len(blocks.first.matrices.rows) + count * len(blocks.second.matrices.rows)
    if not is_open or dense < tuning.DENSE_COST_PER_ENTRY * entries + tuning.LEAST_DENSE_COST:
        return 0.0
    scenarios = count * analyse_scenarios(blocks.second, count, options).cost
    return (dense + scenarios) / (ranks * threads) if dense > tuning.DENSE_SHARE * scenarios else 0.0


def precise_system(space: Space) -> KktSystem | None:
    from sspar.methods.ipm.precise_kkt import PreciseSystem, TooLargeError

    try:
        if space.blocks.second.matrices.links:
            raise TooLargeError
        system = PreciseSystem(space)
    except TooLargeError:
        log.info("Factors with 32 digits would be too large: keeping to double precision")
        return None
    log.info("Factoring with 32 digits, which is slower")
    return system
