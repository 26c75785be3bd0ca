"""Tame a scaled problem's huge bounds and costs, by which modellers mean "no bound" and "never".

A point at such a bound, or a dual as large as such a cost, has no digits left for the rest of the problem.
"""

from dataclasses import dataclass

import numpy as np

from sspar.arrays import Floats
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import BOUND_FIELDS, Field
from sspar.problem.transforms.chain import Transform

# Beyond this, in a problem whose typical bound is one, rounding reaches the tolerance.
_FAR_BOUND = 1e6
# Costs are penalties if so many binary digits lie between them and all smaller ones.
_PENALTY_DIGITS = 10
# Doubles have no binary exponent beyond this.
_EXPONENTS = 1100


class DropFarBounds(Transform):
    """Relax the bounds that are far on their own side of zero."""

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        found = False

        def dropped(field: Field, bounds: Floats) -> Floats:
            nonlocal found
            side = -1.0 if field.endswith("lower") else 1.0
            is_far = (side * bounds > _FAR_BOUND) & np.isfinite(bounds)
            found |= bool(is_far.any())
            return np.where(is_far, side * np.inf, bounds)

        relaxed = problem.mapped(BOUND_FIELDS, dropped)
        return relaxed if problem.comm.any(found) else problem


@dataclass(frozen=True)
class CapCosts(Transform):
    """Lower the penalties to `level`. On the way back their columns are put exactly at their cheap bound."""

    level: float

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        if self.level == np.inf:
            return problem
        return problem.mapped(["cost"], lambda _, costs: np.clip(costs, -self.level, self.level))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        x = self._settled(ScenarioSet.of(problem.first), solution.first_values[None])[0]
        y = self._settled(problem.local, solution.second_values)
        return Solution(x, solution.first_duals, y, solution.second_duals)

    def _settled(self, scenarios: ScenarioSet, values: Floats) -> Floats:
        values = values.copy()
        for at, part in scenarios.pieces():
            cost = part.values("cost") * (part.probabilities[:, None] > 0)
            cheap = np.where(cost > 0, part.values("lower"), part.values("upper"))
            np.copyto(values[at], cheap, where=(np.abs(cost) > self.level) & np.isfinite(cheap))
        return values


def penalty_level(problem: LoadedProblem) -> float:
    """Collective: a cost far above the ordinary ones and below the penalties; infinite if no costs stand apart."""
    seen = np.zeros(2 * _EXPONENTS)
    for costs in (problem.first.cost, problem.local.core.cost, problem.local.changes_of("cost").values):
        seen[np.frexp(costs[costs != 0])[1] + _EXPONENTS] = 1.0
    exponents = np.flatnonzero(problem.comm.max(seen)) - _EXPONENTS
    below_gaps = exponents[:-1][np.diff(exponents) > _PENALTY_DIGITS + 1]
    return float(2.0 ** (below_gaps[-1] + _PENALTY_DIGITS)) if len(below_gaps) else np.inf
