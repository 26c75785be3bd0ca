"""One branch-and-bound tree on the master for the whole solve: new cuts tighten its open nodes where they stand."""

from collections.abc import Mapping
from functools import partial
from time import perf_counter

import numpy as np

from sspar.arrays import Floats
from sspar.methods.lshaped import tuning
from sspar.methods.lshaped.integer.master import IntegerMaster, NodeProgram, Proposal
from sspar.mip.domain import Domain
from sspar.mip.pseudocosts import Pseudocosts
from sspar.mip.tolerances import INTEGRALITY, rounded
from sspar.mip.tree import UP, Bounds, Node, Tree


class MasterTree:
    """Best bound first, with plunges. `nodes` counts the solves. A node's `start` is its depth."""

    def __init__(self, model: IntegerMaster, domain: Domain, bound: float, tolerance: float) -> None:
        self._model, self.program = model, NodeProgram(model, tolerance)
        self._domain = domain
        self._integers = np.flatnonzero(model.first.integer)
        self._widest = Bounds(model.first.lower, model.first.upper)
        self._pseudocosts = Pseudocosts(self._integers, model.first.columns)
        self._node = partial(Node.within, self._widest, self._integers)
        self._tree = Tree()
        self._tree.active = self._node(self._widest, bound, start=0)
        self.nodes = 0

    @property
    def bound(self) -> float:
        return self._tree.bound

    def propose(self, upper: float, cutoff: float) -> Proposal:
        """Search until there is a point for the scenarios. Nodes from `cutoff` up wait; from `upper` up they go."""
        tree, deadline = self._tree, perf_counter() + tuning.SLICE_SECONDS
        tree.advance([tree.active] if tree.active else [], cutoff, upper, tuning.PLUNGE)
        while tree.least_open < cutoff:
            if perf_counter() > deadline:
                return Proposal(None, self.bound)
            node = tree.take()
            box = self._domain.within(node.bounds(self._widest))
            x, cost = self.program.minimize(box.first) if box else (None, np.inf)
            self.nodes += 1
            if branch := node.branch:
                self._pseudocosts.observe(branch, cost)
            node.bound, node.branch = max(node.bound, cost), None
            if x is None or node.bound >= cutoff:
                tree.advance([node], cutoff, upper, tuning.PLUNGE)
            elif proposal := self._expand(node, x, branch is not None, upper, cutoff):
                return proposal
        return Proposal(None, self.bound, exhausted=True)

    def _expand(self, node: Node, x: Floats, is_new: bool, upper: float, cutoff: float) -> Proposal | None:
        """Propose the node's point, let it wait, or split it."""
        tree, points = self._tree, self._model.points
        bounds, nearest = node.bounds(self._widest), rounded(self._model.first, x)
        depth = tuning.DEEPEST_CUTS if node.start is None else node.start
        if np.abs(x.clip(*bounds) - nearest)[self._integers].max(initial=0.0) > INTEGRALITY:
            if is_new and depth <= tuning.DEEPEST_CUTS:
                return Proposal(x, self.bound, integral=False)
        elif not points.is_settled(nearest):
            # Scenario MIPs are expensive, so a point gets them only when nothing else looks better.
            if upper == np.inf or tree.least_waiting >= node.bound or points.relaxed_cost(nearest) is None:
                return Proposal(nearest, self.bound)
            tree.active = None
            tree.put(node)
            return None
        # A settled point is split off too: only rounding keeps the node's bound from the cost of that point.
        children = []
        if split := self._pseudocosts.choose(x, node.bound, bounds):
            for side in split.sides:
                branch = split.branch(side, node.bound)
                children.append(self._node(split.child(bounds, side), node.bound, branch=branch, start=depth + 1))
        else:
            tree.close(node.bound)
        tree.advance(children, cutoff, upper, tuning.PLUNGE)
        return None

    def save(self) -> dict[str, Floats]:
        return {"history": self._pseudocosts.history, **self._tree.save()}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        if "tree" in arrays:
            self._pseudocosts.history = arrays["history"].copy()
            return self._tree.restore(arrays)
        # In format 1 a node is a path of branchings: an integer column, counted among those, its side and its bound.
        self._pseudocosts.history[:, :, self._integers] = arrays["branching_gains"]
        self._tree.active = None
        paths = np.split(arrays["node_paths"], np.cumsum(arrays["node_depths"]))
        for bound, path in zip(arrays["node_bounds"].tolist(), paths, strict=False):
            lower, upper = self._widest.lower.copy(), self._widest.upper.copy()
            for column, side, limit in path:
                (lower if side == UP else upper)[self._integers[int(column)]] = limit
            self._tree.put(self._node(Bounds(lower, upper), bound))
        return None
