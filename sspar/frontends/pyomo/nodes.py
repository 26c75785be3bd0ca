"""The tree that the scenarios' lists of mpi-sppy nodes describe."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sspar.errors import InputError
from sspar.problem.tree import ROOT, ScenarioTree


def tree_of(
    nodes: Sequence[tuple[str, ...]], scenarios: Sequence[Any], stages: Mapping[str, int], columns: Sequence[str]
) -> ScenarioTree | None:
    """Each scenario passes its `nodes` after the root. Columns that have no place in `stages` belong to the leaves."""
    if not nodes[0]:
        return None
    last = len(nodes[0]) + 1
    keys = np.column_stack(
        [*(np.unique(of_stage, return_inverse=True)[1] for of_stage in np.array(nodes).T), range(len(nodes))]
    )
    tree = ScenarioTree.of_keys(keys, np.array([stages.get(column, last) for column in columns], np.int64))
    names, seen = {}, {ROOT: 0}
    for stage in range(1, last):
        starts = tree.starts(stage).tolist()
        names[stage] = [nodes[path][stage - 1] for path in starts]
        for name, path in zip(names[stage], starts, strict=True):
            if name in seen:
                raise InputError(
                    f"scenarios {scenarios[seen[name]]!r} and {scenarios[path]!r} both have a node {name}: the "
                    "scenarios of a node must follow each other, and share all nodes before it"
                )
            seen[name] = path
    leaves = list(map(str, scenarios))
    if len({*leaves, *seen}) == len(leaves) + len(seen):
        names[last] = leaves
    return replace(tree, names=names)
