"""The best decision so far, and the ways to find a better one: rounding and diving."""

import hashlib
import logging
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.integer.relaxation import Goal, Relaxations, Relaxed
from sspar.mip.domain import Bounds, Box, Domain
from sspar.mip.rounding import Rounding
from sspar.problem.check import INTEGER_TOLERANCE, Assessment
from sspar.problem.solution import Solution
from sspar.solving.interface import Status

log = logging.getLogger(__name__)

# Too little capacity costs far more than too much, so a column goes the way that it leans from a quarter of the way.
# If the scenarios cannot live with that, it goes at the least sign.
_THRESHOLD, _CAUTIOUS_THRESHOLD = 0.25, 0.01
# A rough interior point keeps this far from a bound at which the optimum lies.
_SETTLED = 0.01
# The share of the rounding that a step of a dive makes, and its steps: for cheap solves, and for dear ones.
_CHEAP_DIVE, _DEAR_DIVE = (0.2, 50), (0.5, 24)
# A step makes at least this much of its share, however long the moves.
_LEAST_PROGRESS = 0.4
# A dear dive fixes most whole columns, which removes most of a solve's cost. The rest can make up for the rounding.
_FREE_SHARE, _FEW_FREE = 0.2, 200


class Incumbent(NamedTuple):
    solution: Solution
    assessment: Assessment


class Heuristics:
    """Every method is collective. `solves` counts the relaxations that they have cost.

    `evaluations` solves the problem as it was given, without cuts, and `assess` is the independent check on it.
    """

    def __init__(
        self,
        domain: Domain,
        rounding: Rounding,
        evaluations: Relaxations,
        assess: Callable[[Solution], Assessment],
        improved: Callable[[], None],
        gap: float,
    ) -> None:
        self._domain, self._rounding, self._evaluations = domain, rounding, evaluations
        self._assess, self._improved, self._gap = assess, improved, gap
        self._tried: set[bytes] = set()
        self.incumbent: Incumbent | None = None
        self.solves = 0

    @property
    def value(self) -> float:
        return self.incumbent.assessment.objective if self.incumbent else inf

    def offer(self, solution: Solution) -> None:
        """Keep the solution if the independent check finds it feasible, whole and better."""
        found = self._assess(solution)
        if found.is_whole_and_feasible() and found.objective < self.value:
            self.incumbent = Incumbent(solution, found)
            self._improved()

    def evaluate(self, whole: Floats | None) -> None:
        """Solve all scenarios with the integer columns at these values, until it is clear that they are no better."""
        if whole is None or (key := hashlib.blake2b((whole + 0.0).tobytes(), digest_size=16).digest()) in self._tried:
            return
        self._tried.add(key)
        if box := self._domain.within(self._rounding.fixing(whole, self._domain.box.first)):
            self.solves += 1
            relaxed = self._evaluations.solve(box, Goal(cutoff=self.value))
            if relaxed.solution and relaxed.bound < self.value:
                self.offer(relaxed.solution)

    def round(self, x: Floats, box: Box) -> None:
        self.evaluate(self._rounding.nearest(x, box.first, _THRESHOLD))
        if self.incumbent is None:
            self.evaluate(self._rounding.nearest(x, box.first, _CAUTIOUS_THRESHOLD))

    def dive(
        self, relaxed: Relaxed, box: Box, relaxations: Relaxations, goal: Callable[[], Goal], bound: float
    ) -> None:
        """Fix the surest columns and solve again, until all are whole or the goal's cutoff has fallen to `bound`.

        The values come from a point that satisfies the first stage's rows, so those never end a dive. A step that
        fails, or leaps beyond the gap, is tried again with its heaviest column the other way.

        After cheap solves the first and the last point are evaluated. After dear ones those of steps 1, 2, 4, … and
        the last are, since the first is seldom good enough to be worth a solve.
        """
        integers, is_cheap = self._rounding.integers, relaxations.is_cheap
        share, steps = _CHEAP_DIVE if is_cheap else _DEAR_DIVE
        for step in range(steps + 1):
            assert relaxed.solution is not None
            whole = self._rounding.nearest(relaxed.solution.first_values, box.first, _THRESHOLD)
            if whole is None:
                return
            move = whole - relaxed.solution.first_values[integers]
            fractional = np.flatnonzero(np.abs(move) > (INTEGER_TOLERANCE if is_cheap else _SETTLED))
            is_last = step == steps or not len(fractional)
            if is_last or (step == 0 if is_cheap else step.bit_count() == 1):
                self.evaluate(whole)
            if is_last or goal().cutoff <= bound:
                return
            if not is_cheap:
                if len(integers) > _FEW_FREE:
                    log.info("Dive, step %d: %d columns are fractional", step + 1, len(fractional))
                # An interior point is nearest to the bounds that it would cost most to leave.
                free = max(len(fractional), int(_FREE_SHARE * len(integers) / (step + 1)), _FEW_FREE)
                settled = np.argsort(-np.abs(move), kind="stable")[free:]
                box = self._narrowed(box, settled, whole[settled]) or box
            moved, rough = self._surest(move, fractional, share), goal()._replace(cutoff=self.value)
            best = self._descend(relaxations, self._narrowed(box, moved, whole[moved]), rough, relaxed)
            dear = max(relaxed.objective + rough.accuracy * abs(bound), bound + self._gap * abs(bound))
            if best is None or best[0].objective > dear:
                heaviest = moved[[np.argmax((self._rounding.weights * np.abs(move))[moved])]]
                opposite = self._narrowed(box, heaviest, (whole - np.sign(move))[heaviest])
                other = self._descend(relaxations, opposite, rough, relaxed)
                best = other if best is None or (other and other[0].objective < best[0].objective) else best
            if best is None:
                return
            relaxed, box = best

    def _narrowed(self, box: Box, chosen: Ints, values: Floats) -> Box | None:
        """The box with the `chosen` among the integer columns fixed, if that leaves a solution."""
        lower, upper, columns = box.first.lower.copy(), box.first.upper.copy(), self._rounding.integers[chosen]
        lower[columns], upper[columns] = np.maximum(lower[columns], values), np.minimum(upper[columns], values)
        return self._domain.within(Bounds(lower, upper)) if (lower <= upper).all() else None

    def _descend(
        self, relaxations: Relaxations, box: Box | None, goal: Goal, parent: Relaxed
    ) -> tuple[Relaxed, Box] | None:
        """The relaxation in `box`, unless that holds no better decision."""
        if box is None:
            return None
        self.solves += 1
        # So many columns move at once that `ipm` is faster from a cold start.
        relaxed = relaxations.solve(box, goal, parent.start if relaxations.is_cheap else None)
        return (relaxed, box) if relaxed.status is Status.OPTIMAL and relaxed.bound < goal.cutoff else None

    def _surest(self, move: Floats, fractional: Ints, share: float) -> Ints:
        """The shortest moves, up to `share` of all by weight.

        Long moves, and those against the lean, wait while others remain: once those are made, they may be needless.
        """
        risk = np.abs(move) + (move * self._rounding.lean < 0)
        order = fractional[np.argsort(risk[fractional], kind="stable")]
        done = np.cumsum((self._rounding.weights * np.abs(move))[order])
        least, most = 1 + np.searchsorted(done, np.array([_LEAST_PROGRESS, 1.0]) * share * done[-1])
        return order[: np.clip(np.count_nonzero(risk[order] <= 0.5), least, most)]
