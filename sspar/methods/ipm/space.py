"""Vectors over the whole problem: a first-stage part, which every rank has, and this rank's scenarios."""

from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sspar.arrays import Floats
from sspar.compiled.lane_types import WIDTH
from sspar.methods.ipm import tuning
from sspar.methods.ipm.block import Block, build_block
from sspar.problem.check import scenario_weights
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.solving.interface import Context

T = TypeVar("T")


class Pair(NamedTuple, Generic[T]):
    first: T
    second: T


Vector = Pair[Floats]


def choose_width(core: Stage, count: int, threads: int) -> int:
    """Eight scenarios to a batch, unless so many lanes or threads would idle that one at a time is faster."""
    if core.matrix.nnz + core.columns + core.rows < tuning.SMALL_SCENARIO:
        return WIDTH
    lanes_of_busiest_thread = WIDTH * -(-count // (WIDTH * threads))
    return WIDTH if lanes_of_busiest_thread <= tuning.NARROW_PENALTY * -(-count // threads) else 1


class Space:
    """Runs kernels over both parts, and reduces what they return over threads and ranks."""

    def __init__(self, problem: LoadedProblem, context: Context) -> None:
        self.comm, scenarios = problem.comm, problem.local
        self.pool, self.timers = context.pool, context.timers
        self.linking = problem.linking_columns()
        self.weights = scenario_weights(scenarios.probabilities, problem.count)
        self.total_scenarios = problem.count
        in_first, in_second = [part**tuning.NODE_WEIGHT_POWER for part in problem.node_weights or ()] or (None, None)
        first = build_block(ScenarioSet.of(problem.first), np.ones(1), self.linking[:0], 1, in_first)
        width = choose_width(scenarios.core, len(scenarios), self.pool.threads)
        self.blocks = Pair(first, build_block(scenarios, self.weights, self.linking, width, in_second))

    def each(self, make: Callable[[Block], T]) -> Pair[T]:
        return Pair(make(self.blocks.first), make(self.blocks.second))

    def vector(self) -> Vector:
        return self.each(lambda block: block.matrices.vector())

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[float]:
        """Call `kernel(layout, *arguments, start, stop)` on all batches, with each Pair replaced by the block's part.

        Collective if the kernel returns (sums, maxima): the result is then the reduced sums followed by the maxima.
        Only rank 0 counts the first stage, so every rank sees the same numbers and takes the same decisions.
        """
        first, second = ([item[side] if isinstance(item, Pair) else item for item in arguments] for side in (0, 1))
        with self.timers.phase("first_stage.vectors"):
            own = kernel(self.blocks.first.layout, *first, 0, 1)
        with self.timers.phase("scenarios.vectors"):
            block = self.blocks.second
            parts = self.pool.split(block.matrices.batches, lambda _, *span: kernel(block.layout, *second, *span))
        if own is None:
            return []
        sums, maxima = (np.array(table) for table in zip(*parts, *([own] if self.comm.rank == 0 else []), strict=True))
        with self.timers.phase("communication.vectors"):
            reduced = ((sums.sum(axis=0), self.comm.sum), (maxima.max(axis=0), self.comm.max))
            return [value for values, reduce in reduced if len(values) for value in reduce(values).tolist()]
