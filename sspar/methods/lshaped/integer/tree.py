"""One branch-and-bound tree on the master for the whole solve: new cuts tighten its open nodes where they stand."""

import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import count
from time import perf_counter

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.methods.lshaped.integer.master import Model, NodeProgram, Proposal, rounded

# A point this close to integers is rounded and tried. If that leaves its node open, it is branched on all the same.
INTEGRALITY = 1e-9
# The search goes on with a child while its bound is within this share of the gap from the best bound.
PLUNGE = 0.25
# Down to this depth a node's fractional point is given to the scenarios once, for cuts, before it is branched on.
DEEPEST_CUTS = 3
# The ranks hear from the tree at least this often.
SLICE_SECONDS = 0.1
# A shorter branching says nothing of the gain for each unit.
SHORTEST_BRANCH = 0.01
DOWN, UP = 0, 1


@dataclass(order=True)
class Node:
    """A row of `path` is a branching: an integer column, counted among those, its side, and its new bound.

    `distance` is how far the last one moved the parent's point, until the node has been solved.
    """

    bound: float
    number: int
    path: Floats = field(compare=False)
    distance: float = field(default=0.0, compare=False)
    wants_cuts: bool = field(default=False, compare=False)


class Tree:
    """Best bound first, with plunges. `nodes` counts the solves."""

    def __init__(self, model: Model, bound: float, tolerance: float) -> None:
        self._model, self.program = model, NodeProgram(model, tolerance)
        self._integers = np.flatnonzero(model.first.integer)
        self._box = np.array([model.first.upper[self._integers], model.first.lower[self._integers]])
        self._numbers = count(0, -1)
        self._current: Node | None = Node(bound, next(self._numbers), np.empty((0, 3)))
        self._open: list[Node] = []
        self._stuck: list[Node] = []
        self._gains, self._trials = np.zeros((2, 2, len(self._integers)))
        self.nodes = 0

    @property
    def bound(self) -> float:
        """Infinite when no node is left."""
        return min((node.bound for node in self._each(self._open[:1])), default=np.inf)

    def propose(self, upper: float, cutoff: float) -> Proposal:
        """Search until there is a point for the scenarios. Nodes from `cutoff` up wait; from `upper` up they go."""
        deadline = perf_counter() + SLICE_SECONDS
        while node := self._select(upper, cutoff):
            if perf_counter() > deadline:
                return Proposal(None, self.bound)
            box = self._bounds(node)
            solved = self.program.minimize(box[UP], box[DOWN])
            self.nodes += 1
            if solved is not None:
                self._learn(node, solved[1])
            if solved is None or node.bound >= upper:
                self._current = None
            elif node.bound < cutoff and (proposal := self._expand(node, solved[0], box, upper)):
                return proposal
        return Proposal(None, self.bound, exhausted=True)

    def save(self) -> dict[str, Floats]:
        nodes = list(self._each(self._open))
        return {
            "node_bounds": np.array([node.bound for node in nodes]),
            "node_depths": np.array([len(node.path) for node in nodes], dtype=np.int64),
            "node_paths": np.concatenate([np.empty((0, 3)), *(node.path for node in nodes)]),
            "branching_gains": np.array([self._gains, self._trials]),
        }

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        paths = np.split(arrays["node_paths"], np.cumsum(arrays["node_depths"]))
        bounds = arrays["node_bounds"].tolist()
        self._open = sorted(Node(bound, next(self._numbers), path) for bound, path in zip(bounds, paths, strict=False))
        self._current, (self._gains, self._trials) = None, arrays["branching_gains"].copy()

    def _each(self, waiting: list[Node]) -> Iterator[Node]:
        return filter(None, [self._current, *waiting, *self._stuck])

    def _select(self, upper: float, cutoff: float) -> Node | None:
        if (node := self._current) is not None:
            best = self.bound
            if node.bound < cutoff and node.bound <= best + PLUNGE * (upper - best):
                return node
            self._shelve(node)
        if self._open and self._open[0].bound < cutoff:
            self._current = heapq.heappop(self._open)
        return self._current

    def _shelve(self, node: Node) -> None:
        heapq.heappush(self._open, node)
        self._current = None

    def _bounds(self, node: Node) -> Floats:
        """By side: what branching down lowers, and what branching up raises."""
        box, (columns, sides) = self._box.copy(), node.path[:, :2].T.astype(np.int64)
        # Of several branchings on a column the last is the tightest, and it is the one that stays.
        box[sides, columns] = node.path[:, 2]
        return box

    def _learn(self, node: Node, cost: float) -> None:
        if node.distance:
            column, side = node.path[-1, :2].astype(np.int64)
            self._gains[side, column] += max(cost - node.bound, 0.0) / node.distance
            self._trials[side, column] += 1
        node.bound, node.distance = max(node.bound, cost), 0.0

    def _expand(self, node: Node, x: Floats, box: Floats, upper: float) -> Proposal | None:
        points, whole = self._model.points, rounded(self._model.first, x)
        values = x[self._integers].clip(box[UP], box[DOWN])
        misses = np.abs(values - np.rint(values))
        if misses.max(initial=0.0) > INTEGRALITY:
            if node.wants_cuts:
                node.wants_cuts = False
                return Proposal(x, self.bound, integral=False)
            self._branch(node, self._most_promising(values, misses > INTEGRALITY), values)
        elif not points.is_settled(whole):
            # Scenario MIPs are dear, so a point gets them only when nothing else looks better.
            waits = upper < np.inf and self._open and self._open[0].bound < node.bound
            if not (waits and points.relaxed_cost(whole) is not None):
                return Proposal(whole, self.bound)
            self._shelve(node)
        elif (free := box[UP] < box[DOWN]).any():
            # Rounding keeps the node's bound from the cost of its point, so the point is split off.
            halves = np.rint(values) + np.where(np.rint(values) < box[DOWN], 0.5, -0.5)
            self._branch(node, int(np.argmax(np.where(free, misses, -1.0))), halves)
        else:
            self._stuck.append(node)
            self._current = None
        return None

    def _most_promising(self, values: Floats, fractional: Bools) -> int:
        """By pseudocosts. A column that has none yet takes the mean."""
        mean = (self._gains.sum() + 1e-9) / (self._trials.sum() + 1.0)
        rates = np.where(self._trials > 0, self._gains / np.maximum(self._trials, 1.0), mean)
        part = values - np.floor(values)
        scores = np.maximum(rates * [part, 1.0 - part], 1e-6 * mean).prod(axis=0)
        return int(np.argmax(np.where(fractional, scores, -1.0)))

    def _branch(self, node: Node, column: int, values: Floats) -> None:
        value = values[column]
        down, up = (
            Node(
                node.bound,
                next(self._numbers),
                np.vstack([node.path, [column, side, limit]]),
                distance=max(abs(limit - value), SHORTEST_BRANCH),
                wants_cuts=len(node.path) < DEEPEST_CUTS,
            )
            for side, limit in ((DOWN, np.floor(value)), (UP, np.ceil(value)))
        )
        near, far = (down, up) if down.distance < up.distance else (up, down)
        self._shelve(far)
        self._current = near
