"""Leave something out: integrality, the costs, or some scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from sspar.arrays import Bools, Floats
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import COST_FIELDS
from sspar.problem.transforms.chain import Transform


class Relax(Transform):
    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        return problem.relaxed()


class DropCosts(Transform):
    """For when only feasibility is asked."""

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        return problem.with_stages(costless(ScenarioSet.of(problem.first)).core, costless(problem.local))


def costless(scenarios: ScenarioSet) -> ScenarioSet:
    core = scenarios.core.replace(cost=np.zeros(scenarios.core.columns), quadratic=None, offset=0.0)
    return scenarios.with_core(core, without=COST_FIELDS)


@dataclass(frozen=True)
class ChooseScenarios(Transform):
    """Keep the `chosen` of this rank's scenarios, with probabilities in proportion to `weights` or else all alike.

    Some rank must choose one of positive weight. On the way back the others get zeros.
    """

    chosen: Bools
    weights: Floats | None = None

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        positions, comm = np.flatnonzero(self.chosen), problem.comm
        weights = np.ones(len(positions)) if self.weights is None else self.weights[positions]
        counts = comm.allgather(len(positions))
        local = problem.local.take(positions, start=sum(counts[: comm.rank]))
        local = replace(local, probabilities=weights / comm.total(weights.sum()))
        return problem.with_stages(problem.first, local, sum(counts))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        values, duals = self.spread(solution.second_values), self.spread(solution.second_duals)
        return replace(solution, second_values=values, second_duals=duals)

    def spread(self, table: Floats) -> Floats:
        """A row for each scenario, from one for each that was chosen."""
        rows = np.zeros((len(self.chosen), table.shape[1]))
        rows[self.chosen] = table
        return rows
