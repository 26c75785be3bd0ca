"""The open nodes of the search, and their form in a checkpoint."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from math import inf
from typing import Any, NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.mip.domain import Bounds


class Branch(NamedTuple):
    """How a node came from its parent: `column` moved down (side 0) or up by `distance`, from the cost `objective`."""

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

    @classmethod
    def root(cls) -> "Node":
        return cls(-inf, np.zeros(0, np.int64), np.zeros((2, 0)))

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
        self.most_starts = 0
        self._waiting: list[tuple[float, int, Node]] = []
        self._numbers, self._starts = count(), 0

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
        self._starts += node.start is not None
        # Of equal bounds the latest goes first, which keeps the search deep.
        heapq.heappush(self._waiting, (node.bound, -next(self._numbers), node))

    def take(self) -> Node:
        """The active node; without one, the waiting node of least bound becomes active."""
        if self.active is None:
            self.active = heapq.heappop(self._waiting)[2]
            self._starts -= self.active.start is not None
        return self.active

    def save(self) -> dict[str, Floats]:
        """The active node, if there is one, comes first."""
        nodes = [self.active] * (self.active is not None) + [entry[2] for entry in sorted(self._waiting, reverse=True)]
        kept = [node for node in nodes if node is not None]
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
