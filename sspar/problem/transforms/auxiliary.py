"""The elastic and the ray program: infeasibility and unboundedness as optima of programs that always have one."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from sspar.arrays import Floats
from sspar.problem.editing import behind, stacked, with_columns
from sspar.problem.loaded import LoadedProblem
from sspar.problem.scenarios import Changes, ScenarioSet
from sspar.problem.solution import Solution
from sspar.problem.stage import BOUND_FIELDS, COST_FIELDS, Field, Stage
from sspar.problem.transforms.chain import Transform


class Elastic(Transform):
    """Minimize the rows' total violation, with equal weights for all scenarios. The duals are a Farkas vector."""

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        first, local = elastic(problem.first), problem.local
        local = behind(local.with_core(elastic(local.core), without=COST_FIELDS), first.columns)
        return problem.with_stages(first, replace(local, probabilities=np.full(len(local), 1 / problem.count)))


def elastic(program: Stage) -> Stage:
    """Two more columns for each row measure how far it must give way, and are the only ones that cost anything."""
    costless = program.replace(cost=np.zeros(program.columns), quadratic=None, offset=0.0, integer=False)
    identity = sparse.eye_array(program.rows, format="csc")
    return with_columns(costless, np.ones(2 * program.rows), sparse.hstack([identity, -identity], format="csc"))


class SteepestRay(Transform):
    """Ask for a direction d, with entries of at most one, that no bound limits and along which Q d = 0.

    A feasible problem is unbounded exactly when the least cost of such a direction is negative.
    """

    def apply(self, problem: LoadedProblem) -> LoadedProblem:
        return problem.with_stages(_directions(ScenarioSet.of(problem.first)).stage(0), _directions(problem.local))

    def solution_back(self, problem: LoadedProblem, solution: Solution) -> Solution:
        """The values are the direction."""
        lower, upper = _in_unit_box("lower", problem.first.lower), _in_unit_box("upper", problem.first.upper)
        return super().solution_back(problem, replace(solution, first_values=solution.first_values.clip(lower, upper)))


def receded(scenarios: ScenarioSet) -> ScenarioSet:
    """The scenarios as they look from far away: every finite bound is zero, and there is no constant cost."""
    cone = scenarios.mapped(BOUND_FIELDS, lambda _, bounds: np.where(np.isinf(bounds), bounds, 0.0))
    return cone.with_core(cone.core.with_values({"offset": np.zeros(1)}), without=["offset"])


def _in_unit_box(_: Field, bounds: Floats) -> Floats:
    return np.where(np.isinf(bounds), np.sign(bounds), 0.0)


def _directions(scenarios: ScenarioSet) -> ScenarioSet:
    core, quadratic = scenarios.core, scenarios.core.quadratic
    curved, rows = np.unique(quadratic.indices, return_inverse=True)
    flat = Stage(
        np.zeros(core.columns),
        sparse.csc_array((quadratic.data, rows, quadratic.indptr), (len(curved), core.columns)),
        technology=(len(curved), core.technology.shape[1]),
    )
    changes: dict[Field, Changes] = {"matrix": scenarios.changes_of("quadratic")}
    # A scenario of probability zero has no cost, so its Q does not limit the direction.
    reach = np.where(scenarios.probabilities[:, None] > 0, np.zeros(len(curved)), np.inf)
    changes["row_lower"] = Changes(np.arange(len(curved)), -reach)
    changes["row_upper"] = Changes(np.arange(len(curved)), reach)
    cone = receded(scenarios).mapped(("lower", "upper"), _in_unit_box)
    cone = cone.with_core(cone.core.replace(quadratic=None), without=["quadratic"])
    return stacked(cone, replace(scenarios, core=flat, changes=changes))
