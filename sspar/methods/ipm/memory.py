"""The peak memory of a solve, from the symbolic analysis of one scenario."""

import numpy as np

from sspar.arrays import Ints
from sspar.driver.options import SolverOptions
from sspar.linalg.dense.saddle_point import memory_per_rank
from sspar.linalg.sparse.analysis import SymbolicAnalysis
from sspar.linalg.sparse.partial import workspace_entries
from sspar.methods.ipm.block import Block, build_block, linked_columns
from sspar.methods.ipm.kkt import analyse_first_stage, analyse_scenarios, split_first_stage
from sspar.methods.ipm.space import choose_width
from sspar.problem.check import scenario_weights
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.two_stage import TwoStageProblem

# Python with NumPy, SciPy, Numba and the loaded kernels, as measured.
_INTERPRETER = 215e6
# Vectors by node: the iterate, two directions, the residual, the diagonal, the right-hand side and its residual,
# one correction with its image, and the solution. By bound: t and z of the first three, and the residual.
_NODE_VECTORS, _BOUND_VECTORS = 10, 7
# A varying number is held as drawn, as scaled, and in lanes.
_COPIES_OF_DATA = 3
# Bytes for each entry of a stage's matrices: the problem, its scaled copy, both triangles, maps, and the ordering.
_BYTES_PER_ENTRY = 250
# The scenarios that show which entries vary.
_SAMPLE = 2


def sample_blocks(problem: TwoStageProblem) -> tuple[Block, Block, Ints]:
    """The first stage, a few scenarios, and their linking columns."""
    count = problem.scenarios.count
    sample = problem.scenarios.load(range(min(count, _SAMPLE)))
    linking = np.flatnonzero(linked_columns(sample))
    first = build_block(ScenarioSet.of(problem.first), np.ones(1), linking[:0], 1)
    return first, build_block(sample, scenario_weights(sample.probabilities, count), linking, 1), linking


def peak_bytes(problem: TwoStageProblem, options: SolverOptions, ranks: int, threads: int) -> float:
    count = problem.scenarios.count
    first, second, linking = sample_blocks(problem)
    own, split = -(-count // ranks), split_first_stage(first, linking)
    width = choose_width(problem.second, own, threads)
    varying = sum(len(changes.positions) for changes in problem.scenarios.load(range(second.count)).changes.values())
    return (
        _INTERPRETER
        + _block_bytes(first, analyse_first_stage(first, split), 1, 1, 1)
        + _block_bytes(second, analyse_scenarios(second, count, options), own, width, threads)
        + 8.0 * _COPIES_OF_DATA * varying * own
        + memory_per_rank(len(linking), len(split.dense) - len(linking), ranks, options.first_stage, threads)
    )


def _block_bytes(block: Block, analysis: SymbolicAnalysis, count: int, width: int, threads: int) -> float:
    batches = -(-count // width)
    each = analysis.entries + _NODE_VECTORS * block.nodes + _BOUND_VECTORS * len(block.layout.sign)
    scratch = sum(workspace_entries(analysis)) + block.nodes
    shared = sum(array.nbytes for array in analysis.structure) + 8.0 * analysis.entries
    return (
        8.0 * width * (batches * each + min(threads, batches) * scratch)
        + shared
        + _BYTES_PER_ENTRY * len(block.matrices.rows)
    )
