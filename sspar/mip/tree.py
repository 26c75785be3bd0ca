"""The open nodes of the search, and their form in a checkpoint."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints

DOWN, UP = range(2)


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats


class Branch(NamedTuple):
    """How a node came from its parent: `column` moved to one `side` by `distance`, from the cost `objective`."""

    column: int
    side: int
    distance: float
    objective: float


@dataclass(slots=True)
class Node:
    """The decisions whose `columns` lie within `limits`, a row of lower and one of upper bounds. None beats `bound`.

    `failures` counts the relaxations that failed in a row on the way here.
    """

    bound: float
    columns: Ints
    limits: Floats
    failures: int = 0
    branch: Branch | None = None
    start: Any = None
    """What the method keeps for solving the node, and can do without."""

    @classmethod
    def root(cls) -> "Node":
        return cls(-inf, np.zeros(0, np.int64), np.zeros((2, 0)))

    @classmethod
    def within(cls, widest: Bounds, integers: Ints, bounds: Bounds, bound: float, **more: Any) -> "Node":
        """The node whose `integers` have these `bounds`, where the root has the `widest`."""
        columns = integers[((bounds.lower > widest.lower) | (bounds.upper < widest.upper))[integers]]
        return cls(bound, columns, np.array([bounds.lower[columns], bounds.upper[columns]]), **more)

    def bounds(self, widest: Bounds) -> Bounds:
        lower, upper = widest.lower.copy(), widest.upper.copy()
        lower[self.columns], upper[self.columns] = self.limits
        return Bounds(lower, upper)


class Tree:
    """Every decision lies in an open node, or costs at least `floor`.

    A node that is within the gap of the best decision stays open, so a resumed search may ask for a smaller gap. Only
    `most_starts` waiting nodes keep their parent's solution to start from.
    """

    def __init__(self) -> None:
        self.floor = inf
        self.active: Node | None = Node.root()
        self.most_starts = inf
        self._waiting: list[tuple[float, int, Node]] = []
        self._numbers = count()
        self._starts = 0

    def __len__(self) -> int:
        return len(self._waiting) + (self.active is not None)

    @property
    def least_waiting(self) -> float:
        return self._waiting[0][0] if self._waiting else inf

    @property
    def least_open(self) -> float:
        return min(self.least_waiting, self.active.bound if self.active else inf)

    @property
    def bound(self) -> float:
        return min(self.least_open, self.floor)

    def close(self, bound: float) -> None:
        """Give up decisions that cost at least `bound`."""
        self.floor = min(self.floor, bound)

    def put(self, node: Node) -> None:
        if self._starts >= self.most_starts:
            node.start = None
        elif node.start is not None:
            self._starts += 1
        # Of equal bounds the latest goes first, which keeps the search deep.
        heapq.heappush(self._waiting, (node.bound, -next(self._numbers), node))

    def take(self) -> Node:
        """The active node; without one, the waiting node of least bound becomes active."""
        if self.active is None:
            self.active = heapq.heappop(self._waiting)[2]
            if self.active.start is not None:
                self._starts -= 1
        return self.active

    def advance(self, nodes: list[Node], cutoff: float, upper: float, plunge: float) -> None:
        """Put `nodes` in the place of the active one. Those from `cutoff` up wait, and those from `upper` up go.

        The first whose bound is within the share `plunge` of the way from the least bound to `cutoff` becomes active.
        """
        least = min(self.least_open, *(node.bound for node in nodes), inf)
        deepest = least + plunge * (cutoff - least) if isfinite(least) else inf
        self.active = None
        for node in nodes:
            if node.bound >= upper:
                self.close(node.bound)
            elif node.bound >= cutoff:
                self.put(replace(node, start=None, branch=None))
            elif self.active is None and node.bound <= deepest:
                self.active = node
            else:
                self.put(node)

    def save(self) -> dict[str, Floats]:
        """The active node, if there is one, comes first."""
        waiting = [node for _, _, node in sorted(self._waiting, reverse=True)]
        kept = waiting if self.active is None else [self.active, *waiting]
        return {
            "tree": np.array([self.floor, self.active is not None], np.float64),
            "nodes": np.array([(node.bound, node.failures, len(node.columns)) for node in kept]).reshape(-1, 3),
            "limits": np.hstack([np.zeros((3, 0)), *(np.vstack([node.columns, node.limits]) for node in kept)]),
        }

    def restore(self, saved: Mapping[str, Floats]) -> None:
        self.floor, has_active = saved["tree"].tolist()
        parts = np.split(saved["limits"], np.cumsum(saved["nodes"][:, 2]).astype(np.int64), axis=1)
        nodes = [
            Node(bound, part[0].astype(np.int64), part[1:], int(failures))
            for (bound, failures, _), part in zip(saved["nodes"].tolist(), parts[:-1], strict=True)
        ]
        self.active = nodes.pop(0) if has_active else None
        for node in nodes:
            self.put(node)
