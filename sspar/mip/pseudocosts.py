"""Which column to branch on: pseudocosts, made reliable by trial solves where those are cheap."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.mip.tolerances import INTEGRALITY, SHORTEST_BRANCH
from sspar.mip.tree import DOWN, UP, Bounds, Branch

# A column's pseudocosts are trusted after so many observations on each side.
_RELIABLE = 2
# Trial solves end after this many columns.
_MOST_TRIALS = 16
# They also end after so many columns in a row that are no better.
_LOOKAHEAD = 4
# Less than this is no gain, as a share of the mean gain. Nor is it a fraction, while some column has twice as much.
_NEGLIGIBLE = 1e-6


class Split(NamedTuple):
    """One child has `column` at most `down`, the other at least `down` + 1. `bounds` are proven for each."""

    column: int
    down: float
    value: float
    bounds: tuple[float, float] = (-inf, -inf)

    def child(self, bounds: Bounds, side: int) -> Bounds:
        lower, upper = bounds.lower.copy(), bounds.upper.copy()
        (lower if side == UP else upper)[self.column] = self.down + side
        return Bounds(lower, upper)

    @property
    def sides(self) -> tuple[int, int]:
        """The nearer one first."""
        return (UP, DOWN) if self.value - self.down > 0.5 else (DOWN, UP)

    def branch(self, side: int, objective: float) -> Branch:
        return Branch(self.column, side, abs(self.down + side - self.value), objective)


class Pseudocosts:
    """`history` has the sum of the observed gains per unit and their number, for each side and column.

    A column that has none yet takes the mean, times its share of any `weights` of the `integers`.
    """

    def __init__(self, integers: Ints, columns: int, weights: Floats | None = None) -> None:
        self._integers, self._prior = integers, np.ones(columns)
        if weights is not None:
            self._prior[integers] = weights / weights.mean()
        self.history = np.zeros((2, 2, columns))

    def observe(self, branch: Branch, bound: float) -> None:
        if branch.distance > _NEGLIGIBLE and np.isfinite(gain := bound - branch.objective):
            self.history[:, branch.side, branch.column] += max(gain, 0.0) / max(branch.distance, SHORTEST_BRANCH), 1.0

    def choose(
        self, x: Floats, objective: float, bounds: Bounds, trial: Callable[[Bounds], float] | None = None
    ) -> Split | None:
        """None if every integer column is fixed. `trial` gives a proven bound within narrower bounds."""
        free = self._integers[bounds.lower[self._integers] < bounds.upper[self._integers]]
        if not len(free):
            return None
        x = np.clip(x[free], bounds.lower[free], bounds.upper[free])
        down = np.minimum(np.floor(x), bounds.upper[free] - 1)
        distances = np.array([x - down, down + 1 - x])
        gains, counts = self.history[:, :, free]
        totals = self.history.sum(axis=2)
        mean = np.where(totals[0] > 0, totals[0] / np.maximum(totals[1], 1), 1.0)[:, None]
        rates = np.where(counts > 0, gains / np.maximum(counts, 1), mean * self._prior[free])
        least = _NEGLIGIBLE * float(mean.mean())
        fractions = distances.min(axis=0)
        is_fractional = fractions > min(_NEGLIGIBLE, max(fractions.max() / 2, INTEGRALITY))
        scores = np.maximum(rates * distances, least).prod(axis=0) * is_fractional
        order = np.argsort(-scores, kind="stable")[: is_fractional.sum()]
        # Without a fractional column, the one farthest from its integer is the likeliest to keep the node open.
        first = order[0] if len(order) else fractions.argmax()

        best = Split(int(free[first]), down[first], x[first])
        best_score, idle = -inf, 0
        for at in order[:_MOST_TRIALS] if trial and len(order) > 1 else ():
            split, score = Split(int(free[at]), down[at], x[at]), scores[at]
            if trial and counts[:, at].min() < _RELIABLE:
                below, above = (trial(split.child(bounds, side)) for side in (DOWN, UP))
                split = split._replace(bounds=(below, above))
                for side, bound in enumerate(split.bounds):
                    self.observe(split.branch(side, objective), bound)
                score = max(below - objective, least) * max(above - objective, least)
            idle += 1
            if score > best_score:
                best, best_score = split, score
                idle = 0
            if idle == _LOOKAHEAD or best_score == inf:
                break
        return best
