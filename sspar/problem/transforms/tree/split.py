"""The first stages of a tree become the first stage of a two-stage problem, and each subtree below them a block."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.problem.check import scenario_weights
from sspar.problem.combining import joined
from sspar.problem.extensive_form import extensive_form
from sspar.problem.links import NO_LINK, Links
from sspar.problem.loaded import LoadedProblem, load_valid
from sspar.problem.nodes import node_probabilities
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage, row_labels
from sspar.problem.transforms.chain import Transform
from sspar.problem.transforms.tree.subtrees import BlockAxis, Template, blocks_of
from sspar.problem.transforms.tree.timing import timed
from sspar.problem.tree import ScenarioTree
from sspar.problem.two_stage import NodeWeights, TwoStageProblem


class SplitTree(Transform):
    """The top has so many `stages`. The problem must come from `load`, which deals the paths in whole subtrees."""

    def __init__(self, tree: ScenarioTree, stages: int) -> None:
        self.tree, self.stages = tree, stages

    def load(self, problem: TwoStageProblem, comm: Communicator) -> LoadedProblem:
        """Collective: each rank makes only the paths of its own blocks."""
        own = self.tree.paths_below(self.stages, comm.share(int(self.tree.nodes[self.stages])))
        with fail_together(comm):
            paths = load_valid(problem, own)
        return LoadedProblem.of(problem, comm, paths)

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        tree, comm = self.tree, problem.comm
        paths, *stages = timed(tree, problem.local, comm)
        below = Template(tree, self.stages)
        self.rows, self.columns = (BlockAxis(below, of_items) for of_items in stages)
        first, links = problem.first, None
        border: Ints = np.arange(first.columns)
        if self.stages > 1:
            above = Template(tree.top(self.stages), 0)
            self._top_rows, self._top_columns = (BlockAxis(above, of_items) for of_items in stages)
            first = self._top(problem, paths)
            links, border = self._links(problem, paths, first.columns)
        blocks = replace(blocks_of(paths, self.rows, self.columns, border), links=links)
        split = problem.with_stages(first, blocks, int(tree.nodes[self.stages]))
        return replace(split, tree=None, tabulate=None, node_weights=self._weights(problem))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        """The paths through a node have its values. They share its duals in proportion to their probabilities."""
        tree, paths, first = self.tree, problem.local, problem.first
        values, duals = np.empty((len(paths), paths.core.columns)), np.empty((len(paths), paths.core.rows))
        blocks = tree.nodes_on(self.stages, paths.indices)
        for stage in range(1, tree.stages):
            nodes = tree.nodes_on(stage, paths.indices)
            if stage < self.stages:
                rows, columns, holders = self._top_rows, self._top_columns, np.zeros_like(nodes)
                y, prices = solution.first_values[None, first.columns :], solution.first_duals[None, first.rows :]
            else:
                rows, columns, holders = self.rows, self.columns, blocks - blocks[:1]
                y, prices = solution.second_values, solution.second_duals
            at = holders, rows.template.slots_of_nodes[stage][nodes]
            values[:, _as_slice(columns.stages == stage)] = columns.by_slot(y, stage)[at]
            shares = _shares(problem, stage, nodes)[:, None]
            duals[:, _as_slice(rows.stages == stage)] = shares * rows.by_slot(prices, stage)[at]
        return Solution(solution.first_values[: first.columns], solution.first_duals[: first.rows], values, duals)

    def _weights(self, problem: LoadedProblem) -> NodeWeights:
        def of_slots(template: Template) -> Floats:
            sums = [np.bincount(template.slots_of_nodes[at], node_probabilities(problem, at)) for at in template.stages]
            return np.concatenate(
                [scenario_weights(of_stage / (of_stage.sum() or 1.0), len(of_stage)) for of_stage in sums]
            )

        first = [np.ones(problem.first.columns), np.ones(problem.first.rows)]
        if self.stages > 1:
            nodes = of_slots(self._top_rows.template)
            first = [
                np.append(root, nodes[axis.copies[1]])
                for root, axis in zip(first, (self._top_columns, self._top_rows), strict=True)
            ]
        slots = of_slots(self.rows.template)[np.append(self.columns.copies[1], self.rows.copies[1])]
        return NodeWeights(np.concatenate(first), slots)

    def _top(self, problem: LoadedProblem, paths: ScenarioSet) -> Stage:
        """The first path through each of the top's last nodes has all that the top needs."""
        last, own = self.stages - 1, slice(paths.indices.start, paths.indices.stop)
        leaders = paths.take(np.flatnonzero(self.tree.parts_at[own] <= last))
        leaders = leaders.with_core(paths.core.replace(offset=0.0, column_names=None, row_names=None), ["offset"])
        leaders = replace(joined(problem.comm.allgather(leaders)), probabilities=node_probabilities(problem, last))
        return _as_one_stage(problem, leaders, self._top_rows, self._top_columns)

    def _links(self, problem: LoadedProblem, paths: ScenarioSet, columns: int) -> tuple[Links, Ints]:
        """The links of the blocks to those columns of their ancestors that they use, and those columns' places."""
        tree, first, last, used = self.tree, problem.first.columns, self.stages - 1, []
        for field in ("matrix", "technology"):
            down, across = paths.core.coordinates(field)
            used.append(np.unique(across[self.rows.stages[down] >= self.stages]))
        own, common = used[0][self.columns.stages[used[0]] < self.stages], used[1]
        border = np.full(first + paths.core.columns, NO_LINK)
        border[np.append(first + own, common)] = np.arange(len(own) + len(common))
        starts = tree.starts(self.stages)
        starts = starts[(starts >= paths.indices.start) & (starts < paths.indices.stop)]
        parents = self._top_columns.template.slots[last][tree.nodes_of_paths(last)[starts]]
        return Links(first + self._top_columns.at(own, parents[:, None]), common, columns), border


def whole_program(problem: TwoStageProblem) -> Stage:
    """Not collective: the extensive form of a tree, with the columns and rows of each node once."""
    assert problem.tree is not None
    paths, *stages = timed(problem.tree, load_valid(problem, range(problem.scenarios.count)), Communicator())
    template = Template(problem.tree, 0)
    return _as_one_stage(problem, paths, *(BlockAxis(template, of_items) for of_items in stages))


def _as_one_stage(problem: TwoStageProblem, paths: ScenarioSet, rows: BlockAxis, columns: BlockAxis) -> Stage:
    """The root, and the one block that has all other nodes of a template."""
    block, template = blocks_of(paths, rows, columns, np.arange(problem.first.columns)), rows.template
    nodes = [name for stage in template.stages for name in template.tree.node_names(stage)]

    def at_nodes(names: Sequence[str], axis: BlockAxis) -> list[str]:
        pairs = zip(*(array.tolist() for array in axis.copies), strict=True)
        return [f"{names[item]}@{nodes[slot]}" for item, slot in pairs]

    return extensive_form(replace(problem, second=block.core), [block]).replace(
        column_names=[*problem.first_names, *at_nodes(problem.second_names, columns)],
        row_names=[*row_labels(problem.first), *at_nodes(row_labels(problem.second), rows)],
    )


def _shares(problem: LoadedProblem, stage: int, nodes: Ints) -> Floats:
    """Each path's share of its node. The paths of a node that cannot occur share alike."""
    assert problem.tree is not None
    totals, counts = node_probabilities(problem, stage)[nodes], np.bincount(problem.tree.nodes_of_paths(stage))[nodes]
    return np.divide(problem.local.probabilities, totals, out=1 / counts, where=totals > 0)


def _as_slice(chosen: np.ndarray) -> slice | Ints:
    """NumPy copies into a slice many times faster than into a list of columns."""
    at = np.flatnonzero(chosen)
    return slice(at[0], at[-1] + 1) if len(at) and at[-1] - at[0] == len(at) - 1 else at
