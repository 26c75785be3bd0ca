"""The peak memory of a solve, from the symbolic analysis of one scenario."""

import numpy as np

from sspar.arrays import Ints
from sspar.linalg.dense.saddle_point import memory_per_rank
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.partial import workspace_entries
from sspar.methods.ipm.block import Block, build_block
from sspar.methods.ipm.kkt import analyse_first_stage, analyse_scenarios, dense_options, split_first_stage
from sspar.methods.ipm.options import IpmOptions
from sspar.methods.ipm.space import choose_width
from sspar.problem.check import scenario_weights
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.memory import INTERPRETER, KERNELS, RankShare

# Vectors by variable: the iterate, two directions, the residual, the diagonal, the right-hand side and its residual,
# one correction with its image, and the solution.
_VARIABLE_VECTORS = 10
# Vectors by bound: t and z of the first three, and the residual.
_BOUND_VECTORS = 7
# A varying number is held as drawn, as scaled, and in lanes.
_COPIES_OF_DATA = 3
# Bytes for each entry of a stage's matrices: the problem, its scaled copy, both triangles, maps, and the ordering.
_BYTES_PER_ENTRY = 250


def sample_blocks(problem: TwoStageProblem, sample: ScenarioSet) -> tuple[Block, Block, Ints]:
    """The first stage, a few scenarios, and their linking columns."""
    linking = np.flatnonzero(sample.linking_columns())
    first = build_block(ScenarioSet.of(problem.first), np.ones(1), linking[:0], 1)
    weights = scenario_weights(sample.probabilities, problem.scenarios.count)
    return first, build_block(sample, weights, linking, 1), linking


def peak_bytes(problem: TwoStageProblem, options: IpmOptions, ranks: int, threads: int) -> float:
    share = RankShare.of(problem, ranks)
    first, second, linking = sample_blocks(problem, share.sample)
    split = split_first_stage(first, linking)
    width = choose_width(problem.second, share.scenarios, threads)
    dense_rows = len(split.dense) - len(linking)
    analysis = analyse_scenarios(second, problem.scenarios.count, options)
    return (
        (INTERPRETER + KERNELS)
        + _block_bytes(first, analyse_first_stage(first, split), 1, 1, 1)
        + _block_bytes(second, analysis, share.scenarios, width, threads)
        + 8.0 * _COPIES_OF_DATA * share.varying * share.scenarios
        + memory_per_rank(len(linking), dense_rows, ranks, options.first_stage, threads, dense_options(options))
    )


def _block_bytes(block: Block, analysis: SymbolicAnalysis, count: int, width: int, threads: int) -> float:
    batches = -(-count // width)
    each = analysis.entries + _VARIABLE_VECTORS * block.variables + _BOUND_VECTORS * len(block.layout.sign)
    scratch = sum(workspace_entries(analysis)) + block.variables
    shared = sum(array.nbytes for array in analysis.structure) + 8.0 * analysis.entries
    return (
        8.0 * width * (batches * each + min(threads, batches) * scratch)
        + shared
        + _BYTES_PER_ENTRY * len(block.matrices.rows)
    )
