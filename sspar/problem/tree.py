"""The shape of a scenario tree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sspar.arrays import Ints

ROOT = "ROOT"


@dataclass(frozen=True, eq=False)
class ScenarioTree:
    """Stages count from 0, the root. The scenarios are the paths from the root to the leaves, in depth-first order.

    `parts_at` has for each path the first stage at which its node is not that of the path before; 0 for the first path.
    `column_stages` has the stage of each column after the first stage. `names` has those of the nodes of some stages.
    """

    stages: int
    column_stages: Ints
    parts_at: Ints
    names: Mapping[int, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of_keys(cls, keys: Ints, column_stages: Ints) -> "ScenarioTree":
        """Row s of `keys` has a number for each node of path s after the root, which differs between siblings."""
        differs = keys[1:] != keys[:-1]
        differs[:, -1] = True
        return cls(keys.shape[1] + 1, column_stages, np.append(0, differs.argmax(axis=1) + 1))

    @classmethod
    def regular(cls, branching: Sequence[int], column_stages: Ints) -> "ScenarioTree":
        """Each node of stage t has `branching[t]` children."""
        parts_at = np.full(np.prod(branching), len(branching))
        for stage in reversed(range(len(branching))):
            parts_at[:: np.prod(branching[stage:])] = stage
        return cls(len(branching) + 1, column_stages, parts_at)

    @cached_property
    def nodes(self) -> Ints:
        """The number of nodes in each stage."""
        return np.cumsum(np.bincount(self.parts_at, minlength=self.stages))

    def starts(self, stage: int) -> Ints:
        """The first path through each node of a stage."""
        return np.flatnonzero(self.parts_at <= stage)

    def nodes_of_paths(self, stage: int) -> Ints:
        return np.cumsum(self.parts_at <= stage) - 1

    def paths_below(self, stage: int, nodes: range) -> range:
        ends = np.append(self.starts(stage), len(self.parts_at))
        return range(ends[nodes.start], ends[nodes.stop])

    def nodes_on(self, stage: int, paths: range) -> Ints:
        """The node of a stage that each of these paths goes through."""
        return self.nodes_of_paths(stage)[paths.start : paths.stop]

    def parents(self, stage: int) -> Ints:
        """For each node of a stage after the root, the number of its parent in the stage before."""
        return self.nodes_of_paths(stage - 1)[self.starts(stage)]

    def birth_order(self, stage: int) -> Ints:
        """For each node of a stage after the root, how many siblings come before it."""
        parents = self.parents(stage)
        return np.arange(len(parents)) - np.searchsorted(parents, parents)

    def node_names(self, stage: int) -> Sequence[str]:
        """Unless they were given, the children of a node N are N_0, N_1 and so on."""
        if stage in self.names:
            return self.names[stage]
        if stage == 0:
            return [ROOT]
        earlier, pairs = self.node_names(stage - 1), zip(self.parents(stage), self.birth_order(stage), strict=True)
        return [f"{earlier[parent]}_{number}" for parent, number in pairs]

    def stages_of(self, columns: int) -> Ints:
        """`column_stages` for so many columns. Those that a transform has appended belong to the leaves."""
        return np.append(self.column_stages, np.full(columns - len(self.column_stages), self.stages - 1))

    def top(self, stages: int) -> "ScenarioTree":
        """The tree of the first stages alone."""
        return replace(self, stages=stages, parts_at=self.parts_at[self.parts_at < stages])
