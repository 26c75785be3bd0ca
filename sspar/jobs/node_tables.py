"""The files that hold a tree's nodes and their decisions."""

from typing import Any

import numpy as np

from sspar.files import write_table
from sspar.jobs.store.run_directory import RunDirectory
from sspar.jobs.store.shared_table import write_by_rank
from sspar.parallel.world import on_first_rank
from sspar.problem.loaded import LoadedProblem
from sspar.problem.nodes import columns_of_stage, node_probabilities
from sspar.problem.solution import Solution


def write_nodes(directory: RunDirectory, paths: LoadedProblem, solution: Solution, with_leaves: bool) -> None:
    """Collective: `nodes.csv`, and `stage_N.csv` for each stage after the root. Stages count from 1 here."""
    tree, comm, own = paths.tree, paths.comm, paths.local.indices
    assert tree is not None
    table: dict[str, list[Any]] = {
        heading: [] for heading in ("node", "stage", "parent", "probability", "first_scenario")
    }
    earlier = [""]
    for stage in range(tree.stages):
        names, starts = list(tree.node_names(stage)), tree.starts(stage)
        parents = [earlier[parent] for parent in tree.parents(stage).tolist()] if stage else earlier
        columns = names, [stage + 1] * len(names), parents, node_probabilities(paths, stage).tolist(), starts.tolist()
        for column, values in zip(table.values(), columns, strict=True):
            column += values
        if stage and (with_leaves or stage < tree.stages - 1):
            first, last = np.searchsorted(starts, [own.start, own.stop])
            at, headings = columns_of_stage(tree, paths.second, stage)
            decisions = solution.second_values[np.ix_(starts[first:last] - own.start, at)]
            write_by_rank(directory, f"stage_{stage + 1}.csv", ["node", *headings], names[first:last], decisions, comm)
        earlier = names
    on_first_rank(comm, lambda: write_table(directory.declare("nodes.csv"), table))
