"""The best decision so far, and the ways to find a better one: rounding and diving."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from sspar.arrays import Floats, Ints
from sspar.methods.integer import tuning
from sspar.methods.integer.relaxation import Goal, Relaxations, Relaxed
from sspar.mip.domain import Box, Domain
from sspar.mip.rounding import Rounding
from sspar.mip.tree import Bounds
from sspar.problem.check import INTEGER_TOLERANCE, Assessment
from sspar.problem.solution import Solution, WarmStart
from sspar.solving.interface import Status

log = logging.getLogger(__name__)


class Incumbent(NamedTuple):
    solution: Solution
    assessment: Assessment


@dataclass
class Heuristics:
    """Every method is collective. `solves` counts the relaxations that they have cost.

    `evaluations` solves the problem as it was given, without cuts. `check` is the independent check on that problem,
    and `improved` is called at each better decision.
    """

    domain: Domain
    rounding: Rounding
    evaluations: Relaxations
    check: Callable[[Solution], Assessment]
    improved: Callable[[], None]
    gap: float

    def __post_init__(self) -> None:
        self._tried: set[bytes] = set()
        self.incumbent: Incumbent | None = None
        self.solves = 0

    @property
    def value(self) -> float:
        return self.incumbent.assessment.objective if self.incumbent else inf

    def offer(self, solution: Solution) -> None:
        """Keep the solution if the independent check finds it feasible, integral and better."""
        found = self.check(solution)
        if found.is_integer_feasible() and found.objective < self.value:
            self.incumbent = Incumbent(solution, found)
            self.improved()

    def evaluate(self, integral: Floats | None, is_tentative: bool = True) -> Solution | None:
        """Solve all scenarios with the integer columns at these values, until it is clear that they are no better."""
        if integral is None or (key := hashlib.sha256((integral + 0.0).tobytes()).digest()) in self._tried:
            return None
        self._tried.add(key)
        if box := self.domain.within(self.rounding.fixing(integral, self.domain.box.first)):
            self.solves += 1
            relaxed = self.evaluations.solve(box, Goal(cutoff=self.value, is_tentative=is_tentative))
            if relaxed.solution and relaxed.bound < self.value:
                self.offer(relaxed.solution)
            return relaxed.solution
        return None

    def round(self, x: Floats, box: Box) -> None:
        self.evaluate(self.rounding.nearest(x, box.first, tuning.ROUNDING_THRESHOLD))
        if self.incumbent is None:
            self.evaluate(self.rounding.nearest(x, box.first, tuning.CAUTIOUS_THRESHOLD))

    def dive(
        self, relaxed: Relaxed, box: Box, relaxations: Relaxations, goal: Callable[[], Goal], bound: float
    ) -> None:
        """Fix the surest columns and solve again, until all are integral or the goal's cutoff falls to `bound`.

        The values come from a point that satisfies the first stage's rows, so those never end a dive. A step that
        fails, or leaps beyond the gap, is tried again with its heaviest column the other way. That makes little
        progress, so each such turn allows later steps longer leaps.

        After cheap solves the first and the last point are evaluated. After expensive ones those of steps 1, 2, 4, …
        and the last are, since the first is seldom good enough to be worth a solve.
        """
        integers, is_cheap = self.rounding.integers, relaxations.is_cheap
        expensive = tuning.SCREENED_DIVE if relaxations.has_working_set else tuning.EXPENSIVE_DIVE
        share, steps = tuning.CHEAP_DIVE if is_cheap else expensive
        leeway = 1.0
        for step in range(steps + 1):
            assert relaxed.solution is not None
            integral = self.rounding.nearest(relaxed.solution.first_values, box.first, tuning.ROUNDING_THRESHOLD)
            if integral is None:
                return
            move = integral - relaxed.solution.first_values[integers]
            fractional = np.flatnonzero(np.abs(move) > (INTEGER_TOLERANCE if is_cheap else tuning.SETTLED))
            is_last = step == steps or not len(fractional)
            is_due = step == 0 if is_cheap else step.bit_count() == 1
            if is_last or is_due:
                self.evaluate(integral)
            if is_last or goal().cutoff <= bound:
                return
            if not is_cheap and len(integers) > tuning.FEW_FREE:
                log.info("Dive, step %d: %d columns are fractional", step + 1, len(fractional))
            if not (is_cheap or relaxations.has_working_set):
                # An interior point is nearest to the bounds that it would cost most to leave.
                free = max(len(fractional), int(tuning.FREE_SHARE * len(integers) / (step + 1)), tuning.FEW_FREE)
                settled = np.argsort(-np.abs(move), kind="stable")[free:]
                box = self._narrowed(box, settled, integral[settled]) or box
            moved, rough = self._surest(move, fractional, share), goal()._replace(cutoff=self.value, is_tentative=True)
            best = self._descend(relaxations, self._narrowed(box, moved, integral[moved]), rough, relaxed)
            too_high = max(relaxed.objective + leeway * rough.accuracy * abs(bound), bound + self.gap * abs(bound))
            if best is None or best[0].objective > too_high:
                heaviest = moved[[np.argmax((self.rounding.weights * np.abs(move))[moved])]]
                opposite = self._narrowed(box, heaviest, (integral - np.sign(move))[heaviest])
                other = self._descend(relaxations, opposite, rough, relaxed)
                if best is None or (other and other[0].objective < best[0].objective):
                    best, leeway = other, leeway * tuning.LEEWAY_GROWTH
            if best is None:
                return
            relaxed, box = best

    def _narrowed(self, box: Box, chosen: Ints, values: Floats) -> Box | None:
        """The box with the `chosen` among the integer columns fixed, if that leaves a solution."""
        lower, upper = box.first.lower.copy(), box.first.upper.copy()
        columns = self.rounding.integers[chosen]
        lower[columns], upper[columns] = np.maximum(lower[columns], values), np.minimum(upper[columns], values)
        return self.domain.within(Bounds(lower, upper)) if (lower <= upper).all() else None

    def _descend(
        self, relaxations: Relaxations, box: Box | None, goal: Goal, parent: Relaxed
    ) -> tuple[Relaxed, Box] | None:
        """The relaxation in `box`, unless that holds no better decision."""
        if box is None:
            return None
        self.solves += 1
        # So many columns move at once that `ipm` is faster from a cold start.
        relaxed = relaxations.solve(box, goal, None if isinstance(parent.start, WarmStart) else parent.start)
        return (relaxed, box) if relaxed.status is Status.OPTIMAL and relaxed.bound < goal.cutoff else None

    def _surest(self, move: Floats, fractional: Ints, share: float) -> Ints:
        """The shortest moves, up to `share` of all by weight.

        Long moves, and those against the lean, wait while others remain: once those are made, they may be needless.
        """
        risk = np.abs(move) + (move * self.rounding.lean < 0)
        order = fractional[np.argsort(risk[fractional], kind="stable")]
        done = np.cumsum((self.rounding.weights * np.abs(move))[order])
        least, most = 1 + np.searchsorted(done, np.array([tuning.LEAST_PROGRESS, 1.0]) * share * done[-1])
        return order[: np.clip(np.count_nonzero(risk[order] <= 0.5), least, most)]
