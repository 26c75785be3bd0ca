"""A short search for a good integer point, by re-solves of one linear program in HiGHS.

HiGHS's own search would spend most of the time on cuts, which prove what a heuristic has no use for.
"""

import heapq
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.problem.stage import Stage
from sspar.subsolvers.highs import Deadline, Halted, Highs, HighsStatus

_INTEGRALITY = 1e-6
_TOLERANCE = 1e-7
# Too little capacity costs more than too much, so up counts as nearer from this fraction on.
_ROUNDS_UP = 0.35
# A plunge that is under way may go on to this multiple of the solves allowed.
_LONGEST_PLUNGE = 5
# The whole program gets this share of the solves, and each window so many.
_WHOLE_SHARE = 0.2
_WINDOW_SOLVES = 15
# A solve counts as one more for each time that it has made this many pivots for each row.
_PIVOTS_PER_SOLVE = 0.05
# The nearer child is left for the other one when it has cost this many times the least gain.
_LEAP = 10.0
_VERDICTS = (HighsStatus.OPTIMAL, HighsStatus.INFEASIBLE, HighsStatus.OBJECTIVE_BOUND)


class Found(NamedTuple):
    objective: float
    point: Floats


class _PlungeNode(NamedTuple):
    """A node that has no `point` yet has a lower bound for its `objective`."""

    objective: float
    number: int
    lower: Floats
    upper: Floats
    point: Floats | None


class Plunging:
    """Goes on with the nearer child of each node, unless that costs much and the other less.

    From a leaf it jumps to the best node left behind. It branches on the column whose fraction times its weight is
    largest. Nothing here communicates.
    """

    def __init__(self, program: Stage, weights: Floats, least_gain: float, deadline: Deadline) -> None:
        self._program, self._integers = program, np.flatnonzero(program.integer)
        self._weights, self._least_gain = weights[self._integers], least_gain
        self._highs = Highs(deadline=deadline)
        self._numbers, self._solves = count(), 0.0
        self._waiting: list[_PlungeNode] = []
        self._best: Found | None = None
        self._cutoff = inf

    def search(self, start: Floats | None, most_solves: int, windows: Iterable[Bools] = ()) -> Found | None:
        """The best point that beats the decision `start`, after about so many solves. Without one, the first point.

        A search in each of the `windows` follows, in which only those columns leave the best point. A whole plunge
        must be lucky everywhere at once to gain, and a window's only there.
        """
        program, at = self._program, self._integers
        lower, upper = program.lower[at], program.upper[at]
        if not self._highs.load(program.replace(integer=False)):
            return None
        with suppress(Halted):
            if start is None:
                self._explore(lower, upper, most_solves, until_first=True)
                return self._best
            best = np.clip(np.round(start[at]), lower, upper)
            self._cutoff = self._solved(best, best).objective - self._least_gain
            self._explore(lower, upper, round(_WHOLE_SHARE * most_solves))
            for window in windows:
                if self._solves >= most_solves:
                    break
                best = np.round(self._best.point[at]) if self._best else best
                self._explore(np.where(window[at], lower, best), np.where(window[at], upper, best), _WINDOW_SOLVES)
        return self._best

    def _explore(self, lower: Floats, upper: Floats, solves: int, until_first: bool = False) -> None:
        begun, self._waiting = self._solves, [self._solved(lower, upper)]
        while self._waiting and self._solves < begun + solves and not (until_first and self._best):
            self._plunge(heapq.heappop(self._waiting), begun + _LONGEST_PLUNGE * solves)

    def _plunge(self, node: _PlungeNode, most_solves: float) -> None:
        if node.point is None and node.objective < self._cutoff:
            node = self._solved(node.lower, node.upper)
        while node.point is not None and node.objective < self._cutoff and self._solves < most_solves:
            x = node.point[self._integers]
            fractions = np.abs(x - np.round(x))
            if fractions.max(initial=0.0) <= _INTEGRALITY:
                self._best, self._cutoff = Found(node.objective, node.point), node.objective - self._least_gain
                return
            column = np.argmax(self._weights * fractions * (fractions > _INTEGRALITY))
            lower, upper = node.lower.copy(), node.upper.copy()
            lower[column], upper[column] = np.ceil(x[column]), np.floor(x[column])
            sides = [(lower, node.upper), (node.lower, upper)]
            nearer, farther = sides if x[column] % 1 > _ROUNDS_UP else sides[::-1]
            child = self._solved(*nearer, node.objective + _LEAP * self._least_gain)
            other = _PlungeNode(node.objective, next(self._numbers), *farther, None)
            if child.objective > node.objective + self._least_gain:
                child, other = self._better_first(child, *farther)
            heapq.heappush(self._waiting, other)
            node = child

    def _better_first(self, child: _PlungeNode, lower: Floats, upper: Floats) -> list[_PlungeNode]:
        """`child` and its sibling within these bounds. Only the better one is solved to the end."""
        other = self._solved(lower, upper, inf if child.point is None else child.objective)
        if child.point is None and child.objective < min(other.objective, self._cutoff):
            child = self._solved(child.lower, child.upper, other.objective)
        return sorted([child, other], key=lambda node: (node.objective, node.point is None))

    def _solved(self, lower: Floats, upper: Floats, limit: float = inf) -> _PlungeNode:
        """A solve ends at `limit` or at the cutoff. A bad side can take many times the pivots of a cold start."""
        highs, limit = self._highs, min(limit, self._cutoff)
        highs.set_bounds(self._integers, lower, upper)
        highs.configure({"objective_bound": limit})
        status = highs.solve_lp(_TOLERANCE, _VERDICTS, [{}])
        self._solves += max(highs.iterations / (_PIVOTS_PER_SOLVE * (self._program.rows + 1)), 1.0)
        if status is HighsStatus.OPTIMAL:
            return _PlungeNode(highs.objective, next(self._numbers), lower, upper, highs.point().values)
        bound = limit if status is HighsStatus.OBJECTIVE_BOUND else inf
        return _PlungeNode(bound, next(self._numbers), lower, upper, None)
