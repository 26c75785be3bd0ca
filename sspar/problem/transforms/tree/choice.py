"""Where to split a tree, and what its blocks will look like."""

from dataclasses import replace

import numpy as np

from sspar.errors import InputError
from sspar.parallel.communicator import Communicator
from sspar.problem.loaded import LoadedProblem, load_valid
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.transforms.tree.split import SplitTree
from sspar.problem.transforms.tree.subtrees import Template
from sspar.problem.transforms.tree.timing import row_stages
from sspar.problem.two_stage import TwoStageProblem

# The time of an interior-point iteration, for each row or column, in units of that in one block solved by itself.
_IN_TOP = 3.0
_IN_BATCH = 2.5
_BATCH = 8
# The analysis of the blocks' pattern, spread over the iterations.
_IN_ANALYSIS = 0.5
# A block's Schur complement is dense in its border.
_PER_BORDER_ENTRY = 0.2
# Blocks of more rows and columns than this fall out of the cache, and slow down by a share for each doubling.
_BLOCK_IN_CACHE = 20_000
_PER_DOUBLING = 0.15


def split_stage(problem: TwoStageProblem, asked: int | str, method: str, cores: int) -> int:
    """How many stages form the top. `asked` is that number or `auto`."""
    tree = problem.tree
    assert tree is not None
    if isinstance(asked, int):
        if asked >= tree.stages:
            cause = f"solver.split_stage is {asked}, but the tree has {tree.stages} stages"
            raise InputError(f"{cause}, and the last cannot be in the top")
        return asked
    # The decomposed searches branch only in the top.
    least = int(tree.stages_of(problem.second.columns).max(where=problem.second.integer, initial=0)) + 1
    if least == tree.stages or method == "extensive":
        return 1
    choices = range(least, tree.stages)
    if problem.integers or method in ("lshaped", "simplex"):
        # Their work on the top is serial, and grows faster than its size.
        return next((stage for stage in choices if tree.nodes[stage] >= cores), least)
    return min(choices, key=lambda stage: _iteration_time(problem, stage, cores))


def _iteration_time(problem: TwoStageProblem, split: int, cores: int) -> float:
    tree, core = problem.tree, problem.second
    assert tree is not None
    of_rows, of_columns = row_stages(tree, ScenarioSet.of(core), {}), tree.stages_of(core.columns)
    sizes = np.bincount(np.append(of_rows, of_columns), minlength=tree.stages)
    rows, columns = core.coordinates("matrix")
    border = len(np.unique(columns[(of_rows[rows] >= split) & (of_columns[columns] < split)]))
    block = sum(count * sizes[stage] for stage, count in Template(tree, split).counts.items())
    count = int(tree.nodes[split])
    turns = min(-(-count // cores), _IN_BATCH * -(-count // (_BATCH * cores)))
    turns *= 1 + _PER_DOUBLING * np.log2(max(block / _BLOCK_IN_CACHE, 1.0))
    top = _IN_TOP * (tree.nodes[:split] @ sizes[:split])
    return float(top + _IN_ANALYSIS * block + turns * (block + _PER_BORDER_ENTRY * border**2))


def outline_of_blocks(problem: TwoStageProblem, stages: int) -> TwoStageProblem:
    """Not collective, for estimates: the split of the tree in which every path has the numbers of the first."""
    assert problem.tree is not None
    count, core = problem.scenarios.count, load_valid(problem, range(1)).stage(0)
    paths = replace(ScenarioSet.of(core), indices=range(count), probabilities=np.full(count, 1 / count))
    return SplitTree(problem.tree, stages).apply(LoadedProblem.of(problem, Communicator(), paths))
