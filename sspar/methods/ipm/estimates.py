"""The peak memory and the time of a solve, from the symbolic analysis of one scenario."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Ints
from sspar.linalg.dense.saddle_point import memory_per_rank
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.partial import workspace_entries
from sspar.methods.ipm import tuning
from sspar.methods.ipm.analysis import analyse_block, analyse_scenarios, dense_cost
from sspar.methods.ipm.block import Block, build_block
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import Pair, choose_width
from sspar.methods.ipm.sparse_kkt import analyse_whole, placed_entries
from sspar.methods.ipm.systems import cost_to_beat
from sspar.methods.ipm.top import (
    analyse_first_stage,
    dense_options,
    dense_placement,
    split_first_stage,
)
from sspar.problem.check import scenario_weights
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.screening.scope import is_screened, sampled_flow_columns
from sspar.solving.memory import HIGHS, INTERPRETER, KERNELS, RankShare

# Vectors by variable: the iterate, two directions, the residual, the diagonal, the right-hand side and its residual,
# one correction with its image, and the solution.
_VARIABLE_VECTORS = 10
# Vectors by bound: t and z of the first three, and the residual.
_BOUND_VECTORS = 7
# A varying number is held as drawn, as scaled, and in lanes.
_COPIES_OF_DATA = 3
# Bytes for each entry of a stage's matrices: the problem, its scaled copy, both triangles, maps, and the ordering.
_BYTES_PER_ENTRY = 250
# The same for each entry of the whole system, where that is factored as one matrix.
_BYTES_PER_WHOLE_ENTRY = 150
# A block's own term of the complement, its place there, and what it takes to find that.
_BYTES_PER_OWN_TERM = 32
# A working set frees this share of the linking columns, and keeps this share of a network's flows as rows.
_FREE_SHARE = 0.33
_KEPT_SHARE_OF_NETWORK = 0.02
# A screened solve has so many numbers for each row and column of a scenario, and so many more for those that it keeps.
_SCREENED_VECTORS = 6
_KEPT_VECTORS = 12
# A scenario's factor has this share of the entries of the dense block.
_DENSE_SHARE_OF_BORDER = 0.2
_BYTES_PER_SCREENED_ENTRY = 500


def sample_blocks(problem: TwoStageProblem, sample: ScenarioSet) -> tuple[Block, Block, Ints]:
    """The first stage, a few scenarios, and their linking columns."""
    linking = np.flatnonzero(sample.linking_columns())
    first = build_block(ScenarioSet.of(problem.first), np.ones(1), linking[:0], 1)
    weights = scenario_weights(sample.probabilities, problem.scenarios.count)
    return first, build_block(sample, weights, linking, 1), linking


def peak_bytes(problem: TwoStageProblem, options: IpmOptions, ranks: int, threads: int) -> float:
    if is_screened(problem, options.screening):
        return _screened_bytes(problem, options, ranks, threads)
    share, count = RankShare.of(problem, ranks), problem.scenarios.count
    first, second, linking = sample_blocks(problem, share.sample)
    split = split_first_stage(first, linking)
    width = choose_width(problem.second, share.scenarios, threads)
    common = (
        (INTERPRETER + KERNELS)
        + _vector_bytes(first, 1, 1)
        + _vector_bytes(second, share.scenarios, width)
        + 8.0 * _COPIES_OF_DATA * share.varying * share.scenarios
    )
    if links := second.matrices.links:
        own, shared = links.own.shape[1], len(links.common)
        each = own * (own + 1) / 2 + own * shared
        complement = min(count * each, problem.first.columns * (own + shared)) + shared**2 / 2
        return (
            common
            + _factor_bytes(analyse_block(first, first.matrices, 1), 1, 1, 1)
            + _factor_bytes(analyse_scenarios(second, count, options), share.scenarios, width, threads)
            + _BYTES_PER_OWN_TERM * share.scenarios * each
            + _BYTES_PER_WHOLE_ENTRY * complement
        )
    limit = cost_to_beat(Pair(first, second), len(split.dense), count, options, ranks, threads)
    if limit or options.first_stage == "sparse":
        ends = placed_entries(Pair(first, second), linking, range(count))
        matrix, whole = analyse_whole(Pair(first, second), count, ends, np.ones(ends.shape[1]))
        if not limit or whole.cost < limit:
            return common + _factor_bytes(whole, 1, 1, 1) + _BYTES_PER_WHOLE_ENTRY * len(matrix.rows)
    placement, dense_rows = dense_placement(options), len(split.dense) - len(linking)
    return (
        common
        + _factor_bytes(analyse_first_stage(first, split), 1, 1, 1)
        + _factor_bytes(analyse_scenarios(second, count, options), share.scenarios, width, threads)
        + memory_per_rank(len(linking), dense_rows, ranks, placement, threads, dense_options(options))
    )


def _screened_bytes(problem: TwoStageProblem, options: IpmOptions, ranks: int, threads: int) -> float:
    """The working set is not known before the pilot, so this goes by the shares that commitment problems need."""
    share = RankShare.of(problem, ranks)
    core, flows = share.sample.core, int(sampled_flow_columns(share.sample).sum())
    linking = int(_FREE_SHARE * share.sample.linking_columns().sum())
    whole = core.columns + core.rows
    kept = whole - 2 * flows + _KEPT_SHARE_OF_NETWORK * flows
    entries = sum(stage.matrix.nnz + stage.technology.nnz for stage in (problem.first, core))
    each = _SCREENED_VECTORS * whole + _KEPT_VECTORS * kept + _DENSE_SHARE_OF_BORDER * linking**2
    return (
        (INTERPRETER + KERNELS + HIGHS)
        + _BYTES_PER_SCREENED_ENTRY * entries
        + 8.0 * share.scenarios * (each + _COPIES_OF_DATA * share.varying)
        + memory_per_rank(linking, 0, ranks, dense_placement(options), threads, dense_options(options))
    )


class IterationSeconds(NamedTuple):
    """One core's time for a scenario's factorization and for its other passes, and for the dense block."""

    factor: float
    passes: float
    dense: float

    @classmethod
    def of(cls, problem: TwoStageProblem, options: IpmOptions) -> "IterationSeconds":
        _, second, linking = sample_blocks(problem, RankShare.of(problem).sample)
        analysis = analyse_scenarios(second, problem.scenarios.count, options)
        return cls(
            tuning.SECONDS_PER_MULTIPLY_ADD * analysis.multiply_adds,
            tuning.SECONDS_PER_ENTRY * analysis.entries + tuning.SECONDS_PER_VARIABLE * second.variables,
            tuning.SECONDS_PER_DENSE_MULTIPLY_ADD * dense_cost(len(linking)),
        )


def expected_seconds(problem: TwoStageProblem, options: IpmOptions, ranks: int, threads: int) -> float:
    """Of a whole solve, to within a factor of two or three: the number of iterations is a guess."""
    count, each = problem.scenarios.count, IterationSeconds.of(problem, options)
    scenarios = count * (each.factor + each.passes) / min(ranks * threads, count)
    return tuning.EXPECTED_ITERATIONS * (scenarios + each.dense / threads)


def _vector_bytes(block: Block, count: int, width: int) -> float:
    each = _VARIABLE_VECTORS * block.variables + _BOUND_VECTORS * len(block.layout.sign)
    return 8.0 * width * -(-count // width) * each + _BYTES_PER_ENTRY * len(block.matrices.rows)


def _factor_bytes(analysis: SymbolicAnalysis, count: int, width: int, threads: int) -> float:
    batches = -(-count // width)
    scratch = sum(workspace_entries(analysis)) + analysis.interior
    shared = sum(array.nbytes for array in analysis.structure) + 8.0 * analysis.entries
    return 8.0 * width * (batches * analysis.entries + min(threads, batches) * scratch) + shared
