"""The decisions at the nodes of a tree, from those along its paths."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.stage import Stage
from sspar.problem.tree import ScenarioTree


def columns_of_stage(tree: ScenarioTree, path: Stage, stage: int) -> tuple[Ints, Sequence[str]]:
    """The positions and the names of a stage's columns among those of a `path`."""
    at = np.flatnonzero(tree.column_stages == stage)
    return at, [path.column_names[column] if path.column_names else f"y{column}" for column in at.tolist()]


class NodeDecisions(Mapping[str, Mapping[str, float]]):
    """Node → column → value, for the root and the nodes on some `paths`. A node's values are looked up on demand."""

    def __init__(self, tree: ScenarioTree, root: Mapping[str, float], paths: ScenarioSet, values: Floats) -> None:
        self._root, self._values = root, values
        self._columns = {stage: columns_of_stage(tree, paths.core, stage) for stage in range(1, tree.stages)}
        self._places = {tree.node_names(0)[0]: (0, 0)}
        for stage in self._columns:
            names = tree.node_names(stage)
            nodes, firsts = np.unique(tree.nodes_on(stage, paths.indices), return_index=True)
            self._places |= {names[node]: (stage, path) for node, path in zip(nodes, firsts, strict=True)}

    def __getitem__(self, node: str) -> Mapping[str, float]:
        stage, path = self._places[node]
        if stage == 0:
            return self._root
        at, names = self._columns[stage]
        return dict(zip(names, self._values[path, at].tolist(), strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


def node_probabilities(problem: LoadedProblem, stage: int) -> Floats:
    """Collective: the probability of every node of a stage, which is the sum over its paths."""
    assert problem.tree is not None
    paths = problem.local
    nodes = problem.tree.nodes_on(stage, paths.indices)
    return problem.comm.sum(np.bincount(nodes, paths.probabilities, problem.tree.nodes[stage]).astype(np.float64))
