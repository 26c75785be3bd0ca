"""Iterative refinement of a whole program, after Gleixner, Steffy and Wolter (2016).

Seen from a nearly optimal point, the program's bounds are slacks and its costs are reduced costs. Both are small where
they matter, so they can be magnified, and a solve of ordinary accuracy then corrects the point's last digits.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.editing import behind, with_columns
from sspar.problem.loaded import LoadedProblem
from sspar.problem.products import Operators, Terms
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.transforms.chain import Transform

# Slacks are magnified so many times at most, since a slack keeps the rounding of a typical value.
_MOST_PRIMAL = 1e6
# Reduced costs may be magnified more: those of a rare scenario can be tiny and still exact.
_MOST_DUAL = 1e15
# The largest dual error is magnified to this, which is far above any tolerance.
_DUAL_ERROR = 2.0**-10
# A larger cost is capped, since that holds its column at the bound just as well.
_LARGEST_COST = 1e7
# A slack times its multiplier that is larger than this shows a column that has left its bound at a real cost.
_COMPLEMENTARY = 1e-9
# A sum that is under this share of its terms is rounding.
_ROUNDING = 1e-15


class Shifted(NamedTuple):
    """A stage as seen from a point, with a row for each scenario and in it the columns, then the rows' activities.

    An activity costs its row's dual. Costs are those of scenarios that all weigh the same.
    """

    cost: Floats
    lower: Floats
    upper: Floats

    def errors(self) -> Floats:
        """The largest primal and dual error. Of a slack and a multiplier that should be complementary, the smaller."""
        slack, multiplier = np.abs(np.where(self.cost > 0, self.lower, self.upper)), np.abs(self.cost)
        primal = np.maximum(np.maximum(self.lower, -self.upper), np.where(slack < multiplier, slack, 0.0))
        dual = np.where(slack < multiplier, 0.0, multiplier / _DUAL_ERROR)
        # Such a cost must not be capped.
        has_left = np.where(slack < multiplier, slack, 0.0) * multiplier > _COMPLEMENTARY
        return np.array(
            [primal.max(initial=0.0), np.where(has_left, multiplier / _LARGEST_COST, dual).max(initial=0.0)]
        )

    def magnified(self, primal: float, dual: float) -> "Shifted":
        cost = np.clip(dual * self.cost, -_LARGEST_COST, _LARGEST_COST)
        return Shifted(cost, primal * self.lower, primal * self.upper)


class Correction(Transform):
    """Collective: `first` and `second` ask for the step from `solution` to an optimum of a scaled problem.

    Slacks and reduced costs are magnified, unless the two flags say otherwise.
    """

    def __init__(self, problem: LoadedProblem, solution: Solution, primal: bool = True, dual: bool = True) -> None:
        local, comm = problem.local, problem.comm
        x, y = solution.first_values, solution.second_values
        pull = Terms(*comm.sum(Operators.of(local).pull(local, solution.second_duals)))
        first = _shifted(ScenarioSet.of(problem.first), x[:0], x[None], solution.first_duals[None], pull, 1)
        first = Shifted(*(comm.broadcast_array(table) for table in first))
        second = _shifted(local, x, y, solution.second_duals, Terms.of(np.zeros(1)), problem.count)
        errors = comm.max(np.maximum(first.errors(), second.errors()))
        least = np.where((errors > 0) & [primal, dual], [1 / _MOST_PRIMAL, 1 / _MOST_DUAL], 1.0)
        self._primal, self._dual = np.exp2(-np.ceil(np.log2(np.clip(errors, least, 1.0)))).tolist()
        self._solution = solution
        self.first = first.magnified(self._primal, self._dual)
        self.second = second.magnified(self._primal, self._dual)

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        """As a problem for any method, in which each row's activity is a column."""
        first = self._with_activities(ScenarioSet.of(problem.first), self.first, 1, 0).stage(0)
        local = self._with_activities(problem.local, self.second, problem.count, first.columns)
        return problem.with_stages(first, local)

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        old, step = self._solution, super().solution_back(problem, solution)
        return Solution(
            old.first_values + step.first_values / self._primal,
            old.first_duals + step.first_duals / self._dual,
            old.second_values + step.second_values / self._primal,
            old.second_duals + step.second_duals / self._dual,
        )

    def _with_activities(self, part: ScenarioSet, shifted: Shifted, count: int, earlier_columns: int) -> ScenarioSet:
        weights = self._dual / self._primal * count * part.probabilities[:, None]
        tables: dict[Any, Floats] = shifted._asdict() | {"quadratic": weights * part.values("quadratic")}
        changes = {field: Changes(np.arange(table.shape[1]), table) for field, table in tables.items()}
        changes |= {field: part.changes_of(field) for field in ("matrix", "technology")}
        core = Stage(np.zeros(part.core.columns), part.core.matrix, row_lower=0.0, row_upper=0.0)
        core = core.replace(technology=part.core.technology, quadratic=part.core.quadratic)
        wider = with_columns(core, np.zeros(core.rows), -sparse.eye_array(core.rows))
        alike = replace(part, probabilities=np.full(len(part), 1 / count), core=wider, changes=changes)
        return behind(alike, earlier_columns)


def _shifted(part: ScenarioSet, x: Floats, y: Floats, duals: Floats, pull: Terms, count: int) -> Shifted:
    operators, probabilities = Operators.of(part), part.probabilities[:, None]
    cost = part.values("cost")
    slope = operators.quadratic.times(part, y)
    prices = operators.matrix.transposed_times(part, duals)
    reduced = probabilities * (cost + slope.total) - prices.total - pull.total
    reduced *= np.abs(reduced) > _ROUNDING * (probabilities * (np.abs(cost) + slope.size) + prices.size + pull.size)
    values, sizes = np.concatenate([Terms.of(y), operators.activities(part, x, y)], axis=2)
    lower = np.hstack([part.values("lower"), part.values("row_lower")]) - values
    upper = np.hstack([part.values("upper"), part.values("row_upper")]) - values
    for slacks in (lower, upper):
        slacks[np.abs(slacks) <= _ROUNDING * sizes] = 0.0
    return Shifted(count * np.hstack([reduced, duals]), lower, upper)
