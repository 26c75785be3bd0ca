"""Price the first stage: minimize over its own rows what the scenarios' duals leave of its costs."""

from typing import NamedTuple

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import on_first_rank
from sspar.problem.stage import Stage
from sspar.screening import tuning
from sspar.subsolvers.highs import Highs, HighsStatus


class PricedDecision(NamedTuple):
    """`gain` is how much less `best` costs than the decision that was priced. `duals` prove that nothing costs less."""

    best: Floats
    duals: Floats
    gain: float


class DecisionPricing:
    """One linear program on rank 0, which each call re-solves from the last basis. Every method is collective."""

    def __init__(self, first: Stage, comm: Communicator) -> None:
        self._first, self._comm = first, comm
        self._highs: Highs | None = None
        self._box = first.lower, first.upper

    def price(self, first: Stage, x: Floats, pull: Floats) -> PricedDecision | None:
        """Within the bounds of `first`, at its costs less the scenarios' `pull`. None if HiGHS finds no optimum."""
        return on_first_rank(self._comm, self._price, first, x, pull)

    def unsettled(self, first: Stage, x: Floats, pull: Floats, best: Floats, margin: float) -> Bools:
        """The columns that leave `best` when the pull is stronger or weaker by the share `margin`."""
        moves = np.zeros(len(x), bool)
        for factor in (1 - margin, 1 + margin):
            other = self.price(first, x, factor * pull)
            moves |= other is None or differs(other.best, best)
        return moves

    def _price(self, first: Stage, x: Floats, pull: Floats) -> PricedDecision | None:
        costs = first.cost + first.quadratic @ x - pull
        if not first.rows or not np.isfinite(costs).all():
            best = np.where(costs == 0, np.clip(0.0, *_box(first, x)), np.where(costs > 0, *_box(first, x)))
            return None if first.rows else PricedDecision(best, np.zeros(0), float(costs @ (x - best)))
        if self._highs is None:
            self._highs = Highs()
            self._highs.load(self._first.replace(integer=False, quadratic=None))
        highs, (lower, upper) = self._highs, _box(first, x)
        moved = np.flatnonzero((lower != self._box[0]) | (upper != self._box[1]))
        highs.set_bounds(moved, lower[moved], upper[moved])
        highs.set_costs(costs)
        self._box = lower, upper
        verdicts = HighsStatus.OPTIMAL, HighsStatus.INFEASIBLE
        if highs.solve_lp(tuning.PRICING_TOLERANCE, verdicts, [{}]) is not HighsStatus.OPTIMAL:
            return None
        best, duals = highs.point()
        return PricedDecision(best, duals, float(costs @ (x - best)))


def _box(first: Stage, x: Floats) -> tuple[Floats, Floats]:
    """Inexact duals would make the program unbounded. Powers of two seldom change from one call to the next."""
    size = np.maximum(np.abs(np.clip(np.nan_to_num(x), first.lower, first.upper)), 2.0)
    reach = tuning.PRICING_REACH * np.exp2(np.ceil(np.log2(size)))
    return np.maximum(first.lower, -reach), np.minimum(first.upper, reach)


def differs(one: Floats, other: Floats, by: float = 1e-7) -> Bools:
    return np.abs(one - other) > by * np.maximum(np.abs(other), 1.0)
