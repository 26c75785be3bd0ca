"""A scenario tree from the arrays of each stage and the data of each node."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from sspar.arrays import Ints
from sspar.errors import InputError
from sspar.frontends.arrays import FunctionSource, Scenario, negated
from sspar.problem.editing import PlacedBlock, assembled
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.stage import FIELDS, Field, Stage, row_labels
from sspar.problem.tree import ScenarioTree
from sspar.problem.tree_sampling import checked_branching
from sspar.problem.two_stage import TwoStageProblem

NodePath = tuple[int, ...]
"""Which child is taken at each step from the root: (0,) is the root's first child, and (0, 2) that one's third."""


def build_tree(
    stages: Sequence[Stage],
    nodes: Callable[[NodePath], Scenario] | Mapping[NodePath, Scenario],
    branching: int | Sequence[int] | None = None,
    *,
    name: str = "problem",
    maximize: bool = False,
) -> TwoStageProblem:
    """The problem on a tree in which a node at depth t is `stages[t]` with the changes that `nodes` has for its path.

    `nodes` is a function, and a node of stage t has `branching[t]` children; or a mapping, whose keys are the tree.
    A node's `probability` is that given its parent, and defaults to an equal share. The `technology` of a stage has the
    columns of the stage before, or those of all earlier stages in order.

    Each rank calls the function only for its own subtrees and their ancestors, and may do so more than once: the answer
    must depend on the path alone. Costs are given in the problem's own sense.
    """
    if not isinstance(stages, Sequence) or len(stages) < 2 or not all(isinstance(stage, Stage) for stage in stages):
        raise InputError("stages must be a list of at least two Stage objects")
    column_stages = np.repeat(np.arange(1, len(stages)), [stage.columns for stage in stages[1:]])
    if isinstance(nodes, Mapping) and branching is None:
        tree, function = _tree_of(nodes, len(stages), column_stages), nodes.__getitem__
    elif callable(nodes) and branching is not None:
        tree, function = ScenarioTree.regular(checked_branching(branching, len(stages)), column_stages), nodes
    else:
        raise InputError("nodes must be a function, which needs branching, or a mapping, which needs none")
    stages = [_checked(stages, depth) for depth in range(len(stages))]
    stages = list(map(negated, stages)) if maximize else stages
    source = _Paths(tree, stages, function, -1.0 if maximize else 1.0)
    path = _end_to_end(stages[0], [ScenarioSet.of(stage) for stage in stages[1:]]).core
    return TwoStageProblem(stages[0], path, source, name, maximize, tree=tree if tree.stages > 2 else None)


def _checked(stages: Sequence[Stage], depth: int) -> Stage:
    stage, widths = stages[depth], [earlier.columns for earlier in stages[:depth]]
    if depth == 0 or stage.technology.shape[1] in (widths[-1], sum(widths)):
        return stage
    if stage.technology.shape[1] == 0:
        return stage.replace(technology=sparse.csc_array((stage.rows, widths[-1])))
    raise InputError(
        f"the technology of stages[{depth}] has {stage.technology.shape[1]} columns, but the stage before has "
        f"{widths[-1]}, and all earlier stages have {sum(widths)}"
    )


def _tree_of(nodes: Mapping[NodePath, Scenario], stages: int, column_stages: Ints) -> ScenarioTree:
    for path in nodes:
        if not (isinstance(path, tuple) and 0 < len(path) < stages and all(isinstance(at, Integral) for at in path)):
            raise InputError(f"a node's key must be a tuple of 1 to {stages - 1} whole numbers, not {path!r}")
    children = Counter(path[:-1] for path in nodes)
    for path in ((), *nodes):
        if len(path) > 1 and path[:-1] not in nodes:
            raise InputError(f"node {path} has no parent {path[:-1]}")
        if path and not 0 <= path[-1] < children[path[:-1]]:
            raise InputError(f"node {path}: the children of a node must be numbered from 0 without a gap")
        if len(path) < stages - 1 and not children[path]:
            raise InputError(f"node {path} has no child: every path must reach the last of the {stages} stages")
    return ScenarioTree.of_keys(np.array(sorted(path for path in nodes if len(path) == stages - 1)), column_stages)


@dataclass(frozen=True)
class _NodesOfStage(FunctionSource):
    """Node k has the path `paths[k]` and is one of `siblings[k]`."""

    paths: Ints
    siblings: Ints

    def _make(self, number: int) -> Scenario:
        node = self.scenario(tuple(self.paths[number].tolist()))
        if isinstance(node, Scenario) and node.probability is None:
            return replace(node, probability=1 / self.siblings[number])
        return node

    def _label(self, number: int) -> str:
        return f"node {tuple(self.paths[number].tolist())}"


@dataclass(frozen=True)
class _Paths:
    tree: ScenarioTree
    stages: Sequence[Stage]
    scenario: Callable[[NodePath], Scenario]
    sign: float

    @property
    def count(self) -> int:
        return len(self.tree.parts_at)

    def load(self, indices: range) -> ScenarioSet:
        parts, paths = [], np.empty((1, 0), np.int64)
        for depth, stage in enumerate(self.stages[1:], 1):
            parents, own = self.tree.parents(depth), self.tree.nodes_on(depth, indices)
            paths = np.column_stack([paths[parents], self.tree.birth_order(depth)])
            source = _NodesOfStage(stage, self.scenario, len(paths), self.sign, paths, np.bincount(parents)[parents])
            wanted = range(own[0], own[-1] + 1) if len(own) else range(0)
            parts.append(source.load(wanted).take(own - wanted.start, indices.start))
        return _end_to_end(self.stages[0], parts)


def _end_to_end(root: Stage, parts: Sequence[ScenarioSet]) -> ScenarioSet:
    """The paths whose nodes after the `root` are the scenarios of these parts, one part for each stage."""
    cores = [part.core for part in parts]
    rows, columns = (
        np.cumsum([0, *sizes]) for sizes in zip(*((core.rows, core.columns) for core in cores), strict=True)
    )
    linear: list[PlacedBlock] = []
    for core, row, column in zip(cores, rows, root.columns + columns, strict=False):
        linear += [(core.technology, row, column - core.technology.shape[1]), (core.matrix, row, column)]
    whole, in_whole = assembled((rows[-1], root.columns + columns[-1]), linear)
    diagonal = [(core.quadratic, column, column) for core, column in zip(cores, columns, strict=False)]
    quadratic, in_quadratic = assembled((columns[-1],) * 2, diagonal)

    fields: dict[str, Any] = {"technology": whole[:, : root.columns], "matrix": whole[:, root.columns :]}
    places: dict[Field, Sequence[Ints]] = {
        "technology": in_whole[::2],
        "matrix": in_whole[1::2],
        "quadratic": in_quadratic,
    }
    for field in ("cost", "lower", "upper", "row_lower", "row_upper"):
        fields[field], ends = (
            np.concatenate([core.values(field) for core in cores]),
            rows if "row" in field else columns,
        )
        places[field] = np.split(np.arange(ends[-1]), ends[1:-1])
    path = Stage(
        **fields,
        quadratic=quadratic,
        offset=sum(core.offset for core in cores),
        integer=np.concatenate([core.integer for core in cores]),
        column_names=[name for core in cores for name in core.column_names or [f"y{at}" for at in range(core.columns)]],
        row_names=[name for core in cores for name in row_labels(core)],
    )

    changes = dict.fromkeys(FIELDS, Changes(np.empty(0, np.int64), np.empty((len(parts[0]), 0))))
    for field, by_part in places.items():
        for part, at in zip(parts, by_part, strict=True):
            changes[field] = changes[field].joined(
                Changes(at[part.changes_of(field).positions], part.changes_of(field).values)
            )
    # The entries in the root's columns come first in the whole matrix.
    positions, values = changes["technology"].joined(changes["matrix"])
    cut = np.searchsorted(positions, path.technology.nnz)
    changes["technology"] = Changes(positions[:cut], values[:, :cut].copy())
    changes["matrix"] = Changes(positions[cut:] - path.technology.nnz, values[:, cut:].copy())
    if any("offset" in part.changes for part in parts):
        changes["offset"] = Changes(np.arange(1), np.sum([part.values("offset") for part in parts], axis=0))
    probabilities = np.prod([part.probabilities for part in parts], axis=0)
    changes = {field: varying for field, varying in changes.items() if len(varying.positions)}
    return ScenarioSet(parts[0].indices, probabilities, path, changes)
