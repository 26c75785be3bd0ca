"""The stage at which each number of a tree's paths is known, and what follows for rows and columns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.errors import InputError
from sspar.linalg.groups import largest_in_groups
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.combining import aligned
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import Field, Stage
from sspar.problem.tree import ScenarioTree

Known = Mapping[Field, Ints]
"""For each varying entry of a field, the first stage whose nodes each have one value of it."""


def timed(tree: ScenarioTree, paths: ScenarioSet, comm: Communicator) -> tuple[ScenarioSet, Ints, Ints]:
    """Collective: the paths with one value for each number of a node, and the stages of their rows and columns."""
    paths = aligned(paths, comm)
    with fail_together(comm):
        _require_separable(tree, paths.core)
    known = _known_stages(tree, paths, comm)
    return _settled(tree, paths, known, comm), row_stages(tree, paths, known), tree.stages_of(paths.core.columns)


def _known_stages(tree: ScenarioTree, paths: ScenarioSet, comm: Communicator) -> Known:
    """Collective, for paths that are `aligned`."""
    lasts = comm.allgather({field: table[-1:] for field, (_, table) in paths.changes.items()})
    parts_at, known = tree.parts_at[paths.indices.start : paths.indices.stop], {}
    for field in sorted(paths.changes):
        table = paths.changes[field].values
        before = np.vstack([table[:1], *(last[field] for last in lasts[: comm.rank])])[-1:]
        differs = np.vstack([table[:1] != before, table[1:] != table[:-1]])
        latest = np.zeros(table.shape[1])
        for stage in range(1, tree.stages):
            latest[differs[parts_at == stage].any(axis=0)] = stage
        known[field] = comm.max(latest).astype(np.int64)
    return known


def row_stages(tree: ScenarioTree, paths: ScenarioSet, known: Known) -> Ints:
    """A row belongs to the first stage after the root that has all of its columns and knows all of its numbers."""
    core = paths.core
    rows, columns = core.coordinates("matrix")
    stages = largest_in_groups(rows, tree.stages_of(core.columns)[columns], core.rows, 1)
    for field in known.keys() & {"matrix", "technology", "row_lower", "row_upper"}:
        at = paths.changes[field].positions
        np.maximum.at(stages, at if field.startswith("row") else core.coordinates(field)[0][at], known[field])
    return stages


def _require_separable(tree: ScenarioTree, core: Stage) -> None:
    stages, (rows, columns) = tree.stages_of(core.columns), core.coordinates("quadratic")
    for entry in np.flatnonzero(stages[rows] != stages[columns])[:1]:
        one, other = (core.column_names[at] if core.column_names else at for at in (rows[entry], columns[entry]))
        raise InputError(
            f"the quadratic cost couples columns {one} and {other} of different stages, which is not supported: "
            "copy the earlier column into the later stage with an equality row"
        )


def _settled(tree: ScenarioTree, paths: ScenarioSet, known: Known, comm: Communicator) -> ScenarioSet:
    """Collective: the paths with one cost and one pair of bounds for each column of a node.

    A column may be decided before those are known. It then costs their expectation, and must keep within all bounds.
    """
    changes, column_stages = dict(paths.changes), tree.stages_of(paths.core.columns)
    for field in sorted(known.keys() & {"cost", "quadratic", "lower", "upper"}):
        positions, table = changes[field]
        stages = column_stages[paths.core.coordinates(field)[1][positions] if field == "quadratic" else positions]
        is_late = known[field] > stages
        table = table.copy() if is_late.any() else table
        for stage in np.unique(stages[is_late]):
            chosen = is_late & (stages == stage)
            nodes = tree.nodes_on(stage, paths.indices)
            table[:, chosen] = _by_node(field, table[:, chosen], paths.probabilities, nodes, tree.nodes[stage], comm)
        changes[field] = Changes(positions, table)
    return replace(paths, changes=changes)


def _by_node(field: Field, table: Floats, weights: Floats, nodes: Ints, count: int, comm: Communicator) -> Floats:
    if field in ("lower", "upper"):
        sign, tightest = 1.0 if field == "lower" else -1.0, np.full((count, table.shape[1]), -np.inf)
        np.maximum.at(tightest, nodes, sign * table)
        return sign * comm.max(tightest)[nodes]
    sums = np.zeros((count, table.shape[1] + 1))
    np.add.at(sums, nodes, np.column_stack([weights[:, None] * table, weights]))
    sums = comm.sum(sums)[nodes]
    return sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], 1.0)
