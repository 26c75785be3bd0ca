"""Fix columns: some of the first stage, the whole decision, or the integer ones."""

from dataclasses import dataclass, replace

import numpy as np

from sspar.arrays import Floats
from sspar.problem.editing import with_columns_emptied
from sspar.problem.loaded import LoadedProblem
from sspar.problem.programs import at_decision
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import Stage
from sspar.problem.transforms.chain import Transform


@dataclass(frozen=True)
class BoundFirstStage(Transform):
    """Give the first stage other bounds. The columns that they fix leave the scenarios' rows.

    That takes them out of the dense border of every scenario's factor, and a big M out of the scaling.
    """

    lower: Floats
    upper: Floats

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        first, local = problem.first.with_values({"lower": self.lower, "upper": self.upper}), problem.local
        if (is_fixed := self.lower == self.upper).any():
            local = with_columns_emptied(local, "technology", is_fixed, self.lower)
        return problem.with_stages(first, local)


@dataclass(frozen=True)
class FixDecision(Transform):
    """Leave only the recourse to the first stage `x`. The first stage's rows get no duals."""

    x: Floats

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        return problem.with_stages(Stage([]), at_decision(problem.local, self.x).scenarios)

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        return replace(solution, first_values=self.x, first_duals=np.zeros(problem.first.rows))


@dataclass(frozen=True)
class FixIntegers(Transform):
    """Fix the integer columns at the integers nearest to `point`, which leaves a continuous problem."""

    point: Solution

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        first = _with_integers_at(ScenarioSet.of(problem.first), self.point.first_values[None]).stage(0)
        return problem.with_stages(first, _with_integers_at(problem.local, self.point.second_values))


def _with_integers_at(scenarios: ScenarioSet, values: Floats) -> ScenarioSet:
    integer, changes = scenarios.core.integer, dict(scenarios.changes)
    for field in ("lower", "upper"):
        changes[field] = Changes(np.arange(len(integer)), np.where(integer, np.round(values), scenarios.values(field)))
    return replace(scenarios, core=scenarios.core.replace(integer=False), changes=changes)
