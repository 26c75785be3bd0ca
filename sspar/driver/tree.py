"""Solve a scenario tree as a top and its subtrees, and give the result path by path."""

import logging
from dataclasses import replace
from time import perf_counter

import numpy as np

from sspar.driver.horizon import require_cuttable
from sspar.driver.options import SolverOptions
from sspar.driver.records import recorded, recording
from sspar.driver.restate import Run
from sspar.driver.result import Result
from sspar.errors import InputError
from sspar.parallel.world import fail_together
from sspar.problem.check import CHECK_MARGIN, INTEGER_TOLERANCE, primal_figures, relative_gap
from sspar.problem.transforms.tree.choice import split_stage
from sspar.problem.transforms.tree.split import SplitTree
from sspar.problem.two_stage import TwoStageProblem
from sspar.solving.interface import Context, Status
from sspar.solving.memory import peak_memory_mb

log = logging.getLogger(__name__)


def run_tree(run: Run, problem: TwoStageProblem, options: SolverOptions, context: Context) -> Result:
    """Collective. Only the warm start and the basis are those of the split problem."""
    assert problem.tree is not None
    cores = int(context.comm.total(context.pool.threads))
    with fail_together(context.comm):
        require_cuttable(problem, options)
        stages = _stages_in_top(problem, options, context, cores)
    comm, timers = context.comm, context.timers
    split = SplitTree(problem.tree, stages)
    with timers.phase("setup.scenarios"):
        paths = split.load(problem, comm)
        blocks = split.apply(paths)
    log.info("The tree of %d stages is split after stage %d, into %s", problem.stages, stages, blocks.layout_in_words)
    context = recording(context, "tree", {"split_stage": np.array([float(stages)])})
    result = run(blocks, options, context)
    del blocks
    result = replace(result, scenarios=paths.count, local_scenarios=paths.local, tree=problem.tree)
    if result.solution is None or result.objective is None:
        return result
    with timers.phase("output.postsolve"):
        solution = split.solution_back(paths, result.solution)
    with timers.phase("scenarios.check"):
        objective, violation, costs = primal_figures(paths, solution, context.pool)
    allowed = max(CHECK_MARGIN * options.tolerance, INTEGER_TOLERANCE if problem.integers else 0.0)
    error = max(violation, relative_gap(problem.sign * result.objective, objective))
    if result.status is Status.OPTIMAL and not error <= allowed:
        note = f"The solution of the split tree misses the tree as given by {error:.1e}."
        result = replace(result, status=Status.NUMERICAL_ERROR, notes=(*result.notes, note))
    return replace(
        result,
        first_stage=dict(zip(problem.first_names, solution.first_values.tolist(), strict=True)),
        solution=solution,
        scenario_costs=problem.sign * costs,
        seconds=comm.broadcast(perf_counter() - context.started),
        peak_memory_mb=comm.largest(peak_memory_mb()),
    )


def _stages_in_top(problem: TwoStageProblem, options: SolverOptions, context: Context, cores: int) -> int:
    """A checkpoint fits one split only, and so does a start."""
    assert problem.tree is not None
    if record := recorded(context, "tree"):
        return int(record["split_stage"].item())
    if options.split_stage == "auto" and (start := context.warm_start):
        widths = np.bincount(problem.tree.stages_of(problem.second.columns), minlength=problem.stages)
        tops = problem.first.columns + np.cumsum(problem.tree.nodes * widths)[:-1]
        if len(start.first_values) not in tops:
            raise InputError("the warm start comes from a tree with other nodes or columns")
        return int(np.argmax(tops == len(start.first_values))) + 1
    return split_stage(problem, options.split_stage, options.method, cores)
